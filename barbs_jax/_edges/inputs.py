"""Turning what a user passes into checked float64 values. pandas and polars are recognised, never imported."""

import numbers
import sys
from collections.abc import Iterable, Mapping
from decimal import Decimal
from typing import Any, Literal, NamedTuple, TypeAlias, get_args

import jax
import numpy as np
from jaxtyping import Float, Int

from barbs_jax._drivers.options import MAX_LENGTH, check_choice
from barbs_jax._edges.labels import Axis, checked_labels

Missing: TypeAlias = Literal["raise", "drop"]
MISSING = get_args(Missing)


class NotFiniteError(ValueError):
    """The series holds a missing or infinite value."""


class Observed(NamedTuple):
    """The values present in a caller's series, and where they stand in it."""

    values: Float[np.ndarray, " n"]
    positions: Int[np.ndarray, " n"] | None  # None if nothing was dropped
    axis: Axis
    name: str | None

    def in_callers_positions(self, splits: np.ndarray) -> np.ndarray:
        """Map splits of the values present, whole or not, to splits of the caller's series."""
        if self.positions is None:
            return splits
        known = np.concatenate([[0], self.positions[1:], [self.axis.length]])
        return known[splits] if splits.dtype.kind == "i" else np.interp(splits, np.arange(len(known)), known)


def _is_from(library: str, kind: str, x: Any) -> bool:
    return library in sys.modules and isinstance(x, getattr(sys.modules[library], kind))


def _several_columns(count: int) -> ValueError:
    return ValueError(f"The data has {count} columns, and one series is needed. Choose a column, or use detect_batch.")


def _unwrap(x: Any) -> tuple[Any, Any, Any]:
    """Return a container's values, its labels and its name."""
    labels = None
    if _is_from("polars", "DataFrame", x):
        dates = [name for name, kind in x.schema.items() if kind.is_temporal()]
        if x.width == 2 and len(dates) == 1:
            labels, x = x[dates[0]], x.drop(dates[0])
        if x.width != 1:
            raise _several_columns(x.width)
        x = x.to_series()
    if _is_from("polars", "Series", x):
        return x.to_numpy(), labels, x.name or None
    if _is_from("pandas", "DataFrame", x):
        if x.shape[1] != 1:
            raise _several_columns(x.shape[1])
        x = x.iloc[:, 0]
    if _is_from("pandas", "Series", x):
        nullable = not isinstance(x.dtype, np.dtype) and x.dtype.kind in "biuf" and x.hasnans
        values = (
            np.ma.array(x.fillna(x.dtype.type(0)).to_numpy(), mask=x.isna().to_numpy()) if nullable else x.to_numpy()
        )
        return values, x.index, x.name
    return x, None, None


def _from_objects(items: np.ndarray) -> Float[np.ndarray, " n"]:
    not_available = getattr(sys.modules.get("pandas"), "NA", None)
    for position, item in enumerate(items):
        if item is not None and item is not not_available and not isinstance(item, numbers.Real | Decimal | np.bool_):
            raise TypeError(f"The series holds {item!r} at position {position}, not a real number. Convert it first.")
    try:
        return np.array([np.nan if item is None or item is not_available else float(item) for item in items])
    except OverflowError:
        raise ValueError("The series holds a number too large for float64. Rescale it.") from None


def _as_floats(x: Any) -> Float[np.ndarray, " n"]:
    """Return a float64 copy, with NaN for what is missing."""
    if isinstance(x, jax.core.Tracer):
        raise TypeError("This function runs on the host. Inside jit, vmap or grad, use detect_padded.")
    if isinstance(x, str | bytes):
        raise TypeError("The series is text. Pass numbers, or run `barbs detect FILE` to read a file.")
    try:
        array = np.asarray(x)
    except ValueError:
        raise ValueError("The data is not one series. For several of different lengths, use detect_batch.") from None
    if array.ndim == 0:
        raise TypeError(f"The series must be a list, array or Series of numbers, not {type(x).__name__}.")
    if array.ndim > 2 or (array.ndim == 2 and array.shape[1] != 1):
        raise _several_columns(int(np.prod(array.shape[1:])))
    array, kind = array.reshape(-1), array.dtype.kind
    if len(array) > MAX_LENGTH:
        raise ValueError(f"The series has {len(array):,} values; the limit is {MAX_LENGTH:,}. Average it or split it.")
    if kind == "c":
        raise TypeError("The series is complex. Pass its real part, imaginary part or modulus.")
    if kind in "UST":
        raise TypeError("The series holds text. Convert it to numbers first, for example with pandas.to_numeric.")
    if kind in "Mm" or array.dtype.names:
        raise TypeError(f"The series holds {array.dtype}, not numbers. Pass the values, and any dates as time=.")
    values = _from_objects(array) if kind == "O" else array.astype(np.float64)
    if kind in "iu" and len(values) and np.abs(values).max() > 2**53 > 2**30 > np.ptp(values):
        raise ValueError("The integers differ only in digits that float64 cannot hold. Subtract their minimum first.")
    if isinstance(x, np.ma.MaskedArray):
        values[np.ma.getmaskarray(x).reshape(-1)] = np.nan
    return values


def observe(x: Any, missing: Missing, time: Any = None) -> Observed:
    """Check one series and its labels, and drop what is missing if asked."""
    check_choice("missing", missing, MISSING)
    data, labels, name = _unwrap(x)
    values = _as_floats(data)
    axis = Axis(len(values), checked_labels(labels if time is None else time, len(values), given=time is not None))
    name = None if name is None else str(name)
    present = np.isfinite(values)
    if present.all():
        return Observed(values, None, axis, name)

    bad = np.isinf(values) if missing == "drop" else ~present
    if bad.any():
        first = int(bad.argmax())
        where = f"position {first}" + (f" ({axis.text([first])[0]})" if axis.labels is not None else "")
        if np.isinf(values[first]):
            raise NotFiniteError(
                f"The series is infinite at {where}. Correct that value, or set it to NaN and drop it."
            )
        raise NotFiniteError(
            f"The series has a missing value (NaN) at {where}, and {np.isnan(values).sum()} in all. "
            'Fill them in, or pass missing="drop" to analyse the values present.'
        )
    return Observed(values[present], np.flatnonzero(present), axis, name)


def each_series(xs: Any) -> Iterable[Any]:
    """Return the series of a batch: an array's rows, a frame's columns, or a list's items."""
    if isinstance(xs, jax.core.Tracer):
        raise TypeError("detect_batch runs on the host. Inside a trace, map detect_padded with jax.vmap.")
    if _is_from("pandas", "DataFrame", xs):
        return [xs.iloc[:, column] for column in range(xs.shape[1])]
    if _is_from("polars", "DataFrame", xs):
        return xs.get_columns()
    if isinstance(xs, jax.Array):
        xs = np.asarray(xs) if xs.is_fully_addressable or xs.is_fully_replicated else _whole(xs)
    if isinstance(xs, str | bytes | Mapping) or not isinstance(xs, Iterable) or getattr(xs, "ndim", 2) not in (1, 2):
        raise TypeError("detect_batch takes a 2-D array with one series per row, a DataFrame, or a list of series.")
    series = list(xs)
    if series and all(np.isscalar(each) for each in series):
        raise ValueError("detect_batch got one series. Use detect, or put it in a list.")
    return series


def _whole(xs: jax.Array) -> np.ndarray:
    """Collect an array that is sharded over processes."""
    from jax.experimental.multihost_utils import process_allgather

    return np.asarray(process_allgather(xs, tiled=True))
