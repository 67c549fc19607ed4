"""The step between rounds of tests, for a statistic that confirms its changes.

Binary segmentation cuts a segment that may hold several changes, so an early cut can be misplaced or needless, and a
proposed change has had no test at all. A review moves each change to its best place between its neighbours, and queues
a test of it there. The next review drops those that failed.
"""

from collections.abc import Callable
from typing import cast

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from barbs_jax._kernels.arrays import indices, take
from barbs_jax._kernels.loops import choose, update_where
from barbs_jax._procedure import rules
from barbs_jax._procedure.plan import Plan
from barbs_jax._procedure.state import (
    Changes,
    Problem,
    Queue,
    Stage,
    State,
    Tasks,
    in_order,
    queue_of,
    searches,
    with_neighbours,
)
from barbs_jax._statistics.interface import Confirming, Statistic


def failures(ratio: Float[Array, "rows slots"]) -> Bool[Array, "rows slots"]:
    """Return which of some sorted changes are dropped."""
    padded = jnp.pad(ratio, ((0, 0), (1, 1)))
    return rules.is_dropped(ratio, padded[:, :-2], padded[:, 2:])


def without(plan: Plan, statistic: Statistic, changes: Changes, dropped: Bool[Array, "rows slots"]) -> Changes:
    """Return the other changes, in order."""
    location = jnp.where(dropped, statistic.header.end[:, None], changes.location.reshape(dropped.shape))
    return in_order(plan, changes._replace(location=location.ravel()))


def move_alternately(
    plan: Plan,
    statistic: Statistic,
    location: Int[Array, " all"],
    moving: Bool[Array, " all"],
    locate: Callable[[Int[Array, "k 3"]], Int[Array, " k"]],
    sweeps: int,
) -> Int[Array, " all"]:
    """Locate some sorted changes anew between their neighbours, every other one at a time so that none cross."""
    parity = indices(len(location)) % plan.schedule.slots & 1
    batch = plan.schedule.tests_per_step // 2

    def move(turn: Int[Array, ""], location: Int[Array, " all"]) -> Int[Array, " all"]:
        changes, now = with_neighbours(statistic, location), moving & (parity == turn & 1)
        return update_where(now, lambda chosen: locate(take(changes, chosen)), location, batch)

    return lax.fori_loop(jnp.int32(0), jnp.int32(2 * sweeps), move, location)


def queue_confirmations(
    plan: Plan, statistic: Statistic, location: Int[Array, " all"], due: Bool[Array, " all"]
) -> Queue:
    """Return a queue that tests some sorted changes between their neighbours."""
    (before, _, after), slot = with_neighbours(statistic, location).T, indices(len(location))
    return queue_of(
        plan, Tasks(before, after, jnp.full_like(slot, int(Stage.CONFIRM)), jnp.zeros_like(slot), slot), due
    )


def review(plan: Plan, problem: Problem, state: State) -> State:
    """Drop the changes that failed. Then relocate those of each unsettled series, and queue their tests.

    A series is settled once a round of its confirmations has dropped nothing. For a statistic that searches twice, the
    second review queues the tests of the segments instead.
    """
    statistic, slots = cast(Confirming, problem.statistic), plan.schedule.slots
    dropped = failures(state.changes.pvalue_ratio.reshape(-1, slots))
    location, pvalue, _ = without(plan, statistic, state.changes, dropped)
    used, found = location < statistic.header.end.repeat(slots), state.found
    unsettled = (dropped.any(1) | (state.reviews <= 2 * plan.searches_twice)).repeat(slots) & used
    location = move_alternately(plan, statistic, location, unsettled, statistic.relocate, 1)
    queue = queue_confirmations(plan, statistic, location, unsettled)
    if plan.searches_twice:
        count = used.reshape(-1, slots).sum(1, dtype=jnp.int32)
        again = queue_of(plan, *searches(statistic.header, location.reshape(-1, slots), count > 0))
        queue, found = choose(state.reviews == 1, (again, jnp.where(found > slots, found, count)), (queue, found))
    return State(queue, Changes(location, pvalue, jnp.zeros_like(pvalue)), found, state.reviews + 1)
