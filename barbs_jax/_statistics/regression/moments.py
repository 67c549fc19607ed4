"""Sums of the products of some columns, over any stretch of rows.

The slope of a short stretch is a small difference of large sums, which ordinary prefix sums would round away. They
start again in each block here, and the blocks' own running sum is kept together with its rounding error.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from barbs_jax._kernels.arrays import prefix_sums, take

_SHIFT = 4  # blocks of 16 rows; longer ones would round more within, and shorter ones make a longer table
_BLOCK = 2**_SHIFT


class Moments(NamedTuple):
    """The running sums of the upper triangle of weight x row x row'."""

    within: Float[Array, "size pairs"]
    blocks: Float[Array, "blocks 2 pairs"]  # the sum before each block, and what rounding took from it

    @classmethod
    def of(cls, columns: Float[Array, "terms size"], weights: Float[Array, " size"]) -> "Moments":
        """Sum the products of each pair of columns."""
        first, second = np.triu_indices(len(columns))
        rows = columns.T
        products = (weights[:, None] * rows[:, first] * rows[:, second]).reshape(-1, _BLOCK, len(first))

        def add(running: Array, row: Array) -> tuple[Array, Array]:
            return running + row, running

        totals, within = jax.lax.scan(add, 0 * products[:, 0], products.swapaxes(0, 1))
        running = jax.vmap(prefix_sums, 1, 1)
        high = running(totals)
        low = running(totals - jnp.diff(high, axis=0, append=high[-1:]))
        return cls(within.swapaxes(0, 1).reshape(-1, len(first)), jnp.stack([high, low], axis=1))

    def along(self, edges: Int[Array, " k"]) -> "Running":
        """Read the running sums at some positions."""
        high, low = jnp.moveaxis(take(self.blocks, edges >> _SHIFT), 0, 2)
        return Running((high, low, take(self.within, edges).T))

    def between(self, start: Int[Array, ""], stop: Int[Array, ""]) -> Float[Array, "terms terms"]:
        """Return the sums over one stretch."""
        return self.along(jnp.stack([start, stop])).between(slice(1), slice(1, 2))[..., 0]


class Running(NamedTuple):
    """Running sums at some edges, in parts that are subtracted one by one."""

    parts: Sequence[Float[Array, "pairs k"]]

    def between(self, start: slice, stop: slice) -> Float[Array, "terms terms k"]:
        """Return the sums from some of the edges to others."""
        high, low, within = (part[:, stop] - part[:, start] for part in self.parts)
        packed, terms = high + within + low, int((2 * len(high)) ** 0.5)
        places = np.zeros((terms, terms), np.int32)
        places[np.triu_indices(terms)] = np.arange(len(packed))
        return packed[np.maximum(places, places.T)]
