"""The measuring of the published test: a CUSUM, set against a multiplier bootstrap of the block differences Y.

The tables are the prefix sums of the series, and one or more profiles of its noise: whatever the engine needs of Y.
Measuring a test finds the CUSUM's peak, describes the bootstrap's law, and bounds the p-value by normal tails, which
often spares the draws. It also checks that neither the peak nor the noise is mere rounding error.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from barbs_jax._engines.blocks import cut_blocks
from barbs_jax._engines.interface import Engine, Law, Source
from barbs_jax._kernels.arrays import Index, cast, divide, indices, take_from
from barbs_jax._kernels.cusum import SMALLEST_BOUND, Peak, Sums, Tiling, bridge, scan
from barbs_jax._kernels.loops import rows_of
from barbs_jax._kernels.standardising import Header
from barbs_jax._kernels.sweep import Block, sweep

# A segment's sum of Y^2 must be this many rounding errors of the running sum to be trusted. Higher has the tables built
# again more often; lower tests against noise that is partly rounding.
_RESOLUTION = 1024
# Standard deviations of the bootstrap path at which a peak that the input's rounding could explain is reported as
# imprecise. Lower would report noise; higher would keep silent on a hidden change.
_NOTABLE = 3


class Recipe(NamedTuple):
    """The static choices that the tables are built with. Their repr is part of a cached program's name."""

    engine: Engine
    seeded: bool  # whether short intervals will be tested
    tiling: Tiling


class Evidence(NamedTuple):
    """What the data alone say about each test, in the units of the tables."""

    statistic: Float[Array, " k"]
    location: Int[Array, " k"]
    testable: Bool[Array, " k"]  # a degenerate test never rejects
    unit: Float[Array, " k"]  # puts the engine's draws on the statistic's scale
    points: Int[Array, " k"]  # on the bootstrap path
    spread: Float[Array, " k"]  # none of them has a larger standard deviation
    lower_bound: Float[Array, " k"]  # bounds on the p-value that endless resampling would give
    upper_bound: Float[Array, " k"]
    unresolved: Float[Array, " k"]  # if the noise is lost in the rounding of the tables, a ceiling on it; otherwise 0
    imprecise: Bool[Array, " k"]  # a change may be hidden by the rounding of the input


class Splits(NamedTuple):
    """The splits ``first..last`` that each test looks at, its multipliers ``begin:end``, and its noise profile."""

    first: Int[Array, " k"]
    last: Int[Array, " k"]
    begin: Int[Array, " k"]
    end: Int[Array, " k"]
    profile: Int[Array, " k"]


