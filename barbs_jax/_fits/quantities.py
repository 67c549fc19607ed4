"""Quantities: the numbers that a segment reports for each column, such as its mean or its variance.

A `Quantity` says how it is measured, and how far it moved at a change, so that a summary of many columns can show the
one that moved most.
"""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import ClassVar

import numpy as np
from jaxtyping import Float, Int

from barbs_jax._fits.segmentation import Marked, PerSegment, Segmentation

_CELLS = 2**22  # that are copied at a time. More would be a little faster, and take more memory.
# The standard errors by which an effect must move to be named in place of the intercept, which moves with any effect
# whose regressor is not centred. Fewer would name effects that moved by chance.
_CLEAR = 3
# A segment's blocks, and their least length. More blocks would give a steadier error, and allow for less dependence.
_BLOCKS, _LEAST_BLOCK = 8, 3


@contextmanager
def _quietly() -> Iterator[None]:
    """Let a quantity of too few values be NaN, and one beyond float64 infinite."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", RuntimeWarning)
        yield


def _means(values: Float[np.ndarray, "n columns"], starts: Int[np.ndarray, " segments"]) -> PerSegment:
    present = ~np.isnan(values)
    return np.add.reduceat(np.where(present, values, 0), starts) / np.add.reduceat(present, starts, dtype=float)


class Segments:
    """Some columns, cut at the changes. Gaps and spikes are NaN, and values are in units that keep squares finite."""

    def __init__(self, values: Float[np.ndarray, "n columns"], bounds: Int[np.ndarray, " k+2"], marked: Marked) -> None:
        self.bounds, self._steps = bounds, marked.steps
        self.unit = np.ldexp(1.0, np.frexp(np.fmax.reduce(np.abs(values), 0, initial=0))[1] - 1)
        self.values = values / self.unit
        self.values[tuple(marked.spikes.T)] = np.nan

    def each(self, function: Callable[[np.ndarray], np.ndarray], values: Float[np.ndarray, "n columns"]) -> PerSegment:
        """Apply a function to the rows of each segment."""
        return np.stack([function(values[start:stop]) for start, stop in pairwise(self.bounds)])

    @cached_property
    def means(self) -> PerSegment:
        """The mean of each segment."""
        return _means(self.values, self.bounds[:-1])

    @cached_property
    def level(self) -> Float[np.ndarray, "n columns"]:
        """The mean at each row, between the changes and the evident steps about it."""
        level = self.means.repeat(np.diff(self.bounds), 0)
        for column in np.unique(self._steps[:, 1]):
            cuts = np.union1d(self.bounds, self._steps[self._steps[:, 1] == column, 0])
            level[:, column] = _means(self.values[:, [column]], cuts[:-1])[:, 0].repeat(np.diff(cuts))
        return level

    @cached_property
    def residuals(self) -> Float[np.ndarray, "n columns"]:
        """The values less their level."""
        return self.values - self.level

    def _spread(self, residuals: Float[np.ndarray, "n columns"]) -> PerSegment:
        """Return the sample deviation of each segment, in the data's units."""
        count = np.add.reduceat(~np.isnan(residuals), self.bounds[:-1], dtype=float)
        return self.unit * np.sqrt(_means(residuals**2, self.bounds[:-1]) * count / (count - 1))

    def mean(self) -> PerSegment:
        """Return the mean of each segment, in the data's units."""
        return self.unit * self.means

    def deviation(self) -> PerSegment:
        """Return the deviation about that mean."""
        return self._spread(self.values - self.means.repeat(np.diff(self.bounds), 0))

    def variance(self) -> PerSegment:
        """Return the variance about the level."""
        return self._spread(self.residuals) ** 2

    def of_residuals(self, function: Callable[[np.ndarray], np.ndarray]) -> PerSegment:
        """Apply a function to the residuals of each segment."""
        return self.each(function, self.residuals)

    def quantile(self, q: float) -> PerSegment:
        """Return a quantile of each segment, in the data's units."""
        return self.unit * self.each(lambda rows: np.nanquantile(rows, q, axis=0), self.values)


@dataclass(frozen=True)
class Quantity:
    """A number in the data's units that each segment reports for each column."""

    name: str
    measure: Callable[[Segments], PerSegment] | None = None  # None if the kind's own fit gives it
    leads: bool = True  # whether a table of changes shows it
    per_column: ClassVar[bool] = True  # and not for each pair of columns, say
    is_in_units: ClassVar[bool] = True

    def labels(self, segmentation: Segmentation) -> list[str]:
        """Return what it is measured on."""
        return list(segmentation.columns)

    def _moved(self, segmentation: Segmentation) -> Float[np.ndarray, "k columns"]:
        noise = np.nan_to_num(segmentation[STD.name])
        return np.diff(segmentation[self.name], axis=0) / np.hypot(noise[:-1], noise[1:])

    def sizes(self, segmentation: Segmentation) -> Float[np.ndarray, "k columns"]:
        """Return how far it moved at each change, on a scale that all columns share."""
        with np.errstate(all="ignore"):
            return np.nan_to_num(np.abs(self._moved(segmentation)), posinf=1e30)

    def moved_most(self, segmentation: Segmentation) -> Int[np.ndarray, " k"]:
        """Return the column in which it moved most at each change: one of those affected, if any is."""
        sizes, affected = self.sizes(segmentation), segmentation.affected
        if self.per_column:
            sizes = np.where(affected | ~affected.any(1, keepdims=True), sizes, -1)
        return sizes.argmax(1)


