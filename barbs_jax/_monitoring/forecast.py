"""From each value to its score: the error of its forecast, over that error's present deviation, and clipped.

The forecast is the level's regression, plus a share of the distance from it to a moving average of past values. That is
exact for ARMA(1, 1) noise. The regression, the share and the deviation go on being learned, each from the values before
the one that it judges, so that the scores are uncorrelated however far the first level was off (Brown, Durbin and
Evans, 1975).
"""

from typing import NamedTuple

from barbs_jax._monitoring.scalars import Arithmetic, Scalar, Vector, dot

# The variance is the mean of so many values at most. More lose less to its error, and follow a fall more slowly.
_LONGEST_MEMORY = 1024
# The memories of quicker means, and the factor by which each must exceed it to take its place. Lower factors guard
# better against noise that grows, and more often blunt the watch for nothing.
_QUICK_MEANS = ((64, 1.45), (16, 1.9), (4, 3.0))
LEAST_VARIANCE = 1e-24  # of the history's, or of its level's square if it is constant
# Values that an estimate of the dependence waits, at least, before it is used. A change looks like dependence, and
# would hide itself if it were learned before it is found. Longer leaves a short history's error in place for longer.
_WAIT = 128
MOST_SHARE = 0.995  # at 1 the noise would be a walk, which has no level
# A faint slow noise that the forecast misses shows in the gap between two averages of past scores, with these decays. A
# change that has not been found yet soon leaves that gap.
SLOW_DECAYS = 0.8, 0.97
# The largest shock, in clips beyond the clip, over 1 less the share. A larger move that stays is a change: in a walk
# nothing else tells the two apart. Less takes more of a heavy tail for changes.
_LARGEST_SHOCK = 15.0
_PLAINLY = 2.5  # deviations by which a step must fit better than a shock. Less takes heavy tails for steps.
_LASTING = 20  # steps for which a distance must be remembered to count as part of the level


class NoiseEstimate(NamedTuple):
    """What the history fixes."""

    decay: Scalar  # of the moving average; 0 makes it the last value
    clip: Scalar  # the largest score
    spike: Scalar  # the size of those that came more than once, or else the clip
    tails: tuple[Scalar, Scalar]  # Bernstein's constants for sums of scores below and above zero
    tail_variance: (
        Scalar  # above which those and the patience shrink, as they do when events grow commoner and no larger
    )
    patience: Scalar  # values that tell as much of the variance as one normal value does

    def patience_at(self, ops: Arithmetic, variance: Scalar) -> Scalar:
        """Return the patience once the noise has some variance."""
        return 1 + (self.patience - 1) * ops.minimum(self.tail_variance / variance, 1)


class Coefficient(NamedTuple):
    """An estimate by least squares."""

    value: Scalar
    information: Scalar  # 1 over its variance

    def updated(self, ops: Arithmetic, regressor: Scalar, response: Scalar) -> "Coefficient":
        """Return it after one more value of variance 1."""
        information = self.information + regressor * regressor
        value = self.value + regressor * (response - self.value * regressor) / information
        return Coefficient(ops.clip(value, MOST_SHARE), information)


class Dependence(NamedTuple):
    """The share that a forecast takes, and what it leaves: the regression of a score on the slow averages."""

    share: Coefficient
    leftover: Coefficient

    @property
    def independent(self) -> Scalar:
        """The number of values of white noise that would tell as much of the long-run variance."""
        return self.share.information * (1 - self.share.value) ** 2


class Spread(NamedTuple):
    """The variance of the errors."""

    variance: Scalar
    memory: Scalar  # the values of which it is the mean
    quick: Vector

    @classmethod
    def of(cls, variance: Scalar, memory: Scalar) -> "Spread":
        """Return one that has just begun."""
        return cls(variance, memory, (variance,) * len(_QUICK_MEANS))


class Regression(NamedTuple):
    """The coefficients of the level, which are learned by recursive least squares."""

    coefficients: Vector
    covariance: tuple[Vector, ...]

    def gains(self, terms: Vector) -> Vector:
        """Return the covariance of each coefficient with the fit at some terms."""
        return (self.covariance[0][0] * terms[0],) if len(terms) == 1 else [dot(row, terms) for row in self.covariance]

    def updated(self, gains: Vector, variance: Scalar, error: Scalar) -> "Regression":
        """Return it after a forecast's error, whose variance includes that of the fit."""
        if len(gains) == 1:  # the commonest case, without the loops that would take a fifth of the host's time
            weight = gains[0] / variance
            return Regression((self.coefficients[0] + weight * error,), ((self.covariance[0][0] - weight * gains[0],),))
        coefficients, covariance = [], []
        for old, row, gain in zip(self.coefficients, self.covariance, gains):  # noqa: B905
            coefficients.append(old + (weight := gain / variance) * error)
            covariance.append(tuple([each - weight * other for each, other in zip(row, gains)]))  # noqa: B905
        return Regression(tuple(coefficients), tuple(covariance))


