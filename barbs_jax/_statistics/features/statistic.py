"""The means of many features, tested together. docs/methods/kinds.md defines the procedure.

This joins the folder's parts into a `Statistic`. A segment's statistic is the root of its largest pooled z^2. A change
is located where the features that carry it agree, and then by their discriminant; a two-sample test of each feature
says which columns it affects.
"""

from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import ndtr, ndtri
from jax.tree_util import register_dataclass
from jaxtyping import Array, Bool, Float, Int

from barbs_jax._kernels import seeded
from barbs_jax._kernels.arrays import cast, divide, take
from barbs_jax._kernels.cusum import Peak
from barbs_jax._kernels.intervals import Estimates
from barbs_jax._kernels.loops import rows_of
from barbs_jax._kernels.marks import WORD, Marks
from barbs_jax._kernels.standardising import Header
from barbs_jax._kernels.window import cube_root_window
from barbs_jax._noise import pilot
from barbs_jax._statistics.features import feature_tables, making, pooled_cusum
from barbs_jax._statistics.features.discriminant import Discriminant
from barbs_jax._statistics.features.feature_tables import Constants, Panel
from barbs_jax._statistics.features.locating import Criterion, scan
from barbs_jax._statistics.features.pooled_cusum import BLOCKS, GROUPS, SPLITS
from barbs_jax._statistics.features.segment import Segment
from barbs_jax._statistics.features.signs import SignLaw, Signs, SignSource, tail_bound
from barbs_jax._statistics.features.two_sample import TwoSample, step_up
from barbs_jax._statistics.interface import SMALLEST_BOUND, Analysis, Evidence, Recipe, Shape, relocation_range

_ACCELERATOR_CELLS = 2**24  # that are worked on at a time. More would fill the device better, and take more memory.
# The p-value is taken to be at least this share of one normal tail; the largest of many z^2 has far more. Higher would
# stop the draws of a hopeless test sooner, and too high would cost power, but never give a false alarm.
_AT_LEAST = 1 / 8


