"""The second look at a table. Its columns share their changes, but each has a noise of its own.

A change stays if it shows in a column whose noise is quick. Each other column is searched again alone, as lines, at its
share of alpha. Changes of several columns that lie within each other's intervals are one.
"""

from dataclasses import replace

import numpy as np
from jaxtyping import Float

from barbs_jax._drivers.keys import Key
from barbs_jax._drivers.outcome import Outcome
from barbs_jax._options import MIN_LENGTH, Options
from barbs_jax._slow_noise import on_host
from barbs_jax._slow_noise.review import MARGIN, Look
from barbs_jax._slow_noise.search import Found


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


def reviewed_columns(
    outcome: Outcome, table: Float[np.ndarray, "n columns"], times: Float[np.ndarray, " n"], options: Options, key: Key
) -> Outcome:
    """Return the outcome that holds however some columns wander. If the search's own does, that is returned itself."""
    (n, columns), size = table.shape, max(MARGIN, options.min_size or 0)
    if options.n_changes is not None:
        return outcome
    shared = replace(options, alpha=options.alpha / columns)
    slow = {column: own for column in range(columns) if (own := _of_column(outcome, table, times, column, shared, key))}
    if not slow:
        return outcome
    affected = outcome.affected & ~np.isin(np.arange(columns), list(slow))
    changes = [
        each for each in zip(outcome.pvalue, outcome.location, outcome.interval, affected, strict=True) if each[3].any()
    ]
    for column, own in slow.items():
        changes += [
            (*each, np.arange(columns) == column) for each in zip(own.pvalue, own.location, own.interval, strict=True)
        ]
    merged: list[tuple] = []
    for pvalue, place, interval, shows in sorted(changes, key=lambda change: change[0]):
        near = [
            each
            for each in merged
            if abs(each[0] - place) < size or (interval[0] <= each[0] <= interval[1] and not (each[3] & shows).any())
        ]
        if near:
            near[0][3][shows] = True
        else:
            merged.append((place, pvalue, interval, shows.copy()))
    merged.sort(key=lambda change: change[0])
    places, pvalues, intervals, shown = (np.array([each[field] for each in merged]) for field in range(4))
    found = Found.of(places.astype(np.int64), pvalues, intervals.reshape(-1, 2)).bounded(n)
    return on_host.with_changes(outcome, found)._replace(affected=shown.astype(bool).reshape(-1, columns), wanders=True)
