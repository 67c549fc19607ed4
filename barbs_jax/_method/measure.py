"""Stage 5: the place of a change, its interval, its shape and its size, from the likelihood of its segment."""

import numpy as np
from jaxtyping import Bool, Float, Int

from barbs_jax._kernels.twins import Values, namespace, over, recurrence, shifted
from barbs_jax._method.describe import margin_of
from barbs_jax._method.leftover import Leftover
from barbs_jax._method.partition import Partition
from barbs_jax._method.records import Settings, Shapes
from barbs_jax._method.scan import Gains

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
    part: Partition, gains: Gains, law: Leftover, shapes: Shapes, settings: Settings
) -> tuple[Float[Values, " size"], Float[Values, " size"], Float[Values, " size"]]:
    """Return the log likelihood of a change of any shape at each split, its jump and its change of slope."""
    xp, splits = namespace(gains.jump), part.splits(margin_of(shapes, settings))
    likelihood, sudden = gains.alone[0] / 2, gains.jump == gains.jump
    if shapes.lines:
        # By Schwarz's rule a second parameter costs the log of the length. A step is taken to cost half as much.
        price = xp.log(1.0 + part.at_rows(part.length)) * (1 + shapes.joined)
        price = price + _ROUNDINGS * xp.finfo(gains.jump.dtype).eps * gains.alone[1]
        jumping = xp.logaddexp((gains.alone[1] + gains.further - price) / 2, (gains.alone[0] - price / 2) / 2)
        is_flat = part.at_rows(part.maxima(gains.alone[1])) == 0  # as a table's column of levels is
        sudden = (jumping > gains.alone[1] / 2 + 1) | is_flat
        likelihood = xp.where(is_flat, likelihood, xp.logaddexp(gains.alone[1] / 2, jumping))
    dependence = xp.maximum(over(part.sums(law.near * splits), part.sums(splits * 1.0)), 1)
    return likelihood / part.at_rows(dependence), sudden * gains.jump, xp.where(sudden, gains.turn, gains.kink)


def quantiles_of(
    part: Partition, likelihood: Float[Values, " size"], splits: Bool[Values, " size"], confidence: float
) -> Int[Values, "3 segments"]:
    """Return the median of each segment's likelihood over its splits, and the ends of its central share."""
    xp = namespace(likelihood)
    likelihood = xp.where(splits, likelihood, likelihood.min())
    mass = xp.exp(likelihood - part.at_rows(part.maxima(likelihood))) * splits
    below = over(recurrence(shifted(part.goes_on), mass), part.at_rows(part.sums(mass)))
    tail = (1 - confidence) / 2
    return part.first + part.sums((below < xp.array([0.5, tail, 1 - tail])[:, None]).astype(np.int32))
