"""The choice that ``change="auto"`` makes: the answer that explains the series best, for the numbers that it uses.

Costs are minus twice a log likelihood, and prices are in units of log n. docs/trends.md says how they were set.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from barbs_jax._drivers.outcome import Outcome
from barbs_jax._inputs.observed import Observed
from barbs_jax._time.clock import clock_of

CANDIDATES = ("mean", "trend", "drift")
REASONS = {
    "mean": "level stretches explain the series well enough",
    "trend": "sloping lines explain the series better than level stretches or a random walk",
    "drift": "the series wanders, and does not return to a level or a line",
}
# Between steps and lines:
STEP, STAIR, LINE, LINES, BREAK = 2.0, 1.0, 0.75, 2.5, 3.0  # a stair is a step among three or more that go one way
# Between the better of those and a drift. A random walk offers the more false changes, the longer the residuals last.
CHANGE, LASTING, SLOPE, DRIFT, DRIFT_CHANGE, BLURRED_DRIFT = 1.25, 5.0, 0.5, -0.5, 2.0, 5.0
SUDDEN, SUDDEN_REACH = 5.0, 2  # a random walk's typical moves, over so many steps on each side of a change
MOST_MEMORY = 0.9  # noise with a higher AR coefficient is said to wander
_FREEDOM = 6  # of the Student density
_SCALE_REACH = 20
_OUTLYING = 12  # typical sizes, beyond which a value has no say in a coefficient


class _Noise(NamedTuple):
    cost: float
    memory: float


class _Series(NamedTuple):
    values: Float[np.ndarray, " n"]
    times: Float[np.ndarray, " n"]
    scale: Float[np.ndarray, " n"]  # of the noise nearby, from second differences, which no candidate's fit affects

    @classmethod
    def of(cls, observed: Observed, spikes: Int[np.ndarray, " k"]) -> "_Series":
        values, rows = observed.tested / 4 - observed.tested[0] / 4, np.arange(len(observed.values))
        values = np.interp(rows, np.delete(rows, spikes), np.delete(values, spikes))
        values /= np.abs(values).max() or 1
        roots = np.sqrt(np.abs(np.pad(np.diff(values, 2), 1, mode="edge")))
        first, last = np.maximum(rows - _SCALE_REACH, 0), np.minimum(rows + _SCALE_REACH + 1, len(values))
        sums = np.append(0, roots.cumsum())
        scale = ((sums[last] - sums[first]) / (last - first) + 0.05 * roots.mean() + 1e-6) ** 2
        return cls(values, observed.present(clock_of(observed.axis).times), scale)

    def residuals(self, change: str, changes: Int[np.ndarray, " k"]) -> Float[np.ndarray, " n"]:
        """Return what weighted means or lines leave of the values, or mean rates of their steps."""
        (values, times, scale), starts = self, np.append(0, changes)
        weights, lengths, level = scale**-2, np.diff(starts, append=len(values)), np.ones(len(values))

        def less(term: np.ndarray, values: np.ndarray) -> np.ndarray:
            products, squares = (np.add.reduceat(weights * term * each, starts) for each in (values, term))
            return values - term * (products / np.where(squares > 0, squares, 1)).repeat(lengths)

        if change == "drift":
            moves, gaps = np.diff(values, prepend=values[0]), np.diff(times, prepend=times[0])
            rate = np.median(moves[gaps > 0] / gaps[gaps > 0]) if gaps.any() else 0
            weights *= np.abs(moves - rate * gaps) < _OUTLYING * scale + 10 * np.abs(moves).mean()
            return less(gaps, moves)
        return less(level, values) if change == "mean" else less(less(level, times), less(level, values))

    def noise(self, residuals: np.ndarray, free: Int[np.ndarray, " k"], average: float = 0) -> _Noise:
        """Fit an ARMA(1, 1) of a given MA coefficient, with Student innovations. The ``free`` ones cost nothing."""
        series = np.convolve(residuals, (-average) ** np.arange(24))[: len(residuals)] if average else residuals
        now, before = series[1:] / self.scale[1:], series[:-1] / self.scale[1:]
        limit = _OUTLYING * np.abs(before).mean()
        usual = np.where((np.abs(now) < limit) & (np.abs(before) < limit), before, 0)
        memory = np.clip(usual @ now / (usual @ before or 1), -MOST_MEMORY, MOST_MEMORY)
        squares = (now - memory * before) ** 2
        variance = np.sqrt(squares).mean() ** 2 + 1e-6
        squares[free - 1] = np.minimum(squares[free - 1], variance)
        for _ in range(3):
            variance = ((_FREEDOM + 1) * squares / (_FREEDOM + squares / variance)).mean() + 1e-6
        tails = (_FREEDOM + 1) * np.log1p(squares / variance / _FREEDOM).sum()
        return _Noise(len(now) * math.log(variance) + tails, memory)

    def sudden(self, changes: Int[np.ndarray, " k"]) -> Int[np.ndarray, " fewer"]:
        """Return the changes at which the series moves further than a random walk would in a few steps."""
        first, last = (
            np.maximum(changes - 1 - SUDDEN_REACH, 0),
            np.minimum(changes + SUDDEN_REACH, len(self.values) - 1),
        )
        moves = np.diff(self.values)
        moved = np.abs(self.values[last] - self.values[first] - np.median(moves) * (last - first))
        return changes[moved > SUDDEN * np.abs(moves - np.median(moves)).mean() * np.sqrt(last - first)]


def _price(change: str, residuals: Float[np.ndarray, " n"], values: np.ndarray, changes: np.ndarray) -> float:
    """Return the price of steps against lines."""
    if change == "trend":
        return LINES + BREAK * len(changes) if len(changes) else LINE
    jumps = np.diff(values - residuals)[changes - 1]
    is_staircase = len(changes) >= 3 and np.abs(np.sign(jumps).sum()) == len(changes)
    return (STEP + STAIR * is_staircase) * len(changes)


def choose(observed: Observed, outcomes: Mapping[str, Outcome]) -> str:
    """Return the name of the only outcome, or of the best candidate."""
    if len(outcomes) == 1:
        return next(iter(outcomes))
    # A value that two candidates set aside is left to none of them.
    mean, trend, drift = (outcomes[change].outliers for change in CANDIDATES)
    series = _Series.of(observed, np.intersect1d(trend, np.union1d(mean, drift)))
    unit, costs = math.log(len(series.values)), {}
    for change in "mean", "trend":
        changes = outcomes[change].location
        residuals, sudden = series.residuals(change, changes), series.sudden(changes)
        near = sudden[:, None] + np.arange(-SUDDEN_REACH, SUDDEN_REACH + 1)
        free = np.union1d(changes, np.clip(near, 1, len(residuals) - 1))
        plain = series.noise(residuals, free)
        cost = min(plain.cost, series.noise(residuals, free, 0.5).cost)
        price = CHANGE * len(changes) + LASTING * max(plain.memory, 0) * (len(changes) - len(sudden))
        price += SLOPE * (len(changes) + 1) * (change == "trend")
        costs[change] = cost + unit * _price(change, residuals, series.values, changes), cost + unit * price
    best, changes = min(costs, key=costs.__getitem__), outcomes["drift"].location
    steps = series.residuals("drift", changes)
    if not np.abs(series.residuals(best, outcomes[best].location)).max() > 1e-9:  # nothing is left to wander
        return best
    walk = min(series.noise(steps, changes[:0], ma).cost + unit * BLURRED_DRIFT * (ma != 0) for ma in (0, -0.4, -0.7))
    return "drift" if walk + unit * (DRIFT + DRIFT_CHANGE * len(changes)) < costs[best][1] else best
