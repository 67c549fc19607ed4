"""The tables of many features. Each feature is split into the level between its evident steps, and whitened noise.

The statistic reads the sum of the two, and the bootstrap reads only the noise. So a large step does not inflate the
null law that it is compared with, and the blocks that get random signs are nearly independent.
"""

import math
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Float32, Int

from barbs_jax._kernels.arrays import cast, indices, prefix_sums, take
from barbs_jax._kernels.standardising import standardise
from barbs_jax._kernels.sweep import Block
from barbs_jax._noise import pilot, spikes, whitening
from barbs_jax._statistics.features import spread
from barbs_jax._statistics.features.columnwise import PackedColumn, map_columns

# An evident step in one of d features needs this times log d more evidence, since there are d chances of a false one; a
# feature that shows its own steps needs this much more again. Lower lets a false step into the level, which gives a
# false alarm; higher leaves real steps in the noise, which costs power.
EXTRA_PENALTY = 4.0


class Panel(NamedTuple):
    """The prefix sums of the features of one series, or of several end to end."""

    levels: Float[Array, "size features"]
    noise: Float32[Array, "size features"]
    n_before: Int[Array, "size _"]  # the number of values before each row; one column if there are no gaps

    def at(self, positions: Int[Array, " k"]) -> Float[Array, "k features"]:
        """Return the prefix sums of the features themselves."""
        return take(self.levels, positions) + cast(take(self.noise, positions), self.levels)


class Constants(NamedTuple):
    """What is known of one series' features as a whole."""

    scales: Float[Array, " features"]  # the features' units per unit of the tables
    rounding: Float[Array, " features"]  # of a sum of levels
    floor: Float32[Array, " features"]  # of a sum of noise
    skewness: Float32[Array, " features"]
    leftover: Float32[Array, ""]  # the variance of the noise's sums over `span` points, over that of independent ones
    span: Int[Array, ""]

    def unseen(self, block: Float32[Array, ""]) -> Float32[Array, ""]:
        """Return the share of the span that lies beyond a block of some length."""
        return jnp.maximum(1 - block / cast(self.span, block), 0)

    def inflation(self, block: Float32[Array, ""]) -> Float32[Array, ""]:
        """Return the part of the leftover dependence that blocks of some length do not see."""
        return self.leftover ** self.unseen(block)


class FeatureGroup(NamedTuple):
    """Some features, and what their evident steps are found in."""

    values: Float[Array, "size features"]
    spiky: Bool[Array, " features"]  # whether spikes are set aside
    spreads: Float[Array, "size features"] | None  # residuals whose spread steps with them; None if they show their own


def _of_feature(feature: FeatureGroup, n: Array, span: Array, gaps: bool, extra_penalty: float) -> tuple:
    x, column = feature.values, PackedColumn.of(feature.values, n, gaps)
    cells = column.cells
    standard, scale, _ = standardise(column.values, cells.n)
    values, set_aside = standard(Block(0, len(x))), jnp.zeros_like(x, bool)
    if feature.spreads is None:
        values, set_aside, _ = cleaned = spikes.clean(values, cells, feature.spiky)
        residuals = pilot.find(cleaned, cells, EXTRA_PENALTY + extra_penalty).residuals
    else:
        steps = spread.steps(PackedColumn.of(feature.spreads, n, gaps).values, cells, extra_penalty)
        residuals = pilot.between(values, prefix_sums(values), steps, cells)
    noise = whitening.whitened(residuals, cells)
    levels, sums = prefix_sums(jnp.where(cells.inside, values - residuals, 0)), prefix_sums(noise)

    rounding = 16 * float(jnp.finfo(x.dtype).eps) * (1 + jnp.abs(levels).max())
    floor = rounding + 2 * float(jnp.finfo(jnp.float32).eps) * jnp.abs(sums).max()
    leftover = jnp.where(jnp.abs(noise).max() > rounding, whitening.leftover(noise, sums, cells.n, span), 0)
    narrow = (each.astype(jnp.float32) for each in (floor, whitening.skewness(noise, cells.n), leftover))
    tables = (
        column.sums_in_rows(levels),
        column.sums_in_rows(sums).astype(jnp.float32),
        column.n_before if gaps else None,
    )
    return tables, (scale, rounding, *narrow), column.in_rows(set_aside, False)


def build(
    groups: list[FeatureGroup], n: Int[Array, ""], window: Int[Array, ""], gaps: bool, together: int
) -> tuple[Panel, Constants, Bool[Array, "size features"]]:
    """Return the tables and the constants of the first ``n`` rows of some features, and their spikes."""
    size, count, span = len(groups[0].values), sum(len(group.spiky) for group in groups), 2 * window
    of_feature = partial(_of_feature, n=n, span=span, gaps=gaps, extra_penalty=EXTRA_PENALTY * math.log(count))
    parts = (map_columns(of_feature, group, together) for group in groups)
    (levels, noise, n_before), (*own, leftovers), set_aside = jax.tree.map(
        lambda *each: jnp.concatenate(each, -1), *parts
    )
    # The features' mean leftover counts as far as it exceeds 1 by more than its standard error.
    live = jnp.maximum(cast(leftovers > 0, leftovers).sum(), 1)
    # A variance from overlapping sums of `span` of n values has a relative variance of about 4 span / 3 n.
    error = jnp.sqrt(4 / 3 * cast(span, live) / (cast(n, live) * live))
    constants = Constants._make([*own, jnp.maximum(leftovers.sum() / live - error, 1), span])
    return Panel(levels, noise, n_before if gaps else indices(size)[:, None]), constants, set_aside
