"""The search of a whole series under a criterion, in three passes.

The first gathers proposals. The second tests each between its neighbours, drops those that fail, and searches between
the rest. A short stretch can hide how slow its noise is, so the third does that again with the dependence that all the
segments show together.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from barbs_jax._kernels.twins import Values, each_of, on_host, when, while_loop
from barbs_jax._options import Options
from barbs_jax._procedure import stepwise
from barbs_jax._procedure.stepwise import Changes, Found, Rules, Tested
from barbs_jax._refits.criterion import Criterion, cut, fit
from barbs_jax._refits.matrices import inverse_root
from barbs_jax._refits.noise import long_run
from barbs_jax._refits.verdict import Verdict

_NO_HINT = np.zeros(2, np.int32)
_PASSES = 3
# The parameters that choosing a change's place is worth. More would drop more of the changes that slow noise makes,
# and of real ones that lie close together.
PLACE = 2.0


class Answer(NamedTuple):
    """The changes of a series."""

    found: Found
    significant: Bool[Values, " k"]
    overflowed: Bool[Values, ""]


def _best(rules: Rules, found: Found, count: int, margin: int) -> Answer:
    """Return the ``count`` strongest changes. Each that is lacking is the best split of any segment."""
    xp, n, dtype, floats = found.places.__array_namespace__(), rules.n, found.places.dtype, found.pvalues.dtype
    spare = Found.of(xp.full(count, n, dtype), xp.ones(count, floats), xp.zeros((count, 2), floats))
    both = Found(*map(xp.concat, zip(found, spare, strict=True)))
    strongest = Found(*(each[xp.argsort(both.pvalues, stable=True)[:count]] for each in both))
    significant = strongest.places < n

    def add(state: tuple[Found, Values]) -> tuple[Found, Values]:
        found = state[0]
        edges = xp.concat([xp.zeros(1, dtype), xp.sort(found.places), xp.full(1, n, dtype)])
        bounds = xp.stack([edges[:-1], edges[1:]], axis=1)
        bounds = bounds[bounds[:, 0] < n] if on_host(bounds) else bounds
        tests = each_of(lambda ends: rules.test(ends[0], ends[1], np.False_, ends[0]), bounds)
        has_room = bounds[:, 1] - bounds[:, 0] >= 2 * margin
        best, is_new = xp.where(has_room, tests.statistic, -1).argmax(), np.arange(count) == found.places.argmax()
        found = found._replace(
            places=xp.where(is_new, tests.start[best].astype(dtype), found.places),
            pvalues=xp.where(is_new, tests.pvalue[best], found.pvalues),
            intervals=xp.where(is_new[:, None], tests.starts[best][None], found.intervals),
        )
        return found, has_room.any()

    fits = np.True_
    if count:
        strongest, fits = while_loop(lambda now: (now[0].places == n).any() & now[1], add, (strongest, fits))
    order = xp.argsort(strongest.places)
    # Where the splits run out, evenly spaced ones always fit.
    even = spare._replace(
        places=xp.arange(1, count + 1, dtype=dtype) * (n // (count + 1)),
        intervals=spare.intervals + xp.asarray([0, n], floats),
    )
    chosen = when(fits, lambda: Found(*(each[order] for each in strongest)), even)
    return Answer(chosen.bounded(n), significant[order] & fits, np.False_)


def _slowness(criterion: Criterion, places: Int[Values, " k"], window: int | None) -> Float[Values, ""]:
    """Return the least factor by which dependence multiplies the noise that the segments' fits leave."""
    xp, segments = places.__array_namespace__(), cut(criterion, places)
    scores = criterion.derivatives(fit(criterion, segments), segments).scores
    scores = xp.where(xp.isfinite(scores), scores, 0)
    rows = long_run(scores, segments, criterion, window, PLACE).rows @ inverse_root(scores.T @ scores)
    return xp.linalg.eigvalsh(rows.T @ rows)[0]


class _Pass(NamedTuple):
    found: Found
    slowness: Float[Values, ""]
    overflowed: Bool[Values, ""]
    number: Int[Values, ""]


def search(
    criterion: Criterion,
    margin: int,
    options: Options,
    none: Found,
    judged: Callable[[Values, Values, Values], Verdict],
    record: Callable[[Values, Values, Tested, Values], None] = lambda *_: None,
) -> Answer:
    """Search a series, given the verdict on any stretch with a hint.

    ``none`` is an answer without changes, which a trace pads to its slots.
    """
    xp, n = none.places.__array_namespace__(), len(criterion.inside)

    def rules(proposes: Values, slowness: Float[Values, ""]) -> Rules:
        def test(start: Values, stop: Values, _: Values, place: Values) -> Tested:
            verdict = judged(start, stop, place - start)
            level = options.alpha * (stop - start).astype(slowness.dtype) / n
            record(start, stop, tested := verdict.tested(start, slowness), verdict.evidence.freedom)
            return when(proposes, lambda: verdict.proposed(start, level), tested)

        return Rules(n, options.alpha, max(2 * margin, options.min_length or 0), _NO_HINT, test, lambda *_: None)

    def next_pass(last: _Pass) -> _Pass:
        slowness = when(
            last.number == 2, lambda: _slowness(criterion, last.found.places, options.window), last.slowness
        )
        changes, overflowed = stepwise.search(rules(last.number == 0, slowness), Changes.of(last.found, n, given=False))
        found = Found.of(changes.start[:-1], changes.pvalue[:-1], changes.starts[:-1]).bounded(n)
        return _Pass(found, slowness, overflowed, last.number + 1)

    def is_due(last: _Pass) -> Values:
        return (last.number == 0) | ((last.number < _PASSES) & (last.found.places < n).any())

    first = _Pass(none, xp.zeros((), none.pvalues.dtype)[()], np.False_, np.int32(0))
    found, slowness, overflowed, _ = while_loop(is_due, next_pass, first)
    if options.fixed_count is not None:
        return _best(rules(np.False_, slowness), found, options.fixed_count, margin)
    return Answer(found, found.places < n, overflowed)
