"""Stage 1: put a series on a scale of 1, set its spikes aside, and weight each value by its local scale."""

import numpy as np
from jaxtyping import Float, Int

from barbs_jax._kernels.twins import Values, namespace, over, running_sums, shifted
from barbs_jax._method.local import larger_side, mean, span_of
from barbs_jax._method.records import Rows, Series, Settings

# A spike lies so many typical moves off the median of five, which is about 7 deviations of normal noise. Lower would
# trim the tails of skewed noise, and so shift its mean; higher leaves spikes in to hide changes.
SPIKE = 10.0
# The moves on each side by which a spike is judged. More would be steadier, and follow a changing scale less well.
_NEAR = 24
# A move counts as at most so many typical ones, so that a jump does not make its surroundings look noisy.
_CAP = 6.0
# The kurtosis of the moves in normal noise, with two standard errors of a few hundred values.
_USUAL_KURTOSIS = 4.5


def running_median(values: Float[Values, " size"], first: int, n: Int[Values, ""]) -> Float[Values, " size"]:
    """Return the median of five among ``values[first:n]``. Those at the ends take the nearest whole window."""
    xp = namespace(values)
    a, b, d, e = (shifted(values, by) for by in (2, 1, -1, -2))
    low, high = xp.maximum(xp.minimum(a, b), xp.minimum(d, e)), xp.minimum(xp.maximum(a, b), xp.maximum(d, e))
    medians = xp.maximum(xp.minimum(values, low), xp.minimum(xp.maximum(values, low), high))
    return medians[xp.clip(np.arange(len(values)), first + 2, n - 3)]


def _typical(sizes: Float[Values, " size"], n: Int[Values, ""], least: Float[Values, ""]) -> Float[Values, " size"]:
    """Return the geometric mean of the moves on each value's louder side, without those that the value takes part in.

    Moves of zero do not count, so that rare events are not spikes for being rare. A value that is the only one to move
    has nothing to be judged by, and gets 0.
    """
    xp, positions = namespace(sizes), np.arange(len(sizes))
    moves = sizes > least
    sums = running_sums(xp.stack([xp.log(xp.where(moves, sizes, 1)), moves.astype(sizes.dtype)]))
    far_left, left, right, far_right = (sums[:, xp.clip(positions + by, 0, n)] for by in (-1 - _NEAR, -1, 3, 3 + _NEAR))
    logs, count = sums[:, -1:] - (right - left)
    # Each side also has one move of the whole series' size, in case it has none.
    overall = over(logs, count)
    sides = ((side[0] + overall) / (side[1] + 1) for side in (left - far_left, far_right - right))
    return xp.where(count > 0, xp.exp(xp.maximum(*sides)), 0)


def _sizes(values: Float[Values, " size"], slopes: Float[Values, " size"], n: Values) -> Float[Values, " size"]:
    """Return the size of each move beside the local slope."""
    positions = np.arange(len(values))
    return ((positions > 0) & (positions < n)) * abs(values - shifted(values) - slopes)


def _least(sizes: Float[Values, " size"], rounding: Float[Values, ""]) -> Float[Values, ""]:
    """Return the smallest size that is more than rounding, or 0 if there is none."""
    least = namespace(sizes).where(sizes > rounding, sizes, np.inf).min()
    return namespace(sizes).where(least < np.inf, least, 0)


def _standardised(values: Float[Values, " size"], n: Int[Values, ""]) -> tuple[Values, Values, Values]:
    """Return values within [-1, 1] and with zeros for padding, their unit, and their rounding error in that unit."""
    xp, inside = namespace(values), np.arange(len(values)) < n
    centre = running_median(values, 0, n)[0]
    halves = xp.where(inside, values / 2 - centre / 2, 0)  # whose differences cannot overflow
    half = xp.abs(halves).max()
    half = xp.where(half > 0, half, 1)
    return halves / half, half, xp.finfo(values.dtype).eps * (4 + 2 * xp.minimum(xp.abs(centre) / half, 1e16))


def _kurtosis(squares: Float[Values, " size"], n: Int[Values, ""]) -> Float[Values, ""]:
    """Return the excess kurtosis of some moves, without the largest: one jump is no heavy tail."""
    fourth = mean(squares**2, n) - squares.max() ** 2 / n
    return namespace(squares).maximum(over(fourth, mean(squares, n) ** 2) - _USUAL_KURTOSIS, 0)


def prepare(series: Series, settings: Settings) -> Rows:
    """Return the rows that are searched."""
    xp, n, positions = namespace(series.values), series.n, np.arange(len(series.values))
    inside, (values, half, rounding) = positions < n, _standardised(series.values, n)
    slopes = xp.where(inside & (positions > 0), running_median(values - shifted(values), 1, n), 0)
    sizes, line = _sizes(values, slopes, n), slopes.cumsum()
    typical, median = _typical(sizes, n, 4 * rounding), line + running_median(values - line, 0, n)
    deviations, drift = inside * xp.abs(values - median), 64 * rounding * xp.sqrt(n)
    spikes = deviations > SPIKE * typical + drift

    # Rounded values show their step where they flicker, and a rounded line where its slope does.
    grain = _least(~spikes * deviations, drift) ** 2 / 12
    floor = (16 * rounding) ** 2 + _least((8 * sizes < xp.abs(slopes)) * sizes, drift) ** 2 / 12
    values = xp.where(spikes, median, values)
    squares = xp.minimum(_sizes(values, slopes, n), _CAP * typical) ** 2
    squares = xp.where(positions > 0, squares, shifted(squares, -1))
    variance = xp.maximum(larger_side(squares, n, span_of(n, settings)), 0) / 2 + floor
    kurtosis = _kurtosis(squares / variance, n)
    moves = inside * (positions > 0) * xp.abs(values - shifted(values))
    imprecise = (2 * ((moves > 0) & (moves < 16 * rounding)).sum() > (moves > 0).sum()) & (values.dtype == np.float32)
    weights = inside / variance
    return Rows(values, series.times, n, series.known, weights, spikes, 2 * half, floor, grain, kurtosis, imprecise)
