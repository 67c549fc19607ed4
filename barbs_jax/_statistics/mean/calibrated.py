"""The mean, tested by the calibrated method. docs/methods/calibrated.md defines it.

The published test judges the noise from the series itself, so a large step or a spike inflates what it is compared
with. This one sets spikes aside, takes the noise from the residuals of a pilot segmentation, weights quiet stretches
up, and studentises the statistic. The pilot's steps are proposed as changes, and all are confirmed after the search.
"""

from dataclasses import dataclass
from typing import Self

import jax
import jax.numpy as jnp
from jax.tree_util import register_dataclass
from jaxtyping import Array, Bool, Float, Int

from barbs_jax._engines.interface import Law
from barbs_jax._kernels import intervals, seeded
from barbs_jax._kernels.arrays import cast, divide, prefix_sums, take
from barbs_jax._kernels.cusum import Count, Sums, Weights, scan
from barbs_jax._kernels.marks import Marks
from barbs_jax._kernels.standardising import Header, standardise
from barbs_jax._kernels.sweep import Block, sweep
from barbs_jax._kernels.window import cube_root_window
from barbs_jax._noise import pilot, pooling, spikes
from barbs_jax._noise.cells import Cells
from barbs_jax._statistics.interface import Evidence, Recipe, relocation_range
from barbs_jax._statistics.mean import relocation, weighting
from barbs_jax._statistics.mean.certainty import Doubt
from barbs_jax._statistics.mean.mean_tables import MeanTables, Splits, profile_of

# Windows to which a short interval is widened, if the noise there is larger than its own. More guard better against an
# interval that is quiet by chance, and lose changes in a quiet stretch beside a noisy one.
OWN_SPAN = 8


