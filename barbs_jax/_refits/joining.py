"""Lines that meet: where they turn, and their fit. A family's lines are those of its linear predictor.

The search finds where a trend changes, whether it jumps or turns. Each change then becomes the likeliest turn near it.
Joined lines can follow a jump only by two turns, one step apart, so a clear jump becomes those.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from barbs_jax._kernels.twins import Values, each_of, ratio, while_loop
from barbs_jax._procedure.stepwise import Found
from barbs_jax._refits.criterion import cut, fit
from barbs_jax._refits.families import Family, Glm
from barbs_jax._refits.matrices import inverse_root
from barbs_jax._refits.noise import long_run
from barbs_jax._refits.pieces import Pieces

_TURNS = 25  # of reweighted least squares, which a stretch without events uses up
_SETTLED = 1e-5  # the largest move of a predictor at which they stop
# A jump is clear if it gains this times the logarithm of its stretch's length, in variances of the noise: Schwarz's
# price for a further turn's place and size.
_JUMP_PRICE = 2.0
# For that, dependence counts as at most this factor on the noise. A reader sees a jump in a wandering series too.
_SLOWEST = 4.0


class Rows(NamedTuple):
    """A series whose trend is to be joined."""

    family: Family
    response: Float[Values, " n"]
    times: Float[Values, " n"]
    offset: Float[Values, " n"]
    kept: Float[Values, " n"]  # 0 for a spike, and else 1

    def working(self, predictor: Float[Values, " n"]) -> tuple[Float[Values, " n"], Float[Values, " n"]]:
        """Return the weights and the residuals of least squares, near a predictor that leaves out the offset."""
        whole = predictor + self.offset
        return self.kept * self.family.variance(whole), self.kept * (self.response - self.family.mean(whole))


def _line_residuals(times: Values, weights: Values, weighted: Values) -> tuple[Values, Float[Values, ""]]:
    """Return weighted values less their line, and what that line gains."""
    centred = times - ratio(weights @ times, weights.sum())
    level, slope = ratio(weighted.sum(), weights.sum()), ratio(weighted @ centred, weights @ centred**2)
    return weighted - weights * (level + slope * centred), level * weighted.sum() + slope * (weighted @ centred)


def _turn_gains(times: Float[Values, " m"], weights: Float[Values, " m"], residuals: Float[Values, " m"]) -> Values:
    """Return what a turn at each row gains over one line."""
    xp = times.__array_namespace__()
    t = times - ratio(weights @ times, weights.sum())
    terms = xp.stack([weights, weights * t, weights * t**2, residuals, residuals * t])
    # A hinge may open either way. On the shorter side it is far from any line, so that rounding does not decide.
    w, wt, wtt, r, rt = xp.where((t < 0)[None], terms.cumsum(1), terms[:, ::-1].cumsum(1)[:, ::-1])
    spread = (
        wtt
        - 2 * t * wt
        + t**2 * w
        - ratio((wt - t * w) ** 2, weights.sum())
        - ratio((wtt - t * wt) ** 2, weights @ t**2)
    )
    return ratio((rt - t * r) ** 2, spread)


def _turn(
    rows: Rows, around: Int[Values, " 3"], interval: Values, confidence: float, margin: int
) -> tuple[Values, Values, Values]:
    """Return the likeliest turn near a change between its neighbours, its interval, and whether a jump is clearer."""
    xp, (start, place, stop) = rows.times.__array_namespace__(), around
    glm = (
        Glm.of(rows.family, rows.response, rows.times[:, None], rows.offset)
        ._replace(kept=rows.kept > 0)
        .part(start, stop)
    )
    sides, times = cut(glm, (place - start)[None]), glm.terms[:, 1]
    own = Rows(rows.family, glm.response, times, glm.offset, (glm.kept & glm.inside).astype(times.dtype))
    predictor = glm.predictor(fit(glm, sides), sides) - glm.offset
    weights, errors = own.working(predictor)
    residuals = _line_residuals(times, weights, weights * predictor + errors)[0]
    on_sides = [
        _line_residuals(times, weights * (sides.number == side), residuals * (sides.number == side)) for side in (0, 1)
    ]
    errors = on_sides[0][0] + on_sides[1][0]
    fast, slow = (
        ratio((each**2).sum(), weights.sum()) for each in (errors, long_run(errors[:, None], sides, glm, None).rows)
    )

    places = start + xp.arange(len(times), dtype=np.int32)
    reach = interval[1] - interval[0]
    is_near = (places.astype(reach.dtype) >= interval[0] - reach) & (places.astype(reach.dtype) <= interval[1] + reach)
    # Neighbours keep to their own halves, so that they cannot cross.
    is_near &= 2 * places >= xp.where(start > 0, start + place + margin, 2 * margin)
    is_near &= 2 * places <= xp.where(stop < len(rows.times), place + stop - margin, 2 * (stop - margin))
    gains = xp.where(is_near | (places == place), _turn_gains(times, weights, residuals), -xp.inf)
    best, deficits = gains.argmax(), gains.max() - gains
    passed = xp.where(xp.isfinite(gains) & (slow > 0), xp.exp(-ratio(deficits, 2 * slow)), deficits == 0).cumsum()
    shares = xp.asarray([1 - confidence, 1 + confidence], passed.dtype) / 2
    ends = (start + (passed[None] < shares[:, None] * passed[-1]).sum(1)).astype(passed.dtype)
    free = on_sides[0][1] + on_sides[1][1]
    price = _JUMP_PRICE * xp.log((stop - start).astype(passed.dtype)) * xp.minimum(slow, _SLOWEST * fast)
    jumps = free - gains.max() > price + 1e4 * float(xp.finfo(passed.dtype).eps) * free
    return places[best], ends + xp.asarray([-0.5, 0.5], passed.dtype), jumps


def turns(
    rows: Rows, found: Found, fixed: Bool[Values, " k"], confidence: float, margin: int, *, doubles: bool
) -> tuple[Found, Values]:
    """Return the turns of some changes, and the change that each comes from. A trace has twice as many slots for them.

    Those that are ``fixed`` stay where they are. Unless it ``doubles``, a jump stays one turn.
    """
    xp, n, places = rows.times.__array_namespace__(), len(rows.times), found.places
    bounds = xp.concat([xp.zeros(1, places.dtype), places, xp.full(1, n, places.dtype)])
    around = xp.stack([xp.minimum(bounds[:-2], n - 1), places, bounds[2:]], axis=1)
    moved, intervals, jumps = each_of(
        lambda at: _turn(rows, around[at], found.intervals[at], confidence, margin), xp.arange(len(places))
    )
    stays = fixed | jumps | (places == n)
    own = xp.where(stays, places, moved.astype(places.dtype)), xp.where(stays[:, None], found.intervals, intervals)
    is_free = places - 1 > xp.concat([0 * places[:1], own[0][:-1]])
    first = xp.where(jumps & ~fixed & (places < n) & is_free & doubles, places - 1, n)
    both = Found.of(xp.concat([own[0], first]), xp.tile(found.pvalues, 2), xp.concat([own[1], found.intervals - 1]))
    joined = both.among(both.places < n, n).bounded(n)
    return joined, xp.argsort(both.places)[: len(joined.places)] % len(places)


class Polyline(NamedTuple):
    """Lines that meet."""

    levels: Float[Values, " segments"]  # at their starts
    slopes: Float[Values, " segments"]
    errors: Float[Values, " segments"]  # of the slopes, given the turns


def polyline(rows: Rows, places: Int[Values, " k"]) -> Polyline:
    """Fit lines that meet at the times of some places. The unknowns are their heights there and at the two ends."""
    xp, n = rows.times.__array_namespace__(), len(rows.times)
    segments = Pieces.of(xp.asarray(places, np.int32), np.int32(n), n)
    nodes = rows.times[xp.minimum(segments.bounds, n - 1)]
    spans = nodes[1:] - nodes[:-1]
    along = ratio(rows.times - nodes[segments.number], spans[segments.number])
    hats = xp.stack([1 - along, along], axis=1)

    def at_nodes(starts: Float[Values, " segments"], ends: Float[Values, " segments"]) -> Float[Values, " nodes"]:
        return xp.pad(starts, (0, 1)) + xp.pad(ends, (1, 0))

    def moments(weights: Float[Values, " n"]) -> Float[Values, "nodes nodes"]:
        grams = segments.grams(hats * weights[:, None], hats)
        return (
            xp.diag(at_nodes(grams[:, 0, 0], grams[:, 1, 1])) + xp.diag(grams[:, 0, 1], 1) + xp.diag(grams[:, 0, 1], -1)
        )

    def improve(state: tuple[Values, ...]) -> tuple[Values, ...]:
        predictor, (weights, errors) = state[0], rows.working(state[0])
        basis = inverse_root(moments(weights))
        heights = basis @ (basis.T @ at_nodes(*segments.sums(hats * (weights * predictor + errors)[:, None]).T))
        fitted = heights[segments.number] * hats[:, 0] + heights[segments.number + 1] * hats[:, 1]
        return fitted, heights, xp.abs(fitted - predictor).max(), state[3] + 1

    first = rows.family.first_predictor(rows.response) - rows.offset, 0 * nodes, 1 + 0 * nodes[0], np.int32(0)
    predictor, heights, *_ = while_loop(lambda state: (state[2] > _SETTLED) & (state[3] < _TURNS), improve, first)
    weights, errors = rows.working(predictor)
    noise, basis = (
        long_run(errors[:, None], segments, Glm.of(rows.family, rows.response, rows.times[:, None]), None).rows[:, 0],
        inverse_root(moments(weights)),
    )
    rises = xp.diff(basis @ basis.T, axis=0)
    variances = ((rises @ moments(noise**2)) * rises).sum(1)
    return Polyline(heights[:-1], ratio(xp.diff(heights), spans), ratio(xp.sqrt(xp.abs(variances)), spans))
