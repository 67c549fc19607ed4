"""Many features at once: their sums over the blocks of a segment, and the z^2 that pools their CUSUMs.

Each feature's CUSUM is divided by the root of its blocks' sum of squares, which gives a z at each split. A change in
most features shows best in the mean of the z^2 (dense), and one in a few shows best in their largest (sparse). Both are
put on the scale of a single z^2, and the greater is the pooled z^2.

A segment has at most `BLOCKS` blocks, and is tested at the `SPLITS` between `GROUPS` equal groups of them.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Float32, Int

from barbs_jax._kernels.arrays import Index, cast, divide, indices, take

# One block for each bit of `draws.signs`. Fewer and longer blocks withstand more dependence, and normalise less
# precisely.
BLOCKS = 64
# More groups put a split nearer to any change, and make each draw dearer.
GROUPS = 16
SPLITS = GROUPS - 1
# The pooled z^2 at a share t of the segment is changed by this times log 4t(1 - t). Higher trusts less the splits near
# an end, which rest on few blocks, and so loses changes there.
OFF_CENTRE = 3.0
# The polynomial factors of two normal tails, at usual levels, on the scale of z^2. Higher favours sparse changes over
# dense ones. The draws share it, so it does not affect the level.
_TAIL_OFFSET = 0.8

SHARES = np.arange(1, GROUPS, dtype=np.float32) / GROUPS
_PENALTY = OFF_CENTRE * np.log(4 * SHARES * (1 - SHARES))


def edges(start: Int[Array, ""], stop: Int[Array, ""], count: int, step: Index = 1) -> Int[Array, " count+1"]:
    """Return the ends of blocks that are as equal as can be. Only every ``step``-th block has points, if any."""
    length, number = stop - start, indices(count + 1) // step * step
    return start + length // count * number + length % count * number // count


class BlockSums(NamedTuple):
    """The sums of a table over some blocks, less each block's share of the total."""

    sums: Float[Array, "count features"]
    shares: Float[Array, "count+1 features"]  # of a feature's values, before each edge; one column if all are alike
    points: Float[Array, " features"]

    @classmethod
    def of(cls, prefix: Float[Array, "size features"], n_before: Int[Array, "size _"], edges: Array) -> "BlockSums":
        """Read the blocks between some edges."""
        sums, counted = jnp.diff(take(prefix, edges), axis=0), take(n_before, edges)
        counted = cast(counted - counted[:1], sums)
        shares = divide(counted, counted[-1:])
        return cls(sums - jnp.diff(shares, axis=0) * sums.sum(0, keepdims=True), shares, counted[-1])

    @property
    def split_shares(self) -> Float[Array, "splits features"]:
        """The shares at the splits."""
        step = len(self.sums) // GROUPS
        return self.shares[step:-1:step]

    @property
    def bridges(self) -> Float[Array, "splits features"]:
        """The sum before each split."""
        return before_splits(self.sums)

    @property
    def variances(self) -> Float[Array, "splits features"]:
        """The variance of each bridge, if the blocks got random signs."""
        before, shares = before_splits(self.sums**2), self.split_shares
        return (1 - 2 * shares) * before + shares**2 * (self.sums**2).sum(0, keepdims=True)


def before_splits(blocks: Float[Array, "count features"]) -> Float[Array, "splits features"]:
    """Return the sum of the blocks before each split."""
    step = len(blocks) // GROUPS
    return jnp.matmul(np.tri(SPLITS, GROUPS, dtype=blocks.dtype).repeat(step, 1), blocks, precision="highest")


def neighbour_products(blocks: Float[Array, "count features"], lag: Index) -> Float[Array, " count"]:
    """Return the inner product of each block with the one ``lag`` after it, or 0 if there is none."""
    later = indices(len(blocks)) + lag
    return jnp.where(later < len(blocks), (blocks * take(blocks, later)).sum(1), 0)


def pooled_freedom(blocks: Float[Array, "count features"], step: Index, live: Float[Array, ""]) -> Float[Array, ""]:
    """Return the number of independent features whose mean z^2 would vary as much as that of some normalised ones."""
    # Inner products of blocks show how the features are correlated. Three lags stand in for all pairs of blocks.
    squares = sum((neighbour_products(blocks, lag * step) ** 2).sum() for lag in (1, 2, 3))
    return jnp.clip(divide(3 * live**2, squares * cast(len(blocks) // step, live), jnp.inf), 1, live)


class Pooling(NamedTuple):
    """What puts the mean and the largest of the features' z^2 on the scale of one z^2. Signs do not change it."""

    live: Float32[Array, ""]  # features that are not constant, and at least 1
    freedom: Float32[Array, ""]
    blocks: Float32[Array, ""]  # that are not empty

    def pooled_z2(
        self, total: Float32[Array, "... splits"], largest: Float32[Array, "... splits"], discount: Any = 1
    ) -> Array:
        """Pool the sum and the largest of the z^2 at each split. ``discount`` divides the dense part."""
        root = jnp.exp(jnp.log(total / self.live) / 3)  # several times faster than `cbrt` on a CPU
        dense = jnp.maximum((root - 1 + self._spread) / jnp.sqrt(self._spread), 0) ** 2
        # A self-normalised z^2 has a lighter tail than a normal one, and the largest of many is paid for by Bonferroni.
        sparse = largest * (1 + jnp.minimum(largest / (2 * self.blocks), 1)) - self._multiplicity
        return jnp.maximum(dense / discount, sparse) + jnp.broadcast_to(_PENALTY, dense.shape)

    def needed(self, pooled_z2: Float32[Array, ""]) -> tuple[Float32[Array, " splits"], Float32[Array, " splits"]]:
        """Return the least sum of z^2, and the least largest z^2, that reach a positive pooled z^2 at each split."""
        pooled_z2 = pooled_z2 - _PENALTY
        total = self.live * (jnp.sqrt(pooled_z2 * self._spread) + 1 - self._spread) ** 3
        sparse = pooled_z2 + self._multiplicity
        return total, jnp.maximum(self.blocks * (jnp.sqrt(1 + 2 * sparse / self.blocks) - 1), sparse / 2)

    @property
    def _spread(self) -> Float32[Array, ""]:
        """The variance of the cube root of a mean of z^2 (Wilson and Hilferty)."""
        return 2 / (9 * self.freedom)

    @property
    def _multiplicity(self) -> Float32[Array, ""]:
        return 2 * jnp.log(2 * self.live) - _TAIL_OFFSET
