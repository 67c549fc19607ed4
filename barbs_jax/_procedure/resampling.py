"""Resampling some tests until each is decided as all its draws would decide it.

Most tests are clear long before their last resample. So draws are made a tile at a time, and after each tile `rules`
says which tests are settled; only the others draw on. A test whose level is too small for its resamples gets more.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from barbs_jax._engines.interface import Law
from barbs_jax._engines.random_numbers import Numbers
from barbs_jax._kernels.arrays import cast, divide, indices
from barbs_jax._kernels.loops import over_rows, rows_of, update_where, varying_like
from barbs_jax._procedure import rules
from barbs_jax._procedure.plan import Plan
from barbs_jax._procedure.state import Problem
from barbs_jax._statistics.interface import Evidence


class Tests(NamedTuple):
    """Measured tests."""

    row: Int[Array, " k"]  # the series of each
    level: Float[Array, " k"]
    evidence: Evidence
    law: Law


class _Counts(NamedTuple):
    drawn: Int[Array, ""]  # the open tests draw in step
    due: Int[Array, ""]
    exceedances: Int[Array, " k"]
    pvalue: Float[Array, " k"]
    is_open: Bool[Array, " k"]
    numbers: Numbers


def decide(
    plan: Plan,
    problem: Problem,
    tests: Tests,
    needs_pvalue: Bool[Array, " k"],
    final: Bool[Array, " k"],
    numbers: Numbers,
) -> tuple[Float[Array, " k"], Numbers]:
    """Return the p-values of the tests. That of a test which accepts is given as 1, unless it ``needs_pvalue``.

    Where changes are confirmed, that of a test which rejects is exact only if the test is ``final``. A test stops
    drawing once more draws could not change what is returned.
    """
    evidence, level, width = tests.evidence, tests.level, numbers.width
    threshold = rules.in_draws(divide(evidence.statistic, evidence.unit))

    def judge(progress: _Counts) -> _Counts:
        drawn, due, exceedances = (cast(count, level) for count in progress[:3])
        verdict = rules.decide(exceedances, due, level, evidence)
        rejected = rules.is_rejected_already(verdict, due - drawn, due, evidence)
        if plan.confirms:
            rejected |= ~final & rules.will_reject(verdict, exceedances, drawn, due, level)
        accepted = ~needs_pvalue & rules.is_accepted_already(verdict, exceedances, due - drawn, due, level, evidence)
        complete = progress.drawn == progress.due
        return progress._replace(
            due=jnp.where(complete, rules.more_resamples(progress.due), progress.due),
            pvalue=jnp.where(progress.is_open, jnp.where(accepted, 1, verdict.pvalue), progress.pvalue),
            is_open=progress.is_open & evidence.testable & ~(rejected | accepted) & (verdict.undecided | ~complete),
        )

    def draw(progress: _Counts) -> _Counts:
        tile = lax.div(progress.drawn, jnp.int32(width))
        numbers, resamples = progress.numbers.holding(tile, progress.is_open.any()), tile * width + indices(width)
        counted = (resamples >= progress.drawn) & (resamples < progress.due)

        def count(law: Law, row: Array, threshold: Array, so_far: Array) -> Int[Array, ""]:
            origin, read = row * plan.schedule.size, numbers.reader(row, tile)
            draws = plan.recipe.engine.null(law, problem.statistic.source, origin, read, width)
            return so_far + (counted & (draws >= threshold)).sum(dtype=jnp.int32)

        columns = tests.law, tests.row, threshold, progress.exceedances
        exceedances = update_where(
            progress.is_open,
            lambda chosen: over_rows(count)(*rows_of(columns, chosen)),
            progress.exceedances,
            plan.schedule.tests_per_draw,
        )
        drawn = jnp.minimum((tile + 1) * width, progress.due)
        return progress._replace(drawn=drawn, exceedances=exceedances, numbers=numbers)

    initial = _Counts(
        jnp.int32(0),
        problem.settings.resamples,
        jnp.zeros_like(tests.row),
        jnp.ones_like(level),
        evidence.testable,
        numbers,
    )
    done = lax.while_loop(
        lambda progress: progress.is_open.any(), lambda progress: draw(judge(progress)), varying_like(initial, level)
    )
    return done.pvalue, done.numbers
