"""Checks on what an answer leaves in its residuals: an evident step, or a spike that it rests on.

A step that anyone would see in a plot must not be missing without a word. It is sought by local two-sample contrasts,
and spikes by deviations from a running median. These share no computation with the procedure, so that they can catch
what it misses. Raising a threshold here misses more faults, and lowering it warns of answers that are right.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

MAX_PHI = 0.9  # higher would let a missed step, which looks like a phi near 1, hide itself
# Standard errors, in a short run of residuals, below which no step or spike is looked for. Lower would run the other
# checks on more ordinary series, which only costs time.
_UNEVEN = 4.5
_SPIKE = 7.0  # standard deviations of the noise nearby; lower would take heavy tails for spikes
# The share of the sum of squares at which a spike hides changes. Lower would warn of spikes that cost little power.
_SWAMPING = 0.6
# Values on each side that are nearby. More give a steadier scale, which follows a change in the noise later.
_NEAR = 30
_SHORTEST = 3  # values on each side of a step; fewer are a spike
# Values on each side of a step that it is judged on. Short reaches see close steps, and long ones smaller steps.
_REACHES = np.array([[4], [10], [25]])
# An evident step's jump in local standard deviations, and in standard errors. Both are far above a test's threshold,
# since a step that is merely significant may rightly be missing.
_EVIDENT_SIZE, _EVIDENT_Z = 2.5, 9.0
# A step that rests on fewer effective values than the first must be so many typical differences in one go. Lower values
# would take a short excursion of dependent noise for a step.
_ENOUGH, _ABRUPT = 4.5, 5.0
# An evident step is also this many standard deviations of the noise of the whole series. Lower would warn of steps in a
# quiet stretch that a plot hardly shows.
_VISIBLE = 2.0
# Deviations are rare events, not spikes, if fewer than one value in so many has any. Higher would call more sparse
# counts spikes.
_RARE = 4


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
    if 2 < np.count_nonzero(deviations) < len(deviations) / _RARE:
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
    if _RARE * np.count_nonzero(deviations) < len(deviations):  # rare events are the noise itself
        return None
    worst, squares = int(np.abs(spikes).argmax()), np.where(spikes != 0, fit.residuals**2, 0)
    return worst if squares[max(worst - 1, 0) : worst + 2].sum() > _SWAMPING * (fit.residuals @ fit.residuals) else None


def _least_phi(values: Float[np.ndarray, " n"]) -> float:
    """Return an autocorrelation that steps do not affect, from differences at two lags, less two standard errors."""
    near, far = (np.median(np.abs(values[lag:] - values[:-lag])) for lag in (1, 2))
    # For an AR(1), the squared ratio is 1 + phi. Its standard error is taken to be 2.5 / sqrt(n).
    return float(np.clip((far / near) ** 2 - 1 - 5 / len(values) ** 0.5, 0, MAX_PHI)) if near else 0.0


def evident_step(fit: MeanFit, deviations: Float[np.ndarray, " n"], spikes: Float[np.ndarray, " n"]) -> Step | None:
    """Return the step inside a segment that stands out most from the noise on its two sides, if one is evident."""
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
    # A few values cannot show their own dependence, so there the difference across the step must stand out by itself.
    stands_out = (points >= _ENOUGH) | (np.abs(differences) > _ABRUPT * _nearby_mean(np.abs(differences)))[split]
    # A third of the jump must come in one difference. Asking less would take slopes for steps.
    is_abrupt = stands_out & (differences[split] * jump > jump**2 / 3)
    is_large = jump**2 > np.maximum(_EVIDENT_SIZE**2 * variance, _VISIBLE**2 * noise.mean())
    z_squared = np.where(is_abrupt & is_large, z_squared, 0)
    best = np.unravel_index(z_squared.argmax(), z_squared.shape)
    location = int(split[best[1]])
    step = Step(location, float(jump[best]), int(margin[location]), int(after[location] - before[location]))
    return step if z_squared[best] > _EVIDENT_Z**2 else None
