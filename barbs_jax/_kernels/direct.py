"""The paper's multiplier bootstrap: one Gaussian multiplier per point and resample."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Float32, Int

from barbs_jax._kernels.arrays import divide, indices, larger, take, varying_like

STRIDE = 32  # points per unrolled step


def direct_null(
    differences: Float32[Array, " size"],
    elapsed: Callable[[Int[Array, ""], Int[Array, "..."]], Float[Array, "..."]],
    first: Int[Array, ""],
    end: Int[Array, ""],
    multipliers: Callable[[Int[Array, ""]], Float32[Array, "stride b"]],
    zeros: Float32[Array, " b"],
) -> Float32[Array, " b"]:
    """Return the largest absolute bridge of Y_j G_j over ``first:end``, for each resample.

    ``multipliers(j)`` gives the rows of G from position j on. Time is walked twice, for the totals and for the
    bridge, so that no more than one stride of the path ever exists.
    """
    strides = (jnp.maximum(end - first, 0) + STRIDE - 1) // STRIDE
    zeros = varying_like(zeros, strides, differences)

    def load(stride: Int[Array, ""]) -> tuple[Int[Array, " stride"], Float32[Array, " stride"], Array]:
        begin = first + stride * STRIDE
        positions = begin + indices(STRIDE)
        return positions, jnp.where(positions < end, take(differences, positions), 0), multipliers(begin)

    def add_up(stride: Int[Array, ""], total: Float32[Array, " b"]) -> Float32[Array, " b"]:
        _, values, gaussian = load(stride)
        for point in range(STRIDE):
            total += values[point] * gaussian[point]
        return total

    total = lax.fori_loop(jnp.int32(0), strides, add_up, zeros)

    def walk(stride: Int[Array, ""], state: tuple[Array, Array]) -> tuple[Array, Array]:
        running, best = state
        positions, values, gaussian = load(stride)
        share = divide(elapsed(first, jnp.minimum(positions + 1, end)), elapsed(first, end)).astype(jnp.float32)
        for point in range(STRIDE):
            running += values[point] * gaussian[point]
            best = larger(best, jnp.abs(running - share[point] * total))
        return running, best

    return lax.fori_loop(jnp.int32(0), strides, walk, (zeros, zeros))[1]
