"""The evidence for a period, from the peaks that its harmonics make in the spectrum of the differences.

Differencing flattens a trend and turns a change into one outlier, which is clipped. Each frequency's power is compared
with that of its neighbours, so the noise need not be white. A period's evidence is minus the log of the chance that
noise would raise its harmonics so far.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

# The evidence needed by a period that the dates suggest, and by any other, which also pays log n and the log of itself
# for being one of many. Higher misses faint seasons; lower finds seasons in noise.
SUGGESTED_EVIDENCE, OTHER_EVIDENCE = 6.0, 4.0
# The penalty of a period that is not a whole number. Higher rounds true fractions, whose pattern then slips out of
# phase; lower reports 12.03 for 12.
FRACTION_PENALTY = 4.0
# The cycles that the series must hold of a period that no date suggests. Fewer would find longer periods, and take a
# few swells of slow noise for a season.
OTHER_CYCLES = 4
# Time steps that are looked at. More would show fainter and longer cycles, and take longer.
_LONGEST = 2**18
# The most harmonics that count for a period. More would help a pattern of narrow spikes, and take longer.
_HARMONICS = 32
# The highest peak replaces a multiple of its period only above this, since a shorter one may be a harmonic of a week or
# of twelve months. Lower would report 6 for 12; higher would report 14 for 7.
_OWN_FROM = 6.5
# The share of a peak's power that may show at any other frequency. Lower takes the leakage of a clean cycle for further
# periods; higher hides a faint cycle beside a strong one. Where dates suggest the periods, few are tried, and a far
# lower floor will do.
LEAK = 1e-4
# One part in so many fades at each end. A longer fade leaks less far, but widens the peaks and wastes data.
_TAPER = 10
# Frequencies to each one of Fourier's. More come nearer to the top of each peak, with a longer transform.
_FINE = 8
# The background comes from so many frequencies on each side. More steady it, and follow a steep spectrum less well.
_NEIGHBOURS = 14
# It is this quantile of them. Lower is raised less by other peaks, and is noisier.
_QUIET = 0.4
# The background is an estimate, so power over it is given the tail of a ratio with this shape parameter. Higher trusts
# it more, which finds fainter seasons and more false ones.
_FREEDOM = 9.0


def _taper(n: int) -> Float[np.ndarray, " n"]:
    ramp = np.linspace(0, 1, n + 2)[1:-1]
    return np.sin(np.pi / 2 * np.minimum(_TAPER * np.minimum(ramp, 1 - ramp), 1)) ** 2


def tapered_steps(values: Float[np.ndarray, " n"], ticks: Float[np.ndarray, " n"]) -> Float[np.ndarray, " grid"]:
    """Return the steps on an even grid, tapered, with jumps cut down. A gap is crossed in even steps."""
    # Dividing by 4 keeps differences of the largest floats finite.
    grid = np.interp(np.arange(min(int(ticks[-1] - ticks[0]) + 1, _LONGEST)), ticks - ticks[0], values / 4)
    steps = np.diff(grid)
    steps -= np.median(steps)
    steps = np.where(np.abs(steps) > 1e-14 * np.abs(grid).max(), steps, 0) / (np.abs(steps).max() or 1)
    # About 6 deviations of normal noise. A lower limit would cut a sharp pattern too; a higher one lets jumps raise the
    # whole spectrum.
    limit = 4 * np.quantile(np.abs(steps), 0.85) or 1
    clipped = np.clip(steps, -limit, limit)
    return (clipped - clipped.mean()) * _taper(len(steps))


def _background(power: Float[np.ndarray, " frequencies"]) -> Float[np.ndarray, " frequencies"]:
    """Return the noise's power at each frequency, from a low quantile of its neighbours'."""
    at_fourier = power[_FINE::_FINE]
    near = np.lib.stride_tricks.sliding_window_view(at_fourier, min(2 * _NEIGHBOURS + 1, len(at_fourier)))
    # The background is smooth, so it is taken at up to 2048 places and interpolated.
    stride, reach = 1 + len(near) // 2048, near.shape[1] // 2
    quiet = np.quantile(near[::stride], _QUIET, axis=1)
    # A low frequency lacks neighbours below it. If the spectrum falls steeply, as a smooth walk's does, those far above
    # would make it a peak. So it is also judged by as many above as it has below.
    lowest = [max(np.quantile(at_fourier[: 2 * at + 1], _QUIET), quiet[0]) for at in range(reach)]
    centres = _FINE * (1 + np.append(np.arange(reach), reach + np.arange(0, len(near), stride)))
    return np.interp(np.arange(len(power)), centres, np.append(lowest, quiet)) / -math.log(1 - _QUIET)


class Spectrum(NamedTuple):
    evidence: Float[np.ndarray, " frequencies"]  # about exponential where there is only noise
    power: Float[np.ndarray, " frequencies"]
    background: Float[np.ndarray, " frequencies"]
    free: Bool[np.ndarray, " frequencies"]  # not yet explained by a period
    steps: Float[np.ndarray, " n"]

    @classmethod
    def of(cls, steps: Float[np.ndarray, " n"], floor: float) -> "Spectrum":
        """Judge each frequency by its neighbours, and by what leaks from the highest peak: its skirts, and a floor."""
        power = np.abs(np.fft.rfft(steps, _FINE * len(steps))) ** 2
        apart = np.maximum(np.abs(np.arange(len(power)) - power.argmax()) / _FINE, 0.5)
        # The envelope of a peak's side lobes: that of an untapered series, which falls faster beyond the taper's width.
        skirts = (apart > 1) / (np.pi * apart) ** 2 / (1 + (apart / _TAPER) ** 4)
        background = _background(power) + (skirts + floor) * power.max() + 1e-300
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

    def significance(self, periods: Float[np.ndarray, " k"]) -> Float[np.ndarray, " k"]:
        """Return minus the log of Chernoff's bound for each period's first few harmonics, as many as is best."""
        places, exists = self._places(periods, _HARMONICS)
        totals, counts = np.where(exists, self.evidence[places], 0).cumsum(1), np.maximum(exists.cumsum(1), 1)
        means = np.maximum(totals / counts, 1)
        # Chernoff's bound overstates the chance, which the 2 offsets. It acts as a shift of both thresholds of
        # evidence.
        return (counts * (means - 1 - np.log(means)) + 2).max(1)

    def explain(self, period: float) -> None:
        """Set aside a period's harmonics, and the skirts that a changing pattern gives them."""
        places, exists = self._places(np.array([period]), min(int(period / 2), 4096))
        # Three Fourier frequencies each way, but short of half way to the next harmonic. More would hide a nearby
        # period.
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
        # A multiple is at least twice the peak's period; 1.5 allows for the error in that.
        is_multiple = _OWN_FROM < peak < period / 1.5 and rest.significance(np.array([period]))[0] < SUGGESTED_EVIDENCE
        return peak if is_multiple else period

    def sharpened(self, period: float) -> float:
        """Return a period, or that of the peak beside it if that is clearly higher."""
        top = self._top_near(round(_FINE * self.n / period))
        place = _FINE * self.n / period
        # Near its top, a peak of the tapered spectrum falls as this parabola.
        loss = self.power[round(min(place, len(self.power) - 1))] * min(2.7 * (self.n / top - self.n / period) ** 2, 1)
        # Only a fundamental with half the power of the strongest of the first 8 harmonics can tell the period. Moving
        # off a whole number must then gain three times its usual penalty.
        is_own = (
            period > 2 and self.power[round(place)] >= 0.5 * self.power[self._places(np.array([period]), 8)[0]].max()
        )
        return top if is_own and loss > 3 * FRACTION_PENALTY * self._noise_at(top) else period

    def _noise_at(self, period: float) -> float:
        """Return the background of a peak without its own skirts."""
        angles, at = 2 * np.pi / period * np.arange(self.n), round(_FINE * self.n / period)
        waves = (np.stack([np.cos(angles), np.sin(angles)]) * _taper(self.n)).T
        rest = self.steps - waves @ np.linalg.lstsq(waves, self.steps)[0]
        return float(self.of(rest, 0).background[at] + LEAK * self.power[at])

    def _top_near(self, at: int) -> float:
        first = min(max(at - _FINE // 2, 1), len(self.power) - 2)
        at = first + int(self.power[first : min(at + _FINE // 2 + 1, len(self.power) - 1)].argmax())
        before, top, after = np.log(self.power[at - 1 : at + 2] + 1e-300)
        shift = (before - after) / (2 * (before - 2 * top + after)) if top > max(before, after) else 0
        return max(float(f"{_FINE * self.n / (at + shift):.7g}"), 2)
