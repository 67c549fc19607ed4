"""The search of `detect_padded`, by our method or by the published one."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.custom_batching import custom_vmap
from jaxtyping import Array, Bool, Float, UInt32

from barbs_jax._drivers import traced
from barbs_jax._drivers.devices import default_device
from barbs_jax._drivers.schedule import is_accelerator
from barbs_jax._inputs.traced_inputs import TracedSeries
from barbs_jax._kernels.arrays import cast, indices, take
from barbs_jax._kernels.loops import shard_by_shard, varying_like
from barbs_jax._kinds.kind import Kind
from barbs_jax._method import entry
from barbs_jax._method.records import Settings, Shapes
from barbs_jax._method.search import Log
from barbs_jax._method.stages import Answer
from barbs_jax._options import Options
from barbs_jax._procedure import answer as driven


def _answer(shapes: Shapes, settings: Settings, structure: Any, key: UInt32[Array, " 2"], *leaves: Array) -> Answer:
    return entry.traced(*varying_like((structure.unflatten(leaves), key), key, leaves), shapes, settings)


def _mapped(function: Any) -> Any:
    """Return a function that a CPU maps by taking the series in turn, so that each costs only its own loops."""
    mapped = custom_vmap(function)

    @mapped.def_vmap
    def rule(count: int, batched: list[bool], *arguments: Array) -> tuple[Answer, Any]:
        def each(*arguments: Array) -> Answer:
            rows = len(arguments[batched.index(True)])
            whole = [
                own if has else jnp.broadcast_to(own, (rows, *own.shape))
                for own, has in zip(arguments, batched, strict=True)
            ]
            return _mapped(lambda *own: jax.lax.map(lambda one: function(*one), own))(*whole)

        answers = shard_by_shard(each, batched, *arguments)
        return answers, jax.tree.map(lambda _: True, answers)

    return mapped


class Found(NamedTuple):
    """The changes of a series in so many slots, and what else its search saw."""

    answer: driven.PaddedAnswer
    affected: Bool[Array, "slots columns"]
    spikes: Bool[Array, "n columns"]
    jumps: Float[Array, " slots+1"] | None
    imprecise: Bool[Array, ""]


def _published(x: Float[Array, " n"], key: UInt32[Array, " 2"], options: Options, slots: int) -> Found:
    answer, imprecise = jax.tree.map(lambda field: field[0], traced.analyse(options, slots, x[None], key[None]))
    answer = jax.tree.map(lambda field: field[:slots] if field.ndim else field, answer)
    return Found(answer, jnp.ones((slots, 1), bool), jnp.zeros((len(x), 1), bool), None, imprecise)


def searched(data: TracedSeries, key: UInt32[Array, " 2"], kind: Kind, slots: int) -> Found:
    """Search a series that is constant under differentiation."""
    x, n = data.tested, len(data.tested)
    if kind.options.is_published:
        return _published(x, key, kind.options, slots)
    widened = jax.tree.map(lambda each: each.astype(float) if each.dtype == x.dtype else each, data)
    series, shapes = kind.task(widened, kind.shapes)
    leaves, structure = jax.tree.flatten(series)
    one = partial(_answer, shapes, Settings.of(kind.options), structure)
    found = (one if is_accelerator(default_device().platform) else _mapped(one))(key, *leaves)
    used, log = indices(slots) < found.count, Log(*cast(take(found.changes.T, indices(slots) + 1).T, x))
    location = jnp.where(used, take(found.bounds, indices(slots) + 1), n).astype(jnp.int32)
    answer = driven.PaddedAnswer(
        count=jnp.minimum(found.count, slots),
        location=location,
        refined=location,
        interval=jnp.where(used[:, None], jnp.stack([log.low, log.high], axis=1), n),
        pvalue=jnp.where(used, log.adjusted(kind.options.alpha), 1),
        searched=used,
        significant=log.pvalue <= log.level,
        window=found.window,
        overflowed=found.count > slots,
    )
    spikes = found.spikes.T if data.spikes is None else found.spikes.T | data.spikes[:, None]
    affected = take(found.affected.T, indices(slots) + 1)
    return Found(answer, affected, spikes & kind.sets_spikes_aside, jnp.pad(log.jump, (1, 0)), found.imprecise)
