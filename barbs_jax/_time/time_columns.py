"""Which columns of a table tell the time of one series, from their names and their first rows.

A date comes first, then a year, then a number that is named or spaced like a time. Finer parts, such as a month or an
hour, are added wherever they stand. A long table is judged by the rows of one group.
"""

import re

import numpy as np
import pandas as pd

from barbs_jax._time.calendar import runs_one_way
from barbs_jax._time.numbered import calendar_scale
from barbs_jax._time.spelling import spelling_of
from barbs_jax._time.text_cells import HEAD, CellType, TextCells, tidy
from barbs_jax._time.vocabulary import COUNTER_NAME, month_number, names_part, names_time

LIMITS = {"quarter": 4, "month": 13, "week": 53, "ordinal": 366, "day": 366, "hour": 2400, "minute": 59, "second": 60}
LIMITS |= {"period": 53}
# The parts that can follow each part, the finer first.
_NEXT_PARTS = {
    "year": ("month", "ordinal", "week", "quarter", "day", "period"),
    "week": ("day",),
    "month": ("day",),
    "ordinal": ("hour",),
    "day": ("hour",),
    "hour": ("minute",),
    "minute": ("second",),
}
ELSEWHERE = [-1]  # as the columns of values, where those are not among the ones searched
_FEWEST_DATES = 10  # so many numbers do not all look like 201912 by chance
_LETTERS = {"quarter": "Q|T|Qtr|Quarter", "month": "M", "week": "W|KW|Wk|Week", "period": "P|H|S"}


def head_numbers(table: TextCells, column: int) -> np.ndarray:
    """Return the plain numbers among a column's first cells."""
    cells = [tidy(cell).replace(",", ".").rstrip("*") for cell in table.columns[column][:HEAD]]
    numbers = np.asarray(pd.to_numeric(np.array(cells, object), errors="coerce"), float)
    return numbers[np.isfinite(numbers)]


def counts_rows(table: TextCells, column: int) -> bool:
    """Return whether a column steps evenly through whole numbers, as row numbers and years do."""
    numbers = head_numbers(table, column)
    steps = np.diff(numbers / 2)  # halved, so that the widest numbers do not overflow
    return len(numbers) >= 3 and not (numbers % 1).any() and bool(steps[0] and (steps == steps[0]).all())


def _first_cell(table: TextCells, column: int) -> str:
    return next(filter(None, map(tidy, table.columns[column][:HEAD])), "")


def is_clock(table: TextCells, column: int) -> bool:
    """Return whether a column holds times of day without dates."""
    spelling = spelling_of(_first_cell(table, column))
    return table.kinds[column] is CellType.DATE and spelling is not None and spelling.is_clock


def is_calendar(table: TextCells, column: int) -> bool:
    """Return whether a time column tells real times, and does not merely number the rows."""
    numeric = table.kinds[column] is CellType.NUMBER
    return not numeric or names_time(table.header(column)) or calendar_scale(head_numbers(table, column)) is not None


def holds_part(table: TextCells, column: int, part: str) -> bool:
    """Return whether a column is one part of a date: by its name if it holds numbers, or else by its words."""
    named = names_part(table.header(column), part)
    if table.kinds[column] is CellType.NUMBER:
        if not named or part == "year":
            return named
        numbers = head_numbers(table, column)
        return bool(((numbers >= 0) & (numbers <= LIMITS[part]) & ((numbers % 1 == 0) | (part == "second"))).all())
    if table.kinds[column] is not CellType.TEXT or part not in _LETTERS:
        return False
    cells = set(map(tidy, table.columns[column][:HEAD])) - {""}
    fitting = sum(bool(re.fullmatch(rf"({_LETTERS[part]}) ?\d\d?", cell, re.IGNORECASE)) for cell in cells)
    if part == "month" and (1 if named else 3) < len(cells) <= 2 * LIMITS[part]:
        fitting += sum(map(bool, map(month_number, cells)))
    return len(cells) > 1 and fitting > 0.7 * len(cells)


def _repeats(table: TextCells, columns: list[int]) -> bool:
    rows = list(zip(*(table.columns[column][:HEAD] for column in columns), strict=True))
    return len(set(rows)) < len(rows)


def _with_finer_parts(table: TextCells, columns: list[int], part: str, free: list[int]) -> list[int]:
    """Add the columns that refine a year or a date, such as month and hour."""
    others = [column for column in free if column not in columns]
    clock = next((column for column in others if is_clock(table, column)), None)
    if part in ("day", "ordinal") and clock is not None:
        return [*columns, clock]
    if table.kinds[columns[0]] is CellType.DATE and not _repeats(table, columns):
        return columns
    for finer in _NEXT_PARTS.get(part, ()):
        found = next((column for column in others if holds_part(table, column, finer)), None)
        if finer == "period" or part == "week":  # these may as well repeat what is known
            found = found if _repeats(table, columns) else None
        if found is None and finer in ("month", "day", "hour") and _continues_unnamed(table, columns, finer, others):
            found = columns[-1] + 1
        if found is not None:
            return _with_finer_parts(table, [*columns, found], finer, free)
    return columns


