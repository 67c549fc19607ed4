"""The procedure's steps as the programs that the host calls.

Each step is compiled on its own, so a run compiles only those that it needs, side by side. Each gets as much of the
compiler's effort as its running time repays: for a short series, the wait is nearly all compilation.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from barbs_jax._drivers.compiling import Effort, Program
from barbs_jax._kernels.loops import write_rows
from barbs_jax._kernels.packing import Packed
from barbs_jax._procedure import answer, selection, state
from barbs_jax._procedure import search as searching
from barbs_jax._procedure.answer import PaddedAnswer
from barbs_jax._procedure.plan import Plan
from barbs_jax._procedure.search import Made
from barbs_jax._procedure.state import Parameters, Problem, Recursion
from barbs_jax._procedure.statistic import PublishedMean

# The padded length above which the full effort is made. Lower would make a first call slower, and later calls faster.
_LONG = 2**17


class CallLog(NamedTuple):
    """One call's log of tests, which stays on the device until someone asks for it, and what the host must know now."""

    made: Packed[Made]
    flags: Bool[Array, " 2"]  # whether tests are still waiting, and whether any was deferred


_program = partial(Program, effort=lambda plan: Effort.FULL if plan.schedule.size > _LONG else Effort.SOME)


@_program
def prepare(
    plan: Plan,
    x: Float[Array, "rows size"],
    n: Int[Array, " rows"],
    ceiling: Float[Array, " rows"],
    settings: Parameters,
) -> tuple[PublishedMean, Recursion]:
    """Build the tables, and queue the first test of each series."""
    statistic = state.build(plan, x, n, ceiling, settings)
    return statistic, state.begin(plan, statistic)


@_program
def prepare_shorter(plan: Plan, *arguments: Any) -> tuple[PublishedMean, Recursion]:
    """Do the same for a series that is padded to `schedule.SHORTER`."""
    return prepare.function(plan, *arguments)


@_program
def search(plan: Plan, problem: Problem, progress: Recursion) -> tuple[Recursion, CallLog]:
    """Take steps until the queue is empty or the log is full."""
    steps, tests_per_step, numbers = plan.schedule.steps, plan.schedule.tests_per_step, problem.numbers(plan)

    @jax.jit  # so the log's shapes are found without tracing the step twice
    def step(
        problem: Problem, progress: Recursion, numbers: Any
    ) -> tuple[Recursion, Any, Packed[Made], Bool[Array, ""]]:
        progress, numbers, made = searching.step(plan, problem, progress, numbers, defer=True)
        return progress, numbers, Packed.of(made), made.tests.evidence.unresolved.any()

    shapes = step.eval_shape(problem, progress, numbers)[2]
    blank = jax.tree.map(lambda table: jnp.zeros((steps * tests_per_step, table.shape[1]), table.dtype), shapes)

    def take_step(carry: Any) -> Any:
        taken, progress, numbers, log, deferred = carry
        progress, numbers, made, defers = step(problem, progress, numbers)
        return taken + 1, progress, numbers, write_rows(log, made, taken * tests_per_step), deferred | defers

    def goes_on(carry: Any) -> Bool[Array, ""]:
        return (carry[0] < steps) & carry[1].queue.is_open

    _, progress, _, made, deferred = lax.while_loop(goes_on, take_step, (jnp.int32(0), progress, numbers, blank, False))
    return progress, CallLog(made, jnp.stack([progress.queue.is_open, deferred]))


large_changes = _program(selection.large_changes)
best_changes = _program(selection.best_changes)


@_program
def conclude(plan: Plan, problem: Problem, progress: Recursion) -> Packed[PaddedAnswer]:
    """Refine the changes and give each an interval."""
    return Packed.of(answer.conclude(plan, problem, progress))


@_program
def first_test(plan: Plan, problem: Problem, progress: Recursion) -> Packed[Made]:
    """Measure the test of one whole series. No other test shares its budget."""
    made = searching.measure(plan, problem, progress.queue.first(1))
    return Packed.of(made._replace(tests=made.tests._replace(level=problem.settings.alpha[None])))


@_program
def path(plan: Plan, problem: Problem, start: Array, stop: Array, short: Array) -> Float[Array, " size"]:
    """Return the path of one test."""
    return problem.statistic.path(start, stop, short)
