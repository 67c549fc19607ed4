"""Where the change behind an alarm began, how sure that is, and the levels on its two sides."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from barbs_jax._kernels.twins import quietly
from barbs_jax._monitoring.forecast import LEAST_VARIANCE
from barbs_jax._monitoring.scalars import ON_HOST
from barbs_jax._monitoring.watch import Watch

CONFIDENCE = 0.95
# Moves are taken as independent gamma variables of this shape, whose mean then varies as it does in white noise.
_SHAPE = 1.2
_MOVE_CLIP = 4  # typical moves, which is over three deviations of a normal one


class Trace(NamedTuple):
    """The latest values present, and what the watch made of each."""

    centred: Float[np.ndarray, " k"]
    error: Float[np.ndarray, " k"]
    age: Float[np.ndarray, " k"]
    terms: Float[np.ndarray, "k p"]
    coefficients: Float[np.ndarray, "k p"]  # before it
    distance: Float[np.ndarray, " k"]  # likewise
    variance: Float[np.ndarray, " k"]  # of its forecast's error


class Onset(NamedTuple):
    """A change, in the positions of the values that were given."""

    first: int
    low: int
    high: int
    before: float
    after: float
    expected: float  # at the last value, had there been no change


def _central(logs: Float[np.ndarray, "... k"]) -> list[int]:
    """Return the median start and the ends of its interval, from the log likelihood of each under some shapes."""
    masses = np.exp(logs - logs.max()).reshape(-1, k := logs.shape[-1]).sum(0)
    masses = (masses / np.arange(k, 0, -1)).cumsum()  # a prior that suits every size
    return masses.searchsorted(masses[-1] * np.array([1, 1 - CONFIDENCE, 1 + CONFIDENCE]) / 2).tolist()


def _sums_from(values: Float[np.ndarray, " k"]) -> Float[np.ndarray, " k"]:
    """Return the sum from each value to the last."""
    return values[::-1].cumsum()[::-1]


def _clipped(values: Float[np.ndarray, " k"], run: int, least: float) -> Float[np.ndarray, " k"]:
    """Clip deviations so that a spike counts little, and the change that the last so many show counts in full."""
    reach = least + max(abs(np.median(values[-run:])), abs(np.median(values[-3:])))
    return values.clip(-reach, reach)


def _of_mean(trace: Trace, run: int, rises: bool, watch: Watch) -> Onset:
    clip, season, noise = watch.noise.clip, watch.baseline, watch.forecast.noise_variance(watch.noise)
    errors, counts = _clipped(trace.error, run, clip) * (1 if rises else -1), np.arange(len(trace.error), 0, -1.0)
    variance = max(1, np.diff(errors[-run:], prepend=errors[-run]).var() / 2)
    # A step adds the same to each later error, and a new slope adds more and more.
    shapes = [(_sums_from(errors), counts)]
    shapes += [(_sums_from(shapes[0][0]), counts * (counts + 1) * (2 * counts + 1) / 6)] * season.has_slope
    first, low, high = _central(np.array([np.maximum(sums, 0) ** 2 / (2 * variance * size) for sums, size in shapes]))

    old, terms = trace.coefficients[first].copy(), trace.terms[first:].copy()
    old[0] += watch.forecast.lasting(watch.noise) * trace.distance[first] / terms[0, 0]
    rest = _clipped(trace.centred[first:] - terms @ old, len(terms), clip * noise**0.5)
    if season.has_slope:
        terms[:, 1] = (terms[:, 1] - terms[:, 0] * trace.age[-1]) / len(terms)
    # A light ridge divides the jump between the level and the season where the values cannot.
    ridge = noise / (np.sum(rest**2) + noise) * np.mean(terms[:, 0] ** 2) * (len(old) > 1)
    jump = np.linalg.lstsq(terms.T @ terms + np.diag(ridge / np.array(season.freedom)), terms.T @ rest)[0]
    left = np.mean((rest - terms @ jump) ** 2)
    jump[1 : 1 + season.has_slope] = 0  # the level is wanted at the last value, where that term is 0
    quiet = noise * trace.variance[first] / watch.forecast.spread.variance
    levels = (old, trace.age[first] - 1, quiet), (old + jump, trace.age[-1], left), (old, trace.age[-1], quiet)
    return Onset(first, low, high, *(season.level(ON_HOST, *each) for each in levels))


def _of_variance(trace: Trace, run: int, rises: bool, watch: Watch) -> Onset:
    centred, levels, counts = trace.centred, trace.coefficients[:, 0], np.arange(len(trace.error), 0, -1)
    moves = np.abs(np.diff(centred, prepend=centred[min(1, len(centred) - 1)]))
    usual = max(levels[-run], np.sqrt(LEAST_VARIANCE))
    moves = np.minimum(moves, _MOVE_CLIP * max(usual, np.median(moves[-run:])))
    ratios = np.maximum(_sums_from(moves) / counts / usual, np.finfo(float).eps)
    ratios = np.maximum(ratios, 1) if rises else np.minimum(ratios, 1)
    first, low, high = _central(_SHAPE * counts * (ratios - 1 - np.log(ratios)))
    # For independent normal values, the mean square of a move is twice the variance, and pi / 2 times its squared mean.
    before, after = (np.pi / 4 * (watch.baseline.unit * each) ** 2 for each in (levels[first], moves[first:].mean()))
    if not rises:  # the first small move is the one after the first quiet value
        first, low = max(first - 1, 0), max(low - 1, 0)
    return Onset(first, low, high, before, after, before)


@quietly()
def onset(trace: Trace, run: int, watch: Watch) -> Onset:
    """Describe the change, given the watch at its alarm and the length of its run, which is negative for a fall."""
    return (_of_mean if watch.previous is None else _of_variance)(trace, abs(run), run > 0, watch)
