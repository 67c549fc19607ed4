"""The test of one stretch: where two fits gain most over one, and how rare so large a gain is.

A scan of the one fit's scores proposes a split, and the loss itself then places it. The statistic is the likelihood
ratio there, scaled by the noise of the scores in the direction of the change (Pace, Salvan and Sartori, 2011). That
makes it chi-squared whether or not the loss is a likelihood, and whatever the rows' dependence and variances.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from barbs_jax._kernels.twins import Values, ratio, when, while_loop
from barbs_jax._refits import law
from barbs_jax._refits.criterion import Criterion, Derivatives, Sums, cut, fit, whole
from barbs_jax._refits.matrices import applied, composed, diagonal, inverse_root, squared_length, transposed
from barbs_jax._refits.noise import long_run
from barbs_jax._refits.pieces import Pieces

# The splits of a scan, as shares of its range. They lie closer towards the ends, where the gain moves faster.
_SHARES = (1 - np.cos(np.linspace(0, np.pi, 31))) / 2
# The most rounds of fitting the sides and moving the split. It seldom moves after the second.
_ROUNDS = 4
# A row keeps its leverage to this power of its old score. Lower would count more of a real change in a short side as
# noise; higher lets a spike near the end of a side pass for a change.
_ALONE = 4
_SAME_PLACE = 3  # rows within which a hint is not worth two more fits
# A side that has less than this share of the information on some direction is taken to have none.
_FAINTEST = 1e-9
# The degrees of freedom that a side's own noise has at least. More would trust a few rows further, and raise false
# alarms where the last few are loud.
OWN_FREEDOM = 12
# The likelihood of a split is flattened by this times the parameters, over the chi-squared of the change. More gives
# weak changes wider intervals.
TEMPER = 5


class OneFit(NamedTuple):
    """A stretch under the hypothesis of no change."""

    criterion: Criterion
    derivatives: Derivatives
    basis: Float[Values, "p p"]  # in which the Hessian is the identity
    resolution: Float[Values, ""]

    @classmethod
    def of(cls, criterion: Criterion) -> "OneFit":
        """Fit all its rows."""
        at = fit(criterion, pieces := whole(criterion))
        found = criterion.derivatives(at, pieces)
        sums, xp = Sums.of(criterion, at, found, pieces), at.__array_namespace__()
        found = found._replace(scores=xp.where(xp.isfinite(sums.loss[0]), found.scores, 0))
        return cls(criterion, found, sums.basis[0], sums.resolution[0])

    @property
    def scores(self) -> Float[Values, "rows p"]:
        """The scores in its basis."""
        return self.derivatives.scores @ self.basis

    def curvatures(self, pieces: Pieces) -> Float[Values, "pieces p p"]:
        """Return the Hessian of each piece, in its basis."""
        xp = self.basis.__array_namespace__()
        return self.basis.T @ xp.nan_to_num(self.derivatives.curvature.sums(pieces), posinf=0, neginf=0) @ self.basis


class Contrasts(NamedTuple):
    """The gap between the fits on the two sides of each split, to first order. Its squared length is the gain."""

    gaps: Float[Values, "splits p"]
    from_left: Float[Values, "splits p p"]  # what a score on the left adds to the gap
    from_right: Float[Values, "splits p p"]
    logits: Float[Values, "splits p"]  # of the left's share of the information, by direction
    is_seen: Bool[Values, "splits p"]  # on both sides

    @classmethod
    def of(cls, one: OneFit, pieces: Pieces) -> "Contrasts":
        """Return those at the cuts between some pieces."""
        xp, sums = one.basis.__array_namespace__(), pieces.sums(one.scores).cumsum(0)
        shares, directions = xp.linalg.eigh(one.curvatures(pieces).cumsum(0)[:-1])
        balance = xp.abs(shares * (1 - shares))
        is_seen = balance > max(_FAINTEST, float(xp.finfo(sums.dtype).eps))
        weights = ratio(1, xp.sqrt(xp.where(is_seen, balance, 0)))
        from_left = composed((1 - shares) * weights, directions)
        from_right = composed(-shares * weights, directions)
        gaps = applied(from_left, sums[:-1]) + applied(from_right, sums[-1:] - sums[:-1])
        inner = xp.clip(shares, _FAINTEST, 1)
        return cls(gaps, from_left, from_right, xp.log(inner / xp.maximum(1 - inner, _FAINTEST)), is_seen)

    def covariances(self, grams: Float[Values, "splits+1 p p"]) -> Float[Values, "splits p p"]:
        """Return the covariance of each gap, given that of each piece's scores."""
        running = grams.cumsum(0)
        left, right = running[:-1], running[-1:] - running[:-1]
        return self.from_left @ left @ self.from_left + self.from_right @ right @ self.from_right


