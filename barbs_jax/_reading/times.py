"""The time of each row, from one column or from several."""

import re
from collections.abc import Callable
from datetime import datetime

import numpy as np
import pandas as pd

from barbs_jax._reading.cell_types import Kind, tidy
from barbs_jax._reading.numbers import parse_numbers
from barbs_jax._reading.request import Request
from barbs_jax._reading.table import Table
from barbs_jax._time.calendar import Parts
from barbs_jax._time.dates import LEAP_YEAR, CellError, RowTimes, is_fiscal, text_parts, times_from_parts
from barbs_jax._time.offsets import in_zone
from barbs_jax._time.time_columns import LIMITS, calendar_scale, holds_part, is_clock, runs_one_way
from barbs_jax._time.vocabulary import month_number, names_part, names_time

_USUAL_PARTS = ("year", "month", "day", "hour", "minute", "second")
_CYCLES = LIMITS | {"year": 99}  # the numbers at which parts of the calendar start again
_MICROSECONDS = {"s": 1e6, "ms": 1e3, "us": 1, "ns": 1e-3}
_SPREADSHEET_DAYS = (10_000, 80_000)


def _filled_down(cells: np.ndarray) -> np.ndarray:
    """Return a column in which an empty cell repeats the one above, as a year written once for twelve months does."""
    return cells[np.maximum.accumulate(np.where(cells == "", 0, np.arange(len(cells))))]


def _part_number(cell: str) -> float:
    number = re.fullmatch(r"[^\W\d]* ?(\d{1,4}(?:\.\d+)?)\D{0,6}", tidy(cell))
    return float(number[1]) if number else month_number(re.split(r"\W", tidy(cell))[0]) or np.nan


def _part_name(table: Table, column: int, known: Parts) -> str:
    """Return which part of the time a column holds: the one that it shows, or else the next in the usual order."""
    given = {*known, *(("year", "month", "day") if {"lead", "ordinal", "day"} & set(known) else ())}
    shown = (part for part in ("year", *LIMITS) if part not in given and holds_part(table, column, part))
    part = next(shown, None) or next((part for part in _USUAL_PARTS if part not in given), None)
    if part is None:
        raise ValueError(f"{table.name(column)} adds nothing to the time. Leave it out of --time.")
    return part


def _add_part(parts: Parts, part: str, cells: np.ndarray) -> None:
    codes, distinct = pd.factorize(cells)
    numbers = np.array(list(map(_part_number, distinct)))[codes]
    if (bad := np.isnan(numbers) | ((numbers % 1 > 0) & (part != "second"))).any():
        raise CellError(int(bad.argmax()))
    parts[part] = numbers.astype(np.int32)
    if part == "second":
        parts["fraction"] = (np.round(numbers % 1, 6) * 1e6).round().astype(np.int32) * 1000
    if part == "hour" and numbers.max() >= 100:  # as in 0930
        parts["hour"], parts["minute"] = np.divmod(parts["hour"], 100)


def _composite_parts(table: Table, columns: list[int]) -> Parts:
    parts = Parts()
    for column in columns:
        cells = table.columns[column] if column == columns[-1] else _filled_down(table.columns[column])
        compact = table.kinds[column] is Kind.NUMBER and re.fullmatch(r"\d{6}|\d{8}", cells[0].strip())
        if table.kinds[column] is Kind.DATE or (compact and not parts):
            found = text_parts(cells)
            parts |= {part: values for part, values in found.items() if part not in parts or is_clock(table, column)}
        else:
            _add_part(parts, _part_name(table, column, parts), cells)
    if "day" in parts and not {"month", "lead"} & set(parts) and "year" in parts:
        parts["weekday" if "week" in parts else "ordinal"] = parts.pop("day")
    return parts


def _starts_within_the_year(parts: Parts, times: pd.Index) -> bool:
    """Return whether the months or weeks run on in order under a year that does not start in January."""
    part = next((part for part in ("month", "week", "quarter") if part in parts), None)
    if part is None or set(parts) != {"year", part} or times.is_monotonic_increasing or not times.is_unique:
        return False
    years, steps = np.diff(parts["year"]), np.diff(parts[part])
    return bool((years >= 0).all() and ((steps == 1) | (steps < -parts[part].max() / 2)).all())


def _composite_times(table: Table, columns: list[int], request: Request, notes: list[str]) -> RowTimes:
    parts = _composite_parts(table, columns)
    if not {"year", "month", "lead", "short", "hour"} & set(parts):
        raise ValueError(f"{table.listing(columns)} make no time. Give --time the year first, as in year,month.")
    times = times_from_parts(parts, request.date_order, notes)
    if _starts_within_the_year(parts, times.values):
        notes.append("the years do not start in January, so the rows keep the file's order and have no dates")
        return RowTimes(pd.RangeIndex(len(times.values)), labels=False)
    return times


def _unix_times(cells: np.ndarray, values: np.ndarray, unit: str) -> pd.Index:
    if unit == "ns" and all(cell.isdecimal() for cell in cells):
        return pd.Index(cells.astype(np.int64).astype("M8[ns]"))  # a float would round them
    return pd.Index((values * _MICROSECONDS[unit]).round().astype("i8").astype("M8[us]"))


def _packed_dates(values: np.ndarray, name: str) -> np.ndarray | None:
    """Return numbers such as 31122024, 122024 or 311224 as dates with slashes, if all of them can be dates."""
    if (values % 1).any() or not 10**4 <= values.min() <= values.max() < 10**8:
        return None
    lead, year = np.divmod(values.astype(np.int64), 10**4)
    if calendar_scale(year) == "year":
        fields = [lead, year] if lead.max() <= 12 else [*np.divmod(lead, 100), year]
    elif lead.max() < 100 and re.search("dat[eu]|fecha", name, re.IGNORECASE):
        fields = [lead, *np.divmod(year, 100)]
    else:
        return None
    months = [field for field in fields[:2] if 1 <= field.min() <= field.max() <= 12]
    if not months or sum(field.max() > 31 for field in fields) > 1:
        return None
    return np.array(["/".join(f"{part:02}" for part in row) for row in zip(*fields, strict=True)], object)


