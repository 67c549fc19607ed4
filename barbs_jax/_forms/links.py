"""Segments of counts or of shares: levels, lines or effects on the scale of a family's link."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from barbs_jax._diagnostics import of_fit
from barbs_jax._fits.differentiable import PaddedFit, PaddedSegments
from barbs_jax._fits.estimates import SEPARATED, Estimates, Fault, of_glm, tracking
from barbs_jax._fits.joining import slope_errors
from barbs_jax._fits.lines import Lines
from barbs_jax._fits.means import segment_means
from barbs_jax._fits.model import Fit
from barbs_jax._fits.outline import Corners, Sides
from barbs_jax._fits.segmentation import Cut, PerSegment, Segmentation
from barbs_jax._forms.effects import at_rows, regressors_of
from barbs_jax._forms.form import Form, fault_warning
from barbs_jax._forms.lines import LineForm
from barbs_jax._inputs.traced_inputs import TracedSeries
from barbs_jax._kernels.twins import Values, namespace
from barbs_jax._kinds.families import glm_of, season_of
from barbs_jax._kinds.rows import Data
from barbs_jax._losses.families import FAMILIES, POISSON, Family
from barbs_jax._losses.glm import Glm
from barbs_jax._method.fit import fitted_curves
from barbs_jax._method.partition import Partition


class _LinkedForm(Form):
    """A linear predictor, of which the season is an offset. The seasonal component is what that adds to the mean."""

    faults: dict[Fault, str]  # the warning on each, with places for the segment and the parameters
    wandering: str

    @property
    def family(self) -> Family:
        return FAMILIES[self.options.family]

    def _glm(self, data: Data) -> Glm:
        return glm_of(data, self.options.family, self.shapes.lines)

    def _predictor(self, segmentation: Segmentation) -> Float[np.ndarray, " length"]:
        """Return it at each of the caller's positions, without the season."""
        raise NotImplementedError

    def fitted(self, cut: Cut) -> Fit:
        observed = cut.observed._replace(spikes=np.isin(np.arange(len(cut.values)), cut.outliers))
        exposure = None if observed.exposure is None else observed.with_gaps(observed.exposure)
        model = Fit(exposure=exposure, is_counted=bool(observed.is_counted))
        if not observed.periods:
            return self._fit(cut._replace(observed=observed), model)
        offset = season_of(observed, self.options.family, self.shapes.lines, cut.corners.places)
        model = self._fit(cut._replace(observed=observed._replace(offset=observed.present(offset))), model)
        predictor = self._predictor(Segmentation.of(cut, self.means(cut), model._replace(lines=model.outline)))
        return model._replace(
            seasonal=np.nan_to_num(self.family.mean(predictor + offset) - self.family.mean(predictor))
        )

    def _with_season(self, data: TracedSeries, segments: PaddedSegments) -> TracedSeries:
        """Fit the season again beside the segments, inside a trace."""
        if not data.periods:
            return data
        constant = jax.lax.stop_gradient(data)
        return data._replace(offset=season_of(constant, self.options.family, self.shapes.lines, segments.starts[1:]))

    def _padded(self, data: TracedSeries, segments: PaddedSegments, predictor: Array, coefficients: Array) -> PaddedFit:
        x, level = data.values, self.family.mean(predictor)
        is_constant = segments.sums(data.kept * abs(x - segments.means(x, data.kept == 0)[segments.numbers])) == 0
        seasonal = None if data.offset is None else self.family.mean(predictor + data.offset) - level
        return PaddedFit(level, coefficients, seasonal=seasonal, excused=is_constant)

    def means(self, cut: Cut) -> Float[np.ndarray, " k+1"]:
        """Return each segment's events over its exposure."""
        if (exposure := cut.observed.exposure) is None:
            return super().means(cut)
        return np.divide(*(segment_means(each, cut.bounds, cut.outliers) for each in (cut.values * exposure, exposure)))

    def level(self, segmentation: Segmentation) -> Float[np.ndarray, " length"]:
        return self.family.mean(self._predictor(segmentation))

    def warning(self, segmentation: Segmentation) -> str | None:
        """Return the warning on a segment's fit, or on Pearson's residuals. One without events needs none."""
        cut, model = segmentation.cut, segmentation.model
        values = cut.values + (0 if model.seasonal is None else cut.observed.present(model.seasonal))
        values[cut.outliers] = np.nan
        low, high = (each.reduceat(values, cut.bounds[:-1]) for each in (np.fmin, np.fmax))
        names = model.terms or ("level", "slope")
        if fault := model.estimates and fault_warning(segmentation, self.faults, names, high - low < 1e-9):
            return fault
        spread = np.sqrt(self.family.variance(cut.observed.present(self._predictor(segmentation))))
        root = np.sqrt(self._glm(cut.observed).exposure)
        residuals = self._residuals(segmentation) * root / np.maximum(spread * root, 1e-3)
        ones = cut._replace(observed=cut.observed._replace(values=np.ones_like(values)))
        return of_fit.warning(residuals, ones, self.options, None if segmentation.wanders else self.wandering)

    def subject(self, data: str) -> str:
        return f"the {'Poisson' if self.family is POISSON else 'logistic'} {self.kind.noun or self.kind.name} of {data}"


