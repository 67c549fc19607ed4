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
from jaxtyping import Array, Bool, Float, Int, UInt32

from barbs_jax._drivers import schedule
from barbs_jax._drivers.chunk import settings_of
from barbs_jax._drivers.devices import default_device
from barbs_jax._engines.random_numbers import Numbers
from barbs_jax._kernels.arrays import cast, divide, indices
from barbs_jax._kernels.loops import shard_by_shard, varying_like
from barbs_jax._options import MIN_LENGTH, Options
from barbs_jax._procedure import rules, search, selection
from barbs_jax._procedure.answer import PaddedAnswer, conclude
from barbs_jax._procedure.plan import Plan
from barbs_jax._procedure.state import Problem, Recursion, Stage, begin, build


class Traced(NamedTuple):
    """The answer, and whether rounding may have hidden a change from the search."""

    answer: PaddedAnswer
    imprecise: Bool[Array, " rows"]


class TracedOptions(NamedTuple):
    """The options that may be traced. One that is static is None here."""

    alpha: Any = None
    confidence: Any = None
    window: Any = None
    min_jump: Any = None

    def given(self) -> dict[str, Any]:
        """Return those that are traced, by name."""
        return {name: value for name, value in self._asdict().items() if value is not None}


class _Carry(NamedTuple):
    state: Recursion
    numbers: Numbers
    imprecise: Bool[Array, " rows"]


def _lengthened(table: Array, length: int, axis: int) -> Array:
    return jnp.pad(table, [(0, length - size if each == axis else 0) for each, size in enumerate(table.shape)])


def _problem(
    plan: Plan,
    options: Options,
    given: TracedOptions,
    x: Float[Array, "rows size"],
    n: Int[Array, " rows"],
    keys: Array,
) -> tuple[Problem, Float[Array, " rows"]]:
    """Build the tables of one chunk. Also return the power of two that keeps its sums from overflowing."""
    shrink = jnp.where(jnp.abs(x).max(1) > 2.0**64, cast(2.0**-64, x), 1)
    padded = _lengthened(x * shrink[:, None], plan.schedule.size, axis=1)
    settings = jax.tree.map(jnp.asarray, settings_of(options, shrink, x.dtype))
    own = {name: cast(value, getattr(settings, name)) for name, value in given.given().items()}
    settings = settings._replace(**own | ({"min_jump": own["min_jump"] * shrink} if "min_jump" in own else {}))
    inputs = varying_like((padded, n, jnp.full(len(x), jnp.inf, x.dtype), settings), x, keys, n, given)
    return varying_like(Problem(build(plan, *inputs), settings, keys), x, keys, n, given), shrink


def _run(
    plan: Plan,
    options: Options,
    given: TracedOptions,
    x: Float[Array, "rows size"],
    n: Int[Array, " rows"],
    keys: UInt32[Array, "keys 2"],
) -> Traced:
    """Run the procedure on one chunk."""
    rows, varying = len(x), lambda value: varying_like(value, x, keys, n, given)
    problem, _ = _problem(plan, options, given, x, n, keys)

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


def _in_chunks(
    options: Options,
    slots: int,
    x: Float[Array, "series n"],
    lengths: Int[Array, " series"],
    keys: UInt32[Array, "keys 2"],
    given: TracedOptions,
) -> Traced:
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
        lambda each: _run(plan, options, given, each[0], each[1], keys if each[2] is None else each[2]),
        (chunked(x), jnp.maximum(chunked(lengths), MIN_LENGTH), own_keys),
    )
    return jax.tree.map(lambda field: field.reshape(chunks * rows, *field.shape[2:])[:count], results)


def analyse(
    options: Options,
    slots: int,
    x: Float[Array, "series n"],
    lengths: Int[Array, " series"],
    keys: UInt32[Array, "keys 2"],
    given: TracedOptions,
) -> Traced:
    """Analyse some series, with one key for all or one for each. Under ``vmap`` all the series pool their steps.

    They must then share their options.
    """
    pooled, (series, n) = custom_vmap(partial(_in_chunks, options, slots)), x.shape

    @pooled.def_vmap
    def pool(count: int, batched: list[Any], *arguments: Any) -> tuple[Traced, Any]:
        def merged(x: Array, lengths: Array, keys: Array) -> Traced:
            shape = len((x, lengths, keys)[batched.index(True)]), series
            if batched[2] or len(keys) > 1:
                keys = jnp.broadcast_to(keys, (*shape, 2)).reshape(-1, 2)
            x, lengths = jnp.broadcast_to(x, (*shape, n)).reshape(-1, n), jnp.broadcast_to(lengths, shape).ravel()
            results = analyse(options, slots, x, lengths, keys, arguments[3])
            return jax.tree.map(lambda field: field.reshape(*shape, *field.shape[1:]), results)

        results = shard_by_shard(merged, batched[:3], *arguments[:3])
        return results, jax.tree.map(lambda _: True, results)

    return pooled(x, lengths, keys, given)


def first_test(
    options: Options, given: TracedOptions, x: Float[Array, " n"], key: UInt32[Array, " 2"]
) -> dict[str, Any]:
    """Return the test of a whole series, from all its draws."""
    n, count = len(x), options.n_resamples
    plan = schedule.plan_for(options, n, schedule.traced_size(n), 1, 1, default_device().platform)
    problem, shrink = _problem(plan, options, given, x[None], jnp.full(1, n, jnp.int32), key[None])
    statistic, level, width = problem.statistic, problem.settings.alpha, plan.schedule.width
    made = search.measure(plan, problem, begin(plan, statistic).queue.first(1)).tests
    evidence, law = jax.tree.map(lambda field: field[0], (made.evidence, made.law))

    def draw_tile(numbers: Numbers, tile: Int[Array, ""]) -> tuple[Numbers, Array]:
        numbers = numbers.holding(tile, jnp.ones((), bool))
        return numbers, plan.recipe.engine.null(law, statistic.source, 0, numbers.reader(0, tile), width)

    draws = lax.scan(draw_tile, varying_like(problem.numbers(plan), x, key), indices(-(-count // width)))[1].ravel()[
        :count
    ]
    reached = cast((draws >= rules.in_draws(divide(evidence.statistic, evidence.unit))).sum(), level)
    verdict, unit = rules.decide(reached, cast(count, level), level, evidence), statistic.header.scale[0] / shrink[0]
    return {
        "statistic": evidence.statistic * unit,
        "pvalue": verdict.pvalue,
        "borderline": rules.is_borderline(verdict, cast(count, level), level, evidence),
        "location": evidence.location,
        "window": statistic.header.window[0],
        "bootstrap": plan.recipe.engine.name,
        "null_distribution": jnp.where(evidence.testable, draws * evidence.unit * unit, 0),
    }
