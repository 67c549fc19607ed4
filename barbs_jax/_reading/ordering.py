"""The order of a file's rows, with a note for all that was assumed and a flag for all that is refused.

`_time.row_order` has the rules. A file is sorted for the user, since they have no easy way to do it themselves.
"""

import numpy as np
import pandas as pd
from jaxtyping import Int

from barbs_jax._reading.request import Request
from barbs_jax._reading.table import SHORTEST_SERIES, Table
from barbs_jax._time.dates import RowTimes
from barbs_jax._time.offsets import zone_that_repeats
from barbs_jax._time.row_order import (
    as_numbers,
    direction,
    looks_like_time,
    may_be_measured,
    run_on,
    text_steps,
    turns_of,
)
from barbs_jax._time.text_cells import HEAD, CellType, tidy
from barbs_jax._time.time_columns import head_numbers
from barbs_jax._time.vocabulary import TIME_INSIDE, names_time, names_time_before

_LABEL_COLUMNS = 8  # the first unused columns, among which a label is looked for


def _starts_another_series(table: Table, restarts: np.ndarray) -> bool:
    """Return whether some label changes where the time starts again, and nowhere else."""
    labels = (table.text(column) for column in table.of_kind(CellType.TEXT))
    changes = (cells[1:] != cells[:-1] for cells in labels if cells[0] and not TIME_INSIDE.search(cells[0]))
    return any(np.array_equal(changed, restarts) for changed in changes)


def _unwrapped(table: Table, times: RowTimes, notes: list[str]) -> RowTimes:
    """Return times that go on rising where they start again, unless another series starts there."""
    restarts = np.diff(turns_of(as_numbers(times.values))) != 0
    if not restarts.any() or _starts_another_series(table, restarts):
        return times
    notes.append(f"the time starts again at line {table.lines[restarts.argmax() + 1]}, and is taken to run on")
    return run_on(times)


def check_not_measured(table: Table, times: RowTimes, column: int) -> None:
    """Raise before sorting one series by numbers or durations that may be measurements."""
    if may_be_measured(times):
        raise ValueError(
            f"{table.name(column)} is in no order, so it may hold measurements and not the time. "
            f"Keep the file's order with --time none, or sort by it with --time {table.address(column)}."
        )


def _remedies(table: Table, times: pd.Index, first: int, second: int) -> list[str]:
    """Return the ways to deal with a repeated time, the likeliest first."""
    if isinstance(times, pd.DatetimeIndex) and times.tz is None and (zone := zone_that_repeats(times, times[first])):
        return [f"If the clocks went back, name their zone, as with --time-zone {zone}"]
    steps, remedies = np.diff(as_numbers(times)), []
    for column in sorted(range(len(table.kinds)), key=lambda column: table.kinds[column] is not CellType.TEXT):
        cells = table.text(column)
        few = table.kinds[column] is CellType.TEXT or len(set(cells[:HEAD])) <= len(cells[:HEAD]) / 10
        if few and cells[first] != cells[second] and np.mean(cells == cells[first]) * len(cells) > 1:
            remedies.append(f'Select one series with --where "{table.address(column)}={cells[first].strip()}"')
            remedies.append(f'To analyse them all, use --by "{table.address(column)}"')
            break
    way = direction(steps)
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
    if values.dtype.kind != "M" and as_numbers(values).max() > 0 and names_time_before(table.header(column)):
        notes.append(
            f"warning: {table.name(column)} counts back in time, so the series runs from the newest to the oldest. "
            f"To turn it round, use --time {'reverse' if values[0] < values[-1] else 'none'}"
        )
    if values.is_monotonic_increasing and np.diff(as_numbers(values)).all():
        return slice(None), values if times.labels else None
    # Of rows with the same time, the lower is the earlier in a file that has the newest first.
    backwards = direction(np.diff(as_numbers(values))) < 0
    order = len(values) - 1 - values[::-1].argsort(kind="stable") if backwards else values.argsort(kind="stable")
    if values.is_monotonic_decreasing and backwards:
        notes.append("newest first, so reversed")
    elif not values.is_monotonic_increasing:
        if request.time is None:
            check_not_measured(table, times, column)
        notes.append(
            f"sorted by time, being out of order at line {table.lines[np.argmax(values[1:] < values[:-1]) + 1]}"
        )
    repeated = np.diff(as_numbers(values)[order]) == 0
    if repeated.any() and request.repeats is None:
        raise _repeat_error(table, times, *sorted(order[repeated.argmax() :][:2]))
    return order, None if not times.labels else _set_apart(values[order], notes) if repeated.any() else values[order]


def _head_cells(table: Table, column: int) -> list[str]:
    return [tidy(cell)[:80] for cell in table.head.text(column)]


def _counts_down(table: Table, column: int) -> bool:
    cells = _head_cells(table, column)
    steps = np.diff(head_numbers(table.head, column)) if table.kinds[column] is CellType.NUMBER else text_steps(cells)
    return len(cells) >= SHORTEST_SERIES and int(np.sum(steps < 0)) > 0.9 * (len(cells) - 1)


def report_countdown(table: Table, taken: list[int], notes: list[str]) -> None:
    """Report a column of a table without times that falls from row to row, since the newest row may be first."""
    free = [column for column in range(len(table.kinds)) if column not in taken][:_LABEL_COLUMNS]
    if (column := next((column for column in free if _counts_down(table, column)), None)) is not None:
        notes.append(
            f"warning: {table.name(column)} counts down from {tidy(table.head.text(column)[0])[:40]!r}, and the rows "
            "keep that order. If the newest is first, use --time reverse"
        )


def check_unread_times(table: Table, taken: list[int], notes: list[str]) -> None:
    """Report a column of text that looks like the time, and raise if the rows seem not to run forwards."""
    for column in (column for column in table.of_kind(CellType.TEXT) if column not in taken):
        cells = _head_cells(table, column)
        if len(set(cells)) <= 2 or not looks_like_time(table.header(column), cells):
            continue
        way, problem = (
            direction(text_steps(cells)),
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
