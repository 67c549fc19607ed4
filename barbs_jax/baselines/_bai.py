"""Bai's sequential sup-F test.

A segment is cut where two means fit best, if the F statistic there exceeds a quantile of the supremum of a squared,
standardised Brownian bridge; then its parts are tested. One long-run variance serves the whole segment, so the test
allows for dependent noise, but not for noise that changes.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from barbs_jax._options import check_probability
from barbs_jax._procedure import rules
from barbs_jax.baselines._shared import as_changepoints, contrasts, long_run_variance, rescaled, sums

# The simulated bridges, and the points in each. More would give finer critical values, and delay the first call.
_BRIDGES = _BRIDGE_LENGTH = 1000


def _splits(length: int, trim: float) -> Int[np.ndarray, " k"]:
    margin = max(1, int(trim * length))
    return np.arange(margin, length - margin + 1)


@lru_cache(maxsize=8)
def _null_suprema(trim: float) -> Float[np.ndarray, " bridges"]:
    walks = np.random.default_rng(0).standard_normal((_BRIDGES, _BRIDGE_LENGTH))
    splits = _splits(_BRIDGE_LENGTH, trim)
    return np.sort([contrasts(sums(walk), 0, _BRIDGE_LENGTH, splits).max() ** 2 for walk in walks])


def bai(x: Any, *, alpha: float = 0.05, trim: float = 0.01) -> Int[np.ndarray, " k"]:
    """Return the changes that binary segmentation with the sup-F test finds, at BARBS's length-proportional levels.

    The statistic is divided by the long-run variance of the segment's residuals about its best split, as an F
    statistic's is. Critical values come from 1000 simulated Brownian bridges, trimmed by ``trim`` at each end.
    """
    alpha, trim = check_probability("alpha", alpha, 0.05), check_probability("trim", trim, 0.01)
    if trim >= 0.5:
        raise ValueError(f"trim must be below 0.5, such as 0.01, not {trim}.")
    values = rescaled(x)
    found, segments = [], [(0, len(values))]
    while segments:
        start, stop = segments.pop()
        part = values[start:stop]
        if len(part) < 4 or part.min() == part.max():
            continue
        splits = _splits(len(part), trim)
        path = contrasts(sums(part), 0, len(part), splits)
        best = int(splits[path.argmax()])
        residuals = np.concatenate([side - side.mean() for side in (part[:best], part[best:])])
        rank = (1 - rules.level(alpha, len(part), len(values))) * (_BRIDGES - 1)
        if path.max() ** 2 > np.interp(rank, np.arange(_BRIDGES), _null_suprema(trim)) * long_run_variance(residuals):
            found.append(start + best)
            segments += [(start, start + best), (start + best, stop)]
    return as_changepoints(found)
