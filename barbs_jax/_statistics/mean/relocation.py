"""The calibrated method's location: the median of a robust local likelihood.

The CUSUM's peak is the least-squares location, which strays into the noisier side and follows outliers. So near that
first guess the noise is modelled: two scales, an AR(1), and skewed Student innovations. The median of the location's
posterior under that model minimises the expected absolute error.
"""

import math

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from barbs_jax._kernels.arrays import cast, divide, first_largest, indices, materialised, prefix_sums, take
from barbs_jax._kernels.cusum import Sums

# Points about the first guess that enter the likelihood. More would reach a guess that is further off, but take longer
# and describe the noise less locally.
SPAN = 256
# Degrees of freedom of the Student density. More would be sharper in normal noise; fewer would be moved less by a
# spike.
TAIL_FREEDOM = 30
# The log likelihood ratio at which a break in the scale is believed. Lower would let chance breaks pull the location;
# higher would miss real ones, which leaves it straying into the noisier side.
BREAK_EVIDENCE = 6.0
# Prior odds, against any one other location, that mean and scale break together. Higher helps where they do, and
# misleads where they break apart.
BREAK_ODDS = 5.0
# Points on each side of a break in the scale. Fewer would take a few small residuals for a quiet regime; more would
# miss a break near a neighbour.
_SHORTEST_REGIME = 5
# The density's scale over the innovations' mean size, near the normal's sqrt(pi / 2). Higher flattens the posterior,
# and lower draws its median to its peak.
_SCALE_PER_SIZE = 1.2
# The skew is this times the excess share of negative innovations, up to a cap. Higher values use the sharp edge of
# skewed noise better, and trust a chance imbalance more. At a skew of 1, one half of the density has no width.
_SKEW_PER_SIGN, _MAX_SKEW = 1.5, 0.7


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
    # The floor keeps a regime without noise from an infinite likelihood.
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
    scales = _SCALE_PER_SIZE * _regime_scales(jnp.abs(innovations), early, count) + 1e-6 * jnp.abs(right - left) + 1e-15
    skew = jnp.clip(-_SKEW_PER_SIGN * jnp.sign(innovations).sum() / cast(count, values), -_MAX_SKEW, _MAX_SKEW)

    # Log densities by regime and by whether a point is before, first after, or later after the change.
    means = jnp.stack([left - phi * left, right - phi * left, right - phi * right])
    means, scales, skew, whitened = materialised((means, scales, skew, values - phi * lagged(values)))
    whitened = whitened[None, :] - means[:, None]
    # A two-piece normal has its mean 2 sqrt(2 / pi) = 1.6 skews off its mode.
    z = whitened[None] / scales[:, None, None] + 1.6 * skew
    z /= jnp.where(z > 0, 1 + skew, 1 - skew)
    density = -(TAIL_FREEDOM + 1) / 2 * jnp.log(1 + z**2 / TAIL_FREEDOM) - materialised(jnp.log(scales))[:, None, None]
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
