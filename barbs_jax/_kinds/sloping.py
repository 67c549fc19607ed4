"""The base of the trend and the drift, whose fit is a chain of lines in time."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from jaxtyping import Float

from barbs_jax._diagnostics import of_fit
from barbs_jax._fits.lines import Lines
from barbs_jax._fits.means import deviations
from barbs_jax._fits.model import Fit
from barbs_jax._fits.outline import Corners, Sides, sides_of
from barbs_jax._fits.quantities import MEAN, STD
from barbs_jax._fits.segmentation import Cut, PerSegment, Segmentation
from barbs_jax._inputs.observed import Observed
from barbs_jax._kinds.kind import Kind, Pen
from barbs_jax._kinds.outlined import draw_outline, in_callers_positions
from barbs_jax._kinds.wording import number


def with_lines(model: Fit, lines: Lines, observed: Observed) -> Fit:
    """Return a model with some lines of the values present, and the clock that they follow."""
    clock = observed.clock
    return model._replace(
        lines=in_callers_positions(lines, observed),
        times=None if np.array_equal(clock.times, np.arange(len(clock.times))) else clock.times,
        unit=clock.unit,
        per_unit=clock.per_unit,
    )


class SlopingKind(Kind, ABC):
    """A kind whose segments report a slope, its standard error, and the level at their start, in that order."""

    takes: tuple[str, ...] = ("min_jump",)
    has_outline = True
    wandering: str  # the warning on residuals that wander

    @abstractmethod
    def lines(self, times: Float[np.ndarray, " n"], cut: Cut, corners: Corners) -> Lines:
        """Return the lines between some corners of the values present, in their own positions."""

    @abstractmethod
    def slope_errors(self, times: Float[np.ndarray, " n"], cut: Cut, std: PerSegment) -> PerSegment:
        """Return the standard error of each segment's slope."""

    def noise(self, segmentation: Segmentation) -> Float[np.ndarray, " n"]:
        """Return the residuals that should be stationary if it fits."""
        observed = segmentation.cut().observed
        return observed.values - observed.present(self.level(segmentation))

    def fit(self, cut: Cut, model: Fit) -> Fit:
        """Add the lines, and the clock that they follow."""
        observed = cut.observed._replace(known_clock=cut.observed.clock)
        assert cut.corners is not None
        proved = outline = self.lines(observed.times, cut, cut.corners.among(cut.bounds[1:-1]))
        if len(cut.corners.places) + 2 > len(cut.bounds):
            outline = self.lines(observed.times, cut, cut.corners)
        return with_lines(model, proved, observed)._replace(outline=in_callers_positions(outline, observed))

    def sides(self, segmentation: Segmentation) -> Sides:
        """Return the outline on each side of each change."""
        return sides_of(segmentation.outline, segmentation.times, segmentation.bounds[1:-1])

    def rates(self, slopes: Float[np.ndarray, " k"], model: Fit) -> tuple[str, list[str]]:
        """Return what some slopes are called, and each as text, in the unit in which people would quote it."""
        return f"{self.quantities[0].name} per {model.unit or 'step'}", list(map(number, slopes * model.per_unit))

    def level(self, segmentation: Segmentation) -> Float[np.ndarray, " length"]:
        """Return the lines at each position."""
        return segmentation.lines.at(segmentation.times)

    def measure(self, segmentation: Segmentation) -> dict[str, PerSegment]:
        """Return each segment's quantities, and with dates its slope per year or day. ``std`` is about the fit."""
        cut, model, lines = segmentation.cut(), segmentation.model, segmentation.lines
        with np.errstate(all="ignore"):
            std = deviations(self.noise(segmentation), cut.bounds, cut.outliers, self.terms)
            errors = self.slope_errors(cut.observed.present(segmentation.times), cut, std)
            slopes, levels = (
                segmentation.slopes[:, None],
                lines.level[lines.start.searchsorted(segmentation.bounds[:-1])],
            )
            names = [each.name for each in (MEAN, STD, *self.quantities)]
            own = dict(zip(names, (segmentation.means[:, None], std, slopes, errors, levels[:, None]), strict=True))
            return own | (
                {f"{self.quantities[0].name}_per_{model.unit}": slopes * model.per_unit} if model.unit else {}
            )

    def warning(self, segmentation: Segmentation) -> str | None:
        """Return the warning on a cycle that is left, or on residuals that wander."""
        with np.errstate(all="ignore"):
            wandering = None if segmentation.wanders else self.wandering
            return of_fit.warning(self.noise(segmentation), segmentation.cut(), self.options, wandering)

    def summary_columns(self, segmentation: Segmentation) -> dict[str, list[str]]:
        """Return the slope on each side."""
        model, sides = segmentation.model, self.sides(segmentation)
        (name, before), (_, after) = (self.rates(slopes, model) for slopes in sides[2:])
        return {name: list(map("{} to {}".format, before, after))}

    def frame_columns(self, segmentation: Segmentation) -> dict[str, Any]:
        """Return the slope on each side."""
        name, sides = self.quantities[0].name, self.sides(segmentation)
        return {f"{name}_before": sides.slope_before, f"{name}_after": sides.slope_after}

    def draw(self, pen: Pen, segmentation: Segmentation) -> None:
        """Draw the outline."""
        draw_outline(self, pen, segmentation, self.name)
