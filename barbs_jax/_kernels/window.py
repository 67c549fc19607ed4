"""Block differences, and the rules that choose their window.

The block difference Y at a split is the sum of the ``window`` values before it less that of those after it, over sqrt(2
window). The mean cancels except near a change, so Y^2 estimates the local long-run variance without a fit. A longer
window sees more of the dependence, but gives a noisier estimate, and one that a change spoils further off.

A sum of Y^2 is called energy throughout.
"""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from barbs_jax._kernels.arrays import Index, cast, divide
from barbs_jax._kernels.sweep import Block, sweep

SQUARED_MEAN_ROOT = 0.676  # (E sqrt|Z|)^2 for a standard normal Z


def contrast(before: Array, at: Array, after: Array, window: Index) -> Array:
    """Return Y from the prefix sums a window before a split, at it, and a window after it."""
    return (2 * at - before - after) * lax.rsqrt(2 * cast(window, at))


def differences(block: Block, prefix: Float[Array, " size"], n: Index, window: Index) -> Float[Array, " width"]:
    """Return Y at a block's splits, with zero where a window would leave the series."""
    values = contrast(block.read(prefix, -window), block.read(prefix), block.read(prefix, window), window)
    return jnp.where((block.positions >= window) & (block.positions <= n - window), values, 0)


def _nearest_root(n: Index, degree: int) -> Int[Array, ""]:
    return jnp.round(jnp.asarray(n).astype(jnp.float32) ** (1 / degree)).astype(jnp.int32)


def _floor_root(n: Index, degree: int) -> Int[Array, ""]:
    """Return the exact floor of a root; in floating point, 1000 ** (1/3) is just under 10."""
    root = _nearest_root(n, degree)
    return jnp.where(root**degree > n, root - 1, root)


def plug_in_window(prefix: Float[Array, " size"], n: Index) -> Int[Array, ""]:
    """Return the paper's plug-in window, from the prefix sums of a centred series within [-1, 1]."""
    pilot, lag = _floor_root(n, 3), _floor_root(n, 6)

    def first_pass(block: Block) -> tuple[Array, Array]:
        # C2, the bias constant, compares a stretch's covariance with the next stretch and with the one after.
        first, second, third = (block.read(prefix, step * lag) for step in (1, 2, 3))
        products = (first - block.read(prefix)) * (2 * second - first - third)
        return jnp.where(block.positions <= n - 3 * lag, products, 0).sum(), differences(block, prefix, n, pilot) ** 2

    products, energy = sweep(prefix, first_pass)

    def second_pass(block: Block) -> tuple[Array, None]:
        # C1^2, the variance constant, is the mean square of the block differences of Y^2.
        contrasts = differences(block, energy, n - pilot + 1, pilot)
        return jnp.where(block.positions > 2 * pilot, contrasts**2, 0).sum(), None

    bias = 3 * products.sum() / cast(n - 3 * lag + 1, prefix)
    variance = sweep(prefix, second_pass)[0].sum() / (cast(n - 4 * pilot + 1, prefix) * cast(pilot, prefix))

    # A C1 that is only the rounding error of Y, or of the sums of Y^2, is zero.
    eps = float(jnp.finfo(prefix.dtype).eps)
    rounding = (eps * cast(n, prefix)) ** 2 + eps * energy[-1] / cast(pilot, prefix)
    variance = jnp.where(jnp.sqrt(variance) > rounding, variance, 0)
    window = jnp.cbrt(divide(2 * bias**2 * cast(n, prefix), variance))
    return jnp.clip(window, 1, cast(jnp.maximum(1, n // 8), prefix)).astype(jnp.int32)


def cube_root_window(n: Index) -> Int[Array, ""]:
    """Return the calibrated method's window. It ignores the data, so a large jump cannot shrink it."""
    return _nearest_root(n, 3)


def fine_window(window: Int[Array, "..."]) -> Int[Array, "..."]:
    """Return the second, shorter window of the calibrated method and the seeded search: a third of the first."""
    return jnp.maximum(1, (window + 1) // 3)
