"""Grids with a row for each year and a column for each month, quarter or half-year, read as one series.

Climate and price offices publish their series so, with annual and seasonal totals in further columns. A table is a
grid if it has a column of years, and one column for every period of a year. Whatever else it has is left out, so
totals need not be recognised by name.
"""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool

from barbs_jax._reading.cell_types import YEAR, CellType, same_name, tidy
from barbs_jax._reading.numbers import parse_numbers
from barbs_jax._reading.request import Request
from barbs_jax._reading.summaries import without_summaries
from barbs_jax._reading.table import Table
from barbs_jax._text import counted
from barbs_jax._time.vocabulary import CALENDAR_NAMES, folded, month_number, names_time


class _Period(NamedTuple):
    """A part of the year."""

    count_in_year: int
    words: str  # that stand beside its number in a column's name, as in Qtr1 or 1st half
    form: str  # of a year with that number, which the readers of dates know


_PERIODS = {
    "month": _Period(12, f"m|{CALENDAR_NAMES['month']}", "{}M{:02}"),
    "quarter": _Period(4, f"q|t|k|kv|trim|{CALENDAR_NAMES['quarter']}", "{}Q{}"),
    "half": _Period(2, "h|s|half|halbjahr|hj|sem|semester|semestre", "{}-H{}"),
}
_MONTH_INITIALS = list("jfmamjjasond")
_ROMAN = {"i": "1", "ii": "2", "iii": "3", "iv": "4"}
_YEAR_LABEL = re.compile(rf"(?:FY ?)?(?P<year>{YEAR.pattern})(?:\.0|(?P<span>[-/\u2013](?:\d\d){{1,2}}))?\D{{0,4}}")


class YearGrid(NamedTuple):
    """Where a grid has its years and its periods."""

    frequency: str
    year: int
    periods: dict[int, int]  # each column's number within the year, from 1, in the file's order


def _period_number(name: str, frequency: str) -> int:
    """Return which month, quarter or half a column's name says that it holds, or 0."""
    words, number = _PERIODS[frequency].words, r"(\d\d?|i{1,3}|iv)(?:st|nd|rd|th|er|e|o)?"
    if match := re.fullmatch(rf"(?:{words})\W*{number}|{number}\W*(?:{words})\.?", folded(same_name(name))):
        return int(_ROMAN.get(found := match[1] or match[2], found))
    return month_number(tidy(name)) if frequency == "month" else 0


def _period_columns(table: Table, frequency: str, year: int) -> dict[int, int]:
    """Return the columns that a period names; or else those after the year, if numbers or initials count them off."""
    count, after = _PERIODS[frequency].count_in_year, range(year + 1, len(table.columns))
    numbers = {column: _period_number(table.header(column), frequency) for column in range(len(table.columns))}
    if named := {column: number for column, number in numbers.items() if 1 <= number <= count}:
        return named
    names = [same_name(table.header(column)).lstrip("0") for column in after]
    numbered = [_ROMAN.get(name, name) for name in names if name.isdecimal() or (name in _ROMAN and count == 4)]
    if count > 2 and numbered == [str(number + 1) for number in range(count)]:
        columns = [column for column, name in zip(after, names, strict=True) if _ROMAN.get(name, name) in numbered]
    elif count == 12 and (names[:count] == _MONTH_INITIALS or names == [""] * count):
        columns = list(after[:count])
    else:
        return {}
    return {column: number for number, column in enumerate(columns, 1)}


def _year_column(table: Table, request: Request) -> int | None:
    """Return the first column that mostly holds years. One that is named as a time goes before a station's number."""
    columns = sorted(range(len(table.columns)), key=lambda column: not names_time(table.header(column)))
    if request.time and not request.keeps_file_order:
        columns = [] if "," in request.time else [table.find(request.time, "--time")]
    for column in columns:
        cells = table.head.text(column)
        if sum(bool(_YEAR_LABEL.fullmatch(tidy(cell))) for cell in cells) > len(cells) / 2:
            return column if column == 0 or names_time(table.header(column)) or not table.header(column) else None
    return None


def find_grid(table: Table, request: Request) -> YearGrid | None:
    """Return the grid at the frequency asked for, or else at its finest; None if most of the periods have no column."""
    year = _year_column(table, request)
    for frequency, period in _PERIODS.items():
        if year is not None and request.frequency in (None, frequency):
            columns = _period_columns(table, frequency, year)
            if len(set(columns.values())) > period.count_in_year / 2:
                return YearGrid(frequency, year, columns)
    return None


