"""Scores for estimated change points, vectorised over padded batches.

``found`` and ``truth`` hold change points on their last axis, padded with n, and broadcast over the axes before it.
A score that is undefined for a series is NaN.
"""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from jaxtyping import Bool, Float, Int

__all__ = [
    "adjusted_rand_index",
    "all_correct",
    "count",
    "coverage",
    "covering",
    "exactly_correct",
    "f1_score",
    "false_alarm",
    "hausdorff",
    "interval_length",
    "mean_absolute_deviation",
    "pad",
    "paper_coverage",
    "paper_interval_length",
    "share_correct",
    "tolerance",
]

Points: TypeAlias = Int[np.ndarray, "*batch k"] | Sequence[Any]
Scores: TypeAlias = Float[np.ndarray, "*batch"]


def pad(changepoints: Sequence[Sequence[int]], n: int) -> Int[np.ndarray, "series k"]:
    """Stack lists of change points into one array, padded with n."""
    padded = np.full((len(changepoints), max(map(len, changepoints), default=0)), n, np.int64)
    for row, points in zip(padded, changepoints, strict=True):
        row[: len(points)] = points
    return padded


def tolerance(n: int) -> int:
    """Return the paper's margin for a correct detection, floor(1 + ln n)."""
    return int(1 + np.log(n))


def _checked(points: Points, n: int) -> Int[np.ndarray, "*batch k+1"]:
    """Return the points with one more slot of padding, so that the last axis is never empty."""
    array = np.asarray(points)
    if array.ndim == 0 or (array % 1).any() or (array < 1).any() or (array > n).any():
        raise ValueError(f"Change points must be whole numbers from 1 to {n - 1} on the last axis, padded with {n}.")
    return np.concatenate([array.astype(np.int64), np.full((*array.shape[:-1], 1), n)], axis=-1)


def _joined(*arrays: np.ndarray) -> np.ndarray:
    batch = np.broadcast_shapes(*(array.shape[:-1] for array in arrays))
    return np.concatenate([np.broadcast_to(array, (*batch, array.shape[-1])) for array in arrays], axis=-1)


def _ratio(numerator: np.ndarray, denominator: np.ndarray, otherwise: float = np.nan) -> Scores:
    return np.where(denominator != 0, numerator / np.where(denominator != 0, denominator, 1), otherwise)[()]


def _distances(found: Points, truth: Points, n: int) -> Float[np.ndarray, "*batch true found"]:
    """Return the distance of each true change from each found one; infinite where either is padding."""
    rows, columns = _checked(truth, n)[..., :, None], _checked(found, n)[..., None, :]
    return np.where((rows < n) & (columns < n), np.abs(rows - columns), np.inf)


def _errors(found: Points, truth: Points, n: int, margin: int | None) -> Float[np.ndarray, "*batch true"]:
    """Return each true change's distance from the nearest found one; NaN if none is within the margin."""
    nearest = _distances(found, truth, n).min(-1)
    return np.where(nearest <= (tolerance(n) if margin is None else margin), nearest, np.nan)


def count(found: Points, n: int) -> Int[np.ndarray, "*batch"]:
    """Return the number of change points."""
    return (_checked(found, n) < n).sum(-1)


def false_alarm(found: Points, n: int) -> Bool[np.ndarray, "*batch"]:
    """Return whether any change was found. Over series without changes, its mean is the false alarm rate."""
    return count(found, n) > 0


def share_correct(found: Points, truth: Points, n: int, *, margin: int | None = None) -> Scores:
    """Return the share of true changes that have a found one within the margin, by default `tolerance`."""
    return _ratio(np.isfinite(_errors(found, truth, n, margin)).sum(-1), count(truth, n))


def all_correct(found: Points, truth: Points, n: int, *, margin: int | None = None) -> Bool[np.ndarray, "*batch"]:
    """Return whether every true change was found. Its mean is the paper's s."""
    return np.isfinite(_errors(found, truth, n, margin)).sum(-1) == count(truth, n)


