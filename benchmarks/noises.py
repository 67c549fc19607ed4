"""Noise models and scenarios beyond the paper's, to judge our method on."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float32, PRNGKeyArray

from barbs_jax import simulate

_BURN_IN = 100


def _arma(key: PRNGKeyArray, n: int, ar: float | Array, ma: float = 0.0) -> Float32[Array, " n"]:
    shocks = simulate.iid(key, n + _BURN_IN + 1)
    coefficients = jnp.pad(jnp.broadcast_to(ar, (n,)), (_BURN_IN, 0), mode="edge")
    inputs = coefficients, shocks[1:] + ma * shocks[:-1]
    return lax.scan(lambda last, now: (now[0] * last + now[1],) * 2, jnp.float32(0), inputs)[1][_BURN_IN:]


def garch(key: PRNGKeyArray, n: int) -> Float32[Array, " n"]:
    """Return GARCH(1, 1) noise with coefficients 0.15 and 0.8."""

    def step(variance: Array, shock: Array) -> tuple[Array, Array]:
        value = jnp.sqrt(variance) * shock
        return 0.05 + 0.15 * value**2 + 0.8 * variance, value

    return lax.scan(step, jnp.float32(1), simulate.iid(key, n + _BURN_IN))[1][_BURN_IN:]


OTHER_NOISES = {
    "GARCH": garch,
    "ARMA(0.5, 0.4)": lambda key, n: _arma(key, n, 0.5, 0.4),
    "AR(0.7)": lambda key, n: _arma(key, n, 0.7),
    "AR(-0.5)": lambda key, n: _arma(key, n, -0.5),
    "AR(-0.5 to 0.5)": lambda key, n: _arma(key, n, jnp.linspace(-0.5, 0.5, n)),
    "AR(-0.3 to 0.7)": lambda key, n: _arma(key, n, jnp.linspace(-0.3, 0.7, n)),
    "Student 3": lambda key, n: (
        simulate.iid(key, n) / jnp.sqrt(jnp.mean(jax.random.normal(jax.random.fold_in(key, 2**30), (3, n)) ** 2, 0))
    ),
    "lognormal": lambda key, n: jnp.exp(simulate.iid(key, n)),
}


def huge_jump(_: PRNGKeyArray, noise: Float32[Array, " n"]) -> simulate.Simulated:
    """Add one jump of SNR 50 at the middle."""
    return simulate.add_changes(noise, [len(noise) // 2], [50.0])


def bump(key: PRNGKeyArray, noise: Float32[Array, " n"]) -> simulate.Simulated:
    """Add a 40-point bump of SNR 2, anywhere that leaves a window on both sides."""
    start = jax.random.randint(key, (), 11, len(noise) - 50)
    return simulate.add_changes(noise, jnp.stack([start, start + 40]), [2.0, -2.0])


def spiky_levels(key: PRNGKeyArray, noise: Float32[Array, " 15000"]) -> simulate.Simulated:
    """Put six changes 500 to 1000 apart in the last third, with a deviation that follows the level, and 70 spikes.

    Levels alternate between 1500 to 2100 and 2600 to 3200. Spikes add 4000 to 15000.
    """
    keys = jax.random.split(key, 4)
    changepoints = 10000 + jnp.cumsum(jnp.pad(jax.random.randint(keys[0], (5,), 500, 901), (1, 0)))
    levels = 1500 + 1100 * (jnp.arange(7) % 2) + 600 * jax.random.uniform(keys[1], (7,))
    clean = simulate.piecewise_constant(len(noise), changepoints, levels)
    x = clean.signal + (320 + (clean.signal - 1500) * 330 / 1700) * noise
    spikes = jax.random.randint(keys[2], (70,), 0, len(noise))
    return clean._replace(x=x.at[spikes].add(jax.random.uniform(keys[3], (70,), minval=4000, maxval=15000)))
