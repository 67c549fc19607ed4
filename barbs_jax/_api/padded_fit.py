"""The fit of `detect_padded`: from the changes that were found to a result, differentiably."""

from dataclasses import replace

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from barbs_jax._api.padded_pass import Found
from barbs_jax._api.padded_result import PaddedResult
from barbs_jax._fits.differentiable import PaddedFit, PaddedSegments
from barbs_jax._forms.fitting import form_of
from barbs_jax._inputs.traced_inputs import TracedSeries
from barbs_jax._kernels.arrays import divide, indices
from barbs_jax._kinds.kind import Kind
from barbs_jax._status import Status


def _with_fit(result: PaddedResult, fit: PaddedFit, origin: Array) -> PaddedResult:
    """Add each segment's line, drift or parameters, in the caller's units and with zeros in the unused slots."""
    used, found = indices(len(fit.coefficients))[:, None] <= result.count, fit.estimates
    is_settled = True if found is None else ~used | (found.faults == 0)
    is_settled = jnp.all(is_settled if fit.excused is None else is_settled | fit.excused[:, None])
    origin, errors = origin.ravel()[0], fit.errors if found is None else found.errors
    return replace(
        result,
        status=jnp.where(is_settled | (result.status != int(Status.OK)), result.status, int(Status.DOUBTFUL_FIT)),
        affected=result.affected if fit.affected is None else fit.affected & used[1:],
        coefficients=jnp.where(used, fit.coefficients.at[:, 0].add(origin * fit.has_intercept), 0),
        level=None if fit.level is None else fit.level + origin,
        jumps=result.jumps if fit.jumps is None else jnp.where(used[1:, 0], fit.jumps, 0),
        seasonal=result.seasonal if fit.seasonal is None else fit.seasonal,
        errors=None if errors is None else jnp.where(used, errors, 0),
    )


def _between_changes(data: TracedSeries, found: Found, kind: Kind) -> PaddedResult:
    answer, form, shape, slots = found.answer, form_of(kind), data.values.shape, len(found.answer.location)
    used, segments = indices(slots + 1) <= answer.count, PaddedSegments.of(answer.location, shape[0])
    x, outliers, absent = data.values, found.spikes.any(1), jnp.asarray(False if data.mask is None else ~data.mask)
    fit = form.padded(data._replace(adjusted=None, spikes=outliers | absent), segments._replace(jumps=found.jumps))
    table = (x if fit is None or fit.seasonal is None else x - fit.seasonal).reshape(len(x), -1)
    left_out = jnp.broadcast_to((form.outliers_are_values and found.spikes) | absent.reshape(-1, 1), table.shape)
    means = jax.vmap(segments.means, 1, 1)(table if data.exposure is None else table * data.exposure[:, None], left_out)
    means = means if data.exposure is None else divide(means, segments.means(data.exposure, outliers | absent)[:, None])
    status = jnp.where(found.imprecise, Status.LOW_PRECISION, Status.OK)
    result = PaddedResult(
        changepoints=answer.location,
        count=answer.count,
        refined=answer.refined,
        intervals=answer.interval,
        status=jnp.where(answer.overflowed, Status.TOO_MANY_CHANGES, status).astype(jnp.int32),
        pvalues=answer.pvalue,
        jumps=jnp.where(used[1:, None], jnp.diff(means, axis=0), 0).reshape(slots, *shape[1:]),
        means=jnp.where(used[:, None], means + data.origin.reshape(1, -1), 0).reshape(-1, *shape[1:]),
        window=answer.window,
        n=len(x),
        significant=answer.significant & used[1:],
        outliers=outliers,
        affected=found.affected & used[1:, None],
        seasonal=data.seasonal,
        per_level=None if data.exposure is None else jnp.where(jnp.asarray(data.is_counted), data.exposure, 1),
        layout=data.loss and data.loss.layout,
    )
    return result if fit is None else _with_fit(result, fit, data.origin)


def measured(data: TracedSeries, found: Found, kind: Kind) -> PaddedResult:
    """Return the result of a search. If it has turns, its fit is cut at those too."""
    result = _between_changes(data, found, kind)
    if found.turns is None or found.jumps is None:
        return result
    places, jumps = jnp.append(found.answer.location, found.turns[0]), jnp.append(found.jumps[1:], found.turns[1])
    order, every = places.argsort(), jnp.ones((len(places), 1), bool)
    answer = found.answer._replace(location=places[order], count=(places < result.n).sum(), significant=every[:, 0])
    outline = _between_changes(
        data, found._replace(answer=answer, jumps=jnp.pad(jumps[order], (1, 0)), affected=every), kind
    )
    level = replace(outline, seasonal=None, per_level=None).fitted()
    return replace(result, turns=found.turns[0], level=level, seasonal=outline.seasonal)


def chosen(levels: PaddedResult, lines: PaddedResult, has_lines: Bool[Array, ""]) -> PaddedResult:
    """Return one of the two results of "auto", in the form of lines."""
    assert lines.coefficients is not None
    flat = replace(
        lines,
        status=levels.status,
        jumps=levels.jumps,
        coefficients=jnp.zeros_like(lines.coefficients).at[:, 0].set(levels.means),
        level=replace(levels, seasonal=None, per_level=None).fitted(),
        seasonal=levels.seasonal,
        errors=jnp.full_like(lines.coefficients, jnp.nan),
    )
    result = jax.tree.map(lambda *pair: jnp.where(has_lines, *pair), lines, flat)
    return replace(result, means=levels.means, has_lines=has_lines, in_logarithms=has_lines & False)


def from_logarithms(result: PaddedResult, is_logged: Bool[Array, ""], shift: Array) -> PaddedResult:
    """Return a result whose lines may be of logarithms, with its fit and its jumps in the data's units."""
    assert result.level is not None
    level = jnp.exp(jnp.where(is_logged, result.level, 0))
    jumps = -level.take(result.changepoints, mode="clip") * jnp.expm1(-jnp.where(is_logged, result.jumps, 0))
    seasonal = result.seasonal
    if seasonal is not None:
        seasonal = jnp.where(is_logged, level * jnp.expm1(jnp.where(is_logged, seasonal, 0)), seasonal)
    level, jumps = jnp.where(is_logged, level - shift, result.level), jnp.where(is_logged, jumps, result.jumps)
    return replace(result, level=level, jumps=jumps, seasonal=seasonal, in_logarithms=is_logged)
