"""The residuals by which a regression's noise is judged: those of local fits, without evident changes and spikes.

The residuals of one overall fit would hold the very changes that are sought. So each stretch of rows is fitted on its
own, with a few more on either side. A greedy search then makes one move after another: it splits the fit or drops a
row, whichever gains more. Of the partitions on its way, the one with the best penalised likelihood is kept.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from barbs_jax._kernels.arrays import cast, divide, first_largest, indices, materialised, prefix_sums, take
from barbs_jax._kernels.loops import update_where, varying_like
from barbs_jax._statistics.regression.matrices import ROUNDINGS, solve, total, whiten

# Rows in a fit, of which the middle two thirds are used. Longer fits absorb less of the slow noise, but leave more of a
# curve or a small change in the residuals.
SPAN = 96
# Moves at most. More would clear denser changes and spikes, at a refit each.
MOVES = 20
# A move must gain this many variances of the white noise, and 2 more for each term. Higher ends the search sooner, and
# leaves small changes in the residuals.
PROPOSE = 12.0
# In twice the log likelihood. A split costs 1 more for each term, and the first pays 2 log n more for being sought in
# the whole series. Higher counts real changes as noise and loses power; lower fits away noise and gives false alarms.
FIRST_PENALTY, SPLIT_PENALTY, SPIKE_PENALTY = 6.0, 6.0, 16.0
# Mean sizes of the residuals on its noisier side, below which a dropped row is put back. Lower would trim the tails of
# the noise; higher leaves spikes in the tests.
SPIKE = 10.0
# The weight of the whole stretch in each part's phi. More steadies it; less follows a change in the dependence, which
# could otherwise pass for a split.
SHARED = 0.2
# The ratio of scales up to which parts weigh the same. Lower lets chance set the weights; higher lets a noisy part
# spoil the fit.
_ALIKE = 2.0
# Rows on each side that a spike is judged against. More give a steadier size, and a less local one.
_BESIDE = 16
# Parts of a stretch that each have a scale of their own. More follow uneven noise better, on fewer rows each.
_SCALES = 6
_ROOT_OF_DIFFERENCE = 0.978  # the mean root of the size of a difference of two standard normals


class Residuals(NamedTuple):
    """Each row's residual, corrected for its leverage. That of a spike is 0."""

    own: Float[Array, " rows"]
    previous: Float[Array, " rows"]  # of the row before, from the same fit
    leverage: Float[Array, " rows"]  # as far as it acts on slow noise, which regressors do less than time does
    spikes: Bool[Array, " rows"]


class Limits(NamedTuple):
    """What the whole series says about its noise."""

    n: Int[Array, ""]
    floor: Float[Array, ""]  # no residual is taken to be smaller
    max_phi: Float[Array, ""]  # the highest AR(1) coefficient. What lasts longer is signal.


class _Partition(NamedTuple):
    start: Int[Array, " rows"]  # of each row's own fit
    stop: Int[Array, " rows"]
    kept: Bool[Array, " rows"]
    splits: Int[Array, ""]
    drops: Int[Array, ""]


class _Best(NamedTuple):
    cost: Float[Array, ""]
    errors: Float[Array, " rows"]
    leverage: Float[Array, " rows"]
    kept: Bool[Array, " rows"]


