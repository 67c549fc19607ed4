"""From a text to the cells of its table.

`layout` has judged a sample of lines. Here pandas splits all of them at once, into text, and `sections` says which rows
are data. Comments are blanked and not removed, so that every row keeps its line number for messages.
"""

import io
import re
from dataclasses import replace

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

from barbs_jax._reading.alignment import is_padded, placed_words
from barbs_jax._reading.cell_types import CellType, kinds_of
from barbs_jax._reading.delimiters import NO_DELIMITER, WHITESPACE, sample_lines, stripped_cells
from barbs_jax._reading.layout import TextLayout, find_layout
from barbs_jax._reading.request import Request
from barbs_jax._reading.sections import find_roles, find_sections, last_row, only_section
from barbs_jax._reading.table import Table, check_size
from barbs_jax._text import counted

_COMMENT_MARK = r"^[ \t]*(?:#|%|//)(?!N/A|N[AV]\b|DIV/0|VALUE!|NUM!|REF!|NULL!|NAME\?)"
_LABEL = r"\w+[,;|\t ][^\n]*\d"  # what follows the mark in a row such as "#100,1.5"
_SPARE_COLUMNS = 2  # they stay empty unless a row has too many cells
# Of the rows that must start with a label for "#100,1.5" to be a row too. Lower reads rows that were commented out;
# higher loses such ids in a table with a few footnotes.
_LABELLED_SHARE = 0.8


def wanted_lines(lines: Int[np.ndarray, " rows"], spans: list[range]) -> Bool[np.ndarray, " rows"]:
    """Return which lines lie in any of the spans."""
    return np.logical_or.reduce([(lines >= span.start) & (lines < span.stop) for span in spans])


def _without_comments(text: str) -> tuple[str, dict[int, str]]:
    """Blank the comment lines, and return the early ones by number. Where rows start with labels, "#100" is one."""
    if not any(mark in text for mark in ("#", "%", "//")):
        return text, {}
    sample = [line for line in sample_lines(text) if re.search(r"\d", line)][-20:]
    labelled = sum(
        bool(re.match(rf"{_COMMENT_MARK}{_LABEL}|.?[A-Za-z]", line)) for line in sample
    ) > _LABELLED_SHARE * len(sample)
    all_marked = all(re.match(_COMMENT_MARK, line) for line in sample)
    unless = r"(?!.*\d)" if all_marked else f"(?!{_LABEL})" if labelled else ""
    comment = re.compile(f"{_COMMENT_MARK}{unless}(.*)$", re.MULTILINE)
    head = text[: 2**18].split("\n")
    return comment.sub("", text), {at: match[1] for at, line in enumerate(head) if (match := comment.match(line))}


