"""The p-value of the largest z of a scan, by resampling the fitted noise.

Each resample is drawn given that one candidate, picked at random, reaches the statistic. The chance that any does is
then the sum of the candidates' own chances, times the mean of one over the number that reach it (Naiman and Priebe,
2001). So a few dozen resamples give a p-value of any size to the same relative error.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, UInt32

from barbs_jax._kernels import draws as random
from barbs_jax._kernels.twins import Values
from barbs_jax._slow_noise import shapes
from barbs_jax._slow_noise.likelihood import Fit
from barbs_jax._slow_noise.shapes import Scan

SCATTER = 1.0  # the relative error of a p-value from one resample; it is less in a walk, and more in quick noise
_FIRST_ROW = 2**30  # beyond the rows of the CUSUM's multipliers


def count_for(n_resamples: int) -> int:
    """Return how many of these resamples tell a p-value near 0.02 as well as so many plain ones do, within limits."""
    return min(max(n_resamples // 32, 16), 1024)


class Draws(NamedTuple):
    """The random numbers of a test's resamples."""

    normals: Values  # resamples by 2 + size
    exponentials: Values  # resamples by 2

    @classmethod
    def of(cls, key: UInt32[Array, " 2"], count: int, size: int) -> "Draws":
        """Return those of a key, for stretches of up to some size."""
        rows, resamples = _FIRST_ROW + jnp.arange(size + 4), jnp.arange(count)
        return cls(random.normals(key, rows[2:], resamples).T, random.exponentials(key, rows[:2], resamples).T)


def pvalue(statistic: Values, scan: Scan, fit: Fit, width: Values, draws: Draws) -> Values:
    """Return the chance that the noise of a fit gives any place of one shape's scan so large a z."""
    xp, size, dtype = statistic.__array_namespace__(), len(scan.weights), statistic.dtype
    counted, (shares, excess) = (scan.scales > 0).ravel().cumsum(), draws.exponentials.astype(dtype).T
    # The candidates are cut into as many equal parts as there are resamples, and one is picked from each.
    shares = (np.arange(len(shares), dtype=dtype) + xp.exp(-shares)) / len(shares)
    picked = xp.minimum((counted.astype(dtype)[None] <= (shares * counted[-1].astype(dtype))[:, None]).sum(1), size - 1)
    shape = scan.weights[None] * shapes.whitened(fit.kink, width + 0 * picked, picked)
    along, noise = (
        fit.apart(shape) * scan.scales.ravel()[picked][:, None],
        fit.projected(draws.normals[:, : size + 2].astype(dtype)),
    )
    # This tail is Rayleigh's, which the weight 1 / height turns into the normal's.
    height = xp.sqrt(statistic**2 + 2 * excess)
    noise = noise + along * (height - (noise * along).sum(1))[:, None]
    reaching = xp.maximum((xp.abs(scan.z(noise[:, 2:])) >= statistic).sum((1, 2)), 1).astype(dtype)
    density = xp.exp(-(statistic**2) / 2) * math.sqrt(2 / math.pi)
    return xp.clip(counted[-1].astype(dtype) * density * (1 / (height * reaching)).mean(), 1e-30, 1)
