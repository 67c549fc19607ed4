"""The records of the tests under slow noise, in the form of the CUSUM's."""

import math
from typing import NamedTuple

import numpy as np

from barbs_jax._drivers.outcome import Outcome
from barbs_jax._drivers.records import RECORD
from barbs_jax._procedure.stepwise import Tested
from barbs_jax._slow_noise import resampling

STAGE = "slow"  # of these tests, among a result's


class Log(NamedTuple):
    """The records of the tests as they are made."""

    resamples: int
    rows: list[tuple]

    def add(self, start: int, stop: int, found: Tested, level: float) -> None:
        """Record a test."""
        # Near the critical value the tail falls as a normal one. Far below it, Bonferroni's bound is nearer.
        bound = 2 * math.log(max(found.chances, 1) / level)
        excess = math.log(found.pvalue / level)
        critical = math.sqrt(bound if found.pvalue == 1 else max(found.statistic**2 + 2 * excess, 0))
        is_close = abs(excess) < 2 * resampling.SCATTER / math.sqrt(self.resamples)
        place = found.start + found.width // 2
        test = found.statistic, critical, found.pvalue, level, self.resamples
        self.rows.append((start, stop, *test, place, excess <= 0, is_close, STAGE))

    def records(self, earlier: Outcome | None = None) -> np.ndarray:
        """Return them, the longest first, after those of an earlier search."""
        own = np.array(sorted(self.rows, key=lambda row: row[0] - row[1]), RECORD)
        return own if earlier is None else np.concatenate([earlier.records(), own])
