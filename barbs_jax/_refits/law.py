"""The law of the largest of many chi-squared statistics along a stretch, by its rate of upcrossings.

Neighbouring splits share most of their rows, so the statistic is the squared length of an Ornstein-Uhlenbeck process in
the logit of the information's share (Andrews, 1993). The chance that it passes a high level is that of starting above
it, plus the expected number of crossings (DeLong, 1981), with Siegmund's correction for a scan of whole rows.
"""

import math
from importlib import import_module
from typing import Any

from jaxtyping import Float

from barbs_jax._kernels.twins import Values, on_host, ratio

SMALLEST = 1e-30  # p-value that is reported, which float32 still holds
_OVERSHOOT = 0.583  # of a normal random walk over a far boundary, in steps


def _special(like: Values) -> Any:
    return import_module("scipy.special" if on_host(like) else "jax.scipy.special")


def reach(moves: Float[Values, " blocks"], rows: Float[Values, " blocks"], count: int) -> Float[Values, ""]:
    """Return the length of the process, from how far the logit moves in blocks of so many rows."""
    xp, height = moves.__array_namespace__(), count + 3 * math.sqrt(2 * count) + 6  # near a usual critical value
    return (moves * xp.exp(-_OVERSHOOT * xp.sqrt(height * ratio(moves, rows)))).sum()


def tail(height: Float[Values, ""], freedom: Float[Values, ""], length: Float[Values, ""]) -> Float[Values, ""]:
    """Return the chance that the process passes a height. With a length of 0 it is the chi-squared law."""
    xp, special, half = height.__array_namespace__(), _special(height), freedom / 2
    # The rate of crossings has its peak here, and the approximation must not fall below it.
    high = xp.maximum(height, freedom + xp.sqrt(2 * freedom))
    density = xp.exp((half - 1) * xp.log(high / 2) - high / 2 - special.gammaln(half)) / 2
    crossings = length * density * (high - freedom + 1)
    chance = 1 - special.gammainc(half, height / 2) * xp.exp(-crossings)
    return xp.maximum(xp.where(chance > 1e-3, chance, special.gammaincc(half, height / 2) + crossings), SMALLEST)


def critical_height(level: float, freedom: Float[Values, ""], length: Float[Values, ""]) -> float:
    """Return the height that is passed with some chance."""
    low, high = 0 * freedom, 0 * freedom + 1000
    for _ in range(50):
        middle = (low + high) / 2
        low, high = (middle, high) if tail(middle, freedom, length) > level else (low, middle)
    return float(high)
