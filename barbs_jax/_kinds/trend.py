"""A change in a linear trend: a jump in its level, a turn in its slope, or both. It is the regression on time."""

from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from barbs_jax._drivers.outcome import Outcome
from barbs_jax._fits.differentiable import PaddedFit, PaddedSegments
from barbs_jax._fits.lines import Lines, least_squares
from barbs_jax._fits.quantities import Quantity
from barbs_jax._fits.segmentation import Cut, PerSegment, Segmentation
from barbs_jax._inputs.observed import Observed
from barbs_jax._inputs.traced_inputs import TracedSeries
from barbs_jax._kernels.arrays import cast, indices
from barbs_jax._kinds import joined
from barbs_jax._kinds.count_trend import CountTrend
from barbs_jax._kinds.kind import After, Contrast, Kind, Noise, Pen
from barbs_jax._kinds.sloping import SlopingKind
from barbs_jax._kinds.wording import from_to
from barbs_jax._options import Options
from barbs_jax._refits.joining import Polyline
from barbs_jax._slow_noise.review import Look
from barbs_jax._statistics.interface import Analysis
from barbs_jax._statistics.regression.design import with_response
from barbs_jax._statistics.regression.statistic import RegressionStatistic


class Trend(SlopingKind):
    """A line for each segment, which need not meet its neighbours."""

    name = "trend"
    takes = ("min_jump", "family", "joined")
    terms = 2
    look = Look(sloping=True)
    has_turns = True
    quantities = (Quantity("slope"), Quantity("slope_error"), Quantity("level"))
    wandering = 'The series wanders from its lines, so some changes may be false. Try change="drift" (--change drift).'

    @staticmethod
    def example(noise: Noise, after: After) -> dict[str, Any]:
        """Return a rising line that drops, and then falls."""
        return {"x": noise[:, 0] + np.where(after, -0.1, 0.1).cumsum() - 8 * after}

    def for_columns(self, columns: int) -> Kind:
        """Return the record for the family, and for lines that meet."""
        options = super().for_columns(columns).options
        if options.family != Options.family:
            return CountTrend(options).checked()
        return JoinedTrend(options) if options.joined else Trend(options)

    def contrasts(self, observed: Observed, outliers: np.ndarray) -> Iterator[Contrast]:
        """Yield the regression on time."""
        yield Contrast.of(observed.tested, observed.times[:, None], outliers)

    def searched(self, series: Observed | TracedSeries) -> Float[Any, "n 2"]:
        """Return the times beside the values."""
        return with_response(series.times, series.tested)

    def analysis(self) -> Analysis:
        """Return the test of a regression, whose regressor is time."""
        return Analysis(RegressionStatistic, self.options, subject=True)

    def lines(self, times: Float[np.ndarray, " n"], cut: Cut) -> Lines:
        """Return each segment's least-squares line."""
        elapsed = times - times[cut.bounds[:-1]].repeat(np.diff(cut.bounds))
        level, slope = least_squares(elapsed[:, None], cut.values, cut.bounds, cut.outliers).values.T
        return Lines(cut.bounds[:-1], level, np.nan_to_num(slope))

    def padded_fit(self, series: TracedSeries, kept: Float[Array, " n"], segments: PaddedSegments) -> PaddedFit:
        """Return each segment's least-squares line, as its level at the start and its slope."""
        x = series.tested
        elapsed = cast(indices(len(x)) - segments.starts[segments.numbers], x)
        fit = segments.least_squares(elapsed[:, None], x, kept)
        level, slope = fit.coefficients.T
        return fit._replace(jumps=level[1:] - (level[:-1] + slope[:-1] * cast(jnp.diff(segments.starts), x)))

    def slope_errors(self, times: Float[np.ndarray, " n"], cut: Cut, std: PerSegment) -> PerSegment:
        """Return the errors of least squares, which allow for dependence."""
        errors = least_squares(times[:, None], cut.values, cut.bounds, cut.outliers, with_errors=True).errors
        return np.asarray(errors)[:, 1:]

    def jumps(self, segmentation: Segmentation) -> Float[np.ndarray, " k"]:
        """Return how far each line starts from where the one before it would have been."""
        lines = segmentation.lines
        return np.diff(lines.level) - lines.slope[:-1] * np.diff(segmentation.times[lines.start])

    def summary_columns(self, segmentation: Segmentation) -> dict[str, list[str]]:
        """Return the level and the slope on each side."""
        after = segmentation["level"][1:, 0]
        with np.errstate(over="ignore", invalid="ignore"):
            before = after - self.jumps(segmentation)
        return {"level": from_to(before, after)} | super().summary_columns(segmentation)

    def frame_columns(self, segmentation: Segmentation) -> dict[str, Any]:
        """Return the slope on each side, and its change."""
        return super().frame_columns(segmentation) | {"slope_change": np.diff(segmentation.slopes)}

    def draw(self, pen: Pen, segmentation: Segmentation) -> None:
        """Draw the lines, with a break at each change."""
        corners = self._corners(segmentation)[:, [0, 1, 1]]
        heights = self.level(segmentation)[corners]
        heights[:, 2] = np.nan
        pen.path(corners.ravel(), heights.ravel(), self.name)


class JoinedTrend(Trend):
    """Lines that meet at every change."""

    format_version = 6

    @property
    def noun(self) -> str:
        """What may change."""
        return "joined trend"

    def placed(self, outcome: Outcome, observed: Observed) -> Outcome:
        """Turn the changes into those of joined lines."""
        return joined.placed(outcome, observed, self.options)

    def _lines(self, cut: Cut) -> Polyline:
        kept = joined.without(cut.outliers, len(cut.values))
        with np.errstate(all="ignore"):
            return joined.lines(
                joined.rows_of(cut.observed._replace(adjusted=None), self.options, kept), cut.bounds[1:-1]
            )

    def lines(self, times: Float[np.ndarray, " n"], cut: Cut) -> Lines:
        """Return the least-squares lines that meet."""
        return Lines(cut.bounds[:-1], *self._lines(cut)[:2])

    def padded_fit(self, series: TracedSeries, kept: Float[Array, " n"], segments: PaddedSegments) -> PaddedFit:
        """Return each line, as its level at the start and its slope."""
        levels, slopes, _ = joined.padded_lines(series, self.options, kept, segments)
        level = levels[segments.numbers] + slopes[segments.numbers] * (
            series.times - cast(segments.starts, levels)[segments.numbers]
        )
        return PaddedFit(level, jnp.stack([levels, slopes], axis=1), 0 * slopes[1:])

    def slope_errors(self, times: Float[np.ndarray, " n"], cut: Cut, std: PerSegment) -> PerSegment:
        """Return the errors of those lines, given where they turn."""
        return self._lines(cut).errors[:, None]

    def jumps(self, segmentation: Segmentation) -> Float[np.ndarray, " k"]:
        """Return zeros."""
        return np.zeros(len(segmentation.means) - 1)

    def summary_columns(self, segmentation: Segmentation) -> dict[str, list[str]]:
        """Return the level at each turn, and the slope on each side."""
        return super().summary_columns(segmentation) | {"level": joined.levels(segmentation["level"][1:, 0])}

    def draw(self, pen: Pen, segmentation: Segmentation) -> None:
        """Draw the lines."""
        corners = self._corners(segmentation).ravel()
        pen.path(corners, self.level(segmentation)[corners], self.name)


KIND = Trend
