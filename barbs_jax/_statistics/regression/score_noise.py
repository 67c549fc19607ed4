"""The noise in a regression's scores, from its residuals: a local AR(1), and what dependence that leaves.

The bootstrap needs the long-run covariance of the scores in every block. The residuals are whitened by a local phi,
which leaves nearly independent innovations. Each adds to the scores of its own row and, fading by phi, of later ones
(`responses`), so that covariance is a sum over the rows. The innovations' local scale also gives the fits' weights.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from barbs_jax._kernels.arrays import cast, divide, indices, prefix_sums, take
from barbs_jax._noise.cells import CELL, Cells, at_points
from barbs_jax._statistics.regression.local_fits import Limits, Residuals

# Cells on each side over which phi is judged locally, and over which it is pooled. Wider ranges give steadier
# estimates, and miss a short stretch of strong dependence.
NEAR, WIDE = 4, 60
# Cells on each side over which the scale is taken. More give steadier weights, which follow a change of scale later.
SCALE_REACH = 4
# Standard errors by which a local phi must exceed the pooled one. Fewer lose power to chance highs; more give false
# alarms where the dependence is locally strong.
LOCAL_MARGIN = 0.3
# The floor on phi. Lower would gain power in alternating noise, but let an estimate that is low by chance shrink the
# long-run variance.
MIN_PHI = -0.25
# An innovation is followed for 2^6 rows. More would matter only for a phi near 1, and cost a pass each.
_DOUBLINGS = 6
# The fits are taken to leave at least this share of the variance of a window's sum. Lower would correct more for fits
# with many terms, and cost them power.
_LEAST_KEPT = 0.7


class ScoreNoise(NamedTuple):
    """What the tests need of the noise."""

    weights: Float[Array, " size"]  # of each row in the fits
    variances: Float[Array, " size"]  # of each row's innovation, with the dependence that is left
    phi: Float[Array, " cells"]  # the AR(1) coefficient


def _phi(residuals: Residuals, cells: Cells, floor: Float[Array, ""]) -> Float[Array, " cells"]:
    """Return the pooled AR(1) coefficient, or the local one where that is clearly higher."""
    own, previous, leverage, _ = residuals
    products, points = cells.sums(own * previous), cells.points(own)
    squares = cells.sums(jnp.where(own * previous != 0, own**2 + previous**2, 0) / 2 + floor**2)
    local_variance = cells.pooled(jnp.sqrt(squares), NEAR, slide=True) ** 2
    sums = divide(squares + products, local_variance), divide(squares, local_variance), cells.sums(leverage), points

    def within(reach: int) -> Float[Array, " cells"]:
        raised, squares, fitted, points = cells.each_pooled(sums, reach, slide=True)
        phi = divide(raised, squares, 1) - 1
        return phi + divide(fitted, points) * (1 + 2 * jnp.maximum(phi, 0))  # the bias of a fit's residuals

    near, wide = within(NEAR), within(WIDE)
    error = jnp.sqrt(jnp.maximum(1 - wide**2, 0) / (CELL * (2 * NEAR + 1)))
    return jnp.maximum(jnp.maximum(wide, near - LOCAL_MARGIN * error), MIN_PHI)


def _weights(innovations: Float[Array, " size"], cells: Cells, floor: Float[Array, ""]) -> Float[Array, " cells"]:
    """Return the inverse of the local variance, as far as chance does not explain its spread."""
    sizes, count = jnp.abs(innovations) + floor, cast(cells.n, innovations)
    sums, points = cells.sums(sizes), cells.points(sizes)
    average = sums.sum() / count
    scales = divide(*cells.each_pooled((sums / average, points), SCALE_REACH, slide=False))
    square = cells.sums((sizes / average) ** 2).sum() / count
    return cells.shrunk(scales, square, jnp.minimum(count, CELL * (SCALE_REACH + 1))) ** -2


def _left_over(
    innovations: Float[Array, " size"], leverage: Float[Array, " size"], cells: Cells, window: Int[Array, ""]
) -> Float[Array, " cells"]:
    """Return the variance of sums of a window of innovations over that of independent ones, if it is more."""
    sums, first = prefix_sums(innovations), jnp.clip(indices(cells.size) - window // 2, 0, cells.n - window)
    moving, width = take(sums, first + window) - take(sums, first), cast(window, sums)
    terms = moving**2 / width, innovations**2, leverage, jnp.ones_like(sums)
    slow, fast, fitted, points = cells.each_pooled(map(cells.sums, terms), WIDE, slide=True)
    return jnp.maximum(divide(slow, fast * jnp.maximum(1 - width * divide(fitted, points), _LEAST_KEPT)), 1)


def judge(residuals: Residuals, cells: Cells, window: Int[Array, ""], limits: Limits) -> ScoreNoise:
    """Return the weights and the noise of some residuals."""
    floor = limits.floor
    phi = jnp.minimum(_phi(residuals, cells, floor), limits.max_phi)
    own, previous, leverage, spikes = residuals
    # A row without a predecessor has a residual's variance, which is more than an innovation's.
    innovations = jnp.where(previous != 0, own - at_points(phi) * previous, own * at_points(jnp.sqrt(1 - phi**2)))
    innovations = jnp.where(own != 0, innovations, 0)
    weights = _weights(innovations, cells, floor)
    factor = _left_over(innovations * at_points(jnp.sqrt(weights)), leverage, cells, window)
    return ScoreNoise(
        jnp.where(cells.inside & ~spikes, at_points(weights), 0),
        jnp.where(cells.inside, at_points(factor) * (innovations**2 + floor**2), 0),
        phi,
    )


def responses(terms: Float[Array, "terms size"], phi: Float[Array, " size"]) -> Float[Array, "terms size"]:
    """Return what each row's innovation adds to the sum of terms x noise, as it lives on in later rows."""
    for doubling in range(_DOUBLINGS):
        lag = min(2**doubling, len(phi))
        terms += phi[None] * jnp.pad(terms[:, lag:], ((0, 0), (0, lag)))
        phi *= jnp.pad(phi[lag:], (0, lag))
    return terms
