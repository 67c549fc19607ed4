"""Finding the periods of a season. Those that the dates suggest are tried first, and need less evidence.

A period shows in one of two ways: its harmonics stand out in the spectrum, or, if the series holds few cycles, a wave
explains it better than slow noise and jumps do.
"""

import math

import numpy as np
from jaxtyping import Float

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


def _folded(values: Float[np.ndarray, " n"], ticks: Float[np.ndarray, " n"], period: float) -> Float[np.ndarray, " k"]:
    """Return the mean at each step of a cycle, or zeros if some step has no value."""
    phase = (ticks % period).astype(int) % round(period)
    counts = np.bincount(phase, minlength=round(period))
    return np.bincount(phase, values) / counts if counts.all() else 0.0 * counts


def _is_steps(values: Float[np.ndarray, " n"], ticks: Float[np.ndarray, " n"], period: float) -> bool:
    """Return whether a long cycle is one or two jumps, as evenly spaced changes make it."""
    if round(period) <= _STEPS_FROM:
        return False
    values = values / np.abs(values).max()
    values = values - np.polyval(np.polyfit(ticks, values, 1), ticks)
    # A period that is one step off blurs the jumps, so the sharpest pattern near it is taken.
    pattern = max((_folded(values, ticks, period + off) for off in (0, -1, 1)), key=np.var)
    count = len(pattern)
    # The two largest jumps between means of 3 phases, over 3 apart, are fitted as the teeth of a saw.
    sides = sum(np.roll(pattern, -shift) - np.roll(pattern, shift + 1) for shift in range(3))
    first, places = int(np.abs(sides).argmax()), np.arange(count)
    second = int(np.where(np.abs((places - first + count / 2) % count - count / 2) > 3, np.abs(sides), 0).argmax())
    teeth = np.stack([places**0, (places - first) % count, (places - second) % count], axis=1)
    left = np.var(pattern - teeth @ np.linalg.lstsq(teeth, pattern)[0])
    waves = 2 * (np.abs(np.fft.rfft(pattern)[1:3]) ** 2).sum() / count**2
    # They must explain 60% of the pattern, and more than two harmonics do. Asking less would reject real seasons.
    return bool(left < min(0.4 * pattern.var(), pattern.var() - waves))


