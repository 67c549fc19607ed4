"""Which columns tell the time, and the order of the rows that follows from it."""

import re

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

from barbs_jax._edges.reading.cells import CLOCK, TIME_NAME, Kind, same_name
from barbs_jax._edges.reading.dates import parse_dates, parse_span
from barbs_jax._edges.reading.numbers import parse_numbers
from barbs_jax._edges.reading.table import Table

_CALENDAR = (("year", "yr", "jahr"), ("month", "mon", "mo", "monat", "quarter", "qtr"), ("day", "tag"), ("hour", "hr"))


def counts_rows(table: Table, column: int) -> bool:
    """Return whether a column steps evenly through whole numbers, as row numbers and years do."""
    head = [cell.strip().removesuffix(".0") for cell in table.columns[column][:1000]]
    if len(head) < 3 or not all(cell.isdecimal() and cell.isascii() and len(cell) < 19 for cell in head):
        return False
    steps = np.diff(np.array(head, np.int64))
    return bool(steps[0] and (steps == steps[0]).all())


def find_time_columns(table: Table, taken: list[int]) -> list[int]:
    """Return the columns that tell the time, most significant first; none if only the file's order does."""
    kinds = table.layout.kinds
    free = [column for column in range(len(kinds)) if column not in taken]
    dated = [column for column in free if kinds[column] is Kind.DATE]
    if dated:
        clocks = [column for column in dated if re.fullmatch(CLOCK, table.columns[column][0].strip(), re.IGNORECASE)]
        return [column for column in dated if column not in clocks][:1] + clocks[:1]
    numeric = [column for column in free if kinds[column] is Kind.NUMBER]
    calendar: list[int] = []
    for names in _CALENDAR:
        found = [column for column in free if same_name(table.name(column)) in names]
        if not found:
            break
        calendar.append(found[0])
    named = [column for column in numeric if TIME_NAME.search(table.name(column))]
    counting = [column for column in numeric[:1] if counts_rows(table, column)]
    chosen = calendar if len(calendar) > 1 or set(calendar) <= set(numeric) else []
    # A name alone, such as "response time", does not make a column of measurements the time.
    chosen = chosen or [column for column in named if _is_time(table, column)][:1] or counting
    # The only column of numbers is the series, unless it merely counts the rows of a wider table.
    return chosen if taken or set(numeric) - set(chosen) or (counting and len(kinds) > 1) else []


def _is_time(table: Table, column: int) -> bool:
    """Return whether a column with a time's name leads the table under that one word, or runs one way."""
    if column == 0 and table.name(column).isalpha():
        return True
    head = pd.Index(pd.to_numeric(table.columns[column][:1000], errors="coerce"))
    return head.is_monotonic_increasing or head.is_monotonic_decreasing


def _numeric_times(table: Table, column: int, decimal: str | None, notes: list[str]) -> pd.Index:
    values, name = parse_numbers(table, column, decimal), table.name(column)
    if not np.isfinite(values).all():
        line = table.lines[np.isfinite(values).argmin()]
        raise ValueError(f"Line {line} has no time in {name}. Fill it in, or keep the file's order with --time none.")
    whole, low, high = (values == np.floor(values)).all(), values.min(), values.max()
    if re.search("date|time|epoch|month|period|day|^ts$", name, re.IGNORECASE):
        month = values % 100 if high < 10**6 else values // 100 % 100
        compact = 180001 <= low <= high <= 220012 or 18000101 <= low <= high <= 22001231
        if whole and compact and ((month >= 1) & (month <= 12)).all():
            return parse_dates(values.astype(int).astype(str).astype(object), table.lines, None)
        for unit, scale in (("s", 1), ("ms", 1e3)):
            if 3e8 <= low / scale <= high / scale <= 4e9:
                notes.append(f"{name} read as Unix time in {unit}")
                return pd.to_datetime(values, unit=unit)
        if "date" in name.casefold() and 10000 <= low <= high <= 80000:
            notes.append(f"{name} read as spreadsheet day numbers")
            return pd.to_datetime(values, unit="D", origin="1899-12-30").round("s")
    return pd.Index(values.astype(np.int64) if whole and max(high, -low) < 2**53 else values)


def read_times(table: Table, columns: list[int], decimal: str | None, order: str | None, notes: list[str]) -> pd.Index:
    """Return the time of each row from one column, from a date and a clock, or from year, month, day and hour."""
    parts = [table.columns[column] for column in columns]
    if table.layout.kinds[columns[0]] is Kind.NUMBER:
        if len(columns) == 1:
            return _numeric_times(table, columns[0], decimal, notes)
        quarterly = same_name(table.name(columns[1])) in ("quarter", "qtr")
        form = "{}Q{}" if quarterly else ("{}-{}", "{}-{}-{}", "{}-{}-{} {}:00")[min(len(columns), 4) - 2]
        cells = [form.format(*(cell.strip().lstrip("Qq") for cell in row)) for row in zip(*parts, strict=True)]
        return parse_dates(np.array(cells, object), table.lines, order)
    return parse_dates(parts[0] if len(parts) == 1 else parts[0] + " " + parts[1], table.lines, order)


def _repeat_error(table: Table, times: pd.Index, first: int, second: int) -> ValueError:
    differing = (
        column
        for column, cells in enumerate(table.columns)
        if table.layout.kinds[column] is Kind.TEXT and cells[first] != cells[second]
    )
    column = next(differing, None)
    choice = "COLUMN=VALUE" if column is None else f'"{table.name(column)}={table.columns[column][first]}"'
    return ValueError(
        f"Line {table.lines[second]} repeats the time {str(times[first]).removesuffix(' 00:00:00')} of line "
        f"{table.lines[first]}. Select one series with --where {choice}, or keep the file's order with --time none."
    )


def time_order(table: Table, times: pd.Index, notes: list[str]) -> Int[np.ndarray, " rows"]:
    """Return the rows in time order, and raise if a time is repeated."""
    order = np.arange(len(times)) if times.is_monotonic_increasing else times.argsort(kind="stable")
    repeated = np.asarray(times[order[1:]] == times[order[:-1]])
    if repeated.any():
        raise _repeat_error(table, times, *order[repeated.argmax() :][:2])
    if not times.is_monotonic_increasing:
        line = table.lines[np.argmax(times[1:] < times[:-1]) + 1]
        backwards = times.is_monotonic_decreasing
        notes.append("newest first, so reversed" if backwards else f"sorted by time, being out of order at line {line}")
    return order


def within(times: pd.Index, first: str | None, last: str | None, order: str | None) -> Bool[np.ndarray, " rows"]:
    """Return which times lie from ``first`` to ``last``, both included."""
    inside = np.ones(len(times), bool)
    for side, (flag, text) in enumerate((("--from", first), ("--to", last))):
        if text is None:
            continue
        if isinstance(times, pd.DatetimeIndex):
            bound = parse_span(text, flag, order)[side]
            bound = bound.tz_localize(times.tz) if bound.tz is None or times.tz is None else bound
        else:
            try:
                bound = pd.Timedelta(text) if isinstance(times, pd.TimedeltaIndex) else float(text)
            except ValueError:
                raise ValueError(
                    f"{flag} {text} does not match the times, which run from {times[0]} to {times[-1]}."
                ) from None
        inside &= times <= bound if side else times >= bound
    return inside
