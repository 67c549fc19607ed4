"""From each value to its score: the error of its forecast, over the noise's present deviation, and clipped.

The forecast is the level, plus a share of the distance from it to a moving average of past values. That is exact for
ARMA(1, 1) noise. The level, the share and the deviation go on being learned, each from the values before the one that
it judges, so that the scores are uncorrelated however far the history's level was off.
"""

from typing import NamedTuple

from barbs_jax._monitoring.scalars import Arithmetic, Scalar

# The variance is the mean of so many values at most. More lose less to its error, and follow a fall more slowly.
_LONGEST_MEMORY = 1024
# The memories of quicker means, and the factor by which each must exceed it to take its place. Lower factors guard
# better against noise that grows, and more often blunt the watch for nothing.
QUICK_MEANS = ((64, 1.45), (16, 1.9), (4, 3.0))
LEAST_VARIANCE = 1e-24  # of the history's, or of its level's square if it is constant
# Values that an estimate of the share waits, at least, before it is used. A change looks like dependence, and would
# hide itself if it were learned before it is found. Longer leaves a short history's error in place for longer.
_WAIT = 128
MOST_SHARE = 0.995  # at 1 the noise would be a walk, which has no level


class NoiseEstimate(NamedTuple):
    """What the history fixes."""

    decay: Scalar  # of the moving average; 0 makes it the last value
    clip: Scalar  # the largest score
    tails: tuple[Scalar, Scalar]  # Bernstein's constants for sums of scores below and above zero
    patience: Scalar  # values that tell as much of the variance as one normal value does
    may_grow: Scalar  # whether a rise in the variance is followed at once, as it is unless the variance is watched


class Share(NamedTuple):
    """An estimate of the share."""

    value: Scalar
    information: Scalar  # 1 over its variance

    @property
    def independent(self) -> Scalar:
        """The number of values of white noise that would tell as much of the long-run variance."""
        return self.information * (1 - self.value) ** 2


class Spread(NamedTuple):
    """The variance of the errors."""

    variance: Scalar
    memory: Scalar  # the values of which it is the mean
    quick: tuple[Scalar, ...]


class Forecast(NamedTuple):
    """What is learned from each value."""

    level: Scalar
    weight: Scalar  # of the level, in values of the present variance
    average: Scalar
    error: Scalar  # of the last forecast, in deviations
    excess: Scalar  # what its score leaves out, in the values' units
    spread: Spread
    share: Share  # the one in use
    waiting: Share
    latest: Share


def _spread(ops: Arithmetic, old: Spread, noise: NoiseEstimate, move: Scalar) -> Spread:
    """Learn the variance from the move between two scores, in which a change of level shows only once."""
    square, memory = old.variance * move**2 / 2, ops.minimum(old.memory + 1, _LONGEST_MEMORY * noise.patience)
    variance, quick = old.variance + (square - old.variance) / memory, []
    for mean, (span, rise) in zip(old.quick, QUICK_MEANS, strict=True):
        quick.append(own := mean + (square - mean) / (span * noise.patience))
        has_risen = noise.may_grow & (own > rise * variance)
        variance, memory = ops.where(has_risen, (own, span * noise.patience), (variance, memory))
    return Spread(ops.maximum(variance, LEAST_VARIANCE), memory, tuple(quick))


def _latest(ops: Arithmetic, old: Forecast, regressor: Scalar, score: Scalar) -> Share:
    """Learn the share by recursive least squares."""
    value, information = old.latest.value, old.latest.information + regressor**2
    value += regressor * (score + (old.share.value - value) * regressor) / information
    return Share(ops.clip(value, MOST_SHARE), information)


def update(
    ops: Arithmetic, old: Forecast, noise: NoiseEstimate, value: Scalar, count: Scalar
) -> tuple[Forecast, Scalar]:
    """Return the forecast once it has seen the value that makes ``count``, and that value's score."""
    share, deviation, centred = old.share.value, ops.sqrt(old.spread.variance), value - old.level
    # A shock lives on in the next value, and a spike does not. The nearer of the two forecasts tells which it was.
    without = old.average - old.level
    within = without + (1 - noise.decay) * old.excess
    distance = ops.where(abs(centred - share * within) < abs(centred - share * without), within, without)
    error = (centred - share * distance) / deviation
    score = ops.clip(error, noise.clip)

    level = old.level + deviation * score / ((1 - share) * (old.weight + 1))
    average = old.level + noise.decay * distance + (1 - noise.decay) * (share * distance + score * deviation)
    spread = _spread(ops, old.spread, noise, score - ops.clip(old.error, noise.clip))
    weight = ops.maximum((old.weight + 1) * (spread.variance / old.spread.variance), 1)
    # The distance is clipped too, so that one shock cannot decide the share.
    latest = _latest(ops, old, ops.clip(distance / deviation, noise.clip / ops.sqrt(1 - share**2)), score)
    used, waiting = ops.where(count % _WAIT == 0, (old.waiting, latest), (old.share, old.waiting))
    return Forecast(level, weight, average, error, (error - score) * deviation, spread, used, waiting, latest), score
