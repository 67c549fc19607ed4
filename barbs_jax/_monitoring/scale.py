"""The scale on which values are watched: roots for an amount, logarithms for steady growth, or else their own.

The noise of a count or a price shrinks with its level. On its own scale, a watch would go blind after a deep fall.
"""

from typing import NamedTuple

from jaxtyping import Bool, Float

from barbs_jax._kernels.twins import Values, namespace, ratio
from barbs_jax._monitoring import robust
from barbs_jax._monitoring.scalars import Arithmetic, Scalar
from barbs_jax._monitoring.settings import WatchSettings

# The share of the mean that is added before a root is taken. Less magnifies any noise that is left near 0.
_OFFSET = 0.1
# Roots are taken if values a cycle apart differ by this share of the mean. Quieter ones show any change that matters as
# they are, and so plainly that the bend in their season would show too.
_NOISY = 0.05
# What logarithms must gain in twice the log likelihood. Less would bend lines that are too short to show a curve.
_FOR_LOGARITHMS = 6.0


def _grows_by_shares(values: Float[Values, " n"], times: Float[Values, " n"]) -> Bool[Values, ""]:
    """Return whether a line with AR(1) noise describes the logarithms of some values better than it does them."""
    xp = namespace(values)

    def log_deviation(own: Float[Values, " n"]) -> Float[Values, ""]:
        rest = own - robust.steepness(own, times) * times
        errors = robust.clipped(rest[1:] - robust.slope(rest[1:], rest[:-1] + 0 * rest[1:]) * rest[:-1])[0]
        return xp.log(robust.mean((errors - robust.mean(errors)) ** 2) + xp.finfo(values.dtype).eps ** 2) / 2

    shares = xp.where(values <= 0, 1, ratio(values, xp.nanmax(values)) + 0 * values)
    logs = xp.log(shares)
    gain = 2 * robust.count_of(values) * (log_deviation(shares) - log_deviation(logs) - robust.mean(logs))
    return ~(values <= 0).any() & (gain > _FOR_LOGARITHMS)


class Transform(NamedTuple):
    """Whether values are bent, and how."""

    is_bent: Scalar
    root: Scalar | None  # of the offset; None for a trend, which is bent by logarithms

    @classmethod
    def of(cls, values: Float[Values, " n"], times: Float[Values, " n"], settings: WatchSettings) -> "Transform":
        """Return the scale that suits a history."""
        if settings.has_slope:
            return cls(_grows_by_shares(values, times), None)
        xp, usual, cycle = namespace(values), robust.mean(robust.clipped(values)[0]), settings.bins
        is_noisy = robust.typical_deviation(values[cycle:] - values[:-cycle]) > _NOISY * usual
        is_amount = ~(values < 0).any() & (usual > 0) & (not settings.watches_moves)
        return cls(is_amount & is_noisy, xp.sqrt(_OFFSET * abs(usual)))

    def applied(self, ops: Arithmetic, value: Scalar) -> Scalar:
        """Return a value on this scale. A root is 0 at 0, and goes straight on below."""
        if self.root is None:
            return ops.where(self.is_bent, ops.log(value), value)
        return value / ops.where(self.is_bent, ops.sqrt(ops.maximum(value, 0) + self.root**2) + self.root, 1)

    def undone(self, ops: Arithmetic, scaled: Scalar, deviation: Scalar = 0) -> Scalar:
        """Return the mean of values whose roots have some mean and deviation. Of logarithms, it is the median."""
        if self.root is None:
            return ops.where(self.is_bent, ops.exp(scaled), scaled)
        bent = scaled * (ops.maximum(scaled, 0) + 2 * self.root) + deviation * deviation
        return ops.where(self.is_bent, bent, scaled)
