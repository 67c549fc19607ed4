"""A change in the coefficients of a linear regression on the user's regressors."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from barbs_jax._diagnostics import of_fit
from barbs_jax._fits.differentiable import PaddedFit, PaddedSegments
from barbs_jax._fits.lines import least_squares, predicted
from barbs_jax._fits.means import deviations
from barbs_jax._fits.model import Fit
from barbs_jax._fits.quantities import MEAN, STD, OfTerms
from barbs_jax._fits.segmentation import Cut, PerSegment, Segmentation
from barbs_jax._inputs.observed import Observed, Regressors
from barbs_jax._inputs.traced_inputs import TracedSeries
from barbs_jax._kinds.count_regression import CountRegression
from barbs_jax._kinds.kind import After, Kind, Normals
from barbs_jax._options import Options

_WANDERING = "The residuals wander, so some changes may be false. Add the lagged response to the regressors."


def _regressors(series: Observed | TracedSeries) -> Regressors:
    assert series.regressors is not None
    return series.regressors


class Regression(Kind):
    """An intercept and an effect of each regressor, for each segment."""

    name = "regression"
    takes = ("regressors", "min_jump", "family")
    quantities = (OfTerms("coefficient"), OfTerms("error"))
    curve = "regression"

    @staticmethod
    def example(noise: Normals, after: After, size: float = 5) -> dict[str, Any]:
        """Return a response to a regressor and its lag, of which the first's effect turns over."""
        now, before = noise[:, 1], np.roll(noise[:, 1], 1)
        return {
            "x": noise[:, 0] + np.where(after, size, -size) / 2 * now + before,
            "regressors": np.column_stack([now, before]),
        }

    def check_regressors(self, regressors: Any) -> None:
        """Raise unless there are regressors."""
        if regressors is None:
            raise ValueError(
                'change="regression" needs regressors (--regressors). For a line in time, use change="trend".'
            )

    def for_columns(self, columns: int) -> Kind:
        """Return the record for the family."""
        kind = super().for_columns(columns)
        return kind if self.options.family == Options.family else CountRegression(kind.options).checked()

    def explained(self, cut: Cut) -> Float[np.ndarray, " n"]:
        """Return each segment's regression, since regressors have seasons of their own."""
        regressors = _regressors(cut.observed).values
        return predicted(least_squares(regressors, cut.values, cut.bounds, cut.outliers).values, regressors, cut.bounds)

    def fit(self, cut: Cut, model: Fit) -> Fit:
        """Name the terms. Their coefficients are quantities, and are worked out when they are asked for."""
        return model._replace(terms=("intercept", *_regressors(cut.observed).names))

    def padded_fit(self, series: TracedSeries, kept: Float[Array, " n"], segments: PaddedSegments) -> PaddedFit:
        """Return each segment's least squares."""
        return segments.least_squares(jnp.asarray(_regressors(series).values), series.tested, kept)

    def level(self, segmentation: Segmentation) -> Float[np.ndarray, " length"]:
        """Return each row's fit, with NaN where it has no value."""
        cut = segmentation.cut()
        fit = predicted(segmentation["coefficient"], _regressors(cut.observed).values, cut.bounds)
        return cut.observed.with_gaps(fit)

    def measure(self, segmentation: Segmentation) -> dict[str, PerSegment]:
        """Return each segment's coefficients with their standard errors. ``std`` is about the fit."""
        cut = segmentation.cut()
        regressors, terms = _regressors(cut.observed).values, len(segmentation.model.terms)
        with np.errstate(all="ignore"):
            found, errors = least_squares(regressors, cut.values, cut.bounds, cut.outliers, with_errors=True)
            std = deviations(cut.values - predicted(found, regressors, cut.bounds), cut.bounds, cut.outliers, terms)
        return {
            MEAN.name: segmentation.means[:, None],
            STD.name: std,
            "coefficient": found,
            "error": np.asarray(errors),
        }

    def warning(self, segmentation: Segmentation) -> str | None:
        """Return the warning on a cycle that is left, or on residuals that wander."""
        cut = segmentation.cut()
        residuals = cut.values - cut.observed.present(self.level(segmentation))
        return of_fit.warning(residuals, cut, self.options, _WANDERING)


KIND = Regression
