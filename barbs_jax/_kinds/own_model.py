"""A change in the parameters of the user's own `Model`."""

from statistics import NormalDist
from typing import Any

import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from barbs_jax._drivers.devices import default_device, own_settings
from barbs_jax._fits import model as fits
from barbs_jax._fits.differentiable import PaddedFit, PaddedSegments
from barbs_jax._fits.estimates import Estimates, Fault, estimated, tracking
from barbs_jax._fits.optimiser import minimised
from barbs_jax._fits.own_loss import Loss, OwnLoss
from barbs_jax._fits.quantities import MEAN, STD, Unitless, measure
from barbs_jax._fits.segmentation import UNMARKED, Cut, PerSegment, Segmentation
from barbs_jax._inputs.observed import NotFiniteError, Observed
from barbs_jax._inputs.traced_inputs import TracedSeries
from barbs_jax._kernels.twins import Values, quietly
from barbs_jax._kinds.kind import Kind
from barbs_jax._kinds.refitted import RefittedKind, estimates_of, listed
from barbs_jax._kinds.wording import from_to
from barbs_jax._losses.criterion import whole
from barbs_jax._method.entry import Task
from barbs_jax._method.records import Shapes
from barbs_jax._options import MAX_CELLS, Options
from barbs_jax._own_model import Model

_REMEDY = (
    "Give initial parameters nearer the truth, or fewer of them; and check that the loss is smooth and has a minimum."
)


def _regressors(series: Observed | TracedSeries) -> Float[Values, "n regressors"] | None:
    return None if series.regressors is None else series.regressors.values


class _OfParameters(Unitless):
    """A quantity of each parameter."""

    def labels(self, segmentation: Segmentation) -> list[str]:
        return list(segmentation.model.parameters)

    def _moved(self, segmentation: Segmentation) -> Float[np.ndarray, "k parameters"]:
        return estimates_of(segmentation).moves

    def moved_most(self, segmentation: Segmentation) -> Any:
        return self.sizes(segmentation).argmax(1)


