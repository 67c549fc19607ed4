"""Array primitives, each in the form that XLA runs fastest.

The obvious way to write an operation (``jnp.cumsum``, ``jnp.argmax``, ``jnp.maximum``) is often not one that XLA
vectorises on a CPU. These do the same jobs, in explicit dtypes, so that they work with 64-bit mode on or off.
"""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, TypeAlias, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int, Shaped

Index: TypeAlias = Int[Array, "..."] | int
Tree = TypeVar("Tree")

# The side of the triangular matrix in `prefix_sums`. A larger one takes fewer passes, and more products for each value.
_RADIX = 16
_FEW_ROWS = 3  # up to which a kernel for each is quicker than one for all. Each takes time to compile.


def power_of_two(count: int) -> int:
    """Return the least power of two that is at least ``count``."""
    return 1 << max(count - 1, 0).bit_length()


def indices(count: int) -> Int[Array, " count"]:
    """Return ``0..count-1`` as 32-bit integers, whether or not 64-bit mode is on."""
    return jnp.arange(count, dtype=jnp.int32)


def cast(value: Any, like: Array) -> Array:
    """Return ``value`` in the dtype of ``like``."""
    return jnp.asarray(value).astype(like.dtype)


def take(table: Shaped[Array, " n"], positions: Index) -> Shaped[Array, "..."]:
    """Return ``table[positions]``, with positions past either end clipped to it."""
    return jnp.take(table, jnp.asarray(positions), axis=0, mode="clip")


def take_from(tables: Sequence[Shaped[Array, " n"]], which: Index, positions: Index) -> Shaped[Array, "..."]:
    """Return ``tables[which][positions]``, where ``which`` may be traced."""
    values = take(tables[0], positions)
    for number, table in enumerate(tables[1:], start=1):
        values = jnp.where(which == number, take(table, positions), values)
    return values


def stretch(table: Shaped[Array, "n ..."], begin: Index, width: int) -> Shaped[Array, "width ..."]:
    """Return ``table[begin:begin + width]``, which must fit. Reading a slice is much cheaper than `take`."""
    return lax.dynamic_slice_in_dim(table, begin, width, allow_negative_indices=False)


def materialised(arrays: Tree) -> Tree:
    """Return some arrays, and have them written to memory before they are read.

    XLA otherwise works a cheap array out again wherever it is read. If that takes a pad or a reshape, the reader's loop
    is no longer vectorised.
    """
    return lax.optimization_barrier(arrays)


def by_rows(function: Callable[[Array], Array], values: Shaped[Array, "... n"]) -> Array:
    """Apply a function of the last axis. A few rows are taken one by one, which spares a CPU their transposition."""
    if values.ndim == 1 or not 0 < math.prod(values.shape[:-1]) <= _FEW_ROWS:
        return function(values)
    return jnp.stack([by_rows(function, row) for row in values])


def padded(values: Shaped[Array, " n"], before: int, after: int, fill: Any = 0) -> Shaped[Array, " longer"]:
    """Return the values between runs of a constant, to be sliced."""
    blank = materialised(jnp.full(before + len(values) + after, fill, values.dtype))
    return materialised(lax.dynamic_update_slice(blank, values, (before,)))


def divide(numerator: Array | float, denominator: Array, otherwise: float = 0.0) -> Array:
    """Divide where the denominator is positive, without ever forming a NaN."""
    positive = denominator > 0
    return jnp.where(positive, numerator / jnp.where(positive, denominator, 1), otherwise)


def larger(a: Array, b: Array | float) -> Array:
    """Return the elementwise maximum of values that hold no NaN, in one CPU instruction."""
    return jnp.where(a > b, a, b)


def smaller(a: Array, b: Array | float) -> Array:
    """Return the elementwise minimum of values that hold no NaN, in one CPU instruction."""
    return jnp.where(a < b, a, b)


def across(combine: Callable[[Array, Array], Array], rows: Shaped[Array, "... few"]) -> Shaped[Array, "..."]:
    """Combine the values along a short last axis. Written out, this is several times faster than a reduction."""
    return reduce(combine, jnp.unstack(rows, axis=-1))


def prefix_sums(values: Float[Array, " n"]) -> Float[Array, " n"]:
    """Return the sum of ``values[:i]`` for each ``i < n``.

    Products with a small triangular matrix are several times faster than ``jnp.cumsum`` on a CPU, and their rounding
    error grows with the logarithm of the length.
    """
    size = values.shape[0]
    width = size if size <= 2 * _RADIX else _RADIX
    rows = jnp.pad(values, (0, -size % width)).reshape(-1, width)
    within = jnp.matmul(rows, np.triu(np.ones((width, width), values.dtype), 1), precision="highest")
    if width < size:
        within += prefix_sums(within[:, -1] + rows[:, -1])[:, None]
    return materialised(within).reshape(-1)[:size]


def first_largest(values: Float[Array, "... k"]) -> Int[Array, "..."]:
    """Return the argmax along the last axis. Two simple reductions vectorise; ``jnp.argmax`` does not.

    Sums of products must be `materialised` first: worked out twice, they may round differently and match nothing.
    """
    size = values.shape[-1]
    is_largest = values == values.max(-1, keepdims=True)
    order = lax.broadcasted_iota(jnp.float32, values.shape, values.ndim - 1)
    return jnp.where(is_largest, order, size - 1).min(-1).astype(jnp.int32)
