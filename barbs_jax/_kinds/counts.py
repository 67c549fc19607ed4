"""A trend or a regression of counts or of shares: the same models, on the scale of a family's link.

A season is no part of such values that could be taken off. It is an offset of the predictor instead.
"""

from abc import abstractmethod
from collections.abc import Callable

import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from barbs_jax._diagnostics import of_fit
from barbs_jax._fits.differentiable import PaddedFit, PaddedSegments
from barbs_jax._fits.estimates import Estimates, Fault, estimated
from barbs_jax._fits.means import deviations
from barbs_jax._fits.model import Fit
from barbs_jax._fits.quantities import MEAN, STD
from barbs_jax._fits.segmentation import Cut, PerSegment, Segmentation
from barbs_jax._inputs.observed import Observed, Regressors
from barbs_jax._inputs.traced_inputs import TracedSeries
from barbs_jax._kernels.twins import Values, namespace, quietly
from barbs_jax._kinds.refitted import RefittedKind, listed
from barbs_jax._losses.families import FAMILIES, POISSON, Family
from barbs_jax._losses.glm import Glm
from barbs_jax._seasons import waves
from barbs_jax._seasons.adjusting import cycles_of, periods_of
from barbs_jax._seasons.backlogs import spikes_of
from barbs_jax._seasons.levels import regular_cuts
from barbs_jax._text import printable

_SEPARATED = (
    "there is perfect separation by {names}: some rows are fitted ever better as an effect grows, so it has no finite "
    "estimate. "
)
# The rows for each term in the windows beside which a season is first fitted. Fewer would follow changes more closely,
# and leave less for the season.
_ROWS_EACH = 8


