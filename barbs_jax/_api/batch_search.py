"""The search of a checked batch, and the answer that stands for each of its series."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, cast

import jax
import numpy as np
from jaxtyping import Int

from barbs_jax._api import passing
from barbs_jax._api.batch_checks import Batch
from barbs_jax._api.concluding import as_asked, concluded
from barbs_jax._api.passing import Conclusion
from barbs_jax._display.progress import progress_bar
from barbs_jax._drivers import batch
from barbs_jax._drivers.devices import default_device
from barbs_jax._drivers.keys import Key, group_words
from barbs_jax._drivers.outcome import Job, Outcome
from barbs_jax._inputs.observed import Observed
from barbs_jax._kinds.kind import Kind
from barbs_jax._kinds.lookup import kind_of
from barbs_jax._options import Options
from barbs_jax._procedure.answer import PaddedAnswer
from barbs_jax._time.labels import Axis


class _Part(NamedTuple):
    """Some series that were searched together."""

    kind: Kind
    job: Job
    answer: PaddedAnswer


class Answers:
    """What was found in the series of a batch. Most stay rows of the devices' answers; a few are revised one by one."""

    def __init__(self, series: Batch, options: Options, parts: list[_Part], revised: dict[int, Conclusion]) -> None:
        self.series, self.options, self._parts, self._revised = series, options, parts, revised
        self._places = np.zeros((len(series.lengths), 2), int)  # the part and the row of each series
        self._kinds: dict[int, Kind] = {}  # by the number of columns
        for number, (_, job, *_) in enumerate(parts):
            self._places[job.members, 0], self._places[job.members, 1] = number, np.arange(len(job.members))

    def _outcome(self, number: int, row: int) -> Outcome:
        _, job, answer = self._parts[number]
        return job.outcome(answer, row)

    def _chosen(self) -> Iterator[tuple[Int[np.ndarray, " k"], Int[np.ndarray, " k"], PaddedAnswer]]:
        """Yield each answer with the series that it speaks for, and their rows in it."""
        for number, (_, job, answer) in enumerate(self._parts):
            rows = np.flatnonzero(self._places[job.members, 0] == number)
            yield job.members[rows], rows, answer

    def asked(self, observed: Observed) -> Kind:
        """Return the record that `detect` would use for a series."""
        if observed.width not in self._kinds:
            self._kinds[observed.width] = kind_of(self.options, observed.width)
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


def _published(
    series: Batch, kind: Kind, key: Key, group_size: int, devices: list[Any], advance: Callable[[int], None]
) -> list[_Part]:
    """Run the published method on the devices."""
    others = {index: each.tested for index, each in series.others.items() if isinstance(each, Observed)}
    sources = (series.table, series.rows), (others, np.array(list(others), int))
    jobs = [
        job for table, rows in sources for job in batch.jobs_for(table, rows, key, group_size, kind.options, devices)
    ]

    def counted(number: int, answer: PaddedAnswer) -> _Part:
        advance(len(jobs[number].members))
        return _Part(kind, jobs[number], answer)

    return batch.run(jobs, devices, counted)


def _passed(
    series: Batch, options: Options, keys: dict[int, Any], devices: list[Any], advance: Callable[[int], None]
) -> dict[int, Conclusion]:
    """Run our method on the series that have a key."""
    with jax.transfer_guard("allow"):
        table = np.asarray(series.table) if isinstance(series.table, jax.Array) else series.table
    by_width, found = defaultdict[int, dict[int, Observed]](dict), dict[int, Conclusion]()
    for index in keys:
        observed = series.others.get(index) or Observed(np.asarray(table[index], float), None, Axis(0), None)
        by_width[cast(Observed, observed).width][index] = cast(Observed, observed)
    for width, members in by_width.items():
        own, own_keys = kind_of(options, width), np.array([keys[index] for index in members])
        tasks = [passing.tasks_of(each, own) for each in members.values()]
        found |= zip(members, passing.all_concluded(tasks, own, own_keys, devices, advance), strict=True)
    return found


def search_batch(
    series: Batch,
    options: Options,
    key: Key,
    group_size: int,
    devices: list[Any] | None = None,
    progress: bool | None = None,
) -> Answers:
    """Search the sound series of a batch."""
    sound, devices = np.flatnonzero(series.is_sound()), devices or [default_device()]
    words = group_words(key, sound.max(initial=0) // group_size + 1)
    keys, answers = dict(zip(sound.tolist(), words[sound // group_size], strict=True)), Answers(series, options, [], {})

    def of_each(finish: Callable[[int, Observed, Kind, Any], Conclusion]) -> None:
        for index, own in keys.items():
            observed = cast(Observed, series.observed(index))
            answers.revise({index: finish(index, observed, answers.asked(observed), own)})

    with progress_bar("Detecting", len(sound), progress) as advance:
        if options.is_published and options.known:
            of_each(lambda _, *arguments: (advance(1), concluded(*arguments))[1])
        elif options.is_published:
            answers = Answers(
                series, options, _published(series, kind_of(options, 1), key, group_size, devices, advance), {}
            )
        else:
            answers.revise(_passed(series, options, keys, devices, advance))
    if options.wants_turns:
        of_each(lambda index, *arguments: as_asked(answers.conclusion(index), *arguments))
    return answers
