"""Tables whose cells are apart by spaces, where a cell may hold spaces or be left blank.

Splitting at spaces then gives the wrong number of cells. If the complete rows line up, each word of another line
belongs to the column that it stands over. Neighbouring columns that together spell a time are joined again.
"""

import re
from bisect import bisect
from itertools import pairwise

from barbs_jax._reading.cell_types import YEAR, CellType, kind_of

_WORD = re.compile(r"\S+")
# Enough for a weekday, a date, a time, PM and a zone. Each further word is one more run of columns to try.
_MOST_WORDS_IN_TIME = 8
# Of the rows in which a run of columns must spell a time. Higher lets a few mistyped rows hide the time; lower joins
# columns that spell one by chance.
_TIMED_SHARE = 0.8

Places = list[tuple[int, int]]  # the characters that each column takes up


def column_places(lines: list[str], width: int) -> Places:
    """Return where the columns lie, or nothing if they do not line up."""
    rows = [[word.span() for word in _WORD.finditer(line.expandtabs())] for line in lines]
    columns = zip(*(row for row in rows if len(row) == width), strict=True)
    places = [(min(start for start, _ in spans), max(stop for _, stop in spans)) for spans in columns]
    return places if all(left[1] < right[0] for left, right in pairwise(places)) else []


def placed_words(line: str, places: Places) -> list[list[str]]:
    """Return the words of a line that lie over, or else nearest to, each column."""
    cells: list[list[str]] = [[] for _ in places]
    for word in _WORD.finditer(line.expandtabs()):
        near = range(max(bisect(places, (word.start(),)) - 1, 0), min(bisect(places, (word.end(),)) + 1, len(places)))
        overlaps = {at: min(places[at][1], word.end()) - max(places[at][0], word.start()) for at in near}
        cells[max(overlaps, key=overlaps.__getitem__)].append(word[0])
    return cells


def is_padded(line: str) -> bool:
    """Return whether a line has more spaces than it takes to part its words."""
    return line[:1].isspace() or "  " in line.strip()


def time_spans(rows: list[list[str]], kinds: list[CellType]) -> list[range]:
    """Return the runs of columns that together spell one time, the likeliest first."""

    def spells_time(start: int, stop: int) -> bool:
        return sum(kind_of(" ".join(row[start:stop])) is CellType.DATE for row in rows) > _TIMED_SHARE * len(rows)

    def takes_a_value(span: range) -> bool:
        last = span[-1]
        return kinds[last] is CellType.NUMBER and not YEAR.fullmatch(rows[0][last]) and spells_time(span.start, last)

    def has_decimals(column: int) -> bool:
        return kinds[column] is CellType.NUMBER and any(re.search(r"[.,]\d", row[column]) for row in rows)

    spans = [
        range(start, stop)
        for start in range(min(len(kinds), 3))
        for stop in range(start + 2, min(len(kinds), start + _MOST_WORDS_IN_TIME) + 1)
        if set(kinds[start:stop]) != {CellType.NUMBER}
        and CellType.NUMBER in kinds[:start] + kinds[stop:]
        and not (kinds[start] is CellType.NUMBER and kinds[start + 1] is CellType.DATE)
        and not any(map(has_decimals, range(start, stop)))
        and spells_time(start, stop)
    ]
    # A word such as PM belongs to the time before it.
    spans = [
        span for span in spans if not (range(span.start, span.stop + 1) in spans and kinds[span.stop] is CellType.TEXT)
    ]
    return sorted(spans, key=lambda span: (takes_a_value(span), -len(span))) if rows else []
