"""Counting the steps between labels as they arrive, so that a season keeps its phase when rows are absent."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int

from barbs_jax._time.clock import clock_of
from barbs_jax._time.labels import Axis, period_starts


def ordered_times(axis: Axis) -> np.ndarray | None:
    """Return labels as NumPy dates by the local clock, durations or numbers; None if they are none of those."""
    if axis.kind in ("position", "text"):
        return None
    labels: Any = period_starts(axis.labels) if axis.kind == "period" else axis.labels
    return np.asarray(labels if getattr(labels, "tz", None) is None else labels.tz_localize(None))


def _gaps(times: np.ndarray) -> np.ndarray:
    gaps = np.diff(times)
    return gaps / np.timedelta64(1, "s") if gaps.dtype.kind == "m" else gaps.astype(float)


def _weekdays(times: np.ndarray) -> np.ndarray:
    days = times.astype("M8[D]")
    return np.busday_count(days[:-1], days[1:])


class Pace(NamedTuple):
    """A measure of the gaps between labels, and the size of a step in it. Without one, each row is a step."""

    measure: Callable[[np.ndarray], np.ndarray] | None = None
    step: float = 1.0

    @classmethod
    def of(cls, axis: Axis, period: float) -> "Pace":
        """Return the pace that counts a history's steps as `detect` does for a period, if a simple one can."""
        if (times := ordered_times(axis)) is None:
            return cls()
        steps = np.diff(clock_of(axis).ticks(period))
        for measure in (_gaps, _weekdays) if times.dtype.kind == "M" else (_gaps,):
            gaps = measure(times)
            if gaps.sum() > 0 and np.array_equal(np.rint(gaps / (step := gaps.sum() / steps.sum())), steps):
                return cls(measure, step)
        return cls()

    def ticks(self, axis: Axis) -> Int[np.ndarray, " length"]:
        """Return the steps to each of some labels from the first."""
        times = None if self.measure is None else ordered_times(axis)
        first, later = (None, None) if times is None else (times[0], times[1:])
        return np.append(0, self.steps(first, later, axis.length - 1).cumsum())

    def steps(self, last: Any, times: np.ndarray | None, count: int) -> Int[np.ndarray, " count"]:
        """Return the steps to each of so many rows from the one before, the first of which came at ``last``."""
        if self.measure is None or last is None or times is None:
            return np.ones(count, np.int64)
        return np.rint(self.measure(np.append(last, times)) / self.step).astype(np.int64)
