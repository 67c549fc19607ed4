"""`detect_padded`: the detector for use inside JAX programs."""

from contextlib import nullcontext
from dataclasses import replace
from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int, Real, UInt32

from barbs_jax._drivers import traced
from barbs_jax._drivers.keys import Key, key_words
from barbs_jax._fits import differentiable
from barbs_jax._fits.searched import steps, with_response
from barbs_jax._inputs.traced_inputs import as_traced_regressors, as_traced_series, features_of
from barbs_jax._kernels import marks
from barbs_jax._kernels.arrays import cast, divide, indices, take
from barbs_jax._options import MODELS, Bootstrap, Change, Method, Options, Quantiles, Search, Season, check_count
from barbs_jax._seasons import patterns
from barbs_jax._seasons.adjusting import cycles_of
from barbs_jax._status import Status
from barbs_jax._time.clock import clock_of
from barbs_jax._time.labels import Axis

FLOAT32_UP_TO = 100_000


class PaddedResult(eqx.Module):
    """The changes of one series, in arrays of fixed shape. The first ``count`` slots are in use.

    Unused slots hold n in the locations and intervals, 1 in ``pvalues``, and 0 in ``jumps`` and ``means``. For a table
    these two have its columns as a last axis.
    """

    changepoints: Int[Array, " slots"]
    count: Int[Array, ""]
    refined: Int[Array, " slots"]
    intervals: Float[Array, "slots 2"]
    status: Int[Array, ""]
    pvalues: Float[Array, " slots"]
    jumps: Float[Array, "slots ..."]
    means: Float[Array, "slots+1 ..."]
    window: Int[Array, ""]
    n: int = eqx.field(static=True)
    significant: Bool[Array, " slots"] | None = None
    outliers: Bool[Array, " n"] | None = None
    affected: Bool[Array, "slots columns"] | None = None
    coefficients: Float[Array, "slots+1 terms"] | None = None  # of a regression; of a trend or drift, level and slope
    level: Float[Array, " n"] | None = None  # the fit of those
    seasonal: Float[Array, "n ..."] | None = None

    def fitted(self) -> Float[Array, "..."]:
        """Return each point's segment mean, line or regression, and its season. But for that, it is differentiable."""
        segments = jnp.vectorize(partial(_segment_of_each_point, n=self.n), signature="(k)->(n)")(self.changepoints)
        chosen = segments[..., None] if self.means.ndim > segments.ndim else segments
        level = jnp.take_along_axis(self.means, chosen, segments.ndim - 1) if self.level is None else self.level
        return level if self.seasonal is None else level + self.seasonal


def _segment_of_each_point(changepoints: Int[Array, " slots"], n: int) -> Int[Array, " n"]:
    return (changepoints[None, :] <= indices(n)[:, None]).sum(1, dtype=jnp.int32)


def _segment_means(
    x: Float[Array, " n"], changepoints: Int[Array, " slots"], outliers: Bool[Array, " n"]
) -> Float[Array, " slots+1"]:
    segment, count = _segment_of_each_point(changepoints, len(x)), len(changepoints) + 1
    # Summing deviations from each segment's least value keeps float32 accurate.
    anchors = jax.ops.segment_min(jnp.where(outliers, jnp.inf, lax.stop_gradient(x)), segment, count)
    anchors = jnp.where(jnp.isfinite(anchors), anchors, 0)
    sums, counts = (
        jax.ops.segment_sum(jnp.where(outliers, 0, terms), segment, count, indices_are_sorted=True)
        for terms in (x - anchors[segment], jnp.ones_like(x))
    )
    return anchors + divide(sums, counts)


@partial(jax.jit, static_argnames="options")
def _season(x: Float[Array, "n ..."], regressors: Array | None, options: Options) -> patterns.Fit:
    """Fit the season of each column."""
    clock, constants = clock_of(Axis(len(x))), lax.stop_gradient((x.reshape(len(x), -1), regressors))
    cycles = cycles_of(options.periods, clock)
    found = jax.vmap(lambda column: patterns.without(column, clock.times, cycles, constants[1]), 1, 1)(constants[0])
    return jax.tree.map(lambda each: each.reshape(x.shape), found)


