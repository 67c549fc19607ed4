"""Turning any library's labels into a pandas Index of a plain type.

All that follows then knows one container, with NumPy's types: no categories, no Arrow, and no nullable numbers.
"""

import datetime
from typing import Any

import numpy as np
import pandas as pd

from barbs_jax._libraries import is_from
from barbs_jax._time.calendar import in_fixed_unit
from barbs_jax._time.zones import zones_named_in


def as_index(labels: Any) -> pd.Index:
    """Return labels as an Index that is neither categorical nor backed by Arrow, and keeps their time zone."""
    if is_from("polars", "Series", labels):
        index, zone = pd.Index(labels.to_numpy(), name=labels.name), getattr(labels.dtype, "time_zone", None)
        return as_index(index) if zone is None else _in_zone(index, zone)
    if is_from("xarray", "DataArray", labels):
        labels = labels.to_index()
    elif is_from("pyarrow", "Array", labels) or is_from("pyarrow", "ChunkedArray", labels):
        labels = labels.to_pandas()
    elif isinstance(labels, list | tuple) and labels and all(isinstance(each, datetime.date) for each in labels):
        labels = date_index(labels)
    elif isinstance(labels, np.ndarray):
        labels = in_fixed_unit(labels)
    index = labels if isinstance(labels, pd.Index) else pd.Index(labels)
    return index if isinstance(index, pd.MultiIndex) else _plain(index).rename(index.name)


def _plain(index: pd.Index) -> pd.Index:
    if isinstance(index, pd.CategoricalIndex):
        categories = as_index(index.categories)
        return as_index(index.astype(object)) if index.hasnans else categories.take(index.codes)
    if isinstance(index.dtype, pd.ArrowDtype):
        return as_index(index.array.__arrow_array__())
    if index.dtype.kind in "iuf" and not isinstance(index.dtype, np.dtype):
        return pd.Index(index.to_numpy(float, na_value=np.nan) if index.hasnans else index.to_numpy())
    if isinstance(index, pd.DatetimeIndex):
        return _in_usable_zone(index)
    if index.dtype != object:
        return index
    kind = pd.api.types.infer_dtype(index, skipna=True)
    if kind in ("date", "datetime", "datetime64"):
        return date_index(index)
    return pd.Index(list(index)) if kind in ("period", "timedelta", "integer", "floating") else index


def _in_zone(utc_times: pd.Index, zone: Any) -> pd.DatetimeIndex:
    return utc_times.tz_localize("UTC").tz_convert(zone)


def _in_usable_zone(index: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Replace a zone that pandas holds and cannot compute with, as happens with some of dateutil's."""
    try:
        list(index[:1])
    except AttributeError:
        return index.tz_convert(next(zones_named_in(str(index.tz)), datetime.UTC))
    return index


def date_index(dates: Any) -> pd.DatetimeIndex:
    """Return Python's dates of any year as an index. Those of several zones are given in UTC."""
    try:
        return _in_usable_zone(pd.DatetimeIndex(dates))
    except (ValueError, TypeError, AttributeError):
        zones = [getattr(date, "tzinfo", None) for date in dates if not pd.isna(date)]
    if any(zones) and not all(zones):
        raise ValueError("Some dates have a time zone and some have none. Give all of them one, or none.")
    index = pd.DatetimeIndex(np.array(list(map(_instant, dates)), "M8[us]"))
    return _in_zone(index, "UTC") if any(zones) else index


def _instant(date: Any) -> Any:
    if pd.isna(date):
        return None
    return date.astimezone(datetime.UTC).replace(tzinfo=None) if getattr(date, "tzinfo", None) else date
