"""The method's building blocks as pure, traceable functions of one series. They run the drivers' own kernels."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int, Real

from barbs_jax._drivers.options import Bootstrap, Key, Options, Quantiles, check_choice, check_count, key_words
from barbs_jax._kernels import bootstrap as engines
from barbs_jax._kernels import evidence, intervals, series
from barbs_jax._kernels.argmax import argmax_quantile
from barbs_jax._kernels.arrays import Index, cast, indices, prefix_sums
from barbs_jax._kernels.cusum import Tiling
from barbs_jax._kernels.direct import STRIDE
from barbs_jax._kernels.sweep import Block
from barbs_jax._kernels.window import differences, plug_in_window


def as_traced_series(x: Any) -> Float[Array, " n"]:
    """Return ``x`` as a one-dimensional float array of at least 32 bits, checking only what is static."""
    values = jnp.asarray(x)
    if values.ndim == 2 and values.shape[1] == 1:
        values = values[:, 0]
    if values.ndim != 1:
        raise ValueError(f"Expected one series but got shape {values.shape}. Map over several with jax.vmap.")
    if jnp.issubdtype(values.dtype, jnp.complexfloating):
        raise TypeError("The series is complex. Pass its real part, imaginary part or modulus.")
    if not jnp.issubdtype(values.dtype, jnp.floating):
        return values.astype(float)
    return values if values.dtype == jnp.float64 else values.astype(jnp.float32)


def _centred_prefix(values: Float[Array, " n"]) -> Float[Array, " n+1"]:
    shifted = values - values[0]
    return prefix_sums(jnp.pad(shifted - shifted.mean(), (0, 1)))


def _all_differences(values: Float[Array, " n"], window: Index) -> Float[Array, " n+1"]:
    n = values.shape[0]
    return differences(Block(0, n + 1), _centred_prefix(values), n, window)


def _checked_window(window: Any, n: int) -> Int[Array, ""]:
    """Return the window as an array. A traced window cannot be checked."""
    if not isinstance(window, jax.core.Tracer):
        Options(window=window).check_length(n)
    return jnp.asarray(window).astype(jnp.int32)


def cusum_path(x: Real[ArrayLike, " n"]) -> Float[Array, " n+1"]:
    """Return the CUSUM at every split: element k compares ``x[:k]`` with ``x[k:]``, and both ends are zero."""
    values = as_traced_series(x)
    n, prefix = values.shape[0], _centred_prefix(values)
    return (prefix - cast(indices(n + 1), values) / n * prefix[-1]) / n**0.5


def block_differences(x: Real[ArrayLike, " n"], *, window: int) -> Float[Array, " n-2*window+1"]:
    """Return the paper's Y at the splits ``window..n - window``."""
    values = as_traced_series(x)
    window = check_count("window", window, most=values.shape[0] // 2)
    return _all_differences(values, window)[window:-window]


def select_window(x: Real[ArrayLike, " n"]) -> Int[Array, ""]:
    """Return the paper's plug-in window for the series."""
    values = as_traced_series(x)
    n = values.shape[0]
    Options().check_length(n)
    standard, _, _ = series.standardise(jnp.pad(values, (0, 1)), n)
    return plug_in_window(prefix_sums(standard(Block(0, n + 1))), n)


def bootstrap_draws(
    x: Real[ArrayLike, " n"],
    *,
    window: int | Int[Array, ""],
    key: Key = 0,
    n_resamples: int = 2000,
    bootstrap: Bootstrap = "auto",
    multipliers: Real[ArrayLike, "resamples n-2*window"] | None = None,
) -> Float[Array, " resamples"]:
    """Return draws of the bootstrap statistic of the whole series, those that `cusum_test` makes with the same key.

    ``multipliers``, with one row per resample and one column per split ``window + 1..n - window``, replace the random
    ones and imply the direct engine.
    """
    values = as_traced_series(x)
    n, size = values.shape[0], values.shape[0] + 1
    options = Options(n_resamples=n_resamples, bootstrap=bootstrap if multipliers is None else "direct")
    tables, header = series.prepare(
        jnp.pad(values, (0, 1)), jnp.int32(n), _checked_window(window, n), None, options.plan(n)
    )
    headers = jax.tree.map(lambda field: field[None], header)
    measured = evidence.measure(
        tables, headers, headers.origin, headers.n, pooled=False, size=size, tiling=Tiling.of(size, 1)
    )
    found, law = jax.tree.map(lambda field: field[0], measured)

    def draws_at(resamples: Int[Array, " b"], stored: Array | None = None) -> Array:
        return engines.null_draws(tables, law, stored, jnp.asarray(key_words(key)), resamples, pooled=False)

    if multipliers is None:
        width = min(options.n_resamples, engines.ROUND)
        rounds = indices(-(-options.n_resamples // width) * width).reshape(-1, width)
        draws = lax.map(draws_at, rounds).ravel()[: options.n_resamples]
    else:
        given, trim = jnp.asarray(multipliers).astype(jnp.float32), check_count("window", window)
        if given.ndim != 2 or given.shape[1] != n - 2 * trim:
            raise ValueError(f"multipliers must have shape (resamples, {n - 2 * trim}), not {given.shape}.")
        draws = draws_at(indices(given.shape[0]), jnp.pad(given.T, ((trim + 1, trim + STRIDE), (0, 0))))
    return cast(draws, values) * found.unit * header.scale


def local_long_run_variance(
    residuals: Real[ArrayLike, " n"], *, location: int | Int[Array, ""], window: int | Int[Array, ""]
) -> Float[Array, ""]:
    """Return the long-run variance near a split: the Epanechnikov average of Y^2, with half-width n^(2/3)."""
    values = as_traced_series(residuals)
    n = values.shape[0]
    if not isinstance(location, jax.core.Tracer):
        check_count("location", location, least=0, most=n)
    width, splits = _checked_window(window, n), indices(n + 1)
    squares = _all_differences(values, width) ** 2
    return intervals.smooth(squares, splits - cast(location, splits), (splits >= width) & (splits <= n - width), n)


def argmax_quantiles(
    probabilities: Real[ArrayLike, "..."],
    *,
    share: Real[ArrayLike, "..."] = 0.5,
    left_variance: Real[ArrayLike, "..."] = 1.0,
    right_variance: Real[ArrayLike, "..."] = 1.0,
    quantiles: Quantiles = "simulated",
) -> Float[Array, "..."]:
    """Return quantiles of the argmax of the two-sided Wiener process with drift, broadcast over the arguments.

    ``share`` is the left segment's share of the two. The drift is ``share`` on the right and ``1 - share`` on the left.
    A probability or share outside (0, 1), or a negative variance, gives NaN.
    """
    check_choice("quantiles", quantiles, ("simulated", "exact"))
    given = (jnp.asarray(value).astype(float) for value in (probabilities, share, left_variance, right_variance))
    chance, drift, left, right = jnp.broadcast_arrays(*given)
    valid = (chance > 0) & (chance < 1) & (drift > 0) & (drift < 1) & (left >= 0) & (right >= 0)
    return jnp.where(valid, argmax_quantile(chance, 1 - drift, drift, left, right, exact=quantiles == "exact"), jnp.nan)
