"""``change="auto"`` on a table. Its columns share their changes, but each has a noise and a shape of its own.

The columns that keep to levels in quick noise are searched together, with the others blanked. Each other column is
searched alone, at its share of alpha. Changes of several columns that lie within each other's intervals are one.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import repeat
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from barbs_jax._drivers import one_pass
from barbs_jax._drivers.keys import Key, host_words
from barbs_jax._drivers.outcome import Outcome
from barbs_jax._method.partition import SHORTEST
from barbs_jax._method.records import Settings, Shapes
from barbs_jax._options import MIN_LENGTH, Options


def _of_column(values: Float[np.ndarray, " n"], times: np.ndarray, options: Options, key: Key) -> Outcome | None:
    """Return a column's own outcome, in the table's rows, if it slopes or wanders."""
    rows, settings = np.flatnonzero(~np.isnan(values)), Settings.of(options)
    if len(rows) < max(MIN_LENGTH, 2 * (options.window or 0) + 2):
        return None
    series = one_pass.series_of(values[rows], times[rows])
    slopes, answer = one_pass.on_host(
        [one_pass.Task(series, Shapes(lines, rivalled=not lines)) for lines in (False, True)], settings, host_words(key)
    )
    if not slopes and not answer.wanders:
        return None
    own, known = one_pass.outcome_of(answer, rows[:0], settings), np.append(rows, len(values))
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


def with_own_searches(
    outcome: Outcome,
    table: Float[np.ndarray, "n columns"],
    times: Float[np.ndarray, " n"],
    options: Options,
    key: Key,
    search: Callable[[Float[np.ndarray, "n columns"]], Outcome],
) -> Outcome:
    """Return the outcome that holds however some columns wander. If the search's own does, that is returned itself."""
    # Slopes and wandering can only add false changes to the search of the columns together.
    if options.n_changes is not None or not len(outcome.location):
        return outcome
    n, columns = table.shape
    shared = replace(options, alpha=options.alpha / columns)
    alone = {column: own for column in range(columns) if (own := _of_column(table[:, column], times, shared, key))}
    if not alone:
        return outcome
    outcome = search(np.where(np.isin(np.arange(columns), list(alone)), 0 * table, table))
    changes = list(map(_Change, outcome.location, outcome.pvalue, outcome.interval, outcome.affected))
    for column, own in alone.items():
        changes += map(_Change, own.location, own.pvalue, own.interval, repeat(np.arange(columns) == column))
    changes = _merged(changes, max(SHORTEST, options.min_size or 0))
    places, pvalues, intervals, affected = (np.array([each[field] for each in changes]) for field in range(4))
    bounds, true = np.concatenate([[0], places, [n]]).astype(np.int64), np.ones(len(places), bool)
    return outcome._replace(
        location=bounds[1:-1],
        refined=bounds[1:-1].copy(),
        interval=np.clip(intervals.reshape(-1, 2), bounds[:-2, None], bounds[2:, None]),
        pvalue=pvalues,
        searched=true,
        significant=true,
        affected=affected.astype(bool).reshape(-1, columns),
        wanders=any(own.wanders for own in alone.values()),
    )
