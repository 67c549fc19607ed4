"""The warning on an answer for many columns, or for anything other than the mean."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Bool, Float, Int

from barbs_jax._diagnostics import of_mean, shapes
from barbs_jax._fits import quantities
from barbs_jax._fits.quantities import Marked
from barbs_jax._inputs.observed import Observed
from barbs_jax._options import Options
from barbs_jax._text import printable

_CHECKED = 2  # columns, of those that the changes affect most often
_LONGEST = 2**15  # values in which clusters are looked for
_SHORTEST = 30
WANDERING = {
    "trend": 'The series wanders from its lines, so some changes may be false. Try change="drift" (--change drift).',
    "drift": "The steps themselves change gradually, so the changes mark stages of a curve and not sudden turns.",
    "regression": "The residuals wander, so some changes may be false. Add the lagged response to the regressors.",
}
_MOVES, _CLUSTERED = 4.0, 4.5  # standard errors
CLUSTERS = (
    "Large and small values come in clusters, as returns do, and a cluster that lasts looks like a change in variance. "
    "Read the changes as turns in volatility, or give a longer window (--window)."
)


def _kept(values: Float[np.ndarray, " n"], bounds: np.ndarray, marked: Marked) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows that are neither gaps nor spikes, and the bounds of the segments among them."""
    kept = ~np.isnan(values)
    kept[marked.spikes[:, 0]] = False
    (rows,) = kept.nonzero()
    return rows, np.unique(rows.searchsorted(bounds))


def _clusters(values: Float[np.ndarray, " n"], bounds: Int[np.ndarray, " k+2"], marked: Marked) -> bool:
    """Return whether the sizes of a segment's innovations are alike for many steps."""
    values, bounds = values[:_LONGEST], np.unique(np.minimum(bounds, _LONGEST))
    marked = Marked(*(cells[cells[:, 0] < _LONGEST] for cells in marked))
    residuals = values - quantities.level_of(values, bounds, marked)
    rows, bounds = _kept(values, bounds, marked)
    if len(residuals := residuals[rows]) <= 100:
        return False
    innovations = residuals - np.roll(residuals, 1) * (residuals[1:] @ residuals[:-1]) / (residuals @ residuals)
    sizes = np.sqrt(np.abs(innovations))
    sizes = np.nan_to_num(sizes / (np.add.reduceat(sizes, bounds[:-1]) / np.diff(bounds)).repeat(np.diff(bounds)) - 1)
    lags = range(2, 18)
    return (
        sum(sizes[lag:] @ sizes[:-lag] for lag in lags) > _CLUSTERED * (sizes @ sizes) * (len(lags) / len(sizes)) ** 0.5
    )


def _moving(values: Float[np.ndarray, " n"], bounds: Int[np.ndarray, " k+2"]) -> Int[np.ndarray, " fewer"]:
    """Return the ends, and the changes at which a column's own mean moves."""
    lengths = np.diff(bounds)
    means = np.add.reduceat(values, bounds[:-1]) / lengths
    errors = np.add.reduceat((values - means.repeat(lengths)) ** 2, bounds[:-1]) / lengths**2
    return bounds[np.concatenate([[True], np.diff(means) ** 2 > _MOVES**2 * (errors[1:] + errors[:-1]), [True]])]


def _shape(
    values: Float[np.ndarray, " n"], bounds: np.ndarray, marked: Marked, options: Options, place: Callable[[int], str]
) -> str | None:
    """Return why the steps in a column's mean may be a trend, a cycle or a walk."""
    rows, bounds = _kept(values, bounds, marked)
    if len(bounds) < 3 or len(moving := _moving(values := values[rows], bounds)) < 3:
        return None
    means = np.add.reduceat(values, moving[:-1]) / np.diff(moving)
    answered = of_mean.Answered(values, moving, means, moving[:0], options, lambda at: place(rows[at]))
    return of_mean.model_warning(answered, shape_only=True)


def _of_column(
    values: Float[np.ndarray, " n"], bounds: np.ndarray, marked: Marked, options: Options, place: Callable[[int], str]
) -> str | None:
    kinds = set(options.kinds)
    if {"mean", "quantile", "distribution"} & kinds and (text := _shape(values, bounds, marked, options, place)):
        return text
    return CLUSTERS if {"variance", "distribution"} & kinds and _clusters(values, bounds, marked) else None


def of_model(residuals: Float[np.ndarray, " n"], spikes: np.ndarray, changes: int, options: Options) -> str | None:
    """Return what the residuals of a trend, a drift or a regression show to be wrong with it."""
    with np.errstate(all="ignore"):
        residuals = np.diff(residuals, prepend=residuals[0]) if options.change == "drift" else residuals.copy()
        residuals[spikes] = 0
        residuals = np.nan_to_num(residuals[:_LONGEST] / np.abs(residuals[:_LONGEST]).max())
    if len(residuals) < _SHORTEST or not residuals.any():
        return None
    if period := shapes.period(residuals):
        return of_mean.seasonality(period, options)
    is_searched = changes and options.n_changes is None and not options.min_jump
    return WANDERING.get(str(options.change)) if is_searched and shapes.wanders(residuals) else None


def warning(
    observed: Observed,
    bounds: Int[np.ndarray, " k+2"],
    marked: Marked,
    affected: Bool[np.ndarray, "k columns"],
    options: Options,
    place: Callable[[int], str],
) -> str | None:
    """Return why the changes found may not be what they seem; None if nothing shows, or if there is no change."""
    if not len(affected) or not options.kinds:
        return None
    table = observed.values.reshape(len(observed.values), -1)
    for column in np.argsort(-affected.sum(0), kind="stable")[:_CHECKED].tolist():
        with np.errstate(all="ignore"):
            text = _of_column(table[:, column], bounds, marked.within(column, column + 1), options, place)
        if text and observed.names:  # trends and drifts take one series
            advice = text.replace("Try change=", "Try that column alone, with change=")
            return f"Column {printable(observed.names[column])}: {advice}"
        if text:
            return text
    return None
