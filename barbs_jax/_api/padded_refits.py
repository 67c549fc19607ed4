"""The part of `detect_padded` for the kinds that are fitted again on every stretch."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int, UInt32

from barbs_jax._api import padded_pass
from barbs_jax._fits.differentiable import PaddedFit, PaddedSegments
from barbs_jax._inputs.traced_inputs import TracedSeries
from barbs_jax._kernels.loops import varying_like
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


def _refitted(series: TracedSeries, kind: RefittedKind, slots: int) -> Answer:
    n, dtype, room = len(series.tested), series.tested.dtype, max(2 * slots, _FEWEST_SLOTS)
    criterion, margin = kind.criterion(series), kind.margin(series)

    def judged(start: Int[Array, ""], stop: Int[Array, ""], hint: Int[Array, ""]) -> Verdict:
        return judge(OneFit.of(criterion.part(start, stop)), margin, kind.options, hint)

    none = Found.of(jnp.full(room, n, jnp.int32), jnp.ones(room, dtype), jnp.full((room, 2), n, dtype))
    return _in_slots(search(criterion, margin, kind.options, varying_like(none, series.tested), judged), slots, n)


def searched(
    series: TracedSeries, key: UInt32[Array, " 2"], kind: RefittedKind, slots: int
) -> tuple[Answer, PaddedSegments, PaddedFit, Bool[Array, " n"]]:
    """Return the changes of a series whose values are valid, the fit of its segments, and its spikes."""
    series, n, jumps = kind.traced(series), len(series.tested), None
    if kind.is_passed:
        found, spikes, jumps, _ = padded_pass.searched(series.tested, key, kind, slots, series.offset)
        answer = Answer(Found.of(found.location, found.pvalue, found.interval), found.significant, found.overflowed)
        series = series._replace(spikes=spikes[:, 0])
    else:
        answer = _refitted(lax.stop_gradient(series), kind, slots)
    segments = PaddedSegments.of(answer.found.places, n)._replace(jumps=jumps)
    fit = kind.padded_fit(series, jnp.ones(n, series.tested.dtype), segments)
    assert fit is not None
    return answer, segments, fit, jnp.zeros(n, bool) if series.spikes is None else series.spikes