def grid_advice(table: Table, request: Request) -> str:
    """Return a sentence on how to read a grid as one series, to follow another; or nothing if it is no grid."""
    grid = find_grid(table, replace(request, frequency=None))
    return (
        ""
        if grid is None
        else f" To read the {grid.frequency} columns as one series, use --frequency {grid.frequency}."
    )


def _in_sequence(table: Table, grid: YearGrid, spans: bool, request: Request) -> list[tuple[int, int, int]]:
    """Return the periods of a row in time order: each one's column, its number, and the years since the row's."""
    numbers, whole = list(grid.periods.values()), list(range(1, _PERIODS[grid.frequency].count_in_year + 1))
    if odd := [number for number in whole if numbers.count(number) != 1]:
        raise ValueError(
            f"{'Several columns are' if odd[0] in numbers else 'No column is'} named as {grid.frequency} {odd[0]}, "
            f"among {table.listing(list(grid.periods))}. Give each {grid.frequency} one column, or use --column."
        )
    start = numbers[0]
    if start == 1 or numbers != whole[start - 1 :] + whole[: start - 1] or (len(whole) == 2 and not spans):
        return [(column, grid.periods[column], 0) for column in sorted(grid.periods, key=grid.periods.__getitem__)]
    if not spans and not request.keeps_file_order:
        raise ValueError(
            f"Each row starts in {table.name(min(grid.periods))}, so its year may be that of its start or of its end. "
            "Write the years as 1995-96, or read the rows in order without dates, with --time none or --time reverse."
        )
    return [(column, number, int(number < start)) for column, number in grid.periods.items()]


def _outside_record(
    table: Table, column: int, times: np.ndarray, by: list[int], request: Request
) -> Bool[np.ndarray, " rows"]:
    """Return the rows before the first value of their series or after its last, which only fill the grid."""
    known = pd.Series(times).mask(np.isnan(parse_numbers(table, column, request, [])))
    series = known.groupby([table.text(key) for key in by] or np.zeros(len(times)))
    return ((times < series.transform("min")) | (times > series.transform("max"))).to_numpy()


def stacked(
    table: Table, grid: YearGrid, by: list[int], regressors: list[int], request: Request, notes: list[str]
) -> tuple[Table, int]:
    """Return a grid with a row for each period, and the column of its values. The column of years holds the times."""
    first = min(grid.periods)
    table = without_summaries(table, [grid.year], first, request, notes)
    labels = [_YEAR_LABEL.fullmatch(tidy(cell)) for cell in table.text(grid.year)]
    if None in labels:
        at = labels.index(None)
        raise ValueError(
            f"Line {table.lines[at]}: {table.text(grid.year)[at].strip()[:40]!r} is not a year like the others. "
            "Correct it, or leave the line out with --rows."
        )
    years = np.array([int(label["year"]) for label in labels if label])
    sequence = _in_sequence(table, grid, all(label and label["span"] for label in labels), request)
    name = f"{table.name(sequence[0][0])} to {table.name(sequence[-1][0])}"
    if np.sign(np.diff(years)).sum() < 0:  # newest first, so the periods go backwards too
        sequence.reverse()

    period = _PERIODS[grid.frequency]
    times = [(year + later, number) for year in years.tolist() for _, number, later in sequence]
    width = max(first, *by, *regressors, grid.year) + 1
    columns = [np.repeat(table.text(column), len(sequence)) for column in range(width)]
    columns[grid.year] = np.array([period.form.format(*time) for time in times], object)
    columns[first] = np.column_stack([table.text(column) for column, _, _ in sequence]).ravel()
    kinds, names = table.kinds[:width], [table.header(column) for column in range(width)]
    kinds[grid.year], kinds[first], names[first] = CellType.DATE, CellType.NUMBER, name
    long = replace(table, columns=columns, lines=np.repeat(table.lines, len(sequence)), kinds=kinds, names=names)

    unused = [
        column
        for column in table.of_kind(CellType.NUMBER)
        if column not in (grid.year, *grid.periods, *by, *regressors)
    ]
    notes.append(f"each row is a year, by {grid.frequency}" + (f"; left out {table.listing(unused)}" if unused else ""))
    outside = _outside_record(long, first, np.array(times) @ [period.count_in_year, 1], by, request)
    if outside.any():
        notes.append(f"skipped {counted(int(outside.sum()), 'empty cell')} before the first value or after the last")
    return long.rows(~outside), first
