"""Locating a change in many features by the linear discriminant of the samples before and after it.

The discriminant turns each row into one number, whose mean is positive before the change and negative after it. Its
running sum is then a random walk that rises up to the change and falls after it. That gives a likelihood for the
location, and the law of the walk's peak gives an interval.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from barbs_jax._kernels.argmax import argmax_quantile
from barbs_jax._kernels.arrays import cast, divide, indices, take
from barbs_jax._statistics.features.feature_tables import Panel
from barbs_jax._statistics.features.two_sample import TwoSample

# The log ratio of the two sides' deviations that is put down to chance. Lower lets chance move the boundary between
# them; higher ignores real differences, so that the location strays into the noisier side.
ALIKE = 0.2
# The cap on that log ratio. With a higher one, a feature that is constant on one side would outweigh the rest, and what
# whitening carries over the change would move the location.
UNLIKE = 2.0
# What choosing the location adds to a z^2. Higher widens the intervals of weak changes; lower lets them cover too
# rarely.
OPTIMISM = 3.0
# Places on each side of a first location at which the likelihood is read. More give a finer grid, and take longer.
_PLACES = 64
# They span the distance in which the log likelihood is expected to fall by this. More would coarsen the grid; less
# would cut off its tails.
_REACH = 12.0


class Discriminant(NamedTuple):
    """A discriminant, with its drift and its variance per row on the left and on the right of the change."""

    weights: Float[Array, " features"]
    boundary: Float[Array, " features"]  # between the two sides' values
    drifts: Float[Array, " 2"]
    variances: Float[Array, " 2"]
    assured: Float[Array, ""]  # the share of the drifts that an interval relies on

    @classmethod
    def of(cls, samples: TwoSample, signal_share: Float[Array, " features"]) -> "Discriminant":
        """Weigh each feature by its jump over its noise. The boundary lies nearer to the quieter side's mean."""
        left, right = (jnp.sqrt(side.variance) + samples.floor for side in (samples.left, samples.right))
        ratio, jump = jnp.log(divide(left, right, 1)), samples.jump
        share = jax.nn.sigmoid(jnp.clip(ratio - jnp.clip(ratio, -ALIKE, ALIKE), -UNLIKE, UNLIKE))
        weights = divide(signal_share * jump, (left + right) ** 2 * share * (1 - share))
        weights = divide(weights, (weights * jump).sum())
        # The jumps' own errors add to their squares, and so to the drift that the running sum seems to have.
        noise = divide(weights * jump, jump**2) * samples.error
        # A feature that stands out was also picked for its error. Stein's lemma says how much more that adds.
        stands_out = signal_share > jnp.where(signal_share > 0, signal_share, 1).min()
        picked = jnp.where(stands_out, divide(2 - 2 * signal_share, signal_share), 0)
        # At least a tenth of the drift counts as real, and below at least half of that as assured. Lower floors would
        # let the interval of a weak change grow without bound.
        real, laws = jnp.maximum(1 - (noise * (1 + picked)).sum() - OPTIMISM * noise.max(), 0.1), []
        for side, part in (samples.left, share), (samples.right, 1 - share):
            present = divide(side.points, side.length)
            along = (side.blocks * (weights * jnp.sqrt(present))[None, :]).sum(1)
            laws.append([real * (weights * jump * part * present).sum(), (along**2).sum()])
        # Among many features, weights fitted at a wrong place favour that place, so a standard error is held back.
        standard_error = jnp.sqrt((weights**2 * samples.error).sum())
        standard_error *= 1 - divide(1, cast(signal_share > 0, real).sum(), 1)
        drifts, variances = jnp.array(laws).T
        return cls(weights, samples.left.mean + share * jump, drifts, variances, jnp.maximum(1 - standard_error, 0.5))

    def centre(self, tables: Panel, near: Int[Array, ""], first: Int[Array, ""], last: Int[Array, ""]) -> Array:
        """Return the median of the location's likelihood within ``first..last``, which errs less than its peak does."""
        # Each rate turns the running sum on its side into a log likelihood.
        rates = 2 * self.drifts / (self.variances + 1e-12)
        rate = jnp.maximum(jnp.sqrt(rates.prod()), rates.max() / 2)
        reach = jnp.minimum(divide(jnp.full_like(rate, _REACH), rate * self.drifts.min()), cast(last - first, rate))
        splits = near + (1 + (reach / _PLACES).astype(jnp.int32)) * (indices(2 * _PLACES + 1) - _PLACES)
        counted = cast(take(tables.n_before, splits) - take(tables.n_before, near[None]), rate)
        sums = tables.at(splits) - tables.at(near[None])
        heights = ((counted * self.boundary[None, :] - sums) * self.weights[None, :]).sum(1)
        chances = jax.nn.softmax(rate * heights, where=((splits >= first) & (splits <= last)) | (splits == near))
        return jnp.where(rate > 0, take(splits, (jnp.cumsum(chances) < 0.5).sum(dtype=jnp.int32)), near)

    def offsets(self, confidence: Float[Array, ""], *, exact: bool) -> Float[Array, " 2"]:
        """Return the ends of the change's interval, from the law of the running sum's peak."""
        probability = jnp.stack([1 + confidence, 1 - confidence]) / 2
        quantiles = argmax_quantile(probability, *self.assured * self.drifts, *self.variances, exact=exact)
        ends = jnp.array([-0.5, 0.5], quantiles.dtype)  # the law is continuous, while the location is a whole number
        return jnp.where(self.drifts.sum() > 0, ends - quantiles, ends * jnp.inf)
