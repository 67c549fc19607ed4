"""The CH and HR intervals: BARBS's interval with one variance for the whole series.

They use the same limit law of the location's error. CH scales it by the residuals' variance, which ignores dependence,
and HR by their long-run variance, which ignores that the noise near a change may differ from the rest.
"""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jaxtyping import Float, Int

from barbs_jax._api.building_blocks import argmax_quantiles
from barbs_jax._drivers.devices import default_device, own_settings
from barbs_jax._options import check_probability
from barbs_jax.baselines._shared import long_run_variance, rescaled, sums

_quantiles = jax.jit(lambda probabilities, share: argmax_quantiles(probabilities, share=share))
_PADDED_TO = 16  # changes are padded to a multiple of this, so that few shapes are compiled


def _intervals(
    x: Any, changepoints: Any, refined: Any, confidence: float, variance: Callable[[np.ndarray], float]
) -> Float[np.ndarray, "k 2"]:
    confidence, values = check_probability("confidence", confidence, 0.95), rescaled(x)
    n, prefix, best = len(values), sums(values), np.asarray(refined, np.int64)
    bounds = np.array([0, *changepoints, n], np.int64)
    before, after, lengths = bounds[:-2], bounds[2:], np.diff(bounds)
    if (lengths <= 0).any() or best.shape != before.shape or ((best <= before) | (best >= after)).any():
        raise ValueError("Pass the changepoints and the refined locations that detect found in this series.")
    residuals = values - np.repeat(np.diff(prefix[bounds]) / lengths, lengths)
    jumps = (prefix[after] - prefix[best]) / (after - best) - (prefix[best] - prefix[before]) / (best - before)
    share = np.pad((best - before) / (after - before), (0, -len(best) % _PADDED_TO), constant_values=0.5)
    with own_settings(default_device()):
        quantiles = np.asarray(_quantiles(np.array([1 + confidence, 1 - confidence]) / 2, share[:, None]))
    reach = variance(residuals) / np.maximum(jumps**2, 1e-200)
    return np.clip(best[:, None] - quantiles[: len(best)] * reach[:, None], 0, n)


def ch_intervals(
    x: Any, changepoints: Int[np.ndarray, " k"], refined: Int[np.ndarray, " k"], *, confidence: float = 0.95
) -> Float[np.ndarray, "k 2"]:
    """Return Csörgő and Horváth's intervals about the refined locations, which use the residuals' variance."""
    return _intervals(x, changepoints, refined, confidence, lambda residuals: float(np.mean(residuals**2)))


def hr_intervals(
    x: Any, changepoints: Int[np.ndarray, " k"], refined: Int[np.ndarray, " k"], *, confidence: float = 0.95
) -> Float[np.ndarray, "k 2"]:
    """Return Horváth and Rice's intervals about the refined locations, which use the global long-run variance."""
    return _intervals(x, changepoints, refined, confidence, long_run_variance)
