"""From a file and the user's choices to series in time order."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from barbs_jax._edges.labels import Axis
from barbs_jax._edges.reading import time_axis
from barbs_jax._edges.reading.cells import Kind, same_name
from barbs_jax._edges.reading.decoding import read_text
from barbs_jax._edges.reading.numbers import parse_numbers, suspected_marks
from barbs_jax._edges.reading.table import Table, read_table
from barbs_jax._edges.text import counted


@dataclass(frozen=True)
class Request:
    """What to read. The fields are the command line's flags."""

    column: list[str] = field(default_factory=list)
    time: str | None = None
    where: list[str] = field(default_factory=list)
    first: str | None = None
    last: str | None = None
    transform: str | None = None
    missing: str = "raise"
    na_value: list[str] = field(default_factory=list)
    decimal: str | None = None
    delimiter: str | None = None
    date_order: str | None = None
    encoding: str | None = None
    sheet: str | None = None


def _named_columns(table: Table, names: list[str], flag: str) -> list[int]:
    """Return the columns named, where a name that no column has may be a list with commas."""
    columns = []
    for name in names:
        try:
            columns.append(table.find(name, flag))
        except ValueError:
            if "," not in name:
                raise
            columns += [table.find(part.strip(), flag) for part in name.split(",")]
    return list(dict.fromkeys(columns))


def _filtered(table: Table, conditions: list[str], notes: list[str]) -> tuple[Table, list[int]]:
    """Return the rows that meet every condition, and the columns that the conditions use."""
    used = []
    for condition in conditions:
        name, equals, wanted = condition.partition("=")
        if not equals:
            raise ValueError(f"--where {condition} has no value. Write it as COLUMN=VALUE.")
        used.append(table.find(name.strip(), "--where"))
        codes, distinct = pd.factorize(table.columns[used[-1]])
        keep = np.array([same_name(cell) == same_name(wanted) for cell in distinct])[codes]
        if not keep.any():
            raise ValueError(f"No row has {condition}. Give --where one of its values: {', '.join(distinct[:12])}.")
        notes.append(f"kept {keep.sum():,} of {counted(len(keep), 'row')} where {condition}")
        table = table.rows(keep)
    return table, used


def _choose_columns(table: Table, request: Request, used: list[int]) -> tuple[list[int], list[int]]:
    """Return the time columns and the value columns."""
    everything = [same_name(name) for name in request.column] == ["all"] and "all" not in map(
        same_name, table.layout.names
    )
    values = [] if everything else _named_columns(table, request.column, "--column")
    found = time_axis.find_time_columns(table, used + values)
    if request.time is None or request.time.casefold() == "none":
        times = found if request.time is None else []
    else:
        times = _named_columns(table, [request.time], "--time")
    if not values:
        numeric = [at for at, kind in enumerate(table.layout.kinds) if kind is Kind.NUMBER and at not in times + used]
        values = [
            at for at in numeric if at not in found and not (at == 0 and time_axis.counts_rows(table, 0))
        ] or numeric
        if not values:
            raise ValueError("No column of numbers is left beside the time. Choose one with --column.")
        if len(values) > 1 and not everything:
            commas = (
                " If the commas are decimal marks, use --decimal ,"
                if not table.layout.names and table.layout.delimiter == ","
                else ""
            )
            raise ValueError(
                f"Several columns hold numbers from line {table.lines[0]} on: {table.listing(values)}. "
                f"Choose with --column NAME, or use --column all.{commas}"
            )
    return times, values


def _transformed(values: Float[np.ndarray, " n"], transform: str | None) -> tuple[np.ndarray, Int[np.ndarray, " n"]]:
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


def _series(table: Table, column: int, times: pd.Index | None, request: Request, notes: list[str]) -> pd.Series:
    name, raw = table.name(column), parse_numbers(table, column, request.decimal)
    values, source = _transformed(raw, request.transform)
    clock = pd.RangeIndex(1, len(raw) + 1) if times is None else times
    keep = time_axis.within(clock, request.first, request.last, request.date_order)
    if not keep.any():
        raise ValueError(f"No row lies between --from and --to. The file runs from {clock[0]} to {clock[-1]}.")
    keep &= np.isnan(raw) | ~np.isnan(values)  # the first value has no difference

    if (bad := keep & np.isinf(values)).any():
        at = int(bad.argmax())
        at = source[at] if raw[source[at]] <= 0 or np.isinf(raw[source[at]]) else at
        problem = "is infinite" if np.isinf(raw[at]) else f"does not allow --transform {request.transform}"
        raise ValueError(
            f"Line {table.lines[at]}: {table.columns[column][at]!r} in {name} {problem}. "
            "Correct it, or declare it a missing mark with --na-value."
        )
    absent = keep & np.isnan(values)
    if absent.any() and request.missing != "drop":
        raise ValueError(
            f"Line {table.lines[absent].min()} has a missing value in {name}, one of {absent.sum():,}. "
            "Use --missing drop to analyse the values present."
        )
    for value in suspected_marks(raw[keep]):
        notes.append(
            f"warning: {value:g} in {name}, first at line {table.lines[keep & (raw == value)].min()}, looks like a "
            f"missing mark and was read as a number. If it is one, use --na-value={value!r} --missing drop"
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
    return series


def read_series(source: str, request: Request, notes: list[str]) -> dict[str, pd.Series | ValueError]:
    """Return each chosen column by name, or why it cannot be read. What was skipped or assumed goes to ``notes``."""
    text, delimiter = read_text(source, request.encoding, request.sheet, notes)
    table = read_table(text, delimiter or request.delimiter, request.decimal, request.na_value, notes)
    del text
    table, used = _filtered(table, request.where, notes)
    time_columns, value_columns = _choose_columns(table, request, used)
    times = None
    if time_columns:
        notes.append(f"time from {table.listing(time_columns)}")
        times = time_axis.read_times(table, time_columns, request.decimal, request.date_order, notes)
        order = time_axis.time_order(table, times, notes)
        if not times.is_monotonic_increasing:
            table, times = table.rows(order), times[order]

    found: dict[str, pd.Series | ValueError] = {}
    for column in value_columns:
        name = table.name(column) + (f" ({column + 1})" if table.name(column) in found else "")
        try:
            found[name] = _series(table, column, times, request, notes)
        except ValueError as error:
            found[name] = error
    return found