@register_dataclass
@dataclass(frozen=True)
class FeatureMeans:
    """The pooled CUSUM of self-normalised features, set against random signs of their blocks."""

    header: Header
    tables: Panel
    constants: Constants
    marked: Bool[Array, "size marks columns"]
    recipe: Recipe = field(metadata={"static": True})
    origins: tuple[making.Origin, ...] = field(metadata={"static": True})
    in_data_units: ClassVar[bool] = False

    @classmethod
    def choose(cls, analysis: Analysis, shape: Shape) -> tuple[Signs, making.FeatureSettings]:
        """Return the engine and the settings. The analysis' subject is the feature maps."""
        together = max(1, _ACCELERATOR_CELLS // (shape.rows * shape.size)) if shape.accelerator else 1
        return Signs(), making.FeatureSettings(analysis.subject, shape.gaps, together)

    @classmethod
    def build(
        cls, x: Float[Array, "size columns"], n: Int[Array, ""], window: Int[Array, ""], ceiling: Array, recipe: Recipe
    ) -> Self:
        """Build the tables of ``x[:n]``."""
        window, (_, gaps, together) = jnp.where(window > 0, window, cube_root_window(n)), recipe.settings
        table = making.Columns(x, n, window, recipe.settings)
        groups, origins = table.features()
        tables, constants, spikes = feature_tables.build(groups, n, window, gaps, together)
        # A change may move closer to a neighbour than a test may split, so that a wrong neighbour cannot block it.
        margin, one = jnp.full_like(n, pilot.MARGIN - 1), jnp.ones((), x.dtype)
        header = Header(jnp.zeros_like(n), n, window, margin, 2 * (margin + 1), one, 0 * one)
        constants = jax.tree.map(lambda each: each[None], constants)  # a table with one row for each series
        return cls(header, tables, constants, table.marked(spikes), recipe, origins)

    @property
    def source(self) -> SignSource:
        """The tables that the engine reads."""
        return SignSource(self.tables.noise, self.tables.n_before)

    @property
    def proposed(self) -> Marks:
        """No change is proposed: the features would each put it in a place of their own."""
        return jnp.zeros(len(self.tables.noise) // WORD, jnp.uint32)

    def of_series(self, table: Any, positions: Array) -> Any:
        """Return the rows of a per-series table for the series that the positions lie in."""
        return rows_of(table, lax.div(positions, jnp.int32(len(self.tables.noise) // len(self.header.n))))

    def _segment(self, start: Int[Array, ""], stop: Int[Array, ""], count: int = BLOCKS) -> Segment:
        return Segment.of(self.tables, self.of_series(self.constants, start), start, stop, count)

    def _samples(self, change: Int[Array, " 3"], *, near: bool = False) -> TwoSample:
        return TwoSample.of(self.tables, self.of_series(self.constants, change[0]), change, near=near)

    def _criteria(
        self, start: Int[Array, " k"], stop: Int[Array, " k"]
    ) -> tuple[Criterion, Float[Array, "k features"]]:
        def one(start: Array, stop: Array) -> tuple[Criterion, Array]:
            segment = self._segment(start, stop)
            return Criterion.of(segment, start, stop), cast(segment.signal_share, self.tables.levels)

        return jax.vmap(one)(start, stop)

    def measure(
        self, start: Int[Array, " k"], stop: Int[Array, " k"], short: Bool[Array, " k"]
    ) -> tuple[Evidence, SignLaw]:
        """Measure the test of each segment or interval."""
        origin = self.of_series(self.header.origin, start)

        def one(start: Array, stop: Array, origin: Array) -> tuple[Array, Array, SignLaw, Criterion]:
            segment = self._segment(start, stop)
            pooled_z2 = jnp.maximum(segment.pooled_z2.max(), 0)
            law = SignLaw(
                start - origin, stop - origin, segment.step, segment.weights, segment.variances, segment.pooling
            )
            return pooled_z2, tail_bound(law, segment.blocks, pooled_z2), law, Criterion.of(segment, start, stop)

        pooled_z2, bound, law, criteria = jax.vmap(one)(start, stop, origin)
        peak = scan(self.tables, criteria, start + pilot.MARGIN, stop - pilot.MARGIN, self.recipe.tiling)
        statistic, testable = cast(jnp.sqrt(pooled_z2), self.tables.levels), peak.located & (law.weights > 0).any(1)
        bound = jnp.where(testable, jnp.clip(cast(bound, statistic), SMALLEST_BOUND, 1), 1)
        evidence = Evidence(
            statistic=statistic,
            location=jnp.where(peak.located, peak.location, origin),
            testable=testable,
            unit=jnp.ones_like(statistic),
            points=jnp.full_like(start, SPLITS),
            spread=jnp.maximum(statistic / -ndtri(bound / (2 * SPLITS)), 1),  # of normals with that bound
            lower_bound=_AT_LEAST * ndtr(-statistic),
            upper_bound=bound,
            prefers_bound=testable,
            unresolved=jnp.zeros_like(statistic),
            imprecise=jnp.zeros_like(testable),
        )
        return evidence, law

    def best_interval(
        self, start: Int[Array, " k"], stop: Int[Array, " k"], alpha: Float[Array, ""]
    ) -> tuple[Int[Array, " k"], Int[Array, " k"], Float[Array, " k"]]:
        """Return each segment's most promising seeded interval, and its level."""
        header, tiling = self.of_series(self.header, start), self.recipe.tiling
        header = header._replace(window=jnp.maximum(header.window, 2))  # shorter intervals would have no split
        batch = max(tiling.batch // 2, 4 * tiling.batch // self.tables.noise.shape[1])
        return seeded.best_interval(
            lambda begin, end, _: self._segment(begin, end, BLOCKS // 2).screening_z2, header, start, stop, alpha, batch
        )

    def locate(self, start: Int[Array, " k"], stop: Int[Array, " k"], margin: Int[Array, "..."]) -> Peak:
        """Find the best split of each segment that leaves a margin on both sides."""
        return scan(self.tables, self._criteria(start, stop)[0], start + margin, stop - margin, self.recipe.tiling)

    def relocate(self, changes: Int[Array, "k 3"]) -> Int[Array, " k"]:
        """Locate each change anew between its neighbours, and then by a discriminant that knows each side's noise."""
        before, location, after = changes.T
        first, last = relocation_range(changes, self.of_series(self.header.margin, before))
        criteria, signal_share = self._criteria(before, after)
        peak = scan(self.tables, criteria, first, last, self.recipe.tiling)
        location = jnp.where(peak.located, peak.location, location)

        def centre(change: Array, signal_share: Array, first: Array, last: Array) -> Int[Array, ""]:
            discriminant = Discriminant.of(self._samples(change, near=True), signal_share)
            return discriminant.centre(self.tables, change[1], first, last)

        return jax.vmap(centre)(changes.at[:, 1].set(location), signal_share, first, last)

    def gain(self, changes: Int[Array, "k 3"]) -> Float[Array, " k"]:
        """Return the sum over the features of what each change adds to their log likelihood."""

        def one(change: Int[Array, " 3"]) -> Float[Array, ""]:
            samples = self._samples(change)
            length = samples.left.length + samples.right.length
            return length * jnp.log1p(divide(samples.jump**2, samples.error * length)).sum()

        return jax.vmap(one)(changes)

    def jump(self, changes: Int[Array, "k 3"]) -> Float[Array, " k"]:
        """Return the largest jump of each change in any feature, in the features' own units."""
        jumps = jax.vmap(lambda change: self._samples(change).jump)(changes)
        has_unit = np.array([[origin.in_units for origin in self.origins]])
        return jnp.where(has_unit, jnp.abs(jumps * self.of_series(self.constants.scales, changes[:, 0])), 0).max(1)

    def estimate(
        self, changes: Int[Array, "all 3"], chosen: Int[Array, " k"], confidence: Float[Array, ""], *, exact: bool
    ) -> Estimates:
        """Give each chosen change an interval about its own location."""
        before, location, after = (changes := take(changes, chosen)).T

        def offsets(change: Int[Array, " 3"], signal_share: Float[Array, " features"]) -> Float[Array, " 2"]:
            return Discriminant.of(self._samples(change, near=True), signal_share).offsets(confidence, exact=exact)

        return Estimates(location, jax.vmap(offsets)(changes, self._criteria(before, after)[1]), after > before)

    def affected(self, changes: Int[Array, "k 3"], alpha: Float[Array, ""]) -> Bool[Array, "k columns"]:
        """Return the columns with a feature whose own jump is significant."""
        first, second, _ = np.array(self.origins, np.int32).T

        def one(change: Int[Array, " 3"]) -> Bool[Array, " columns"]:
            shows = step_up(self._samples(change).pvalues, alpha)
            return (
                jnp.zeros(self.marked.shape[2], bool)
                .at[first]
                .max(shows, mode="drop")
                .at[second]
                .max(shows, mode="drop")
            )

        return jax.vmap(one)(changes)

    def path(self, start: Int[Array, ""], stop: Int[Array, ""], short: Bool[Array, ""]) -> Float[Array, " size"]:
        """Return the root of the pooled z^2. It is NaN off the test's splits."""
        pooled_z2 = cast(jnp.sqrt(jnp.maximum(self._segment(start, stop).pooled_z2, 0)), self.tables.levels)
        blank = jnp.full(len(self.tables.levels), jnp.nan, pooled_z2.dtype)
        return blank.at[pooled_cusum.edges(start, stop, GROUPS)[1:-1]].set(pooled_z2)
