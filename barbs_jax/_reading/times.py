"""The time of each row of a file.

`_time` reads the cells. What only files have is here: the user's format and zone, decimal commas, a spreadsheet's day
numbers, and errors that name a line and a flag.
"""

import re
from collections.abc import Callable
from datetime import datetime

import numpy as np
import pandas as pd

from barbs_jax._reading.numbers import parse_numbers
from barbs_jax._reading.request import Request
from barbs_jax._reading.table import Table
from barbs_jax._time.dates import LEAP_YEAR, CellError, RowTimes
from barbs_jax._time.offsets import in_zone
from barbs_jax._time.row_times import composite_times, number_times, rival_time, text_times
from barbs_jax._time.text_cells import CellType, tidy
from barbs_jax._time.vocabulary import names_time

_SPREADSHEET_DAYS = (10_000, 80_000)  # from 1927 to 2119


def _numeric_times(table: Table, column: int, request: Request, notes: list[str]) -> RowTimes:
    cells, name = table.text(column), table.header(column)
    if names_time(name) and all(re.fullmatch(r"(0[1-9]|1[0-2])\.(19|20)\d\d", cell) for cell in cells):
        return text_times(cells, name, None, notes)
    try:
        values = parse_numbers(table, column, request, notes)
    except ValueError:
        if re.match(r"\d{4}(?![\d.,])", tidy(cells[0])):
            return text_times(cells, name, request.date_order, notes)
        raise
    if not np.isfinite(values).all():
        raise CellError(int(np.isfinite(values).argmin()))
    low, high = _SPREADSHEET_DAYS
    if re.search("dat[eu]", name, re.IGNORECASE) and low <= values.min() <= values.max() <= high:
        notes.append(f"{name} read as spreadsheet day numbers")
        return RowTimes(pd.Index(np.datetime64(table.day_zero, "us") + (values * 86400).round().astype("m8[s]")))
    if 2**53 < values.max() < 2**63 and all(cell.isdecimal() for cell in cells):  # a float would round them
        values = cells.astype(np.int64)
    return number_times(values, name, request.date_order, notes, given=bool(request.time))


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
    for column, cells in enumerate(table.head.columns):
        if sum(bool(rewrite(cell)) for cell in cells[:20]) > len(cells[:20]) / 2:
            return column
    raise ValueError(
        f"No column fits --time-format {time_format}, in rows such as {' '.join(table.row(0))[:60]!r}. "
        "Change the format, or name the columns with --time."
    )


def _read(table: Table, columns: list[int], request: Request, notes: list[str]) -> RowTimes:
    if request.time_format:
        joined = map(" ".join, zip(*(table.text(column) for column in columns), strict=True))
        return text_times(np.array(list(map(iso_writer(request.time_format), joined)), object), "", "mdy", notes)
    if len(columns) > 1:
        return composite_times(table.written(columns), columns, request.date_order, notes)
    if isinstance(dates := table.columns[columns[0]], pd.DatetimeIndex) and not dates.hasnans:
        return RowTimes(dates.rename(None))
    if table.kinds[columns[0]] is CellType.NUMBER:
        return _numeric_times(table, columns[0], request, notes)
    return text_times(table.text(columns[0]), table.header(columns[0]), request.date_order, notes)


def check_one_time(series: Table, columns: list[int], taken: list[int]) -> None:
    """Raise if the rows of one series have two times that order them differently."""
    if rival := rival_time(series.head.rows(slice(None)), columns, taken):
        first, second = (",".join(map(series.address, each)) for each in (columns, rival))
        raise ValueError(
            f"{series.listing(columns)} and {series.listing(rival)} put the rows in different orders. "
            f'Say which is the time, with --time "{first}" or --time "{second}".'
        )


def read_times(table: Table, columns: list[int], request: Request, notes: list[str]) -> RowTimes:
    """Return the time of each row, or raise at the first that has none."""
    try:
        times = _read(table, columns, request, notes)
    except CellError as error:
        cells = [table.text(column)[error.row].strip() for column in columns]
        problem = f"{error} {error.flags}".strip() or (
            f'is not a time like the others. Correct it, leave it out with --where "{table.address(columns[-1])}!='
            f'{cells[-1][:80]}", or give the form of all with --time-format.'
        )
        raise ValueError(f"Line {table.lines[error.row]}: {' '.join(cells)[:40]!r} {problem}") from None
    if request.time_zone and isinstance(times.values, pd.DatetimeIndex):
        return times._replace(values=in_zone(times.values, request.time_zone))
    return times
