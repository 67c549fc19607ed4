"""The compressed bootstrap, whose cost does not grow with the segment.

Given the data, the running sum of Y_j G_j is a Wiener process read at the times V_k = sum of Y_j^2. It is drawn at the
ends of 32 blocks, and its extreme inside each block comes from the law of a Brownian bridge's maximum.
"""

from typing import NamedTuple, TypeAlias

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Float32, Int, UInt32

from barbs_jax._kernels.arrays import cast, divide, indices, larger, take, varying_like
from barbs_jax._kernels.draws import exponentials, normals
from barbs_jax._kernels.series import Profile, Tables

BLOCKS = 32
_OVERSHOOT = 0.5826  # -zeta(1/2) / sqrt(2 pi): how far, in steps, a continuous maximum exceeds a sampled one

BlockDraws: TypeAlias = tuple[Float32[Array, "blocks b"], Float32[Array, "blocks b"]]


class Blocks(NamedTuple):
    """A segment's multipliers in blocks, as running shares that rise from 0 to 1."""

    edges: Int[Array, " blocks+1"]
    energy: Float[Array, " blocks+1"]
    time: Float[Array, " blocks+1"]
    total: Float[Array, ""]  # the sum of Y^2


def cut_blocks(tables: Tables, profile: Profile, first: Int[Array, ""], end: Int[Array, ""], size: int) -> Blocks:
    """Cut ``first:end`` into blocks that are equal in the average of their shares of the energy and of the index."""
    base = take(profile.energy, first)
    total = jnp.maximum(take(profile.energy, end) - base, 0)
    per_energy = divide(jnp.ones_like(total), total)
    per_index = divide(jnp.ones_like(total), cast(end - first, total))
    # The small shift keeps exact ties from being settled by rounding.
    targets = 2 * cast(indices(BLOCKS + 1), total) / BLOCKS - 1e-5
    steps = (size.bit_length() + 1) // 2

    def quarter(step: Int[Array, ""], below: Int[Array, " blocks+1"]) -> Int[Array, " blocks+1"]:
        best = below
        for multiple in (1, 2, 3):
            trial = jnp.minimum(below + (multiple << 2 * (steps - 1 - step)), end)
            share = (take(profile.energy, trial) - base) * per_energy + cast(trial - first, total) * per_index
            best = jnp.where(share < targets, trial, best)
        return best

    initial = varying_like(jnp.full(BLOCKS + 1, first - 1), total)
    below = lax.fori_loop(jnp.int32(0), jnp.int32(steps), quarter, initial)
    edges = jnp.minimum(below + 1, end).at[-1].set(end)
    energy = jnp.clip((take(profile.energy, edges) - base) * per_energy, 0, 1)
    return Blocks(edges, energy, divide(tables.elapsed(first, edges), tables.elapsed(first, end)), total)


def coefficients(blocks: Blocks, cubes: Float[Array, " size"]) -> Float32[Array, "4 blocks"]:
    """Return per block half its deviation, time and variance, and its overshoot, for a unit total variance."""
    variance = jnp.maximum(jnp.diff(blocks.energy), 0)
    deviation = jnp.sqrt(variance)
    step = divide(jnp.diff(take(cubes, blocks.edges)), variance * blocks.total**1.5)
    # A block of one point has no inside: an enormous overshoot leaves only its end value.
    overshoot = jnp.where(jnp.diff(blocks.edges) > 1, _OVERSHOOT * jnp.clip(step, 0, deviation), 1e9)
    return jnp.stack([deviation / 2, jnp.diff(blocks.time) / 2, variance / 2, overshoot]).astype(jnp.float32)


def block_draws(key: UInt32[Array, " 2"], resamples: Int[Array, " b"]) -> BlockDraws:
    """Return one normal and one exponential per block and resample."""
    rows = indices(BLOCKS)
    return normals(key, rows, resamples), exponentials(key, rows + BLOCKS, resamples)


def compressed_null(terms: Float32[Array, "4 blocks"], draws: BlockDraws) -> Float32[Array, " b"]:
    """Return the largest absolute bridge of each resample. The walk is unrolled so that it fuses into one pass."""
    normal, exponential = draws
    total = jnp.matmul(2 * terms[0], normal, precision="highest")
    height = best = jnp.zeros_like(total)
    for block in range(BLOCKS):
        half_deviation, half_time, half_variance, overshoot = (terms[row, block] for row in range(4))
        half_step = half_deviation * normal[block] - half_time * total
        middle = height + half_step
        height = middle + half_step
        inside = jnp.abs(middle) + jnp.sqrt(half_step * half_step + half_variance * exponential[block])
        best = larger(best, larger(jnp.abs(height), inside - overshoot))
    return best
