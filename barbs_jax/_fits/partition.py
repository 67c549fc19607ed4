"""The least-squares partition of a series into levels or free lines, at a price for each change.

What a segment's fit explains comes from prefix sums, and a dynamic programme finds the partition that explains most
after paying for its changes. That is exact for a short series. A long one is cut only at a grid of places, and each
change is then moved to the best place near it.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from jaxtyping import Float, Int

Bounds: TypeAlias = Int[np.ndarray, " k+2"]  # 0, the changes, and the length

EXACT_UP_TO = 1024  # values. The programme's time and memory grow with the square of this.
_CELLS = 256  # of a longer series. Each gives three places, so its programme is no larger.
_SWEEPS = 4  # of moving each change in turn; they seldom move after the second
_ROUNDING = 1e-14  # the share of the times' sum of squares below which a segment's own is lost in the prefix sums


def _prefix(terms: Float[np.ndarray, " n"]) -> Float[np.ndarray, " n+1"]:
    return np.append(0, terms.cumsum())


class Sums:
    """A series, centred and scaled, to whose segments levels are fitted (1 term) or lines in time (2 terms)."""

    def __init__(self, times: Float[np.ndarray, " n"], values: Float[np.ndarray, " n"], terms: int) -> None:
        self.n, self.terms, self.values = len(values), terms, values - values.mean()
        self.total = float(self.values @ self.values)
        self._y = _prefix(self.values)
        if terms > 1:
            self._times = t = (times - times.mean()) / (np.ptp(times) or 1)
            self._t, self._tt, self._ty = _prefix(t), _prefix(t * t), _prefix(t * self.values)

    def _moments(self, start: Any, stop: Any) -> tuple[np.ndarray, ...]:
        """Return each segment's length and mean; and for lines its mean time, its slope and the times' spread."""
        length = np.maximum(stop - start, 1)
        mean = (self._y[stop] - self._y[start]) / length
        if self.terms == 1:
            return length, mean
        t = self._t[stop] - self._t[start]
        spread = np.maximum(self._tt[stop] - self._tt[start] - t * t / length, _ROUNDING * (self._tt[-1] or 1))
        return length, mean, t / length, (self._ty[stop] - self._ty[start] - t * mean) / spread, spread

    def explained(self, start: Any, stop: Any) -> Float[np.ndarray, "..."]:
        """Return the sum of squares that the fit of each segment ``start:stop`` explains."""
        length, mean, *line = self._moments(start, stop)
        return length * mean**2 + (line[1] ** 2 * line[2] if line else 0)

    def unexplained(self, bounds: Bounds) -> float:
        """Return the residual sum of squares of a partition."""
        return self.total - float(self.explained(bounds[:-1], bounds[1:]).sum())

    def gains(self, start: int, stop: int, splits: Any) -> Float[np.ndarray, " m"]:
        """Return how much more is explained if ``start:stop`` is cut at each split."""
        return self.explained(start, splits) + self.explained(splits, stop) - self.explained(start, stop)

    def residuals(self, bounds: Int[np.ndarray, " m"]) -> Float[np.ndarray, " length"]:
        """Return what the fits leave of the values from the first bound to the last."""
        rows, (length, mean, *line) = slice(bounds[0], bounds[-1]), self._moments(bounds[:-1], bounds[1:])
        left = self.values[rows] - mean.repeat(length)
        return left - line[1].repeat(length) * (self._times[rows] - line[0].repeat(length)) if line else left


@dataclass
class Partitions:
    """The best partitions of a series into segments of at least ``size``, at any price."""

    sums: Sums
    size: int
    allowed: Int[np.ndarray, " m"] | None = None  # the only places at which it may be cut

    @property
    def _is_on_grid(self) -> bool:
        return (self.sums.n if self.allowed is None else len(self.allowed)) > EXACT_UP_TO

    def _grid(self) -> Int[np.ndarray, " m"]:
        """Return each cell's start, and the extremes of its CUSUM, which are the ends of a pulse that lies within."""
        values = self.sums.values
        width = -(-len(values) // _CELLS)
        cells = np.pad(values, (0, -len(values) % width), mode="edge").reshape(-1, width)
        cusum, starts = (cells - cells.mean(1, keepdims=True)).cumsum(1), width * np.arange(len(cells))
        return np.concatenate([starts, starts + cusum.argmin(1) + 1, starts + cusum.argmax(1) + 1])

    @cached_property
    def _table(self) -> tuple[Int[np.ndarray, " m"], Float[np.ndarray, "m m"]]:
        """The places, and what the segment from each (a column) to each (a row) explains."""
        n = self.sums.n
        places = self._grid() if self._is_on_grid else np.arange(n) if self.allowed is None else self.allowed
        places = np.union1d(np.minimum(places, n), [0, n])
        start, stop = places, places[:, None]
        return places, np.where(stop - start >= self.size, self.sums.explained(start, stop), -np.inf)

    def _moved(self, bounds: Bounds) -> Bounds:
        """Move each change to the best split within two cells of it."""
        reach = 2 * -(-self.sums.n // _CELLS)
        for _ in range(_SWEEPS):
            for at in range(1, len(bounds) - 1):
                start, change, stop = bounds[at - 1 : at + 2]
                splits = np.arange(max(start + self.size, change - reach), min(stop - self.size, change + reach) + 1)
                bounds[at] = splits[self.sums.gains(start, stop, splits).argmax()]
        return bounds

    def best(self, price: float) -> Bounds:
        """Return the partition with the least residual sum of squares plus ``price`` for each change."""
        places, explained = self._table
        worth, previous = np.zeros(len(places)), np.zeros(len(places), int)
        for stop in range(1, len(places)):
            totals = worth[:stop] + explained[stop, :stop]
            previous[stop] = totals.argmax()
            worth[stop] = totals[previous[stop]] - price
        chain = [len(places) - 1]
        while chain[-1]:
            chain.append(int(previous[chain[-1]]))
        bounds = places[chain[::-1]]
        if not self._is_on_grid:
            return bounds
        # Once the changes are in their places, one that only made up for the grid is no longer worth its price.
        return Partitions(self.sums, self.size, self._moved(bounds)).best(price)
