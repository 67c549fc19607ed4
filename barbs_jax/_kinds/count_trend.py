"""A change in the growth of counts or of shares: a trend in their logarithm, or in their logit."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from barbs_jax._drivers.outcome import Outcome
from barbs_jax._fits.differentiable import PaddedFit, PaddedSegments
from barbs_jax._fits.lines import Lines
from barbs_jax._fits.model import Model
from barbs_jax._fits.quantities import Quantity
from barbs_jax._fits.segmentation import Cut, PerSegment, Segmentation
from barbs_jax._inputs.observed import Observed
from barbs_jax._inputs.traced_inputs import TracedSeries
from barbs_jax._kernels.arrays import cast, indices
from barbs_jax._kernels.twins import Values
from barbs_jax._kinds import joined
from barbs_jax._kinds.counts import CountKind
from barbs_jax._kinds.refitted import estimates_of
from barbs_jax._kinds.sloping import with_lines
from barbs_jax._kinds.wording import from_to, growth_rates
from barbs_jax._refits.estimates import Doubt, Estimates
from barbs_jax._refits.families import POISSON
from barbs_jax._refits.joining import Polyline, polyline


def _of_polyline(lines: Polyline) -> Estimates:
    xp = lines.levels.__array_namespace__()
    values = xp.stack([lines.levels, lines.slopes], axis=1)
    return Estimates(values, xp.stack([np.nan * lines.errors, lines.errors], axis=1), xp.zeros(values.shape, np.int32))


class CountTrend(CountKind):
    """A line for each segment on the link's scale. Its slope is a rate of growth; its level is a mean."""

    name = curve = "trend"
    takes = ("family", "joined")
    terms = 2
    quantities = (Quantity("slope"), Quantity("slope_error"), Quantity("level"))
    wandering = "The series wanders from its curves, so some changes may mark stages of a swing and not sudden turns."
    doubts = dict.fromkeys(
        (Doubt.UNCONVERGED, Doubt.UNDETERMINED),
        "In the segment {segment} there is perfect separation in time: its events all lie at one end, so its slope "
        "has no finite estimate and is given as NaN. Sum the values over longer steps, or give min_size (--min-size).",
    )

    def regressors(self, series: Observed | TracedSeries) -> Float[Values, "n 1"]:
        """Return the times."""
        return series.times[:, None]

    def placed(self, outcome: Outcome, observed: Observed) -> Outcome:
        """Turn the changes into those of joined lines, if they are asked for."""
        return joined.placed(outcome, observed, self.options)

    def with_terms(self, cut: Cut, model: Model) -> Model:
        """Fit the lines."""
        observed, times, places = cut.observed, cut.observed.times, cut.bounds[1:-1]
        if self.options.joined:
            found = _of_polyline(polyline(joined.rows_of(observed, self.options), places))
        else:
            elapsed = times - times[cut.bounds[:-1]].repeat(np.diff(cut.bounds))
            found = self.estimates(observed, elapsed[:, None], places)
        return with_lines(model._replace(estimates=found), Lines(cut.bounds[:-1], *found.values.T), observed)

    def predictor(self, model: Model, cut: Callable[[], Cut]) -> Float[np.ndarray, " length"]:
        """Return the lines at each position."""
        assert model.lines is not None
        return model.lines.at(model.clock(cut().observed.axis.length))

    def level(self, segmentation: Segmentation) -> Float[np.ndarray, " length"]:
        """Return the mean at each position, which needs no data."""
        return self.family.mean(segmentation.lines.at(segmentation.times))

    def padded_fit(self, series: TracedSeries, kept: Float[Array, " n"], segments: PaddedSegments) -> PaddedFit:
        """Return each segment's line, as its predictor at the start and its slope."""
        series, x = self.with_season(series, segments), series.tested
        elapsed = cast(indices(len(x)) - segments.starts[segments.numbers], x)
        if self.options.joined:
            found = _of_polyline(joined.padded_lines(series, self.options, kept, segments))
            predictor = found.values[segments.numbers, 0] + found.values[segments.numbers, 1] * elapsed
        else:
            found, predictor = self.padded_glm(series, elapsed[:, None], segments)
        start, slope = found.values.T
        before = start[:-1] + slope[:-1] * cast(jnp.diff(segments.starts), x)
        jumps = self.family.mean(start[1:]) - self.family.mean(before)
        return self.padded_means(series, predictor, found)._replace(jumps=jumps * (not self.options.joined))

    def slopes(self, segmentation: Segmentation) -> Float[np.ndarray, " k+1"]:
        """Return the slopes on the link's scale, with NaN for a segment that has none."""
        return estimates_of(segmentation).trusted[:, 1]

    def jumps(self, segmentation: Segmentation) -> Float[np.ndarray, " k"]:
        """Return how far each curve starts from where the one before it would have been."""
        lines = segmentation.lines
        before = lines.level[:-1] + lines.slope[:-1] * np.diff(segmentation.times[lines.start])
        return np.where(self.options.joined, 0, self.family.mean(lines.level[1:]) - self.family.mean(before))

    def measure(self, segmentation: Segmentation) -> dict[str, PerSegment]:
        """Return each segment's slope with its standard error, its level, and with dates its slope per year or day."""
        found, model = estimates_of(segmentation), segmentation.model
        slopes, levels = found.trusted[:, 1:], self.family.mean(segmentation.lines.level)[:, None]
        own = {"slope": slopes, "slope_error": found.errors[:, 1:], "level": levels}
        dated = {f"slope_per_{model.unit}": slopes * model.per_unit} if model.unit else {}
        return self.mean_and_deviation(segmentation) | own | dated

    def warning(self, segmentation: Segmentation) -> str | None:
        """Return the warning on a segment's fit, or on its residuals."""
        return self.warning_of(segmentation, ("level", "slope"))

    def summary_columns(self, segmentation: Segmentation) -> dict[str, list[str]]:
        """Return the level and the growth on each side."""
        model, after = segmentation.model, segmentation["level"][1:, 0]
        with np.errstate(over="ignore", invalid="ignore"):
            levels = from_to(*np.round([after - self.jumps(segmentation), after], 6))
        of = "" if self.family is POISSON else "of the odds "
        growth, texts = growth_rates(segmentation["slope"][:, 0], model.unit, model.per_unit, of)
        return {
            "level": joined.levels(after) if self.options.joined else levels,
            growth: list(map("{} to {}".format, texts, texts[1:])),
        }

    def frame_columns(self, segmentation: Segmentation) -> dict[str, Any]:
        """Return the slope on each side, and its change."""
        return super().frame_columns(segmentation) | {"slope_change": np.diff(segmentation["slope"][:, 0])}
