"""The procedure's steps as the programs that the host calls.

Each step is compiled on its own, so a run compiles only those that it needs, side by side. Each gets as much of the
compiler's effort as its running time repays: for a short series, the wait is nearly all compilation.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int, UInt32

from barbs_jax._drivers import schedule
from barbs_jax._drivers.compiling import Effort, Program
from barbs_jax._kernels.loops import write_rows
from barbs_jax._procedure import answer, selection, state
from barbs_jax._procedure import review as reviewing
from barbs_jax._procedure import search as searching
from barbs_jax._procedure.plan import Plan
from barbs_jax._procedure.search import Made
from barbs_jax._procedure.state import Problem, Settings, State

# The padded length above which, and the columns from which, the full effort is made. Lower would make a first call
# slower, and later calls faster.
_LONG, _WIDE = 2**17, 32


class Log(NamedTuple):
    """One call's log of tests, which stays on the device until someone asks for it, and what the host must know now."""

    made: Made
    flags: Bool[Array, " 2"]  # whether tests are still waiting, and whether any was deferred


def _cells(plan: Plan) -> int:
    return plan.schedule.rows * plan.schedule.size * (plan.columns or 1)


def _usual_effort(plan: Plan) -> Effort:
    """Only passes over a long series repay the full effort.

    A statistic that confirms has twice the code, most of which a short series runs only once or twice.
    """
    if plan.schedule.size > _LONG:
        return Effort.FULL
    is_small = schedule.is_short(plan) or (plan.columns and _cells(plan) <= schedule.SHORT)
    return Effort.LEAST if is_small and plan.confirms else Effort.SOME


def _for_tests(plan: Plan) -> Effort:
    """A statistic that confirms spends a long series' time on its tables, and a short or wide one's on its draws."""
    if (plan.columns or 1) >= _WIDE:
        return Effort.FULL
    return Effort.SOME if plan.confirms else _usual_effort(plan)


_program = partial(Program, effort=_usual_effort)


@_program
def prepare(
    plan: Plan,
    x: Float[Array, "rows size"],
    n: Int[Array, " rows"],
    ceiling: Float[Array, " rows"],
    settings: Settings,
    keys: UInt32[Array, "keys 2"],
) -> tuple[Problem, State]:
    """Build the tables, and queue the first test of each series."""
    statistic = state.build(plan, x, n, ceiling, settings)
    return Problem(statistic, settings, keys), state.begin(plan, statistic)


@_program
def prepare_shorter(plan: Plan, *arguments: Any) -> tuple[Problem, State]:
    """Do the same for a series that is padded to `schedule.SHORTER`."""
    return prepare.function(plan, *arguments)


@partial(Program, effort=_for_tests)
def search(plan: Plan, problem: Problem, progress: State) -> tuple[State, Log]:
    """Take steps until the queue is empty or the log is full."""
    steps, tests_per_step, numbers = plan.schedule.steps, plan.schedule.tests_per_step, problem.numbers(plan)
    step = jax.jit(partial(searching.step, plan, defer=True))
    shapes = step.eval_shape(problem, progress, numbers)[2]
    blank = jax.tree.map(lambda column: jnp.zeros((steps * tests_per_step, *column.shape[1:]), column.dtype), shapes)

    def take_step(carry: Any) -> Any:
        taken, progress, numbers, log = carry
        progress, numbers, made = step(problem, progress, numbers)
        return taken + 1, progress, numbers, write_rows(log, made, taken * tests_per_step)

    def goes_on(carry: Any) -> Bool[Array, ""]:
        return (carry[0] < steps) & carry[1].queue.is_open

    _, progress, _, made = lax.while_loop(goes_on, take_step, (jnp.int32(0), progress, numbers, blank))
    return progress, Log(made, jnp.stack([progress.queue.is_open, made.tests.evidence.unresolved.any()]))


@partial(Program, effort=lambda plan: min(_usual_effort(plan), Effort.SOME))
def review(plan: Plan, problem: Problem, progress: State) -> tuple[State, Bool[Array, ""]]:
    """Review the changes, and say whether that queued any test."""
    progress = reviewing.review(plan, problem, progress)
    return progress, progress.queue.is_open


large_changes = _program(selection.large_changes)
best_changes = _program(selection.best_changes)
conclude = _program(answer.conclude)


@_program
def first_test(plan: Plan, problem: Problem, progress: State) -> Made:
    """Measure the test of one whole series. No other test shares its budget."""
    made = searching.measure(plan, problem, progress.queue.first(1))
    return made._replace(tests=made.tests._replace(level=problem.settings.alpha[None]))


@_program
def path(plan: Plan, problem: Problem, start: Array, stop: Array, short: Array) -> Float[Array, " size"]:
    """Return the path of one test."""
    return problem.statistic.path(start, stop, short)
