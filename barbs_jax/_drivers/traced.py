"""The whole procedure as one pure function of fixed shapes. It visits segments in the host recursion's order."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int, UInt32

from barbs_jax._drivers.options import Options
from barbs_jax._kernels import bootstrap, evidence, intervals, relocation, rules, seeded, series
from barbs_jax._kernels.arrays import cast, divide, indices, take, varying_like
from barbs_jax._kernels.cusum import Tiling


class Found(NamedTuple):
    """The changes so far. Unused slots hold n, with a p-value of 1."""

    location: Int[Array, " slots"]
    pvalue: Float[Array, " slots"]
    overflowed: Bool[Array, ""]
    unresolved: Bool[Array, ""]

    def sorted(self) -> "Found":
        """Return the changes in order of location."""
        location, pvalue = lax.sort_key_val(self.location, self.pvalue)
        return self._replace(location=location, pvalue=pvalue)


class _Result(NamedTuple):
    pvalue: Float[Array, ""]
    rejected: Bool[Array, ""]
    location: Int[Array, ""]
    unresolved: Bool[Array, ""]


class Analysis:
    """One series being traced: its tables, its random numbers, and the steps of the procedure."""

    def __init__(self, x: Float[Array, " n"], key: UInt32[Array, " 2"], options: Options, slots: int) -> None:
        self.n, self.key, self.options, self.slots = x.shape[0], key, options, slots
        self.plan, self.size = options.plan(self.n), (self.n // 32 + 1) * 32
        self.tiling = Tiling.of(self.size, 1)
        # Loop carries must vary over every `shard_map` axis that the data or the key vary over.
        self.varying: Callable[[Any], Any] = lambda value: varying_like(value, x, key)
        padded, n = self.varying((jnp.pad(x, (0, self.size - self.n)), jnp.int32(self.n)))
        window = None if options.window is None else jnp.full_like(n, options.window)
        self.tables, self.header = series.prepare(padded, n, window, None, self.plan)

        rows = self.size if self.plan.direct else 1024
        self.first_round = indices(min(options.n_resamples, max(bootstrap.ROUND, bootstrap.STORED_CELLS // rows)))
        fits = rows * self.first_round.shape[0] <= bootstrap.STORED_CELLS
        self.stored = bootstrap.draw(key, self.first_round, direct=self.plan.direct, size=self.size) if fits else None
        self.test = jax.jit(self._test, static_argnames="pooled")

    def _headers(self, count: int) -> series.Header:
        return jax.tree.map(lambda field: jnp.broadcast_to(field, (count,)), self.header)

    def _float(self, value: Any) -> Float[Array, "..."]:
        return cast(value, self.tables.prefix)

    def _test(self, start: Array, stop: Array, level: Array, *, pooled: bool) -> _Result:
        measured = evidence.measure(
            self.tables, self._headers(1), start[None], stop[None], pooled=pooled, size=self.size, tiling=self.tiling
        )
        found, law = jax.tree.map(lambda field: field[0], measured)
        null = partial(bootstrap.null_draws, self.tables, law, key=self.key, pooled=pooled)

        def take_round(state: tuple[Array, Array, Array], stored: Array | None) -> tuple[Array, Array, Array]:
            drawn, due, exceedances = state
            resamples = drawn + (indices(bootstrap.ROUND) if stored is None else self.first_round)
            reached = null(stored, resamples=resamples) >= rules.in_draws(divide(found.statistic, found.unit))
            exceedances += (reached & (resamples < due)).sum(dtype=jnp.int32)
            drawn = jnp.minimum(drawn + resamples.shape[0], due)
            undecided = rules.decide(self._float(exceedances), self._float(drawn), level, found).undecided
            return drawn, jnp.where((drawn == due) & undecided, rules.more_resamples(due), due), exceedances

        state = self.varying((jnp.int32(0), jnp.int32(self.options.n_resamples), jnp.int32(0)))
        state = state if self.stored is None else take_round(state, self.stored)
        drawn, _, exceedances = lax.while_loop(lambda s: s[0] < s[1], partial(take_round, stored=None), state)
        verdict = rules.decide(self._float(exceedances), self._float(drawn), level, found)
        return _Result(verdict.pvalue, verdict.rejected, found.location, found.unresolved > 0)

    def _or_pooled(self, whole: _Result, start: Array, stop: Array, level: Array) -> tuple[_Result, Bool[Array, ""]]:
        """Test a short interval unless the whole segment was rejected. Return the result, and whether it is new."""
        due = ~whole.rejected & (stop > start)
        short = self.test(start, jnp.where(due, stop, start), level, pooled=True)
        return jax.tree.map(partial(jnp.where, due), short, whole), due

    def _examine(self, start: Array, stop: Array) -> _Result:
        alpha, n = self.options.alpha, self._float(self.n)
        level = rules.search_level(alpha, self._float(stop - start), n, seeded=self.plan.seeded)
        result = self.test(start, stop, level, pooled=False)
        if not self.plan.seeded:
            return result
        best = seeded.best_interval(
            self.tables, self._headers(1), start[None], stop[None], self._float(alpha), tiling=self.tiling
        )
        return self._or_pooled(result, *(field[0] for field in best))[0]

    def search(self) -> Found:
        """Run Algorithm 1 over a queue of segments."""

        def step(state: tuple[Array, Array, Array, Found]) -> tuple[Array, Array, Array, Found]:
            queue, head, tail, found = state
            start, stop = queue[head]
            result = self._examine(start, stop)
            count = (found.location < self.n).sum(dtype=jnp.int32)
            accepted = result.rejected & (count < self.slots)
            cut = rules.split(start, stop, result.location, self.header.window)
            for part in rules.parts(start, cut, stop):
                queue = queue.at[tail].set(part)
                searched = rules.is_searched(part[1] - part[0], self.header.window, self.options.min_length or 0)
                tail += (accepted & searched).astype(jnp.int32)
            slot = accepted & (indices(self.slots) == count)
            found = Found(
                jnp.where(slot, cut, found.location),
                jnp.where(slot, result.pvalue, found.pvalue),
                result.rejected & ~accepted,
                found.unresolved | result.unresolved,
            )
            return queue, head + 1, tail, found

        queue = jnp.zeros((2 * self.slots + 2, 2), jnp.int32).at[0, 1].set(self.n)
        no = jnp.zeros((), bool)
        empty = Found(jnp.full(self.slots, self.n, jnp.int32), self._float(jnp.ones(self.slots)), no, no)
        state = self.varying((queue, jnp.int32(0), jnp.int32(1), empty))
        return lax.while_loop(lambda s: (s[1] < s[2]) & ~s[3].overflowed, step, state)[3].sorted()

    def _with_neighbours(self, location: Int[Array, " slots"]) -> Int[Array, "3 slots"]:
        before = jnp.where(location < self.n, jnp.pad(location[:-1], (1, 0)), self.n)
        return jnp.stack([before, location, jnp.pad(location[1:], (0, 1), constant_values=self.n)])

    def _retest(self, before: Array, location: Array, after: Array) -> tuple[Array, Array]:
        def level_of(start: Array, stop: Array) -> Array:
            return rules.level(self.options.alpha, self._float(stop - start), self._float(self.n))

        level = level_of(before, after)
        result = self.test(before, after, level, pooled=False)
        if self.plan.seeded:
            start, stop = rules.confirmation_interval(before, location, after)
            result, replaced = self._or_pooled(result, start, stop, level_of(start, stop))
            level = jnp.where(replaced, level_of(start, stop), level)
        return result.pvalue, result.pvalue / level

    def confirm(self, found: Found) -> Found:
        """Relocate and retest the changes, dropping failures, until all pass."""

        def sweep(state: tuple[Found, Array]) -> tuple[Found, Array]:
            found, _ = state
            count = (found.location < self.n).sum(dtype=jnp.int32)

            def move(turn: Array, location: Array) -> Array:
                # The even ranks move first, then the odd ones.
                rank = jnp.where(2 * turn < count, 2 * turn, 2 * (turn - (count + 1) // 2) + 1)
                change = take(self._with_neighbours(location).T, rank[None]).T
                moved = relocation.relocate(self.tables, self._headers(1), *change, tiling=self.tiling)
                return location.at[rank].set(moved[0])

            location = lax.fori_loop(jnp.int32(0), count, move, found.location)
            changes = self._with_neighbours(location)

            def retest(rank: Array, scores: Array) -> Array:
                return scores.at[:, rank].set(jnp.stack(self._retest(*changes[:, rank])))

            blank = jnp.stack([jnp.ones_like(found.pvalue), jnp.zeros_like(found.pvalue)])
            pvalue, weakness = lax.fori_loop(jnp.int32(0), count, retest, self.varying(blank))
            dropped = rules.is_dropped(weakness, jnp.pad(weakness[:-1], (1, 0)), jnp.pad(weakness[1:], (0, 1)))
            kept = found._replace(location=jnp.where(dropped, self.n, location), pvalue=jnp.where(dropped, 1, pvalue))
            return kept.sorted(), dropped.any()

        return lax.while_loop(lambda state: state[1], sweep, (found, found.location[0] < self.n))[0]

    def estimate(self, location: Int[Array, " slots"]) -> intervals.Estimates:
        """Run the second stage on every slot."""
        return intervals.estimate(
            self.tables,
            self._headers(self.slots),
            self._with_neighbours(location),
            indices(self.slots),
            self._float(self.options.confidence),
            exact=self.options.quantiles == "exact",
            size=self.size,
            tiling=self.tiling,
        )
