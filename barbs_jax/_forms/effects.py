"""Segments that are each a linear regression: an intercept, and an effect of each regressor."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from barbs_jax._diagnostics import of_fit
from barbs_jax._fits.differentiable import PaddedFit, PaddedSegments
from barbs_jax._fits.lines import least_squares, predicted
from barbs_jax._fits.model import Fit
from barbs_jax._fits.segmentation import Cut, PerSegment, Segmentation
from barbs_jax._forms.form import Form
from barbs_jax._inputs.observed import Observed, Regressors
from barbs_jax._inputs.traced_inputs import TracedSeries


def regressors_of(data: Observed | TracedSeries) -> Regressors:
    """Return those of a regression."""
    assert data.regressors is not None
    return data.regressors


def at_rows(coefficients: PerSegment, segmentation: Segmentation) -> Float[np.ndarray, " length"]:
    """Return each row's fit by the coefficients of its segment, with NaN where it has no value."""
    observed = segmentation.cut.observed
    bounds = observed.among_present(segmentation.bounds)
    return observed.with_gaps(predicted(coefficients, regressors_of(observed).values, bounds))


class EffectForm(Form):
    """Least squares. The coefficients are quantities, and are worked out when they are asked for."""

    curve = "regression"
    wandering = "The residuals wander, so some changes may be false. Add the lagged response to the regressors."

    def _explained(self, cut: Cut) -> Float[np.ndarray, " n"]:
        """Return each segment's regression, since regressors have seasons of their own."""
        regressors = regressors_of(cut.observed).values
        return predicted(least_squares(regressors, cut.values, cut.bounds, cut.outliers).values, regressors, cut.bounds)

    def _fit(self, cut: Cut, model: Fit) -> Fit:
        return model._replace(terms=("intercept", *regressors_of(cut.observed).names))

    def padded(self, data: TracedSeries, segments: PaddedSegments) -> PaddedFit:
        """Return each segment's least squares."""
        return segments.least_squares(jnp.asarray(regressors_of(data).values), data.values, data.kept)

    def level(self, segmentation: Segmentation) -> Float[np.ndarray, " length"]:
        """Return each row's fit."""
        return at_rows(segmentation["coefficient"], segmentation)

    def _residuals(self, segmentation: Segmentation) -> Float[np.ndarray, " n"]:
        return segmentation.cut.values - self._explained(segmentation.cut)

    def measure(self, segmentation: Segmentation) -> dict[str, PerSegment]:
        """Return each segment's coefficients with their standard errors."""
        cut = segmentation.cut
        regressors = regressors_of(cut.observed).values
        found, errors = least_squares(regressors, cut.values, cut.bounds, cut.outliers, with_errors=True)
        return super().measure(segmentation) | {"coefficient": found, "error": np.asarray(errors)}

    def warning(self, segmentation: Segmentation) -> str | None:
        """Return the warning on a cycle that is left, or on residuals that wander."""
        wandering = None if segmentation.wanders else self.wandering
        return of_fit.warning(self._residuals(segmentation), segmentation.cut, self.options, wandering)
