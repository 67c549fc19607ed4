"""A season as sines and cosines, for the tests in which it is a model's terms. It takes NumPy or JAX arrays."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from barbs_jax._kernels.twins import Values, group_sums, on_host, running_sums, when, while_loop
from barbs_jax._kernels.window import SQUARED_MEAN_ROOT
from barbs_jax._losses.criterion import cut, fit, whole
from barbs_jax._losses.families import GAUSSIAN
from barbs_jax._losses.glm import Glm
from barbs_jax._seasons.levels import LineFit, noise_variance, regular_cuts
from barbs_jax._seasons.patterns import Cycle

# The most harmonics that are tested, and that are fitted. Testing more would see finer changes of shape, and cost power
# on the common, coarse ones.
TESTED, FITTED = 6, 24
# A harmonic stands out if its power passes that of the loudest that white noise makes by so many times the noise's
# variance. Lower would keep more harmonics of slow noise.
_STANDING_OUT = 5.0
# The level is cut where the means of two whole cycles differ by so many standard errors. A needless cut costs little,
# while a step that is left leaks into the pattern.
_STEP = 3.0
# An event lies so many deviations beyond the cycles beside it, and events are at most one in so many of the values that
# differ from those at all. Lower values would cut the tails off the noise.
_EVENT, _RARE = 6.0, 10
# The level is out by at most this share of the mean gap between a cycle and those beside it, over so many cycles each
# way. Without a change that gap is about the noise's deviation, so the share then has no effect.
_LEAKED, _NEAR = 0.4, 4
_ROUNDS = 3  # of fitting a pattern and a level in turn. They are nearly orthogonal, so that each round gains much.


class Waves(NamedTuple):
    """Some harmonics of a series' cycles."""

    cycles: Sequence[Cycle]
    owners: Int[Values, " harmonics"]  # the cycle of each
    orders: Int[Values, " harmonics"]

    @classmethod
    def strongest(cls, values: Float[Values, " n"], cycles: Sequence[Cycle], most: int) -> "Waves":
        """Return those that stand out in some values, at whose rows the cycles are given, and then the lowest.

        Harmonics that were chosen for their share of the noise would make the noise that they leave look quiet. So
        those after the first `TESTED` that do not stand out are left out. A trace gives them the order 0 instead.
        """
        xp, n, orders = values.__array_namespace__(), len(values), [np.flatnonzero(each.harmonics) for each in cycles]
        spectra = (xp.fft.rfft(group_sums(values, cycle.places, cycle.bins)) for cycle in cycles)
        power = xp.concat([xp.abs(spectrum[own]) ** 2 / n for spectrum, own in zip(spectra, orders, strict=True)])
        noise = ((values**2).sum() - 2 * power.sum()) / max(n - 2 * len(power), 1)
        owners, every = np.arange(len(cycles)).repeat(list(map(len, orders))), np.concatenate(orders).astype(np.int32)
        stands_out = power > (math.log(len(power)) + _STANDING_OUT) * noise
        chosen = xp.argsort(xp.where(stands_out, -power, every.astype(values.dtype)), stable=True)[:most]
        is_kept = stands_out[chosen] | (np.arange(len(chosen)) < TESTED)
        if on_host(values):
            chosen, is_kept = chosen[is_kept], is_kept[is_kept]
        return cls(cycles, xp.asarray(owners, np.int32)[chosen], xp.where(is_kept, xp.asarray(every)[chosen], 0))

    def terms(self, dtype: np.dtype, shares: Float[np.ndarray, "rows cycles"] | None = None) -> Float[Values, "rows p"]:
        """Return the cosines and the sines at the cycles' rows, or at some shares of each cycle."""
        xp = self.orders.__array_namespace__()
        shares = np.stack([cycle.places / cycle.bins for cycle in self.cycles], axis=1) if shares is None else shares
        orders, periods = self.orders.astype(dtype), xp.asarray([cycle.period for cycle in self.cycles], dtype)
        angles = 2 * math.pi * (xp.asarray(shares, dtype)[:, self.owners] * orders[None] % 1)
        # At Nyquist's frequency the sine is 0 in every row, but for rounding.
        has_term = xp.concat([orders > 0, 2 * orders < periods[self.owners]])
        return xp.where(has_term[None], xp.concat([xp.cos(angles), xp.sin(angles)], axis=1), 0)


