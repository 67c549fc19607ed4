"""The state of one watch, and the pure steps that begin and advance it."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from barbs_jax._kernels.twins import Values, namespace, recurrence, shifted
from barbs_jax._monitoring import baseline, forecast, history, robust
from barbs_jax._monitoring.baseline import Baseline
from barbs_jax._monitoring.boundary import Budget, caution
from barbs_jax._monitoring.forecast import Forecast, NoiseEstimate, Regression
from barbs_jax._monitoring.scalars import Arithmetic, Scalar, Vector, dot
from barbs_jax._monitoring.scale import Transform
from barbs_jax._monitoring.settings import LEAST_CYCLES, LEAST_HISTORY, WatchSettings
from barbs_jax._monitoring.windows import Signatures, Windows

# Within a window, errors are clipped at this many times the scores' limit, so that they show noise that has grown.
_WIDER = 3.0
CONFIRMING = 3  # values in a row that are no spikes, and so the shortest run that alarms
# In dependent noise the sizes of moves are also linked two and three values apart, which the forecast misses. This
# factor on their variance covers a moving average; more would delay every alarm on the variance.
_OF_MOVES = 1.15
# A short history cannot show a faint slow noise, so the leftover is raised by this over its information. It is then
# lowered by so many of its variances over itself, which leaves white noise alone; and it has a limit.
_UNSEEN, _CHANCE, _MOST_LEFTOVER = 1.8, 1.5, 0.68
# Values' worth by which a variance that has just risen is trusted beyond its memory. Fewer slow the alarm on a jump
# that passed for a rise; more let noise that has grown alarm.
_TRUSTED = 30
_SEASONS_MEMORY = 16  # cycles over which its shape is averaged. Fewer add to the noise; more follow a new shape slowly.
_USUAL_TAIL = 0.3  # below which a tail's constant is not lowered as the variance grows, since the noise may have
_SLOW_MEMORY = 3.0  # values within which such a noise does no harm
# The values' worth of independent noise below which a history shows no level. The threshold is then several times its
# usual height, and a line that rises by four deviations of the noise comes to about this.
_FEWEST_INDEPENDENT = 12


class Watch(NamedTuple):
    """All that is kept of a stream. Values are centred: less the typical one, and in the deviation at their phase."""

    forecast: Forecast
    windows: Windows
    count: Scalar  # of values present since it began
    residuals: Vector  # of the last three from the regression, the latest first
    earlier: Scalar  # the error before the forecast's last
    previous: tuple[Scalar, Scalar] | None  # the last value and the one before, if their moves are watched
    learned: Scalar  # the values from which it began
    baseline: Baseline
    noise: NoiseEstimate
    budget: Budget

    @property
    def shows_level(self) -> Scalar:
        """Whether the noise has come back to its level often enough for that to be known."""
        return self.previous is not None or self.forecast.dependence.independent >= _FEWEST_INDEPENDENT

    def watched(self, terms: Vector) -> Vector:
        """Return those of the baseline's terms on which the watched values depend."""
        return terms if self.previous is None else (1.0,)


def _moves(centred: Float[Values, " n"]) -> tuple[Float[Values, " n"], Float[Values, ""]]:
    """Return the size of each value's move from the last one present, and the last of all."""
    xp = namespace(centred)
    missing = xp.isnan(centred)
    held, seen = recurrence(
        missing.astype(centred.dtype), xp.stack([robust.filled(centred), 1 - missing.astype(centred.dtype)])
    )
    return xp.where(shifted(seen) > 0, xp.abs(centred - shifted(held)), np.nan), held[-1]


def begin(
    values: Float[Values, " n"],
    phases: Int[Values, " n"],
    times: Float[Values, " n"],
    settings: WatchSettings,
    scale: Transform,
    start: int = 0,
) -> Watch:
    """Return the watch that follows a history, which is on its scale and whose last time is 0. NaN is missing."""
    xp, n, previous = namespace(values), robust.count_of(values), None
    season, slope = baseline.learned(values, phases, times, settings.bins, scale)
    typical, deviation, zero = season.typical[phases], season.deviation[phases], xp.zeros_like(n)
    rest = xp.clip((values - typical - slope * season.unit * times) / deviation, -baseline.FARTHEST, baseline.FARTHEST)
    rest = xp.where(season.is_shut[phases], np.nan, rest)
    terms = xp.stack(season.terms(typical, deviation, times))
    if settings.watches_moves:
        (rest, last), terms = _moves(rest), xp.ones_like(rest)[None]
        previous = last, last
    # The pattern fits the history better than it will fit later values.
    used, fitted = robust.count_of(rest), robust.count_of(xp.where(season.is_shut, np.nan, season.typical)) - 1
    rest = rest * xp.sqrt((used + fitted) / xp.maximum(used - fitted, 1))
    noise, first = history.learned(rest, terms, (slope,) * season.has_slope, start, robust.event(values) / season.unit)
    learned = xp.where(n >= LEAST_HISTORY, xp.minimum(used - fitted, first.spread.memory + 1), np.nan)
    budget = Budget(*(zero + each for each in Budget.of(settings.alpha, settings.horizon)))
    return Watch(
        first, Windows.empty(zero), zero.astype(np.int32), (zero,) * 3, zero, previous, learned, season, noise, budget
    )


