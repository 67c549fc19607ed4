"""Finding the table in a text, from a sample of its lines: its columns, its first row of data and its names.

Titles can look like anything, so the search starts from the later lines, which are nearly all data. They give the
delimiter and what each column holds. The data start at the first row that fits those columns, and the header is looked
for above it.
"""

import re
from collections import Counter
from itertools import islice, takewhile
from typing import NamedTuple

from barbs_jax._reading.alignment import Places, column_places, time_spans
from barbs_jax._reading.cell_types import YEAR, CellType, kind_of, usual_kind
from barbs_jax._reading.delimiters import (
    DECLARATION,
    WHITESPACE,
    find_delimiter,
    sample_lines,
    split,
    stripped_cells,
)
from barbs_jax._reading.header import Body, ColumnNames, find_header, fitted, numbers_are_names
from barbs_jax._reading.request import Request
from barbs_jax._reading.table import missing_marks

# Lines in which the data must start. More allow a longer preamble, and each is split in Python for every file.
_HEAD_LINES = 1000
# Rows that names are fitted to. More show the full width of aligned columns, and each is classified cell by cell.
_BODY_ROWS = 100
# Lines that look like data, such as a latitude and a height, and are still skipped if a header follows them. With more,
# a short first table would be skipped as metadata.
_MOST_NUMBERS_IN_TITLES = 3
# Cells that are classified to tell what the columns hold. Fewer save time on a wide table, and miss sparse columns.
_SAMPLE_CELLS = 50_000
# Of the rows that must reach a width for it to be the table's. Lower lets a few rows with a stray delimiter add a
# column; higher loses a last column that most rows leave out.
_WIDTH_SHARE = 0.2
_SPOILED_NUMBER = re.compile(r"(^|\s)-?\d+[.,]\d")


class TextLayout(NamedTuple):
    """Where the table is, and what its columns look like."""

    delimiter: str
    kinds: list[CellType]
    marks: frozenset[str]
    first_line: int = 0  # of the data, counted from 0
    header: ColumnNames = ColumnNames([])
    aliases: tuple[list[str], ...] = ()
    time_span: range = range(0)  # columns that are one time with spaces inside; the names count them as one
    places: Places | None = None

    def _look(self, row: list[str], kind: CellType) -> list[CellType]:
        """Return what a row holds in the columns of one kind."""
        padded = row + [""] * len(self.kinds)
        return [kind_of(padded[at], self.marks) for at, usual in enumerate(self.kinds) if usual is kind]

    @property
    def key(self) -> int:
        """The column that best shows whether a row is data."""
        return self.kinds.index(CellType.DATE if CellType.DATE in self.kinds else CellType.NUMBER)

    def has_values(self, row: list[str]) -> bool:
        """Return whether a row has a number where numbers belong."""
        return CellType.NUMBER in self._look(row, CellType.NUMBER)

    def is_prose(self, row: list[str]) -> bool:
        """Return whether a row has words where numbers belong, and is not just a row with a stray word."""
        numeric = self._look(row, CellType.NUMBER)
        words, cells = numeric.count(CellType.TEXT), len(list(filter(None, row)))
        if self.delimiter != WHITESPACE:
            return bool(words) and cells > len(self.kinds)
        varied = len(set(row)) > cells / 2
        return (
            words > 0 and words >= numeric.count(CellType.NUMBER) and varied and (words > 1 or cells != len(self.kinds))
        )

    def is_data(self, row: list[str]) -> bool:
        """Return whether a row is one of the table's, as opposed to a title, header, total or footnote."""
        if not any(row) or self.is_prose(row):
            return False
        if CellType.DATE in self.kinds:
            annual = self.key < len(row) and YEAR.match(row[self.key]) and kind_of(row[self.key]) is CellType.NUMBER
            return CellType.DATE in self._look(row, CellType.DATE) or bool(annual and self.has_values(row))
        numeric = self._look(row, CellType.NUMBER)
        if CellType.NUMBER in numeric:
            return numeric[0] is not CellType.TEXT or (
                self.key > 0 and numeric.count(CellType.NUMBER) > len(numeric) / 2
            )
        marked = self.key > 0 and any(row[self.key :]) and set(numeric) == {CellType.MISSING}
        return marked or all(kind_of(cell, self.marks) is CellType.MISSING for cell in row)

    def is_mistyped(self, row: list[str], share: float) -> bool:
        """Return whether a row has its values, and more than a share of digits where its time should be."""
        key = row[self.key] if len(self.kinds) > 1 and len(row) >= len(self.kinds) else ""
        return sum(map(str.isdecimal, key)) > share * len(key) and self.has_values(row) and not self.is_prose(row)

    def is_vacant(self, row: list[str]) -> bool:
        """Return whether a row has labels alone, as a series without values does. It names no column of values."""
        if self.delimiter == WHITESPACE or len(row) == len(self.kinds) - 1:  # a header may lack its first name
            return False
        labelled = any(row[: len(self.kinds)]) and not any(row[len(self.kinds) :])
        return labelled and all(kind is CellType.TEXT for cell, kind in zip(row, self.kinds, strict=False) if cell)

    def is_heading(self, row: list[str]) -> bool:
        """Return whether a row could be the header of a table like this one."""
        words = sum(kind_of(cell, self.marks) is CellType.TEXT for cell in row)
        if not words or self.is_data(row) or self.has_values(row) or self.is_vacant(row):
            return False
        if self.delimiter == WHITESPACE:
            return abs(words - len(self.kinds)) <= 1 + len(self.time_span) // 2
        return words > 1 or (not row[0] and CellType.TEXT in self._look(row, CellType.NUMBER))


