"""The host driver of many series: it deals them, a chunk at a time, to the devices.

Series whose lengths pad to the same size can share a program, so they are sorted into chunks of a fixed number of rows.
Each chunk is an independent job. A series' random numbers depend only on the key and its index, so the way in which the
jobs are cut and dealt does not change its draws.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from jaxtyping import Int

from barbs_jax._drivers import host, schedule
from barbs_jax._drivers.chunk import lengths_of
from barbs_jax._drivers.devices import each_done, local_devices
from barbs_jax._drivers.keys import Key, group_words
from barbs_jax._drivers.outcome import Job
from barbs_jax._drivers.schedule import Chosen
from barbs_jax._kernels.arrays import power_of_two
from barbs_jax._options import Options
from barbs_jax._procedure.answer import PaddedAnswer
from barbs_jax._procedure.plan import Plan

# On a CPU, fewer series of one size than this take turns in the program for one series. Lower would compile a program
# for chunks that too few series repay; higher forgoes its speed.
_WORTH_A_PROGRAM = 64
# Series per key from which a CPU gives each key its own chunks, and stores its random numbers. Lower would leave those
# chunks mostly empty; higher generates the same numbers more often.
_WORTH_SHARING = 8


def _runs(members: Int[np.ndarray, " k"], labels: Int[np.ndarray, " k"]) -> list[Int[np.ndarray, " run"]]:
    """Split members by their labels, keeping their order."""
    order = np.argsort(labels, kind="stable")
    return np.split(members[order], np.flatnonzero(np.diff(labels[order])) + 1)


def _programs_of(lengths: Int[np.ndarray, " k"], options: Options) -> Int[np.ndarray, " k"]:
    """Return a number for each length, which is equal where the series can run in the same programs."""
    numbers: dict[Any, int] = {}

    def number(n: int) -> int:
        # On their own, short series share one program whatever their bucket, so they are kept apart from the others.
        program = schedule.plan_for(options, n, schedule.bucket(n), 1, 1, "cpu"), n < schedule.SHORT
        return numbers.setdefault(program, len(numbers))

    distinct, which = np.unique(lengths, return_inverse=True)
    return np.array(list(map(number, distinct.tolist())))[which]


def _chunks(
    members: Int[np.ndarray, " k"], n: int, group_size: int, options: Options, devices: Sequence[Any], chosen: Chosen
) -> Iterator[tuple[Int[np.ndarray, " count"], Plan]]:
    """Yield chunks of series that are like one of ``n`` values, each with its plan."""
    device, size = local_devices(devices)[0], schedule.bucket(n)
    rows, groups = schedule.most_rows(size, device), _runs(members, members // group_size)
    if schedule.is_accelerator(device.platform):
        rows, shares = min(rows, power_of_two(-(-len(members) // len(devices)))), False
    else:
        rows, shares = rows if len(members) >= _WORTH_A_PROGRAM else 1, len(members) >= _WORTH_SHARING * len(groups)
    rows, shares = chosen.setdefault((size, n < schedule.SHORT), (rows, shares))
    alone = schedule.plan_alone(options, n, device)
    plan = alone if rows == 1 else schedule.plan_for(options, n, size, rows, 1 if shares else rows, device.platform)
    for part in groups if shares else [members]:
        yield from ((part[at : at + rows], plan) for at in range(0, len(part), rows))


def jobs_for(
    series: Any,
    members: Int[np.ndarray, " k"],
    key: Key,
    group_size: int,
    options: Options,
    devices: Sequence[Any],
    chosen: Chosen,
) -> list[Job]:
    """Return jobs for the members of some checked series. Series i draws with ``fold_in(key, i // group_size)``."""
    if not len(members):
        return []
    keys, lengths = group_words(key, members[-1] // group_size + 1), lengths_of(series, members)
    jobs = []
    for alike in _runs(np.arange(len(members)), _programs_of(lengths, options)):
        chunks = _chunks(members[alike], int(lengths[alike[0]]), group_size, options, devices, chosen)
        jobs += [Job(series, chunk, keys[chunk // group_size], options, plan) for chunk, plan in chunks]
    return jobs


def run(jobs: Sequence[Job], devices: Sequence[Any], advance: Callable[[int], None]) -> list[PaddedAnswer]:
    """Return the answer of each job, and count its series as it ends."""

    def answer(job: Job, device: Any) -> PaddedAnswer:
        found = host.run(job.chunk(device)).answer
        advance(len(job.members))
        return found

    return each_done([partial(answer, job) for job in jobs], devices)
