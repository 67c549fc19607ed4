"""Stage 5: the place of a change, its interval, its shape and its size, from the likelihood of its segment."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from barbs_jax._kernels.twins import Values, namespace, over, recurrence, shifted
from barbs_jax._method.leftover import Leftover
from barbs_jax._method.partition import Partition
from barbs_jax._method.records import Settings, Shapes
from barbs_jax._method.scan import Gains

# The gains' rounding errors, in their own last digits. Without noise those would else choose between a kink and a jump.
_ROUNDINGS = 500


class Places(NamedTuple):
    """Where the change of each segment is, if it has one, and what a change at each split would be."""

    median: Int[Values, " segments"]
    interval: Int[Values, "2 segments"]
    sudden: Bool[Values, " size"]  # whether it jumps
    jump: Float[Values, " size"]
    size: Float[Values, " size"]  # which min_jump is held against


def _sizes(part: Partition, jump: Values, turn: Values, shapes: Shapes) -> Float[Values, " size"]:
    """Return the root mean square gap between the two fits, on the side where it is smaller; for a walk, the turn."""
    xp = namespace(jump)
    if shapes.walk:
        return xp.abs(xp.where(jump != 0, jump, turn))
    reach = turn * xp.array([-part.offset, part.at_rows(part.length) - part.offset])
    return xp.sqrt(((jump + reach / 2) ** 2 + reach**2 / 12).min(0))


def places_of(
    part: Partition, gains: Gains, law: Leftover, splits: Bool[Values, " size"], shapes: Shapes, settings: Settings
) -> Places:
    """Return the median of each segment's likelihood over its splits and shapes, and its central share."""
    xp = namespace(gains.jump)
    likelihood, sudden = gains.alone[0] / 2, gains.jump == gains.jump
    if shapes.lines:
        # By Schwarz's rule a second parameter costs the log of the length. A step is taken to cost half as much.
        price = xp.log(1.0 + part.at_rows(part.length)) * (1 + shapes.joined)
        price = price + _ROUNDINGS * xp.finfo(gains.jump.dtype).eps * gains.alone[1]
        jumping = xp.logaddexp((gains.alone[1] + gains.further - price) / 2, (gains.alone[0] - price / 2) / 2)
        likelihood, sudden = xp.logaddexp(gains.alone[1] / 2, jumping), jumping > gains.alone[1] / 2 + 1
    likelihood = xp.where(splits, likelihood, -1) / part.at_rows(
        xp.maximum(over(part.sums(law.near * splits), part.sums(splits * 1.0)), 1)
    )
    mass = xp.exp(likelihood - part.at_rows(part.maxima(likelihood))) * splits
    below = over(recurrence(shifted(part.goes_on), mass), part.at_rows(part.sums(mass)))
    tail = (1 - settings.confidence) / 2
    quantiles = part.first + part.sums((below < xp.array([0.5, tail, 1 - tail])[:, None]).astype(np.int32))
    jump, turn = sudden * gains.jump, xp.where(sudden, gains.turn, gains.kink)
    size = _sizes(part, jump, turn, shapes) if settings.min_jump is not None else jump
    return Places(quantiles[0], quantiles[1:], sudden, jump, size)
