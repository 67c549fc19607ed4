"""The order of the rows."""

import re
from itertools import pairwise

import numpy as np
import pandas as pd
from jaxtyping import Int

from barbs_jax._reading.cell_types import Kind, tidy
from barbs_jax._reading.request import Request
from barbs_jax._reading.table import HEAD, SHORTEST_SERIES, Table
from barbs_jax._time.dates import RowTimes
from barbs_jax._time.offsets import zone_that_repeats
from barbs_jax._time.time_columns import calendar_scale, head_numbers, holds_part
from barbs_jax._time.vocabulary import CALENDAR_NAMES, month_number, names_time, names_time_before

_CLEAR_MAJORITY = 0.7
_LABEL_COLUMNS = 8  # the first unused columns, among which a label is looked for
_PERIOD = "|".join(CALENDAR_NAMES[part] for part in ("year", "quarter", "month", "week", "day"))
_TIME_INSIDE = re.compile(
    r"(?<!\d)(1[89]|20)\d\d(?!\d)|\d:\d\d|\d[-/.]\d\d?[-/.]\d| ago$|\d[年月日년월일]|\bdate\W*\d"
    rf"|^({_PERIOD})\W?\d+$|^\d+\W*({_PERIOD})$",
    re.I,
)


def _as_numbers(times: pd.Index) -> np.ndarray:
    return times.asi8 if times.dtype.kind in "mM" else times.to_numpy()


def _direction(steps: np.ndarray) -> int:
    """Return 1 or -1 if most steps that move go that way, and 0 otherwise."""
    rising = np.mean(steps[steps != 0] > 0) if steps.any() else 0.5
    return 1 if rising >= _CLEAR_MAJORITY else -1 if rising <= 1 - _CLEAR_MAJORITY else 0


def _starts_another_series(table: Table, restarts: np.ndarray) -> bool:
    """Return whether some label changes where the time starts again, and nowhere else."""
    labels = (table.columns[column] for column in table.of_kind(Kind.TEXT))
    changes = (cells[1:] != cells[:-1] for cells in labels if cells[0] and not _TIME_INSIDE.search(cells[0]))
    return any(np.array_equal(changed, restarts) for changed in changes)


def _unwrapped(table: Table, times: RowTimes, notes: list[str]) -> RowTimes:
    """Return times that go on rising where they start again, as after midnight or after week 52."""
    numbers = _as_numbers(times.values)
    steps = np.diff(numbers)
    way = _direction(steps)
    restarts = way * steps < -np.ptp(numbers) / 2
    if not restarts.any() or _starts_another_series(table, restarts):
        return times
    notes.append(f"the time starts again at line {table.lines[restarts.argmax() + 1]}, and is taken to run on")
    turns = way * np.r_[0, np.cumsum(restarts)]
    turns -= turns.min()
    if isinstance(times.values, pd.TimedeltaIndex):
        return RowTimes(times.values + turns.astype("m8[D]"))
    ranks = np.unique(numbers, return_inverse=True)[1]
    return RowTimes(pd.Index(ranks + turns * (ranks.max() + 1)), labels=False)


def _check_not_measured(table: Table, times: pd.Index, order: np.ndarray, column: int) -> None:
    """Raise before sorting by numbers or durations that may be measurements."""
    numbers = _as_numbers(times)
    steps, rows = np.diff(numbers[order]), np.arange(len(order))
    regular = steps.max() <= 5 * np.median(steps) and np.mean(np.isclose(steps, np.median(steps), rtol=0.05)) > 0.7
    nearly_in_order = max(np.mean(order == rows), np.mean(order == rows[::-1])) >= 0.8
    stacked = times.has_duplicates and _direction(np.diff(numbers))
    if not (regular and steps.all()) and not nearly_in_order and not stacked and calendar_scale(numbers) != "year":
        raise ValueError(
            f"{table.name(column)} is in no order, so it may hold measurements and not the time. "
            f"Keep the file's order with --time none, or sort by it with --time {table.address(column)}."
        )


def _remedies(table: Table, times: pd.Index, first: int, second: int) -> list[str]:
    """Return the ways to deal with a repeated time, the likeliest first."""
    if isinstance(times, pd.DatetimeIndex) and times.tz is None and (zone := zone_that_repeats(times, times[first])):
        return [f"If the clocks went back, name their zone, as with --time-zone {zone}"]
    steps, remedies = np.diff(_as_numbers(times)), []
    for column in sorted(range(len(table.kinds)), key=lambda column: table.kinds[column] is not Kind.TEXT):
        cells = table.columns[column]
        few = table.kinds[column] is Kind.TEXT or len(set(cells[:HEAD])) <= len(cells[:HEAD]) / 10
        if few and cells[first] != cells[second] and np.mean(cells == cells[first]) * len(cells) > 1:
            remedies.append(f'Select one series with --where "{table.address(column)}={cells[first].strip()}"')
            remedies.append(f'To analyse them all, use --by "{table.address(column)}"')
            break
    way = _direction(steps)
    back = np.flatnonzero(way * steps < 0)
    if len(back) and not remedies:
        remedies.append(
            f"If a second table starts there, read the first with --rows {table.lines[0]}-{table.lines[back[0]]}"
        )
    if way or times.dtype.kind == "M":
        remedies.append("To keep every row in time order, use --repeats keep")
    return remedies + ([] if way < 0 else ["To keep the file's order without dates, use --time none"])


