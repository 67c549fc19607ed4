"""Finding the periods of a season. Those that the dates suggest are tried first, and need less evidence.

A period shows in one of two ways: its harmonics stand out in the spectrum, or, if the series holds few cycles, a wave
explains it better than slow noise and jumps do. The values may be NumPy or JAX arrays, and the clock is static.
"""

from __future__ import annotations

import math
from functools import partial

import numpy as np
from jaxtyping import Bool, Float, Int

from barbs_jax._kernels.twins import (
    Values,
    beside,
    each_of,
    group_sums,
    namespace,
    on_host,
    over,
    seldom,
    when,
    while_loop,
)
from barbs_jax._seasons.spectrum import (
    FRACTION_PENALTY,
    LEAK,
    OTHER_CYCLES,
    OTHER_EVIDENCE,
    SUGGESTED_EVIDENCE,
    Spectrum,
    tapered_steps,
)
from barbs_jax._seasons.swings import is_swing, likeliest_swing
from barbs_jax._time.clock import Clock

# The cycles that a series must hold for a season to be fitted. It is just under two, since two years of days, weeks or
# working days fall a little short of twice 365.25 days.
LEAST_CYCLES = 1.97
# A wave of a suggested period needs a log likelihood ratio of the first, plus the second over its number of cycles,
# since the fewer they are, the less is known of the noise near them. Walks and smooth walks pass about 1 time in 100.
SWING_EVIDENCE, SCARCITY = 7.0, 9.0
# A wave of any other period is one of many, and needs this, against loose cycles too. Lower finds seasons in those.
OTHER_SWING_EVIDENCE = 12.0
# A wave that is too long to be fitted is only noted, and needs this. Lower would note the swells of random walks.
NOTED_EVIDENCE = 10.0
# The most working days in a month.
_WORKING_MONTH = 23
# Periods that are sought without the dates. More would mostly find what the first few leave behind.
MOST_PERIODS = 3
# Every whole period up to this is tried, and a longer one only if it is the highest peak. Higher takes longer.
_WHOLE_UP_TO = 1000
# A longer period that no date suggests is checked for being evenly spaced changes. Lower would reject real patterns
# with sharp edges, such as 24 hours; higher would take more such changes for a season.
_STEPS_FROM = 25


def _detrended(values: Float[Values, " n"], ticks: Float[np.ndarray, " n"]) -> Float[Values, " n"]:
    values = over(values, abs(values).max())
    return beside(values - values.mean(), (ticks - ticks.mean())[None])


