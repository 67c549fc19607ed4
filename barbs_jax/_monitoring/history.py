"""What a quiet history says of the season and the noise. NaN is a missing value."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from barbs_jax._kernels.twins import ratio
from barbs_jax._kernels.window import SQUARED_MEAN_ROOT
from barbs_jax._monitoring.forecast import (
    LEAST_VARIANCE,
    MOST_SHARE,
    QUICK_MEANS,
    Forecast,
    NoiseEstimate,
    Share,
    Spread,
)

# Typical deviations at which a value is clipped. Higher lets two values raise an alarm; lower delays a large change,
# and moves the level of skewed noise away from its mean.
_CLIP = 3.0
# The moving averages that are tried, and what one must gain in twice the log likelihood over the last value alone.
# Less would often take white noise for slow.
_DECAYS = np.array([0.0, -0.5, 0.4, 0.65, 0.8, 0.9])
_PRICE = 4.0
_TILTS = np.array([0.5, 1.0, 2.0])  # those of windows of about 70, 20 and 5 scores that reach the threshold


def _mean(values: Float[Array, "... n"]) -> Float[Array, "..."]:
    present = ~jnp.isnan(values)
    return ratio(jnp.where(present, values, 0).sum(-1), present.sum(-1).astype(values.dtype))


def count_of(values: Float[Array, " n"]) -> Float[Array, ""]:
    """Return the number of values present."""
    return (~jnp.isnan(values)).sum().astype(values.dtype)


def typical_deviation(deviations: Float[Array, " n"]) -> Float[Array, ""]:
    """Return a deviation that spikes hardly move. Ties are left out, so that rare events are not taken for spikes."""
    return _mean(jnp.where(deviations == 0, jnp.nan, jnp.sqrt(jnp.abs(deviations)))) ** 2 / SQUARED_MEAN_ROOT


def _clipped(values: Float[Array, " n"]) -> tuple[Float[Array, " n"], Float[Array, ""]]:
    """Return the values clipped about their mean, and how far from it."""
    median = jnp.nanmedian(values)
    reach = _CLIP * typical_deviation(values - median)
    centre = median + _mean(jnp.clip(values - median, -reach, reach))
    return jnp.clip(values, centre - reach, centre + reach), reach


def pattern(values: Float[Array, " n"], bins: Int[Array, " n"], count: int) -> Float[Array, " count"]:
    """Return the typical value at each phase of a season: its median, plus the mean of the clipped rest."""
    present = ~jnp.isnan(values)
    sizes = jax.ops.segment_sum(present.astype(jnp.int32), bins, count)
    _, ordered = lax.sort((jnp.where(present, bins, count), values), num_keys=2)
    first = sizes.cumsum() - sizes
    medians = ordered[first + (sizes - 1) // 2] / 2 + ordered[first + sizes // 2] / 2
    rest = values - medians[bins]
    reach = _CLIP * typical_deviation(rest)
    sums = jax.ops.segment_sum(jnp.where(present, jnp.clip(rest, -reach, reach), 0), bins, count)
    return jnp.where(sizes > 0, medians + ratio(sums, sizes.astype(values.dtype)), jnp.nan)


def _averages(values: Float[Array, " n"], decay: Float[Array, "..."]) -> tuple[Array, Float[Array, "n ..."]]:
    """Return the moving average of some centred values after the last, and before each."""

    def step(average: Array, value: Array) -> tuple[Array, Array]:
        return jnp.where(jnp.isnan(value), average, decay * average + (1 - decay) * value), average

    return lax.scan(step, 0 * decay * _mean(values), values)


def _dependence(centred: Float[Array, " n"]) -> tuple[Float[Array, ""], Share]:
    """Return the decay and the share that forecast some values best."""
    decays, n, values = jnp.asarray(_DECAYS, centred.dtype), count_of(centred), centred[None]
    before = _averages(centred, decays)[1].T + 0 * values
    squares = _mean(before**2)
    shares = ratio(_mean(before * values), squares)
    left = jnp.maximum(_mean((values - shares[:, None] * before) ** 2), LEAST_VARIANCE)
    # A slow average that pushes the next value away would promise a long-run variance that the history cannot show.
    prices = jnp.where((decays > 0) & (shares < 0), jnp.inf, _PRICE * (decays != 0).astype(n.dtype))
    best = (n * jnp.log(left) + prices).argmin()
    information = jnp.maximum(n * squares[best] / left[best], n * (1 - decays[best]) / (1 + decays[best]))
    # Least squares about the sample's mean falls short by this much; for AR(1) it is Kendall's (1 + 3 phi) / n.
    bias = (1 + 3 * jnp.maximum(shares[best], 0)) * (1 + decays[best]) / (1 - decays[best]) / n
    return decays[best], Share(jnp.clip(shares[best] + bias, -MOST_SHARE, MOST_SHARE), information)


def _tails(scores: Float[Array, " n"], clip: Float[Array, ""]) -> Float[Array, " 2"]:
    """Return for each side the least b with which m^2 / (1 + b |m|) is at most twice the rate function of a mean m.

    The scores get one more at each end of their range, since a history may well lack its rarest values.
    """
    scores = jnp.concatenate([scores, jnp.stack([-clip, clip])])[None, None]
    tilts = jnp.asarray(np.outer([-1, 1], _TILTS), scores.dtype)
    weights = jnp.exp(tilts[..., None] * scores - jnp.abs(tilts[..., None]) * clip)
    means = _mean(weights * scores) / _mean(weights)
    rates = tilts * means - jnp.log(_mean(weights)) - jnp.abs(tilts) * clip
    return jnp.maximum(ratio(ratio(means**2, 2 * rates) - 1, jnp.abs(means)).max(1), 0)


def _errors(values: Float[Array, " n"], decay: Array, share: Array) -> tuple[Array, Array, Float[Array, " n"]]:
    """Return the level of some clipped values, their last moving average, and the errors of their forecasts."""
    level = _mean(values)
    last, before = _averages(values - level, decay)
    return level, level + last, values - level - share * before


def begun(values: Float[Array, " n"], noise: NoiseEstimate, share: Share) -> Forecast:
    """Return the forecast that takes its level and its variance from some values."""
    level, average, errors = _errors(_clipped(values)[0], noise.decay, share.value)
    reach, n = noise.clip * jnp.sqrt(_mean(errors**2)), count_of(values)
    variance = jnp.maximum(_mean(jnp.clip(errors, -reach, reach) ** 2) * n / jnp.maximum(n - 2, 1), LEAST_VARIANCE)
    zero = 0 * level
    return Forecast(level, n, average, zero, zero, Spread(variance, n, (variance,) * len(QUICK_MEANS)), *[share] * 3)


def learned(values: Float[Array, " n"], may_grow: Bool[Array, ""]) -> tuple[NoiseEstimate, Share]:
    """Return the noise of a history, and the share of its forecast."""
    clipped, reach = _clipped(values)
    centred = clipped - _mean(clipped)
    decay, share = _dependence(centred)
    clip = jnp.maximum(ratio(reach, jnp.sqrt(_mean(centred**2))), 0.9 * _CLIP)
    errors = _errors(clipped, decay, share.value)[2]
    scores = jnp.clip(ratio(errors, jnp.sqrt(_mean(errors**2))), -clip, clip)
    tails, patience = _tails(scores, clip), jnp.maximum((_mean(scores**4) - 1) / 2, 1)
    return NoiseEstimate(decay, clip, (tails[0], tails[1]), patience, may_grow), share