def _numeric_times(table: Table, column: int, request: Request, notes: list[str]) -> RowTimes:
    cells, name = table.columns[column], table.header(column)
    if re.fullmatch(r"\d\d\.\d{4}", cells[0]) and names_time(name) and _are_dotted_months(cells):
        return times_from_parts(text_parts(cells), None, notes)
    try:
        values = parse_numbers(table, column, request, notes)
    except ValueError:
        if re.match(r"\d{4}(?![\d.,])", tidy(cells[0])):
            return times_from_parts(text_parts(cells), request.date_order, notes)
        raise
    if not np.isfinite(values).all():
        raise CellError(int(np.isfinite(values).argmin()))
    scale = calendar_scale(values)
    if scale == "compact" and not re.search("week", name, re.IGNORECASE):
        return times_from_parts(text_parts(values.astype(np.int64).astype(str).astype(object)), None, notes)
    if scale in _MICROSECONDS and (names_time(name) or not name or request.time):
        notes.append(f"{table.name(column)} read as Unix time in {scale}")
        return RowTimes(_unix_times(cells, values, scale))
    if (
        re.search("dat[eu]", name, re.IGNORECASE)
        and _SPREADSHEET_DAYS[0] <= values.min() <= values.max() <= _SPREADSHEET_DAYS[1]
    ):
        notes.append(f"{name} read as spreadsheet day numbers")
        return RowTimes(pd.Index(np.datetime64(table.day_zero, "us") + (values * 86400).round().astype("m8[s]")))
    if not runs_one_way(values) and (dates := _packed_dates(values, name)) is not None:
        return times_from_parts(text_parts(dates), request.date_order, notes)
    whole = not (values % 1).any() and np.abs(values).max() < 2**53
    wraps = whole and any(names_part(name, part) and values.max() <= limit for part, limit in _CYCLES.items())
    return RowTimes(pd.Index(values.astype(np.int64) if whole else values), wraps)


def _are_dotted_months(cells: np.ndarray) -> bool:
    return all(re.fullmatch(r"(0[1-9]|1[0-2])\.(19|20)\d\d", cell) for cell in cells)


def iso_writer(time_format: str) -> Callable[[str], str]:
    """Return a function that rewrites a cell of the user's format in ISO form, or as "" if it does not fit."""
    dated, yearly = re.search("%[YyGcx]", time_format), not re.search("%[^Yy%]", time_format)
    form = "%m/%d %H:%M:%S.%f" if re.search("%[djmbB]", time_format) else "%H:%M:%S.%f"

    def rewrite(cell: str) -> str:
        try:
            # Without a year, 29 February would be no date.
            year = ("", "") if dated else (f"{LEAP_YEAR} ", "%Y ")
            time = datetime.strptime(year[0] + cell.strip(), year[1] + time_format)
        except (ValueError, re.error):
            return ""
        return f"{time.year:04}" if dated and yearly else time.isoformat() if dated else time.strftime(form)

    return rewrite


def formatted_column(table: Table, time_format: str) -> int:
    """Return the first column that has the user's format."""
    rewrite = iso_writer(time_format)
    for column, cells in enumerate(table.columns):
        if sum(bool(rewrite(cell)) for cell in cells[:20]) > len(cells[:20]) / 2:
            return column
    raise ValueError(
        f"No column fits --time-format {time_format}, in rows such as {' '.join(table.row(0))[:60]!r}. "
        "Change the format, or name the columns with --time."
    )


def _read(table: Table, columns: list[int], request: Request, notes: list[str]) -> RowTimes:
    if request.time_format:
        joined = map(" ".join, zip(*(table.columns[column] for column in columns), strict=True))
        return times_from_parts(
            text_parts(np.array(list(map(iso_writer(request.time_format), joined)), object)), "mdy", notes
        )
    if len(columns) > 1:
        return _composite_times(table, columns, request, notes)
    if table.kinds[columns[0]] is Kind.NUMBER:
        return _numeric_times(table, columns[0], request, notes)
    parts = text_parts(table.columns[columns[0]])
    for part in ("week", "quarter"):  # only the column's name tells that 2020-03 is no month
        named = part in table.header(columns[0]).casefold() and set(parts) == {"year", "month"}
        if (
            named
            and not is_fiscal(parts)
            and (parts["month"].max() > 12 if part == "week" else parts["month"].max() == 4)
        ):
            parts[part] = parts.pop("month")
    return times_from_parts(parts, request.date_order, notes)


def read_times(table: Table, columns: list[int], request: Request, notes: list[str]) -> RowTimes:
    """Return the time of each row, or raise at the first that has none."""
    try:
        times = _read(table, columns, request, notes)
    except CellError as error:
        cells = [table.columns[column][error.row].strip() for column in columns]
        problem = str(error) or (
            f'is not a time like the others. Correct it, leave it out with --where "{table.address(columns[-1])}!='
            f'{cells[-1][:80]}", or give the form of all with --time-format.'
        )
        raise ValueError(f"Line {table.lines[error.row]}: {' '.join(cells)[:40]!r} {problem}") from None
    if request.time_zone and isinstance(times.values, pd.DatetimeIndex):
        return times._replace(values=in_zone(times.values, request.time_zone))
    return times
