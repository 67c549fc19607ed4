"""What a history fixes of each later value: the season's typical value and deviation at each phase.

The level is a regression that goes on being learned. Its terms are a constant; the time, for a trend; and the season's
pattern, whose coefficient is free only after a change, since a season may or may not scale with the level.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from barbs_jax._kernels.shutting import shut_phases
from barbs_jax._kernels.twins import Values, group_sums, namespace, ratio
from barbs_jax._monitoring import robust
from barbs_jax._monitoring.scalars import Arithmetic, Scalar, Vector, dot
from barbs_jax._monitoring.scale import Transform

FARTHEST = 1e15  # of the history's deviations, whose square float32 still holds
_OF_AMOUNTS = 30.0  # the prior odds, as a variance, that the season of an amount scales with its level
_ROUNDINGS = 64  # of the level's last digit, below which a history has no noise
_STANDING_OUT = 4.0  # deviations of chance by which phases must differ. A fainter pattern is left to be learned later.
_CLEAR = 9.0  # the squared t from which noise is believed to follow the season
_QUIETEST = 0.4  # of the mean root of a deviation. A lower one would let the quietest phase decide everything.


class Baseline(NamedTuple):
    """The season, on the watch's scale. Without one there is a single phase."""

    typical: Float[Any, " bins"]  # with a trend, as at the end of the history
    deviation: Float[Any, " bins"]
    is_shut: Bool[Any, " bins"]  # whether the history is always 0 there, as a shop's is at night
    centre: Scalar  # the mean of the typical values
    size: Scalar  # and that of their sizes
    swing: Scalar  # their deviation
    unit: Scalar  # of the coefficients: the root mean square of the noise's deviations
    weight: Scalar  # the sum of the squares of the first term over a cycle
    scale: Transform

    @property
    def has_slope(self) -> bool:
        """Whether the second term is the time."""
        return self.scale.root is None

    @property
    def freedom(self) -> Vector:
        """The prior variance of a change in each coefficient, over that in the constant."""
        of_season = (
            1.0 if self.has_slope else namespace(self.scale.is_bent).where(self.scale.is_bent, _OF_AMOUNTS, 1.0)[()]
        )
        return (1.0,) * (1 + self.has_slope) + (of_season,) * (len(self.typical) > 1)

    def centred(self, ops: Arithmetic, value: Scalar, typical: Scalar, deviation: Scalar) -> Scalar:
        """Return a value as a watch takes it, given the season at its phase."""
        return ops.clip((self.scale.applied(ops, value) - typical) / deviation, FARTHEST)

    def is_watched(self, value: Scalar, typical: Scalar, is_shut: Scalar) -> Scalar:
        """Return whether a value tells anything, given the season at its phase."""
        return (typical == typical) & ((value != 0) | (is_shut ^ True))

    def terms(self, typical: Scalar, deviation: Scalar, age: Scalar) -> Vector:
        """Return the regressors of a centred value."""
        one = self.unit / deviation
        terms = (one, one * age) if self.has_slope else (one,)
        return (*terms, one * (typical / self.size)) if len(self.typical) > 1 else terms

    def level_terms(self, age: Scalar) -> Vector:
        """Return the regressors of the level: the mean over a cycle."""
        return self.terms(self.centre, self.unit, age)

    def level(self, ops: Arithmetic, coefficients: Vector, age: Scalar, variance: Scalar, shift: Scalar = 0) -> Scalar:
        """Return the level in the data's units, given the variance of the noise. ``shift`` is added to the constant."""
        swing = self.swing / self.unit + self.swing / self.size * coefficients[-1]
        scaled = self.centre + self.unit * (dot(coefficients, self.level_terms(age)) + shift)
        return self.scale.undone(ops, scaled, self.unit * ops.sqrt(variance + swing * swing))