def _beside(values: Float[Values, " n"], times: Float[np.ndarray, " n"], period: float) -> tuple[Values, Values]:
    """Return the values one cycle before and after each. Where there is none, the other stands in, or else its own."""
    rows = np.arange(len(values))
    nearest = np.minimum(times.searchsorted(times + np.array([[-period], [period]]) - 0.5), rows[-1])
    exists = np.abs(np.abs(times[nearest] - times) - period) <= 0.5
    before, after = np.where(exists, nearest, np.where(exists[::-1], nearest[::-1], rows))
    return values[before], values[after]


def _within(values: Float[Values, " n"], before: Float[Values, " n"], after: Float[Values, " n"]) -> Values:
    xp = values.__array_namespace__()
    return xp.clip(values, xp.minimum(before, after), xp.maximum(before, after))


def _gaps(values: Float[Values, " n"], first: np.ndarray, stop: np.ndarray) -> tuple[Values, Float[np.ndarray, "2 n"]]:
    """Return the mean from each row to its ``stop`` less that from its ``first`` to the row, and the two counts."""
    rows, sums = np.arange(len(values)), running_sums(values)
    counts = np.maximum([rows - first, stop - rows], 1).astype(values.dtype)
    return ((sums[stop] - sums[rows]) / counts[1] - (sums[rows] - sums[first]) / counts[0]) * (rows > first), counts


def _cuts(values: Float[Values, " n"], times: Float[np.ndarray, " n"], period: float, regular: np.ndarray) -> Values:
    """Return where the level steps, and those regular cuts that leave a cycle to each line.

    A step shows in the means of whole cycles. So does a change of pattern, in the cycles that straddle it. But a step
    is also sudden, and does not recur a cycle later or earlier.
    """
    xp, rows = values.__array_namespace__(), np.arange(len(values))
    first, stop = (times.searchsorted(times + shift) for shift in (-period, period))
    gaps, counts = _gaps(values, first, stop)
    gaps = gaps - xp.median(gaps) * counts.sum(0) / counts.sum(0).max()  # which a slope gives
    reach = max(2, round(period / 8))
    sudden = _gaps(values, np.maximum(rows - reach, 0), np.minimum(rows + reach, len(rows)))[0]
    is_sudden = 2 * (sudden - _within(sudden, *_beside(sudden, times, period))) * gaps > gaps**2
    highest = heights = xp.abs(gaps) / np.sqrt((1 / counts).sum(0))
    for doubling in range(int((stop - rows).max()).bit_length() - 1):
        left, right = (highest[np.clip(rows + side * 2**doubling, 0, rows[-1])] for side in (-1, 1))
        highest = xp.maximum(highest, xp.maximum(left, right))
    steps = (
        is_sudden
        & (heights == highest)
        & (heights > _STEP * xp.sqrt(noise_variance(values, xp.ones_like(values), period)))
    )
    passed = running_sums(steps.astype(np.int32))
    return steps | ((passed[stop] == passed[first]) & regular)


def without_events(values: Float[Values, " n"], times: Float[np.ndarray, " n"], period: float) -> Float[Values, " n"]:
    """Put the nearer of the values one cycle before and after in place of any that lies far beyond both.

    A holiday or a spike comes once, and so is no pattern. The first and the last cycle have no such check.
    """
    xp, (before, after) = values.__array_namespace__(), _beside(values, times, period)
    is_inner = (times >= times[0] + period) & (times <= times[-1] - period)
    usual, bends = _within(values, before, after), xp.where(is_inner, xp.abs(values - (before + after) / 2), 0)
    # The mean root is swayed little by the events, and is not 0 where most values are tied.
    deviation = (xp.sqrt(bends).sum() / max(int(is_inner.sum()), 1)) ** 2 / SQUARED_MEAN_ROOT
    is_event = is_inner & (xp.abs(values - usual) > _EVENT * deviation + 64 * xp.finfo(values.dtype).eps)
    return xp.where(is_event & (_RARE * is_event.sum() <= (bends > 0).sum()), usual, values)


