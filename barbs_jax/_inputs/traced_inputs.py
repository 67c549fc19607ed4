"""Turning what is passed to a traceable function into floats, without losing the series in a narrowing cast."""

import hashlib
import pickle
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from barbs_jax._inputs.observed import Regressors
from barbs_jax._options import MIN_LENGTH, check_terms
from barbs_jax._time.clock import Clock, clock_of
from barbs_jax._time.labels import Axis

_LOW_BITS = 12  # of an integer, that are subtracted apart. The other 20 of 32 then fit a float32 exactly.


@jax.tree_util.register_static
class Periods(tuple[float, ...]):
    """Those of a season, which are static in a trace."""


@jax.tree_util.register_static
@dataclass(frozen=True)
class StaticClock:
    """The clock of some labels, which a trace holds as constants."""

    digest: str
    clock: Clock = field(compare=False, repr=False)

    @classmethod
    def of(cls, clock: Clock) -> "StaticClock":
        """Wrap a clock."""
        return cls(hashlib.sha256(pickle.dumps(clock)).hexdigest(), clock)


class TracedSeries(NamedTuple):
    """What is read of an `Observed`, for a series inside a trace."""

    values: Float[Array, "n ..."]  # less the origin, and less any seasonal component that has been taken off
    origin: Float[Array, "..."]
    columns: Float[Array, "n columns"] | None  # the regressors
    periods: Periods
    exposure: Float[Array, " n"] | None = None
    is_counted: Bool[Array, ""] | None = None
    is_valid: Any = True  # whether the values are such as its family has, and suit the options
    adjusted: Float[Array, "n ..."] | None = None
    seasonal: Float[Array, "n ..."] | None = None
    offset: Float[Array, " n"] | None = None
    spikes: Bool[Array, " n"] | None = None
    features: Float[Array, "n features"] | None = None
    loss: Any = None
    start: Float[Array, " p"] | None = None
    known: Int[Array, " k"] | tuple[()] = ()  # splits of the values present
    mask: Bool[Array, " n"] | None = None  # of the rows that are present. The others hold copies of those.
    raw: Float[Array, "n ..."] | None = None  # the values before a season was taken off
    units: Float[Array, " n"] | None = None  # if the values are logarithms, what they are those of
    timing: StaticClock | None = None  # without which each row is one step

    @property
    def length(self) -> Any:
        """The number of rows present."""
        return len(self.values) if self.mask is None else self.mask.sum(dtype=np.int32)

    def masked(self, mask: Bool[Array, " n"]) -> "TracedSeries":
        """Return it with each absent row filled from an earlier one: of the same phase, if there is such."""
        rows, cycle = jnp.where(mask, jnp.arange(n := len(mask)), -1), round(max(self.periods, default=1))
        source = jnp.maximum(jax.lax.cummax(rows), mask.argmax())
        if cycle > 1:
            alike = jax.lax.cummax(jnp.pad(rows, (0, -n % cycle)).reshape(-1, cycle)).ravel()[:n]
            source = jnp.where(alike < 0, source, alike)
        values, columns, exposure = jax.tree.map(lambda each: each[source], (self.values, self.columns, self.exposure))
        return self._replace(values=values, columns=columns, exposure=exposure, mask=mask, spikes=~mask)

    def with_gaps(self, rows: Float[Array, "n ..."]) -> Float[Array, "n ..."]:
        """Return some rows with NaN where none is present."""
        return rows if self.mask is None else jnp.where(self.mask.reshape(-1, *[1] * (rows.ndim - 1)), rows, jnp.nan)

    @property
    def tested(self) -> Float[Array, "n ..."]:
        """The values in which changes are looked for."""
        return self.values if self.adjusted is None else self.adjusted

    @property
    def given(self) -> Float[Array, "n ..."]:
        """The values with their season, less the origin."""
        return self.values if self.raw is None else self.raw

    @property
    def kept(self) -> Float[Array, " n"]:
        """0 for a spike, and otherwise 1."""
        return (~jnp.asarray(self.spikes)).astype(self.values.dtype)

    def from_zero(self) -> "TracedSeries":
        """Put the origin back, for what depends on the values themselves."""
        values, adjusted = jax.tree.map(lambda each: each + self.origin[None], (self.values, self.adjusted))
        return self._replace(values=values, adjusted=adjusted, origin=0 * self.origin)

    @property
    def regressors(self) -> Regressors | None:
        """The regressors, which have no names."""
        return None if self.columns is None else Regressors(self.columns, ())  # type: ignore[arg-type]

    @property
    def clock(self) -> Clock:
        """The clock of its rows."""
        return self.timing.clock if self.timing else clock_of(Axis(len(self.values)))

    def present(self, rows: np.ndarray) -> np.ndarray:
        """Return all the rows, since absent ones keep their places."""
        return rows

    @property
    def times(self) -> Float[Array, " n"]:
        """The time of each value, in steps."""
        dtype = self.values.dtype
        return jnp.asarray(self.clock.times, dtype) if self.timing else jnp.arange(len(self.values), dtype=dtype)


