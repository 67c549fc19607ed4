"""Accounting for the lines that are not data: empty rows, rules, notes, headers, footers and further tables.

A look at one column clears nearly all rows as data, and only the others are examined cell by cell. A new header or
title starts another table. A row that nothing explains stays, so that a mistyped value is reported and never lost.
"""

import re
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from barbs_jax._reading.cell_types import CellType, kind_of, kinds_of
from barbs_jax._reading.delimiters import WHITESPACE
from barbs_jax._reading.layout import TextLayout
from barbs_jax._reading.table import SHORTEST_SERIES, Table

_RULE = re.compile(r"(?=.*[-=_]{3})[-=_+|: ]*")
# Of the characters in the time of the row under the last sound one. With more digits than this it is a mistyped row,
# and is reported; with fewer it is a footer such as "Total 2019", and is skipped.
_MISTYPED_SHARE = 0.6


class Roles(NamedTuple):
    """What each row is. Rows that are none of these stay in the table, to be explained or refused later."""

    data: Bool[np.ndarray, " rows"]
    filler: Bool[np.ndarray, " rows"]  # empty rows, rules, notes and headers
    heading: Bool[np.ndarray, " rows"]  # where another table starts
    title: Bool[np.ndarray, " rows"]  # where one may start without a header


class Section(NamedTuple):
    """A table among several."""

    lines: range
    rows: int


def _odd_rows(table: Table, layout: TextLayout) -> Bool[np.ndarray, " rows"]:
    """Return the rows that a look at one or two columns does not show to be data."""
    odd = kinds_of(table.columns[layout.key], layout.marks) != layout.kinds[layout.key]
    if layout.delimiter == WHITESPACE:
        odd |= kinds_of(table.columns[table.of_kind(CellType.NUMBER)[-1]], layout.marks) == CellType.TEXT
    return odd


def _is_note(row: list[str], layout: TextLayout) -> bool:
    """Return whether a row is a remark, as opposed to a row whose value is missing or mistyped."""
    keyed = CellType.DATE in layout.kinds or (
        layout.kinds[0] is CellType.NUMBER and layout.kinds.count(CellType.NUMBER) > 1
    )
    return layout.is_prose(row) or (keyed and not layout.has_values(row))


def find_roles(table: Table, layout: TextLayout, above: list[list[str]]) -> Roles:
    """Sort the rows, given the cells of the lines above the table."""
    odd, single = _odd_rows(table, layout), len(layout.kinds) == 1
    data, (filler, heading, title) = ~odd, np.zeros((3, len(odd)), bool)
    known = {tuple(filter(None, row))[: len(table.columns)] for row in above}
    after_gap = after_title = False
    for at in np.flatnonzero(odd).tolist():
        if at and data[at - 1]:
            after_gap = after_title = False
        row = table.row(at)
        cells = tuple(filter(None, row))
        if all(_RULE.fullmatch(cell) and not (single and cell in layout.marks) for cell in cells):
            filler[at] = after_gap = True
        elif layout.is_data(row):
            data[at] = True
        elif cells in known:
            filler[at], heading[at] = True, after_title
        else:
            note, titled = _is_note(row, layout), after_gap and not layout.has_values(row)
            expected = note or titled or row[:1] == table.names[:1]
            heading[at], title[at] = (single and titled) or (expected and layout.is_heading(row)), titled
            filler[at] = note or heading[at] or (titled and len(cells) == 1)
            after_title = note or titled
    return Roles(data, filler, heading, title)


def last_row(table: Table, roles: Roles, layout: TextLayout, chosen: bool) -> int:
    """Return the row above the footer. Among lines that the user has ``chosen``, a row with values is no footer."""
    last = len(roles.data) - 1 - int(roles.data[::-1].argmax())
    if not chosen:
        return last + (last + 1 < len(roles.data) and layout.is_mistyped(table.row(last + 1), _MISTYPED_SHARE))
    below = range(last + 1, len(roles.data))
    return max((at for at in below if not roles.filler[at] and layout.has_values(table.row(at))), default=last)


def _numeric_section(rows: list[list[str]], lines: list[int]) -> list[Section]:
    """Return the table of another form that skipped lines hold, if they have as many rows of numbers as a series."""

    def is_numeric(row: list[str]) -> bool:
        kinds = [kind_of(word) for word in re.split(r"[\s,;|]+", " ".join(row)[:400])]
        return CellType.NUMBER in kinds and kinds.count(CellType.TEXT) < len(kinds) / 2

    numeric = [line for row, line in zip(rows, lines, strict=True) if is_numeric(row)]
    return [Section(range(numeric[0], numeric[-1] + 1), len(numeric))] if len(numeric) >= SHORTEST_SERIES else []


def find_sections(table: Table, roles: Roles, above: list[list[str]]) -> list[Section]:
    """Return the tables in the file."""
    rows = np.flatnonzero(roles.data)
    headings, titles = (np.searchsorted(rows, np.flatnonzero(starts)) for starts in (roles.heading, roles.title))
    titles = titles[(titles >= SHORTEST_SERIES) & (titles <= len(rows) - SHORTEST_SERIES)]
    pieces = np.split(rows, np.union1d(headings, titles))
    own = [Section(range(table.lines[at[0]], table.lines[at[-1]] + 1), len(at)) for at in pieces if len(at)]
    footer = range(rows[-1] + 1, len(table.lines))
    below = _numeric_section([table.row(at) for at in footer], table.lines[footer.start :].tolist())
    return _numeric_section(above, list(range(1, len(above) + 1))) + own + below


def only_section(sections: list[Section], notes: list[str]) -> range:
    """Return the lines of the one table that is long enough for a series, or ask which table is meant."""
    flags = [f"--rows {lines.start}-{lines.stop - 1}" for lines, _ in sections]
    long = [at for at, section in enumerate(sections) if section.rows >= SHORTEST_SERIES]
    if len(long) != 1:
        choices = " or ".join(f"{flag} ({rows:,} rows)" for flag, (_, rows) in zip(flags[:6], sections, strict=False))
        whole = f"--rows {sections[0].lines.start}-{sections[-1].lines.stop - 1}"
        raise ValueError(
            f"The file holds {len(sections)} tables. Choose one with {choices}. If they are one series, use {whole}."
        )
    others = ", ".join(flag.removeprefix("--rows ") for at, flag in enumerate(flags[:6]) if at != long[0])
    notes.append(f"warning: the file holds {len(sections)} tables; left out the short ones in lines {others} (--rows)")
    return sections[long[0]].lines
