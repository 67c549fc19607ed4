"""The series of a pandas or polars frame, and the columns that tell their time.

Every column of such a frame is a series unless it is clearly the time. A number called "time" or "day" is as likely a
measurement, so its values must bear the name out.
"""

from contextlib import suppress
from typing import Any

import numpy as np

from barbs_jax._inputs.columns import Column, Labels
from barbs_jax._time.label_times import label_times
from barbs_jax._time.numbered import UNIX_UNITS, calendar_scale, year_and_count
from barbs_jax._time.vocabulary import CALENDAR_NAMES, names_part, names_time


def _names_a_part(name: Any) -> bool:
    return any(names_part(str(name), part) for part in CALENDAR_NAMES)


def _bears_out(indexes: list[Any]) -> bool:
    """Return whether the values of the columns that were taken for the time bear it out."""
    import pandas as pd

    from barbs_jax._time.dates import CellError, RowTimes
    from barbs_jax._time.row_order import is_even, may_be_measured
    from barbs_jax._time.typed_columns import column_times

    first, name = indexes[0].dropna(), str(indexes[0].name)
    if first.dtype.kind not in "iufm":
        return label_times(indexes[0]) is not None
    if first.dtype.kind == "m":
        return bool(first.is_monotonic_increasing or first.is_monotonic_decreasing)
    is_unique = pd.MultiIndex.from_arrays(indexes).is_unique
    if first.empty or not names_time(name) or (not is_unique and first.is_monotonic_increasing):  # too coarse
        return False
    if (scale := calendar_scale(first.to_numpy())) in ("year", "compact") or (indexes[1:] and is_unique):
        return True
    with suppress(CellError):
        if scale not in UNIX_UNITS and column_times(first).values.dtype.kind == "M":
            return True
    numbers = np.sort(first.to_numpy())
    is_plain = bool(scale or name.isalpha() or is_even(numbers) or year_and_count(numbers))  # "total time" is not
    return is_unique and is_plain and not may_be_measured(RowTimes(first))


def spare_times(indexes: list[Any], chosen: list[int]) -> list[int]:
    """Return the other columns that speak of time: dates, text such as "week 3", and further parts of a year."""
    has_year = any(indexes[at].dtype.kind in "iuf" and names_part(str(indexes[at].name), "year") for at in chosen)

    def is_spare(index: Any) -> bool:
        if index.dtype.kind in "iuf":
            return has_year and index.dtype.kind != "f" and _names_a_part(index.name)
        return bool(chosen) if index.dtype.kind == "m" else label_times(index) is not None

    return [at for at, index in enumerate(indexes) if at not in chosen and is_spare(index)]


def _time_columns(candidates: dict[int, Any]) -> tuple[dict[int, Any], set[int]]:
    """Return as indexes the columns that tell the time, from the coarsest; and all that are no series."""
    from barbs_jax._time.indexes import as_index
    from barbs_jax._time.typed_columns import parts_in

    places, indexes = list(candidates), list(map(as_index, candidates.values()))
    chosen = parts_in(indexes)
    if chosen and not _bears_out([indexes[at] for at in chosen]):
        chosen = []
    spare = spare_times(indexes, chosen)
    return {places[at]: indexes[at] for at in chosen or spare}, {places[at] for at in chosen + spare}


def _may_be_time(name: Any, is_numeric: bool) -> bool:
    return not is_numeric or names_time(str(name)) or _names_a_part(name)


def _labels(indexes: dict[int, Any]) -> Labels | None:
    import pandas as pd

    levels = list(indexes.values())
    return Labels(pd.MultiIndex.from_arrays(levels) if levels[1:] else levels[0]) if levels else None


def polars_columns(frame: Any, *, keep_dates: bool) -> list[Column]:
    """Return a frame's series, labelled by its columns of dates."""
    columns = dict(enumerate(frame.get_columns()))
    candidates = {at: each for at, each in columns.items() if _may_be_time(each.name, each.dtype.is_numeric())}
    candidates = {at: each for at, each in candidates.items() if not each.dtype.is_nested()}
    times, no_series = _time_columns(candidates if frame.height and frame.width > 1 else {})
    labels = _labels(times)
    kept = (each for at, each in columns.items() if keep_dates or at not in no_series)
    return [Column(each.to_numpy(), labels, each.name or None) for each in kept]


def pandas_column(series: Any, labels: Labels | None) -> Column:
    """Return a Series' values, with those that a nullable type lacks masked."""
    if isinstance(series.dtype, np.dtype) or series.dtype.kind not in "biuf" or not series.hasnans:
        return Column(series.to_numpy(), labels, series.name)
    values = np.ma.array(series.fillna(series.dtype.type(0)).to_numpy(), mask=series.isna().to_numpy())
    return Column(values, labels, series.name)


def pandas_columns(frame: Any, *, keep_dates: bool, keep_years: bool = False) -> list[Column]:
    """Return a frame's columns, labelled by its index or, if that only numbers the rows, by its columns of dates."""
    columns = {at: frame.iloc[:, at] for at in range(frame.shape[1])}
    numbers_rows = len(frame) and frame.index.dtype.kind == "i" and label_times(frame.index) is None
    candidates = {at: each for at, each in columns.items() if _may_be_time(each.name, each.dtype.kind in "biuf")}
    times, no_series = _time_columns(candidates if numbers_rows and len(columns) > 1 else {})
    labels = _labels(times) or Labels(frame.index)
    left_out = {at for at in no_series if not (keep_dates or (keep_years and columns[at].dtype.kind in "iuf"))}
    return [pandas_column(each, labels) for at, each in columns.items() if at not in left_out]
