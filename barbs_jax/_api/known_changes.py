"""The search around changes that the user names, and the test of each at its own place.

The stretches between them are searched apart, each with its share of alpha. A known change is then tested between its
final neighbours. Its place was not chosen by the data, so it is held to alpha itself.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np
from jaxtyping import Float, Int

from barbs_jax._api.searching import search_part
from barbs_jax._drivers.keys import Key
from barbs_jax._drivers.outcome import Outcome
from barbs_jax._drivers.records import RECORD
from barbs_jax._inputs.observed import Observed
from barbs_jax._kinds.kind import Kind
from barbs_jax._options import MIN_LENGTH
from barbs_jax._refits import on_host

STAGE = "known"  # of their tests, among a result's


def _has_room(kind: Kind, observed: Observed, length: int) -> bool:
    """Return whether a stretch is long enough to be searched."""
    terms = kind.terms_with(len(observed.regressors.names) if observed.regressors else 0)
    options = kind.options
    return length >= max(MIN_LENGTH, 2 * (terms + 1), 2 * (options.window or 0) + 2, 2 * (options.min_size or 0))


def _records(parts: dict[int, Callable[[], np.ndarray]]) -> np.ndarray:
    tables = [np.zeros(0, RECORD)]
    for start, records in parts.items():
        tables.append(own := records())
        for position in ("start", "stop", "location"):
            own[position] += start
    return np.concatenate(tables)


def _before(first: np.ndarray, records: Callable[[], np.ndarray]) -> np.ndarray:
    return np.concatenate([first, records()])


def _simes(pvalues: Float[np.ndarray, " tests"]) -> float:
    """Return the p-value of the hypothesis that all of some hold."""
    return float((np.sort(pvalues) * len(pvalues) / np.arange(1, len(pvalues) + 1)).min())


def _merged(parts: dict[int, Outcome], known: Int[np.ndarray, " k"], width: int, window: int | None) -> Outcome:
    """Return the outcomes of the stretches, by their starts, as one. The known changes in it are still untested."""

    def joined(name: str, of_known: np.ndarray, per_row: int = 0) -> np.ndarray:
        own = [(getattr(part, name), per_row * start) for start, part in parts.items()]
        return np.concatenate([of_known, *(each + shift if shift else each for each, shift in own)])

    order, true = np.argsort(joined("location", known, 1)), np.ones(len(known), bool)
    widest = max(parts.values(), key=lambda part: part.window, default=None)
    return Outcome(
        window=widest.window if widest else window or 1,
        engine=widest.engine if widest else on_host.ENGINE,
        location=joined("location", known, 1)[order],
        refined=joined("refined", known, 1)[order],
        interval=joined("interval", np.stack([known, known], axis=1).astype(float), 1)[order],
        pvalue=joined("pvalue", np.ones(len(known)))[order],
        searched=joined("searched", true)[order],
        significant=joined("significant", true)[order],
        affected=joined("affected", np.ones((len(known), width), bool))[order],
        outliers=joined("outliers", known[:0], width),
        steps=joined("steps", known[:0], width),
        records=partial(_records, {start: part.records for start, part in parts.items()}),
    )


def _tested(outcome: Outcome, kind: Kind, observed: Observed) -> Outcome:
    """Return a merged outcome with the test of each known change. Its arrays are overwritten."""
    alpha, bounds = kind.options.alpha, np.concatenate([[0], outcome.location, [len(observed.values)]])
    slots = outcome.location.searchsorted(observed.known)
    around, each, columns = bounds[slots[:, None] + np.arange(3)], [], []
    for criterion, rows, own in kind.contrasts(observed, outcome.outliers):
        each.append([on_host.pvalue_at(criterion, rows.searchsorted(ends), kind.options) for ends in around])
        columns.append(own)
    pvalues = np.array(list(map(_simes, np.transpose(each))))
    if outcome.affected.shape[1] > 1:
        outcome.affected[slots] = (np.transpose(each) * len(each) <= alpha) @ np.array(columns)

    outcome.pvalue[slots], outcome.significant[slots] = pvalues, pvalues <= alpha
    own = [on_host.record_at(ends, pvalue, alpha, STAGE) for ends, pvalue in zip(around, pvalues, strict=True)]
    return outcome._replace(records=partial(_before, np.array(own, RECORD), outcome.records))


def around_known(kind: Kind, observed: Observed, key: Key) -> Outcome:
    """Return the known changes of a series and those found between them."""
    n, options, parts = len(observed.values), kind.options, {}
    for start, stop in pairwise([0, *observed.known.tolist(), n]):
        if _has_room(kind, observed, stop - start):
            own = kind.with_options(replace(options, alpha=options.alpha * (stop - start) / n))
            parts[start] = search_part(own, observed, start, stop, key)
    return _tested(_merged(parts, observed.known, kind.searched_columns(observed), options.window), kind, observed)
