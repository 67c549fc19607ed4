"""What code that takes either NumPy or JAX arrays needs, beyond the functions that the two have in common."""

from collections.abc import Callable
from typing import Any, TypeAlias

import jax
import numpy as np

from barbs_jax._kernels.loops import varying_like

Values: TypeAlias = Any  # a NumPy or JAX array


def on_host(values: Values) -> bool:
    """Return whether an array is NumPy's, so that shapes may follow the data."""
    return isinstance(values, np.ndarray | np.generic)


def while_loop(goes_on: Callable[[Any], Any], step: Callable[[Any], Any], state: Any) -> Any:
    """Loop in Python, or in a trace if the state holds any JAX array."""
    if any(isinstance(each, jax.Array) for each in jax.tree.leaves(state)):
        return jax.lax.while_loop(goes_on, lambda now: varying_like(step(now), state), varying_like(state, state))
    while goes_on(state):
        state = step(state)
    return state


def group_sums(values: Values, groups: Values, count: int) -> Values:
    """Return the sum of each group."""
    return np.bincount(groups, values, count) if on_host(values) else jax.ops.segment_sum(values, groups, count)


def ratio(top: Values, bottom: Values) -> Values:
    """Divide, giving 0 unless the bottom is positive."""
    xp = bottom.__array_namespace__()
    return xp.where(bottom > 0, top, 0) / xp.where(bottom > 0, bottom, 1)


def running_sums(values: Values) -> Values:
    """Return the sums of the first 0, 1, ... entries along the last axis."""
    xp = values.__array_namespace__()
    return xp.concat([0 * values[..., :1], values.cumsum(-1)], axis=-1)


def group_maxima(values: Values, groups: Values, count: int) -> Values:
    """Return the largest of the values in each group. None is negative."""
    if not on_host(values):
        return jax.ops.segment_max(values, groups, count)
    np.maximum.at(largest := np.zeros(count), groups, values)
    return largest


def each_of(function: Callable[[Values], Any], rows: Values) -> Any:
    """Return a function's results for each row, stacked. A trace compiles the function once."""
    if not on_host(rows):
        return jax.lax.map(function, rows)
    return jax.tree.map(lambda *results: np.stack(results), *map(function, rows))


def when(condition: Values, then: Callable[[], Any], otherwise: Any) -> Any:
    """Return a function's result if a condition holds, and else something of the same shapes."""
    if on_host(condition):
        return then() if condition else otherwise
    return jax.lax.cond(condition, lambda: varying_like(then(), condition), lambda: varying_like(otherwise, condition))
