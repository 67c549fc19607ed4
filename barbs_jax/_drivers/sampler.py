"""The device side of a chunk's tests: their evidence, and their bootstrap draws a round at a time."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Float32, Int

from barbs_jax._drivers import programs
from barbs_jax._drivers.chunk import Chunk
from barbs_jax._drivers.programs import Numbers
from barbs_jax._drivers.seating import FEW_SEATS, MANY_SEATS, Seating
from barbs_jax._kernels.bootstrap import ROUND, STORED_CELLS
from barbs_jax._kernels.evidence import Evidence

_WIDE_ROUND = 4 * ROUND
_EVIDENCE, _LAW = 2, 2 + len(Evidence._fields)  # their first columns


class Measured(NamedTuple):
    """The segments, evidence and laws of some tests, one row each, as `programs.examine` packs them."""

    table: Float[np.ndarray, "k fields"]

    @property
    def evidence(self) -> Any:
        """The `Evidence`, in NumPy arrays."""
        statistic, location, testable, *rest = self.table[:, _EVIDENCE:_LAW].T
        return Evidence(statistic, location, testable > 0, *rest)

    @property
    def segments(self) -> Int[np.ndarray, "2 k"]:
        """The start and stop of each test."""
        return self.table[:, :_EVIDENCE].T.astype(np.int64)

    @property
    def multipliers(self) -> Float[np.ndarray, " k"]:
        """The number of multipliers in each test."""
        return self.table[:, _LAW + 1] - self.table[:, _LAW]


class Sampler:
    """Runs the bootstrap of a chunk. The first round of random numbers is drawn once and shared by all its tests."""

    def __init__(self, chunk: Chunk) -> None:
        self._chunk = chunk
        self._fits = not chunk.plan.direct or len(chunk.keys) * chunk.size * ROUND <= STORED_CELLS * 2

    @cached_property
    def _first_round(self) -> list[Numbers]:
        """Each bundle's first round, drawn when first needed: a sampler that runs only later rounds never reads it."""
        return [self._numbers(bundle, 0, self._fits) for bundle in range(len(self._chunk.keys) // self._chunk.bundle)]

    def _numbers(self, bundle: int, first: int, store: bool) -> Numbers:
        chunk = self._chunk
        keys = chunk.keys[bundle * chunk.bundle : (bundle + 1) * chunk.bundle]
        if not store:
            return Numbers(keys=keys, first=np.int32(first))
        if chunk.plan.direct:
            return Numbers(programs.draw_multipliers(keys, first, size=chunk.size))
        return Numbers(programs.draw_blocks(keys, first))

    def _descend(
        self, tables: Any, segments: np.ndarray, pooled: bool, levels: int
    ) -> tuple[np.ndarray, np.ndarray, int]:
        options, request = self._chunk.options, np.zeros(2 * FEW_SEATS + 4)
        request[: segments.size] = segments.ravel()
        request[-4:] = options.alpha, options.n_resamples, options.min_length or 0, levels
        outputs = programs.descend(tables, self._chunk.header, request, self._first_round[0], pooled=pooled)
        table, draws = map(np.asarray, outputs)
        depth, seat = np.nonzero(table[..., 1])
        return table[depth, seat], draws[depth, seat], int(np.searchsorted(depth, depth[-1]))

    def _examine(
        self, tables: Any, segments: np.ndarray, pooled: bool, levels: int
    ) -> tuple[np.ndarray, np.ndarray, int]:
        if self._chunk.rows == 1 and len(segments) <= FEW_SEATS:
            return self._descend(tables, segments, pooled, levels)
        seats = MANY_SEATS if self._chunk.rows == 1 else None
        seating = Seating(self._chunk, segments[:, 0], segments[:, 1] - segments[:, 0], seats)
        outputs = [
            programs.examine(tables, self._chunk.header, seated, self._first_round[bundle], pooled=pooled)
            for bundle, seated in seating.calls(segments)
        ]
        fields, draws = zip(*outputs, strict=True)
        return seating.collect(fields), seating.collect(draws), 0

    def examine(
        self, start: Int[np.ndarray, " k"], stop: Int[np.ndarray, " k"], *, pooled: bool, levels: int = 1
    ) -> tuple[Measured, Float32[np.ndarray, "tests round"], int]:
        """Measure the test of each segment, and return its first round of bootstrap statistics too.

        The tests of up to ``levels - 1`` further levels of the binary search may follow. The third result is where the
        last level begins.
        """
        chunk = self._chunk
        table, draws, last = self._examine(chunk.tables, np.array([start, stop], np.int32).T, pooled, levels)
        unresolved = table[:, _EVIDENCE + Evidence._fields.index("unresolved")]
        if unresolved.any():
            # Sums with |Y| capped just above anything in these segments resolve them, and leave their Y as it is.
            again, ceiling, segments = unresolved > 0, np.zeros(chunk.rows), table[:, :2].astype(np.int32)
            np.maximum.at(ceiling, chunk.row(segments[:, 0]), unresolved)
            table[again], draws[again], _ = self._examine(chunk.prepare(ceiling)[0], segments[again], pooled, 1)
        return Measured(table), draws, last

    def rounds(self, tests: Measured, first: int, stop: int, *, pooled: bool) -> Iterator[Float32[np.ndarray, "k b"]]:
        """Yield the tests' bootstrap statistics for the resamples ``first:stop``, in order."""
        chunk, direct, laws = self._chunk, self._chunk.plan.direct, tests.table[:, _LAW:]
        # Random numbers that few tests would read are cheaper to draw where they are used.
        alone = len(laws) == chunk.bundle == 1 and not direct and stop - first >= 8 * _WIDE_ROUND
        sparse = direct and 2 * tests.multipliers.sum() < chunk.bundle * chunk.size
        width = _WIDE_ROUND if alone else ROUND
        seating = Seating(chunk, laws[:, 2].astype(int), tests.multipliers, 1 if alone else None)
        calls, tables = seating.calls(laws), chunk.tables if direct else None
        store, bundles = self._fits and not (alone or sparse), {bundle for bundle, _ in calls}
        for begin in range(first, stop, width):
            numbers = {bundle: self._numbers(bundle, begin, store) for bundle in bundles}
            outputs = [
                programs.resample(tables, law, numbers[bundle], pooled=pooled and direct, width=width)
                for bundle, law in calls
            ]
            yield seating.collect(outputs)[:, : stop - begin]
