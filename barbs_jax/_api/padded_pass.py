"""The part of `detect_padded` for the kinds that run on the one pass."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_batching import custom_vmap
from jaxtyping import Array, Float, UInt32

from barbs_jax._drivers.devices import default_device
from barbs_jax._drivers.schedule import is_accelerator
from barbs_jax._kernels.arrays import cast, indices, take
from barbs_jax._kernels.loops import shard_by_shard, varying_like
from barbs_jax._kinds.kind import Kind
from barbs_jax._method import stages
from barbs_jax._method.records import Series, Settings, Shapes
from barbs_jax._method.search import Log
from barbs_jax._method.stages import Answer
from barbs_jax._procedure import answer as driven


def _answer(
    shapes: Shapes, settings: Settings, x: Float[Array, " n"], key: UInt32[Array, " 2"], *offset: Array
) -> Answer:
    n = len(x)
    series = Series(x, jnp.arange(n, dtype=x.dtype), jnp.int32(n), jnp.zeros(n, bool), jnp.ones_like(x), *offset)
    return stages.traced(*varying_like((series, key), x, key), shapes, settings)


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


def searched(
    x: Float[Array, " n"], key: UInt32[Array, " 2"], kind: Kind, slots: int, offset: Float[Array, " n"] | None = None
) -> tuple[driven.Answer, Array, Array, Array]:
    """Return the answer of the one pass as a driver would, its spikes, its jumps, and whether it is imprecise."""
    assert kind.shapes is not None
    one = partial(_answer, kind.shapes, Settings.of(kind.options))
    one, constant = one if is_accelerator(default_device().platform) else _mapped(one), jax.lax.stop_gradient(x)
    offsets = [] if kind.shapes.family == Shapes().family else [0 * constant if offset is None else offset]
    found = one(constant.astype(float), key, *offsets)
    used, log = indices(slots) < found.count, Log(*cast(take(found.changes.T, indices(slots) + 1).T, x))
    location = jnp.where(used, take(found.bounds, indices(slots) + 1), len(x)).astype(jnp.int32)
    answer = driven.Answer(
        count=jnp.minimum(found.count, slots),
        location=location,
        refined=location,
        interval=jnp.where(used[:, None], jnp.stack([log.low, log.high], axis=1), len(x)),
        pvalue=jnp.where(used, log.pvalue, 1),
        searched=used,
        significant=log.pvalue <= log.level,
        affected=used[:, None],
        marked=None,
        window=found.window,
        overflowed=found.count > slots,
    )
    return answer, found.spikes[:, None], jnp.pad(log.jump, (1, 0)), found.imprecise
