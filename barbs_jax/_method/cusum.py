"""Stage 4: the test of each segment, by the largest of its standardised CUSUMs.

Each squared CUSUM becomes a height on the Gaussian scale, which allows for the skew, the tail and the error of the
noise's variance. A height is then lowered by twice the log of the rate at which the null process crosses high levels
there, so that every split has the same share of the test's level. By the formulas of Siegmund (1985) for a rough
process and of Rice for a smooth one, the p-value of the largest, S^2, is near exp(-S^2 / 2). Where that leaves the
decision open, the multiplier bootstrap gives it.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, UInt32

from barbs_jax._kernels.cusum import SMALLEST_BOUND
from barbs_jax._kernels.twins import Values, namespace, over, recurrence, seldom, shifted
from barbs_jax._method import bootstrap
from barbs_jax._method.design import DesignScan
from barbs_jax._method.leftover import LEAST_DEPENDENCE, Leftover
from barbs_jax._method.pooling import height_of, quickening
from barbs_jax._method.profile import Profile
from barbs_jax._method.records import Settings, Shapes
from barbs_jax._method.scan import Gains, Scan

# The z at which the rates are worked out: that of a p-value near 0.02. They change slowly with it.
_HIGH = 3.3
# The windows' worth of nearby dependence that each side of a split borrows. More guards short ones, and costs power.
BORROWED = 3
# The fitted noise's long-run variance has 1 / this degrees of freedom for each independent stretch of the series.
# Theory gives 2, but the vagueness of the leftover dependence already stands for most of that.
SLOW = 0.3
# A dependence that was misjudged is taken to raise a variance the first number of times at most, and a tail the second
# times its inverse degrees of freedom more, so that a large enough change is always found. Lower reports spells of
# strong dependence, and more of the largest innovations of a heavy-tailed walk.
WORST, WORST_TAIL = 3.5, 8.0
# Excursions come in clumps, so that the bootstrap gives about this share of what the rates add up to.
_CLUMPED = 0.72
# A test is resampled if the formula puts it within this factor of its level. The formula is good to about a quarter.
OPEN = 1.6
_RESAMPLED = 256  # a batch resamples for one in so many of its series at a time, since each takes that much more work
# The square of Student's 95% quantile exceeds the normal's by about this share over its degrees of freedom.
_STUDENT = 2.6
# Of a level, the share for steps beside kinks; the second for lines that are expected to meet.
_STEP_SHARE, _JOINED_STEP_SHARE = 0.5, 0.15


class Tests(NamedTuple):
    """The test of each segment, and what it rests on at each split."""

    pvalue: Float[Values, " segments"]
    statistic: Float[Values, " segments"]
    resampled: Bool[Values, " segments"]
    path: Float[Values, " size"]  # whose largest is the statistic's square


def shares_of(shapes: Shapes) -> Float[np.ndarray, "shapes 1"]:
    """Return each shape's share of a test's level."""
    step = _JOINED_STEP_SHARE if shapes.joined else _STEP_SHARE
    return np.array([[step], [1 - step]]) if shapes.lines else np.ones((1, 1))


def _dependence(scan: Scan | DesignScan, law: Leftover) -> tuple[Float[Values, " size"], Float[Values, " size"]]:
    """Return the bootstrap's variance of each split's CUSUM over the fitted noise's, and 1 / its degrees of freedom.

    That is the mean of Y^2 on each side, in the shares that the CUSUM gives the sides. A short side has few block
    differences of its own, and leans on any positive dependence that is found near it.
    """
    xp, part, borrowed = namespace(scan.weights), scan.part, BORROWED * law.window
    terms = xp.array([scan.weights, law.blocks])
    before, totals = recurrence(shifted(part.goes_on), terms) - terms, part.at_rows(part.sums(terms))
    lengths = xp.array([part.offset, part.at_rows(part.length) - part.offset]) + borrowed
    means = (xp.array([before[1], totals[1] - before[1]]) + borrowed * xp.maximum(law.near, 1)) / lengths
    share = over(before[0], totals[0]).clip(0, 1)
    parts = xp.array([1 - share, share]) * xp.maximum(means, LEAST_DEPENDENCE)
    return parts.sum(0), law.vagueness * (parts**2 / lengths).sum(0) / parts.sum(0) ** 2


def _freedom(
    scan: Scan | DesignScan, law: Leftover, walked: Float[Values, "shapes size"]
) -> Float[Values, "shapes size"]:
    """Return the degrees of freedom of each score's variance under the fitted noise.

    ``walked`` is what that variance would be in a walk, over what it is. That share needs only the innovations. The
    rest depends on how soon the noise forgets, which only the series' independent stretches show.
    """
    assert scan.noise is not None
    xp, (phi, theta) = namespace(walked), scan.noise
    stretch = over((1 + phi) * (1 - theta), (1 - phi) * (1 + theta))
    return xp.maximum(law.freedom / (1 + SLOW * stretch * xp.clip(1 - phi * walked, 0, 1) ** 2), 3)


def _heights(scan: Scan | DesignScan, own: Values, gains: Gains, law: Leftover) -> tuple[Values, Values]:
    """Return the squared Gaussian z that is as rare as each CUSUM, and the factor on its variance for an interval.

    A gamma law gives the skew and a Student law the tail. Both fade with the number of values that a score averages.
    """
    assert scan.noise is not None
    xp, part, (dependence, vagueness) = namespace(gains.jump), scan.part, _dependence(scan, law)
    inverse_counts = [over(precisions := scan.precisions, own[0])]
    walked = [inverse_counts[0] / (1 - scan.noise.theta**2)]
    # Negative dependence does not shrink a score that is mostly one value.
    variances = [xp.maximum(dependence, dependence + (1 - dependence) * xp.minimum(2 * inverse_counts[0], 1))]
    if isinstance(scan, Scan) and scan.basis[1:]:
        count = part.offset * (1 - part.offset / part.at_rows(part.length))
        inverse_counts.append(over(2, count))
        walked.append(over(precisions * scan.gaps**2 * count, scan.variances[1]) / (1 - scan.noise.theta) ** 2)
        variances.append(dependence)
    inverse_counts, freedom = xp.minimum(xp.array(inverse_counts), 1), _freedom(scan, law, xp.array(walked))
    skew = law.skew * xp.sqrt(inverse_counts) + 0.01  # the floor keeps the next line from cancelling
    scaled = skew * xp.sqrt(gains.alone / xp.array(variances))
    heights = 2 * xp.maximum(scaled - xp.log(1 + scaled), 0) / skew**2
    tail = law.tail * inverse_counts
    inverse_freedom, worst = vagueness + tail + 1e-3, WORST + WORST_TAIL * tail
    further = 0 if isinstance(scan, Scan) else (scan.rows.rank - 1) / 2  # Bartlett's correction, for several terms
    heights = xp.maximum(xp.log(1 + heights * inverse_freedom) * (1 / inverse_freedom + further), heights / worst)
    heights = (freedom + further) * xp.log(1 + heights / freedom)
    widening = xp.array(variances) * (1 + _STUDENT * (vagueness + 1 / freedom))
    return heights if isinstance(scan, Scan) else height_of(heights, scan.rows.rank), widening


def _rates(scan: Scan | DesignScan, own: Values) -> Float[Values, "shapes size"]:
    """Return the expected number of excursions beyond a high z that begin at each split, over exp(-z^2 / 2)."""
    assert scan.noise is not None
    xp = namespace(scan.weights)
    # Neighbouring steps differ by a whitened impulse, and neighbouring kinks by a step.
    moves = over(scan.precisions * scan.noise.impulse, own[0])
    moves = xp.minimum(moves if isinstance(scan, Scan) else moves * quickening(scan.rows.rank) / scan.rows.rank, 2)
    reach = _HIGH * xp.sqrt(moves)
    overshoot = 1 / (1 + 0.583 * reach + 0.5 * reach**2 * reach / (reach + 1.6))  # Siegmund's nu, to 10%
    rates = [_HIGH / math.sqrt(2 * math.pi) * moves * overshoot]
    if isinstance(scan, Scan) and scan.basis[1:]:
        apart = xp.maximum(scan.variances[0] - over(scan.covariance**2, scan.variances[1]), 0)
        rates.append(xp.sqrt(xp.minimum(scan.gaps**2 * over(apart, scan.variances[1]), 1)) / math.pi)
    return xp.array(rates)


def heights_of(scan: Scan | DesignScan, gains: Gains, law: Leftover) -> tuple[Values, Values, Values]:
    """Return what `_heights` does, and the rate of excursions at each split. It is 0 if nothing is tested."""
    own = scan.variances
    return *_heights(scan, own, gains, law), (own > 0) * (_rates(scan, own) + 1e-30)


def handicaps_of(profile: Profile, splits: Bool[Values, " size"]) -> Float[Values, "shapes size"]:
    """Return what is taken off each height, for the number of chances that its segment has."""
    # The quarter is the chance of starting above the height, which is all there is to a segment with one split.
    chances = _CLUMPED * profile.rates * profile.part.at_rows(profile.part.sums(splits * 1.0)) + 0.25
    return 2 * namespace(chances).log(chances / profile.shares)


def tests_of(
    profile: Profile,
    splits: Bool[Values, " size"],
    level: Float[Values, " segments"],
    key: UInt32[Values, " 2"],
    settings: Settings,
) -> Tests:
    """Test each segment for a change at any of its splits. One with a level of 0 is not resampled."""
    xp, part, scan, testable = namespace(profile.heights), profile.part, profile.scan, splits & (profile.rates > 0)
    handicaps = handicaps_of(profile, splits)
    path = (xp.maximum(profile.heights - handicaps, 0) * testable).max(0)
    largest = xp.maximum(part.maxima(path), 0)
    pvalue = xp.maximum(xp.exp(-largest / 2), SMALLEST_BOUND)
    is_open = (pvalue < OPEN * level) & (OPEN * pvalue > level) & (largest > 0) & (scan is not None)

    def resampled() -> Float[Values, " segments"]:
        assert scan is not None
        bars = xp.sqrt(xp.maximum(part.at_rows(largest) + handicaps, 0)) * testable
        return xp.where(is_open, bootstrap.pvalues(scan, bars, splits, is_open, key, settings.n_resamples), pvalue)

    return Tests(
        pvalue if scan is None else seldom(is_open.any(), resampled, pvalue, _RESAMPLED),
        xp.sqrt(largest),
        is_open,
        path,
    )


def tail_of(heights: Values) -> Values:
    """Return the chance of each height at a split that was named beforehand."""
    xp = namespace(heights)
    if xp is np:
        from scipy.special import erfc
    else:
        from jax.scipy.special import erfc
    return erfc(xp.sqrt(heights / 2))


def pvalues_at_places(profile: Profile) -> Float[Values, " size"]:
    """Return the p-value of a change at each split, had that split been named beforehand. The shapes share alike."""
    return (tail_of(profile.heights.max(0)) / profile.shares.mean()).clip(SMALLEST_BOUND, 1)