def exactly_correct(found: Points, truth: Points, n: int, *, margin: int | None = None) -> Bool[np.ndarray, "*batch"]:
    """Return whether every true change was found, and nothing else. Its mean is the paper's s*."""
    nothing_else = all_correct(truth, found, n, margin=margin) & (count(found, n) == count(truth, n))
    return all_correct(found, truth, n, margin=margin) & nothing_else


def mean_absolute_deviation(found: Points, truth: Points, n: int, *, margin: int | None = None) -> Scores:
    """Return the mean distance from the truth of the changes that were correctly found."""
    errors = _errors(found, truth, n, margin)
    return _ratio(np.nansum(errors, -1), np.isfinite(errors).sum(-1))


def hausdorff(found: Points, truth: Points, n: int) -> Scores:
    """Return the largest distance from a point of either set to the other; infinite if just one is empty."""
    distances = _distances(found, truth, n)
    missed = np.where(_checked(truth, n) < n, distances.min(-1), 0).max(-1)
    return np.maximum(missed, np.where(_checked(found, n) < n, distances.min(-2), 0).max(-1))


def adjusted_rand_index(found: Points, truth: Points, n: int) -> Scores:
    """Return the adjusted Rand index of the two segmentations."""

    def pairs_within(points: np.ndarray) -> Scores:
        lengths = np.diff(np.sort(points, -1), axis=-1, prepend=0).astype(float)
        return (lengths * (lengths - 1) / 2).sum(-1)

    # The cells of the contingency table are the segments that both sets of points cut together.
    first, second = _checked(found, n), _checked(truth, n)
    expected = pairs_within(first) * pairs_within(second) / (n * (n - 1) / 2)
    largest = (pairs_within(first) + pairs_within(second)) / 2
    return _ratio(pairs_within(_joined(first, second)) - expected, largest - expected, otherwise=1.0)


def _matched(found: np.ndarray, truth: np.ndarray, n: int, margin: int) -> Int[np.ndarray, "*batch"]:
    """Count the true changes that, in order, can each claim their nearest unclaimed found one."""
    distances = _distances(found, np.sort(truth, -1), n)
    claimed = np.zeros(distances.shape[:-2] + distances.shape[-1:], bool)
    for row in np.moveaxis(distances, -2, 0):
        free = np.where(claimed, np.inf, row)
        claimed |= (np.arange(free.shape[-1]) == free.argmin(-1)[..., None]) & (free <= margin)
    return claimed.sum(-1)


def _annotations(annotations: Points, n: int) -> Int[np.ndarray, "*batch annotators k"]:
    ragged = isinstance(annotations, list | tuple) and all(np.ndim(each) == 1 for each in annotations)
    array = _checked(pad(annotations, n) if ragged else annotations, n)  # type: ignore[arg-type]
    return array if array.ndim > 1 else array[None]


def f1_score(found: Points, annotations: Points, n: int, *, margin: int = 5) -> Scores:
    """Return the F1 of van den Burg and Williams against several annotators, whose axis is the last but one.

    Precision is against the union of the annotations and recall is their average. As in their definition, the start
    of the series counts as a change that everyone found.
    """
    points, marked = _checked(found, n), _annotations(annotations, n)
    union = np.sort(marked.reshape(*marked.shape[:-2], -1), -1)
    union = np.where(np.diff(union, axis=-1, prepend=0) > 0, union, n)
    precision = (1 + _matched(points, union, n, margin)) / (1 + count(points, n))
    recall = ((1 + _matched(points[..., None, :], marked, n, margin)) / (1 + count(marked, n))).mean(-1)
    return 2 * precision * recall / (precision + recall)


