"""The test of one stretch: the likelihood ratio of its best change against none, with the noise fitted under both.

Fitted without the change, the noise would take a real step for wandering. Fitted with it alone, wandering would pass
for a step. The ratio gives each hypothesis its best noise, and its law hardly depends on which noise is true. Student
innovations judge a jump against the tail of the other innovations.
"""

from typing import NamedTuple

import numpy as np

from barbs_jax._kernels.twins import Values, group_sums
from barbs_jax._slow_noise import family, resampling, shapes
from barbs_jax._slow_noise.likelihood import FREEDOMS, Fit, Fitted, Stretch, fitted
from barbs_jax._slow_noise.resampling import Draws
from barbs_jax._slow_noise.shapes import KINK, RAMPS, Scan

# Bartlett's correction: the values' worth of evidence that fitting the noise uses up. It brings the false alarms of a
# walk of 20 to 300 values to their level. Higher would cost power in short stretches.
_BARTLETT = 9


class Question(NamedTuple):
    """What a change may be. It is static."""

    sloping: bool  # each segment has a slope of its own
    kinks: bool  # a turn of that slope alone is looked for
    margin: int  # the shortest segment
    confidence: float

    @property
    def widths(self) -> tuple[int, ...]:
        """The widths of the shapes."""
        return (*RAMPS, KINK) if self.kinks else RAMPS

    @property
    def shares(self) -> tuple[float, ...]:
        """Their shares of a test's level: as much for a step as for all longer ramps, and as much again for a kink."""
        shares = (1.0, *[1 / (len(RAMPS) - 1)] * (len(RAMPS) - 1), *[1.0] * self.kinks)
        return tuple(each / sum(shares) for each in shares)


class Background(NamedTuple):
    """What is known of the noise before a stretch is tested."""

    costs: Values  # of each noise for the whole series, with the changes that seem real taken out
    length: Values

    @classmethod
    def none(cls, like: Values) -> "Background":
        """Return the background that says nothing."""
        xp = like.__array_namespace__()
        return cls(xp.zeros(len(family.PHI), like.dtype), xp.ones((), like.dtype))

    def outside(self, length: Values) -> Values:
        """Return the costs of the noises, without the share that is owed to a stretch's own values."""
        xp = self.costs.__array_namespace__()
        return (self.costs - self.costs.min()) * xp.maximum(1 - length.astype(self.costs.dtype) / self.length, 0)


class Tested(NamedTuple):
    """The best change of a stretch, in its own positions."""

    statistic: Values  # like a z
    pvalue: Values
    chances: Values  # about how many independent z it is the best of
    start: Values  # the first value that has moved
    width: Values
    starts: Values  # the interval of the start
    ends: Values  # the same of a ramp's last value


def _best_places(scan: Scan, fit: Fit) -> tuple[Values, Values]:
    gains = scan.z(fit.residuals[2:]) ** 2
    return gains, gains.argmax(1)


def _noise_with_change(whole: Fitted, null: Values, widths: Values, allowed: Values) -> Values:
    """Return the noise that fits best along with a change.

    A change that the noise of the null has swallowed shows under a shorter memory. So the best change is taken under
    that noise and two quick ones, and each of the three is fitted under every noise.
    """
    xp, costs = widths.__array_namespace__(), []
    for noise in null, family.WHITE, family.MIDDLING:
        fit = whole.fits.under(noise)
        gains, places = _best_places(Scan.of(fit, whole.weights, widths, allowed), fit)
        shape = gains.max(1).argmax()
        term = whole.weights * shapes.whitened(whole.fits.kink, widths[shape], places[shape])
        residuals, information = whole.fits.with_term(term)
        costs.append(whole.costs(residuals, 1) + information - information[null])
    return xp.stack(costs).min(0).argmin()


