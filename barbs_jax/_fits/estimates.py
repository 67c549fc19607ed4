"""Each segment's parameters, with standard errors that allow for dependence, and whether they can be trusted."""

from enum import IntEnum
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from barbs_jax._kernels.twins import Values
from barbs_jax._losses.criterion import Criterion, NewtonStep, cut, fit
from barbs_jax._losses.glm import Glm
from barbs_jax._losses.long_run import long_run
from barbs_jax._losses.matrices import applied, diagonal, transposed

# A fit has not converged if a Newton step would still move a parameter by this many standard errors. Where the loss
# falls for ever, as with perfect separation, it is 1 or more however long the fit runs; at a minimum it is next to 0.
_STILL_MOVING = 0.5
# A parameter is undetermined if this share of it lies in directions along which the loss is flat.
_FLAT = 1e-2
SEPARATED = (
    "there is perfect separation by {names}: some rows are fitted ever better as an effect grows, so it has no finite "
    "estimate. "
)


class Fault(IntEnum):
    """What is wrong with a parameter."""

    NONE = 0
    UNDETERMINED = 1
    UNCONVERGED = 2


class Estimates(NamedTuple):
    """The parameters of each segment."""

    values: Float[Values, "segments p"]
    errors: Float[Values, "segments p"]  # NaN where there is a fault
    faults: Int[Values, "segments p"]

    @property
    def trusted(self) -> Float[Values, "segments p"]:
        """The values, with NaN where there is a fault."""
        return self.values.__array_namespace__().where(self.faults == 0, self.values, np.nan)

    @property
    def moves(self) -> Float[Values, "changes p"]:
        """How far each parameter moves at each change, in standard errors; 0 where that is not known."""
        xp = self.values.__array_namespace__()
        return xp.nan_to_num(xp.abs(xp.diff(self.values, axis=0)) / xp.hypot(self.errors[:-1], self.errors[1:]))

    def moved(self, least: float) -> Bool[Values, "changes p"]:
        """Return the parameters that move by so many standard errors at each change, or else the foremost."""
        moves = self.moves
        return (moves > 0) & (moves >= moves.__array_namespace__().minimum(moves.max(1, keepdims=True), least))


def estimated(
    criterion: Criterion, places: Int[Values, " k"], window: int | None, back: Float[Values, "p p"] | None = None
) -> Estimates:
    """Fit the segments between some places. ``back`` maps the criterion's parameters to those that are reported."""
    xp, segments = criterion.inside.__array_namespace__(), cut(criterion, places)
    values = fit(criterion, segments)
    found = criterion.derivatives(values, segments)
    sums, scores = (
        NewtonStep.of(criterion, values, found, segments),
        xp.where(xp.isfinite(found.scores), found.scores, 0),
    )
    back = xp.eye(criterion.count, dtype=values.dtype) if back is None else back
    inverse = sums.basis @ transposed(sums.basis)
    plain, errors = (
        xp.sqrt(segments.sums(segments.mapped(each, inverse @ back.T) ** 2))
        for each in (scores, long_run(scores, segments, criterion, window))
    )
    # Where a parameter is determined, a generalised inverse of the Hessian undoes it exactly.
    kept = back @ inverse @ xp.nan_to_num(found.curvature.sums(segments)) @ xp.linalg.inv(back)
    is_flat = xp.abs(diagonal(kept) - 1) > _FLAT
    rounding = xp.sqrt(sums.rounding[:, None] * xp.abs(diagonal(back @ inverse @ back.T)))
    is_moving = xp.abs(applied(back, sums.step)) > xp.maximum(_STILL_MOVING * plain, rounding)
    is_moving |= ~xp.isfinite(sums.loss)[:, None]
    faults = xp.where(is_moving, int(Fault.UNCONVERGED), is_flat * int(Fault.UNDETERMINED)).astype(np.int32)
    is_spare = (segments.lengths > criterion.count)[:, None]
    return Estimates(values @ back.T, xp.where((faults == 0) & is_spare, errors, np.nan), faults)


def of_glm(model: Glm, places: Int[Values, " k"], window: int | None) -> Estimates:
    """Return each segment's intercept and effects. The fit itself has centred regressors, for its precision."""
    xp = model.terms.__array_namespace__()
    centre = xp.pad(model.terms[:, 1:].mean(0), (1, 0))[None]
    back = xp.eye(model.count, dtype=centre.dtype)
    back = xp.concat([back[:1] - centre, back[1:]])
    return estimated(model._replace(terms=model.terms - centre), places, window, back)


def tracking(
    criterion: Criterion, fixed: Criterion, places: Int[Values, " k"], at: Float[Values, "segments p"]
) -> Values:
    """Return zeros whose derivative in the data is that of the fitted parameters, by the implicit function theorem.

    ``fixed`` is the criterion with its data held constant.
    """
    segments = cut(fixed, places)
    basis = NewtonStep.of(fixed, at, fixed.derivatives(at, segments), segments).basis
    step = -applied(basis @ transposed(basis), segments.sums(criterion.derivatives(at, segments).scores))
    return step - jax.lax.stop_gradient(step)
