"""Watching a stream inside JAX: a pure `init` and `step`, for ``jit``, ``vmap`` and ``lax.scan``.

`barbs_jax.Monitor` wraps the same steps, and adds labels, checks of the history and a description of each alarm.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int, Real

from barbs_jax._drivers.keys import Key, key_words
from barbs_jax._monitoring import watch
from barbs_jax._monitoring.reporting import Pending, restarted
from barbs_jax._monitoring.scalars import IN_TRACE
from barbs_jax._monitoring.scale import Transform
from barbs_jax._monitoring.settings import Watched, WatchSettings
from barbs_jax._monitoring.watch import Watch
from barbs_jax._monitoring.windows import Signatures, length_of
from barbs_jax._options import Direction, MinJump
from barbs_jax._status import Status

__all__ = ["Signal", "State", "init", "step"]


class Signal(NamedTuple):
    """What a watch says of its latest value.

    Attributes:
        alarm: Whether the watch has alarmed, at this value or before.
        statistic: The z of the most unusual run of latest values; above 0 for a rise. It is NaN if the history
            had too few values present.
        threshold: The size of z that alarms.
        run_length: The number of values present in that run: the age of the change, to within an eighth.
        status: A `barbs_jax.Status` of the history: OK; INVALID with too few values present; or NOT_QUIET.
    """

    alarm: Bool[Array, "..."]
    statistic: Float[Array, "..."]
    threshold: Float[Array, "..."]
    run_length: Int[Array, "..."]
    status: Int[Array, "..."]


class State(NamedTuple):
    """A watch: a pytree whose shapes never change. `status` is that of `Signal`, and the rest is private."""

    watch: Watch
    pending: Pending | None  # None if every change alarms
    shape: Float[Array, " bins"]  # what has been learned of the season since
    has_alarmed: Bool[Array, ""]
    age: Int[Array, ""]  # steps since it began
    place: Int[Array, ""]  # in the season's cycle, in parts of a step
    parts: Int[Array, ""]  # to a step
    cycle: Int[Array, ""]  # in those parts
    status: Int[Array, ""]


@partial(jax.jit, static_argnums=1)
def _begin(values: Float[Array, " n"], settings: WatchSettings) -> State:
    n, parts, cycle = len(values), settings.period.denominator, settings.period.numerator
    values, times = jnp.where(jnp.isfinite(values), values, jnp.nan), jnp.arange(1 - n, 1, dtype=values.dtype)
    scale, phases = Transform.of(values, times, settings), settings.bins_of(np.arange(n)).astype(np.int32)
    first = watch.begin(scale.applied(IN_TRACE, values), phases, times, settings, scale)
    status = jnp.where(jnp.isnan(first.learned), Status.INVALID, jnp.where(first.shows_level, 0, Status.NOT_QUIET))
    pending = Pending.none(first, settings) if settings.sign or settings.least_jump else None
    counts = (first.count + each for each in (0, n * parts % cycle, parts, cycle, status.astype(np.int32)))
    return State(first, pending, jnp.zeros_like(first.baseline.typical), first.count > 0, *counts)


def init(
    history: Real[ArrayLike, " n"],
    *,
    key: Key = 0,
    alpha: float = 0.05,
    horizon: int | None = None,
    change: Watched = "mean",
    season: float | None = None,
    direction: Direction = "both",
    min_jump: MinJump = None,
) -> State:
    """Learn the noise from a history in which nothing changed. NaN marks a missing value.

    The options are those of `barbs_jax.Monitor`, and are static. Nothing is drawn, so every key gives the same state.
    It is float64 if the history is, and otherwise float32. Its `status` says whether the history will do.
    """
    key_words(key)
    settings, values = WatchSettings.of(alpha, horizon, change, season, direction, min_jump), jnp.asarray(history)
    if values.ndim != 1 or jnp.iscomplexobj(values):
        raise ValueError(
            f"The history must be one real series, not {values.dtype} of shape {values.shape}. For many, use jax.vmap."
        )
    settings.check_history(len(values), len(values))
    return _begin(
        jax.lax.stop_gradient(values if values.dtype == jnp.float64 else values.astype(jnp.float32)), settings
    )


def _largest(values: Float[Array, " k"]) -> tuple[Float[Array, ""], Int[Array, ""]]:
    """Return the value that is largest in size, to five digits, and its index.

    The index and the sign ride in its last bits, since a pass of their own would take a third of a step's time.
    """
    bits = jax.lax.bitcast_convert_type(jnp.abs(values).astype(jnp.float32), jnp.int32) & -128
    bits |= 2 * np.arange(len(values), dtype=np.int32) + (values < 0).astype(jnp.int32)
    best = jax.lax.bitcast_convert_type(jax.lax.bitcast_convert_type(bits, jnp.float32).max(), jnp.int32)
    size = jax.lax.bitcast_convert_type(best & -128, jnp.float32).astype(values.dtype)
    return jnp.where(best & 1 == 1, -size, size), (best & 127) // 2


def _judged(now: Watch) -> tuple[Float[Array, ""], Float[Array, ""], Int[Array, ""]]:
    """Return the statistic, the threshold and the run's length."""
    count, lengths = now.count.astype(dtype := now.learned.dtype), Signatures.at(now.count, dtype).lengths
    threshold = now.budget.threshold(IN_TRACE, count)
    square, best = _largest(watch.judged(IN_TRACE, now, count, lengths, threshold))
    statistic = jnp.where(jnp.isnan(now.learned), jnp.nan, jnp.sign(square) * jnp.sqrt(jnp.abs(square)))
    run = jnp.maximum(length_of(best, now.count), jnp.where(jnp.abs(square) > threshold, watch.CONFIRMING, 0))
    return statistic, jnp.sqrt(threshold), run


