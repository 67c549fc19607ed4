"""Times written as numbers: 2019, 201912, 20191231, the week 201952, or the seconds since 1970.

Such numbers mostly sort as their times do, but their differences mean nothing: 201912 is 89 short of 202001. The
functions here unpack them, without pandas, so that a NumPy array of them does not load it.
"""

import re

import numpy as np

from barbs_jax._time.calendar import Parts, counted_parts

UNIX_UNITS = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}  # to the second
_UNIX_SECONDS = (3e8, 4e9)  # from 1979 to 2096; a wider range would take counts and amounts for times
_COMPACT_PARTS = ("month", "day", "hour", "minute", "second")
_COUNTS_IN_DIGITS = {10: (2, 4), 100: range(2, 54), 1000: (365, 366)}  # how many a year may have


def are_years(numbers: np.ndarray) -> bool:
    """Return whether numbers look like years."""
    return bool(numbers.min() >= 1500 and numbers.max() <= 2200)


def compact_parts(numbers: np.ndarray) -> Parts | None:
    """Return the parts of numbers such as 201912, 20191231 or 201912312359, if all can be dates."""
    numbers = numbers.astype(float)
    for count in range(1, len(_COMPACT_PARTS) + 1):
        if are_years(numbers // 100.0**count) and not (numbers % 1).any():
            whole = numbers.astype(np.int64)
            parts = Parts({_COMPACT_PARTS[at]: whole // 100 ** (count - 1 - at) % 100 for at in range(count)})
            if (parts.between("month", 1, 12) & parts.between("day", 1, 31)).all():
                return Parts(parts, year=whole // 100**count)
    return None


def calendar_scale(numbers: np.ndarray) -> str | None:
    """Return what calendar numbers of this size would be: "year", "compact", or the unit of a Unix time."""
    if not len(numbers):
        return None
    if are_years(numbers):
        return "year"
    if compact_parts(numbers):
        return "compact"
    (first, last), low, high = _UNIX_SECONDS, float(numbers.min()), float(numbers.max())
    return next((unit for unit, size in UNIX_UNITS.items() if first <= low / size <= high / size <= last), None)


def unix_dates(numbers: np.ndarray, unit: str) -> np.ndarray:
    """Return the instants of Unix times. Floats hold no more than their microseconds."""
    if unit == "ns" and numbers.dtype.kind in "iu":
        return numbers.astype("M8[ns]")
    return (numbers * (1e6 / UNIX_UNITS[unit])).round().astype(np.int64).astype("M8[us]")


def year_and_count(numbers: np.ndarray) -> Parts | None:
    """Return the parts of rising numbers that count within each year: 20194, 201952, 2019365 or 2019.12."""
    numbers = numbers.astype(float)
    for base, lengths in _COUNTS_IN_DIGITS.items():
        scaled = numbers * (base if are_years(numbers) else 1)
        if are_years(scaled // base) and np.abs(scaled - np.rint(scaled)).max() < 1e-6:
            years, counts = np.divmod(np.rint(scaled).astype(np.int64), base)
            counts_by_one = counts.min() == 1 and np.mean(np.diff(counts) == 1) > 0.4  # a half wraps every other step
            if years[0] < years[-1] and counts_by_one and counts.max() in lengths:
                return counted_parts(years, counts)
    return None


def year_last_parts(numbers: np.ndarray, name: str) -> Parts | None:
    """Return the parts of numbers such as 31122024, 122024 or 311224, if all can be dates."""
    if (numbers % 1).any() or not 10**4 <= float(numbers.min()) <= float(numbers.max()) < 10**8:
        return None
    lead, year = np.divmod(numbers.astype(np.int64), 10**4)
    if are_years(year):
        fields = [lead, year] if lead.max() <= 12 else [*np.divmod(lead, 100), year]
    elif lead.max() < 100 and re.search("dat[eu]|fecha", name, re.IGNORECASE):
        fields = [lead, *np.divmod(year, 100)]
    else:
        return None
    months = [field for field in fields[:2] if 1 <= field.min() <= field.max() <= 12]
    if not months or sum(field.max() > 31 for field in fields) > 1:
        return None
    return Parts(zip(("lead", "middle", "year") if fields[2:] else ("month", "year"), fields, strict=True))


def clock_parts(numbers: np.ndarray) -> Parts | None:
    """Return the parts of numbers such as 930 or 93059, if all can be times of day."""
    if (numbers % 1).any() or not 0 <= float(numbers.min()) <= float(numbers.max()) <= 240000:
        return None
    whole = numbers.astype(np.int64) * (100 if numbers.max() <= 2400 else 1)
    return Parts(hour=whole // 10**4, minute=whole // 100 % 100, second=whole % 100)
