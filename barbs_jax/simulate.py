"""The paper's noise models and scenarios, as pure functions of a key.

Each works under ``jit`` and ``vmap`` with ``n`` static, and returns float32 whether or not 64-bit mode is on.
"""

from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Float32, Int, PRNGKeyArray, Real

from barbs_jax._options import check_choice, check_count

__all__ = [
    "NOISE_MODELS",
    "SCENARIOS",
    "Simulated",
    "add_changes",
    "ar",
    "iid",
    "ls",
    "nl",
    "piecewise_constant",
    "pls",
    "ps",
    "scenario",
    "tvma",
]


class Simulated(NamedTuple):
    """A series, its true change points and its mean."""

    x: Float[Array, "n ..."]
    changepoints: Int[Array, " k"]
    signal: Float[Array, "n ..."]


def _time(n: int) -> Int[np.ndarray, " n"]:
    """Return the paper's i = 1..n."""
    return np.arange(1, check_count("n", n, least=2) + 1)


def _autoregress(coefficient: ArrayLike, innovations: Float32[Array, " n"]) -> Float32[Array, " n"]:
    def step(previous: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
        value = inputs[0] * previous + inputs[1]
        return value, value

    coefficients = jnp.broadcast_to(jnp.asarray(coefficient, jnp.float32), innovations.shape)
    return lax.scan(step, 0 * innovations[0], (coefficients, innovations))[1]


def iid(key: PRNGKeyArray, n: int) -> Float32[Array, " n"]:
    """Return independent standard normal noise."""
    return jax.random.normal(key, _time(n).shape, jnp.float32)


def ar(key: PRNGKeyArray, n: int) -> Float32[Array, " n"]:
    """Return stationary AR(1) noise with coefficient 1/3 and standard normal innovations."""
    return _autoregress(1 / 3, iid(key, n).at[0].multiply((9 / 8) ** 0.5))


def ps(key: PRNGKeyArray, n: int) -> Float32[Array, " n"]:
    """Return piecewise stationary noise: independent normal, with deviation 10 in the first quarter and then 1."""
    return iid(key, n) * np.where(_time(n) <= n // 4, 10, 1).astype(np.float32)


def ls(key: PRNGKeyArray, n: int) -> Float32[Array, " n"]:
    """Return locally stationary noise: an MA(2) of standardised Binomial(10, 1/2) draws whose weights drift."""
    coefficient = (np.cos(2 * np.pi * _time(n) / n) + 1).astype(np.float32)
    heads = lax.population_count(jax.random.bits(key, (n + 2,), jnp.uint32) >> 22)
    innovations = (heads.astype(jnp.float32) - 5) / 2.5**0.5
    return coefficient * (innovations[1:-1] + innovations[:-2]) + innovations[2:]


def pls(key: PRNGKeyArray, n: int) -> Float32[Array, " n"]:
    """Return piecewise locally stationary noise: a skewed AR(1) whose scale drifts, and jumps at the middle."""
    scale = (np.cos(2 * np.pi * _time(n) / n) + 2 + 5 * (_time(n) > n // 2)).astype(np.float32)
    return _autoregress(1 / 3, scale * (jax.random.exponential(key, (n,), jnp.float32) - 1))


def nl(key: PRNGKeyArray, n: int) -> Float32[Array, " n"]:
    """Return nonlinear noise: an AR(1) whose coefficient switches between 1/2 and -1/2, ever more rarely."""
    chance = (0.05 * (1 - (_time(n) - 1) / (n - 1))).astype(np.float32)
    switches, innovations = jax.random.uniform(key, (2, n), jnp.float32)
    state = jnp.cumsum(switches < chance, dtype=jnp.int32) % 2
    return _autoregress(0.5 - state.astype(jnp.float32), (2 * innovations - 1) / 12**0.5)


def tvma(key: PRNGKeyArray, n: int) -> Float32[Array, " n"]:
    """Return a time-varying MA(30) with random coefficients, which are smaller in the middle third."""
    lags, outer = 30, (_time(n) < n / 3) | (_time(n) > 2 * n / 3)
    keys = jax.random.split(key, 3)
    reach = 2 * (jax.random.uniform(keys[0], (n,), jnp.float32) + outer.astype(np.float32))
    coefficients = jax.random.uniform(keys[1], (lags + 1, n), jnp.float32, -1, 1)
    innovations = iid(keys[2], n + lags)
    return reach * sum(0.9**lag * coefficients[lag] * innovations[lags - lag :][:n] for lag in range(lags + 1))


NOISE_MODELS: Mapping[str, Callable[[PRNGKeyArray, int], Array]] = MappingProxyType(
    {"IID": iid, "AR": ar, "PS": ps, "LS": ls, "PLS": pls, "NL": nl, "TVMA": tvma}
)
SCENARIOS = ("0", "1", "2", "3", "a", "b")


def _integers(changepoints: ArrayLike, n: int) -> Int[Array, " k"]:
    """Return change points as an array, checked unless they are traced."""
    if not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(changepoints)):
        known = np.asarray(changepoints)
        if known.ndim != 1 or (known % 1).any() or (np.diff([0, *known, n]) <= 0).any():
            raise ValueError(f"changepoints must be rising whole numbers from 1 to {n - 1}, not {changepoints!r}.")
    return jnp.asarray(changepoints).astype(jnp.int32)


def piecewise_constant(n: int, changepoints: Int[ArrayLike, " k"], means: Real[ArrayLike, " k+1"]) -> Simulated:
    """Return the noiseless series that takes each of the means in turn. Add noise to its ``x``."""
    splits, levels = _integers(changepoints, n), jnp.asarray(means)
    if levels.shape != (splits.shape[0] + 1,):
        raise ValueError(f"{splits.shape[0]} change points need {splits.shape[0] + 1} means, not {levels.shape}.")
    levels = levels if jnp.issubdtype(levels.dtype, jnp.floating) else levels.astype(jnp.float32)
    signal = levels[(_time(n)[:, None].astype(np.int32) > splits[None, :]).sum(1)]
    return Simulated(signal, splits, signal)


def add_changes(
    noise: Float[Array, "n ..."], changepoints: Int[ArrayLike, " k"], snr: Real[ArrayLike, " k"]
) -> Simulated:
    """Add jumps to noise. ``snr`` gives each jump, with its sign, in sample standard deviations of the noise.

    Noise with columns gets the jumps in each of them.
    """
    if noise.ndim == 2:
        return jax.vmap(lambda column: add_changes(column, changepoints, snr), 1, Simulated(1, None, 1))(noise)  # type: ignore[arg-type]
    jumps = jnp.asarray(snr).astype(noise.dtype) * noise.std(ddof=1)
    clean = piecewise_constant(noise.shape[0], changepoints, jnp.cumsum(jnp.pad(jumps, (1, 0))))
    return clean._replace(x=clean.signal + noise)


def scenario(
    key: PRNGKeyArray, name: str | int, n: int, *, noise: str | Callable[[PRNGKeyArray, int], Array] = "IID"
) -> Simulated:
    """Simulate one of the paper's scenarios: 0 or "null" (no change), 1, 2, 3, "a" or "b".

    ``noise`` is the name of a model, or a function of a key and a length.
    """
    name = "0" if name == "null" else str(name)
    check_choice("scenario", name, SCENARIOS)
    if not callable(noise):
        check_choice("noise", noise, tuple(NOISE_MODELS))
        noise = NOISE_MODELS[noise]
    designs: dict[str, tuple[list[int], list[float]]] = {
        "0": ([], []),
        "1": ([n // 2], [1]),
        "2": ([n // 3, 2 * n // 3], [1, 1]),
        "3": ([part * n // 5 for part in (1, 2, 3, 4)], [0.5, 1, 1.5, 2]),
        "a": ([n // 3], [2]),
        "b": ([n // 3, n // 2], [2, 2]),
    }
    changepoints, sizes = designs[name]
    noise_key, sign_key, order_key = jax.random.split(key, 3)
    snr = jnp.array(sizes, jnp.float32)
    if len(sizes) > 1:
        signs = jnp.sign(jax.random.normal(sign_key, snr.shape, jnp.float32))
        snr = signs * jax.random.permutation(order_key, snr)
    values = jnp.asarray(noise(noise_key, n))
    if values.shape[:1] != (n,) or values.ndim > 2 or not jnp.issubdtype(values.dtype, jnp.floating):
        raise ValueError(
            f"A noise function must return {n} floats or rows of floats, not {values.dtype} of shape {values.shape}."
        )
    return add_changes(values, np.array(changepoints, np.int32), snr)
