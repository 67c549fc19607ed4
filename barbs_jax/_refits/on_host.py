"""The search of one series on the host, with the record of each test."""

import math
from functools import cache, partial
from statistics import NormalDist

import numpy as np
from jaxtyping import Float, Int

from barbs_jax._drivers.outcome import Outcome
from barbs_jax._drivers.records import RECORD
from barbs_jax._options import Options
from barbs_jax._procedure.stepwise import Found, Tested
from barbs_jax._refits import law, stretch
from barbs_jax._refits.criterion import Criterion
from barbs_jax._refits.noise import SPAN
from barbs_jax._refits.search import search
from barbs_jax._refits.stretch import OneFit
from barbs_jax._refits.verdict import Verdict, judge

ENGINE = "none"  # the p-values come from a closed form
STAGE = "refit"
# A fit that is tried far from its own rows may overflow, which the loss of infinity then rules out.
quietly = partial(np.errstate, all="ignore")


def record(start: int, stop: int, tested: Tested, freedom: np.floating, level: float) -> tuple:
    """Return the record of a test."""
    critical = math.sqrt(law.critical_height(level, freedom, tested.chances))
    test = tested.statistic, critical, tested.pvalue, level, 0
    return start, stop, *test, tested.start, tested.pvalue <= level, False, STAGE


def _records(tests: dict[tuple[int, int], tuple[Tested, np.floating]], share: float) -> np.ndarray:
    return np.array([record(*ends, *each, share * (ends[1] - ends[0])) for ends, each in tests.items()], RECORD)


def window(n: int, options: Options) -> int:
    """Return the span of the moving sums in the test of a whole series."""
    return options.window or max(min(round(SPAN * math.sqrt(n)), (n - 2) // 2), 1)


def analyse(criterion: Criterion, margin: int, options: Options) -> Outcome:
    """Return the changes of a series. The record has the last test of each stretch."""
    n, tests = int(criterion.length), {}

    @cache
    def from_hint(start: int, stop: int, hint: int) -> Verdict:
        return judge(OneFit.of(criterion.part(np.int64(start), np.int64(stop))), margin, options, np.int64(hint))

    def judged(start: np.integer, stop: np.integer, hint: np.integer) -> Verdict:
        verdict = from_hint(int(start), int(stop), 0)
        return from_hint(int(start), int(stop), int(hint)) if stretch.is_elsewhere(hint, verdict.split) else verdict

    def note(start: np.integer, stop: np.integer, tested: Tested, freedom: np.floating) -> None:
        tests[int(start), int(stop)] = tested, freedom

    with quietly():
        none = Found.of(np.zeros(0, np.int64), np.zeros(0), np.zeros((0, 2)))
        found, significant, _ = search(criterion, margin, options, none, judged, note)
    places, true = found.places.astype(np.int64), np.ones(len(significant), bool)
    changes = places, places.copy(), found.intervals, found.pvalues, true, significant, true[:, None].copy()
    records = partial(_records, tests, options.alpha / n)
    return Outcome(window(n, options), ENGINE, *changes, places[:0], places[:0], records)


def first_test(criterion: Criterion, margin: int, options: Options) -> np.void:
    """Return the record of the test of a whole series, at level alpha."""
    zero, n = np.int64(0), np.int64(criterion.length)
    with quietly():
        verdict = judge(OneFit.of(criterion.part(zero, n)), margin, options)
        tested = verdict.tested(zero, np.float64(0))
    return np.array([record(0, int(n), tested, verdict.evidence.freedom, options.alpha)], RECORD)[0]


def pvalue_at(criterion: Criterion, around: Int[np.ndarray, " 3"], options: Options) -> float:
    """Return the p-value of a change at one split between two others; 1 unless both sides have a row to spare."""
    start, split, stop = around
    if min(split - start, stop - split) <= criterion.count:
        return 1.0
    with quietly():
        one = OneFit.of(criterion.part(np.int64(start), np.int64(stop)))
        evidence = stretch.evidence(one, stretch.profile(one, np.int64(split - start), 0), options.window)
        return float(law.tail(evidence.height(), evidence.freedom, np.float64(0)))


def record_at(around: Int[np.ndarray, " 3"], pvalue: float, level: float, stage: str) -> tuple:
    """Return the record of a test at one split. Its statistic is the z that is as rare."""
    start, split, stop = around
    statistic, critical = (-NormalDist().inv_cdf(max(each, law.SMALLEST) / 2) for each in (pvalue, level))
    return start, stop, abs(statistic), critical, pvalue, level, 0, split, pvalue <= level, False, stage


def path(criterion: Criterion, margin: int, start: int, stop: int) -> Float[np.ndarray, " n"]:
    """Return the root of the scan of ``start:stop``. It is NaN off the scan's splits."""
    with quietly():
        scan = stretch.scan(OneFit.of(criterion.part(np.int64(start), np.int64(stop))), margin)
    heights = np.full(len(criterion.inside) + 1, np.nan)
    heights[start + scan.splits] = np.sqrt(scan.heights)
    return heights[:-1]
