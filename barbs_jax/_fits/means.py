"""The mean and the deviation of each segment of one series, without its outliers."""

import numpy as np
from jaxtyping import Float, Int


def segment_means(
    values: Float[np.ndarray, " n"], bounds: Int[np.ndarray, " k"], outliers: np.ndarray
) -> Float[np.ndarray, " k-1"]:
    """Return the means of the segments, without the outliers. A segment of nothing else has their mean."""
    if len(outliers):
        kept = bounds - np.searchsorted(outliers, bounds)
        means, filled = segment_means(values, bounds, outliers[:0]), np.diff(kept) > 0
        means[filled] = segment_means(np.delete(values, outliers), np.unique(kept), outliers[:0])
        return means
    lengths = bounds[1:] - bounds[:-1]
    with np.errstate(over="ignore", invalid="ignore"):
        means = np.add.reduceat(values, bounds[:-1]) / lengths
    return means if np.isfinite(means).all() else np.add.reduceat(values / np.repeat(lengths, lengths), bounds[:-1])


def deviations(
    residuals: Float[np.ndarray, " n"], bounds: Int[np.ndarray, " k"], outliers: np.ndarray, terms: int
) -> Float[np.ndarray, "k-1 1"]:
    """Return each segment's standard deviation about a fit of so many terms. The residuals are overwritten."""
    residuals[outliers] = 0
    freedom, size = np.diff(bounds - np.searchsorted(outliers, bounds)) - terms, np.abs(residuals).max() or 1.0
    squares = np.add.reduceat((residuals / size) ** 2, bounds[:-1])
    return size * np.sqrt(squares / np.where(freedom > 0, freedom, np.nan))[:, None]
