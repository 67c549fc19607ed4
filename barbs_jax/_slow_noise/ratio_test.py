"""The test of one stretch: the likelihood ratio of its best change against none, with the noise fitted under both.

Fitted without the change, the noise would take a real step for wandering. Fitted with it alone, wandering would pass
for a step. The ratio gives each hypothesis its best noise, and its law hardly depends on which noise is true. Student
innovations judge a jump against the tail of the other innovations.
"""

from typing import NamedTuple

import numpy as np

from barbs_jax._kernels.twins import Values, each_of, group_sums
from barbs_jax._procedure.stepwise import Tested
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


def _best_places(scan: Scan, fit: Fit) -> tuple[Values, Values]:
    gains = scan.z(fit.residuals[2:]) ** 2
    return gains, gains.argmax(1)


def _noise_with_change(whole: Fitted, null: Values, widths: Values, allowed: Values) -> Values:
    """Return the noise that fits best along with a change.

    A change that the noise of the null has swallowed shows under a shorter memory. So the best change is taken under
    that noise and two quick ones, and each of the three is fitted under every noise.
    """

    def costs_after(noise: Values) -> Values:
        fit = whole.fits.under(noise)
        gains, places = _best_places(Scan.of(fit, whole.weights, widths, allowed), fit)
        shape = gains.max(1).argmax()
        term = whole.weights * shapes.whitened(whole.fits.kink, widths[shape], places[shape])
        residuals, information = whole.fits.with_term(term)
        return whole.costs(residuals, 1) + information - information[null]

    noises = widths.__array_namespace__().asarray([null, family.WHITE, family.MIDDLING])
    return each_of(costs_after, noises).min(0).argmin()


def _as_z(ratios: Values, widths: Values, whole: Fitted, tail: Values, known_from: Values) -> Values:
    """Return the z that is as rare as twice each shape's log likelihood ratio.

    The ratio's tail is heavier than chi-squared because the noise is fitted to few values; for a ramp, because its
    local scale is only estimated; and for a step, because it rests on one Student innovation.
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


def _allowed(stretch: Stretch, question: Question) -> Values:
    """Return where each shape may start."""
    places, reaches = np.arange(len(stretch.values))[None], np.maximum(np.array(question.widths) - 1, 0)[:, None]
    return (places >= question.margin) & (places + reaches <= stretch.length - question.margin)


def _profile(gains: Values, fit: Fit, whole: Fitted) -> Values:
    """Return twice the log likelihood ratio of every candidate, under one noise."""
    xp, squares = gains.__array_namespace__(), (fit.residuals**2).sum() + whole.least * whole.freedom
    return -whole.freedom * xp.log(xp.maximum(1 - gains / squares, xp.finfo(gains.dtype).eps))


def _ratios(
    whole: Fitted, without: Fit, within: Fit, widths: Values, starts: Values, best: Values
) -> tuple[Values, Values]:
    """Return twice each shape's log likelihood ratio as Student innovations, and their tail once the best is fitted."""
    xp = widths.__array_namespace__()
    (residuals, information), (_, usual) = (
        fit.with_term(whole.weights * shapes.whitened(fit.kink, widths, starts)) for fit in (within, without)
    )
    tail = whole.student_costs(residuals[best][None], np.arange(len(FREEDOMS))).argmin()
    costs = whole.student_costs(xp.concat([without.residuals[None], within.residuals[None], residuals]), tail)
    unchanged = xp.minimum(costs[0] + without.determinant, costs[1] + within.determinant)
    # The change's size is integrated out against the null's own error for it, as the other unknowns are.
    return unchanged - (costs[2:] + within.determinant + information - usual), tail


def test(stretch: Stretch, question: Question, background: Background, draws: Draws) -> Tested:
    """Test a stretch for one change."""
    xp, allowed = stretch.values.__array_namespace__(), _allowed(stretch, question)
    whole, widths = fitted(stretch, sloping=question.sloping), xp.asarray(question.widths)
    determinants = whole.fits.determinant + background.outside(stretch.length)
    whole = whole._replace(fits=whole.fits._replace(determinant=determinants))
    null = whole.costs(whole.fits.residuals).argmin()
    other = _noise_with_change(whole, null, widths, allowed)
    without, within = whole.fits.under(null), whole.fits.under(other)
    scans = each_of(
        lambda noise: Scan.of(whole.fits.under(noise), whole.weights, widths, allowed), xp.stack([null, other])
    )
    under_null, under_other = (Scan(*(each[at] for each in scans)) for at in range(2))

    gains, starts = _best_places(under_other, within)
    ratios, tail = _ratios(whole, without, within, widths, starts, gains.max(1).argmax())
    ratios = xp.where(gains.max(1) > 0, ratios, 0)
    heights = _as_z(ratios, widths, whole, tail, xp.maximum(whole.freedom, background.length))

    # Each shape has its own share of the level. The one that is rarest for its share, by a rough count, is resampled.
    shares = xp.asarray(question.shares, ratios.dtype)
    chances = under_null.chances(without.kink, widths) / shares
    shape = xp.where(chances > 0, heights**2 - 2 * xp.log(chances + 1), -xp.inf).argmax()
    pvalue = resampling.pvalue(heights[shape], under_null.only(shape), without, widths[shape], draws) / shares[shape]
    pvalue = xp.where(heights[shape] > 1, xp.minimum(pvalue, 1), 1)

    profile, places = _profile(gains, within, whole), np.arange(len(stretch.values))[None]
    # Another shape counts towards the interval only if it describes the same change.
    is_same = xp.abs(starts - starts[shape]) <= xp.maximum(widths, widths[shape]) + question.margin
    profile = xp.where(is_same[:, None] & (gains > 0), profile, -xp.inf)
    masses = xp.exp((profile - xp.maximum(profile.max(), 0)) / 2)
    ends = places + xp.maximum(widths - 1, 0)[:, None]
    intervals = (_central(masses, each, question.confidence) for each in (places + 0 * ends, ends))
    return Tested(heights[shape], pvalue, chances[shape], starts[shape], widths[shape], *intervals)


def path(stretch: Stretch, question: Question) -> Values:
    """Return, for a plot, the largest z of any shape that starts at each place."""
    whole, widths, allowed = (
        fitted(stretch, sloping=question.sloping),
        np.array(question.widths),
        _allowed(stretch, question),
    )
    fit = whole.fits.under(_noise_with_change(whole, whole.costs(whole.fits.residuals).argmin(), widths, allowed))
    gains = _best_places(Scan.of(fit, whole.weights, widths, allowed), fit)[0]
    return np.where(allowed.any(0), np.sqrt(_profile(gains, fit, whole).max(0)), np.nan)
