"""Resampling some tests until each is decided as all its draws would decide it.

Most tests are clear long before their last resample. So draws are made a tile at a time, and after each tile `rules`
says which tests are settled; only the others draw on. A test whose level is too small for its resamples gets more.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from barbs_jax._engines.interface import Law
from barbs_jax._engines.random_numbers import Numbers
from barbs_jax._kernels.arrays import cast, divide, indices, take
from barbs_jax._kernels.loops import over_rows, rows_of, update_where, varying_like
from barbs_jax._procedure import rules
from barbs_jax._procedure.plan import Plan
from barbs_jax._procedure.state import Problem
from barbs_jax._procedure.tables import Evidence


class Measured(NamedTuple):
    """Measured tests."""

    row: Int[Array, " k"]  # the series of each
    level: Float[Array, " k"]
    evidence: Evidence
    law: Law


class _Counts(NamedTuple):
    drawn: Int[Array, "..."]  # one number if the open tests draw in step
    due: Int[Array, "..."]
    exceedances: Int[Array, " k"]
    pvalue: Float[Array, " k"]
    is_open: Bool[Array, " k"]
    numbers: Numbers


def _draw_in_step(count: Callable[..., Array], batch: int, progress: _Counts) -> _Counts:
    """Draw the next tile of every open test, ``batch`` tests at a time. They can share its random numbers."""
    drawn, due, exceedances, _, is_open, numbers = progress
    tile = lax.div(drawn, jnp.int32(numbers.width))
    numbers = numbers.holding(tile, is_open.any())
    exceedances = update_where(
        is_open,
        lambda chosen: take(progress.exceedances, chosen) + count(chosen, drawn, due, numbers),
        exceedances,
        batch,
    )
    drawn = jnp.minimum((tile + 1) * numbers.width, due)
    return progress._replace(drawn=drawn, exceedances=exceedances, numbers=numbers)


def _draw_pooled(count: Callable[..., Array], batch: int, progress: _Counts) -> _Counts:
    """Draw ``batch`` tiles, dealt evenly to the open tests. So the last few take many each, and not many turns."""
    drawn, due, exceedances, _, is_open, numbers = progress
    width, share = numbers.width, -(-batch // jnp.maximum(is_open.sum(dtype=jnp.int32), 1))
    wanted = jnp.where(is_open, jnp.minimum(-(-due // width) - drawn // width, share), 0)
    ends = jnp.minimum(wanted.cumsum(dtype=jnp.int32), batch)
    begins = jnp.pad(ends[:-1], (1, 0))
    owner = jnp.searchsorted(ends, indices(batch), side="right", method="scan_unrolled").astype(jnp.int32)
    own_drawn, own_due, own_begin = rows_of((drawn, due, begins), owner)
    first = jnp.maximum((own_drawn // width + indices(batch) - own_begin) * width, own_drawn)
    return progress._replace(
        drawn=jnp.clip((drawn // width + ends - begins) * width, drawn, jnp.maximum(due, drawn)),
        exceedances=exceedances.at[owner].add(count(owner, first, own_due, numbers), mode="drop"),
    )


def decide(
    plan: Plan,
    problem: Problem,
    tests: Measured,
    needs_pvalue: Bool[Array, " k"],
    numbers: Numbers,
) -> tuple[Float[Array, " k"], Numbers]:
    """Return the p-values of the tests. That of a test which accepts is given as 1, unless it ``needs_pvalue``.

    A test stops drawing once more draws could not change what is returned.
    """
    evidence, level, pooled = tests.evidence, tests.level, plan.schedule.pooled
    threshold = rules.in_draws(divide(evidence.statistic, evidence.unit))

    def judge(progress: _Counts) -> _Counts:
        drawn, due, exceedances = (cast(count, level) for count in progress[:3])
        verdict = rules.decide(exceedances, due, level, evidence)
        rejected = rules.is_rejected_already(verdict, due - drawn, due, evidence)
        accepted = ~needs_pvalue & rules.is_accepted_already(verdict, exceedances, due - drawn, due, level, evidence)
        complete = progress.drawn == progress.due
        return progress._replace(
            due=jnp.where(complete, rules.more_resamples(progress.due), progress.due),
            pvalue=jnp.where(progress.is_open, jnp.where(accepted, 1, verdict.pvalue), progress.pvalue),
            is_open=progress.is_open & evidence.testable & ~(rejected | accepted) & (verdict.undecided | ~complete),
        )

    def count(chosen: Int[Array, " some"], first: Int[Array, "..."], due: Int[Array, "..."], numbers: Numbers) -> Array:
        """Return how many draws reach each chosen test's statistic, from the ``first`` to the end of its tile."""

        def one(law: Law, row: Array, threshold: Array, first: Array, due: Array) -> Int[Array, ""]:
            tile = lax.div(first, jnp.int32(numbers.width))
            origin, resamples = row * plan.schedule.size, tile * numbers.width + indices(numbers.width)
            draws = plan.recipe.engine.null(
                law, problem.statistic.source, origin, numbers.reader(row, tile), numbers.width
            )
            return ((resamples >= first) & (resamples < due) & (draws >= threshold)).sum(dtype=jnp.int32)

        columns = rows_of((tests.law, tests.row, threshold), chosen)
        if pooled:
            return over_rows(one)(*columns, first, due)
        return over_rows(partial(one, first=first, due=due))(*columns)

    none = jnp.zeros_like(tests.row) if pooled else jnp.int32(0)
    initial = _Counts(
        none,
        none + problem.settings.resamples,
        jnp.zeros_like(tests.row),
        jnp.ones_like(level),
        evidence.testable,
        numbers,
    )

    def turn(progress: _Counts) -> _Counts:
        batch = plan.schedule.tests_per_draw
        return judge(_draw_pooled(count, batch, progress)) if pooled else _draw_in_step(count, batch, judge(progress))

    initial = varying_like(judge(initial) if pooled else initial, level)
    done = lax.while_loop(lambda progress: progress.is_open.any(), turn, initial)
    return done.pvalue, done.numbers
