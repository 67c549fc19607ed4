"""The kinds that run on the one pass: from checked data to its tasks, and from its answers to conclusions."""

from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np
from jaxtyping import Float, UInt32

from barbs_jax._drivers import one_pass, sampling
from barbs_jax._drivers.keys import Key, host_words
from barbs_jax._drivers.one_pass import Task
from barbs_jax._drivers.records import RECORD
from barbs_jax._drivers.single import FirstTest
from barbs_jax._inputs.observed import Observed
from barbs_jax._kinds.kind import Conclusion, Kind
from barbs_jax._method import stages, whole
from barbs_jax._method.records import Series, Settings, Shapes
from barbs_jax._method.search import Search
from barbs_jax._method.stages import Answer


def series_of(observed: Observed, shapes: Shapes, *, in_logarithms: bool = False) -> Series:
    """Return the values that are tested, or their logarithms. Levels have no use for the times."""
    times = observed.times if shapes.lines else None
    if not in_logarithms:
        return one_pass.series_of(observed.tested, times, observed.known).for_family(shapes, observed.offset)
    assert observed.logarithms is not None
    return one_pass.series_of(observed.logarithms.tested, times, observed.known, observed.values + observed.shift)


def tasks_of(observed: Observed, kind: Kind) -> list[Task]:
    """Return each of a kind's candidates on the values, and then on their logarithms if it has taken those."""
    shapes = [each.shapes for each in kind.candidates() if each.shapes]
    scales = (False, True)[: 1 + (observed.logarithms is not None)]
    return [Task(series_of(observed, each, in_logarithms=logs), each) for logs in scales for each in shapes]


def _conclusion(
    number: int, answer: Answer, known: np.ndarray, candidates: list[Kind], settings: Settings
) -> Conclusion:
    in_logarithms, chosen = divmod(number, len(candidates))
    outcome = one_pass.outcome_of(answer, known, settings)._replace(in_logarithms=bool(in_logarithms))
    return Conclusion(outcome, candidates[chosen])


def concluded(observed: Observed, kind: Kind, key: Key) -> Conclusion:
    """Return the changes of one series."""
    settings = Settings.of(kind.options)
    found = one_pass.on_host(tasks_of(observed, kind), settings, host_words(key))
    return _conclusion(*found, observed.known, kind.candidates(), settings)


def all_concluded(
    tasks: Sequence[Sequence[Task]],
    kind: Kind,
    keys: UInt32[np.ndarray, "series 2"],
    devices: Sequence[Any],
    advance: Callable[[int], None],
) -> Iterator[Conclusion]:
    """Yield the changes of many series, given the tasks of each."""
    settings, candidates = Settings.of(kind.options), kind.candidates()
    for own, found in zip(tasks, one_pass.in_bulk(tasks, settings, keys, devices, advance), strict=True):
        yield _conclusion(*found, np.flatnonzero(own[0].series.known), candidates, settings)


def search_of(observed: Observed, kind: Kind, key: Key, *, in_logarithms: bool = False) -> Search:
    """Return the search of a series under its own noise, from which single tests are made."""
    assert kind.shapes is not None
    settings = Settings.of(kind.options)
    found = stages.described(series_of(observed, kind.shapes, in_logarithms=in_logarithms), kind.shapes, settings)
    return stages.search_of(found, host_words(key), kind.shapes, settings)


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
    test, place, tiles = whole.tested(search := search_of(observed, kind, key), 0, n)
    draws = np.empty(count, np.float32)
    for first, tile in zip(range(0, count, whole.TILE), islice(tiles, count), strict=False):
        draws[first : first + whole.TILE] = tile[: count - first]
        advance(min(whole.TILE, count - first))
    reached = np.count_nonzero(draws >= np.float32(test.statistic))
    # A p-value too small to be counted is that of the formula.
    pvalue = (1 + reached) / (count + 1) if reached else min(float(test.pvalue), 1 / (count + 1))
    rank = int(alpha * (count + 1))
    critical = np.partition(draws, -rank)[-rank] if rank else max(draws.max(), np.sqrt(-2 * np.log(alpha)))
    is_close = abs(pvalue - alpha) < 2 * np.sqrt(alpha * (1 - alpha) / count) and reached > 0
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
    return FirstTest(int(search.law.window), one_pass.ENGINE, np.array([record], RECORD)[0], null)
