"""Working on each column of a table as on one series, without its gaps.

The kernels that judge noise take one series with no missing values. So each column's values are packed to its front,
worked on there, and put back in their rows. Columns are taken a group at a time, which bounds the memory.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int, Shaped

from barbs_jax._kernels.arrays import Index, indices, take
from barbs_jax._kernels.loops import over_rows, varying_like
from barbs_jax._noise.cells import Cells

FEWEST = 5  # a column with fewer values present counts as constant, since the running median needs 5
# Columns that are transposed at a time. More would take fewer turns, and come nearer to a second copy of the table.
_GROUP = 32


class PackedColumn(NamedTuple):
    """The values present in a column, moved to its front."""

    values: Float[Array, " size"]
    cells: Cells
    present: Bool[Array, " size"] | None  # None if it can have no gaps
    n_before: Int[Array, " size"]  # the number of values before each row

    @classmethod
    def of(cls, x: Float[Array, " size"], n: Int[Array, ""], gaps: bool) -> "PackedColumn":
        """Take ``x[:n]``, in which NaN is a gap."""
        size = len(x)
        if not gaps:
            return cls(x, Cells(n, size), None, jnp.minimum(indices(size), n))
        present = ~jnp.isnan(x) & (indices(size) < n)
        n_before, count = jnp.cumsum(present, dtype=jnp.int32) - present.astype(jnp.int32), present.sum(dtype=jnp.int32)
        values = jnp.zeros_like(x).at[jnp.where(present & (count >= FEWEST), n_before, size)].set(x, mode="drop")
        return cls(values, Cells(jnp.maximum(count, FEWEST), size), present, n_before)

    def in_rows(self, values: Shaped[Array, " size"], gap: Any = jnp.nan) -> Shaped[Array, " size"]:
        """Put something that each value has back in that value's row."""
        return values if self.present is None else jnp.where(self.present, take(values, self.n_before), gap)

    def sums_in_rows(self, prefix: Float[Array, " size"]) -> Float[Array, " size"]:
        """Turn prefix sums of the values into prefix sums of the rows."""
        return prefix if self.present is None else take(prefix, self.n_before)


def map_columns(function: Callable[[Any], Any], tables: Any, together: int) -> Any:
    """Apply a function to each column of a pytree of tables, so many ``together``. Columns are the last axis."""
    columns = jax.tree.leaves(tables)[0].shape[-1]
    count = -(-columns // max(together, _GROUP))
    width = -(-columns // count)  # the last group overlaps the one before it as little as possible

    @jax.jit
    def of_group(first: Index) -> Any:
        group = jax.tree.map(lambda table: lax.dynamic_slice_in_dim(table, first, width, -1).T, tables)
        in_turn = together == 1 < width
        results = lax.map(function, group) if in_turn else over_rows(function)(group)
        return jax.tree.map(lambda result: jnp.moveaxis(result, 0, -1), results)

    def add_group(number: Int[Array, ""], results: Any) -> Any:
        first = jnp.minimum(number * width, columns - width)
        return jax.tree.map(
            partial(lax.dynamic_update_slice_in_dim, start_index=first, axis=-1), results, of_group(first)
        )

    if count == 1:
        return of_group(0)
    shapes = of_group.eval_shape(jnp.int32(0))
    blank = jax.tree.map(lambda shape: jnp.zeros((*shape.shape[:-1], columns), shape.dtype), shapes)
    return lax.fori_loop(jnp.int32(0), jnp.int32(count), add_group, varying_like(blank, tables))
