"""Users' keys, and the two words by which the draws are addressed.

A user may give an integer, a raw ``PRNGKey`` or a typed key of any generator. `_kernels.draws` needs two 32-bit words,
so each is turned into those, in the same way on the host and under ``jit`` or ``vmap``.
"""

import numbers
from functools import partial
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import custom_vmap
from jaxtyping import Array, UInt32

from barbs_jax._kernels.arrays import power_of_two
from barbs_jax._kernels.loops import shard_by_shard
from barbs_jax._options import check_count

Key: TypeAlias = int | Array


def _is_typed(key: Key) -> bool:
    return isinstance(key, jax.Array) and jnp.issubdtype(key.dtype, jax.dtypes.prng_key) and key.shape == ()


@custom_vmap
def _first_bits(key: Array) -> UInt32[Array, " 2"]:
    return jax.random.bits(key, (2,), jnp.uint32)


@_first_bits.def_vmap
def _one_key_at_a_time(count: int, batched: list[bool], keys: Array) -> tuple[UInt32[Array, "count 2"], bool]:
    """Mapped in the usual way, an rbg generator would use only the first of the keys."""
    return shard_by_shard(partial(jax.lax.map, _first_bits), batched, keys), True


def as_key(key: Key) -> Array:
    """Return a typed JAX key for a seed, a typed key or a raw ``PRNGKey``."""
    if _is_typed(key):
        return key  # type: ignore[return-value]
    return jax.random.wrap_key_data(jnp.asarray(key_words(key)), impl="threefry2x32")


def key_words(key: Key) -> UInt32[Array, " 2"] | UInt32[np.ndarray, " 2"]:
    """Return the two words that address the draws. An integer gives those of ``jax.random.key(integer)``."""
    if isinstance(key, numbers.Integral) and not isinstance(key, bool):
        return np.array(divmod(check_count("key", key, least=0, most=2**63 - 1), 2**32), np.uint32)
    if _is_typed(key):
        words = jax.random.key_data(key)
        return words if words.shape == (2,) else _first_bits(key)
    if isinstance(key, jax.Array | np.ndarray) and key.dtype == np.uint32 and key.shape == (2,):
        return key
    raise TypeError(f"key must be an integer or one JAX key, such as jax.random.key(0), not {key!r}.")


def host_words(key: Key) -> UInt32[np.ndarray, " 2"]:
    """Return a copy of a key's words on the host."""
    if isinstance(key, jax.core.Tracer):
        raise TypeError("The key is traced, and this function runs on the host. Inside jit or vmap, use detect_padded.")
    if isinstance(key, int):
        return np.asarray(key_words(key))
    with jax.transfer_guard("allow"):
        return np.array(key_words(key))


@jax.jit
def _folded(key: Array, groups: UInt32[Array, " groups"]) -> UInt32[Array, "groups 2"]:
    def words(group: UInt32[Array, ""]) -> UInt32[Array, " 2"]:
        return jnp.asarray(key_words(jax.random.fold_in(key, group)))

    return jax.vmap(words)(groups) if jax.random.key_data(key).shape == (2,) else jax.lax.map(words, groups)


def group_words(key: Key, groups: int) -> UInt32[np.ndarray, "groups 2"]:
    """Return the words of ``jax.random.fold_in(key, group)`` for at least so many groups."""
    with jax.transfer_guard("allow"):
        return np.asarray(_folded(as_key(key), np.arange(max(power_of_two(int(groups)), 64), dtype=np.uint32)))
