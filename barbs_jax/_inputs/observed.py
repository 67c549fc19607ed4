"""Turning what a user passes into checked float64 values."""

import numbers
import sys
from decimal import Decimal
from typing import Any, Literal, NamedTuple, TypeAlias, get_args

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from barbs_jax._inputs.columns import Column, Labels
from barbs_jax._inputs.containers import several_columns, unwrap
from barbs_jax._kernels.twins import namespace
from barbs_jax._options import MAX_LENGTH, check_choice
from barbs_jax._text import printable
from barbs_jax._time.clock import Clock, clock_of
from barbs_jax._time.labels import Axis

Missing: TypeAlias = Literal["raise", "drop"]
MISSING = get_args(Missing)


class NotFiniteError(ValueError):
    """The series holds a missing or infinite value."""


class Regressors(NamedTuple):
    """The regressors at the values present."""

    values: Float[np.ndarray, "n columns"]
    names: tuple[str, ...]

    def terms(self) -> Float[np.ndarray, "n terms"]:
        """Return a constant, and the regressors centred and scaled."""
        centred = self.values - self.values.mean(0)
        return namespace(centred).column_stack([np.ones(len(centred)), centred / abs(centred).max(0)])


class Observed(NamedTuple):
    """The values present in a caller's series or table, and where they stand in it."""

    values: Float[np.ndarray, "n ..."]  # a table has columns, and NaN in its gaps
    positions: Int[np.ndarray, " n"] | None  # None if nothing was dropped
    axis: Axis
    name: str | None
    names: tuple[str, ...] = ()  # of a table's columns
    features: Any = None  # what the user's function makes of the values
    regressors: Regressors | None = None
    periods: tuple[float, ...] = ()  # of its season
    settled: tuple[float, ...] | None = None  # those that a batch has found for it already
    shut: int = 0  # values that were dropped, since the series is always 0 at their phase
    adjusted: Float[np.ndarray, "n ..."] | None = None  # the values without it
    logarithms: "Observed | None" = None  # of the values plus a shift, if change="auto" is to try them
    shift: float = 0.0
    known_clock: Clock | None = None  # kept once it has been worked out for the season
    known: Int[np.ndarray, " k"] = np.zeros(0, np.int64)  # the splits that the user named
    offset: Float[np.ndarray, " n"] | None = None  # a season on the scale of a family's link
    exposure: Float[np.ndarray, " n"] | None = None  # of a family's values, which are made rates or shares of it
    is_counted: bool | None = None  # once they have been, whether they were given as counts
    spikes: Bool[np.ndarray, " n"] | None = None  # that a kind with a loss sets aside before its search
    loss: Any = None  # of the user's model, as it was when the analysis began
    start: Float[np.ndarray, " p"] | None = None  # the parameters of the user's model that suit all the rows
    undetermined: str = ""  # the names of those that the rows cannot determine

    @property
    def tested(self) -> Float[np.ndarray, "n ..."]:
        """The values in which changes are looked for."""
        return self.values if self.adjusted is None else self.adjusted

    @property
    def clock(self) -> Clock:
        """The clock of its labels."""
        return self.known_clock or clock_of(self.axis)

    @property
    def times(self) -> Float[np.ndarray, " n"]:
        """The time of each value present, in steps."""
        return self.present(self.clock.times)

    def present(self, rows: np.ndarray) -> np.ndarray:
        """Return those of the caller's rows at which a value is present."""
        return rows if self.positions is None else rows[self.positions]

    def where(self, row: int) -> str:
        """Return the position and the label of one of the values present, for a message."""
        place = row if self.positions is None else self.positions[row]
        return f"position {place}" + ("" if self.axis.labels is None else f" ({printable(self.axis.text([place])[0])})")

    def among(self, rows: slice | Int[np.ndarray, " k"]) -> "Observed":
        """Return some of the values present, as if the others were missing."""
        own = {name: getattr(self, name) for name in ("values", "features", "adjusted", "offset", "exposure", "spikes")}
        kept: dict[str, Any] = {name: each[rows] for name, each in own.items() if each is not None}
        return self._replace(
            positions=self.present(np.arange(self.axis.length))[rows],
            regressors=self.regressors and self.regressors._replace(values=self.regressors.values[rows]),
            **kept,
        )

    def with_gaps(self, rows: Float[np.ndarray, "n ..."]) -> Float[np.ndarray, "length ..."]:
        """Return one row for each of the caller's, with NaN where no value is present."""
        whole = np.full((self.axis.length, *rows.shape[1:]), np.nan)
        whole[slice(None) if self.positions is None else self.positions] = rows
        return whole

    @property
    def width(self) -> int:
        """The number of columns."""
        return len(self.names) or 1

    def among_present(self, splits: Int[np.ndarray, " k"]) -> Int[np.ndarray, " k"]:
        """Map splits of the caller's series to splits of the values present."""
        return splits if self.positions is None else self.positions.searchsorted(splits)

    def in_callers_positions(self, splits: np.ndarray) -> np.ndarray:
        """Map splits of the values present, whole or not, to splits of the caller's series."""
        if self.positions is None:
            return splits
        known = np.concatenate([[0], self.positions[1:], [self.axis.length]])
        return known[splits] if splits.dtype.kind == "i" else np.interp(splits, np.arange(len(known)), known)


def _from_objects(items: np.ndarray) -> Float[np.ndarray, " n"]:
    not_available = getattr(sys.modules.get("pandas"), "NA", None)
    for position, item in enumerate(items):
        if item is not None and item is not not_available and not isinstance(item, numbers.Real | Decimal | np.bool_):
            raise TypeError(f"The series holds {item!r} at position {position}, not a real number. Convert it first.")
    try:
        return np.array([np.nan if item is None or item is not_available else float(item) for item in items])
    except OverflowError:
        raise ValueError("The series holds a number too large for float64. Rescale it.") from None


def as_floats(x: Any) -> Float[np.ndarray, " n"]:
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
        raise several_columns(int(np.prod(array.shape[1:])))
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


def axis_of(column: Column, length: int, time: Any) -> Axis:
    """Return the checked labels that were given as ``time``, or else a column's own."""
    labels = column.labels if time is None else Labels(time, given=True)
    return Axis(length, None if labels is None else labels.checked(length))


def observe(x: Any, missing: Missing, time: Any = None) -> Observed:
    """Check one series and its labels, and drop what is missing if asked."""
    check_choice("missing", missing, MISSING)
    column = unwrap(x)
    values = as_floats(column.values)
    axis = axis_of(column, len(values), time)
    name = None if column.name is None else str(column.name)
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