def _column_kinds(rows: list[list[str]], marks: frozenset[str]) -> list[CellType]:
    numeric = [row for row in rows if any(kind_of(cell) is CellType.NUMBER for cell in row[:50] + row[-2:])]
    widths = Counter(map(len, numeric or rows))
    width = max(
        width
        for width, count in widths.items()
        if count / widths.total() >= _WIDTH_SHARE or count > 0.9 * max(widths.values())
    )
    rows = rows[:: 1 + len(rows) * width // _SAMPLE_CELLS]
    kinds = [usual_kind([row[at] for row in rows if at < len(row)], marks) for at in range(width)]
    if CellType.NUMBER not in kinds and len(numeric) > 2:  # more notes than data
        return [usual_kind([row[at] for row in numeric if at < len(row)], marks) for at in range(width)]
    return kinds


def _first_data_line(rows: list[list[str]], layout: TextLayout, start: int) -> int:
    """Return where the data start. Titles and metadata may hold numbers too, but a header then follows them."""

    def is_lone(at: int) -> bool:
        followers = (later for later in rows[at : at + 6] if any(later))
        alone = len(layout.kinds) > 1 or (YEAR.fullmatch(rows[at][0]) and not any(map(any, rows[:at])))
        return bool(alone) and not any(rows[at][1:]) and not all(map(layout.is_data, followers))

    data = (at for at in range(start, len(rows)) if layout.is_data(rows[at]) and not is_lone(at))
    early = list(islice(data, _MOST_NUMBERS_IN_TITLES + 1))
    if not early:
        raise ValueError(
            f"No row of data starts in the first {_HEAD_LINES} lines. Say where they are with --rows FIRST-LAST."
        )
    headings = [at for at in range(early[0], early[-1]) if layout.is_heading(rows[at]) and rows[at] not in rows[:at]]
    headed = any(map(layout.is_heading, rows[max(0, early[0] - 1) : early[0]]))
    if headings and (not headed or sum(kind is not CellType.TEXT for kind in layout.kinds) > 1):
        return next(at for at in early if at > headings[-1])
    first = early[0]
    if first > start + 1 and layout.is_mistyped(rows[first - 1], 0) and layout.is_heading(rows[first - 2]):
        return first - 1
    spoiled = len(layout.kinds) == 1 and first > start + 1 and all(rows[first - 2 : first])
    # A stray word in the first value is to be reported, not skipped as a second header.
    return first - 1 if spoiled and _SPOILED_NUMBER.search(rows[first - 1][0]) else first


def _body(lines: list[str], layout: TextLayout) -> Body:
    """Return the first rows of data among some lines, as many as it takes to see enough with values."""
    data, rows, valued = [], [], 0
    for line in lines:
        if valued < _BODY_ROWS and layout.is_data(row := stripped_cells(line, layout.delimiter)):
            data.append(line)
            rows.append(row)
            valued += layout.has_values(row)
    places = column_places(data, len(layout.kinds)) if layout.delimiter == WHITESPACE else []
    return Body(rows, layout.kinds, layout.delimiter, places)


def _joined(body: Body, span: range) -> Body:
    """Return a body in which a run of columns is one time."""
    if not span:
        return body
    start, stop = span.start, span.stop
    rows = [[*row[:start], " ".join(row[start:stop]), *row[stop:]] for row in body.rows]
    kinds, places = [*body.kinds[:start], CellType.DATE, *body.kinds[stop:]], body.places
    places = places and [*places[:start], (places[start][0], places[stop - 1][1]), *places[stop:]]
    return Body(rows, kinds, body.delimiter, places)


def _with_names(layout: TextLayout, body: Body, above: list[str], named: str | None) -> TextLayout:
    """Add the header, and join the columns of a time with spaces inside unless each has a name."""
    full = [row for row in body.rows if len(row) >= body.width][:20]
    spans = time_spans(full, body.kinds) if layout.delimiter == WHITESPACE and full else []
    options = []
    for span in (*spans, range(0)):
        joined = _joined(body, span)
        header, aliases = find_header(above, joined) if named is None else (fitted(named, joined), [])
        options.append(layout._replace(header=header, aliases=tuple(aliases), time_span=span, places=body.places))
    counts = {len(split(line, layout.delimiter)) for line in (above[-2:] if named is None else [named])}
    exact = (option for option in options if not option.header.mismatch and len(option.header.names) in counts)
    return next(exact, options[0])


def _is_numeric_header(rows: list[list[str]], first: int, below: Body, notes: list[str]) -> bool:
    """Return whether the first row that looks like data is a header of numbers."""
    previous = rows[first - 1] if first else []
    if len(list(filter(None, previous))) >= max(1, len(rows[first]) - 1) and len(previous) >= len(rows[first]):
        return False
    verdict = numbers_are_names(rows[first], below)
    if verdict is None:
        choice = f"Use --header {first + 1} if it is a name, or --header none if it is a value"
        values = [float(match[0]) for cell in below.cells(0) if (match := re.match(r"-?\d+\.\d+", cell))]
        if len(values) == len(below.rows) and min(map(abs, values)) > (max(values) - min(values)) / 2:
            raise ValueError(f"Line {first + 1}: 0 could be pandas' name for the column. {choice}.")
        notes.append(
            f"the 0 in line {first + 1} was read as a value; if it is the column's name, use --header {first + 1}"
        )
    return bool(verdict)


def _commented_names(layout: TextLayout, body: Body, comments: list[str]) -> TextLayout:
    """Add the names in the last comments, if they match the columns one to one."""
    found = _with_names(layout, body, comments[-2:], None)
    fits = any(len(split(line, layout.delimiter)) == len(found.header.names) for line in comments[-2:])
    return found if fits and not found.header.mismatch else layout


def _head_and_sample(text: str, start: int) -> tuple[list[str], list[str]]:
    """Return the lines up to some way past ``start``, and a sample of those after it."""
    *passed, rest = text.split("\n", start)
    sample = sample_lines(rest)
    if len(passed) < start or not (sample or rest.strip(" \t\n,;")):
        where = " in the lines that --header and --rows leave" if text.strip(" \t\n,;") else ""
        raise ValueError(f"The file holds no table{where}. Give a CSV, TSV or xlsx file, or a column of numbers.")
    if not sample:
        raise ValueError("The lines are too long for a table. Write the series down a column, one value to a line.")
    return passed + rest[: 2**22].split("\n", _HEAD_LINES)[:_HEAD_LINES], sample


def _columns(head: list[str], sample: list[str], request: Request) -> TextLayout:
    """Return a layout with the delimiter and the kinds of the columns."""
    filled, marks = [line for line in head if line.strip()] or [""], missing_marks(request.na_value)
    delimiter = request.delimiter or find_delimiter(sample, filled, request.decimal)
    kinds = _column_kinds([split(line, delimiter) for line in sample], marks)
    if CellType.NUMBER not in kinds and CellType.MISSING in kinds:  # only the first rows may have values
        rows = (split(line, delimiter) for line in filled)
        kinds = _column_kinds([row for row in rows if len(row) == len(kinds)] or [[""]], marks)
    if CellType.NUMBER not in kinds:
        raise ValueError(
            f"No column holds numbers, in lines such as {sample[-1][:60]!r}. Check the file, or set --delimiter."
        )
    return TextLayout(delimiter, kinds, marks)


def find_layout(text: str, comments: dict[int, str], request: Request, notes: list[str]) -> TextLayout:
    """Find the table. Comment lines have been blanked in ``text``; the early ones are given by line number."""
    start = max(request.header or 0, request.rows[0].start - 1 if request.rows else 0)
    start = start or len(text[: 2**20]) - len(text[: 2**20].lstrip("\n"))
    head, sample = _head_and_sample(text, start)
    layout = _columns(head, sample, request)
    head[0] = "" if DECLARATION.fullmatch(head[0].rstrip(" ")) else head[0]

    rows = [stripped_cells(line, layout.delimiter) if at >= start - 1 else [] for at, line in enumerate(head)]
    first = _first_data_line(rows, layout, start)
    below = _body(head[first + 1 :], layout)
    if request.header is None and below.rows and _is_numeric_header(rows, first, below, notes):
        first += 1

    layout, body = layout._replace(first_line=first), _body(head[first:], layout)
    if request.header is not None:
        named = comments.get(request.header - 1, head[request.header - 1]) if request.header else ""
        return _with_names(layout, body, [], named)
    worded = (at for at in reversed(range(first)) if any(rows[at]))
    vacant = list(takewhile(lambda at: layout.is_vacant(rows[at]), worded))
    end = vacant[-1] + 1 if vacant[1:] else first  # the topmost may be the name of an index
    layout = _with_names(layout, body, head[max(0, first - _HEAD_LINES) : end], None)
    earlier = [line for number, line in comments.items() if number < first]
    return _commented_names(layout, body, earlier) if earlier and not layout.header.names else layout
