"""A set of positions as one bit each, in which every position finds its nearest marks in a few instructions.

The number of steps in a series is not known when it is traced. A bit mask has a fixed shape whatever that number is,
and counting bits finds a position's neighbours, or the k-th mark, without a sort.
"""

from typing import TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Int, UInt32

from barbs_jax._kernels.arrays import indices, materialised, take

WORD = 32  # bits in a uint32
Marks: TypeAlias = UInt32[Array, " words"]

_BITS = (np.uint32(1) << np.arange(WORD, dtype=np.uint32))[None, :]


def packed(mask: Bool[Array, " size"]) -> Marks:
    """Return the positions at which a mask is true."""
    return jnp.where(materialised(mask).reshape(len(mask) // WORD, WORD), _BITS, np.uint32(0)).sum(1, dtype=jnp.uint32)


def unpacked(marks: Marks) -> Bool[Array, " size"]:
    """Return whether each position is marked."""
    return materialised(marks[:, None] & _BITS != 0).ravel()


def counts(marks: UInt32[Array, "..."]) -> Int[Array, "..."]:
    """Return the number of marks in each word."""
    return lax.population_count(marks).astype(jnp.int32)


def at_ranks(marks: Marks, ranks: Int[Array, " k"], n: Int[Array, ""]) -> Int[Array, " k"]:
    """Return the marks of some ranks, counted from 0. Before the first there is 0, and after the last there is n."""
    ends = lax.cumsum(counts(marks))
    word = jnp.searchsorted(ends, ranks, side="right").astype(jnp.int32)
    later = counts(take(marks, word)[:, None] & -_BITS)
    bit = (later >= (take(ends, word) - ranks)[:, None]).sum(1, dtype=jnp.int32) - 1
    return jnp.where(ranks < 0, 0, jnp.where(ranks < ends[-1], WORD * word + bit, n))


def without(marks: Marks, positions: Int[Array, " k"], dropped: Bool[Array, " k"]) -> Marks:
    """Unmark those of some distinct marked positions that are dropped."""
    bits = dropped.astype(jnp.uint32) << (positions & WORD - 1).astype(jnp.uint32)
    return marks.at[lax.div(positions, jnp.int32(WORD))].subtract(
        bits, mode="promise_in_bounds", wrap_negative_indices=False
    )


def _highest(words: UInt32[Array, "..."]) -> Int[Array, "..."]:
    return WORD - 1 - lax.clz(words).astype(jnp.int32)


def _lowest(words: UInt32[Array, "..."]) -> Int[Array, "..."]:
    return _highest(words & -words)


def neighbours(marks: Marks, n: Int[Array, ""]) -> tuple[Int[Array, " size"], Int[Array, " size"]]:
    """Return the nearest mark strictly before and strictly after each position, or else 0 and n."""
    origin = WORD * indices(len(marks))
    latest = lax.cummax(jnp.where(marks != 0, origin + _highest(marks), 0))
    earliest = lax.cummin(jnp.where(marks != 0, origin + _lowest(marks), n), reverse=True)
    below, above = marks[:, None] & (_BITS - np.uint32(1)), marks[:, None] & ~(_BITS | _BITS - np.uint32(1))
    before = jnp.where(below != 0, origin[:, None] + _highest(below), jnp.pad(latest[:-1], (1, 0))[:, None])
    after = jnp.where(above != 0, origin[:, None] + _lowest(above), jnp.append(earliest[1:], n)[:, None])
    return materialised(before).ravel(), materialised(after).ravel()
