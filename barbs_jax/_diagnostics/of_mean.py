"""The warning on an answer for the mean of one series that its residuals speak against.

A piecewise-constant mean fits a trend, a season or a random walk with a staircase of significant changes, and the user
would not know. So the residuals are checked for each such misfit in turn, and the first that shows is reported with the
option that mends it. Each check is strict, so that ordinary noise trips none, and its cost is bounded by looking at
block means and at one stretch of a long series.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from barbs_jax._diagnostics import shapes, steps_and_spikes
from barbs_jax._diagnostics.steps_and_spikes import MeanFit, Step
from barbs_jax._options import Options

# A longer series is judged by so many block means, and for seasons also by a stretch of this length. More would show
# finer misfits, and slow every call.
_POINTS = 2048
# A longer series is searched for steps, spikes and hills only in so many values, where its block means fit worst. More
# would miss fewer, and slow every call.
_DETAIL = 8192
_SHORTEST = 6  # values; fewer cannot hold a step with 3 on each side
# Values from which trends, seasons and persistence are looked for. With fewer, chance gives those shapes.
_SHORTEST_FOR_SHAPE = 30

_CALIBRATED = 'method="calibrated" (--method calibrated)'
_SEEDED = 'search="seeded" (--search seeded)'
TREND = (
    "The series seems to have a trend, which shows up as a staircase of false changes. "
    'Try change="trend" (--change trend).'
)
GRADUAL = (
    'The level moves gradually near {place}, as on a hill or a trend, so {risk}. Try change="trend" (--change trend).'
)
PERSISTENCE = (
    'The residuals wander like a random walk or a smooth trend, so {risk}. Try change="drift" (--change drift).'
)
UNLEVEL = (
    "The series has a smooth trend or wanders like a random walk, so levels describe it poorly and only a plain jump "
    'can be proved. Try change="trend" (--change trend). Or use change="auto" (--change auto) for the main turns.'
)
SEASONALITY = (
    "The residuals are strongly seasonal, with a period of about {period:.4g} values. "
    'Give the period as season (--season), or try season="auto" (--season auto).'
)
UNEVEN_SEASON = (
    "A cycle of about {period:.4g} values is left: the seasonal pattern changes over time, or has another period."
)


def seasonality(period: float, options: Options) -> str:
    """Return the warning on residuals that have a cycle."""
    return (UNEVEN_SEASON if options.season else SEASONALITY).format(period=period)


class Answered(NamedTuple):
    """A series without its missing values, and what was found in it."""

    values: Float[np.ndarray, " n"]
    bounds: Int[np.ndarray, " k+2"]
    means: Float[np.ndarray, " k+1"]
    outliers: Int[np.ndarray, " spikes"]
    options: Options
    place: Callable[[int], str]  # the label of a position

    def residuals(self, start: int, stop: int) -> Float[np.ndarray, " n"]:
        """Return the residuals of ``start:stop``, with zero for an outlier."""
        bounds = np.minimum(np.maximum(self.bounds, start), stop)
        residuals = self.values[start:stop] - self.means.repeat(bounds[1:] - bounds[:-1])
        if len(self.outliers):
            residuals[self.outliers[(self.outliers >= start) & (self.outliers < stop)] - start] = 0
        return residuals

    def in_blocks(self, width: int) -> MeanFit:
        """Return the fit of the means of blocks. A block that holds a change becomes a segment of its own."""
        count = len(self.values) // width
        bounds = np.unique(np.minimum([self.bounds // width, -(-self.bounds // width)], count))
        blocks = self.values[: count * width].reshape(-1, width) @ np.full(width, 1 / width)
        outliers = self.outliers[self.outliers < count * width]
        fitted = self.means[np.searchsorted(self.bounds, outliers, side="right") - 1]
        blocks -= np.bincount(outliers // width, (self.values[outliers] - fitted) / width, count)
        residuals = shapes.demeaned(blocks, bounds)
        return MeanFit(bounds, (blocks - residuals)[bounds[:-1]], residuals)


def _remedy(step: Step, answered: Answered) -> str:
    """Return the option that would have a step reported."""
    options, wanted = answered.options, len(answered.means)
    if options.n_changes is None:
        if step.margin < (options.min_size or 0):
            return "a smaller min_size (--min-size)"
        if step.length < (options.min_length or 0):
            return "a smaller min_length (--min-length)"
        if advice := [_CALIBRATED] * (options.method != "calibrated") + [_SEEDED] * (options.search != "seeded"):
            return " with ".join(advice)
    return f"n_changes={wanted} (--n-changes {wanted}) or more"


def _step_or_spike(answered: Answered, fit: MeanFit, start: int, unit: float) -> str | None:
    """Return the warning on a fit that begins at ``start``. It is empty if a step is there that min_jump leaves out."""
    deviations, options = steps_and_spikes.deviations(fit), answered.options
    spikes = steps_and_spikes.spikes_among(deviations)
    remedy = "Check that value." if options.method == "calibrated" else f"Try {_CALIBRATED}, which sets spikes aside."
    if found := steps_and_spikes.spike_under_change(fit, spikes):
        change, spike = (answered.place(start + position) for position in found)
        return f"The change at {change} rests on one spike, at {spike}. {remedy}"
    if step := steps_and_spikes.evident_step(fit, deviations, spikes):
        level = abs(answered.values[start + step.location - 1]) if options.is_relative else 1
        if abs(step.jump) * unit < options.least_jump * level:
            return ""
        place, jump = answered.place(start + step.location), step.jump * unit
        return f"A plain step of about {jump:+.3g} at {place} is not in the answer. Try {_remedy(step, answered)}."
    is_exposed = options.method != "calibrated" and len(spikes) == len(answered.values)
    if is_exposed and (worst := steps_and_spikes.swamping_spike(fit, deviations, spikes)) is not None:
        return f"One spike, at {answered.place(worst)}, outweighs all the other noise and can hide changes. {remedy}"
    return None


def _period(answered: Answered, coarse: MeanFit, width: int) -> float | None:
    period = shapes.period(coarse.residuals)
    if width == 1:
        return period
    start = (len(answered.values) - _POINTS) // 2
    near = answered.residuals(start, start + _POINTS)
    return shapes.period(near / (np.abs(near).max() or 1)) or (period and period * width)


def _season_or_persistence(answered: Answered, coarse: MeanFit, width: int) -> str | None:
    if period := _period(answered, coarse, width):
        return seasonality(period, answered.options)
    risk = "the changes found may be false" if len(answered.means) > 1 else "a change may be hidden"
    return PERSISTENCE.format(risk=risk) if shapes.wanders(coarse.residuals) else None


def _in_units(fit: MeanFit) -> tuple[MeanFit | None, float]:
    """Return the fit with its largest residual as the unit, and that unit; no fit if the residuals are rounding."""
    unit = np.abs(fit.residuals).max()
    if not 1e-13 * np.abs(fit.means).max() < unit < np.inf:
        return None, unit
    return MeanFit(fit.bounds, fit.means / unit, fit.residuals / unit), unit


def model_warning(answered: Answered, *, shape_only: bool = False) -> str | None:
    """Return what is wrong with an answer or only with its model's shape, and a remedy; None if nothing shows."""
    n, changes = len(answered.values), len(answered.means) - 1
    if n < _SHORTEST:
        return None
    width = -(-n // _POINTS)
    blocks = answered.in_blocks(width) if width > 1 else None
    worst = width * int(np.abs(blocks.residuals).argmax()) if blocks else 0
    start = max(0, min(worst - _DETAIL // 2, n - _DETAIL))
    residuals = answered.residuals(start, start + _DETAIL)
    fit, unit = _in_units(MeanFit.of_part(answered.bounds, answered.means, residuals, start))
    if fit is None:
        return None
    if (
        not shape_only
        and steps_and_spikes.is_uneven(fit)
        and (text := _step_or_spike(answered, fit, start, unit)) is not None
    ):
        return text or None

    coarse = (_in_units(blocks)[0] if blocks else fit) if n >= _SHORTEST_FOR_SHAPE else None
    if coarse and changes > len(answered.options.known or ()) and shapes.has_trend(coarse, changes):
        return TREND
    if coarse and (text := _season_or_persistence(answered, coarse, width)):
        return text
    if (middle := shapes.hill(fit)) is None:
        return None
    risk = "the changes there are steps on a slope" if changes else "it has no step to find"
    return GRADUAL.format(place=answered.place(start + middle), risk=risk)


def under_slow_noise(answered: Answered) -> str | None:
    """Return the warning on an answer whose tests allowed for wandering. Its levels may still fit poorly."""
    width = -(-len(answered.values) // _POINTS)
    coarse = _in_units(answered.in_blocks(width))[0] if len(answered.values) >= _SHORTEST_FOR_SHAPE else None
    if coarse is None:
        return None
    if period := _period(answered, coarse, width):
        return seasonality(period, answered.options)
    return UNLEVEL if shapes.wanders(coarse.residuals) or shapes.hill(coarse) is not None else None
