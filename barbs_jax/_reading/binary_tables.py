"""NumPy and Parquet files as named columns of text.

Their typed values are written out as text, at some cost in time, so that one set of rules finds the times, totals and
missing marks in every format. The size that a file declares is checked before its values are loaded.
"""

import io
import math
from typing import Any

import numpy as np
import pandas as pd

from barbs_jax._reading.table import check_size
from barbs_jax._reading.unpacking import check_bytes, reporting_damage
from barbs_jax._time.text_cells import CHUNK

Columns = tuple[list[str], list[np.ndarray]]


def _as_text(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind in "fb":
        values = values.astype(float)
    if values.dtype.kind == "m":
        values = values / np.timedelta64(1, "s")
    cells = np.empty(len(values), object)
    for start in range(0, len(values), CHUNK):
        piece = values[start : start + CHUNK]
        texts = map(str, piece.tolist() if piece.dtype.kind in "fiuO" else piece.astype(str))
        cells[start : start + CHUNK] = [text.replace("\0", "") for text in texts]
    return cells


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
        return list(dtype.names or ()), list(map(_as_text, parts))


def _arrow_values(column: Any) -> np.ndarray:
    values = column.to_pandas()
    if isinstance(values.dtype, pd.PeriodDtype):
        values = values.dt.to_timestamp()
    return values.to_numpy(object) if isinstance(values.dtype, pd.DatetimeTZDtype) else values.to_numpy()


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
        return names, [_as_text(_arrow_values(column)) for column in table.columns]
