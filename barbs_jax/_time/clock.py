"""How far apart a series' values lie, and by which count each of its cycles turns.

Labels become dates, durations or numbers, and those are laid on the first grid that holds them: one of equal steps, or
one of equal shares of the year, as months are. A trend follows that grid. A cycle may keep another count: a day or a
week follows the local clock, and where the data skip weekends or nights, other cycles skip them too.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from barbs_jax._time.calendar import Parts, assemble, seconds_from_first
from barbs_jax._time.label_times import label_times, spelled_by_tuples
from barbs_jax._time.labels import Axis, period_starts
from barbs_jax._time.numbered import (
    UNIX_UNITS,
    are_years,
    calendar_scale,
    clock_parts,
    compact_parts,
    unix_dates,
    year_and_count,
)
from barbs_jax._time.vocabulary import names_time

Times = Float[np.ndarray, " length"]

_DAY, _YEAR = 86400.0, 365.25 * 86400
_CYCLES = (60.0, 3600.0, _DAY, 7 * _DAY, _YEAR)  # in seconds
# The share of a step by which a time may miss an even grid. It allows for a logger's delay and for decimal years that
# are rounded; more would move times that are truly uneven.
_JITTER, _ROUNDING = 0.05, 1e-6
_LEEWAY = 15 * _DAY  # over which dates may wander in the calendar, as third Fridays and 4-4-5 months do
_TRADING_YEAR = (242, 257)  # days, among the exchanges. A year has 261 weekdays, and 240 is 48 weeks of them.
_LONGEST_HOLIDAY = 7  # working days. A longer gap is taken for missing values.


class Clock(NamedTuple):
    """The time of each of the caller's positions, in usual steps from the first."""

    times: Times
    unit: str | None = None  # of time, as people would quote a slope
    per_unit: float = 1.0  # steps
    suggested: tuple[float, ...] = ()  # periods
    step: float = math.nan  # in seconds
    wall: Times | None = None  # by the local clock
    working: Times | None = None  # the count of the times at which there can be a value, if some never have one
    per_working_day: int = 1

    @property
    def local(self) -> Times:
        """The times by the local clock."""
        return self.times if self.wall is None else self.wall

    def ticks(self, period: float | None = None) -> Times:
        """Return the times by which a cycle turns; without a period, one that the calendar does not know."""
        days = math.nan if period is None else round(period * self.step / _DAY, 3)
        if self.working is not None and not (days in (1, 7) or 360 < days < 367):
            working_days = math.nan if period is None else period / self.per_working_day
            if any(_TRADING_YEAR[0] <= working_days * count <= _TRADING_YEAR[1] for count in (1, 2, 4, 12)):
                return self._without_holidays(self.working)
            if self.per_working_day == 1 or working_days % 1 == 0:
                return self.working
        return self.local if days == 1 or days % 7 == 0 else self.times

    def _without_holidays(self, working: Times) -> Times:
        """Return the count of trading days, in which a month is 21 and a year 252."""
        closed = np.maximum(np.diff(working // self.per_working_day, prepend=0) - 1, 0)
        return working - self.per_working_day * np.cumsum(closed * (closed <= _LONGEST_HOLIDAY))


def _median(gaps: np.ndarray) -> float:
    """Return the lower median of the gaps above zero, which is one of them."""
    return float(np.quantile(gaps[gaps > 0], 0.5, method="lower"))


def _on_grid(times: Times, tolerance: float) -> tuple[Times, float] | None:
    """Return times as whole numbers of a step, and that step, if they are."""
    gaps = np.diff(times)
    usual = _median(gaps)
    for unit in usual, gaps[gaps > 0].min():  # where most values are missing, the usual gap is several steps
        counts = np.rint(gaps / unit)
        if usual < 4.5 * unit and (np.abs(gaps / unit - counts) < tolerance).all():
            return np.concatenate([[0], counts.cumsum()]), float(times[-1] - times[0]) / counts.sum()
    return None


def _in_steps(times: Times) -> tuple[Times, float]:
    """Return times in units of their usual step, and that step."""
    step = _median(np.diff(times))
    return _on_grid(times, _JITTER) or ((times - times[0]) / step, step)


def _period(steps: float) -> float:
    return round(steps) if abs(steps - round(steps)) < 1e-3 * min(steps, 20) else round(steps, 4)


def _of_years(counts: Times, per_year: float) -> Clock:
    times, step = _in_steps(counts)
    steps = per_year / step
    return Clock(times, "year", steps, (_period(steps),) if steps > 1.96 else (), _YEAR / steps)


def _of_seconds(seconds: Times) -> Clock:
    times, step = _in_steps(seconds)
    unit, length = ("year", _YEAR) if step > 6 * _DAY else ("day", _DAY) if step >= 60 else ("second", 1.0)
    suggested = tuple(_period(cycle / step) for cycle in _CYCLES if cycle > 1.99 * step)
    return Clock(times, unit, length / step, suggested, step)


def _in_calendar(dates: np.ndarray, seconds: Times) -> Clock | None:
    """Return the clock of dates that keep their places in the year: months, half months, or 52 weeks to each."""
    gaps = np.diff(seconds)
    if (usual := _median(gaps)) < 4 * _DAY or _on_grid(seconds, _ROUNDING):
        return None
    years = dates.astype("M8[Y]")
    places = years.astype(float) + (dates.astype("M8[s]") - years) / np.timedelta64(1, "s") / _YEAR
    for per_year in 12, max(round(_YEAR / gaps[gaps < 1.5 * usual].mean()), 1):
        counts = np.concatenate([[0], np.rint(np.diff(places) * per_year).cumsum()])
        if np.diff(counts).all() and np.ptp(places - counts / per_year) < min(_LEEWAY / _YEAR, 0.5 / per_year):
            return _of_years(counts, per_year)
    months = dates.astype("M8[M]").astype(float)
    return _of_years(months, 12) if np.diff(months).all() and np.mean(np.diff(months) == 1) > 0.9 else None


def _with_working_times(clock: Clock, start: np.datetime64) -> Clock:
    """Add the count of working times, if whole weekdays or hours never have a value and most of the others do."""
    if clock.times[-1] == len(clock.times) - 1 or clock.step > 6 * _DAY:
        return clock
    seconds = clock.local * clock.step
    days, of_day = np.divmod(seconds + (start - start.astype("M8[D]")) / np.timedelta64(1, "s"), _DAY)
    if clock.step > 0.9 * _DAY:
        days, of_day = np.rint(seconds / _DAY), 0 * seconds
    hours, places = np.unique(of_day.round(3), return_inverse=True)
    # In under two weeks, a day without values may be an outage as well as a weekend.
    is_open = np.isin(range(7), days % 7) | (days[-1] < 14)
    working = (days // 7 * is_open.sum() + is_open.cumsum()[(days % 7).astype(int)] - 1) * len(hours) + places
    is_ever_closed = not is_open.all() or (len(hours) < 0.9 * _DAY / clock.step and days[-1] >= 2)
    if not is_ever_closed or np.median(np.diff(working)) != 1:
        return clock
    return clock._replace(working=working, per_working_day=len(hours))


def _of_dates(labels: Any) -> Clock:
    zoned = getattr(labels, "tz", None) is not None
    local = np.asarray(labels.tz_localize(None) if zoned else labels)
    wall = seconds_from_first(local)
    elapsed = seconds_from_first(np.asarray(labels.tz_convert(None))) if zoned else wall
    # Values come at even steps of elapsed time, unless they keep to the local clock, as daily ones do.
    if zoned and not _on_grid(elapsed, _ROUNDING) and np.diff(wall).min() > 0:
        elapsed = wall if np.diff(wall).min() >= _DAY or _on_grid(wall, _ROUNDING) else elapsed
    if clock := _in_calendar(local, elapsed):
        return clock
    clock = _of_seconds(elapsed)
    if (shifts := (wall - elapsed) / clock.step).any():
        clock = clock._replace(wall=clock.times + np.rint(shifts))
    return _with_working_times(clock, local[0])


def _unpacked(parts: Parts | None) -> Clock | None:
    if parts is None or not _rise(times := assemble(parts)):
        return None
    return _of_dates(times) if times.dtype.kind == "M" else _of_seconds(seconds_from_first(times))


def _of_numbers(numbers: np.ndarray, name: str) -> Clock:
    """Return the clock of numbers, which are unpacked if they are dates, or if they then lie on a tighter grid."""
    # Whole numbers are subtracted without a sign, so that neither their range nor their last digits are lost.
    wide = numbers.astype(np.uint64 if numbers.dtype.kind in "iu" else float)
    times, step = _in_steps(offsets := (wide - wide[0]).astype(float))
    numeric, scale = Clock(times, None if step == 1 else "unit", 1 / step), calendar_scale(numbers)
    if scale in UNIX_UNITS and (names_time(name) or not name):
        clock = _of_dates(unix_dates(numbers, scale))  # a slope is still quoted in the numbers' own unit
        return clock._replace(unit=numeric.unit, per_unit=1 / UNIX_UNITS[scale] / clock.step)
    if times[-1] != len(times) - 1:
        short_dates = compact_parts(numbers + 2e7) if 1e4 < wide[0] < wide[-1] < 1e6 else None  # as 240131
        guesses = year_and_count(numbers), compact_parts(numbers), short_dates
        for guess in map(_unpacked, (*guesses, clock_parts(numbers) if names_time(name) else None)):
            if guess and not (guess.times % 1).any() and guess.times[-1] < times[-1]:
                return guess
    return _unpacked(compact_parts(numbers)) or (_of_years(offsets, 1) if are_years(numbers) else numeric)


def _rise(times: Any) -> bool:
    return bool(times[-1] > times[0] and np.all(times[1:] >= times[:-1]))


def meant_times(axis: Axis) -> Any:
    """Return the dates, durations or numbers that some labels stand for, or None."""
    labels = period_starts(axis.labels) if axis.kind == "period" else axis.labels
    labels = getattr(labels, "left", labels)  # of intervals
    kind = Axis(axis.length, labels).kind
    if kind == "text" and isinstance(labels[0], tuple):
        return spelled_by_tuples(labels)
    if kind == "text" or (kind == "number" and axis.length > 1 and not _rise(labels)):
        return (times := label_times(labels)) and times.meant
    return labels


def clock_of(axis: Axis) -> Clock:
    """Return the clock of some labels. Unless they tell rising times, each position is one step."""
    labels, name = meant_times(axis), str(getattr(getattr(axis.labels, "left", axis.labels), "name", None) or "")
    if labels is None or not _rise(labels) or (labels.dtype.kind == "f" and np.isinf(labels).any()):
        return Clock(np.arange(axis.length, dtype=float))
    if labels.dtype.kind == "m":
        return _of_seconds(seconds_from_first(np.asarray(labels)))
    return _of_dates(labels) if labels.dtype.kind == "M" else _of_numbers(np.asarray(labels), name)
