"""A file of many series, which some columns tell apart.

It is handed to `detect_batch` as a long table with its times read, so a group with a repeated time fails alone.
"""

from typing import Any
from unicodedata import normalize

import numpy as np
import pandas as pd
from jaxtyping import Int

from barbs_jax._reading.filtering import group_codes, named_columns
from barbs_jax._reading.numbers import parse_numbers, suspected_marks
from barbs_jax._reading.ordering import check_not_measured
from barbs_jax._reading.request import Request
from barbs_jax._reading.series import exposure_of, regressor_columns, selected, transformed, wanted_rows
from barbs_jax._reading.sources import read_table
from barbs_jax._reading.table import Table
from barbs_jax._reading.times import read_times
from barbs_jax._text import counted
from barbs_jax._time.row_order import largest_group, run_on


def group_keys(table: Table, column: int) -> pd.Categorical:
    """Return a column's cells as categories, in the order of their numbers if all are numbers."""
    keys = pd.Categorical([normalize("NFC", cell.strip()) or "(blank)" for cell in table.text(column)])
    numbers = pd.to_numeric(keys.categories, errors="coerce")
    return keys if numbers.hasnans else keys.reorder_categories(keys.categories[numbers.argsort()])


def groups_in_order(
    table: Table, columns: list[int], request: Request, notes: list[str]
) -> tuple[Int[np.ndarray, " rows"], pd.Index | None]:
    """Return the rows in time order, with their times if they have any."""
    rows = np.arange(len(table.lines))
    if not columns or request.keeps_file_order:
        notes.append("each series keeps the order of the file" + ", reversed" * request.reverses)
        return rows[:: -1 if request.reverses else 1], None
    groups = group_codes(table, request)
    times = run_on(read_times(table, columns, request, notes), groups)
    if request.time is None:
        check_not_measured(table, times._replace(values=times.values[largest_group(groups)]), columns[0])
    notes.append(f"time from {table.listing(columns)}")
    order = times.values.argsort(kind="stable")
    return order, times.values[order] if times.labels else None


def read_groups(source: str, request: Request, notes: list[str]) -> tuple[pd.DataFrame, dict[str, list[str]]]:
    """Return a long table, and the names of its columns as the arguments of `detect_batch`."""
    table, time_columns, value_columns = selected(read_table(source, request, notes), request, notes)
    if value_columns[1:] and not request.joint:
        raise ValueError("--by takes one --column, or several with --joint.")
    order, times = groups_in_order(table, time_columns, request, notes)
    table = table.rows(order)
    keys = {table.name(column): group_keys(table, column) for column in named_columns(table, request.by, "--by")}
    keep, values = wanted_rows(len(order), times, request), {}
    groups = pd.DataFrame(keys).groupby(list(keys), observed=True).indices.values()
    for column in value_columns:
        values[table.name(column)] = numbers = parse_numbers(table, column, request, notes)
        notes += [
            f"warning: {mark:g} looks like a missing mark. If it is one, use --na-value={mark!r}"
            for mark in suspected_marks(numbers)
        ]
        for rows in groups if request.transform else ():
            numbers[rows] = transformed(numbers[rows], request.transform)[0]
            keep[rows[0]] &= request.transform == "log"
    regressors = regressor_columns(table, np.ones_like(keep), request, notes)
    clock = {} if times is None else {table.listing(time_columns): times}
    notes.append(
        f"read {counted(int(keep.sum()), 'row')} of {', '.join(values)}, in {len(groups):,} series by {', '.join(keys)}"
    )
    names = {"by": list(keys), "time": list(clock), "column": list(values), "regressors": list(regressors)}
    roles: dict[str, Any] = {name: each for name, each in names.items() if each}
    exposure = {request.exposure: exposure_of(table, request, notes)} if isinstance(request.exposure, str) else {}
    return pd.DataFrame(keys | clock | values | exposure | regressors)[keep], roles
