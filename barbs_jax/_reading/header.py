"""Which line names the columns, and which name belongs to which.

The rows of data are known first. A line above them is a candidate if it has a name for nearly every column of values.
Of several, such as names, units and tickers, the one that looks most like names is the header, and the others serve as
aliases. A header with too few names is laid against the first or the last columns, with a note.
"""

import re
from collections import Counter
from itertools import dropwhile, pairwise, takewhile
from typing import NamedTuple

from barbs_jax._reading.alignment import Places, is_padded, placed_words
from barbs_jax._reading.cell_types import YEAR, CellType, kind_of
from barbs_jax._reading.delimiters import WHITESPACE, split, stripped_cells
from barbs_jax._time.vocabulary import COUNTER_NAME, names_time

# Lines of metadata between a header and its data, as central banks write them. With more, a table that has no header
# would take one from its title.
_MOST_LINES_UNDER_HEADER = 12


class Body(NamedTuple):
    """The first rows of data, to which names are fitted."""

    rows: list[list[str]]
    kinds: list[CellType]
    delimiter: str
    places: Places

    def cells(self, column: int) -> list[str]:
        """Return a column's cells that are not missing."""
        return [row[column] for row in self.rows if column < len(row) and kind_of(row[column]) is not CellType.MISSING]

    @property
    def width(self) -> int:
        """The number of columns, without empty ones at the end."""
        return max(column + 1 for column, kind in enumerate(self.kinds) if kind is not CellType.MISSING)

    @property
    def filled(self) -> list[int]:
        """The columns of numbers and dates."""
        return [column for column, kind in enumerate(self.kinds) if kind in (CellType.NUMBER, CellType.DATE)]


class ColumnNames(NamedTuple):
    """A line's names, column by column."""

    names: list[str]
    mismatch: str = ""  # what to tell the user if the names may not line up


def _tells_time(body: Body, column: int) -> bool:
    """Return whether a column holds dates, or years or whole numbers that run one way."""
    cells = body.cells(column)
    if body.kinds[column] is not CellType.NUMBER:
        return body.kinds[column] is CellType.DATE
    if not all(re.fullmatch(rf"\d{{1,18}}|{YEAR.pattern}\.\d+", cell, re.ASCII) for cell in cells):
        return False
    values = list(map(float, cells))
    return len(set(values)) > 1 and values in (sorted(values), sorted(values, reverse=True))


def _leaves_out_first_columns(names: list[str], body: Body) -> bool:
    """Return whether a short header has no names for the time or the row names, as R and many old tables write."""
    lacking = body.width - len(names)
    if names_time(names[0]) or COUNTER_NAME.fullmatch(names[0]):
        counts = body.cells(0)[:3] in (["1", "2", "3"], ["0", "1", "2"])
        return lacking == 1 and counts and _tells_time(body, 1)
    if body.kinds[body.width - 1] is CellType.TEXT and body.kinds[len(names) - 1] is CellType.NUMBER:
        return False  # what has no name is a flag at the end
    whole = all(
        cell.isdecimal() or kind_of(cell) is CellType.DATE for at in range(1, lacking) for cell in body.cells(at)
    )
    starts_with_year = all(YEAR.fullmatch(cell) for cell in body.cells(0))
    return whole and (body.kinds[0] is not CellType.NUMBER or starts_with_year or _tells_time(body, 0))


def _by_position(line: str, body: Body) -> list[str] | None:
    """Return the names that stand over the columns, if that names each column after the first one named."""
    if not body.places or not is_padded(line) or not line.strip():
        return None
    words = placed_words(line, body.places)
    first = next(column for column, found in enumerate(words) if found)
    complete = all(words[column] for column in body.filled if column > first)
    return list(map(" ".join, words)) if complete else None


def fitted(line: str, body: Body) -> ColumnNames:
    """Return the names that a line gives to the columns."""
    names, width = stripped_cells(line, body.delimiter), body.width
    if body.delimiter == WHITESPACE and names and not width <= len(names) <= len(body.kinds):
        phrases = (re.split(gap, line.strip()) for gap in (r"\s{2,}|\t", r"\s+(?![\s(\[])"))  # or units in brackets
        if placed := next((found for found in phrases if len(found) == width), None) or _by_position(line, body):
            return ColumnNames(placed)
        if len(names) > width:
            sure = 1 + next((at for at, name in enumerate(names) if not names_time(name)), width)
            mismatch = f"the header has {len(names)} words for {width} columns, so choose later columns by number"
            return ColumnNames(names[: min(sure, width)], mismatch)
    if not names or len(names) >= width:
        return ColumnNames(names)
    counts = f"the header has {len(names)} names for {width} columns"
    if _leaves_out_first_columns(names, body):
        return ColumnNames(
            [""] * (width - len(names)) + names, f"{counts}; they name the last ones (--column also takes a number)"
        )
    return ColumnNames(names, f"{counts}; they name the first ones (--column also takes a number)")


