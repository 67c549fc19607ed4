"""The series of a long table: one for each group of its rows, which may come in any order.

The time is found in the largest group, as that of a file's one series is. The whole table is then sorted once, by group
and time. A group whose times repeat or are missing fails alone.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from barbs_jax._inputs.columns import Column, Labels
from barbs_jax._inputs.frames import pandas_column, spare_times
from barbs_jax._inputs.observed import as_floats
from barbs_jax._libraries import is_from
from barbs_jax._text import closest, did_you_mean
from barbs_jax._time.cells import HEAD, Kind
from barbs_jax._time.dates import CellError, RowTimes
from barbs_jax._time.indexes import as_index
from barbs_jax._time.label_times import YEAR
from barbs_jax._time.row_order import as_numbers, largest_group, may_be_measured, run_on
from barbs_jax._time.row_times import rival_time
from barbs_jax._time.time_columns import ELSEWHERE, find_time_columns, is_calendar
from barbs_jax._time.typed_columns import TypedCells, joint_times, parts_in
from barbs_jax._time.vocabulary import named_rank, names_time


class Groups(NamedTuple):
    """A long table, sorted by group and then by time."""

    keys: pd.DataFrame  # one row for each group
    bounds: Int[np.ndarray, " groups+1"]
    values: Float[np.ndarray, "rows columns"]
    names: list[Any]  # of those columns
    labels: pd.Index | None
    is_timely: Bool[np.ndarray, " rows"]  # whether a row has a time, and one after that of the row before
    regressors: pd.DataFrame | None

    def rows(self, group: int) -> slice:
        """Return the rows of a group."""
        return slice(self.bounds[group], self.bounds[group + 1])

    def series(self, group: int) -> Any:
        """Return a group as `detect` takes it, or raise if its times are not those of one series."""
        rows = self.rows(group)
        labels = None if self.labels is None else self.labels[rows]
        if labels is not None and not self.is_timely[rows].all():
            time = labels[int(self.is_timely[rows].argmin())]
            raise ValueError(
                "One of its rows has no time. Fill it in or remove that row."
                if pd.isna(time)
                else f"The time {time} is repeated. Combine those rows, or add the column that tells them apart to by."
            )
        if len(self.names) > 1:
            return pd.DataFrame(self.values[rows], labels, self.names)
        return Column(self.values[rows, 0], None if labels is None else Labels(labels, is_sorted=True), self.names[0])


def _from_polars(column: Any) -> Any:
    if column.dtype.is_integer() and column.has_nulls():  # as floats, large keys would merge
        return pd.arrays.IntegerArray(column.fill_null(0).to_numpy(), column.is_null().to_numpy())
    return as_index(column) if column.dtype.is_temporal() else column.to_numpy()


def _from_arrow(table: Any) -> pd.DataFrame:
    frame = table.to_pandas()
    for name, column in zip(table.column_names, table.columns, strict=True):
        if column.null_count and "int" in str(column.type) and name in frame and frame[name].dtype.kind == "f":
            frame[name] = pd.array(column.to_pylist())
    return frame


def _as_pandas(frame: Any) -> pd.DataFrame:
    if is_from("polars", "LazyFrame", frame):
        raise TypeError("The frame is lazy. Call collect() on it first.")
    if is_from("polars", "DataFrame", frame):
        return pd.DataFrame({each.name: _from_polars(each) for each in frame.get_columns()})
    if is_from("pyarrow", "Table", frame) or is_from("pyarrow", "RecordBatch", frame):
        frame = _from_arrow(frame)
    frame = frame.to_frame() if isinstance(frame, pd.Series) else frame
    if not isinstance(frame, pd.DataFrame):
        raise TypeError(f"by takes a pandas or polars frame with a row for each value, not {type(frame).__name__}.")
    if frame.index.names == [None] and frame.index.dtype.kind != "M" and not hasattr(frame.index, "to_timestamp"):
        return frame
    return frame.reset_index([at for at, name in enumerate(frame.index.names) if name not in frame.columns])


def _named(frame: pd.DataFrame, names: Any, argument: str) -> list[Any]:
    names = [] if names is None else list(names) if isinstance(names, list | tuple) else [names]
    for name in names:
        if not np.isscalar(name):
            raise TypeError(f"With by, {argument} takes the names of the table's columns, not their values.")
        if (count := list(frame.columns).count(name)) != 1:
            meant = None if count else closest(str(name), list(map(str, frame.columns)))
            problem = f"{'Several columns are' if count else 'No column is'} called {name!r}."
            known = ", ".join(map(repr, frame.columns[:20]))
            raise ValueError(f"{problem}{did_you_mean(meant and repr(meant))} Give {argument} one of: {known}.")
    return names


def _found_time(series: pd.DataFrame, has_values: bool) -> tuple[list[Any], list[Any]]:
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
    spare = [at for at in spare_times(indexes, chosen) if table.kinds[at] is Kind.NUMBER or indexes[at].nunique() > 1]
    return list(series.columns[chosen or spare]), list(series.columns[spare])


def _times(columns: pd.DataFrame) -> RowTimes:
    """Return the time of each row from columns without missing values. Each distinct time is read once."""
    if getattr(columns.dtypes.iloc[0], "ordered", False):
        return RowTimes(pd.Index(columns.iloc[:, 0].cat.codes.to_numpy(np.int64)))
    codes = pd.factorize(_joint([pd.factorize(column)[0] for _, column in columns.items()]))[0]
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
    return RowTimes(pd.Index(_joint(ranks)), labels=False)


def _coarsest_first(series: pd.DataFrame) -> tuple[list[Any], bool]:
    """Return the columns that the user named, with known parts of a time in their order; and whether all are such."""
    parts, order = parts_in([as_index(column) for _, column in series.items()]), np.arange(series.shape[1])
    order[sorted(parts)] = parts
    return list(series.columns[order]), len(parts) == len(order)


def _is_no_time(times: RowTimes, group: Int[np.ndarray, " rows"], column: pd.Series) -> bool:
    """Return whether numbers that we took for the time leave the rows their own order, or raise if that is unclear."""
    series, name = times._replace(values=times.values[largest_group(group)]), column.name
    if may_be_measured(series) and (column.dtype.kind not in "iufm" or names_time(str(name))):
        raise ValueError(
            f"{name!r} is in no order, so it may hold measurements and not the time. "
            f"Sort by it with time={name!r}, or drop the column to keep the order of the rows."
        )
    steps = np.diff(as_numbers(times.values)[order := np.argsort(group, kind="stable")])[np.diff(group[order]) == 0]
    # The month of daily rows is too coarse to order them, and does not speak against their order.
    is_coarse = times.values.dtype.kind != "M" and (steps >= 0).all() and 2 * np.count_nonzero(steps) < len(steps)
    may_be_panel = named_rank(name) == YEAR and not times.values.is_monotonic_increasing
    return may_be_measured(series) or bool(is_coarse and not may_be_panel)


def _ranks(
    columns: pd.DataFrame, group: Int[np.ndarray, " rows"], is_named: bool, are_parts: bool
) -> Int[np.ndarray, " rows"] | None:
    """Return each row's place in time, or -1 if it has none; or None if the columns tell no time after all."""
    ranks, known = np.full(len(group), -1), columns.notna().all(axis=1).to_numpy()
    if not known.any():
        return ranks
    times = _joint_time(columns[known], group[known], are_parts)
    if not is_named and _is_no_time(times, group[known], columns.iloc[:, 0]):
        return None
    ranks[known] = pd.factorize(times.values, sort=True)[0]
    return ranks


