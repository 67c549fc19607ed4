"""The record of each test: its p-value and critical value, from all its draws.

The search stops drawing once it has its decisions, so records are worked out when someone asks for them. Draws are a
pure function of the key, so it does not matter when that is.
"""

from collections.abc import Callable, Sequence
from statistics import NormalDist
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Float32, Int

from barbs_jax._drivers import sampling
from barbs_jax._drivers.chunk import Chunk
from barbs_jax._drivers.host import fetch, joined
from barbs_jax._drivers.sampling import Drawing, DrawInputs, Sampler
from barbs_jax._kernels.packing import Packed
from barbs_jax._procedure import rules
from barbs_jax._procedure.resampling import Measured
from barbs_jax._procedure.search import Made
from barbs_jax._procedure.state import Problem, Stage

RECORD = np.dtype(
    [
        ("start", np.int64),
        ("stop", np.int64),
        ("statistic", np.float64),
        ("critical_value", np.float64),
        ("pvalue", np.float64),
        ("level", np.float64),
        ("resamples", np.int64),
        ("location", np.int64),
        ("rejected", np.bool_),
        ("borderline", np.bool_),
        ("stage", "U7"),
    ]
)
_STAGES = np.array([stage.name.lower() for stage in Stage])


class Tally(NamedTuple):
    """What all the draws of each test come to."""

    exceedances: Float[np.ndarray, " k"]
    resamples: Float[np.ndarray, " k"]
    quantile: Float[np.ndarray, " k"]  # the draw that the statistic must exceed; infinite if there are too few


def _selected(table: Any, chosen: Any) -> Any:
    return jax.tree.map(lambda column: column[chosen], table)


def _rank(level: Float[np.ndarray, " k"], resamples: int) -> Int[np.ndarray, " k"]:
    """Return the rank, from the top, of the draw that a statistic exceeds exactly when p <= level."""
    rank = np.rint(level * (resamples + 1))
    return (rank - (rank / (resamples + 1) > level)).astype(np.int64)


def _tally(sampler: Sampler, tests: Measured, resamples: int) -> tuple[Tally, Float32[np.ndarray, "k b"] | None]:
    """Draw until each test is decided. Also return the draws, unless there are too many to hold."""
    level, evidence = np.asarray(tests.level), tests.evidence
    thresholds = rules.in_draws(evidence.statistic / np.where(evidence.testable, evidence.unit, 1))
    tally = Tally(np.zeros(len(level)), np.full(len(level), float(resamples)), np.full(len(level), np.inf))
    if resamples > sampling.HELD_UP_TO:
        for test, rank in enumerate(_rank(level, resamples).tolist()):
            if evidence.testable[test]:
                count, quantile = sampler.select(_selected(tests.law, test), thresholds[test], resamples, max(rank, 1))
                tally.exceedances[test], tally.quantile[test] = count, quantile if rank else np.inf
        return tally, None

    is_open, draws = np.ones(len(level), bool), np.zeros((len(level), 0), np.float32)
    while is_open.any():
        draws = np.concatenate([draws, sampler.draws(tests.law, is_open, draws.shape[1], resamples)], axis=1)
        for test, rank in zip(np.flatnonzero(is_open).tolist(), _rank(level[is_open], resamples), strict=True):
            tally.exceedances[test], tally.resamples[test] = (
                np.count_nonzero(draws[test] >= thresholds[test]),
                resamples,
            )
            tally.quantile[test] = np.partition(draws[test], -rank)[-rank] if rank else np.inf
        is_open = rules.decide(tally.exceedances, tally.resamples, level, evidence).undecided
        resamples = int(rules.more_resamples(np.asarray(resamples)))
    return tally, draws


