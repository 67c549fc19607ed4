"""What a history says of the noise, and the forecast that follows it. The arrays are NumPy's or JAX's."""

import numpy as np
from jaxtyping import Bool, Float

from barbs_jax._kernels.twins import Values, each_of, namespace, ratio, recurrence, shifted
from barbs_jax._monitoring.forecast import (
    LEAST_VARIANCE,
    MOST_SHARE,
    SLOW_DECAYS,
    Coefficient,
    Dependence,
    Forecast,
    NoiseEstimate,
    Regression,
    Spread,
)
from barbs_jax._monitoring.robust import CLIP, clipped, count_of, filled, mean
from barbs_jax._monitoring.settings import LEAST_HISTORY

# The moving averages that are tried, and what one must gain in twice the log likelihood over the last value alone.
# Less would often take white noise for slow.
_DECAYS = np.array([0.0, -0.5, 0.4, 0.65, 0.8, 0.9])
_PRICE = 4.0
_TILTS = np.array([0.5, 1.0, 2.0])  # those of windows of about 70, 20 and 5 scores that reach the threshold
_OF_EVENTS = 0.5  # the tails after a constant history, so that a few events in a row are borne
# What the variance of the last quarter must gain in twice the log likelihood to take the place of the whole's.
_RECENT = 15.0


def _averages(values: Float[Values, "... n"], missing: Bool[Values, " n"], decay: Values) -> Float[Values, "... n"]:
    """Return the moving average after each value."""
    xp = namespace(values)
    return recurrence(
        xp.where(missing, 1, decay), xp.where(xp.broadcast_to(missing, values.shape), 0, (1 - decay) * values)
    )


def _weighted_means(
    values: Float[Values, "... n"], missing: Bool[Values, " n"], decay: Values
) -> Float[Values, "... n"]:
    """Do the same with weights that sum to 1 from the start, where a history that drifts is far from its mean."""
    xp = namespace(values)
    weights = _averages(xp.ones(len(missing), values.dtype), missing, decay)
    return ratio(_averages(values, missing, decay), xp.broadcast_to(weights, values.shape))


def _on_past(
    centred: Float[Values, " n"], past: Float[Values, " n"], decay: Values
) -> tuple[Coefficient, Float[Values, ""]]:
    """Return the regression of some values on their moving average, and the variance that it leaves."""
    xp, n = namespace(centred), count_of(centred)
    before = shifted(past) + 0 * centred
    share = ratio(mean(before * centred), squares := mean(before**2))
    errors = xp.where(before == 0, np.nan, centred - share * before)
    left = xp.maximum(mean((errors - mean(errors)) ** 2), LEAST_VARIANCE)
    # A drift would promise more information than any steady noise with that share can give.
    information = n * xp.minimum(squares / left, 1 / xp.maximum(1 - share**2, 1 - MOST_SHARE**2))
    return Coefficient(share, xp.maximum(information, n * (1 - decay) / (1 + decay) / 2)), left


def _unbiased(found: Coefficient, decay: Values, share_of_fit: Values) -> Coefficient:
    """Allow for the fitted level. For AR(1) about a mean, least squares falls short by Kendall's (1 + 3 phi) / n."""
    xp = namespace(found.value)
    bias = (1 + 3 * xp.maximum(found.value, 0)) * (1 + decay) / (1 - decay) * share_of_fit
    return found._replace(value=xp.clip(found.value + bias, -MOST_SHARE, MOST_SHARE))


def _best_average(centred: Float[Values, " n"], share_of_fit: Values) -> tuple[Float[Values, ""], Coefficient]:
    """Return the decay and the share that forecast some values best."""
    xp = namespace(centred)
    decays = xp.asarray(_DECAYS, centred.dtype)
    shares, left = each_of(
        lambda decay: _on_past(centred, _weighted_means(centred, xp.isnan(centred), decay), decay), decays
    )
    # A slow average that pushes the next value away would promise a long-run variance that the history cannot show.
    prices = xp.where((decays > 0) & (shares.value < 0), np.inf, _PRICE * (decays != 0).astype(centred.dtype))
    best = (count_of(centred) * xp.log(left) + prices).argmin()
    return decays[best], _unbiased(Coefficient(*(each[best] for each in shares)), decays[best], share_of_fit)


