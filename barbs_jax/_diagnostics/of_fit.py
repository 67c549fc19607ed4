"""The warning on a trend, a drift or a regression whose residuals still hold a cycle, or wander."""

import numpy as np
from jaxtyping import Float

from barbs_jax._diagnostics import of_mean, shapes
from barbs_jax._diagnostics.resolution import is_rounding
from barbs_jax._fits.segmentation import Cut
from barbs_jax._options import Options

_LONGEST = 2**15  # residuals that are read. More would show later trouble, and make the check a real part of the time.
_SHORTEST = 30  # fewer residuals show a cycle or wander too often by chance


def _readable(residuals: Float[np.ndarray, " n"], cut: Cut) -> Float[np.ndarray, " fewer"] | None:
    """Return some residuals on a scale of 1, with 0 for the outliers; None if they can show nothing."""
    with np.errstate(all="ignore"):
        residuals[cut.outliers] = 0
        if is_rounding(residuals[:_LONGEST], cut.values[:_LONGEST], sloping=True):
            return None
        residuals = np.nan_to_num(residuals[:_LONGEST] / np.abs(residuals[:_LONGEST]).max())
    return residuals if len(residuals) >= _SHORTEST and residuals.any() else None


def cycle(residuals: Float[np.ndarray, " n"], cut: Cut) -> float | None:
    """Return the period of a strong cycle in some residuals, or None. They are overwritten."""
    readable = _readable(residuals, cut)
    period = None if readable is None else shapes.period(readable)
    # Lines along a curve leave a swell in each segment, which is no cycle.
    return period if period and 2 * period <= np.diff(cut.bounds).max() else None


def warning(residuals: Float[np.ndarray, " n"], cut: Cut, options: Options, wandering: str | None) -> str | None:
    """Return what some residuals show to be wrong with their fit, or None. They are overwritten.

    ``wandering`` is the warning on residuals that wander, or None if the tests allowed for that.
    """
    if (readable := _readable(residuals, cut)) is None:
        return None
    if period := shapes.period(readable):
        return of_mean.seasonality(period, options)
    is_searched = len(cut.bounds) > 2 and options.n_changes is None and not options.min_jump
    return wandering if wandering and is_searched and shapes.wanders(readable) else None
