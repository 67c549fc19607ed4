"""The CUSUM of segments, its peak, and the location that it points to."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from barbs_jax._kernels.arrays import Index, cast, divide, first_largest, indices, ragged_max, stretch, take
from barbs_jax._kernels.series import Tables


class Tiling(NamedTuple):
    """How a scan is cut up: splits per tile, and tiles per step. It changes speed, never a result."""

    width: int
    batch: int
    # Short series need no loop: one tile covers a segment, the narrowest of these widths that covers them all.
    covers: tuple[int, ...] = ()

    @classmethod
    def of(cls, size: int, rows: int) -> "Tiling":
        """Choose tiles for ``rows`` series padded to ``size``."""
        if size <= 2048:
            return cls(size, rows, (size // 4, size // 2, size) if rows >= 16 and size >= 512 else (size,))
        width = min(2048, size // 16)
        return cls(width, min(rows * size // 2, 2**17) // width)


class Peak(NamedTuple):
    """The outcome of a scan."""

    height: Float[Array, " k"]  # the largest absolute bridge
    location: Int[Array, " k"]
    located: Bool[Array, " k"]  # whether any split was admissible


def bridge(
    tables: Tables, start: Index, stop: Index, splits: Int[Array, "..."], read: Callable[[Array], Array]
) -> tuple[Float[Array, "..."], Float[Array, "..."]]:
    """Return the tested bridge of ``start:stop`` at each split, and the share of the segment before it.

    The bridge is the sum of ``start:split`` less that share of the total. ``read(table)`` is a table at the splits.
    """
    length, base = tables.elapsed(start, stop), take(tables.tested, start)
    time = splits if tables.clock is None else read(tables.clock)
    share = cast(time - tables.time(start), length) * divide(jnp.ones_like(length), length)
    return read(tables.tested) - base - share * (take(tables.tested, stop) - base), share


def scan(
    tables: Tables,
    start: Int[Array, " k"],
    stop: Int[Array, " k"],
    first: Int[Array, " k"],
    last: Int[Array, " k"],
    tiling: Tiling,
    *,
    standardised: bool,
) -> Peak:
    """Scan the splits ``first..last`` of each segment.

    The location maximises the bridge, divided by its standard deviation if ``standardised``. It is never between two
    equal values. That only binds at the ends of the range, since the criterion is convex along a run of equal values.
    """

    def tile(segment: Int[Array, " 4"], item: Index, width: int) -> tuple[Array, Array, Array]:
        start, stop, first, last = segment
        begin = jnp.minimum(first + item * width, tables.prefix.shape[0] - width)
        splits = begin + indices(width)
        path, share = bridge(tables, start, stop, splits, partial(stretch, begin=begin, width=width))
        inside = (splits >= first) & (splits <= last)
        criterion = divide(path**2, share * (1 - share)) if standardised else path**2
        admissible = inside & stretch(tables.moves, begin, width)
        return begin, jnp.where(admissible, criterion, -1), jnp.where(inside, jnp.abs(path), 0).max()

    def summary(owner: Int[Array, ""], item: Int[Array, ""]) -> Float[Array, " 2"]:
        _, criterion, height = tile(take(segments, owner), item, tiling.width)
        return jnp.stack([criterion.max(), height])

    def peak(items: Int[Array, " k"], width: int) -> Peak:
        begin, criterion, height = jax.vmap(partial(tile, width=width))(segments, items)
        return Peak(height, begin + first_largest(criterion), criterion.max(1) >= 0)

    segments = jnp.stack([start, stop, first, last], axis=1)
    if tiling.covers:
        narrowest = ((last - first).max() >= np.array(tiling.covers[:-1], np.int32)).sum(dtype=jnp.int32)
        return lax.switch(narrowest, [partial(peak, width=width) for width in tiling.covers], jnp.zeros_like(start))
    best, items = ragged_max(jnp.maximum(last - first + tiling.width, 0) // tiling.width, summary, tiling.batch)
    return peak(items, tiling.width)._replace(height=jnp.maximum(best[:, 1], 0))
