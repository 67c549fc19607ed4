"""The noises that a series may have: (1 - phi B)(1 - psi B) x = (1 - theta B) e, on a grid, with B the lag.

phi is how long the noise remembers, up to 1 for a random walk. theta above 0 blurs it with white noise, and psi above 0
makes it smooth. Solving for the innovations e is called whitening. It is linear, so a noise is known by what it makes
of a unit step.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from barbs_jax._kernels.twins import Values

# A walk is the limit of stationary noises, which keeps all their restricted likelihoods comparable.
WALK = 1 - 1e-9
_MEMORIES = (0.8, 0.88, 0.94, 0.975, WALK)
# Each takes about 0.7 of the last one's distance from 1, so the nearest misjudges a long sum's deviation by under a
# fifth.
_BLURS = (0, 0.2, 0.4, 0.57, 0.7, 0.79, 0.86, 0.91, 0.95)
_GRID = (
    *((phi, 0, 0) for phi in (0, -0.5, -0.25, 0.2, 0.4, 0.55, 0.7)),
    *((0.3, 0, -0.6), (0.6, 0.25, 0), (0.6, 0, 0.3), (0.5, -0.5, 0), (0.65, -0.6, 0)),
    *((phi, 0, theta) for phi in _MEMORIES for theta in _BLURS if 1 - theta > 1.4 * (1 - phi)),
    *((phi, psi, 0) for phi in (0.82, 0.94, WALK) for psi in (0.2, 0.4, 0.6, 0.8)),
    *((WALK, psi, theta) for psi in (0.9, 0.98) for theta in (0, 0.4, 0.7)),
    *((WALK, 0.999, theta) for theta in (0, 0.5, 0.87)),
)
PHI, PSI, THETA = np.array(_GRID, float).T
WHITE, MIDDLING = _GRID.index((0, 0, 0)), _GRID.index((0.7, 0, 0))

# A noise is slow if phi to the power of the window is above this. The CUSUM holds its level up to about here, and at
# any length up to a phi of 0.7, as if its window were never below the second figure.
_REMEMBERED, _LEAST_WINDOW = 0.08, 8
# Each of K steps costs 2 log(n / K), as in a code length. Beyond so many steps, n is divided further, by up to this
# same factor. That spares runs of close steps, which look much like a blurred walk; more would take such walks for
# steps.
_CROWD = 3.5
# The cost of assuming a noise that is nearly all white, which can mimic any weak step. It falls quickly with the blur,
# since less blurred noise shows itself between neighbouring values. Lower loses weak steps in white noise; higher takes
# the swells of faint slow noise for changes.
_FAINTNESS = 28 * np.where(PSI == 0, np.maximum(THETA, 0), 0) ** 6


def slow_costs(window: Values, block: Values, dtype: np.dtype) -> Values:
    """Return the cost of assuming each noise for means of blocks, along a last axis. A quick one has NaN."""
    xp, lead = window.__array_namespace__(), [1] * window.ndim
    memory = np.log(PHI, where=PHI > 0, out=np.full(len(PHI), -np.inf)).astype(dtype).reshape(*lead, -1)
    is_slow = (xp.maximum(window, _LEAST_WINDOW).astype(dtype) / block)[..., None] * memory > math.log(_REMEMBERED)
    return xp.where(is_slow, _FAINTNESS.astype(dtype).reshape(*lead, -1), xp.nan)


def price(changes: Values, n: Values, *, sloping: bool) -> Values:
    """Return the cost of so many changes' places among n. Free lines can follow anything, so theirs cost more."""
    xp = changes.__array_namespace__()
    few = xp.maximum(changes, 1)
    return changes * (3 * xp.log(n / few) if sloping else 2 * xp.log(n / few / xp.clip(few / _CROWD, 1, _CROWD)))


class Responses(NamedTuple):
    """What whitening makes of some signals that start at the first value, under each noise."""

    step: Float[np.ndarray, "noises size"]
    kink: Float[np.ndarray, "noises size"]  # 1, 2, 3, ...
    unknowns: Float[np.ndarray, "noises 3 2+size"]  # the noise's two states at the start, and the level


def _variance() -> Float[np.ndarray, " noises"]:
    """Return each noise's variance, from its impulse response a phi^t + b psi^t."""
    a = np.where(PHI == PSI, 1, (PHI - THETA) / np.where(PHI == PSI, 1, PHI - PSI))
    return a**2 / (1 - PHI**2) + 2 * a * (1 - a) / (1 - PHI * PSI) + (1 - a) ** 2 / (1 - PSI**2)


@cache
def responses(size: int) -> Responses:
    """Return the responses over so many values.

    What came before the first value shows in the innovations as two fading states. Each is a term of the regression,
    with a row of its own in front that holds its stationary prior. The level is given less its part along the first
    state, since near a walk the two are otherwise the same to many digits.
    """
    phi, psi, theta = PHI[:, None], PSI[:, None], THETA[:, None]
    fading = theta ** np.minimum(np.arange(size), 600) * (np.arange(size) < 600)  # later terms are below rounding
    later = np.pad(fading, ((0, 0), (1, 0)))[:, :-1]
    impulse = np.where(np.abs(fading - psi * later) > 1e-20, fading - psi * later, 0)
    spread, level = np.sqrt(_variance() - 1 + 1e-6), (1 - phi) * impulse.cumsum(1)
    unknowns = np.zeros((len(PHI), 3, 2 + size))
    unknowns[:, 0, 0] = unknowns[:, 1, 1] = 1
    unknowns[:, 0, 2:] = spread[:, None] * impulse
    unknowns[:, 1, 2:] = (psi > 0) * (psi - theta) / np.sqrt(1 - psi**2) * np.where(later > 1e-20, later, 0)
    unknowns[:, 2, 0], unknowns[:, 2, 2:] = -PHI / spread, level
    step = level + phi * impulse
    return Responses(step, step.cumsum(1), unknowns)


def log_spectra(angles: Float[np.ndarray, " k"]) -> Float[np.ndarray, "noises k"]:
    """Return the logarithm of each noise's spectrum at some angular frequencies."""

    def log_power(root: Float[np.ndarray, " noises"]) -> Float[np.ndarray, "noises k"]:
        return np.log((1 - root[:, None]) ** 2 + 4 * root[:, None] * np.sin(angles / 2) ** 2)

    return log_power(THETA) - log_power(PHI) - log_power(PSI)
