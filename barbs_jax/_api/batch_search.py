"""The search of a checked batch, and the answer that stands for each of its series."""

from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any, NamedTuple, cast

import jax
import numpy as np
from jaxtyping import Int

from barbs_jax._api import passing
from barbs_jax._api.batch_checks import Batch
from barbs_jax._api.concluding import as_asked, conclude, search_and_conclude
from barbs_jax._display.progress import progress_bar
from barbs_jax._drivers import batch, one_pass
from barbs_jax._drivers.devices import default_device
from barbs_jax._drivers.keys import Key, group_words
from barbs_jax._drivers.outcome import Job, Outcome
from barbs_jax._inputs.observed import Observed
from barbs_jax._kinds.kind import Conclusion, Kind
from barbs_jax._kinds.refitted import RefittedKind
from barbs_jax._method.records import Shapes
from barbs_jax._procedure.answer import Answer


class _Part(NamedTuple):
    """Some series that were searched together."""

    kind: Kind
    job: Job
    answer: Answer


class Answers:
    """What was found in the series of a batch. Most stay rows of the devices' answers; a few are revised one by one."""

    def __init__(self, series: Batch, kind: Kind, parts: list[_Part], revised: dict[int, Conclusion]) -> None:
        self.series, self.kind, self._parts, self._revised = series, kind, parts, revised
        self._places = np.zeros((len(series.lengths), 2), int)  # the part and the row of each series
        self._kinds: dict[int, Kind] = {}  # by the number of columns
        for number, (_, job, *_) in enumerate(parts):
            self._places[job.members, 0], self._places[job.members, 1] = number, np.arange(len(job.members))
        self._conclude()

    def _outcome(self, number: int, row: int) -> Outcome:
        _, job, answer = self._parts[number]
        return job.outcome(answer, row)

    def _key(self, index: int) -> Key:
        """Return the key with which a series was searched."""
        number, row = self._places[index].tolist()
        return cast(Key, self._parts[number].job.keys[row])

    def _conclude(self) -> None:
        """Keep the revised answer of each series whose search does not settle it."""
        for number, (_, job, _) in enumerate(self._parts if self.kind.chooses or self.kind.options.wants_turns else ()):
            for row, index in enumerate(job.members.tolist()):
                observed, outcome = cast(Observed, self.series.observed(index)), self._outcome(number, row)
                conclusion = conclude(outcome, observed, self.asked(observed), self._key(index))
                if conclusion.outcome is not outcome:
                    self._revised[index] = conclusion

    def _chosen(self) -> Iterator[tuple[Int[np.ndarray, " k"], Int[np.ndarray, " k"], Answer]]:
        """Yield each answer with the series that it speaks for, and their rows in it."""
        for number, (_, job, answer) in enumerate(self._parts):
            rows = np.flatnonzero(self._places[job.members, 0] == number)
            yield job.members[rows], rows, answer

    def asked(self, observed: Observed) -> Kind:
        """Return the record that `detect` would use for a series."""
        if observed.width not in self._kinds:
            self._kinds[observed.width] = self.kind.for_columns(observed.width)
        return self._kinds[observed.width]

    def conclusion(self, index: int) -> Conclusion:
        """Return the answer for a sound series."""
        number, row = self._places[index].tolist()
        return self._revised.get(index) or Conclusion(self._outcome(number, row), self._parts[number].kind)

    def revise(self, conclusions: dict[int, Conclusion]) -> None:
        """Let other answers stand for some series."""
        self._revised |= conclusions

    def numbers(self, field: str) -> Int[np.ndarray, " series"]:
        """Return each series' ``count`` or ``window``; 0 for one that was not analysed."""
        numbers = np.zeros(len(self._places), np.int64)
        for members, rows, answer in self._chosen():
            numbers[members] = getattr(answer, field)[rows]
        for index, (outcome, _) in self._revised.items():
            numbers[index] = len(outcome.location) if field == "count" else getattr(outcome, field)
        return numbers

    def padded(self, field: str, shape: tuple[int, ...], dtype: type) -> np.ndarray:
        """Return some positions of all the changes as the caller counts them, padded with each series' length."""
        counts, lengths = self.numbers("count"), self.series.lengths
        padded: np.ndarray = np.empty((len(counts), counts.max(initial=0), *shape), dtype)
        padded.T[...] = lengths
        for members, rows, answer in self._chosen():
            slots = getattr(answer, field)[rows, : padded.shape[1]]
            padded[members, : slots.shape[1]] = slots
        for index, (outcome, _) in self._revised.items():
            padded[index] = lengths[index]
            padded[index, : counts[index]] = getattr(outcome, field)
        for index, observed in self.series.others.items():
            if isinstance(observed, Observed) and observed.positions is not None:
                padded[index, : counts[index]] = observed.in_callers_positions(padded[index, : counts[index]])
                padded[index, counts[index] :] = observed.axis.length
        return padded


