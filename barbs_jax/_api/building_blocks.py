"""The method's building blocks as pure, traceable functions of one series. They run the drivers' own kernels."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int, Real

from barbs_jax._drivers import schedule
from barbs_jax._drivers.chunk import settings_of
from barbs_jax._drivers.keys import Key, key_words
from barbs_jax._engines.random_numbers import Fresh
from barbs_jax._inputs.traced_inputs import as_traced_series
from barbs_jax._kernels import intervals, standardising
from barbs_jax._kernels.argmax import argmax_quantile
from barbs_jax._kernels.arrays import Index, cast, indices, prefix_sums, stretch
from barbs_jax._kernels.sweep import Block
from barbs_jax._kernels.window import differences, plug_in_window
from barbs_jax._options import Bootstrap, Options, Quantiles, check_choice, check_count
from barbs_jax._procedure.state import build

_ROUND = 2000  # resamples drawn at a time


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
    values, _ = as_traced_series(x)
    n, prefix = values.shape[0], _centred_prefix(values)
    return (prefix - cast(indices(n + 1), values) / n * prefix[-1]) / n**0.5


def block_differences(x: Real[ArrayLike, " n"], *, window: int) -> Float[Array, " n-2*window+1"]:
    """Return the paper's Y at the splits ``window..n - window``."""
    values, _ = as_traced_series(x)
    window = check_count("window", window, most=values.shape[0] // 2)
    return _all_differences(values, window)[window:-window]


def select_window(x: Real[ArrayLike, " n"]) -> Int[Array, ""]:
    """Return the paper's plug-in window for the series."""
    values, _ = as_traced_series(x)
    n = values.shape[0]
    Options().check_length(n)
    standard, _, _ = standardising.standardise(jnp.pad(values, (0, 1)), n)
    return plug_in_window(prefix_sums(standard(Block(0, n + 1))), n)


def bootstrap_draws(
    x: Real[ArrayLike, " n"],
    *,
    window: int | Int[Array, ""],
    key: Key = 0,
    n_resamples: int = Options.n_resamples,
    bootstrap: Bootstrap = Options.bootstrap,
    multipliers: Real[ArrayLike, "resamples n-2*window"] | None = None,
) -> Float[Array, " resamples"]:
    """Return draws of the bootstrap statistic of the whole series, those that `cusum_test` makes with the same key.

    ``multipliers``, with one row per resample and one column per split ``window + 1..n - window``, replace the random
    ones and imply the direct engine.
    """
    values, _ = as_traced_series(x)
    n, size = values.shape[0], schedule.traced_size(values.shape[0])
    options = Options(method="barbs", n_resamples=n_resamples, bootstrap=bootstrap if multipliers is None else "direct")
    plan = schedule.plan_for(options.settled("barbs", "binary"), n, size, 1, 1, jax.default_backend())
    padded, ceiling = jnp.pad(values, (0, size - n))[None], jnp.full(1, jnp.inf, values.dtype)
    settings = settings_of(options, 1.0, values.dtype)._replace(window=_checked_window(window, n))
    statistic = build(plan, padded, jnp.full(1, n, jnp.int32), ceiling, settings)
    header, engine = statistic.header, plan.recipe.engine
    evidence, law = jax.tree.map(
        lambda field: field[0], statistic.measure(header.origin, header.end, jnp.zeros(1, bool))
    )

    if multipliers is None:
        numbers = Fresh(jnp.asarray(key_words(key))[None], engine, min(options.n_resamples, _ROUND))
        rounds = indices(-(-options.n_resamples // numbers.width))
        draws = lax.map(
            lambda tile: engine.null(law, statistic.source, 0, numbers.reader(0, tile), numbers.width), rounds
        )
        draws = draws.ravel()[: options.n_resamples]
    else:
        given, trim = jnp.asarray(multipliers).astype(jnp.float32), check_count("window", window)
        if given.ndim != 2 or given.shape[1] != n - 2 * trim:
            raise ValueError(f"multipliers must have shape (resamples, {n - 2 * trim}), not {given.shape}.")
        rows = jnp.pad(given.T, ((trim + 1, trim + engine.strip), (0, 0)))
        draws = engine.null(law, statistic.source, 0, lambda row: stretch(rows, row, engine.strip), len(given))
    return cast(draws, values) * evidence.unit * header.scale[0]


def local_long_run_variance(
    residuals: Real[ArrayLike, " n"], *, location: int | Int[Array, ""], window: int | Int[Array, ""]
) -> Float[Array, ""]:
    """Return the long-run variance near a split: the Epanechnikov average of Y^2, with half-width n^(2/3)."""
    values, _ = as_traced_series(residuals)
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
    quantiles: Quantiles = Options.quantiles,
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
