"""The time of each row, from one column of text or numbers, or from several that each hold a part of it.

Whatever can be a date becomes one, so that it both sorts and spaces the rows rightly. Other numbers stay numbers. A row
that fits no time raises a `CellError`, which the caller words for a file or for a frame.
"""

import re
from copy import copy

import numpy as np
import pandas as pd

from barbs_jax._time.calendar import Parts, counted_parts, runs_one_way
from barbs_jax._time.dates import CellError, RowTimes, is_fiscal, text_parts, times_from_parts
from barbs_jax._time.numbered import UNIX_UNITS, calendar_scale, compact_parts, unix_dates, year_last_parts
from barbs_jax._time.row_order import as_numbers, direction
from barbs_jax._time.text_cells import CellType, TextCells, tidy
from barbs_jax._time.time_columns import ELSEWHERE, LIMITS, find_time_columns, holds_part, is_clock
from barbs_jax._time.vocabulary import month_number, names_fiscal, names_part, names_the_time, names_time

_USUAL_PARTS = ("year", "month", "day", "hour", "minute", "second")
_CYCLES = LIMITS | {"year": 99, "period": 13}  # the numbers at which parts of the calendar start again


def part_numbers(cells: np.ndarray) -> np.ndarray:
    """Return the number in each cell such as "Q3", "week 12" or "March", or NaN."""

    def number(cell: str) -> float:
        found = re.fullmatch(r"[^\W\d]* ?(\d{1,4}(?:\.\d+)?)\D{0,6}", tidy(cell))
        return float(found[1]) if found else month_number(re.split(r"\W", tidy(cell))[0]) or np.nan

    codes, distinct = pd.factorize(cells)
    return np.array(list(map(number, distinct)), float)[codes]


def _filled_down(cells: np.ndarray) -> np.ndarray:
    """Return a column in which an empty cell repeats the one above, as a year written once for twelve months does."""
    return cells[np.maximum.accumulate(np.where(cells == "", 0, np.arange(len(cells))))]


def _add_part(parts: Parts, table: TextCells, column: int, cells: np.ndarray) -> None:
    """Add the part that a column shows, or else the one that comes next."""
    given = {*parts, *(("year", "month", "day") if {"lead", "ordinal", "day"} & set(parts) else ())}
    given |= set() if set(parts) == {"year"} else {"period"}
    shown = next((part for part in ("year", *LIMITS) if part not in given and holds_part(table, column, part)), None)
    part, numbers = shown or next((part for part in _USUAL_PARTS if part not in given), None), part_numbers(cells)
    if part is None:
        raise CellError(0, "has a part that adds nothing to the time.", "Leave it out of --time.")
    if (bad := np.isnan(numbers) | ((numbers % 1 > 0) & (part != "second"))).any():
        raise CellError(int(bad.argmax()))
    whole = numbers.astype(np.int32)
    if shown in (None, "period") and set(parts) == {"year"} and (counted := counted_parts(parts["year"], whole)):
        parts |= counted
    elif part == "hour" and whole.max() >= 100:  # as in 0930
        parts["hour"], parts["minute"] = np.divmod(whole, 100)
    else:
        parts[part] = whole
    if part == "second":
        parts["fraction"] = (np.round(numbers % 1, 6) * 1e6).round().astype(np.int32) * 1000


def _composite_parts(table: TextCells, columns: list[int]) -> Parts:
    parts = Parts()
    for column in columns:
        cells = table.columns[column] if column == columns[-1] else _filled_down(table.columns[column])
        compact = table.kinds[column] is CellType.NUMBER and re.fullmatch(r"\d{6}|\d{8}", cells[0].strip())
        if table.kinds[column] is CellType.DATE or (compact and not parts):
            found = text_parts(cells)
            if is_fiscal(found) or set(found) == {"year", "last_year"}:
                found = Parts(year=found["year"])
            parts |= {part: values for part, values in found.items() if part not in parts or is_clock(table, column)}
        else:
            _add_part(parts, table, column, cells)
    if "day" in parts and not {"month", "lead"} & set(parts) and "year" in parts:
        parts["weekday" if "week" in parts else "ordinal"] = parts.pop("day")
    return parts


def _runs_on(years: np.ndarray, counts: np.ndarray) -> np.ndarray | None:
    """Return numbers that rise with the months or weeks, if the order of the rows shows where the year turns."""
    codes, distinct = pd.factorize(1000 * years + counts)
    for way in (1, -1):
        new_years, steps = (way * np.diff(each) for each in np.divmod(distinct, 1000))
        if (new_years >= 0).all() and ((steps == 1) | (steps < -counts.max() / 2)).all():
            return way * codes
        # Series of different spans, or with gaps, do not make one run. Each still turns its year at the same place.
        new_years, steps = way * np.diff(years), way * np.diff(counts)
        firsts = np.maximum(counts[1:], counts[:-1])[(new_years == 1) & (steps == 1)]
        if not len(firsts) and ((new_years == 0) & (steps == 1 - counts.max())).any():  # all lie within one such year
            firsts = np.setdiff1d(counts, counts + 1)[1:]
        if len(set(firsts)) == 1 and np.mean(steps[steps != 0] == 1) > 0.5:
            return 100 * years + (counts - firsts[0]) % 100
    return None


