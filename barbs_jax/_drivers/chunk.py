"""A few series held on one device, and the padding that lets ragged work run on fixed shapes."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import jax
import numpy as np
from jaxtyping import Float, Int, UInt32

from barbs_jax._drivers import programs
from barbs_jax._drivers.options import Options
from barbs_jax._kernels.series import Header, Tables

_ALIGNMENT = 64  # bytes; JAX reads an array so aligned without copying it on a CPU


def power_of_two(count: int) -> int:
    """Return the least power of two that is at least ``count``."""
    return 1 << max(count - 1, 0).bit_length()


def padded_size(n: int) -> int:
    """Return the bucket for ``n`` values and a closing sum: powers of two, then four steps to each doubling."""
    size = max(128, power_of_two(n + 1))
    step = size if size <= 2**13 else size // 8
    return (n + step) // step * step


def _padded(series: Sequence[Float[np.ndarray, " n"]], rows: int, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Copy the series into the rows of one array, and return it with the power of two that each was divided by."""
    raw = np.empty(rows * size * 8 + _ALIGNMENT, np.uint8)
    skip = -raw.ctypes.data % _ALIGNMENT
    padded = raw[skip : skip + rows * size * 8].view(np.float64).reshape(rows, size)
    padded[len(series) :] = 0
    for row, values in zip(padded, series, strict=False):
        row[: len(values)], row[len(values) :] = values, 0
    # Only values near the ends of float64's range would overflow or flush to zero on the device.
    exponents = np.frexp(np.maximum(padded.max(1), -padded.min(1)))[1]
    exponents[np.abs(exponents) < 900] = 0
    if exponents.any():
        np.ldexp(padded, -exponents[:, None], out=padded)
    return padded, exponents


class Chunk:
    """Series of one bucket and engine, laid end to end. Positions count from the start of the first.

    Series i draws with ``keys[groups[i]]``. The series are padded to ``rows``, and ``bundle`` groups run in each call.
    """

    def __init__(
        self,
        series: Sequence[Float[np.ndarray, " n"]],
        keys: UInt32[np.ndarray, "groups 2"],
        groups: Int[np.ndarray, " count"],
        options: Options,
        rows: int = 1,
        bundle: int = 1,
    ) -> None:
        self.options, self.keys, self.groups, self.rows, self.bundle = options, keys, groups, rows, bundle
        self.n = np.array([len(values) for values in series], np.int32)
        self.size = padded_size(len(series[0]))
        self.plan = options.plan(len(series[0]))
        self.origin = np.arange(len(series)) * self.size
        self._padded, self._exponents = _padded(series, rows, self.size)
        self.tables, self.header = self.prepare(None)

    @cached_property
    def window(self) -> Int[np.ndarray, " rows"]:
        """The window of each series. It is fetched when first needed, so that the device is not kept waiting."""
        return np.asarray(self.header.window)

    def prepare(self, ceiling: Float[np.ndarray, " rows"] | None) -> tuple[Tables, Header]:
        """Build the tables, with each series' |Y| capped in the sums."""
        n = np.concatenate([self.n, self.n[:1].repeat(self.rows - len(self.n))])
        window = None if self.options.window is None else np.full(self.rows, self.options.window, np.int32)
        return programs.prepare(self._padded, n, window, ceiling, plan=self.plan)

    def row(self, positions: Int[np.ndarray, " k"]) -> Int[np.ndarray, " k"]:
        """Return the series that each position lies in."""
        return positions // self.size

    def in_data_units(self, values: Float[np.ndarray, "... k"], row: Int[np.ndarray, " k"]) -> np.ndarray:
        """Undo the scaling of the tables."""
        with np.errstate(over="ignore", invalid="ignore"):
            scaled = np.ldexp(values * np.asarray(self.header.scale)[row], self._exponents[row])
        return np.where(np.isinf(values), values, scaled)

    def _start(
        self, program: Callable[..., jax.Array], columns: Sequence[np.ndarray], *args: Any, **static: Any
    ) -> Callable[[], np.ndarray]:
        """Start a program on the columns, and return a function that waits for its result.

        It runs in pieces of one of two widths, padded with empty segments at position 0.
        """
        count, width = len(columns[0]), min(max(4, self.rows), 1024)
        if count > 4 * width:
            width = max(width, 32)
        packed = np.zeros((len(columns), -(-count // width) * width), np.int32)
        packed[:, :count] = columns
        pieces = [
            program(self.tables, self.header, packed[:, at : at + width], *args, **static)
            for at in range(0, count, width)
        ]
        return lambda: np.concatenate([np.asarray(piece) for piece in pieces], axis=1)[:, :count]

    def best_interval(self, start: np.ndarray, stop: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the start, stop and level of each segment's most promising seeded interval."""
        begin, end, level = self._start(programs.best_interval, (start, stop), self.options.alpha)()
        return begin.astype(np.int64), end.astype(np.int64), level

    def relocate(self, changes: Int[np.ndarray, "3 k"]) -> Int[np.ndarray, " k"]:
        """Return the calibrated location of each change, given with its neighbours."""
        return self._start(programs.relocate, list(changes))()[0]

    def estimate(self, changes: Int[np.ndarray, "3 k"]) -> Callable[[], Float[np.ndarray, "4 k"]]:
        """Start the second stage on all the changes, given with their neighbours."""
        count = changes.shape[1]
        capacity = 8 * self.rows if count <= 8 * self.rows else max(1024, power_of_two(count))
        padded = np.full((3, capacity), self.rows * self.size - 1, np.int32)
        padded[:, :count] = changes
        # Padding among the chosen is index 0, so that slot holds no change.
        padded = np.concatenate([np.zeros((3, 1), np.int32), padded], axis=1)
        exact = self.options.quantiles == "exact"
        return self._start(programs.estimate, [np.arange(count) + 1], padded, self.options.confidence, exact=exact)
