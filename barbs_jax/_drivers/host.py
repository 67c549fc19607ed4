"""The host recursion: it loops over the procedure's steps, a few to a call, while their state stays on the device.

How many tests a series needs is not known ahead. The host calls the search program until the queue is empty, and reads
back only two flags each time; the log of the tests stays on the device. Unlike a trace, it can also start again: with
more slots if the changes overflow them, or with new tables if rounding hid a segment's noise.
"""

from typing import Any, NamedTuple

import jax
import numpy as np

from barbs_jax._drivers import programs, schedule
from barbs_jax._drivers.chunk import Chunk
from barbs_jax._drivers.compiling import Program
from barbs_jax._kernels.packing import Packed
from barbs_jax._options import Options
from barbs_jax._procedure.answer import PaddedAnswer
from barbs_jax._procedure.search import Made
from barbs_jax._procedure.state import Problem, Queue, Recursion

# The factor by which the slots grow when a series has more changes. Each growth compiles and runs again, so a smaller
# factor would do that more often, and a larger one carry more empty slots.
_MORE_SLOTS = 8


class Run(NamedTuple):
    """A finished run. All but the answer is still on the device."""

    answer: PaddedAnswer
    problem: Problem
    rounds: list[list[Packed[Made]]]  # the log of each call: in the search, and then after any selection


def fetch(tree: Any) -> Any:
    """Return a pytree's arrays on the host."""
    return jax.tree.map(np.asarray, tree)


def joined(logs: list[Packed[Made]]) -> Made:
    """Return the tests of some calls' logs on the host, without the rows that hold no test."""
    made = jax.tree.map(lambda *columns: np.concatenate(columns), *(log.unpacked() for log in fetch(logs)))
    return jax.tree.map(lambda column: column[made.stop > made.start], made)


def _requeued(chunk: Chunk, logs: list[Packed[Made]], state: Recursion) -> tuple[Problem, Recursion]:
    """Return tables that resolve the deferred tests, and a state in which those tests wait again.

    Capping the noise just above anything in their segments keeps an enormous jump elsewhere out of the running sums.
    """
    made, ceiling = joined(logs), np.zeros(len(chunk.n))
    unresolved = made.tests.evidence.unresolved
    np.maximum.at(ceiling, made.tests.row, unresolved)
    deferred = np.stack(made.tasks, axis=1)[unresolved > 0]
    table = np.pad(deferred, ((0, len(state.queue.table) - len(deferred)), (0, 0)))
    return chunk.prepare(ceiling)[0], state._replace(queue=Queue(table, np.int32(0), np.int32(len(deferred))))  # type: ignore[arg-type]


def _empty_queue(chunk: Chunk, problem: Problem, state: Recursion, then: Program) -> tuple[Any, list[Packed[Made]]]:
    """Make the waiting tests and all that follow from them, and return what the next program makes of the state."""
    (plan, device, *_), tables = chunk, problem
    logs: list[Packed[Made]] = []
    deferring = []
    while True:
        state, log = programs.search(plan, device, tables, state)
        # One call is nearly always enough, so the next program is sent ahead, and the host waits once for both.
        result = None if logs else then(plan, device, problem, state)
        logs.append(log.made)
        is_open, deferred = np.asarray(log.flags)
        if deferred:
            deferring.append(log.made)
        if is_open:
            continue
        if not deferring:
            return result or then(plan, device, problem, state), logs
        (tables, state), deferring = _requeued(chunk, deferring, state), []


def _selecting(options: Options) -> Program | None:
    """Return the program that leaves the changes that the options ask for, if they ask. It may queue tests."""
    if options.fixed_count is not None:
        return programs.best_changes
    return programs.large_changes if options.min_jump else None


def _start(chunk: Chunk) -> None:
    """Begin to compile the programs of a run, unless that is done. Each compiles while the next is traced."""
    plan, device, selecting = chunk.plan, chunk.device, _selecting(chunk.options)
    steps = [programs.search, *filter(None, [selecting]), programs.conclude]
    if not all(program.is_started(plan, device) for program in (chunk.preparing, *steps)):
        *arguments, settings = chunk.arguments()
        statistic, state = chunk.preparing.start(plan, device, *arguments, settings)
        for program in steps:
            program.start(plan, device, Problem(statistic, settings, chunk.keys), state)  # type: ignore[arg-type]


def run(chunk: Chunk) -> Run:
    """Find, refine and give intervals to the changes of every series in a chunk."""
    _start(chunk)
    plan, selecting, (problem, state) = chunk.plan, _selecting(chunk.options), chunk.prepare()
    rounds = []

    def after_tests(state: Recursion, then: Program) -> Any:
        result, logs = _empty_queue(chunk, problem, state, then)
        rounds.append(logs)
        return result

    answer = fetch(after_tests(after_tests(state, selecting) if selecting else state, programs.conclude)).unpacked()
    if answer.overflowed.any():
        return run(
            chunk._replace(plan=schedule.with_slots(plan, min(_MORE_SLOTS * plan.schedule.slots, plan.schedule.size)))
        )
    return Run(answer, problem, rounds)
