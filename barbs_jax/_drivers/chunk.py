"""Some series, padded into one array for one device.

A compiled program takes one shape, so series are padded to its size and the rows are filled up. This is also where
values too large or small for the device are rescaled, by a power of two, which is exact.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int, UInt32

from barbs_jax._drivers import programs, schedule
from barbs_jax._drivers.compiling import Program
from barbs_jax._options import MIN_LENGTH, Options
from barbs_jax._procedure.plan import Plan
from barbs_jax._procedure.state import Parameters, Problem, Recursion

LARGEST_EXPONENT = 900  # values beyond 2 to this power, or its inverse, would overflow or flush to zero on a device
_ALIGNMENT = 64  # bytes; JAX reads an array so aligned without copying it on a CPU


def settings_of(options: Options, shrink: Any, dtype: Any = np.float64) -> Parameters:
    """Return the options that are values, for series that have each been multiplied by their ``shrink``."""
    counts = options.n_resamples, options.window, options.min_length, options.min_size, options.fixed_count
    fields: list[Any] = [
        *np.array([options.alpha, options.confidence], dtype),
        *np.array([each or 0 for each in counts], np.int32),
    ]
    return Parameters._make([*fields, options.least_jump * shrink, np.False_])


def lengths_of(series: Any, members: Int[np.ndarray, " k"]) -> Int[np.ndarray, " k"]:
    """Return the lengths of some rows of a 2-D array, or of some series in a sequence or mapping."""
    if hasattr(series, "shape"):
        return np.full(len(members), series.shape[1])
    return np.array([len(series[index]) for index in members.tolist()])


def _zeros(shape: tuple[int, ...]) -> Float[np.ndarray, "..."]:
    raw = np.zeros(math.prod(shape) * 8 + _ALIGNMENT, np.uint8)
    return raw[-raw.ctypes.data % _ALIGNMENT :][: math.prod(shape) * 8].view(np.float64).reshape(shape)


def _padded(series: Sequence[np.ndarray] | np.ndarray, rows: int, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Put the series into the rows of one array, and return it with the power of two that each was divided by."""
    padded = _zeros((rows, size))
    if isinstance(series, np.ndarray):
        padded[: len(series), : series.shape[1]] = series
    else:
        for row, values in zip(padded, series, strict=False):
            row[: len(values)] = values
    exponents = np.frexp(np.maximum(padded.max(1), -padded.min(1)))[1]
    exponents[np.abs(exponents) < LARGEST_EXPONENT] = 0
    if exponents.any():
        np.ldexp(padded, -exponents[:, None], out=padded)
    return padded, exponents


@partial(jax.jit, static_argnums=2)
def _padded_rows(table: jax.Array, chosen: Int[jax.Array, " rows"], size: int) -> Float[jax.Array, "rows size"]:
    rows = table.at[chosen].get(mode="fill", fill_value=0, wrap_negative_indices=False)
    return jnp.pad(rows.astype(jnp.float64), ((0, 0), (0, size - table.shape[1])))


class Chunk(NamedTuple):
    """The input of the procedure. Rows past the last series are short and constant."""

    plan: Plan
    device: Any
    options: Options
    x: Float[Any, "rows size"]
    n: Int[np.ndarray, " rows"]
    exponents: Int[np.ndarray, " rows"]  # each series was divided by 2 to this power
    keys: UInt32[np.ndarray, "keys 2"]
    every_pvalue: bool = False

    @classmethod
    def of(
        cls, series: Any, members: np.ndarray, keys: np.ndarray, options: Options, plan: Plan, device: Any
    ) -> "Chunk":
        """Take the members of a 2-D array, which stays on the device if it is there, or of a mapping of series."""
        rows, size = plan.schedule.rows, plan.schedule.size
        n = np.full(rows, MIN_LENGTH, np.int32)
        n[: len(members)] = lengths_of(series, members)
        if schedule.is_short(plan) and n[0] < schedule.SHORTER:
            size = schedule.SHORTER
        if isinstance(series, jax.Array):
            chosen = np.pad(members, (0, rows - len(members)), constant_values=len(series))
            x, exponents = jax.device_put(_padded_rows(series, chosen, size), device), np.zeros(rows, int)
        else:
            taken = series[members] if isinstance(series, np.ndarray) else [series[index] for index in members]
            x, exponents = _padded(taken, rows, size)
        return cls(
            plan, device, options, x, n, exponents, keys.reshape(-1, 2).take(range(plan.schedule.keys), 0, mode="wrap")
        )

    def arguments(self, ceiling: Float[np.ndarray, " rows"] | None = None) -> tuple[Any, ...]:
        """Return the arguments of `programs.prepare`."""
        ceiling = np.full(len(self.n), np.inf) if ceiling is None else ceiling
        settings = settings_of(self.options, np.ldexp(1.0, np.minimum(-self.exponents, 1023)))
        return self.x, self.n, ceiling, settings._replace(every_pvalue=np.bool_(self.every_pvalue))

    @property
    def preparing(self) -> Program:
        """The program that builds the tables."""
        return programs.prepare if self.x.shape[1] == self.plan.schedule.size else programs.prepare_shorter

    def prepare(self, ceiling: Float[np.ndarray, " rows"] | None = None) -> tuple[Problem, Recursion]:
        """Build the tables, with the noise of each series capped if a ceiling is given."""
        *arguments, settings = self.arguments(ceiling)
        statistic, state = self.preparing(self.plan, self.device, *arguments, settings)
        return Problem(statistic, settings, self.keys), state  # type: ignore[arg-type]
