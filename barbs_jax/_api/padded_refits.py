"""The part of `detect_padded` for the kinds that are fitted again on every stretch."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from barbs_jax._fits.differentiable import PaddedFit, PaddedSegments
from barbs_jax._inputs.traced_inputs import TracedSeries
from barbs_jax._kernels.loops import varying_like
from barbs_jax._kinds import joined
from barbs_jax._kinds.kind import Kind
from barbs_jax._kinds.refitted import RefittedKind
from barbs_jax._procedure.stepwise import Found
from barbs_jax._refits.search import Answer, search
from barbs_jax._refits.stretch import OneFit
from barbs_jax._refits.verdict import Verdict, judge

_FEWEST_SLOTS = 64  # of the search, whose proposals may be many more than its changes


def _in_slots(answer: Answer, slots: int, n: int) -> Answer:
    """Return an answer in so many slots, which overflow if it has more changes."""
    found, spare = answer.found, max(slots - len(answer.significant), 0)
    fillings = Found(n, 1, n, False)
    padded = (
        jnp.pad(each, [(0, spare), *[(0, 0)] * (each.ndim - 1)], constant_values=filling)[:slots]
        for each, filling in zip(found, fillings, strict=True)
    )
    overflowed = answer.overflowed | ((found.places < n).sum() > slots)
    return Answer(Found(*padded), jnp.pad(answer.significant, (0, spare))[:slots], overflowed)


def with_turns(answer: Answer, series: TracedSeries, kept: Float[Array, " n"], kind: Kind) -> Answer:
    """Return an answer with the turns of joined lines in place of its changes, if they are asked for."""
    if not kind.options.joined:
        return answer
    rows, slots = joined.rows_of(lax.stop_gradient(series), kind.options, kept), len(answer.significant)
    found, source = joined.turns(rows, answer.found, answer.found.places < 0, kind.options)
    return _in_slots(Answer(found, answer.significant[source], answer.overflowed), slots, len(kept))


def searched(
    series: TracedSeries, kind: RefittedKind, slots: int
) -> tuple[Answer, PaddedSegments, PaddedFit, Bool[Array, " n"]]:
    """Return the changes of a series whose values are valid, the fit of its segments, and its spikes."""
    series = kind.traced(series)
    fixed, (n, dtype) = lax.stop_gradient(series), (len(series.tested), series.tested.dtype)
    criterion, margin = kind.criterion(fixed), kind.margin(fixed)

    def judged(start: Int[Array, ""], stop: Int[Array, ""], hint: Int[Array, ""]) -> Verdict:
        return judge(OneFit.of(criterion.part(start, stop)), margin, kind.options, hint)

    room = max(2 * slots, _FEWEST_SLOTS)
    none = Found.of(jnp.full(room, n, jnp.int32), jnp.ones(room, dtype), jnp.full((room, 2), n, dtype))
    answer = search(criterion, margin, kind.options, varying_like(none, fixed.tested), judged)
    answer = with_turns(_in_slots(answer, slots, n), series, kept := jnp.ones(n, dtype), kind)
    segments = PaddedSegments.of(answer.found.places, n)
    fit = kind.padded_fit(series, kept, segments)
    assert fit is not None
    return answer, segments, fit, jnp.zeros(n, bool) if series.spikes is None else series.spikes
