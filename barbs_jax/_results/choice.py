"""The choice that ``change="auto"`` makes: the answer that explains the series best, for the numbers that it uses."""

import math
from collections.abc import Mapping

import numpy as np
from jaxtyping import Float, Int

from barbs_jax._drivers.outcome import Outcome
from barbs_jax._edges.clock import clock_of
from barbs_jax._edges.inputs import Observed
from barbs_jax._results import lines, model, shapes

CANDIDATES = ("mean", "trend", "drift")  # from the simplest
PRICES = {"mean": (0, 2), "trend": (1, 3), "drift": (0.5, 2)}  # of the model and of each change, in units of log n
MOST_MEMORY = 0.9  # noise with a higher AR coefficient is said to wander
_AVERAGES = {"mean": (-0.5, 0, 0.5), "trend": (-0.5, 0, 0.5), "drift": (0, 0.4, 0.7)}  # minus the MA coefficients tried
_FREEDOM = 6  # of the Student density
_SCALE_REACH = 20
REASONS = {
    "mean": "level stretches explain the series well enough",
    "trend": "sloping lines explain the series better than level stretches or a random walk",
    "drift": "the series wanders, and does not return to a level or a line",
}


def _filtered(values: Float[np.ndarray, " n"], coefficient: float) -> Float[np.ndarray, " n"]:
    """Return the autoregression that the values drive."""
    return np.convolve(values, coefficient ** np.arange(24))[: len(values)] if coefficient else values


def _local_scale(values: Float[np.ndarray, " n"]) -> Float[np.ndarray, " n"]:
    """Return the size of the noise near each value, from second differences, which no candidate's fit affects."""
    roots = np.sqrt(np.abs(np.pad(np.diff(values, 2), 1, mode="edge")))
    sums, rows = np.append(0, roots.cumsum()), np.arange(len(values))
    first, last = np.maximum(rows - _SCALE_REACH, 0), np.minimum(rows + _SCALE_REACH + 1, len(values))
    return ((sums[last] - sums[first]) / (last - first) + 0.2 * roots.mean() + 1e-6) ** 2


def _misfit(residuals: np.ndarray, scale: np.ndarray, free: Int[np.ndarray, " k"], change: str) -> float:
    """Return minus twice the log likelihood of ARMA(1, 1) noise with Student innovations, of which some are free."""
    costs = []
    for average in _AVERAGES[change]:
        series = _filtered(residuals, average)
        now, before = series[1:] / scale[1:], series[:-1] / scale[1:]
        # Instruments of bounded size keep a spike from deciding the coefficient.
        limit = 4 * np.abs(before).mean() + 1e-300
        calm = np.abs(now) < 3 * limit
        bounded = np.where(calm & (np.abs(before) < 3 * limit), before, 0)
        memory = np.clip(bounded @ now / (bounded @ before or 1), -MOST_MEMORY, MOST_MEMORY)
        squares = (now - memory * before) ** 2
        squares[free - 1] = np.minimum(squares[free - 1], np.median(squares))
        variance = np.sqrt(squares).mean() ** 2 + 1e-20
        for _ in range(3):
            variance = ((_FREEDOM + 1) * squares / (_FREEDOM + squares / variance)).mean() + 1e-20
        costs.append(len(now) * math.log(variance) + (_FREEDOM + 1) * np.log1p(squares / variance / _FREEDOM).sum())
    return min(costs)


def costs(observed: Observed, outcomes: Mapping[str, Outcome]) -> dict[str, float]:
    """Return the misfit of each candidate's answer plus its price."""
    values, times = observed.tested / 4 - observed.tested[0] / 4, observed.present(clock_of(observed.axis).times)
    values, n = values / (np.abs(values).max() or 1), len(values)
    # A value that every candidate could do without is left to none of them.
    spikes = np.intersect1d(
        outcomes["trend"].outliers, np.union1d(outcomes["mean"].outliers, outcomes["drift"].outliers)
    )
    kept = np.delete(np.arange(n), spikes)
    values = np.interp(np.arange(n), kept, values[kept])
    scale, found = _local_scale(values), {}
    for change, outcome in outcomes.items():
        bounds, none = np.concatenate([[0], outcome.location, [n]]), spikes[:0]
        if change == "mean":
            residuals = shapes.demeaned(values, bounds)
        elif change == "trend":
            residuals = values - model.lines_of(change, times, values, bounds, none).at(times)
        else:
            rates = lines.drifts(times, values, bounds, np.setdiff1d(outcome.outliers, [spikes, spikes + 1]))
            residuals = np.diff(values, prepend=values[0]) - rates.repeat(np.diff(bounds)) * np.diff(
                times, prepend=times[0]
            )
        own, each = PRICES[change]
        free = none if change == "drift" else outcome.location
        found[change] = _misfit(residuals, scale, free, change) + (own + each * len(outcome.location)) * math.log(n)
    return found


def choose(observed: Observed, outcomes: Mapping[str, Outcome]) -> str:
    """Return the name of the only outcome, or of the candidate of the least cost."""
    if len(outcomes) == 1:
        return next(iter(outcomes))
    found = costs(observed, outcomes)
    return min(found, key=found.__getitem__)
