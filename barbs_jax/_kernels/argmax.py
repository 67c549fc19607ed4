"""Quantiles of the argmax of a two-sided Wiener process with drift.

This is the limit law of the error in a change's estimated location, so it gives the confidence intervals.

After scaling each side, the law depends on one number: the chance that the side in question holds the maximum. Its
quantiles are tabulated once per process against that chance and the tail probability, by simulation or from the closed
form, so that an interval costs one interpolation.
"""

from functools import cache

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from barbs_jax._kernels.arrays import cast, divide

_DEEPEST = 4.0  # the tables reach tail probabilities of exp(-4^2), about 1e-7
# The points of the simulation. A Fibonacci number makes the golden-ratio lattice even; a larger one would give more
# accurate quantiles, and delay the first call.
_DRAWS = 17711


def _invert(times: Float[np.ndarray, " t"], tails: Float[np.ndarray, "chances t"], columns: int) -> np.ndarray:
    """Turn tail probabilities at rising times into sqrt(time) on an even grid of sqrt(-log tail)."""
    depth = np.maximum.accumulate(np.sqrt(-np.log(np.clip(tails, 1e-300, 1))), axis=1)
    return np.stack([np.interp(np.linspace(0, _DEEPEST, columns), row, np.sqrt(times)) for row in depth])


@cache
def _simulated_table() -> Float[np.ndarray, "chances depths"]:
    """Simulate one side's maximum and its time, and weight each draw by the chance that the other side is lower."""
    # A quasi-random lattice with heavy-tailed proposals reaches far into the tail with few draws.
    order = np.arange(_DRAWS) + 0.5
    maximum, normal = -3 * np.log(order / _DRAWS), -1.2 * np.log(order * (np.sqrt(5) - 1) / 2 % 1)
    weight = np.exp(-maximum + maximum / 3 - normal**2 / 2 + normal / 1.2)
    # Given the maximum M, its time is inverse Gaussian with mean 2 M and shape M^2. A normal draw fixes two possible
    # times; both are kept, each with its probability.
    mean = 2 * maximum
    late = mean + 2 * normal**2 + 2 * normal * np.sqrt(normal**2 + mean)
    times = np.concatenate([mean**2 / late, late])
    weight = np.concatenate([weight * late, weight * mean]) / np.tile(mean + late, 2)
    rank = np.argsort(-times)
    times, weight, maximum = times[rank], weight[rank], np.tile(maximum, 2)[rank]

    chance = np.linspace(1e-6, 1 - 1e-6, 33)[:, None]
    later = np.cumsum(weight * -np.expm1(-chance / (1 - chance) * maximum), axis=1)
    return _invert(times[::-1][::4], (later / later[:, -1:])[:, ::-1][:, ::4], 129)


@cache
def _exact_table() -> Float[np.ndarray, "chances depths"]:
    """Evaluate the closed form of one side's tail."""
    from scipy.special import erfcx, ndtr

    chance = np.linspace(1e-5, 1 - 1e-5, 257)[:, None]
    r, u = chance / (1 - chance), np.linspace(0, 4, 4096) ** 4
    tail = (
        -np.sqrt(u / (2 * np.pi)) * np.exp(-u / 8)
        - (1 + 2 * r) / (r * (1 + r)) * np.exp(-u / 8) * erfcx((r + 0.5) * np.sqrt(u / 2)) / 2
        + (u / 2 - 2 + (1 + 2 * r) ** 2 / (r * (1 + r))) * ndtr(-np.sqrt(u) / 2)
    )
    return _invert(u, tail / chance, 513)


def _side_quantile(tail: Array, chance: Array, exact: bool) -> Array:
    """Return the scaled time that a side's argmax exceeds with probability ``tail``, given that the side wins."""
    table = jnp.asarray(_exact_table() if exact else _simulated_table(), tail.dtype)
    depth = jnp.sqrt(-jnp.log(jnp.clip(tail, 1e-30, 1))) / _DEEPEST

    def cell(share: Array, points: int) -> tuple[Array, Array]:
        index = jnp.clip((share * (points - 1)).astype(jnp.int32), 0, points - 2)
        return index, share * (points - 1) - cast(index, share)

    (row, down), (column, across) = cell(chance, table.shape[0]), cell(depth, table.shape[1])
    near, far = (table[at, column] * (1 - across) + table[at, column + 1] * across for at in (row, row + 1))
    return (near * (1 - down) + far * down) ** 2


def argmax_quantile(
    probability: Float[Array, "..."],
    left_drift: Float[Array, "..."],
    right_drift: Float[Array, "..."],
    left_variance: Float[Array, "..."],
    right_variance: Float[Array, "..."],
    *,
    exact: bool,
) -> Float[Array, "..."]:
    """Return a quantile of the argmax of s1 W1(-t) - a|t| on t < 0 and s2 W2(t) - b t on t >= 0."""
    left_odds, right_odds = right_drift * left_variance, left_drift * right_variance
    left_chance = divide(left_odds, left_odds + right_odds, otherwise=0.5)
    left = probability < left_chance
    chance = jnp.where(left, left_chance, 1 - left_chance)
    time = _side_quantile(divide(jnp.where(left, probability, 1 - probability), chance, 1.0), chance, exact)
    return time * jnp.where(left, -divide(left_variance, 4 * left_drift**2), divide(right_variance, 4 * right_drift**2))
