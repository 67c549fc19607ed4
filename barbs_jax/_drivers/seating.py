"""Placing ragged tests in calls of a fixed shape, next to those that share their random numbers."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Int

from barbs_jax._drivers.chunk import Chunk

FEW_SEATS, MANY_SEATS = 4, 32


class Seating:
    """A seat for each test. A call serves one bundle of groups, with the same number of seats for each group."""

    def __init__(
        self, chunk: Chunk, positions: Int[np.ndarray, " k"], lengths: np.ndarray, seats: int | None = None
    ) -> None:
        # Tests of like length sit together, because a call runs as long as its longest.
        group = chunk.groups[chunk.row(positions)]
        order = np.lexsort((-lengths, group))
        rank = np.empty_like(order)
        rank[order] = np.arange(len(order)) - np.searchsorted(group[order], group[order])
        seats = seats or (MANY_SEATS if rank.max() >= 16 or chunk.rows >= 16 * len(chunk.keys) else FEW_SEATS)
        turns = rank.max() // seats + 1
        calls, call = np.unique(group // chunk.bundle * turns + rank // seats, return_inverse=True)
        self._shape, self._bundles = (chunk.bundle, seats), (calls // turns).tolist()
        self._places = (call * chunk.bundle + group % chunk.bundle) * seats + rank % seats

    def calls(self, rows: np.ndarray) -> list[tuple[int, np.ndarray]]:
        """Return each call's bundle and input, from one row per test. Empty seats hold zeros."""
        seated = np.zeros((len(self._bundles), *self._shape, rows.shape[1]), rows.dtype)
        seated.reshape(-1, rows.shape[1])[self._places] = rows
        return list(zip(self._bundles, seated, strict=True))

    def collect(self, outputs: Sequence[Any]) -> np.ndarray:
        """Return one row per test, from the output of each call."""
        seats = self._shape[0] * self._shape[1]
        call, seat = np.divmod(self._places, seats)
        rows = np.empty((len(call), outputs[0].shape[-1]), outputs[0].dtype)
        for number, output in enumerate(outputs):
            member = np.flatnonzero(call == number)
            rows[member] = np.asarray(output).reshape(seats, -1)[seat[member]]
        return rows
