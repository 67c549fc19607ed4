"""``change="auto"``: search the mean, the trend and the drift, and keep the answer that explains most.

Each answer leaves residuals, whose cost is minus twice their log likelihood as ARMA noise. To that it adds a penalty
for what it has fitted, in units of log n as in Schwarz's criterion. The penalties were set by simulation.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from barbs_jax._drivers.outcome import Outcome
from barbs_jax._inputs.observed import Observed
from barbs_jax._kinds.drift import Drift
from barbs_jax._kinds.kind import Kind
from barbs_jax._kinds.mean import SeriesMean
from barbs_jax._kinds.trend import Trend
from barbs_jax._options import Options

_CANDIDATES: dict[str, type[Kind]] = {kind.name: kind for kind in (SeriesMean, Trend, Drift)}
_REASONS = {
    "mean": "level stretches explain the series well enough",
    "trend": "sloping lines explain the series better than level stretches or a random walk",
    "drift": "the series wanders, and does not return to a level or a line",
}

# The penalties between steps and lines. Raising one makes its shape lose more of the series that have it, and win fewer
# of those that do not.
STEP = 2.0  # for each change in the mean
STAIR = 1.0  # more for each, if three or more all go one way, as they do on a slope
LINE = 0.75  # for one line with no change
LINES, BREAK = 2.5, 3.0  # for lines with changes, and for each of those

# The penalties between the better of those two and a drift. They trade false changes in random walks against real
# changes that are put down to a walk.
CHANGE = 1.25  # for each change in the mean or the trend
LASTING = 5.0  # more for each that is not sudden, times the residuals' autocorrelation: slow noise fakes such changes
SLOPE = 0.5  # for each segment's slope
DRIFT, DRIFT_CHANGE = -0.5, 2.0  # for a drift, and for each of its changes
BLURRED_DRIFT = 5.0  # for a walk seen through noise, which can mimic almost any series

# A change is sudden if, within so many steps on each side, the series makes so many of a random walk's usual moves.
# A lower bar would spare more real jumps the penalty above, and more of a walk's large steps too.
SUDDEN, SUDDEN_REACH = 5.0, 2
MOST_PHI = 0.9  # the cap on the noise's AR coefficient. A higher one would let the mean and the trend explain walks.
_FREEDOM = 6  # of the Student density. Fewer forgive outliers more, and also the misfit at a missed jump.
_SCALE_REACH = 20  # values on each side that give the local scale. Fewer follow it more closely, with more noise.
_OUTLYING = 12  # typical sizes, beyond which a value has no say in a coefficient. Fewer would cut off heavy tails.


class _NoiseFit(NamedTuple):
    cost: float
    phi: float


class _Contest(NamedTuple):
    values: Float[np.ndarray, " n"]
    times: Float[np.ndarray, " n"]
    scale: Float[np.ndarray, " n"]  # of the noise nearby, from second differences, which no candidate's fit affects

    @classmethod
    def of(cls, observed: Observed, spikes: Int[np.ndarray, " k"]) -> "_Contest":
        values, rows = observed.tested / 4 - observed.tested[0] / 4, np.arange(len(observed.values))
        values = np.interp(rows, np.delete(rows, spikes), np.delete(values, spikes))
        values /= np.abs(values).max() or 1
        roots = np.sqrt(np.abs(np.pad(np.diff(values, 2), 1, mode="edge")))
        first, last = np.maximum(rows - _SCALE_REACH, 0), np.minimum(rows + _SCALE_REACH + 1, len(values))
        sums = np.append(0, roots.cumsum())
        scale = ((sums[last] - sums[first]) / (last - first) + 0.05 * roots.mean() + 1e-6) ** 2
        return cls(values, observed.times, scale)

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

    def noise(self, residuals: np.ndarray, free: Int[np.ndarray, " k"], average: float = 0) -> _NoiseFit:
        """Fit an ARMA(1, 1) of a given MA coefficient, with Student innovations. The ``free`` ones cost nothing."""
        series = np.convolve(residuals, (-average) ** np.arange(24))[: len(residuals)] if average else residuals
        now, before = series[1:] / self.scale[1:], series[:-1] / self.scale[1:]
        limit = _OUTLYING * np.abs(before).mean()
        usual = np.where((np.abs(now) < limit) & (np.abs(before) < limit), before, 0)
        phi = np.clip(usual @ now / (usual @ before or 1), -MOST_PHI, MOST_PHI)
        squares = (now - phi * before) ** 2
        variance = np.sqrt(squares).mean() ** 2 + 1e-6
        squares[free - 1] = np.minimum(squares[free - 1], variance)
        for _ in range(3):
            variance = ((_FREEDOM + 1) * squares / (_FREEDOM + squares / variance)).mean() + 1e-6
        tails = (_FREEDOM + 1) * np.log1p(squares / variance / _FREEDOM).sum()
        return _NoiseFit(len(now) * math.log(variance) + tails, phi)

    def sudden(self, changes: Int[np.ndarray, " k"]) -> Int[np.ndarray, " fewer"]:
        """Return the changes at which the series moves further than a random walk would in a few steps."""
        first, last = (
            np.maximum(changes - 1 - SUDDEN_REACH, 0),
            np.minimum(changes + SUDDEN_REACH, len(self.values) - 1),
        )
        moves = np.diff(self.values)
        moved = np.abs(self.values[last] - self.values[first] - np.median(moves) * (last - first))
        return changes[moved > SUDDEN * np.abs(moves - np.median(moves)).mean() * np.sqrt(last - first)]


def _penalty(change: str, residuals: Float[np.ndarray, " n"], values: np.ndarray, changes: np.ndarray) -> float:
    """Return the penalty of steps against lines."""
    if change == "trend":
        return LINES + BREAK * len(changes) if len(changes) else LINE
    jumps = np.diff(values - residuals)[changes - 1]
    is_staircase = len(changes) >= 3 and np.abs(np.sign(jumps).sum()) == len(changes)
    return (STEP + STAIR * is_staircase) * len(changes)


def _best(observed: Observed, outcomes: Mapping[str, Outcome]) -> str:
    """Return the name of the candidate with the least cost and penalty."""
    # A value that two candidates set aside is left to none of them.
    mean, trend, drift = (outcomes[change].outliers for change in _CANDIDATES)
    series = _Contest.of(observed, np.intersect1d(trend, np.union1d(mean, drift)))
    unit, costs = math.log(len(series.values)), {}
    for change in "mean", "trend":
        changes = outcomes[change].location
        residuals, sudden = series.residuals(change, changes), series.sudden(changes)
        near = sudden[:, None] + np.arange(-SUDDEN_REACH, SUDDEN_REACH + 1)
        free = np.union1d(changes, np.clip(near, 1, len(residuals) - 1))
        autoregression = series.noise(residuals, free)
        cost = min(autoregression.cost, series.noise(residuals, free, 0.5).cost)
        penalty = CHANGE * len(changes) + LASTING * max(autoregression.phi, 0) * (len(changes) - len(sudden))
        penalty += SLOPE * (len(changes) + 1) * (change == "trend")
        costs[change] = cost + unit * _penalty(change, residuals, series.values, changes), cost + unit * penalty
    best, changes = min(costs, key=costs.__getitem__), outcomes["drift"].location
    steps = series.residuals("drift", changes)
    if not np.abs(series.residuals(best, outcomes[best].location)).max() > 1e-9:  # nothing is left to wander
        return best
    walk = min(series.noise(steps, changes[:0], ma).cost + unit * BLURRED_DRIFT * (ma != 0) for ma in (0, -0.4, -0.7))
    return "drift" if walk + unit * (DRIFT + DRIFT_CHANGE * len(changes)) < costs[best][1] else best


class Auto(Kind):
    """The kind that chooses among others. A result holds the record of the one that was chosen."""

    name = "auto"
    traces = False
    chooses = True
    has_turns = True
    terms = Trend.terms
    example = staticmethod(SeriesMean.example)

    @property
    def without_min_jump(self) -> str:
        """Why it does not take min_jump."""
        return 'min_jump means something else in each model. Give change="mean", "trend" or "drift" with it.'

    def for_columns(self, columns: int) -> Kind:
        """Return the record for one series. It looks for a season, unless one was given or ruled out."""
        options = super().for_columns(columns).options
        return Auto(replace(options, season="auto") if options.season is None else options)

    def candidates(self) -> list[Kind]:
        """Return the mean, the trend and the drift."""
        return [record(replace(self.options, change=name)) for name, record in _CANDIDATES.items()]  # type: ignore[arg-type]

    def choose(self, observed: Observed, outcomes: list[Outcome]) -> int:
        """Return the number of the candidate that explains the series best."""
        return list(_CANDIDATES).index(_best(observed, dict(zip(_CANDIDATES, outcomes, strict=True))))


def _repeating_options(chosen: Kind) -> dict[str, Any]:
    """Return the fewest options that give the same answer."""
    options = chosen.options
    usual = chosen.with_options(Options(change=options.change, season=options.season)).for_columns(1).options
    own = {name: value for name in ("method", "search") if (value := getattr(options, name)) != getattr(usual, name)}
    return {"change": options.change, **({"season": options.season} if options.season else {}), **own}


def explanation(chosen: Kind, changes: int) -> str:
    """Return what was chosen, why, and how to ask for that."""
    options = _repeating_options(chosen)
    arguments = ", ".join(f"{name}={value!r}".replace("'", '"') for name, value in options.items())
    flags = " ".join(f"--{name} {','.join(map(str, np.ravel(value).tolist()))}" for name, value in options.items())
    season = "with a season" if chosen.options.season else "with no season"
    line = f"Chose {chosen.name} {season}: {_REASONS[chosen.name]}. To repeat this, give {arguments} ({flags})."
    if isinstance(chosen, Drift) and not changes:
        line += ' To test its rises and falls against lines instead, give change="trend" (--change trend).'
    return line


KIND = Auto
