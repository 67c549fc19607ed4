"""What several baselines need: checked input, sums, contrasts and noise estimates.

These are in NumPy and share no code with the statistics, so a baseline keeps to its own definition.
"""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from barbs_jax._inputs.observed import observe
from barbs_jax._options import Options


def centred(x: Any) -> Float[np.ndarray, " n"]:
    """Return a checked series less its median, which leaves a constant one exactly zero."""
    values = observe(x, "raise").values
    Options().check_length(len(values))
    return values - np.median(values)


def rescaled(x: Any) -> Float[np.ndarray, " n"]:
    """Return a checked series centred and within [-1, 1], for methods that do not depend on units."""
    values = centred(x)
    return values / (np.abs(values).max() or 1.0)


def sums(values: Float[np.ndarray, " n"]) -> Float[np.ndarray, " n+1"]:
    """Return the sum of the first k values, for k = 0..n."""
    return np.concatenate([[0.0], np.cumsum(values)])


def contrasts(prefix: Float[np.ndarray, " n+1"], start: Any, stop: Any, splits: Any) -> Float[np.ndarray, "..."]:
    """Return the absolute difference of the means on both sides of a split, over its deviation for unit noise."""
    left, length = splits - start, stop - start
    bridge = prefix[splits] - prefix[start] - left / length * (prefix[stop] - prefix[start])
    return np.abs(bridge) / np.sqrt(left / length * (length - left))


def residual_squares(prefix: Float[np.ndarray, " n+1"], total: float, points: Iterable[int]) -> float:
    """Return the residual sum of squares about the segment means, given the series' sum of squares."""
    bounds = np.array([0, *sorted(points), len(prefix) - 1])
    explained = ((prefix[bounds[1:]] - prefix[bounds[:-1]]) ** 2 / (bounds[1:] - bounds[:-1])).sum()
    return max(total - explained, 1e-14 * total)


def as_changepoints(points: Iterable[int]) -> Int[np.ndarray, " k"]:
    """Return the points as a sorted array."""
    return np.array(sorted(points), np.int64)


def long_run_variance(residuals: Float[np.ndarray, " n"]) -> float:
    """Return the Bartlett estimate with Andrews' AR(1) bandwidth."""
    n, earlier = len(residuals), residuals[:-1] @ residuals[:-1]
    rho = residuals[1:] @ residuals[:-1] / earlier if earlier else 0.0
    # 1.1447 is Andrews' constant for the Bartlett kernel, the cube root of 3 / 2.
    bandwidth = min(n - 1, 1.1447 * (4 * rho**2 * n / max((1 - rho**2) ** 2, 1e-30)) ** (1 / 3))
    lags = range(1, max(1, math.ceil(bandwidth) - 1) + 1) if bandwidth else ()
    covariances = sum((1 - lag / bandwidth) * (residuals[lag:] @ residuals[:-lag]) for lag in lags)
    return max(float(residuals @ residuals + 2 * covariances) / n, 0.0)
