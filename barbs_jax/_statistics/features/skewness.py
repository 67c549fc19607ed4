"""What random signs do not reproduce: skewness, where the two sides of a split differ in length or in noise.

For one feature the error is small. It grows in the far tail, where the largest of many lies, and adds up over many.

The first terms of an Edgeworth expansion give its size, and `segment` lowers each z^2 by as much.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float32

from barbs_jax._statistics.features.pooled_cusum import SHARES


class SkewnessTerms(NamedTuple):
    """The moments of a normalised bridge that depend on the balance of its sides."""

    third: Float32[Array, "splits features"]  # its third cumulant, per unit of the values' skewness
    leverage: Float32[Array, "splits features"]  # its covariance with the normaliser, likewise
    overlap: Float32[Array, "splits features"]  # its squared correlation with the segment's mean

    @classmethod
    def of(cls, left: Float32[Array, "splits features"], points: Float32[Array, ""]) -> "SkewnessTerms":
        """Work them out from the share of the squares before each split, as if the noise were even on each side."""
        share, right = jnp.asarray(SHARES)[:, None], jnp.maximum(1 - left, 0)
        on_left = (1 - share) * left * jnp.sqrt(left / (share * points))
        on_right = -share * right * jnp.sqrt(right / ((1 - share) * points))
        inverse = lax.rsqrt((1 - share) ** 2 * left + share**2 * right)
        third = ((1 - share) ** 2 * on_left + share**2 * on_right) * inverse**3
        return cls(third, (on_left + on_right) * inverse, ((left - share) * inverse) ** 2)

    def tilt(self, skewness: Float32[Array, " features"]) -> Float32[Array, "splits features"]:
        """Return the c for which the bridge has a tail of exp(-z^2 / 2 + c z^3)."""
        return skewness[None, :] * (self.third / 6 - self.leverage / 2)

    def excess(self, skewness: Float32[Array, " features"], blocks: Float32[Array, ""]) -> Array:
        """Return by how much the mean of z^2 exceeds 1, because the normaliser moves with the bridge."""
        return 2 * (skewness[None, :] * self.leverage) ** 2 + 4 * self.overlap / blocks