def _covers(line: str, header: ColumnNames, body: Body) -> bool:
    """Return whether a line has enough names to be a header."""
    named = [column for column in body.filled if column < len(header.names) and header.names[column]]
    if body.delimiter == WHITESPACE and len(line.split()) > body.width:
        return len(named) >= min(2, len(body.filled)) and len(line.split()) <= 3 * body.width
    leading = len(header.names) - len(list(filter(None, header.names))) if header.mismatch else 1
    enough = len(named) >= max(1, len(body.filled) - max(leading, 1))
    return enough and (len(body.filled) == 1 or any(header.names[1:]))


def _candidates(above: list[str], body: Body) -> list[tuple[str, ColumnNames]]:
    """Return the block of lines that could be headers, from the data upwards."""
    block: list[tuple[str, ColumnNames]] = []
    worded = (line for line in reversed(above) if re.search(r"[^-=_+|:,;\s\"]", line))
    for passed, line in enumerate(worded):
        header = fitted(line, body)
        if _covers(line, header, body) and (block or not passed or not header.mismatch):
            block.append((line, header))
        elif block or passed >= _MOST_LINES_UNDER_HEADER:
            break
    return block


def _told_apart(names: list[str], others: list[list[str]]) -> list[str]:
    """Return names in which repeats are joined to those of another row, such as tickers or units."""
    counts = Counter(names)
    for other in (row for row in others if len(row) == len(names)):
        joined = [
            f"{name} {more}".strip() if counts[name] > 1 else name for name, more in zip(names, other, strict=True)
        ]
        if len(set(joined)) == len(joined):
            return joined
    return names


def find_header(above: list[str], body: Body) -> tuple[ColumnNames, list[list[str]]]:
    """Return the header among the lines above the data, and all the rows that could be one."""
    block = _candidates(above, body)
    if not block:
        return ColumnNames([]), []

    paragraph = set(takewhile(str.strip, dropwhile(lambda line: not line.strip(), reversed(above))))

    def rank(at: int) -> tuple[int, ...]:
        line, (names, mismatch) = block[at]
        timed = len(names) > 1 and names_time(names[0]) and CellType.DATE not in map(kind_of, names)
        exact = not mismatch and (body.delimiter != WHITESPACE or len(line.split()) <= len(body.kinds))
        distinct = len(set(filter(None, names))) >= len(body.filled) - 1
        nearness = -at if timed or mismatch or len(body.filled) == 1 else at
        return timed and not mismatch, line in paragraph, exact, distinct, nearness

    header = block[max(range(len(block)), key=rank)][1]
    others = [other.names for _, other in block if other is header or not other.mismatch]
    names = _told_apart(header.names, others)
    # pandas writes the name of the index on a line of its own, under a header of several rows.
    last = split(above[-1], body.delimiter)
    if len(last) > 1 and names_time(last[0]) and not any(last[1:]):
        names = [last[0], *names[1:]]
    return header._replace(names=names), others


def numbers_are_names(row: list[str], below: Body) -> bool | None:
    """Return whether a first row of numbers names the columns, as years or pandas' 0, 1, 2 do; None if in doubt."""
    columns = [at for at in below.filled if at < len(row) and row[at] and below.kinds[at] is CellType.NUMBER]
    row = [re.sub(r"(?<=^\d{4})( \[\w+\]| ?[^\d.,]{1,3})$", "", cell) for cell in row]  # as in 2023* and 1990 [YR1990]
    if not columns or len(row) < below.width or not all(re.fullmatch("[0-9]{1,9}", row[at]) for at in columns):
        return False
    numbers, cells = [int(row[at]) for at in columns], [cell for at in columns for cell in below.cells(at)]
    steps = [later - earlier for earlier, later in pairwise(numbers)]
    if not cells or not (all(step > 0 for step in steps) or set(steps) == {-1}) or CellType.DATE in map(kind_of, row):
        return False
    if all(YEAR.fullmatch(row[at]) for at in columns) and len(row) > 1:
        near = sum(bool(re.fullmatch(r"[12]\d{3}([.,]\d*)?", cell)) for cell in cells)
        return (len(steps) > 3 and len(set(steps)) <= 2) or near < 0.2 * len(cells)
    counting, pointed = numbers == list(range(len(numbers))), all(re.search(r"[.,]\d", cell) for cell in cells)
    if counting and not row[0]:
        return True
    if len(columns) > 1:
        return pointed or (counting and len(columns) > 3)
    if counting and len(row) == 1:
        return True if pointed and any(cell.endswith("0") for cell in cells) else None
    return False
