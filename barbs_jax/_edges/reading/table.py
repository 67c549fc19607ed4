"""A file's table as columns of text, with the line that each row came from."""

import io
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Int

from barbs_jax._edges.reading.cells import MISSING_MARKS, Kind, same_name
from barbs_jax._edges.reading.layout import NO_DELIMITER, WHITESPACE, Layout, find_layout
from barbs_jax._edges.text import counted

MAX_CELLS = 10**8
_COMMENT = re.compile(r"^[ \t]*(?:#|%|//)(?!N/A|N[AV]\b|DIV/0|VALUE!|NUM!|REF!|NULL!|NAME\?)(.*)$", re.MULTILINE)
_RULE = re.compile(r"[-=_+|: ]*[-=_]{3}[-=_+|: ]*")
_FOOTER_LINES = 200


@dataclass
class Table:
    """Cells as they were written."""

    columns: list[np.ndarray]
    lines: Int[np.ndarray, " rows"]  # counted from 1
    layout: Layout

    def name(self, column: int) -> str:
        """Return a column's header, or its number."""
        names = self.layout.names
        return names[column] if column < len(names) and names[column] else f"column {column + 1}"

    def find(self, wanted: str, flag: str) -> int:
        """Return the column with a name, in any case, or else with a number counted from 1."""
        width = len(self.columns)
        for row in (self.layout.names, *self.layout.aliases):
            exact = [at for at, name in enumerate(row[:width]) if name == wanted]
            matches = exact or [at for at, name in enumerate(row[:width]) if same_name(name) == same_name(wanted)]
            if len(matches) > 1:
                numbers = " or ".join(str(at + 1) for at in matches)
                raise ValueError(f"Several columns are called {wanted!r}. Give {flag} a number: {numbers}.")
            if matches:
                return matches[0]
        if wanted.isdecimal() and 1 <= int(wanted) <= width:
            return int(wanted) - 1
        known = self.listing(list(range(width)))
        raise ValueError(f"There is no column {wanted!r}. Give {flag} a number from 1 to {width} or one of: {known}.")

    def listing(self, columns: list[int]) -> str:
        """Return the names of some columns for a message."""
        return ", ".join(self.name(column)[:60] for column in columns[:20]) + (", ..." if len(columns) > 20 else "")

    def rows(self, chosen: np.ndarray) -> "Table":
        """Return the chosen rows."""
        return Table([column[chosen] for column in self.columns], self.lines[chosen], self.layout)


def _parse(body: str, layout: Layout) -> list[np.ndarray]:
    """Return the columns, and two more that are empty unless a row has too many cells."""
    width, delimiter = len(layout.kinds) + 2, layout.delimiter
    if delimiter == NO_DELIMITER:
        # Here an empty line is no row, while an empty quoted cell is a missing value.
        body = re.sub(r'^""$', "NA", body, flags=re.MULTILINE) if '""' in body else body
    try:
        frame = pd.read_csv(
            io.BytesIO((delimiter.join(map(str, range(width))) + "\n" + body).encode(errors="replace")),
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
        raise ValueError(f"{where}. Correct the file.") from None
    return [frame.iloc[:, column].to_numpy() for column in range(width)]


def _line_numbers(columns: list[np.ndarray], body: str, first_line: int) -> Int[np.ndarray, " rows"]:
    lines = first_line + 1 + np.arange(len(columns[0]))
    if '"' in body and body.rstrip("\n").count("\n") >= len(lines):
        inside = sum(np.array([cell.count("\n") for cell in column]) for column in columns)
        lines += np.cumsum(inside) - inside
    return lines


def _without_other_rows(table: Table, notes: list[str]) -> Table:
    """Leave out empty rows, rules, repeated headers and the footer."""
    layout, columns = table.layout, table.columns
    keep = np.ones(len(table.lines), bool)
    first = columns[0].astype("U1")
    header = (layout.names or ["\n"])[0]
    suspects = np.isin(first, ["", " ", "\t", "=", "_", "+", "|"]) | (columns[0] == header)
    suspects[first == "-"] = np.char.startswith(columns[0][first == "-"].astype("U3"), "---") & (len(layout.kinds) > 1)
    for at in np.flatnonzero(suspects).tolist():
        row = [column[at].strip() for column in columns]
        repeated = bool(layout.names) and row[: len(layout.names)] == layout.names
        keep[at] = not (repeated or all(not cell or _RULE.fullmatch(cell) for cell in row))
    last = len(keep) - 1
    while last > max(0, len(keep) - _FOOTER_LINES) and not (
        keep[last] and layout.is_data([column[last] for column in columns])
    ):
        last -= 1
    footer = table.lines[last + 1 :][keep[last + 1 :]]
    if not keep[: last + 1].all():
        gaps = table.lines[: last + 1][~keep[: last + 1]]
        notes.append(f"skipped {counted(len(gaps), 'line')} without data inside the table, the first at line {gaps[0]}")
    if len(footer):
        text = " ".join(column[np.searchsorted(table.lines, footer[0])] for column in columns).strip()
        notes.append(f"skipped {counted(len(footer), 'line')} below the table, from line {footer[0]} ({text[:40]!r})")
    keep[last + 1 :] = False
    return table if keep.all() else table.rows(keep)


def read_table(text: str, delimiter: str | None, decimal: str | None, marks: list[str], notes: list[str]) -> Table:
    """Find and split the table in a text. ``marks`` are further spellings of a missing value."""
    comments = {}
    if any(mark in text for mark in ("#", "%", "//")):
        head = text[: 2**18].split("\n")
        comments = {number: match[1] for number, line in enumerate(head) if (match := _COMMENT.match(line))}
        text = _COMMENT.sub("", text)
    layout = find_layout(text, comments, delimiter, decimal, MISSING_MARKS | {mark.casefold() for mark in marks})
    body, width = text.split("\n", layout.first_line)[-1], len(layout.kinds)
    if body.count("\n") * width > MAX_CELLS:
        raise ValueError(f"The table has over {MAX_CELLS:,} cells. Cut it down to the columns that you need.")
    if layout.first_line > bool(layout.names):
        notes.append(f"skipped {counted(layout.first_line - bool(layout.names), 'line')} above the table")
    if (
        layout.names
        and len(layout.names) < width
        and any(kind is not Kind.MISSING for kind in layout.kinds[len(layout.names) :])
    ):
        notes.append(f"the header has {len(layout.names)} names for {width} columns; they name the first ones")

    columns = _parse(body, layout)
    table = _without_other_rows(Table(columns, _line_numbers(columns, body, layout.first_line), layout), notes)
    extra = (table.columns[width] != "") | (table.columns[width + 1] != "")
    if len(layout.names) <= width and extra.any():
        raise ValueError(
            f"Line {table.lines[extra.argmax()]} has more than the table's {counted(width, 'cell')}. "
            "Quote values that hold the delimiter, or set --delimiter."
        )
    if layout.delimiter == WHITESPACE and width > 2 and (short := table.columns[width - 1] == "").any():
        raise ValueError(
            f"Line {table.lines[short.argmax()]} has fewer than {width} cells, and spaces do not show which is "
            "missing. Write NA there."
        )
    return Table(table.columns[:width], table.lines, layout)
