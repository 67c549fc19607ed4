"""Taking the dependence out of a column's residuals, and measuring what is left of it.

Resampling blocks as if they were independent needs noise that nearly is. So an AR(1) is fitted and its innovations are
kept (prewhitening). No AR(1) is exact, so the leftover is measured too: the factor by which sums of the innovations
still vary more than sums of independent values.
"""

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from barbs_jax._kernels.arrays import cast, divide, indices, padded, take
from barbs_jax._noise.cells import CELL, Cells

# Points about whose own mean phi is taken, so that a missed step does not add to it. More would let such steps in;
# fewer would bias phi further down than the correction undoes.
SPAN = 32
# The cap on an estimate of phi, at which the long-run variance is 19 times the variance. Higher would cover more
# persistent noise, but let a missed step, which looks like a phi near 1, hide itself.
MAX_PHI = 0.9
_SAMPLED = 512  # places at which the leftover is measured; more would steady it in a long series, and take longer


def previous(values: Float[Array, " size"]) -> Float[Array, " size"]:
    """Return the value before each, and 0 for the first."""
    return padded(values, 1, 0)[:-1]


def whitened(residuals: Float[Array, " size"], cells: Cells) -> Float[Array, " size"]:
    """Return the innovations of an autoregression of order 1, scaled so that a shift in the mean keeps its size."""
    sums, points = (each.reshape(-1, SPAN // CELL).sum(1) for each in (cells.sums(residuals), cells.points(residuals)))
    centred = jnp.where(cells.inside, residuals - divide(sums, points).repeat(SPAN), 0)
    phi, n = divide((centred * previous(centred)).sum(), (centred**2).sum()), cast(cells.n, residuals)
    # Each fitted mean lowers the estimate by (1 + phi) / n, and its being a ratio by 2 phi / n.
    phi += ((1 + phi) * cast(points > 0, n).sum() + 2 * phi) / n
    phi = jnp.clip(phi, -MAX_PHI, MAX_PHI)
    first = jnp.where(indices(cells.size) == 0, jnp.sqrt(1 - phi**2), 1)
    return jnp.where(cells.inside, first * (residuals - phi * previous(residuals)) / (1 - phi), 0)


def skewness(noise: Float[Array, " size"], n: Int[Array, ""]) -> Float[Array, ""]:
    """Return the skewness of centred values."""
    return divide((noise**3).sum() * jnp.sqrt(cast(n, noise)), (noise**2).sum() ** 1.5)


def leftover(
    noise: Float[Array, " size"], prefix: Float[Array, " size"], n: Int[Array, ""], span: Int[Array, ""]
) -> Float[Array, ""]:
    """Return the variance of sums of ``span`` values, over what it would be if they were independent.

    Both come from differences, which a change disturbs only where it falls.
    """
    span = jnp.minimum(span, n // 2)
    slack = n - 2 * span
    splits = span + slack // _SAMPLED * indices(_SAMPLED + 1) + slack % _SAMPLED * indices(_SAMPLED + 1) // _SAMPLED
    contrasts = 2 * take(prefix, splits) - take(prefix, splits - span) - take(prefix, splits + span)
    differences = jnp.where(indices(len(noise)) < n, noise - previous(noise), 0)
    return divide((contrasts**2).mean() / cast(span, noise), (differences**2).sum() / cast(n, noise))
