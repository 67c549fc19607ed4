"""A branch and a loop that, under ``vmap``, cost what the series need.

JAX maps a branch by taking both sides for every series, and a loop by keeping all in it until the last has ended. These
gather the series that have work, and take a share of the batch at a time. Outside ``vmap`` they are the usual ones.
They cannot be differentiated, and a batch that is sharded explicitly must come `shard_by_shard`.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_batching import custom_vmap
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun
from jaxtyping import Array, Bool, Int

from barbs_jax._kernels.arrays import Tree, take
from barbs_jax._kernels.loops import rows_of, set_rows, update_where, varying_like

# A smaller batch is taken in shares of this one. Each turn has launches and waits of its own, which few rows would not
# repay.
_SMALLEST = 4096
# The shares of a batch in a loop. More leave less of a share idle beside the last few series, and take more turns.
_LOOP_SHARES = 8


def _opened(function: Callable[..., Tree], *like: Any) -> tuple[Callable[..., Tree], Sequence[Any]]:
    """Return a function that takes the arrays which another closes over as its first argument, and those arrays."""
    traced, shapes = jax.make_jaxpr(function, return_shape=True)(*like)

    def opened(inputs: Sequence[Array], *arguments: Any) -> Tree:
        results = jaxpr_as_fun(ClosedJaxpr(traced.jaxpr, inputs))(*jax.tree.leaves(arguments))
        return jax.tree.unflatten(jax.tree.structure(shapes), results)

    return opened, list(traced.consts)


def _with_rows(tree: Tree, batched: Any, rows: int) -> Tree:
    return jax.tree.map(lambda each, has: each if has else jnp.broadcast_to(each, (rows, *each.shape)), tree, batched)


def _of_row(inputs: Sequence[Array], batched: Sequence[bool], row: Int[Array, ""]) -> list[Array]:
    return [take(each, row) if has else each for each, has in zip(inputs, batched, strict=True)]


def _share(rows: int, shares: int) -> int:
    return min(rows, -(-max(rows, _SMALLEST) // shares))


def branch(condition: Bool[Array, ""], then: Callable[[], Tree], otherwise: Tree, shares: int) -> Tree:
    """Return a function's result if a condition holds. A batch is taken in so many shares."""
    work, inputs = _opened(then)

    @custom_vmap
    def either(condition: Bool[Array, ""], otherwise: Tree, inputs: list[Array]) -> Tree:
        like = condition, otherwise, inputs
        return lax.cond(condition, lambda: varying_like(work(inputs), like), lambda: varying_like(otherwise, like))

    @either.def_vmap
    def mapped(
        rows: int, batched: list[Any], condition: Array, otherwise: Tree, inputs: list[Array]
    ) -> tuple[Tree, Any]:
        condition, table = _with_rows(condition, batched[0], rows), _with_rows(otherwise, batched[1], rows)
        of_rows = jax.vmap(lambda row: work(_of_row(inputs, batched[2], row)))
        table = update_where(condition, of_rows, varying_like(table, inputs), _share(rows, shares))
        return table, jax.tree.map(lambda _: True, table)

    return either(condition, jax.tree.map(jnp.asarray, otherwise), inputs)


def loop(goes_on: Callable[[Tree], Bool[Array, ""]], step: Callable[[Tree], Tree], state: Tree) -> Tree:
    """Take steps while a function of the state alone says so."""
    advance, inputs = _opened(step, state := jax.tree.map(jnp.asarray, state))

    @custom_vmap
    def looped(state: Tree, inputs: list[Array]) -> Tree:
        return lax.while_loop(goes_on, lambda now: advance(inputs, now), state)

    @looped.def_vmap
    def mapped(rows: int, batched: list[Any], state: Tree, inputs: list[Array]) -> tuple[Tree, Any]:
        def turn(now: tuple[Tree, Int[Array, " rows"]]) -> tuple[Tree, Int[Array, " rows"]]:
            # Those that have taken the fewest steps go together, since their steps are alike in length.
            # Series that have ended fill the share. Copies of one that has not might all take a costly branch.
            (table, steps), is_open = now, jax.vmap(goes_on)(now[0])
            own = jnp.argsort(jnp.where(is_open, steps, steps.max() + 1))[: _share(rows, _LOOP_SHARES)]
            after = jax.vmap(lambda row, now: advance(_of_row(inputs, batched[1], row), now))(own, rows_of(table, own))
            return set_rows(now, (after, steps[own] + 1), jnp.where(is_open[own], own, rows))

        start = varying_like((_with_rows(state, batched[0], rows), jnp.zeros(rows, jnp.int32)), inputs)
        table = lax.while_loop(lambda now: jax.vmap(goes_on)(now[0]).any(), turn, start)[0]
        return table, jax.tree.map(lambda _: True, table)

    return looped(state, inputs)
