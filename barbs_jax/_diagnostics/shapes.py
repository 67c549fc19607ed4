"""Checks for what a piecewise-constant mean cannot follow: a trend, a hill, a season, or persistent noise.

Each asks whether a simple rival explains what the steps leave: a common slope, a line or a parabola, a few cosines, one
spectral peak, or a high autocorrelation. They only give warnings, so their thresholds are high: raising one misses more
misfits, and lowering it warns of answers that are right.
"""

from functools import lru_cache

import numpy as np
from jaxtyping import Float, Int

from barbs_jax._diagnostics.steps_and_spikes import MeanFit

_SHORTEST_FOR_SHAPE = 200  # fewer values cannot tell a staircase from a line
# Changes closer than this are judged together as a possible hill, with so many values on each side. Higher values would
# catch broader hills, and take in more real steps.
_CROWDED, _FLANK = 60, 20
# The most cosines in a hill. More follow narrower hills, and begin to follow real steps too.
_COSINES = 13
# In twice the log likelihood. A change costs more than a cosine, since its place is fitted too. A wider gap favours
# hills.
_CHANGE_PENALTY, _COSINE_PENALTY = 10, 6
_HILL = 28  # the margin by which a hill must win, in the same units
# The share of the variance in a season's peak. Lower would warn of cycles too faint to harm the answer.
_PEAK_SHARE = 0.12
# The peak must be so many times the median of so many frequencies on each side. A lower height, or a longer reach,
# would take the broad hump of dependent noise for a season.
_PEAK_HEIGHT, _PEAK_REACH = 40, 12
# A common slope needs a z of the first plus the second over n, since a short series gives a poor standard error.
_SLOPE_Z, _SLOPE_Z_SHORT = 4, 250
# A line or parabola may leave so many more variances than the steps do, for each change beyond the first 1.5: about
# what a step gains from noise by choosing its place. Higher would call real staircases trends.
_STEP_GAIN = 7
_CLIP = 2  # mean sizes at which residuals are clipped; higher would let a few excursions pass for persistence
# The autocorrelations of residuals that wander: those of an AR(1) of 0.7, with a standard error more at lag 3, which a
# short moving average does not reach.
_LAG_1, _LAG_3 = 0.7, 0.35


def demeaned(values: Float[np.ndarray, " n"], bounds: Int[np.ndarray, " k"]) -> Float[np.ndarray, " n"]:
    """Return the values less the means of their segments."""
    lengths = bounds[1:] - bounds[:-1]
    return values - np.repeat(np.add.reduceat(values, bounds[:-1]) / lengths, lengths)


def period(residuals: Float[np.ndarray, " n"]) -> float | None:
    """Return the period of a spectral peak that holds much of the variance and towers over its neighbours."""
    power = np.abs(np.fft.rfft(residuals)) ** 2
    peak = 4 + int(power[4:].argmax())  # at least four whole cycles
    if power[peak - 1 : peak + 2].sum() <= _PEAK_SHARE * power.sum():
        return None
    neighbours = np.median(power[max(1, peak - _PEAK_REACH) : peak + _PEAK_REACH + 1])
    return len(residuals) / peak if power[peak] > _PEAK_HEIGHT * neighbours else None


def _has_slope(residuals: Float[np.ndarray, " n"], bounds: Int[np.ndarray, " k"]) -> bool:
    """Return whether the segments share a slope."""
    n = len(residuals)
    time = demeaned(np.arange(n, dtype=float), bounds)
    spread, covariance = time @ time, time @ residuals
    if covariance**2 * n <= spread * (residuals @ residuals) * 2:  # not even in white noise
        return False
    scores = time * (residuals - covariance / spread * time)
    # Sums over blocks allow for dependence and for a changing variance.
    width, sums = round(2 * n ** (1 / 3)), np.cumsum(scores)
    return bool(
        covariance**2 > (_SLOPE_Z + _SLOPE_Z_SHORT / n) ** 2 * ((sums[width:] - sums[:-width]) ** 2).mean() * n / width
    )


@lru_cache(16)
def _line_and_parabola(n: int) -> Float[np.ndarray, "2 n"]:
    line = np.arange(n) - (n - 1) / 2
    return np.stack([shape / np.sqrt(shape @ shape) for shape in (line, line**2 - (n**2 - 1) / 12)])


def _is_smooth(values: Float[np.ndarray, " n"], residuals: Float[np.ndarray, " n"], changes: int) -> bool:
    """Return whether one line or parabola fits about as well as several steps, which had more freedom to fit."""
    n = len(values)
    if changes < 2 or n < _SHORTEST_FOR_SHAPE:
        return False
    centred = values - values.sum() / n
    # A parabola is a rival only to four or more changes, since fewer may well be a real bump.
    along = _line_and_parabola(n)[: 1 if changes < 4 else 2] @ centred
    unexplained = centred @ centred - along @ along
    return bool(unexplained < (residuals @ residuals) * (1 + _STEP_GAIN * (changes - 1.5) / n))


def has_trend(fit: MeanFit, changes: int) -> bool:
    """Return whether the changes of a fit look like a staircase on a trend."""
    return _has_slope(fit.residuals, fit.bounds) or _is_smooth(fit.values, fit.residuals, changes)


def hill(fit: MeanFit) -> int | None:
    """Return the middle of a stretch with close changes, or of a short series, that a few cosines fit far better."""
    changes, n = fit.bounds[1:-1], len(fit.residuals)
    if fit.lengths.min() >= _CROWDED:
        return None
    values = fit.values
    for group in np.split(changes, np.flatnonzero(fit.lengths[1:-1] >= _CROWDED) + 1):
        if n < _CROWDED:
            stretch = slice(0, n)
        elif len(group) > 1:
            stretch = slice(max(group[0] - _FLANK, 0), min(group[-1] + _FLANK, n))
        else:
            continue
        centred, residuals = values[stretch] - values[stretch].mean(), fit.residuals[stretch]
        length, orders = len(centred), np.arange(min(_COSINES, len(centred) // 3))
        cosines = np.cos(np.pi * orders[:, None] * (np.arange(length) + 0.5) / length)
        unexplained = np.maximum(centred @ centred - np.cumsum((cosines @ centred) ** 2) * 2 / length, 1e-300)
        gains = length * np.log(residuals @ residuals / unexplained) - _COSINE_PENALTY * orders
        if gains.max() + _CHANGE_PENALTY * len(group) > _HILL:
            return int(stretch.start + stretch.stop) // 2
    return None


def wanders(residuals: Float[np.ndarray, " n"]) -> bool:
    """Return whether the residuals are persistent. They are clipped, so that a few excursions do not count."""
    limit = _CLIP * np.abs(residuals).sum() / len(residuals)
    clipped = np.minimum(np.maximum(residuals, -limit), limit)
    clipped -= clipped.sum() / len(clipped)
    energy = clipped @ clipped
    return bool(
        clipped[1:] @ clipped[:-1] > _LAG_1 * energy
        and clipped[3:] @ clipped[:-3] > (_LAG_3 + len(clipped) ** -0.5) * energy
    )
