"""The host recursion: all the open segments of a chunk, one level at a time."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from barbs_jax._drivers.chunk import Chunk
from barbs_jax._drivers.records import localise
from barbs_jax._drivers.testing import Tester
from barbs_jax._kernels import rules

CHANGE = np.dtype(
    [
        ("location", np.int64),
        ("refined", np.int64),
        ("interval", np.float64, (2,)),
        ("pvalue", np.float64),
        ("searched", np.bool_),
    ]
)


class Outcome(NamedTuple):
    """What was found in one series, in its own positions and units."""

    window: int
    changes: np.ndarray  # of dtype CHANGE, in order
    tests: np.ndarray  # of dtype RECORD, in the order made


def _search(tester: Tester) -> tuple[Int[np.ndarray, " k"], Float[np.ndarray, " k"]]:
    """Run Algorithm 1, and return the sorted changes with the p-values of the tests that found them."""
    chunk, options = tester.chunk, tester.chunk.options
    start, stop = chunk.origin, chunk.origin + chunk.n
    locations, pvalues = [], []
    while len(start):
        (start, stop, level, pvalue, location), last = tester.search(start, stop)
        rejected = rules.rejects(pvalue, level)
        if chunk.plan.seeded and not rejected.all():
            quiet = np.flatnonzero(~rejected)
            begin, end, level = chunk.best_interval(start[quiet], stop[quiet])
            exists = end > begin
            quiet, level = quiet[exists], level[exists]
            *_, pvalue[quiet], location[quiet] = tester.test(begin[exists], end[exists], level, "seeded")
            rejected[quiet] = rules.rejects(pvalue[quiet], level)

        cut = rules.split(start, stop, location, chunk.window[chunk.row(start)])
        locations.append(cut[rejected])
        pvalues.append(pvalue[rejected])
        rejected[:last] = False  # the parts of these came with them
        start, stop = rules.parts(start[rejected], cut[rejected], stop[rejected]).T
        searched = rules.is_searched(stop - start, chunk.window[chunk.row(start)], options.min_length or 0)
        start, stop = start[searched], stop[searched]
    found = np.concatenate(locations)
    order = np.argsort(found)
    return found[order], np.concatenate(pvalues)[order]


def _with_neighbours(chunk: Chunk, location: Int[np.ndarray, " k"]) -> Int[np.ndarray, "3 k"]:
    """Return the rows left neighbour, location and right neighbour, where a series' ends count as neighbours."""
    row = chunk.row(location)
    changes = np.array([chunk.origin[row], location, chunk.origin[row] + chunk.n[row]])
    changes[0, 1:] = np.maximum(changes[0, 1:], location[:-1])
    changes[2, :-1] = np.minimum(changes[2, :-1], location[1:])
    return changes


def _retest(tester: Tester, changes: Int[np.ndarray, "3 k"]) -> tuple[Float[np.ndarray, " k"], Float[np.ndarray, " k"]]:
    """Test each change between its neighbours, and return its p-value and its p-value over its level."""
    chunk = tester.chunk

    def confirm(start: np.ndarray, stop: np.ndarray, stage: str) -> tuple[np.ndarray, np.ndarray]:
        level = rules.level(chunk.options.alpha, stop - start, chunk.n[chunk.row(start)])
        pvalue = tester.test(start, stop, level, stage).pvalue
        return pvalue, pvalue / level

    pvalue, weakness = confirm(changes[0], changes[2], "confirm")
    if chunk.plan.seeded:
        failed = weakness > 1
        pvalue[failed], weakness[failed] = confirm(*rules.confirmation_interval(*changes[:, failed]), "nearby")
    return pvalue, weakness


def _confirm(tester: Tester, location: Int[np.ndarray, " k"]) -> tuple[Int[np.ndarray, " k"], Float[np.ndarray, " k"]]:
    """Relocate and retest the changes, dropping failures, until all of a series' changes pass."""
    chunk = tester.chunk
    pvalue, unsettled = np.ones(len(location)), np.ones(len(location), bool)
    while unsettled.any():
        row = chunk.row(location)
        rank = np.arange(len(row)) - np.searchsorted(row, row)
        # Every other change moves at a time, so that neighbours never cross.
        for parity in (0, 1):
            moving = unsettled & (rank % 2 == parity)
            if moving.any():
                location[moving] = chunk.relocate(_with_neighbours(chunk, location)[:, moving])
        weakness = np.zeros(len(location))
        pvalue[unsettled], weakness[unsettled] = _retest(tester, _with_neighbours(chunk, location)[:, unsettled])
        left, right = np.roll(weakness, 1) * (rank > 0), np.roll(weakness * (rank > 0), -1)
        dropped = rules.is_dropped(weakness, left, right)
        location, pvalue, unsettled = location[~dropped], pvalue[~dropped], np.isin(row, row[dropped])[~dropped]
    return location, pvalue


def _by_series(table: np.ndarray, row: Int[np.ndarray, " k"], count: int) -> list[np.ndarray]:
    if count == 1:
        return [table]
    order = np.argsort(row, kind="stable")
    table, edges = table[order], np.searchsorted(row[order], np.arange(count + 1)).tolist()
    return [table[begin:end] for begin, end in pairwise(edges)]


def analyse(chunk: Chunk) -> list[Outcome]:
    """Find, refine and give intervals to the changes of every series in a chunk."""
    tester = Tester(chunk)
    location, pvalue = _search(tester)
    if chunk.plan.calibrated:
        location, pvalue = _confirm(tester, location)

    # The records are written while the device works on the second stage.
    estimates = chunk.estimate(_with_neighbours(chunk, location)) if len(location) else None
    tests, count = tester.records(), len(chunk.n)
    tests_by_series = _by_series(tests, localise(tests, chunk), count)
    row, changes = chunk.row(location), np.zeros(len(location), CHANGE)
    if estimates:
        refined, lower, upper, searched = estimates()
        refined -= chunk.origin[row]
        changes["location"], changes["refined"] = location - chunk.origin[row], refined
        changes["interval"] = np.array([refined + lower, refined + upper]).T
        changes["pvalue"], changes["searched"] = pvalue, searched

    parts = chunk.window[:count].tolist(), _by_series(changes, row, count), tests_by_series
    return [Outcome(*outcome) for outcome in zip(*parts, strict=True)]
