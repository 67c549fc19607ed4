"""The seeded intervals of a segment, and the choice of the one to test.

Two close changes that undo each other hardly move the CUSUM of a long segment, but show in a short interval about
either. Seeded binary segmentation looks in a fixed family of overlapping intervals, in layers whose lengths halve. A
cheap formula ranks them, and only the best gets a bootstrap test.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from barbs_jax._kernels.arrays import across, cast, indices, larger, materialised, take
from barbs_jax._kernels.cusum import Sums, Tiling, bridge
from barbs_jax._kernels.loops import ragged_max
from barbs_jax._kernels.standardising import Header

# Intervals that start within one interval's length. More would fit a change more closely, but take longer and give
# noise more chances.
SHIFTS = 4
# Windows in the shortest interval. Fewer would find briefer excursions, on too few values to judge their noise.
SHORTEST = 4
# An interval's level is its length's share of alpha, times this, over the number of layers. Higher gives more power for
# short segments, and more false alarms. The intervals overlap, so simulation bounds the total, not a union bound.
LAYER_SHARE = 0.5
# The splits at which an interval is screened. More would rank the intervals better, in proportionally more time.
_GRID = 16


def _floor_log2(value: Int[Array, "..."]) -> Int[Array, "..."]:
    return 31 - lax.clz(value)


def _interval(start: Int[Array, "..."], stop: Int[Array, "..."], item: Int[Array, "..."]) -> tuple[Array, Array]:
    """Return seeded interval number ``item``. Layer d holds those of length (stop - start) / 2^d."""
    layer = _floor_log2(item // SHIFTS + 1)
    steps = SHIFTS * ((1 << layer) - 1)
    length = (stop - start) >> layer
    # Integer arithmetic without overflow, so that every precision picks the same intervals.
    slack, step = stop - start - length, jnp.minimum(item - steps, steps)
    stride = slack // jnp.maximum(steps, 1)
    begin = start + step * stride + jnp.minimum(step, slack - stride * steps)
    return begin, begin + length


def _level(alpha: Float[Array, ""], length: Float[Array, "..."], n: Int[Array, "..."], window: Array) -> Array:
    layers = jnp.maximum(1, _floor_log2(n // (SHORTEST * window)))
    return alpha * (length / cast(n, length)) * LAYER_SHARE / cast(layers, length)


def batch_for(tiling: Tiling) -> int:
    """Return how many intervals of one series are screened at a time."""
    # This only affects speed: a larger batch means fewer turns of the loop, and more idle work in the last.
    return min(1024, max(64, tiling.width * tiling.batch // 32))


def squared_peak(sums: Sums, begin: Int[Array, ""], end: Int[Array, ""]) -> Float[Array, ""]:
    """Return the largest squared bridge of an interval on a coarse grid."""
    splits = begin + (end - begin) * indices(_GRID) // _GRID
    path, _ = bridge(sums, begin, end, splits, lambda table: take(table, splits))
    return across(larger, path**2)


def best_interval(
    z_squared: Callable[[Array, Array, Header], Float[Array, ""]],
    header: Header,
    start: Int[Array, " k"],
    stop: Int[Array, " k"],
    alpha: Float[Array, ""],
    batch: int,
) -> tuple[Int[Array, " k"], Int[Array, " k"], Float[Array, " k"]]:
    """Return each segment's most promising seeded interval and its level; the interval is empty if there is none.

    ``z_squared(begin, end, header)`` screens an interval. It ranks the intervals, but only the bootstrap can reject
    one. Testing the best alone never rejects where testing all would not, so the formula's error costs power and not
    false alarms.
    """

    def priority(segment: tuple[Array, Array, Header], item: Int[Array, ""]) -> Float[Array, " 1"]:
        begin, end, header = materialised((*_interval(*segment[:2], item), segment[2]))
        level = _level(alpha, cast(jnp.maximum(end - begin, 1), alpha), header.n, header.window)
        # This is about log(level / p-value), since the tail of a bridge's maximum is near exp(-z^2 / 2).
        return (cast(z_squared(begin, end, header), level) / 2 + jnp.log(level))[None]

    layers = _floor_log2((stop - start) // (SHORTEST * header.window)) + 1
    layers = jnp.where(stop - start >= header.shortest, layers, 0)
    begin, end = _interval(
        start, stop, ragged_max(SHIFTS * ((1 << layers) - 1), (start, stop, header), priority, batch)[1]
    )
    return begin, jnp.where(layers > 0, end, begin), _level(alpha, cast(end - begin, alpha), header.n, header.window)
