"""Tables that mix periods of different lengths, such as years among months.

A year's row would pass for its January, so only the rows of one frequency are kept.
"""

import numpy as np

from barbs_jax._reading.cell_types import CellType, shapes_of, tidy
from barbs_jax._reading.table import SHORTEST_SERIES, Table
from barbs_jax._time.numbered import calendar_scale
from barbs_jax._time.spelling import FREQUENCIES, spelling_of
from barbs_jax._time.time_columns import head_numbers


def _holds_periods(numbers: np.ndarray) -> bool:
    """Return whether numbers are all years or compact dates such as 199501."""
    sizes = (numbers[numbers < 10**4], numbers[numbers >= 10**4])
    fitting = all(calendar_scale(part) in ("year", "compact") for part in sizes if len(part))
    return len(numbers) > 0 and fitting and not (numbers % 1).any()


def _frequencies(table: Table, column: int) -> np.ndarray:
    """Return each row's place in `FREQUENCIES`, or -1 if it holds no date or period."""
    if table.is_typed(column) and table.kinds[column] is CellType.DATE:
        return np.zeros(len(table.lines), np.int8)
    if table.kinds[column] is CellType.NUMBER and not _holds_periods(head_numbers(table.head, column)):
        return np.full(len(table.lines), -1, np.int8)
    codes, shapes = shapes_of(table.text(column))
    spellings = (spelling_of(tidy(shape)) for shape in shapes)
    return np.array([FREQUENCIES.index(each.frequency) if each else -1 for each in spellings], np.int8)[codes]


def at_one_frequency(table: Table, column: int, wanted: str | None, notes: list[str]) -> Table:
    """Keep the rows of the frequency wanted, or else of the finest, and say so."""
    places = _frequencies(table, column)
    counts = dict(zip(*np.unique(places[places >= 0], return_counts=True), strict=True))
    if len(counts) < 2 and (wanted is None or list(counts) == [FREQUENCIES.index(wanted)]):
        return table
    listed = " or ".join(f"--frequency {FREQUENCIES[place]} ({count:,} rows)" for place, count in counts.items())
    if wanted is not None and FREQUENCIES.index(wanted) not in counts:
        raise ValueError(f"No row is a {wanted}. " + (f"Use {listed}." if counts else "Leave out --frequency."))
    chosen = min(counts) if wanted is None else FREQUENCIES.index(wanted)
    if wanted is None and counts[chosen] < max(SHORTEST_SERIES, *counts.values()):
        raise ValueError(f"{table.name(column)} mixes periods of different lengths. Choose with {listed}.")
    others = (places != chosen) & (places >= 0)
    return table.without(others, f"whose time is not a {FREQUENCIES[chosen]} (--frequency changes that)", notes)