def leak(swings: Float[Values, " n"], times: Float[np.ndarray, " n"], period: float) -> Float[Values, " n"]:
    """Return how far the level may be out at each row. Its line takes up a little of a change of pattern near it."""
    sums = running_sums(abs(swings - sum(_beside(swings, times, period)) / 2))
    first, stop = (times.searchsorted(times + side * _NEAR * period) for side in (-1, 1))
    return _LEAKED * (sums[stop] - sums[first]) / (stop - first).astype(swings.dtype)


def pattern_of(values: Float[Values, " n"], terms: Float[Values, "n p"]) -> Float[Values, " n"]:
    """Return the least-squares fit of some waves."""
    model = Glm.of(GAUSSIAN, values, terms, has_intercept=False)
    return terms @ model.guess(whole(model))[0]


def without_level(
    values: Float[Values, " n"],
    times: Float[np.ndarray, " n"],
    cycles: Sequence[Cycle],
    places: Int[Values, " k"] | None,
) -> tuple[Float[Values, " n"], Bool[Values, " n"], Waves, Float[Values, "k+1 p"]]:
    """Fit a level of lines beside a pattern for each segment.

    Until the ``places`` are known each of the level's regular pieces has a pattern of its own, so that a change of
    pattern leaks into one piece at the most.

    Return the values less that level, the rows at which its lines start, and the patterns' waves and coefficients.
    """
    xp, period = values.__array_namespace__(), cycles[-1].period
    regular = regular_cuts(times - times[0], period)
    cuts, ones = xp.asarray(regular), xp.ones_like(values)
    elapsed = (times - times[0]).astype(values.dtype)
    swings = LineFit.of(ones, elapsed, cuts).residuals(values)
    waves = Waves.strongest(swings, cycles, FITTED)
    model = Glm.of(GAUSSIAN, swings, waves.terms(values.dtype), has_intercept=False)
    segments = cut(model, np.flatnonzero(regular) if places is None else places)

    # Until then the first rounds have one pattern. A step leaks into it, so the steps are found again as it is mended.
    def improve(state: tuple[Values, ...]) -> tuple[Values, ...]:
        pattern = when(
            (state[2] >= _ROUNDS) | (places is not None),
            lambda: model.predictor(model._replace(response=state[0]).guess(segments), segments),
            pattern_of(state[0], model.terms),
        )
        starts = when(state[2] < _ROUNDS, lambda: _cuts(values - pattern, times, period, regular), state[1])
        return pattern + LineFit.of(ones, elapsed, starts).residuals(values - pattern), starts, state[2] + 1

    swings, starts, _ = while_loop(lambda state: state[2] < 3 * _ROUNDS, improve, (swings, cuts, np.int32(0)))
    return swings, starts, waves, model._replace(response=swings).guess(segments)


def in_predictor(model: Glm, cycles: Sequence[Cycle], places: Int[Values, " k"]) -> tuple[Waves, Float[Values, " p"]]:
    """Fit one season on the link's scale, beside a model that is fitted in each segment."""
    segments, family = cut(model, places), model.family
    predictor = model.predictor(fit(model, segments), segments)
    waves = Waves.strongest((model.response - family.mean(predictor)) * model.kept * model.exposure, cycles, FITTED)
    terms = waves.terms(predictor.dtype)
    for turn in range(_ROUNDS):
        # The season has an intercept of its own, since on this scale it moves the mean.
        season = Glm.of(family, model.response, terms, predictor, model.exposure)._replace(kept=model.kept)
        coefficients = fit(season, whole(season))[0, 1:]
        if turn + 1 < _ROUNDS:
            predictor = model.predictor(fit(model._replace(offset=terms @ coefficients), segments), segments)
    return waves, coefficients
