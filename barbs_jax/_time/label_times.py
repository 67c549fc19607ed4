"""What a series' labels, or one level of them, say about time.

Labels need not be times, so nothing here raises: text and numbers are put to the grammar that reads files, and what
it cannot read is taken for names.
"""

import re
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from barbs_jax._time.calendar import Parts, runs_one_way
from barbs_jax._time.numbered import are_years, calendar_scale, year_last_parts
from barbs_jax._time.vocabulary import UNITS, named_rank

# Ranks of units. Labels that are DATED carry their own year, and a PART is of an unknown unit within another.
DATED, YEAR, DATE, WEEK, PART = -1, *map(UNITS.index, ("year", "date", "week")), len(UNITS)
_CALENDAR_FIELDS = ("year", "month", "day", "hour", "minute", "second", "microsecond")


class LabelTimes(NamedTuple):
    """Labels as values that compare as the times do."""

    values: Any
    rank: int  # the place of their unit, from the coarsest
    sure: bool  # if not, they may repeat or wrap round, as months and hours do
    unread: Any = None  # where a label is unlike the others, and so takes no part
    meant: Any = None  # the dates, durations or numbers that the labels spell, if there is no doubt of them


def _irregularity(values: np.ndarray) -> tuple[int, int]:
    """Count the steps against a reading's main direction, and then its falls."""
    rises, falls = np.count_nonzero(values[1:] > values[:-1]), np.count_nonzero(values[1:] < values[:-1])
    return int(len(values) - max(rises, falls)), int(falls)


def _spelled(parts: Parts, is_read: np.ndarray, name: Any) -> LabelTimes | None:
    """Return the reading of some labels' parts that comes nearest to being in order."""
    from barbs_jax._time.row_order import as_numbers
    from barbs_jax._time.typed_columns import readings

    if not (found := readings(parts)):
        return None
    best = min(found, key=lambda times: _irregularity(as_numbers(times.values)))
    may_be_days = "short" in parts and np.ptp(parts["short"]) == 0  # "Jan 01" may be of any year
    is_dated, rank = best.labels and best.values.dtype.kind != "m" and not may_be_days, named_rank(name)
    values = np.zeros(len(is_read), np.int64)
    values[is_read] = as_numbers(best.values)
    meant = best.values if best.labels and is_read.all() and len(found) == 1 else None
    return LabelTimes(values, DATED if is_dated else PART if rank is None else rank, is_dated, ~is_read, meant)


def _numbers(numbers: np.ndarray, name: Any, given: bool) -> LabelTimes | None:
    # A frame that was sorted or reversed keeps its old row numbers, and those say nothing about time.
    rank, present = named_rank(name), numbers[np.isfinite(numbers)]
    if len(present) and are_years(present):
        return LabelTimes(numbers, YEAR, sure=True)
    if rank == DATE and len(present) == len(numbers) and not runs_one_way(numbers):
        parts = year_last_parts(numbers, str(name))
        if parts and (times := _spelled(parts, np.isfinite(numbers), name)):
            return times
    if given or rank in (YEAR, DATE) or calendar_scale(present) == "compact":
        return LabelTimes(numbers, DATE if rank is None else rank, sure=True)
    if rank == WEEK:  # an ISO week may wrap a few days before or after the calendar year does
        numbers = numbers + 53 * np.cumsum((numbers == 1) & (np.roll(numbers, 1) >= 52))
    if rank is not None:
        return LabelTimes(numbers, rank, sure=False)
    is_unix_time = len(present) and present.min() > 10**8
    return LabelTimes(numbers, DATE, sure=False) if is_unix_time else None


def _text(labels: Any) -> LabelTimes | None:
    """Read dates, numbers, or else text that only shows which way the time runs."""
    from barbs_jax._time.row_order import looks_like_time, text_steps
    from barbs_jax._time.row_times import part_numbers
    from barbs_jax._time.text_cells import HEAD, CellType
    from barbs_jax._time.typed_columns import as_cells, kind_of_cells, ranks_from_the_year, spelled_parts

    kind, name = kind_of_cells(head := as_cells(labels[:HEAD])), str(labels.name or "")
    if kind is CellType.NUMBER:
        with suppress(ValueError, TypeError):
            numbers = labels.to_numpy().astype(float)
            meant = numbers if numbers.min() >= 1500 else None  # "1001" may be a year, or a year and a month
            are_old_years = bool(((numbers >= 1000) & (numbers < 2200) & (numbers % 1 == 0)).all())
            return (times := _numbers(numbers, name, given=are_old_years)) and times._replace(meant=meant)
    spelled = spelled_parts(as_cells(labels), name) if kind in (CellType.NUMBER, CellType.DATE) else None
    if spelled and (times := _spelled(*spelled, name)):
        if (is_missing := np.asarray(labels.isna())).any():
            return times._replace(values=np.where(is_missing, np.nan, times.values), unread=times.unread & ~is_missing)
        return times
    if len(labels) < 2 or not looks_like_time(name, head.tolist()):
        return None
    if (ranks := ranks_from_the_year(cells := as_cells(labels))) is not None and not re.search(r"[^\W\d]{2}", cells[0]):
        return LabelTimes(ranks, DATED, sure=True)
    values, rank = part_numbers(cells), named_rank(name)
    if np.isnan(values).any() or cells[-1].endswith(" ago"):
        values = np.r_[0, np.sign(text_steps(cells.tolist())).cumsum()]
    return LabelTimes(values, PART if rank is None else rank, sure=False)


def spelled_by_tuples(labels: Any) -> Any:
    """Return the dates that tuples such as (year, month) stand for, if their name has one for each part; or None."""
    import pandas as pd

    from barbs_jax._time.indexes import as_index
    from barbs_jax._time.typed_columns import joint_times, parts_in

    if not isinstance(labels.name, tuple):
        return None
    index = pd.MultiIndex.from_tuples(labels, names=labels.name)
    levels = [as_index(index.get_level_values(number)) for number in range(index.nlevels)]
    parts = parts_in(levels)
    if parts and all(number in parts or level.nunique() == 1 for number, level in enumerate(levels)):
        with suppress(ValueError):
            times = joint_times([levels[number] for number in parts])
            return times.values if times.labels else None
    return None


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
