"""Checks on what an answer leaves in its residuals: a plain step, or a spike that it rests on.

They share nothing with the procedure, so that they can catch what it misses.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

_UNEVEN = 4.5  # standard errors, in a short run of residuals, below which there is no plain step or spike to look for
_SPIKE = 7.0  # standard deviations of the noise nearby
_SWAMPING = 0.6  # the share of the sum of squares at which a spike hides changes
_NEAR = 30  # values on each side that are nearby
_SHORTEST = 3  # values on each side of a step; fewer are a spike
_REACHES = np.array([[4], [10], [25]])  # values on each side of a step that it is judged on
_EVIDENT_SIZE, _EVIDENT_Z = 2.5, 9.0  # a plain step's standard deviations, and its standard errors
_ENOUGH, _ABRUPT = 4.5, 5.0  # effective values that a step rests on; with fewer, its size in typical differences
MAX_PHI = 0.9
_VISIBLE = 2.0  # a plain step is also this many standard deviations of the noise of the whole series


class MeanFit(NamedTuple):
    """Some values as the means of their segments and residuals, in units that keep their squares finite."""

    bounds: Int[np.ndarray, " k+2"]
    means: Float[np.ndarray, " k+1"]
    residuals: Float[np.ndarray, " n"]

    @property
    def lengths(self) -> Int[np.ndarray, " k+1"]:
        """The number of values in each segment."""
        return self.bounds[1:] - self.bounds[:-1]

    @property
    def values(self) -> Float[np.ndarray, " n"]:
        """The values themselves."""
        return self.residuals + self.means.repeat(self.lengths)

    @classmethod
    def of_part(cls, bounds: np.ndarray, means: np.ndarray, residuals: np.ndarray, start: int) -> "MeanFit":
        """Return the fit of the stretch of a series whose residuals begin at ``start``."""
        first, last = bounds.searchsorted([start + 1, start + len(residuals)]).tolist()
        inner = np.concatenate([[0], bounds[first:last] - start, [len(residuals)]])
        return cls(inner, means[first - 1 : last], residuals)


class Step(NamedTuple):
    """A step inside a segment."""

    location: int
    jump: float
    margin: int  # to the nearer end of the segment
    length: int  # of the segment


def _running(values: Float[np.ndarray, " n"]) -> Float[np.ndarray, " n+1"]:
    return np.concatenate([[0], values.cumsum()])


def _nearby_mean(values: Float[np.ndarray, " n"]) -> Float[np.ndarray, " n"]:
    """Return the mean of the other values near each."""
    width = min(2 * _NEAR + 1, len(values))
    sums = np.convolve(values, np.ones(width), "valid")
    return np.maximum(np.pad(sums, (width // 2, (width - 1) // 2), "edge") - values, 0) / (width - 1)


def is_uneven(fit: MeanFit) -> bool:
    """Return whether a short run of residuals lies well to one side. It is cheap, and spares most series the rest."""
    residuals, sums = fit.residuals, fit.residuals.cumsum()
    noise = np.abs(residuals[1:] - residuals[:-1]).sum() / len(residuals) / 1.13  # E|Z - Z'| = 1.13
    runs = ((sums[width:] - sums[:-width], width) for width in (1, 3, min(10, len(sums) // 2)))
    return len(sums) < 2 * _NEAR or any(np.abs(run).max() > _UNEVEN * noise * width**0.5 for run, width in runs)


def deviations(fit: MeanFit) -> Float[np.ndarray, " n"]:
    """Return each value less the median of the five about it. A spike shows in them, and a step does not."""
    values = fit.values
    medians = np.sort(np.lib.stride_tricks.sliding_window_view(values, 5), axis=1)[:, 2]
    return values - np.pad(medians, 2, "edge")


def spikes_among(deviations: Float[np.ndarray, " n"]) -> Float[np.ndarray, " n"]:
    """Return the deviations that tower over those nearby, and zero for the others. Rare events are no spikes."""
    if 2 < np.count_nonzero(deviations) < len(deviations) / 4:
        return np.zeros_like(deviations)
    # For normal noise the mean size of a deviation is 0.72 standard deviations.
    return np.where(np.abs(deviations) > _SPIKE / 0.72 * _nearby_mean(np.abs(deviations)), deviations, 0)


def spike_under_change(fit: MeanFit, spikes: Float[np.ndarray, " n"]) -> tuple[int, int] | None:
    """Return a change that owes most of its jump to one spike, of one or two values, and the place of that spike."""
    pairs = spikes + np.append(spikes[1:], 0)
    places = np.flatnonzero(spikes)
    segments = np.searchsorted(fit.bounds, places, side="right") - 1
    lifts = pairs[places] / fit.lengths[segments]
    for side in (-1, 1):
        neighbours = np.clip(segments + side, 0, len(fit.means) - 1)
        gaps = fit.means[segments] - fit.means[neighbours]
        for row in np.flatnonzero(np.abs(gaps - lifts) < np.abs(gaps) / 2):
            return int(fit.bounds[max(segments[row], neighbours[row])]), int(places[row])
    return None


def swamping_spike(fit: MeanFit, deviations: Float[np.ndarray, " n"], spikes: Float[np.ndarray, " n"]) -> int | None:
    """Return the place of a spike, of one or two values, that holds most of the residuals' sum of squares."""
    if 4 * np.count_nonzero(deviations) < len(deviations):  # rare events are the noise itself
        return None
    worst, squares = int(np.abs(spikes).argmax()), np.where(spikes != 0, fit.residuals**2, 0)
    return worst if squares[max(worst - 1, 0) : worst + 2].sum() > _SWAMPING * (fit.residuals @ fit.residuals) else None


