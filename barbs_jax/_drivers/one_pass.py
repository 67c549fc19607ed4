"""Running our method on the host: one series in NumPy, and many in a compiled program on the devices."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import UInt32

from barbs_jax._drivers import schedule
from barbs_jax._drivers.compiling import Program
from barbs_jax._drivers.devices import gather, local_devices, spread
from barbs_jax._drivers.outcome import Outcome
from barbs_jax._drivers.records import RECORD
from barbs_jax._method import bootstrap, entry, long_series
from barbs_jax._method.entry import Task
from barbs_jax._method.records import Series, Settings, Shapes
from barbs_jax._method.search import Log
from barbs_jax._method.stages import Answer

ENGINE = "direct"  # as results name it: there is a multiplier for each value
KNOWN = "known"  # the stage of the test at a known place
# On a CPU, fewer series of one size than this run in NumPy. The program is about eight times as quick, and this many
# make up for a fifth of its compilation; the rest is repaid by later calls, and by the cache.
WORTH_A_PROGRAM = 128
_CPU_CHUNK = 32  # series
_CLOSE = 3.0  # over the root of the resamples: two standard errors of the log of a resampled p-value


class _Plan(NamedTuple):
    shapes: Shapes
    settings: str  # the static ones
    layout: str  # the arrays that each series has, and their leading axes
    rows: int
    size: int
    in_turn: bool


def _pass_over(plan: _Plan, series: Series, keys: UInt32[jax.Array, "rows 2"], settings: Settings) -> Answer:
    one = partial(entry.traced, shapes=plan.shapes, settings=settings)
    # A CPU takes the series in turn, so that none waits for another's loops and none resamples for another's sake.
    return jax.lax.map(lambda each: one(*each), (series, keys)) if plan.in_turn else jax.vmap(one)(series, keys)


_program = Program(_pass_over)


def _padded(members: Sequence[Series], plan: _Plan) -> Series:
    """Return some series as one table. Spare rows hold ten zeros, which are soon done."""
    fields: list[Any] = []
    for name, own in zip(Series._fields, zip(*members, strict=True), strict=True):
        if own[0] is None:
            fields.append(None)
            continue
        shape = own[0].shape if name == "start" or not own[0].ndim else (*own[0].shape[:-1], plan.size)
        fields.append(np.full((plan.rows, *shape), {"n": 10, "units": 1, "exposure": 1}.get(name, 0), own[0].dtype))
        for row, each in enumerate(own):
            fields[-1][(row, *map(slice, each.shape))] = each
    return Series(*fields)


def _trimmed(answer: Answer, row: int, n: int) -> Answer:
    own = Answer(*(field[row] for field in answer))
    names = "bounds", "changes", "segments", "likeliest", "affected"
    tables = {name: getattr(own, name)[..., : own.count + 1].copy() for name in names}
    return own._replace(spikes=own.spikes[:, :n], steps=own.steps[:, :n], **tables)


def _plans(own: Sequence[Task], settings: Settings, device: Any) -> tuple[_Plan, ...]:
    """Return the program of each of a series' tasks, with as many rows as it may have; none if it needs the host."""
    series, is_accelerator = own[0].series, schedule.is_accelerator(device.platform)
    if long_series.is_long(series, settings) or (series.values.ndim > 1 and np.isnan(series.values).any()):
        return ()
    size, layout = schedule.bucket(int(series.n) - 1), str([each is None or each.shape[:-1] for each in series])
    cells = size * (len(np.atleast_2d(series.values)) + (0 if series.terms is None else len(series.terms) ** 2))
    # On an accelerator each series has a tile of resamples at once.
    rows = schedule.most_rows(cells * (bootstrap.TILE if is_accelerator else 1), device)
    return tuple(
        _Plan(task.shapes, str(jax.tree.structure(settings)), layout, rows, size, not is_accelerator) for task in own
    )


