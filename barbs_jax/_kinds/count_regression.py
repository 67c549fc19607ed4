"""A change in the coefficients of a Poisson or a logistic regression."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from barbs_jax._fits.differentiable import PaddedFit, PaddedSegments
from barbs_jax._fits.estimates import tracking
from barbs_jax._fits.lines import predicted
from barbs_jax._fits.model import Fit
from barbs_jax._fits.quantities import OfTerms
from barbs_jax._fits.segmentation import Cut, PerSegment, Segmentation
from barbs_jax._inputs.observed import Observed
from barbs_jax._inputs.traced_inputs import TracedSeries
from barbs_jax._kernels.twins import Values
from barbs_jax._kinds.counts import CountKind
from barbs_jax._kinds.refitted import estimates_of
from barbs_jax._method.records import Shapes


class CountRegression(CountKind):
    """An intercept and an effect of each regressor, for each segment."""

    name = curve = "regression"
    takes = ("regressors", "family")
    quantities = (OfTerms("coefficient"), OfTerms("error"))
    wandering = "The residuals wander, so some changes may be false. Add what drives them to the regressors."

    without_min_jump = (
        "min_jump is in the data's units, and a family's regression has effects on the scale of its link. "
        "Use a smaller alpha, min_size or n_changes to get fewer changes."
    )

    @property
    def shapes(self) -> Shapes:  # type: ignore[override]
        """Those of its family."""
        return Shapes(family=self.options.family)

    def regressors(self, series: Observed | TracedSeries) -> Float[Values, "n columns"]:
        """Return the user's."""
        assert series.regressors is not None
        return series.regressors.values

    def prepared(self, observed: Observed) -> Observed:
        """Raise if the regressors separate the values."""
        assert observed.regressors is not None
        self.check_separation(observed._replace(offset=None), observed.regressors.names)
        return observed

    def with_terms(self, cut: Cut, model: Fit) -> Fit:
        """Name and fit the terms."""
        observed = cut.observed
        assert observed.regressors is not None
        found = self.estimates(observed, self.regressors(observed), cut.bounds[1:-1])
        return model._replace(terms=("intercept", *observed.regressors.names), estimates=found)

    def predictor(self, model: Fit, cut: Callable[[], Cut]) -> Float[np.ndarray, " length"]:
        """Return each row's, with NaN where it has no value."""
        assert model.estimates is not None
        observed, bounds, *_ = cut()
        return observed.with_gaps(predicted(model.estimates.values, self.regressors(observed), bounds))

    def padded_fit(self, series: TracedSeries, kept: Float[Array, " n"], segments: PaddedSegments) -> PaddedFit:
        """Return each segment's fit, which carries gradients."""
        series = self.with_season(series, segments)
        places, regressors = segments.starts[1:], jnp.asarray(self.regressors(series))
        fixed, constants = lax.stop_gradient((series, regressors))
        found, model = self.estimates(fixed, constants, places), self.criterion(series)
        found = found._replace(values=found.values + tracking(model, self.criterion(fixed), places, found.values))
        predictor = (model.terms * found.values[segments.numbers]).sum(1)
        return self.padded_means(series, segments, predictor, found.values)._replace(estimates=found)

    def measure(self, segmentation: Segmentation) -> dict[str, PerSegment]:
        """Return each segment's coefficients with their standard errors."""
        found = estimates_of(segmentation)
        return self.mean_and_deviation(segmentation) | {"coefficient": found.trusted, "error": found.errors}

    def warning(self, segmentation: Segmentation) -> str | None:
        """Return the warning on a segment's fit, or on its residuals."""
        return self.warning_of(segmentation, segmentation.model.terms)
