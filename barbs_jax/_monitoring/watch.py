"""The state of one watch, and the pure steps that begin and advance it."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from barbs_jax._monitoring import forecast, history
from barbs_jax._monitoring.boundary import Budget, caution
from barbs_jax._monitoring.forecast import Forecast, NoiseEstimate
from barbs_jax._monitoring.scalars import IN_TRACE, Arithmetic, Scalar
from barbs_jax._monitoring.settings import LEAST_HISTORY
from barbs_jax._monitoring.windows import Signatures, Windows

_FARTHEST = 1e15  # of the history's deviations, whose square float32 still holds
# Within a window, errors are clipped at this many times the scores' limit, so that they show noise that has grown.
_WIDER = 2.0
# In dependent noise the sizes of moves are also linked two and three values apart, which the forecast misses. This
# factor on their variance covers a moving average; more would delay every alarm on the variance.
_OF_MOVES = 1.15


class Watch(NamedTuple):
    """All that is kept of a stream. Values are centred: less the pattern, and in the unit."""

    previous: tuple[Scalar, Scalar]  # the last value, and the one before
    forecast: Forecast
    windows: Windows
    count: Scalar  # of values present since it began
    learned: Scalar  # the values from which it began
    pattern: Float[Any, " bins"]  # the typical value at each phase
    unit: Scalar
    noise: NoiseEstimate
    budget: Budget


def _watched(centred: Float[Array, " n"], noise_may_grow: Bool[Array, ""]) -> tuple[Float[Array, " n"], Array]:
    """Return some values, or else the size of each one's move from the last one present; and that last value."""
    at = lax.cummax(jnp.where(jnp.isnan(centred), 0, jnp.arange(len(centred), dtype=jnp.int32)))
    moves = jnp.abs(centred - jnp.pad(centred[at[:-1]], (1, 0), constant_values=jnp.nan))
    return jnp.where(noise_may_grow, centred, moves), centred[at[-1]]


def centre(ops: Arithmetic, value: Scalar, typical: Scalar, unit: Scalar) -> Scalar:
    """Return a value as a watch takes it."""
    return ops.clip((value - typical) / unit, _FARTHEST)


def begin(
    values: Float[Array, " n"], phases: Int[Array, " n"], bins: int, budget: Budget, watches_moves: Array
) -> Watch:
    """Return the watch that follows a history, whose values lie in so many phases of a season."""
    values = jnp.where(jnp.isfinite(values), values, jnp.nan)
    pattern, n = history.pattern(values, phases, bins), history.count_of(values)
    unit = history.typical_deviation(values - pattern[phases])
    unit = jnp.where(unit > 0, unit, jnp.where((size := jnp.nanmax(jnp.abs(pattern))) > 0, size, 1))
    watched, last = _watched(centre(IN_TRACE, values, pattern[phases], unit), ~watches_moves)
    # The pattern fits the history better than it will fit later values.
    fitted = (~jnp.isnan(pattern)).sum().astype(n.dtype) - 1
    watched *= jnp.sqrt((n + fitted) / jnp.maximum(n - fitted, 1))
    noise, share = history.learned(watched, ~watches_moves)
    first, zero = history.begun(watched, noise, share), jnp.zeros_like(n)
    learned, count = jnp.where(n >= LEAST_HISTORY, n - fitted, jnp.nan), jnp.zeros_like(n, jnp.int32)
    budget = Budget(*(zero + jnp.asarray(each).astype(n.dtype) for each in budget))
    return Watch((last, last), first, Windows.empty(zero), count, learned, pattern, unit, noise, budget)


def restarted(watch: Watch, values: Float[Array, " n"]) -> Watch:
    """Return a watch that has just begun, with its level and its variance taken from other, centred values."""
    watched, last = _watched(values, watch.noise.may_grow)
    first = history.begun(watched, watch.noise, watch.forecast.share)
    return watch._replace(previous=(last, last), forecast=first, learned=history.count_of(values))


def advance(ops: Arithmetic, watch: Watch, centred: Scalar, shapes: Signatures) -> Watch:
    """Return the watch once it has seen a value that is present, given the windows' shapes then."""
    noise, old, count, (last, earlier) = watch.noise, watch.forecast, watch.count + 1, watch.previous
    # The way back from a spike is no second move.
    move = ops.minimum(abs(centred - last), abs(centred - ops.where(old.excess > 0, earlier, last)))
    new, score = forecast.update(ops, old, noise, ops.where(noise.may_grow, centred, move), count)
    between = ops.clip(new.error, _WIDER * noise.clip) - ops.clip(old.error, _WIDER * noise.clip)
    square = ops.where(noise.may_grow, ops.minimum(between**2 / 2, noise.clip**2), 0.0)
    return Watch((centred, last), new, watch.windows.extended(shapes.stays, score, square), count, *watch[4:])


def judged(
    ops: Arithmetic, watch: Watch, count: Scalar, lengths: Float[Any, " windows"], threshold: Scalar
) -> Float[Any, " windows"]:
    """Return each window's signed z^2, lowered for the error in the variance of its sum. ``count`` is a float.

    The error in the dependence counts in full only for a window that outlasts the noise's memory.
    """
    noise, share = watch.noise, watch.forecast.share
    of_scale = noise.patience / (watch.learned + count)
    unseen = ops.where(noise.may_grow, 1.0, _OF_MOVES)
    short, long = (unseen * caution(ops, threshold, of_scale + each) for each in (0, 2 / share.independent))
    memory = ops.maximum(1 / ((1 - noise.decay) * (1 - share.value)) - 1, 0)
    squares = watch.windows.signed_squares(lengths, noise.tails)
    return squares / (short + (long - short) * (lengths / (lengths + memory)) ** 2)
