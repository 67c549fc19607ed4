"""The base of the trend and the drift, whose fit is a chain of lines in time."""

from abc import ABC, abstractmethod

import numpy as np
from jaxtyping import Float, Int

from barbs_jax._diagnostics import of_fit
from barbs_jax._fits.lines import Lines
from barbs_jax._fits.means import deviations
from barbs_jax._fits.model import Model
from barbs_jax._fits.quantities import MEAN, STD
from barbs_jax._fits.segmentation import Cut, PerSegment, Segmentation
from barbs_jax._inputs.observed import Observed
from barbs_jax._kinds.kind import Kind
from barbs_jax._kinds.wording import from_to


def with_lines(model: Model, lines: Lines, observed: Observed) -> Model:
    """Return a model with some lines of the values present, and the clock that they follow."""
    clock, level = observed.clock, lines.level.copy()
    level[0] -= lines.slope[0] * observed.times[0]  # the first values may be missing
    return model._replace(
        lines=Lines(observed.in_callers_positions(lines.start), level, lines.slope),
        times=None if np.array_equal(clock.times, np.arange(len(clock.times))) else clock.times,
        unit=clock.unit,
        per_unit=clock.per_unit,
    )


class SlopingKind(Kind, ABC):
    """A kind whose segments report a slope, its standard error, and the level at their start, in that order."""

    takes: tuple[str, ...] = ("min_jump",)
    wandering: str  # the warning on residuals that wander

    @abstractmethod
    def lines(self, times: Float[np.ndarray, " n"], cut: Cut) -> Lines:
        """Return the lines of the values present, in their own positions."""

    @abstractmethod
    def slope_errors(self, times: Float[np.ndarray, " n"], cut: Cut, std: PerSegment) -> PerSegment:
        """Return the standard error of each segment's slope."""

    def noise(self, segmentation: Segmentation) -> Float[np.ndarray, " n"]:
        """Return the residuals that should be stationary if it fits."""
        observed = segmentation.cut().observed
        return observed.values - observed.present(self.level(segmentation))

    def fit(self, cut: Cut, model: Model) -> Model:
        """Add the lines, and the clock that they follow."""
        observed = cut.observed._replace(known_clock=cut.observed.clock)
        return with_lines(model, self.lines(observed.times, cut), observed)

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
        """Return the slope on each side, in the unit in which people would quote it."""
        model = segmentation.model
        slopes = segmentation.slopes * model.per_unit
        return {f"{self.quantities[0].name} per {model.unit or 'step'}": from_to(slopes[:-1], slopes[1:])}

    def _corners(self, segmentation: Segmentation) -> Int[np.ndarray, "lines 2"]:
        """Return the first and the last position of each line, among those that have a value."""
        start, length = segmentation.lines.start, segmentation.bounds[-1]
        ends = np.stack([start, np.append(start[1:], length) - 1], axis=1)
        return np.clip(ends, *segmentation.cut().observed.present(np.arange(length))[[0, -1]])
