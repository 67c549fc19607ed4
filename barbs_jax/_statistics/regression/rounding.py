"""The error of a noiseless line that was recorded to a few digits.

That error is a sawtooth: between its teeth the values lie exactly on a line, so to a local fit each tooth is a jump
with no noise about it. The teeth may be any distance apart, and so no variance accounts for them. But they are one step
of the grid high, which bounds what a fit can gain from them.

Such a line shows in its second differences, which are 0 or one step, except at changes.
"""

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from barbs_jax._kernels.arrays import cast, divide, indices

# The error in steps of the grid. A sawtooth's root mean square is 0.29, and a little more over a few values. Higher
# would hide true jumps of two steps.
ERROR = 1 / 3
# Larger second differences may number 4, and one in so many rows. More would allow denser changes, and more noise.
_ROWS_PER_BEND = 25
# Fewer teeth than so many are as likely to be true jumps, unless the grid is decimal and the line climbs so many of
# its steps in a row.
_TEETH, _STEEP = 3, 5


def rounding_error(
    regressors: Float[Array, "terms size"],
    response: Float[Array, " size"],
    n: Int[Array, ""],
    roundoff: Float[Array, ""],
    scale: Float[Array, ""],
) -> Float[Array, ""]:
    """Return the rounding error of a response in [-1, 1] that is noiseless and rounded, and otherwise 0.

    ``roundoff`` is its error in the machine, and ``scale`` its unit. Only evenly spaced rows are read. A response that
    moves by less than a step in a row is not taken as rounded: its steps are those of counts or of a true level.
    """
    tolerance, eps = 4 * roundoff, float(jnp.finfo(response.dtype).eps)
    is_even = (indices(len(response) - 2) < n - 2) & (jnp.abs(jnp.diff(regressors, 2)) < 16 * eps).all(0)
    moves, bends = (jnp.where(is_even, jnp.abs(each), 0) for each in (jnp.diff(response)[1:], jnp.diff(response, 2)))
    step = jnp.where(bends > tolerance, bends, 4).min()
    is_off_grid = jnp.abs(moves - step * jnp.round(moves / step)) > tolerance * (1 + moves / step)
    rows, bent, larger, off_grid, climb = jnp.stack(
        [*(cast(each, step) for each in (is_even, bends > tolerance, bends > 1.5 * step, is_off_grid)), moves / step]
    ).sum(1)
    slope, digits = divide(climb, rows), -jnp.log10(step * jnp.where(scale > 0, scale, 1))
    is_decimal = jnp.abs(digits - jnp.maximum(jnp.round(digits), 0)) < tolerance / step
    is_plain = (bent - larger >= 2 * _TEETH) | (is_decimal & (slope >= _STEEP))
    is_rounded = (off_grid == 0) & (larger <= 4 + rows / _ROWS_PER_BEND) & (slope >= 1) & is_plain
    return jnp.where(is_rounded, ERROR * step, 0)
