"""Stage 1: put a series on a scale of 1, set its spikes aside, and weight each value by its local scale."""

from functools import partial

import numpy as np
from jaxtyping import Bool, Float, Int

from barbs_jax._kernels.twins import Values, namespace, over, shifted
from barbs_jax._method import design
from barbs_jax._method.counts import CountLink
from barbs_jax._method.local import local_variance, mean, span_of
from barbs_jax._method.partition import Partition
from barbs_jax._method.records import Rows, Series, Settings, Shapes
from barbs_jax._method.spikes import cleaned, running_median, sizes_of, slopes_of

# A move counts as at most so many typical ones, so that a jump does not make its surroundings look noisy.
_CAP = 6.0
# The kurtosis of the moves in normal noise, with two standard errors of a few hundred values.
_USUAL_KURTOSIS = 4.0
# Rare events are no spikes, but count as at most so many deviations. The largest would else get segments of their own.
_RARE = 6.0
# The weight that a spike keeps once it is replaced, unless the series jumps there. Its neighbours' median says nothing
# new, and a run of such medians would pass for a quiet segment; but with no weight a segment might have no fit.
_REPLACED = 0.01


def _least(sizes: Float[Values, " size"], rounding: Float[Values, ""]) -> Float[Values, ""]:
    """Return the smallest size that is more than rounding, or 0 if there is none."""
    least = namespace(sizes).where(sizes > rounding, sizes, np.inf).min()
    return namespace(sizes).where(least < np.inf, least, 0)


def _standardised(values: Float[Values, " size"], n: Int[Values, ""]) -> tuple[Values, ...]:
    """Return values within [-1, 1] and with zeros for padding; their centre, their unit and their rounding error."""
    xp, inside = namespace(values), np.arange(len(values)) < n
    centre = running_median(values, 0, n)[0]
    halves = xp.where(inside, values / 2 - centre / 2, 0)  # whose differences cannot overflow
    half = xp.abs(halves).max()
    half = xp.where(half > 0, half, 1)
    return halves / half, centre, half, xp.finfo(values.dtype).eps * (4 + 2 * xp.minimum(xp.abs(centre) / half, 1e16))


def _kurtosis(squares: Float[Values, " size"], n: Int[Values, ""]) -> Float[Values, ""]:
    """Return the excess kurtosis of some moves, without the largest: one jump is no heavy tail."""
    fourth = mean(squares**2, n) - squares.max() ** 2 / n
    return namespace(squares).maximum(over(fourth, mean(squares, n) ** 2) - _USUAL_KURTOSIS, 0)


def _lingering(moves: Float[Values, " size"], n: Int[Values, ""], least: Float[Values, ""]) -> Float[Values, ""]:
    """Return how far values stay where they have moved to: 1 for slow noise that is rounded, and 0 for lone events.

    Independent values differ as often four steps apart as one. Rounded slow noise does so about twice as often,
    and a root of the count is left to chance.
    """
    xp, counts = namespace(moves), (np.arange(len(moves)) >= 4) & (np.arange(len(moves)) < n)
    near, far = (
        (counts * xp.abs(each) > least).sum() for each in (moves, sum(map(partial(shifted, moves), (1, 2, 3)), moves))
    )
    return xp.clip(over(2.0 * (far - near - xp.sqrt(1.0 * near)), 1.0 * near), 0, 1)


def _scale_length(variance: Float[Values, " size"], n: Int[Values, ""], span: Int[Values, ""]) -> Float[Values, ""]:
    """Return what a local variance adds to the length of a code, with the price of fitting one for each span."""
    xp = namespace(variance)
    centre = mean(logs := xp.log(variance), n)
    return (n - 1) * centre + n / span * xp.log(1 + span / 2 * mean((logs - centre) ** 2, n))


def _regressed(values: Float[Values, " size"], terms: Float[Values, "p size"], n: Values) -> tuple[Values, Values]:
    """Return orthonormal terms, and what their fit to the whole series leaves of the values."""
    xp, inside = namespace(values), np.arange(len(values)) < n
    columns = inside * xp.concatenate([over(terms, xp.abs(inside * terms).max(1, keepdims=True)), values[None]])
    basis, residuals = design.orthonormal(Partition.of(inside & False, n, 1), columns[:, None], 1 / n)
    return basis[:, 0], residuals


