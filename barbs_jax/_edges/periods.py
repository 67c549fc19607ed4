"""Finding the periods of a season, from the peaks that its harmonics make in the spectrum of the steps."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from barbs_jax._edges.clock import Clock

SUGGESTED_EVIDENCE, OTHER_EVIDENCE = 6.0, 6.0  # minus the log chance; a period without a date's word also pays log n
FRACTION_PRICE = 4.0  # for a period that is not a whole number
SUGGESTED_CYCLES, OTHER_CYCLES = 2, 4  # that the series must hold
MOST_PERIODS = 3
_LONGEST, _WHOLE_UP_TO, _HARMONICS = 2**18, 1000, 12
_FINE = 8  # frequencies to each one of Fourier's
_NEIGHBOURS, _QUIET, _FREEDOM = 14, 0.4, 9.0  # the background is this quantile of so many on each side


def _steps(values: Float[np.ndarray, " n"], ticks: Float[np.ndarray, " n"]) -> Float[np.ndarray, " grid"]:
    """Return the steps on an even grid, tapered, with jumps cut down. A gap is crossed in even steps."""
    grid = np.interp(np.arange(min(int(ticks[-1] - ticks[0]) + 1, _LONGEST)), ticks - ticks[0], values / 4)
    steps = np.diff(grid)
    steps = (steps - np.median(steps)) / (np.abs(steps).max() or 1)
    limit = 4 * np.quantile(np.abs(steps), 0.85) or 1
    # A jump only moves the level, while the two steps of a spike must stay whole or go together.
    clipped, ramp = np.clip(steps, -limit, limit), np.linspace(0, 1, len(steps) + 2)[1:-1]
    return (clipped - clipped.mean()) * np.sin(np.pi / 2 * np.minimum(10 * np.minimum(ramp, 1 - ramp), 1)) ** 2


class _Spectrum(NamedTuple):
    evidence: Float[np.ndarray, " frequencies"]  # about exponential where there is only noise
    power: Float[np.ndarray, " frequencies"]
    free: Bool[np.ndarray, " frequencies"]  # not yet explained by a period
    n: int

    @classmethod
    def of(cls, steps: Float[np.ndarray, " n"]) -> "_Spectrum":
        power = np.abs(np.fft.rfft(steps, _FINE * len(steps))) ** 2
        plain = power[_FINE::_FINE]
        near = np.lib.stride_tricks.sliding_window_view(plain, min(2 * _NEIGHBOURS + 1, len(plain)))
        stride = 1 + len(near) // 2048
        quiet = np.quantile(near[::stride], _QUIET, axis=1) / -math.log(1 - _QUIET)
        centres = _FINE * (np.arange(0, len(near), stride) + (near.shape[1] + 1) / 2)
        background = np.interp(np.arange(len(power)), centres, quiet) + 1e-12 * power.max() + 1e-300
        return cls(_FREEDOM * np.log1p(power / background / _FREEDOM), power, np.ones(len(power), bool), len(steps))

    def _places(self, periods: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        orders = np.arange(1, count + 1)
        places = np.minimum(np.rint(_FINE * self.n * orders / periods[:, None]), len(self.power) - 1).astype(int)
        return places, (orders <= periods[:, None] / 2 + 1e-9) & self.free[places]

    def scores(self, periods: Float[np.ndarray, " k"]) -> Float[np.ndarray, " k"]:
        """Return minus the log of Chernoff's bound for each period's first few harmonics, as many as is best."""
        places, exists = self._places(periods, _HARMONICS)
        totals, counts = np.where(exists, self.evidence[places], 0).cumsum(1), np.maximum(exists.cumsum(1), 1)
        means = np.maximum(totals / counts, 1)
        return (counts * (means - 1 - np.log(means)) + 2).max(1)

    def explain(self, period: float) -> None:
        """Set aside a period's harmonics, and the skirts that a changing pattern gives them."""
        places, exists = self._places(np.array([period]), min(int(period / 2), 4096))
        reach = int(_FINE * min(3, 0.4 * self.n / period))
        self.free[np.clip(places[exists][:, None] + np.arange(-reach, reach + 1), 0, len(self.free) - 1)] = False

    def peak(self) -> float:
        """Return the period of the highest peak that is left."""
        first = _FINE * OTHER_CYCLES
        at = first + int(np.where(self.free, self.evidence, 0)[first:-1].argmax())
        before, top, after = np.log(self.power[at - 1 : at + 2] + 1e-300)
        shift = (before - after) / (2 * (before - 2 * top + after)) if top > max(before, after) else 0
        return max(float(f"{_FINE * self.n / (at + shift):.7g}"), 2)


def find_periods(values: Float[np.ndarray, " length"], clock: Clock) -> tuple[float, ...]:
    """Return the periods of a series that is NaN where missing: first those that its dates suggest, then any other."""
    present = ~np.isnan(values)
    ticks = np.maximum.accumulate(clock.ticks(7))[present]
    if min(ticks[-1] - ticks[0], present.sum()) < 3 * OTHER_CYCLES:
        return ()
    spectrum, found = _Spectrum.of(_steps(values[present], ticks)), []
    for period in clock.suggested:
        if SUGGESTED_CYCLES * period <= spectrum.n + 1 and spectrum.scores(np.array([period]))[0] > SUGGESTED_EVIDENCE:
            found.append(period)
            spectrum.explain(period)
    # Where dates have spoken, or many steps were filled in, another peak is more likely an echo than a cycle.
    is_open = not found and clock.weekdays is None and 2 * present.sum() > spectrum.n
    while is_open and len(found) < MOST_PERIODS:
        periods = np.append(np.arange(2, min((spectrum.n + 1) // OTHER_CYCLES, _WHOLE_UP_TO) + 1), spectrum.peak())
        scores = spectrum.scores(periods) - FRACTION_PRICE * (periods % 1 > 0) - np.log(periods)
        best = float(periods[scores.argmax()])
        is_echo = bool(found) and best % 1 > 0
        if is_open := scores.max() > OTHER_EVIDENCE + math.log(spectrum.n) - 2 and not is_echo:
            found = [period for period in found if best % period or period in (7, 24)] + [best]
            spectrum.explain(best)
    return tuple(sorted(found))
