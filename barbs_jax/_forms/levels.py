"""Segments that are each a level of one series."""

from typing import Any

import numpy as np
from jaxtyping import Float

from barbs_jax._diagnostics import of_mean
from barbs_jax._fits.model import Fit
from barbs_jax._fits.outline import drawn_at, in_callers_positions, sides_of
from barbs_jax._fits.segmentation import Cut, Segmentation
from barbs_jax._forms.form import Form, Pen
from barbs_jax._forms.wording import told_apart


class LevelForm(Form):
    """Each segment's mean. The outline has levels of its own where it turns, or where the means would mislead."""

    has_lines = True

    def _fit(self, cut: Cut, model: Fit) -> Fit:
        corners, observed = cut.corners, cut.observed
        if corners.in_logarithms:
            assert observed.logarithms is not None
            corners = corners._replace(jumps=corners.jumps * np.exp(observed.logarithms.values[corners.places]))
        least = (self.options.min_jump or 0) * corners.wanders  # which is held against the jump itself
        if not cut.has_turns and not (np.diff(self.means(cut)) * np.sign(corners.jumps) < least).any():
            return model
        levels = corners.lines(cut.values, np.arange(len(cut.values), dtype=float), cut.outliers, False, least)
        return model._replace(outline=in_callers_positions(levels, observed))

    def level(self, segmentation: Segmentation) -> Float[np.ndarray, " length"]:
        """Return the level at each position."""
        lines = segmentation.model.lines
        return super().level(segmentation) if lines is None else lines.at(segmentation.times)

    def _sides(self, segmentation: Segmentation) -> tuple[Float[np.ndarray, " k"], Float[np.ndarray, " k"]]:
        if segmentation.model.lines is None:
            return segmentation.means[:-1], segmentation.means[1:]
        return sides_of(segmentation.lines, segmentation.times, segmentation.bounds[1:-1])[:2]

    def jumps(self, segmentation: Segmentation) -> Float[np.ndarray, " k"]:
        """Return the jump of the level."""
        before, after = self._sides(segmentation)
        return after - before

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

    def summary_columns(self, segmentation: Segmentation) -> dict[str, list[str]]:
        """Return the mean on each side, and the jump."""
        pairs = list(map(told_apart, *self._sides(segmentation)))
        jumps = [f"{jump:+.4g}" for jump in self.jumps(segmentation)]
        return {"before": [pair[0] for pair in pairs], "after": [pair[1] for pair in pairs], "jump": jumps}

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
