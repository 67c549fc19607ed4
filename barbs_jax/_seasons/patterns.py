"""A seasonal pattern, fitted beside a level that is free to drift and to jump. docs/methods/trends.md defines the fit.

A trend or a step would leak into the seasonal means if the pattern were fitted alone. So the level is a line in each
piece of a few periods, and pattern and level are fitted together by least squares. The fit is repeated, cutting the
level wherever the residuals jump, and letting the pattern grow with the level if that fits clearly better.

The functions take NumPy or JAX arrays. The host then compiles nothing for a period, and a trace runs the same code.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from barbs_jax._kernels.loops import varying_like
from barbs_jax._noise.spikes import SQUARED_MEAN_ROOT

Values: TypeAlias = Any  # a NumPy or JAX array with an entry for each row

# Periods in each line of the level. Longer lines follow a curving level less well; shorter ones compete with the
# pattern. This is the square of the golden ratio, so the cuts fall on all phases evenly, and what they leak averages
# out.
PIECE = 2.618
# The fewest time steps in a line, for short periods. Fewer would spend much of the data on the lines.
LEAST_PIECE = 24
# Rounds of fitting the pattern, and then its growth and the level's jumps. More would find more jumps of unlike sizes,
# at a fit each.
ROUNDS = 8
# Standard deviations at which a difference of the residuals is a jump. Lower makes needless cuts, which cost a little
# precision; higher lets jumps leak into the pattern.
JUMP = 5.0
# A jump must also be this share of the largest. A jump that has leaked into the pattern shows again, smaller, in every
# period: lower would cut at those copies, and higher would need more rounds.
RIVAL = 0.4
# The z^2 at which a pattern is taken to grow with the level. Lower would fit growth to noise; higher leaves a cycle in
# the residuals where it does grow.
GROWTH = 16.0
# A cycle with more harmonics keeps only those that stand out. Higher keeps faint detail of longer cycles, and fits more
# noise.
FEW_HARMONICS = 13
# Such a harmonic has this times log(harmonics) the power of the noise, whose own largest has about 1 times that. Higher
# drops faint harmonics; lower keeps some that are noise.
_STANDING_OUT = 1.5
# The most steps of conjugate gradients. More would help only where gaps make the fit ill-conditioned.
_ITERATIONS = 40
# They stop once a step would gain about this share of one residual's variance. Lower takes more steps, for a gain far
# below the noise.
_TOLERANCE = 1e-3
# Another round is due if the new size moves the fit by this share of the noise's variance anywhere. Lower takes more
# rounds; higher leaves more of the cycle.
_RESIZED = 0.25
# The noise that is put back is limited: the fit is taken to absorb at most this share, and residuals are clipped at so
# many mean sizes. Higher values would restore it more fully, and magnify spikes and jumps.
_MAX_ABSORBED, _CLIP = 0.5, 4


class Cycle(NamedTuple):
    """One period: each row's place in it, and the harmonics that its pattern may have."""

    period: float
    places: Int[np.ndarray, " rows"]
    bins: int  # of places
    harmonics: Bool[np.ndarray, " bins//2+1"]

    @classmethod
    def of(cls, period: float, ticks: Float[np.ndarray, " rows"], shorter: Sequence[float]) -> "Cycle":
        """Return a cycle without the harmonics that the shorter ones have."""
        is_whole = period % 1 == 0 and period <= len(ticks) and not (ticks % 1).any()
        # A fractional period gets at least 256 bins to a step, up to 2^14 in all, so that rounding a phase costs
        # little.
        count = int(period) if is_whole else 2 ** min(math.ceil(math.log2(period)) + 8, 14)
        orders = np.arange(count // 2 + 1)
        # Harmonics stop at Nyquist's frequency, and where their terms would number half the rows.
        harmonics = (orders > 0) & (orders <= min(period / 2, len(ticks) / 4))
        for other in shorter:
            harmonics &= np.abs((orders * other / period + 0.5) % 1 - 0.5) > 1e-9
        return cls(period, np.rint(ticks * (count / period)).astype(np.int64) % count, count, harmonics)


class SeasonalFit(NamedTuple):
    """A seasonal component, and the noise that its fit took out of the series."""

    seasonal: Values
    absorbed: Values


def _sums(values: Values, groups: Values, count: int) -> Values:
    return (
        np.bincount(groups, values, count)
        if isinstance(values, np.ndarray)
        else jax.ops.segment_sum(values, groups, count)
    )


def _while(goes_on: Callable[[Any], Any], step: Callable[[Any], Any], state: Any) -> Any:
    if not isinstance(state[0], np.ndarray):
        return jax.lax.while_loop(goes_on, step, varying_like(state, state[0]))
    while goes_on(state):
        state = step(state)
    return state


def _ratio(top: Values, bottom: Values) -> Values:
    xp = bottom.__array_namespace__()
    return xp.where(bottom > 0, top, 0) / xp.where(bottom > 0, bottom, 1)


def _about_lines(present: Values, times: Values, cuts: Values) -> Callable[[Values], Values]:
    """Return the function that takes a line off each piece between the cuts."""
    piece, count = cuts.astype(np.int32).cumsum(dtype=np.int32), len(cuts) + 1
    count = int(piece[-1]) + 1 if isinstance(piece, np.ndarray) else count
    points = _sums(present, piece, count)
    offsets = present * (times - _ratio(_sums(present * times, piece, count), points)[piece])
    spread = _sums(offsets**2, piece, count)

    def residuals(values: Values) -> Values:
        centred = present * (values - _ratio(_sums(present * values, piece, count), points)[piece])
        return centred - offsets * _ratio(_sums(offsets * centred, piece, count), spread)[piece]

    return residuals


class _SeasonalModel(NamedTuple):
    values: Values  # within [-1, 1], and 0 where they are missing
    present: Values
    cycles: Sequence[Cycle]

    def _spectra(self, values: Values) -> list[Values]:
        xp = values.__array_namespace__()
        return [xp.fft.rfft(_sums(values, cycle.places, cycle.bins)) for cycle in self.cycles]

    def pattern(self, about: Callable[[Values], Values], size: Values, kept: Sequence[Values]) -> tuple[Values, Values]:
        """Return the least-squares pattern and its residuals, by conjugate gradients."""
        xp = self.values.__array_namespace__()

        def periodic(residuals: Values) -> Values:
            parts = zip(self.cycles, self._spectra(size * residuals), kept, strict=True)
            waves = (
                xp.fft.irfft(xp.where(use, each, 0), cycle.bins)[cycle.places] * cycle.bins
                for cycle, each, use in parts
            )
            return sum(waves) / len(residuals)

        def step(state: tuple[Values, ...]) -> tuple[Values, ...]:
            pattern, residuals, direction, energy, turn = state
            moved = about(size * direction)
            length = _ratio(energy, (moved**2).sum())
            gradient = periodic(residuals := residuals - length * moved)
            left = (size * residuals * gradient).sum()
            return pattern + length * direction, residuals, gradient + _ratio(left, energy) * direction, left, turn + 1

        def goes_on(state: tuple[Values, ...]) -> Values:
            rounding = len(size) * (8 * xp.finfo(size.dtype).eps) ** 2
            return (state[4] < _ITERATIONS) & (state[3] > _TOLERANCE * (state[1] ** 2).mean() + rounding)

        gradient = periodic(residuals := about(self.values))
        return _while(goes_on, step, (0 * size, residuals, gradient, (size * residuals * gradient).sum(), np.int32(0)))[
            :2
        ]

    def standing_out(self, seasonal: Values, residuals: Values) -> list[Values]:
        """Return each cycle's harmonics to keep. Of many, those are the ones above the residuals' AR(1) spectrum."""
        xp, energy = residuals.__array_namespace__(), (residuals**2).sum()
        phi, kept = _ratio((residuals[1:] * residuals[:-1]).sum(), energy), []
        for cycle, spectrum in zip(self.cycles, self._spectra(self.present * seasonal + residuals), strict=True):
            waves = np.cos(2 * np.pi * np.arange(len(spectrum)) / cycle.period).astype(energy.dtype)
            least = _STANDING_OUT * math.log(max(cycle.harmonics.sum(), 1)) * (cycle.harmonics.sum() > FEW_HARMONICS)
            power = xp.abs(spectrum) ** 2 * (1 + phi**2 - 2 * phi * waves)
            kept.append((power >= float(least) * energy * (1 - phi**2)) & cycle.harmonics)
        return kept

    def jumps(self, residuals: Values) -> Values:
        """Return where the residuals jump from one row to the next, and where their mean jumps most.

        Both are judged as if the noise were white, since a needless cut costs little and a missed one leaks.
        """
        xp, rows = residuals.__array_namespace__(), np.arange(len(residuals))
        # The means are of an eighth of a period. Longer ones would show smaller jumps, and more of the pattern's
        # errors.
        sums, reach = xp.concat([residuals[:1] * 0, residuals.cumsum()]), max(4, round(self.cycles[-1].period / 8))
        spans = (np.minimum(np.minimum(rows, len(rows) - rows), each) for each in (1, reach))
        near, wide = (xp.abs(sums[rows + span] - 2 * sums[rows] + sums[rows - span]) * self.present for span in spans)
        deviation = (xp.sqrt(near).sum() / self.present.sum()) ** 2 / SQUARED_MEAN_ROOT
        least = JUMP * (deviation + 64 * xp.finfo(sums.dtype).eps)
        is_sharp = (near > least) & (near >= RIVAL * near.max())
        return is_sharp | ((wide > least * math.sqrt(reach)) & (wide == wide.max()) & ~is_sharp.any())

    def size(self, about: Callable[[Values], Values], size: Values, pattern: Values, residuals: Values) -> Values:
        """Return the pattern's size at each row: 1, or a line in the level if that fits clearly better."""
        xp, level = pattern.__array_namespace__(), self.values - size * pattern - residuals
        level = self.present * (level - (self.present * level).sum() / self.present.sum())
        fixed, grown = about(pattern), about(level * pattern)
        grown_alone = grown - fixed * _ratio((fixed * grown).sum(), (fixed**2).sum())
        score, spread = (grown_alone * (rest := about(self.values))).sum(), (grown_alone**2).sum()
        growth = _ratio(score, spread)
        share = _ratio((fixed * (rest - growth * grown)).sum(), (fixed**2).sum())
        errors = rest - share * fixed - growth * grown
        is_real = score**2 > GROWTH * xp.maximum(((grown_alone * errors) ** 2).sum(), spread * (errors**2).mean())
        return 1 + xp.where(is_real, _ratio(growth, share), 0) * level


def fit(
    values: Values, times: Float[np.ndarray, " rows"], cycles: Sequence[Cycle], known: Values = False
) -> SeasonalFit:
    """Fit the cycles to some values, which are NaN where missing. The level may jump at the rows that are ``known``."""
    xp, is_present = values.__array_namespace__(), values == values
    centred = xp.where(is_present, values - values[xp.argmax(is_present)], 0)
    unit = xp.abs(centred).max()
    model = _SeasonalModel(_ratio(centred, unit), is_present.astype(values.dtype), cycles)
    regular = np.diff(times // max(PIECE * cycles[-1].period, LEAST_PIECE), prepend=0) > 0
    regular &= times < times[-1] - cycles[-1].period  # a last piece that is shorter than a period would be wasted
    times = (times - times[np.maximum.accumulate(np.arange(len(times)) * regular)]).astype(values.dtype)

    def improve(state: tuple[Values, ...]) -> tuple[Values, ...]:
        _, _, size, cuts, turn, _ = state
        about = _about_lines(model.present, times, cuts)
        pattern, residuals = model.pattern(about, size, [cycle.harmonics for cycle in cycles])
        resized = model.size(about, size, pattern, residuals)
        # While the pattern's size is wrong, what it leaves would pass for jumps.
        is_resized = xp.abs((resized - size) * pattern).max() ** 2 > _RESIZED * (residuals**2).mean()
        more = model.jumps(residuals - about((resized - size) * pattern)) & ~cuts
        return size * pattern, residuals, resized, cuts | more, turn + 1, more.any() | is_resized

    zeros = 0 * model.values
    initial = zeros, zeros, zeros + 1, xp.asarray(regular) | known, np.int32(0), np.True_
    seasonal, residuals, size, cuts, *_ = _while(lambda state: (state[4] < ROUNDS) & state[5], improve, initial)
    kept = model.standing_out(seasonal, residuals)
    pattern, residuals = model.pattern(_about_lines(model.present, times, cuts), size, kept)

    # Each term takes its share of the fast noise and none of the slow, so the slow noise would look like a change.
    terms = sum(
        xp.minimum(2 * each.astype(values.dtype).sum(), cycle.period - 1)
        for cycle, each in zip(cycles, kept, strict=True)
    )
    share = xp.minimum(terms / model.present.sum(), _MAX_ABSORBED)
    limit = _CLIP * xp.abs(residuals).sum() / model.present.sum()
    return SeasonalFit(unit * size * pattern, unit * ((1 - share) ** -0.5 - 1) * xp.clip(residuals, -limit, limit))


def without(
    values: Values, times: Float[np.ndarray, " rows"], cycles: Sequence[Cycle], regressors: Values = None
) -> SeasonalFit:
    """Fit the season of a series, or of what its regressors leave. Their own seasons say nothing of their effect."""
    if regressors is None:
        return fit(values, times, cycles)
    xp = values.__array_namespace__()
    columns = xp.stack([each - fit(each, times, cycles).seasonal for each in (*regressors.T, values)], axis=1)
    is_present = (values == values)[:, None]
    columns = xp.where(is_present, columns - xp.nanmean(columns, axis=0, keepdims=True), 0)
    units = xp.nanstd(regressors, axis=0)
    # The cutoff ignores a regressor of which next to nothing is left without its season.
    effects = xp.linalg.lstsq(_ratio(columns[:, :-1], units[None]), columns[:, -1], rcond=1e-4)[0]
    return fit(values - (regressors * _ratio(effects, units)[None]).sum(1), times, cycles)