def composite_times(table: TextCells, columns: list[int], order: str | None, notes: list[str]) -> RowTimes:
    """Return the times that several columns make, such as year and month, or date and hour."""
    parts = _composite_parts(table, columns)
    if not {"year", "month", "lead", "short", "hour"} & set(parts):
        raise CellError(0, "makes no time.", "Give --time the year first, as in year,month.")
    times = times_from_parts(parts, order, notes)
    part = next((part for part in ("month", "week", "quarter") if part in parts), None)
    if part is None or set(parts) != {"year", part}:
        return times
    # Under a fiscal year, July may come before January. Only the order of the rows can show it.
    counts = _runs_on(parts["year"].astype(np.int64), parts[part].astype(np.int64))
    if counts is not None and not times.values[counts.argsort()].is_monotonic_increasing:
        notes.append("the years do not start in January, so the rows follow one another without dates")
        return RowTimes(pd.Index(counts), labels=False)
    is_unclear = part == "month" and [names_fiscal(table.header(column)) for column in columns] == [True, False]
    if is_unclear and counts is None and not runs_one_way(times.values.unique().asi8):
        raise CellError(0, "is in a fiscal year whose first month is unclear.", "Sort the rows, and use --time none.")
    return times


def text_times(cells: np.ndarray, name: str, order: str | None, notes: list[str]) -> RowTimes:
    """Return the times in a column of text."""
    parts = text_parts(cells)
    # Only the column's name tells that 2020-03 is no month.
    if set(parts) == {"year", "month"} and not is_fiscal(parts) and re.search("week|quarter|period", name.casefold()):
        parts = counted_parts(parts["year"], parts["month"]) or parts
    return times_from_parts(parts, order, notes)


def number_times(numbers: np.ndarray, name: str, order: str | None, notes: list[str], *, given: bool) -> RowTimes:
    """Return the times in a column of finite numbers. Those that are no dates stay numbers."""
    scale = calendar_scale(numbers)
    if (parts := compact_parts(numbers)) and "week" not in name.casefold():
        return times_from_parts(parts, None, notes)
    if scale in UNIX_UNITS and (given or names_time(name) or not name):
        notes.append(f"{name or 'the time'} read as Unix time in {scale}")
        return RowTimes(pd.Index(unix_dates(numbers, scale)))
    if not runs_one_way(numbers) and (parts := year_last_parts(numbers, name)):
        return times_from_parts(parts, order, notes)
    whole = not (numbers % 1).any() and np.abs(numbers).max() < 2**53
    wraps = whole and any(names_part(name, part) and numbers.max() <= limit for part, limit in _CYCLES.items())
    return RowTimes(pd.Index(numbers.astype(np.int64) if whole else numbers), wraps)


def _dates_in(table: TextCells, columns: list[int]) -> np.ndarray | None:
    """Return the dates in some columns as numbers, or None if they hold none."""
    cells, name = table.columns[columns[0]], table.header(columns[0])
    try:
        if columns[1:]:
            times = composite_times(table, columns, None, [])
        elif table.kinds[columns[0]] is CellType.NUMBER:
            times = number_times(cells.astype(float), name, None, [], given=False)
        else:
            times = text_times(cells, name, None, [])
    except ValueError:
        return None
    numbers = as_numbers(times.values)
    return numbers if times.values.dtype.kind == "M" or calendar_scale(numbers) == "year" else None


def rival_time(table: TextCells, chosen: list[int], taken: list[int]) -> list[int]:
    """Return other columns that may as well be the time of one series and would order it differently, if any do.

    The chosen ones stand if the rows follow them already, unless the rival is simply called the date.
    """
    rival = find_time_columns(table, ELSEWHERE, taken + chosen, grouped=True)
    if not rival:
        return []
    firsts = zip(table.columns[chosen[0]], table.columns[rival[0]], strict=True)
    have_both, table = np.array([all(re.search(r"\d", cell) for cell in pair) for pair in firsts]), copy(table)
    table.columns = [cells[have_both] for cells in table.columns]
    if not have_both.any() or (theirs := _dates_in(table, rival)) is None or (ours := _dates_in(table, chosen)) is None:
        return []
    if 2 * len(np.unique(theirs)) <= len(np.unique(ours)) or runs_one_way(theirs[np.lexsort((theirs, ours))]):
        return []
    outranked = names_the_time(table.header(rival[0])) and not names_the_time(table.header(chosen[0]))
    return rival if outranked or not direction(np.diff(ours.astype(float))) else []
