"""A change in the parameters of the user's own `Model`. Its loss is traced anew for each call, as it is then."""

from typing import Any, cast

import numpy as np
from jaxtyping import Float

from barbs_jax._drivers.devices import default_device, own_settings
from barbs_jax._fits.estimates import Fault, estimated
from barbs_jax._fits.optimiser import minimised
from barbs_jax._fits.own_loss import Loss, OwnLoss
from barbs_jax._fits.quantities import Unitless
from barbs_jax._fits.segmentation import Segmentation
from barbs_jax._inputs.observed import NotFiniteError, Observed
from barbs_jax._inputs.traced_inputs import TracedSeries
from barbs_jax._kernels.twins import quietly
from barbs_jax._kinds.kind import Kind
from barbs_jax._kinds.rows import Data, rows_of
from barbs_jax._losses.criterion import whole
from barbs_jax._method.entry import Task
from barbs_jax._method.records import Shapes
from barbs_jax._options import MAX_CELLS, Options
from barbs_jax._own_model import Model
from barbs_jax._seasons import adjusting
from barbs_jax._text import listed

_REMEDY = (
    "Give initial parameters nearer the truth, or fewer of them; and check that the loss is smooth and has a minimum."
)


class _OfParameters(Unitless):
    """A quantity of each parameter."""

    def labels(self, segmentation: Segmentation) -> list[str]:
        return list(segmentation.model.parameters)

    def _moved(self, segmentation: Segmentation) -> Float[np.ndarray, "k parameters"]:
        return segmentation.estimates.moves

    def moved_most(self, segmentation: Segmentation) -> Any:
        return self.sizes(segmentation).argmax(1)


def criterion_of(data: Data) -> OwnLoss:
    """Return the loss of a series, whose fits start from that of all its rows."""
    loss = OwnLoss.of(data.loss, data.tested, data.regressors and data.regressors.values, data.start)
    return loss if (mask := getattr(data, "mask", None)) is None else loss._replace(kept=mask)


def _with_loss(data: Data, model: Model) -> Any:
    n, count = len(data.values), len(model._layout.names)
    if n * count**2 > MAX_CELLS:  # each row's Hessian is held
        raise ValueError(
            f"There are {n:,} rows and {count} parameters; the limit on rows x parameters^2 is {MAX_CELLS:,}. "
            "Use fewer of either."
        )
    loss = data.loss or Loss.of(model.loss, model._layout, data.tested, data.regressors and data.regressors.values)
    return data._replace(loss=loss, start=model._vector().astype(data.values.dtype))


def _check_start(observed: Observed) -> None:
    """Raise unless the loss and its derivatives are finite at the initial parameters."""
    criterion = criterion_of(observed)
    losses, scores, _ = criterion.derivatives(criterion.start[None], whole(criterion))
    for row in np.flatnonzero(~np.isfinite(losses + scores.sum(1)))[:1]:
        what = f"is {losses[row]}" if not np.isfinite(losses[row]) else "has a gradient that is not finite"
        raise NotFiniteError(
            f"The model's loss {what} at row {observed.present(np.arange(observed.axis.length))[row]}, with the "
            "initial parameters. It must be finite at every row: correct the row, the loss or initial."
        )


@quietly()
def _fitted(observed: Observed, model: Model, options: Options) -> Observed:
    """Fit the whole series, without the rows that have a gap; or raise unless that converges."""
    names = model._layout.names
    if observed.names and not (is_whole := ~np.isnan(observed.values).any(1)).all():
        observed = observed.among(np.flatnonzero(is_whole))
        options.check_length(len(observed.values), len(names))
    with own_settings(default_device()):
        observed = _with_loss(observed, model)
        observed = observed._replace(start=np.asarray(observed.start))
    _check_start(observed)
    observed = observed._replace(start=minimised(criterion_of(observed)))
    found = estimated(criterion_of(observed), np.zeros(0, np.int64), options.window)
    if ((faults := found.faults[0]) == Fault.UNCONVERGED).any():
        moving = listed(names, faults == Fault.UNCONVERGED)
        raise ValueError(f"The model's fit to the whole series did not converge in {moving}. {_REMEDY}")
    if faults.all():
        raise ValueError(
            f"The data cannot determine any of the model's parameters ({listed(names, faults)}): the loss is flat "
            f"in some direction, or has no second derivative, as an absolute value has none. {_REMEDY}"
        )
    return observed._replace(start=found.values[0], undetermined=listed(names, faults))


def _prepared(data: Data, options: Options) -> Data:
    data, model = adjusting.adjusted(data, options), cast(Model, options.change)
    if not isinstance(data, TracedSeries):
        return _fitted(data, model, options)
    data = _with_loss(data.from_zero(), model)
    return data._replace(start=minimised(criterion_of(data)))


def _task(data: Data, shapes: Shapes) -> Task:
    series = rows_of(data, shapes).series
    terms = None if series.terms is None else series.terms[1:]  # the loss has any intercept of its own
    return Task(series._replace(terms=terms, start=data.start), shapes._replace(loss=data.loss))


def kind(options: Options) -> Kind:
    """Return the record."""
    count = len(cast(Model, options.change)._layout.names)
    return Kind(
        "model",
        options,
        (_OfParameters("parameter"), _OfParameters("error", leads=False)),
        Shapes(shortest=count + 2),  # so that a segment's fit leaves two residuals
        form="parameters",
        takes=("tables", "regressors", "min_jump"),
        terms=count,
        sets_spikes_aside=False,
        prepared=_prepared,
        task=_task,
    )
