"""From a file and the user's choices to series in time order.

The order of the steps matters: rows are selected and sorted, then transformed, and only then cut to --from and --to, so
that the first value in the range has its difference. A column that cannot be read does not stop the others.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from barbs_jax._reading.cell_types import CellType, kinds_of
from barbs_jax._reading.decoding import GUESSED
from barbs_jax._reading.filtering import choose_columns, filtered, named_columns
from barbs_jax._reading.frequencies import at_one_frequency
from barbs_jax._reading.grids import find_grid, stacked
from barbs_jax._reading.numbers import parse_numbers, suspected_marks
from barbs_jax._reading.ordering import check_unread_times, in_time_order, report_countdown
from barbs_jax._reading.ranges import within
from barbs_jax._reading.request import Request
from barbs_jax._reading.sources import read_table
from barbs_jax._reading.summaries import without_summaries
from barbs_jax._reading.table import Table
from barbs_jax._reading.times import read_times
from barbs_jax._reading.wide import turned
from barbs_jax._text import counted
from barbs_jax._time.labels import Axis
from barbs_jax._time.time_columns import is_calendar

# Columns of a joint search that each get a note. More such notes would bury the warnings among them.
_MOST_NOTED_COLUMNS = 8


class Earlier(NamedTuple):
    """The rows of a series that were read before some others."""

    rows: int = 0
    value: float = np.nan  # the last that was present

    def after(self, raw: Float[np.ndarray, " n"]) -> "Earlier":
        """Return them with some more."""
        return Earlier(self.rows + len(raw), np.append(self.value, raw[~np.isnan(raw)])[-1])


def transformed(values: Float[np.ndarray, " n"], transform: str | None) -> tuple[np.ndarray, Int[np.ndarray, " n"]]:
    """Return the transformed values, and the row that each is compared with. What cannot be computed is infinite."""
    result, source = values.copy(), np.arange(len(values))
    if transform is None:
        return result, source
    present = np.flatnonzero(~np.isnan(values))
    known = values[present]
    with np.errstate(all="ignore"):
        if transform.startswith("log"):
            known = np.log(known)
        if transform != "log":
            known = 100 * (known[1:] / known[:-1] - 1) if transform == "pct-change" else np.diff(known)
            result[present[:1]], source[present[1:]], present = np.nan, present[:-1], present[1:]
    result[present] = np.where(np.isfinite(known), known, np.inf)
    return result, source


def wanted_rows(count: int, times: pd.Index | None, request: Request) -> Bool[np.ndarray, " rows"]:
    """Return whether each row lies between --from and --to."""
    clock = pd.RangeIndex(1, count + 1) if times is None else times
    keep = within(clock, request.first, request.last, request.date_order)
    if not keep.any():
        raise ValueError(f"No row lies between --from and --to. The file runs from {clock[0]} to {clock[-1]}.")
    return keep


def series_of(
    table: Table,
    column: int,
    raw: Float[np.ndarray, " rows"],
    times: pd.Index | None,
    request: Request,
    notes: list[str],
    earlier: Earlier | None = None,
) -> tuple[pd.Series, Bool[np.ndarray, " rows"]]:
    """Return a column's numbers as they are asked for, and the rows that are kept. Others may have come earlier."""
    name, (before, last) = table.name(column), earlier or Earlier()
    values, source = (each[1:] for each in transformed(np.append(last, raw), request.transform))
    source, clock = (
        np.maximum(source - 1, 0),
        pd.RangeIndex(before + 1, before + len(raw) + 1) if times is None else times,
    )
    keep = (
        within(clock, request.first, request.last, request.date_order)
        if earlier
        else wanted_rows(len(raw), times, request)
    )
    if request.joint or request.beside:  # the columns keep the same rows
        keep[0] &= request.transform in (None, "log")
    else:
        keep &= np.isnan(raw) | ~np.isnan(values)  # the first value has no difference

    if (bad := keep & np.isinf(values)).any():
        at = int(bad.argmax())
        at = source[at] if raw[source[at]] <= 0 or np.isinf(raw[source[at]]) else at
        problem = "is infinite" if np.isinf(raw[at]) else f"does not allow --transform {request.transform}"
        raise ValueError(
            f"Line {table.lines[at]}: {table.text(column)[at]!r} in {name} {problem}. "
            "Correct it, or declare it a missing mark with --na-value."
        )
    absent = keep & np.isnan(values)
    if absent.any() and request.missing != "drop":
        raise ValueError(
            f"Line {table.lines[absent].min()} has a missing value in {name}, one of {absent.sum():,}. "
            "Leave out --missing raise to analyse the values present."
        )
    for value in suspected_marks(raw[keep]):
        notes.append(
            f"warning: {value:g} in {name}, first at line {table.lines[keep & (raw == value)].min()}, looks like a "
            f"missing mark and was read as a number. If it is one, use --na-value={value!r}"
        )

    series = pd.Series(values[keep], None if times is None else times[keep], name=name)
    span = (
        ""
        if times is None or series.empty
        else " from {} to {}".format(*Axis(len(series), series.index).text([0, len(series) - 1]))
    )
    details = (f", {absent.sum():,} missing" if absent.any() else "") + (
        f", as {request.transform}" if request.transform else ""
    )
    notes.append(f"read {counted(int(keep.sum() - absent.sum()), 'value')} of {name}{span}{details}")
    return series, keep


