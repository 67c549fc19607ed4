"""Our method on many series: a chunk at a time, in one compiled program for each shape of change.

A chunk's rows are made on its device and stay there. The host reads a few numbers of each, to choose among the tasks of
``auto``, and then the answers, all as arrays.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, UInt32

from barbs_jax._drivers import schedule
from barbs_jax._drivers.chunk import LARGEST_EXPONENT
from barbs_jax._drivers.compiling import Program
from barbs_jax._drivers.devices import each_done, local_devices
from barbs_jax._kernels.arrays import power_of_two
from barbs_jax._kernels.twins import when
from barbs_jax._method import entry, long_series
from barbs_jax._method.entry import Task
from barbs_jax._method.records import Series, Settings, Shapes
from barbs_jax._method.stages import Answer

# On a CPU, fewer series of one size than this run in NumPy. The program is about ten times as quick, and this many make
# up for a fifth of its compilation; the rest is repaid by later calls, and by the cache.
WORTH_A_PROGRAM = 128
_FEWEST_ROWS = 128  # of an accelerator's chunk, so that small batches share a program
# A value takes about so many times the memory that it does in the paper's method, by the compiler's counts for a GPU.
_HEAVIER = 4
_FEW_SLOTS = 16  # of an answer, which are all that comes to the host unless some series of the chunk has more

# For each task, some series as one padded table, and whether each is to be searched.
Tables: TypeAlias = Sequence[tuple[Series, Bool[Any, " rows"]]]


class Stack(NamedTuple):
    """Some series whose tasks are alike."""

    members: Int[np.ndarray, " k"]
    like: Sequence[Task]  # the tasks that any of them may have
    tables: Callable[[Int[np.ndarray, " rows"], int, Any], Tables]  # of some of the k, in a padded size, on a device


class Passed(NamedTuple):
    """The answers of some series."""

    members: Int[np.ndarray, " k"]
    tasks: Int[np.ndarray, " k"]  # the number of each one's briefest
    answer: Answer  # with a row for each

    def row(self, row: int) -> tuple[int, Answer]:
        """Return what `entry.briefest` would for one of them."""
        own = Answer(*(field[row] for field in self.answer)).first(self.answer.count[row] + 1)
        return int(self.tasks[row]), own._replace(spikes=own.spikes[:, : own.n], steps=own.steps[:, : own.n])


class _Plan(NamedTuple):
    shapes: Shapes
    settings: str  # the static ones
    layout: str  # the arrays that each series has, and their leading axes
    size: int
    in_turn: bool
    rows: int = 0


@Program
def pass_over(
    plan: _Plan, series: Series, keys: UInt32[Array, "rows 2"], rivals: Float[Array, " rows"], settings: Settings
) -> tuple[Answer, Answer]:
    """Return some answers in a few slots, and whole. A series whose rival's code is endlessly short is not searched."""
    one = jax.jit(lambda series, key, rival: entry.traced(series, key, plan.shapes, settings, rival))

    def if_wanted(row: tuple[Series, Array, Array]) -> Answer:
        blank = jax.tree.map(lambda each: jnp.zeros(each.shape, each.dtype), one.eval_shape(*row))
        return when(row[2] > -jnp.inf, partial(one, *row), blank)

    if plan.in_turn:  # so that none waits for another's loops
        answer = jax.lax.map(if_wanted, (series, keys, rivals))
    else:  # the others may hold anything, and might keep the loops going
        sound = jnp.where(rivals > -jnp.inf, jnp.arange(plan.rows), rivals.argmax())
        answer = jax.vmap(one)(jax.tree.map(lambda each: each[sound], series), keys, rivals)
    return answer.first(_FEW_SLOTS), answer


def suit_devices(table: Any) -> Bool[Any, " series"]:
    """Return whether each series has no gaps, which would set shapes, and a size that a device keeps exactly."""
    xp, table = table.__array_namespace__(), table.reshape(len(table), math.prod(table.shape[1:]))
    size = xp.maximum(xp.abs(table.max(1).astype(xp.float64)), xp.abs(table.min(1).astype(xp.float64)))
    largest = 2.0**53 if table.dtype.kind in "iu" else 2.0**LARGEST_EXPONENT
    is_zero = (size == 0) & (xp is np)  # a device may have flushed the values
    return xp.isfinite(table).all(1) & (is_zero | (size > 2.0**-LARGEST_EXPONENT)) & (size <= largest)


