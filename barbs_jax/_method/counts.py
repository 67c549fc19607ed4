"""Counts and shares, whose levels and lines are those of a family's link.

They are searched as log(1 + y / c), or the like at both ends of a share, where the cushion c is several events. That is
the link for large counts, whose noise is by percentages, and the count itself for small ones, which the link would
bias. A segment's mean is then a curve in those values. `linearised` replaces it by its tangent at the segment's own
fit, so that the later stages see levels and lines, and each test is a score test.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from barbs_jax._kernels.twins import Values, namespace, over, recurrence, shifted, while_loop
from barbs_jax._losses.families import BINOMIAL, FAMILIES, Family
from barbs_jax._method.local import mean, sides
from barbs_jax._method.noise import white_fit
from barbs_jax._method.partition import Partition
from barbs_jax._method.records import Rows, Series
from barbs_jax._method.spikes import running_median

# The cushion, in events. The logarithm's bias is about one over twice this. More would leave large counts uneven.
CUSHION = 6.0
_GEOMETRIC = 0.28  # the geometric mean of a squared standard normal
# A stretch has at least this share of the variance that its fit implies, so that one without events is not taken for
# exact. At 1 the bound would also bite by chance, and favour the fits that follow a wandering series.
QUIETEST = 0.5
_SHUT = 0.9  # the tilt of a pair whose means are as 1 to 19
_ROUNDS = 5  # of Gauss and Newton's method. The scan makes one more.
_SIDE = 3  # values on each side of a change, whose means give its size in the data's units


def _room(family: Family, means: Values) -> Values:
    """Return what is left above a share. A count has no such bound."""
    return 1 - means if family is BINOMIAL else 1


def _predictor(family: Family, means: Values, added: Values) -> Values:
    """Return the link of some means, with something added to the events and to their absences."""
    return namespace(means).log((means + added) / (_room(family, means) + added * (family is BINOMIAL)))


def _dispersion(family: Family, series: Series, offset: Values, exposure: Values) -> Float[Values, ""]:
    """Return the variance of some values over that of their law: 1 for plain counts, and 1 / trials for bare shares.

    A mean of the moves is swayed by jumps, and their geometric mean is too high for rare events, so the lesser stands.
    """
    xp, values, positions, n = namespace(offset), series.values, np.arange(len(offset)), series.n
    pair = exposure + shifted(exposure)
    middle, smallness = (
        (values * exposure + shifted(values * exposure)) / pair,
        over(pair, exposure * shifted(exposure)),
    )
    # The season divides each pair of values unevenly. A pair of which it shuts one says nothing.
    tilt, variance = xp.tanh((offset - shifted(offset)) / 2), middle * _room(family, middle)
    law = smallness * variance * (1 - tilt**2) * ((positions > 0) & (positions < n) & (xp.abs(tilt) < _SHUT))
    ratios = over(values - shifted(values) - 2 * tilt * variance, xp.sqrt(law)) ** 2
    moves = ratios > 0
    geometric = xp.exp(over(xp.log(xp.where(moves, ratios, 1)).sum(), 1.0 * moves.sum())) / _GEOMETRIC
    return xp.where(moves.any(), xp.minimum(over(ratios.sum(), 1.0 * (law > 0).sum()), geometric), 1)


class CountLink(NamedTuple):
    """How the values that are searched follow a family's linear predictor, which here leaves out the season."""

    family: Family
    cushion: Float[Values, ""]
    event: Float[Values, ""]  # the least dispersion that is believed, which is the size of one event
    offset: Float[Values, " size"]  # the season
    local: Float[Values, " size"]  # the mean near each value
    start: Float[Values, " size"]  # the predictor of a running median, from which every fit begins
    exposure: Float[Values, " size"]
    share: Float[Values, " size"]  # of the mean exposure, for which the cushion and the event are given
    # The first two take the season and the exposure out of the values, and out of their deviation.
    base: Float[Values, " size"] = 0
    factor: Float[Values, " size"] = 1
    shutting: Float[Values, " size"] = 1  # the season's part of that factor

    @classmethod
    def of(cls, name: str, series: Series, span: Int[Values, ""]) -> "CountLink":
        """Return the link of some counts or shares."""
        xp, family, values, n = namespace(series.values), FAMILIES[name], series.values, series.n
        offset = series.offset - xp.log(mean(xp.exp(series.offset), n))
        exposure = xp.ones_like(values) if series.exposure is None else series.exposure
        dispersion = xp.maximum(_dispersion(family, series, offset, exposure), xp.finfo(values.dtype).eps)
        share = exposure / (usual_exposure := mean(exposure, n))
        event, cushion = xp.minimum(dispersion, 1) / usual_exposure, CUSHION * dispersion / usual_exposure
        near, season, exposed = (sides(share * each, n, span).mean(0) for each in (values, xp.exp(offset), 1))
        near = over(near, exposed).clip(0, 1 if family is BINOMIAL else None)  # which rounding may have left
        local = _predictor(family, near, event / span) - xp.log(xp.maximum(over(season, exposed), 1 / span))
        usual, half = family.mean(local + offset), event / share / 2
        start = running_median(local + _predictor(family, values, half) - _predictor(family, usual, half), 0, n)
        link = cls(family, cushion, event, offset, family.mean(local), start, exposure, share)
        factor = xp.sqrt(over(link.even.slope(local), link.slope(local + offset)))
        shutting = xp.sqrt(over(link.slope(local), link.slope(local + offset)))
        base = link.even.values(link.local) - factor * link.values(usual)
        return link._replace(base=base, factor=factor, shutting=shutting)

    @property
    def even(self) -> "CountLink":
        """The link of rows that all have the mean exposure."""
        return self._replace(share=1)

    def values(self, data: Float[Values, " size"]) -> Float[Values, " size"]:
        """Return the values that are searched, for some rates or shares or for their means."""
        xp, cushion = namespace(data), self.cushion / self.share
        upper = xp.log1p((1 - data) / cushion) if self.family is BINOMIAL else 0
        return self.base + self.factor * (xp.log1p(data / cushion) - upper)

    def steepness(self, means: Float[Values, " size"]) -> Float[Values, " size"]:
        """Return the values' units per unit of the data."""
        cushion = self.cushion / self.share
        return 1 / (cushion + means) + (1 / (cushion + 1 - means) if self.family is BINOMIAL else 0)

    def slope(self, predictor: Float[Values, " size"]) -> Float[Values, " size"]:
        """Return the values' units per unit of the predictor. Their variance is taken to follow it through a season."""
        return self.family.variance(predictor) * self.steepness(self.family.mean(predictor))

    def units(self, n: Int[Values, ""]) -> Float[Values, " size"]:
        """Return the data's units per unit of the values, over a step at each place, by Simpson's rule."""
        xp, positions, steepness = namespace(self.start), np.arange(len(self.start)), self.even.steepness
        before, after = (self.family.mean(self.start[xp.clip(positions + by, 0, n - 1)]) for by in (-_SIDE, _SIDE - 1))
        return 6 / (steepness(before) + 4 * steepness((before + after) / 2) + steepness(after))

    def linearised(self, rows: Rows, part: Partition, lines: bool) -> Rows:
        """Return the rows on the link's scale, about the fit of each segment."""
        xp, family, precisions = namespace(rows.values), self.family, over(rows.weights, rows.shares)
        # A fit to rows without events would fall for ever, and a step from far below would overshoot.
        lowest = xp.log(self.event) - 2 * xp.log(1.0 * rows.n)
        highest = -lowest if family is BINOMIAL else xp.where(rows.inside, self.start, lowest).max() + 1
        # A row that the season all but shuts says little, so for the rest it repeats the residual before it.
        carried = ~part.starts * (1 - 1 / xp.maximum(self.shutting, 1))
        lift = xp.where(self.shutting > 0, over(self.factor, self.shutting), 1)

        def about(predictor: Float[Values, " size"]) -> Rows:
            means, slope = family.mean(predictor + self.offset), self.slope(predictor) * lift
            law = family.variance(predictor + self.offset) * (self.factor * self.steepness(means) / rows.unit) ** 2
            excess = xp.maximum(QUIETEST * self.event / self.share * law * precisions, 1)
            residuals = recurrence(carried, rows.values - self.values(means) / rows.unit)
            return rows._replace(
                values=predictor / rows.unit + residuals / slope,
                weights=rows.weights * slope**2 / excess,
                scale=rows.scale + (rows.shares * xp.log(excess)).sum(),
                units=rows.units * slope,
                floor=rows.floor / slope**2,
                grain=rows.grain / slope**2,
                link=None,
                law=law / self.exposure / slope**2,
            )

        def improved(state: tuple[Values, Values]) -> tuple[Values, Values]:
            own = about(state[0])
            return xp.clip((own.values - white_fit(own, part, lines)[0]) * rows.unit, lowest, highest), state[1] + 1

        return about(while_loop(lambda state: state[1] < _ROUNDS, improved, (self.start, np.int32(0)))[0])
