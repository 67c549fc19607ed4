"""What the tables of many features say about one segment.

A segment is cut into blocks, and each feature is normalised by its own. Random signs reproduce the null law only if
those blocks are independent and symmetric. So the observed pooled z^2 is lowered by allowances for the dependence and
the skewness that are left, before it is compared with the draws.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float32, Int

from barbs_jax._kernels.arrays import cast, divide, first_largest, indices, materialised, take
from barbs_jax._statistics.features import pooled_cusum
from barbs_jax._statistics.features.feature_tables import Constants, Panel
from barbs_jax._statistics.features.pooled_cusum import BLOCKS, GROUPS, SHARES, BlockSums, Pooling
from barbs_jax._statistics.features.skewness import SkewnessTerms

# Rows in a segment that gets all the blocks; a shorter one gets half as many. Lower would give blocks too short to hold
# the dependence; higher would normalise by fewer blocks, and lose power.
FINE_FROM = 256
# Standard errors that are taken off the autocorrelation of a segment's blocks. More spare independent noise a needless
# allowance; fewer give fewer false alarms under slow dependence.
CAUTION = 0.75
# The cap on that autocorrelation, at which a z^2 is divided by 4. Higher would let further changes in the segment,
# which look like dependence, hide the first.
MAX_BLOCK_PHI = 0.6
# The allowance, in points, for features that follow each other across the end of a block. Higher gives fewer false
# alarms where one column lags another, and less power for dense changes in short segments.
SPILLOVER = 2.0
_LARGEST = 1e12  # a z beyond this is as good as infinite, and its square still fits float32
_LEAST_SIGNAL_SHARE = 1e-3  # keeps a change locatable even if no feature stands out


class Segment(NamedTuple):
    """The normalised features of a segment."""

    blocks: BlockSums  # of the noise
    step: Int[Array, ""]  # between the blocks that have points
    weights: Float32[Array, " features"]  # that normalised them; 0 for a feature that is constant here
    z: Float32[Array, "splits features"]
    variances: Float32[Array, " splits"]  # of a typical bridge under random signs, or under even noise if that is more
    variance_ratio: Float32[Array, " splits"]  # the variance of a typical bridge, over that under even noise
    pooling: Pooling
    length: Float32[Array, ""]
    constants: Constants

    @classmethod
    def of(cls, tables: Panel, constants: Constants, start: Array, stop: Array, count: int = BLOCKS) -> "Segment":
        """Read ``start:stop`` in at most so many blocks."""
        step = jnp.where(stop - start >= FINE_FROM, jnp.int32(1), 2 * count // BLOCKS)
        noise = BlockSums.of(tables.noise, tables.n_before, pooled_cusum.edges(start, stop, count, step))
        steps = BlockSums.of(tables.levels, tables.n_before, pooled_cusum.edges(start, stop, GROUPS)).bridges
        steps = jnp.where(jnp.abs(steps) > constants.rounding[None, :], steps, 0).astype(jnp.float32)
        energy = (noise.sums**2).sum(0)
        is_live = (energy > count * constants.floor**2) | (steps != 0).any(0)
        weights = jnp.where(is_live, 1 / jnp.sqrt(energy + constants.floor**2), 0)
        blocks = noise._replace(sums=noise.sums * weights[None, :])

        length, live = cast(jnp.maximum(stop - start, 3), energy), jnp.maximum(cast(is_live, energy).sum(), 1)
        filled, even = jnp.minimum(length, cast(count // step, length)), SHARES * (1 - SHARES)
        signed = blocks.variances.sum(1) / live
        # Centring spreads 1 / filled of each block's variance over the others, which this undoes.
        variance_ratio = (filled * signed / even - 1) / (filled - 2)
        deviations = jnp.sqrt(even * jnp.maximum(variance_ratio, filled / (filled - 1)))
        z = jnp.clip(blocks.bridges + steps * weights[None, :], -_LARGEST, _LARGEST) / deviations[:, None]
        pooling = Pooling(live, pooled_cusum.pooled_freedom(blocks.sums, step, live), filled)
        return cls(blocks, step, weights, z, jnp.maximum(signed, even), variance_ratio, pooling, length, constants)

    @property
    def best(self) -> Int[Array, ""]:
        """The split with the highest pooled z^2 before any allowance is made."""
        return first_largest(materialised(self.pooling.pooled_z2((self.z**2).sum(1), (self.z**2).max(1))))

    @property
    def _persistence(self) -> Float32[Array, ""]:
        """The factor by which dependence between adjacent blocks, about the best split's means, inflates a z^2."""
        sums, shares, count = self.blocks.sums, jnp.diff(self.blocks.shares, axis=0), self.pooling.blocks
        is_before = (indices(len(sums)) < (self.best + 1) * (len(sums) // GROUPS))[:, None]
        bridge, share = (take(each, self.best)[None, :] for each in (self.blocks.bridges, self.blocks.split_shares))
        residuals = sums - shares * jnp.where(is_before, divide(bridge, share), -divide(bridge, 1 - share))
        phi = divide(pooled_cusum.neighbour_products(residuals, self.step).sum(), (residuals**2).sum()) + 2 / count
        phi = jnp.clip(phi - CAUTION / jnp.sqrt(count * self.pooling.freedom), 0, MAX_BLOCK_PHI)
        return (1 + phi) / (1 - phi)

    def _allowed(self, total: Array, largest: Array, persistence: Array | float) -> Float32[Array, " splits"]:
        """Return the pooled z^2, with the allowances for dependence."""
        block = self.length / self.pooling.blocks
        inflation = self.constants.inflation(block) * persistence
        discount = 1 + SPILLOVER * self.constants.unseen(block) / block * (1 - 1 / self.pooling.live)
        return self.pooling.pooled_z2(total / inflation, largest / inflation, discount)

    @property
    def screening_z2(self) -> Float32[Array, ""]:
        """The highest pooled z^2 without the allowances that take longest, which ranks intervals nearly as well."""
        return self._allowed((self.z**2).sum(1), (self.z**2).max(1), 1.0).max()

    @property
    def pooled_z2(self) -> Float32[Array, " splits"]:
        """The pooled z^2 at each split, with all the allowances."""
        left, live, skewness = (
            pooled_cusum.before_splits(self.blocks.sums**2),
            self.pooling.live,
            self.constants.skewness,
        )
        own, typical = (SkewnessTerms.of(each, self.length) for each in (left, left.sum(1, keepdims=True) / live))
        # The feature with the highest z is often one whose long tail happens not to show, so the others' counts too.
        usual = jnp.full_like(skewness, jnp.where(self.weights > 0, skewness, 0).sum() / live)
        tail = jnp.maximum(jnp.maximum(self.z * own.tilt(skewness), self.z * typical.tilt(skewness)), 0)
        tail = jnp.maximum(tail, self.z * typical.tilt(usual))
        excess = jnp.where(self.weights[None, :] > 0, own.excess(skewness, self.pooling.blocks), 0).sum(1) / live
        total = (self.z**2 / (1 + 2 * tail / self.pooling.freedom)).sum(1)
        return self._allowed(total / (1 + excess), (self.z**2 / (1 + 2 * tail)).max(1), self._persistence)

    @property
    def signal_share(self) -> Float32[Array, " features"]:
        """How much each feature should count in locating the change: the share of its z^2 that is not noise.

        Those that stand out count nearly in full. The others count alike, by how far their mean exceeds 1.
        """
        squares, threshold = take(self.z, self.best) ** 2, 2 * jnp.log(self.pooling.live)
        alone = jnp.maximum(1 - divide(threshold, squares, 1), 0)
        is_rest = cast((alone == 0) & (self.weights > 0), squares)
        together = jnp.maximum(1 - divide(is_rest.sum(), (is_rest * squares).sum(), 1), 0)
        return jnp.where(self.weights > 0, jnp.maximum(jnp.maximum(alone, together), _LEAST_SIGNAL_SHARE), 0)
