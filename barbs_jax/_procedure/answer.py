"""The last step: the changes in order, with their intervals.

The search leaves changes in the order in which it found them. Here they are sorted, the statistic refines each between
its final neighbours, and positions in the shared tables become positions in each series.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from barbs_jax._kernels.arrays import cast
from barbs_jax._kernels.intervals import Refinement
from barbs_jax._kernels.loops import update_where
from barbs_jax._procedure.plan import Plan
from barbs_jax._procedure.state import Problem, Recursion, in_order, with_neighbours


class PaddedAnswer(NamedTuple):
    """The changes of each series, in its own positions. An empty slot holds the series' length, and a p-value of 1."""

    location: Int[Any, "rows slots"]
    refined: Int[Any, "rows slots"]
    interval: Float[Any, "rows slots 2"]
    pvalue: Float[Any, "rows slots"]
    searched: Bool[Any, "rows slots"]  # False where there was no split to refine over
    significant: Bool[Any, "rows slots"]
    count: Int[Any, " rows"]
    window: Int[Any, " rows"]
    overflowed: Bool[Any, " rows"]  # the search found more changes than there are slots


def conclude(plan: Plan, problem: Problem, state: Recursion) -> PaddedAnswer:
    """Refine the changes and give each an interval."""
    statistic, header, (rows, _, slots, *_) = problem.statistic, problem.statistic.header, plan.schedule
    location, pvalue, pvalue_ratio = in_order(plan, state.changes)
    changes, used = with_neighbours(statistic, location), location < header.end.repeat(slots)

    def estimate(chosen: Int[Array, " k"]) -> Refinement:
        return statistic.estimate(changes, chosen, problem.settings.confidence, exact=plan.exact)

    blank = Refinement(location, jnp.zeros((rows * slots, 2), pvalue.dtype), used)
    estimates = update_where(used, estimate, blank, plan.schedule.tests_per_step)
    refined = estimates.refined.reshape(rows, slots) - header.origin[:, None]
    interval = cast(refined, pvalue)[..., None] + estimates.offsets.reshape(rows, slots, 2)
    return PaddedAnswer(
        location=location.reshape(rows, slots) - header.origin[:, None],
        refined=refined,
        interval=jnp.clip(interval, 0, cast(header.n, pvalue)[:, None, None]),
        pvalue=jnp.where(used, pvalue, 1).reshape(rows, slots),
        searched=estimates.searched.reshape(rows, slots),
        significant=(pvalue_ratio <= 1).reshape(rows, slots),
        count=used.reshape(rows, slots).sum(1, dtype=jnp.int32),
        window=header.window,
        overflowed=state.found > slots,
    )