def _least_phi(values: Float[np.ndarray, " n"]) -> float:
    """Return an autocorrelation that steps do not affect, from differences at two lags, less two standard errors."""
    near, far = (np.median(np.abs(values[lag:] - values[:-lag])) for lag in (1, 2))
    return float(np.clip((far / near) ** 2 - 1 - 5 / len(values) ** 0.5, 0, MAX_PHI)) if near else 0.0


def evident_step(fit: MeanFit, deviations: Float[np.ndarray, " n"], spikes: Float[np.ndarray, " n"]) -> Step | None:
    """Return the step inside a segment that stands out most from the noise on its two sides, if any does so plainly."""
    values, split = fit.residuals - spikes, np.arange(len(spikes))
    before, after = fit.bounds[:-1].repeat(fit.lengths), fit.bounds[1:].repeat(fit.lengths)
    margin = np.minimum(split - before, after - split)
    if not len(split := split[margin >= _SHORTEST]):
        return None
    start, stop = np.maximum(before[split], split - _REACHES), np.minimum(after[split], split + _REACHES)
    differences = np.diff(values, prepend=values[0])
    sums, squares, roughness = _running(values), _running(values**2), _running(differences**2)

    left, right = split - start, stop - split
    low, high = (sums[split] - sums[start]) / left, (sums[stop] - sums[split]) / right
    scatters = squares[split] - squares[start] - left * low**2, squares[stop] - squares[split] - right * high**2
    rounding = 1e-15 * len(values) * squares[-1] + 1e-300
    variance = np.maximum(np.maximum(scatters[0] / (left - 1), scatters[1] / (right - 1)), rounding)
    noise = (deviations - spikes) ** 2
    variance = np.maximum(variance, _nearby_mean(noise)[split])
    # The autocorrelation is that of the two sides, from their differences, corrected for the two fitted means.
    within = roughness[stop] - roughness[start + 1] - differences[split] ** 2
    phi = 1 - within / (2 * (scatters[0] + scatters[1]) + rounding)
    phi = np.clip(phi * (1 + 6 / (left + right)), _least_phi(values), MAX_PHI)

    jump, points = high - low, left * right / (left + right)
    z_squared = jump**2 * points / variance * (1 - phi) / (1 + phi)
    # A few values cannot show their own dependence, so there the swing across the step must stand out by itself.
    stands_out = (points >= _ENOUGH) | (np.abs(differences) > _ABRUPT * _nearby_mean(np.abs(differences)))[split]
    is_abrupt = stands_out & (differences[split] * jump > jump**2 / 3)
    is_large = jump**2 > np.maximum(_EVIDENT_SIZE**2 * variance, _VISIBLE**2 * noise.mean())
    z_squared = np.where(is_abrupt & is_large, z_squared, 0)
    best = np.unravel_index(z_squared.argmax(), z_squared.shape)
    location = int(split[best[1]])
    step = Step(location, float(jump[best]), int(margin[location]), int(after[location] - before[location]))
    return step if z_squared[best] > _EVIDENT_Z**2 else None