class Forecast(NamedTuple):
    """What is learned from each value."""

    regression: Regression
    distance: Scalar  # of the moving average from the regression's
    past: Vector  # the moving average of the terms
    error: Scalar  # of the last forecast, in deviations
    excess: Scalar  # what its score leaves out, in the values' units
    slow: Vector  # the two averages of the scores
    spread: Spread
    dependence: Dependence  # the one in use
    waiting: Dependence
    latest: Dependence

    def noise_variance(self, noise: NoiseEstimate) -> Scalar:
        """Return the variance of a value about its level."""
        share = self.dependence.share.value
        carried = (1 - noise.decay) * share
        return self.spread.variance * (1 + carried**2 / (1 - (noise.decay + carried) ** 2))

    def lasting(self, noise: NoiseEstimate) -> Scalar:
        """Return the share of the distance that stays, as it does in a walk."""
        share = (self.dependence.share.value + abs(self.dependence.share.value)) / 2
        return share * (noise.decay + (1 - noise.decay) * share) ** _LASTING


def _spread(ops: Arithmetic, old: Spread, usual: Scalar, noise: NoiseEstimate, move: Scalar, may_grow: bool) -> Spread:
    """Learn the variance from the move between two scores, in which a change of level shows only once."""
    square, memory = usual * move * move / 2, ops.minimum(old.memory + 1, _LONGEST_MEMORY * noise.patience)
    variance, quick = usual + (square - usual) / memory, []
    for mean, (span, rise) in zip(old.quick, _QUICK_MEANS):  # noqa: B905
        quick.append(own := mean + (square - mean) / (short := span * noise.patience))
        if may_grow:
            variance, memory = ops.where(own > rise * variance, (own, short), (variance, memory))
    return Spread(ops.maximum(variance, LEAST_VARIANCE), memory, tuple(quick))


def update(
    ops: Arithmetic,
    old: Forecast,
    noise: NoiseEstimate,
    residuals: Vector,
    terms: Vector,
    count: Scalar,
    may_grow: bool,
) -> tuple[Forecast, Scalar]:
    """Return the forecast once it has seen the value that makes ``count``, and that value's score.

    It and the one before come as residuals. ``may_grow`` has a rise in the variance followed at once.
    """
    share, decay, clip, usual = old.dependence.share.value, noise.decay, noise.clip, old.spread.variance
    # A shock fades from the next value, a spike is gone, and a step stays. The nearest forecast tells which it was.
    (residual, last), within = residuals, old.distance + (1 - decay) * old.excess
    rival = ops.minimum(abs(residual - share * old.distance), abs(residual - last) + _PLAINLY * ops.sqrt(usual))
    distance = ops.where(abs(residual - share * within) < rival, within, old.distance)
    missed = residual - share * distance
    if may_grow:  # after a constant history, the first value that differs shows how large events are
        usual = ops.where(usual > 2 * LEAST_VARIANCE, usual, (missed / clip) ** 2 + LEAST_VARIANCE)
    whitened, past = [], []
    for term, average in zip(terms, old.past):  # noqa: B905
        whitened.append(term - share * average)
        past.append(term + decay * (average - term))
    gains = old.regression.gains(whitened)
    variance = usual + abs(dot(gains, whitened))
    deviation = ops.sqrt(variance)
    score = ops.clip(error := missed / deviation, clip)

    regression = old.regression.updated(gains, variance, kept := score * deviation)
    after = decay * distance + (1 - decay) * (share * distance + kept) - dot(gains, past) * kept / variance
    excess = ops.clip(error - score, _LARGEST_SHOCK * clip * ops.minimum(1 - share, 0.2)) * deviation
    spread = _spread(ops, old.spread, usual, noise, score - ops.clip(old.error, clip), may_grow)
    # The distance is clipped too, so that one shock cannot decide the share.
    regressor = ops.clip(distance / deviation, clip / ops.sqrt(1 - share * share))
    latest = Dependence(
        old.latest.share.updated(ops, regressor, score + share * regressor),
        old.latest.leftover.updated(ops, old.slow[0] - old.slow[1], score),
    )
    used, waiting = ops.where(count % _WAIT == 0, (old.waiting, latest), (old.dependence, old.waiting))
    slow = score + SLOW_DECAYS[0] * (old.slow[0] - score), score + SLOW_DECAYS[1] * (old.slow[1] - score)
    return Forecast(regression, after, tuple(past), error, excess, slow, spread, used, waiting, latest), score
