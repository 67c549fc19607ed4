"""The series of a long table: one for each group of its rows, which may come in any order."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from barbs_jax._inputs.columns import Column, Labels
from barbs_jax._inputs.frames import pandas_column, time_columns
from barbs_jax._inputs.observed import as_floats
from barbs_jax._libraries import is_from
from barbs_jax._text import closest, did_you_mean
from barbs_jax._time.indexes import as_index
from barbs_jax._time.label_times import label_times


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
        return Column(self.values[rows, 0], None if labels is None else Labels(labels), self.names[0])


def _as_pandas(frame: Any) -> pd.DataFrame:
    if is_from("polars", "LazyFrame", frame):
        raise TypeError("The frame is lazy. Call collect() on it first.")
    if is_from("polars", "DataFrame", frame):
        columns = frame.get_columns()
        return pd.DataFrame(
            {each.name: as_index(each) if each.dtype.is_temporal() else each.to_numpy() for each in columns}
        )
    frame = (
        frame.to_frame()
        if isinstance(frame, pd.Series)
        else frame.to_pandas()
        if is_from("pyarrow", "Table", frame)
        else frame
    )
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


def _ranks(column: pd.Series) -> Int[np.ndarray, " rows"]:
    """Return each row's place in time, or -1 if it has none."""
    codes, distinct = pd.factorize(column)
    if getattr(column.dtype, "ordered", False):
        return column.cat.codes.to_numpy(np.int64)
    times = label_times(as_index(distinct).rename(column.name), given=True) if len(distinct) else None
    if times is None or (times.unread is not None and times.unread.any()):
        raise ValueError(f"The column {column.name!r} cannot be put in time order. Convert it to dates or numbers.")
    return np.append(pd.factorize(times.values, sort=True)[0], -1)[codes]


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
    rest = frame.drop(columns=by + time + column + regressors)
    time = time or [rest.columns[at] for at in time_columns(rest)]
    if not column and len(column := [name for name in rest.select_dtypes(["number", "bool"]) if name not in time]) != 1:
        raise ValueError(
            f"Say which column holds the values, with column=. The columns are {list(frame.columns[:20])}."
        )

    group = _joint([pd.factorize(frame[name], sort=True, use_na_sentinel=False)[0] for name in by])
    ranks = [_ranks(frame[name]) for name in time]
    rank = _joint(ranks) if ranks else np.arange(len(frame))
    order = np.argsort(group * (rank.max() + 2) + rank, kind="stable")
    is_first = np.diff(group[order], prepend=-1) != 0
    is_timely = (is_first | (np.diff(rank[order], prepend=0) > 0)) & np.all([each >= 0 for each in ranks or [rank]], 0)[
        order
    ]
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