def _searched(x: Float[Array, "n ..."], regressors: Array | None, options: Options) -> Float[Array, "n ..."]:
    if options.is_linear:
        return with_response(jnp.arange(len(x), dtype=x.dtype) if regressors is None else regressors, x)
    if options.change == "drift":
        return steps(x, jnp.ones(len(x) - 1, x.dtype))
    return x if options.is_plain(x.size // len(x)) else x.reshape(len(x), -1)


def _with_lines(
    result: PaddedResult, x: Array, offset: Array, regressors: Array | None, change: Change
) -> PaddedResult:
    """Add each segment's line, drift or regression."""
    segment, count = _segment_of_each_point(result.changepoints, len(x)), len(result.changepoints) + 1
    starts, kept = jnp.pad(result.changepoints, (1, 0)), cast(~jnp.asarray(result.outliers), x)
    if change == "drift":
        level, slopes = differentiable.drift(x, kept, segment, count)
        coefficients, jumps = jnp.stack([take(level, starts), slopes], axis=1), jnp.diff(slopes)
    else:
        terms = cast(indices(len(x)) - starts[segment], x)[:, None] if regressors is None else regressors
        level, coefficients = differentiable.least_squares(terms, x, kept, segment, count)
        reached = coefficients[:-1, 0] + coefficients[:-1, 1] * cast(jnp.diff(starts), x)
        jumps = coefficients[1:, 0] - reached if regressors is None else result.jumps
    used = indices(count) <= result.count
    coefficients = jnp.where(used[:, None], coefficients.at[:, 0].add(offset), 0)
    return replace(result, coefficients=coefficients, level=level + offset, jumps=jnp.where(used[1:], jumps, 0))


@partial(jax.jit, static_argnames=("options", "slots", "own"))
def _detect(
    x: Float[Array, "n ..."],
    offset: Array,
    tested: Array,
    regressors: Array | None,
    key: UInt32[Array, " 2"],
    options: Options,
    slots: int,
    own: bool,
) -> PaddedResult:
    """Analyse a series without its season. What is ``tested`` is its ``own`` values, or a function's features."""
    table, constant = (
        x.reshape(len(x), -1),
        lax.stop_gradient(_searched(tested, regressors, options) if own else tested),
    )
    finite = jnp.isfinite(constant).all() & jnp.isfinite(lax.stop_gradient(x)).all()
    found = traced.analyse(options, slots, jnp.where(finite, constant, 0)[None], key[None])
    answer, imprecise = jax.tree.map(lambda field: field[0], found)
    spikes, used = jnp.zeros((len(x), answer.affected.shape[1]), bool), indices(slots) < answer.count
    if len(answer.marked):
        spikes = marks.unpacked(answer.marked[0]).reshape(-1, spikes.shape[1])[: len(x)]
    left_out = spikes if own and options.change != "drift" else jnp.zeros_like(table, bool)
    means = jax.vmap(_segment_means, (1, None, 1), 1)(table, answer.location[:slots], left_out)
    status = jnp.where(imprecise, int(Status.LOW_PRECISION), int(Status.OK))
    status = jnp.where(
        finite, jnp.where(answer.overflowed, int(Status.TOO_MANY_CHANGES), status), int(Status.NOT_FINITE)
    )
    result = PaddedResult(
        changepoints=answer.location[:slots],
        count=answer.count,
        refined=answer.refined[:slots],
        intervals=answer.interval[:slots],
        status=status.astype(jnp.int32),
        pvalues=answer.pvalue[:slots],
        jumps=jnp.where(used[:, None], jnp.diff(means, axis=0), 0).reshape(slots, *x.shape[1:]),
        means=jnp.where(indices(slots + 1)[:, None] <= answer.count, means + offset.reshape(1, -1), 0).reshape(
            -1, *x.shape[1:]
        ),
        window=answer.window,
        n=x.shape[0],
        significant=answer.significant[:slots] & used,
        outliers=spikes.any(1),
        affected=answer.affected[:slots] & used[:, None],
    )
    return _with_lines(result, x, offset, regressors, options.change) if options.change in MODELS else result


def detect_padded(
    x: Real[ArrayLike, "n ..."],
    *,
    key: Key,
    max_changepoints: int = 32,
    change: Change = Options.change,
    season: Season = None,
    regressors: Real[ArrayLike, "n ..."] | None = None,
    q: float = Options.q,
    alpha: float = Options.alpha,
    window: int | None = None,
    n_resamples: int = Options.n_resamples,
    min_length: int | None = None,
    min_size: int | None = None,
    min_jump: float | None = None,
    n_changes: int | None = None,
    confidence: float = Options.confidence,
    method: Method = Options.method,
    search: Search = Options.search,
    bootstrap: Bootstrap = Options.bootstrap,
    quantiles: Quantiles = Options.quantiles,
) -> PaddedResult:
    """Run `detect` as a pure function of fixed shapes, for ``jit``, ``vmap``, ``scan``, ``grad`` and ``shard_map``.

    ``x`` and ``key`` may be traced; the options are static. Bad values and more than ``max_changepoints`` changes set
    ``status`` instead of raising. Locations are constants under differentiation, while means and jumps carry gradients.
    """
    options = Options.among(locals())
    if "auto" in (change, options.season):
        raise ValueError(
            '"auto" chooses on the host, so it cannot be traced. Give the model and the period, or use detect.'
        )
    options.check_regressors(regressors)
    values, offset = as_traced_series(x)
    terms = None if regressors is None else as_traced_regressors(regressors, values)
    columns = values.shape[1] if values.ndim == 2 else 1
    options = options.resolved(columns)
    options.check_length(len(values), 0 if terms is None else terms.shape[1])
    options.check_cells(len(values), columns)
    if values.dtype == jnp.float32 and values.shape[0] > FLOAT32_UP_TO:
        raise ValueError(
            f"float32 sums are sound up to {FLOAT32_UP_TO:,} values, and the series has {values.shape[0]:,}. "
            "Pass float64 with jax_enable_x64 on, or call detect outside the trace."
        )
    slots, mesh = check_count("max_changepoints", max_changepoints), jax.typeof(values).sharding.mesh
    if (n_changes or 0) > slots:
        raise ValueError(f"n_changes is {n_changes}, so max_changepoints must be at least that, not {slots}.")
    # The procedure's own arrays must be on the series' mesh, even if the caller has not set it.
    with nullcontext() if mesh.empty else jax.sharding.use_abstract_mesh(mesh):
        seasonal, tested = None, values
        if options.periods:
            seasonal, absorbed = _season(values, terms, options)
            values, tested = values - seasonal, values - seasonal + absorbed
        if callable(change):
            tested, options = features_of(options, tested + offset[None]), replace(options, change="mean")
        result = _detect(values, offset, tested, terms, key_words(key), options, slots, not callable(change))
        return replace(result, seasonal=seasonal)