class OwnModel(RefittedKind):
    """The `Model` that was given as ``change``."""

    name = "model"
    takes = ("regressors",)
    takes_tables = True
    has_intercept = has_outliers = False
    affects_columns = False
    quantities = (_OfParameters("parameter"), _OfParameters("error", is_drawn=False))
    _loss: Loss | None  # once it has been traced for the data
    faults = {  # noqa: RUF012
        Fault.UNCONVERGED: "The fit of the segment {segment} did not converge in {names}. Do not trust those values; "
        "min_size (--min-size) gives longer segments.",
        Fault.UNDETERMINED: "The segment {segment} cannot determine {names}: other values fit it as well. Do not trust "
        "those; fix some parameters inside the loss, or give longer segments with min_size (--min-size).",
    }

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        assert isinstance(options.change, Model)
        self._model, self.terms = options.change, len(options.change._layout.names)
        self.layout, self._loss = options.change._layout, None

    def _identity(self) -> tuple[Any, ...]:
        """Leave out the initial parameters, so that a trace is compiled once for a loss."""
        return self._loss or self._model, *list(vars(self.options).values())[1:]

    @property
    def noun(self) -> str:
        """What may change."""
        return "model"

    def check_regressors(self, regressors: Any) -> None:
        """Take regressors or none."""

    def check_cells(self, n: int, columns: int) -> None:
        """Raise if the rows' Hessians would not fit in memory."""
        if n * max(self.terms**2, columns) > MAX_CELLS:
            raise ValueError(
                f"There are {n:,} rows and {self.terms} parameters; the limit on rows x parameters^2 is {MAX_CELLS:,}. "
                "Use fewer of either."
            )

    def criterion(self, series: Observed | TracedSeries) -> OwnLoss:
        """Return the loss of the series, whose fits start from that of all its rows."""
        if self._loss is None:
            with own_settings(default_device()):
                self.see(series)
        assert self._loss is not None
        return OwnLoss.of(self._loss, series.tested, _regressors(series), series.start)

    def see(self, series: Observed | TracedSeries) -> None:
        """Trace the loss as it is now."""
        self._loss = Loss.of(self._model.loss, self._model._layout, series.tested, _regressors(series))

    def task(self, data: Observed | TracedSeries) -> Task:
        """Return the rows of the loss. A segment's fit leaves two residuals."""
        shapes = Shapes(loss=self.criterion(data).loss, shortest=self.terms + 2)
        return Task(super().task(data).series._replace(start=data.start), shapes)

    def _check_start(self, observed: Observed) -> None:
        """Raise unless the loss and its derivatives are finite at the initial parameters."""
        criterion = self.criterion(observed)
        losses, scores, _ = criterion.derivatives(criterion.start[None], whole(criterion))
        for row in np.flatnonzero(~np.isfinite(losses + scores.sum(1)))[:1]:
            what = f"is {losses[row]}" if not np.isfinite(losses[row]) else "has a gradient that is not finite"
            raise NotFiniteError(
                f"The model's loss {what} at row {observed.present(np.arange(observed.axis.length))[row]}, with the "
                "initial parameters. It must be finite at every row: correct the row, the loss or initial."
            )

    def prepared(self, observed: Observed) -> Observed:
        """Fit the whole series, without the rows that have a gap; or raise unless that converges."""
        if observed.names and not (is_whole := ~np.isnan(observed.values).any(1)).all():
            observed = observed.among(np.flatnonzero(is_whole))
            self.options.check_length(len(observed.values), self.terms)
        with own_settings(default_device()):
            observed = observed._replace(start=np.asarray(self._model._vector()))
        with quietly():
            self._check_start(observed)
            observed = observed._replace(start=minimised(self.criterion(observed)))
            found = estimated(self.criterion(observed), np.zeros(0, np.int64), self.options.window)
        names, faults = self._model._layout.names, found.faults[0]
        if (faults == Fault.UNCONVERGED).any():
            moving = listed(names, faults == Fault.UNCONVERGED)
            raise ValueError(f"The model's fit to the whole series did not converge in {moving}. {_REMEDY}")
        if faults.all():
            raise ValueError(
                f"The data cannot determine any of the model's parameters ({listed(names, faults)}): the loss is flat "
                f"in some direction, or has no second derivative, as an absolute value has none. {_REMEDY}"
            )
        return observed._replace(start=found.values[0], undetermined=listed(names, faults))

    def traced(self, series: TracedSeries) -> TracedSeries:
        """Fit the whole series."""
        return series._replace(start=minimised(self.criterion(series)))

    def traceable(self, series: TracedSeries, shift: Array) -> tuple[Kind, TracedSeries, Array]:
        """Trace the loss as it is now, and add the initial parameters."""
        _, series, shift = super().traceable(series, shift)
        self.see(series)
        return self, series._replace(start=self._model._vector().astype(series.tested.dtype)), shift

    def fit(self, cut: Cut, model: fits.Fit) -> fits.Fit:
        """Fit each segment."""
        observed = cut.observed
        with quietly():
            found = estimated(self.criterion(observed._replace(adjusted=None)), cut.bounds[1:-1], self.options.window)
        terms = ("intercept", *observed.regressors.names) if observed.regressors else ()
        return model._replace(estimates=found, parameters=tuple(self._model._layout.names), terms=terms)

    def moved(self, found: Estimates) -> Bool[Values, "k parameters"]:
        """Return the parameters that moved at each change, with alpha shared among them."""
        return found.moved(-NormalDist().inv_cdf(self.options.alpha / (2 * self.terms)))

    def affected(self, searched: Bool[np.ndarray, "k 1"], model: fits.Fit) -> Bool[np.ndarray, "k parameters"]:
        """Return the parameters that moved."""
        assert model.estimates is not None
        with quietly():
            return self.moved(model.estimates)

    def pytree(self, vector: Float[Values, "... p"]) -> Any:
        """Return parameters in the form of the initial ones."""
        return self._model._layout.tree(vector)

    def padded_fit(self, series: TracedSeries, kept: Float[Array, " n"], segments: PaddedSegments) -> PaddedFit:
        """Return each segment's parameters, which carry gradients."""
        fixed, places = self.criterion(lax.stop_gradient(series)), segments.starts[1:]
        found = estimated(fixed, places, self.options.window)
        values = found.values + tracking(self.criterion(series), fixed, places, found.values)
        return PaddedFit(None, values, estimates=found._replace(values=values), affected=self.moved(found))

    def means(self, cut: Cut) -> Float[np.ndarray, "k+1 ..."]:
        """Return the mean of each segment and column."""
        return measure([MEAN], cut.values, cut.bounds, UNMARKED)[MEAN.name].reshape(-1, *cut.values.shape[1:])

    def measure(self, segmentation: Segmentation) -> dict[str, PerSegment]:
        """Return each segment's mean and deviation, and its parameters with their standard errors."""
        cut, found = segmentation.cut(), estimates_of(segmentation)
        own = {"parameter": found.values, "error": found.errors}
        return measure([MEAN, STD], cut.values, cut.bounds, UNMARKED) | own

    def warning(self, segmentation: Segmentation) -> str | None:
        """Return the warning on a segment whose fit has a fault."""
        return self.fault_warning(segmentation, segmentation.model.parameters)

    def summary_columns(self, segmentation: Segmentation) -> dict[str, list[str]]:
        """Return the parameter that moved most. A lone one heads its column."""
        if self.terms > 1:
            return super().summary_columns(segmentation)
        values = segmentation["parameter"][:, 0]
        return {segmentation.model.parameters[0]: from_to(values[:-1], values[1:])}
