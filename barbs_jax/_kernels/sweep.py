"""One pass over a series in blocks that fit the cache.

A long series costs more to move than to compute on. Sweeping it in blocks keeps every intermediate small, so only the
finished tables ever reach memory.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int, Shaped

from barbs_jax._kernels.arrays import Index, indices, prefix_sums, stretch, take
from barbs_jax._kernels.loops import varying_like

# Positions at a time: 256 KiB of float64. A larger block would leave the cache, and a smaller one take more turns.
BLOCK = 2**15


class Block(NamedTuple):
    """The positions ``begin:begin + width`` of a sweep."""

    begin: Index
    width: int

    @property
    def positions(self) -> Int[Array, " width"]:
        """The positions themselves."""
        return self.begin + indices(self.width)

    def read(self, table: Shaped[Array, " size"], offset: Index | None = None) -> Shaped[Array, " width"]:
        """Return the table at the positions plus an offset, clipped to its ends."""
        size = table.shape[0]
        if offset is None:
            return table if self.width == size else stretch(table, self.begin, self.width)
        if self.width == size:
            return take(table, self.positions + offset)
        begin = self.begin + offset
        fits = (begin >= 0) & (begin <= size - self.width)
        return lax.cond(fits, lambda: stretch(table, begin, self.width), lambda: take(table, self.positions + offset))


def sweep(like: Shaped[Array, " size"], visit: Callable[[Block], tuple[Any, Any]]) -> tuple[Any, Any]:
    """Visit the positions of an array in blocks, unless it is short or not a whole number of them.

    ``visit`` returns two pytrees. The leaves of the first are laid end to end, so a scalar gives one entry per block.
    Those of the second have one value per position, and are returned as prefix sums.
    """
    size = like.shape[0]
    if size <= 2 * BLOCK or size % BLOCK:
        kept, summed = visit(Block(0, size))
        return jax.tree.map(jnp.ravel, kept), jax.tree.map(prefix_sums, summed)

    def step(totals: Any, begin: Int[Array, ""]) -> tuple[Any, Any]:
        kept, summed = visit(Block(begin, BLOCK))
        sums = jax.tree.map(lambda total, values: total + prefix_sums(values), totals, summed)
        return jax.tree.map(lambda sums, values: sums[-1] + values[-1], sums, summed), (kept, sums)

    shapes = jax.eval_shape(lambda: visit(Block(jnp.int32(0), BLOCK))[1])
    zeros = varying_like(jax.tree.map(lambda shape: jnp.zeros((), shape.dtype), shapes), like)
    return jax.tree.map(jnp.ravel, lax.scan(step, zeros, BLOCK * indices(size // BLOCK))[1])
