"""What code that takes either NumPy or JAX arrays needs, beyond the functions that the two have in common."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from barbs_jax._kernels import gathering
from barbs_jax._kernels.arrays import by_rows, materialised
from barbs_jax._kernels.loops import varying_like

Values: TypeAlias = Any  # a NumPy or JAX array
# A fit that is tried far from its own rows may overflow, which its loss of infinity then rules out.
quietly = partial(np.errstate, all="ignore")
_on_sums: ContextVar[Callable[[int], None]] = ContextVar("on_sums", default=lambda _: None)
_UNROLL = 4  # steps of a CPU's loop over single numbers. With more, XLA no longer makes one kernel of the loop.
_COUNTED = 32  # values, up to which XLA compares all pairs sooner than it sorts


def on_host(values: Values) -> bool:
    """Return whether an array is NumPy's, so that shapes may follow the data."""
    return isinstance(values, np.ndarray | np.generic)


@contextmanager
def sums_told_to(advance: Callable[[int], None]) -> Iterator[None]:
    """Tell a function of the terms that this thread sums on the host. They come at an even pace in every stage."""
    token = _on_sums.set(advance)
    try:
        yield
    finally:
        _on_sums.reset(token)


def while_loop(
    goes_on: Callable[[Any], Any], step: Callable[[Any], Any], state: Any, *, is_costly: bool = False
) -> Any:
    """Loop in Python, or in a trace if the state holds any JAX array.

    Under ``vmap``, a loop whose steps are costly leaves out the series that have ended.
    """
    if any(isinstance(each, jax.Array) for each in jax.tree.leaves(state)):
        loop = gathering.loop if is_costly else jax.lax.while_loop
        return loop(goes_on, lambda now: varying_like(step(now), state), varying_like(state, state))
    while goes_on(state):
        state = step(state)
    return state


def group_sums(values: Values, groups: Values, count: int) -> Values:
    """Return the sum of each group."""
    if not on_host(values):
        return jax.ops.segment_sum(values, groups, count)
    _on_sums.get()(values.size)
    return np.bincount(groups, values, count)


def ratio(top: Values, bottom: Values) -> Values:
    """Divide, giving 0 unless the bottom is positive."""
    xp = bottom.__array_namespace__()
    return xp.where(bottom > 0, top, 0) / xp.where(bottom > 0, bottom, 1)


def running_sums(values: Values) -> Values:
    """Return the sums of the first 0, 1, ... entries along the last axis."""
    sums = cumulative(values)
    return namespace(sums).concatenate([0 * sums[..., :1], sums], axis=-1)


def group_maxima(values: Values, groups: Values, count: int) -> Values:
    """Return the largest of the values in each group. None is negative."""
    if not on_host(values):
        return jax.ops.segment_max(values, groups, count)
    np.maximum.at(largest := np.zeros(count), groups, values)
    return largest


def each_of(function: Callable[[Values], Any], rows: Values) -> Any:
    """Return a function's results for each row of a pytree, stacked. A trace compiles the function once."""
    leaves, tree = jax.tree.flatten(rows)
    if namespace(*leaves) is not np:
        return jax.lax.map(function, rows)
    results = (function(jax.tree.unflatten(tree, each)) for each in zip(*leaves, strict=True))
    return jax.tree.map(lambda *each: np.stack(each), *results)


def when(condition: Values, then: Callable[[], Any], otherwise: Any) -> Any:
    """Return a function's result if a condition holds, and else something of the same shapes."""
    if on_host(condition):
        return then() if condition else otherwise
    if jax.typeof(condition).manual_axis_type.varying:  # JAX cannot map such a branch inside shard_map
        return chosen(condition, then(), otherwise)
    return jax.lax.cond(condition, then, lambda: otherwise)


def seldom(condition: Values, then: Callable[[], Any], otherwise: Any, shares: int = 16) -> Any:
    """Do the same for costly work that few series need. Under ``vmap`` only those do it, and not all."""
    if on_host(condition):
        return then() if condition else otherwise
    return gathering.branch(condition, then, otherwise, shares)


def once(values: Values) -> Values:
    """Return some arrays, which a program is to work out only once.

    XLA would do so again for each reader, which is slow if that gathers or stacks them, and may round differently.
    """
    return values if namespace(*jax.tree.leaves(values)) is np else materialised(values)


def namespace(*arrays: Values) -> Any:
    """Return ``jax.numpy`` if any of some arrays is JAX's, and otherwise NumPy."""
    for each in arrays:
        if type(each) is not np.ndarray and isinstance(each, jax.Array):
            return jnp
    return np


def constant(table: Values, like: Values) -> Values:
    """Return a table that outlives the call, in another array's type. JAX would keep to that of its first trace."""
    return namespace(like).asarray(table, like.dtype)


