"""What a set of labels, or one level of them, says about time."""

import re
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from barbs_jax._time.spelled_times import spelled_times

# The names of the parts of a time, from the coarsest. "date" stands for any whole date, time or period.
_UNITS = {
    "year": r"\w*year\w*|yrs?|fy|jahr|ann[eé]e|anno|a[nñ]o|jaar",
    "date": r"\w*(date|time|period)\w*|datum|fecha|zeit|temps|epoch",
    "quarter": r"quarters?|qtr|q|quartal|trimestre|half|semester|season",
    "month": r"months?|mon|mo|monat|mois|mes|mese|maand",
    "week": r"weeks?|wk|woche|semaine|semana",
    "day": r"days?|doy|weekday|jour|d[ií]a",
    "hour": r"hours?|hr|stunde|heure|hora",
    "minute": r"minutes?|min",
    "second": r"seconds?|sec",
    "step": r"t|steps?",
}
# Ranks of units. Labels that are DATED carry their own year, and a PART is of an unknown unit within another.
DATED, YEAR, DATE, PART = -1, 0, 1, len(_UNITS)
WEEK = list(_UNITS).index("week")
_CALENDAR_FIELDS = ("year", "month", "day", "hour", "minute", "second", "microsecond")


class LabelTimes(NamedTuple):
    """Labels as values that compare as the times do."""

    values: Any
    rank: int  # the place of their unit, from the coarsest
    sure: bool  # if not, they may repeat or wrap round, as months and hours do
    unread: Any = None  # where a label is unlike the others, and so takes no part


def named_rank(name: Any) -> int | None:
    """Return the rank of the unit of time that a name speaks of, or None."""
    words = re.findall(r"[^\W\d_]+", re.sub(r"of(?=year|month|week|day)", " of ", str(name).casefold()))
    named = [rank for word in words for rank, unit in enumerate(_UNITS.values()) if re.fullmatch(unit, word)]
    return min(named[:1] if "of" in words else named, default=None)


def are_years(numbers: np.ndarray) -> bool:
    """Return whether numbers look like years."""
    return bool(numbers.min() >= 1500 and numbers.max() <= 2200)


def _are_packed_dates(numbers: np.ndarray) -> bool:
    """Return whether numbers look like 201912 or 20191231."""
    months = numbers // 100 if numbers.min() > 10**6 else numbers
    return are_years(months // 100) and bool(np.isin(months % 100, range(1, 13)).all())


def _numbers(numbers: np.ndarray, name: Any, given: bool) -> LabelTimes | None:
    # A frame that was sorted or reversed keeps its old row numbers, and those say nothing about time.
    rank, present = named_rank(name), numbers[np.isfinite(numbers)]
    if len(present) and are_years(present):
        return LabelTimes(numbers, YEAR, sure=True)
    if given or rank in (YEAR, DATE) or (len(present) and _are_packed_dates(present)):
        return LabelTimes(numbers, DATE if rank is None else rank, sure=True)
    if rank == WEEK:  # an ISO week may wrap a few days before or after the calendar year does
        numbers = numbers + 53 * np.cumsum((numbers == 1) & (np.roll(numbers, 1) >= 52))
    if rank is not None:
        return LabelTimes(numbers, rank, sure=False)
    return (
        LabelTimes(numbers, DATE, sure=False) if len(present) and present.min() > 10**8 else None
    )  # seconds since 1970


def _irregularity(reading: np.ndarray) -> tuple[int, int]:
    """Count the steps against a reading's main direction, and then its falls."""
    rises, falls = np.count_nonzero(np.diff(reading) > 0), np.count_nonzero(np.diff(reading) < 0)
    return int(len(reading) - max(rises, falls)), int(falls)


def _text(labels: Any) -> LabelTimes | None:
    import pandas as pd

    if re.match(r"\d{4}-\d\d-\d\d", str(labels[0])):
        with suppress(ValueError):
            return LabelTimes(
                pd.to_datetime(labels, format="ISO8601", utc=True).tz_convert(None).to_numpy(), DATED, sure=True
            )
    readings, sure = spelled_times(labels.tolist())
    with suppress(ValueError, TypeError):
        numeric = _numbers(labels.to_numpy().astype(float), labels.name, given=False)
        if not readings:
            return numeric
        readings += [numeric.values] if numeric else []  # "2019.5" may be May or midsummer
    if not readings:
        return None
    values = min(readings, key=_irregularity)
    named = named_rank(labels.name)
    rank = DATED if sure else PART if named is None else named
    return LabelTimes(values, rank, sure, np.isnan(values) & ~labels.isna())


def _objects(labels: Any) -> LabelTimes | None:
    """Read times of day, and the dates of other calendars, such as cftime's."""
    fields = [field for field in _CALENDAR_FIELDS if hasattr(labels[0], field)]
    if len(fields) < 3 or not all(hasattr(label, field) for label in labels for field in fields):
        return None
    rows = np.array([[getattr(label, field) for field in fields] for label in labels])
    dated = "year" in fields
    return LabelTimes(np.unique(rows, axis=0, return_inverse=True)[1].ravel(), DATED if dated else PART, sure=dated)


def label_times(labels: Any, *, given: bool = False) -> LabelTimes | None:
    """Return the times in an array or a plain Index, or None if it holds none. Numbers ``given`` as times are."""
    kind, name = labels.dtype.kind, getattr(labels, "name", None)
    if hasattr(labels, "to_timestamp"):
        return LabelTimes(labels, DATED, sure=True)
    if kind in "Mm":
        instants = labels if getattr(labels, "tz", None) is None else labels.tz_convert(None)
        return LabelTimes(np.asarray(instants), DATED if kind == "M" else PART, sure=True)
    if kind in "iuf":
        return _numbers(np.asarray(labels), name, given)
    if hasattr(labels, "left"):
        return label_times(labels.left.rename(name))
    return _text(labels) if any(isinstance(label, str) for label in labels[:3]) else _objects(labels)
