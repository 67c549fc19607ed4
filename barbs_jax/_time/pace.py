"""Counting the steps between labels as they arrive, so that a season and a trend allow for rows that are absent."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from barbs_jax._time.calendar import assemble
from barbs_jax._time.numbered import compact_parts


def by_local_clock(times: Any) -> np.ndarray:
    """Return dates, durations or numbers as NumPy's."""
    return np.asarray(times if getattr(times, "tz", None) is None else times.tz_localize(None))


def _gaps(times: Any) -> np.ndarray:
    gaps = np.diff(by_local_clock(times))
    return gaps / np.timedelta64(1, "s") if gaps.dtype.kind == "m" else gaps.astype(float)


def _elapsed(times: Any) -> np.ndarray:
    return _gaps(times if getattr(times, "tz", None) is None else times.tz_convert(None))


def _weekdays(times: Any) -> np.ndarray:
    days = by_local_clock(times).astype("M8[D]")
    return np.busday_count(days[:-1], days[1:])


def _packed(numbers: Any) -> np.ndarray:
    """Return the gaps between dates that are written as 20240131."""
    parts = compact_parts(np.asarray(numbers))
    return _gaps(numbers if parts is None else assemble(parts))


class Pace(NamedTuple):
    """A measure of the gaps between times, and the size of a step in it. Without one, each row is a step."""

    measure: Callable[[Any], np.ndarray] | None = None
    step: float = 1.0
    is_whole: bool = True

    @classmethod
    def of(cls, times: Any, ticks: Float[np.ndarray, " length"]) -> "Pace":
        """Return the pace that counts a history's steps as `detect` does, if a simple one can."""
        steps, measures = np.diff(ticks), {"M": (_gaps, _elapsed, _weekdays), "m": (_gaps,)}
        for measure in () if times is None else measures.get(times.dtype.kind, (_gaps, _packed)):
            gaps = measure(times)
            pace = cls(measure, gaps.sum() / steps.sum(), not (steps % 1).any())
            if pace.step > 0 and np.allclose(pace.steps(times, len(steps)), steps):
                return pace
        return cls()

    def steps(self, times: Any, count: int) -> Float[np.ndarray, " count"]:
        """Return the steps to each of so many rows, given their times after that of the row before, or None."""
        if self.measure is None or times is None:
            return np.ones(count)
        steps = self.measure(times) / self.step
        return np.rint(steps) if self.is_whole else steps
