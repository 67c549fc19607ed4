"""H-SMUCE: the fewest segments whose means pass a t-test on every dyadic interval inside them.

Each dyadic interval allows a range of means, from its own mean and variance, so the variance may differ between
segments. A segment is feasible if the ranges inside it overlap. Among the partitions with the fewest feasible segments,
dynamic programming finds the likeliest.
"""

from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from barbs_jax._options import check_count, check_probability
from barbs_jax.baselines._shared import as_changepoints, centred, sums


class Bounds(NamedTuple):
    """The levels that each dyadic interval allows, in order of the intervals' ends."""

    start: Int[np.ndarray, " k"]
    stop: Int[np.ndarray, " k"]
    low: Float[np.ndarray, " k"]
    high: Float[np.ndarray, " k"]


def _dyadic_moments(values: Float[np.ndarray, " n"], scale: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean, and the variance of the mean, of each dyadic interval of length 2^scale."""
    blocks = values[: len(values) >> scale << scale].reshape(-1, 2**scale)
    return blocks.mean(1), blocks.var(1, ddof=1) / 2**scale


@lru_cache(maxsize=32)
def critical_values(scales: int, alpha: float, simulations: int) -> Float[np.ndarray, " scales"]:
    """Return per-scale critical values that share the level equally."""
    maxima, generator = np.empty((scales, simulations)), np.random.default_rng(0)
    for run in range(simulations):
        noise = generator.standard_normal(2 ** (scales + 1) - 1)
        moments = (_dyadic_moments(noise, scale + 1) for scale in range(scales))
        maxima[:, run] = [(mean**2 / (2 * variance)).max() for mean, variance in moments]
    descending, exceeding = -np.sort(-maxima, axis=1), np.full(scales, int(alpha * simulations / scales))
    while True:
        trial = exceeding + (np.arange(scales) == exceeding.argmin())
        limits = descending[np.arange(scales), np.minimum(trial, simulations - 1)]
        if trial.max() >= simulations or (maxima > limits[:, None]).any(0).sum() > int(alpha * simulations):
            return descending[np.arange(scales), exceeding]
        exceeding = trial


def _bounds(values: Float[np.ndarray, " n"], critical: Float[np.ndarray, " scales"]) -> Bounds:
    parts = []
    for scale, limit in enumerate(critical, start=1):
        mean, variance = _dyadic_moments(values, scale)
        start, reach = np.arange(len(mean)) << scale, np.sqrt(2 * limit * variance) + 1e-14
        parts.append((start, start + 2**scale, mean - reach, mean + reach))
    columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
    order = np.argsort(columns[1], kind="stable")
    return Bounds(*(column[order] for column in columns))


def _allowed(bounds: Bounds, starts: np.ndarray, stops: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the lowest and highest level allowed on each segment ``start:stop``; both arguments rise."""
    near = slice(*np.searchsorted(bounds.stop, [starts[0], stops[-1]], side="right"))
    inside, ended = bounds.start[near] >= starts[:, None], np.searchsorted(bounds.stop[near], stops, side="right")

    def tightest(limits: np.ndarray) -> np.ndarray:
        table = np.full((len(starts), inside.shape[1] + 1), -np.inf)
        np.copyto(table[:, 1:], limits[near], where=inside)
        return np.maximum.accumulate(table, axis=1)[:, ended]

    return tightest(bounds.low), -tightest(-bounds.high)


def _latest_changes(bounds: Bounds, n: int) -> list[int]:
    """Return the ends of the longest feasible segments, taken from the left."""
    ends = [0]
    while ends[-1] < n:
        low, high = _allowed(bounds, np.array(ends[-1:]), np.arange(ends[-1] + 1, n + 1))
        ends.append(ends[-1] + int((low <= high).sum()))
    return ends


def hsmuce(x: Any, *, alpha: float = 0.05, simulations: int = 1000) -> Int[np.ndarray, " k"]:
    """Return the changes that H-SMUCE finds. It assumes independent noise whose variance changes only with the mean."""
    alpha, simulations = check_probability("alpha", alpha, 0.05), check_count("simulations", simulations)
    values = centred(x)
    scale = np.abs(values).max() or 1.0  # the cost of a one-point segment is stated in the data's units
    values /= scale
    n, prefix, squares = len(values), sums(values), sums(values**2)
    bounds = _bounds(values, critical_values(n.bit_length() - 1, alpha, simulations))

    # With the fewest segments, each change lies between its earliest and its latest possible position.
    order = np.argsort(-bounds.start, kind="stable")
    mirrored = Bounds(n - bounds.stop[order], n - bounds.start[order], bounds.low[order], bounds.high[order])
    spans = zip(_latest_changes(mirrored, n)[::-1], _latest_changes(bounds, n), strict=True)
    layers = [np.arange(n - mirror, latest + 1) for mirror, latest in spans]

    best, choices = np.zeros(1), []
    for starts, stops in pairwise(layers):
        low, high = _allowed(bounds, starts, stops)
        length, total = np.maximum(stops - starts[:, None], 1), prefix[stops] - prefix[starts, None]
        level = np.clip(total / length, low, high)
        variance = (squares[stops] - squares[starts, None] - 2 * level * total) / length + level**2
        cost = np.where(
            length > 1, length * np.log(np.maximum(variance, 1e-15)), -1 - np.log(2 * np.pi) - 2 * np.log(scale)
        )
        cost = np.where((low <= high) & (stops > starts[:, None]), best[:, None] + cost, np.inf)
        best = cost.min(0)
        choices.append(cost.argmin(0))

    found, at = [], 0
    for starts, choice in zip(layers[-2:0:-1], choices[::-1], strict=False):
        at = choice[at]
        found.append(starts[at])
    return as_changepoints(found)
