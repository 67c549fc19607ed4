"""What a result asks of the form of its segments. The defaults are those of a mean for each."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple, Protocol

import numpy as np
from jaxtyping import Bool, Float, Int

from barbs_jax._fits.differentiable import PaddedFit, PaddedSegments
from barbs_jax._fits.estimates import Fault
from barbs_jax._fits.means import deviations, segment_means
from barbs_jax._fits.model import Fit
from barbs_jax._fits.quantities import MEAN, STD
from barbs_jax._fits.segmentation import Cut, PerSegment, Segmentation
from barbs_jax._forms.wording import from_to
from barbs_jax._inputs.traced_inputs import TracedSeries
from barbs_jax._kinds.kind import Kind
from barbs_jax._seasons import adjusting
from barbs_jax._text import listed


class Pen(Protocol):
    """What draws on the plot of one column, in that column's units."""

    @property
    def column(self) -> int:
        """The number of the column."""

    def steps(self, heights: Float[np.ndarray, " k+1"], label: str, *, central: bool = True) -> None:
        """Draw a height for each segment. One that is ``central``, such as a mean, is drawn in black."""

    def band(self, low: Float[np.ndarray, " k+1"], high: Float[np.ndarray, " k+1"], label: str) -> None:
        """Shade a range in each segment."""

    def envelope(self, reach: Float[np.ndarray, " k+1"], label: str) -> None:
        """Shade a distance in each segment, on both sides of the column's own steps and season."""

    def path(self, positions: Int[np.ndarray, " m"], heights: Float[np.ndarray, " m"], label: str) -> None:
        """Draw straight lines between some points. A NaN breaks them."""


class Move(NamedTuple):
    """One quantity at each change, in the column where it moved most."""

    name: str
    where: list[str] | None  # the names of those columns; None if there is only one
    before: Float[np.ndarray, " k"]
    after: Float[np.ndarray, " k"]


