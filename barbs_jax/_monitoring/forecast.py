"""From each value to its score: the error of its forecast, over the noise's present deviation, and clipped.

The forecast is the level, plus a share of the distance from it to a moving average of past values. That is exact for
ARMA(1, 1) noise. The level, the share and the deviation go on being learned, each from the values before the one that
it judges, so that the scores are uncorrelated however far the history's estimates were off.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

# The variance is the mean of so many values at most. More lose less to its error, and follow a fall more slowly.
_LONGEST_MEMORY = 1024.0
# Quicker means of it, and the factor by which each must exceed it to take its place. Lower factors guard better against
# noise that grows, and more often blunt the watch for nothing.
_MEMORIES = np.array([4.0, 16.0, 64.0])
_RISES = np.array([3.0, 1.9, 1.45])
LEAST_VARIANCE = 1e-24  # of the history's, or of its level's square if it is constant
# Values that an estimate of the share waits, at least, before it is used. A change looks like dependence, and would hide
# itself if it were learned before it is found. Longer leaves a short history's doubt in place for longer.
_WAIT = 128
MOST_SHARE = 0.995  # at 1 the noise would be a walk, which has no level


class Noise(NamedTuple):
    """What the history fixes."""

    decay: Float[Array, ""]  # of the moving average; 0 makes it the last value
    clip: Float[Array, ""]  # the largest score
    tails: Float[Array, " 2"]  # Bernstein's constants for sums of scores below and above zero
    patience: Float[Array, ""]  # values that tell as much of the variance as one normal value does
    may_grow: Bool[Array, ""]  # whether a rise in the variance is followed at once

    def score(self, error: Float[Array, ""]) -> Float[Array, ""]:
        """Return an error, clipped."""
        return jnp.clip(error, -self.clip, self.clip)


class Forecast(NamedTuple):
    """What is learned from each value."""

    level: Float[Array, ""]
    weight: Float[Array, ""]  # of the level, in values of the present variance
    shares: Float[Array, " 3"]  # the one in use, the next to be, and the latest estimate
    informations: Float[Array, " 3"]  # 1 over the variance of each
    average: Float[Array, ""]
    error: Float[Array, ""]  # of the last forecast, in deviations
    excess: Float[Array, ""]  # what its score leaves out, in the values' units
    variance: Float[Array, ""]
    memory: Float[Array, ""]  # values in the variance
    recent: Float[Array, " 3"]  # its quicker means

    @property
    def share(self) -> Float[Array, ""]:
        """The share in use."""
        return self.shares[0]

    @property
    def independent(self) -> Float[Array, ""]:
        """The number of values of white noise that would tell as much of the long-run variance."""
        return self.informations[0] * self.pull**2

    @property
    def pull(self) -> Float[Array, ""]:
        """The share of a move of the level that shows in the errors for good."""
        return 1 - self.share


def _with_variance(old: Forecast, noise: Noise, move: Float[Array, ""]) -> Forecast:
    """Learn the variance from the move between two scores, in which a change of level shows only once."""
    square, memories = old.variance * move**2 / 2, _MEMORIES.astype(move.dtype) * noise.patience
    recent = old.recent + (square - old.recent) / memories
    memory = jnp.minimum(old.memory + 1, _LONGEST_MEMORY * noise.patience)
    variance = old.variance + (square - old.variance) / memory
    for at in reversed(range(len(_MEMORIES))):
        has_risen = noise.may_grow & (recent[at] > float(_RISES[at]) * variance)
        variance, memory = jnp.where(has_risen, recent[at], variance), jnp.where(has_risen, memories[at], memory)
    variance = jnp.maximum(variance, LEAST_VARIANCE)
    weight = jnp.maximum(old.weight * (variance / old.variance), 1)
    return old._replace(weight=weight, variance=variance, memory=memory, recent=recent)


def _with_share(old: Forecast, regressor: Array, score: Array, count: Int[Array, ""]) -> Forecast:
    """Learn the share by least squares, and pass the estimates on when their wait is over."""
    information = old.informations[2] + regressor**2
    share = old.shares[2] + regressor * (score + (old.share - old.shares[2]) * regressor) / information
    shares, informations = (
        jnp.where(count % _WAIT == 0, jnp.stack([kept[1], new, new]), jnp.stack([kept[0], kept[1], new]))
        for kept, new in ((old.shares, jnp.clip(share, -MOST_SHARE, MOST_SHARE)), (old.informations, information))
    )
    return old._replace(shares=shares, informations=informations)


def update(old: Forecast, noise: Noise, value: Float[Array, ""], count: Int[Array, ""]) -> Forecast:
    """Return the forecast once it has seen the value that makes ``count``, with that value's error."""
    deviation, centred = jnp.sqrt(old.variance), value - old.level
    # A shock lives on in the next value, and a spike does not. The nearer of the two forecasts tells which it was.
    without, within = old.average - old.level, old.average - old.level + (1 - noise.decay) * old.excess
    lives_on = jnp.abs(centred - old.share * within) < jnp.abs(centred - old.share * without)
    distance = jnp.where(lives_on, within, without)
    error = (centred - old.share * distance) / deviation
    score = noise.score(error)

    # The distance is clipped too, so that one shock cannot decide the share.
    reach = noise.clip / jnp.sqrt(1 - old.share**2)
    regressor = jnp.clip(distance / deviation, -reach, reach)
    learned = old._replace(
        level=old.level + deviation * score / (old.pull * (old.weight + 1)),
        weight=old.weight + 1,
        average=old.level + noise.decay * distance + (1 - noise.decay) * (old.share * distance + score * deviation),
        error=error,
        excess=(error - score) * deviation,
    )
    return _with_variance(_with_share(learned, regressor, score, count), noise, score - noise.score(old.error))
