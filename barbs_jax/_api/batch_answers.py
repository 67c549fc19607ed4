"""The answer that stands for each series of a batch, read as arrays."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from barbs_jax._api import passing
from barbs_jax._api.batch_checks import Batch
from barbs_jax._api.passing import Conclusion
from barbs_jax._drivers.bulk import Passed
from barbs_jax._drivers.devices import default_device, each_done
from barbs_jax._drivers.outcome import Job
from barbs_jax._inputs.observed import Observed
from barbs_jax._kinds.kind import Kind
from barbs_jax._method.search import Log
from barbs_jax._options import Options
from barbs_jax._procedure.answer import PaddedAnswer


class Part(NamedTuple):
    """Some series that were searched together."""

    members: Int[np.ndarray, " k"]
    answer: PaddedAnswer  # whose slots past a count may hold anything
    conclusion: Callable[[int], Conclusion]  # of a row
    nearest_misses: Callable[[], Float[np.ndarray, " k"]]  # the least p-value over its level of the tests that accept

    @classmethod
    def published(cls, kind: Kind, job: Job, answer: PaddedAnswer) -> "Part":
        """Return the answers of the paper's method."""
        return cls(job.members, answer, partial(_published, kind, job, answer), job.nearest_misses)

    @classmethod
    def ours(cls, asked: Kind, passed: Passed) -> "Part":
        """Return those of ours, with only the changes that go the way that is asked for."""
        own, options = passed.answer, asked.options
        is_wanted = passing.is_wanted(own, options.direction) & (
            np.arange(own.bounds.shape[1] - 1) < own.count[:, None]
        )
        slots = 1 + np.argsort(~is_wanted, axis=1, kind="stable")
        log, places = (
            Log(*np.take_along_axis(own.changes.swapaxes(0, 1), slots[None], 2)),
            np.take_along_axis(own.bounds, slots, 1),
        )
        answer = PaddedAnswer(
            location=places,
            refined=places,
            interval=np.stack([log.low, log.high], axis=2),
            pvalue=log.adjusted(options.alpha),
            searched=is_wanted | True,
            significant=log.pvalue <= log.level,
            count=is_wanted.sum(1),
            window=own.window,
            overflowed=own.count < 0,
        )
        return cls(passed.members, answer, partial(_ours, asked, passed), partial(_nearest_misses, passed))


def _published(kind: Kind, job: Job, answer: PaddedAnswer, row: int) -> Conclusion:
    return Conclusion(job.outcome(answer, row), kind)


def _ours(asked: Kind, passed: Passed, row: int) -> Conclusion:
    return passing.conclusion_of(*passed.row(row), asked)


def _nearest_misses(passed: Passed) -> Float[np.ndarray, " k"]:
    own = passed.answer
    pvalue, level = np.concatenate([own.segments[:, :2], own.changes[:, :2, 1:]], axis=2).swapaxes(0, 1)
    slots = np.append(slots := np.arange(own.bounds.shape[1]), slots[1:])
    accepts = (slots <= own.count[:, None]) & (pvalue > level) & (level > 0)
    return np.divide(pvalue, level, out=np.full(level.shape, np.inf), where=accepts).min(1)


class Answers:
    """What was found in the series of a batch. Most stay rows of the devices' answers; a few stand one by one."""

    def __init__(self, series: Batch, options: Options, parts: list[Part]) -> None:
        self.series, self.options, self._parts, self._revised = series, options, list[Part](), dict[int, Conclusion]()
        self._places = np.full((len(series.lengths), 2), -1)  # the part and the row of each series
        for part in parts:
            self._add(part, np.arange(len(part.members)))

    def _add(self, part: Part, rows: Int[np.ndarray, " k"]) -> None:
        self._places[part.members[rows], 0], self._places[part.members[rows], 1] = len(self._parts), rows
        self._parts.append(part)

    def _standing(self) -> Iterator[tuple[Part, Int[np.ndarray, " k"]]]:
        """Yield each part with those of its rows that speak for their series."""
        for number, part in enumerate(self._parts):
            yield part, np.flatnonzero(self._places[part.members, 0] == number)

    def conclusion(self, index: int) -> Conclusion:
        """Return the answer for a sound series."""
        number, row = self._places[index].tolist()
        return self._revised[index] if number < 0 else self._parts[number].conclusion(row)

    def revise(self, index: int, conclusion: Conclusion) -> None:
        """Let another answer stand for a series."""
        self._revised[index], self._places[index] = conclusion, -1

    def adopt(self, other: "Answers", chosen: Int[np.ndarray, " some"]) -> None:
        """Let the answers of another search stand for some series."""
        is_chosen = np.isin(np.arange(len(self._places)), chosen)
        self._revised = {index: each for index, each in self._revised.items() if not is_chosen[index]}
        for part, rows in other._standing():
            self._add(part, rows[is_chosen[part.members[rows]]])
        for index in filter(is_chosen.__getitem__, other._revised):
            self.revise(index, other._revised[index])

    def numbers(self, field: str) -> Int[np.ndarray, " series"]:
        """Return each series' ``count`` or ``window``; 0 for one that was not analysed."""
        numbers = np.zeros(len(self._places), np.int64)
        for part, rows in self._standing():
            numbers[part.members[rows]] = getattr(part.answer, field)[rows]
        for index, (outcome, *_) in self._revised.items():
            numbers[index] = len(outcome.location) if field == "count" else getattr(outcome, field)
        return numbers

    def padded(self, field: str, fill: np.ndarray, shape: tuple[int, ...] = ()) -> np.ndarray:
        """Return a field of all the changes, padded with a value for each series."""
        counts = self.numbers("count")
        padded = np.zeros((len(counts), counts.max(initial=0), *shape), fill.dtype)
        for part, rows in self._standing():
            slots = getattr(part.answer, field)[rows, : padded.shape[1]]
            padded[part.members[rows], : slots.shape[1]] = slots
        for index, (outcome, *_) in self._revised.items():
            padded[index, : counts[index]] = getattr(outcome, field)
        return np.where(np.arange(padded.shape[1])[:, None] < counts, padded.T, fill).T.copy()

    def gapped(self) -> dict[int, Observed]:
        """Return the series whose own positions are not the caller's."""
        others = self.series.others.items()
        return {at: each for at, each in others if isinstance(each, Observed) and each.positions is not None}

    def positions(self, field: str, dtype: type, shape: tuple[int, ...] = ()) -> np.ndarray:
        """Return some positions of all the changes as the caller counts them, padded with each series' length."""
        padded, counts = self.padded(field, self.series.lengths.astype(dtype), shape), self.numbers("count")
        for index, observed in self.gapped().items():
            padded[index, : counts[index]] = observed.in_callers_positions(padded[index, : counts[index]])
        return padded

    def nearest_misses(self, chosen: Int[np.ndarray, " some"]) -> Float[np.ndarray, " some"]:
        """Return the least p-value over its level among the tests that accept, for some series."""
        misses, is_chosen = np.full(len(self._places), np.inf), np.isin(np.arange(len(self._places)), chosen)
        due = [(part, rows) for part, rows in self._standing() if is_chosen[part.members[rows]].any()]
        found = each_done([lambda _, part=part: part.nearest_misses() for part, _ in due], [default_device()])
        for (part, rows), own in zip(due, found, strict=True):
            misses[part.members[rows]] = own[rows]
        for index in filter(is_chosen.__getitem__, self._revised):
            tests = self._revised[index].outcome.records()
            misses[index] = (tests["pvalue"] / tests["level"])[~tests["rejected"]].min(initial=np.inf)
        return misses[chosen]
