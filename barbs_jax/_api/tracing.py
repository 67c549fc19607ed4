"""From the arguments of a call inside a trace to checked data. A static mistake raises; a traced one sets a status."""

from collections.abc import Callable, Mapping
from contextlib import nullcontext
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

from barbs_jax._drivers.traced import TracedOptions
from barbs_jax._inputs.traced_inputs import (
    Periods,
    TracedSeries,
    as_traced_exposure,
    as_traced_mask,
    as_traced_regressors,
    as_traced_series,
)
from barbs_jax._kernels.arrays import cast
from barbs_jax._kinds.kind import Kind
from barbs_jax._kinds.lookup import check_cells, check_given, kind_of, terms_of
from barbs_jax._options import MIN_LENGTH, Options
from barbs_jax._status import Status

FLOAT32_UP_TO = 100_000  # values. Beyond this, float32 prefix sums lose the noise of a series that has jumps.
_STAND_INS = TracedOptions(Options.alpha, Options.confidence, 1, 1.0)  # in the checks, and for a value that is refused

Result = TypeVar("Result")


def is_traced(*arguments: Any) -> bool:
    """Return whether any of some arguments holds a tracer."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(arguments))


def options_of(arguments: Mapping[str, Any]) -> tuple[Options, TracedOptions]:
    """Return the options with stand-ins for those that are traced, and those."""
    given = {name: arguments[name] for name in TracedOptions._fields if is_traced(arguments.get(name))}
    for name, value in given.items():
        if jnp.ndim(value) or (name == "window" and not jnp.issubdtype(value.dtype, jnp.integer)):
            raise TypeError(
                f"{name} must be one {'whole ' * (name == 'window')}number. Map over several with jax.vmap."
            )
    static = {name: getattr(_STAND_INS, name) for name in given} | (
        {"known": 1} if is_traced(arguments.get("known")) else {}
    )
    return Options.among(dict(arguments) | static), TracedOptions(**given)


def _allowed(given: TracedOptions, n: Int[Array, ""]) -> tuple[TracedOptions, Bool[Array, ""]]:
    """Return the traced options with stand-ins for those out of range, and whether there are none such."""
    checks: list[Callable[[Any], Any]] = [lambda rate: (rate > 0) & (rate < 1)] * 2
    checks += [lambda window: (window > 0) & (2 * window + 2 <= n), lambda size: (size >= 0) & (size < jnp.inf)]
    holds = [True if value is None else check(value) for check, value in zip(checks, given, strict=True)]
    own = (None if each[1] is None else jnp.where(*each) for each in zip(holds, given, _STAND_INS, strict=True))
    return jax.lax.stop_gradient(TracedOptions(*own)), jnp.array(holds).all()


def _known(known: Any, data: TracedSeries, margin: int) -> tuple[Int[Array, " k"], Bool[Array, ""]]:
    """Return the splits of the values present that some positions name, and whether each has a margin on both sides."""
    positions, n = jnp.sort(jnp.asarray(known).reshape(-1)), len(data.values)
    if not jnp.issubdtype(positions.dtype, jnp.integer):
        raise TypeError(f"Inside a trace, known takes whole positions, not {positions.dtype}.")
    if not is_traced(known) and np.diff(np.sort(np.ravel(known)), prepend=0, append=n).min() < margin:
        raise ValueError(f"known must leave {margin} values on each side of every position, among these {n}.")
    splits = positions if data.mask is None else (data.mask[None] & (np.arange(n)[None] < positions[:, None])).sum(1)
    holds = (jnp.diff(splits, prepend=0, append=data.length) >= margin).all()
    return jnp.where(holds, splits, -1), holds


def sound(data: TracedSeries) -> tuple[TracedSeries, Int[Array, ""]]:
    """Return the series, or zeros if it cannot be analysed; and the status."""
    given = jax.tree.leaves((data.values, data.columns, data.features, data.exposure))
    finite, valid = jnp.stack([jnp.isfinite(each).all() for each in given]).all(), jnp.asarray(data.is_valid)
    zeroed = jax.tree.map(lambda each: jnp.where(finite & valid, each, jnp.zeros_like(each)), data)
    mask = None if data.mask is None else data.mask | ~valid
    status = jnp.where(finite, jnp.where(valid, Status.OK, Status.INVALID), Status.NOT_FINITE)
    if data.mask is not None:  # the rows of an empty series may hold anything
        status = jnp.where(data.mask.any(), status, Status.INVALID)
    known = data.known if isinstance(data.known, tuple) else jnp.where(finite & valid, data.known, -1)
    return zeroed._replace(mask=mask, known=known), status.astype(jnp.int32)


def _check_static(values: Array, kind: Kind, terms: int) -> None:
    if kind.options.season == "auto":
        raise ValueError(
            "The period is found on the host, so inside a trace it must be given, as in season=12, or ruled out with "
            "season=(). Or use detect."
        )
    if kind.options.known and kind.options.is_published:
        raise ValueError("Inside a trace, known is for our method. Leave the method out, or use detect.")
    if kind.options.wants_turns:
        raise ValueError('n_changes="auto" cannot be traced. Give a number, or turns=True, or use detect.')
    kind.options.check_length(len(values), terms)
    check_cells(kind, len(values), values.size // len(values))
    if values.dtype == jnp.float32 and len(values) > FLOAT32_UP_TO:
        raise ValueError(
            f"float32 sums are sound up to {FLOAT32_UP_TO:,} values, and the series has {len(values):,}. "
            "Pass float64 with jax_enable_x64 on, or call detect outside the trace."
        )


def traced(
    analyse: Callable[[TracedSeries, TracedOptions, Kind], Result],
    options: Options,
    given: TracedOptions,
    x: Any,
    regressors: Any,
    exposure: Any,
    mask: Any = None,
    known: Any = None,
) -> Result:
    """Check and prepare a series, and return what a function makes of it, in the series' own precision."""
    check_given(kind_of(options), regressors, exposure)
    values, origin = as_traced_series(x)
    columns = None if regressors is None else as_traced_regressors(regressors, values)
    kind = kind_of(options, values.shape[1] if values.ndim == 2 else 1)
    _check_static(values, kind, terms := terms_of(kind, 0 if columns is None else columns.shape[1]))
    mesh = jax.typeof(values).sharding.mesh
    # The procedure's own arrays must be on the series' mesh, even if the caller has not set it.
    with nullcontext() if mesh.empty else jax.sharding.use_abstract_mesh(mesh):
        with jax.numpy_dtype_promotion("standard"), jax.default_matmul_precision("highest"):
            exposure = None if exposure is None else as_traced_exposure(exposure, values)
            data = TracedSeries(values, origin, columns, Periods(options.periods), exposure)
            data = data if mask is None else data.masked(as_traced_mask(mask, values))
            given, is_valid = _allowed(given, data.length)
            least = MIN_LENGTH, 2 * (options.window or 0) + 2, 2 * (options.min_size or 0), 2 * terms + 2
            is_valid &= data.length >= max(least)
            data = kind.prepared(data.from_zero() if options.is_relative else data, options)
            if options.known:
                splits, holds = _known(known, data, max(terms + 2, kind.shapes.shortest, options.min_size or 0))
                data, is_valid = data._replace(known=splits), is_valid & holds
            result = analyse(data._replace(is_valid=is_valid & data.is_valid), given, kind)
        return jax.tree.map(
            lambda each: cast(each, values) if jnp.issubdtype(each.dtype, jnp.floating) else each, result
        )
