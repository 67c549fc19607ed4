"""Taking the values, labels and name out of a user's container.

Each container becomes a list of `Column`. Libraries are recognised, never imported, so an array loads none of them.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import jax
import numpy as np

from barbs_jax._inputs import frames, labelled_arrays
from barbs_jax._inputs.columns import Column, Labels
from barbs_jax._libraries import is_from


def several_columns(count: int) -> ValueError:
    """Return the error for a table where one series is needed."""
    return ValueError(f"The data has {count} columns, and one series is needed. Choose a column, or use detect_batch.")


def _columns(x: Any, *, in_batch: bool = False) -> list[Column] | None:
    """Return the series in a labelled container, or None if it is not one."""
    if is_from("pandas", "Series", x):
        return [frames.pandas_column(x, Labels(x.index))]
    if is_from("pandas", "DataFrame", x):
        return frames.pandas_columns(x, keep_dates=in_batch)  # series i of the batch is column i
    if is_from("polars", "Series", x):
        return [Column(x.to_numpy(), None, x.name or None)]
    if is_from("polars", "DataFrame", x):
        return frames.polars_columns(x, keep_dates=in_batch)
    if is_from("polars", "LazyFrame", x):
        raise TypeError("The frame is lazy. Call collect() on it first.")
    if is_from("pyarrow", "Table", x) or is_from("pyarrow", "RecordBatch", x):
        return frames.pandas_columns(x.to_pandas(), keep_dates=False, keep_years=in_batch)
    if is_from("xarray", "DataArray", x):
        return labelled_arrays.columns(x)
    if is_from("xarray", "Dataset", x):
        return labelled_arrays.dataset_columns(x)
    return None


def unwrap(x: Any) -> Column:
    """Return the one series in a container."""
    if isinstance(x, Column):
        return x
    if isinstance(x, np.ndarray) or (columns := _columns(x)) is None:
        return Column(x)
    if len(columns) != 1:
        raise several_columns(len(columns))
    return columns[0]


def table_columns(x: Any) -> list[Column] | None:
    """Return the columns of a frame, or of an array or list of rows; None if it is neither."""
    if isinstance(x, Column | jax.core.Tracer | str | bytes):
        return None
    if not isinstance(x, np.ndarray) and (columns := _columns(x)) is not None:
        return columns or None
    if not hasattr(x, "shape") and not (isinstance(x, list | tuple) and x and np.ndim(x[0])):
        return None
    try:
        table = np.asanyarray(x) if not isinstance(x, np.matrix) else np.asarray(x)
    except ValueError:
        return None
    if table.ndim > 2:
        raise ValueError(
            f"The data has the shape {table.shape}. Pass rows by columns, or use detect_batch for several."
        )
    return list(map(Column, table.T)) if table.ndim == 2 and table.shape[1] > 1 else None


def each_series(xs: Any) -> Iterable[Any]:
    """Return the series of a batch: an array's rows, a frame's columns, or a list's items."""
    if isinstance(xs, jax.core.Tracer):
        raise TypeError("detect_batch runs on the host. Inside a trace, map detect_padded with jax.vmap.")
    if len(getattr(xs, "shape", ())) != 1 and (columns := _columns(xs, in_batch=True)) is not None:
        return columns
    if isinstance(xs, jax.Array):
        xs = np.asarray(xs) if xs.is_fully_addressable or xs.is_fully_replicated else _whole(xs)
    if isinstance(xs, str | bytes | Mapping) or not isinstance(xs, Iterable) or getattr(xs, "ndim", 2) not in (1, 2, 3):
        raise TypeError(
            "detect_batch takes a 2-D array with one series per row, a 3-D array of tables, a DataFrame, or a list."
        )
    series = list(np.asarray(xs) if is_from("xarray", "DataArray", xs) else xs)
    if series and all(np.isscalar(each) for each in series):
        raise ValueError("detect_batch got one series. Use detect, or put it in a list.")
    return series


def _whole(xs: jax.Array) -> np.ndarray:
    """Collect an array that is sharded over processes."""
    from jax.experimental.multihost_utils import process_allgather

    return np.asarray(process_allgather(xs, tiled=True))
