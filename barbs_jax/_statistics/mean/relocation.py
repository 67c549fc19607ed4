"""The calibrated method's location: the median of a robust local likelihood."""

import math

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from barbs_jax._kernels.arrays import cast, divide, first_largest, indices, materialised, prefix_sums, take
from barbs_jax._kernels.cusum import Sums

SPAN = 256  # points about the pilot location that enter the likelihood
TAIL_FREEDOM = 30  # of the Student density: nearly Gaussian in the bulk, and unmoved by a spike
BREAK_EVIDENCE = 6.0  # the log likelihood ratio at which a break in the scale is believed
BREAK_ODDS = 5.0  # prior odds, against any one other location, that mean and scale break together
_SHORTEST_REGIME = 5


def relocation_range(changes: Int[Array, "k 3"], margin: Int[Array, " k"]) -> tuple[Int[Array, " k"], Int[Array, " k"]]:
    """Return the first and the last place to which each change may move.

    Going at most half way keeps a change from leaving its own place for that of a neighbour just dropped.
    """
    before, location, after = changes.T
    first = jnp.maximum(before + margin, before + (location - before >> 1))
    return first, jnp.minimum(after - margin, after - (after - location >> 1))


def _scale_break(sizes: Float[Array, " span"], count: Int[Array, ""]) -> tuple[Int[Array, ""], Bool[Array, ""]]:
    """Return the likeliest break in the scale of the first ``count`` absolute residuals, and whether to believe it."""
    points = indices(SPAN)
    before, total = prefix_sums(sizes), sizes.sum()
    floor = 1e-6 * total / cast(count, sizes) + float(jnp.finfo(sizes.dtype).tiny)

    def fit(sums: Array, counts: Array) -> Array:
        return -cast(counts, sums) * jnp.log(jnp.maximum(divide(sums, cast(counts, sums)), floor))

    gain = fit(before, points) + fit(total - before, count - points) - fit(total, count)
    gain = jnp.where((points >= _SHORTEST_REGIME) & (points < count - _SHORTEST_REGIME), gain, 0)
    return first_largest(gain), gain.max() > BREAK_EVIDENCE


def _regime_scales(sizes: Float[Array, " span"], early: Bool[Array, " span"], count: Int[Array, ""]) -> Array:
    """Return the mean size in the early and the late regime. An empty regime takes the overall mean."""
    overall = sizes.sum() / cast(count, sizes)
    counts = jnp.stack([early.sum(dtype=jnp.int32), count - early.sum(dtype=jnp.int32)])
    sums = jnp.stack([jnp.where(early, sizes, 0).sum(), jnp.where(early, 0, sizes).sum()])
    return jnp.where(counts > 0, jnp.maximum(divide(sums, cast(counts, sums)), 1e-3 * overall), overall)


def median_location(
    series: Float[Array, " size"],
    sums: Sums,
    before: Int[Array, ""],
    pilot: Int[Array, ""],
    after: Int[Array, ""],
    margin: Int[Array, ""],
) -> Int[Array, ""]:
    """Return the posterior median of the location near a pilot, at least a margin from both neighbours."""
    begin = jnp.maximum(before, pilot - SPAN // 2)
    count = jnp.maximum(jnp.minimum(after, pilot + SPAN // 2) - begin, 1)
    points = indices(SPAN)
    positions, inside = begin + points, points < count
    # Centred and scaled, the values need only single precision, in which logarithms are several times faster.
    low, high = sums.mean(before, pilot), sums.mean(pilot, after)
    values = take(series, positions) - (low + high) / 2
    unit = jnp.abs(jnp.where(inside, values, 0)).max() + jnp.abs(high - low)
    values, right = materialised(tuple(divide(each, unit).astype(jnp.float32) for each in (values, (high - low) / 2)))
    left = -right
    residuals = jnp.where(inside, values - jnp.where(positions < pilot, left, right), 0)

    def lagged(series: Array) -> Array:
        return jnp.pad(series[:-1], (1, 0))

    # The noise near the change: two scales, one autocorrelation and one skew.
    cut, believed = _scale_break(jnp.abs(residuals), count)
    cut = jnp.where(believed, cut, 0)
    early = points < cut
    scales = _regime_scales(jnp.abs(residuals), early, count)
    standard = divide(residuals, jnp.where(early, scales[0], scales[1]))
    phi = divide((standard * lagged(standard)).sum(), (standard**2).sum())
    innovations = jnp.where(inside, residuals - phi * lagged(residuals), 0)
    scales = 1.2 * _regime_scales(jnp.abs(innovations), early, count) + 1e-6 * jnp.abs(right - left) + 1e-15
    skew = jnp.clip(-1.5 * jnp.sign(innovations).sum() / cast(count, values), -0.7, 0.7)

    # Log densities by regime and by whether a point is before, first after, or later after the change.
    means = jnp.stack([left - phi * left, right - phi * left, right - phi * right])
    whitened = (values - phi * lagged(values))[None, :] - means[:, None]
    z = whitened[None] / scales[:, None, None] + 1.6 * skew  # a two-piece density has its mean 1.6 skew off its mode
    z /= jnp.where(z > 0, 1 + skew, 1 - skew)
    density = -(TAIL_FREEDOM + 1) / 2 * jnp.log(1 + z**2 / TAIL_FREEDOM) - jnp.log(scales)[:, None, None]
    density = jnp.where((inside & (points > 0))[None, None, :], density, 0)

    def likelihood(old: Array, first_new: Array, new: Array) -> Array:
        return prefix_sums(old - new) + first_new - new + new.sum()

    apart = likelihood(*jnp.where(early[None, :], density[0], density[1]))
    together = likelihood(density[0, 0], density[1, 1], density[1, 2]) + math.log(BREAK_ODDS)
    allowed = inside & (positions >= before + margin) & (positions <= after - margin) & take(sums.differs, positions)
    log_posterior = jnp.where(jnp.stack([allowed, allowed & believed]), jnp.stack([apart, together]), -1e30)
    posterior = jnp.exp(log_posterior - log_posterior.max()).sum(0)
    median = (prefix_sums(posterior) + posterior < posterior.sum() / 2).sum(dtype=jnp.int32)
    return jnp.where(allowed.any(), begin + median, pilot)