def _parse(text: str, layout: TextLayout) -> list[np.ndarray]:
    width, delimiter = len(layout.kinds) + _SPARE_COLUMNS, layout.delimiter
    body = text.split("\n", layout.first_line)[-1]
    check_size(body.count("\n") * len(layout.kinds))
    if delimiter == NO_DELIMITER and '""' in body:
        # Here an empty line is no row, while an empty quoted cell is a missing value.
        body = re.sub(r'^""$', "NA", body, flags=re.MULTILINE)
    content = (delimiter.join(map(str, range(width))) + "\n" + body).encode(errors="replace")
    del body
    try:
        frame = pd.read_csv(
            io.BytesIO(content),
            sep=r"\s+" if delimiter == WHITESPACE else delimiter,
            usecols=range(width),
            index_col=False,
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except pd.errors.ParserError as error:
        row = re.search(r"starting at row (\d+)", str(error))
        where = f"A quote that opens near line {layout.first_line + int(row[1])} never closes" if row else str(error)
        raise ValueError(f"{where.strip()}. Correct the file.") from None
    return [frame.iloc[:, column].to_numpy() for column in range(width)]


def _line_numbers(columns: list[np.ndarray], text: str, first_line: int) -> Int[np.ndarray, " rows"]:
    lines = first_line + 1 + np.arange(len(columns[0]))
    if '"' in text and text.rstrip("\n").count("\n") >= first_line + len(lines):
        inside = sum(np.array([cell.count("\n") for cell in column]) for column in columns)
        lines += np.cumsum(inside) - inside
    return lines


def _check_no_extra_cells(table: Table, layout: TextLayout, notes: list[str]) -> None:
    width = len(layout.kinds)
    extra = (table.columns[width] != "") | (table.columns[width + 1] != "")
    if not extra.any() or len(layout.header.names) > width:
        return
    if layout.delimiter == WHITESPACE:
        kinds = [kinds_of(column[extra], layout.marks) for column in table.columns[width:]]
        if not np.isin(kinds, (CellType.NUMBER, CellType.DATE)).any():
            first = extra.argmax()
            notes.append(f"ignored remarks such as {table.columns[width][first][:40]!r} in line {table.lines[first]}")
            return
    raise ValueError(
        f"Line {table.lines[extra.argmax()]} has more than the table's {counted(width, 'cell')}. "
        "Quote values that hold the delimiter, or set --delimiter."
    )


def _with_blanks_placed(table: Table, layout: TextLayout, text: str) -> Table:
    """Put the cells of short rows under the columns where they stand. Spaces alone do not show which is missing."""
    width, last = len(layout.kinds), table.of_kind(CellType.NUMBER)[-1]
    short = np.flatnonzero(table.columns[last] == "")
    if width <= 2 or not len(short):
        return table
    lines, columns = text.split("\n"), [column.copy() for column in table.columns]
    for at in short.tolist():
        line = lines[table.lines[at] - 1]
        words = placed_words(line, layout.places) if layout.places and is_padded(line) else None
        if words is None or max(map(len, words)) > 1:
            raise ValueError(
                f"Line {table.lines[at]} has fewer than {width} cells, and spaces do not show which is missing. "
                f"Write NA there, or leave the line out with --rows {_all_but(table.lines, at)}."
            )
        for column, found in zip(columns, words, strict=False):
            column[at] = "".join(found)
    return replace(table, columns=columns)


def _all_but(lines: Int[np.ndarray, " rows"], at: int) -> str:
    spans = ((lines[0], lines[at] - 1), (lines[at] + 1, lines[-1]))
    return ",".join(f"{first}-{last}" for first, last in spans if first <= last)


def _with_time_joined(table: Table, span: range) -> Table:
    if not span:
        return table
    time = np.array(list(map(" ".join, zip(*table.columns[span.start : span.stop], strict=True))), object)
    return replace(
        table,
        columns=[*table.columns[: span.start], time, *table.columns[span.stop :]],
        kinds=[*table.kinds[: span.start], CellType.DATE, *table.kinds[span.stop :]],
    )


def _cells(text: str, comments: dict[int, str], request: Request, notes: list[str]) -> tuple[Table, TextLayout]:
    """Return every row from the first of the data on, within the lines asked for."""
    if request.rows and request.rows[-1].stop <= text.count("\n") + 1:
        text = "\n".join(text.split("\n", request.rows[-1].stop - 1)[:-1])
    layout = find_layout(text, comments, request, notes)
    columns = _parse(text, layout)
    lines, names = _line_numbers(columns, text, layout.first_line), layout.header.names
    table = Table(columns, lines, layout.kinds, names, layout.marks, list(layout.aliases), layout.delimiter)
    return table.rows(wanted_lines(lines, request.rows)) if request.rows else table, layout


def split_table(text: str, request: Request, notes: list[str]) -> Table:
    """Find and split the table in a text, and say which lines are left out."""
    bare, comments = _without_comments(text)
    table, layout = _cells(bare, comments, request, notes)
    head = bare.split("\n", layout.first_line)[:-1]
    above = [stripped_cells(line, layout.delimiter) for line in head]
    roles = find_roles(table, layout, above)
    if not roles.data.any():
        raise ValueError(
            "No row of data could be told from the other lines. Check the file, and --rows if you gave it."
        )
    if not request.rows and len(sections := find_sections(table, roles, [] if request.header else above)) > 1:
        return split_table(text, replace(request, rows=[only_section(sections, notes)]), notes)

    if skipped := layout.first_line - bool(table.names):
        notes.append(f"skipped {counted(skipped, 'line')} above the table")
    if layout.header.mismatch:
        notes.append(layout.header.mismatch)
    end = last_row(table, roles, layout, bool(request.rows)) + 1
    footer = table.rows(slice(end, None))
    footer.without(np.logical_or.reduce([column != "" for column in footer.columns]), "below the table", notes)
    table = table.rows(slice(end)).without(roles.filler[:end], "without data inside the table", notes)
    _check_no_extra_cells(table, layout, notes)
    table = replace(table, columns=table.columns[:-_SPARE_COLUMNS])
    if layout.delimiter == WHITESPACE:
        table = _with_blanks_placed(table, layout, bare)
    return _with_time_joined(table, layout.time_span)