def _tails(scores: Float[Values, " n"], clip: Float[Values, ""]) -> Float[Values, " 2"]:
    """Return for each side the least b with which m^2 / (1 + b |m|) is at most twice the rate function of a mean m.

    The scores get one more at each end of their range, since a history may well lack its rarest values.
    """
    xp = namespace(scores)
    scores = xp.concatenate([scores, xp.stack([-clip, clip])])[None, None]
    tilts = xp.asarray(np.outer([-1, 1], _TILTS), scores.dtype)
    weights = xp.exp(tilts[..., None] * scores - xp.abs(tilts[..., None]) * clip)
    means = mean(weights * scores) / mean(weights)
    rates = tilts * means - xp.log(mean(weights)) - xp.abs(tilts) * clip
    return xp.maximum(ratio(ratio(means**2, 2 * rates) - 1, xp.abs(means)).max(1), 0)


def _spread(squares: Float[Values, " n"], patience: Values, fitted: int) -> Spread:
    """Return the variance of some errors: of them all, or of the last if that plainly differs."""
    xp, n = namespace(squares), count_of(squares)
    last = squares[-max(len(squares) // 4, LEAST_HISTORY) :]
    share = ratio(mean(last), mean(squares))
    differs = (share > 0) & (count_of(last) * (share - 1 - xp.log(share)) > _RECENT * patience)
    variance = mean(squares) * xp.where(differs, share, 1) * n / xp.maximum(n - 1 - fitted, 1)
    return Spread.of(xp.maximum(variance, LEAST_VARIANCE), xp.where(differs, count_of(last), n))


def _covariance(whitened: Float[Values, "p n"], first: Values) -> Float[Values, "p p"]:
    """Return that of the coefficients of a level or a line, for errors of variance 1."""
    xp = namespace(whitened)
    gram = (whitened[:, None] * whitened[None]).sum(-1) + xp.outer(first, first)
    if len(gram) == 1:
        return 1 / gram
    adjugate = xp.array([[gram[1, 1], -gram[0, 1]], [-gram[0, 1], gram[0, 0]]])
    return ratio(adjugate, gram[0, 0] * gram[1, 1] - gram[0, 1] ** 2)


def learned(
    rest: Float[Values, " n"], terms: Float[Values, "p n"], slopes: tuple[Values, ...], start: int, event: Values
) -> tuple[NoiseEstimate, Forecast]:
    """Return the noise of a history that is rid of any slope, and its forecast.

    The level has held since ``start``. An ``event`` is no spike, though a fit has broken the ties about it.
    """
    xp, missing, fitted = namespace(rest), namespace(rest).isnan(rest), 1 + len(slopes)
    values, reach = clipped(rest, CLIP * event)
    level = ratio(mean(values * terms[0]), mean(terms[0] ** 2 + 0 * rest))
    centred, share_of_fit = values - level * terms[0], fitted / count_of(rest)
    decay, share = _best_average(centred, share_of_fit)
    clip = xp.maximum(ratio(reach, xp.sqrt(mean(centred**2))), 0.9 * CLIP)
    averages = _weighted_means(xp.concatenate([centred[None], terms]), missing, decay)
    # The first value has no forecast, which matters where the noise is slow.
    stationary = xp.sqrt(1 - share.value**2)
    errors = (centred - share.value * shifted(averages[0])) * xp.where(shifted(averages[1]) > 0, 1, stationary)
    scores = xp.clip(ratio(errors, deviation := xp.sqrt(mean(errors**2))), -clip, clip)
    tails, patience = (
        xp.where(deviation > 0, _tails(scores, clip), _OF_EVENTS),
        xp.maximum((mean(scores**4) - 1) / 2, 1),
    )
    gap = _averages(scores, missing, SLOW_DECAYS[0]) - _averages(scores, missing, SLOW_DECAYS[1])
    dependence = Dependence(
        share, _unbiased(_on_past(scores, gap, SLOW_DECAYS[0])[0], SLOW_DECAYS[0], share_of_fit / 2)
    )

    spread, zero = _spread((scores * deviation) ** 2, patience, fitted), 0 * level
    whitened = filled(terms - share.value * shifted(averages[1:]) + 0 * rest[None])[:fitted, start + 1 :]
    known = spread.variance * _covariance(whitened, stationary * filled(terms[:fitted, start]))
    rows = range(len(terms))
    regression = Regression(
        (level, *slopes, *[zero] * (len(terms) - fitted)),
        tuple(tuple(known[i, j] if max(i, j) < fitted else zero for j in rows) for i in rows),
    )
    distance, *past = averages[:, -1]
    forecast = Forecast(regression, distance, tuple(past), zero, zero, (zero, zero), spread, *[dependence] * 3)
    spike = clip + ratio(xp.sort(filled(xp.abs(rest - values)))[-2], deviation)
    return NoiseEstimate(
        decay, clip, spike, (tails[0], tails[1]), xp.where(deviation > 0, spread.variance, np.inf), patience
    ), forecast
