"""Where the change behind an alarm began, how sure that is, and the levels on its two sides."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from barbs_jax._monitoring.forecast import LEAST_VARIANCE
from barbs_jax._monitoring.watch import Watch

CONFIDENCE = 0.95
# Moves are taken as independent gamma variables of this shape, whose mean then varies as it does in white noise.
_SHAPE = 1.2
_MOVE_CLIP = 4  # typical moves, which is over three deviations of a normal one


class Trace(NamedTuple):
    """The latest values present, and what the watch made of each."""

    centred: Float[np.ndarray, " k"]
    error: Float[np.ndarray, " k"]
    level: Float[np.ndarray, " k"]  # before it


class Onset(NamedTuple):
    """A change, in the positions of the values that were given."""

    first: int
    low: int
    high: int
    before: float
    after: float


def _central(logs: Float[np.ndarray, " k"]) -> list[int]:
    """Return the median start and the ends of its interval, from the log likelihood of each."""
    masses = (np.exp(logs - logs.max()) / np.arange(len(logs), 0, -1)).cumsum()  # a prior that suits every size
    return masses.searchsorted(masses[-1] * np.array([1, 1 - CONFIDENCE, 1 + CONFIDENCE]) / 2).tolist()


def _means_from(values: Float[np.ndarray, " k"]) -> Float[np.ndarray, " k"]:
    """Return the mean from each value to the last."""
    return (values[::-1].cumsum() / np.arange(1, len(values) + 1))[::-1]


def _clipped(values: Float[np.ndarray, " k"], run: int, least: float) -> Float[np.ndarray, " k"]:
    """Clip deviations so that a spike counts little, and the change that the last so many show counts in full."""
    reach = least + abs(np.median(values[-run:]))
    return values.clip(-reach, reach)


def _of_mean(trace: Trace, run: int, rises: bool, watch: Watch) -> Onset:
    clip, unit = watch.noise.clip, watch.unit
    errors = _clipped(trace.error, run, clip) * (1 if rises else -1)
    variance = max(1, np.diff(errors[-run:], prepend=errors[-run]).var() / 2)
    first, low, high = _central(
        np.arange(len(errors), 0, -1) * np.maximum(_means_from(errors), 0) ** 2 / (2 * variance)
    )
    level, deviation = trace.level[first], np.sqrt(watch.forecast.spread.variance / (1 - watch.forecast.share.value**2))
    jump = _clipped(trace.centred[first:] - level, len(errors) - first, clip * deviation).mean()
    before = np.nanmean(watch.pattern) + unit * level
    return Onset(first, low, high, float(before), float(before + unit * jump))


def _of_variance(trace: Trace, run: int, rises: bool, watch: Watch) -> Onset:
    centred, unit = trace.centred, watch.unit
    moves = np.abs(np.diff(centred, prepend=centred[min(1, len(centred) - 1)]))
    usual = max(trace.level[-run], np.sqrt(LEAST_VARIANCE))
    moves = np.minimum(moves, _MOVE_CLIP * max(usual, np.median(moves[-run:])))
    ratios = np.maximum(_means_from(moves) / usual, np.finfo(float).eps)
    ratios = np.maximum(ratios, 1) if rises else np.minimum(ratios, 1)
    first, low, high = _central(_SHAPE * np.arange(len(moves), 0, -1) * (ratios - 1 - np.log(ratios)))
    # For independent normal values, the mean square of a move is twice the variance, and pi / 2 times its squared mean.
    before, after = (float(np.pi / 4 * (unit * each) ** 2) for each in (trace.level[first], moves[first:].mean()))
    if not rises:  # the first small move is the one after the first quiet value
        first, low = max(first - 1, 0), max(low - 1, 0)
    return Onset(first, low, high, before, after)


def onset(trace: Trace, run: int, watch: Watch) -> Onset:
    """Describe the change, given the watch at its alarm and the length of its run, which is negative for a fall."""
    return (_of_mean if watch.noise.may_grow else _of_variance)(trace, abs(run), run > 0, watch)
