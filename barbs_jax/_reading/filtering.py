"""The rows and columns that the user wants.

--where keeps rows by a cell's text or value. Without --column, the values are the one column of numbers that is left
beside the time, the row numbers and the columns that other flags name. If several are left, the user is asked.
"""

import re

import numpy as np
import pandas as pd

from barbs_jax._reading.cell_types import CellType, same_name
from barbs_jax._reading.grids import grid_advice
from barbs_jax._reading.request import Request
from barbs_jax._reading.table import Table
from barbs_jax._reading.times import check_one_time, formatted_column
from barbs_jax._text import counted
from barbs_jax._time.row_order import largest_group
from barbs_jax._time.time_columns import counts_rows, find_time_columns


def _comparable(text: str, decimal_comma: bool) -> str | float:
    """Return a cell in a form in which 0.5 equals 0.50, and midnight equals its date."""
    text = re.sub(r"(?<=\d)[t ]00:00:00(\.0+)?$", "", same_name(text))
    number = text.replace(",", ".") if decimal_comma else text
    return float(number) if len(number) < 16 and re.fullmatch(r"[-+]?\d*\.?\d+(e[-+]?\d+)?", number) else text


def _matching(table: Table, column: int, wanted: str) -> np.ndarray:
    """Return the rows whose cell is the one wanted: as written if any is, and otherwise in value."""
    codes, distinct = pd.factorize(table.text(column))
    same = np.array([same_name(cell) == same_name(wanted) for cell in distinct])
    if not same.any() or "." in wanted:
        comma = table.delimiter == ";"
        same |= [_comparable(cell, comma) == _comparable(wanted, comma) for cell in distinct]
    return same[codes]


def filtered(table: Table, conditions: list[str], notes: list[str]) -> tuple[Table, list[int]]:
    """Return the rows that meet every condition, and the columns that the conditions fix."""
    fixed = []
    for condition in conditions:
        name, equals, wanted = condition.partition("=")
        if not equals:
            raise ValueError(f"--where {condition} has no value. Write it as COLUMN=VALUE.")
        column, unequal = table.find(name.removesuffix("!").strip(), "--where"), name.endswith("!")
        keep = _matching(table, column, wanted) ^ unequal
        if not keep.any():
            values = ", ".join(cell[:60] for cell in pd.unique(table.text(column))[:12])
            raise ValueError(f"No row has {condition}. Give --where one of its values: {values}.")
        notes.append(f"kept {keep.sum():,} of {counted(len(keep), 'row')} where {condition}")
        table = table.rows(keep)
        fixed += [] if unequal else [column]
    return table, fixed


def named_columns(table: Table, names: list[str], flag: str) -> list[int]:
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


def group_codes(table: Table, request: Request) -> np.ndarray:
    """Return a number for each row that tells its group."""
    keys = pd.DataFrame({column: table.text(column) for column in named_columns(table, request.by, "--by")})
    return keys.groupby(list(keys)).ngroup().to_numpy()


def wants_all(table: Table, request: Request) -> bool:
    """Return whether the user asks for every column."""
    return list(map(same_name, request.column)) == ["all"] and "all" not in map(same_name, table.names)


def _only_values(table: Table, candidates: list[int], request: Request) -> list[int]:
    if len(candidates) > 1:
        bare_commas = not table.names and table.delimiter == ","
        raise ValueError(
            f"Several columns hold numbers from line {table.lines[0]} on: {table.listing(candidates)}. "
            "Choose with --column NAME, or use --column all."
            + grid_advice(table, request)
            + (" If the commas are decimal marks, use --decimal ," if bare_commas else "")
        )
    return candidates


def choose_columns(table: Table, request: Request, fixed: list[int]) -> tuple[list[int], list[int]]:
    """Return the time columns and the value columns. The time is found even if it is not to order the rows."""
    everything = wants_all(table, request) or (request.joint and not request.column)
    values = [] if everything else named_columns(table, request.column, "--column")
    series = table.rows(largest_group(group_codes(table, request))) if request.by else table
    times = found = find_time_columns(series.head, values, fixed, grouped=bool(request.by))
    if times and request.time is None and not request.time_format:
        check_one_time(series, times, fixed + values)
    if request.time is not None and not request.keeps_file_order:
        times = named_columns(table, [request.time], "--time")
    elif request.time_format:
        times = [formatted_column(table, request.time_format)]
    if values:
        return times, values
    numeric = [
        at for at in table.of_kind(CellType.NUMBER) if at not in fixed + ([] if request.keeps_file_order else times)
    ]
    counters = [
        at for at in numeric if (at == 0 or (table.names and not table.header(at))) and counts_rows(table.head, at)
    ]
    values = [at for at in numeric if at not in found + counters] or (numeric if request.time or not times else [])
    if not values:
        raise ValueError("No column of numbers is left beside the time. Choose one with --column.")
    return times, values if everything else _only_values(table, values, request)
