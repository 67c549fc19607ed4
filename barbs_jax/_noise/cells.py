"""Cells of eight points, in which the noise is judged.

The noise may change along a series, so its scale and dependence are local averages. They vary slowly, so they are taken
on the sums of cells, which is an eighth of the work, and each point gets the value of its cell.
"""

from collections.abc import Iterable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from barbs_jax._kernels.arrays import Index, cast, divide, indices, padded, prefix_sums, take

CELL = 8  # points; one byte of `Marks`, and the shift by 3 in `Cells.filled`
# Cells in a neighbourhood. More would give a steadier scale, which follows a change in the noise later.
NEAR = 7
# How hard local scales are pulled to the overall one where chance could explain their spread. Higher wastes less power
# on chance weights in even noise; lower follows real differences of scale more closely.
_SHRINK = 70.0
# The pull that is always there. It keeps a stretch without noise from a scale of 0, and so from an unbounded weight.
# Higher would also flatten real differences.
_LEAST_PULL = 0.1


class Near(NamedTuple):
    """Sums over the neighbourhoods that end at, centre on and start at each cell."""

    before: Float[Array, " cells"]
    about: Float[Array, " cells"]
    after: Float[Array, " cells"]


class Cells(NamedTuple):
    """The cells of ``n`` points that are padded to ``size``. Arrays of cells are zero past the last."""

    n: Int[Array, ""]
    size: int

    @property
    def inside(self) -> Bool[Array, " size"]:
        """Whether each position holds a point."""
        return indices(self.size) < self.n

    @property
    def filled(self) -> Int[Array, ""]:
        """The number of cells with a point."""
        return (self.n + (CELL - 1)) >> 3

    def points(self, like: Array) -> Float[Array, " cells"]:
        """Return the number of points in each cell."""
        return cast(jnp.clip(self.n - CELL * indices(self.size // CELL), 0, CELL), like)

    def sums(self, values: Float[Array, " size"]) -> Float[Array, " cells"]:
        """Return the sum of each cell's points."""
        return jnp.where(self.inside, values, 0).reshape(-1, CELL).sum(1)

    def near(self, cells: Float[Array, " cells"]) -> Near:
        """Return the sums over each cell's neighbourhoods, which are slid inside the series."""
        around, last = padded(cells, 0, NEAR), jnp.maximum(self.filled - NEAR, 0)
        sums = sum((around[shift : shift + len(cells)] for shift in range(1, NEAR)), cells)
        after = jnp.where(indices(len(cells)) < last, sums, take(sums, last))
        slid = padded(after, NEAR - 1, 0, sums[0])
        return Near(*(slid[shift : shift + len(cells)] for shift in (0, NEAR // 2, NEAR - 1)))

    def pooled(self, cells: Float[Array, " cells"], reach: Index, *, slide: bool) -> Float[Array, " cells"]:
        """Return sums over the cells within ``reach`` of each. At the ends the range is slid inside, or cut short."""
        sums, first = prefix_sums(jnp.pad(cells, (0, 1))), indices(len(cells)) - reach
        if slide:
            first = jnp.maximum(jnp.minimum(first, self.filled - 2 * reach - 1), 0)
        return jnp.maximum(take(sums, jnp.minimum(first + 2 * reach + 1, self.filled)) - take(sums, first), 0)

    def each_pooled(self, columns: Iterable[Array], reach: Index, *, slide: bool) -> Float[Array, "columns cells"]:
        """Pool several columns side by side, which compiles the sums once."""
        return jax.vmap(lambda cells: self.pooled(cells, reach, slide=slide))(jnp.stack(list(columns)))

    def shrunk(self, scales: Float[Array, " cells"], square: Array, terms: Array) -> Float[Array, " cells"]:
        """Pull local scales towards 1, as far as chance explains their spread.

        Each is a mean of so many independent ``terms``, whose overall mean is 1 and whose mean square is ``square``.
        """
        exists = indices(len(scales)) < self.filled
        between = jnp.where(exists, (scales - 1) ** 2, 0).sum() / cast(self.filled, scales) + 1e-9
        chance = jnp.maximum(square - 1 - between, 0) / terms
        pull = _LEAST_PULL + jnp.minimum(_SHRINK * chance**2 / between, 1e9) ** 2
        return jnp.where(exists, (scales + pull) / (1 + pull), 1)


def at_points(cells: Float[Array, " cells"]) -> Float[Array, " size"]:
    """Return each point's value of its cell."""
    return cells.repeat(CELL)


def noisier_side(sums: Near, counts: Near) -> Float[Array, " cells"]:
    """Return the larger of the means before and after each cell, so that noisy points are not judged by quiet ones."""
    return jnp.maximum(divide(sums.before, counts.before), divide(sums.after, counts.after))
