"""The order of a table's rows, where sorting by the time would not give it.

Some times start again, as clock times and weeks do: there the rows' own order says which turn each belongs to. Some
columns that are named like a time hold measurements, and must not be sorted by. Some text tells the time in a form
that no grammar has, and can only show which way the rows run.
"""

import re
from itertools import pairwise

import numpy as np
import pandas as pd
from jaxtyping import Int

from barbs_jax._time.calendar import runs_one_way
from barbs_jax._time.dates import RowTimes
from barbs_jax._time.numbered import calendar_scale, year_and_count
from barbs_jax._time.vocabulary import TIME_INSIDE, month_number, names_time

_CLEAR_MAJORITY = 0.7  # of steps or cells. More would miss files with stray rows, and less would see order in noise.
_NEARLY_ALL = 0.9  # of the steps of a series that starts again. A dozen shuffled rows often have a clear majority.
_CYCLE_ENDS = (4, 6, 7, 12, 13, 23, 24, 28, 29, 30, 31, 52, 53, 59, 99, 365, 366)


def as_numbers(times: pd.Index) -> np.ndarray:
    """Return dates and durations as whole numbers, and numbers as they are."""
    return times.asi8 if times.dtype.kind in "mM" else times.to_numpy()


def direction(steps: np.ndarray) -> int:
    """Return 1 or -1 if most steps that move go that way, and 0 otherwise."""
    rising = np.mean(steps[steps != 0] > 0) if steps.any() else 0.5
    return 1 if rising >= _CLEAR_MAJORITY else -1 if rising <= 1 - _CLEAR_MAJORITY else 0


def is_even(numbers: np.ndarray) -> bool:
    """Return whether numbers, once sorted, all differ and mostly by one step."""
    steps = np.diff(np.sort(numbers))
    if not len(steps) or not steps.all() or steps.max() > 5 * (usual := np.median(steps)):
        return False
    return bool(np.mean(np.isclose(steps, usual, rtol=0.05)) > _CLEAR_MAJORITY)


def turns_of(numbers: np.ndarray) -> Int[np.ndarray, " rows"]:
    """Return how often the times of one series have started again by each row, as after midnight or week 52."""
    steps = np.diff(numbers.astype(float))
    way = direction(steps)
    restarts = way * steps < -np.ptp(numbers) / 2
    in_order = restarts.any() and np.mean(restarts | (way * steps >= 0)) >= _NEARLY_ALL
    # Days 61 to 120 and then 1 to 60 are two blocks of rows, since no cycle ends at 120.
    if not in_order or (numbers.max() not in _CYCLE_ENDS and (np.diff(np.sort(numbers)) == 1).all()):
        return np.zeros(len(numbers), np.int64)
    turns = way * np.r_[0, np.cumsum(restarts)]
    return turns - turns.min()


def rows_of(groups: Int[np.ndarray, " rows"]) -> list[Int[np.ndarray, " _"]]:
    """Return the rows of each group, in the table's order."""
    order = np.argsort(groups, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(groups[order])) + 1)


def largest_group(groups: Int[np.ndarray, " rows"]) -> Int[np.ndarray, " _"]:
    """Return the rows of the group that stands for all in the search for the time."""
    return np.flatnonzero(groups == np.bincount(groups).argmax())


def run_on(times: RowTimes, groups: Int[np.ndarray, " rows"] | None = None) -> RowTimes:
    """Return times that go on rising in each group where they start again."""
    if not times.wraps:
        return times
    numbers, turns = as_numbers(times.values), np.zeros(len(times.values), np.int64)
    for rows in [np.arange(len(turns))] if groups is None else rows_of(groups):
        turns[rows] = turns_of(numbers[rows])
    if not turns.any():
        return times
    if isinstance(times.values, pd.TimedeltaIndex):
        return RowTimes(times.values + turns.astype("m8[D]"))
    ranks = np.unique(numbers, return_inverse=True)[1]
    return RowTimes(pd.Index(ranks + turns * (ranks.max() + 1)), labels=False)


def may_be_measured(times: RowTimes) -> bool:
    """Return whether the numbers or durations of one series are in so little order that they may be no time."""
    numbers = as_numbers(times.values)
    if times.values.dtype.kind == "M" or runs_one_way(numbers) or calendar_scale(numbers) == "year":
        return False
    order, rows = np.argsort(numbers, kind="stable"), np.arange(len(numbers))
    nearly_in_order = max(np.mean(order == rows), np.mean(order == rows[::-1])) >= 0.8
    stacked = times.values.has_duplicates and direction(np.diff(numbers))
    return not (is_even(numbers) or nearly_in_order or stacked or year_and_count(numbers[order]))


def looks_like_time(name: str, cells: list[str]) -> bool:
    """Return whether text that is no date still speaks of time, as "Winter 2019", "week 3" and "March" do."""
    pattern, distinct = re.compile(r"\d") if names_time(name) else TIME_INSIDE, set(cells)
    if sum(bool(pattern.search(cell)) for cell in cells) > _CLEAR_MAJORITY * len(cells):
        return True
    return len(distinct) <= 26 and sum(map(bool, map(month_number, distinct))) > _CLEAR_MAJORITY * len(distinct)


def text_steps(cells: list[str]) -> np.ndarray:
    """Return the change between neighbours that differ in just one number, or failing those in their first; else 0."""
    rows = [list(map(int, re.findall(r"\d{1,18}", cell))) or [month_number(cell)] for cell in cells]
    changes = [[new - old for old, new in zip(*pair, strict=False) if old != new] for pair in pairwise(rows)]
    steps = np.array([change[0] if len(change) == 1 else 0 for change in changes])
    steps = steps if steps.any() else np.array([change[0] if change else 0 for change in changes])
    return steps * (-1 if cells[-1].endswith(" ago") else 1)
