"""`detect_padded`: the detector for use inside JAX programs."""

from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Int, Real, UInt32

from barbs_jax._api import padded_fit, padded_pass, tracing
from barbs_jax._api.padded_result import PaddedResult
from barbs_jax._drivers.keys import Key, key_words
from barbs_jax._drivers.traced import TracedOptions
from barbs_jax._inputs.traced_inputs import TracedSeries
from barbs_jax._kinds.auto import traced_logarithms
from barbs_jax._kinds.kind import Kind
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
from barbs_jax._status import Status


def _briefest(
    data: TracedSeries, key: UInt32[Array, " 2"], given: TracedOptions, kind: Kind, slots: int, turns: bool
) -> PaddedResult:
    """Search for levels and for lines, in the values and in any logarithms, and fit the briefest."""
    (levels, lines), scales = kind.candidates, [data]
    if not lines.shapes.has_link:
        scales[0], logarithms, shift, has_logarithms = traced_logarithms(data)
        scales.append(logarithms)
    both = jax.tree.map(lambda *each: lax.stop_gradient(jnp.stack(each)), *scales)
    every = [
        lax.map(partial(padded_pass.searched, key=key, given=given, kind=each, slots=slots, turns=turns), both)
        for each in (levels, lines)
    ]
    found = jax.tree.map(lambda *each: jnp.stack(each, 1).reshape(-1, *each[0].shape[1:]), *every)
    best = (
        jnp.where((jnp.arange(4) < 2) | has_logarithms, found.length, jnp.inf) if scales[1:] else found.length
    ).argmin()
    found, own = (
        jax.tree.map(lambda each: each[best], found),
        jax.tree.map(lambda *each: jnp.stack(each)[best // 2], *scales),
    )
    fits = padded_fit.measured(data, found, levels), padded_fit.measured(own, found, lines)
    result = padded_fit.chosen(*fits, best % 2 == 1)
    return padded_fit.from_logarithms(result, best == 3, shift) if scales[1:] else result


@partial(jax.jit, static_argnames=("kind", "slots", "turns"))
def _detect(
    data: TracedSeries, key: UInt32[Array, " 2"], given: TracedOptions, kind: Kind, slots: int, turns: bool
) -> PaddedResult:
    """Search and fit a series that has been prepared."""
    data, status = tracing.sound(data)
    if kind.candidates[1:]:
        result = _briefest(data, key, given, kind, slots, turns)
    else:
        found = padded_pass.searched(lax.stop_gradient(data), key, given, kind.candidates[0], slots, turns)
        result = padded_fit.measured(data, found, kind.candidates[0])
    return replace(result, status=jnp.where(status == int(Status.OK), result.status, status))


def detect_padded(
    x: Real[ArrayLike, "n ..."],
    *,
    key: Key,
    max_changepoints: int = 32,
    mask: Bool[ArrayLike, " n"] | None = None,
    turns: bool = False,
    change: Change = Options.change,
    season: Season = None,
    regressors: Real[ArrayLike, "n ..."] | None = None,
    family: Family = Options.family,
    exposure: Real[ArrayLike, "*n"] | None = None,
    joined: bool = False,
    known: Int[ArrayLike, "*k"] | list[int] | None = None,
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

    The data, the key, ``mask``, ``known``, ``alpha``, ``confidence``, ``window`` and ``min_jump`` may be traced. The
    other options are static. Bad values and more than ``max_changepoints`` changes set ``status`` instead of raising.
    Locations are constants under differentiation, while means and jumps carry gradients.

    ``mask`` is true at the rows that are present. ``turns=True`` also finds the turns, and cuts the fit at them.
    """
    options, given = tracing.options_of(locals())
    slots = check_count("max_changepoints", max_changepoints)
    if (options.fixed_count or 0) > slots:
        raise ValueError(f"n_changes is {n_changes}, so max_changepoints must be at least that, not {slots}.")

    def detected(data: TracedSeries, given: TracedOptions, kind: Kind) -> PaddedResult:
        if turns:
            padded_pass.check_turns(data, kind)
        return _detect(data, key_words(key), given, kind, slots, bool(turns))

    return tracing.traced(detected, options, given, x, regressors, exposure, mask, known)
