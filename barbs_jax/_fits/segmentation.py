"""A series cut at its changes, in the two forms in which a kind of change sees it.

A `Cut` is the data: the values present, in their own positions. A `Segmentation` is what a result says of them, in the
caller's positions. A result that was stored without its data still has the second.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Bool, Float, Int

from barbs_jax._fits.estimates import Estimates
from barbs_jax._fits.lines import Lines
from barbs_jax._fits.model import Fit
from barbs_jax._fits.outline import Corners
from barbs_jax._inputs.observed import Observed
from barbs_jax._text import printable

PerSegment: TypeAlias = Float[np.ndarray, "segments columns"]


class Marked(NamedTuple):
    """Cells of the data, each as its row and its column."""

    spikes: Int[np.ndarray, "spikes 2"]
    steps: Int[np.ndarray, "steps 2"]  # the evident steps in the mean, which other kinds of change look past

    def rows(self, convert: Callable[[np.ndarray], np.ndarray]) -> "Marked":
        """Return the same cells with their rows counted otherwise."""
        return Marked(*(np.stack([convert(cells[:, 0]), cells[:, 1]], axis=1) for cells in self))

    def within(self, first: int, stop: int) -> "Marked":
        """Return the cells of some columns, counted from the first of them."""
        return Marked(*(cells[(cells[:, 1] >= first) & (cells[:, 1] < stop)] - [0, first] for cells in self))


UNMARKED = Marked(np.zeros((0, 2), np.int64), np.zeros((0, 2), np.int64))


class Cut(NamedTuple):
    """The values present, without their season, and the segments and the outliers among them."""

    observed: Observed
    bounds: Int[np.ndarray, " k+2"]
    outliers: Int[np.ndarray, " spikes"]  # rows
    marked: Marked
    corners: Corners = Corners(np.zeros(0, np.int64), np.zeros(0))  # while an answer is being fitted

    @property
    def values(self) -> Float[np.ndarray, "n ..."]:
        """The values themselves."""
        return self.observed.values

    @property
    def has_turns(self) -> bool:
        """Whether its outline has more corners than the changes."""
        return len(self.corners.places) + 2 > len(self.bounds)

    def without_season(self, model: Fit) -> "Cut":
        """Return it less the seasonal component of a fit."""
        return self._replace(observed=model.without_season(self.observed))

    def column(self, number: int) -> tuple[Float[np.ndarray, " n"], Marked]:
        """Return one column, and its marked cells."""
        return self.values.reshape(len(self.values), -1)[:, number], self.marked.within(number, number + 1)

    def place(self, row: int) -> str:
        """Return the label of a row, for a message."""
        positions = self.observed.positions
        return printable(self.observed.axis.text(np.array([row if positions is None else positions[row]]))[0])


@dataclass(frozen=True)
class Segmentation:
    """The segments of a result. What is slow to work out, or needs the data, is given as a function."""

    bounds: Int[np.ndarray, " k+2"]
    means: Float[np.ndarray, "k+1 ..."]
    model: Fit
    affected: Bool[np.ndarray, "k columns"]
    columns: tuple[str, ...]  # their names; that of one series may be empty
    steps: Int[np.ndarray, " steps"]  # the rows of `Marked.steps`
    wanders: bool  # the noise is slow, and the changes were tested under that
    data: Callable[[], Cut]
    quantities: Callable[[], dict[str, PerSegment]]
    floor: float = -np.inf  # of any level: 0 if no value is negative

    @classmethod
    def of(cls, cut: Cut, means: Float[np.ndarray, "k+1 ..."], model: Fit) -> "Segmentation":
        """Return the segments of a fit that is not yet a result."""
        bounds, none = cut.observed.in_callers_positions(cut.bounds), np.zeros((len(means) - 1, 0), bool)
        return cls(bounds, means, model, none, cut.observed.names, bounds[:0], False, lambda: cut, dict)

    def among(self, kept: Bool[np.ndarray, " k+1"]) -> "Segmentation":
        """Return some segments, each carried on over those after it that are left out."""
        lines, found = (
            each and type(each)(*(own[kept] for own in each)) for each in (self.model.lines, self.model.estimates)
        )
        return replace(
            self,
            bounds=self.bounds[np.append(kept, True)],
            means=self.means[kept],
            model=self.model._replace(lines=lines, estimates=found),  # type: ignore[arg-type]
            quantities=lambda: {name: table[kept] for name, table in self.quantities().items()},
        )

    @property
    def cut(self) -> Cut:
        """The data, cut at the changes."""
        return self.data()

    def __getitem__(self, name: str) -> PerSegment:
        """Return a quantity of each segment."""
        return self.quantities()[name]

    @property
    def times(self) -> Float[np.ndarray, " length"]:
        """The time of each position."""
        return self.model.clock(self.bounds[-1])

    @property
    def lines(self) -> Lines:
        """The lines of a kind that fits them."""
        assert self.model.lines is not None
        return self.model.lines

    @property
    def estimates(self) -> Estimates:
        """Those of a kind that makes them."""
        assert self.model.estimates is not None
        return self.model.estimates
