"""`detect_padded`: the detector for use inside JAX programs."""

from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int, Real, UInt32

from barbs_jax._api import padded_pass
from barbs_jax._drivers.keys import Key, key_words
from barbs_jax._fits.differentiable import PaddedFit, PaddedSegments, segment_numbers
from barbs_jax._forms.fitting import form_of
from barbs_jax._inputs.traced_inputs import (
    Periods,
    TracedSeries,
    as_traced_exposure,
    as_traced_regressors,
    as_traced_series,
)
from barbs_jax._kernels.arrays import cast, divide, indices
from barbs_jax._kinds.kind import Kind
from barbs_jax._kinds.lookup import check_cells, check_given, kind_of, terms_of
from barbs_jax._options import (
    Bootstrap,
    Change,
    Family,
    Method,
    MinJump,
    NoiseName,
    Options,
    Quantiles,
    Search,
    Season,
    check_count,
)
from barbs_jax._own_model import Layout
from barbs_jax._status import Status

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
    per_level: Float[Array, " n"] | None = None  # what turns a level into a value: the exposure, if they are counts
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
        fit = level if self.seasonal is None else level + self.seasonal
        return fit if self.per_level is None else fit * self.per_level


def _with_fit(result: PaddedResult, fit: PaddedFit, origin: Array) -> PaddedResult:
    """Add each segment's line, drift or parameters, in the caller's units and with zeros in the unused slots."""
    used, found = indices(len(fit.coefficients))[:, None] <= result.count, fit.estimates
    is_settled = True if found is None else ~used | (found.faults == 0)
    is_settled = jnp.all(is_settled if fit.excused is None else is_settled | fit.excused[:, None])
    origin = origin.ravel()[0]
    return replace(
        result,
        status=jnp.where(is_settled | (result.status != int(Status.OK)), result.status, int(Status.DOUBTFUL_FIT)),
        affected=result.affected if fit.affected is None else fit.affected & used[1:],
        coefficients=jnp.where(used, fit.coefficients.at[:, 0].add(origin * fit.has_intercept), 0),
        level=None if fit.level is None else fit.level + origin,
        jumps=result.jumps if fit.jumps is None else jnp.where(used[1:, 0], fit.jumps, 0),
        seasonal=result.seasonal if fit.seasonal is None else fit.seasonal,
        errors=None if found is None else jnp.where(used, found.errors, 0),
    )


@partial(jax.jit, static_argnames=("kind", "slots"))
def _detect(data: TracedSeries, key: UInt32[Array, " 2"], kind: Kind, slots: int) -> PaddedResult:
    """Search and fit a series that has been prepared."""
    given, shape, form = (
        jax.tree.leaves((data.values, data.columns, data.features, data.exposure)),
        data.values.shape,
        form_of(kind),
    )
    finite = jnp.stack([jnp.isfinite(each).all() for each in given]).all()
    valid = jnp.asarray(True if data.is_valid is None else data.is_valid)
    data = jax.tree.map(lambda each: jnp.where(finite & valid, each, jnp.zeros_like(each)), data)
    answer, affected, spikes, jumps, imprecise = padded_pass.searched(lax.stop_gradient(data), key, kind, slots)
    used, segments = indices(slots + 1) <= answer.count, PaddedSegments.of(answer.location, shape[0])
    x, outliers = data.values, spikes.any(1)
    fit = form.padded(data._replace(adjusted=None, spikes=outliers), segments._replace(jumps=jumps))
    table = (x if fit is None or fit.seasonal is None else x - fit.seasonal).reshape(len(x), -1)
    left_out = jnp.broadcast_to(form.outliers_are_values and spikes, table.shape)
    means = jax.vmap(segments.means, 1, 1)(table if data.exposure is None else table * data.exposure[:, None], left_out)
    means = means if data.exposure is None else divide(means, segments.means(data.exposure, outliers)[:, None])
    status = jnp.where(
        answer.overflowed, Status.TOO_MANY_CHANGES, jnp.where(imprecise, Status.LOW_PRECISION, Status.OK)
    )
    status = jnp.where(finite, jnp.where(valid, status, Status.INVALID), Status.NOT_FINITE)
    result = PaddedResult(
        changepoints=answer.location,
        count=answer.count,
        refined=answer.refined,
        intervals=answer.interval,
        status=status.astype(jnp.int32),
        pvalues=answer.pvalue,
        jumps=jnp.where(used[1:, None], jnp.diff(means, axis=0), 0).reshape(slots, *shape[1:]),
        means=jnp.where(used[:, None], means + data.origin.reshape(1, -1), 0).reshape(-1, *shape[1:]),
        window=answer.window,
        n=len(x),
        significant=answer.significant & used[1:],
        outliers=outliers,
        affected=affected & used[1:, None],
        seasonal=data.seasonal,
        per_level=None if data.exposure is None else jnp.where(jnp.asarray(data.is_counted), data.exposure, 1),
        layout=data.loss and data.loss.layout,
    )
    return result if fit is None else _with_fit(result, fit, data.origin)


def detect_padded(
    x: Real[ArrayLike, "n ..."],
    *,
    key: Key,
    max_changepoints: int = 32,
    change: Change = Options.change,
    season: Season = None,
    regressors: Real[ArrayLike, "n ..."] | None = None,
    family: Family = Options.family,
    exposure: Real[ArrayLike, "*n"] | None = None,
    joined: bool = False,
    noise: NoiseName = Options.noise,
    q: float = Options.q,
    alpha: float = Options.alpha,
    window: int | None = None,
    n_resamples: int = Options.n_resamples,
    min_length: int | None = None,
    min_size: int | None = None,
    min_jump: MinJump = None,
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
    kind = kind_of(options := Options.among(locals()))
    if kind.rivals or kind.options.season == "auto":
        raise ValueError(
            '"auto" chooses on the host, so inside a trace the model and the period cannot be found. '
            'Give them, as in change="trend" and season=12, or use detect.'
        )
    if kind.options.wants_turns:
        raise ValueError(
            'n_changes="auto" finds the main turns on the host, so it cannot be traced. Give a number, or use detect.'
        )
    check_given(kind, regressors, exposure)
    values, origin = as_traced_series(x)
    terms = None if regressors is None else as_traced_regressors(regressors, values)
    kind = kind_of(options, columns := values.shape[1] if values.ndim == 2 else 1)
    options.check_length(len(values), terms_of(kind, 0 if terms is None else terms.shape[1]))
    check_cells(kind, len(values), columns)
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
        with jax.numpy_dtype_promotion("standard"), jax.default_matmul_precision("highest"):
            exposure = None if exposure is None else as_traced_exposure(exposure, values)
            data = TracedSeries(values, origin, terms, Periods(options.periods), exposure)
            data = kind.prepared(data.from_zero() if options.is_relative else data, options)
            result = _detect(data, key_words(key), kind, slots)
        return jax.tree.map(lambda each: cast(each, values) if eqx.is_inexact_array(each) else each, result)
