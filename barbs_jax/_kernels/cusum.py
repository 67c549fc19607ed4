"""The CUSUM of segments, its peak, and the location that it points to.

The CUSUM of a segment at a split is the sum before the split less its share of the total, which we call the bridge:
without a change it behaves like a Brownian bridge, and with one it peaks at the change. It is read from prefix sums, so
all segments share one table.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from barbs_jax._kernels.arrays import Index, cast, divide, first_largest, indices, materialised, stretch, take
from barbs_jax._kernels.loops import ragged_max


class Sums(NamedTuple):
    """What a CUSUM reads."""

    prefix: Float[Array, " size"]
    differs: Bool[Array, " size"]  # whether a value differs from the one before it

    def length(self, start: Index, stop: Index) -> Float[Array, "..."]:
        """Return the length of ``start:stop``."""
        return cast(stop - start, self.prefix)

    def mean(self, start: Index, stop: Index) -> Float[Array, "..."]:
        """Return the mean of ``start:stop``, or 0 if it is empty."""
        return divide(take(self.prefix, stop) - take(self.prefix, start), self.length(start, stop))

    def jump(self, before: Index, location: Index, after: Index) -> Float[Array, "..."]:
        """Return the mean after a change less the mean before it."""
        return self.mean(location, after) - self.mean(before, location)


SMALLEST_BOUND = 1e-30  # keeps a bound on a p-value from underflowing to zero, also in float32


class Tiling(NamedTuple):
    """How a scan is cut up: splits per tile, and tiles per step. It changes speed, never a result."""

    width: int
    batch: int
    spans_series: bool = False  # no segment needs a second tile, so a scan needs no loop


class Peak(NamedTuple):
    """The outcome of a scan."""

    height: Float[Array, " k"]  # the largest absolute bridge
    location: Int[Array, " k"]
    located: Bool[Array, " k"]  # whether any split was admissible


def bridge(
    sums: Sums, start: Index, stop: Index, splits: Int[Array, "..."], read: Callable[[Array], Array]
) -> tuple[Float[Array, "..."], Float[Array, "..."]]:
    """Return the bridge of ``start:stop`` at each split, and the share of the segment before it.

    The bridge is the sum of ``start:split`` less that share of the total. ``read(table)`` is a table at the splits.
    """
    length, base = sums.length(start, stop), take(sums.prefix, start)
    passed = cast(splits - start, length)
    share = passed * divide(jnp.ones_like(length), length)
    return read(sums.prefix) - base - share * (take(sums.prefix, stop) - base), share


def scan(
    sums: Sums,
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
    width = tiling.width

    def tile(segment: tuple[Array, ...], item: Index) -> tuple[Array, Array, Array]:
        start, stop, first, last = segment
        begin = jnp.minimum(first + item * width, len(sums.prefix) - width)
        splits = begin + indices(width)
        path, share = bridge(sums, start, stop, splits, partial(stretch, begin=begin, width=width))
        inside = (splits >= first) & (splits <= last)
        criterion = divide(path**2, share * (1 - share)) if standardised else path**2
        admissible = inside & stretch(sums.differs, begin, width)
        return begin, jnp.where(admissible, criterion, -1), jnp.where(inside, jnp.abs(path), 0).max()

    def summary(segment: tuple[Array, ...], item: Int[Array, ""]) -> Float[Array, " 2"]:
        _, criterion, height = tile(segment, item)
        return jnp.stack([criterion.max(), height])

    segments = start, stop, first, last
    if tiling.spans_series:
        begin, criterion, height = materialised(jax.vmap(tile)(segments, jnp.zeros_like(start)))
        return Peak(height, begin + first_largest(criterion), criterion.max(1) >= 0)
    tiles = lax.div(jnp.maximum(last - first + width, 0), jnp.int32(width))
    best, items = ragged_max(tiles, segments, summary, tiling.batch)
    begin, criterion, _ = jax.vmap(tile)(segments, items)
    return Peak(jnp.maximum(best[:, 1], 0), begin + first_largest(criterion), best[:, 0] >= 0)
