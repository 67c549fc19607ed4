"""The mean, tested as in the paper. docs/methods/barbs.md defines it.

The statistic is the largest absolute CUSUM of a segment, trimmed by a window at each end. Its null law comes from a
multiplier bootstrap of the series' own block differences, so nothing is fitted first. Each change is then located again
between its neighbours, and gets an interval there.
"""

from dataclasses import dataclass
from typing import Any, Self

import jax.numpy as jnp
from jax import lax
from jax.tree_util import register_dataclass
from jaxtyping import Array, Float, Int

from barbs_jax._kernels import intervals, seeded
from barbs_jax._kernels.arrays import cast, divide, take
from barbs_jax._kernels.cusum import Sums, scan
from barbs_jax._kernels.standardising import Header, standardise
from barbs_jax._kernels.sweep import Block, sweep
from barbs_jax._kernels.window import cube_root_window, differences, fine_window, plug_in_window
from barbs_jax._procedure import pooled_variance as pooling
from barbs_jax._procedure.tables import MeanTables, Recipe, Splits, profile_of


@register_dataclass
@dataclass(frozen=True)
class PublishedMean(MeanTables):
    """The paper's statistic. Under the seeded search, short intervals read a second profile, with pooled dependence."""

    pooled_window: Int[Array, " series"]

    @classmethod
    def build(
        cls,
        x: Float[Array, " size"],
        n: Int[Array, ""],
        window: Int[Array, ""],
        ceiling: Float[Array, ""],
        recipe: Recipe,
    ) -> Self:
        """Build the tables of ``x[:n]``. A window of 0 is chosen by the paper's rule. ``ceiling`` caps the noise."""
        standard, scale, roundoff = standardise(x, n)
        differs, prefix = sweep(x, lambda block: (block.read(x) != block.read(x, -1), standard(block)))
        pooled_window = jnp.where(window > 0, window, cube_root_window(n))
        window = lax.cond(window > 0, lambda: window + 0 * n, lambda: plug_in_window(prefix, n))
        noises = [lambda block: differences(block, prefix, n, window)]
        if recipe.seeded:

            def both(block: Block) -> tuple[Any, None]:
                return [
                    differences(block, prefix, n, width) for width in (pooled_window, fine_window(pooled_window))
                ], None

            (coarse, fine), _ = sweep(x, both)
            noises.append(pooling.pooled_differences(coarse, fine, n, pooled_window))
        profiles = tuple(profile_of(x, noise, ceiling, recipe) for noise in noises)
        header = Header(jnp.zeros_like(n), n, window, window, 2 * window + 1, scale, roundoff)
        return cls(header, Sums(prefix, differs), profiles, recipe, pooled_window)

    def splits(self, start: Array, stop: Array, short: Array) -> Splits:
        """Trim a segment by the window, and a short interval by the fine window."""
        window, pooled_window = self.of_series((self.header.window, self.pooled_window), start)
        trim = jnp.where(short, fine_window(pooled_window), window)
        # The paper's k and j both run over s + m..e - m.
        first, last = start + trim + 1, stop - trim
        return Splits(first, last, first, jnp.maximum(last + 1, first), short.astype(jnp.int32))

    def corrected(self, statistic: Array, deviation: Array, start: Array, stop: Array, short: Array) -> Array:
        """Studentise the statistics of short intervals."""
        if not self.recipe.seeded:
            return statistic
        n, window = self.of_series((self.header.n, self.pooled_window), start)
        freedom = pooling.pooled_freedom(cast(jnp.maximum(stop - start, 1), statistic), n, window)
        return jnp.where(
            short, deviation * jnp.sqrt(pooling.studentise(divide(statistic, deviation) ** 2, freedom)), statistic
        )

    def best_interval(
        self, start: Int[Array, " k"], stop: Int[Array, " k"], alpha: Float[Array, ""]
    ) -> tuple[Int[Array, " k"], Int[Array, " k"], Float[Array, " k"]]:
        """Return each segment's most promising seeded interval, and its level."""
        header, window = self.of_series((self.header, self.pooled_window), start)

        def z_squared(begin: Array, end: Array, header: Header) -> Array:
            peak = seeded.squared_peak(self.sums, begin, end)
            length = cast(jnp.maximum(end - begin, 1), peak)
            variance = length * pooling.mean_energy(self.profiles[1].energy, begin, end, fine_window(header.window)) / 4
            return pooling.studentise(divide(peak, variance), pooling.pooled_freedom(length, header.n, header.window))

        return seeded.best_interval(
            z_squared, header._replace(window=window), start, stop, alpha, seeded.batch_for(self.recipe.tiling)
        )

    def jump(self, changes: Int[Array, "k 3"]) -> Float[Array, " k"]:
        """Return each change's jump."""
        return self.sums.jump(*changes.T)

    def estimate(
        self, changes: Int[Array, "all 3"], chosen: Int[Array, " k"], confidence: Float[Array, ""], *, exact: bool
    ) -> intervals.Refinement:
        """Locate each chosen change again, by the unstandardised CUSUM between its neighbours, with an interval."""
        before, location, after = take(changes, chosen).T
        header, sums = self.of_series(self.header, before), self.sums
        peak = scan(
            sums, before, after, before + header.margin, after - header.margin, self.recipe.tiling, standardised=False
        )
        refined, reach = jnp.where(peak.located, peak.location, location), intervals.reach(self.size)
        variance = intervals.local_variances(sums, header, changes, chosen, refined, -reach, reach)
        jump = sums.jump(before, refined, after)
        share = divide(cast(refined - before, jump), cast(after - before, jump))
        offsets = intervals.offsets(jump, share, variance, variance, confidence, exact=exact)
        return intervals.Refinement(refined, offsets, peak.located)
