"""The intervals of the changes' sizes, which allow for their having been found.

A change is found because it looks large, so a weak one looks larger than it is. Given that its z passed the test's
threshold, that z has a truncated normal law. The end of the interval that is nearer to 0 inverts that law (Andrews,
Kitagawa and McCloskey, 2024), and stops at 0, which the test has refuted. The far end is left as it is.
"""

import math
from collections.abc import Callable
from statistics import NormalDist
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from barbs_jax._drivers.outcome import Outcome
from barbs_jax._fits.segmentation import Segmentation
from barbs_jax._forms.form import Estimate, Form, Move
from barbs_jax._method.records import Settings

# The squared z at a test's threshold exceeds -2 log alpha by about this, for the many places that it tries.
_PLACES = 5.0
_GRID = np.linspace(0, 1, 201)[:, None]


def of_jumps(move: Move, outcome: Outcome, steepness: Callable[[Any], Any] | None) -> Estimate:
    """Return the jumps that the one pass measured, given any units of the data per unit of what it searched.

    Where the noise wanders the fit follows it, and only the measured jump is the change's own.
    """
    (jump, _, error, _), sides = outcome.sizes, np.array(move[:2])
    error, slopes = error * (jump != 0), np.ones_like(sides) if steepness is None else steepness(sides)
    own = jump * np.sqrt(slopes.prod(0))
    # The test's tangent is at one fit to both sides, where a share's link is steepest.
    slope = np.hypot(*slopes) / math.sqrt(2)
    steeper = np.maximum(steepness(sides.mean(0)) / slope, 1) if steepness else 1
    return Estimate(
        np.where(outcome.wanders & np.isfinite(own), own, move.after - move.before),
        error * steeper * slope,
        error * steeper * np.hypot(*(slopes / sides)) / math.sqrt(2),
    )


def _reaches(pvalues: Float[np.ndarray, " k"], alpha: float, tail: float) -> Float[np.ndarray, " k"]:
    """Return how many errors below its z lies the mean that would give so large a z, among those found, so seldom."""
    from scipy.special import log_ndtr

    threshold = math.sqrt(_PLACES - 2 * math.log(alpha))
    z = np.sqrt(threshold**2 + 2 * np.log(np.maximum(alpha / pvalues, 1)))
    reaches = np.minimum(z, 6) * _GRID
    is_rare = log_ndtr(-reaches) - log_ndtr(z - reaches - threshold) <= math.log(tail)
    return np.where(is_rare.any(0), reaches[is_rare.argmax(0), np.arange(len(z))], z)


def _bounds(size: Any, centre: Any, error: Any, reaches: Any, quantile: float) -> Float[np.ndarray, "k 2"]:
    """Return intervals that hold the sizes, and that reach so many errors towards 0."""
    far, near = np.abs(centre) + quantile * error, np.abs(centre) - quantile * error
    near = np.minimum(near, np.maximum(np.abs(centre) - reaches * error, 0))
    ends = np.sort(np.where(centre < 0, -1, 1) * np.array([near, far]), axis=0) + 0.0
    return np.stack([np.minimum(ends[0], size), np.maximum(ends[1], size)], axis=1)


def percent_of(move: Move, signs: Int[np.ndarray, " columns"]) -> Float[np.ndarray, " k"]:
    """Return a move in percent of the size that it had before; NaN unless it keeps to one sign."""
    has_sign = move.sign == "positive" or (move.sign == "data" and signs[move.columns] != 0)
    return np.where(has_sign & (move.before != 0), 100 * (move.after - move.before) / np.abs(move.before), np.nan)


def at_cuts(move: Move, cuts: Int[np.ndarray, " k"]) -> Move:
    """Return a move at some of its cuts."""
    columns, where = (
        np.broadcast_to(move.columns, len(move.before))[cuts],
        move.where and [move.where[at] for at in cuts],
    )
    return move._replace(before=move.before[cuts], after=move.after[cuts], columns=columns, where=where)


def intervals(
    form: Form, outline: Segmentation, cuts: Int[np.ndarray, " k"], outcome: Outcome, known: Bool[np.ndarray, " k"]
) -> dict[str, Float[np.ndarray, "k 2"]]:
    """Return the interval of each move at the changes, by its name; and as NAME_percent, that of its ratio."""
    tail, found = Settings.of(form.options).tail, {}
    quantile = -NormalDist().inv_cdf(tail)
    reaches = np.where(outcome.significant & ~known, _reaches(outcome.pvalue, form.options.alpha, tail), quantile)
    # Beside turns the fit's own jump is not the one that was tested.
    outcome = outcome._replace(wanders=outcome.wanders or len(outline.bounds) > len(cuts) + 2)
    for name, whole in form.moves(outline).items():
        before, after, *_ = move = at_cuts(whole, cuts)
        centre, error, log_error = form.estimate(outline, name, move, cuts, outcome)
        found[name] = _bounds(after - before, centre, error, reaches, quantile)
        # Beside a level near 0 the logarithm's error says nothing, and the difference's stands in.
        logs = _bounds(np.log(after / before), np.log1p(centre / before), log_error, reaches, quantile)
        ratios = np.where((log_error < 0.5)[:, None] & np.isfinite(logs), np.expm1(logs), found[name] / before[:, None])
        found[f"{name}_percent"] = np.sort(100 * np.sign(before)[:, None] * np.maximum(ratios, -1), axis=1)
    return found


def excess(form: Form, outline: Segmentation, start: int, stop: int) -> float:
    """Return by how much the fit between two positions exceeds the earlier fit, in all, in the values' own units."""
    if (carried := form.carried(outline, start, stop)) is None:
        return math.nan
    observed, cut = outline.cut.observed, outline.bounds.searchsorted(start) - 1
    column = at_cuts(form.moves(outline)[form.jump], np.array([cut])).columns
    gaps = (np.maximum(form.level(outline)[start:stop], outline.floor) - carried).reshape(stop - start, -1)[:, column]
    values = observed.with_gaps(observed.values).reshape(observed.axis.length, -1)[start:stop, column]
    scale = np.broadcast_to(outline.model.counts_per_level, observed.axis.length)[start:stop, None]
    return float((gaps * scale)[~np.isnan(values)].sum())