def _continues_unnamed(table: TextCells, columns: list[int], part: str, free: list[int]) -> bool:
    """Return whether the next column, which has no name, holds the part that tells repeated times apart."""
    column = columns[-1] + 1
    if column not in free or table.header(column) or table.kinds[column] is not CellType.NUMBER:
        return False
    numbers, high = (
        head_numbers(table, column),
        {"month": 12, "day": 366 if len(columns) == 1 else 31, "hour": 24}[part],
    )
    return _repeats(table, columns) and bool(np.isin(numbers, range(part != "hour", high + 1)).all())


def _date_column(table: TextCells, dates: list[int], values: list[int]) -> int:
    """Return the date of the values' own table if several lie side by side, and otherwise the one that varies most."""
    left = [column for column in dates if values and column < values[0]]
    if len(left) > 1:
        named_alike = tidy(table.header(left[-1])).casefold()[:4] == tidy(table.header(left[0])).casefold()[:4]
        between = table.kinds[left[0] : left[-1]]
        if CellType.NUMBER in between and (named_alike or CellType.MISSING in between):
            return left[-1]
    variety = [len(set(table.columns[column][:HEAD])) for column in dates]
    return next(column for column, count in zip(dates, variety, strict=True) if count > max(variety) / 2)


def _is_numeric_time(table: TextCells, column: int, grouped: bool) -> bool:
    """Return whether a column of numbers is the time. A name alone, such as "response time", does not make it so."""
    name, numbers = table.header(column), head_numbers(table, column)
    scale = calendar_scale(numbers)
    if names_time(name):
        leads = (column == 0 or grouped) and (name.isalpha() or any(names_part(name, part) for part in LIMITS))
        counts = grouped and not (numbers % 1).any() and len(set(numbers)) == len(numbers)  # as a "time index" does
        return runs_one_way(numbers) or leads or counts or scale not in (None, "year")
    if COUNTER_NAME.fullmatch(name):
        return runs_one_way(numbers) or ((column == 0 or grouped) and set(np.diff(np.sort(numbers))) == {1})
    if scale is None or not (runs_one_way(numbers) or (grouped and scale == "compact")) or numbers[0] == numbers[-1]:
        return False
    steps = np.abs(np.diff(np.unique(numbers)))
    even_years = scale == "year" and steps.max() <= min(1.2 * steps.min(), 1)
    return (column == 0 and not name) or even_years or (scale == "compact" and len(steps) >= _FEWEST_DATES)


def _is_date(table: TextCells, column: int) -> bool:
    """Return whether a column holds dates. Cells such as 3/10 need the first place or a time's name."""
    spelling = spelling_of(_first_cell(table, column))
    bare = spelling is not None and set(spelling.digits) == {"lead", "middle"}
    return table.kinds[column] is CellType.DATE and (not bare or column == 0 or names_time(table.header(column)))


def _numeric_time(table: TextCells, numeric: list[int], free: list[int], grouped: bool) -> list[int]:
    years = [
        column
        for column in free
        if table.kinds[column] is not CellType.TEXT and names_part(table.header(column), "year")
    ]
    if years and table.kinds[years[0]] is CellType.NUMBER:
        calendar = _with_finer_parts(table, years[:1], "year", free)
        if len(calendar) > 1 or not _repeats(table, calendar):
            return calendar
    months = [] if years else [column for column in free if holds_part(table, column, "month")]
    if months and len(calendar := _with_finer_parts(table, months[:1], "month", free)) > 1:
        return calendar
    timed = [column for column in numeric if _is_numeric_time(table, column, grouped)]
    timed.sort(key=lambda column: (_repeats(table, [column]), not names_time(table.header(column))))
    if timed and calendar_scale(head_numbers(table, timed[0])) in ("year", "compact"):
        part = "year" if calendar_scale(head_numbers(table, timed[0])) == "year" else "day"
        return _with_finer_parts(table, timed[:1], part, free) if _repeats(table, timed[:1]) else timed[:1]
    return timed[:1] or years[:1] or [column for column in numeric[:1] if counts_rows(table, column)]


def find_time_columns(table: TextCells, values: list[int], taken: list[int], *, grouped: bool = False) -> list[int]:
    """Return the columns that tell the time, most significant first; none if only the rows' order does.

    The rows of a group may come in any order, so there a time's name counts without order or the first place.
    """
    free = [column for column in range(len(table.kinds)) if column not in values + taken]
    dated = [column for column in free if _is_date(table, column)]
    numeric = [column for column in free if table.kinds[column] is CellType.NUMBER]
    if dates := [column for column in dated if not is_clock(table, column)]:
        date = _date_column(table, dates, values)
        spelling = spelling_of(_first_cell(table, date))
        if spelling is None or spelling.has("hour"):
            return [date]
        # A span of years, as in 2010-11, is spelled like a month.
        is_year = spelling.frequency == "month" and names_part(table.header(date), "year")
        return _with_finer_parts(table, [date], "year" if is_year else spelling.frequency, free)
    chosen = _numeric_time(table, numeric, free, grouped)
    if dated and not (chosen and names_time(table.header(chosen[0])) and not _repeats(table, chosen)):
        return dated[:1]
    # The only column of numbers is the series, unless it merely counts the rows of a wider table.
    counting = chosen and len(table.kinds) > 1 and counts_rows(table, chosen[0])
    return chosen if values or set(numeric) - set(chosen) or counting else []
