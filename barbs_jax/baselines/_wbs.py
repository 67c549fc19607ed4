"""Wild binary segmentation with the modified BIC.

The CUSUM is maximised on many random intervals, of which some are likely to hold only one change. A segment is cut at
the strongest peak among the intervals inside it. That ranks the candidates, and the criterion says how many to keep.
"""

import heapq
from functools import lru_cache
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from barbs_jax._drivers.compiling import Program
from barbs_jax._drivers.devices import default_device, own_settings
from barbs_jax._kernels.cusum import Sums, Tiling, scan
from barbs_jax._options import check_count
from barbs_jax.baselines._shared import as_changepoints, contrasts, rescaled, residual_squares, sums

_BATCH = 32  # intervals that are scanned at a time; it only affects speed


@lru_cache(maxsize=8)
def random_intervals(n: int, count: int, seed: int) -> Int[np.ndarray, "count 2"]:
    """Return half-open intervals of at least two points, shortest first."""
    first, second = 1 - np.random.default_rng(seed).random((2, count))
    start = np.ceil(first * (n - 1))
    stop = start + np.ceil(second * (n - start))
    return np.array([start - 1, stop], np.int32).T[np.argsort(stop - start, kind="stable")]


@Program
def _best_splits(
    shape: tuple[int, int], prefix: Float[Array, " n+1"], intervals: Int[Array, "batches k 2"]
) -> Int[Array, "batches k"]:
    tables, tiling = Sums(prefix, jnp.ones(len(prefix), bool)), Tiling(min(128, len(prefix)), _BATCH)

    def of_batch(batch: Int[Array, "k 2"]) -> Int[Array, " k"]:
        start, stop = batch.T
        return scan(tables, start, stop, start + 1, stop - 1, tiling, standardised=True).location

    return lax.map(of_batch, intervals)


def _candidates(prefix: Float[np.ndarray, " n+1"], intervals: Int[np.ndarray, "count 2"], most: int) -> list[int]:
    """Return up to ``most`` splits, strongest first. Only the part of the tree that can hold them is grown."""
    with own_settings(device := default_device()):
        batches = np.resize(intervals, (-(-len(intervals) // _BATCH), _BATCH, 2))
        splits = np.asarray(_best_splits((len(prefix), len(batches)), device, prefix, batches)).ravel()[
            : len(intervals)
        ]
    heights = contrasts(prefix, intervals[:, 0], intervals[:, 1], splits)
    starts, stops = intervals.T.copy()
    queue: list[tuple[float, int, float, int, int, np.ndarray]] = []

    def grow(start: int, stop: int, rivals: np.ndarray, threshold: float) -> None:
        if stop - start > 1:
            rivals = rivals[(starts[rivals] >= start) & (stops[rivals] <= stop)]
            own = contrasts(prefix, start, stop, np.arange(start + 1, stop))
            height, split = own.max(), start + 1 + int(own.argmax())
            if len(rivals) and heights[rivals[0]] > height:
                height, split = heights[rivals[0]], int(splits[rivals[0]])
            heapq.heappush(queue, (-min(height, threshold), split, height, start, stop, rivals))

    grow(0, len(prefix) - 1, np.argsort(-heights, kind="stable"), np.inf)
    kept: list[tuple[float, int]] = []
    threshold = np.inf
    while queue and queue[0][0] < 0 and (len(kept) < most or -queue[0][0] >= threshold):
        negated, split, height, start, stop, rivals = heapq.heappop(queue)
        threshold = -negated
        kept.append((-height, split))
        grow(start, split, rivals, threshold)
        grow(split, stop, rivals, threshold)
    return [split for _, split in sorted(kept)[:most]]


def wbs(x: Any, *, n_intervals: int = 5000, max_changepoints: int = 50, seed: int = 0) -> Int[np.ndarray, " k"]:
    """Return the changes that wild binary segmentation finds, their number chosen by the modified BIC."""
    values = rescaled(x)
    n, prefix, total = len(values), sums(values), values @ values
    intervals = random_intervals(n, check_count("n_intervals", n_intervals), check_count("seed", seed, least=0))
    candidates = _candidates(prefix, intervals, min(check_count("max_changepoints", max_changepoints), n - 2))
    if not candidates:
        return as_changepoints([])
    criteria = [n / 2 * np.log(values.var(ddof=1))]
    for count in range(1, len(candidates) + 1):
        bounds = np.array([0, *sorted(candidates[:count]), n])
        fit = n / 2 * np.log(residual_squares(prefix, total, candidates[:count]) / n)
        criteria.append(fit + 1.5 * count * np.log(n) + np.log((bounds[1:] - bounds[:-1]) / n).sum() / 2)
    return as_changepoints(candidates[: np.argmin(criteria)])
