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
from barbs_jax._edges.traced_inputs import as_traced_series, features_of
from barbs_jax._kernels import marks
from barbs_jax._kernels.arrays import divide, indices
from barbs_jax._options import Bootstrap, Change, Method, Options, Quantiles, Search, check_count
from barbs_jax._status import Status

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

    def fitted(self) -> Float[Array, "..."]:
        """Return each point's segment mean. It is differentiable in the series."""
        segments = jnp.vectorize(partial(_segment_of_each_point, n=self.n), signature="(k)->(n)")(self.changepoints)
        axis = segments.ndim - 1
        return jnp.take_along_axis(
            self.means, segments[..., None] if self.means.ndim > segments.ndim else segments, axis
        )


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


@partial(jax.jit, static_argnames=("options", "slots"))
def _detect(
    x: Float[Array, "n ..."],
    offset: Array,
    features: Array | None,
    key: UInt32[Array, " 2"],
    options: Options,
    slots: int,
) -> PaddedResult:
    table = x.reshape(len(x), -1)
    constant = lax.stop_gradient(features if features is not None else x if options.is_plain(table.shape[1]) else table)
    finite = jnp.isfinite(constant).all() & jnp.isfinite(lax.stop_gradient(x)).all()
    found = traced.analyse(options, slots, jnp.where(finite, constant, 0)[None], key[None])
    answer, imprecise = jax.tree.map(lambda field: field[0], found)
    spikes, used = jnp.zeros_like(constant, bool).reshape(len(x), -1), indices(slots) < answer.count
    if len(answer.marked):
        spikes = marks.unpacked(answer.marked[0]).reshape(-1, spikes.shape[1])[: len(x)]
    left_out = spikes if features is None else jnp.zeros_like(table, bool)
    means = jax.vmap(_segment_means, (1, None, 1), 1)(table, answer.location[:slots], left_out)
    status = jnp.where(imprecise, int(Status.LOW_PRECISION), int(Status.OK))
    status = jnp.where(
        finite, jnp.where(answer.overflowed, int(Status.TOO_MANY_CHANGES), status), int(Status.NOT_FINITE)
    )
    return PaddedResult(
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


def detect_padded(
    x: Real[ArrayLike, "n ..."],
    *,
    key: Key,
    max_changepoints: int = 32,
    change: Change = Options.change,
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
    values, offset = as_traced_series(x)
    columns = values.shape[1] if values.ndim == 2 else 1
    options = options.resolved(columns)
    options.check_length(len(values))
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
        if not callable(change):
            return _detect(values, offset, None, key_words(key), options, slots)
        features = features_of(options, values + offset[None])
        return _detect(values, offset, features, key_words(key), replace(options, change="mean"), slots)
