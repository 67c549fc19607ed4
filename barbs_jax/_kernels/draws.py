"""Random numbers addressed by (key, row, resample).

Each number is a pure function of its address, so padding, chunk size and device count cannot change it.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float32, Int, UInt32

# `jax.random` counts from row 0. Starting far away keeps these draws apart from others made with the same key.
_FIRST_ROW = np.uint32(0x80000000)
_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))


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


def normals(
    key: UInt32[Array, " 2"], rows: Int[Array, " rows"], resamples: Int[Array, " resamples"]
) -> Float32[Array, "rows resamples"]:
    """Return the standard normal at each address."""
    return math.sqrt(2) * lax.erf_inv(_symmetric_uniforms(key, rows, resamples))


def exponentials(
    key: UInt32[Array, " 2"], rows: Int[Array, " rows"], resamples: Int[Array, " resamples"]
) -> Float32[Array, "rows resamples"]:
    """Return the standard exponential at each address."""
    return -jnp.log(jnp.abs(_symmetric_uniforms(key, rows, resamples)))
