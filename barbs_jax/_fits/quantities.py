"""What each segment reports: its mean and deviation, and the quantity of each kind of change."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from barbs_jax._options import Options

Table = Float[np.ndarray, "segments columns"]

_CELLS = 2**22  # that are copied at a time
OF_KIND = {
    "mean": ("mean",),
    "variance": ("variance",),
    "autocorrelation": ("autocorrelation",),
    "quantile": ("quantile",),
    "correlation": ("correlation",),
    "distribution": ("median", "lower_quartile", "upper_quartile"),
    "trend": ("slope", "slope_error", "level"),
    "drift": ("drift", "drift_error", "level"),
    "regression": ("coefficient", "error"),
}


class Marked(NamedTuple):
    """Cells of the data, each as its row and its column."""

    spikes: Int[np.ndarray, "spikes 2"]
    steps: Int[np.ndarray, "steps 2"]  # the plain steps in the mean, which other kinds of change look past

    def rows(self, convert: Callable[[np.ndarray], np.ndarray]) -> "Marked":
        """Return the same cells with their rows counted otherwise."""
        return Marked(*(np.stack([convert(cells[:, 0]), cells[:, 1]], axis=1) for cells in self))

    def within(self, first: int, stop: int) -> "Marked":
        """Return the cells of some columns, counted from the first of them."""
        return Marked(*(cells[(cells[:, 1] >= first) & (cells[:, 1] < stop)] - [0, first] for cells in self))


UNMARKED = Marked(np.zeros((0, 2), np.int64), np.zeros((0, 2), np.int64))


@contextmanager
def _quietly() -> Iterator[None]:
    """Let a quantity of too few values be NaN, and one beyond float64 infinite."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", RuntimeWarning)
        yield


def _means(values: Float[np.ndarray, "n columns"], starts: Int[np.ndarray, " segments"]) -> Table:
    present = ~np.isnan(values)
    return np.add.reduceat(np.where(present, values, 0), starts) / np.add.reduceat(present, starts, dtype=float)


class Segments:
    """Some columns, cut at the changes. Gaps and spikes are NaN, and values are in units that keep squares finite."""

    def __init__(self, values: Float[np.ndarray, "n columns"], bounds: Int[np.ndarray, " k+2"], marked: Marked) -> None:
        self.bounds, self._steps = bounds, marked.steps
        self.unit = np.ldexp(1.0, np.frexp(np.fmax.reduce(np.abs(values), 0, initial=0))[1] - 1)
        self.values = values / self.unit
        self.values[tuple(marked.spikes.T)] = np.nan

    def each(self, function: Callable[[np.ndarray], np.ndarray], values: Float[np.ndarray, "n columns"]) -> Table:
        """Apply a function to the rows of each segment."""
        return np.stack([function(values[start:stop]) for start, stop in pairwise(self.bounds)])

    @cached_property
    def means(self) -> Table:
        """The mean of each segment."""
        return _means(self.values, self.bounds[:-1])

    @cached_property
    def level(self) -> Float[np.ndarray, "n columns"]:
        """The mean at each row, between the changes and the plain steps about it."""
        level = self.means.repeat(np.diff(self.bounds), 0)
        for column in np.unique(self._steps[:, 1]):
            cuts = np.union1d(self.bounds, self._steps[self._steps[:, 1] == column, 0])
            level[:, column] = _means(self.values[:, [column]], cuts[:-1])[:, 0].repeat(np.diff(cuts))
        return level

    @cached_property
    def residuals(self) -> Float[np.ndarray, "n columns"]:
        """The values less their level."""
        return self.values - self.level

    def spread(self, residuals: Float[np.ndarray, "n columns"]) -> Table:
        """Return the sample deviation of each segment."""
        count = np.add.reduceat(~np.isnan(residuals), self.bounds[:-1], dtype=float)
        return self.unit * np.sqrt(_means(residuals**2, self.bounds[:-1]) * count / (count - 1))

    def quantile(self, q: float) -> Table:
        """Return a quantile of each segment."""
        return self.unit * self.each(lambda rows: np.nanquantile(rows, q, axis=0), self.values)


def _autocorrelation(rows: Float[np.ndarray, "n columns"]) -> Float[np.ndarray, " columns"]:
    return np.nanmean(rows[1:] * rows[:-1], 0) / np.nanmean(rows**2, 0) * (1 - 1 / len(rows))


def _correlation(rows: Float[np.ndarray, "n columns"]) -> Float[np.ndarray, " pairs"]:
    present, rows = ~np.isnan(rows), np.nan_to_num(rows)
    squares = (rows**2).T @ present
    return (rows.T @ rows / np.sqrt(squares * squares.T))[np.triu_indices(rows.shape[1], 1)]


_MEASURES: dict[str, Callable[[Segments, Options], Table]] = {
    "mean": lambda part, _: part.unit * part.means,
    "std": lambda part, _: part.spread(part.values - part.means.repeat(np.diff(part.bounds), 0)),
    "variance": lambda part, _: part.spread(part.residuals) ** 2,
    "autocorrelation": lambda part, _: part.each(_autocorrelation, part.residuals),
    "quantile": lambda part, options: part.quantile(options.q),
    "correlation": lambda part, _: part.each(_correlation, part.residuals),
    "median": lambda part, _: part.quantile(0.5),
    "lower_quartile": lambda part, _: part.quantile(0.25),
    "upper_quartile": lambda part, _: part.quantile(0.75),
}


def names_for(options: Options) -> list[str]:
    """Return the quantities of what may change."""
    return [name for kind in options.kinds for name in OF_KIND[kind]] or ["feature"]


def measure(
    names: list[str], values: Float[np.ndarray, "n ..."], bounds: np.ndarray, marked: Marked, options: Options
) -> dict[str, Table]:
    """Return the named quantities of each segment and column, or pair of columns."""
    values, parts = values.reshape(len(values), -1), []
    width = values.shape[1] if "correlation" in names else max(1, _CELLS // len(values))
    with _quietly():
        for first in range(0, values.shape[1], width):
            part = Segments(values[:, first : first + width], bounds, marked.within(first, first + width))
            parts.append([_MEASURES[name](part, options) for name in names])
    return {name: np.concatenate(tables, axis=1) for name, *tables in zip(names, *parts, strict=True)}


def level_of(values: Float[np.ndarray, " n"], bounds: np.ndarray, marked: Marked) -> Float[np.ndarray, " n"]:
    """Return the mean of one column at each row, between the changes and the plain steps about it."""
    with _quietly():
        part = Segments(values[:, None], bounds, marked)
        return (part.unit * part.level)[:, 0]