def _is_saw(values: Float[Values, " n"], ticks: Float[np.ndarray, " n"], period: Float[Values, ""]) -> Bool[Values, ""]:
    """Return whether a cycle is one or two jumps, as evenly spaced changes make it."""
    xp, values = namespace(values), _detrended(values, ticks)
    places = np.arange(round(period) + 1 if xp is np else int(ticks[-1] - ticks[0]) // 2 + 2)

    def folded(period: Float[Values, ""]) -> tuple[Float[Values, " places"], Int[Values, ""]]:
        """Return the centred mean at each step of a cycle, or zeros if some step has no value; and their number."""
        phase = (ticks % period).astype(int) % (count := xp.round(period).astype(int))
        sums, counts = (group_sums(each, phase, len(places)) for each in (values, xp.ones_like(values)))
        means = over(sums, counts) * ((counts > 0).sum() == count)
        return (means - means.sum() / count) * (places < count), count

    # A period that is one step off blurs the jumps, so the sharpest pattern near it is taken.
    patterns, counts = each_of(folded, period + np.array([0, -1, 1]))
    pattern, count = patterns[sharpest := ((patterns**2).sum(1) / counts).argmax()], counts[sharpest]
    # The two largest jumps between means of 3 phases, over 3 apart, are fitted as the teeth of a saw.
    offsets, inside = np.arange(-3, 3), places < count
    sides = inside * xp.abs(np.sign(offsets + 0.5) @ pattern[(places + offsets[:, None]) % count])
    first = sides.argmax()
    second = (sides * (xp.abs((places - first + count / 2) % count - count / 2) > 3)).argmax()
    left = beside(pattern, inside * ((places - xp.stack([first, second])[:, None]) % count - (count - 1) / 2))
    waves = 2 * (xp.abs(xp.exp(2j * np.pi / count * np.outer([1, 2], places)) @ pattern) ** 2).sum() / count
    # They must explain 60% of the pattern, and more than two harmonics do. Asking less would reject real seasons.
    return left @ left < xp.minimum(0.4 * pattern @ pattern, pattern @ pattern - waves)


def _unless_steps(values: Float[Values, " n"], ticks: Float[np.ndarray, " n"], period: Float[Values, ""]) -> Values:
    """Return a period, or 0 if it is a long one of evenly spaced changes."""
    return period * ~seldom(period.round() > _STEPS_FROM, lambda: _is_saw(values, ticks, period), np.False_)


def _present(values: Float[Values, " length"], ticks: Float[np.ndarray, " length"]) -> tuple[Values, np.ndarray]:
    """Return the values that are present, and their ticks, which never go back. In a trace all are present."""
    present = ~np.isnan(values) if on_host(values) else slice(None)
    return values[present], np.maximum.accumulate(ticks)[present]


def _swings(values: Float[Values, " n"], ticks: Float[np.ndarray, " n"], period: float) -> Bool[Values, ""]:
    return is_swing(values, ticks, period, SWING_EVIDENCE + SCARCITY * period / (ticks[-1] - ticks[0] + 1))


def _evidence(values: Float[Values, " n"], ticks: Float[np.ndarray, " n"], period: Values) -> Float[Values, ""]:
    return Spectrum.of(tapered_steps(values, ticks), LEAK).significance(period)


def _suggested(values: Float[Values, " n"], local: Float[np.ndarray, " n"], clock: Clock) -> Float[Values, " slots"]:
    """Return the periods that the dates suggest, with 0 for those that the values do not bear out."""
    xp, found = namespace(values), [0 * values[0]] * MOST_PERIODS
    periods = [each for each in clock.suggested if LEAST_CYCLES * each <= local[-1] - local[0] + 1]
    spectrum = periods and Spectrum.of(tapered_steps(values, local), 1e-10)
    for period in periods:
        assert isinstance(spectrum, Spectrum)
        is_faint = spectrum.significance(period) <= SUGGESTED_EVIDENCE
        found.append(period * seldom(is_faint, partial(_swings, values, local, period), np.True_).astype(float))
        spectrum = when(found[-1] > 0, partial(spectrum.without, period), spectrum)
    return xp.stack(found)


def _others(values: Float[Values, " n"], ticks: Float[np.ndarray, " n"]) -> Float[Values, " MOST_PERIODS"]:
    """Return the periods of a series whose dates suggest none, as they are found, and then zeros."""
    xp, slots = namespace(values), np.arange(MOST_PERIODS)
    whole, none = Spectrum.of(tapered_steps(values, ticks), LEAK), 0 * values[:MOST_PERIODS]
    if 2 * len(values) <= whole.n:  # where many steps were filled in, a peak is more likely an echo than a cycle
        return none

    def add_period(state: tuple[Values, Values, Values]) -> tuple[Values, Values, Values]:
        found, spectrum = state[0], whole._replace(free=state[1])
        periods = xp.append(np.arange(2, min((whole.n + 1) // OTHER_CYCLES, _WHOLE_UP_TO) + 1), spectrum.peak())
        merits = spectrum.significance(periods) - FRACTION_PENALTY * (periods % 1 > 0) - xp.log(periods)

        def added() -> tuple[Values, Values, Values]:
            best = spectrum.sharpened(spectrum.simplest(periods[merits.argmax()], periods[-1]))
            holds = _unless_steps(values, ticks, best * ((found[0] == 0) | (best % 1 == 0))) > 0
            kept = (found > 0) & ((best % xp.maximum(found, 1) > 0) | (found == 7) | (found == 24))
            longer = (slots[:, None] == kept.cumsum() - 1) @ (found * kept) + best * (slots == kept.sum())
            return xp.where(holds, longer, found), spectrum.without(best).free, holds & (longer[-1] == 0)

        return when(merits.max() > OTHER_EVIDENCE + math.log(whole.n), added, (found, spectrum.free, np.False_))

    def long_wave() -> Float[Values, " MOST_PERIODS"]:
        """Return the period of one that the spectrum does not show."""
        period = likeliest_swing(values, ticks, OTHER_CYCLES, FRACTION_PENALTY, OTHER_SWING_EVIDENCE)
        return _unless_steps(values, ticks, period) * (slots == 0)

    found = while_loop(lambda state: state[2], add_period, (none, whole.free, np.True_))[0]
    return seldom(found[0] == 0, long_wave, found)


def find_periods(values: Float[Values, " length"], clock: Clock) -> Float[Values, " slots"]:
    """Return the periods that a series' dates suggest, or else any others. They are sorted, after some zeros."""
    (present, local), (_, ticks) = _present(values, clock.local), _present(values, clock.ticks())
    xp, slots = namespace(values), MOST_PERIODS + len(clock.suggested)
    if min(ticks[-1] - ticks[0], local[-1] - local[0], len(present)) < 3 * OTHER_CYCLES:
        return xp.zeros(slots)
    found = _suggested(present, local, clock)
    found, is_open = xp.pad(found, (slots - len(found), 0)), ~found.any()
    # A cycle of working days, such as 21, lies close to some harmonics of the year. Unless the year's own wave shows,
    # the one with more evidence is taken.
    if clock.working is not None and clock.suggested:
        year = clock.suggested[-1]
        is_open = seldom(found.sum() == year, lambda: ~_swings(present, local, year), is_open)
    others = seldom(is_open, lambda: _others(present, ticks), 0 * found[:MOST_PERIODS])
    if clock.working is not None and clock.suggested:
        others = others * (~found.any() | (others % 1 == 0) & (others <= _WORKING_MONTH))
        first = others[(others > 0).argmax()]
        others = when(
            found.any() & others.any(),
            lambda: others * (_evidence(present, ticks, first) > _evidence(present, local, year)),
            others,
        )
    return xp.sort(xp.where(others.any(), xp.pad(others, (slots - MOST_PERIODS, 0)), found))


def steadier(values: Float[Values, " length"], clock: Clock, period: float, rival: float) -> Float[Values, ""]:
    """Return a period, or a rival near it whose wave clearly keeps its phase better, but for one change.

    A period that is a little off slips through the series, and that looks like a change of the pattern.
    """

    def unexplained(own: float) -> Float[Values, ""]:
        present, ticks = _present(values, clock.ticks(own))
        swings, lengths = _detrended(present, ticks), np.arange(1, len(ticks))
        sums = (swings * np.exp(2j * np.pi * ticks / own)).cumsum()
        gains = abs(sums[:-1]) ** 2 / lengths + abs(sums[-1] - sums[:-1]) ** 2 / lengths[::-1]
        return swings @ swings - 2 * gains.max()

    if rival == period or not 2 < rival <= (clock.ticks(rival)[-1] + 1) / LEAST_CYCLES:
        return np.float64(period)
    count, left = (values == values).sum(), unexplained(period)
    is_steadier = count * (left - unexplained(rival)) > 2 * FRACTION_PENALTY * abs(left)
    return namespace(values).where(is_steadier, float(rival), float(period))


def too_long(values: Float[np.ndarray, " length"], clock: Clock) -> tuple[float, float] | None:
    """Return a suggested period with which a series swings, but too few times for a season, and the cycles it holds."""
    values, local = _present(values, clock.local)
    for period in clock.suggested:
        cycles = (local[-1] - local[0] + 1) / period
        if LEAST_CYCLES / 2 <= cycles < LEAST_CYCLES and is_swing(values, local, period, NOTED_EVIDENCE):
            return period, float(cycles)
    return None
