"""The calibrated method's view of the noise: weights, and a Y whose square is the long-run variance.

Where the scale of the noise varies, an unweighted CUSUM is ruled by the noisiest stretch and misses changes in the
quiet ones. Each point is therefore weighted by a power of its local scale. The power is 5/4, short of the 2 that would
be best if the scale were known, because weights that are estimated add noise of their own.
"""

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from barbs_jax._kernels.arrays import cast, divide, indices, prefix_sums, take
from barbs_jax._kernels.window import contrast, fine_window
from barbs_jax._noise.cells import CELL, Cells, at_points
from barbs_jax._statistics.mean.certainty import Doubt, doubt_of

# Windows on each side over which the local scale is averaged. More give steadier weights, which follow a change of
# scale later.
WEIGHT_REACH = 5
# Windows on each side over which the dependence is pooled. More give a steadier factor, which is wrong for longer where
# the dependence changes.
POOL_REACH = 15


def weights_and_variances(
    residuals: Float[Array, " size"],
    cells: Cells,
    window: Int[Array, ""],
    rounding: Float[Array, ""],
    gain: Float[Array, ""],
) -> tuple[Float[Array, " size"], Float[Array, " size"], Doubt]:
    """Return each point's weight and the square of its multiplied Y, which are zero past the end, and the doubt in Y.

    The weight is the local scale to the power -5/4. Y has the fine window, so that it is local. The bias of
    log mean Y^2 falls as 1 / window, so the ratio of the two windows' Y^2 nearby extrapolates it away, as far as
    the noise is likely to be dependent at all.
    """
    sums, positions, n, fine = prefix_sums(residuals), indices(cells.size), cells.n, fine_window(window)

    def squared_differences(width: Int[Array, ""]) -> Float[Array, " size"]:
        at = jnp.clip(positions, width, n - width)
        return contrast(take(sums, at - width), take(sums, at), take(sums, at + width), width) ** 2 + rounding

    own, points = squared_differences(fine), cells.points(residuals)
    sizes, squares, reach = cells.sums(jnp.sqrt(own)), cells.sums(own), jnp.maximum(1, WEIGHT_REACH * window // CELL)
    average, count = sizes.sum() / cast(n, own), cast(n, own)
    sizes, points = cells.each_pooled((sizes, points), reach, slide=False)
    scales = divide(sizes, points * average)
    terms = 2 * WEIGHT_REACH * cast(window, own) / cast(fine, own)
    inverse = 1 / cells.shrunk(scales, squares.sum() / count / average**2, terms)
    weights = inverse * jnp.sqrt(jnp.sqrt(inverse))

    # No stretch is taken to be quieter than a running sum of the others can resolve.
    least = jnp.minimum(4 * float(jnp.finfo(own.dtype).eps) * count, 0.01) * (squares * weights**2).sum() / count
    whole = (positions >= window) & (positions <= n - window)
    energies = [cells.sums(jnp.where(whole, each, 0)) * weights**2 for each in (squared_differences(window), own)]
    doubt = doubt_of(at_points(weights) * residuals, divide(energies[0].sum(), energies[1].sum()), n, window, gain)
    coarse, narrow = cells.each_pooled(energies, POOL_REACH * window // CELL, slide=True) + CELL * least
    power = divide(doubt.dependence * cast(window, own), cast(window - fine, own)).astype(jnp.float32)
    factor = cast(jnp.maximum(coarse / narrow, 1).astype(jnp.float32) ** power, own)
    variances = at_points(weights**2 * factor) * own + at_points(least * factor)
    return jnp.where(cells.inside, at_points(weights), 0), jnp.where(cells.inside, variances, 0), doubt
