"""The rules of the procedure: a test's level, its p-value, and when its draws can stop.

A segment's level is its share of alpha by length, so the levels of disjoint segments add up to at most alpha. A short
segment's level can be below what the resamples resolve; then a bound on the tail decides, or more are drawn. Each rule
takes NumPy or JAX arrays, since the records are written on the host.
"""

import math
from typing import Any, NamedTuple, TypeAlias

Values: TypeAlias = Any  # a NumPy or JAX array of any shape

# A level is small while fewer draws than this are expected beyond its critical value. Higher makes decisions depend
# less on the key, and takes more draws.
ENOUGH = 10
# A small level is never given more resamples than this. Higher would settle more tests that the bounds leave open, and
# make the slowest test slower.
RESAMPLE_CAP = 256_000
# The share of its level that a whole segment's test keeps, where it is not the only test. Higher gives more power for a
# lone change, and leaves less of alpha for the seeded intervals.
WHOLE_SHARE = 0.6
# Draws are skipped if the chance that they would matter is below this. Higher would stop sooner, and let a decision
# differ from its record more often.
NEGLIGIBLE = 1e-9


class Verdict(NamedTuple):
    """A test's decision."""

    pvalue: Values
    rejected: Values
    by_bound: Values  # the tail bound, not the count of draws, gave the p-value
    undecided: Values  # more resamples are due


def level(alpha: Values, length: Values, n: Values) -> Values:
    """Return the level of a segment's test: its share, by length, of the error budget."""
    return alpha * (length / n)


def in_draws(threshold: Values) -> Values:
    """Round a threshold up to float32, so that comparing draws with it is exact."""
    xp = threshold.__array_namespace__()
    rounded = xp.minimum(threshold, 1e38).astype(xp.float32)
    return xp.where(rounded.astype(threshold.dtype) < threshold, xp.nextafter(rounded, xp.float32(xp.inf)), rounded)


def is_small(level: Values, resamples: Values) -> Values:
    """Return whether a level is too small for its resamples, so that the tail bounds may settle the test."""
    return resamples * level < ENOUGH


def rejects(pvalue: Values, level: Values) -> Values:
    """Return whether a test rejects."""
    return pvalue <= level


def decide(exceedances: Values, resamples: Values, level: Values, evidence: Any) -> Verdict:
    """Decide a test from the number of its draws that reached the statistic. Counts are given as floats."""
    xp = level.__array_namespace__()
    # XLA would turn a division by a scalar into a product, whose rounding can decide a p-value that equals its level.
    counted = (1 + exceedances) / (1 + xp.where(evidence.testable, resamples, exceedances))
    small, bounded = is_small(level, resamples), rejects(evidence.upper_bound, level)
    by_bound = small & bounded & (evidence.upper_bound < counted)
    pvalue = xp.where(by_bound, evidence.upper_bound, counted)
    accepted = (exceedances >= ENOUGH) | (xp.minimum(evidence.lower_bound, counted) > level)
    reachable = (level >= 1 / (RESAMPLE_CAP + 1)) & (resamples < RESAMPLE_CAP)
    undecided = evidence.testable & small & reachable & ~(bounded | accepted)
    return Verdict(pvalue, rejects(pvalue, level), by_bound, undecided)


def is_rejected_already(verdict: Verdict, remaining: Values, resamples: Values, evidence: Any) -> Values:
    """Return whether a rejection and its p-value stand, whatever the remaining draws give."""
    out_of_reach = remaining * evidence.upper_bound < NEGLIGIBLE
    below_any_count = verdict.by_bound & (evidence.upper_bound * (resamples + 1) <= 1)
    return verdict.rejected & ~verdict.undecided & (out_of_reach | below_any_count)


def is_accepted_already(
    verdict: Verdict, exceedances: Values, remaining: Values, resamples: Values, level: Values, evidence: Any
) -> Values:
    """Return whether a test has accepted, or will: Chernoff's bound shows that enough of the remaining draws exceed."""
    xp = level.__array_namespace__()
    expected, missing = remaining * evidence.lower_bound, xp.maximum(level * (resamples + 1), ENOUGH) - exceedances
    foregone = (expected > missing) & ((expected - missing) ** 2 > -2 * math.log(NEGLIGIBLE) * expected)
    return ~(verdict.rejected | verdict.undecided) | (foregone & (evidence.lower_bound > level))


def more_resamples(resamples: Values) -> Values:
    """Return how many resamples an undecided test is raised to."""
    return resamples.__array_namespace__().minimum(2 * resamples, RESAMPLE_CAP)


def is_borderline(verdict: Verdict, resamples: Values, level: Values, evidence: Any) -> Values:
    """Return whether a counted p-value is within two Monte Carlo standard errors of its level, or too coarse for it."""
    near = (verdict.pvalue - level) ** 2 <= 4 * level * (1 - level) / resamples
    # The second condition says that no draw reached the statistic, with a margin for rounding.
    too_coarse = (level * (resamples + 1) < 1) & (verdict.pvalue * (resamples + 1) < 1.5)
    return evidence.testable & ~verdict.by_bound & (near | (too_coarse & (evidence.lower_bound <= level)))


def split(start: Values, stop: Values, location: Values, margin: Values) -> Values:
    """Return where a rejected segment is cut: at the test's location, at least a margin from either end."""
    xp = location.__array_namespace__()
    return xp.minimum(xp.maximum(location, start + margin), stop - margin)


def confirmation_interval(before: Values, location: Values, after: Values) -> tuple[Values, Values]:
    """Return the short interval on which a change gets its second chance: twice its shorter side each way."""
    xp = location.__array_namespace__()
    reach = 2 * xp.minimum(location - before, after - location)
    return xp.maximum(before, location - reach), xp.minimum(after, location + reach)


def is_dropped(ratio: Values, left: Values, right: Values) -> Values:
    """Return whether a change is dropped, from p-value / level for it and its neighbours (0 where there is none).

    Of adjacent failures only the weakest goes, because they may be two halves of one real change.
    """
    return (ratio > 1) & (ratio > left) & (ratio >= right)