@dataclass(frozen=True)
class MeanTables:
    """The tables of a test of the mean. `PublishedMean` adds how they are built, and how a test is trimmed."""

    header: Header
    sums: Sums
    profiles: tuple[Any, ...]  # of the noise, in the engine's own form; each has the prefix sums of Y^2 as `energy`
    recipe: Recipe = field(metadata={"static": True})

    def splits(self, start: Array, stop: Array, short: Array) -> Splits:
        """Return the splits that each test looks at."""
        raise NotImplementedError

    def corrected(self, statistic: Array, deviation: Array, start: Array, stop: Array, short: Array) -> Array:
        """Return the statistics, corrected for the noise in their bootstrap paths' largest ``deviation``."""
        raise NotImplementedError

    @property
    def size(self) -> int:
        """The length that each series is padded to."""
        return len(self.sums.prefix) // len(self.header.n)

    @property
    def source(self) -> Source:
        """The tables that the engine reads."""
        return self._engine.source(self.profiles)

    @property
    def _engine(self) -> Any:
        return self.recipe.engine

    def of_series(self, table: Any, positions: Index) -> Any:
        """Return the rows of a per-series table for the series that the positions lie in."""
        return rows_of(table, lax.div(positions, jnp.int32(self.size)))

    def _energy(self, profile: Index, positions: Index) -> Float[Array, "..."]:
        return take_from([each.energy for each in self.profiles], profile, positions)

    def measure(
        self, start: Int[Array, " k"], stop: Int[Array, " k"], short: Bool[Array, " k"]
    ) -> tuple[Evidence, Law]:
        """Measure the test of each segment, or of each ``short`` interval of the seeded search."""
        header, sums, splits = self.of_series(self.header, start), self.sums, self.splits(start, stop, short)
        peak = scan(sums, start, stop, splits.first, splits.last, self.recipe.tiling, standardised=True)

        def null_law(splits: Splits, origin: Int[Array, ""]) -> tuple[Array, tuple[Array, Array], tuple[Law, Array]]:
            *_, begin, end, profile = splits
            blocks = cut_blocks(lambda at: self._energy(profile, at), begin, end, self.size)
            return blocks.total, blocks.deviations(), self._engine.law(self.profiles, profile, blocks, origin)

        energy, deviations, (law, squared_unit) = jax.vmap(null_law)(splits, header.origin)
        points = splits.end - splits.begin
        per_point = divide(jnp.ones_like(energy), cast(points, energy))
        typical, spread = (deviation * jnp.sqrt(energy * per_point) for deviation in deviations)

        eps = float(jnp.finfo(energy.dtype).eps)
        sums_error, root_length = eps * sums.length(header.origin, header.end), jnp.sqrt(cast(stop - start, energy))
        beyond_rounding = peak.height > 4 * sums_error + header.roundoff * sums.length(start, stop) / 2
        statistic = divide(jnp.where(beyond_rounding, peak.height, 0), root_length)
        # One multiplier gives a bridge that is always zero, and so does a Y that is only rounding error.
        live = beyond_rounding & (points > 1) & peak.located
        resolution = _RESOLUTION * eps * self._energy(splits.profile, splits.end)
        noise_floor = sums_error**2  # the sum of Y^2 up to which a segment has no noise to be tested against
        testable = live & (energy > jnp.maximum(resolution, noise_floor))
        statistic = self.corrected(statistic, typical, start, stop, short)

        # The maximum exceeds T at least as often as one point of the path does, and at most as often as all do in sum.
        lower_bound, one_point = lax.erfc(divide(statistic[None], jnp.stack([typical, spread])) * 0.5**0.5)
        evidence = Evidence(
            statistic=statistic,
            location=jnp.where(peak.located, peak.location, header.origin),
            testable=testable,
            unit=jnp.sqrt(squared_unit * per_point),
            points=points,
            spread=spread,
            lower_bound=lower_bound,
            upper_bound=jnp.where(testable, jnp.maximum(cast(points, energy) * one_point, SMALLEST_BOUND), 1),
            unresolved=jnp.where(live & ~testable & (resolution > noise_floor), 2 * jnp.sqrt(resolution), 0),
            imprecise=peak.located
            & ~beyond_rounding
            & (peak.height > 4 * sums_error + _NOTABLE * typical * root_length),
        )
        return evidence, law

    def locate(self, start: Int[Array, " k"], stop: Int[Array, " k"], margin: Int[Array, "..."]) -> Peak:
        """Find the best split of each segment that leaves a margin on both sides."""
        return scan(self.sums, start, stop, start + margin, stop - margin, self.recipe.tiling, standardised=True)

    def gain(self, changes: Int[Array, "k 3"]) -> Float[Array, " k"]:
        """Return how much each change lowers the sum of squares between its neighbours."""
        before, location, after = changes.T
        left, right = self.sums.length(before, location), self.sums.length(location, after)
        return divide(left * right, left + right) * self.sums.jump(before, location, after) ** 2

    def path(self, start: Int[Array, ""], stop: Int[Array, ""], short: Bool[Array, ""]) -> Float[Array, " size"]:
        """Return the absolute bridge of one test. It is NaN off the test's splits."""
        positions, splits = indices(self.size), self.splits(start, stop, short)
        path, _ = bridge(self.sums, start, stop, positions, lambda table: table)
        return jnp.where((positions >= splits.first) & (positions <= splits.last), jnp.abs(path), jnp.nan)


def profile_of(like: Array, noise: Callable[[Block], Array], ceiling: Float[Array, ""], recipe: Recipe) -> Any:
    """Return the engine's profile of the Y that ``noise`` gives block by block."""
    engine: Any = recipe.engine

    def visit(block: Block) -> tuple[dict, dict]:
        values = noise(block)
        return engine.terms(values, jnp.minimum(jnp.abs(values), ceiling))

    kept, summed = sweep(like, visit)
    return engine.profile(**kept, **summed)
