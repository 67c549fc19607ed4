"""The series of a long table: one for each group of its rows, which may come in any order.

The whole table is sorted once, by group and then by time. A group whose times repeat or are missing fails alone.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from barbs_jax._inputs.columns import Column, Labels
from barbs_jax._inputs.frames import pandas_column
from barbs_jax._inputs.group_times import coarsest_first, found_time, joint_codes, time_ranks
from barbs_jax._inputs.observed import as_floats
from barbs_jax._libraries import is_from
from barbs_jax._text import closest, did_you_mean
from barbs_jax._time.indexes import as_index
from barbs_jax._time.row_order import largest_group
from barbs_jax._time.text_cells import HEAD


class Groups(NamedTuple):
    """A long table, sorted by group and then by time."""

    keys: pd.DataFrame  # one row for each group
    bounds: Int[np.ndarray, " groups+1"]
    values: Float[np.ndarray, "rows columns"]
    names: list[Any]  # of those columns
    labels: pd.Index | None
    ranks: Int[np.ndarray, " rows"]  # of the labels
    is_timely: Bool[np.ndarray, " rows"]  # whether a row has a time, and one after that of the row before
    regressors: pd.DataFrame | None
    exposure: Float[np.ndarray, " rows"]  # empty unless a column was named

    @property
    def has_plain_regressors(self) -> bool:
        """Whether any regressors are NumPy's numbers, so that each is one term in every group."""
        dtypes = () if self.regressors is None else self.regressors.dtypes
        return all(isinstance(each, np.dtype) and each.kind in "biuf" for each in dtypes)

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
                if any(map(pd.isna, time if isinstance(time, tuple) else [time]))
                else f"The time {time} is repeated. Combine those rows, or add the column that tells them apart to by."
            )
        if len(self.names) > 1:
            return pd.DataFrame(self.values[rows], labels, self.names)
        return Column(self.values[rows, 0], None if labels is None else Labels(labels, is_sorted=True), self.names[0])


def _from_polars(column: Any) -> Any:
    if column.dtype.is_nested() or str(column.dtype).endswith("Int128"):
        return pd.Series(column.to_list(), dtype=object)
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


def _values(frame: pd.DataFrame, name: Any) -> Float[np.ndarray, " rows"]:
    try:
        return as_floats(pandas_column(frame[name], None).values)
    except (TypeError, ValueError) as error:
        raise type(error)(f"Column {name!r}: {error}") from None


def split(table: Any, by: Any, time: Any, column: Any, regressors: Any, exposure: Any) -> Groups:
    """Sort a long table into its groups. Without names, the time and the values are what is left of the columns."""
    frame = _as_pandas(table)
    arguments = {"by": by, "time": time, "column": column, "regressors": regressors, "exposure": exposure}
    by, time, column, regressors, exposure = (_named(frame, names, argument) for argument, names in arguments.items())
    if not by or not len(frame):
        raise ValueError(
            "The table has no rows." if by else "by is empty. Name the column that tells the series apart."
        )
    group = joint_codes([pd.factorize(frame[name], sort=True, use_na_sentinel=False)[0] for name in by])
    series = frame.iloc[largest_group(group)[:HEAD]]
    rest, is_named, are_parts = series.drop(columns=by + time + column + regressors + exposure), bool(time), True
    spare: list[Any] = []
    if is_named:
        time, are_parts = coarsest_first(series[time])
    else:
        time, spare = found_time(rest, bool(column))
        _named(frame, time, "time")
    numeric = [name for name in rest.select_dtypes(["number", "bool"], "timedelta") if name not in time + spare]
    if not column and len(column := numeric) != 1:
        raise ValueError(
            f"Say which column holds the values, with column=. The columns are {list(frame.columns[:20])}."
        )

    if not time or (rank := time_ranks(frame[time], group, is_named, are_parts)) is None:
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
        ranks=rank[order] * bool(time),
        is_timely=is_timely,
        regressors=frame[regressors].iloc[order].reset_index(drop=True) if regressors else None,
        exposure=_values(frame, exposure[0])[order] if exposure else np.zeros(0),
    )
