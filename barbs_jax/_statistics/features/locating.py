"""Locating a change in many features: the pooled CUSUM at every split, and the scan for its peak.

The test looks at only a few splits, which is too coarse for a location. Here every split gets a sum of the features'
z^2, each weighted by its share of signal so that the unchanged ones add little noise. What noise alone would add is
taken off, or the peak would be drawn towards a noisy stretch.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from barbs_jax._kernels.arrays import cast, divide, first_largest, indices, larger, smaller, stretch, take
from barbs_jax._kernels.cusum import Peak, Tiling
from barbs_jax._kernels.loops import ragged_max
from barbs_jax._statistics.features.feature_tables import Panel
from barbs_jax._statistics.features.pooled_cusum import SPLITS
from barbs_jax._statistics.features.segment import Segment


class Criterion(NamedTuple):
    """The weighted sum of a segment's z^2 at any split, less what noise adds to it there."""

    ends: Int[Array, " 2"]
    weights: Float[Array, " features"]
    noise: Float[Array, " splits"]

    @classmethod
    def of(cls, segment: Segment, start: Int[Array, ""], stop: Int[Array, ""]) -> "Criterion":
        """Weigh the features by their share of signal."""
        signal_share, weights, variance_ratio = (
            cast(each, segment.constants.scales)
            for each in (segment.signal_share, segment.weights, segment.variance_ratio)
        )
        return cls(jnp.stack([start, stop]), signal_share * weights**2, signal_share.sum() * variance_ratio)

    def at(self, tables: Panel, splits: Int[Array, " k"]) -> Float[Array, " k"]:
        """Return the criterion at some consecutive splits."""
        sums, counted = tables.at(self.ends), take(tables.n_before, self.ends)
        levels, noise, n_before = (stretch(table, splits[0], len(splits)) for table in tables)
        share = divide(cast(n_before - counted[:1], sums), cast(counted[1:] - counted[:1], sums))
        bridges = levels + cast(noise, sums) - sums[:1] - share * (sums[1:] - sums[:1])
        # Between the tested splits the noise is interpolated, as a sum of ramps, which is faster than looking it up.
        place = cast(splits - self.ends[0], sums) * divide(SPLITS + 1, cast(self.ends[1] - self.ends[0], sums))
        ramps = (rise * smaller(larger(place - at, 0), 1) for at, rise in enumerate(jnp.diff(self.noise), 1))
        squares = divide(bridges**2, share * (1 - share))
        return (squares * self.weights[None, :]).sum(1) - sum(ramps, self.noise[0])


def scan(tables: Panel, criteria: Criterion, first: Int[Array, " k"], last: Int[Array, " k"], tiling: Tiling) -> Peak:
    """Find the peak of each of some criteria among its splits ``first..last``."""
    size, count = tables.noise.shape
    # A tile keeps about as many cells as for one series, but enough rows to vectorise. This only affects speed.
    width = max(tiling.width // count, min(tiling.width, 32))
    batch = max(tiling.width * tiling.batch // (width * count), tiling.batch // 4)

    def tile(subject: tuple[Criterion, Array, Array], item: Int[Array, ""]) -> tuple[Array, Array]:
        criterion, first, last = subject
        splits = jnp.minimum(first + item * width, size - width) + indices(width)
        return splits[0], jnp.where((splits >= first) & (splits <= last), criterion.at(tables, splits), -jnp.inf)

    tiles, subjects = jnp.maximum(last - first + width, 0) // width, (criteria, first, last)
    best, items = ragged_max(tiles, subjects, lambda subject, item: tile(subject, item)[1].max()[None], batch)
    begin, values = jax.vmap(tile)(subjects, items)
    return Peak(best[:, 0], begin + first_largest(values), last >= first)
