"""NumPy and Parquet files as named columns. The size that a file declares is checked before its values are loaded."""

import io
import math
from typing import Any

import numpy as np
import pandas as pd

from barbs_jax._reading.table import check_size
from barbs_jax._reading.unpacking import check_bytes, reporting_damage
from barbs_jax._time.typed_columns import as_cells

Columns = tuple[list[str], list[Any]]


def _column(values: Any) -> pd.Index | np.ndarray:
    """Return numbers and dates as they are, durations in seconds, and anything else as text."""
    if isinstance(values.dtype, pd.PeriodDtype):
        return pd.Index(values.dt.to_timestamp())
    if values.dtype.kind in "iuM":
        return pd.Index(values)
    if values.dtype.kind in "fbm":
        return pd.Index(values / np.timedelta64(1, "s") if values.dtype.kind == "m" else values.astype(float))
    texts = as_cells(
        pd.Index(values.astype(str) if values.dtype.kind == "S" else values, dtype=object, tupleize_cols=False)
    )
    return np.array([text.replace("\0", "") for text in texts], object)


def npy_columns(raw: bytes) -> Columns:
    """Return the columns of a vector, a matrix or an array of records."""
    stream, npy = io.BytesIO(raw), np.lib.format
    with reporting_damage(".npy file"):
        read_header = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
        shape, _, dtype = read_header(stream)
    if dtype.hasobject:
        raise ValueError("The array holds pickled objects, which are not safe to load. Save it with dtype float.")
    check_size(math.prod(shape))
    check_bytes(math.prod(shape) * dtype.itemsize, "The array")
    with reporting_damage(".npy file"):
        array = np.atleast_1d(np.load(io.BytesIO(raw), allow_pickle=False).squeeze())
    parts = [array[name] for name in dtype.names] if dtype.names else list(np.atleast_2d(array.T))
    if any(part.ndim != 1 or part.dtype.kind in "cV" for part in parts):
        raise ValueError(f"The array has shape {shape} and type {dtype}. Save real numbers, one series to a column.")
    with reporting_damage(".npy file"):
        return list(dtype.names or ()), list(map(_column, parts))


def parquet_columns(raw: bytes) -> Columns:
    """Return the columns of a Parquet file."""
    try:
        import pyarrow as pa
        from pyarrow import parquet
    except ImportError:
        raise ValueError("Reading Parquet needs pyarrow. Install it with: pip install 'barbs-jax[parquet]'") from None
    with reporting_damage("Parquet file"):
        file = parquet.ParquetFile(pa.BufferReader(raw))
        groups = [file.metadata.row_group(group) for group in range(file.num_row_groups)]
    check_size(file.metadata.num_rows * file.metadata.num_columns)
    check_bytes(sum(group.total_byte_size for group in groups), "The unpacked file")
    with reporting_damage("Parquet file"):
        table = file.read(use_threads=False)
        table.validate(full=True)
        names = ["" if name.startswith("__index_level") else name for name in table.column_names]
        return names, [_column(column.to_pandas(date_as_object=False)) for column in table.columns]
