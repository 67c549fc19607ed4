"""A series' labels as time: how far apart its values are, and which cycles its dates suggest."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from barbs_jax._time.label_times import DATED, label_times
from barbs_jax._time.labels import Axis, period_starts

_DAY, _YEAR = 86400.0, 365.25 * 86400
_CYCLES = (60.0, 3600.0, _DAY, 7 * _DAY, _YEAR)  # in seconds
_JITTER = 0.05  # of a step, by which a time may miss an even grid and still count as on it


class Clock(NamedTuple):
    """The time of each of the caller's positions, in usual steps from the first."""

    times: Float[np.ndarray, " length"]
    unit: str | None = None  # of time, as people would quote a slope
    per_unit: float = 1.0  # steps
    suggested: tuple[float, ...] = ()  # periods
    wall: Float[np.ndarray, " length"] | None = None  # by the local clock, which daily cycles follow
    weekdays: Float[np.ndarray, " length"] | None = None  # the count of working days, if no date is at a weekend

    def ticks(self, period: float) -> Float[np.ndarray, " length"]:
        """Return the times by which a cycle turns. In working days' data, only weeks and years count the weekends."""
        if self.weekdays is not None and period % 7 and not 360 < period < 367:
            return self.weekdays
        return self.times if self.wall is None else self.wall


def _in_steps(times: Float[np.ndarray, " n"]) -> tuple[Float[np.ndarray, " n"], float]:
    """Return times in units of their usual step, and that step. They are whole numbers if they lie on a grid."""
    gaps = np.diff(times)
    rising = gaps[gaps > 0]
    step = float(np.partition(rising, (len(rising) - 1) // 2)[(len(rising) - 1) // 2])
    for unit in step, float(rising.min()):  # where most values are missing, the usual gap is several steps
        counts = np.rint(gaps / unit)
        if step < 4.5 * unit and (np.abs(gaps / unit - counts) < _JITTER).all():
            return np.concatenate([[0], counts.cumsum()]), float(times[-1] - times[0]) / counts.sum()
    return (times - times[0]) / step, step


def _period(steps: float) -> float:
    return round(steps) if abs(steps - round(steps)) < 1e-3 * min(steps, 20) else round(steps, 4)


def _of_seconds(seconds: Float[np.ndarray, " n"]) -> Clock:
    times, step = _in_steps(seconds)
    unit, length = ("year", _YEAR) if step > 6 * _DAY else ("day", _DAY) if step >= 60 else ("second", 1.0)
    return Clock(times, unit, length / step, tuple(_period(cycle / step) for cycle in _CYCLES if cycle > 1.99 * step))


def _seconds(times: np.ndarray) -> Float[np.ndarray, " n"]:
    return (times - times[0]) / np.timedelta64(1, "s")


def _of_dates(labels: Any) -> Clock:
    zoned = getattr(labels, "tz", None) is not None
    local = np.asarray(labels.tz_localize(None) if zoned else labels)
    gaps = np.diff(seconds := _seconds(local))
    if gaps.min() > 25 * _DAY and (np.diff(months := local.astype("M8[M]").astype(float)) > 0).all():
        times, step = _in_steps(months)
        return Clock(times, "year", 12 / step, (_period(12 / step),) if step <= 6 else ())
    if zoned and gaps.min() < _DAY:
        clock = _of_seconds(_seconds(np.asarray(labels.tz_convert(None))))
        shifts = seconds - _seconds(np.asarray(labels.tz_convert(None)))
        return clock._replace(wall=clock.times + np.rint(shifts * clock.per_unit / _DAY))
    clock, days = _of_seconds(seconds), local.astype("M8[D]")
    if clock.per_unit == 1 and clock.unit == "day" and np.is_busday(days).all():
        return clock._replace(weekdays=np.busday_count(days[0], days).astype(float))
    return clock


def clock_of(axis: Axis) -> Clock:
    """Return the clock of some labels. Without rising dates or numbers, each position is one step."""
    labels, kind = period_starts(axis.labels) if axis.kind == "period" else axis.labels, axis.kind
    if (
        kind == "text"
        and not isinstance(labels[0], tuple)
        and (spelled := label_times(labels))
        and spelled.rank == DATED
    ):
        labels, kind = spelled.values, "datetime" if spelled.values.dtype.kind == "M" else kind
    if kind in ("position", "text") or not (labels[-1] > labels[0] and np.all(labels[1:] >= labels[:-1])):
        return Clock(np.arange(axis.length, dtype=float))
    if kind == "timedelta":
        return _of_seconds(_seconds(np.asarray(labels)))
    if kind != "number":
        return _of_dates(labels)
    numbers = np.asarray(labels)
    times, step = _in_steps((numbers - numbers[0]).astype(float))
    if axis.is_years:
        return Clock(times, "year", 1 / step, (_period(1 / step),) if step < 0.51 else ())
    return Clock(times, None if step == 1 else "unit", 1 / step)
