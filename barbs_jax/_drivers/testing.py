"""Running tests to a decision on the host."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float, Float32, Int

from barbs_jax._drivers.chunk import Chunk
from barbs_jax._drivers.options import Options
from barbs_jax._drivers.programs import MOST_LEVELS
from barbs_jax._drivers.records import POOLED_STAGES, Decided, Made, write_records
from barbs_jax._drivers.sampler import Measured, Sampler
from barbs_jax._drivers.seating import FEW_SEATS
from barbs_jax._drivers.tally import Tally
from barbs_jax._kernels import rules
from barbs_jax._kernels.bootstrap import ROUND

_HELD_DRAWS = 2**22  # draws that tests may hold at one time, which bounds memory

Fill: TypeAlias = Callable[[Tally, Measured, int, int], None]
"""Adds the draws of some tests, for a range of resamples, to their tally."""


def _tail_length(options: Options) -> int:
    """Return how many of the largest draws hold every critical value, also after small levels have drawn more."""
    return int(max(options.alpha * (options.n_resamples + 1), 2 * rules.ENOUGH)) + 2


def decide(
    tests: Measured, draws: Float32[np.ndarray, "k b"], level: Float[np.ndarray, " k"], options: Options, fill: Fill
) -> Decided:
    """Add to the first round of draws until each test is decided."""
    evidence, resamples = tests.evidence, options.n_resamples
    tally = Tally(evidence.statistic / np.where(evidence.testable, evidence.unit, 1), _tail_length(options))
    tally.add(draws)
    if draws.shape[1] < resamples:
        fill(tally, tests, draws.shape[1], resamples)
    verdict = rules.decide(tally.exceedances, float(resamples), level, evidence)
    counts = np.full(len(level), float(resamples))
    decided = Decided(tests.table, level, tally.exceedances, counts, verdict.pvalue, tally.tail())

    open_ = np.arange(len(level))
    while verdict.undecided.any():
        open_, tally = open_[verdict.undecided], tally.narrowed(verdict.undecided)
        tests, drawn = Measured(decided.table[open_]), resamples
        resamples = int(rules.more_resamples(np.asarray(drawn)))
        fill(tally, tests, drawn, resamples)
        verdict = rules.decide(tally.exceedances, float(resamples), level[open_], tests.evidence)
        decided.exceedances[open_], decided.resamples[open_] = tally.exceedances, resamples
        decided.pvalue[open_], decided.tail[open_] = verdict.pvalue, tally.tail()
    return decided


class Tested(NamedTuple):
    """What the recursion needs to know of some tests."""

    start: Int[np.ndarray, " k"]
    stop: Int[np.ndarray, " k"]
    level: Float[np.ndarray, " k"]
    pvalue: Float[np.ndarray, " k"]
    location: Int[np.ndarray, " k"]


class Tester:
    """Tests segments of a chunk, and keeps the record of every test."""

    def __init__(self, chunk: Chunk) -> None:
        self.chunk = chunk
        self._sampler = Sampler(chunk)
        self._made: list[Made] = []
        self._held = 0
        self._written: list[np.ndarray] = []

    def _decide(self, tests: Measured, draws: np.ndarray, level: Float[np.ndarray, " k"], stage: str) -> Tested:
        def fill(tally: Tally, tests: Measured, first: int, last: int) -> None:
            for draws in self._sampler.rounds(tests, first, last, pooled=stage in POOLED_STAGES):
                tally.add(draws)

        if self._held > _HELD_DRAWS:
            self._write()
        options = self.chunk.options
        decided = decide(tests, draws[:, : options.n_resamples], level, options, fill)
        self._made.append(Made(stage, decided))
        self._held += decided.tail.size
        start, stop = tests.segments
        return Tested(start, stop, level, decided.pvalue.copy(), tests.evidence.location.astype(np.int64))

    def test(
        self, start: Int[np.ndarray, " k"], stop: Int[np.ndarray, " k"], level: Float[np.ndarray, " k"], stage: str
    ) -> Tested:
        """Test each segment at its level."""
        together, parts = max(1, _HELD_DRAWS // max(_tail_length(self.chunk.options), ROUND)), []
        for part in (slice(at, at + together) for at in range(0, len(start), together)):
            tests, draws, _ = self._sampler.examine(start[part], stop[part], pooled=stage in POOLED_STAGES)
            parts.append(self._decide(tests, draws, level[part], stage))
        return (
            Tested(*map(np.concatenate, zip(*parts, strict=True)))
            if parts
            else Tested(start, stop, level, level, start)
        )

    def search(self, start: Int[np.ndarray, " k"], stop: Int[np.ndarray, " k"]) -> tuple[Tested, int]:
        """Test the open segments, and any further levels that come with them. Also return where the last begins."""
        chunk, options = self.chunk, self.chunk.options

        def level(start: np.ndarray, stop: np.ndarray) -> Float[np.ndarray, " k"]:
            return rules.search_level(options.alpha, stop - start, chunk.n[chunk.row(start)], seeded=chunk.plan.seeded)

        if chunk.plan.seeded or options.n_resamples > ROUND or len(start) > FEW_SEATS:
            return self.test(start, stop, level(start, stop), "search"), 0
        tests, draws, last = self._sampler.examine(start, stop, pooled=False, levels=MOST_LEVELS)
        return self._decide(tests, draws, level(*tests.segments), "search"), last

    def _write(self) -> None:
        self._written.append(write_records(self._made))
        self._made, self._held = [], 0

    def records(self) -> np.ndarray:
        """Return the records of all the tests, in the order made."""
        self._write()
        return self._written[0] if len(self._written) == 1 else np.concatenate(self._written)
