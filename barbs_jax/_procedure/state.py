"""What the steps pass on: a queue of tests that are waiting, and the changes found so far.

All of it has a fixed shape, so that it can be the carry of a loop. The series' tables lie end to end, so a position
also tells its series, and one queue serves them all. Each series has a fixed number of slots for its changes; a count
beyond that tells the driver that they overflowed.
"""

import math
from dataclasses import replace
from enum import IntEnum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int, UInt32

from barbs_jax._engines.random_numbers import Numbers, numbers_for
from barbs_jax._kernels.arrays import indices, materialised, stretch
from barbs_jax._kernels.loops import over_rows, true_first, write_rows
from barbs_jax._procedure.plan import Plan
from barbs_jax._procedure.statistic import PublishedMean


class Stage(IntEnum):
    """Why a test is made."""

    SEARCH = 0  # of a whole segment
    SEEDED = 1  # of the best short interval, in a segment whose own test accepted
    CONFIRM = 2  # of a change, between its neighbours
    NEARBY = 3  # of a short interval about a change that was not confirmed


class Parameters(NamedTuple):
    """The options that are values, so that changing them compiles nothing. One that is not given is 0."""

    alpha: Float[Array, ""]
    confidence: Float[Array, ""]
    resamples: Int[Array, ""]
    window: Int[Array, ""]
    min_length: Int[Array, ""]
    min_size: Int[Array, ""]
    n_changes: Int[Array, ""]
    min_jump: Float[Array, " rows"]
    every_pvalue: Bool[Any, ""]  # whether the tests that accept go on drawing, for theirs


class Problem(NamedTuple):
    """What the steps read and never change."""

    statistic: PublishedMean
    settings: Parameters
    keys: UInt32[Array, "keys 2"]

    def numbers(self, plan: Plan) -> Numbers:
        """Return the source of the tests' random numbers, with nothing stored yet."""
        schedule, longest = plan.schedule, self.statistic.header.n.max()
        return numbers_for(plan.recipe.engine, self.keys, longest, schedule.size, schedule.width, schedule.store_size)


class Tasks(NamedTuple):
    """Tests that are waiting. A row of zeros is none."""

    start: Int[Array, " k"]
    stop: Int[Array, " k"]
    stage: Int[Array, " k"]
    depth: Int[Array, " k"]  # in the recursion
    change: Int[Array, " k"]  # the slot of the change to confirm


class Queue(NamedTuple):
    """The tasks ``head:tail`` are waiting, and none follow them."""

    table: Int[Array, "capacity fields"]  # one array, so that moving tasks is one operation
    head: Int[Array, ""]
    tail: Int[Array, ""]

    @property
    def is_open(self) -> Bool[Array, ""]:
        """Whether any task is waiting."""
        return self.head < self.tail

    def first(self, count: int) -> Tasks:
        """Return the next tasks."""
        return Tasks(*materialised(stretch(self.table, self.head, count)).T)

    def extended(self, tasks: Tasks, wanted: Bool[Array, " k"]) -> "Queue":
        """Return the queue with the wanted tasks at its end, in order."""
        packed = materialised(jnp.stack(tasks, axis=1)).at[true_first(wanted)].get(mode="fill", fill_value=0)
        return Queue(write_rows(self.table, packed, self.tail), self.head, self.tail + wanted.sum(dtype=jnp.int32))


class Changes(NamedTuple):
    """The slots of all the series, end to end. An empty one holds its series' end."""

    location: Int[Array, " all"]
    pvalue: Float[Array, " all"]
    pvalue_ratio: Float[Array, " all"]  # the p-value over its level


class Recursion(NamedTuple):
    """The progress of the procedure."""

    queue: Queue
    changes: Changes
    found: Int[Array, " rows"]  # by the search; those beyond the slots were not kept


def queue_of(plan: Plan, tasks: Tasks, wanted: Bool[Array, " k"]) -> Queue:
    """Return a queue of the wanted tasks, with room for all that can follow from them."""
    schedule = plan.schedule
    # Each change makes two segments, and each segment one or two tests. A step writes two tasks for every test.
    capacity = schedule.rows * (4 * schedule.slots + 3) + 2 * schedule.tests_per_step
    return Queue(jnp.zeros((capacity, len(tasks)), jnp.int32), jnp.int32(0), jnp.int32(0)).extended(tasks, wanted)


def build(
    plan: Plan,
    x: Float[Array, "rows width ..."],
    n: Int[Array, " rows"],
    ceiling: Float[Array, " rows"],
    settings: Parameters,
) -> PublishedMean:
    """Build the tables of each series and lay them end to end. The series may be padded to less than their tables."""
    rows, width = x.shape[:2]

    def laid_out(table: Array) -> Array:
        if table.ndim > 1 and width < plan.schedule.size:
            extra = table.shape[1] * (plan.schedule.size - width) // width
            table = jnp.pad(table, [(0, 0), (0, extra), *[(0, 0)] * (table.ndim - 2)])
        return table.reshape(math.prod(table.shape[:2]), *table.shape[2:])

    built: Any = over_rows(lambda x, n, ceiling: PublishedMean.build(x, n, settings.window, ceiling, plan.recipe))(
        x, n, ceiling
    )
    built = jax.tree.map(laid_out, built)
    header = built.header._replace(
        origin=indices(rows) * plan.schedule.size,
        margin=jnp.maximum(built.header.margin, settings.min_size),
        shortest=jnp.maximum(built.header.shortest, jnp.maximum(settings.min_length, 2 * settings.min_size)),
    )
    return replace(built, header=header)


def begin(plan: Plan, statistic: PublishedMean) -> Recursion:
    """Return the state in which each series waits for its test."""
    header, location = statistic.header, statistic.header.end.repeat(plan.schedule.slots)
    zeros, ones = jnp.zeros_like(header.n), jnp.ones(len(location), header.scale.dtype)
    queue = queue_of(plan, Tasks(header.origin, header.end, zeros, zeros, zeros), zeros == 0)
    return Recursion(queue, Changes(location, ones, 0 * ones), zeros)


def in_order(plan: Plan, changes: Changes) -> Changes:
    """Sort the changes of each series by location."""
    by_series = [column.reshape(plan.schedule.rows, -1) for column in changes]
    return Changes(*(column.ravel() for column in lax.sort(by_series, is_stable=False, num_keys=1)))


def with_neighbours(statistic: PublishedMean, location: Int[Array, " all"]) -> Int[Array, "all 3"]:
    """Return each sorted change between its neighbours, or its series' ends. An empty slot has the end thrice."""
    origin, end = statistic.header.origin[:, None], statistic.header.end[:, None]
    location = location.reshape(len(origin), -1)
    before = jnp.where(location < end, jnp.concatenate([origin, location[:, :-1]], axis=1), end)
    return jnp.stack([before, location, jnp.concatenate([location[:, 1:], end], axis=1)], axis=-1).reshape(-1, 3)