def _critical_values(tests: Measured, tally: Tally) -> Float[np.ndarray, " k"]:
    """Return the values that the statistics exceed exactly when p <= level; infinite if that cannot happen."""
    evidence = tests.evidence
    critical = np.where(evidence.testable, tally.quantile * np.where(evidence.testable, evidence.unit, 1), np.inf)
    for test in np.flatnonzero(evidence.testable & rules.is_small(tests.level, tally.resamples)):
        tail = max(float(tests.level[test] / (2 * evidence.points[test])), np.finfo(float).tiny)
        critical[test] = min(critical[test], -evidence.spread[test] * NormalDist().inv_cdf(tail))
    return critical


class Ledger(NamedTuple):
    """The measured tests of a chunk, on the host."""

    made: Made  # in the order of the recursion
    drawing: Drawing
    source: Any
    keys: np.ndarray
    n: Int[np.ndarray, " rows"]
    scale: Float[np.ndarray, " rows"]
    exponents: Int[np.ndarray, " rows"]
    resamples: int

    @classmethod
    def of(cls, chunk: Chunk, problem: Problem, rounds: list[list[Packed[Made]]]) -> "Ledger":
        """Fetch the tests of a run, without those that were deferred and made again."""
        ordered = []
        for made in map(joined, rounds):
            order = np.lexsort((made.start, made.tasks.stage, made.tasks.depth))
            ordered.append(_selected(made, order[made.tests.evidence.unresolved[order] == 0]))
        made = jax.tree.map(lambda *columns: np.concatenate(columns), *ordered)
        source, scale = fetch((problem.statistic.source, problem.statistic.header.scale))
        schedule, structure = chunk.plan.schedule, str(jax.tree.map(lambda table: table.shape[1:], source))
        shapes = schedule.tests_per_draw, schedule.width, schedule.store_size, schedule.pooled
        drawing = Drawing(chunk.plan.recipe.engine, schedule.size, *shapes, structure)
        return cls(made, drawing, source, chunk.keys, chunk.n, scale, chunk.exponents, chunk.options.n_resamples)

    def in_data_units(self, values: Float[np.ndarray, " k"], row: int) -> Float[np.ndarray, " k"]:
        """Undo the scaling of a series' tables."""
        with np.errstate(over="ignore", invalid="ignore"):
            return np.where(np.isinf(values), values, np.ldexp(values * self.scale[row], self.exponents[row]))

    def records(
        self, row: int, devices: Sequence[Any], advance: Callable[[int], None] = lambda _: None
    ) -> tuple[np.ndarray, Float32[np.ndarray, " b"] | None]:
        """Return the records of one series in its own positions and units, and its last test's draws if held."""
        made, size = _selected(self.made, np.flatnonzero(self.made.tests.row == row)), self.drawing.size
        series = DrawInputs(
            _selected(self.source, slice(row * size, (row + 1) * size)), self.keys[row % len(self.keys)], self.n[row]
        )
        sampler, tallies = Sampler(self.drawing, series, devices, advance), []
        for at in range(0, len(made.start), sampling.TOGETHER):
            tally, draws = _tally(sampler, _selected(made.tests, slice(at, at + sampling.TOGETHER)), self.resamples)
            tallies.append(tally)

        tally, (_, level, evidence, _) = Tally(*map(np.concatenate, zip(*tallies, strict=True))), made.tests
        verdict, origin = rules.decide(tally.exceedances, tally.resamples, level, evidence), made.start.min()
        records = np.empty(len(level), RECORD)
        for name, column in {
            "start": made.start - origin,
            "stop": made.stop - origin,
            "statistic": self.in_data_units(evidence.statistic, row),
            "critical_value": self.in_data_units(_critical_values(made.tests, tally), row),
            "pvalue": verdict.pvalue,
            "level": level,
            "resamples": tally.resamples,
            "location": evidence.location - origin,
            "rejected": verdict.rejected,
            "borderline": rules.is_borderline(verdict, tally.resamples, level, evidence),
            "stage": _STAGES[made.tasks.stage],
        }.items():
            records[name] = column
        return records, None if draws is None else draws[-1]
