"""Working on each column of a table as on one series, without its gaps."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int, Shaped

from barbs_jax._kernels.arrays import indices, take
from barbs_jax._kernels.cells import Cells
from barbs_jax._kernels.loops import varying_like

FEWEST = 5  # a column with fewer values present counts as constant
_GROUP = 32  # columns that are turned on their side at a time, so that no second copy of a table is made


class Column(NamedTuple):
    """The values present in a column, moved to its front."""

    values: Float[Array, " size"]
    cells: Cells
    present: Bool[Array, " size"] | None  # None if it can have no gaps
    clock: Int[Array, " size"]  # the number of values before each row

    @classmethod
    def of(cls, x: Float[Array, " size"], n: Int[Array, ""], gaps: bool) -> "Column":
        """Take ``x[:n]``, in which NaN is a gap."""
        size = len(x)
        if not gaps:
            return cls(x, Cells(n, size), None, jnp.minimum(indices(size), n))
        present = ~jnp.isnan(x) & (indices(size) < n)
        clock, count = jnp.cumsum(present, dtype=jnp.int32) - present.astype(jnp.int32), present.sum(dtype=jnp.int32)
        values = jnp.zeros_like(x).at[jnp.where(present & (count >= FEWEST), clock, size)].set(x, mode="drop")
        return cls(values, Cells(jnp.maximum(count, FEWEST), size), present, clock)

    def in_rows(self, values: Shaped[Array, " size"], gap: Any = jnp.nan) -> Shaped[Array, " size"]:
        """Put something that each value has back in that value's row."""
        return values if self.present is None else jnp.where(self.present, take(values, self.clock), gap)

    def sums_in_rows(self, prefix: Float[Array, " size"]) -> Float[Array, " size"]:
        """Turn prefix sums of the values into prefix sums of the rows."""
        return prefix if self.present is None else take(prefix, self.clock)


def map_columns(function: Callable[[Array], Any], table: Float[Array, "size columns"], together: int) -> Any:
    """Apply a function to each column, so many ``together``. Its results get the columns as their last axis."""
    columns = table.shape[1]
    width = min(columns, max(together, _GROUP))

    def of_group(group: Float[Array, "size width"]) -> Any:
        if width == 1:
            return jax.tree.map(lambda result: result[..., None], function(group[:, 0]))
        results = lax.map(function, group.T) if together == 1 else jax.vmap(function)(group.T)
        return jax.tree.map(lambda result: jnp.moveaxis(result, 0, -1), results)

    if width == columns:
        return of_group(table)
    count = -(-columns // width)
    width = -(-columns // count)  # the last group overlaps the one before it as little as possible
    of_group = jax.jit(of_group)

    def add_group(number: Int[Array, ""], results: Any) -> Any:
        first = jnp.minimum(number * width, columns - width)
        new = of_group(lax.dynamic_slice_in_dim(table, first, width, 1))
        return jax.tree.map(lambda old, new: lax.dynamic_update_slice_in_dim(old, new, first, -1), results, new)

    shapes = of_group.eval_shape(table[:, :width])
    blank = jax.tree.map(lambda shape: jnp.zeros((*shape.shape[:-1], columns), shape.dtype), shapes)
    return lax.fori_loop(jnp.int32(0), jnp.int32(count), add_group, varying_like(blank, table))
