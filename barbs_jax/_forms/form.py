"""What a result asks of the form of its segments. The defaults are those of a mean for each."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np
from jaxtyping import Bool, Float, Int

from barbs_jax._drivers.outcome import Outcome
from barbs_jax._fits.differentiable import PaddedFit, PaddedSegments
from barbs_jax._fits.estimates import Estimates, Fault
from barbs_jax._fits.means import deviations, segment_means
from barbs_jax._fits.model import Fit
from barbs_jax._fits.quantities import MEAN, STD, Location, Quantity, Scale, block_errors
from barbs_jax._fits.segmentation import UNMARKED, Cut, Marked, PerSegment, Segmentation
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
    """One quantity on each side of each cut, in the column where it moved most."""

    before: Float[np.ndarray, " cuts"]
    after: Float[np.ndarray, " cuts"]
    heading: str | None = None  # in a summary; None if that does not show it
    columns: Int[np.ndarray, " cuts"] | int = 0
    where: list[str] | None = None  # the names of those columns; None if there is only one
    sign: Literal["data", "positive", "any"] = "any"  # that it has. A percentage needs one sign.
    quoted: Callable[[Any], Any] = np.asarray  # turns it into the numbers that the heading names
    suffix: str = ""


class Estimate(NamedTuple):
    """How well a move is known."""

    centre: Float[np.ndarray, " k"]  # of its interval
    error: Float[np.ndarray, " k"]
    log_error: Float[np.ndarray, " k"]  # of the ratio of its two sides


class Form:
    """The form of a kind's segments."""

    is_of_columns = True  # whether `affected` is about the data's columns, and not about features or parameters
    outliers_are_values = True  # and not features, so that the means leave them out
    jump = MEAN.name  # the move that `jumps` gives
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
            own = segmentation.bounds.searchsorted(bounds[:-1], "right") - 1  # whose faults each piece shares
            estimates = model.estimates and Estimates(*(each[own] for each in model.estimates))
            return replace(
                pieces, means=pieces.means[own], model=model._replace(lines=model.outline, estimates=estimates)
            )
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

    def carried(self, segmentation: Segmentation, start: int, stop: int) -> Float[np.ndarray, "rows ..."] | None:
        """Return the fit before a cut, carried on to a later position; None if that fit says nothing of the change."""
        earlier = segmentation.among((segmentation.bounds[:-1] < start) | (segmentation.bounds[:-1] >= stop))
        return np.maximum(self.level(earlier)[start:stop], segmentation.floor)

    def _move(self, segmentation: Segmentation, quantity: Quantity, heading: str | None) -> Move:
        table, labels, cuts = (
            segmentation[quantity.name],
            quantity.labels(segmentation),
            np.arange(len(segmentation.affected)),
        )
        is_free = quantity is MEAN and not self.is_of_columns
        most = quantity.sizes(segmentation).argmax(1) if is_free else quantity.moved_most(segmentation)
        sign: Any = "positive" if isinstance(quantity, Scale) else "data" if isinstance(quantity, Location) else "any"
        return Move(
            table[cuts, most],
            table[cuts + 1, most],
            heading,
            most,
            [labels[at] for at in most] if labels[1:] else None,
            sign,
        )

    def moves(self, segmentation: Segmentation) -> dict[str, Move]:
        """Return what moves at each cut: the kind's leading quantities, and the mean."""
        own = {each.name: self._move(segmentation, each, each.name) for each in self.kind.quantities if each.leads}
        return own if self.jump in own else own | {MEAN.name: self._move(segmentation, MEAN, None)}

    def jumps(self, segmentation: Segmentation) -> Float[np.ndarray, "k ..."]:
        """Return the size of each change; for a table, in every column."""
        if self.jump == MEAN.name:
            return np.diff(segmentation.means, axis=0)
        move = self.moves(segmentation)[self.jump]
        return move.after - move.before

    def _left_out(self, cut: Cut) -> Marked:
        return cut.marked if self.outliers_are_values else UNMARKED

    def _errors(self, segmentation: Segmentation, name: str) -> PerSegment:
        """Return the standard error of a quantity in each segment."""
        cut, quantity = segmentation.cut, next((each for each in self.kind.quantities if each.name == name), MEAN)
        if quantity.measure is None:
            return segmentation["error"]
        return block_errors(quantity, cut.values, cut.observed.among_present(segmentation.bounds), self._left_out(cut))

    def estimate(
        self, segmentation: Segmentation, name: str, move: Move, cuts: np.ndarray, outcome: Outcome
    ) -> Estimate:
        """Return how well a move is known at some cuts, which are the changes of an outcome."""
        errors = self._errors(segmentation, name)
        before, after = (errors[cuts + side, move.columns] for side in (0, 1))
        return Estimate(
            move.after - move.before, np.hypot(before, after), np.hypot(before / move.before, after / move.after)
        )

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

    def frame_columns(self, segmentation: Segmentation) -> dict[str, Any]:
        """Return the columns of ``to_frame`` that say what moved."""
        columns: dict[str, Any] = {}
        for name, move in self.moves(segmentation).items():
            if move.heading:
                columns |= {} if move.where is None else {f"{name}_of": move.where}
                columns |= {f"{name}_before": move.before, f"{name}_after": move.after}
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