def _joint(codes: Sequence[Int[np.ndarray, " rows"]]) -> Int[np.ndarray, " rows"]:
    """Return numbers that sort as several columns of codes do."""
    joint = codes[0]
    for more in codes[1:]:
        joint = np.unique(joint * (more.max() + 2) + more + 1, return_inverse=True)[1]
    return joint


def _values(frame: pd.DataFrame, name: Any) -> Float[np.ndarray, " rows"]:
    try:
        return as_floats(pandas_column(frame[name], None).values)
    except (TypeError, ValueError) as error:
        raise type(error)(f"Column {name!r}: {error}") from None


def split(table: Any, by: Any, time: Any, column: Any, regressors: Any) -> Groups:
    """Sort a long table into its groups. Without names, the time and the values are what is left of the columns."""
    frame = _as_pandas(table)
    arguments = {"by": by, "time": time, "column": column, "regressors": regressors}
    by, time, column, regressors = (_named(frame, names, argument) for argument, names in arguments.items())
    if not by or not len(frame):
        raise ValueError(
            "The table has no rows." if by else "by is empty. Name the column that tells the series apart."
        )
    group = _joint([pd.factorize(frame[name], sort=True, use_na_sentinel=False)[0] for name in by])
    series = frame.iloc[largest_group(group)[:HEAD]]
    rest, is_named, are_parts = series.drop(columns=by + time + column + regressors), bool(time), True
    spare: list[Any] = []
    if is_named:
        time, are_parts = _coarsest_first(series[time])
    else:
        time, spare = _found_time(rest, bool(column))
    numeric = [name for name in rest.select_dtypes(["number", "bool"], "timedelta") if name not in time + spare]
    if not column and len(column := numeric) != 1:
        raise ValueError(
            f"Say which column holds the values, with column=. The columns are {list(frame.columns[:20])}."
        )

    if not time or (rank := _ranks(frame[time], group, is_named, are_parts)) is None:
        time, rank = [], np.arange(len(frame))
    order = np.argsort(group * (rank.max() + 2) + rank, kind="stable")
    is_first = np.diff(group[order], prepend=-1) != 0
    is_timely = (is_first | (np.diff(rank[order], prepend=0) > 0)) & (rank[order] >= 0)
    labels = None if not time else pd.MultiIndex.from_frame(frame[time]) if time[1:] else as_index(frame[time[0]])
    return Groups(
        keys=frame[by].iloc[order[is_first]].reset_index(drop=True),
        bounds=np.append(np.flatnonzero(is_first), len(order)),
        values=np.column_stack([_values(frame, name)[order] for name in column]),
        names=column,
        labels=None if labels is None else labels.take(order),
        is_timely=is_timely,
        regressors=frame[regressors].iloc[order].reset_index(drop=True) if regressors else None,
    )
