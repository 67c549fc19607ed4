"""A seasonal pattern, fitted beside a level that is free to drift and to jump.

A trend or a step would leak into the seasonal means if the pattern were fitted alone. So pattern and level are fitted
together by least squares, repeatedly, cutting the level where it changes and weighting spikes down. Positive values are
also fitted so in logarithms, where a pattern that is proportional to the level has one size. The likelier of the two
fits gives the level, and only then is the pattern's size set, as a bounded line in it. Since the size never feeds back
into the level, the two cannot drive each other out of range.

The functions take NumPy or JAX arrays. The host then compiles nothing for a period, and a trace runs the same code.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from barbs_jax._kernels.twins import Values, each_of, group_sums, ratio, while_loop
from barbs_jax._seasons.levels import LineFit, cut_price, further_cuts, noise_variance, regular_cuts

# The most rounds of fitting the pattern and cutting the level. More would find more changes of unlike sizes, at two
# fits each.
ROUNDS = 16
# The mean sizes of a residual beyond which it is weighted down: about 6 deviations of normal noise. Lower would flatten
# the pattern of skewed values, such as rain; higher lets spikes into it.
SPIKE = 8.0
# The z^2, or twice the log likelihood ratio, at which a pattern is taken to grow with the level. Lower would fit growth
# to noise; higher leaves a cycle in the residuals where it does grow.
GROWTH = 16.0
# The degrees of freedom that a line takes: its own two, and more for the choice of where it starts.
_TERMS_PER_LINE = 3
# A least value below this share of the range counts as zero, which keeps the logarithms and their inverses finite.
_LEAST_SHARE = 1e-12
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
# Another round is due if the new weights move the squared error by this share. Lower takes more rounds; higher leaves
# more of the spikes in the pattern.
_SETTLED = 0.05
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


class _Additive(NamedTuple):
    pattern: Values
    residuals: Values
    weights: Values
    free: Values  # the share of each row's noise that its line leaves in the residual
    cuts: Values
    kept: list[Values]  # each cycle's harmonics
    slowness: Values  # the noise's long-run variance over its variance


class _SeasonalModel(NamedTuple):
    values: Values  # from 0, on a scale of about 1; finite also where they are missing
    present: Values
    cycles: Sequence[Cycle]

    def _spectra(self, values: Values) -> list[Values]:
        xp = values.__array_namespace__()
        return [xp.fft.rfft(group_sums(values, cycle.places, cycle.bins)) for cycle in self.cycles]

    def periodic(self, values: Values, kept: Sequence[Values]) -> Values:
        """Return the part of some values that lies in the kept harmonics: exactly, if they fill whole cycles."""
        xp, parts = values.__array_namespace__(), zip(self.cycles, self._spectra(values), kept, strict=True)
        waves = (
            xp.fft.irfft(xp.where(use, each, 0), cycle.bins)[cycle.places] * cycle.bins for cycle, each, use in parts
        )
        return sum(waves) / len(values)

    def pattern(self, lines: LineFit, kept: Sequence[Values], size: Values = 1) -> tuple[Values, Values]:
        """Return the least-squares pattern and its residuals, by conjugate gradients."""
        xp, weights = self.values.__array_namespace__(), lines.weights

        def step(state: tuple[Values, ...]) -> tuple[Values, ...]:
            # The first turn has no direction yet, and takes the lines off the values. So all is compiled only once.
            pattern, residuals, direction, energy, turn = state
            moved = lines.residuals(xp.where(turn == 0, self.values, size * direction))
            length = xp.where(turn == 0, -1, ratio(energy, (weights * moved**2).sum()))
            residuals = residuals - length * moved
            gradient = self.periodic(scores := weights * size * residuals, kept)
            left = (scores * gradient).sum()
            return pattern + length * direction, residuals, gradient + ratio(left, energy) * direction, left, turn + 1

        def goes_on(state: tuple[Values, ...]) -> Values:
            _, residuals, _, energy, turn = state
            least = _TOLERANCE * (weights * residuals**2).mean() + len(weights) * (8 * xp.finfo(weights.dtype).eps) ** 2
            return (turn == 0) | ((turn <= _ITERATIONS) & (energy > least))

        zeros = 0 * weights
        pattern, residuals, *_ = while_loop(goes_on, step, (zeros, zeros, zeros, zeros[0], np.int32(0)))
        return pattern, self.present * residuals

    def absorbed(self, kept: Sequence[Values]) -> Values:
        """Return the share of the noise's variance that the kept harmonics take out of the residuals."""
        xp, cycles = self.values.__array_namespace__(), zip(self.cycles, kept, strict=True)
        terms = sum(xp.minimum(2 * each.astype(self.values.dtype).sum(), cycle.period - 1) for cycle, each in cycles)
        return xp.minimum(terms / self.present.sum(), _MAX_ABSORBED)

    def standing_out(self, pattern: Values, residuals: Values) -> list[Values]:
        """Return each cycle's harmonics to keep. Of many, those are the ones above the residuals' AR(1) spectrum."""
        xp, energy = residuals.__array_namespace__(), (residuals**2).sum()
        phi, kept = ratio((residuals[1:] * residuals[:-1]).sum(), energy), []
        energy = energy / (1 - self.absorbed([cycle.harmonics for cycle in self.cycles]))
        for cycle, spectrum in zip(self.cycles, self._spectra(self.present * pattern + residuals), strict=True):
            waves = np.cos(2 * np.pi * np.arange(len(spectrum)) / cycle.period).astype(energy.dtype)
            least = _STANDING_OUT * math.log(max(cycle.harmonics.sum(), 1)) * (cycle.harmonics.sum() > FEW_HARMONICS)
            power = xp.abs(spectrum) ** 2 * (1 + phi**2 - 2 * phi * waves)
            kept.append((power >= float(least) * energy * (1 - phi**2)) & cycle.harmonics)
        return kept

    def selected(self, lines: LineFit) -> tuple[Values, Values, list[Values]]:
        """Fit every harmonic, and then those that stand out. Return the pattern, its residuals and those harmonics."""

        def refit(state: tuple[Values, ...]) -> tuple[Values, ...]:
            pattern, residuals = self.pattern(lines, kept := state[3])
            return pattern, residuals, kept, self.standing_out(pattern, lines.weights * residuals), state[4] + 1

        everything = [self.values.__array_namespace__().asarray(cycle.harmonics) for cycle in self.cycles]
        fits = 2 if any(cycle.harmonics.sum() > FEW_HARMONICS for cycle in self.cycles) else 1
        return while_loop(
            lambda state: state[4] < fits, refit, (self.values, self.values, everything, everything, np.int32(0))
        )[:3]

    def additive(self, times: Values, cuts: Values) -> _Additive:
        """Fit a pattern of one size, cutting the level further and weighting spikes down until nothing moves."""
        xp, count, period = self.values.__array_namespace__(), self.present.sum(), self.cycles[-1].period

        def improve(state: tuple[Values, ...]) -> tuple[Values, ...]:
            last, turn, _ = state
            pattern, residuals, kept = self.selected(lines := LineFit.of(last.weights, times, last.cuts))
            # Each cut takes noise out of the residuals. Unless that is allowed for, it makes the next cut look better.
            free = self.present * xp.maximum(1 - ratio(_TERMS_PER_LINE, lines.totals)[lines.piece], 0)
            left = xp.maximum(free.sum() / count - self.absorbed(kept), 1e-3)
            noise = noise_variance(residuals, self.present, period) / left
            limit = SPIKE * (last.weights * xp.abs(residuals)).sum() / count + xp.sqrt(noise)
            more = further_cuts(xp.clip(residuals, -limit, limit), last.cuts, cut_price(period) * noise)
            weights = self.present * (limit / xp.maximum(xp.abs(residuals), limit)) ** 2
            before, after = ((xp.stack([last.weights, weights]) * residuals[None]) ** 2).sum(1)
            found = _Additive(
                pattern, residuals, weights, free, last.cuts | more, kept, ratio(noise * left * count, after)
            )
            return found, turn + 1, more.any() | (xp.abs(after - before) > _SETTLED * before)

        zeros, harmonics = 0 * self.values, [xp.asarray(cycle.harmonics) for cycle in self.cycles]
        initial = _Additive(zeros, zeros, self.present, zeros, cuts, harmonics, zeros[0]), np.int32(0), np.True_
        return while_loop(lambda state: (state[1] < ROUNDS) & state[2], improve, initial)[0]

    def growth(self, lines: LineFit, level: Values, pattern: Values, presumed: Values, slowness: Values) -> Values:
        """Return by what share the pattern grows for each unit of a centred level: as presumed, unless clearly not."""
        xp, weights = pattern.__array_namespace__(), lines.weights
        columns = each_of(lines.residuals, xp.stack([(1 + presumed * level) * pattern, level * pattern, self.values]))
        (fixed, grown, rest), products = columns, (weights[None, None] * columns[:, None] * columns[None]).sum(2)
        overlap, explained = ratio(products[0, 1], products[0, 0]), ratio(products[0, 2], products[0, 0])
        spread, score = products[1, 1] - overlap * products[0, 1], products[1, 2] - overlap * products[0, 2]
        further = ratio(score, spread)
        share = explained - further * overlap
        # The score's variance allows for noise that is louder where the level is high, and for slow noise.
        errors = weights * (rest - share * fixed - further * grown)
        variance = (errors**2 * xp.maximum((grown - overlap * fixed) ** 2, spread / self.present.sum())).sum()
        is_clear = score**2 > GROWTH * variance * xp.maximum(slowness, 1)
        return presumed + xp.where(is_clear, ratio(further, share), 0)

    def likelier(self, logs: Values, extent: Values, times: Values, cuts: Values) -> tuple[_Additive, Values]:
        """Return the additive fit of the values, or of their logarithms if clearly likelier, and whether it is."""
        xp, count = logs.__array_namespace__(), self.present.sum()
        fits = each_of(lambda values: self._replace(values=values).additive(times, cuts), xp.stack([self.values, logs]))
        # Minus twice the log likelihood of Laplace noise, which spikes sway little, with a price for each cut. The
        # slope of the logarithm brings both to one scale. A row that its line fits exactly says nothing of either.
        free = fits.free.sum(1)
        slope = extent * xp.exp(-ratio((fits.free[1] * logs).sum(), free[1]))
        errors = count * ratio(xp.abs(fits.residuals).sum(1), free * xp.stack([xp.ones_like(slope), slope]))
        prices = cut_price(self.cycles[-1].period) * fits.cuts.astype(logs.dtype).sum(1)
        costs = 2 * count * xp.log(errors + 64 * count * xp.finfo(logs.dtype).eps) + prices
        is_logged = (extent * free[1] > 0) & (costs[1] + GROWTH < costs[0])
        return jax.tree.map(lambda both: xp.where(is_logged, both[1], both[0]), fits), is_logged


