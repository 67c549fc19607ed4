"""Running our method on the host: one series in NumPy, and many in a compiled program on the devices."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, UInt32

from barbs_jax._drivers import schedule
from barbs_jax._drivers.compiling import Program
from barbs_jax._drivers.devices import gather, local_devices, spread
from barbs_jax._drivers.outcome import Outcome
from barbs_jax._drivers.records import RECORD
from barbs_jax._method import bootstrap, long_series, stages
from barbs_jax._method.records import Series, Settings, Shapes
from barbs_jax._method.search import Log
from barbs_jax._method.stages import Answer

ENGINE = "direct"  # as results name it: there is a multiplier for each value
# On a CPU, fewer series of one size than this run in NumPy. The program is about eight times as quick, and this many
# make up for a fifth of its compilation; the rest is repaid by later calls, and by the cache.
WORTH_A_PROGRAM = 128
_CPU_CHUNK = 32  # series
_CLOSE = 3.0  # over the root of the resamples: two standard errors of the log of a resampled p-value


class Task(NamedTuple):
    """A series, and the shapes that are looked for in it."""

    series: Series
    shapes: Shapes


def on_host(tasks: Sequence[Task], settings: Settings, key: UInt32[np.ndarray, " 2"]) -> tuple[int, Answer]:
    """Describe a series in each of some ways, and test the briefest. Return its number and its answer."""
    with np.errstate(all="ignore"):
        if long_series.is_long(tasks[0].series, settings):
            rough = [long_series.described(*task, settings) for task in tasks]
            series, shapes = tasks[best := int(np.argmin([found.length for found, _ in rough]))]
            if answer := long_series.answered(series, rough[best][1], key, shapes, settings):
                return best, answer
        found = [stages.described(*task, settings) for task in tasks]
        best = int(np.argmin([each.length for each in found]))
        return best, stages.answered(found[best], key, tasks[best].shapes, settings)


class _Plan(NamedTuple):
    shapes: Shapes
    settings: str  # the static ones
    rows: int
    size: int
    in_turn: bool


def _pass_over(plan: _Plan, series: Series, keys: UInt32[jax.Array, "rows 2"], settings: Settings) -> Answer:
    one = partial(stages.traced, shapes=plan.shapes, settings=settings)
    # A CPU takes the series in turn, so that none waits for another's loops and none resamples for another's sake.
    return jax.lax.map(lambda each: one(*each), (series, keys)) if plan.in_turn else jax.vmap(one)(series, keys)


_program = Program(_pass_over)


def _padded(members: Sequence[Series], plan: _Plan) -> Series:
    """Return some series as one table. Spare rows hold ten zeros, which are soon done."""
    table = Series(
        np.zeros((plan.rows, plan.size)),
        np.zeros((plan.rows, plan.size)),
        np.full(plan.rows, 10, np.int32),
        np.zeros((plan.rows, plan.size), bool),
        np.ones((plan.rows, plan.size)),
        None if members[0].offset is None else np.zeros((plan.rows, plan.size)),
    )
    for row, each in enumerate(members):
        table.n[row] = each.n
        for padded, own in zip(jax.tree.leaves(table), jax.tree.leaves(each), strict=True):
            if own.ndim:
                padded[row, : each.n] = own
    return table


def _trimmed(answer: Answer, row: int, n: int) -> Answer:
    own = Answer(*(field[row] for field in answer))
    used = slice(own.count + 1)
    tables = {name: getattr(own, name)[..., used].copy() for name in ("bounds", "changes", "segments", "likeliest")}
    return own._replace(spikes=own.spikes[:n], **tables)


def in_bulk(
    tasks: Sequence[Sequence[Task]],
    settings: Settings,
    keys: UInt32[np.ndarray, "series 2"],
    devices: Sequence[Any],
    advance: Callable[[int], None],
) -> list[tuple[int, Answer]]:
    """Return what `on_host` would for each of many series, given the tasks of each."""
    device, sizes = local_devices(devices)[0], np.array([schedule.bucket(int(own[0].series.n) - 1) for own in tasks])
    in_turn, jobs = not schedule.is_accelerator(device.platform), list[tuple[_Plan | None, list[tuple[int, int]]]]()
    for size in np.unique(sizes).tolist():
        members = np.flatnonzero(sizes == size).tolist()
        if (in_turn and len(members) < WORTH_A_PROGRAM) or long_series.is_long(tasks[members[0]][0].series, settings):
            jobs += [(None, [(index, 0)]) for index in members]
            continue
        rows = min(_CPU_CHUNK if in_turn else schedule.bucket(len(members) // len(devices)), _most_rows(size, device))
        for shapes in dict.fromkeys(task.shapes for task in tasks[members[0]]):
            plan = _Plan(shapes, str(jax.tree.structure(settings)), rows, size, in_turn)
            own = [(index, at) for index in members for at, task in enumerate(tasks[index]) if task.shapes == shapes]
            jobs += [(plan, own[first : first + rows]) for first in range(0, len(own), rows)]

    def run(device: Any, plan: _Plan | None, own: list[tuple[int, int]]) -> Iterator[tuple[int, int, Answer]]:
        if plan is None:
            yield own[0][0], *on_host(tasks[own[0][0]], settings, keys[own[0][0]])
            return
        members = [tasks[index][at].series for index, at in own]
        own_keys = np.resize(keys[[index for index, _ in own]], (plan.rows, 2))
        answer = jax.device_get(
            _program(plan, device, _padded(members, plan), own_keys, jax.tree.map(np.float64, settings))
        )
        for row, ((index, at), series) in enumerate(zip(own, members, strict=True)):
            yield index, at, _trimmed(answer, row, series.n)

    def work(device: Any, numbers: Iterator[int]) -> list[tuple[int, int, Answer]]:
        done: list[tuple[int, int, Answer]] = []
        for number in numbers:
            done += run(device, *jobs[number])
            advance(sum(at == 0 for _, at in jobs[number][1]))
        return done

    shares = gather(spread(work, range(len(jobs)), devices), devices)
    done = sorted(
        (each for share in shares for worker in share for each in worker), key=lambda each: (-each[2].length, -each[1])
    )
    best = {index: (at, answer) for index, at, answer in done}
    return [best[index] for index in range(len(tasks))]


def _most_rows(size: int, device: Any) -> int:
    """Return how many series a chunk may hold. On an accelerator each has a tile of resamples at once."""
    return schedule.most_rows(size * (bootstrap.TILE if schedule.is_accelerator(device.platform) else 1), device)


def _records(answer: Answer, known: np.ndarray, settings: Settings) -> np.ndarray:
    """Return the last test of each segment, and then that of each change."""
    bounds = np.append(answer.bounds, len(answer.spikes))
    pvalue, level, statistic, resampled = np.hstack([answer.segments, answer.changes[:4, 1:]])
    is_known, resamples = np.isin(bounds[1:-1], known), bootstrap.count_of(settings.n_resamples)
    # The statistic that would have given the level, on the scale on which p is exp(-S^2 / 2) and a z's is not.
    with np.errstate(divide="ignore", invalid="ignore"):
        squared = -2 * np.log(level) + np.where(resampled > 0, statistic**2 + 2 * np.log(pvalue), 0)
        is_close = (resampled > 0) & (np.abs(np.log(pvalue / level)) < _CLOSE / np.sqrt(resamples))
    records = np.empty(len(level), RECORD)
    records["start"], records["stop"] = np.append(bounds[:-1], bounds[:-2]), np.append(bounds[1:], bounds[2:])
    records["location"] = np.append(answer.likeliest, bounds[1:-1])
    records["stage"] = ["search"] * len(answer.bounds) + np.where(is_known, "known", "confirm").tolist()
    records["statistic"], records["critical_value"] = statistic, np.sqrt(np.abs(squared))
    records["pvalue"], records["level"], records["resamples"] = pvalue, level, resampled * resamples
    records["rejected"], records["borderline"] = pvalue <= level, is_close
    return records[level > 0]


def outcome_of(answer: Answer, known: np.ndarray, settings: Settings) -> Outcome:
    """Return an answer as the host's other searches give theirs."""
    places, log = answer.bounds[1:].astype(np.int64), Log(*answer.changes[:, 1:])
    return Outcome(
        window=int(answer.window),
        engine=ENGINE,
        location=places,
        refined=places.copy(),
        interval=np.stack([log.low, log.high], axis=1),
        pvalue=log.pvalue,
        searched=np.ones(len(places), bool),
        significant=log.pvalue <= log.level,
        affected=np.ones((len(places), 1), bool),
        outliers=np.flatnonzero(answer.spikes),
        steps=places[:0],
        records=partial(_records, answer, known, settings),
        wanders=bool(answer.wanders),
        jumps=log.jump,
    )


def series_of(
    values: Float[np.ndarray, " n"], times: np.ndarray | None = None, known: Any = (), units: np.ndarray | None = None
) -> Series:
    """Return checked values as a series without padding."""
    n, is_known = len(values), np.zeros(len(values), bool)
    is_known[list(known)] = True
    times = np.arange(n, dtype=float) if times is None else times
    return Series(values, times, np.int32(n), is_known, np.broadcast_to(1.0, n) if units is None else units)
