"""The sums and maxima of consecutive segments of the last axis, in a program."""

from collections.abc import Callable
from functools import partial, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int, Shaped

from barbs_jax._kernels.arrays import by_rows, materialised

# On a CPU each addition to a table's entry waits for the last, so the rows take turns at so many tables.
_LANES = 4
# The lengths of a block that is summed as a vector. Shorter ones leave more sums to be scattered.
_BLOCKS = range(12, 33)


class Numbering(NamedTuple):
    """The segment of each row. Those that have no slot are left out."""

    number: Int[Array, " size"]
    first: Int[Array, " slots"]  # the row at which each begins; the size if it is empty
    lane: Int[Array, " size"]  # each row's entry in the tables, laid end to end

    @classmethod
    def of(cls, number: Int[Array, " size"], slots: int) -> "Numbering":
        """Take numbers that count up from 0."""
        size, positions = len(number), np.arange(len(number), dtype=np.int32)
        first = jnp.minimum(jax.ops.segment_min(positions, number, slots, True), size)
        return cls(number, first, number + slots * jnp.where(number < slots, positions % _LANES, _LANES))

    def at_rows(self, table: Shaped[Array, "... slots"]) -> Shaped[Array, "... size"]:
        """Return each row's entry of a table."""
        return by_rows(lambda each: each.take(self.number, -1, mode="clip"), materialised(jnp.asarray(table)))

    def _scattered(self, scatter: Callable[..., Array], join: Callable[..., Array], values: Array) -> Array:
        slots = len(self.first)

        def at_once(values: Array) -> Array:
            return jnp.moveaxis(scatter(jnp.moveaxis(values, -1, 0), self.number, slots, True), 0, -1)

        def in_lanes(values: Array) -> Array:
            if values.ndim > 1 or values.dtype.kind != "f":  # which do not wait
                return at_once(values)
            return materialised(reduce(join, scatter(values, self.lane, _LANES * slots).reshape(_LANES, slots)))

        return jax.lax.platform_dependent(values, cpu=partial(by_rows, in_lanes), default=at_once)

    def _in_blocks(self, values: Array, width: int) -> Array:
        """Sum the blocks that begin in each segment, and the rest of the block in which it begins."""
        blocks, numbers = values.reshape(*values.shape[:-1], -1, width), self.number.reshape(-1, width)
        whole = materialised(jnp.where(numbers == numbers[:, :1], blocks, 0).sum(-1, values.dtype))
        at = jnp.minimum(self.first // width, len(numbers) - 1)
        is_head = (numbers[at] == np.arange(len(at))[:, None]) & (numbers[at] != numbers[at, :1])
        heads = materialised(jnp.where(is_head, blocks[..., at, :], 0).sum(-1, values.dtype))
        return heads.at[..., numbers[:, 0]].add(whole)

    def sums(self, values: Shaped[Array, "... size"]) -> Shaped[Array, "... slots"]:
        """Return the sum of each segment."""
        size = len(self.number)
        if widths := [each for each in _BLOCKS if size % each == 0 and each * len(self.first) <= size]:
            return self._in_blocks(values, widths[-1])
        return self._scattered(jax.ops.segment_sum, jnp.add, values)

    def maxima(self, values: Shaped[Array, "... size"]) -> Shaped[Array, "... slots"]:
        """Return the largest value of each segment."""
        return self._scattered(jax.ops.segment_max, jnp.maximum, values)
