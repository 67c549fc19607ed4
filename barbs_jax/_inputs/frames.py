"""The series of a pandas or polars frame, and the columns that tell their time."""

from typing import Any

import numpy as np

from barbs_jax._inputs.columns import Column, Labels
from barbs_jax._time.label_times import DATE, DATED, YEAR, are_years, label_times, named_rank


def _time_columns(candidates: dict[int, Any]) -> dict[int, Any]:
    """Return as indexes the columns that tell the time: dates, or years, with their parts; or else clock times."""
    from barbs_jax._time.indexes import as_index

    indexes = {at: as_index(column) for at, column in candidates.items() if len(column)}
    read = {at: times for at, index in indexes.items() if (times := label_times(index))}
    numbers = {at: indexes[at] for at in read if indexes[at].dtype.kind in "iuf"}
    # A number called "time" or "day" is as likely a measurement, so it counts only as a part of a year.
    if any(times.rank == DATED for times in read.values()):
        return {at: indexes[at] for at in read if at not in numbers}
    if years := [index for index in numbers.values() if named_rank(index.name) == YEAR and are_years(index)]:
        whole = {at: indexes[at] for at, times in read.items() if times.rank != DATE and indexes[at].dtype.kind != "f"}
        too_coarse = len(set(zip(*whole.values(), strict=True))) < len(years[0])
        return {} if too_coarse and years[0].is_monotonic_increasing else whole
    return {at: indexes[at] for at in read if at not in numbers and not _measures_durations(indexes[at])}


def _measures_durations(index: Any) -> bool:
    return index.dtype.kind == "m" and not (index.is_monotonic_increasing or index.is_monotonic_decreasing)


def _may_be_time(name: Any, is_numeric: bool) -> bool:
    return not is_numeric or named_rank(name) is not None


def _labels(indexes: dict[int, Any]) -> Labels | None:
    import pandas as pd

    levels = list(indexes.values())
    return Labels(pd.MultiIndex.from_arrays(levels) if levels[1:] else levels[0]) if levels else None


def polars_columns(frame: Any, *, keep_dates: bool) -> list[Column]:
    """Return a frame's series, labelled by its columns of dates."""
    columns = dict(enumerate(frame.get_columns()))
    candidates = {at: each for at, each in columns.items() if _may_be_time(each.name, each.dtype.is_numeric())}
    candidates = {at: each for at, each in candidates.items() if not each.dtype.is_nested()}
    times = _time_columns(candidates) if candidates and frame.width > 1 else {}
    labels = _labels(times)
    kept = (each for at, each in columns.items() if keep_dates or at not in times)
    return [Column(each.to_numpy(), labels, each.name or None) for each in kept]


def pandas_column(series: Any, labels: Labels | None) -> Column:
    """Return a Series' values, with those that a nullable type lacks masked."""
    if isinstance(series.dtype, np.dtype) or series.dtype.kind not in "biuf" or not series.hasnans:
        return Column(series.to_numpy(), labels, series.name)
    values = np.ma.array(series.fillna(series.dtype.type(0)).to_numpy(), mask=series.isna().to_numpy())
    return Column(values, labels, series.name)


def time_columns(frame: Any) -> dict[int, Any]:
    """Return the columns of a pandas frame that tell the time, by their places."""
    columns = {at: frame.iloc[:, at] for at in range(frame.shape[1])}
    return _time_columns(
        {at: each for at, each in columns.items() if _may_be_time(each.name, each.dtype.kind in "biuf")}
    )


def pandas_columns(frame: Any, *, keep_dates: bool, keep_years: bool = False) -> list[Column]:
    """Return a frame's columns, labelled by its index or, if that only numbers the rows, by its columns of dates."""
    columns = {at: frame.iloc[:, at] for at in range(frame.shape[1])}
    numbers_rows = len(frame) and frame.index.dtype.kind == "i" and label_times(frame.index) is None
    times = time_columns(frame) if numbers_rows and len(columns) > 1 else {}
    labels = _labels(times) or Labels(frame.index)
    left_out = {at for at, index in times.items() if not (keep_dates or (keep_years and index.dtype.kind in "iuf"))}
    return [pandas_column(each, labels) for at, each in columns.items() if at not in left_out]
