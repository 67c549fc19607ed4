"""From years, months, days and hours as numbers to instants. A period becomes its first day.

Every way to write a time ends here as `Parts`, so the calendar's arithmetic is done once, on whole columns.
"""

from datetime import date

import numpy as np
from jaxtyping import Bool, Float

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


def runs_one_way(numbers: np.ndarray) -> bool:
    """Return whether numbers only rise or only fall."""
    return bool((numbers[1:] >= numbers[:-1]).all() or (numbers[1:] <= numbers[:-1]).all())


def in_fixed_unit(labels: np.ndarray) -> np.ndarray:
    """Return NumPy's months and years, which differ in length, as first days; durations of them as counts."""
    if labels.dtype.kind not in "mM" or np.datetime_data(labels.dtype)[0] not in "YM":
        return labels
    return labels.astype("M8[D]") if labels.dtype.kind == "M" else labels.astype(np.int64)


def seconds_from_first(times: np.ndarray) -> Float[np.ndarray, " rows"]:
    """Return the seconds from the first of some dates or durations, even over the 292 years that nanoseconds span."""
    counts, tick = times.astype(np.int64), np.array(1, times.dtype.str.replace("M8", "m8"))
    per_second = np.timedelta64(1, "s") / tick
    whole, rest = np.divmod(counts, max(int(per_second), 1))
    return (whole - whole[0]) * max(round(1 / per_second), 1) + (rest - rest[0]) / per_second


def full_years(years: np.ndarray) -> np.ndarray:
    """Return years with their century. Two digits mean the latest such year up to next year.

    Years that run one way, or lie within half a century, stay together: their middle sets the century.
    """
    latest, short = date.today().year + 1, (years >= 0) & (years < 100)
    if not short.any() or ((years >= 100) & (years < 1000)).any():  # a model's years count from 1
        return years
    unwrapped = np.unwrap(years.astype(np.int64), period=100)
    if short.all() and (runs_one_way(unwrapped) or np.ptp(unwrapped) < 50):
        middle = (unwrapped.min() + unwrapped.max()) // 2
        return unwrapped - middle + latest - (latest - middle) % 100
    return np.where(short, latest - (latest - years) % 100, years)


def counted_parts(years: np.ndarray, counts: np.ndarray) -> Parts | None:
    """Return the parts of a year and a number within it, whose unit shows in how far it counts; None if it does not."""
    most, turns = int(counts.max()), years.min() < years.max()
    known = {2: "half", 4: "quarter", 52: "week", 53: "week", 365: "ordinal", 366: "ordinal"} if turns else {}
    part = known.get(most, "month" if most <= 12 else "period" if turns else "week")
    return Parts({"year": years, part: counts}) if part == "ordinal" or most <= 53 else None


def _days_to_week(new_year: np.ndarray, week: np.ndarray) -> np.ndarray:
    """Return the days from 1 January to the start of each week, by the first rule that has just these 53rd weeks.

    Week 1 holds 4 January. It starts on Monday by ISO's rule, and on Sunday by that of health statistics.
    """
    fourths = [(new_year + np.timedelta64(later, "Y")).astype("M8[D]").astype(np.int64) + 3 for later in (0, 1)]
    for first_day in (3, 4):  # days before Thursday, 1 January 1970
        starts = [(fourth + first_day) % 7 for fourth in fourths]
        days = 3 - starts[0] + 7 * (week - 1)
        exists = (new_year + (days + 3).astype("m8[D]")).astype("M8[Y]") == new_year
        is_long = (starts[1] < starts[0]) & (new_year < new_year.max()) & (week == 52)
        if is_long.any() and week.max() == 52 == len(np.unique(week)):  # every year has 52
            break
        if (exists | (week == ABSENT)).all():
            return days
    return np.clip(7 * (week - 1) + (week == 0).any(), 0, 364)


def _dates(parts: Parts) -> tuple[np.ndarray, Bool[np.ndarray, " rows"]]:
    new_year = (full_years(parts["year"]) - 1970).astype("M8[Y]")
    month = parts.value("month", 1) + 3 * (parts.value("quarter", 1) - 1) + 6 * (parts.value("half", 1) - 1)
    months = new_year + (month - 1).astype("m8[M]")
    days = months + (parts.value("day", 1) - 1).astype("m8[D]")
    valid = (days.astype("M8[M]") == months) & (parts["year"] != ABSENT) & parts.between("year", 0, 9999)
    days += (parts.value("ordinal", 1) - 1).astype("m8[D]")
    if "period" in parts:  # equal shares of the year, such as a retailer's 13
        days += ((parts["period"] - 1.0) * 365 // parts["period"].max()).astype("m8[D]")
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
