"""One step of the procedure: make the next tests in the queue, and act on them.

A step takes a fixed number of tasks, from whichever series they belong to, so that a batch keeps the device full. It
measures their tests, resamples them, records a change for each rejection, and queues the tests that follow.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from barbs_jax._engines.random_numbers import Numbers
from barbs_jax._kernels.arrays import cast, divide, indices, materialised, take
from barbs_jax._kernels.loops import choose, set_rows
from barbs_jax._procedure import resampling, rules
from barbs_jax._procedure.plan import Plan
from barbs_jax._procedure.resampling import Measured
from barbs_jax._procedure.state import Changes, Problem, Recursion, Stage, Tasks


class Made(NamedTuple):
    """The tests of a step. One with an empty interval was not made."""

    tasks: Tasks
    start: Int[Array, " k"]
    stop: Int[Array, " k"]
    tests: Measured
    miss: Float[
        Array, " k"
    ]  # the p-value over the level, of one that has accepted and drawn for it; infinite if it rejects


def _at(tasks: Tasks, *stages: Stage) -> Bool[Array, " k"]:
    """Return whether each task exists and is at one of the stages."""
    return (tasks.stop > tasks.start) & (sum(1 << stage for stage in stages) >> tasks.stage & 1 == 1)


def measure(plan: Plan, problem: Problem, tasks: Tasks) -> Made:
    """Choose the interval and the level of each task's test, and measure it."""
    statistic, alpha = problem.statistic, problem.settings.alpha
    start, stop, row = tasks.start, tasks.stop, lax.div(tasks.start, jnp.int32(plan.schedule.size))
    n = jnp.where(stop > start, take(statistic.header.n, row), 1)
    level = rules.level(alpha, cast(stop - start, alpha), cast(n, alpha))
    if plan.recipe.seeded:
        level *= jnp.where(_at(tasks, Stage.SEARCH), cast(rules.WHOLE_SHARE, level), 1)
        seeded = _at(tasks, Stage.SEEDED)
        best = statistic.best_interval(start, jnp.where(seeded, stop, start), alpha)
        start, stop, level = choose(seeded, best, (start, stop, level))
    start, stop, level = materialised((start, stop, level))
    evidence, law = statistic.measure(start, stop, _at(tasks, Stage.SEEDED, Stage.NEARBY) & plan.recipe.seeded)
    return Made(tasks, start, stop, materialised(Measured(row, level, evidence, law)), level)


def _follow_ups(
    plan: Plan, problem: Problem, made: Made, location: Array, split: Array, accepted: Array
) -> tuple[Tasks, Bool[Array, " 2*k"]]:
    """Return two tasks for each test, and which of them are due.

    A split segment is followed by its parts. A change that is not confirmed gets a short interval about it, and so does
    an accepted segment under the seeded search.
    """
    tasks, shortest = made.tasks, take(problem.statistic.header.shortest, made.tests.row)

    def at_stage(stage: Stage, start: Array, stop: Array, deeper: int = 0) -> Tasks:
        return Tasks(start, stop, jnp.full_like(start, int(stage)), tasks.depth + deeper, tasks.change)

    parts = [at_stage(Stage.SEARCH, *ends, deeper=1) for ends in ((tasks.start, location), (location, tasks.stop))]
    due = [split & (part.stop - part.start >= shortest) for part in parts]
    nearby = at_stage(Stage.NEARBY, *rules.confirmation_interval(tasks.start, location, tasks.stop))
    parts[0] = choose(split, parts[0], choose(_at(tasks, Stage.CONFIRM), nearby, at_stage(Stage.SEEDED, *tasks[:2])))
    due[0] |= accepted & _at(tasks, Stage.CONFIRM, *[Stage.SEARCH] * plan.recipe.seeded)
    return jax.tree.map(lambda *pair: jnp.stack(pair, axis=1).ravel(), *zip(parts, due, strict=True))


def step(
    plan: Plan, problem: Problem, state: Recursion, numbers: Numbers, *, defer: bool
) -> tuple[Recursion, Numbers, Made]:
    """Make up to ``tests_per_step`` of the waiting tests.

    With ``defer``, a test whose noise the tables cannot resolve has no effect, so that it can be queued again.
    """
    queue, tests_per_step, slots = state.queue, plan.schedule.tests_per_step, plan.schedule.slots
    tasks = queue.first(tests_per_step)
    made = measure(plan, problem, tasks)
    row, level, evidence, _ = made.tests
    confirming = _at(tasks, Stage.CONFIRM, Stage.NEARBY)
    # A change that fails its last test needs its p-value, since it is reported all the same.
    needs_pvalue = _at(tasks, Stage.NEARBY) | problem.settings.every_pvalue
    pvalue, numbers = resampling.decide(plan, problem, made.tests, needs_pvalue, numbers)
    counts = (evidence.unresolved == 0) | (not defer)
    rejected = counts & evidence.testable & rules.rejects(pvalue, level)

    # New changes take their series' next slots, in the order of the queue.
    found = rejected & ~confirming
    order = indices(tests_per_step)
    earlier = found[None, :] & (row[None, :] == row[:, None]) & (order[None, :] < order[:, None])
    rank = take(state.found, row) + earlier.sum(1, dtype=jnp.int32)
    split = found & (rank < slots)
    cut = rules.split(tasks.start, tasks.stop, evidence.location, take(problem.statistic.header.margin, row))
    location = jnp.where(confirming, take(state.changes.location, tasks.change), cut)
    slot = jnp.where(
        split, row * slots + rank, jnp.where(confirming & counts, tasks.change, len(state.changes.location))
    )

    location, split, slot, rejected = materialised((location, split, slot, rejected))
    queue = queue._replace(head=jnp.minimum(queue.head + tests_per_step, queue.tail))
    state = state._replace(
        queue=queue.extended(*_follow_ups(plan, problem, made, location, split, ~rejected & counts)),
        changes=set_rows(state.changes, Changes(location, pvalue, divide(pvalue, level)), slot),
        found=state.found.at[row].add(found.astype(jnp.int32)),
    )
    return state, numbers, made._replace(miss=jnp.where(rejected | ~counts, jnp.inf, divide(pvalue, level)))
