"""The result of `detect_batch`."""

import operator
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from jaxtyping import Float, Int

from barbs_jax._drivers.options import Options
from barbs_jax._drivers.recursion import Outcome
from barbs_jax._drivers.status import Status
from barbs_jax._edges.inputs import NotFiniteError, Observed
from barbs_jax._edges.text import counted
from barbs_jax._results.detection import Detection


class BatchResult:
    """The changes in many series. ``batch[i]`` is what `detect` returns for series i.

    The whole-batch arrays have one row per series. Past its count, a row is padded with the series' length.

    Attributes:
        counts: The number of changes in each series; 0 for one that was not analysed.
        status: The `Status` of each series.
        errors: Why a series was not analysed, by its index.
    """

    def __init__(
        self, observed: list[Observed | Exception], lengths: list[int], outcomes: dict[int, Outcome], options: Options
    ) -> None:
        self._observed, self._lengths, self._outcomes, self._options = observed, lengths, outcomes, options
        self.counts: Int[np.ndarray, " series"] = np.zeros(len(observed), np.int64)
        self.counts[list(outcomes)] = [len(outcome.changes) for outcome in outcomes.values()]
        self.errors = {index: str(each) for index, each in enumerate(observed) if isinstance(each, Exception)}
        self.status: Int[np.ndarray, " series"] = np.full(len(observed), Status.OK, np.int32)
        for index in self.errors:
            self.status[index] = Status.NOT_FINITE if isinstance(observed[index], NotFiniteError) else Status.INVALID

    def _padded(self, field: str, shape: tuple[int, ...], dtype: type) -> np.ndarray:
        padded: np.ndarray = np.empty((len(self), self.counts.max(initial=0), *shape), dtype)
        padded.T[...] = self._lengths
        for index, observed in enumerate(self._observed):
            if isinstance(observed, Observed):
                padded[index, : self.counts[index]] = observed.in_callers_positions(
                    self._outcomes[index].changes[field]
                )
        return padded

    @cached_property
    def changepoints(self) -> Int[np.ndarray, "series most"]:
        """The change points of each series."""
        return self._padded("location", (), np.int64)

    @cached_property
    def refined(self) -> Int[np.ndarray, "series most"]:
        """The refined locations."""
        return self._padded("refined", (), np.int64)

    @cached_property
    def intervals(self) -> Float[np.ndarray, "series most 2"]:
        """The confidence intervals."""
        return self._padded("interval", (2,), np.float64)

    @cached_property
    def windows(self) -> Int[np.ndarray, " series"]:
        """The window of each series; 0 for one that was not analysed."""
        return np.array(
            [0 if index in self.errors else self._outcomes[index].window for index in range(len(self))], int
        )

    def __len__(self) -> int:
        return len(self._observed)

    def __getitem__(self, index: int) -> Detection:
        if not -len(self) <= operator.index(index) < len(self):
            raise IndexError(f"The batch has {len(self)} series, so there is no series {index}.")
        index = operator.index(index) % len(self)
        observed = self._observed[index]
        if isinstance(observed, Exception):
            raise ValueError(f"Series {index} was not analysed. {observed}")
        return Detection._from_outcome(self._outcomes[index], observed, self._options)

    def __iter__(self) -> Iterator[Detection]:
        return (self[index] for index in range(len(self)))

    def __repr__(self) -> str:
        changed = f"{counted(int(self.counts.sum()), 'change')} in {np.count_nonzero(self.counts):,} of them"
        failed = f"; not analysed: {', '.join(map(str, list(self.errors)[:20]))}" if self.errors else ""
        return f"BatchResult({len(self):,} series, {changed}{failed})"
