"""Main turns: the few changes that describe the shape of a series, whether or not noise could have made them.

They are the least-squares partition at a price for each change that is a share of the total sum of squares, so they do
not multiply as a series grows longer. In a short or a noisy series that share is within the reach of chance, so the
price has a floor: what a split could gain in noise of short memory that is as large as the residuals.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from barbs_jax._fits.partition import Bounds, Partitions, Sums

SHORTEST = 3  # values in a segment; a line fits any two
SHARE = 0.06  # of the total sum of squares, for each change. Less marks lesser wiggles, and more only the largest turn.
# The floor is 2 log n and so many more long-run variances, for levels and for lines. These hold the chance of a turn
# in white or mildly dependent noise to about 0.05.
_MARGIN = {1: 4.5, 2: 7.0}
# The floor allows for an AR(1) coefficient up to this. Slower noise makes the shapes that turns are meant to describe.
_SHORT_MEMORY = 1 / 3
_SLOWEST = 0.98  # the cap on the coefficient elsewhere, which keeps a long-run variance finite
_RISE = 1.5  # the most by which a price is raised at once, lest it pass over a partition that clears its own floor
# In heavy tails a few large values fall together by chance, so a change also costs so many squares of the largest
# deviation from the running median, less the mean one. More would hide real steps in noisy series.
_CLUSTER = 4.5
_FEW, _ONE_IN = 2, 40  # at most so many values are drawn in, and one in so many more
_FAR = 3.0  # deviations from the running median that a value may always keep
_MEDIAN_STEP = 0.954  # the median size of the difference of two standard normals


class Turns(NamedTuple):
    """A description of a series."""

    changes: Int[np.ndarray, " k"]
    terms: int  # 1 if its segments are levels, and 2 if they are lines


def _median_of_three(a: np.ndarray, b: np.ndarray, c: np.ndarray) -> np.ndarray:
    return np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c))


def _running_median(x: Float[np.ndarray, " n"]) -> Float[np.ndarray, " n"]:
    """Return the median of 5. At each end a value is held between the last median and the line of the last two."""
    a, b, c, d, e = (x[shift : len(x) - 4 + shift] for shift in range(5))
    low, high = np.maximum(np.minimum(a, b), np.minimum(d, e)), np.minimum(np.maximum(a, b), np.maximum(d, e))
    median = np.pad(_median_of_three(low, high, c), 2)
    for end, last, before in (([1, 0], 2, 3), ([-2, -1], -3, -4)):
        onward = median[last] + np.array([1, 2]) * (median[last] - median[before])
        median[end] = _median_of_three(x[end], median[last], onward)
    return median


def tamed(values: Float[np.ndarray, " n"]) -> Float[np.ndarray, " n"]:
    """Return the values on a scale of 1, with the few that lie furthest from their running median drawn in.

    Least squares would give each of them a segment. Only a few are touched, because in sparse or skewed values the
    clusters that remained would then stand out.
    """
    values = values / 4 - values[0] / 4
    values /= np.abs(values).max() or 1
    if len(values) < 2 * SHORTEST:
        return values
    median, steps = _running_median(values), np.diff(values)
    deviation = np.median(np.abs(steps - np.median(steps))) / _MEDIAN_STEP
    sizes = np.abs(values - median)
    few = _FEW + np.count_nonzero(sizes) // _ONE_IN
    limit = max(_FAR * deviation, np.partition(sizes, -few - 1)[-few - 1])
    values = np.clip(values, median - limit, median + limit)
    return values / (np.abs(values).max() or 1)


def long_run_variance(residuals: Float[np.ndarray, " n"], fitted: int, most: float = _SLOWEST) -> float:
    """Return that of AR(1) noise which leaves these residuals after so many parameters, with a coefficient to ``most``.

    Each parameter lowers the residuals' autocorrelation by about (1 + 3 phi) / n, as does its own estimate.
    """
    n, squares = len(residuals), float(residuals @ residuals)
    phi = float(residuals[1:] @ residuals[:-1]) / squares if squares else 0.0
    phi = min(max(phi + (1 + 3 * max(phi, 0)) * (fitted + 1) / n, 0), most)
    return squares / max(n - fitted, 1) * (1 + phi) / (1 - phi)


def _floor(sums: Sums, bounds: Bounds) -> float:
    """Return what a change could gain by chance, in noise of short memory like the residuals of a partition."""
    fitted = _parameters(sums, bounds)
    variance = long_run_variance(sums.residuals(bounds), fitted, _SHORT_MEMORY)
    # This is a chi-squared point made into that of an F ratio, since few residuals tell their variance poorly.
    freedom = max(sums.n - fitted, 1)
    return variance * freedom * math.expm1((2 * math.log(sums.n) + _MARGIN[sums.terms]) / freedom)


def _above_floor(partitions: Partitions, price: float) -> tuple[Bounds, float]:
    """Raise a price until it is no lower than the floor of its own partition, and return both."""
    bounds = partitions.best(price)
    while (floor := _floor(partitions.sums, bounds)) > price:
        price = min(floor, _RISE * price)
        bounds = partitions.best(price)
    return bounds, price


def _parameters(sums: Sums, bounds: Bounds) -> int:
    return (sums.terms + 1) * (len(bounds) - 1) - 1


def _described(shapes: Sequence[Partitions], price: float) -> Turns:
    """Return the turns of the better shape. A turn between lines has three parameters, so each costs a third of it."""
    found = [(each.sums, *_above_floor(each, price)) for each in shapes]
    price = min(own for _, _, own in found)
    costs = [sums.unexplained(bounds) + price * _parameters(sums, bounds) / 3 for sums, bounds, _ in found]
    sums, bounds, _ = found[int(np.argmin(costs))]
    return Turns(bounds[1:-1], sums.terms)


def _among_proved(sums: Sums, size: int, proved: Int[np.ndarray, " m"]) -> Int[np.ndarray, " k"]:
    """Return those of some changes that are worth a share of what they explain together."""
    explained = sums.total - sums.unexplained(np.union1d(proved, [0, sums.n]))
    return _above_floor(Partitions(sums, size, proved), SHARE * max(explained, 0))[0][1:-1]


def main_turns(shapes: Mapping[int, Sums], size: int, proved: Turns) -> Turns:
    """Return the main turns of a series in the better of some shapes, keyed by terms, in segments of ``size`` or more.

    Noise may be so much of a series that no change is worth a share of the whole. Its turns are then the chief of the
    changes that a search has ``proved``.
    """
    first = next(iter(shapes.values()))
    if first.n < 2 * size or not first.total:
        return Turns(proved.changes[:0], first.terms)
    sizes = np.abs(first.values - _running_median(first.values))
    price = max(SHARE * first.total, _CLUSTER * float(sizes.max() - sizes.mean()) ** 2)
    turns = _described([Partitions(sums, size) for sums in shapes.values()], price)
    if len(turns.changes) or not len(proved.changes):
        return turns
    chief = _among_proved(shapes[proved.terms], size, proved.changes)
    return Turns(chief, proved.terms) if len(chief) else turns


def profile_interval(sums: Sums, around: Int[np.ndarray, " 3"], confidence: float) -> tuple[int, int]:
    """Return the first and last split between a change's neighbours that fit nearly as well as the change does.

    The bound is the quantile of the likelihood ratio of a step's location, in units of the long-run variance.
    """
    start, change, stop = around.tolist()
    splits = np.arange(start + 1, stop)
    gains, variance = sums.gains(start, stop, splits), long_run_variance(sums.residuals(around), 2 * sums.terms + 1)
    near = splits[gains >= gains[change - start - 1] + 2 * math.log(1 - math.sqrt(confidence)) * variance]
    return int(near[0]), int(near[-1])
