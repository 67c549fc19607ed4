"""The second look inside a trace. Under ``vmap`` the series that the screen suspects take turns at it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_batching import custom_vmap
from jaxtyping import Array, Bool, Float, UInt32

from barbs_jax._kernels.arrays import cast, indices
from barbs_jax._kernels.loops import over_rows, shard_by_shard, update_where, varying_like
from barbs_jax._noise.resolution import is_rounding
from barbs_jax._options import Options
from barbs_jax._procedure.answer import Answer
from barbs_jax._procedure.stepwise import Found
from barbs_jax._slow_noise import resampling, screen
from barbs_jax._slow_noise.resampling import Draws
from barbs_jax._slow_noise.review import Look, Review
from barbs_jax._slow_noise.spikes import without_spikes
from barbs_jax._slow_noise.views import LONGEST, Series
from barbs_jax._slow_noise.weighing import weighed


class _Changes(NamedTuple):
    found: Found
    significant: Bool[Array, " slots"]
    overflowed: Bool[Array, ""]  # there were more than the slots hold


@contextmanager
def _by_numpys_rules() -> Iterator[None]:
    """Mix types and ranks, and multiply matrices, as the code that is shared with the host expects."""
    with (
        jax.numpy_dtype_promotion("standard"),
        jax.numpy_rank_promotion("allow"),
        jax.default_matmul_precision("highest"),
    ):
        yield


def _if(condition: Bool[Array, ""], function: Callable[[], Any], otherwise: Any, like: Any) -> Any:
    return lax.cond(condition, lambda: varying_like(function(), like), lambda: varying_like(otherwise, like))


def _where_due(function: Callable[..., _Changes]) -> Callable[..., _Changes]:
    """Return ``revised(is_due, standing, *arguments)``, which applies a function to the rest if that is due.

    Mapped as usual, it would take both sides of every branch for all series. So ``vmap`` loops over those that are due.
    """

    @custom_vmap
    def revised(is_due: Bool[Array, ""], standing: _Changes, *arguments: Array) -> _Changes:
        return _if(is_due, lambda: function(standing, *arguments), standing, (is_due, standing, arguments))

    @revised.def_vmap
    def loop(count: int, batched: list[Any], *arguments: Any) -> tuple[_Changes, _Changes]:
        leaves, structure = jax.tree.flatten(arguments)
        mapped = jax.tree.leaves(batched)

        def of_part(*leaves: Array) -> _Changes:
            def own(row: Array) -> Any:
                parts = [leaf[row] if is_mapped else leaf for leaf, is_mapped in zip(leaves, mapped, strict=True)]
                return jax.tree.unflatten(structure, parts)

            rows = indices(len(leaves[mapped.index(True)]))
            is_due, standing = varying_like(jax.vmap(lambda row: own(row)[:2])(rows), leaves)
            return update_where(is_due, over_rows(lambda row: revised(*own(row))), standing, batch=1)

        results = shard_by_shard(of_part, mapped, *leaves)
        return results, jax.tree.map(lambda _: True, results)

    return revised


@_by_numpys_rules()
def _second_look(
    options: Options,
    look: Look,
    standing: _Changes,
    values: Array,
    least: Array,
    window: Array,
    key: Array,
    unselected: Array,
) -> _Changes:
    """Return the changes that hold if the noise is slow, and otherwise those that stand."""
    found, n, slots = standing.found, len(values), len(standing.significant)

    def of_search(result: tuple[Found, Array]) -> _Changes:
        more, overflowed = result
        return _Changes(
            jax.tree.map(lambda each: each[:slots], more),
            more.places[:slots] < n,
            overflowed | (more.places[slots] < n),
        )

    series = Series(without_spikes(values), jnp.arange(n, dtype=values.dtype))
    draws = Draws.of(key, resampling.count_for(options.n_resamples), min(n, LONGEST))
    review = Review(series, options, look.sloping, least, draws)
    if look.given:
        return of_search(review.with_jumps(found))
    account = weighed(series, unselected, window, sloping=look.sloping)

    def tested() -> _Changes:
        if options.fixed_count is None:
            return of_search(review.changes(unselected, account))
        pvalues, significant = review.retested(found.places, account.background)
        return standing._replace(found=found._replace(pvalues=pvalues), significant=significant)

    return _if(account.is_slow, tested, standing, (standing, values, key))


@_by_numpys_rules()
def reviewed(
    answer: Answer,
    values: Float[Array, " n"],
    spikes: Bool[Array, " n"],
    options: Options,
    look: Look,
    key: UInt32[Array, " 2"],
) -> tuple[Answer, Bool[Array, " slots"]]:
    """Return the answer for one series that holds however it wanders, and which changes are `Found.sudden`."""
    n, unit = len(values), jnp.maximum(jnp.abs(values).max(), jnp.finfo(values.dtype).tiny)
    values, found = values / unit, Found.of(answer.location, answer.pvalue, answer.interval)
    if look.given and options.fixed_count is not None:
        return answer, found.sudden
    is_due = jnp.ones((), bool)
    if not look.given:
        times, starts = jnp.arange(n, dtype=values.dtype) if look.sloping else None, jnp.pad(answer.unselected, (1, 0))
        whole, cut = (
            screen.residuals(values, times, each, cast(~spikes, values))[None] for each in (starts[:1], starts)
        )
        count = (answer.unselected < n).sum()
        is_due = screen.may_be_slow(whole, cut, count[None], answer.window[None], sloping=look.sloping)[0]
        is_due &= ~is_rounding(cut[0], values, sloping=look.sloping)
    least, standing = (options.min_jump or 0) / unit, _Changes(found, answer.significant, jnp.zeros((), bool))
    found, significant, overflowed = _where_due(partial(_second_look, options, look))(
        is_due, standing, values, least, answer.window, key, answer.unselected
    )
    return answer._replace(
        location=found.places,
        refined=found.places,
        interval=found.intervals,
        pvalue=found.pvalues,
        significant=significant,
        count=(found.places < n).sum(dtype=jnp.int32),
        overflowed=answer.overflowed | overflowed,
    ), found.sudden
