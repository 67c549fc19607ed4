"""A change in the rate of counts or of shares, or in its growth: levels or lines in their logarithm or their logit."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from barbs_jax._fits.differentiable import PaddedFit, PaddedSegments
from barbs_jax._fits.estimates import Estimates, Fault
from barbs_jax._fits.joining import slope_errors
from barbs_jax._fits.lines import Lines
from barbs_jax._fits.model import Fit
from barbs_jax._fits.outline import Corners, Sides, sides_of
from barbs_jax._fits.quantities import MEAN, Quantity
from barbs_jax._fits.segmentation import Cut, PerSegment, Segmentation
from barbs_jax._inputs.observed import Observed
from barbs_jax._inputs.traced_inputs import TracedSeries
from barbs_jax._kernels.twins import Values, namespace
from barbs_jax._kinds.counts import CountKind
from barbs_jax._kinds.kind import Pen
from barbs_jax._kinds.outlined import draw_outline, in_callers_positions
from barbs_jax._kinds.refitted import estimates_of
from barbs_jax._kinds.sloping import with_lines
from barbs_jax._kinds.wording import growth_rates, levels_at
from barbs_jax._losses.families import POISSON
from barbs_jax._method.fit import fitted_curves
from barbs_jax._method.partition import Partition
from barbs_jax._method.records import Shapes


class CountMean(CountKind):
    """A rate for each segment."""

    name = "mean"
    takes: tuple[str, ...] = ("min_jump", "family")
    has_turns = has_outline = True
    quantities: tuple[Quantity, ...] = (MEAN,)
    wandering = 'The series wanders from its rates, so some changes may be stages of a slope. Try change="auto".'

    @property
    def shapes(self) -> Shapes:  # type: ignore[override]
        """Those of its family."""
        return Shapes(lines=self.terms > 1, joined=self.options.joined, family=self.options.family)

    def regressors(self, series: Observed | TracedSeries) -> Float[Values, "n columns"]:
        """Return the times, if its segments slope."""
        return series.times[:, None][:, : self.terms - 1]

    def _curves(self, series: Observed | TracedSeries, part: Partition, jumps: Values) -> tuple[Values, Values]:
        assert series.spikes is not None
        offset, kept = 0.0 if series.offset is None else series.offset, (~series.spikes).astype(series.tested.dtype)
        return fitted_curves(self.family, series.tested, offset, series.times, kept, part, jumps, self.terms > 1)

    def _lines(self, observed: Observed, corners: Corners) -> Lines:
        part = Partition.of(np.isin(np.arange(n := len(observed.values)), corners.places), n)
        return Lines(part.first, *self._curves(observed, part, np.append(0, corners.jumps)))

    def _estimates(self, series: Observed | TracedSeries, starts: Int[Values, " k+1"], fit: Values) -> Estimates | None:
        """Return each segment's predictor at its start and its slope, with their errors. A rate has none."""
        return None

    def with_terms(self, cut: Cut, model: Fit) -> Fit:
        """Fit the levels or the lines, and the outline that is cut at the turns too."""
        observed, corners = cut.observed, cut.corners
        assert corners is not None
        proved = outline = self._lines(observed, corners.among(cut.bounds[1:-1]))
        if len(corners.places) + 2 > len(cut.bounds):
            outline = self._lines(observed, corners)
        found = self._estimates(observed, proved.start, np.stack(proved[1:], axis=1))
        model = with_lines(model, proved, observed)._replace(outline=in_callers_positions(outline, observed))
        return model._replace(estimates=found) if found else model._replace(unit=None, per_unit=1.0)

    def predictor(self, model: Fit, cut: Callable[[], Cut]) -> Float[np.ndarray, " length"]:
        """Return the outline at each position."""
        lines = model.outline or model.lines
        assert lines is not None
        return lines.at(model.clock(cut().observed.axis.length))

    def level(self, segmentation: Segmentation) -> Float[np.ndarray, " length"]:
        """Return the mean at each position, which needs no data."""
        return self.family.mean(segmentation.lines.at(segmentation.times))

    def outline(self, segmentation: Segmentation) -> Float[np.ndarray, " length"]:
        """Return the same between the changes and the turns."""
        return self.family.mean(segmentation.outline.at(segmentation.times))

    def padded_fit(self, series: TracedSeries, kept: Float[Array, " n"], segments: PaddedSegments) -> PaddedFit:
        """Return each segment's curve, as its predictor at the start and its slope."""
        series, n = self.with_season(series, segments), len(kept)
        with jax.numpy_rank_promotion("allow"):
            part = Partition.of(jnp.diff(segments.numbers, prepend=0) > 0, jnp.int32(n), len(segments.starts))
            start, slope = self._curves(series, part, segments.jumps)
            predictor = part.at_rows(start) + part.at_rows(slope) * part.from_start(series.times)
        jumps = self.family.mean(start[1:]) - self.family.mean(start[:-1] + slope[:-1] * part.length[:-1])
        found = self._estimates(jax.lax.stop_gradient(series), segments.starts, fit := jnp.stack([start, slope], 1))
        return self.padded_means(series, segments, predictor, fit)._replace(
            estimates=found, jumps=jnp.where(jnp.asarray(segments.jumps)[1:] == 0, 0, jumps)
        )

    def sides(self, segmentation: Segmentation) -> Sides:
        """Return the mean and the slope on each side of each change."""
        sides = sides_of(segmentation.outline, segmentation.times, segmentation.bounds[1:-1])
        return sides._replace(before=self.family.mean(sides.before), after=self.family.mean(sides.after))

    def jumps(self, segmentation: Segmentation) -> Float[np.ndarray, " k"]:
        """Return how far each curve starts from where the one before it would have been."""
        sides = self.sides(segmentation)
        return sides.after - sides.before

    def measure(self, segmentation: Segmentation) -> dict[str, PerSegment]:
        """Return each segment's mean and deviation."""
        return self.mean_and_deviation(segmentation)

    def warning(self, segmentation: Segmentation) -> str | None:
        """Return the warning on a segment's fit, or on its residuals."""
        return self.warning_of(segmentation, ("level", "slope"))

    def summary_columns(self, segmentation: Segmentation) -> dict[str, list[str]]:
        """Return the mean on each side. One without events is 0, and not the tiny number at which its fit stopped."""
        with np.errstate(over="ignore", invalid="ignore"):
            return {"level": levels_at(*np.round(self.sides(segmentation)[:2], 6))}

    def frame_columns(self, segmentation: Segmentation) -> dict[str, Any]:
        """Return nothing: the jump, which every frame has, says it all."""
        return {}

    def draw(self, pen: Pen, segmentation: Segmentation) -> None:
        """Draw the outline."""
        draw_outline(self, pen, segmentation, "trend" if self.terms > 1 else "level")