def in_bulk(
    tasks: Sequence[Sequence[Task]],
    settings: Settings,
    keys: UInt32[np.ndarray, "series 2"],
    devices: Sequence[Any],
    advance: Callable[[int], None],
) -> list[tuple[int, Answer]]:
    """Return what `entry.briefest` would for each of many series, given the tasks of each."""
    device, groups = local_devices(devices)[0], defaultdict[_Plan | None, list[tuple[int, int]]](list)
    plans = [_plans(own, settings, device) for own in tasks]
    alike = Counter(own[:1] for own in plans)
    for index, own in enumerate(plans):
        is_few = not own or (own[0].in_turn and alike[own[:1]] < WORTH_A_PROGRAM)
        for at, plan in enumerate([None] if is_few else own):
            groups[plan].append((index, at))
    jobs = list[tuple[_Plan | None, list[tuple[int, int]]]]()
    for plan, pairs in groups.items():
        if plan is not None:
            wanted = _CPU_CHUNK if plan.in_turn else schedule.bucket(len(pairs) // len(devices))
            plan = plan._replace(rows=min(wanted, plan.rows))  # noqa: PLW2901
        rows = plan.rows if plan else 1
        jobs += [(plan, pairs[first : first + rows]) for first in range(0, len(pairs), rows)]

    def run(device: Any, plan: _Plan | None, own: list[tuple[int, int]]) -> Iterator[tuple[int, int, Answer]]:
        if plan is None:
            yield own[0][0], *entry.briefest(tasks[own[0][0]], settings, keys[own[0][0]])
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


def _records(answer: Answer, known: np.ndarray, settings: Settings) -> np.ndarray:
    """Return the last test of each segment, and then that of each change."""
    bounds = np.append(answer.bounds, len(known))
    pvalue, level, statistic, resampled = np.hstack([answer.segments, answer.changes[:4, 1:]])
    is_known, resamples = known[bounds[1:-1]], bootstrap.count_of(settings.n_resamples)
    # The statistic that would have given the level, on the scale on which p is exp(-S^2 / 2) and a z's is not.
    with np.errstate(divide="ignore", invalid="ignore"):
        squared = -2 * np.log(level) + np.where(resampled > 0, statistic**2 + 2 * np.log(pvalue), 0)
        is_close = (resampled > 0) & (np.abs(np.log(pvalue / level)) < _CLOSE / np.sqrt(resamples))
    records = np.empty(len(level), RECORD)
    records["start"], records["stop"] = np.append(bounds[:-1], bounds[:-2]), np.append(bounds[1:], bounds[2:])
    records["location"] = np.append(answer.likeliest, bounds[1:-1])
    records["stage"] = ["search"] * len(answer.bounds) + np.where(is_known, KNOWN, "confirm").tolist()
    records["statistic"], records["critical_value"] = statistic, np.sqrt(np.abs(squared))
    records["pvalue"], records["level"], records["resamples"] = pvalue, level, resampled * resamples
    records["rejected"], records["borderline"] = pvalue <= level, is_close
    return records[level > 0]


def outcome_of(answer: Answer, known: np.ndarray, settings: Settings) -> Outcome:
    """Return an answer as the published method's are given. ``known`` is a mask of the rows."""
    places, log = answer.bounds[1:].astype(np.int64), Log(*answer.changes[:, 1:])
    return Outcome(
        window=int(answer.window),
        engine=ENGINE,
        location=places,
        refined=places.copy(),
        interval=np.stack([log.low, log.high], axis=1),
        pvalue=log.adjusted(settings.alpha),
        searched=np.ones(len(places), bool),
        significant=log.pvalue <= log.level,
        affected=answer.affected[:, 1:].T,
        outliers=np.flatnonzero(answer.spikes.T),
        steps=np.flatnonzero(answer.steps.T),
        records=partial(_records, answer, known, settings),
        wanders=bool(answer.wanders),
        measured=log.sizes,
    )