class Form:
    """The form of a kind's segments."""

    is_of_columns = True  # whether `affected` is about the data's columns, and not about features or parameters
    outliers_are_values = True  # and not features, so that the means leave them out
    has_lines = False  # so that its own fit is cut at the turns too
    curve: str | None = None  # the label of its fit, if a plot must draw that value by value

    def __init__(self, kind: Kind) -> None:
        self.kind, self.options, self.shapes = kind, kind.options, kind.shapes

    # The fit

    def fitted(self, cut: Cut) -> Fit:
        """Fit the season again, now that its level may jump at the changes and the turns, and then the rest."""
        observed, model = cut.observed, Fit()
        if observed.periods:
            explained = self._explained(cut._replace(observed=observed._replace(values=observed.tested)))
            model = Fit(adjusting.seasonal(observed, observed.in_callers_positions(cut.corners.places), explained))
        return self._fit(cut.without_season(model), model)

    def _explained(self, cut: Cut) -> Float[np.ndarray, " n"] | float:
        """Return the part of the values that the final fit of their season must not see."""
        return 0.0

    def _fit(self, cut: Cut, model: Fit) -> Fit:
        """Return the model with its own part fitted, such as a line for each segment."""
        return model

    def padded(self, data: TracedSeries, segments: PaddedSegments) -> PaddedFit | None:
        """Do the same inside a trace. None leaves each segment its mean."""
        return None

    def means(self, cut: Cut) -> Float[np.ndarray, "k+1 ..."]:
        """Return the mean of each segment."""
        return segment_means(cut.values, cut.bounds, cut.outliers)

    def affected(self, searched: Bool[np.ndarray, "k columns"], model: Fit) -> Bool[np.ndarray, "k columns"]:
        """Return what each change affects, given what its search said."""
        return searched

    # What follows from it

    def outline(self, segmentation: Segmentation, turns: Int[np.ndarray, " turns"]) -> Segmentation:
        """Return the pieces between the changes and the turns."""
        model, bounds = segmentation.model, np.union1d(segmentation.bounds, turns)
        affected = np.zeros((len(bounds) - 2, segmentation.affected.shape[1]), bool)
        affected[~np.isin(bounds[1:-1], turns)] = segmentation.affected
        pieces = replace(segmentation, bounds=bounds, affected=affected)
        if model.outline is not None:
            return replace(pieces, model=model._replace(lines=model.outline))
        if model.pieces is None:
            return segmentation
        quantities, estimates = model.pieces
        means = quantities[MEAN.name].reshape(-1, *segmentation.means.shape[1:])
        return replace(pieces, means=means, model=model._replace(estimates=estimates), quantities=lambda: quantities)

    def level(self, segmentation: Segmentation) -> Float[np.ndarray, "length ..."]:
        """Return the fit at each of the caller's positions, without the season."""
        return np.repeat(segmentation.means, np.diff(segmentation.bounds), axis=0)

    def _residuals(self, segmentation: Segmentation) -> Float[np.ndarray, " n"]:
        """Return what should be stationary if it fits."""
        return segmentation.cut.values - segmentation.cut.observed.present(self.level(segmentation))

    def jumps(self, segmentation: Segmentation) -> Float[np.ndarray, "k ..."]:
        """Return the size of each change."""
        return np.diff(segmentation.means, axis=0)

    def slopes(self, segmentation: Segmentation) -> Float[np.ndarray, " k+1"]:
        """Return the slope of each segment."""
        return np.zeros(len(segmentation.means))

    def measure(self, segmentation: Segmentation) -> dict[str, PerSegment]:
        """Return each segment's mean, its deviation about the fit, and the kind's quantities."""
        cut, terms = segmentation.cut, len(segmentation.model.terms) or self.kind.terms
        std = deviations(self._residuals(segmentation), cut.bounds, cut.outliers, terms)
        return {MEAN.name: segmentation.means[:, None], STD.name: std}

    def warning(self, segmentation: Segmentation) -> str | None:
        """Return what the residuals show to be wrong with the answer, and a remedy; None if nothing shows."""
        return None

    # The words and the plot

    def subject(self, data: str) -> str:
        """Return what was searched, given a phrase such as '500 values of flow'."""
        return f"the {self.kind.noun or self.kind.name} of {data}"

    def throughout(self, segmentation: Segmentation) -> str | None:
        """Return a sentence on a series that is one segment, if there is more to say than its mean."""
        return None

    def _moves(self, segmentation: Segmentation) -> Iterator[Move]:
        changes = np.arange(len(segmentation.affected))
        for quantity in (each for each in self.kind.quantities if each.leads):
            table, labels = segmentation[quantity.name], quantity.labels(segmentation)
            where = quantity.moved_most(segmentation)
            names = [labels[at] for at in where] if labels[1:] else None
            yield Move(quantity.name, names, table[changes, where], table[changes + 1, where])

    def summary_columns(self, segmentation: Segmentation) -> dict[str, list[str]]:
        """Return the columns of a summary that say what moved, as text."""
        columns = {}
        for name, where, before, after in self._moves(segmentation):
            texts = from_to(before, after)
            columns[name] = texts if where is None else list(map("{}: {}".format, where, texts))
        return columns

    def frame_columns(self, segmentation: Segmentation) -> dict[str, Any]:
        """Return the columns of ``to_frame`` that say the same, as numbers."""
        columns: dict[str, Any] = {}
        for name, where, before, after in self._moves(segmentation):
            columns |= {} if where is None else {f"{name}_of": where}
            columns |= {f"{name}_before": before, f"{name}_after": after}
        return columns

    def draw(self, pen: Pen, segmentation: Segmentation) -> None:
        """Draw what it fitted to one column. A `Unitless` quantity is drawn without its help."""


def fault_warning(segmentation: Segmentation, texts: dict[Fault, str], names: Any, excused: Any = False) -> str | None:
    """Return the warning on the first segment whose estimates have a fault, and that is not ``excused``."""
    cut, faults = segmentation.cut, segmentation.estimates.faults
    for at in np.flatnonzero(faults.any(1) & ~np.asarray(excused))[:1]:
        segment = f"from {cut.place(cut.bounds[at])} to {cut.place(cut.bounds[at + 1] - 1)}"
        worst = Fault(faults[at].max())
        return texts[worst].format(segment=segment, names=listed(names, faults[at] == worst))
    return None