class CountKind(RefittedKind):
    """A generalised linear model, with an intercept and some `regressors`."""

    fits_its_season = True
    faults = {  # noqa: RUF012
        Fault.UNCONVERGED: f"In the segment {{segment}} {_SEPARATED}"
        "It is given as NaN; min_size (--min-size) gives longer segments.",
        Fault.UNDETERMINED: "The segment {segment} cannot determine the effect of {names}, which is given as NaN.",
    }
    wandering: str  # the warning on residuals that wander

    @abstractmethod
    def regressors(self, series: Observed | TracedSeries) -> Float[Values, "n columns"]:
        """Return the terms besides the intercept."""

    @abstractmethod
    def with_terms(self, cut: Cut, model: Fit) -> Fit:
        """Return the model with its estimates, and what else describes them."""

    @abstractmethod
    def predictor(self, model: Fit, cut: Callable[[], Cut]) -> Float[np.ndarray, " length"]:
        """Return the linear predictor at each of the caller's positions, without the season."""

    @property
    def family(self) -> Family:
        """The law of the values."""
        return FAMILIES[self.options.family]

    def subject(self, data: str) -> str:
        """Name the family too."""
        return f"the {'Poisson' if self.family is POISSON else 'logistic'} {self.noun} of {data}"

    def is_valid(self, values: Float[Values, " n"]) -> Values:
        """Return whether each value is a count, or a share."""
        return (values >= 0) & (values % 1 == 0 if self.family is POISSON else values <= 1)

    def _glm(self, series: Observed | TracedSeries, regressors: Float[Values, "n columns"]) -> Glm:
        model = Glm.of(self.family, series.tested, regressors, series.offset)
        return model if series.spikes is None else model._replace(kept=~series.spikes)

    def criterion(self, series: Observed | TracedSeries) -> Glm:
        """Return the model of the whole series."""
        return self._glm(series, self.regressors(series))

    def _check_values(self, observed: Observed) -> None:
        for row in np.flatnonzero(~self.is_valid(observed.values))[:1]:
            value, place = observed.values[row], observed.present(np.arange(observed.axis.length))[row]
            where = f"position {place}" + f" ({printable(observed.axis.text([place])[0])})" * bool(
                observed.axis.labels is not None
            )
            if self.family is POISSON:
                problem = "negative" if value < 0 else "fractional"
                need = f"counts, and the value {value:g} at {where} is {problem}. Give whole numbers from 0 up"
            else:
                need = (
                    f"outcomes of 0 and 1, or shares between them, and the value at {where} is {value:g}. "
                    "Divide successes by their trials"
                )
            family = self.options.family
            raise ValueError(f'family="{family}" (--family {family}) is for {need}, or leave the family out.')

    def _season(self, series: Observed | TracedSeries, periods: tuple[float, ...], places: Values | None) -> Values:
        """Return the offset at each of the caller's positions, beside segments that by default last a few cycles."""
        cycles, model = cycles_of(periods, series.clock), self.criterion(series._replace(offset=None))
        rows = series.present(np.arange(len(series.clock.times)))
        if places is None:
            model = model._replace(kept=~spikes_of(model)) if self.family is POISSON else model
            times = series.clock.times[rows] - series.clock.times[rows[0]]
            places = np.flatnonzero(regular_cuts(times, max(periods[-1], _ROWS_EACH * model.count / 2)))
        own = [cycle._replace(places=cycle.places[rows]) for cycle in cycles]
        found, coefficients = waves.in_predictor(model.centred(), own, places)
        offset = found._replace(cycles=cycles).terms(coefficients.dtype) @ coefficients
        xp = namespace(offset)
        # The level of counts is their mean over a cycle, even if some day is shut.
        return offset - xp.log(xp.exp(offset).mean()) if self.family is POISSON else offset

    def adjusted(self, observed: Observed) -> Observed:
        """Return checked values with the offset of their season."""
        self._check_values(observed)
        linked = observed._replace(values=self.family.first_predictor(observed.values))
        if not (periods := periods_of(linked, self.options)):
            return observed
        observed = observed._replace(periods=periods, known_clock=observed.clock)
        with quietly():
            return observed._replace(offset=observed.present(self._season(observed, periods, None)))

    def traced(self, series: TracedSeries) -> TracedSeries:
        """Add the offset of the season."""
        periods = self.options.periods
        return series._replace(offset=self._season(lax.stop_gradient(series), periods, None)) if periods else series

    def estimates(self, series: Observed | TracedSeries, regressors: Values, places: Int[Values, " k"]) -> Estimates:
        """Return each segment's intercept and effects. The fit itself has centred regressors, for its precision."""
        xp, centre = regressors.__array_namespace__(), regressors.mean(0)
        back = xp.eye(1 + len(centre), dtype=centre.dtype)
        back = xp.concat([back[:1] - xp.pad(centre, (1, 0))[None], back[1:]])
        return estimated(self._glm(series, regressors - centre[None]), places, self.options.window, back)

    def check_separation(self, observed: Observed, names: tuple[str, ...]) -> None:
        """Raise if the whole series has no finite estimates, unless it is constant and so has nothing to explain."""
        is_inner = (observed.values > 0) & (self.family is POISSON or observed.values < 1)
        terms = Regressors(self.regressors(observed), names).terms()[is_inner]
        if len(terms) > len(names) and np.linalg.matrix_rank(terms) > len(names):
            return  # the values that no effect could fit exactly settle them all
        with quietly():
            faults = self.estimates(observed, self.regressors(observed), np.zeros(0, np.int64)).faults[0]
        if np.ptp(observed.values) and (separating := faults[1:] == Fault.UNCONVERGED).any():
            problem = _SEPARATED.format(names=listed(names, separating))
            raise ValueError(f"Over the whole series {problem}Leave such a regressor out, or merge rare categories.")

    def fitted(self, cut: Cut) -> tuple[Cut, Fit]:
        """Fit the season again beside the segments, and then those. Its component is what it adds to the mean."""
        observed = cut.observed._replace(spikes=np.isin(np.arange(len(cut.values)), cut.outliers))
        with quietly():
            if not observed.periods:
                return cut, self.with_terms(cut._replace(observed=observed), Fit())
            offset = self._season(observed, observed.periods, cut.corners.places if cut.corners else cut.bounds[1:-1])
            model = self.with_terms(cut._replace(observed=observed._replace(offset=observed.present(offset))), Fit())
            predictor = self.predictor(model, lambda: cut)
            model = model._replace(
                seasonal=np.nan_to_num(self.family.mean(predictor + offset) - self.family.mean(predictor))
            )
        return cut._replace(observed=model.without_season(observed)), model

    def with_season(self, series: TracedSeries, segments: PaddedSegments) -> TracedSeries:
        """Fit the season again beside the segments, inside a trace."""
        if not (periods := self.options.periods):
            return series
        return series._replace(offset=self._season(lax.stop_gradient(series), periods, segments.starts[1:]))

    def padded_means(
        self, series: TracedSeries, segments: PaddedSegments, predictor: Float[Array, " n"], coefficients: Array
    ) -> PaddedFit:
        """Return the fit of a linear predictor, with what the season adds to its mean."""
        assert series.spikes is not None
        x, spikes, level = series.tested, series.spikes, self.family.mean(predictor)
        is_constant = segments.sums(~spikes * abs(x - segments.means(x, spikes)[segments.numbers])) == 0
        seasonal = None if series.offset is None else self.family.mean(predictor + series.offset) - level
        return PaddedFit(level, coefficients, seasonal=seasonal, excused=is_constant)

    def level(self, segmentation: Segmentation) -> Float[np.ndarray, " length"]:
        """Return the mean at each position."""
        return self.family.mean(self.predictor(segmentation.model, segmentation.cut))

    def _residuals(self, segmentation: Segmentation) -> Float[np.ndarray, " n"]:
        cut = segmentation.cut()
        return cut.values - cut.observed.present(self.level(segmentation))

    def mean_and_deviation(self, segmentation: Segmentation) -> dict[str, PerSegment]:
        """Return each segment's mean, and its deviation about the fit."""
        cut, terms = segmentation.cut(), 1 + self.regressors(segmentation.cut().observed).shape[1]
        with quietly():
            std = deviations(self._residuals(segmentation), cut.bounds, cut.outliers, terms)
        return {MEAN.name: segmentation.means[:, None], STD.name: std}

    def warning_of(self, segmentation: Segmentation, names: tuple[str, ...]) -> str | None:
        """Return the warning on a segment's fit, or on Pearson's residuals. One without events needs none."""
        cut, model = segmentation.cut(), segmentation.model
        values = cut.values + (0 if model.seasonal is None else cut.observed.present(model.seasonal))
        values[cut.outliers] = np.nan
        low, high = (each.reduceat(values, cut.bounds[:-1]) for each in (np.fmin, np.fmax))
        if fault := model.estimates and self.fault_warning(segmentation, names, high - low < 1e-9):
            return fault
        with quietly():
            spread = np.sqrt(self.family.variance(cut.observed.present(self.predictor(model, segmentation.cut))))
            residuals = self._residuals(segmentation) / np.maximum(spread, 1e-3)
        ones = cut._replace(observed=cut.observed._replace(values=np.ones_like(values)))
        return of_fit.warning(residuals, ones, self.options, None if segmentation.wanders else self.wandering)
