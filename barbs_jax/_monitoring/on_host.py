"""The host's programs for a watch. One serves a single value and a block, so the two agree to the last bit."""

from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from barbs_jax._drivers.compiling import Effort, Program
from barbs_jax._kernels.arrays import power_of_two
from barbs_jax._monitoring import watch
from barbs_jax._monitoring.boundary import Budget
from barbs_jax._monitoring.settings import Settings
from barbs_jax._monitoring.watch import Watch

BLOCK = 128  # values to a call. More would slow a single value, and fewer a long block.
_SHORT = 1024  # one program learns every history up to this length


class Trace(NamedTuple):
    """What a watch made of each of some values."""

    error: Float[Any, " k"]
    level: Float[Any, " k"]  # before it
    statistic: Float[Any, " k"]
    threshold: Float[Any, " k"]
    run_length: Float[Any, " k"]


def _flat(state: Watch) -> Float[Array, " numbers"]:
    """Return a watch as one array, since handing over each of its own would take longer than a step."""
    return jnp.concatenate([leaf.astype(jnp.float64).ravel() for leaf in jax.tree.leaves(state)])


@cache
def _layout(bins: int) -> Watch:
    """Return the shapes and the dtypes of a watch."""
    with jax.enable_x64(True):
        begin = partial(watch.begin, count=bins, budget=Budget.of(0.5, None), watches_moves=np.False_)
        return jax.eval_shape(begin, np.zeros(2), np.zeros(2, np.int32))


def unflattened(flat: Float[Any, " numbers"], bins: int) -> Watch:
    """Return the watch that an array holds."""
    leaves, structure = jax.tree.flatten(_layout(bins))
    ends = np.cumsum([leaf.size for leaf in leaves]).tolist()
    return structure.unflatten(
        flat[end - leaf.size : end].reshape(leaf.shape).astype(leaf.dtype)
        for leaf, end in zip(leaves, ends, strict=True)
    )


@partial(Program, effort=lambda _: Effort.LEAST)
def _begin(plan: tuple[int, int], rows: Float[Array, "2 size"], budget: Budget, watches_moves: Array) -> Array:
    return _flat(watch.begin(rows[0], rows[1].astype(jnp.int32), plan[0], budget, watches_moves))


@partial(Program, effort=lambda _: Effort.LEAST)
def _restart(plan: tuple[int, int], flat: Float[Array, " numbers"], rows: Float[Array, "2 size"]) -> Array:
    return _flat(watch.restarted(unflattened(flat, plan[0]), rows[0], rows[1].astype(jnp.int32)))


@partial(Program, effort=lambda _: Effort.SOME)
def _advance(bins: int, given: Float[Array, " numbers"]) -> Float[Array, " more"]:
    """Take a count, a block of values, their phases and a watch. Give the count taken, their trace and the watch."""
    count, (values, phases) = given[0].astype(jnp.int32), given[1 : 1 + 2 * BLOCK].reshape(2, BLOCK)

    def step(carry: tuple[Array, Array, Watch]) -> tuple[Array, Array, Watch]:
        at, trace, old = carry
        new, signal = watch.advance(old, values[at], phases[at].astype(jnp.int32))
        row = Trace(new.forecast.error, old.forecast.level, *signal[1:])
        return at + 1, trace.at[at].set(jnp.stack([each.astype(jnp.float64) for each in row])), new

    initial = jnp.int32(0), jnp.zeros((BLOCK, len(Trace._fields))), unflattened(given[1 + 2 * BLOCK :], bins)
    taken, trace, last = lax.while_loop(lambda now: (now[0] < count) & ~now[2].has_alarmed, step, initial)
    return jnp.concatenate([taken[None].astype(jnp.float64), trace.ravel(), _flat(last)])


def _run(program: Program, plan: Any, *arguments: Any) -> Float[np.ndarray, " numbers"]:
    """Run a program on the CPU if JAX has one. A step is far too small for an accelerator."""
    with jax.enable_x64(True), jax.transfer_guard("allow"):
        return np.asarray(program(plan, _device(), *arguments))


@cache
def _device() -> Any:
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:
        return jax.local_devices()[0]


def begin(values: Float[np.ndarray, " n"], phases: Int[np.ndarray, " n"], settings: Settings) -> np.ndarray:
    """Return the flat watch that follows a history."""
    rows = np.zeros((2, size := max(power_of_two(len(values)), _SHORT)))
    rows[0], rows[:, : len(values)] = np.nan, (values, phases)
    budget, watches_moves = Budget.of(settings.alpha, settings.horizon), np.bool_(settings.watches_moves)
    flat = _run(_begin, (settings.bins, size), rows, budget, watches_moves)
    advance(flat, values[:0], phases[:0], settings.bins)  # so that the first new value waits for no compiler
    return flat


def restart(first: np.ndarray, rows: Float[np.ndarray, "2 n"], bins: int) -> np.ndarray:
    """Return a flat watch that has just begun, with its level and its variance from other values and their phases."""
    return _run(_restart, (bins, rows.shape[1]), first, rows)


def has_alarmed(flat: np.ndarray) -> bool:
    """Return a flat watch's last field."""
    return bool(flat[-1])


def advance(
    flat: np.ndarray, values: Float[np.ndarray, " k"], phases: Int[np.ndarray, " k"], bins: int
) -> tuple[np.ndarray, Float[np.ndarray, "taken fields"]]:
    """Take up to a `BLOCK` of values, and stop at an alarm. Return the flat watch, and a `Trace` row for each taken."""
    given, count = np.zeros(1 + 2 * BLOCK + len(flat)), len(values)
    given[0], given[1 : 1 + count], given[1 + BLOCK : 1 + BLOCK + count] = count, values, phases
    given[1 + 2 * BLOCK :] = flat
    result = _run(_advance, bins, given)
    return result[-len(flat) :], result[1 : -len(flat)].reshape(BLOCK, -1)[: int(result[0])]
