"""A change in many features as a two-sample problem: the rows before it against those after it.

Each sample gives a mean and, from its blocks, a long-run variance for every feature. They make the discriminant that
locates the change, and Welch's tests, which say which features changed.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax.scipy.special import erfc
from jaxtyping import Array, Bool, Float, Int

from barbs_jax._kernels.arrays import cast, divide, indices, take
from barbs_jax._statistics.features import pooled_cusum
from barbs_jax._statistics.features.feature_tables import Constants, Panel
from barbs_jax._statistics.features.pooled_cusum import BlockSums

# Blocks in each sample. More give the variance more degrees of freedom, and miss more of the dependence.
BLOCKS = 32
# Spans (two windows each) on each side, over which the noise at a change is judged. More give a steadier variance,
# which may not be that at the change.
NEAR = 16


class Sample(NamedTuple):
    """The features on one side of a change."""

    mean: Float[Array, " features"]
    points: Float[Array, " features"]
    blocks: Float[Array, "blocks features"]  # of the noise, scaled so that their squares sum to its long-run variance
    freedom: Float[Array, ""]
    length: Float[Array, ""]  # in rows, some of which may be gaps

    @classmethod
    def of(cls, tables: Panel, constants: Constants, ends: Int[Array, " 2"], noisy: Int[Array, " 2"]) -> "Sample":
        """Take the means between two ends, and the noise between two others."""
        sums, points = (jnp.diff(each, axis=0)[0] for each in (tables.at(ends), take(tables.n_before, ends)))
        blocks = BlockSums.of(tables.noise, tables.n_before, pooled_cusum.edges(noisy[0], noisy[1], BLOCKS))
        length = cast(jnp.maximum(noisy[1] - noisy[0], 2), blocks.sums)
        count, points = jnp.minimum(length, BLOCKS), jnp.broadcast_to(cast(points, sums), sums.shape)
        factor = divide(constants.inflation(length / count) * count / (count - 1), blocks.points)
        scaled = cast(blocks.sums * jnp.sqrt(factor)[None, :], sums)
        return cls(divide(sums, points), points, scaled, cast(count - 1, sums), cast(ends[1] - ends[0], sums))

    @property
    def variance(self) -> Float[Array, " features"]:
        """The long-run variance of each feature."""
        return (self.blocks**2).sum(0)


class TwoSample(NamedTuple):
    """A change between its neighbours."""

    left: Sample
    right: Sample
    floor: Float[Array, " features"]  # a smaller difference is rounding error

    @classmethod
    def of(cls, tables: Panel, constants: Constants, change: Int[Array, " 3"], *, near: bool) -> "TwoSample":
        """Read a change, with the noise of its whole segments or only ``near`` it."""
        reach = NEAR * constants.span
        noisy = jnp.clip(change, change[1] - reach, change[1] + reach) if near else change
        left, right = (Sample.of(tables, constants, change[at : at + 2], noisy[at : at + 2]) for at in (0, 1))
        floor = constants.rounding + cast(constants.floor, constants.rounding)
        return cls(left, right, floor / jnp.maximum(jnp.minimum(left.points, right.points), 1))

    @property
    def jump(self) -> Float[Array, " features"]:
        """The mean after less the mean before."""
        jump = self.right.mean - self.left.mean
        return jnp.where((self.left.points * self.right.points > 0) & (jnp.abs(jump) > self.floor), jump, 0)

    @property
    def error(self) -> Float[Array, " features"]:
        """The variance of the jump."""
        return sum((divide(side.variance, side.points) for side in (self.left, self.right)), self.floor**2)

    @property
    def pvalues(self) -> Float[Array, " features"]:
        """The p-value of each feature's jump, by Student's law with Welch's degrees of freedom."""
        parts = (divide(divide(side.variance, side.points), self.error) ** 2 / side.freedom for side in self[:2])
        freedom = 1 / jnp.maximum(sum(parts), 1 / (2 * BLOCKS))
        # Wallace's approximation turns Student's t into a normal z.
        return erfc(jnp.sqrt((freedom - 0.5) * jnp.log1p(divide(self.jump**2, self.error) / freedom) / 2))


def step_up(pvalues: Float[Array, " features"], alpha: Float[Array, ""]) -> Bool[Array, " features"]:
    """Return which p-values are small. The i-th smallest of d is held to alpha max(1 / d, (i / d)^2).

    That is Bonferroni's rule while few features change. It eases as most do, but never past Benjamini and Hochberg's.
    """
    shares, ordered = cast(indices(len(pvalues)) + 1, pvalues) / len(pvalues), jnp.sort(pvalues)
    return pvalues <= jnp.where(ordered <= alpha * jnp.maximum(shares**2, shares[0]), ordered, -1).max()
