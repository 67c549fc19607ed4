"""Going on after a change, and whether it is one to report.

At a change the watch forgets its level, and begins again from the last three values. It is never blind, since each
score allows for how little is known of the new level. With `min_jump`, a change is reported once that level is known
well enough.
"""

from typing import NamedTuple

from barbs_jax._monitoring.forecast import Forecast, Regression, Spread
from barbs_jax._monitoring.scalars import Arithmetic, Scalar, Vector, dot
from barbs_jax._monitoring.settings import WatchSettings
from barbs_jax._monitoring.watch import Watch
from barbs_jax._monitoring.windows import Windows

# Values' worth of belief that the noise is as it was. Fewer blunt the next watch; more follow a quieter noise slowly.
_CARRIED = 12.0
_VAGUE = 3.0  # times the jump: the deviation of what is known beforehand of the new level and the season's new size
_BRIEFEST_TURN = 8.0  # steps in which a new slope could have made the jump
_SURE = 2.0  # standard errors by which a jump must pass min_jump, since it is looked at again with each value


class Pending(NamedTuple):
    """The latest change, and the sizes that are reported."""

    sign: Scalar  # 0 if there is none that may yet be reported
    before: Vector  # the coefficients until then
    noise: Scalar  # and the variance
    wanted: Scalar  # the sign; 0 for both
    least: Scalar  # in the data's units
    share: Scalar  # of the level before

    @classmethod
    def none(cls, watch: Watch, settings: WatchSettings) -> "Pending":
        """Return that of a watch that has just begun."""
        zero, least = 0 * watch.noise.clip, settings.least_jump
        sizes = settings.sign, least * (not settings.is_relative), least * settings.is_relative
        return cls(zero, watch.forecast.regression.coefficients, zero, *(zero + each for each in sizes))

    def is_due(self, ops: Arithmetic, watch: Watch, age: Scalar) -> Scalar:
        """Return whether it is to be reported now."""
        if watch.previous is not None:
            return self.sign != 0
        season, now, terms = watch.baseline, watch.forecast.regression, watch.baseline.level_terms(age)
        margin, noise = _SURE * ops.sqrt(abs(dot(now.gains(terms), terms))), watch.forecast.noise_variance(watch.noise)
        nearest = season.level(ops, now.coefficients, age, noise, -self.sign * margin)
        before = season.level(ops, self.before, age, self.noise)
        least = self.least + self.share * abs(before)
        return (self.sign != 0) & ((least == 0) | (self.sign * (nearest - before) >= least))


def _from_now(watch: Watch, terms: Vector, age: Scalar) -> tuple[Vector, Vector]:
    """Return the coefficients and the last value's terms, with the time counted from that value."""
    coefficients = watch.forecast.regression.coefficients
    if not watch.baseline.has_slope:
        return coefficients, terms
    return (coefficients[0] + age * coefficients[1], *coefficients[1:]), (terms[0], 0 * age, *terms[2:])


def restarted(
    ops: Arithmetic, watch: Watch, pending: Pending, run: Scalar, terms: Vector, age: Scalar
) -> tuple[Watch, Pending]:
    """Return the watch that begins at the last value, and the change. Its run is negative for a fall."""
    old, (before, terms), (latest, second, third) = watch.forecast, _from_now(watch, terms, age), watch.residuals
    jump = ops.maximum(ops.minimum(latest, second), ops.minimum(ops.maximum(latest, second), third))  # the median
    variance, noise = old.spread.variance, old.noise_variance(watch.noise)
    if watch.previous is not None:  # moves vary in proportion to their size
        largest = ops.maximum(ops.maximum(latest, second), ops.maximum(third, 0))
        factor = ops.minimum(1 + largest / ops.maximum(before[0], ops.sqrt(variance)), 1e12) ** 2
    else:  # the noise may have grown with the level
        scatter = ((latest - second) ** 2 + (second - third) ** 2 + (third - latest) ** 2) / 6
        scatter = ops.minimum(scatter, _VAGUE * (latest - second) ** 2)  # the third may have come before the change
        factor = ops.maximum(
            ops.minimum(scatter, (jump / _VAGUE) ** 2) / noise, watch.windows.variance(abs(run), watch.count)
        )
    variance, noise = variance * factor, noise * factor
    vague = [each * _VAGUE**2 * (jump**2 + noise) / terms[0] ** 2 for each in watch.watched(watch.baseline.freedom)]
    if watch.baseline.has_slope:
        vague[1] = vague[1] / ops.maximum(abs(run), _BRIEFEST_TURN) ** 2
    rows = range(len(terms))
    prior = Regression(before, tuple(tuple(vague[i] * float(i == j) for j in rows) for i in rows))
    whole = dot(gains := prior.gains(terms), terms)
    regression = Regression(prior.updated(gains, whole, jump)[0], prior.updated(gains, whole + noise / 2, jump)[1])

    zero, sign = 0 * jump, ops.where(run > 0, 1.0, -1.0)
    noise_now = watch.noise._replace(patience=watch.noise.patience_at(ops, variance))
    learned = _CARRIED * noise_now.patience
    first = Forecast(
        regression, zero, terms, zero, zero, (zero, zero), Spread.of(variance, learned), *[old.dependence] * 3
    )
    begun = Watch(
        first,
        Windows(*(0 * each for each in watch.windows)),
        0 * watch.count,
        (zero,) * 3,
        zero,
        watch.previous,
        learned,
        watch.baseline,
        noise_now,
        watch.budget,
    )
    return begun, Pending(ops.where(sign * pending.wanted < 0, zero, zero + sign), before, noise, *pending[3:])
