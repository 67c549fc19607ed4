"""Checks for what a piecewise-constant mean cannot follow: a trend, a hill, a season, or a long memory."""

from functools import lru_cache

import numpy as np
from jaxtyping import Float, Int

from barbs_jax._diagnostics.steps_and_spikes import MeanFit

_SHORTEST_FOR_SHAPE = 200  # fewer values cannot tell a staircase from a line
_CROWDED, _FLANK = 60, 20  # changes closer than this are judged together, with so many values on each side
_COSINES = 13
_CHANGE_PENALTY, _COSINE_PENALTY, _HILL = (
    10,
    6,
    28,
)  # in twice the log likelihood, and the margin by which a hill must win


def demeaned(values: Float[np.ndarray, " n"], bounds: Int[np.ndarray, " k"]) -> Float[np.ndarray, " n"]:
    """Return the values less the means of their segments."""
    lengths = bounds[1:] - bounds[:-1]
    return values - np.repeat(np.add.reduceat(values, bounds[:-1]) / lengths, lengths)


def period(residuals: Float[np.ndarray, " n"]) -> float | None:
    """Return the period of a spectral peak that holds much of the variance and towers over its neighbours."""
    power = np.abs(np.fft.rfft(residuals)) ** 2
    peak = 4 + int(power[4:].argmax())  # at least four whole cycles
    if power[peak - 1 : peak + 2].sum() <= 0.12 * power.sum():
        return None
    neighbours = np.median(power[max(1, peak - 12) : peak + 13])
    return len(residuals) / peak if power[peak] > 40 * neighbours else None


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
    return bool(covariance**2 > (4 + 250 / n) ** 2 * ((sums[width:] - sums[:-width]) ** 2).mean() * n / width)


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
    along = _line_and_parabola(n)[: 1 if changes < 4 else 2] @ centred
    unexplained = centred @ centred - along @ along
    return bool(unexplained < (residuals @ residuals) * (1 + 7 * (changes - 1.5) / n))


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
    """Return whether the residuals have a long memory. They are clipped, so that a few excursions do not count."""
    limit = 2 * np.abs(residuals).sum() / len(residuals)
    clipped = np.minimum(np.maximum(residuals, -limit), limit)
    clipped -= clipped.sum() / len(clipped)
    energy = clipped @ clipped
    return bool(
        clipped[1:] @ clipped[:-1] > 0.7 * energy
        and clipped[3:] @ clipped[:-3] > (0.35 + len(clipped) ** -0.5) * energy
    )