def fit(
    values: Values,
    times: Float[np.ndarray, " rows"],
    cycles: Sequence[Cycle],
    known: Values = False,
    offset: Values = 0,
) -> SeasonalFit:
    """Fit the cycles to some values, which are NaN where missing. The level may jump at the rows that are ``known``.

    ``offset`` is what has been taken off the values to keep their precision.
    """
    xp, is_present = values.__array_namespace__(), values == values
    values = xp.where(is_present, values, values[xp.argmax(is_present)])
    sign = xp.where(values.max() + offset > 0, 1, -1).astype(values.dtype)  # a pattern grows away from zero
    least, unit = (sign * values).min(), values.max() - values.min()
    model = _SeasonalModel(ratio(sign * values - least, unit), is_present.astype(values.dtype), cycles)
    regular = regular_cuts(times, cycles[-1].period)
    times = (times - times[np.maximum.accumulate(np.arange(len(times)) * regular)]).astype(values.dtype)

    # The range over the least value. Where that is not positive there are no logarithms, and this is 0.
    least = least + sign * offset
    extent = ratio(unit, xp.where(least > _LEAST_SHARE * unit, least, 0))
    logs = xp.log1p(extent * model.values)
    found, is_proportional = model.likelier(logs, extent, times, xp.asarray(regular) | known)
    lines = LineFit.of(found.weights, times, found.cuts)
    level = xp.where(is_proportional, logs, model.values) - found.pattern
    level = level - lines.residuals(level)
    level = xp.minimum(level, lines.highest_lasting(level, cycles[-1].period))
    level = xp.maximum(xp.where(is_proportional, ratio(xp.expm1(level), extent), level), 0)
    centre = (found.weights * level).sum() / found.weights.sum()
    shape = xp.where(is_proportional, xp.expm1(found.pattern), found.pattern)
    presumed = xp.where(is_proportional, extent / (1 + extent * centre), 0)
    growth = model.growth(lines, level - centre, shape, presumed, found.slowness)
    # At the most, the pattern vanishes where the level is the least of the values. So it never changes sign.
    size = 1 + xp.clip(growth, 0, ratio(1, centre)) * (level - centre)
    pattern, residuals = model.pattern(lines, found.kept, size)

    # Each term takes its share of the fast noise and none of the slow, so the slow noise would look like a change.
    limit = _CLIP * xp.abs(residuals).sum() / model.present.sum()
    absorbed = ((1 - model.absorbed(found.kept)) ** -0.5 - 1) * xp.clip(residuals, -limit, limit)
    return SeasonalFit(sign * unit * size * pattern, sign * unit * absorbed)


def without(
    values: Values,
    times: Float[np.ndarray, " rows"],
    cycles: Sequence[Cycle],
    regressors: Values = None,
    offset: Values = 0,
) -> SeasonalFit:
    """Fit the season of a series, or of what its regressors leave. Their own seasons say nothing of their effect."""
    if regressors is None:
        return fit(values, times, cycles, offset=offset)
    xp = values.__array_namespace__()
    columns = xp.stack([each - fit(each, times, cycles).seasonal for each in (*regressors.T, values)], axis=1)
    is_present = (values == values)[:, None]
    columns = xp.where(is_present, columns - xp.nanmean(columns, axis=0, keepdims=True), 0)
    units = xp.nanstd(regressors, axis=0)
    # The cutoff ignores a regressor of which next to nothing is left without its season.
    effects = xp.linalg.lstsq(ratio(columns[:, :-1], units[None]), columns[:, -1], rcond=1e-4)[0]
    return fit(values - (regressors * ratio(effects, units)[None]).sum(1), times, cycles)
