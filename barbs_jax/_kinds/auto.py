"""``change="auto"``: find the season, and take the briefest of levels and lines, in the values or their logarithms."""

from dataclasses import replace
from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool

from barbs_jax._inputs.observed import Observed
from barbs_jax._inputs.traced_inputs import TracedSeries
from barbs_jax._kernels.twins import when
from barbs_jax._kinds import mean, trend
from barbs_jax._kinds.kind import Kind
from barbs_jax._kinds.rows import Data
from barbs_jax._options import Options
from barbs_jax._seasons import adjusting

# Logarithms are tried if the ninth decile is this many times the first. Over less, a line fits growth as well.
# It is just short of a ratio that counts often have, so that rounding does not decide.
_LEAST_RATIO = 1.5 - 1e-9
_SAMPLE = 10_000  # values from which the deciles are taken


def with_logarithms(observed: Observed) -> Observed:
    """Return a series with its logarithms, if it has them and they differ enough in shape.

    Where some values are 0 the least of the others is added first, which for counts is 1.
    """
    values = observed.values
    if not values.min() >= 0 < values.max() < 1e300:
        return observed
    shift = 0.0 if values.min() else float(values[values > 0].min())
    low, high = np.quantile(values[:: len(values) // _SAMPLE + 1], [0.1, 0.9]) + shift
    if high < _LEAST_RATIO * low:
        return observed
    logarithms = observed._replace(values=np.log(values + shift), adjusted=None)
    return observed._replace(logarithms=adjusting.without(logarithms, observed.periods), shift=shift)


def traced_logarithms(data: TracedSeries) -> tuple[TracedSeries, TracedSeries, Array, Bool[Array, ""]]:
    """Do the same in a trace. Return the series, its logarithms or else zeros, their shift, and whether it has any."""
    values = data.given + data.origin
    least = lax.stop_gradient(values.min())
    shift = lax.stop_gradient(jnp.where(least == 0, jnp.where(values > 0, values, values.max()).min(), 0))
    sample = lax.stop_gradient(data.with_gaps(values))[:: len(values) // _SAMPLE + 1]
    low, high = jnp.nanquantile(sample, jnp.array([0.1, 0.9])) + shift
    has_any = (least >= 0) & (values.max() > 0) & (high >= _LEAST_RATIO * low)
    units = jnp.where(has_any, values + shift, 1)
    logarithms = data._replace(values=jnp.log(units), origin=0 * data.origin, adjusted=None, seasonal=None, units=units)
    if data.periods:
        own = logarithms.values
        plain = logarithms._replace(adjusted=own, seasonal=0 * own, raw=own)
        logarithms = when(has_any, partial(adjusting.adjusted, logarithms, Options(season=tuple(data.periods))), plain)
    return data._replace(units=jnp.ones_like(units)), logarithms, shift, has_any


def _on_both_scales(data: Data, options: Options) -> Data:
    data = adjusting.adjusted(data, options)
    return with_logarithms(data) if isinstance(data, Observed) else data


def tries_logarithms(kind: Kind) -> bool:
    """Return whether a record's candidates are also searched for in a series' logarithms."""
    return kind.prepared is _on_both_scales


def kind(options: Options, columns: int) -> Kind:
    """Return the record. A table's columns each choose their own lines, and a family settles the scale."""
    options = replace(options, season="auto") if options.season is None else options
    levels = mean.kind(replace(options, change="mean"), columns)
    levels = replace(levels, shapes=levels.shapes._replace(rivalled=True))
    if columns > 1:
        return replace(levels, name="auto", options=options, rivals=(levels,))
    lines = trend.kind(replace(options, change="trend"), columns)
    return Kind(
        "auto",
        options,
        (),
        takes=("tables", "min_jump", "direction", "family"),
        terms=lines.terms,
        rivals=(levels, lines),
        prepared=lines.prepared if lines.shapes.has_link else _on_both_scales,
    )


example = mean.example
