"""Running tests to a decision on the host."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from jaxtyping import Float, Float32, Int

from barbs_jax._drivers.chunk import Chunk
from barbs_jax._drivers.options import Options
from barbs_jax._drivers.records import POOLED_STAGES, Decided, Made, write_records
from barbs_jax._drivers.sampler import Measured, Sampler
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


class Tester:
    """Tests segments of a chunk, and keeps the record of every test."""

    def __init__(self, chunk: Chunk) -> None:
        self.chunk = chunk
        self._sampler = Sampler(chunk)
        self._made: list[Made] = []
        self._held = 0
        self._written: list[np.ndarray] = []

    def test(
        self,
        start: Int[np.ndarray, " k"],
        stop: Int[np.ndarray, " k"],
        level: Float[np.ndarray, " k"],
        stage: str,
    ) -> tuple[Float[np.ndarray, " k"], Int[np.ndarray, " k"]]:
        """Test each segment at its level, and return the p-values and locations."""
        pooled = stage in POOLED_STAGES

        def fill(tally: Tally, tests: Measured, first: int, last: int) -> None:
            for draws in self._sampler.rounds(tests, first, last, pooled=pooled):
                tally.add(draws)

        options = self.chunk.options
        pvalue, location = np.empty(len(start)), np.empty(len(start), np.int64)
        together = max(1, _HELD_DRAWS // max(_tail_length(options), ROUND))
        for part in (slice(at, at + together) for at in range(0, len(start), together)):
            if self._held > _HELD_DRAWS:
                self._write()
            tests, draws = self._sampler.examine(start[part], stop[part], pooled=pooled)
            decided = decide(tests, draws[:, : options.n_resamples], level[part], options, fill)
            self._made.append(Made(start[part], stop[part], stage, decided))
            self._held += decided.tail.size
            pvalue[part], location[part] = decided.pvalue, tests.location
        return pvalue, location

    def _write(self) -> None:
        self._written.append(write_records(self._made))
        self._made, self._held = [], 0

    def records(self) -> np.ndarray:
        """Return the records of all the tests, in the order made."""
        self._write()
        return self._written[0] if len(self._written) == 1 else np.concatenate(self._written)
