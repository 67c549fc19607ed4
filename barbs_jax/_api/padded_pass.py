"""The part of `detect_padded` for the kinds that run on the one pass."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_batching import custom_vmap
from jaxtyping import Array, Float, UInt32

from barbs_jax._drivers.devices import default_device
from barbs_jax._drivers.schedule import is_accelerator
from barbs_jax._kernels.loops import shard_by_shard, varying_like
from barbs_jax._method import stages
from barbs_jax._method.records import Series, Settings, Shapes
from barbs_jax._method.stages import Answer


def _answer(shapes: Shapes, settings: Settings, x: Float[Array, " n"], key: UInt32[Array, " 2"]) -> Answer:
    n = len(x)
    series = Series(x, jnp.arange(n, dtype=x.dtype), jnp.int32(n), jnp.zeros(n, bool), jnp.ones_like(x))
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


def answer(x: Float[Array, " n"], key: UInt32[Array, " 2"], shapes: Shapes, settings: Settings) -> Answer:
    """Return the changes of a series whose values are finite. They are constants under differentiation."""
    one = partial(_answer, shapes, settings)
    return (one if is_accelerator(default_device().platform) else _mapped(one))(
        jax.lax.stop_gradient(x).astype(float), key
    )
