"""Watching a stream inside JAX: a pure `init` and `step`, for ``jit``, ``vmap`` and ``lax.scan``.

`barbs_jax.Monitor` wraps the same steps, and adds labels, checks of the history and a description of each alarm.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int, Real

from barbs_jax._drivers.keys import Key, key_words
from barbs_jax._monitoring import watch
from barbs_jax._monitoring.boundary import Budget
from barbs_jax._monitoring.settings import Settings, Watched
from barbs_jax._monitoring.watch import Signal, Watch

__all__ = ["Signal", "State", "init", "step"]


class State(NamedTuple):
    """A watch: a pytree whose shapes never change. Its fields are private, and may differ between releases."""

    watch: Watch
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
    settings, values = Settings.of(alpha, horizon, change, season), jnp.asarray(history)
    if values.ndim != 1 or jnp.iscomplexobj(values):
        raise ValueError(
            f"The history must be one real series, not {values.dtype} of shape {values.shape}. For many, use jax.vmap."
        )
    settings.check_history(n := len(values), n)
    values = values if values.dtype == jnp.float64 else values.astype(jnp.float32)
    bins, budget = settings.bins_of(np.arange(n)).astype(np.int32), Budget.of(settings.alpha, settings.horizon)
    parts, cycle = settings.period.denominator, settings.period.numerator
    begun = _begin(values, bins, settings.bins, budget, np.bool_(settings.watches_moves))
    return State(begun, *map(jnp.int32, (n * parts % cycle, parts, cycle)))


@jax.jit
def step(state: State, value: Real[ArrayLike, ""]) -> tuple[State, Signal]:
    """Take one new value. One that is not finite is skipped, and keeps the season's phase.

    The alarm stays raised. To go on after it, call `init` with values that came after the change.
    """
    if jnp.ndim(value) or state.place.ndim:
        raise ValueError("step takes one value of one stream. Use lax.scan over time, and jax.vmap over streams.")
    number: Float[Array, ""] = jax.lax.stop_gradient(jnp.asarray(value).astype(state.watch.unit.dtype))
    phase = jnp.minimum(state.place // state.parts, len(state.watch.pattern) - 1)
    advanced, signal = watch.advance(state.watch, number, phase)
    place = state.place + state.parts
    return state._replace(watch=advanced, place=jnp.where(place < state.cycle, place, place - state.cycle)), signal
