"""The warning on changes in features: checks on the columns that they affect most."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
from jaxtyping import Bool, Float, Int

from barbs_jax._diagnostics import of_mean
from barbs_jax._fits.quantities import level_of
from barbs_jax._fits.segmentation import Cut, Marked
from barbs_jax._options import Options
from barbs_jax._text import printable

Check: TypeAlias = Callable[[Cut, int, Options], str | None]  # returns its warning on a column, or None

_CHECKED = 2  # columns. Each one more adds its time, and its own chance of a needless warning.
_MOVES = 4.0  # standard errors at which a column's mean moves. Lower would blame it for other columns' changes.
_LONGEST = 2**15  # values in which clusters are looked for. More would show later ones, and take longer.
_FEWEST = 100  # values, up to which clusters cannot be told from chance
_LAGS = range(2, 18)  # at which clusters show. The first is left out, since dependence alone raises it.
_CLUSTERED = 4.5  # standard errors. Lower would warn of weaker clusters, and of more series that have none.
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


def clusters(cut: Cut, column: int, options: Options) -> str | None:
    """Warn if the sizes of a segment's innovations are alike for many steps."""
    values, marked = cut.column(column)
    values, bounds = values[:_LONGEST], np.unique(np.minimum(cut.bounds, _LONGEST))
    marked = Marked(*(cells[cells[:, 0] < _LONGEST] for cells in marked))
    residuals = values - level_of(values, bounds, marked)
    rows, bounds = _kept(values, bounds, marked)
    if len(residuals := residuals[rows]) <= _FEWEST:
        return None
    innovations = residuals - np.roll(residuals, 1) * (residuals[1:] @ residuals[:-1]) / (residuals @ residuals)
    sizes = np.sqrt(np.abs(innovations))
    sizes = np.nan_to_num(sizes / (np.add.reduceat(sizes, bounds[:-1]) / np.diff(bounds)).repeat(np.diff(bounds)) - 1)
    likeness = sum(sizes[lag:] @ sizes[:-lag] for lag in _LAGS)
    return CLUSTERS if likeness > _CLUSTERED * (sizes @ sizes) * (len(_LAGS) / len(sizes)) ** 0.5 else None


def _moving(values: Float[np.ndarray, " n"], bounds: Int[np.ndarray, " k+2"]) -> Int[np.ndarray, " fewer"]:
    """Return the ends, and the changes at which a column's own mean moves."""
    lengths = np.diff(bounds)
    means = np.add.reduceat(values, bounds[:-1]) / lengths
    errors = np.add.reduceat((values - means.repeat(lengths)) ** 2, bounds[:-1]) / lengths**2
    return bounds[np.concatenate([[True], np.diff(means) ** 2 > _MOVES**2 * (errors[1:] + errors[:-1]), [True]])]


def staircase(cut: Cut, column: int, options: Options) -> str | None:
    """Warn if the steps in a column's mean may be a trend, a cycle or a random walk."""
    values, marked = cut.column(column)
    rows, bounds = _kept(values, cut.bounds, marked)
    if len(bounds) < 3 or len(moving := _moving(values := values[rows], bounds)) < 3:
        return None
    means = np.add.reduceat(values, moving[:-1]) / np.diff(moving)
    answered = of_mean.Answered(values, moving, means, moving[:0], options, lambda at: cut.place(rows[at]))
    return of_mean.model_warning(answered, shape_only=True)


def warning(cut: Cut, affected: Bool[np.ndarray, "k columns"], checks: Sequence[Check], options: Options) -> str | None:
    """Return why the changes found may not be what they seem; None if nothing shows, or if there is no change."""
    names = cut.observed.names
    for column in np.argsort(-affected.sum(0), kind="stable")[:_CHECKED].tolist() if len(affected) else ():
        with np.errstate(all="ignore"):
            text = next(filter(None, (check(cut, column, options) for check in checks)), None)
        if text and names:  # trends and drifts take one series
            advice = text.replace("Try change=", "Try that column alone, with change=")
            return f"Column {printable(names[column])}: {advice}"
        if text:
            return text
    return None