def _typical(values: Float[Values, " n"], phases: Int[Values, " n"], bins: int) -> Float[Values, " bins"]:
    """Return the typical value at each phase: its median, plus the mean of the clipped rest; if the phases differ."""
    xp = namespace(values)
    present = ~xp.isnan(values)
    sizes = group_sums(present.astype(np.int32), phases, bins).astype(np.int32)
    ordered, first = values[xp.lexsort((values, xp.where(present, phases, bins)))], sizes.cumsum() - sizes
    medians = ordered[first + (sizes - 1) // 2] / 2 + ordered[xp.minimum(first + sizes // 2, len(values) - 1)] / 2
    rest = values - medians[phases]
    reach = robust.CLIP * robust.typical_deviation(rest)
    sums = group_sums(robust.filled(xp.clip(rest, -reach, reach)), phases, bins)
    typical = medians + ratio(sums, sizes.astype(values.dtype))
    if bins > 1:
        centre = robust.mean(kept := robust.clipped(values)[0])
        shares = ratio(kept - centre, robust.mean(xp.abs(kept - centre))) + 0 * kept
        between = ratio(group_sums(robust.filled(shares), phases, bins) ** 2, sizes.astype(values.dtype)).sum()
        by_chance = (bins - 1 + _STANDING_OUT * (2 * bins) ** 0.5) * (
            robust.mean(shares**2) - between / robust.count_of(kept)
        )
        typical = xp.where(between > by_chance, typical, centre)
    return xp.where(sizes > 0, typical, np.nan)


def _loudness(rest: Float[Values, " n"], typical: Float[Values, " bins"], phases: Int[Values, " n"]) -> Values:
    """Return the noise's deviation at each phase over its usual one. It follows the pattern, as that of counts does."""
    xp, height = namespace(rest), typical - namespace(rest).nanmin(typical)
    height, roots = xp.sqrt(ratio(height, xp.nanmax(height))), xp.sqrt(xp.abs(rest))
    roots = xp.minimum(ratio(roots, robust.mean(roots)), robust.CLIP)
    height = height - robust.mean(height[phases] + 0 * rest)
    slope, spread = robust.slope(roots, height[phases]), robust.mean((roots - 1) ** 2)
    squared_t = ratio(robust.count_of(rest) * slope**2 * robust.mean(height[phases] ** 2), spread)
    return xp.maximum(1 + xp.where(squared_t > _CLEAR, slope, 0) * height, _QUIETEST) ** 2


def learned(
    values: Float[Values, " n"], phases: Int[Values, " n"], times: Values, bins: int, scale: Transform
) -> tuple[Baseline, Scalar]:
    """Return the baseline of a history that is on its scale already, and its slope in units. Its last time is 0."""
    xp, slope = namespace(values), 0
    if scale.root is None:
        slope = robust.steepness(values, times)
        for _ in range(2 * (bins > 1)):
            slope = robust.steepness(values - _typical(values - slope * times, phases, bins)[phases], times)
    flat = values - slope * times
    typical = _typical(flat, phases, bins)
    is_shut, size = shut_phases(values, phases, bins), robust.mean(xp.abs(typical))
    rest = xp.where(is_shut[phases], np.nan, flat - typical[phases])
    loudness = xp.where(is_shut, 1, _loudness(rest, typical, phases)) if bins > 1 else xp.ones_like(typical)
    size, usual = xp.where(size > 0, size, 1), robust.typical_deviation(rest / loudness[phases])
    usual = xp.where(usual > _ROUNDINGS * xp.finfo(values.dtype).eps * size, usual, size)
    unit = usual * xp.sqrt(robust.mean(loudness**2))
    weight = robust.filled(xp.where(is_shut, 0, unit / usual / loudness) ** 2).sum()
    swing = size * xp.sqrt(robust.mean(((typical - (centre := robust.mean(typical))) / size) ** 2))
    return Baseline(typical, usual * loudness, is_shut, centre, size, swing, unit, weight, scale), slope / unit