def span_for(terms: int, window: int | None) -> int:
    """Return the rows in a fit: at least 16 for each term, and 6 windows."""
    return SPAN << ((max(16 * terms, 6 * (window or 0)) - 1) // SPAN).bit_length()


def _shifted(values: Array, by: int) -> Array:
    """Return the value so many rows earlier, or 0."""
    return lax.pad(values, jnp.zeros((), values.dtype), [(by, -by, 0)])


def _running(values: Float[Array, "... rows"]) -> Float[Array, "... rows"]:
    return jax.vmap(prefix_sums)(values.reshape(-1, values.shape[-1])).reshape(values.shape)


def _corrected(errors: Array, leverage: Array, kept: Array) -> Float[Array, " rows"]:
    # The floor keeps a row that its fit passes through from magnifying its error without bound.
    return jnp.where(kept, errors * lax.rsqrt(jnp.maximum(1 - leverage, 0.1)), 0)


class _Stretch(NamedTuple):
    terms: Float[Array, "terms rows"]
    response: Float[Array, " rows"]
    weights: Float[Array, " rows"]
    length: Int[Array, ""]
    limits: Limits

    def penalty(self, partition: _Partition) -> Float[Array, ""]:
        """Return the penalty of the moves."""
        splits, drops, n = (
            cast(count, self.limits.floor) for count in (partition.splits, partition.drops, self.limits.n)
        )
        first = jnp.where(splits > 0, FIRST_PENALTY + 2 * jnp.log(n), 0)
        return first + (SPLIT_PENALTY + len(self.terms)) * splits + SPIKE_PENALTY * drops

    def _parts(self) -> tuple[Int[Array, " rows"], Float[Array, "rows parts"]]:
        """Return the part that each row is in, as a number and as indicators."""
        rows = indices(len(self.response))
        part = rows * jnp.maximum(self.length * _SCALES // len(rows), 1) // self.length
        return part, cast((part[:, None] == indices(_SCALES)[None, :]) & (rows < self.length)[:, None], self.response)

    def steadied(self) -> "_Stretch":
        """Weigh the rows by their part's noise. A fit that a noisy part has spoilt would gain from any split."""
        part, is_in = self._parts()

        def reweigh(_: Array, weights: Float[Array, " rows"]) -> Float[Array, " rows"]:
            moments = jnp.matmul(self.terms * weights[None], self._columns.T, precision="highest")
            errors = self.response - total(self.terms * solve(moments[:, :-1], moments[:, -1])[:, None])
            sizes = divide(jnp.matmul(jnp.sqrt(jnp.abs(errors)), is_in, precision="highest"), is_in.sum(0)) ** 2
            return (
                take(jnp.minimum(divide(_ALIKE * jnp.where(sizes > 0, sizes, jnp.inf).min(), sizes, 1), 1), part) ** 2
            )

        # Each of the three rounds costs a fit. The floor keeps the noisiest part from dropping out of it.
        return self._replace(weights=jnp.maximum(lax.fori_loop(0, 3, reweigh, self.weights), 1e-4))

    @property
    def _columns(self) -> Float[Array, "columns rows"]:
        return jnp.concatenate([self.terms, self.response[None]])

    def misfit(self, residuals: Float[Array, " rows"], kept: Bool[Array, " rows"]) -> Float[Array, ""]:
        """Return minus twice the Laplace log likelihood of the innovations, with an AR(1) for each part."""
        rows, previous = indices(len(kept)), _shifted(residuals, 1)
        part, is_in = self._parts()

        def sums(values: Array) -> Float[Array, " parts"]:
            return jnp.matmul(cast(values, residuals), is_in, precision="highest")

        products, squares = (each + SHARED * each.sum() for each in (sums(residuals * previous), sums(previous**2)))
        phi = take(jnp.clip(divide(products, squares), 0, self.limits.max_phi), part)
        sizes = jnp.where(kept, jnp.abs(residuals - phi * previous), 0)
        sizes = jnp.where(rows == 0, sizes * jnp.sqrt(1 - phi**2), sizes)
        return 2 * (is_in.sum(0) * jnp.log(divide(sums(sizes), sums(kept)) + self.limits.floor)).sum()

    def advance(self, partition: _Partition) -> tuple[_Best, _Partition, Bool[Array, ""]]:
        """Return a partition's fit, the partition after its best move, and whether that move is worth a try."""
        rows, terms, kept, margin = indices(len(partition.kept)), self.terms, partition.kept, len(self.terms) + 1
        used = jnp.where(kept[None], terms * self.weights[None], 0)
        products = used[:, None] * self._columns[None]
        running = _running(products)
        left = running - jnp.take(running, partition.start, axis=2, mode="clip")
        right = jnp.take(running + products, partition.stop - 1, axis=2, mode="clip") - running
        whole = left + right
        own, shared = whiten(whole[:, :-1], jnp.stack([terms, whole[:, -1]], axis=1)).rows.swapaxes(0, 1)
        errors, leverage = self.response - total(own * shared), self.weights * total(own**2)
        residuals = _corrected(errors, leverage, kept)

        # The scores of each fit sum to zero, so one running sum serves all the fits.
        bridge = _running(used * errors[None])[:, None]
        splitting = sum(total(whiten(side[:, :-1], bridge).rows[:, 0] ** 2) for side in (left, right))
        splitting = jnp.where(jnp.minimum(rows - partition.start, partition.stop - rows) >= margin, splitting, 0)
        splitting, weighted = materialised((splitting, residuals * jnp.sqrt(self.weights)))
        place, spike = first_largest(splitting), first_largest(weighted**2)
        gain = jnp.maximum(splitting.max(), (weighted**2).max())
        splits = splitting.max() >= gain
        following = _Partition(
            jnp.where(splits & (rows >= place), jnp.maximum(partition.start, place), partition.start),
            jnp.where(splits & (rows < place), jnp.minimum(partition.stop, place), partition.stop),
            kept & (splits | (rows != spike)),
            partition.splits + splits.astype(jnp.int32),
            partition.drops + (~splits).astype(jnp.int32),
        )
        roots = jnp.where(kept & (rows > 0), jnp.sqrt(jnp.abs(weighted - _shifted(weighted, 1))), 0).sum()
        white = (roots / cast(self.length - 1, roots) / _ROOT_OF_DIFFERENCE) ** 2 + self.limits.floor
        is_worth = (gain > (PROPOSE + 2 * len(terms)) * white**2) & (partition.splits + partition.drops < MOVES)
        return (
            _Best(self.misfit(residuals, kept) + self.penalty(partition), errors, leverage, kept),
            following,
            is_worth,
        )

    def residuals(self) -> Residuals:
        """Return the residuals of the best partition."""

        def move(state: tuple[_Best, _Partition, Array]) -> tuple[_Best, _Partition, Array]:
            fit, partition, is_worth = self.advance(state[1])
            best = jax.tree.map(lambda new, old: jnp.where(fit.cost < state[0].cost, new, old), fit, state[0])
            return best, partition, is_worth

        rows, zeros = indices(len(self.response)), jnp.zeros_like(self.response)
        inside = rows < self.length
        initial = (
            _Best(zeros[0] + jnp.inf, zeros, zeros, inside),
            _Partition(0 * rows, 0 * rows + self.length, inside, rows[0], rows[0]),
            inside[0],
        )
        _, errors, leverage, kept = lax.while_loop(lambda state: state[2], move, varying_like(initial, self))[0]
        sizes = prefix_sums(jnp.pad(jnp.where(kept, jnp.abs(errors), 0), (0, 1)))
        before, after = (
            (take(sizes, rows + ends[1]) - take(sizes, rows + ends[0])) / _BESIDE
            for ends in ((-_BESIDE, 0), (0, _BESIDE))
        )
        size = jnp.maximum(jnp.maximum(before, after), sizes[-1] / cast(self.length, sizes)) + self.limits.floor
        far = inside & ~kept & (jnp.abs(errors) > SPIKE * size)
        # Three in a row are a short segment. They count in the tests, and not in the noise.
        middle = far & _shifted(far, 1) & _shifted(far, -1)
        own = jnp.where(inside & ~kept & ~far, errors, _corrected(errors, leverage, kept))
        spikes = far & ~(middle | _shifted(middle, 1) | _shifted(middle, -1))
        # Up to two terms count in full. A higher power would correct phi less for many regressors, and so lower it.
        slow = jnp.where(kept, leverage, 0) * min(1, 2 / len(self.terms)) ** 0.75
        return Residuals(own, _shifted(own, 1), slow, spikes)


def residuals(columns: Float[Array, "columns size"], limits: Limits, span: int, together: int) -> Residuals:
    """Return the residuals of the last column on the others, of which the first is constant. They are 0 past ``n``."""
    core, size, n, length = 2 * span // 3, columns.shape[1], limits.n, jnp.minimum(limits.n, span)
    count, inside = -(-size // core), indices(span) < length

    def of_stretch(number: Int[Array, ""]) -> Residuals:
        begin = jnp.clip(number * core - span // 6, 0, n - length)
        rows = jnp.take(columns[1:], begin + indices(span), axis=1, mode="clip")
        rows = jnp.where(inside[None], rows - jnp.take(rows, length // 2, axis=1)[:, None], 0)
        rounding = ROUNDINGS * span * float(jnp.finfo(rows.dtype).eps) * jnp.abs(rows[-1]).mean()
        terms = jnp.concatenate([cast(inside, rows)[None], rows[:-1]])
        stretch = _Stretch(
            terms, rows[-1], jnp.ones_like(rows[-1]), length, limits._replace(floor=limits.floor + rounding)
        )
        found, used = stretch.steadied().residuals(), number * core + indices(core)
        return jax.tree.map(lambda each: jnp.where(used < n, take(each, used - begin), cast(0, each)), found)

    zeros = jnp.zeros((count, core), columns.dtype)
    blank = varying_like(Residuals(zeros, zeros, zeros, zeros > 0), columns)
    found = update_where(core * indices(count) < n, jax.vmap(of_stretch), blank, together)
    return jax.tree.map(lambda each: each.ravel()[:size], found)
