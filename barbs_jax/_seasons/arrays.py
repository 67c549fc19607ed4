"""The few operations that NumPy and JAX spell differently, so that one seasonal fit runs on the arrays of either."""

from collections.abc import Callable
from typing import Any, TypeAlias

import jax
import numpy as np

from barbs_jax._kernels.loops import varying_like

Values: TypeAlias = Any  # a NumPy or JAX array with an entry for each row


def sums(values: Values, groups: Values, count: int) -> Values:
    """Return the sum of the values in each group."""
    if isinstance(values, np.ndarray):
        return np.bincount(groups, values, count)
    return jax.ops.segment_sum(values, groups, count)


def maxima(values: Values, groups: Values, count: int) -> Values:
    """Return the largest of the values in each group. None is negative."""
    if not isinstance(values, np.ndarray):
        return jax.ops.segment_max(values, groups, count)
    np.maximum.at(largest := np.zeros(count), groups, values)
    return largest


def loop(goes_on: Callable[[Any], Any], step: Callable[[Any], Any], state: Any) -> Any:
    """Run a while loop, which is traced if the first array of its state is a JAX array."""
    if not isinstance(first := jax.tree.leaves(state)[0], np.ndarray):
        return jax.lax.while_loop(goes_on, step, varying_like(state, first))
    while goes_on(state):
        state = step(state)
    return state


def each_of(function: Callable[[Values], Any], rows: Values) -> Any:
    """Return a function's results for each row, stacked. A trace compiles the function once."""
    if not isinstance(rows, np.ndarray):
        return jax.lax.map(function, rows)
    return jax.tree.map(lambda *results: np.stack(results), *map(function, rows))


def ratio(top: Values, bottom: Values) -> Values:
    """Return a quotient, or 0 where the divisor is not positive."""
    xp = bottom.__array_namespace__()
    return xp.where(bottom > 0, top, 0) / xp.where(bottom > 0, bottom, 1)
