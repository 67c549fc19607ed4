"""The second stage: local long-run variances, and confidence intervals for locations.

The error of a location is the argmax of a two-sided Wiener process with drift (`argmax`), times the long-run variance
over the squared jump. The noise may drift, so that variance is a kernel average near the change of Y^2, the squared
block differences (`window`) of the residuals.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from barbs_jax._kernels.argmax import argmax_quantile
from barbs_jax._kernels.arrays import Index, cast, divide, indices, take
from barbs_jax._kernels.cusum import Sums
from barbs_jax._kernels.loops import varying_like
from barbs_jax._kernels.standardising import Header
from barbs_jax._kernels.window import contrast


class Refinement(NamedTuple):
    """The second stage's results for each change."""

    refined: Int[Array, " k"]
    offsets: Float[Array, "k 2"]  # the interval's ends, relative to the refined location
    searched: Bool[Array, " k"]  # False where there was no split to refine over


def reach(size: int) -> int:
    """Return the half-width of `smooth` for the longest series that is padded to ``size``."""
    return math.ceil(size ** (2 / 3))


def smooth(
    squares: Float[Array, " points"], distances: Int[Array, " points"], used: Bool[Array, " points"], n: Index
) -> Float[Array, ""]:
    """Return the Epanechnikov average, with half-width n^(2/3), of the squares that are used."""
    reach = jnp.cbrt(cast(n, squares)) ** 2
    weights = reach**2 - cast(distances, squares) ** 2
    used &= weights > 0
    return divide(jnp.where(used, weights * squares, 0).sum(), jnp.where(used, weights, 0).sum())


def _residual_differences(
    sums: Sums, header: Header, changes: Int[Array, "all 3"], rank: Int[Array, ""], splits: Int[Array, " width"]
) -> Float[Array, " width"]:
    """Return Y of the residuals at consecutive splits; ``rank`` is a change near them."""
    window = header.window
    low, high = jnp.maximum(splits[0] - window, header.origin), jnp.minimum(splits[-1] + window + 1, header.end)

    def neighbours(distance: Int[Array, ""]) -> tuple[Array, Array]:
        """Return the changes that many ranks away on both sides, and whether each reaches the splits."""
        ranks = rank + jnp.stack([-distance, distance])
        near = take(changes, ranks)
        onward = jnp.stack([near[0, 1] > low, near[1, 1] < high])
        return near, onward & (ranks >= 0) & (ranks < len(changes))

    def widen(state: tuple[Array, Array]) -> tuple[Array, Array]:
        """Add what those changes' jumps take out of the contrast of two blocks."""
        distance, tents = state
        near, reaches = neighbours(distance)
        jumps = sums.jump(*near.T)
        # At distance 0 both sides are the change itself.
        jumps = jnp.where(distance == 0, jumps / 2, jnp.where(reaches, jumps, 0))
        left, right = (cast(jnp.maximum(window - jnp.abs(splits - near[side, 1]), 0), jumps) for side in (0, 1))
        return distance + 1, tents + jumps[0] * left + jumps[1] * right

    initial = varying_like((jnp.int32(0), jnp.zeros(len(splits), sums.prefix.dtype)), splits)
    _, tents = lax.while_loop(lambda state: neighbours(state[0])[1].any(), widen, initial)
    before, at, after = (take(sums.prefix, splits + step * window) for step in (-1, 0, 1))
    return contrast(before - tents, at, after, window)


def local_variances(
    sums: Sums,
    header: Header,
    changes: Int[Array, "all 3"],
    chosen: Int[Array, " k"],
    centre: Int[Array, " k"],
    first: int,
    last: int,
) -> Float[Array, " k"]:
    """Return the residuals' long-run variance near each chosen change, from the splits ``first..last`` off a centre."""
    distances = first + indices(last - first + 1)

    def variance(header: Header, rank: Int[Array, ""], centre: Int[Array, ""]) -> Float[Array, ""]:
        splits = centre + distances
        exists = (splits >= header.origin + header.window) & (splits <= header.end - header.window)
        return smooth(_residual_differences(sums, header, changes, rank, splits) ** 2, distances, exists, header.n)

    return jax.vmap(variance)(header, chosen, centre)


def offsets(
    jump: Float[Array, " k"],
    share: Float[Array, " k"],
    left_variance: Float[Array, " k"],
    right_variance: Float[Array, " k"],
    confidence: Float[Array, ""],
    *,
    exact: bool,
) -> Float[Array, "k 2"]:
    """Return the ends of each interval, relative to a location whose criterion drifts by ``share`` on its right."""
    probability = jnp.stack([1 + confidence, 1 - confidence])[None, :] / 2
    laws = (value[:, None] for value in (1 - share, share, left_variance, right_variance))
    quantiles, squared = argmax_quantile(probability, *laws, exact=exact), jump[:, None] ** 2
    return jnp.where(squared > 0, -divide(quantiles, squared), jnp.array([[-jnp.inf, jnp.inf]], jump.dtype))