def covering(found: Points, annotations: Points, n: int) -> Scores:
    """Return the annotators' mean covering: each marked segment's best Jaccard overlap, weighted by its length."""
    stop, other_stop = (
        np.sort(_annotations(annotations, n), -1)[..., None],
        np.sort(_checked(found, n), -1)[..., None, None, :],
    )
    length, other_length = np.diff(stop, axis=-2, prepend=0), np.diff(other_stop, axis=-1, prepend=0)
    overlap = np.maximum(np.minimum(stop, other_stop) - np.maximum(stop - length, other_stop - other_length), 0)
    return (length * _ratio(overlap, length + other_length - overlap, 0)).max(-1).sum(-1).mean(-1) / n


def _matched_intervals(
    found: Points, intervals: Any, truth: Points, n: int, margin: int | None
) -> tuple[np.ndarray, ...]:
    """Return the ends of the interval of each true change's nearest found one; NaN if that is not within the margin."""
    ends = np.asarray(intervals, float).reshape(*np.shape(found), 2)
    distances, missed = _distances(found, truth, n), np.isnan(_errors(found, truth, n, margin))
    ends = np.concatenate([ends, np.zeros((*ends.shape[:-2], 1, 2))], axis=-2)
    ends = np.broadcast_to(ends, (*distances.shape[:-2], *ends.shape[-2:]))
    chosen = np.take_along_axis(ends, distances.argmin(-1)[..., None], axis=-2)
    return tuple(np.where(missed, np.nan, chosen[..., end])[..., :-1] for end in (0, 1))


def _holds(low: np.ndarray, high: np.ndarray, truth: Points) -> Float[np.ndarray, "*batch true"]:
    return np.where(np.isnan(low), np.nan, (low <= np.asarray(truth)) & (np.asarray(truth) <= high))


def _intervals_in_order(found: Points, intervals: Any, truth: Points, n: int) -> tuple[np.ndarray, ...]:
    """Return the ends of the k-th found change's interval for the k-th true one; NaN unless their numbers agree."""
    ends, true = np.asarray(intervals, float).reshape(*np.shape(found), 2), _checked(truth, n)
    ends = np.concatenate([ends, np.zeros((*ends.shape[:-2], 1, 2))], axis=-2)
    ends = np.take_along_axis(ends, _checked(found, n).argsort(kind="stable")[..., None], axis=-2)
    counts = (true < n) & (count(found, n) == count(truth, n))[..., None]
    ranks = np.broadcast_to(true.argsort().argsort().clip(max=ends.shape[-2] - 1), counts.shape)
    ends = np.take_along_axis(np.broadcast_to(ends, (*counts.shape[:-1], *ends.shape[-2:])), ranks[..., None], axis=-2)
    return tuple(np.where(counts, ends[..., end], np.nan)[..., :-1] for end in (0, 1))


def coverage(
    found: Points, intervals: Float[np.ndarray, "*batch k 2"], truth: Points, n: int
) -> Float[np.ndarray, "*batch true"]:
    """Return for each true change 1 if its interval holds it and 0 if not; NaN unless the right number was found."""
    low, high = _intervals_in_order(found, intervals, truth, n)
    return _holds(low, high, truth)


def interval_length(
    found: Points, intervals: Float[np.ndarray, "*batch k 2"], truth: Points, n: int
) -> Float[np.ndarray, "*batch true"]:
    """Return the length of each true change's interval; NaN unless the right number of changes was found."""
    low, high = _intervals_in_order(found, intervals, truth, n)
    return high - low


def paper_coverage(
    found: Points, intervals: Float[np.ndarray, "*batch k 2"], truth: Points, n: int, *, margin: int | None = None
) -> Float[np.ndarray, "*batch true"]:
    """Return `coverage` as the paper counts it: only for estimates within the margin already, so it seldom fails."""
    low, high = _matched_intervals(found, intervals, truth, n, margin)
    return _holds(low, high, truth)


def paper_interval_length(
    found: Points, intervals: Float[np.ndarray, "*batch k 2"], truth: Points, n: int, *, margin: int | None = None
) -> Float[np.ndarray, "*batch true"]:
    """Return the length of each true change's interval, and NaN if it was not correctly found."""
    low, high = _matched_intervals(found, intervals, truth, n, margin)
    return high - low
