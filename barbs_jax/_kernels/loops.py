"""Loops that give ragged work fixed shapes, at a cost that follows the work and not its padding.

Segments differ in length and only some rows of a table need work, but XLA needs static shapes. Masking the padding
would pay for all of it. These loops instead gather the real items into batches of a fixed size, and run as many batches
as there turn out to be.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.sharding import PartitionSpec
from jaxtyping import Array, Bool, Float, Int

from barbs_jax._kernels.arrays import Tree, first_largest, indices, stretch, take

# Pooling compares every owner with every item, so `ragged_max` does it in groups of this many. Larger groups leave
# fewer batches part empty, and make more comparisons.
_POOLED_OWNERS = 32


def varying_like(carry: Tree, *inputs: Any) -> Tree:
    """Mark a loop's initial carry as varying over the ``shard_map`` axes that its inputs vary over."""

    def axes(leaf: Any) -> frozenset[Any]:
        return frozenset(jax.typeof(leaf).manual_axis_type.varying)

    wanted = frozenset().union(*map(axes, jax.tree.leaves(inputs)))

    def mark(leaf: Any) -> Any:
        missing = tuple(wanted - axes(leaf))
        return lax.pcast(leaf, missing, to="varying") if missing else leaf

    return jax.tree.map(mark, carry)


def repeat(times: Int[Array, ""], step: Callable[[Int[Array, ""], Tree], Tree], carry: Tree) -> Tree:
    """Apply ``step(number, carry)`` a traced number of times."""
    return lax.fori_loop(varying_like(jnp.int32(0), times), times, step, varying_like(carry, times))


def over_rows(function: Callable[..., Any]) -> Callable[..., Any]:
    """Map over the leading axis. One row is run unbatched, where slices are cheaper than the gathers they become."""

    def mapped(*arguments: Any) -> Any:
        if len(jax.tree.leaves(arguments)[0]) > 1:
            return jax.vmap(function)(*arguments)
        return jax.tree.map(lambda out: out[None], function(*jax.tree.map(lambda each: each[0], arguments)))

    return mapped


def shard_by_shard(function: Callable[..., Tree], batched: Sequence[bool], *arguments: Array) -> Tree:
    """Call a function of a whole batch, on each device's part if the batch is sharded over explicit mesh axes."""
    sharding = jax.typeof(arguments[batched.index(True)]).sharding
    if not (axes := sharding.spec[0]):
        return function(*arguments)
    specs = tuple(PartitionSpec(axes) if each else PartitionSpec() for each in batched)
    return jax.shard_map(function, mesh=sharding.mesh, in_specs=specs, out_specs=PartitionSpec(axes))(*arguments)


def rows_of(table: Tree, chosen: Int[Array, "..."]) -> Tree:
    """Return the chosen rows of every array in a pytree."""
    return jax.tree.map(lambda column: take(column, chosen), table)


def choose(mask: Bool[Array, " k"], chosen: Tree, otherwise: Tree) -> Tree:
    """Return the rows of one pytree where a mask is true, and those of another elsewhere."""
    return jax.tree.map(lambda first, second: jnp.where(mask, first, second), chosen, otherwise)


def write_rows(table: Tree, rows: Tree, begin: Int[Array, ""]) -> Tree:
    """Overwrite consecutive rows, which must fit, of every array in a pytree."""
    return jax.tree.map(
        lambda column, new: lax.dynamic_update_slice_in_dim(column, new, begin, 0, allow_negative_indices=False),
        table,
        rows,
    )


def set_rows(table: Tree, rows: Tree, chosen: Int[Array, " k"]) -> Tree:
    """Overwrite the chosen rows of every array in a pytree. Indices past the end are ignored."""
    return jax.tree.map(
        lambda column, new: column.at[chosen].set(new, mode="drop", wrap_negative_indices=False), table, rows
    )


def true_first(mask: Bool[Array, " k"]) -> Int[Array, " k"]:
    """Return the indices at which a mask is true, in order, and then its length for each of the others."""
    return lax.sort(jnp.where(mask, indices(len(mask)), len(mask)), is_stable=False)


def update_where(
    mask: Bool[Array, " k"], compute: Callable[[Int[Array, " batch"]], Tree], table: Tree, batch: int
) -> Tree:
    """Set each row of a table where the mask is true to ``compute(row)``, which takes ``batch`` rows at a time."""
    order = jnp.pad(true_first(mask), (0, -len(mask) % batch), constant_values=len(mask))

    def piece(number: Int[Array, ""], table: Tree) -> Tree:
        chosen = stretch(order, number * batch, batch)
        return set_rows(table, compute(jnp.where(chosen < len(mask), chosen, chosen[0])), chosen)

    return repeat(lax.div(mask.sum(dtype=jnp.int32) + (batch - 1), jnp.int32(batch)), piece, table)


def ragged_max(
    counts: Int[Array, " owners"],
    subjects: Any,
    evaluate: Callable[[Any, Int[Array, ""]], Float[Array, " values"]],
    batch: int,
) -> tuple[Float[Array, "owners values"], Int[Array, " owners"]]:
    """Maximise ``evaluate(subjects[owner], item)`` over each owner's ``counts[owner]`` items.

    The items of all owners are pooled and visited ``batch`` at a time. Returns the largest of each value (minus
    infinity without items) and the first item at which value 0 is largest.
    """
    if len(counts) > _POOLED_OWNERS:
        groups = jax.tree.map(lambda each: each.reshape(-1, _POOLED_OWNERS, *each.shape[1:]), (counts, subjects))
        best, winner = jax.vmap(lambda counts, subjects: ragged_max(counts, subjects, evaluate, batch))(*groups)
        return best.reshape(len(counts), -1), winner.ravel()

    owners = indices(len(counts))
    ends = jnp.where(owners[None, :] <= owners[:, None], counts[None, :], 0).sum(1, dtype=jnp.int32)
    begins = ends - counts
    # The inner jit lets the shape of the values be found without tracing them twice.
    values_of = jax.jit(lambda owner, item: jax.vmap(evaluate)(rows_of(subjects, owner), item))
    items = varying_like(indices(batch), counts)
    shape = values_of.eval_shape(items, items)

    def visit(number: Int[Array, ""], state: tuple[Array, Array]) -> tuple[Array, Array]:
        best, winner = state
        pooled = number * batch + items
        owned = (pooled[None, :] >= begins[:, None]) & (pooled[None, :] < ends[:, None])
        owner = (pooled[:, None] >= ends[None, :]).sum(1, dtype=jnp.int32)
        values = jnp.where(owned[:, None, :], values_of(owner, pooled - take(begins, owner)).T[None], -jnp.inf)
        largest = values.max(-1)
        winner = jnp.where(largest[:, 0] > best[:, 0], number * batch + first_largest(values[:, 0]) - begins, winner)
        return jnp.maximum(best, largest), winner

    initial = jnp.full((len(counts), shape.shape[1]), -jnp.inf, shape.dtype), jnp.zeros_like(counts)
    return repeat(lax.div(ends[-1] + (batch - 1), jnp.int32(batch)), visit, initial)
