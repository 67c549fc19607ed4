"""The evidence for a period, from the peaks that its harmonics make in the spectrum of the differences.

Differencing flattens a trend and turns a change into one outlier, which is clipped. Each frequency's power is compared
with that of its neighbours, so the noise need not be white. A period's evidence is minus the log of the chance that
noise would raise its harmonics so far. The values may be NumPy or JAX arrays.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from barbs_jax._kernels.twins import Values, beside, namespace, on_host, over, quantiles, shifted, when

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
_SET_ASIDE = 4096  # harmonics of a period that has been found. Those of a very long one would fill the spectrum.
_DIGITS = 7  # of a period that is not whole. Over the longest series, its last one moves the pattern by under a step.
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


def _interpolated(values: Float[Values, " k"], known: Float[np.ndarray, " k"], count: int) -> Float[Values, " count"]:
    """Return the values at 0, 1, 2, ..., given those at some places."""
    if on_host(values):
        return np.interp(np.arange(count), known, values)
    share, row = np.modf(np.interp(np.arange(count), known, np.arange(len(known))))
    return values[row.astype(int)] + share * shifted(values - shifted(values), -1)[row.astype(int)]


def tapered_steps(values: Float[Values, " n"], ticks: Float[np.ndarray, " n"]) -> Float[Values, " grid"]:
    """Return the steps on an even grid, tapered, with jumps cut down. A gap is crossed in even steps."""
    xp = namespace(values)
    # Dividing by 4 keeps differences of the largest floats finite.
    grid = _interpolated(values / 4, ticks - ticks[0], min(int(ticks[-1] - ticks[0]) + 1, _LONGEST))
    steps = xp.diff(grid)
    steps = steps - quantiles(steps, (len(steps) - 1) / 2)
    steps = over(xp.where(xp.abs(steps) > 1e-14 * xp.abs(grid).max(), steps, 0), xp.abs(steps).max())
    # About 6 deviations of normal noise. A lower limit would cut a sharp pattern too; a higher one lets jumps raise the
    # whole spectrum.
    limit = 4 * quantiles(xp.abs(steps), 0.85 * (len(steps) - 1))
    clipped = xp.where(limit > 0, xp.clip(steps, -limit, limit), steps)
    return (clipped - clipped.mean()) * _taper(len(steps))


def _background(power: Float[Values, " frequencies"]) -> Float[Values, " frequencies"]:
    """Return the noise's power at each frequency, from a low quantile of its neighbours'."""
    xp, at_fourier = namespace(power), power[_FINE::_FINE]
    width = min(2 * _NEIGHBOURS + 1, len(at_fourier))
    reach, count, offsets = width // 2, len(at_fourier) - width + 1, np.arange(width)
    # The background is smooth, so it is taken at up to 2048 places and interpolated.
    firsts = np.append(np.zeros(reach, int), np.arange(0, count, 1 + count // 2048))
    # A low frequency lacks neighbours below it. If the spectrum falls steeply, as a smooth walk's does, those far above
    # would make it a peak. So it is also judged by as many above as it has below.
    widths = np.append(2 * np.arange(reach) + 1, np.full(len(firsts) - reach, width))
    near = xp.where(offsets < widths[:, None], at_fourier[firsts[:, None] + offsets], np.inf)
    quiet = quantiles(near, _QUIET * (widths - 1))
    quiet = xp.maximum(quiet, quiet[reach] * (np.arange(len(firsts)) < reach))
    return _interpolated(quiet, _FINE * (1 + firsts + widths // 2), len(power)) / -math.log(1 - _QUIET)


class Spectrum(NamedTuple):
    """The power of some tapered steps, and the evidence of each frequency."""

    evidence: Float[Values, " frequencies"]  # about exponential where there is only noise
    power: Float[Values, " frequencies"]
    background: Float[Values, " frequencies"]
    free: Bool[Values, " frequencies"]  # not yet explained by a period
    steps: Float[Values, " n"]

    @classmethod
    def of(cls, steps: Float[Values, " n"], floor: float) -> "Spectrum":
        """Judge each frequency by its neighbours, and by what leaks from the highest peak: its skirts, and a floor."""
        xp = namespace(steps)
        power = (waves := xp.fft.rfft(steps, _FINE * len(steps))).real ** 2 + waves.imag**2
        apart = xp.maximum(xp.abs(np.arange(len(power)) - power.argmax()) / _FINE, 0.5)
        # The envelope of a peak's side lobes: that of an untapered series, which falls faster beyond the taper's width.
        skirts = (apart > 1) / (np.pi * apart) ** 2 / (1 + ((apart / _TAPER) ** 2) ** 2)
        background = _background(power) + (skirts + floor) * power.max() + 1e-300
        evidence = _FREEDOM * xp.log1p(power / background / _FREEDOM)
        return cls(evidence, power, background, xp.ones(len(power), bool), steps)

    @property
    def n(self) -> int:
        """The number of steps."""
        return len(self.steps)

    def _place(self, period: Values, order: Values = 1) -> Int[Values, "..."]:
        xp = namespace(period, order)
        return xp.minimum(xp.rint(_FINE * self.n * order / period), len(self.power) - 1).astype(int)

    def significance(self, periods: Float[Values, "*k"]) -> Float[Values, "*k"]:
        """Return minus the log of Chernoff's bound for each period's first few harmonics, as many as is best."""
        xp, periods, orders = namespace(self.power), namespace(periods).asarray(periods), np.arange(1, _HARMONICS + 1)
        places = self._place(periods[..., None], orders)
        exists = (orders <= periods[..., None] / 2 + 1e-9) & self.free[places]
        totals, counts = xp.stack([exists * self.evidence[places], exists]) @ np.tri(_HARMONICS).T
        means = xp.maximum(totals / xp.maximum(counts, 1), 1)
        # Chernoff's bound overstates the chance, which the 2 offsets. It acts as a shift of both thresholds of
        # evidence.
        return (counts * (means - 1 - xp.log(means)) + 2).max(-1)

    def without(self, period: Float[Values, ""]) -> "Spectrum":
        """Set aside a period's harmonics, and the skirts that a changing pattern gives them."""
        xp, frequencies = namespace(period), np.arange(len(self.free))
        orders = xp.clip(xp.rint(frequencies * (period / (_FINE * self.n))), 1, xp.minimum(period // 2, _SET_ASIDE))
        nearest = self._place(period, orders)
        # Three Fourier frequencies each way, but short of half way to the next harmonic. More would hide a nearby
        # period.
        is_near = xp.abs(frequencies - nearest) <= _FINE * xp.minimum(3, 0.4 * self.n / period)
        return self._replace(free=self.free & ~(self.free[nearest] & is_near))

    def peak(self) -> Float[Values, ""]:
        """Return the period of the highest peak that is left."""
        first = _FINE * OTHER_CYCLES
        return self._top_near(first + (self.free * self.evidence)[first:-1].argmax())

    def simplest(self, period: Float[Values, ""], peak: Float[Values, ""]) -> Float[Values, ""]:
        """Return a period, or that of the highest peak if it is a multiple of that and explains no more."""
        xp = namespace(self.power)
        # A multiple is at least twice the peak's period; 1.5 allows for the error in that.
        return when(
            (peak > _OWN_FROM) & (peak < period / 1.5),
            lambda: xp.where(self.without(peak).significance(period) < SUGGESTED_EVIDENCE, peak, period),
            period,
        )

    def sharpened(self, period: Float[Values, ""]) -> Float[Values, ""]:
        """Return a period, or that of the peak beside it if that is clearly higher."""
        xp, place = namespace(self.power), self._place(period)
        top, power = self._top_near(place), self.power[place]
        # Near its top, a peak of the tapered spectrum falls as this parabola. Moving off a whole number must gain three
        # times its usual penalty.
        loss = power * xp.minimum(2.7 * (self.n / top - self.n / period) ** 2, 1) / (3 * FRACTION_PENALTY)
        # Only a fundamental with half the power of the strongest of the first 8 harmonics can tell the period.
        is_own = (period > 2) & (power >= 0.5 * self.power[self._place(period, np.arange(1, 9))].max())
        beyond = loss - LEAK * self.power[self._place(top)]
        return when(is_own & (beyond > 0), lambda: xp.where(beyond > self._noise_at(top), top, period), period)

    def _noise_at(self, period: Float[Values, ""]) -> Float[Values, ""]:
        """Return the background of a peak without its own skirts."""
        xp, angles = namespace(self.power), 2 * np.pi / period * np.arange(self.n)
        rest = beside(self.steps, xp.stack([xp.cos(angles), xp.sin(angles) * (period > 2)]) * _taper(self.n))
        return self.of(rest, 0).background[self._place(period)]

    def _top_near(self, at: Int[Values, ""]) -> Float[Values, ""]:
        xp = namespace(self.power)
        near = xp.clip(at + np.arange(-_FINE // 2, _FINE // 2 + 1), 1, len(self.power) - 2)
        at = near[self.power[near].argmax()]
        before, top, after = xp.log(self.power[at + np.arange(-1, 2)] + 1e-300)
        shift = over(after - before, 2 * (2 * top - before - after)) * (top > xp.maximum(before, after))
        period = xp.maximum(_FINE * self.n / (at + shift), 2)
        unit = xp.round(10 ** (_DIGITS - 1 - xp.floor(xp.log10(period))))
        return xp.round(period * unit) / unit
