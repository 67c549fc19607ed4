"""Array primitives, each in the form that XLA runs fastest."""

from collections.abc import Callable
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int, Shaped

Index: TypeAlias = Int[Array, "..."] | int

_RADIX = 16


def indices(count: int) -> Int[Array, " count"]:
    """Return ``0..count-1`` as 32-bit integers, whether or not 64-bit mode is on."""
    return jnp.arange(count, dtype=jnp.int32)


def cast(value: Any, like: Array) -> Array:
    """Return ``value`` in the dtype of ``like``."""
    return jnp.asarray(value).astype(like.dtype)


def take(table: Shaped[Array, " n"], positions: Index) -> Shaped[Array, "..."]:
    """Return ``table[positions]``, with positions past either end clipped to it."""
    return jnp.take(table, jnp.asarray(positions), axis=0, mode="clip")


def stretch(table: Shaped[Array, " n"], begin: Index, width: int) -> Shaped[Array, " width"]:
    """Return ``table[begin:begin + width]``, which must fit. Reading a slice is much cheaper than `take`."""
    return lax.dynamic_slice_in_dim(table, begin, width, allow_negative_indices=False)


def divide(numerator: Array, denominator: Array, otherwise: float = 0.0) -> Array:
    """Divide where the denominator is positive, without ever forming a NaN."""
    positive = denominator > 0
    return jnp.where(positive, numerator / jnp.where(positive, denominator, 1), otherwise)


def larger(a: Array, b: Array) -> Array:
    """Return the elementwise maximum of values that hold no NaN, in one CPU instruction."""
    return jnp.where(a > b, a, b)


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
    return within.reshape(-1)[:size]


def first_largest(scores: Float[Array, "... k"]) -> Int[Array, "..."]:
    """Return the argmax along the last axis. Two plain reductions vectorise; ``jnp.argmax`` does not."""
    size = scores.shape[-1]
    is_largest = scores == scores.max(-1, keepdims=True)
    return jnp.where(is_largest, np.arange(size, dtype=np.float32), size - 1).min(-1).astype(jnp.int32)


def varying_like(carry: Any, *inputs: Any) -> Any:
    """Mark a loop's initial carry as varying over the ``shard_map`` axes that its inputs vary over."""

    def axes(leaf: Any) -> frozenset[Any]:
        kind = jax.typeof(leaf)
        return frozenset(kind.manual_axis_type.varying)

    wanted = frozenset().union(*map(axes, jax.tree.leaves(inputs)))

    def mark(leaf: Any) -> Any:
        missing = tuple(wanted - axes(leaf))
        return lax.pcast(leaf, missing, to="varying") if missing else leaf

    return jax.tree.map(mark, carry)


def ragged_max(
    counts: Int[Array, " owners"],
    evaluate: Callable[[Int[Array, ""], Int[Array, ""]], Float[Array, " scores"]],
    batch: int,
) -> tuple[Float[Array, "owners scores"], Int[Array, " owners"]]:
    """Maximise ``evaluate(owner, item)`` over each owner's ``counts[owner]`` items.

    The items of all owners are pooled and visited ``batch`` at a time, so shapes are fixed while the cost follows the
    total count. Returns the largest of each score (minus infinity without items) and the first item at which score 0
    is largest.
    """
    owners = indices(counts.shape[0])
    ends = jnp.where(owners[None, :] <= owners[:, None], counts[None, :], 0).sum(1, dtype=jnp.int32)
    begins = ends - counts
    shape = jax.eval_shape(evaluate, owners[0], owners[0])

    def visit(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        done, best, winner = state
        pooled = done + indices(batch)
        owned = (pooled[None, :] >= begins[:, None]) & (pooled[None, :] < ends[:, None])
        owner = (pooled[:, None] >= ends[None, :-1]).sum(1, dtype=jnp.int32)
        scores = jax.vmap(evaluate)(owner, pooled - take(begins, owner))
        scores = jnp.where(owned[:, None, :], scores.T[None], -jnp.inf)
        largest = scores.max(-1)
        winner = jnp.where(largest[:, 0] > best[:, 0], done + first_largest(scores[:, 0]) - begins, winner)
        return done + batch, jnp.maximum(best, largest), winner

    initial = (jnp.int32(0), jnp.full((*counts.shape, *shape.shape), -jnp.inf, shape.dtype), jnp.zeros_like(counts))
    _, best, winner = lax.while_loop(lambda state: state[0] < ends[-1], visit, varying_like(initial, counts))
    return best, winner
