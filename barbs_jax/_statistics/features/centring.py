"""Taking the mean out of a series, whether it steps or drifts, so that a change in it is no change in the residuals.

The pilot's sharp steps are closed up, and a moving average takes out the level that is left. The average gives noisy
cells less weight, or it would spread a noisy stretch over the quiet one beside it.
"""

from functools import reduce
from itertools import pairwise
from operator import mul

import jax.numpy as jnp
from jaxtyping import Array, Float

from barbs_jax._kernels import marks
from barbs_jax._kernels.arrays import divide, indices, materialised, padded, prefix_sums
from barbs_jax._noise.cells import CELL, Cells, at_points
from barbs_jax._noise.pilot import Pilot
from barbs_jax._noise.whitening import previous

# Points on each side of an evident step, which tell its jump on the spot. More give a steadier jump, but count more of
# a slope in it.
SIDE = 6
# Mean absolute differences that such a jump must exceed; otherwise the step is one of a staircase on a slope. Higher
# leaves small real steps to the moving average, which smears them; lower cuts into slopes.
SHARP = 1.5
# Cells on each side over which the level is taken. More lag behind a curving mean; fewer take slow noise out with it.
REACH = 5
# A cell counts less if its variance is more than this times that of the quietest two nearby. Lower makes the weights
# follow chance; higher lets a noisy stretch leak into a quiet one.
NOISIER = 4.0


def _shifted(values: Float[Array, " size"], reach: int) -> list[Float[Array, " size"]]:
    """Return the values from ``reach`` before each to ``reach`` after it, with 0 beyond the ends."""
    around = padded(values, reach, reach)
    return [around[shift : shift + len(values)] for shift in range(2 * reach + 1)]


def _without_jumps(values: Float[Array, " size"], evident: Pilot, cells: Cells) -> Float[Array, " size"]:
    """Close the series up at those of its evident steps that are sharp."""
    near, level = _shifted(evident.residuals, SIDE), values - evident.residuals
    unexplained = (sum(near[SIDE:-1]) - sum(near[:SIDE])) / SIDE
    differences = cells.near(cells.sums(jnp.abs(near[SIDE] - near[SIDE - 1]))).about
    typical, jump = at_points(divide(differences, cells.near(cells.points(values)).about)), level - previous(level)
    left_in = jnp.where(jnp.abs(jump + unexplained) > SHARP * typical, -unexplained, jump)
    left_in = jnp.where(marks.unpacked(evident.steps), left_in, 0)
    return evident.residuals + prefix_sums(left_in) + left_in


def _local_level(values: Float[Array, " size"], cells: Cells, rounding: Float[Array, ""]) -> Float[Array, " cells"]:
    """Return a weighted mean of the cells about each. It reaches equally far both ways, so a slope leaves it alone."""
    points, number = cells.points(values), indices(cells.size // CELL)
    differences = cells.sums(jnp.where(indices(cells.size) > 0, values - previous(values), 0) ** 2)
    to_end = jnp.maximum(jnp.minimum(number, cells.filled - 1 - number), 1)
    sums, counts, roughness = (
        _shifted(materialised(each), REACH) for each in (cells.sums(values), points, divide(differences, points))
    )
    used = [(abs(shift - REACH) <= to_end) & (count > 0) for shift, count in enumerate(counts)]
    variances = [jnp.where(use, each + rounding, jnp.inf) for use, each in zip(used, roughness, strict=True)]
    quietest = reduce(jnp.minimum, ((first + second) / 2 for first, second in pairwise(variances)))
    least = materialised(jnp.minimum(NOISIER * quietest, 1e9))
    weights = [least / jnp.maximum(variance, least) for variance in variances]
    return materialised(divide(sum(map(mul, weights, sums)), sum(map(mul, weights, counts))))


def residuals(values: Float[Array, " size"], evident: Pilot, cells: Cells) -> Float[Array, " size"]:
    """Return a standardised series less its sharp steps and then its local level. Rounding error becomes 0."""
    joined = _without_jumps(values, evident, cells)
    centred = joined - at_points(_local_level(joined, cells, evident.rounding))
    return jnp.where(cells.inside & (centred**2 > 16 * evident.rounding), centred, 0)
