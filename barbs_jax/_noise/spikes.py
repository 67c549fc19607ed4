"""Spikes: one or two points that lie far from both sides.

One wild value inflates a variance and can pass for a change. A running median of 5 follows a step but not a spike, so
the deviations from it tell the two apart. Their typical size is the squared mean of their square roots, which is nearly
as robust as a median, and needs only sums.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from barbs_jax._kernels.arrays import across, cast, indices, larger, materialised, padded, smaller, take
from barbs_jax._noise.cells import CELL, NEAR, Cells, Near, at_points, noisier_side

# Typical deviations from the running median that make a spike: about 8 standard deviations of normal noise. Lower would
# trim the tails of skewed noise, and so shift its mean; higher leaves spikes in to hide changes.
SPIKE = 14.0
# The largest sizes of deviation in each cell that count only as much as the next. More would withstand denser spikes,
# and understate heavy tails.
CAPPED = 2
_TIE = 1 - 2**-10  # sizes in a closer ratio are equal but for rounding
SQUARED_MEAN_ROOT = 0.676  # (E sqrt|Z|)^2 for a standard normal Z


class Cleaned(NamedTuple):
    """A series whose spikes are replaced by its running median."""

    values: Float[Array, " size"]
    spikes: Bool[Array, " size"]
    deviations: Float[Array, " size"]  # from that median, in size; a step does not show in them


def running_median(x: Float[Array, " size"], cells: Cells) -> Float[Array, " size"]:
    """Return the median of 5. The first and last two points take the nearest whole window."""

    def median(a: Array, b: Array, c: Array, d: Array, e: Array) -> Array:
        low, high = larger(smaller(a, b), smaller(d, e)), smaller(larger(a, b), larger(d, e))
        return larger(smaller(c, low), smaller(larger(c, low), high))

    around, positions = padded(x, 2, 2), indices(len(x))
    inner = median(*(around[shift : shift + len(x)] for shift in range(5)))
    first, last = materialised(median(*take(x, indices(5)[:, None] + jnp.stack([0 * cells.n, cells.n - 5])[None, :])))
    return jnp.where(positions < 2, first, jnp.where(positions < cells.n - 2, inner, last))


def _capped(size: Float[Array, " size"]) -> Float[Array, " size"]:
    """Lower each cell's largest sizes to the next that is not zero, so that frequent spikes do not hide each other."""
    rows = size.reshape(-1, CELL)
    cap = across(larger, rows)
    for _ in range(CAPPED):
        below = across(larger, jnp.where(rows < _TIE * cap[:, None], rows, 0))
        cap = jnp.where(below > 0, below, cap)
    return smaller(size, at_points(cap))


def clean(x: Float[Array, " size"], cells: Cells, wanted: Array | bool = True) -> Cleaned:
    """Set aside the spikes of a series within [-1, 1], if that is ``wanted``.

    The typical deviation is the squared mean root of those that are not zero, so that rare events are not spikes for
    being rare. It is taken on the noisier side of each point.
    """
    median = running_median(x, cells)
    size = jnp.where(cells.inside, jnp.abs(x - median), 0)
    roots, counts = cells.sums(jnp.sqrt(_capped(size))), cells.sums(cast(size > 0, x))
    events = counts.sum()
    root = roots.sum() / (events + 1) + float(jnp.finfo(x.dtype).eps)
    # Each neighbourhood gets one typical event more, so that an empty one has a scale of 1.
    scales = noisier_side(
        Near(*(each / root + 1 for each in cells.near(roots))), Near(*(each + 1 for each in cells.near(counts)))
    )
    terms = 1 + events * jnp.minimum(NEAR * CELL / cast(cells.n, x), 1)
    typical = (root * cells.shrunk(scales, size.sum() / (events + 1) / root**2, terms)) ** 2
    spikes = (size > at_points(SPIKE * typical)) & wanted
    return Cleaned(jnp.where(spikes, median, x), spikes, jnp.where(spikes, 0, size))
