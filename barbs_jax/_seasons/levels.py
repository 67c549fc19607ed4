"""The level beside which a season is fitted: a line in each piece of the series, and where to cut it further.

Pieces of a few periods follow a slow trend without competing with the pattern. A piece is cut in two where two lines
fit it far better than one. That is binary segmentation, and it closes in on a jump, a dip or a fall over many values.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from barbs_jax._kernels.twins import Values, group_maxima, group_sums, once, ratio
from barbs_jax._kernels.window import SQUARED_MEAN_ROOT

# Periods in each line of the level. Longer lines follow a curving level less well; shorter ones compete with the
# pattern. This is the square of the golden ratio, so the cuts fall on all phases evenly, and what they leak averages
# out.
PIECE = 2.618
# The fewest time steps in a line, for short periods. Fewer would spend much of the data on the lines.
LEAST_PIECE = 24
# The noise variances that a cut must take off the squared error, besides those for the choice of its place. Lower makes
# needless cuts, which cost precision; higher lets changes leak into the pattern.
CUT = 8.0
# A cut must also gain this share of what the best one does. A change that has leaked into the pattern shows again,
# smaller, in every period: lower would cut at those copies, and higher would need more rounds.
RIVAL = 0.3
# A level lasts if its line has this share of a period, and so many values. Less lets an event at the pattern's trough
# pass for a huge level; more keeps the pattern from growing with a recent rise.
_LASTING, _LEAST_LASTING = 0.2, 8


def regular_cuts(times: Float[np.ndarray, " rows"], period: float) -> Bool[np.ndarray, " rows"]:
    """Return the rows at which a new line starts even if nothing changes."""
    starts = np.diff(times // max(PIECE * period, LEAST_PIECE), prepend=0) > 0
    return starts & (times < times[-1] - period)  # a last piece that is shorter than a period would be wasted


def cut_price(period: float) -> float:
    """Return what a cut must gain, in variances of the noise. A longer line has more places at which noise may gain."""
    return CUT + 2 * math.log(max(period, LEAST_PIECE / PIECE))


def noise_variance(residuals: Values, present: Values, period: float) -> Values:
    """Return the noise's long-run variance, from differences of neighbouring means, of which a change moves few."""
    xp, rows = residuals.__array_namespace__(), np.arange(len(residuals))
    # The means are of an eighth of a period. Longer ones would allow for slower noise, and be moved more by a change.
    reach = max(2, round(period / 8))
    totals, span = xp.concat([residuals[:1] * 0, residuals.cumsum()]), np.minimum(np.minimum(rows, rows[::-1]), reach)
    differences = xp.abs(totals[rows + span] - 2 * totals[rows] + totals[rows - span])
    deviation = ((present * xp.sqrt(differences)).sum() / present.sum()) ** 2 / SQUARED_MEAN_ROOT
    return deviation**2 / (2 * reach) + (64 * xp.finfo(residuals.dtype).eps) ** 2 * reach


class LineFit(NamedTuple):
    """Weighted least squares on a line in each piece."""

    weights: Values
    piece: Values  # of each row
    totals: Values  # of each piece's weights
    offsets: Values  # of each row's time from its piece's centre
    spread: Values  # of each piece's times

    @classmethod
    def of(cls, weights: Values, times: Values, cuts: Values) -> "LineFit":
        """Return the lines that start at some cuts."""
        piece = cuts.astype(np.int32).cumsum(dtype=np.int32)
        count = int(piece[-1]) + 1 if isinstance(piece, np.ndarray) else len(cuts) + 1
        totals = group_sums(weights, piece, count)
        offsets = times - ratio(group_sums(weights * times, piece, count), totals)[piece]
        spread = group_sums(weights * offsets**2, piece, count)
        # A lone value has no slope, whatever rounding leaves of its offset.
        return cls(
            weights, piece, totals, offsets, spread.__array_namespace__().where(spread > 1e-6 * totals, spread, 0)
        )

    def residuals(self, values: Values) -> Values:
        """Return some values less their lines."""
        count = len(self.totals)
        centred = values - ratio(group_sums(self.weights * values, self.piece, count), self.totals)[self.piece]
        slopes = ratio(group_sums(self.weights * self.offsets * centred, self.piece, count), self.spread)
        return centred - self.offsets * slopes[self.piece]

    def highest_lasting(self, level: Values, period: float) -> Values:
        """Return the highest level that is more than a brief excursion, such as one busy night.

        A line that is shorter than a cycle counts by its mean, since its slope may be part of the cycle.
        """
        xp, lengths = level.__array_namespace__(), self.weights * self.totals[self.piece]
        means = ratio(group_sums(self.weights * level, self.piece, len(self.totals)), self.totals)[self.piece]
        lasts = lengths >= max(_LASTING * period, _LEAST_LASTING)
        return xp.where(lasts, xp.where(lengths >= period, level, means), level.min()).max()


def further_cuts(residuals: Values, cuts: Values, price: Values) -> Values:
    """Return each piece's best cut, if it gains its price. Rows count as evenly spaced, and a gap as zeros."""
    xp = residuals.__array_namespace__()
    lines = LineFit.of(xp.ones_like(residuals), xp.arange(len(residuals), dtype=residuals.dtype), cuts)
    residuals, length = lines.residuals(residuals), lines.totals[lines.piece]
    before = xp.round(lines.offsets + (length - 1) / 2)
    # Both sums come back to zero at the end of each piece, so those after a row are minus those before it.
    terms = xp.stack([residuals, residuals * lines.offsets])
    total, moment = terms.cumsum(1) - terms
    gains = sum(
        ratio(total**2, count) + ratio(12 * (moment - total * centre) ** 2, count**3 - count)
        for count, centre in ((before, (before - length) / 2), (length - before, before / 2))
    )
    gains = once(xp.where(before > 0, gains, 0))
    is_best = gains == group_maxima(gains, lines.piece, len(lines.totals))[lines.piece]
    return is_best & (gains > xp.maximum(price, RIVAL * gains.max()))
