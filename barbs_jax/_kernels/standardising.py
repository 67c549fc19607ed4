"""The constants of a series, and the standard form from which its tables are built.

A series is centred and scaled into [-1, 1], so that its units cannot matter and its sums round as little as they can.

The tables of several series lie end to end. Kernels therefore take positions in the tables, and a series' `Header`
says where it begins.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from barbs_jax._kernels.arrays import Index, cast, divide
from barbs_jax._kernels.sweep import Block, sweep


class Header(NamedTuple):
    """The constants of each series."""

    origin: Int[Array, "..."]
    n: Int[Array, "..."]
    window: Int[Array, "..."]
    margin: Int[Array, "..."]  # the shortest part that a split may leave
    shortest: Int[Array, "..."]  # the shortest part that is searched further
    scale: Float[Array, "..."]  # the data's units per unit of the tables
    roundoff: Float[Array, "..."]  # the rounding error of one input value, in the tables' units

    @property
    def end(self) -> Int[Array, "..."]:
        """The position after the series' last value."""
        return self.origin + self.n


def standardise(x: Float[Array, " size"], n: Index) -> tuple[Callable[[Block], Array], Array, Array]:
    """Return a function for ``x[:n]`` centred, scaled into [-1, 1] and zero-padded, its scale and its roundoff."""

    def extent(block: Block) -> tuple[tuple[Array, Array, Array], None]:
        shifted = jnp.where(block.positions < n, block.read(x) - x[0], 0)
        return (shifted.sum(), shifted.min(), shifted.max()), None

    (sums, lowest, highest), _ = sweep(x, extent)
    offset = divide(sums.sum(), cast(n, x))
    scale = jnp.maximum(highest.max() - offset, offset - lowest.min())
    inverse = divide(jnp.ones_like(scale), scale)
    roundoff = float(jnp.finfo(x.dtype).eps) * (jnp.abs(x[0] + offset) + scale) * inverse
    return lambda block: jnp.where(block.positions < n, (block.read(x) - x[0] - offset) * inverse, 0), scale, roundoff
