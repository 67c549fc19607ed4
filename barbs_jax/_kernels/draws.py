"""Random numbers addressed by (key, row, resample).

Each number is a hash of its address, so padding, chunk size and device count cannot change it, and a test can stop
its bootstrap early and take it up again later with the same draws.
"""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float32, Int, UInt32

# `jax.random` counts from row 0. Starting far away keeps these draws apart from others made with the same key.
_FIRST_ROW = np.uint32(0x80000000)
_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
# A least-squares polynomial for the normal quantile over u, highest power first.
_QUANTILE_FIT = (
    0.002292002, -0.01073185, -0.016208125, 0.05058176, 0.032505795, -0.11420745, -0.0011129142, 0.15566471,
    -0.11130697, -0.0912502, 0.24499181, -0.22738034, 0.083033636, 2.3088036, 3.0905993,
)  # fmt: skip


def threefry(
    key: UInt32[Array, " 2"], left: UInt32[Array, "..."], right: UInt32[Array, "..."]
) -> tuple[UInt32[Array, "..."], UInt32[Array, "..."]]:
    """Return the Threefry-2x32 hash of a counter, bit for bit that of ``jax.random``.

    JAX runs the rounds as a loop over whole arrays on a CPU. Written out, they fuse into one pass that runs and
    compiles about three times faster.
    """
    words = (key[0], key[1], key[0] ^ key[1] ^ np.uint32(0x1BD11BDA))
    left, right = jnp.broadcast_arrays(left + words[0], right + words[1])
    for step in range(1, 6):
        for bits in _ROTATIONS[(step - 1) % 2]:
            left = lax.add(left, right)
            rotated = lax.shift_left(right, np.uint32(bits)) | lax.shift_right_logical(right, np.uint32(32 - bits))
            right = lax.bitwise_xor(rotated, left)
        left, right = left + words[step % 3], right + (words[(step + 1) % 3] + np.uint32(step))
    return left, right


def _symmetric_uniforms(
    key: UInt32[Array, " 2"], rows: Int[Array, " rows"], resamples: Int[Array, " resamples"]
) -> Float32[Array, "rows resamples"]:
    """Return uniforms on 2^24 points placed symmetrically inside (-1, 1)."""
    bits, _ = threefry(key, rows.astype(jnp.uint32)[:, None] + _FIRST_ROW, resamples.astype(jnp.uint32)[None, :])
    odd = ((bits >> 7) | 1).astype(jnp.int32) - 2**24
    return odd.astype(jnp.float32) * 2.0**-24


def normal_quantile(uniform: Float32[Array, "..."]) -> Float32[Array, "..."]:
    """Return sqrt(2) erfinv(u) for |u| <= 1 - 2^-24, to 3e-6 of its size and in half the time of ``lax.erf_inv``."""
    # The root runs from 1 to 4.1, which this maps to [-1, 1], where the polynomial was fitted.
    depth = (jnp.sqrt(1 - jnp.log((1 - uniform) * (1 + uniform))) - 2.55) * (1 / 1.55)
    ratio = jnp.zeros_like(uniform)
    for coefficient in _QUANTILE_FIT:
        ratio = ratio * depth + coefficient
    return uniform * ratio


def normals(
    key: UInt32[Array, " 2"], rows: Int[Array, " rows"], resamples: Int[Array, " resamples"]
) -> Float32[Array, "rows resamples"]:
    """Return the standard normal at each address."""
    return normal_quantile(_symmetric_uniforms(key, rows, resamples))


def exponentials(
    key: UInt32[Array, " 2"], rows: Int[Array, " rows"], resamples: Int[Array, " resamples"]
) -> Float32[Array, "rows resamples"]:
    """Return the standard exponential at each address."""
    return -jnp.log(jnp.abs(_symmetric_uniforms(key, rows, resamples)))
