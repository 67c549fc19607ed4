"""Finding the periods of a season, from the peaks that its harmonics make in the spectrum of the steps."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from barbs_jax._time.clock import Clock

SUGGESTED_EVIDENCE, OTHER_EVIDENCE = 6.0, 4.0  # minus the log chance; a period without a date's word also pays log n
FRACTION_PRICE = 4.0  # for a period that is not a whole number
SUGGESTED_CYCLES, OTHER_CYCLES = 2, 4  # that the series must hold
MOST_PERIODS = 3
_LONGEST, _WHOLE_UP_TO, _HARMONICS = 2**18, 1000, 32
_OWN_FROM = 6.5  # a shorter peak may be a harmonic of a week or a year
_STEPS_FROM = 25  # a longer period that no date suggests may be changes
_LEAK = 1e-4  # the share of a peak's power that may show elsewhere
_TAPER = 10  # one part in so many fades at each end
_FINE = 8  # frequencies to each one of Fourier's
_NEIGHBOURS, _QUIET, _FREEDOM = 14, 0.4, 9.0  # the background is this quantile of so many on each side


def _taper(n: int) -> Float[np.ndarray, " n"]:
    ramp = np.linspace(0, 1, n + 2)[1:-1]
    return np.sin(np.pi / 2 * np.minimum(_TAPER * np.minimum(ramp, 1 - ramp), 1)) ** 2


def _steps(values: Float[np.ndarray, " n"], ticks: Float[np.ndarray, " n"]) -> Float[np.ndarray, " grid"]:
    """Return the steps on an even grid, tapered, with jumps cut down. A gap is crossed in even steps."""
    grid = np.interp(np.arange(min(int(ticks[-1] - ticks[0]) + 1, _LONGEST)), ticks - ticks[0], values / 4)
    steps = np.diff(grid)
    steps -= np.median(steps)
    steps = np.where(np.abs(steps) > 1e-14 * np.abs(grid).max(), steps, 0) / (np.abs(steps).max() or 1)
    limit = 4 * np.quantile(np.abs(steps), 0.85) or 1
    clipped = np.clip(steps, -limit, limit)
    return (clipped - clipped.mean()) * _taper(len(steps))


class _Spectrum(NamedTuple):
    evidence: Float[np.ndarray, " frequencies"]  # about exponential where there is only noise
    power: Float[np.ndarray, " frequencies"]
    background: Float[np.ndarray, " frequencies"]
    free: Bool[np.ndarray, " frequencies"]  # not yet explained by a period
    steps: Float[np.ndarray, " n"]

    @classmethod
    def of(cls, steps: Float[np.ndarray, " n"], floor: float) -> "_Spectrum":
        """Judge each frequency by its neighbours, and by what leaks from the highest peak: its skirts, and a floor."""
        power = np.abs(np.fft.rfft(steps, _FINE * len(steps))) ** 2
        plain = power[_FINE::_FINE]
        near = np.lib.stride_tricks.sliding_window_view(plain, min(2 * _NEIGHBOURS + 1, len(plain)))
        stride = 1 + len(near) // 2048
        quiet = np.quantile(near[::stride], _QUIET, axis=1) / -math.log(1 - _QUIET)
        centres = _FINE * (np.arange(0, len(near), stride) + (near.shape[1] + 1) / 2)
        apart = np.maximum(np.abs(np.arange(len(power)) - power.argmax()) / _FINE, 0.5)
        skirts = (apart > 1) / (np.pi * apart) ** 2 / (1 + (apart / _TAPER) ** 4)
        background = np.interp(np.arange(len(power)), centres, quiet) + (skirts + floor) * power.max() + 1e-300
        return cls(
            _FREEDOM * np.log1p(power / background / _FREEDOM), power, background, np.ones(len(power), bool), steps
        )

    @property
    def n(self) -> int:
        return len(self.steps)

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
        return self._top_near(first + int(np.where(self.free, self.evidence, 0)[first:-1].argmax()))

    def simplest(self, period: float) -> float:
        """Return a period, or that of the highest peak if it is a multiple of that and explains no more."""
        peak, rest = self.peak(), self._replace(free=self.free.copy())
        rest.explain(peak)
        is_multiple = _OWN_FROM < peak < period / 1.5 and rest.scores(np.array([period]))[0] < SUGGESTED_EVIDENCE
        return peak if is_multiple else period

    def sharpened(self, period: float) -> float:
        """Return a period, or that of the peak beside it if that is clearly higher."""
        top = self._top_near(round(_FINE * self.n / period))
        place = _FINE * self.n / period
        # Near its top, a peak of the tapered spectrum falls as this parabola.
        loss = self.power[round(min(place, len(self.power) - 1))] * min(2.7 * (self.n / top - self.n / period) ** 2, 1)
        is_own = (
            period > 2 and self.power[round(place)] >= 0.5 * self.power[self._places(np.array([period]), 8)[0]].max()
        )
        return top if is_own and loss > 3 * FRACTION_PRICE * self._noise_at(top) else period

    def _noise_at(self, period: float) -> float:
        """Return the background of a peak without its own skirts."""
        angles, at = 2 * np.pi / period * np.arange(self.n), round(_FINE * self.n / period)
        waves = (np.stack([np.cos(angles), np.sin(angles)]) * _taper(self.n)).T
        rest = self.steps - waves @ np.linalg.lstsq(waves, self.steps)[0]
        return float(self.of(rest, 0).background[at] + _LEAK * self.power[at])

    def _top_near(self, at: int) -> float:
        first = min(max(at - _FINE // 2, 1), len(self.power) - 2)
        at = first + int(self.power[first : min(at + _FINE // 2 + 1, len(self.power) - 1)].argmax())
        before, top, after = np.log(self.power[at - 1 : at + 2] + 1e-300)
        shift = (before - after) / (2 * (before - 2 * top + after)) if top > max(before, after) else 0
        return max(float(f"{_FINE * self.n / (at + shift):.7g}"), 2)


def _is_steps(values: Float[np.ndarray, " n"], ticks: Float[np.ndarray, " n"], period: float) -> bool:
    """Return whether a long cycle is one or two jumps, as evenly spaced changes make it."""
    count, phase = round(period), (ticks % period).astype(int) % round(period)
    if count <= _STEPS_FROM or len(np.unique(phase)) < count:
        return False
    values = values / np.abs(values).max()
    pattern = np.bincount(phase, values - np.polyval(np.polyfit(ticks, values, 1), ticks)) / np.bincount(phase)
    sides = sum(np.roll(pattern, -shift) - np.roll(pattern, shift + 1) for shift in range(3))
    first, places = int(np.abs(sides).argmax()), np.arange(count)
    second = int(np.where(np.abs((places - first + count / 2) % count - count / 2) > 3, np.abs(sides), 0).argmax())
    teeth = np.stack([places**0, (places - first) % count, (places - second) % count], axis=1)
    left = np.var(pattern - teeth @ np.linalg.lstsq(teeth, pattern)[0])
    waves = 2 * (np.abs(np.fft.rfft(pattern)[1:3]) ** 2).sum() / count**2
    return bool(left < min(0.4 * pattern.var(), pattern.var() - waves))


def find_periods(values: Float[np.ndarray, " length"], clock: Clock) -> tuple[float, ...]:
    """Return the periods of a series that is NaN where missing: first those that its dates suggest, then any other."""
    present = ~np.isnan(values)
    local, ticks = (np.maximum.accumulate(each)[present] for each in (clock.local, clock.ticks()))
    if min(ticks[-1] - ticks[0], local[-1] - local[0], present.sum()) < 3 * OTHER_CYCLES:
        return ()
    spectrum, found = _Spectrum.of(_steps(values[present], local), 1e-10 if clock.suggested else _LEAK), []
    for period in clock.suggested:
        if SUGGESTED_CYCLES * period <= spectrum.n + 1 and spectrum.scores(np.array([period]))[0] > SUGGESTED_EVIDENCE:
            found.append(period)
            spectrum.explain(period)
    if clock.suggested and not found:  # any other cycle is looked for as it is without dates
        spectrum = _Spectrum.of(_steps(values[present], ticks), _LEAK)
    # Where dates have spoken, or many steps were filled in, another peak is more likely an echo than a cycle.
    is_open = not found and 2 * present.sum() > spectrum.n
    while is_open and len(found) < MOST_PERIODS:
        periods = np.append(np.arange(2, min((spectrum.n + 1) // OTHER_CYCLES, _WHOLE_UP_TO) + 1), spectrum.peak())
        scores = spectrum.scores(periods) - FRACTION_PRICE * (periods % 1 > 0) - np.log(periods)
        best = spectrum.sharpened(spectrum.simplest(float(periods[scores.argmax()])))
        is_open = scores.max() > OTHER_EVIDENCE + math.log(spectrum.n) and not (found and best % 1)
        if is_open := is_open and not _is_steps(values[present], ticks, best):
            found = [period for period in found if best % period or period in (7, 24)] + [best]
            spectrum.explain(best)
    return tuple(sorted(found))
