"""Watching a stream inside JAX: a pure `init` and `step`, for ``jit``, ``vmap`` and ``lax.scan``.

`barbs_jax.Monitor` wraps the same steps, and adds labels, checks of the history and a description of each alarm.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int, Real

from barbs_jax._drivers.keys import Key, key_words
from barbs_jax._monitoring import watch
from barbs_jax._monitoring.boundary import Budget
from barbs_jax._monitoring.scalars import IN_TRACE
from barbs_jax._monitoring.settings import Watched, WatchSettings
from barbs_jax._monitoring.watch import Watch
from barbs_jax._monitoring.windows import Signatures, length_of

__all__ = ["Signal", "State", "init", "step"]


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


class State(NamedTuple):
    """A watch: a pytree whose shapes never change. Its fields are private, and may differ between releases."""

    watch: Watch
    has_alarmed: Bool[Array, ""]
    place: Int[Array, ""]  # in the season's cycle, in parts of a step
    parts: Int[Array, ""]  # to a step
    cycle: Int[Array, ""]  # in those parts


_begin = jax.jit(watch.begin, static_argnums=2)


def init(
    history: Real[ArrayLike, " n"],
    *,
    key: Key = 0,
    alpha: float = 0.05,
    horizon: int | None = None,
    change: Watched = "mean",
    season: float | None = None,
) -> State:
    """Learn the noise from a history in which nothing changed. NaN marks a missing value.

    The options are those of `barbs_jax.Monitor`, and are static. Nothing is drawn, so every key gives the same state.
    It is float64 if the history is, and otherwise float32.
    """
    key_words(key)
    settings, values = WatchSettings.of(alpha, horizon, change, season), jnp.asarray(history)
    if values.ndim != 1 or jnp.iscomplexobj(values):
        raise ValueError(
            f"The history must be one real series, not {values.dtype} of shape {values.shape}. For many, use jax.vmap."
        )
    settings.check_history(n := len(values), n)
    values = values if values.dtype == jnp.float64 else values.astype(jnp.float32)
    bins, budget = settings.bins_of(np.arange(n)).astype(np.int32), Budget.of(settings.alpha, settings.horizon)
    parts, cycle = settings.period.denominator, settings.period.numerator
    begun = _begin(values, bins, settings.bins, budget, np.bool_(settings.watches_moves))
    return State(begun, begun.count > 0, *(begun.count + each for each in (n * parts % cycle, parts, cycle)))


def _largest(values: Float[Array, " k"]) -> tuple[Float[Array, ""], Int[Array, ""]]:
    """Return the value that is largest in size, to five digits, and its index.

    The index and the sign ride in its last bits, since a pass of their own would take a third of a step's time.
    """
    bits = jax.lax.bitcast_convert_type(jnp.abs(values).astype(jnp.float32), jnp.int32) & -128
    bits |= 2 * np.arange(len(values), dtype=np.int32) + (values < 0).astype(jnp.int32)
    best = jax.lax.bitcast_convert_type(jax.lax.bitcast_convert_type(bits, jnp.float32).max(), jnp.int32)
    size = jax.lax.bitcast_convert_type(best & -128, jnp.float32).astype(values.dtype)
    return jnp.where(best & 1 == 1, -size, size), (best & 127) // 2


def _signal(now: Watch, has_alarmed: Bool[Array, ""]) -> Signal:
    count, lengths = now.count.astype(now.unit.dtype), Signatures.at(now.count, now.unit.dtype).lengths
    threshold = now.budget.threshold(IN_TRACE, count)
    square, best = _largest(watch.judged(IN_TRACE, now, count, lengths, threshold))
    statistic = jnp.where(jnp.isnan(now.learned), jnp.nan, jnp.sign(square) * jnp.sqrt(jnp.abs(square)))
    run_length = length_of(best, now.count)
    return Signal(has_alarmed | (jnp.abs(statistic) > jnp.sqrt(threshold)), statistic, jnp.sqrt(threshold), run_length)


@jax.jit
def step(state: State, value: Real[ArrayLike, ""]) -> tuple[State, Signal]:
    """Take one new value. One that is not finite is skipped, and keeps the season's phase.

    The alarm stays raised. To go on after it, call `init` with values that came after the change.
    """
    if jnp.ndim(value) or state.place.ndim:
        raise ValueError("step takes one value of one stream. Use lax.scan over time, and jax.vmap over streams.")
    old, place = state.watch, state.place + state.parts
    phase = state.place // state.parts % len(old.pattern) if len(old.pattern) > 1 else 0
    number, typical = jax.lax.stop_gradient(jnp.asarray(value).astype(old.unit.dtype)), old.pattern[phase]
    shapes = Signatures.at(old.count + 1, number.dtype)
    new = watch.advance(IN_TRACE, old, watch.centre(IN_TRACE, number, typical, old.unit), shapes)
    now = IN_TRACE.where(jnp.isfinite(number) & jnp.isfinite(typical), new, old)
    signal = _signal(now, state.has_alarmed)
    return State(now, signal.alarm, jnp.where(place < state.cycle, place, place - state.cycle), *state[3:]), signal
