"""The verdict on one stretch: its test, and whether it proposes a change that the test cannot yet confirm.

Further changes in a stretch look like slow noise, and so can hide one another from its test. A stretch therefore also
proposes what would be significant if its rows were nearly independent. Only a test makes a proposal a change.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from barbs_jax._kernels.twins import Values, ratio, running_sums, when
from barbs_jax._options import Options
from barbs_jax._procedure.stepwise import Tested
from barbs_jax._refits import law, stretch
from barbs_jax._refits.matrices import inverse_root
from barbs_jax._refits.stretch import Evidence, OneFit

# A proposal must stand if dependence multiplies the noise by this. Higher misses more changes that hide each other;
# lower makes more proposals for the tests to drop.
PROPOSING = 2.0
# A scan whose p-value is above this, even for independent rows, is not worth two more fits.
_HOPELESS = 0.25
# The shortest bump that is looked for; each further length is twice the last.
_SHORTEST_BUMP = 4
_TELLING = 16  # rows from which a run shows whether its own noise is slow
_NO_HINT = np.int32(0)


class Verdict(NamedTuple):
    """What is known of the best split of a stretch, in the stretch's own positions."""

    evidence: Evidence
    reach: Float[Values, ""]  # of the scan, for `law`
    split: Int[Values, ""]  # at which the evidence was weighed
    places: Int[Values, " 3"]  # the change, between the ends of its interval
    bump: Int[Values, ""]  # an edge of the short run of rows that stands out most
    bump_pvalue: Float[Values, ""]

    def pvalue(self, height: Float[Values, "..."]) -> Float[Values, "..."]:
        """Return the p-value of a height."""
        xp = height.__array_namespace__()
        return xp.where(height > 0, law.tail(height, self.evidence.freedom, self.reach), 1)[()]

    def tested(self, start: Int[Values, ""], slowness: Float[Values, ""]) -> Tested:
        """Return the test of a stretch from some start, whose dependence counts as at least ``slowness``."""
        xp, (low, place, high) = self.reach.__array_namespace__(), start + self.places
        height = self.evidence.height()
        height = xp.where(slowness > self.evidence.slowness, xp.minimum(height, self.evidence.height(slowness)), height)
        interval = xp.stack([low, high]).astype(height.dtype) + xp.asarray([-0.5, 0.5], height.dtype)
        return Tested(xp.sqrt(height), self.pvalue(height), self.reach, place, 0 * place, interval, interval)

    def proposed(self, start: Int[Values, ""], level: Float[Values, ""]) -> Tested:
        """Return the split, or failing that the bump's edge, with the p-value that it has as a proposal."""
        xp, tested = self.reach.__array_namespace__(), self.tested(start, 0 * self.reach)
        pvalue = xp.minimum(tested.pvalue, self.pvalue(self.evidence.height(0 * self.reach + PROPOSING)))
        is_bump = (pvalue > level) & (self.bump_pvalue < pvalue)
        return tested._replace(
            pvalue=xp.where(is_bump, self.bump_pvalue, pvalue)[()],
            start=xp.where(is_bump, start + self.bump, tested.start)[()],
        )


def _bump(one: OneFit, margin: int) -> tuple[Int[Values, ""], Float[Values, ""]]:
    """Return an edge of the run of rows whose scores stand out most, and its p-value as a proposal.

    A short segment in the middle of a long one hardly shows in any split of the whole.
    """
    xp, length, scores = one.basis.__array_namespace__(), one.criterion.length, one.scores
    white, count = scores @ inverse_root(scores.T @ scores), one.criterion.count
    sums, energies = running_sums(white.T), running_sums((white**2).sum(1))
    shortest = max(_SHORTEST_BUMP, margin)
    widths = shortest << np.arange(max((len(scores) // (3 * shortest)).bit_length(), 1))
    each = [np.arange(0, max(len(scores) - width, 0) + 1, width // 4) for width in widths]
    widths, starts = widths.repeat(list(map(len, each))).astype(np.int32), np.concatenate(each).astype(np.int32)
    stops, n = np.minimum(starts + widths, len(scores)), xp.maximum(length, 1).astype(scores.dtype)
    shares, squares = xp.asarray(widths, n.dtype) / n, ((sums[:, stops] - sums[:, starts]) ** 2).sum(0)
    # A run is judged by the louder of its own noise, so that a spike is no bump, and that of the whole. The latter is
    # taken from neighbours' differences, in which other bumps hardly show. A run that is louder than those differences
    # has slow noise, whose sums are louder again by about as much.
    quick = shares * xp.where(widths < _TELLING, 1, xp.minimum((xp.diff(white, axis=0) ** 2).sum() / (2 * count), 1))
    own = (energies[stops] - energies[starts] - squares / xp.asarray(widths, n.dtype)) / count
    is_allowed = (starts >= margin) & (stops <= length - margin) & (3 * widths <= length)
    heights = xp.where(is_allowed, ratio(squares * quick, xp.maximum(own, quick) ** 2) / PROPOSING, 0)
    best = xp.where(is_allowed, heights + 2 * xp.log(shares), -xp.inf).argmax()
    pvalue = law.tail(heights[best], 0 * n + count, 0 * n) / shares[best]
    return xp.asarray(starts)[best], xp.where(is_allowed.any(), xp.minimum(pvalue, 1), 1)[()]


def judge(one: OneFit, margin: int, options: Options, hint: Int[Values, ""] = _NO_HINT) -> Verdict:
    """Find and weigh the best split of a stretch that leaves a margin on both sides. It also tries a ``hint``."""
    xp, scan = one.basis.__array_namespace__(), stretch.scan(one, margin)
    first, has_room = scan.splits[scan.heights.argmax()], one.criterion.length >= 2 * margin
    zero, length = 0 * scan.length, xp.maximum(one.criterion.length, 1).astype(scan.length.dtype)
    is_real = has_room & (scan.gains.max() > one.resolution)
    plain = Evidence(
        scan.plain * is_real, zero + 1, 1 / length, zero, zero + one.criterion.count, zero, zero, zero + xp.inf
    )
    bump, bump_pvalue = _bump(one, margin) if options.search == "seeded" else (first, zero + 1)
    verdict = Verdict(plain, scan.length, first, xp.stack([first] * 3), bump, xp.where(is_real, bump_pvalue, 1)[()])

    def refitted() -> Verdict:
        profile = stretch.located(one, first, hint, margin)
        evidence = stretch.evidence(one, profile, options.window)
        return verdict._replace(
            evidence=evidence, split=profile.split, places=stretch.central(profile, evidence, scan, options.confidence)
        )

    is_hopeful = verdict.pvalue(plain.square) < max(_HOPELESS, 5 * options.alpha)
    return when(is_real & (is_hopeful | (options.fixed_count is not None)), refitted, verdict)