def selected(table: Table, request: Request, notes: list[str]) -> tuple[Table, list[int], list[int]]:
    """Return the rows of data that the user wants, the time columns and the value columns."""
    table, fixed = filtered(table, request.where, notes)
    by = named_columns(table, request.by, "--by")
    fixed += by
    if not request.by and (upright := turned(table, request, notes)) is not None:
        table, fixed = upright, []
    regressors = named_columns(table, request.regressors, "--regressors")
    regressors += [table.find(request.exposure, "--exposure")] if isinstance(request.exposure, str) else []
    grid = find_grid(table, request) if request.frequency else None
    if grid and not (request.column or request.joint):
        table, column = stacked(table, grid, by, regressors, request, notes)
        return table, [grid.year], [column]
    times, values = choose_columns(table, request, fixed + regressors)
    if grid and times == [grid.year]:
        raise ValueError(
            f"--frequency {grid.frequency} reads the {grid.frequency} columns as one series. "
            "Leave it out to choose among them, or else leave out --column and --joint."
        )
    table = without_summaries(table, times, values[0], request, notes)
    if len(times) == 1 and not request.time_format and (request.frequency or not request.keeps_file_order):
        table = at_one_frequency(table, times[0], request.frequency, notes)
    if request.time is None and not (times and is_calendar(table.head, times[0])):
        check_unread_times(table, fixed + times, notes)
    if request.time is None and not times:
        report_countdown(table, fixed + values, notes)
    return table, times, values


def ordered(table: Table, columns: list[int], request: Request, notes: list[str]) -> tuple[Table, pd.Index | None]:
    """Return the rows in time order, with their labels if they have any."""
    if not columns or request.keeps_file_order:
        return table.rows(slice(None, None, -1 if request.reverses else 1)), None
    notes.append(f"time from {table.listing(columns)}")
    order, labels = in_time_order(table, read_times(table, columns, request, notes), columns[0], request, notes)
    return table.rows(order), labels


def joined(found: dict[str, pd.Series | ValueError], notes: list[str]) -> pd.DataFrame:
    """Return the columns that were read for a joint search as one table, or raise why one of them was not."""
    for series in found.values():
        if isinstance(series, ValueError):
            raise series
    columns: list[Any] = list(found.values())
    if len(columns) > _MOST_NOTED_COLUMNS:
        first, *others = (at for at, note in enumerate(notes) if re.match(r"read [\d,]+ values? of ", note))
        notes[first] += f", and {counted(len(columns) - 1, 'more column')}"
        notes[:] = np.delete(np.array(notes, object), others)
    return pd.DataFrame(np.column_stack(columns), columns[0].index, list(found))


def regressor_columns(
    table: Table, keep: Bool[np.ndarray, " rows"], request: Request, notes: list[str]
) -> dict[str, np.ndarray]:
    """Return the regressors at the rows to keep. They are not transformed, and text is a category."""
    found = {}
    for column in named_columns(table, request.regressors, "--regressors"):
        cells = np.array([cell.strip() for cell in table.text(column)], object)
        if table.kinds[column] is CellType.TEXT:
            values = np.where(kinds_of(cells, table.marks) == CellType.MISSING, np.array(None), cells)
        else:
            values = parse_numbers(table, column, request, notes)
        if (absent := keep & pd.isna(values)).any() and request.missing != "drop":
            raise ValueError(
                f"Line {table.lines[absent].min()} has a missing value in {table.name(column)}. "
                "Without --missing raise, such rows are left out."
            )
        found[table.name(column)] = values[keep]
    return found


def exposure_of(table: Table, request: Request, notes: list[str]) -> Float[np.ndarray, " rows"] | float | None:
    """Return the exposure of each row, if a column holds it."""
    if not isinstance(request.exposure, str):
        return request.exposure
    return parse_numbers(table, table.find(request.exposure, "--exposure"), request, notes)


class Data(NamedTuple):
    """Each chosen column by name, or why it cannot be read; the regressors; and the exposure."""

    series: dict[str, pd.Series | ValueError]
    regressors: dict[str, np.ndarray]
    exposure: np.ndarray | float | None


@contextmanager
def naming_encoding(notes: list[str]) -> Iterator[None]:
    """Add the encoding that was guessed to an error that quotes letters which may be wrong."""
    try:
        yield
    except ValueError as error:
        guess = next((note for note in notes if note.startswith(GUESSED)), None)
        if guess is None or str(error).isascii():
            raise
        raise ValueError(f"{error} The file is {guess}.") from None


def read_data(source: str, request: Request, notes: list[str]) -> Data:
    """Read a file. What was skipped or assumed goes to ``notes``."""
    with naming_encoding(notes):
        table, time_columns, value_columns = selected(read_table(source, request, notes), request, notes)
    table, times = ordered(table, time_columns, request, notes)

    found: dict[str, pd.Series | ValueError] = {}
    for column in value_columns:
        name = table.name(column) + (f" ({column + 1})" if table.name(column) in found else "")
        try:
            found[name] = series_of(table, column, parse_numbers(table, column, request, notes), times, request, notes)[
                0
            ]
        except ValueError as error:
            found[name] = error
    if not request.beside:
        return Data(found, {}, exposure_of(table, request, notes))
    keep = wanted_rows(len(table.lines), times, request)
    keep[0] &= request.transform in (None, "log")
    return Data(found, regressor_columns(table, keep, request, notes), exposure_of(table.rows(keep), request, notes))
