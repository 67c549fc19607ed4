"""The multiscale MOSUM procedure: candidates from pairs of moving windows, then localised pruning.

A moving sum compares the means of a window before and a window after each split. Short windows separate close changes
and long ones find small changes, so many pairs are tried, each against its Gumbel limit. One change is then found
several times, which `_pruning` sorts out.
"""

import math
from typing import Any

import numpy as np
from jaxtyping import Float, Int
from scipy.ndimage import maximum_filter1d

from barbs_jax._options import check_probability
from barbs_jax.baselines._pruning import Candidate, prune
from barbs_jax.baselines._shared import as_changepoints, contrasts, rescaled, sums

# The largest ratio of a pair's windows. Higher suits a change between a short and a long segment, and gives more
# candidates to prune.
_IMBALANCE = 4


def bandwidths(n: int) -> list[int]:
    """Return 10, 20, 30, 50, 80, ... up to min(n / 2, n^(2/3))."""
    grid = [10, 10]
    while grid[-1] + grid[-2] < n / 2 and (grid[-1] + grid[-2]) ** 3 <= n**2:
        grid.append(grid[-1] + grid[-2])
    return grid[1:]


def statistic(prefix: np.ndarray, squares: np.ndarray, left: int, right: int) -> Float[np.ndarray, " n+1"]:
    """Return the MOSUM statistic at each split 0..n. Near the ends it is the CUSUM of the first or last block."""
    n = len(prefix) - 1

    def variance(width: int) -> np.ndarray:
        return (squares[width:] - squares[:-width]) / width - ((prefix[width:] - prefix[:-width]) / width) ** 2

    splits = np.arange(1, n)
    start = np.clip(splits - left, 0, n - left - right)
    spread = (variance(left)[start] + variance(right)[start + left]) / 2
    path = np.zeros(n + 1)
    path[1:-1] = contrasts(prefix, start, start + left + right, splits) / np.sqrt(np.maximum(spread, 1e-14))
    return path


def candidates(values: Float[np.ndarray, " n"], alpha: float, eta: float) -> list[Candidate]:
    """Return the significant local maxima of every pair of bandwidths, one per location, most significant first."""
    n, prefix, squares = len(values), sums(values), sums(values**2)
    pooled = []
    for left, right in ((left, right) for left in bandwidths(n) for right in bandwidths(n)):
        balance, log_blocks = min(left, right) / max(left, right), math.log(n / min(left, right))
        if balance < 1 / _IMBALANCE:
            continue
        slope = math.sqrt(2 * log_blocks)
        shift = (
            2 * log_blocks + math.log(log_blocks / math.pi) / 2 + math.log((balance**2 + balance + 1) / (balance + 1))
        )
        path = statistic(prefix, squares, left, right)
        back, forward = int(eta * left), int(eta * right)
        highest = maximum_filter1d(path, back + forward + 1, origin=back - (back + forward + 1) // 2, mode="constant")
        threshold = (shift - math.log(-math.log(1 - alpha) / 2)) / slope
        for split in np.flatnonzero((path > threshold) & (path >= highest)).tolist():
            if 1 < split < n and path[split - 1] < path[split] > path[split + 1]:
                pvalue = 1 - math.exp(-2 * math.exp(shift - slope * path[split]))
                pooled.append(Candidate(pvalue, left + right, left, right, split))
    best = {candidate.location: candidate for candidate in sorted(pooled, reverse=True)}
    return sorted(best.values())


def mosum(x: Any, *, alpha: float = 0.1, eta: float = 0.4) -> Int[np.ndarray, " k"]:
    """Return the changes that multiscale MOSUM with localised pruning finds. It assumes independent noise."""
    alpha, eta = check_probability("alpha", alpha, 0.1), check_probability("eta", eta, 0.4)
    values = rescaled(x)
    if len(values) <= 20:
        raise ValueError(f"mosum needs more than 20 values for its shortest windows, not {len(values)}.")
    return as_changepoints(prune(values, candidates(values, alpha, eta)))