def advance(ops: Arithmetic, watch: Watch, centred: Scalar, terms: Vector, shapes: Signatures) -> Watch:
    """Return the watch once it has seen a value that is present, given its terms and the windows' shapes then."""
    noise, old, count, previous, square = watch.noise, watch.forecast, watch.count + 1, watch.previous, 0.0
    if previous is not None:
        # The way back from a spike is no second move.
        before, previous = ops.where(old.excess > 0, previous[1], last := previous[0]), (centred, last)
        centred = ops.minimum(abs(centred - last), abs(centred - before))
    residual = centred - dot(old.regression.coefficients, terms)
    new, score = forecast.update(ops, old, noise, (residual, watch.residuals[0]), terms, count, previous is None)
    if previous is None:
        between = ops.clip(new.error, wide := _WIDER * noise.clip) - ops.clip(old.error, wide)
        square = ops.minimum(between**2 / 2, noise.clip**2)
        # Three errors in a row count by as much as they pass the usual spikes, so a huge change alarms at once.
        both = ops.where(score > 0, ops.minimum(old.error, watch.earlier), -ops.maximum(old.error, watch.earlier))
        score = ops.clip(new.error, ops.maximum(noise.clip, both - noise.spike))
    windows = watch.windows.extended(shapes.stays, score, square)
    return Watch(new, windows, count, (residual, *watch.residuals[:2]), old.error, previous, *watch[6:])


def reshaped(ops: Arithmetic, watch: Watch, terms: Vector, count: Scalar) -> tuple[Watch, Scalar]:
    """Return what the last value adds to the season at its phase, and the watch whose level gives that up again."""
    now, bins = watch.forecast, len(watch.baseline.typical)
    if bins == 1 or watch.previous is not None:
        return watch, 0.0
    cycles = ops.minimum(ops.maximum(watch.learned / bins, LEAST_CYCLES) + count / bins + 1, _SEASONS_MEMORY)
    nudge = ops.clip(now.error, watch.noise.clip) * ops.sqrt(now.spread.variance) / cycles
    (level, *others), covariance = now.regression
    regression = Regression((level - nudge * terms[0] / watch.baseline.weight, *others), covariance)
    return watch._replace(forecast=now._replace(regression=regression)), nudge


def judged(
    ops: Arithmetic, watch: Watch, count: Scalar, lengths: Float[Any, " windows"], threshold: Scalar
) -> Float[Any, " windows"]:
    """Return each window's signed z^2, lowered for the error in the variance of its sum. ``count`` is a float.

    The error in the dependence, and what the forecast leaves, count in full only for a window that outlasts them.
    """
    noise, dependence = watch.noise, watch.forecast.dependence
    shorter = ops.sqrt(ops.minimum(noise.tail_variance / watch.forecast.spread.variance, 1))
    told = ops.minimum(watch.learned + count, watch.forecast.spread.memory + _TRUSTED * noise.patience)
    of_scale, unseen = (
        noise.patience_at(ops, watch.forecast.spread.variance) / told,
        1.0 if watch.previous is None else _OF_MOVES,
    )
    short, long = (unseen * caution(ops, threshold, of_scale + each) for each in (0, 2 / dependence.independent))
    variance = 1 / dependence.leftover.information
    raised = ops.maximum(dependence.leftover.value + _UNSEEN * variance, 1e-3)
    leftover = ops.minimum(ops.maximum(raised - _CHANCE * variance / raised, 0), _MOST_LEFTOVER)
    long = ops.maximum(long, short / (1 - leftover) ** 2)
    memory = ops.maximum(1 / ((1 - noise.decay) * (1 - dependence.share.value)) - 1, _SLOW_MEMORY)
    low, high = (ops.maximum(shorter * each, ops.minimum(each, _USUAL_TAIL)) for each in noise.tails)
    squares = watch.windows.signed_squares(lengths, (low, high))
    return squares / (short + (long - short) * (lengths / (lengths + memory)) ** 2)
