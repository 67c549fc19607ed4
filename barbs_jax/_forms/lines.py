"""Segments that are each a line in time, in the values or in their logarithms."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from barbs_jax._diagnostics import of_fit
from barbs_jax._drivers.outcome import Outcome
from barbs_jax._fits.differentiable import PaddedFit, PaddedSegments
from barbs_jax._fits.joining import slope_errors
from barbs_jax._fits.lines import Lines, least_squares
from barbs_jax._fits.model import Fit
from barbs_jax._fits.outline import Corners, Sides, drawn_at, in_callers_positions, sides_of
from barbs_jax._fits.segmentation import Cut, PerSegment, Segmentation
from barbs_jax._forms.form import Estimate, Form, Move, Pen
from barbs_jax._forms.sizes import of_jumps
from barbs_jax._inputs.traced_inputs import TracedSeries
from barbs_jax._kernels.arrays import cast
from barbs_jax._losses.families import GAUSSIAN
from barbs_jax._losses.glm import Glm
from barbs_jax._method.fit import fitted_lines


def _quoted(per_unit: float, is_growth: bool, slopes: Float[np.ndarray, " k"]) -> Float[np.ndarray, " k"]:
    return 100 * np.expm1(slopes * per_unit) if is_growth else slopes * per_unit


class LineForm(Form):
    """Lines that meet, unless the series jumps. Each reports its slope, that one's error, and its starting level."""

    has_lines, jump = True, "level"
    wandering = 'The series wanders from its lines, so some changes may be false. Try change="drift" (--change drift).'

    def _in_units(self, heights: Float[np.ndarray, "..."], model: Fit) -> Float[np.ndarray, "..."]:
        """Return heights of the lines in the data's units."""
        return heights if model.shift is None else np.exp(heights) - model.shift

    def fitted(self, cut: Cut) -> Fit:
        """Fit the season and the lines on the scale that was searched, and give the season in the data's units."""
        observed = cut.observed
        if not cut.corners.in_logarithms:
            return super().fitted(cut)
        assert observed.logarithms is not None
        model = super().fitted(cut._replace(observed=observed.logarithms))._replace(shift=observed.shift)
        if model.seasonal is None or model.outline is None:
            return model
        level = model.outline.at(model.clock(observed.axis.length))
        return model._replace(seasonal=self._in_units(level + model.seasonal, model) - self._in_units(level, model))

    def _lines(self, cut: Cut, corners: Corners) -> Lines:
        """Return the lines between some corners of the values present, in their own positions."""
        return corners.lines(cut.values, cut.observed.times, cut.outliers, True)

    def _fit(self, cut: Cut, model: Fit) -> Fit:
        cut = cut._replace(observed=cut.observed._replace(known_clock=cut.observed.clock))
        proved = in_callers_positions(self._lines(cut, cut.corners.among(cut.bounds[1:-1])), cut.observed)
        outline = in_callers_positions(self._lines(cut, cut.corners), cut.observed) if cut.has_turns else proved
        return model.on_clock(cut.observed, dated=self.shapes.lines)._replace(lines=proved, outline=outline)

    def padded(self, data: TracedSeries, segments: PaddedSegments) -> PaddedFit:
        """Return each segment's line, as its level at the start and its slope."""
        x, times = data.values, data.times
        with jax.numpy_rank_promotion("allow"):
            part = segments.partition
            level, slope = (cast(each, x) for each in fitted_lines(x, times, data.kept, part, segments.jumps, True))
            fit = part.at_rows(level) + part.at_rows(slope) * part.from_start(times)
            errors = cast(segments.line_errors(rest := jax.lax.stop_gradient(x - fit), data.kept), x)
            if self.shapes.joined:
                model = Glm.of(GAUSSIAN, rest, times[:, None])._replace(kept=data.kept > 0)
                errors = jnp.stack([jnp.nan * errors[:, 0], slope_errors(model, 0 * times, segments.starts[1:])], 1)
        jumps = level[1:] - (level[:-1] + slope[:-1] * cast(part.length[:-1], x))
        return PaddedFit(
            fit, jnp.stack([level, slope], axis=1), jnp.where(segments.is_sudden[1:], jumps, 0), errors=errors
        )

    def level(self, segmentation: Segmentation) -> Float[np.ndarray, " length"]:
        """Return the lines at each position."""
        return self._in_units(segmentation.lines.at(segmentation.times), segmentation.model)

    def _sides(self, segmentation: Segmentation) -> Sides:
        sides = sides_of(segmentation.lines, segmentation.times, segmentation.bounds[1:-1])
        before, after = np.maximum(self._in_units(np.array(sides[:2]), segmentation.model), segmentation.floor)
        return sides._replace(before=before, after=after)

    def _growth(self, model: Fit) -> str | None:
        """Return what the slopes are called if they are rates of growth."""
        return "growth" if model.is_growth else None

    def moves(self, segmentation: Segmentation) -> dict[str, Move]:
        """Return where each line starts and the one before it would have been, and their slopes."""
        sides, model = self._sides(segmentation), segmentation.model
        name, growth = self.kind.quantities[0].name, self._growth(model)
        level = {"level": Move(*sides[:2], "level", sign="data")}
        quoted = partial(_quoted, model.per_unit, bool(growth))
        slope = Move(
            *sides[2:], f"{growth or name} per {model.unit or 'step'}", quoted=quoted, suffix="%" * bool(growth)
        )
        return level | ({name: slope} if self.shapes.lines else {})

    def _steepness(self, model: Fit) -> Callable[[Any], Any] | None:
        """Return what gives the data's units per unit of the lines at a level; None if they are the same."""
        return None if (shift := model.shift) is None else lambda level: level + shift

    def estimate(
        self, segmentation: Segmentation, name: str, move: Move, cuts: np.ndarray, outcome: Outcome
    ) -> Estimate:
        """Return what the one pass measured. Where it searched levels, it has not measured a slope."""
        if name == "level":
            return of_jumps(move, outcome, self._steepness(segmentation.model))
        _, turn, _, error = outcome.sizes
        error = np.where(error > 0, error, np.nan)
        return Estimate(turn if outcome.wanders else move.after - move.before, error, np.nan * error)

    def slopes(self, segmentation: Segmentation) -> Float[np.ndarray, " k+1"]:
        """Return the slope at the start of each segment, per step."""
        return segmentation.lines.slope[segmentation.lines.start.searchsorted(segmentation.bounds[:-1])]

    def _slope_errors(self, segmentation: Segmentation, std: PerSegment) -> PerSegment:
        """Return the errors of least squares, which allow for dependence. Lines that meet share what they know."""
        cut, observed = segmentation.cut, segmentation.cut.observed
        times, kept = observed.present(segmentation.times), ~np.isin(np.arange(len(cut.values)), cut.outliers)
        if self.shapes.joined:
            places = cut.bounds[1:-1]
            residuals = cut.values - self._lines(cut, Corners(places, 0.0 * places)).at(times)
            unit = np.abs(residuals[kept]).max() or 1.0
            model = Glm.of(GAUSSIAN, residuals / unit, times[:, None])._replace(kept=kept)
            return unit * slope_errors(model, 0 * times, places)[:, None]
        values = observed.logarithms.tested if observed.logarithms and segmentation.model.is_growth else cut.values
        errors = least_squares(times[:, None], values, cut.bounds, cut.outliers, with_errors=True).errors
        return np.asarray(errors)[:, 1:]

    def measure(self, segmentation: Segmentation) -> dict[str, PerSegment]:
        """Return each segment's quantities, and with dates its slope per year or day."""
        measured, model, lines = super().measure(segmentation), segmentation.model, segmentation.lines
        if not self.shapes.lines:
            return measured
        slopes, errors = self.slopes(segmentation)[:, None], self._slope_errors(segmentation, measured["std"])
        levels = self._in_units(lines.level[lines.start.searchsorted(segmentation.bounds[:-1])], model)
        levels, names = np.maximum(levels, segmentation.floor), [each.name for each in self.kind.quantities]
        measured |= zip(names, (slopes, errors, levels[:, None]), strict=True)
        return measured | ({f"{names[0]}_per_{model.unit}": slopes * model.per_unit} if model.unit else {})

    def warning(self, segmentation: Segmentation) -> str | None:
        """Return the warning on a cycle that is left, or on residuals that wander."""
        wandering = None if segmentation.wanders else self.wandering
        return of_fit.warning(self._residuals(segmentation), segmentation.cut, self.options, wandering)

    def frame_columns(self, segmentation: Segmentation) -> dict[str, Any]:
        """Return the slope on each side, and its change."""
        before, after = self._sides(segmentation)[2:]
        columns = {"slope_before": before, "slope_after": after, "slope_change": after - before}
        return columns if self.shapes.lines else {}

    def draw(self, pen: Pen, segmentation: Segmentation) -> None:
        """Draw the lines, which on another scale are curves."""
        is_curved = self.shapes.lines and (segmentation.model.is_growth or self.shapes.has_link)
        at = drawn_at(segmentation.lines, segmentation.cut.observed, curved=is_curved)
        pen.path(at, self.level(segmentation)[at], self.kind.name if self.shapes.lines else "level")
