"""The first fit of a user's model, from initial parameters that may be far off. Optimistix loads on first use.

Every later fit starts from this one, near enough for Newton's method.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from barbs_jax._drivers.devices import default_device, own_settings
from barbs_jax._fits.own_loss import Loss, OwnLoss
from barbs_jax._kernels.arrays import divide, power_of_two
from barbs_jax._kernels.twins import Values, on_host

_STEPS = 512  # of BFGS. Newton's method goes on from wherever they end.
_TOLERANCE = 1e-6
_FEWEST_ROWS = 1024  # that the host pads to, so that short series share a program


@partial(jax.jit, static_argnums=0)
def _minimised(loss: Loss, start: Float[Array, " p"], y: Array, z: Array | None, inside: Bool[Array, " rows"]) -> Array:
    import optimistix

    def mean_loss(vector: Float[Array, " p"]) -> Float[Array, ""]:
        return jnp.where(inside, loss.of_rows(vector, y, z), 0).sum() / inside.sum().astype(start.dtype)

    # In units of its own curvature, a rate of 0.01 and a ceiling of 10,000 are equally easy to move.
    units = divide(1, jnp.sqrt(jnp.abs(jnp.diagonal(jax.hessian(mean_loss)(start)))), 1)
    units = jnp.where(jnp.isfinite(units), units, 1)

    def objective(steps: Float[Array, " p"], _: None) -> Float[Array, ""]:
        value = mean_loss(start + units * steps)
        return jnp.where(jnp.isnan(value), jnp.inf, value)  # so that the line search steps back into the domain

    solver: Any = optimistix.BestSoFarMinimiser(optimistix.BFGS(rtol=_TOLERANCE, atol=_TOLERANCE))
    with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
        found = optimistix.minimise(objective, solver, 0 * start, max_steps=_STEPS, throw=False).value
    return jnp.where(jnp.isfinite(found).all(), start + units * found, start)


def minimised(criterion: OwnLoss) -> Float[Values, " p"]:
    """Return the parameters that suit all the rows."""
    loss, y, z, start = criterion[:4]
    if not on_host(y):
        return _minimised(loss, *lax.stop_gradient((start, y, z)), criterion.inside)
    places = np.arange(max(power_of_two(len(y)), _FEWEST_ROWS))
    rows = np.minimum(places, len(y) - 1)
    with own_settings(default_device()):
        return np.asarray(_minimised(loss, start, y[rows], None if z is None else z[rows], places < len(y)))