def _repeat_error(table: Table, times: RowTimes, first: int, second: int) -> ValueError:
    time = f" {str(times.values[first]).removesuffix(' 00:00:00')}" if times.labels else ""
    remedies = ". ".join(_remedies(table, times.values, first, second))
    return ValueError(f"Line {table.lines[second]} repeats the time{time} of line {table.lines[first]}. {remedies}.")


def _set_apart(times: pd.Index, notes: list[str]) -> pd.Index | None:
    """Return sorted labels that all differ, or None if they are numbers."""
    if times.dtype.kind not in "mM":
        notes.append("repeated times are kept, so the rows have no labels")
        return None
    notes.append("repeated times are kept, and set apart by the smallest step")
    numbers, rows = times.asi8, np.arange(len(times))
    return times + (np.maximum.accumulate(numbers - rows) + rows - numbers).astype(f"m8[{times.unit}]")


def in_time_order(
    table: Table, times: RowTimes, column: int, request: Request, notes: list[str]
) -> tuple[Int[np.ndarray, " rows"] | slice, pd.Index | None]:
    """Return the rows in time order with their labels, and raise if a time is repeated."""
    times = _unwrapped(table, times, notes) if times.wraps else times
    values = times.values
    if values.dtype.kind != "M" and _as_numbers(values).max() > 0 and names_time_before(table.header(column)):
        notes.append(
            f"warning: {table.name(column)} counts back in time, so the series runs from the newest to the oldest. "
            f"To turn it round, use --time {'reverse' if values[0] < values[-1] else 'none'}"
        )
    if values.is_monotonic_increasing and np.diff(_as_numbers(values)).all():
        return slice(None), values if times.labels else None
    # Of rows with the same time, the lower is the earlier in a file that has the newest first.
    backwards = _direction(np.diff(_as_numbers(values))) < 0
    order = len(values) - 1 - values[::-1].argsort(kind="stable") if backwards else values.argsort(kind="stable")
    if values.is_monotonic_decreasing and backwards:
        notes.append("newest first, so reversed")
    elif not values.is_monotonic_increasing:
        if values.dtype.kind != "M" and request.time is None:
            _check_not_measured(table, values, order, column)
        notes.append(
            f"sorted by time, being out of order at line {table.lines[np.argmax(values[1:] < values[:-1]) + 1]}"
        )
    repeated = np.diff(_as_numbers(values)[order]) == 0
    if repeated.any() and request.repeats is None:
        raise _repeat_error(table, times, *sorted(order[repeated.argmax() :][:2]))
    return order, None if not times.labels else _set_apart(values[order], notes) if repeated.any() else values[order]


def _steps(cells: list[str]) -> np.ndarray:
    """Return the change between neighbours that differ in just one number, or failing those in their first."""
    rows = [list(map(int, re.findall(r"\d{1,18}", cell))) or [month_number(cell)] for cell in cells]
    changes = [[new - old for old, new in zip(*pair, strict=False) if old != new] for pair in pairwise(rows)]
    steps = [change[0] for change in changes if len(change) == 1] or [change[0] for change in changes if change]
    return np.array(steps) * (-1 if cells[-1].endswith(" ago") else 1)


def _looks_like_time(table: Table, column: int, cells: list[str]) -> bool:
    pattern = re.compile(r"\d") if names_time(table.header(column)) else _TIME_INSIDE
    shaped = sum(bool(pattern.search(cell)) for cell in cells) > _CLEAR_MAJORITY * len(cells)
    return len(set(cells)) > 2 and (
        shaped or any(holds_part(table, column, part) for part in ("month", "week", "quarter"))
    )


def _head_cells(table: Table, column: int) -> list[str]:
    return [tidy(cell)[:80] for cell in table.columns[column][:HEAD]]


def _counts_down(table: Table, column: int) -> bool:
    cells = _head_cells(table, column)
    steps = np.diff(head_numbers(table, column)) if table.kinds[column] is Kind.NUMBER else _steps(cells)
    return len(cells) >= SHORTEST_SERIES and int(np.sum(steps < 0)) > 0.9 * (len(cells) - 1)


def report_countdown(table: Table, taken: list[int], notes: list[str]) -> None:
    """Report a column of a table without times that falls from row to row, since the newest row may be first."""
    free = [column for column in range(len(table.kinds)) if column not in taken][:_LABEL_COLUMNS]
    if (column := next((column for column in free if _counts_down(table, column)), None)) is not None:
        notes.append(
            f"warning: {table.name(column)} counts down from {tidy(table.columns[column][0])[:40]!r}, and the rows "
            "keep that order. If the newest is first, use --time reverse"
        )


def check_unread_times(table: Table, taken: list[int], notes: list[str]) -> None:
    """Report a column of text that looks like the time, and raise if the rows seem not to run forwards."""
    for column in (column for column in table.of_kind(Kind.TEXT) if column not in taken):
        cells = _head_cells(table, column)
        if not _looks_like_time(table, column, cells):
            continue
        way, problem = (
            _direction(_steps(cells)),
            f"{table.name(column)} looks like the time, but {cells[0]!r} is no date",
        )
        remedy = "give its form with --time-format, or keep the file's order with --time none"
        if way < 0:
            raise ValueError(f"{problem}, and the newest row seems to be first. Use --time reverse, or {remedy}.")
        if not way and names_time(table.header(column)):
            raise ValueError(f"{problem}, and the rows seem to be in no order. Sort the file, or {remedy}.")
        notes.append(
            f"warning: {problem}, so the rows keep the file's order (--time-format or --time reverse changes that)"
        )
        return
