"""Everything about a test that the data alone decide: statistic, location, and the law to resample."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Float32, Int

from barbs_jax._kernels import calibration
from barbs_jax._kernels.arrays import cast, divide, take
from barbs_jax._kernels.compressed import Blocks, coefficients, cut_blocks
from barbs_jax._kernels.cusum import Tiling, scan
from barbs_jax._kernels.series import Header, Profile, Tables
from barbs_jax._kernels.window import fine_window

# A segment's sum of Y^2 must be this many rounding errors of the running sum to be trusted.
_RESOLUTION = 1024
_SMALLEST_BOUND = 1e-30  # keeps a p-value from underflowing to zero, also in float32


class Law(NamedTuple):
    """What an engine needs in order to draw one test's null distribution."""

    first: Int[Array, "..."]
    end: Int[Array, "..."]
    origin: Int[Array, "..."]
    terms: Float32[Array, "... 4 blocks"] | None


class Evidence(NamedTuple):
    """The measured part of each test, in the units of the tables."""

    statistic: Float[Array, " k"]
    location: Int[Array, " k"]
    testable: Bool[Array, " k"]  # a degenerate test never rejects
    unit: Float[Array, " k"]  # puts the engine's draws on the statistic's scale
    spread: Float[Array, " k"]  # no point of the bootstrap path has a larger standard deviation
    lower_bound: Float[Array, " k"]  # rigorous bounds on the p-value that endless resampling would give
    upper_bound: Float[Array, " k"]
    unresolved: Float[Array, " k"]  # if the noise is lost in rounding, a ceiling on its |Y|; otherwise 0


def _deviations(blocks: Blocks) -> tuple[Float[Array, " k"], Float[Array, " k"]]:
    """Return the path's largest standard deviation at the blocks' edges, and a bound on it everywhere."""
    time, energy = blocks.time, blocks.energy
    at_edges = (1 - time) ** 2 * energy + time**2 * (1 - energy)
    inside = (1 - time[:, :-1]) ** 2 * energy[:, 1:] + time[:, 1:] ** 2 * (1 - energy[:, :-1])
    return jnp.sqrt(at_edges.max(1)), jnp.sqrt(inside.max(1))


def profile_of(tables: Tables, pooled: bool) -> Profile:
    """Return the noise profile of a whole segment's test, or of a short interval's."""
    return tables.pooled if pooled and tables.pooled is not None else tables.profile


def measure(
    tables: Tables,
    header: Header,
    start: Int[Array, " k"],
    stop: Int[Array, " k"],
    *,
    pooled: bool,
    size: int,
    tiling: Tiling,
) -> tuple[Evidence, Law]:
    """Measure the test of each segment; ``header`` has one entry per segment.

    With ``pooled`` it is the seeded search's test of a short interval, otherwise the method's own test.
    """
    profile = profile_of(tables, pooled)
    trim = fine_window(header.pooled_window) if pooled else header.window
    # The paper's k and j both run over s + m..e - m, which as splits are start + m + 1..stop - m.
    first, last = start + trim + 1, stop - trim
    end = jnp.maximum(last + 1, first)
    peak = scan(tables, start, stop, first, last, tiling, standardised=True)
    blocks = jax.vmap(lambda a, b: cut_blocks(tables, profile, a, b, size))(first, end)

    eps = float(jnp.finfo(tables.prefix.dtype).eps)
    length, count = cast(jnp.maximum(stop - start, 1), peak.height), cast(end - first, peak.height)
    sums_error = eps * tables.elapsed(header.origin, header.origin + header.n)
    rounding = 4 * sums_error + header.grain * tables.elapsed(start, stop) / 2
    statistic = jnp.where(peak.height > rounding, peak.height, 0) / jnp.sqrt(length)
    # One multiplier gives a bridge that is always zero, and so does a Y that is only rounding error.
    live = (statistic > 0) & (count > 1) & peak.located
    resolution, silence = _RESOLUTION * eps * take(profile.energy, end), sums_error**2
    testable = live & (blocks.total > jnp.maximum(resolution, silence))
    unresolved = jnp.where(live & ~testable & (resolution > silence), 2 * jnp.sqrt(resolution), 0)

    variance, factor = divide(blocks.total, count), jnp.ones_like(count)
    if tables.fine_energy is not None and not pooled:
        factor = calibration.segment_bias_factor(profile.energy, tables.fine_energy, first, end, header.window)
    typical, spread = (deviation * jnp.sqrt(variance * factor) for deviation in _deviations(blocks))
    if pooled or tables.fine_energy is not None:
        freedom = (
            calibration.pooled_freedom(length, header.n, header.pooled_window)
            if pooled
            else calibration.segment_freedom(length, header.window)
        )
        statistic = typical * jnp.sqrt(calibration.studentise(divide(statistic, typical) ** 2, freedom))

    # The maximum exceeds T at least as often as one point of the path does, and at most as often as all do in sum.
    lower_bound = lax.erfc(divide(statistic, typical) * 0.5**0.5)
    upper_bound = count * lax.erfc(divide(statistic, spread) * 0.5**0.5)
    upper_bound = jnp.where(testable, jnp.maximum(upper_bound, _SMALLEST_BOUND), 1)
    if profile.cubes is None:
        terms, unit = None, jnp.sqrt(divide(factor, count))
    else:
        terms, unit = jax.vmap(coefficients, (0, None))(blocks, profile.cubes), jnp.sqrt(variance * factor)
    evidence = Evidence(statistic, peak.location, testable, unit, spread, lower_bound, upper_bound, unresolved)
    return evidence, Law(first, end, header.origin, terms)
