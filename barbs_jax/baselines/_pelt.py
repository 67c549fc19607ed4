"""PELT with the modified BIC.

Dynamic programming finds the partition with the least sum of squares plus a penalty for each change. PELT drops the
candidates for the last change that can never again be best. Here they are masked, which keeps the shapes fixed.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from barbs_jax._drivers.compiling import Program
from barbs_jax._drivers.devices import default_device, own_settings
from barbs_jax._kernels.arrays import first_largest, indices, stretch
from barbs_jax.baselines._shared import as_changepoints, centred, rescaled, sums


@Program
def _last_changes(size: int, prefix: Float[Array, " n+1"], penalty: Float[Array, ""]) -> Int[Array, " n-1"]:
    """Return the best last change before each t = 2..n. Pruned candidates stay in place, at an infinite cost.

    Costs leave out the sum of squares, which is the same for every partition of the first t values.
    """
    lengths = np.maximum(np.arange(size, -size, -1.0), 1)  # of x[s:t], from index size - t on
    inverses, logarithms = jnp.asarray(1 / lengths), jnp.asarray(np.log(lengths))

    def step(best: Float[Array, " n+1"], t: Int[Array, ""]) -> tuple[Array, Array]:
        inverse, logarithm = stretch(inverses, size - t, size), stretch(logarithms, size - t, size)
        gains = (prefix[t] - prefix) ** 2 * inverse - logarithm - best
        optimum = penalty - gains.max()
        return jnp.where(indices(size) == t, optimum, jnp.where(-gains <= optimum, best, jnp.inf)), first_largest(gains)

    initial = jnp.full(size, jnp.inf).at[0].set(-penalty).at[1].set(-(prefix[1] ** 2))
    return lax.scan(step, initial, 2 + indices(size - 2))[1]


def pelt(x: Any, *, penalty: float | None = None) -> Int[np.ndarray, " k"]:
    """Return the changes that PELT finds when it takes the noise variance to be 1, as in the paper.

    A segment costs its residual sum of squares plus the log of its length, and a change costs ``penalty``, by default
    3 log n. Time grows as n^2.
    """
    values = centred(x)
    if penalty is not None and not 0 <= penalty < np.inf:
        raise ValueError(f"penalty must be a finite number that is not negative, not {penalty}.")
    with own_settings(device := default_device()):
        cost = np.float64(3 * np.log(len(values)) if penalty is None else penalty)
        last = [0, 0, *np.asarray(_last_changes(len(values) + 1, device, sums(values), cost)).tolist()]
    found = [last[-1]]
    while found[-1]:
        found.append(last[found[-1]])
    return as_changepoints(found[:-1])


def pelt_scaled(x: Any, *, penalty: float | None = None) -> Int[np.ndarray, " k"]:
    """Return the changes that `pelt` finds once the series is divided by an estimate of its noise's deviation.

    The estimate is the root mean square of the differences over sqrt(2), which changes in the mean hardly affect.
    """
    values = rescaled(x)
    return pelt(values / (np.sqrt(np.mean(np.diff(values) ** 2) / 2) or 1.0), penalty=penalty)
