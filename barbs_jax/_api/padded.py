"""`detect_padded`: the detector for use inside JAX programs."""

from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int, Real, UInt32

from barbs_jax._api import padded_pass, padded_refits
from barbs_jax._drivers import traced
from barbs_jax._drivers.keys import Key, key_words
from barbs_jax._fits.differentiable import PaddedFit, PaddedSegments, segment_numbers
from barbs_jax._inputs.traced_inputs import TracedSeries, as_traced_regressors, as_traced_series
from barbs_jax._kernels import marks
from barbs_jax._kernels.arrays import cast, indices
from barbs_jax._kinds.kind import Kind
from barbs_jax._kinds.lookup import kind_of
from barbs_jax._kinds.refitted import RefittedKind
from barbs_jax._method.local import window_of
from barbs_jax._method.records import Settings
from barbs_jax._options import (
    Bootstrap,
    Change,
    Family,
    Method,
    NoiseName,
    Options,
    Quantiles,
    Search,
    Season,
    check_count,
)
from barbs_jax._own_model import Layout
from barbs_jax._procedure.answer import Answer
from barbs_jax._refits import on_host
from barbs_jax._seasons import patterns
from barbs_jax._seasons.adjusting import cycles_of
from barbs_jax._status import Status
from barbs_jax._time.clock import clock_of
from barbs_jax._time.labels import Axis

FLOAT32_UP_TO = 100_000  # values. Beyond this, float32 prefix sums lose the noise of a series that has jumps.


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
    errors: Float[Array, "slots+1 terms"] | None = None  # of the coefficients of a family or a model
    layout: Layout | None = eqx.field(static=True, default=None)  # of a model's parameters

    @property
    def parameters(self) -> Any:
        """The parameters of a `Model` in the form of its initial ones, with an axis of segments before each leaf's."""
        return None if self.layout is None else self.layout.tree(self.coefficients)

    @property
    def standard_errors(self) -> Any:
        """Their standard errors, in the same form."""
        return None if self.layout is None else self.layout.tree(self.errors)

    def fitted(self) -> Float[Array, "..."]:
        """Return each point's segment mean, line or regression, and its season. But for that, it is differentiable."""
        segments = jnp.vectorize(partial(segment_numbers, n=self.n), signature="(k)->(n)")(self.changepoints)
        chosen = segments[..., None] if self.means.ndim > segments.ndim else segments
        level = jnp.take_along_axis(self.means, chosen, segments.ndim - 1) if self.level is None else self.level
        return level if self.seasonal is None else level + self.seasonal


@partial(jax.jit, static_argnames="periods")
def _season(
    x: Float[Array, "n ..."], offset: Array, regressors: Array | None, periods: tuple[float, ...]
) -> patterns.SeasonalFit:
    """Fit the season of each column."""
    clock, constants = clock_of(Axis(len(x))), lax.stop_gradient((x.reshape(len(x), -1), regressors))
    cycles = cycles_of(periods, clock)
    without = jax.vmap(lambda column, at: patterns.without(column, clock.times, cycles, constants[1], at), (1, 0), 1)
    found = without(constants[0], jnp.broadcast_to(offset, constants[0].shape[1:]))
    return jax.tree.map(lambda each: each.reshape(x.shape), found)


def _with_fit(result: PaddedResult, fit: PaddedFit, offset: Array) -> PaddedResult:
    """Add each segment's line, drift or regression, in the caller's units and with zeros in the unused slots."""
    used = indices(len(fit.coefficients)) <= result.count
    return replace(
        result,
        coefficients=jnp.where(used[:, None], fit.coefficients.at[:, 0].add(offset), 0),
        level=None if fit.level is None else fit.level + offset,
        jumps=result.jumps if fit.jumps is None else jnp.where(used[1:], fit.jumps, 0),
    )


def _driven(
    x: Float[Array, "n ..."], key: UInt32[Array, " 2"], kind: Kind, slots: int
) -> tuple[Answer, Array, None, Array]:
    """Return the same for a kind that has a statistic."""
    answer, imprecise = jax.tree.map(lambda field: field[0], traced.analyse(kind.analysis(), slots, x[None], key[None]))
    spikes = jnp.zeros((len(x), answer.affected.shape[1]), bool)
    if len(answer.marked):
        spikes = marks.unpacked(answer.marked[0]).reshape(-1, spikes.shape[1])[: len(x)]
    return answer, spikes, None, imprecise