class Scan(NamedTuple):
    """A quick look at every part of a stretch."""

    splits: Int[Values, " splits"]
    heights: Float[Values, " splits"]  # like chi-squared, if the rows are independent
    length: Float[Values, ""]  # of the process, for `law`
    plain: Float[Values, ""]  # the largest, if they also have one variance
    gains: Float[Values, " splits"]  # in the loss, to first order


def scan(one: OneFit, margin: int) -> Scan:
    """Return the gains on a grid of splits. Each is judged by the scores themselves, so that no spike leads."""
    xp, length, scores = one.basis.__array_namespace__(), one.criterion.length, one.scores
    first = xp.minimum(margin, length // 2)
    steps = xp.round((length - 2 * first).astype(scores.dtype) * xp.asarray(_SHARES, scores.dtype))
    pieces = cut(one.criterion, first + steps.astype(np.int32))
    contrasts, grams = Contrasts.of(one, pieces), pieces.grams(scores, scores)
    heights = squared_length(contrasts.gaps, (contrasts.covariances(grams) + grams.sum(0)[None]) / 2)
    # A direction that comes into view does so at once, and adds no more to the process than a row's step does.
    moves = xp.abs(contrasts.logits[1:] - contrasts.logits[:-1]) * (contrasts.is_seen[1:] & contrasts.is_seen[:-1])
    reach = law.reach(moves.mean(1), pieces.lengths[1:-1].astype(scores.dtype), one.criterion.count)
    plain = ((contrasts.gaps @ inverse_root(grams.sum(0))) ** 2).sum(1).max()
    return Scan(pieces.bounds[1:-1], heights, reach, plain, (contrasts.gaps**2).sum(1) / 2)


class Profile(NamedTuple):
    """The loss of two fits as their split moves, less that at the split where they were fitted."""

    split: Int[Values, ""]
    gain: Float[Values, ""]  # over one fit
    losses: Float[Values, " rows"]  # infinite within the margins
    parameters: Float[Values, "2 p"]  # of the two fits
    derivatives: Derivatives


def profile(one: OneFit, split: Int[Values, ""], margin: int, near: Profile | None = None) -> Profile:
    """Fit the two sides of a split, starting from the fits of a split ``near`` it if there is one."""
    criterion, xp = one.criterion, one.basis.__array_namespace__()
    places = xp.arange(len(criterion.inside), dtype=np.int32)
    pieces = cut(criterion, split[None])
    first = None if near is None else when(near.split < 0, lambda: criterion.guess(pieces), near.parameters)
    sides = fit(criterion, pieces, first)
    found = criterion.derivatives(sides, pieces)
    own, other = found.losses, criterion.derivatives(sides[::-1], pieces).losses
    # Each side is summed outward, since a fit can be absurd far from its own rows.
    costs = xp.where(xp.isfinite(other - own), other - own, xp.inf)
    later, earlier = xp.where(places >= split, costs, 0), xp.where(places < split, costs, 0)
    losses = xp.concat([xp.zeros(1, own.dtype), later.cumsum()[:-1]]) + earlier[::-1].cumsum()[::-1]
    is_allowed = ((places >= margin) & (places <= criterion.length - margin)) | (places == split)
    gain = (one.derivatives.losses - own).sum() - one.resolution
    return Profile(split, xp.where(gain > 0, gain, 0), xp.where(is_allowed, losses, xp.inf), sides, found)


def is_elsewhere(hint: Int[Values, ""], split: Int[Values, ""]) -> Bool[Values, ""]:
    """Return whether there is a hint, and it is too far from a split to lead there."""
    return (hint > 0) & (abs(hint - split) > _SAME_PLACE)


def located(one: OneFit, first: Int[Values, ""], hint: Int[Values, ""], margin: int) -> Profile:
    """Fit the sides and move the split in turn, until it stays. Then do the same from a ``hint``, and keep the better.

    The hint is where an earlier test put the change, or 0. A scan can miss that place if the model is far from linear.
    """
    xp = one.basis.__array_namespace__()

    def move(state: tuple[Profile, Values, Values, Values]) -> tuple[Profile, Values, Values, Values]:
        best, split, hint, turn = state
        found = profile(one, split, margin, best._replace(split=xp.where(turn > 0, best.split, -1)[()]))
        best = when((found.gain > best.gain) | (best.split < 0), lambda: found, best)
        moved = found.losses.argmin().astype(np.int32)
        moves = (found.losses[moved] < -one.resolution) & (turn + 1 < _ROUNDS)
        following = xp.where(moves, moved, xp.where(is_elsewhere(hint, best.split), hint, -1))[()]
        return best, following, xp.where(moves, hint, 0)[()], xp.where(moves, turn + 1, 0)[()]

    initial = (
        Profile(
            0 * first - 1, 0 * one.resolution, one.derivatives.losses, xp.stack([0 * one.basis[0]] * 2), one.derivatives
        ),
        first,
        hint,
        np.int32(0),
    )
    return while_loop(lambda state: state[1] >= 0, move, initial)[0]


class Evidence(NamedTuple):
    """The evidence for a change at one split."""

    square: Float[Values, ""]  # twice the gain, over the noise that independent rows would have
    slowness: Float[Values, ""]  # by which their dependence multiplies that noise
    doubt: Float[Values, ""]  # one over the degrees of freedom of the first
    slow_doubt: Float[Values, ""]  # the same of the second
    freedom: Float[Values, ""]  # the number of directions in which both sides could differ
    dispersion: Float[Values, ""]  # by which the loss must be divided to be a log likelihood, for this change
    first_order: Float[Values, ""]  # the gain, as a scan has it
    ceiling: Float[Values, ""]  # the chi-squared if the rows were as steady as their law allows; else infinite

    def height(self, slowness: Float[Values, ""] | None = None) -> Float[Values, ""]:
        """Return the chi-squared that is as rare, under its own estimate of the dependence or one that is given."""
        doubt = self.doubt + self.slow_doubt if slowness is None else self.doubt
        square = ratio(self.square, self.slowness if slowness is None else slowness)
        xp = square.__array_namespace__()
        return xp.minimum(ratio(xp.log1p(square * doubt), doubt), self.ceiling)


def _residuals(one: OneFit, two: Derivatives, sides: Pieces) -> Float[Values, "rows p"]:
    """Return the scores that two fits leave, as they would be at the one fit and in its basis.

    A side that says little of some parameter may fit it far off, where the scores have quite another size. In units of
    the root of the curvature they keep theirs. A row that its side fits by itself, such as a spike at the end of a
    trend, leaves no score at all; it keeps the one that it had.
    """
    xp, hessians = one.basis.__array_namespace__(), one._replace(derivatives=two).curvatures(sides)
    values, vectors = xp.linalg.eigh(xp.stack([hessians, one.curvatures(sides)]))
    own, usual = xp.sqrt(xp.abs(values) + float(xp.finfo(values.dtype).eps))
    bases = one.basis[None] @ composed(1 / own, vectors[0])
    carried = sides.mapped(xp.where(xp.isfinite(two.scores), two.scores, 0), bases @ composed(usual, vectors[1]))
    # Leverages add up to the number of parameters, unless the loss is not convex.
    leverages = xp.abs(xp.nan_to_num(two.curvature.leverages(sides, bases)))
    leverages = xp.minimum(leverages / xp.maximum(sides.sums(leverages) / len(one.basis), 1)[sides.number], 1)
    return carried + leverages[:, None] ** _ALONE * one.scores


def evidence(one: OneFit, found: Profile, window: int | None) -> Evidence:
    """Weigh the gain at a split against the noise that its two fits leave.

    The noise is the louder of two: each side's own, which allows for a variance that changes; and that of the whole
    stretch, since a short side may be quiet by chance, and one without events has none.
    """
    criterion, xp = one.criterion, one.basis.__array_namespace__()
    residuals = _residuals(one, found.derivatives, sides := cut(criterion, found.split[None]))
    noise = long_run(residuals, sides, criterion, window)
    contrasts, grams = Contrasts.of(one, sides), sides.grams(noise.rows, noise.rows)
    gap, freedom = contrasts.gaps[0], xp.maximum(contrasts.is_seen.astype(grams.dtype).sum(), 1)
    length = xp.maximum(criterion.length, 1).astype(gap.dtype)
    rounding = xp.eye(len(gap), dtype=gap.dtype) * one.resolution / length
    own, pooled = contrasts.covariances(grams)[0] + rounding, grams.sum(0) + rounding
    bases = inverse_root(xp.stack([own, pooled]))
    # A side with fewer rows than parameters cannot show its noise in every direction, but can on average.
    louder = xp.maximum(diagonal(bases[1].T @ own @ bases[1]).sum() / freedom, 1)
    squares = (applied(transposed(bases), gap[None]) ** 2).sum(1) / xp.stack([xp.ones_like(louder), louder])
    dispersion = ratio((gap**2).sum(), squares).max()

    # Satterthwaite's degrees of freedom, from what each row adds to the variance.
    shares = (sides.mapped(noise.rows, xp.concat([contrasts.from_left, contrasts.from_right]) @ bases[1]) ** 2).sum(1)
    doubt = ratio((shares**2).sum(), shares.sum() ** 2) * freedom / (freedom + 2)
    along = bases[1] @ (bases[1].T @ gap)
    slow, fast = (((each @ along) ** 2).sum() + along @ rounding @ along for each in (noise.rows, residuals))
    slowness = ratio(slow, fast)
    square = ratio(2 * found.gain, dispersion) * slowness
    doubt = xp.clip(doubt, 1 / length, 1 / OWN_FREEDOM)
    least = xp.asarray(criterion.least_dispersion, gap.dtype)
    ceiling, dispersion = xp.where(least > 0, ratio(2 * found.gain, least), xp.inf)[()], xp.maximum(dispersion, least)
    return Evidence(square, slowness, doubt, noise.doubt, freedom, dispersion, (gap**2).sum() / 2, ceiling)


def central(found: Profile, weighed: Evidence, scanned: Scan, confidence: float) -> Int[Values, " 3"]:
    """Return the median of the split's likelihood, between the ends of its interval.

    The two fits were made for their own split, and so favour it. That matters most far from it, as where a trend turns
    gently. So the central interval is widened to any split of the scan whose own fits would be nearly as good.
    """
    xp = found.losses.__array_namespace__()
    temperature = weighed.dispersion * (1 + ratio(TEMPER * weighed.freedom, weighed.height()))
    excess = found.losses - found.losses.min()
    passed = xp.where(xp.isfinite(excess), xp.exp(-ratio(excess, temperature)), excess == 0).cumsum()
    shares = xp.asarray([(1 - confidence) / 2, 0.5, (1 + confidence) / 2], passed.dtype)
    low, median, high = (passed[None] < shares[:, None] * passed[-1]).sum(1).astype(np.int32)
    deficits = found.gain * (1 - ratio(scanned.gains, weighed.first_order))
    allowed = -math.log1p(-confidence) * weighed.dispersion
    # A scan that promises far more than the best fits give is no guide.
    rivals = xp.where((deficits < allowed) & (deficits.min() > -allowed), scanned.splits, median)
    return xp.stack([xp.minimum(low, rivals.min()), median, xp.maximum(high, rivals.max())])
