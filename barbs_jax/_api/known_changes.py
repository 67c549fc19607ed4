"""The search around changes that the user names, and the test of each at its own place.

The stretches between them are searched apart, each with its share of alpha. A known change is then tested between its
final neighbours. Its place was not chosen by the data, so it is held to alpha itself.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np
from jaxtyping import Bool, Float, Int

from barbs_jax._api.searching import search_part
from barbs_jax._drivers.keys import Key
from barbs_jax._drivers.outcome import Outcome
from barbs_jax._drivers.records import RECORD
from barbs_jax._inputs.observed import Observed
from barbs_jax._kinds.kind import Kind
from barbs_jax._options import MIN_LENGTH
from barbs_jax._refits import on_host
from barbs_jax._slow_noise.on_host import pvalue_at

STAGE = "known"  # of their tests, among a result's


def _has_room(kind: Kind, observed: Observed, length: int) -> bool:
    """Return whether a stretch is long enough to be searched."""
    terms = kind.terms_with(len(observed.regressors.names) if observed.regressors else 0)
    options = kind.options
    return length >= max(MIN_LENGTH, 2 * (terms + 1), 2 * (options.window or 0) + 2, 2 * (options.min_size or 0))


def _records(known: list[tuple], parts: dict[int, Callable[[], np.ndarray]]) -> np.ndarray:
    tables = [np.array(known, RECORD)]
    for start, records in parts.items():
        tables.append(own := records())
        for position in ("start", "stop", "location"):
            own[position] += start
    return np.concatenate(tables)


def _simes(pvalues: Float[np.ndarray, " tests"]) -> float:
    """Return the p-value of the hypothesis that all of some hold."""
    return float((np.sort(pvalues) * len(pvalues) / np.arange(1, len(pvalues) + 1)).min())


def _tests(
    kind: Kind, observed: Observed, around: Int[np.ndarray, "k 3"], outliers: np.ndarray
) -> tuple[Float[np.ndarray, "tests k"], Bool[np.ndarray, "tests columns"]]:
    """Return the p-value of each of a kind's contrasts at each change, and the columns that each contrast is about."""
    pvalues, columns = [], []
    for criterion, rows, own in kind.contrasts(observed, outliers):
        pvalues.append([on_host.pvalue_at(criterion, *rows.searchsorted(each), kind.options) for each in around])
        columns.append(own)
    return np.array(pvalues), np.array(columns)


def _joined(parts: dict[int, Outcome], name: str, empty: np.ndarray, shift: int = 0) -> np.ndarray:
    """Return a field of the stretches' outcomes, end to end. Each row before a stretch adds ``shift`` to its values."""
    return np.concatenate(
        [
            empty,
            *(getattr(each, name) + shift * start if shift else getattr(each, name) for start, each in parts.items()),
        ]
    )


def around_known(kind: Kind, observed: Observed, key: Key) -> Outcome:
    """Return the known changes of a series and those found between them, after the second look."""
    n, known, alpha, parts = len(observed.values), observed.known, kind.options.alpha, {}
    for start, stop in pairwise([0, *known.tolist(), n]):
        if _has_room(kind, observed, stop - start):
            own = kind.with_options(replace(kind.options, alpha=alpha * (stop - start) / n))
            parts[start] = search_part(own, observed, start, stop, key)
    width = kind.searched_columns(observed)
    outliers, steps = (_joined(parts, name, known[:0], width) for name in ("outliers", "steps"))
    order = np.argsort(location := _joined(parts, "location", known, 1))
    bounds = np.concatenate([[0], location[order], [n]])
    around = bounds[bounds.searchsorted(known)[:, None] + [-1, 0, 1]]

    each, columns = _tests(kind, observed, around, outliers)
    pvalues, wanders = np.array(list(map(_simes, each.T))), any(part.wanders for part in parts.values())
    if kind.look is not None and (wanders or kind.look.given):
        times = observed.times if kind.look.sloping else None
        slow = np.array([pvalue_at(observed.tested, times, ends, kind.options, kind.look, key) for ends in around])
        # A drift's known change may be one of its mean step, or a jump that lasts.
        pvalues = np.minimum(2 * np.minimum(pvalues, slow), 1) if kind.look.given else slow
        if kind.look.given:
            steps = np.union1d(steps, jumps := known[2 * slow <= alpha])
            outliers = np.setdiff1d(outliers, jumps)
    affected = (each.T * len(each) <= alpha).astype(int) @ columns > 0 if width > 1 else np.ones((len(known), 1), bool)

    records = [on_host.record_at(*ends, pvalue, alpha, STAGE) for ends, pvalue in zip(around, pvalues, strict=True)]
    longest = max(parts.values(), key=lambda part: part.window, default=None)
    return Outcome(
        window=longest.window if longest else kind.options.window or 1,
        engine=longest.engine if longest else on_host.ENGINE,
        location=location[order],
        refined=_joined(parts, "refined", known, 1)[order],
        interval=_joined(parts, "interval", np.stack([known, known], axis=1).astype(float), 1)[order],
        pvalue=_joined(parts, "pvalue", pvalues)[order],
        searched=_joined(parts, "searched", known > 0)[order],
        significant=_joined(parts, "significant", pvalues <= alpha)[order],
        affected=_joined(parts, "affected", affected)[order],
        outliers=outliers,
        steps=steps,
        records=partial(_records, records, {start: part.records for start, part in parts.items()}),
        wanders=wanders,
    )
