"""The search of `detect_padded`, by our method or by the published one."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.custom_batching import custom_vmap
from jaxtyping import Array, Bool, Float, Int, UInt32

from barbs_jax._drivers import schedule, traced
from barbs_jax._drivers.devices import default_device
from barbs_jax._drivers.traced import TracedOptions
from barbs_jax._inputs.traced_inputs import TracedSeries
from barbs_jax._kernels.arrays import cast, indices, take
from barbs_jax._kernels.loops import shard_by_shard, varying_like
from barbs_jax._kernels.twins import when
from barbs_jax._kinds.kind import Kind
from barbs_jax._method import entry
from barbs_jax._method.describe import margin_of
from barbs_jax._method.prepare import prepare
from barbs_jax._method.records import Series, Settings, Shapes
from barbs_jax._method.search import Log
from barbs_jax._method.stages import Answer
from barbs_jax._method.turns import Sketch
from barbs_jax._options import Options
from barbs_jax._procedure import answer as driven


def _mapped(function: Any, in_turn: bool) -> Any:
    """Return a function that each device maps over its own series. In turn, each costs only its own loops."""
    mapped = custom_vmap(function)

    @mapped.def_vmap
    def rule(count: int, batched: list[bool], *arguments: Array) -> tuple[Any, Any]:
        def each(*arguments: Array) -> Any:
            rows = len(arguments[batched.index(True)])
            whole = [
                own if has else jnp.broadcast_to(own, (rows, *own.shape))
                for own, has in zip(arguments, batched, strict=True)
            ]
            if not in_turn:
                return jax.vmap(function)(*whole)
            return _mapped(lambda *own: jax.lax.map(lambda one: function(*one), own), in_turn)(*whole)

        answers = shard_by_shard(each, batched, *arguments)
        return answers, jax.tree.map(lambda _: True, answers)

    return mapped


def mappable(function: Callable[..., Any], *arguments: Any, in_turn: bool = True) -> Any:
    """Call a function of some pytrees, in such a way that ``vmap`` takes the members of a batch in turn, or at once."""
    leaves, structure = jax.tree.flatten(arguments)
    return _mapped(lambda *own: function(*varying_like(jax.tree.unflatten(structure, own), own)), in_turn)(*leaves)


class Found(NamedTuple):
    """The changes of a series in so many slots, and what else its search saw."""

    answer: driven.PaddedAnswer
    affected: Bool[Array, "slots columns"]
    spikes: Bool[Array, "n columns"]
    jumps: Float[Array, " slots+1"] | None
    imprecise: Bool[Array, ""]
    length: Float[Array, ""] | None = None  # of its description's code
    turns: tuple[Int[Array, " slots"], Float[Array, " slots"]] | None = None  # their places, and 0 or NaN for a jump


def _published(
    x: Float[Array, " size"], n: Any, key: UInt32[Array, " 2"], given: TracedOptions, options: Options, slots: int
) -> Found:
    arguments, analyse = (x[None], jnp.full(1, n, jnp.int32), key[None], given), partial(traced.analyse, options, slots)
    found = mappable(analyse, *arguments) if given.given() else analyse(*arguments)
    answer, imprecise = jax.tree.map(lambda field: field[0], found)
    answer = jax.tree.map(lambda field: field[:slots] if field.ndim else field, answer)
    return Found(answer, jnp.ones((slots, 1), bool), jnp.zeros((len(x), 1), bool), None, imprecise)


def check_turns(data: TracedSeries, kind: Kind) -> None:
    """Raise unless the turns of a series can be traced."""
    options = kind.options
    is_fitted = data.loss is not None or (data.columns is not None and kind.shapes.has_link)
    if (
        data.values.ndim > 1
        or kind.shapes.features
        or is_fitted
        or options.is_published
        or options.n_changes is not None
    ):
        raise ValueError(
            "turns=True is for our method on the levels, the lines or the least squares of one series, without "
            "n_changes. Leave it out, or use detect."
        )


def _turns(series: Series, shapes: Shapes, settings: Settings, answer: Answer, slots: int) -> tuple[Array, Array]:
    """Return the places of the turns, and whether the fit jumps at each."""
    size = len(series.times)
    changes = jnp.zeros(size, bool).at[jnp.where(answer.bounds < series.n, answer.bounds, 0)].set(True).at[0].set(False)

    def found() -> tuple[Array, Array]:
        with entry.as_numpy_does():
            rows, margin = prepare(series, shapes, settings), margin_of(shapes, settings)
            sketch = Sketch.whole([rows], series.units, changes, shapes.lines, margin, answer.wanders)
            return sketch.turns((shapes.lines,))[:2]

    cuts, sudden = when(answer.wanders | (shapes.lines and settings.min_jump is None), found, (changes, changes))
    places = jnp.flatnonzero(cuts & ~changes, size=slots, fill_value=size).astype(jnp.int32)
    return jnp.minimum(places, series.n), jnp.where(take(sudden, places) & (not shapes.joined), jnp.nan, 0)


def _packed(series: Series, shapes: Shapes, order: Int[Array, " n"], n: Int[Array, ""]) -> Series:
    """Return a series with the rows that are present first, and padding after them."""
    inside = indices(len(order)) < n
    packed = series.in_rows(
        lambda each, fill: jnp.where(jnp.broadcast_to(inside, each.shape), each[..., order], each.dtype.type(fill))
    )
    return packed._replace(n=n, known=series.known, times=(packed if shapes.lines or shapes.rivalled else series).times)


def task_of(data: TracedSeries, given: TracedOptions, kind: Kind) -> tuple[Series, Shapes, Settings]:
    """Return what the pass takes, in the widest floats that JAX has."""
    series, shapes = kind.task(
        jax.tree.map(lambda each: each.astype(float) if each.dtype == data.values.dtype else each, data), kind.shapes
    )
    series = series if data.units is None else series._replace(units=data.units.astype(float))
    return series, shapes, replace(Settings.of(kind.options), **given.given())


def _ours(
    data: TracedSeries, order: Array | None, key: Array, given: TracedOptions, kind: Kind, slots: int, turns: bool
) -> Found:
    series, shapes, static = task_of(data, TracedOptions(), kind)
    series = series if order is None else _packed(series, shapes, order, data.length)

    def one(series: Series, key: UInt32[Array, " 2"], given: TracedOptions) -> tuple[Answer, Any]:
        found = entry.traced(series, key, shapes, settings := replace(static, **given.given()))
        return found, _turns(series, shapes, settings, found, slots) if turns else None

    found, own_turns = mappable(one, series, key, given, in_turn=not schedule.is_accelerator(default_device().platform))
    used, log = indices(slots) < found.count, Log(*cast(take(found.changes.T, indices(slots) + 1).T, data.values))
    location = jnp.where(used, take(found.bounds, indices(slots) + 1), series.n).astype(jnp.int32)
    answer = driven.PaddedAnswer(
        count=jnp.minimum(found.count, slots),
        location=location,
        refined=location,
        interval=jnp.where(used[:, None], jnp.stack([log.low, log.high], axis=1), series.n),
        pvalue=jnp.where(used, log.adjusted(given.given().get("alpha", static.alpha)), 1),
        searched=used,
        significant=log.pvalue <= log.level,
        window=found.window,
        overflowed=found.count > slots,
    )
    affected, jumps = take(found.affected.T, indices(slots) + 1), jnp.pad(log.jump, (1, 0))
    return Found(answer, affected, found.spikes.T, jumps, found.imprecise, found.length, own_turns)


def _in_callers_positions(found: Found, order: Int[Array, " n"], mask: Bool[Array, " n"]) -> Found:
    """Map splits of the values present to splits of the caller's series."""
    rows, answer = indices(len(mask) + 1), found.answer
    splits = jnp.where(rows < mask.sum(), jnp.append(order, 0).at[0].set(0), len(mask)).astype(jnp.int32)
    interval = cast(jnp.interp(answer.interval.ravel(), rows, splits), answer.interval).reshape(-1, 2)
    return found._replace(
        answer=answer._replace(location=splits[answer.location], refined=splits[answer.refined], interval=interval),
        spikes=found.spikes[mask.cumsum() - 1],
        turns=found.turns and (splits[found.turns[0]], found.turns[1]),
    )


def searched(
    data: TracedSeries, key: UInt32[Array, " 2"], given: TracedOptions, kind: Kind, slots: int, turns: bool
) -> Found:
    """Search a series that is constant under differentiation."""
    x, mask = data.tested, data.mask
    order = None if mask is None else jnp.flatnonzero(mask, size=len(mask), fill_value=0).astype(jnp.int32)
    if kind.options.is_published:
        found = _published(x if order is None else x[order], data.length, key, given, kind.options, slots)
    else:
        found = _ours(data, order, key, given, kind, slots, turns)
    if mask is not None and order is not None:
        found = _in_callers_positions(found, order, mask)
    spikes = found.spikes if data.spikes is None else found.spikes | data.spikes[:, None]
    return found._replace(spikes=spikes & kind.sets_spikes_aside & (True if mask is None else mask[:, None]))