def is_logged(series: Series) -> Bool[Values, ""]:
    """Return whether the values are the data's logarithms."""
    return (series.units != 1).any()


def prepare(series: Series, shapes: Shapes, settings: Settings) -> Rows:
    """Return the rows that are searched."""
    xp, n, positions = namespace(series.values), series.n, np.arange(len(series.values))
    inside, span = positions < n, span_of(n, settings)
    link = None if series.offset is None else CountLink.of(shapes.family, series, span)
    values, centre, half, rounding = _standardised(series.values if link is None else link.values(series.values), n)
    drift = 16 * rounding * xp.sqrt(n)  # the rounding of a sum of slopes
    event = 0 if link is None else link.event * link.even.steepness(link.local) / (2 * half)
    none = xp.zeros_like(half)  # XLA would square a product with 0 factor by factor, which overflows
    usual, quietest = (none if each is None else each / (2 * half) for each in (series.event, series.quietest))
    given, terms, errors = values, None, values
    if series.terms is not None:
        terms, values = _regressed(values + centre / (2 * half), series.terms, n)
        errors = design.unexplained(values, terms, n)
    # Between counts that repeat, only their season moves. That is no guide to the size of a spike.
    kept, spikes, deviations, excess, slopes, typical, alone = cleaned(errors, n, span, 16 * rounding + event / 2)
    # Scores and features have lost their spikes already, and may well be sparse. A brief change in a regression leaves
    # errors of any sign.
    is_cleaned = (usual == 0) & (alone | (terms is None))
    kept, spikes, excess = xp.where(is_cleaned, kept, errors), is_cleaned & spikes, is_cleaned * excess
    sizes = sizes_of(kept, slopes, n)
    # Rounded values show their step where they flicker, and a rounded line where its slope does.
    grain = _least(~spikes * deviations, drift) ** 2 / 12
    lingering = _lingering(kept - shifted(kept) - slopes, n, drift)
    rises = slopes if terms is None else slopes_of(given, n)
    flickers = sizes if terms is None else sizes_of(given, rises, n)
    floor = (16 * rounding) ** 2 + _least((4 * flickers < xp.abs(rises)) * flickers, drift) ** 2 / 12
    floor = floor + event**2 / n  # a stretch without events might have had one
    squares = xp.minimum(sizes, _CAP * xp.maximum(typical, usual)) ** 2
    squares = xp.where(positions > 0, squares, shifted(squares, -1))
    variance = xp.maximum(seen := local_variance(squares, n, span).values / 2 + floor, quietest**2)
    kurtosis = _kurtosis((squares + 2 * (variance - seen)) / variance, n)
    kept = kept - xp.sign(excess) * xp.maximum(xp.abs(excess) - _RARE * xp.sqrt(variance), 0)
    taken = errors - kept
    values = kept if terms is None else values - taken
    moves = inside * (positions > 0) * xp.abs(values - shifted(values))
    imprecise = (2 * ((moves > 0) & (moves < 16 * rounding)).sum() > (moves > 0).sum()) & (values.dtype == np.float32)
    openness = inside * (1 if link is None else xp.clip(link.shutting**-2, _REPLACED, 1))
    shares = openness * xp.where(spikes & (sizes <= _CAP * typical), _REPLACED, 1)
    scale = _scale_length(variance, n, span) + 2 * (n - 1) * xp.log(2 * half)
    data = series.values - (taken * 2 * half if link is None else spikes * (series.values - link.local))
    return Rows(
        values,
        series.times,
        n,
        series.known,
        shares / variance,
        shares,
        1.0 * n if link is None else openness.sum(),
        spikes,
        taken,
        alone,
        typical,
        2 * half,
        series.units if link is None else link.units(n),
        scale,
        floor,
        grain * lingering,
        grain * (1 - lingering) * mean(1 / variance, n),
        kurtosis,
        imprecise,
        quietest**2,
        terms,
        link and link._replace(base=link.base - centre),
        None if settings.min_jump is None else xp.where(is_logged(series), series.units, xp.abs(data)),
    )