@jax.jit
def step(state: State, value: Real[ArrayLike, ""]) -> tuple[State, Signal]:
    """Take one new value. One that is not finite is skipped, and keeps the season's phase.

    The alarm stays raised. To go on after it, call `init` with values that came after the change.
    """
    if jnp.ndim(value) or state.place.ndim:
        raise ValueError("step takes one value of one stream. Use lax.scan over time, and jax.vmap over streams.")
    old, season, pending = state.watch, state.watch.baseline, state.pending
    phase = state.place // state.parts % len(season.typical) if len(season.typical) > 1 else 0
    number = jax.lax.stop_gradient(jnp.asarray(value).astype(dtype := old.learned.dtype))
    typical, deviation, age = season.typical[phase], season.deviation[phase], state.age + 1
    centred = season.centred(IN_TRACE, number, typical, deviation) - state.shape[phase]
    terms = old.watched(season.terms(typical, deviation, age.astype(dtype)))
    new = watch.advance(IN_TRACE, old, centred, terms, Signatures.at(old.count + 1, dtype))
    is_watched = jnp.isfinite(number) & season.is_watched(number, typical, season.is_shut[phase])
    now, nudge = IN_TRACE.where(is_watched, watch.reshaped(IN_TRACE, new, terms, new.count.astype(dtype)), (old, 0))
    shape = state.shape.at[phase].add(nudge) if len(state.shape) > 1 else state.shape
    statistic, threshold, run = _judged(now)
    alarm = jnp.abs(statistic) > threshold
    if pending is not None:
        begun = restarted(IN_TRACE, now, pending, jnp.sign(statistic) * run.astype(dtype), terms, age.astype(dtype))
        now, pending, age = IN_TRACE.where(alarm, (*begun, 0 * age), (now, pending, age))
        alarm = pending.is_due(IN_TRACE, now, age.astype(dtype))
    signal, place = (
        Signal(state.has_alarmed | alarm, statistic, threshold, run, state.status),
        state.place + state.parts,
    )
    return State(
        now, pending, shape, signal.alarm, age, jnp.where(place < state.cycle, place, place - state.cycle), *state[6:]
    ), signal
