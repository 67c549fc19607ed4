"""Taking out what passes within a value or two, before changes are looked for in a series that wanders.

In a walk, the rise of a spike is as large a step as that of a lasting jump. So a value is replaced well before the
calibrated method would call it a spike, which in white noise could not pass for a change.
"""

from typing import NamedTuple

import numpy as np

from barbs_jax._kernels.twins import Values, ratio, running_sums
from barbs_jax._noise.spikes import SQUARED_MEAN_ROOT

# Deviations of a second difference by which a spike stands off the median of five. In a walk that is a little under the
# least step that could be significant, so that no jump is reported which the next value takes back.
_SPIKE = 2.5
_REACH = 24  # values on each side that give that deviation
# The share of the mean root below which a difference is a tie. It is above 0 since a season may have been taken off.
_TIE = 0.08


class Sizes(NamedTuple):
    """Running sums that give the typical size of some differences in any stretch. Ties say nothing of it."""

    roots: Values
    events: Values

    @classmethod
    def of(cls, differences: Values) -> "Sizes":
        """Sum up the roots of their sizes, and those that are not ties."""
        roots = differences.__array_namespace__().sqrt(abs(differences))
        is_event = roots > _TIE * ratio(roots.sum(), (roots > 0).sum())
        return cls(running_sums(roots * is_event), running_sums(is_event.astype(roots.dtype)))

    def mean_root(self, start: Values, stop: Values) -> Values:
        """Return that of each stretch, with one typical event more so that an empty one has a size."""
        typical = ratio(self.roots[-1], self.events[-1])
        return (self.roots[stop] - self.roots[start] + typical) / (self.events[stop] - self.events[start] + 1)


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
    medians, sizes = xp.concat([ends[0], inner, ends[1]]), Sizes.of(xp.diff(values, 2))
    roots = sizes.mean_root(np.clip(places - _REACH, 0, n - 3), np.clip(places + _REACH, 1, n - 2))
    return xp.where(xp.abs(values - medians) > _SPIKE * roots**2 / SQUARED_MEAN_ROOT, medians, values)
