"""The record that each test leaves. Records are written in bulk, since the recursion itself needs only decisions."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Float32, Int

from barbs_jax._drivers.chunk import Chunk
from barbs_jax._drivers.sampler import Measured
from barbs_jax._kernels import rules

STAGES = ("search", "seeded", "confirm", "nearby")
POOLED_STAGES = ("seeded", "nearby")  # those that test a short interval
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
        ("stage", np.int8),
    ]
)


class Decided(NamedTuple):
    """Tests whose resampling is over."""

    table: Float[np.ndarray, "k fields"]  # of `Measured`
    level: Float[np.ndarray, " k"]
    exceedances: Float[np.ndarray, " k"]
    resamples: Float[np.ndarray, " k"]
    pvalue: Float[np.ndarray, " k"]
    tail: Float32[np.ndarray, "k keep"]  # the largest draws


class Made(NamedTuple):
    """Decided tests, with the stage that made them."""

    stage: str
    decided: Decided


def _critical_values(decided: Decided) -> Float[np.ndarray, " k"]:
    """Return the values that the statistics exceed exactly when p <= level; infinite if that cannot happen."""
    tests, draws = Measured(decided.table), decided.resamples + 1
    evidence, rank = tests.evidence, np.rint(decided.level * draws)
    rank = (rank - (rank / draws > decided.level)).astype(np.int64)
    decided.tail.sort(axis=1)
    counted = decided.tail[np.arange(len(rank)), -rank] * evidence.unit
    critical = np.where(evidence.testable & (rank > 0), counted, np.inf)
    small = evidence.testable & rules.is_small(decided.level, decided.resamples)
    if small.any():
        from scipy.special import ndtri

        bounded = -evidence.spread * ndtri(decided.level / (2 * np.maximum(tests.multipliers, 1)))
        critical = np.where(small, np.minimum(critical, bounded), critical)
    return critical


def write_records(made: list[Made]) -> np.ndarray:
    """Return the records of the tests, in the positions and units of the tables."""
    decided = Decided(*(np.concatenate(parts) for parts in zip(*(each.decided for each in made), strict=True)))
    evidence = Measured(decided.table).evidence
    verdict = rules.decide(decided.exceedances, decided.resamples, decided.level, evidence)
    columns = (
        *Measured(decided.table).segments,
        evidence.statistic,
        _critical_values(decided),
        verdict.pvalue,
        decided.level,
        decided.resamples,
        evidence.location,
        verdict.rejected,
        rules.is_borderline(verdict, decided.resamples, decided.level, evidence),
        np.repeat([STAGES.index(each.stage) for each in made], [len(each.decided.level) for each in made]),
    )
    records = np.empty(len(decided.level), RECORD)
    for name, column in zip(RECORD.names or (), columns, strict=True):
        records[name] = column
    return records


def localise(records: np.ndarray, chunk: Chunk) -> Int[np.ndarray, " k"]:
    """Put records into their series' own positions and units, in place, and return the series of each."""
    row = chunk.row(records["start"])
    for field in ("start", "stop", "location"):
        records[field] -= chunk.origin[row]
    for field in ("statistic", "critical_value"):
        records[field] = chunk.in_data_units(records[field], row)
    return row
