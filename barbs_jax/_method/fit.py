"""The fit of stage 5: least-squares levels or lines between some cuts, which meet at the kinks."""

import jax
import numpy as np
from jaxtyping import Bool, Float

from barbs_jax._kernels.twins import Values, namespace, on_host, over, shifted, while_loop
from barbs_jax._losses.glm import Glm
from barbs_jax._method.partition import Partition

# Added to each segment's count and to the spread of its times. A segment of one value then takes its slope from the
# lines that it must meet.
_RIDGE = 1e-9
# A family's fit stops once a round moves it by this share of a standard error, squared. A segment without events loses
# a factor of e in each round, and needs about 20.
_SETTLED, _MOST_ROUNDS = 1e-7, 40


def _solved(diagonal: Values, above: Values, right: Values) -> Values:
    """Solve a symmetric tridiagonal system. A trace has few slots, and a dense solution can be differentiated."""
    if on_host(right):
        from scipy.linalg import solve_banded

        return solve_banded((1, 1), np.array([shifted(above), diagonal, above]), right, check_finite=False)
    xp = namespace(right)
    return xp.linalg.solve(xp.diag(diagonal) + xp.diag(above[:-1], 1) + xp.diag(above[:-1], -1), right)


def fitted_lines(
    values: Float[Values, " size"],
    times: Float[Values, " size"],
    kept: Float[Values, " size"],
    part: Partition,
    jumps: Float[Values, " segments"],
    sloping: bool,
    least: float = 0.0,
) -> tuple[Float[Values, " segments"], Float[Values, " segments"]]:
    """Return each segment's level at its start and its slope, with ``kept`` as the weight of each row.

    ``jumps`` has 0 where a segment meets the one before it, NaN where it is free, and otherwise the jump that the
    noise's likelihood measures at that place. A fit that would jump the other way, or by at most ``least``, is held to
    that jump, since it then follows the noise's wandering and not the change.
    """
    xp, elapsed, anchors = namespace(values, times), part.from_start(times), part.at_starts(values)
    count, starts = part.sums(kept) + _RIDGE, part.at_starts(times)
    centre, mean = part.sums(kept * elapsed) / count, part.sums(kept * part.from_start(values)) / count
    offsets = elapsed - part.at_rows(centre)
    give = sloping / (part.sums(kept * offsets**2) + _RIDGE)  # the variance of a slope
    slope = give * part.sums(kept * offsets * (part.from_start(values) - part.at_rows(mean)))
    back, ahead = -centre, shifted(starts, -1) - starts - centre
    gaps = anchors - shifted(anchors) + mean + slope * back - shifted(mean + slope * ahead)

    # Lagrange's multipliers of the gaps that are held. Each touches only two segments.
    held: Bool[Values, " segments"] = (gaps * xp.sign(xp.nan_to_num(jumps)) <= least) & ~xp.isnan(jumps)
    held = held & (part.first > 0) & (part.length > 0)
    diagonal = 1 / count + give * back**2 + shifted(1 / count + give * ahead**2)
    above = xp.where(held & shifted(held, -1), -1 / count - give * back * ahead, 0)
    pulls = _solved(xp.where(held, diagonal, 1), above, xp.where(held, gaps - xp.nan_to_num(jumps), 0))
    slope = slope - give * (back * pulls - ahead * shifted(pulls, -1))
    return anchors + mean - over(pulls - shifted(pulls, -1), count) + slope * back, slope


def fitted_curves(
    model: Glm, times: Float[Values, " size"], part: Partition, jumps: Float[Values, " segments"], sloping: bool
) -> tuple[Float[Values, " segments"], Float[Values, " segments"]]:
    """Do the same on the scale of a family's link, by reweighted least squares. The last round carries the gradient."""
    family, values, offset, exposure = model.family, model.response, model.offset, model.exposure
    xp, elapsed, kept = namespace(values), part.from_start(times), model.kept.astype(values.dtype)

    def fitted(values: Values, predictor: Values) -> tuple[Values, Values, Values]:
        weights = xp.maximum(exposure * family.variance(predictor + offset), family.negligible)
        working = predictor + kept * exposure * (values - family.mean(predictor + offset)) / weights
        return *fitted_lines(working, times, kept * weights, part, jumps, sloping), kept * weights

    def improved(state: tuple[Values, ...]) -> tuple[Values, ...]:
        level, slope, weights = fitted(constant, state[0])
        predictor = part.at_rows(level) + part.at_rows(slope) * elapsed
        return predictor, (weights * (predictor - state[0]) ** 2).sum(), state[2] + 1

    constant = values if on_host(values) else jax.lax.stop_gradient(values)
    start = family.first_predictor(constant, exposure) - offset, xp.ones((), values.dtype), np.int32(0)
    predictor = while_loop(lambda state: (state[1] > _SETTLED) & (state[2] < _MOST_ROUNDS), improved, start)[0]
    return fitted(values, predictor)[:2]