def _present(
    values: Float[np.ndarray, " length"], ticks: Float[np.ndarray, " length"]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the values that are present, and their ticks, which never go back."""
    return values[present := ~np.isnan(values)], np.maximum.accumulate(ticks)[present]


def _swings(values: Float[np.ndarray, " n"], ticks: Float[np.ndarray, " n"], period: float) -> bool:
    return is_swing(values, ticks, period, SWING_EVIDENCE + SCARCITY * period / (ticks[-1] - ticks[0] + 1))


def _evidence(values: Float[np.ndarray, " n"], ticks: Float[np.ndarray, " n"], period: float) -> float:
    return float(Spectrum.of(tapered_steps(values, ticks), LEAK).significance(np.array([period]))[0])


def _suggested(values: Float[np.ndarray, " n"], local: Float[np.ndarray, " n"], clock: Clock) -> list[float]:
    """Return the periods that the dates suggest and the values bear out."""
    spectrum, found = Spectrum.of(tapered_steps(values, local), 1e-10), []
    for period in (each for each in clock.suggested if LEAST_CYCLES * each <= local[-1] - local[0] + 1):
        if spectrum.significance(np.array([period]))[0] > SUGGESTED_EVIDENCE or _swings(values, local, period):
            found.append(period)
            spectrum.explain(period)
    return found


def _others(values: Float[np.ndarray, " n"], ticks: Float[np.ndarray, " n"]) -> list[float]:
    """Return the periods of a series whose dates suggest none."""
    spectrum, found = Spectrum.of(tapered_steps(values, ticks), LEAK), list[float]()
    if 2 * len(values) <= spectrum.n:  # where many steps were filled in, a peak is more likely an echo than a cycle
        return found
    while len(found) < MOST_PERIODS:
        periods = np.append(np.arange(2, min((spectrum.n + 1) // OTHER_CYCLES, _WHOLE_UP_TO) + 1), spectrum.peak())
        merits = spectrum.significance(periods) - FRACTION_PENALTY * (periods % 1 > 0) - np.log(periods)
        best = spectrum.sharpened(spectrum.simplest(float(periods[merits.argmax()])))
        is_faint = merits.max() <= OTHER_EVIDENCE + math.log(spectrum.n)
        if is_faint or (found and best % 1) or _is_steps(values, ticks, best):
            break
        found = [period for period in found if best % period or period in (7, 24)] + [best]
        spectrum.explain(best)
    return found or _other_swing(values, ticks)


def _other_swing(values: Float[np.ndarray, " n"], ticks: Float[np.ndarray, " n"]) -> list[float]:
    """Return the period of a long wave that the spectrum does not show, if there is one."""
    period, evidence = likeliest_swing(values, ticks, OTHER_CYCLES, FRACTION_PENALTY)
    is_real = evidence > OTHER_SWING_EVIDENCE and is_swing(
        values, ticks, period, OTHER_SWING_EVIDENCE, may_be_loose=True
    )
    return [period] if is_real and not _is_steps(values, ticks, period) else []


def find_periods(values: Float[np.ndarray, " length"], clock: Clock) -> tuple[float, ...]:
    """Return the periods of a series that is NaN where missing: those that its dates suggest, or else any others."""
    (present, local), (_, ticks) = _present(values, clock.local), _present(values, clock.ticks())
    if min(ticks[-1] - ticks[0], local[-1] - local[0], len(present)) < 3 * OTHER_CYCLES:
        return ()
    found = _suggested(present, local, clock) if clock.suggested else []
    # A cycle of working days, such as 21, lies close to some harmonics of the year. Unless the year's own wave shows,
    # the one with more evidence is taken.
    if (
        clock.working is not None
        and found
        and found[0] == clock.suggested[-1]
        and not _swings(present, local, found[0])
    ):
        others = [each for each in _others(present, ticks) if each % 1 == 0 and each <= _WORKING_MONTH]
        if others and _evidence(present, ticks, others[0]) > _evidence(present, local, found[0]):
            found = others
    return tuple(sorted(found or _others(present, ticks)))


def steadier(values: Float[np.ndarray, " length"], clock: Clock, period: float, rival: float) -> float:
    """Return a period, or a rival near it whose wave clearly keeps its phase better, but for one change.

    A period that is a little off slips through the series, and that looks like a change of the pattern.
    """

    def unexplained(own: float) -> float:
        present, ticks = _present(values, clock.ticks(own))
        present = present / (np.abs(present).max() or 1)
        swings, lengths = present - np.polyval(np.polyfit(ticks, present, 1), ticks), np.arange(1, len(ticks))
        sums = (swings * np.exp(2j * np.pi * ticks / own)).cumsum()
        gains = np.abs(sums[:-1]) ** 2 / lengths + np.abs(sums[-1] - sums[:-1]) ** 2 / lengths[::-1]
        return float(swings @ swings - 2 * gains.max())

    if rival == period or not 2 < rival <= (clock.ticks(rival)[-1] + 1) / LEAST_CYCLES:
        return period
    count, left = np.count_nonzero(~np.isnan(values)), unexplained(period)
    return rival if count * (left - unexplained(rival)) > 2 * FRACTION_PENALTY * abs(left) else period


def too_long(values: Float[np.ndarray, " length"], clock: Clock) -> tuple[float, float] | None:
    """Return a suggested period with which a series swings, but too few times for a season, and the cycles it holds."""
    values, local = _present(values, clock.local)
    for period in clock.suggested:
        cycles = (local[-1] - local[0] + 1) / period
        if LEAST_CYCLES / 2 <= cycles < LEAST_CYCLES and is_swing(values, local, period, NOTED_EVIDENCE):
            return period, float(cycles)
    return None
