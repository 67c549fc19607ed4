"""Keeping a fit from being worse than a constant.

Least squares on all the values cannot be. But a fit leaves the outliers out, and its season is fitted apart, so where a
series has next to no shape the fit can come out a little worse than the plain mean.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int


class Pull(NamedTuple):
    """A fit is replaced by ``offset + share * fit``."""

    offset: float
    share: float


def pull_of(
    values: Float[np.ndarray, " n"], fit: Float[np.ndarray, " n"], outliers: Int[np.ndarray, " spikes"]
) -> Pull | None:
    """Return the least-squares pull towards the mean, if the fit needs one.

    There is none if outliers are so large that it would take the fit off the other values, by more than their noise.
    """
    unit = np.abs(values).max() or 1.0
    values, fit = values / unit, fit / unit
    centred, shape, residuals = values - values.mean(), fit - fit.mean(), values - fit
    if not residuals @ residuals > (1 + 1e-12) * (centred @ centred):
        return None
    share = float(np.clip(shape @ centred / (shape @ shape or 1), 0, 1))
    moved = values.mean() + share * shape - fit
    if (moved**2).mean() > (np.delete(residuals, outliers) ** 2).mean():
        return None
    return Pull(float(unit * (values.mean() - share * fit.mean())), share)