class RivalledCountMean(CountMean):
    """The rate, as a candidate beside the trend."""

    @property
    def shapes(self) -> Shapes:  # type: ignore[override]
        """Those of its family."""
        return super().shapes._replace(rivalled=True)


class CountTrend(CountMean):
    """A line for each segment on the link's scale. Its slope is a rate of growth; its level is a mean."""

    name = "trend"
    takes = ("min_jump", "family", "joined")
    terms = 2
    quantities = (Quantity("slope"), Quantity("slope_error"), Quantity("level"))
    wandering = "The series wanders from its curves, so some changes may mark stages of a swing and not sudden turns."
    faults = dict.fromkeys(
        (Fault.UNCONVERGED, Fault.UNDETERMINED),
        "In the segment {segment} there is perfect separation in time: its events all lie at one end, so its slope "
        "has no finite estimate and is given as NaN. Sum the values over longer steps, or give min_size (--min-size).",
    )

    def _estimates(self, series: Observed | TracedSeries, starts: Int[Values, " k+1"], fit: Values) -> Estimates:
        xp, times = namespace(fit), series.times
        numbers = xp.searchsorted(starts, np.arange(len(times)), side="right") - 1
        elapsed = times - times[starts[numbers]]
        if not self.options.joined:
            return self.estimates(series, elapsed[:, None], starts[1:])._replace(values=fit)
        held = fit if xp is np else jax.lax.stop_gradient(fit)
        errors = slope_errors(self.criterion(series), held[numbers, 0] + held[numbers, 1] * elapsed, starts[1:])
        return Estimates(fit, xp.stack([np.nan * errors, errors], axis=1), xp.zeros(fit.shape, np.int32))

    def slopes(self, segmentation: Segmentation) -> Float[np.ndarray, " k+1"]:
        """Return the slopes on the link's scale, with NaN for a segment that has none."""
        return estimates_of(segmentation).trusted[:, 1]

    def measure(self, segmentation: Segmentation) -> dict[str, PerSegment]:
        """Return each segment's slope with its standard error, its level, and with dates its slope per year or day."""
        found, model = estimates_of(segmentation), segmentation.model
        slopes, levels = found.trusted[:, 1:], self.family.mean(segmentation.lines.level)[:, None]
        own = {"slope": slopes, "slope_error": found.errors[:, 1:], "level": levels}
        dated = {f"slope_per_{model.unit}": slopes * model.per_unit} if model.unit else {}
        return super().measure(segmentation) | own | dated

    def _slopes_beside(self, segmentation: Segmentation) -> Float[np.ndarray, "2 k"]:
        """Return the outline's slope on each side of each change, or NaN where that side's segment has none."""
        segments = segmentation.lines.start.searchsorted(segmentation.bounds[1:-1] - [[1], [0]], "right") - 1
        return np.where(np.isnan(self.slopes(segmentation))[segments], np.nan, self.sides(segmentation)[2:])

    def rates(self, slopes: Float[np.ndarray, " k"], model: Fit) -> tuple[str, list[str]]:
        """Return rates of growth in percent."""
        return growth_rates(slopes, model.unit, model.per_unit, "" if self.family is POISSON else "of the odds ")

    def summary_columns(self, segmentation: Segmentation) -> dict[str, list[str]]:
        """Return the level and the growth on each side."""
        (name, before), (_, after) = (
            self.rates(each, segmentation.model) for each in self._slopes_beside(segmentation)
        )
        return super().summary_columns(segmentation) | {name: list(map("{} to {}".format, before, after))}

    def frame_columns(self, segmentation: Segmentation) -> dict[str, Any]:
        """Return the slope on each side, and its change."""
        before, after = self._slopes_beside(segmentation)
        return {"slope_before": before, "slope_after": after, "slope_change": after - before}
