"""Stage 5: the place of a change, its interval, its shape and its size, from the likelihood of its segment."""

import numpy as np
from jaxtyping import Bool, Float, Int

from barbs_jax._kernels.twins import Values, namespace, over, recurrence, shifted
from barbs_jax._method.describe import margin_of
from barbs_jax._method.leftover import Leftover
from barbs_jax._method.partition import Partition
from barbs_jax._method.records import Settings, Shapes
from barbs_jax._method.scan import Gains, Scan

# The gains' rounding errors, in their own last digits. Without noise those would else choose between a kink and a jump.
_ROUNDINGS = 500


def sizes_of(part: Partition, jump: Values, turn: Values, shapes: Shapes) -> Float[Values, " size"]:
    """Return the root mean square gap between the two fits, on the side where it is smaller; for a walk, the turn."""
    xp = namespace(jump)
    if shapes.walk:
        return xp.abs(xp.where(jump != 0, jump, turn))
    reach = turn * xp.array([-part.offset, part.at_rows(part.length) - part.offset])
    return xp.sqrt(((jump + reach / 2) ** 2 + reach**2 / 12).min(0))


def likelihood_of(
    part: Partition, gains: Gains, law: Leftover, known: Values, shapes: Shapes, settings: Settings
) -> tuple[Float[Values, " size"], Bool[Values, " size"]]:
    """Return the log likelihood of a change of any shape at each split, and whether it would jump.

    A known date asks for the jump there, unless the lines are meant to meet.
    """
    xp, splits = namespace(gains.jump), part.splits(margin_of(shapes, settings))
    likelihood, sudden = gains.alone[0] / 2, gains.jump == gains.jump
    if shapes.lines:
        # By Schwarz's rule a second parameter costs the log of the length. A step is taken to cost half as much.
        price = xp.log(1.0 + part.at_rows(part.length)) * (1 + shapes.joined)
        price = price + _ROUNDINGS * xp.finfo(gains.jump.dtype).eps * gains.alone[1]
        jumping = xp.logaddexp((gains.alone[1] + gains.further - price) / 2, (gains.alone[0] - price / 2) / 2)
        is_flat = part.at_rows(part.maxima(gains.alone[1])) == 0  # as a table's column of levels is
        sudden = (jumping > gains.alone[1] / 2 + 1) | is_flat | (known & (not shapes.joined and not shapes.walk))
        likelihood = xp.where(is_flat, likelihood, xp.logaddexp(gains.alone[1] / 2, jumping))
    dependence = xp.maximum(over(part.sums(law.near * splits), part.sums(splits * 1.0)), 1)
    return likelihood / part.at_rows(dependence), sudden


def variances_of(scan: Scan, sudden: Bool[Values, " size"], widening: Values) -> Float[Values, "2 size"]:
    """Return the variance of the jump at each split, and of the change of slope."""
    xp, (step, kink) = namespace(sudden), (scan.variances[0], scan.variances[-1])
    if not scan.basis[1:]:
        return xp.array([over(widening[0], step), 0 * step])
    shared = scan.covariance**2
    return over(widening, xp.array([step - over(shared, kink), kink - sudden * over(shared, step)]))


def before(part: Partition, values: Float[Values, " size"], kept: Values, memory: Values) -> Float[Values, " size"]:
    """Return the mean of each segment's values before each split. Each row back counts ``memory`` times the next."""
    terms = namespace(values).array([kept * values, kept])
    return shifted(over(*recurrence(memory * shifted(part.goes_on), terms)))


def mass_of(
    part: Partition, likelihood: Float[Values, " size"], splits: Bool[Values, " size"]
) -> Float[Values, " size"]:
    """Return each split's share of its segment's likelihood."""
    xp = namespace(likelihood)
    likelihood = xp.where(splits, likelihood, likelihood.min())
    mass = xp.exp(likelihood - part.at_rows(part.maxima(likelihood))) * splits
    return over(mass, part.at_rows(part.sums(mass)))


def quantiles_of(part: Partition, mass: Float[Values, " size"], tail: float) -> Int[Values, "3 segments"]:
    """Return the median place of each segment's change, and the ends of its central share."""
    below = recurrence(shifted(part.goes_on), mass)
    return part.first + part.sums((below < namespace(mass).array([0.5, tail, 1 - tail])[:, None]).astype(np.int32))


def scatter_of(
    part: Partition, mass: Float[Values, " size"], sizes: Float[Values, "2 size"]
) -> Float[Values, "2 size"]:
    """Return the variance of some sizes over the places at which each segment's change may lie."""
    mass = over(mass, part.at_rows(part.sums(mass)))
    return part.at_rows(part.sums(mass * (sizes - part.at_rows(part.sums(mass * sizes))) ** 2))
