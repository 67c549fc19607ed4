"""Segments that each have their own parameters of the user's `Model`."""

from statistics import NormalDist

import numpy as np
from jax import lax
from jaxtyping import Bool

from barbs_jax._fits.differentiable import PaddedFit, PaddedSegments
from barbs_jax._fits.estimates import Estimates, Fault, estimated, tracking
from barbs_jax._fits.model import Fit
from barbs_jax._fits.segmentation import Cut, PerSegment, Segmentation
from barbs_jax._forms.columns import ColumnForm
from barbs_jax._forms.form import Move, fault_warning
from barbs_jax._inputs.traced_inputs import TracedSeries
from barbs_jax._kernels.twins import Values
from barbs_jax._kinds.own_model import criterion_of

_FAULTS = {
    Fault.UNCONVERGED: "The fit of the segment {segment} did not converge in {names}. Do not trust those values; "
    "min_size (--min-size) gives longer segments.",
    Fault.UNDETERMINED: "The segment {segment} cannot determine {names}: other values fit it as well. Do not trust "
    "those; fix some parameters inside the loss, or give longer segments with min_size (--min-size).",
}


class ParameterForm(ColumnForm):
    """The minimum of the loss, with its standard errors."""

    is_of_columns = False

    def _fit(self, cut: Cut, model: Fit) -> Fit:
        observed = cut.observed
        found = estimated(criterion_of(observed._replace(adjusted=None)), cut.bounds[1:-1], self.options.window)
        terms = ("intercept", *observed.regressors.names) if observed.regressors else ()
        return model._replace(estimates=found, parameters=tuple(observed.loss.layout.names), terms=terms)

    def _moved(self, found: Estimates) -> Bool[Values, "k parameters"]:
        """Return the parameters that moved at each change, with alpha shared among them."""
        return found.moved(-NormalDist().inv_cdf(self.options.alpha / (2 * self.kind.terms)))

    def affected(self, searched: Bool[np.ndarray, "k 1"], model: Fit) -> Bool[np.ndarray, "k parameters"]:
        """Return the parameters that moved."""
        assert model.estimates is not None
        return self._moved(model.estimates)

    def padded(self, data: TracedSeries, segments: PaddedSegments) -> PaddedFit:
        """Return each segment's parameters, which carry gradients."""
        fixed, places = criterion_of(lax.stop_gradient(data)), segments.starts[1:]
        found = estimated(fixed, places, self.options.window)
        values = found.values + tracking(criterion_of(data), fixed, places, found.values)
        return PaddedFit(None, values, estimates=found._replace(values=values), affected=self._moved(found))

    def measure(self, segmentation: Segmentation) -> dict[str, PerSegment]:
        """Return each segment's mean and deviation, and its parameters with their standard errors."""
        found = segmentation.estimates
        return super().measure(segmentation) | {"parameter": found.values, "error": found.errors}

    def warning(self, segmentation: Segmentation) -> str | None:
        """Return the warning on a segment whose fit has a fault."""
        return fault_warning(segmentation, _FAULTS, segmentation.model.parameters)

    def moves(self, segmentation: Segmentation) -> dict[str, Move]:
        """Return the parameter that moved most. A lone one heads its column."""
        moves, names = super().moves(segmentation), segmentation.model.parameters
        return moves if names[1:] else moves | {"parameter": moves["parameter"]._replace(heading=names[0])}