@partial(jax.jit, static_argnames=("kind", "slots"))
def _detect_refitted(series: TracedSeries, key: UInt32[Array, " 2"], kind: RefittedKind, slots: int) -> PaddedResult:
    """Search and fit a kind that has a loss."""
    x, finite = series.tested, jnp.stack([jnp.isfinite(each).all() for each in jax.tree.leaves(series)]).all()
    valid, n = kind.is_valid(x).all(), len(x)
    series = jax.tree.map(lambda each: jnp.where(finite & valid, each, 0), series)
    ((places, pvalues, intervals, _), significant, overflowed), segments, fit, spikes = padded_refits.searched(
        series, key, kind, slots
    )
    count = (places < n).sum(dtype=jnp.int32)
    used, found = indices(slots + 1)[:, None] <= count, fit.estimates
    table = (x if fit.seasonal is None else x - fit.seasonal).reshape(n, -1)
    means = jnp.where(used, jax.vmap(segments.means, 1, 1)(table, jnp.broadcast_to(spikes[:, None], table.shape)), 0)
    jumps = jnp.diff(means, axis=0) if fit.jumps is None else fit.jumps[:, None]
    window = window_of(np.int32(n), Settings.of(kind.options)) if kind.is_passed else on_host.window(n, kind.options)
    is_doubtful = (
        found is not None and (used & (found.doubts > 0) & ~kind.is_excused(x, spikes, segments)[:, None]).any()
    )
    problems = (
        [~finite, ~valid, overflowed, is_doubtful],
        [Status.NOT_FINITE, Status.INVALID, Status.TOO_MANY_CHANGES, Status.DOUBTFUL_FIT],
    )
    return PaddedResult(
        changepoints=places,
        count=count,
        refined=places,
        intervals=intervals,
        status=jnp.select(problems[0], list(map(jnp.int32, problems[1])), int(Status.OK)),
        pvalues=pvalues,
        jumps=jnp.where(used[1:], jumps, 0).reshape(slots, *x.shape[1:]),
        means=means.reshape(-1, *x.shape[1:]),
        window=jnp.int32(window),
        n=n,
        significant=significant & used[1:, 0],
        outliers=spikes,
        affected=used[1:] if fit.affected is None else fit.affected & used[1:],
        coefficients=jnp.where(used, fit.coefficients, 0),
        level=fit.level,
        seasonal=fit.seasonal,
        errors=None if found is None else jnp.where(used, found.errors, 0),
        layout=kind.layout,
    )


@partial(jax.jit, static_argnames=("kind", "slots"))
def _detect(
    x: Float[Array, "n ..."],
    offset: Array,
    tested: Float[Array, "n ..."],
    terms: Float[Array, "n columns"] | None,
    key: UInt32[Array, " 2"],
    kind: Kind,
    slots: int,
) -> PaddedResult:
    """Search what is ``tested``, and fit the segments to ``x``. Both are without their season."""
    table = x.reshape(len(x), -1)
    searched = lax.stop_gradient(kind.searched(TracedSeries(tested, terms)))
    finite = jnp.isfinite(searched).all() & jnp.isfinite(lax.stop_gradient(x)).all()
    answer, spikes, jumps, imprecise = (padded_pass.searched if kind.is_passed else _driven)(
        jnp.where(finite, searched, 0), key, kind, slots
    )
    used, segments = indices(slots) < answer.count, PaddedSegments.of(answer.location[:slots], len(x))
    means = jax.vmap(segments.means, 1, 1)(table, spikes if kind.outliers_are_values else jnp.zeros_like(table, bool))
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
    fit = kind.padded_fit(TracedSeries(x, terms), cast(~spikes.any(1), x), segments._replace(jumps=jumps))
    return result if fit is None else _with_fit(result, fit, offset)


def detect_padded(
    x: Real[ArrayLike, "n ..."],
    *,
    key: Key,
    max_changepoints: int = 32,
    change: Change = Options.change,
    season: Season = None,
    regressors: Real[ArrayLike, "n ..."] | None = None,
    family: Family = Options.family,
    joined: bool = False,
    noise: NoiseName = Options.noise,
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
    kind = kind_of(Options.among(locals()))
    if not kind.traces or kind.options.season == "auto":
        raise ValueError(
            f'"{"auto" if kind.traces else kind.name}" chooses on the host, so it cannot be traced. '
            "Give the model and the period, or use detect."
        )
    if kind.options.wants_turns:
        raise ValueError(
            'n_changes="auto" finds the main turns on the host, so it cannot be traced. Give a number, or use detect.'
        )
    kind.check_regressors(regressors)
    values, offset = as_traced_series(x)
    terms = None if regressors is None else as_traced_regressors(regressors, values)
    columns = values.shape[1] if values.ndim == 2 else 1
    kind = kind.for_columns(columns)
    if kind.needs_season and not kind.options.periods:
        raise ValueError("Inside a trace the period cannot be found. Give it, as in season=12, or use detect.")
    kind.options.check_length(len(values), kind.terms_with(0 if terms is None else terms.shape[1]))
    kind.check_cells(len(values), columns)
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
        if kind.options.periods and not kind.fits_its_season:
            seasonal, absorbed = _season(values, offset, terms, kind.options.periods)
            values, tested = values - seasonal, values - seasonal + absorbed
        if isinstance(kind, RefittedKind):
            with jax.numpy_dtype_promotion("standard"):
                x, terms = jax.tree.map(lambda each: each.astype(float), (values, terms))
                kind.see(series := TracedSeries(x + offset[None], terms, start=kind.initial()))
                result = _detect_refitted(series, key_words(key), kind, slots)
            result = jax.tree.map(lambda each: cast(each, values) if eqx.is_inexact_array(each) else each, result)
            return result if seasonal is None else replace(result, seasonal=seasonal)
        kind, tested = kind.prepared_in_trace(tested, offset)
        return replace(_detect(values, offset, tested, terms, key_words(key), kind, slots), seasonal=seasonal)