def rows_for(count: int, cells: int, devices: Sequence[Any]) -> int:
    """Return the rows of a chunk, for so many series that each take so many cells."""
    device = local_devices(devices)[0]
    if not schedule.is_accelerator(device.platform):
        return schedule.most_rows(cells, device)
    wanted = max(power_of_two(-(-count // len(devices))), _FEWEST_ROWS)
    return min(schedule.most_rows(_HEAVIER * cells, device), wanted)


def _plan(task: Task, settings: Settings, devices: Sequence[Any]) -> _Plan:
    layout = str([each is None or each.shape[:-1] for each in task.series])
    in_turn = not schedule.is_accelerator(local_devices(devices)[0].platform)
    return _Plan(
        task.shapes, str(jax.tree.structure(settings)), layout, schedule.bucket(int(task.series.n) - 1), in_turn
    )


def _padded(tasks: Sequence[Sequence[Task]], rows: Int[np.ndarray, " rows"], size: int, _: Any) -> Tables:
    """Return the tables of some series that the host has prepared. Not all need have the last tasks."""
    chosen, tables = [tasks[row] for row in rows], []
    for at in range(max(map(len, chosen))):
        padded = [own[at % len(own)].series.padded(size) for own in chosen]
        table = jax.tree.map(lambda *each: np.stack(each), *padded)
        tables.append((table, np.array([at < len(own) for own in chosen])))
    return tables


def stacked(
    tasks: Mapping[int, Sequence[Task]], settings: Settings, devices: Sequence[Any], chosen: schedule.Chosen
) -> list[Stack]:
    """Return those of some series that a program is to search, given their tasks. A long one is quicker in blocks."""
    groups = defaultdict[_Plan, dict[int, Sequence[Task]]](dict)
    for index, own in tasks.items():
        if not long_series.is_long(own[0].series, settings) and suit_devices(own[0].series.values[None])[0]:
            groups[_plan(own[0], settings, devices)][index] = own
    return [
        Stack(np.array(list(group)), max(group.values(), key=len), partial(_padded, list(group.values())))
        for plan, group in groups.items()
        if plan in chosen or not plan.in_turn or len(group) >= WORTH_A_PROGRAM
    ]


def _cells(series: Series, size: int) -> int:
    return size * (len(np.atleast_2d(series.values)) + (0 if series.terms is None else len(series.terms) ** 2))


def _briefest(
    plans: Sequence[_Plan],
    tables: Tables,
    keys: UInt32[np.ndarray, "rows 2"],
    settings: Settings,
    device: Any,
    count: int,
) -> tuple[Int[np.ndarray, " rows"], Answer | None]:
    """Search the first rows of a chunk. Return each row's briefest task, or -1 if it had none, and the answers."""
    lengths, best, found = np.full(len(keys), np.inf), np.full(len(keys), -1), {}
    wanted = [np.asarray(each) & (np.arange(len(keys)) < count) for _, each in tables]
    due = [at for at, each in enumerate(wanted) if each.any()]
    for at in due:  # so that they compile side by side
        pass_over.start(plans[at], device, tables[at][0], keys, lengths, settings)
    for at in due:
        found[at] = pass_over(plans[at], device, tables[at][0], keys, np.where(wanted[at], lengths, -np.inf), settings)
        wins = wanted[at] & ((best < 0) | ((own := np.asarray(found[at][0].length)) < lengths))
        lengths, best = np.where(wins, own, lengths), np.where(wins, at, best)
    found = {at: each for at, each in found.items() if (best == at).any()}
    slots = 1 + max((np.asarray(each[0].count)[best == at].max() for at, each in found.items()), default=0)
    answer = None
    for at, each in found.items():
        own = jax.tree.map(np.asarray, each[int(slots > _FEW_SLOTS)]).first(slots)
        answer = jax.tree.map(lambda new, old, wins=best == at: np.where(wins, new.T, old.T).T, own, answer or own)
    return best, answer


def searched(
    stacks: Sequence[Stack],
    settings: Settings,
    keys: UInt32[np.ndarray, "series 2"],
    devices: Sequence[Any],
    chosen: schedule.Chosen,
    advance: Callable[[int], None],
) -> list[Passed]:
    """Return the answers of the series in some stacks, but for those of which the tables want none."""
    plans = [[_plan(task, settings, devices) for task in stack.like] for stack in stacks]
    counts, values = Counter[_Plan](), jax.tree.map(np.float64, settings)
    for stack, own in zip(stacks, plans, strict=True):
        counts[own[0]] += len(stack.members)

    def search(device: Any, stack: Stack, plans: list[_Plan], rows: Int[np.ndarray, " k"]) -> Passed | None:
        filled = np.resize(rows, plans[0].rows)
        tables = stack.tables(filled, plans[0].size, device)
        best, answer = _briefest(plans, tables, keys[stack.members[filled]], values, device, len(rows))
        advance(len(done := np.flatnonzero(best >= 0)))
        return answer and Passed(
            stack.members[done + rows[0]], best[done], jax.tree.map(lambda each: each[done], answer)
        )

    jobs = []
    for stack, own in zip(stacks, plans, strict=True):
        rows = chosen.setdefault(own[0], rows_for(counts[own[0]], _cells(stack.like[0].series, own[0].size), devices))
        sized = [plan._replace(rows=rows) for plan in own]
        jobs += [partial(search, stack=stack, plans=sized, rows=each) for each in chunks(len(stack.members), rows)]
    return list(filter(None, each_done(jobs, devices, are_long=True)))


def chunks(count: int, rows: int) -> Iterator[Int[np.ndarray, " some"]]:
    """Yield the numbers below a count, so many at a time."""
    return (np.arange(first, min(first + rows, count)) for first in range(0, count, rows))