def _as_z(ratios: Values, widths: Values, whole: Fitted, tail: Values, known_from: Values) -> Values:
    """Return the z that is as rare as twice each shape's log likelihood ratio.

    The ratio's tail is heavier than chi-squared because the noise is fitted to few values; for a ramp, because its local
    scale is only estimated; and for a step, because it rests on one Student innovation.
    """
    xp = ratios.__array_namespace__()
    degrees, is_ramp = xp.asarray(FREEDOMS, ratios.dtype)[tail], widths != KINK
    squared = xp.maximum(ratios, 0) * known_from / (known_from + _BARTLETT)
    squared = xp.where(is_ramp & (widths <= 2), squared * degrees / (degrees + 1), squared)
    doubt = whole.doubt + 1e-6
    return xp.sqrt(xp.where(is_ramp, xp.log1p(squared * doubt) / doubt, squared))


def _central(masses: Values, places: Values, confidence: float) -> Values:
    """Return the ends of the central share of some masses, which lie at places."""
    xp, size = masses.__array_namespace__(), masses.shape[1]
    flat = xp.minimum(places, size - 1).ravel()
    total = group_sums(masses.ravel(), flat, size).cumsum()
    return xp.stack([(total < share * total[-1]).sum() for share in ((1 - confidence) / 2, (1 + confidence) / 2)])


def test(stretch: Stretch, question: Question, background: Background, draws: Draws) -> Tested:
    """Test a stretch for one change."""
    xp, places = stretch.values.__array_namespace__(), np.arange(len(stretch.values))[None, :]
    whole, widths = fitted(stretch, sloping=question.sloping), xp.asarray(question.widths)
    determinants = whole.fits.determinant + background.outside(stretch.length)
    whole = whole._replace(fits=whole.fits._replace(determinant=determinants))
    allowed = (places >= question.margin) & (
        places + xp.maximum(widths - 1, 0)[:, None] <= stretch.length - question.margin
    )
    null = whole.costs(whole.fits.residuals).argmin()
    other = _noise_with_change(whole, null, widths, allowed)
    without, within = whole.fits.under(null), whole.fits.under(other)

    scan = Scan.of(within, whole.weights, widths, allowed)
    gains, starts = _best_places(scan, within)
    residuals, information = within.with_term(whole.weights * shapes.whitened(within.kink, widths, starts))
    usual = without.with_term(whole.weights * shapes.whitened(without.kink, widths, starts))[1]
    tail = whole.student_costs(residuals[gains.max(1).argmax()][None], np.arange(len(FREEDOMS))).argmin()
    unchanged = whole.student_costs(xp.stack([without.residuals, within.residuals]), tail)
    unchanged = (unchanged + xp.stack([without.determinant, within.determinant])).min()
    # The change's size is integrated out against the null's own error for it, as the other unknowns are.
    changed = whole.student_costs(residuals, tail) + within.determinant + information - usual
    ratios = xp.where(gains.max(1) > 0, unchanged - changed, 0)
    heights = _as_z(ratios, widths, whole, tail, xp.maximum(whole.freedom, background.length))

    # Each shape has its own share of the level. The one that is rarest for its share, by a rough count, is resampled.
    scan, shares = Scan.of(without, whole.weights, widths, allowed), xp.asarray(question.shares, ratios.dtype)
    chances = scan.chances(without.kink, widths) / shares
    shape = (heights**2 - 2 * xp.log(chances + 1)).argmax()
    pvalue = resampling.pvalue(heights[shape], scan.only(shape), without, widths[shape], draws) / shares[shape]
    pvalue = xp.where(heights[shape] > 1, xp.minimum(pvalue, 1), 1)
    squares = (within.residuals**2).sum() + whole.least * whole.freedom
    profile = -whole.freedom * xp.log(xp.maximum(1 - gains / squares, xp.finfo(gains.dtype).eps))
    masses = xp.where(gains > 0, xp.exp((profile - profile.max()) / 2), 0)
    intervals = (
        _central(masses, places + each[:, None], question.confidence)
        for each in (0 * widths, xp.maximum(widths - 1, 0))
    )
    return Tested(heights[shape], pvalue, chances[shape], starts[shape], widths[shape], *intervals)