class CurveForm(_LinkedForm, LineForm):
    """A rate, or a line on the link's scale. Its slope is a rate of growth, and its level a mean."""

    wandering = "The series wanders from its fit, so some changes may mark stages of a swing and not sudden turns."
    faults = dict.fromkeys(
        (Fault.UNCONVERGED, Fault.UNDETERMINED),
        "In the segment {segment} there is perfect separation in time: its events all lie at one end, so its slope "
        "has no finite estimate and is given as NaN. Sum the values over longer steps, or give min_size (--min-size).",
    )

    def _in_units(self, heights: Float[np.ndarray, "..."], model: Fit) -> Float[np.ndarray, "..."]:
        return self.family.mean(heights)

    def _predictor(self, segmentation: Segmentation) -> Float[np.ndarray, " length"]:
        return segmentation.lines.at(segmentation.times)

    def _curves(self, data: Data, part: Partition, jumps: Values) -> tuple[Values, Values]:
        return fitted_curves(self._glm(data), data.times, part, jumps, self.shapes.lines)

    def _lines(self, cut: Cut, corners: Corners) -> Lines:
        part = Partition.of(np.isin(np.arange(n := len(cut.values)), corners.places), n)
        return Lines(part.first, *self._curves(cut.observed, part, np.append(0, corners.jumps)))

    def _estimates(self, data: Data, starts: Int[Values, " k+1"], fit: Float[Values, "k+1 2"]) -> Estimates | None:
        """Return each segment's predictor at its start and its slope, with their errors. A rate has none."""
        if not self.shapes.lines:
            return None
        xp, times, model = namespace(fit), data.times, self._glm(data)
        numbers = xp.searchsorted(starts, np.arange(len(times)), side="right") - 1
        elapsed = times - times[starts[numbers]]
        if not self.shapes.joined:
            model = model._replace(terms=xp.stack([model.terms[:, 0], elapsed], axis=1))
            return of_glm(model, starts[1:], self.options.window)._replace(values=fit)
        held = fit if xp is np else jax.lax.stop_gradient(fit)
        errors = slope_errors(model, held[numbers, 0] + held[numbers, 1] * elapsed, starts[1:])
        return Estimates(fit, xp.stack([np.nan * errors, errors], axis=1), xp.zeros(fit.shape, np.int32))

    def _fit(self, cut: Cut, model: Fit) -> Fit:
        model = super()._fit(cut, model)
        assert model.lines is not None
        fit = np.stack(model.lines[1:], axis=1)
        fit[0, 0] += fit[0, 1] * cut.observed.times[0]  # which is where the first value present lies
        return model._replace(estimates=self._estimates(cut.observed, cut.bounds[:-1], fit))

    def padded(self, data: TracedSeries, segments: PaddedSegments) -> PaddedFit:
        """Return each segment's curve, as its predictor at the start and its slope."""
        data = self._with_season(data, segments)
        with jax.numpy_rank_promotion("allow"):
            start, slope = self._curves(data, part := segments.partition, segments.jumps)
            predictor = part.at_rows(start) + part.at_rows(slope) * part.from_start(data.times)
        jumps = self.family.mean(start[1:]) - self.family.mean(start[:-1] + slope[:-1] * part.length[:-1])
        found = self._estimates(jax.lax.stop_gradient(data), segments.starts, fit := jnp.stack([start, slope], 1))
        own = self._padded(data, segments, predictor, fit)
        return own._replace(estimates=found, jumps=jnp.where(segments.is_sudden[1:], jumps, 0))

    def slopes(self, segmentation: Segmentation) -> Float[np.ndarray, " k+1"]:
        """Return the slopes on the link's scale, with NaN for a segment that has none."""
        found, slopes = segmentation.model.estimates, super().slopes(segmentation)
        return slopes if found is None else np.where(found.faults[:, 1] == 0, slopes, np.nan)

    def _sides(self, segmentation: Segmentation) -> Sides:
        slopes = self.slopes(segmentation)
        return super()._sides(segmentation)._replace(slope_before=slopes[:-1], slope_after=slopes[1:])

    def _slope_errors(self, segmentation: Segmentation, std: PerSegment) -> PerSegment:
        return segmentation.estimates.errors[:, 1:]

    def _growth(self, model: Fit) -> str:
        return "growth" if self.family is POISSON else "growth of the odds"

    def _steepness(self, model: Fit) -> Callable[[Any], Any]:
        return lambda mean: mean if self.family is POISSON else mean * (1 - mean)


class LinkedEffectForm(_LinkedForm):
    """A Poisson or a logistic regression."""

    curve = "regression"
    wandering = "The residuals wander, so some changes may be false. Add what drives them to the regressors."
    faults = {  # noqa: RUF012
        Fault.UNCONVERGED: f"In the segment {{segment}} {SEPARATED}"
        "It is given as NaN; min_size (--min-size) gives longer segments.",
        Fault.UNDETERMINED: "The segment {segment} cannot determine the effect of {names}, which is given as NaN.",
    }

    def _fit(self, cut: Cut, model: Fit) -> Fit:
        found = of_glm(self._glm(cut.observed), cut.bounds[1:-1], self.options.window)
        return model._replace(terms=("intercept", *regressors_of(cut.observed).names), estimates=found)

    def _predictor(self, segmentation: Segmentation) -> Float[np.ndarray, " length"]:
        return at_rows(segmentation.estimates.values, segmentation)

    def padded(self, data: TracedSeries, segments: PaddedSegments) -> PaddedFit:
        """Return each segment's fit, which carries gradients."""
        data, places = self._with_season(data, segments), segments.starts[1:]
        model, fixed = self._glm(data), self._glm(jax.lax.stop_gradient(data))
        found = of_glm(fixed, places, self.options.window)
        found = found._replace(values=found.values + tracking(model, fixed, places, found.values))
        predictor = (model.terms * found.values[segments.numbers]).sum(1)
        return self._padded(data, segments, predictor, found.values)._replace(estimates=found)

    def measure(self, segmentation: Segmentation) -> dict[str, PerSegment]:
        """Return each segment's coefficients with their standard errors."""
        found = segmentation.estimates
        return super().measure(segmentation) | {"coefficient": found.trusted, "error": found.errors}
