"""Taking out what passes within a value or two, before changes are looked for in a series that wanders.

In a walk, the rise of a spike is as large a step as that of a lasting jump. So a value is replaced well before the
calibrated method would call it a spike, which in white noise could not pass for a change.
"""

import numpy as np

from barbs_jax._kernels.twins import Values, running_sums
from barbs_jax._noise.spikes import SQUARED_MEAN_ROOT

# Deviations of a second difference by which a spike stands off the median of five. In a walk that is a little under the
# least step that could be significant, so that no jump is reported which the next value takes back.
_SPIKE = 2.5
_REACH = 24  # values on each side that give that deviation


def without_spikes(values: Values) -> Values:
    """Return a series with the median of five in place of the values that stand far off it."""
    xp, places = values.__array_namespace__(), np.arange(n := len(values))
    a, b, c, d, e = (values[shift : n - 4 + shift] for shift in range(5))
    low, high = xp.maximum(xp.minimum(a, b), xp.minimum(d, e)), xp.minimum(xp.maximum(a, b), xp.maximum(d, e))
    inner = xp.maximum(xp.minimum(c, low), xp.minimum(xp.maximum(c, low), high))
    # The first and last two values may lie anywhere between the nearest median and the line through the last two.
    beyond = np.array([2, 1], values.dtype)
    first, last = inner[0] + beyond * (inner[0] - inner[1]), inner[-1] + beyond[::-1] * (inner[-1] - inner[-2])
    ends = [
        xp.clip(own, xp.minimum(near, far), xp.maximum(near, far))
        for own, near, far in ((values[:2], inner[0], first), (values[-2:], inner[-1], last))
    ]
    medians, sums = xp.concat([ends[0], inner, ends[1]]), running_sums(xp.sqrt(xp.abs(xp.diff(values, 2))))
    start, stop = np.clip(places - _REACH, 0, n - 3), np.clip(places + _REACH, 1, n - 2)
    deviations = ((sums[stop] - sums[start]) / (stop - start).astype(sums.dtype)) ** 2 / SQUARED_MEAN_ROOT
    return xp.where(xp.abs(values - medians) > _SPIKE * deviations, medians, values)
