"""Checks that a piecewise-constant mean suits the series. Each is strict, so that ordinary noise does not trip it."""

import numpy as np
from jaxtyping import Float, Int

_POINTS = 2048  # a longer series is judged by its block means, and for seasons also by a stretch of this length
_SHORTEST = 30
_SHORTEST_FOR_SHAPE = 200  # fewer values cannot tell a staircase from a line

TREND = (
    "The series seems to have a trend, which shows up as a staircase of false changes. "
    "Remove the trend, or analyse differences or growth rates."
)
PERSISTENCE = (
    "The residuals wander like a random walk or a smooth trend, so the changes found may be false. "
    "Analyse differences or growth rates."
)
SEASONALITY = (
    "The residuals are strongly seasonal, with a period of about {period:.4g} values. "
    "Remove the seasonal means, or average over whole periods."
)


class ModelWarning(UserWarning):
    """The residuals show that a piecewise-constant mean is the wrong model."""


def _demeaned(values: Float[np.ndarray, " n"], bounds: Int[np.ndarray, " k"]) -> Float[np.ndarray, " n"]:
    lengths = bounds[1:] - bounds[:-1]
    return values - np.repeat(np.add.reduceat(values, bounds[:-1]) / lengths, lengths)


def _period(residuals: Float[np.ndarray, " n"]) -> float | None:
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
    time = _demeaned(np.arange(n, dtype=float), bounds)
    spread, covariance = time @ time, time @ residuals
    if spread == 0:
        return False
    scores = time * (residuals - covariance / spread * time)
    # Sums over blocks allow for dependence and for a changing variance.
    width, sums = round(2 * n ** (1 / 3)), np.cumsum(scores)
    return bool(covariance**2 > (4 + 250 / n) ** 2 * ((sums[width:] - sums[:-width]) ** 2).mean() * n / width)


def _is_smooth(values: Float[np.ndarray, " n"], residuals: Float[np.ndarray, " n"], changes: int) -> bool:
    """Return whether one line or parabola fits about as well as several steps, which had more freedom to fit."""
    n = len(values)
    if changes < 2 or n < _SHORTEST_FOR_SHAPE:
        return False
    centred, line = values - values.mean(), np.arange(n) - (n - 1) / 2
    unexplained, parabola = centred @ centred, line**2 - (n**2 - 1) / 12
    for shape in (line, parabola)[: 1 if changes < 4 else 2]:
        unexplained -= (shape @ centred) ** 2 / (shape @ shape)
    return bool(unexplained < (residuals @ residuals) * (1 + 7 * (changes - 1.5) / n))


def _wanders(residuals: Float[np.ndarray, " n"]) -> bool:
    """Return whether the residuals have a long memory. They are clipped, so that a few excursions do not count."""
    limit = 2 * np.abs(residuals).mean()
    clipped = np.minimum(np.maximum(residuals, -limit), limit)
    energy = clipped @ clipped
    return bool(
        clipped[1:] @ clipped[:-1] > 0.7 * energy
        and clipped[3:] @ clipped[:-3] > (0.35 + len(clipped) ** -0.5) * energy
    )


def model_warning(
    values: Float[np.ndarray, " n"], changepoints: Int[np.ndarray, " k"], means: Float[np.ndarray, " k+1"]
) -> str | None:
    """Return what is wrong with a piecewise-constant mean for these values, and a remedy; None if nothing shows."""
    n = len(values)
    if n < _SHORTEST:
        return None
    begin = max(0, (n - _POINTS) // 2)
    stretch = values[begin : begin + _POINTS]
    near = stretch - means[np.searchsorted(changepoints, begin + np.arange(len(stretch)), side="right")]
    step, bounds, coarse, far = -(-n // _POINTS), np.array([0, *changepoints, n]), values, near
    if step > 1:
        # A block that holds a change becomes a segment of its own.
        bounds = np.unique(np.minimum([bounds // step, -(-bounds // step)], n // step))
        coarse = values[: n // step * step].reshape(-1, step) @ np.full(step, 1 / step)
        far = _demeaned(coarse, bounds)
    size = np.abs(far).max()
    if not 1e-13 * np.abs(means).max() < size < np.inf:
        return None
    far = far / size

    if len(changepoints) and (_has_slope(far, bounds) or _is_smooth(coarse / size, far, len(changepoints))):
        return TREND
    period = _period(far)
    if step > 1:
        short = _period(near / (np.abs(near).max() or 1))
        period = short or (period and period * step)
    if period:
        return SEASONALITY.format(period=period)
    return PERSISTENCE if _wanders(far) else None
