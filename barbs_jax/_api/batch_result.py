"""The result of `detect_batch`."""

import operator
from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np
from jaxtyping import Float, Int

from barbs_jax._api.batch_checks import Batch
from barbs_jax._api.concluding import Conclusion, conclude
from barbs_jax._api.detection import Detection
from barbs_jax._display import overview
from barbs_jax._drivers.keys import Key
from barbs_jax._drivers.outcome import Job, Outcome
from barbs_jax._inputs.observed import NotFiniteError, Observed
from barbs_jax._kinds.kind import Kind
from barbs_jax._procedure.answer import Answer
from barbs_jax._slow_noise.suspects import job_suspects
from barbs_jax._status import Status
from barbs_jax._text import counted, printable, worded

if TYPE_CHECKING:
    import pandas as pd


class _Part(NamedTuple):
    """Some series that were searched together."""

    kind: Kind
    job: Job
    answer: Answer
    unsettled: Int[np.ndarray, " k"]


def unsettled_rows(asked: Kind, kind: Kind, job: Job, answer: Answer) -> Int[np.ndarray, " k"]:
    """Return the rows of a job whose answers may not stand. Those of raw series are screened in bulk."""
    rows = np.arange(len(job.members))
    if asked.chooses or kind.options.wants_turns:
        return rows
    if kind.look is None:
        return rows[:0]
    return rows[job_suspects(job, answer)] if kind.searches_raw_values else rows


