"""Means, deviations and least squares that spikes hardly move, on NumPy or JAX arrays. NaN is a missing value."""

import numpy as np
from jaxtyping import Float

from barbs_jax._kernels.twins import Values, namespace, ratio
from barbs_jax._kernels.window import SQUARED_MEAN_ROOT

# Typical deviations at which a value is clipped. Higher lets two values raise an alarm; lower delays a large change,
# and moves the level of skewed noise away from its mean.
CLIP = 3.0


def count_of(values: Float[Values, "... n"]) -> Float[Values, "..."]:
    """Return the number of values present."""
    return (values == values).sum(-1).astype(values.dtype)


def filled(values: Float[Values, "..."]) -> Float[Values, "..."]:
    """Return the values with 0 for those that are missing."""
    xp = namespace(values)
    return xp.where(xp.isnan(values), 0, values)


def mean(values: Float[Values, "... n"]) -> Float[Values, "..."]:
    """Return the mean of the values present, or 0 if there is none."""
    return ratio(filled(values).sum(-1), count_of(values))


def typical_deviation(deviations: Float[Values, " n"]) -> Float[Values, ""]:
    """Return a deviation. Ties are left out, so that rare events are not taken for spikes."""
    xp = namespace(deviations)
    return mean(xp.where(deviations == 0, np.nan, xp.sqrt(xp.abs(deviations)))) ** 2 / SQUARED_MEAN_ROOT


def clipped(values: Float[Values, " n"], least: Values = 0) -> tuple[Float[Values, " n"], Float[Values, ""]]:
    """Return the values clipped about their mean, and how far from it: some ``least`` distance or more."""
    xp = namespace(values)
    median = xp.nanmedian(values)
    reach = xp.maximum(CLIP * typical_deviation(values - median), least)
    centre = median + mean(xp.clip(values - median, -reach, reach))
    return xp.clip(values, centre - reach, centre + reach), reach


def event(values: Float[Values, " n"]) -> Float[Values, ""]:
    """Return the usual size of a move if most values repeat the one before, and otherwise 0."""
    xp, moves = namespace(values), values[1:] - values[:-1]
    return xp.where(2 * (moves == 0).sum() > (xp.abs(moves) >= 0).sum(), typical_deviation(moves), 0)


def slope(values: Float[Values, " n"], against: Float[Values, " n"]) -> Float[Values, ""]:
    """Return the least-squares slope of some clipped values."""
    centred = against + 0 * values - mean(against + 0 * values)
    shares = ratio(centred, mean(abs(centred))) + 0 * centred  # whose products cannot overflow
    return ratio(mean(shares * (values - mean(values))), mean(shares * centred))


def steepness(values: Float[Values, " n"], times: Float[Values, " n"]) -> Float[Values, ""]:
    """Return the slope of a line, from the moves over a third of the values and then from what those leave."""
    xp, lag = namespace(values), max(len(values) // 3, 1)
    rough = mean(clipped(xp.append(ratio(values[lag:] - values[:-lag], times[lag:] - times[:-lag]), 0))[0][:-1])
    return rough + slope(clipped(values - rough * times)[0], times)
