"""The bootstrap of many features: each block of a segment gets one random sign, the same in every feature.

This is a wild bootstrap of blocks. Sharing the signs keeps the correlation between features, however many there are,
without estimating a covariance matrix. Signs also leave each feature's normaliser as it is, so a draw only has to add
up blocks.
"""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float32, Int, UInt32

from barbs_jax._engines.interface import Read
from barbs_jax._kernels import draws
from barbs_jax._kernels.arrays import Index, larger
from barbs_jax._statistics.features import pooled_cusum
from barbs_jax._statistics.features.pooled_cusum import BLOCKS, GROUPS, SPLITS, BlockSums, Pooling

_NEGLIGIBLE = 1e-30  # keeps a constant feature from dividing by zero


class SignSource(NamedTuple):
    """What the draws read: the prefix sums of the whitened residuals, and the number of values in them."""

    prefix: Float32[Array, "size features"]
    n_before: Int[Array, "size _"]


class SignLaw(NamedTuple):
    """A null law: the segment, and what turns its bridges into a pooled z^2."""

    start: Int[Array, ""]
    stop: Int[Array, ""]
    step: Int[Array, ""]  # between the blocks that have points
    weights: Float32[Array, " features"]  # normalise each feature's blocks
    variances: Float32[Array, " splits"]  # of a normalised bridge
    pooling: Pooling


@dataclass(frozen=True)
class Signs:
    """The engine. Row j of its random numbers is the sign of block j."""

    name: ClassVar[str] = "signs"
    worth_storing: ClassVar[bool] = False
    strip: int = BLOCKS

    def strips(self, n: Index) -> Index:
        """Return 1, since every segment has the same number of blocks."""
        return 1

    def generate(self, key: UInt32[Array, " 2"], row: Index, resamples: Int[Array, " b"]) -> Float32[Array, "strip b"]:
        """Return the signs of some resamples."""
        return draws.signs(key, resamples)

    def null(self, law: SignLaw, source: SignSource, origin: Index, read: Read, width: int) -> Float32[Array, " width"]:
        """Return the root of the largest pooled z^2 of each resample."""
        blocks = BlockSums.of(*source, origin + pooled_cusum.edges(law.start, law.stop, BLOCKS, law.step))
        sums, signs = blocks.sums * law.weights[None, :], read(0)
        whole = jnp.matmul(sums.T, signs, precision="highest")

        def add_group(running: Float32[Array, "features width"], group: tuple[Array, ...]) -> Any:
            sums, signs, share = group
            running = sum((block[:, None] * sign[None, :] for block, sign in zip(sums, signs, strict=True)), running)
            squares = (running - share[:, None] * whole) ** 2
            return running, (squares.sum(0), squares.max(0))

        groups = (each.reshape(GROUPS, BLOCKS // GROUPS, -1)[:SPLITS] for each in (sums, signs))
        _, pooled = lax.scan(add_group, 0 * whole, (*groups, blocks.split_shares))
        total, largest = (each.T / law.variances[None, :] for each in pooled)
        return jnp.sqrt(larger(law.pooling.pooled_z2(total, largest).max(1), jnp.float32(0)))


def tail_bound(law: SignLaw, blocks: BlockSums, pooled_z2: Float32[Array, ""]) -> Float32[Array, ""]:
    """Bound the chance that a draw reaches a pooled z^2, given the law's normalised blocks.

    Hoeffding's inequality bounds each z^2. Their sum is a quadratic form of the signs, for which Hsu, Kakade and Zhang
    (2012) give P(sum > trace + 2 F sqrt(x) + 2 F x) <= exp(-x), with F the form's Frobenius norm.
    """
    total, largest = (each * law.variances for each in law.pooling.needed(pooled_z2))
    variances = blocks.variances + _NEGLIGIBLE

    def any_reaches(square: Float32[Array, " splits"]) -> Float32[Array, " splits"]:
        return 2 * jnp.exp(-square[:, None] / (2 * variances)).sum(1)

    gram = jnp.matmul(blocks.sums, blocks.sums.T, precision="highest")
    is_before, shares = np.tri(SPLITS, GROUPS, dtype=bool).repeat(BLOCKS // GROUPS, 1), blocks.split_shares
    squares = jnp.where(is_before, 1 - shares.min(1, keepdims=True), shares.max(1, keepdims=True)) ** 2
    norm = jnp.sqrt((jnp.matmul(squares, gram**2, precision="highest") * squares).sum(1)) + _NEGLIGIBLE
    root = (jnp.sqrt(1 + 2 * jnp.maximum(total - variances.sum(1), 0) / norm) - 1) / 2
    return (any_reaches(largest) + jnp.minimum(jnp.exp(-(root**2)), any_reaches(total / law.pooling.live))).sum()