class BatchResult:
    """The changes in many series. ``batch[i]`` is what `detect` returns for series i.

    The whole-batch arrays have one row per series. Past its count, a row is padded with the series' length.

    Attributes:
        counts: The number of changes in each series; 0 for one that was not analysed.
        status: The `Status` of each series.
        errors: Why a series was not analysed, by its index.
    """

    def __init__(
        self,
        series: Batch,
        kind: Kind,
        jobs: list[tuple[Kind, Job]],
        answers: list[tuple[Answer, np.ndarray]],
        concluded: dict[int, Conclusion],
    ) -> None:
        self._series, self._kind = series, kind
        self._parts = [_Part(*job, *answer) for job, answer in zip(jobs, answers, strict=True)]
        self._places = np.zeros((len(self), 2), int)  # the part and the row of each series
        self._revised = concluded  # by series; these override the devices' answers
        self._kinds: dict[int, Kind] = {}  # by the number of columns
        self.counts: Int[np.ndarray, " series"] = np.zeros(len(self), np.int64)
        for number, (_, job, *_) in enumerate(self._parts):
            self._places[job.members, 0], self._places[job.members, 1] = number, np.arange(len(job.members))
        self._conclude()
        for members, rows, answer in self._chosen():
            self.counts[members] = answer.count[rows]
        for index, (outcome, _) in self._revised.items():
            self.counts[index] = len(outcome.location)
        self.errors = {index: str(each) for index, each in series.others.items() if isinstance(each, Exception)}
        self.status: Int[np.ndarray, " series"] = np.full(len(self), Status.OK, np.int32)
        for index in self.errors:
            self.status[index] = (
                Status.NOT_FINITE if isinstance(series.others[index], NotFiniteError) else Status.INVALID
            )

    def _outcome(self, number: int, row: int) -> Outcome:
        _, job, answer, _ = self._parts[number]
        return job.outcome(answer, row)

    def _key(self, index: int) -> Key:
        """Return the key with which a series was searched."""
        number, row = self._places[index].tolist()
        return cast(Key, self._parts[number].job.keys[row])

    def _asked(self, observed: Observed) -> Kind:
        """Return the record that `detect` would use for a series."""
        if observed.width not in self._kinds:
            self._kinds[observed.width] = self._kind.for_columns(observed.width)
        return self._kinds[observed.width]

    def _conclude(self) -> None:
        """Point each series to the candidate whose answer stands, or else keep its revised one."""
        places: dict[int, list[tuple[int, int]]] = {}  # in the order of the candidates
        for number, (_, job, _, unsettled) in enumerate(self._parts):
            for row in unsettled.tolist():
                places.setdefault(int(job.members[row]), []).append((number, row))
        for index, own in places.items():
            observed, outcomes = cast(Observed, self._series.observed(index)), [self._outcome(*place) for place in own]
            conclusion = conclude(outcomes, observed, self._asked(observed), self._key(index))
            if standing := [place for place, each in zip(own, outcomes, strict=True) if each is conclusion.outcome]:
                self._places[index] = standing[0]
            else:
                self._revised[index] = conclusion

    def _chosen(self) -> Iterator[tuple[Int[np.ndarray, " k"], Int[np.ndarray, " k"], Answer]]:
        """Yield each answer with the series that it speaks for, and their rows in it."""
        for number, (_, job, answer, _) in enumerate(self._parts):
            rows = np.flatnonzero(self._places[job.members, 0] == number)
            yield job.members[rows], rows, answer

    def _padded(self, field: str, shape: tuple[int, ...], dtype: type) -> np.ndarray:
        padded: np.ndarray = np.empty((len(self), self.counts.max(initial=0), *shape), dtype)
        padded.T[...] = self._series.lengths
        for members, rows, answer in self._chosen():
            slots = getattr(answer, field)[rows, : padded.shape[1]]
            padded[members, : slots.shape[1]] = slots
        for index, (outcome, _) in self._revised.items():
            padded[index] = self._series.lengths[index]
            padded[index, : self.counts[index]] = getattr(outcome, field)
        for index, observed in self._series.others.items():
            if isinstance(observed, Observed) and observed.positions is not None:
                count = self.counts[index]
                padded[index, :count] = observed.in_callers_positions(padded[index, :count])
                padded[index, count:] = observed.axis.length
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
        windows = np.zeros(len(self), int)
        for members, rows, answer in self._chosen():
            windows[members] = answer.window[rows]
        for index, (outcome, _) in self._revised.items():
            windows[index] = outcome.window
        return windows

    def __len__(self) -> int:
        return len(self._series.lengths)

    def __getitem__(self, index: int) -> Detection:
        if not -len(self) <= operator.index(index) < len(self):
            raise IndexError(f"The batch has {len(self)} series, so there is no series {index}.")
        index = operator.index(index) % len(self)
        observed = self._series.observed(index)
        if isinstance(observed, Exception):
            raise ValueError(f"Series {index} was not analysed. {observed}")
        number, row = self._places[index].tolist()
        conclusion = self._revised.get(index) or Conclusion(self._outcome(number, row), self._parts[number].kind)
        return Detection._of(conclusion, observed, self._asked(observed))

    def __iter__(self) -> Iterator[Detection]:
        return (self[index] for index in range(len(self)))

    @cached_property
    def names(self) -> list[Any]:
        """What each series is called: its group's key, a tuple if there are several; its column; or its number."""
        keys = self._series.keys
        if keys is None:
            return list(range(len(self)))
        columns = [list(keys[name]) for name in keys]
        return list(zip(*columns, strict=True)) if columns[1:] else columns[0]

    def _name(self, index: int) -> str:
        name = self.names[index]
        return printable(", ".join(map(str, name)) if isinstance(name, tuple) else str(name))

    def to_frame(self) -> "pd.DataFrame":
        """Return one row per change: its group, or its ``series``, and then the columns of `Detection.to_frame`."""
        import pandas as pd

        # One series is enough to give a table without changes its columns.
        chosen = np.flatnonzero(self.counts if self.counts.any() else self.status == Status.OK)[
            : None if self.counts.any() else 1
        ]
        series, columns = overview.changes_of({index: self[index] for index in chosen.tolist()})
        keys = pd.DataFrame({"series": range(len(self))} if self._series.keys is None else self._series.keys)
        keys = (
            keys.iloc[series]
            .reset_index(drop=True)
            .rename(columns=lambda name: f"group_{name}" if name in columns else name)
        )
        return pd.concat([keys, pd.DataFrame(columns)], axis=1)

    def __repr__(self) -> str:
        changed = int(np.count_nonzero(self.counts))
        found = f"{counted(int(self.counts.sum()), 'change')} in {changed:,} of them"
        failed = f"; not analysed: {', '.join(map(self._name, list(self.errors)[:20]))}" if self.errors else ""
        expected = overview.expectation(len(self) - len(self.errors), self._kind.options.alpha)
        return f"BatchResult({len(self):,} series, {found}{failed})\n{worded(expected, flags=False)}"
