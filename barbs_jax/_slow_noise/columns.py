"""The second look at a table. Its columns share their changes, but each has a noise of its own.

The columns whose noise is quick are searched together again, with the others blanked. Each other column is searched
alone, as lines, at its share of alpha. Changes of several columns that lie within each other's intervals are one.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import repeat
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from barbs_jax._drivers.keys import Key
from barbs_jax._drivers.outcome import Outcome
from barbs_jax._options import MIN_LENGTH, Options
from barbs_jax._procedure.stepwise import Found
from barbs_jax._slow_noise import on_host
from barbs_jax._slow_noise.review import MARGIN, Look


def _of_column(
    outcome: Outcome, table: Float[np.ndarray, "n columns"], times: np.ndarray, column: int, options: Options, key: Key
) -> Outcome | None:
    """Return a column's own outcome, in the table's rows, if its noise is slow."""
    rows = np.flatnonzero(~np.isnan(table[:, column]))
    if len(rows) < MIN_LENGTH:
        return None
    places, first = np.unique(rows.searchsorted(outcome.location), return_index=True)
    inside, spikes = (places > 0) & (places < len(rows)), outcome.outliers[outcome.outliers % table.shape[1] == column]
    own = outcome._replace(
        location=places[inside],
        pvalue=outcome.pvalue[first[inside]],
        interval=outcome.interval[first[inside]],
        outliers=np.flatnonzero(np.isin(rows, spikes // table.shape[1])),
    )
    if not on_host.is_slow(own, table[rows, column]):
        return None
    own = on_host.searched_anew(own, table[rows, column], times[rows], options, Look(sloping=True), key)
    known = np.append(rows, len(table))
    return own._replace(location=known[own.location], interval=np.interp(own.interval, np.arange(len(known)), known))


class _Change(NamedTuple):
    place: int
    pvalue: float
    interval: Float[np.ndarray, " 2"]
    affected: Bool[np.ndarray, " columns"]


def _merged(changes: list[_Change], shortest: int) -> list[_Change]:
    """Return changes in order. One that is too near a stronger one, or may be the same in other columns, joins it."""
    merged: list[_Change] = []
    for change in sorted(changes, key=attrgetter("pvalue")):
        low, high = change.interval
        for other in merged:
            is_same = low <= other.place <= high and not (other.affected & change.affected).any()
            if is_same or abs(other.place - change.place) < shortest:
                other.affected[change.affected] = True
                break
        else:
            merged.append(change._replace(affected=change.affected.copy()))
    return sorted(merged, key=attrgetter("place"))


def reviewed_columns(
    outcome: Outcome,
    table: Float[np.ndarray, "n columns"],
    times: Float[np.ndarray, " n"],
    options: Options,
    key: Key,
    search: Callable[[Float[np.ndarray, "n columns"]], Outcome],
) -> Outcome:
    """Return the outcome that holds however some columns wander. If the search's own does, that is returned itself."""
    if options.n_changes is not None:
        return outcome
    n, columns = table.shape
    shared = replace(options, alpha=options.alpha / columns)
    slow = {column: own for column in range(columns) if (own := _of_column(outcome, table, times, column, shared, key))}
    if not slow:
        return outcome
    outcome = search(np.where(np.isin(np.arange(columns), list(slow)), 0 * table, table))
    changes = list(map(_Change, outcome.location, outcome.pvalue, outcome.interval, outcome.affected))
    for column, own in slow.items():
        changes += map(_Change, own.location, own.pvalue, own.interval, repeat(np.arange(columns) == column))
    changes = _merged(changes, max(MARGIN, options.min_size or 0))
    places, pvalues, intervals, affected = (np.array([each[field] for each in changes]) for field in range(4))
    found = Found.of(places.astype(np.int64), pvalues, intervals.reshape(-1, 2)).bounded(n)
    return on_host.with_changes(outcome, found)._replace(
        affected=affected.astype(bool).reshape(-1, columns), wanders=True
    )
