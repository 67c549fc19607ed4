"""Where the change behind an alarm began, how sure that is, and the levels on its two sides."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from barbs_jax._monitoring.on_host import Trace
from barbs_jax._monitoring.watch import Watch

CONFIDENCE = 0.95
# Divides the log likelihood of each start. An alarm is raised just when the latest values look their strongest, so the
# plain likelihood is too sure; this brings the intervals to their coverage.
_TEMPER = 1.4


class Onset(NamedTuple):
    """A change, in the positions of the values that were given."""

    first: int
    low: int
    high: int
    before: float
    after: float


def _clipped(values: Float[np.ndarray, " k"], run: int, least: float) -> Float[np.ndarray, " k"]:
    """Clip deviations so that a spike counts little, and the change that the last so many show counts in full."""
    reach = least + abs(np.median(values[-run:]))
    return values.clip(-reach, reach)


def onset(centred: Float[np.ndarray, " k"], trace: Trace, watch: Watch) -> Onset:
    """Describe the change, given the watch at its alarm, and the latest values present less the season's pattern."""
    run, clip = int(trace.run_length[-1]), float(watch.noise.clip)
    errors = _clipped(trace.error, run, clip) * np.sign(trace.statistic[-1])
    lengths = np.arange(len(errors), 0, -1)
    squares = np.maximum(errors[::-1].cumsum()[::-1], 0) ** 2 / lengths
    logs = squares / (2 * _TEMPER * max(1, np.diff(errors[-run:], prepend=errors[-run]).var() / 2))
    masses = np.exp(logs - logs.max()) / lengths  # the prior on the size is the same on every scale
    low, first, high = masses.cumsum().searchsorted(masses.sum() * np.array([1 - CONFIDENCE, 1, 1 + CONFIDENCE]) / 2)

    before, unit = trace.level[first], float(watch.unit)
    if watch.noise.may_grow:
        deviation = np.sqrt(watch.forecast.variance / (1 - watch.forecast.share**2))
        jump = _clipped(centred[first:] / unit - before, len(errors) - first, clip * deviation).mean()
        level = np.nanmean(watch.pattern) + unit * before
        return Onset(int(first), int(low), int(high), float(level), float(level + unit * jump))
    moves = np.abs(np.diff(centred[max(first - 1, 0) :])) / unit
    moves = _clipped(moves, len(moves), (1 + clip) * before)
    # For independent normal values, the mean square of a move is twice the variance, and pi / 2 times its squared mean.
    earlier, later = (np.pi / 4 * (unit * each) ** 2 for each in (before, moves.mean()))
    return Onset(int(first), int(low), int(high), float(earlier), float(later))
