"""How large a window's squared z may be, so that the chance of any false alarm is alpha."""

import math
from typing import NamedTuple

from barbs_jax._monitoring.scalars import Arithmetic, Scalar

# In white noise, the windows' largest z^2 passes h at a rate of at most this times exp(-h / 2) for each value. It is
# fitted to simulated watches, with room for noise that grows during one.
_CROSSINGS = 0.17
_OPENING = 10  # values' worth of further chances, since the first to pass need not come up from below
# With no horizon, the share of alpha that is left after t values is (1 + t / this)^(-1/2). Lower favours the first
# values, and higher the later ones.
_FIRST_SPAN = 300
# A threshold grows 6 times at most. More would leave the watch of a wandering history blind to any change.
_MOST_EXPONENT = 3.0


class Budget(NamedTuple):
    """The expected number of false alarms, and the values over which it is spread; 0 for all that will ever come."""

    alarms: Scalar
    horizon: Scalar

    @classmethod
    def of(cls, alpha: float, horizon: int | None) -> "Budget":
        """Return the budget that gives no alarm with a chance of 1 - alpha."""
        return cls(-math.log1p(-alpha), float(horizon or 0))

    def threshold(self, ops: Arithmetic, count: Scalar) -> Scalar:
        """Return the threshold for the value that makes ``count``, which is given as a float."""
        elapsed = 1 + count / _FIRST_SPAN
        span = ops.where(self.horizon > 0, self.horizon, 2 * _FIRST_SPAN * elapsed * ops.sqrt(elapsed))
        return 2 * ops.log1p(_CROSSINGS * (span + _OPENING) / self.alarms)


def caution(ops: Arithmetic, threshold: Scalar, inverse_freedom: Scalar) -> Scalar:
    """Return the factor that keeps a threshold as rare for an estimated variance."""
    exponent = ops.minimum(threshold * inverse_freedom, _MOST_EXPONENT)
    return ops.expm1(exponent) / exponent
