"""From years, months, days and hours as numbers to instants. A period becomes its first day."""

from datetime import date

import numpy as np
from jaxtyping import Bool

ABSENT = -1
_YEARS_IN_NANOSECONDS = range(1678, 2262)


class Parts(dict[str, np.ndarray]):
    """The parts of every row's time by name. A row that lacks one has `ABSENT` there."""

    def value(self, part: str, default: int) -> np.ndarray:
        """Return a part, with a default where it is absent."""
        return np.where(self[part] == ABSENT, default, self[part]) if part in self else np.array(default)

    def between(self, part: str, low: int, high: int) -> Bool[np.ndarray, " rows"]:
        """Return where a part is absent or in a range, both ends included."""
        values = self.value(part, low)
        return (values >= low) & (values <= high)


def full_years(years: np.ndarray) -> np.ndarray:
    """Return years with their century. Two digits mean the latest such year up to next year."""
    latest = date.today().year + 1
    return np.where((years >= 0) & (years < 100), latest - (latest - years) % 100, years)


def _days_to_week(new_year: np.ndarray, week: np.ndarray) -> np.ndarray:
    """Return the days from 1 January to the start of each week: by ISO's rule, if all the weeks exist in it."""
    fourth = new_year.astype("M8[D]").astype(np.int64) + 3
    days = 3 - (fourth + 3) % 7 + 7 * (week - 1)
    thursday = new_year + (days + 3).astype("m8[D]")
    if ((thursday.astype("M8[Y]") == new_year) | (week == ABSENT)).all():
        return days
    return np.clip(7 * (week - 1) + (week == 0).any(), 0, 364)


def _dates(parts: Parts) -> tuple[np.ndarray, Bool[np.ndarray, " rows"]]:
    new_year = (full_years(parts["year"]) - 1970).astype("M8[Y]")
    month = parts.value("month", 1) + 3 * (parts.value("quarter", 1) - 1) + 6 * (parts.value("half", 1) - 1)
    months = new_year + (month - 1).astype("m8[M]")
    days = months + (parts.value("day", 1) - 1).astype("m8[D]")
    valid = (days.astype("M8[M]") == months) & (parts["year"] != ABSENT) & parts.between("year", 0, 9999)
    days += (parts.value("ordinal", 1) - 1).astype("m8[D]")
    valid &= days.astype("M8[Y]") == new_year
    if "week" in parts:
        days += np.where(parts["week"] == ABSENT, 0, _days_to_week(new_year, parts["week"])).astype("m8[D]")
        days += (parts.value("weekday", 1) - 1).astype("m8[D]")
    return days, valid & parts.between("week", 0, 53) & parts.between("weekday", 1, 7) & parts.between("month", 1, 12)


def _clocks(parts: Parts, unit: str) -> tuple[np.ndarray, Bool[np.ndarray, " rows"]]:
    hour, afternoon = parts.value("hour", 0).astype(np.int64), parts.value("afternoon", ABSENT)
    hour = np.where(afternoon == ABSENT, hour, hour % 12 + 12 * afternoon) + 24 * parts.value("elapsed", 0).astype(
        np.int64
    )
    seconds = (60 * hour + parts.value("minute", 0)) * 60 + parts.value("second", 0)
    clock = seconds.astype("m8[s]") + parts.value("fraction", 0).astype("m8[ns]").astype(f"m8[{unit}]")
    return clock, parts.between("minute", 0, 59 if "hour" in parts else 99) & parts.between("second", 0, 60)


def assemble(parts: Parts) -> np.ndarray:
    """Return local dates and times, or elapsed times if there is no year; NaT where the parts name no time."""
    fine = (parts.value("fraction", 0) % 1000).any()
    in_range = parts.between("year", _YEARS_IN_NANOSECONDS[0], _YEARS_IN_NANOSECONDS[-1]).all()
    times, valid = _clocks(parts, "ns" if fine and in_range else "us")
    if "year" in parts:
        days, real = _dates(parts)
        times, valid = days + times, valid & real & parts.between("hour", 0, 24)
    return np.where(valid, times, np.array("NaT", times.dtype))
