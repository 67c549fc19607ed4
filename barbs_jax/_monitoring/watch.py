"""The state of one watch, and the pure steps that begin and advance it."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from barbs_jax._kernels.loops import choose
from barbs_jax._monitoring import forecast, history, windows
from barbs_jax._monitoring.boundary import Budget, caution
from barbs_jax._monitoring.forecast import Forecast, Noise
from barbs_jax._monitoring.settings import LEAST_HISTORY
from barbs_jax._monitoring.windows import Windows

_FARTHEST = 1e15  # of the history's deviations, whose square float32 still holds
# Within a window, errors are clipped at this many times the scores' limit, so that they show noise that has grown.
_WIDER = 2.0


class Signal(NamedTuple):
    """What a watch says of its latest value.

    Attributes:
        alarm: Whether the watch has alarmed, at this value or before.
        statistic: The z of the most unusual run of latest values; above 0 for a rise. It is NaN if the history
            had too few values present.
        threshold: The size of z that alarms.
        run_length: The number of values present in that run: the age of the change, to within an eighth.
    """

    alarm: Bool[Array, "..."]
    statistic: Float[Array, "..."]
    threshold: Float[Array, "..."]
    run_length: Int[Array, "..."]


class Watch(NamedTuple):
    """All that is kept of a stream."""

    pattern: Float[Array, " bins"]  # the typical value at each phase
    unit: Float[Array, ""]
    previous: Float[Array, " 2"]  # the last two values, less the pattern and in that unit
    noise: Noise
    budget: Budget
    forecast: Forecast
    windows: Windows
    learned: Float[Array, ""]  # the values from which the level was first taken
    count: Int[Array, ""]  # of values present since then
    has_alarmed: Bool[Array, ""]


def _watched(centred: Float[Array, " n"], noise_may_grow: Bool[Array, ""]) -> tuple[Float[Array, " n"], Array]:
    """Return some values, or else the size of each one's move from the last one present; and that last value."""
    at = lax.cummax(jnp.where(jnp.isnan(centred), 0, jnp.arange(len(centred), dtype=jnp.int32)))
    moves = jnp.abs(centred - jnp.pad(centred[at[:-1]], (1, 0), constant_values=jnp.nan))
    return jnp.where(noise_may_grow, centred, moves), centred[at[-1]]


def _centred(values: Array, typical: Array, unit: Float[Array, ""]) -> Array:
    return jnp.where(jnp.isfinite(values), jnp.clip((values - typical) / unit, -_FARTHEST, _FARTHEST), jnp.nan)


def begin(
    values: Float[Array, " n"], bins: Int[Array, " n"], count: int, budget: Budget, watches_moves: Array
) -> Watch:
    """Return the watch that follows a history, whose values lie in so many phases of a season."""
    values = jnp.where(jnp.isfinite(values), values, jnp.nan)
    pattern, n = history.pattern(values, bins, count), history.count_of(values)
    unit = history.typical_deviation(values - pattern[bins])
    unit = jnp.where(unit > 0, unit, jnp.where((size := jnp.nanmax(jnp.abs(pattern))) > 0, size, 1))
    watched, last = _watched(_centred(values, pattern[bins], unit), ~watches_moves)
    # The pattern fits the history better than it will fit later values.
    fitted = (~jnp.isnan(pattern)).sum().astype(n.dtype) - 1
    watched *= jnp.sqrt((n + fitted) / jnp.maximum(n - fitted, 1))
    noise, share, information = history.learned(watched, ~watches_moves)
    first, zero = history.begun(watched, noise, share, information), jnp.zeros_like(n)
    learned, none = jnp.where(n >= LEAST_HISTORY, n - fitted, jnp.nan), jnp.zeros_like(n, jnp.int32)
    return Watch(pattern, unit, jnp.full(2, last), noise, budget, first, Windows.empty(zero), learned, none, none > 0)


def restarted(watch: Watch, values: Float[Array, " n"], bins: Int[Array, " n"]) -> Watch:
    """Return a watch that has just begun, with its level and its variance taken from other values."""
    watched, last = _watched(_centred(values, watch.pattern[bins], watch.unit), watch.noise.may_grow)
    first = history.begun(watched, watch.noise, watch.forecast.share, watch.forecast.informations[0])
    return watch._replace(previous=jnp.full(2, last), forecast=first, learned=history.count_of(values))


def _judged(watch: Watch, threshold: Float[Array, ""]) -> Float[Array, " windows"]:
    """Return each window's signed z^2, lowered for the doubt in the variance of its sum.

    The doubt in the dependence counts in full only for a window that outlasts the noise's memory.
    """
    noise, now, dtype = watch.noise, watch.forecast, threshold.dtype
    of_scale = noise.patience / (watch.learned + watch.count.astype(dtype))
    short, long = (caution(threshold, of_scale + each) for each in (0, 2 / now.independent))
    memory = jnp.maximum(1 / ((1 - noise.decay) * now.pull) - 1, 0)
    lengths = jnp.maximum(windows.lengths(watch.count), 1).astype(dtype)
    return watch.windows.signed_squares(watch.count, noise.tails) / (
        short + (long - short) * (lengths / (lengths + memory)) ** 2
    )


def advance(watch: Watch, value: Float[Array, ""], phase: Int[Array, ""]) -> tuple[Watch, Signal]:
    """Return the watch once it has seen a value, and what it then says. A missing value changes nothing."""
    noise, old = watch.noise, watch.forecast
    centred = _centred(value, watch.pattern[phase if len(watch.pattern) > 1 else 0], watch.unit)
    moves = jnp.abs(centred - watch.previous)
    # The way back from a spike is no second move.
    move = jnp.where(old.excess > 0, jnp.minimum(moves[0], moves[1]), moves[0])
    new = forecast.update(old, noise, jnp.where(noise.may_grow, centred, move), watch.count + 1)
    earlier, later = (jnp.clip(each.error, -_WIDER * noise.clip, _WIDER * noise.clip) for each in (old, new))
    square = jnp.where(noise.may_grow, jnp.minimum((later - earlier) ** 2 / 2, noise.clip**2), 0)
    seen = watch._replace(
        previous=jnp.stack([centred, watch.previous[0]]),
        forecast=new,
        windows=watch.windows.extended(watch.count + 1, noise.score(new.error), square),
        count=watch.count + 1,
    )
    watch = choose(jnp.isnan(centred), watch, seen)

    threshold = watch.budget.threshold(watch.count.astype(value.dtype))
    squares, lengths = _judged(watch, threshold), windows.lengths(watch.count)
    highest, lowest = squares.max(), squares.min()
    height, best = jnp.maximum(highest, -lowest), jnp.where(highest >= -lowest, highest, lowest)
    alarm, run_length = watch.has_alarmed | (height > threshold), jnp.where(squares == best, lengths, 0).max()
    signal = Signal(alarm, jnp.sign(best) * jnp.sqrt(height), jnp.sqrt(threshold), run_length)
    return watch._replace(has_alarmed=alarm), signal
