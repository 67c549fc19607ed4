"""Our method on the host: from checked data to its tasks, and from its answers to conclusions."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from barbs_jax._drivers import one_pass, sampling
from barbs_jax._drivers.keys import Key, host_words
from barbs_jax._drivers.outcome import Outcome
from barbs_jax._drivers.records import RECORD
from barbs_jax._drivers.single import FirstTest
from barbs_jax._inputs.observed import Observed
from barbs_jax._kinds.kind import Kind
from barbs_jax._method import entry, stages, whole
from barbs_jax._method.entry import Task
from barbs_jax._method.local import window_of
from barbs_jax._method.records import Rows, Settings
from barbs_jax._method.search import Log, Search
from barbs_jax._method.stages import Answer


class Conclusion(NamedTuple):
    """The answer for one series, and the candidate in whose terms it is given."""

    outcome: Outcome
    kind: Kind
    rows: Rows | None = None  # as they were searched, if they are at hand


def task_of(observed: Observed, kind: Kind, *, in_logarithms: bool = False) -> Task:
    """Return a kind's rows of the values, or of their logarithms."""
    if not in_logarithms:
        return kind.task(observed, kind.shapes)
    assert observed.logarithms is not None
    series, shapes = kind.task(observed.logarithms._replace(known=observed.known), kind.shapes)
    return Task(series._replace(units=observed.values + observed.shift), shapes)


def tasks_of(observed: Observed, kind: Kind) -> list[Task]:
    """Return each of a kind's candidates on the values, and then on their logarithms if it has taken those."""
    scales = (False, True)[: 1 + (observed.logarithms is not None)]
    return [task_of(observed, each, in_logarithms=logs) for logs in scales for each in kind.candidates]


def is_wanted(answer: Answer, direction: str) -> Bool[np.ndarray, "... changes"]:
    """Return whether each change of some series goes the way that is asked for, or is known."""
    log = Log(*np.moveaxis(answer.changes, -2, 0))
    rises = (log.jump + (log.jump == 0) * log.turn) > 0
    return ((rises == (direction == "up")) | answer.known | (direction == "both"))[..., 1:]


def conclusion_of(number: int, answer: Answer, asked: Kind) -> Conclusion:
    """Return the changes that one of a series' tasks found."""
    in_logarithms, which = divmod(number, len(asked.candidates))
    kind = asked.candidates[which]
    outcome = one_pass.outcome_of(answer, Settings.of(kind.options))._replace(in_logarithms=bool(in_logarithms))
    if kind.options.direction == "both":
        return Conclusion(outcome, kind)
    wanted = is_wanted(answer, kind.options.direction)
    return Conclusion(outcome.among(wanted)._replace(hidden=outcome.among(~wanted)), kind)


def concluded(observed: Observed, kind: Kind, key: Key) -> Conclusion:
    """Return the changes of one series."""
    number, answer, rows = entry.briefest(tasks_of(observed, kind), Settings.of(kind.options), host_words(key))
    return conclusion_of(number, answer, kind)._replace(rows=rows)


def search_of(observed: Observed, kind: Kind, key: Key, *, in_logarithms: bool = False) -> Search:
    """Return the search of a series under its own noise, from which single tests are made."""
    (series, shapes), settings = task_of(observed, kind, in_logarithms=in_logarithms), Settings.of(kind.options)
    found = stages.first_described(stages.described(entry.searched(series, shapes, settings)[0], shapes, settings))
    return Search(found.measured(found.cuts), host_words(key))


@np.errstate(all="ignore")
def paths(observed: Observed, kind: Kind, tests: Any, *, in_logarithms: bool) -> list[Float[np.ndarray, " n"]]:
    """Return the path of each test, given as a start, a stop and a stage. It is NaN off the test's stretch."""
    search, at = search_of(observed, kind, 0, in_logarithms=in_logarithms), np.arange(len(observed.values))
    own = ((whole.tested(search, start, stop)[0].path, (at > start) & (at < stop)) for start, stop, _ in tests)
    return [np.where(inside, np.sqrt(path), np.nan) for path, inside in own]


@np.errstate(all="ignore")
def first_test(observed: Observed, kind: Kind, key: Key, advance: Callable[[int], None]) -> FirstTest:
    """Return the test of a whole series, by plain resamples."""
    n, alpha, count = len(observed.values), kind.options.alpha, kind.options.n_resamples
    test, place, tile = whole.tested(search := search_of(observed, kind, key), 0, n)
    draws = np.empty(count, np.float32)
    for first in range(0, count, whole.TILE):
        draws[first : first + whole.TILE] = tile(first)[: count - first]
        advance(min(whole.TILE, count - first))
    pvalue, is_close = whole.counted(test, draws, alpha)
    rank = int(alpha * (count + 1))
    critical = np.partition(draws, -rank)[-rank] if rank else max(draws.max(), np.sqrt(-2 * np.log(alpha)))
    record = (
        0,
        n,
        test.statistic,
        critical,
        pvalue,
        alpha,
        count,
        min(place, n - 1),
        pvalue <= alpha,
        is_close,
        "search",
    )
    null = draws.astype(float) if count <= sampling.HELD_UP_TO else None
    return FirstTest(
        int(window_of(np.int32(n), search.found.settings)), one_pass.ENGINE, np.array([record], RECORD)[0], null
    )
