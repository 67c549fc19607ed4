"""Segments that are each a level of one series."""

from typing import Any

import numpy as np
from jaxtyping import Float

from barbs_jax._diagnostics import of_mean
from barbs_jax._drivers.outcome import Outcome
from barbs_jax._fits.model import Fit
from barbs_jax._fits.outline import drawn_at, in_callers_positions, sides_of
from barbs_jax._fits.segmentation import Cut, Segmentation
from barbs_jax._forms.form import Estimate, Form, Move, Pen
from barbs_jax._forms.sizes import of_jumps


class LevelForm(Form):
    """Each segment's mean. The outline has levels of its own where it turns, or where the means would mislead."""

    has_lines, jump = True, "level"

    def _fit(self, cut: Cut, model: Fit) -> Fit:
        corners, observed = cut.corners, cut.observed
        if corners.in_logarithms:
            assert observed.logarithms is not None
            corners = corners._replace(jumps=corners.jumps * np.exp(observed.logarithms.values[corners.places]))
        least = self.options.least_jump * (
            corners.wanders and not self.options.is_relative
        )  # which is held against the jump itself
        if not cut.has_turns and not (np.diff(self.means(cut)) * np.sign(corners.jumps) < least).any():
            return model
        levels = corners.lines(cut.values, np.arange(len(cut.values), dtype=float), cut.outliers, False, least)
        return model._replace(outline=in_callers_positions(levels, observed))

    def level(self, segmentation: Segmentation) -> Float[np.ndarray, " length"]:
        """Return the level at each position."""
        lines = segmentation.model.lines
        return super().level(segmentation) if lines is None else lines.at(segmentation.times)

    def moves(self, segmentation: Segmentation) -> dict[str, Move]:
        """Return the level."""
        lines, bounds, means = segmentation.model.lines, segmentation.bounds, segmentation.means
        sides = (means[:-1], means[1:]) if lines is None else sides_of(lines, segmentation.times, bounds[1:-1])[:2]
        before, after = np.maximum(sides, segmentation.floor)
        return {"level": Move(before, after, "level", sign="data")}

    def estimate(
        self, segmentation: Segmentation, name: str, move: Move, cuts: np.ndarray, outcome: Outcome
    ) -> Estimate:
        """Return what the one pass measured. The published method measures no error, so blocks give it."""
        if outcome.measured is None:
            return super().estimate(segmentation, name, move, cuts, outcome)
        shift = segmentation.cut.observed.shift
        return of_jumps(move, outcome, (lambda level: level + shift) if outcome.in_logarithms else None)

    def warning(self, segmentation: Segmentation) -> str | None:
        """Return the warning on a missed step, a spike, a trend, a cycle or residuals that wander."""
        cut = segmentation.cut
        answered = of_mean.Answered(cut.values, cut.bounds, segmentation.means, cut.outliers, self.options, cut.place)
        if segmentation.wanders and not self.options.min_size and not self.options.min_length:
            return of_mean.under_slow_noise(answered)
        return of_mean.model_warning(answered, shape_only=self.options.wants_turns)

    def subject(self, data: str) -> str:
        """Return the data alone, since the mean goes without saying."""
        return data

    def frame_columns(self, segmentation: Segmentation) -> dict[str, Any]:
        """Return nothing: the jump, which every frame has, says it all."""
        return {}

    def draw(self, pen: Pen, segmentation: Segmentation) -> None:
        """Draw each segment's mean, or the levels between the turns too."""
        if segmentation.model.lines is None:
            pen.steps(segmentation.means, "segment mean")
        else:
            at = drawn_at(segmentation.lines, segmentation.cut.observed, curved=False)
            pen.path(at, self.level(segmentation)[at], "level")
