"""The second stage: refined locations, local long-run variances and confidence intervals."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from barbs_jax._kernels.argmax import argmax_quantile
from barbs_jax._kernels.arrays import Index, cast, divide, indices, take, varying_like
from barbs_jax._kernels.cusum import Tiling, scan
from barbs_jax._kernels.series import Header, Tables
from barbs_jax._kernels.window import contrast


class Estimates(NamedTuple):
    """The second stage's results for each change."""

    refined: Int[Array, " k"]
    offsets: Float[Array, "k 2"]  # the interval's ends, relative to the refined location
    searched: Bool[Array, " k"]  # False where there was no split to refine over


def smooth(
    squares: Float[Array, " points"], distances: Int[Array, " points"], used: Bool[Array, " points"], n: Index
) -> Float[Array, ""]:
    """Return the Epanechnikov average, with half-width n^(2/3), of the squares that are used."""
    reach = jnp.cbrt(cast(n, squares)) ** 2
    weights = reach**2 - cast(distances, squares) ** 2
    used &= weights > 0
    return divide(jnp.where(used, weights * squares, 0).sum(), jnp.where(used, weights, 0).sum())


def _residual_differences(
    tables: Tables, header: Header, changes: Array, jumps: Array, rank: Array, begin: Array, width: int
) -> tuple[Int[Array, " width"], Float[Array, " width"]]:
    """Return ``width`` splits from ``begin`` on, and Y of the residuals there; ``rank`` is a change near them."""
    window, splits = header.window, begin + indices(width)
    before, at, after = (take(tables.prefix, splits + step * window) for step in (-1, 0, 1))

    def tent(rank: Array) -> Float[Array, " width"]:
        """Return what a change's jump takes out of the contrast of two blocks."""
        exists, location = (rank >= 0) & (rank < changes.shape[0]), take(changes, rank)
        overlap = cast(jnp.maximum(window - jnp.abs(splits - location), 0), at)
        return jnp.where(exists, take(jumps, rank), 0) * overlap

    def widen(state: tuple[Array, Array]) -> tuple[Array, Array]:
        distance, sums = state
        return distance + 1, sums + tent(rank - distance) + tent(rank + distance)

    def reaches(state: tuple[Array, Array]) -> Array:
        left, right = rank - state[0], rank + state[0]
        left_reaches = (left >= 0) & (take(changes, left) > jnp.maximum(begin - window, header.origin))
        end = jnp.minimum(begin + width + window, header.origin + header.n)
        return left_reaches | ((right < changes.shape[0]) & (take(changes, right) < end))

    _, tents = lax.while_loop(reaches, widen, (varying_like(jnp.int32(1), at), tent(rank)))
    return splits, contrast(before - tents, at, after, window)


def estimate(
    tables: Tables,
    header: Header,
    changes: Int[Array, "3 all"],
    chosen: Int[Array, " k"],
    confidence: Float[Array, ""],
    *,
    exact: bool,
    size: int,
    tiling: Tiling,
) -> Estimates:
    """Refine the chosen changes between their neighbours and give each an interval.

    The rows of ``changes`` are the left neighbour, the location and the right neighbour of every change, in order.
    Padding has all three equal, and past the last change.
    """
    calibrated = tables.clock is not None
    window, reach = header.window, math.ceil(size ** (2 / 3))
    jumps = tables.mean(changes[1], changes[2]) - tables.mean(changes[0], changes[1])
    before, location, after = take(changes.T, chosen).T
    if calibrated:
        refined, searched = location, after > before
    else:
        peak = scan(tables, before, after, before + window, after - window, tiling, standardised=False)
        refined, searched = jnp.where(peak.located, peak.location, location), peak.located

    def variances(header: Header, centre: Int[Array, ""], rank: Int[Array, ""]) -> tuple[Array, Array]:
        def near(focus: Int[Array, ""], back: int, width: int) -> Float[Array, ""]:
            splits, values = _residual_differences(tables, header, changes[1], jumps, rank, focus - back, width)
            exists = (splits >= header.origin + header.window) & (splits <= header.origin + header.n - header.window)
            return smooth(values**2, splits - focus, exists, header.n)

        if not calibrated:
            return (near(centre, reach, 2 * reach + 1),) * 2
        # Each side starts a window away, at the first Y that holds none of the other side's noise.
        return near(centre - header.window, reach, reach + 1), near(centre + header.window, 0, reach + 1)

    left_variance, right_variance = jax.vmap(variances)(header, refined, chosen)
    # The likelihood of the calibrated location drifts alike on both sides; the refined CUSUM does not.
    share = divide(cast(refined - before, jumps), cast(after - before, jumps))
    share = jnp.full_like(share, 0.5) if calibrated else share
    probability = jnp.stack([1 + confidence, 1 - confidence])[:, None] / 2
    laws = (value[None, :] for value in (1 - share, share, left_variance, right_variance))
    quantiles = argmax_quantile(probability, *laws, exact=exact).T
    squared_jump = ((tables.mean(refined, after) - tables.mean(before, refined)) ** 2)[:, None]
    ends = jnp.where(squared_jump > 0, -divide(quantiles, squared_jump), jnp.array([[-jnp.inf, jnp.inf]], jumps.dtype))
    if calibrated:
        # The law is continuous and the location is a whole number.
        ends += jnp.array([[-0.5, 0.5]], ends.dtype)
    local = (refined - header.origin)[:, None]
    return Estimates(refined, jnp.clip(ends, cast(-local, ends), cast(header.n[:, None] - local, ends)), searched)
