"""The warning on a trend, a drift or a regression whose residuals still hold a cycle, or wander."""

import numpy as np
from jaxtyping import Float

from barbs_jax._diagnostics import of_mean, shapes
from barbs_jax._fits.segmentation import Cut
from barbs_jax._noise.resolution import is_rounding
from barbs_jax._options import Options

_LONGEST = 2**15  # residuals that are read. More would show later trouble, and make the check a real part of the time.
_SHORTEST = 30  # fewer residuals show a cycle or wander too often by chance


def warning(residuals: Float[np.ndarray, " n"], cut: Cut, options: Options, wandering: str) -> str | None:
    """Return what some residuals show to be wrong with their fit, or None. They are overwritten."""
    with np.errstate(all="ignore"):
        residuals[cut.outliers] = 0
        if is_rounding(residuals, cut.values, sloping=True):
            return None
        residuals = np.nan_to_num(residuals[:_LONGEST] / np.abs(residuals[:_LONGEST]).max())
    if len(residuals) < _SHORTEST or not residuals.any():
        return None
    if period := shapes.period(residuals):
        return of_mean.seasonality(period, options)
    is_searched = len(cut.bounds) > 2 and options.n_changes is None and not options.min_jump
    return wandering if is_searched and shapes.wanders(residuals) else None
