"""The columns of a regression, in the form that rounds least.

Every fit is made from sums of products, which lose digits to a large offset or a strong effect. So the columns are
centred and scaled, and the fit to all the rows is taken off the response. That changes no difference between fits.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from barbs_jax._kernels.arrays import cast, divide, indices
from barbs_jax._noise.cells import Cells
from barbs_jax._noise.spikes import running_median
from barbs_jax._statistics.regression.matrices import solve, total
from barbs_jax._statistics.regression.rounding import rounding_error

# Among many ties, the noise is at least this share of a typical event. Lower takes a chance run of equal values for a
# perfect fit; higher misses small changes in discrete data.
TIE_FLOOR = 0.2


def with_response(regressors: Float[Any, "n ..."], response: Float[Any, " n"]) -> Float[Any, "n terms"]:
    """Return the table that the statistic takes: the regressors, and then the response. NumPy or JAX arrays will do."""
    xp = response.__array_namespace__()
    return xp.concat([regressors.reshape(len(response), -1), response[:, None]], axis=1)


def _centred(column: Float[Array, " size"], cells: Cells) -> tuple[Float[Array, " size"], Float[Array, ""]]:
    """Return a column centred, scaled into [-1, 1] and padded with zeros, and its scale."""
    shifted = jnp.where(cells.inside, column - column[0], 0)
    centred = jnp.where(cells.inside, shifted - shifted.sum() / cast(cells.n, column), 0)
    scale = jnp.abs(centred).max()
    return centred * divide(jnp.ones_like(scale), scale), scale


def _tie_floor(response: Float[Array, " size"], cells: Cells) -> Float[Array, ""]:
    """Return the noise that rare events and rounded values imply, even in a stretch that has none."""
    deviations = jnp.where(cells.inside, jnp.abs(response - running_median(response, cells)), 0)
    ties = (response[1:] == response[:-1]) & (indices(cells.size - 1) < cells.n - 1)
    typical = divide(jnp.sqrt(deviations).sum(), cast(deviations > 0, response).sum()) ** 2
    return TIE_FLOOR * typical * cast(ties, response).sum() / cast(cells.n, response)


class Design(NamedTuple):
    """A constant, the regressors, and the response less its fit to all the rows. They are 0 past the last row."""

    columns: Float[Array, "columns size"]
    scale: Float[Array, ""]  # of the response
    roundoff: Float[Array, ""]  # its rounding error, in the machine and where it was recorded
    floor: Float[Array, ""]  # no noise is taken to be smaller

    @classmethod
    def of(cls, x: Float[Array, "size terms"], n: Int[Array, ""]) -> "Design":
        """Prepare ``x[:n]``, whose last column is the response."""
        cells = Cells(n, len(x))
        centred, scales = zip(*(_centred(column, cells) for column in x.T), strict=True)
        terms, response = jnp.stack([cast(cells.inside, x), *centred[:-1]]), centred[-1]
        moments = jnp.matmul(terms, jnp.concatenate([terms, response[None]]).T, precision="highest")
        coefficients = solve(moments[:, :-1], moments[:, -1])
        sizes = 1 + divide(jnp.abs(x[0]), jnp.stack(scales))
        roundoff = 4 * float(jnp.finfo(x.dtype).eps) * (sizes[-1] + (sizes[:-1] * jnp.abs(coefficients[1:])).sum())
        roundoff += rounding_error(terms[1:], response, n, roundoff, scales[-1])
        columns = jnp.concatenate([terms, (response - total(terms * coefficients[:, None]))[None]])
        return cls(columns, scales[-1], roundoff, roundoff + _tie_floor(response, cells))
