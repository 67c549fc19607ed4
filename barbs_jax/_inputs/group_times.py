"""The time of a long table: which columns hold it, and each row's place in it.

Columns are judged by the rows of the largest group, as those of a file's one series are. What the user names is sorted
by without question. What we find ourselves must prove to be a time, or the user is asked.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Int

from barbs_jax._inputs.frames import spare_times
from barbs_jax._time.dates import CellError, RowTimes
from barbs_jax._time.indexes import as_index
from barbs_jax._time.label_times import YEAR
from barbs_jax._time.row_order import as_numbers, largest_group, may_be_measured, run_on
from barbs_jax._time.row_times import rival_time
from barbs_jax._time.text_cells import CellType
from barbs_jax._time.time_columns import ELSEWHERE, find_time_columns, is_calendar
from barbs_jax._time.typed_columns import TypedCells, joint_times, parts_in
from barbs_jax._time.vocabulary import named_rank, names_time


def found_time(series: pd.DataFrame, has_values: bool) -> tuple[list[Any], list[Any]]:
    """Return the names of the columns that tell one group's time, and of others that speak of time too."""
    indexes = [as_index(series.iloc[:, at]) for at in range(series.shape[1])]
    table = TypedCells.of(indexes)
    chosen = find_time_columns(table, ELSEWHERE if has_values else [], [], grouped=True)
    if chosen and not is_calendar(table, chosen[0]) and named_rank(indexes[chosen[0]].name) is None:
        chosen = []  # row numbers and identifiers
    if chosen and (rival := rival_time(table, chosen, [])):
        names = (list(series.columns[each]) for each in (chosen, rival))
        first, second = (each if each[1:] else each[0] for each in names)
        raise ValueError(
            f"{first!r} and {second!r} put the rows in different orders. "
            f"Say which is the time, with time={first!r} or time={second!r}."
        )
    spare = [
        at for at in spare_times(indexes, chosen) if table.kinds[at] is CellType.NUMBER or indexes[at].nunique() > 1
    ]
    return list(series.columns[chosen or spare]), list(series.columns[spare])


def _times(columns: pd.DataFrame) -> RowTimes:
    """Return the time of each row from columns without missing values. Each distinct time is read once."""
    if getattr(columns.dtypes.iloc[0], "ordered", False):
        return RowTimes(pd.Index(columns.iloc[:, 0].cat.codes.to_numpy(np.int64)))
    each = [pd.factorize(column)[0] for _, column in columns.items()]
    codes = pd.factorize(joint_codes(each))[0] if each[1:] else each[0]  # numbered in the order in which they come
    distinct = columns[np.diff(np.maximum.accumulate(codes), prepend=-1) > 0]
    try:
        times = joint_times([as_index(column) for _, column in distinct.items()])
    except CellError as error:
        names, cells = ", ".join(map(repr, columns)), " ".join(map(str, distinct.iloc[error.row].tolist()))
        problem = f"{names} cannot be put in time order: {cells[:80]!r} {str(error) or 'is no time.'}"
        raise CellError(error.row, f"{problem} Convert it to dates or numbers.", error.flags) from None
    return times._replace(values=times.values[codes])


def _joint_time(columns: pd.DataFrame, group: Int[np.ndarray, " rows"], are_parts: bool) -> RowTimes:
    """Return the one time that some columns make; failing that, the rows' ranks by one column after another."""
    is_single = columns.shape[1] == 1
    try:
        if is_single or (are_parts and not any(getattr(dtype, "ordered", False) for dtype in columns.dtypes)):
            return run_on(_times(columns), group)
    except CellError as error:
        if is_single or error.flags:  # there is a time, and it is unclear
            raise ValueError(str(error)) from None
    ranks = [pd.factorize(_times(columns[[name]]).values, sort=True)[0] for name in columns]
    return RowTimes(pd.Index(joint_codes(ranks)), labels=False)


def coarsest_first(series: pd.DataFrame) -> tuple[list[Any], bool]:
    """Return the columns that the user named, with known parts of a time in their order; and whether all are such."""
    parts, order = parts_in([as_index(column) for _, column in series.items()]), np.arange(series.shape[1])
    order[sorted(parts)] = parts
    return list(series.columns[order]), len(parts) == len(order)


def _is_no_time(times: RowTimes, group: Int[np.ndarray, " rows"], column: pd.Series) -> bool:
    """Return whether numbers that we took for the time leave the rows their own order, or raise if that is unclear."""
    if times.values.dtype.kind == "M":
        return False
    series, name = times._replace(values=times.values[largest_group(group)]), column.name
    if may_be_measured(series) and (column.dtype.kind not in "iufm" or names_time(str(name))):
        raise ValueError(
            f"{name!r} is in no order, so it may hold measurements and not the time. "
            f"Sort by it with time={name!r}, or drop the column to keep the order of the rows."
        )
    steps = np.diff(as_numbers(times.values)[order := np.argsort(group, kind="stable")])[np.diff(group[order]) == 0]
    # The month of daily rows is too coarse to order them, and does not speak against their order.
    is_coarse = (steps >= 0).all() and 2 * np.count_nonzero(steps) < len(steps)
    may_be_panel = named_rank(name) == YEAR and not times.values.is_monotonic_increasing
    return may_be_measured(series) or bool(is_coarse and not may_be_panel)


def time_ranks(
    columns: pd.DataFrame, group: Int[np.ndarray, " rows"], is_named: bool, are_parts: bool
) -> Int[np.ndarray, " rows"] | None:
    """Return each row's place in time, or -1 if it has none; or None if the columns tell no time after all."""
    ranks, known = np.full(len(group), -1), columns.notna().all(axis=1).to_numpy()
    if not known.any():
        return ranks
    known = slice(None) if known.all() else known  # which spares the copies
    times = _joint_time(columns[known], group[known], are_parts)
    if not is_named and _is_no_time(times, group[known], columns.iloc[:, 0]):
        return None
    ranks[known] = pd.factorize(times.values, sort=True)[0]
    return ranks


def joint_codes(codes: Sequence[Int[np.ndarray, " rows"]]) -> Int[np.ndarray, " rows"]:
    """Return numbers that sort as several columns of codes do."""
    joint = codes[0]
    for more in codes[1:]:
        joint = np.unique(joint * (more.max() + 2) + more + 1, return_inverse=True)[1]
    return joint