def _jobs(series: Batch, kind: Kind, key: Key, group_size: int, devices: list[Any]) -> Iterator[tuple[Kind, Job]]:
    """Yield the jobs that search the sound series of a batch, each with the record of what it searches for."""
    by_width: dict[int, dict[int, Observed]] = {1: {}} if len(series.rows) else {}
    for index, each in series.others.items():
        if isinstance(each, Observed):
            by_width.setdefault(each.width, {})[index] = each
    for width, members in by_width.items():
        for candidate in kind.for_columns(width).candidates():
            searched = {index: candidate.searched(each) for index, each in members.items()}
            sources = [(series.table, series.rows)] * (width == 1) + [(searched, np.array(list(searched), int))]
            for values, rows in sources:
                for job in batch.jobs_for(values, rows, key, group_size, candidate.analysis(), devices):
                    yield candidate, job


def _searched_alone(series: Batch, kind: Kind) -> dict[int, Observed]:
    """Return the sound series of a batch if the host must search each by itself, as for refits and known changes."""
    sound = {index: each for index, each in series.others.items() if isinstance(each, Observed)}
    refits = any(isinstance(kind.for_columns(each.width), RefittedKind) for each in islice(sound.values(), 1))
    return sound if refits or kind.options.known else {}


def _apart(series: Batch, kind: Kind) -> tuple[Batch, Batch]:
    """Return the series that run on the one pass, and the others. Only tables can be of both sorts in one batch."""
    widths = {index: each.width for index, each in series.others.items() if isinstance(each, Observed)}
    widths |= dict.fromkeys(series.rows.tolist(), 1)
    passed = {width: kind.for_columns(width).is_passed for width in set(widths.values())}
    own, others = ([index for index, width in widths.items() if passed[width] == each] for each in (True, False))
    return series.among(np.array(own, int)), series.among(np.array(others, int))


def _passed(
    series: Batch, kind: Kind, key: Key, group_size: int, devices: list[Any], advance: Callable[[int], None]
) -> dict[int, Conclusion]:
    """Return the answers of some series that run on the one pass."""
    members = sorted([*series.rows.tolist(), *series.others])
    if not members:
        return {}
    kind, keys = kind.for_columns(1), group_words(key, members[-1] // group_size + 1)[np.array(members) // group_size]
    with jax.transfer_guard("allow"):
        table = np.asarray(series.table) if isinstance(series.table, jax.Array) else series.table

    def tasks_of(index: int) -> list[one_pass.Task]:
        if index in series.others:
            return passing.tasks_of(cast(Observed, series.others[index]), kind)
        return [one_pass.Task(one_pass.series_of(np.asarray(table[index], float)), cast(Shapes, kind.shapes))]

    found = dict(
        zip(members, passing.all_concluded(list(map(tasks_of, members)), kind, keys, devices, advance), strict=True)
    )
    for index, own in zip(members, keys, strict=True) if kind.options.wants_turns else ():
        found[index] = as_asked(found[index], cast(Observed, series.observed(index)), kind, own)
    return found


def search_batch(
    series: Batch, kind: Kind, key: Key, group_size: int, devices: list[Any] | None = None, progress: bool | None = None
) -> Answers:
    """Search the sound series of a batch."""
    (passed, others), devices = _apart(series, kind), devices or [default_device()]
    alone = _searched_alone(others, kind)
    parts = [] if alone else list(_jobs(others, kind, key, group_size, devices))
    jobs = [job for _, job in parts]
    with progress_bar("Detecting", int(series.is_sound().sum()), progress) as advance:
        concluded = _passed(passed, kind, key, group_size, devices, advance)
        keys = group_words(key, max(alone) // group_size + 1) if alone else ()
        for index, observed in alone.items():
            own = kind.for_columns(observed.width)
            concluded[index] = search_and_conclude(observed, own, keys[index // group_size])
            advance(1)

        def counted(number: int, answer: Answer) -> Answer:
            advance(len(jobs[number].members))
            return answer

        answers = batch.run(jobs, devices, counted)
        return Answers(series, kind, [_Part(*job, each) for job, each in zip(parts, answers, strict=True)], concluded)
