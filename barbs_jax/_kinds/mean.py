"""A change in the mean. One series has the CUSUM test of its own, and a table the test of its columns' means."""

from typing import Any

import numpy as np
from jaxtyping import Float

from barbs_jax._diagnostics import of_columns, of_mean
from barbs_jax._fits.means import deviations
from barbs_jax._fits.model import Fit
from barbs_jax._fits.outline import sides_of
from barbs_jax._fits.quantities import MEAN, STD
from barbs_jax._fits.segmentation import Cut, PerSegment, Segmentation
from barbs_jax._kinds.count_trend import CountMean
from barbs_jax._kinds.features import FeatureKind, columns_themselves
from barbs_jax._kinds.kind import NOT_PUBLISHED, After, Kind, Normals, Pen
from barbs_jax._kinds.outlined import draw_outline, in_callers_positions
from barbs_jax._kinds.wording import told_apart
from barbs_jax._method.records import Shapes
from barbs_jax._options import Options


class Mean(FeatureKind):
    """The means of a table's columns, or the mean when it is joined with other kinds."""

    name = "mean"
    takes = ("min_jump", "family")
    has_published_method = True
    has_turns = True
    shows_in_averages = True
    shapes = Shapes(features=(columns_themselves,))
    quantities = (MEAN,)
    checks = (of_columns.staircase,)

    @staticmethod
    def example(noise: Normals, after: After, size: float = 5) -> dict[str, Any]:
        """Return a series that steps up."""
        return {"x": noise[:, 0] + size * after}

    def for_columns(self, columns: int) -> Kind:
        """Return the record for one series or for a table."""
        if columns == 1 and self.options.family != Options.family:
            return CountMean(self.options).checked().for_columns(1)
        if columns == 1:
            return SeriesMean(self.options).for_columns(1)
        if self.options.method == "barbs":
            raise ValueError(NOT_PUBLISHED)
        return super().for_columns(columns)

    def draw(self, pen: Pen, segmentation: Segmentation) -> None:
        """Draw each segment's mean."""
        pen.steps(segmentation[MEAN.name][:, pen.column], "segment mean")


class SeriesMean(Kind):
    """The mean of one series, which is the paper's subject."""

    name, takes, quantities = Mean.name, Mean.takes, Mean.quantities
    has_published_method = True
    has_turns = True
    searches_raw_values = True
    has_outline = True
    example = staticmethod(Mean.example)

    def for_columns(self, columns: int) -> Kind:
        """Settle on our method, or with the paper's on its search too."""
        return SeriesMean(self.options.settled("calibrated", "binary" if self.options.method == "barbs" else "seeded"))

    def fit(self, cut: Cut, model: Fit) -> Fit:
        """Add the levels between the changes and the turns, unless the segments' means will do."""
        corners = cut.corners
        if corners is None:
            return model
        if len(corners.places) + 2 == len(cut.bounds):
            with np.errstate(over="ignore", invalid="ignore"):
                if not (np.diff(self.means(cut)) * np.sign(corners.jumps) < corners.least).any():
                    return model
        levels = corners.lines(cut.values, np.arange(len(cut.values), dtype=float), cut.outliers, sloping=False)
        return model._replace(outline=in_callers_positions(levels, cut.observed))

    def _sides(self, segmentation: Segmentation) -> tuple[Float[np.ndarray, " k"], Float[np.ndarray, " k"]]:
        if segmentation.model.outline is None:
            return segmentation.means[:-1], segmentation.means[1:]
        return sides_of(segmentation.outline, segmentation.times, segmentation.bounds[1:-1])[:2]

    def jumps(self, segmentation: Segmentation) -> Float[np.ndarray, " k"]:
        """Return the jump of the level between each change's neighbouring changes and turns."""
        before, after = self._sides(segmentation)
        return after - before

    def measure(self, segmentation: Segmentation) -> dict[str, PerSegment]:
        """Return each segment's mean and deviation."""
        cut, means = segmentation.cut(), segmentation.means
        residuals = cut.values - means.repeat(np.diff(cut.bounds))
        return {MEAN.name: means[:, None], STD.name: deviations(residuals, cut.bounds, cut.outliers, self.terms)}

    def warning(self, segmentation: Segmentation) -> str | None:
        """Return the warning on a missed step, a spike, a trend, a cycle or residuals that wander."""
        cut = segmentation.cut()
        answered = of_mean.Answered(cut.values, cut.bounds, segmentation.means, cut.outliers, self.options, cut.place)
        with np.errstate(all="ignore"):  # values near the limits of float64 overflow, and then trip no check
            if segmentation.wanders and not self.options.min_size and not self.options.min_length:
                return of_mean.under_slow_noise(answered)
            return of_mean.model_warning(answered, shape_only=self.options.wants_turns)

    def subject(self, data: str) -> str:
        """Return the data alone, since the mean goes without saying."""
        return data

    def summary_columns(self, segmentation: Segmentation) -> dict[str, list[str]]:
        """Return the mean on each side, and the jump."""
        pairs = list(map(told_apart, *self._sides(segmentation)))
        with np.errstate(over="ignore", invalid="ignore"):
            jumps = [f"{jump:+.4g}" for jump in self.jumps(segmentation)]
        return {"before": [pair[0] for pair in pairs], "after": [pair[1] for pair in pairs], "jump": jumps}

    def frame_columns(self, segmentation: Segmentation) -> dict[str, Any]:
        """Return nothing: the jump, which every frame has, says it all."""
        return {}

    def draw(self, pen: Pen, segmentation: Segmentation) -> None:
        """Draw each segment's mean, or the levels between the turns too."""
        if segmentation.model.outline is None:
            Mean(self.options).draw(pen, segmentation)
        else:
            draw_outline(self, pen, segmentation, "level")


KIND = Mean