def _centred_on_host(values: np.ndarray) -> tuple[np.ndarray, Any]:
    """Return 64-bit values less the first, for a JAX that would narrow them to 32 bits."""
    if not (is_finite := np.isfinite(values)).all():
        first = np.nan_to_num(np.take_along_axis(values, is_finite.argmax(0)[None], 0)[0], posinf=0, neginf=0)
        centred, first = _centred_on_host(np.where(is_finite, values, first))
        return np.where(is_finite, centred, np.nan), first
    first = values[0]
    with np.errstate(over="ignore"):
        # The larger less the smaller is right for any integers, once it is read as unsigned.
        gap = np.maximum(values, first) - np.minimum(values, first)
    gap = gap.view(np.uint64) if values.dtype.kind == "i" else gap
    centred, limits = np.where(values < first, -1.0, 1.0) * gap, np.finfo(np.float32)
    first, widest = first.astype(float), gap.max(0).astype(float)
    if (np.maximum(np.abs(first), widest) >= limits.max).any() or (
        (widest > 0) & (widest <= limits.tiny / limits.eps)
    ).any():
        raise ValueError(
            "The series is too large or too small for float32, which JAX would narrow it to. "
            "Rescale it, turn on jax_enable_x64, or call detect."
        )
    return centred, first


def _centred_integers(values: Array) -> tuple[Array, Array]:
    """Return integers less the first, as floats. High and low bits are subtracted apart, so nothing wraps or rounds."""
    high, low = (part.astype(float) for part in (values >> _LOW_BITS, values & (2**_LOW_BITS - 1)))
    return (high - high[:1]) * 2**_LOW_BITS + (low - low[:1]), values[0].astype(float)


def as_traced_series(x: Any) -> tuple[Float[Array, "n ..."], Float[Array, "..."]]:
    """Return a series or a table as floats of 32 bits or more, and an offset that was taken off to keep precision.

    Only what is static is checked.
    """
    offset: Any = 0.0
    if not any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(x)):
        x = np.asarray(x)
        x = x[:, 0] if x.shape[1:] == (1,) else x
        if x.size and x.ndim and x.dtype.kind in "iuf" and jax.dtypes.canonicalize_dtype(x.dtype) != x.dtype:
            x, offset = _centred_on_host(x)
    values = jnp.asarray(x)
    if values.ndim == 2 and values.shape[1] == 1:
        values = values[:, 0]
    if values.ndim not in (1, 2) or values.shape[1:] == (0,) or (values.ndim == 2 and len(values) < MIN_LENGTH):
        raise ValueError(
            f"Expected one series, or a table of at least {MIN_LENGTH} rows in time order, but got shape "
            f"{values.shape}. Map over several with jax.vmap."
        )
    if jnp.issubdtype(values.dtype, jnp.complexfloating):
        raise TypeError("The series is complex. Pass its real part, imaginary part or modulus.")
    if jnp.issubdtype(values.dtype, jnp.integer) and values.dtype.itemsize >= 4 and values.size:
        return _centred_integers(values)
    if values.dtype != jnp.float64:
        values = values.astype(jnp.float32 if jnp.issubdtype(values.dtype, jnp.floating) else float)
    return values, jnp.broadcast_to(jnp.asarray(offset, values.dtype), values.shape[1:])


def as_traced_regressors(regressors: Any, x: Float[Array, " n"]) -> Float[Array, "n columns"]:
    """Return regressors as a table of the series' type, or raise unless they have a row for each value."""
    table = jnp.asarray(regressors if isinstance(regressors, jax.Array) else np.asarray(regressors, float))
    if table.ndim not in (1, 2) or len(table) != len(x) or not table.size:
        raise ValueError(f"regressors must have one row for each of the {len(x)} values, not the shape {table.shape}.")
    check_terms(len(x), table.size // len(x))
    return table.astype(x.dtype).reshape(len(x), -1)


def as_traced_exposure(exposure: Any, x: Float[Array, " n"]) -> Float[Array, " n"]:
    """Return an exposure for each value, or raise unless there is one number or so many."""
    given = jnp.asarray(exposure if isinstance(exposure, jax.Array) else np.asarray(exposure, float))
    if given.shape not in ((), (len(x),)):
        raise ValueError(f"exposure must be a number, or one for each of the {len(x)} values, not {given.shape}.")
    return jnp.broadcast_to(given.astype(x.dtype), (len(x),))


def as_traced_mask(mask: Any, x: Float[Array, "n ..."]) -> Bool[Array, " n"]:
    """Return a mask as an array, or raise unless it is true or false for each row."""
    given = jnp.asarray(mask if isinstance(mask, jax.Array) else np.asarray(mask))
    if given.shape != (len(x),) or given.dtype != bool:
        raise ValueError(f"mask must be true or false for each of the {len(x)} rows, not {given.dtype} {given.shape}.")
    return given