@dataclass(frozen=True)
class Location(Quantity):
    """A place among the values, which is drawn as steps."""

    label: str = ""
    is_central: bool = True


class Quartile(Quantity):
    """An edge of the band that holds the middle half of the values."""


@dataclass(frozen=True)
class Scale(Quantity):
    """A size of the noise. Its moves are compared as ratios, and it is drawn as a reach on each side of the mean."""

    label: str = ""
    reach: Callable[[Float[np.ndarray, " segments"]], Float[np.ndarray, " segments"]] = abs

    def _moved(self, segmentation: Segmentation) -> Float[np.ndarray, "k columns"]:
        return np.diff(np.log(segmentation[self.name]), axis=0)


@dataclass(frozen=True)
class Unitless(Quantity):
    """A quantity that is not in the data's units, and so is drawn against an axis of its own."""

    bound: float | None = None  # on its size, as 1 is for a correlation
    is_in_units = False

    def _moved(self, segmentation: Segmentation) -> Float[np.ndarray, "k columns"]:
        return np.diff(segmentation[self.name], axis=0)


class OfTerms(Quantity):
    """A quantity of the intercept and of each regressor."""

    def labels(self, segmentation: Segmentation) -> list[str]:
        return list(segmentation.model.terms)

    def _moved(self, segmentation: Segmentation) -> Float[np.ndarray, "k terms"]:
        errors = segmentation["error"]
        return np.diff(segmentation[self.name], axis=0) / np.hypot(errors[:-1], errors[1:])

    def moved_most(self, segmentation: Segmentation) -> Int[np.ndarray, " k"]:
        sizes = self.sizes(segmentation)
        sizes[:, 0] = np.where(sizes[:, 1:].max(1) > _CLEAR, 0, sizes[:, 0])
        return sizes.argmax(1)


MEAN = Location("mean", Segments.mean, label="segment mean")
STD = Quantity("std", Segments.deviation)


def measure(
    quantities: Sequence[Quantity], values: Float[np.ndarray, "n ..."], bounds: Int[np.ndarray, " k+2"], marked: Marked
) -> dict[str, PerSegment]:
    """Return some quantities of each segment and column, or pair of columns, by name."""
    values, measures = values.reshape(len(values), -1), {each.name: each.measure for each in quantities if each.measure}
    width = max(1, _CELLS // len(values)) if all(each.per_column for each in quantities) else values.shape[1]
    parts = []
    with _quietly():
        for first in range(0, values.shape[1], width):
            part = Segments(values[:, first : first + width], bounds, marked.within(first, first + width))
            parts.append([each(part) for each in measures.values()])
    return {name: np.concatenate(tables, axis=1) for name, *tables in zip(measures, *parts, strict=True)}


def level_of(values: Float[np.ndarray, " n"], bounds: np.ndarray, marked: Marked) -> Float[np.ndarray, " n"]:
    """Return the mean of one column at each row, between the changes and the evident steps about it."""
    with _quietly():
        part = Segments(values[:, None], bounds, marked)
        return (part.unit * part.level)[:, 0]


def block_errors(
    quantity: Quantity, values: Float[np.ndarray, "n ..."], bounds: np.ndarray, marked: Marked
) -> PerSegment:
    """Return the error of a quantity in each segment, from its scatter among a few blocks. Those allow for dependence.

    It is widened by Student's law, so that it serves with a normal quantile. A very short segment has none.
    """
    from scipy.special import stdtrit

    counts = np.clip(np.diff(bounds) // _LEAST_BLOCK, 1, _BLOCKS)
    starts = [np.linspace(*ends, count, False, dtype=int) for ends, count in zip(pairwise(bounds), counts, strict=True)]
    blocks = measure([quantity], values, np.append(np.hstack(starts), bounds[-1]), marked)[quantity.name]
    with _quietly():
        unit = np.fmax.reduce(np.abs(blocks), axis=None, initial=0) or 1
        scatter = np.array([np.nanstd(each / unit, axis=0, ddof=1) for each in np.split(blocks, counts.cumsum()[:-1])])
        # A change has two such segments, and so about twice the degrees of freedom of one.
        return unit * scatter * (stdtrit(2 * (counts - 1), 0.975) / 1.96 / np.sqrt(counts))[:, None]
