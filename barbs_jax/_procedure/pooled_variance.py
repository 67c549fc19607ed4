"""The long-run variance of short intervals, whose dependence is pooled over a wide neighbourhood.

A short interval has enough data to tell the scale of its noise, but not the dependence. So its variance is its own mean
Y^2 at a fine window, times a factor for dependence that is taken from far around it. The estimate is still noisy, which
`studentise` allows for as Student's t does.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from barbs_jax._kernels.arrays import Index, cast, divide, take
from barbs_jax._kernels.sweep import Block, sweep
from barbs_jax._kernels.window import SQUARED_MEAN_ROOT, fine_window

# Windows over which the dependence is pooled. More give more degrees of freedom, and so more power, but follow a change
# in the dependence less well.
POOL_SPAN = 60
# Robust standard deviations at which pooled differences are clipped. Higher lets jumps pass for dependence; lower clips
# the noise itself.
POOL_CLIP = 3.0
# Degrees of freedom per window of data in the extrapolated variance. More trust the estimate further, which gives more
# power and more false alarms.
FREEDOM = 0.8


def mean_energy(energy: Float[Array, " size"], start: Index, stop: Index, window: Index) -> Float[Array, "..."]:
    """Return the mean of a summed table over the splits whose blocks lie inside ``start:stop``."""
    first, last = start + window, stop - window + 1
    return divide(take(energy, last) - take(energy, first), cast(last - first, energy))


def _running_mean(block: Block, sums: Float[Array, " size"], n: Index, window: Index, span: Index) -> Array:
    """Average a summed function of Y over the splits within ``span / 2`` of each position at which Y exists."""
    reach = span // 2
    count = jnp.minimum(block.positions + reach, n - window) - jnp.maximum(block.positions - reach, window) + 1
    return jnp.maximum(divide(block.read(sums, reach + 1) - block.read(sums, -reach), cast(count, sums)), 0)


def _bias_factor(ratio: Float[Array, "..."], window: Int[Array, "..."]) -> Float[Array, "..."]:
    """Return long-run variance / mean Y^2, given ``ratio``: mean Y^2 at the window over that at the fine window.

    The bias of log mean Y^2 falls as 1 / window, so two windows extrapolate it away (Richardson).
    """
    short = fine_window(window)
    return jnp.exp(jnp.log(jnp.maximum(ratio, 1e-30)) * divide(cast(short, ratio), cast(window - short, ratio)))


def pooled_differences(
    coarse: Float[Array, " size"], fine: Float[Array, " size"], n: Index, window: Int[Array, ""]
) -> Callable[[Block], Array]:
    """Return a function for the fine Y, scaled to the long-run variance by a ratio pooled over a wide neighbourhood.

    A short interval holds enough data to tell its noise's scale but not its dependence. Clipping keeps jumps and
    outliers out of the pooled ratio.
    """

    def clipped_energy(values: Float[Array, " size"], width: Int[Array, ""]) -> Callable[[Block], Array]:
        roots, _ = sweep(values, lambda block: (jnp.sqrt(jnp.abs(block.read(values))).sum(), None))
        limit = POOL_CLIP * (roots.sum() / cast(n - 2 * width + 1, values)) ** 2 / SQUARED_MEAN_ROOT
        _, sums = sweep(values, lambda block: (None, jnp.minimum(jnp.abs(block.read(values)), limit) ** 2))
        return lambda block: _running_mean(block, sums, n, width, POOL_SPAN * window)

    coarse_energy, fine_energy = clipped_energy(coarse, window), clipped_energy(fine, fine_window(window))

    def of_block(block: Block) -> Float[Array, " width"]:
        # The power is slow in float64, and the ratio is only an estimate.
        ratio = divide(coarse_energy(block), fine_energy(block), otherwise=1.0).astype(jnp.float32)
        return block.read(fine) * cast(jnp.sqrt(ratio * _bias_factor(ratio, window)), fine)

    return of_block


def pooled_freedom(length: Float[Array, "..."], n: Index, window: Int[Array, "..."]) -> Float[Array, "..."]:
    """Return the degrees of freedom of a variance whose dependence is pooled and whose scale is the interval's own."""
    pool = jnp.maximum(length, cast(jnp.minimum(POOL_SPAN * window, n), length))
    # Mean Y^2 over N points has 1.5 N / window degrees of freedom.
    own = (1 / length - 1 / pool) * cast(fine_window(window), length) / 1.5
    return 1 / (1 / (FREEDOM * jnp.maximum(pool / cast(window, pool) - 1, 1)) + own)


def studentise(squared: Float[Array, "..."], freedom: Float[Array, "..."]) -> Float[Array, "..."]:
    """Return the z^2 with a known variance that is as rare as ``squared`` is with an estimated one.

    The tail of a bridge's maximum is near exp(-z^2 / 2). Averaged over a chi-squared variance estimate, that is
    (1 + z^2 / df)^(-df / 2).
    """
    return freedom * jnp.log1p(squared / freedom)
