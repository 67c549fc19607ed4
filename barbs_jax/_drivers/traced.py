"""The procedure inside a trace: the same steps, in ``lax.while_loop``.

Nothing can go back to the host here, so the slots are fixed, and what the host would mend by running again is only
flagged. A mapped loop would make every series wait for the slowest at each step; a custom rule for ``vmap`` instead
puts all the mapped series into one queue.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_batching import custom_vmap
from jaxtyping import Array, Bool, Float, UInt32

from barbs_jax._drivers import schedule
from barbs_jax._drivers.chunk import settings_of
from barbs_jax._drivers.devices import default_device
from barbs_jax._engines.random_numbers import Numbers
from barbs_jax._kernels.arrays import cast
from barbs_jax._kernels.loops import shard_by_shard, varying_like
from barbs_jax._options import Options
from barbs_jax._procedure import search, selection
from barbs_jax._procedure.answer import PaddedAnswer, conclude
from barbs_jax._procedure.plan import Plan
from barbs_jax._procedure.state import Problem, Recursion, Stage, begin, build


class Traced(NamedTuple):
    """The answer, and whether rounding may have hidden a change from the search."""

    answer: PaddedAnswer
    imprecise: Bool[Array, " rows"]


class _Carry(NamedTuple):
    state: Recursion
    numbers: Numbers
    imprecise: Bool[Array, " rows"]


def _lengthened(table: Array, length: int, axis: int) -> Array:
    return jnp.pad(table, [(0, length - size if each == axis else 0) for each, size in enumerate(table.shape)])


def _run(plan: Plan, options: Options, x: Float[Array, "rows n"], keys: UInt32[Array, "keys 2"]) -> Traced:
    """Run the procedure on one chunk."""
    (rows, n), varying = x.shape[:2], lambda value: varying_like(value, x, keys)
    # An exact power of two keeps sums of very large values from overflowing.
    shrink = jnp.where(jnp.abs(x).max(1) > 2.0**64, cast(2.0**-64, x), 1)
    padded = _lengthened(x * shrink[:, None], plan.schedule.size, axis=1)
    settings = jax.tree.map(jnp.asarray, settings_of(options, shrink, x.dtype))
    inputs = padded, jnp.full(rows, n, jnp.int32), jnp.full(rows, jnp.inf, x.dtype), settings
    problem = varying(Problem(build(plan, *varying(inputs)), settings, keys))

    def is_open(carry: _Carry) -> Bool[Array, ""]:
        return carry.state.queue.is_open

    def take_step(carry: _Carry) -> _Carry:
        state, numbers, made = search.step(plan, problem, carry.state, carry.numbers, defer=False)
        evidence, searching = made.tests.evidence, made.tasks.stage <= int(Stage.SEEDED)
        lost = searching & ((evidence.unresolved > 0) | evidence.imprecise)
        return _Carry(state, numbers, carry.imprecise.at[made.tests.row].max(lost))

    def after(step: Callable[[Plan, Problem, Recursion], Recursion], carry: _Carry) -> _Carry:
        return varying(carry._replace(state=step(plan, problem, carry.state)))

    initial = _Carry(begin(plan, problem.statistic), problem.numbers(plan), jnp.zeros(rows, bool))
    carry = lax.while_loop(is_open, take_step, varying(initial))
    if options.min_jump:
        carry = after(selection.large_changes, carry)
    if options.fixed_count is not None:
        carry = lax.while_loop(is_open, take_step, after(selection.best_changes, carry))
    return Traced(conclude(plan, problem, carry.state), carry.imprecise)


def _in_chunks(options: Options, slots: int, x: Float[Array, "series n"], keys: UInt32[Array, "keys 2"]) -> Traced:
    """Run the procedure on as many series at a time as suits the default device."""
    (count, n), device = x.shape, default_device()
    size = schedule.traced_size(n)
    chunks = max(1, -(-count // schedule.most_rows(size, device)))
    rows = max(1, -(-count // chunks))
    plan = schedule.with_slots(
        schedule.plan_for(options, n, size, rows, 1 if len(keys) == 1 else rows, device.platform), slots
    )

    if options.fixed_count is not None:
        plan = schedule.with_slots(plan, max(slots, selection.slots_for(options.fixed_count)))

    def chunked(table: Array) -> Array:
        return _lengthened(table, chunks * rows, axis=0).reshape(chunks, rows, *table.shape[1:])

    own_keys = None if len(keys) == 1 else chunked(keys)
    results = lax.map(
        lambda each: _run(plan, options, each[0], keys if each[1] is None else each[1]), (chunked(x), own_keys)
    )
    return jax.tree.map(lambda field: field.reshape(chunks * rows, *field.shape[2:])[:count], results)


def analyse(options: Options, slots: int, x: Float[Array, "series n"], keys: UInt32[Array, "keys 2"]) -> Traced:
    """Analyse some series, with one key for all or one for each. Under ``vmap`` all the series pool their steps."""
    pooled, (series, *each) = custom_vmap(partial(_in_chunks, options, slots)), x.shape

    @pooled.def_vmap
    def pool(count: int, batched: list[bool], x: Array, keys: Array) -> tuple[Traced, Any]:
        def merged(x: Array, keys: Array) -> Traced:
            shape = len(x if batched[0] else keys), series
            if batched[1] or len(keys) > 1:
                keys = jnp.broadcast_to(keys, (*shape, 2)).reshape(-1, 2)
            results = analyse(options, slots, jnp.broadcast_to(x, (*shape, *each)).reshape(-1, *each), keys)
            return jax.tree.map(lambda field: field.reshape(*shape, *field.shape[1:]), results)

        results = shard_by_shard(merged, batched, x, keys)
        return results, jax.tree.map(lambda _: True, results)

    return pooled(x, keys)