@register_dataclass
@dataclass(frozen=True)
class CalibratedMean(MeanTables):
    """The weighted statistic of a series without its spikes, whose noise is judged without its evident steps."""

    values: Float[Array, " size"]
    prefix: Float[Array, " size"]  # of the values, without weights
    spikes: Bool[Array, " size"]
    proposed: Marks
    doubt: Doubt  # of each series
    below_rounding: Bool[Array, " series"]  # the noise is smaller than the rounding of the sums

    @classmethod
    def build(
        cls,
        x: Float[Array, " size"],
        n: Int[Array, ""],
        window: Int[Array, ""],
        ceiling: Float[Array, ""],
        recipe: Recipe,
    ) -> Self:
        """Build the tables of ``x[:n]``."""
        (standard, scale, roundoff), cells = standardise(x, n), Cells(n, len(x))
        cleaned = spikes.clean(standard(Block(0, len(x))), cells)
        values, (steps, residuals, prefix, differs, rounding) = cleaned.values, pilot.find(cleaned, cells)

        window = jnp.where(window > 0, window, cube_root_window(n))
        count, explained = cast(n, x), jnp.where(cells.inside, values - residuals, 0)
        explained = jnp.where(cells.inside & steps.any(), explained - explained.sum() / count, 0)
        gain = divide(count * (explained**2).sum(), (residuals**2).sum())
        weights, variances, doubt = weighting.weights_and_variances(residuals, cells, window, rounding, gain)
        _, (weighted, information) = sweep(
            x, lambda block: (None, (block.read(weights) * block.read(values), block.read(weights)))
        )
        profile = profile_of(x, lambda block: jnp.sqrt(block.read(variances)), ceiling, recipe)
        margin, noise = jnp.full_like(n, pilot.MARGIN), (cleaned.deviations**2).sum() / cast(n, x)
        header = Header(jnp.zeros_like(n), n, window, margin, 2 * margin, scale, roundoff)
        sums, below_rounding = Sums(weighted, Weights(information), differs), (noise > 0) & (noise < rounding)
        return cls(header, sums, (profile,), recipe, values, prefix, cleaned.spikes, steps, doubt, below_rounding)

    @property
    def marked(self) -> Bool[Array, "size 1 1"]:
        """The spikes that were set aside."""
        return self.spikes[:, None, None]

    @property
    def _unweighted(self) -> Sums:
        return Sums(self.prefix, Count(), self.sums.differs)

    def splits(self, start: Array, stop: Array, short: Array) -> Splits:
        """Give every point a multiplier, since Y is of the residuals and holds no step."""
        return Splits(start + pilot.MARGIN, stop - pilot.MARGIN, start, stop, jnp.zeros_like(start))

    def noise_floor(self, sums_error: Float[Array, " k"]) -> Float[Array, " k"]:
        """Return 0. Y is never less than its rounding error, so a step without noise can be tested."""
        return jnp.zeros_like(sums_error)

    def _studentised(self, squared: Array, start: Array, stop: Array, header: Header) -> Array:
        """Return the z^2 that would be as rare if the variance were known."""
        energy, extra = self.profiles[0].energy, jnp.maximum(OWN_SPAN * header.window - (stop - start), 0) >> 1
        low, high = jnp.maximum(header.origin, start - extra), jnp.minimum(header.end, stop + extra)
        own, wider = (
            divide(take(energy, b) - take(energy, a), cast(b - a, energy)) for a, b in ((start, stop), (low, high))
        )
        doubt = self.of_series(self.doubt, header.origin)
        freedom = doubt.freedom(cast(jnp.maximum(high - low, 1), energy), header.n, header.window)
        return pooling.studentise(squared * jnp.minimum(divide(own, wider), 1), freedom)

    def corrected(self, statistic: Array, deviation: Array, start: Array, stop: Array, short: Array) -> Array:
        """Studentise the statistics."""
        squared = divide(statistic, deviation) ** 2
        return deviation * jnp.sqrt(self._studentised(squared, start, stop, self.of_series(self.header, start)))

    def measure(
        self, start: Int[Array, " k"], stop: Int[Array, " k"], short: Bool[Array, " k"]
    ) -> tuple[Evidence, Law]:
        """Measure the test of each segment or interval."""
        evidence, law = super().measure(start, stop, short)
        below_rounding = self.of_series(self.below_rounding, start) & (stop > start)
        return evidence._replace(imprecise=evidence.imprecise | below_rounding, prefers_bound=evidence.testable), law

    def best_interval(
        self, start: Int[Array, " k"], stop: Int[Array, " k"], alpha: Float[Array, ""]
    ) -> tuple[Int[Array, " k"], Int[Array, " k"], Float[Array, " k"]]:
        """Return each segment's most promising seeded interval, and its level."""
        header, energy = self.of_series(self.header, start), self.profiles[0].energy

        def z_squared(begin: Array, end: Array, header: Header) -> Array:
            peak = seeded.squared_peak(self.sums, begin, end)
            # A bridge's variance at its middle is a quarter of the energy.
            return self._studentised(divide(4 * peak, take(energy, end) - take(energy, begin)), begin, end, header)

        header = header._replace(window=jnp.maximum(header.window, 2))  # shorter intervals would have no split
        return seeded.best_interval(z_squared, header, start, stop, alpha, seeded.batch_for(self.recipe.tiling))

    def relocate(self, changes: Int[Array, "k 3"]) -> Int[Array, " k"]:
        """Locate each change anew between its neighbours."""
        before, location, after = changes.T
        margin = self.of_series(self.header.margin, before)
        first, last = relocation_range(changes, margin)
        peak = scan(self.sums, before, after, first, last, self.recipe.tiling, standardised=True)
        located = jax.vmap(relocation.median_location, (None, None, 0, 0, 0, 0))
        return located(
            self.values, self._unweighted, before, jnp.where(peak.located, peak.location, location), after, margin
        )

    def jump(self, changes: Int[Array, "k 3"]) -> Float[Array, " k"]:
        """Return each change's jump, between means that leave out the spikes."""
        kept = cast(~self.spikes, self.values)
        sums = Sums(prefix_sums(kept * self.values), Weights(prefix_sums(kept)), self.sums.differs)
        return sums.jump(*changes.T)

    def estimate(
        self, changes: Int[Array, "all 3"], chosen: Int[Array, " k"], confidence: Float[Array, ""], *, exact: bool
    ) -> intervals.Estimates:
        """Give each chosen change an interval about its own location."""
        before, location, after = take(changes, chosen).T
        header, sums, reach = self.of_series(self.header, before), self._unweighted, intervals.reach(self.size)
        # Each side starts a window away, at the first Y that holds none of the other side's noise.
        left = intervals.local_variances(sums, header, changes, chosen, location - header.window, -reach, 0)
        right = intervals.local_variances(sums, header, changes, chosen, location + header.window, 0, reach)
        # The likelihood drifts alike on both sides. Its law is continuous, while the location is a whole number.
        offsets = intervals.offsets(
            sums.jump(before, location, after), jnp.full_like(left, 0.5), left, right, confidence, exact=exact
        )
        return intervals.Estimates(location, offsets + jnp.array([[-0.5, 0.5]], left.dtype), after > before)