def over(top: Values, bottom: Values) -> Values:
    """Divide something finite, giving 0 unless the bottom is positive. It takes fewer passes than `ratio`."""
    return top / namespace(bottom).where(bottom > 0, bottom, np.inf)


def beside(values: Values, columns: Values) -> Values:
    """Return some values less their least-squares fit on a few columns, which are not nearly collinear."""
    for _ in range(len(columns)):
        first, columns = columns[0], columns[1:]
        unit = over(first, first @ first)
        values, columns = values - (values @ first) * unit, columns - (columns @ first)[:, None] * unit
    return values


def quantiles(values: Values, ranks: Values) -> Values:
    """Return the order statistic of each row at its rank, which is static, counts from 0, and need not be whole."""
    xp, places = namespace(values), [each(ranks).astype(int)[..., None] for each in (np.floor, np.ceil)]
    if xp is not np and values.shape[-1] <= _COUNTED:
        below = (values[..., None, :] > values[..., None]).sum(-2, dtype=np.int32)
        low, high = (xp.where(below <= each, values, -np.inf).max(-1) for each in places)
    else:
        low, high = xp.moveaxis(xp.take_along_axis(xp.sort(values), np.concatenate(places, -1), -1), -1, 0)
    return low + ranks % 1 * (high - low)


def chosen(condition: Values, then: Any, otherwise: Any) -> Any:
    """Return one of two pytrees of the same shapes."""
    if on_host(condition):
        return then if condition else otherwise
    return jax.tree.map(lambda first, second: jnp.where(condition, first, second), then, otherwise)


def shifted(values: Values, by: int = 1) -> Values:
    """Return the entry so many places earlier along the last axis, or later if that is negative; 0 beyond the ends."""
    zeros = np.zeros((*values.shape[:-1], abs(by)), values.dtype)
    return namespace(values).concatenate([zeros, values[..., :-by]] if by > 0 else [values[..., -by:], zeros], -1)


def recurrence(factors: Values, terms: Values, *, reverse: bool = False) -> Values:
    """Return y[t] = factors[t] y[t - 1] + terms[t] along the last axis; in ``reverse``, from y[t + 1].

    A factor of 0 starts afresh, so that the sums of many segments take one pass and share no rounding error.
    """
    if namespace(factors, terms) is np:
        from scipy.linalg import lapack

        _on_sums.get()(terms.size)
        # This is a bidiagonal system with a unit diagonal.
        band = np.empty((2, len(factors)), order="F")
        band[1, :-1] = -(factors[:-1] if reverse else factors[1:])
        columns = terms.reshape(-1, len(factors)).T
        return lapack.dtbtrs(band, columns, "L", "T" if reverse else "N", "U")[0].T.reshape(terms.shape)

    def in_turn(factors: Values, terms: Values) -> Values:
        start = varying_like(jnp.zeros(terms.shape[:-1], terms.dtype), factors, terms)
        scan = partial(jax.lax.scan, reverse=reverse, unroll=_UNROLL if start.size == 1 else 1)
        sums = scan(lambda last, now: (now[0] * last + now[1],) * 2, start, (factors, jnp.moveaxis(terms, -1, 0)))[1]
        return jnp.moveaxis(sums, 0, -1)

    def in_parallel(factors: Values, terms: Values) -> Values:
        pairs = factors.reshape(-1, *[1] * (terms.ndim - 1)), jnp.moveaxis(terms, -1, 0)
        sums = jax.lax.associative_scan(lambda a, b: (a[0] * b[0], b[0] * a[1] + b[1]), pairs, reverse=reverse)[1]
        return jnp.moveaxis(sums, 0, -1)

    def on_cpu(factors: Values, terms: Values) -> Values:
        return by_rows(partial(in_turn, factors), terms)

    return jax.lax.platform_dependent(factors.astype(terms.dtype), terms, cpu=on_cpu, default=in_parallel)


def cumulative(values: Values) -> Values:
    """Return the sums up to each entry of the last axis. On a CPU, XLA's own take at least twice as long."""
    values = values.astype(np.int32) if values.dtype == bool else values
    if on_host(values):
        return values.cumsum(-1, values.dtype)

    def in_turn(values: Values) -> Values:
        start, by_time = varying_like(np.zeros(values.shape[:-1], values.dtype), values), jnp.moveaxis(values, -1, 0)
        unroll = _UNROLL if start.size == 1 else 1
        return jnp.moveaxis(jax.lax.scan(lambda last, now: (last + now,) * 2, start, by_time, unroll=unroll)[1], 0, -1)

    in_parallel = partial(jax.lax.cumsum, axis=values.ndim - 1)
    return jax.lax.platform_dependent(values, cpu=partial(by_rows, in_turn), default=in_parallel)
