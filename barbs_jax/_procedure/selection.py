"""The step that leaves the changes that the user asked for: those above a jump, or the best so many.

Both thin the changes backwards: the worst go first, and the others are judged again between their new neighbours. For a
given number, splits are first added greedily until there are more than enough, since the best few need not be the first
few that a greedy search finds.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from barbs_jax._kernels.arrays import cast, divide, first_largest, indices, materialised, take
from barbs_jax._kernels.loops import choose, update_where, varying_like
from barbs_jax._options import FORCED_SIZE
from barbs_jax._procedure import rules
from barbs_jax._procedure.plan import Plan
from barbs_jax._procedure.state import Changes, Problem, Recursion, Stage, Tasks, in_order, queue_of, with_neighbours
from barbs_jax._procedure.statistic import PublishedMean

# Candidates beyond twice the number asked for. More are likelier to include the best, and cost a scan each.
_SPARE = 4


def slots_for(n_changes: int) -> int:
    """Return the slots that `best_changes` needs."""
    return 2 * n_changes + _SPARE + 1


def _used(plan: Plan, statistic: PublishedMean, changes: Changes) -> Bool[Array, "rows slots"]:
    return changes.location.reshape(plan.schedule.rows, -1) < statistic.header.end[:, None]


def _thinned(plan: Plan, statistic: PublishedMean, changes: Changes, ratio: Callable[[Array], Array]) -> Changes:
    """Drop changes whose ``ratio`` of what is needed to what they have is above 1, the highest first."""

    def drop(state: tuple[Changes, Array]) -> tuple[Changes, Array]:
        changes = state[0]
        ratios = ratio(with_neighbours(statistic, changes.location))
        ratios = jnp.pad(jnp.where(_used(plan, statistic, changes), ratios, 0), ((0, 0), (1, 1)))
        dropped = rules.is_dropped(ratios[:, 1:-1], ratios[:, :-2], ratios[:, 2:])
        location = jnp.where(dropped, statistic.header.end[:, None], changes.location.reshape(dropped.shape))
        return in_order(plan, changes._replace(location=location.ravel())), dropped.any()

    initial = varying_like((in_order(plan, changes), jnp.ones((), bool)), changes)
    return lax.while_loop(lambda state: state[1], drop, initial)[0]


def large_changes(plan: Plan, problem: Problem, state: Recursion) -> Recursion:
    """Drop the changes whose jumps are below the minimum. Their segments merge, so the other jumps are taken again."""
    statistic = problem.statistic
    # The factor keeps a jump that is exactly the minimum from being lost to rounding.
    least = divide(problem.settings.min_jump, statistic.header.scale) * (
        1 - 256 * jnp.finfo(statistic.header.scale.dtype).eps
    )

    def ratio(changes: Int[Array, "all 3"]) -> Float[Array, "rows slots"]:
        return divide(least[:, None], jnp.abs(statistic.jump(changes)).reshape(len(least), -1), jnp.inf)

    return state._replace(changes=_thinned(plan, statistic, state.changes, ratio))


def _best_splits(
    statistic: PublishedMean, start: Array, stop: Array, margin: Array, otherwise: Array
) -> Int[Array, " k"]:
    peak = statistic.locate(start, stop, margin)
    return jnp.where(peak.located, peak.location, otherwise)


def _grown(
    plan: Plan, statistic: PublishedMean, changes: Changes, margin: Int[Array, ""], target: Int[Array, ""]
) -> Changes:
    """Add the split that gains most, again and again. An added change has an infinite `pvalue_ratio`."""
    origin, slots = statistic.header.origin, plan.schedule.slots

    def add(state: tuple[Changes, Array]) -> tuple[Changes, Array]:
        changes = state[0]
        stop = changes.location
        start = jnp.concatenate([origin[:, None], stop.reshape(-1, slots)[:, :-1]], axis=1).ravel()
        is_open = (stop - start >= 2 * margin) & (
            _used(plan, statistic, changes).sum(1, dtype=jnp.int32) < target
        ).repeat(slots)

        def split(chosen: Int[Array, " k"]) -> Int[Array, " k"]:
            return _best_splits(
                statistic, take(start, chosen), take(stop, chosen), margin, take(start + stop, chosen) // 2
            )

        cut = update_where(is_open, split, stop, plan.schedule.tests_per_step)
        gain = materialised(jnp.where(is_open, statistic.gain(jnp.stack([start, cut, stop], axis=1)), -1))
        gain = gain.reshape(-1, slots)
        best = take(cut, first_largest(gain) + slots * indices(len(gain))).repeat(slots)
        added = (gain.max(1) >= 0).repeat(slots) & (indices(len(stop)) % slots == slots - 1)
        new = Changes(best, jnp.ones_like(changes.pvalue), jnp.full_like(changes.pvalue_ratio, jnp.inf))
        return in_order(plan, choose(added, new, changes)), added.any()

    initial = varying_like((in_order(plan, changes), jnp.ones((), bool)), changes)
    return lax.while_loop(lambda state: state[1], add, initial)[0]


def best_changes(plan: Plan, problem: Problem, state: Recursion) -> Recursion:
    """Leave so many changes: add more than enough, drop those that gain least, and queue the tests of the new ones."""
    statistic, wanted, slots = problem.statistic, problem.settings.n_changes, plan.schedule.slots
    header, margin = statistic.header, jnp.maximum(problem.settings.min_size, FORCED_SIZE)

    def ratio(changes: Int[Array, "all 3"]) -> Float[Array, "rows slots"]:
        gain = statistic.gain(changes).reshape(-1, slots)
        return cast(jnp.argsort(jnp.argsort(-gain, axis=1), axis=1) + 1, gain) / (cast(wanted, gain) + 0.5)

    changes = _thinned(plan, statistic, _grown(plan, statistic, state.changes, margin, 2 * wanted + _SPARE), ratio)

    # Where min_size leaves little room, the splits may run out. Evenly spaced ones always fit.
    rank, step = indices(slots)[None, :] + 1, (header.n // (wanted + 1))[:, None]
    even = jnp.where(rank <= wanted, header.origin[:, None] + rank * step, header.end[:, None]).ravel()
    short = (_used(plan, statistic, changes).sum(1, dtype=jnp.int32) < wanted).repeat(slots)
    changes = choose(short, Changes(even, changes.pvalue, jnp.full_like(changes.pvalue_ratio, jnp.inf)), changes)

    added = jnp.isinf(changes.pvalue_ratio) & _used(plan, statistic, changes).ravel()
    slot = indices(len(added))

    def move(turn: Int[Array, ""], location: Int[Array, " all"]) -> Int[Array, " all"]:
        """Locate every other added change anew between its neighbours, so that none cross."""

        def locate(chosen: Int[Array, " k"]) -> Int[Array, " k"]:
            before, own, after = take(with_neighbours(statistic, location), chosen).T
            return _best_splits(statistic, before, after, margin, own)

        return update_where(added & (slot % slots & 1 == turn & 1), locate, location, plan.schedule.tests_per_step // 2)

    # Each moves three times. More would let close ones settle further, at a scan each.
    location = lax.fori_loop(jnp.int32(0), jnp.int32(6), move, changes.location)
    before, _, after = with_neighbours(statistic, location).T
    tasks = Tasks(before, after, jnp.full_like(slot, int(Stage.CONFIRM)), jnp.zeros_like(slot), slot)
    return state._replace(queue=queue_of(plan, tasks, added), changes=changes._replace(location=location))
