"""BARBS in plain NumPy, written from the paper with its notation: positions count from 1 and intervals are closed.

It shares no code with the package. The tests check against it and the benchmarks time it.
"""

import math

import numpy as np
from scipy import optimize, special


def root(n, degree):
    return max(r for r in range(1, int(n ** (1 / degree)) + 2) if r**degree <= n)


def sums(x):
    return np.concatenate([[0.0], np.cumsum(x)])


def block_differences(x, m):
    """Return Y indexed by j = 0..n, with NaN where it is not defined."""
    p, j = sums(x), np.arange(m, len(x) - m + 1)
    y = np.full(len(x) + 1, np.nan)
    y[j] = ((p[j] - p[j - m]) - (p[j + m] - p[j])) / math.sqrt(2 * m)
    return y


def select_window(x):
    x = x - x.mean()
    n, pilot, lag = len(x), root(len(x), 3), root(len(x), 6)
    squares = sums(np.nan_to_num(block_differences(x, pilot)[1:] ** 2))
    i = np.arange(2 * pilot, n - 2 * pilot + 1)
    h = ((squares[i] - squares[i - pilot]) - (squares[i + pilot] - squares[i])) / math.sqrt(2 * pilot)
    c1_squared = (h**2).sum() / ((n - 4 * pilot + 1) * pilot)
    s, count = np.convolve(x, np.ones(lag), "valid"), n - 3 * lag + 1
    c2 = 3 / count * (s[:count] * (s[lag : lag + count] - s[2 * lag : 2 * lag + count])).sum()
    if c1_squared == 0:
        return 1
    return min(max(1, int((2 * c2**2 * n / c1_squared) ** (1 / 3))), max(1, n // 8))


def cusum(x, s, e, k):
    p = sums(x[s - 1 : e])
    return (p[k - s + 1] - (k - s + 1) / (e - s + 1) * p[-1]) / math.sqrt(e - s + 1)


def statistic_and_location(x, s, e, m):
    k = np.arange(s + m, e - m + 1)
    path = np.abs(cusum(x, s, e, k))
    return path.max(), int(k[np.argmax(path / np.sqrt((k - s + 1) * (e - k)))])


def bootstrap(y, multipliers):
    count = len(y)
    walk = np.cumsum(multipliers * y, axis=1)
    return np.abs(walk - np.arange(1, count + 1) / count * walk[:, -1:]).max(1) / math.sqrt(count)


def side_tail(u, r):
    return (
        -math.sqrt(u / (2 * math.pi)) * math.exp(-u / 8)
        - (1 + 2 * r) / (r * (1 + r)) * math.exp(-u / 8) * special.erfcx((r + 0.5) * math.sqrt(u / 2)) / 2
        + (u / 2 - 2 + (1 + 2 * r) ** 2 / (r * (1 + r))) * special.ndtr(-math.sqrt(u) / 2)
    )


def argmax_quantile(p, share, left_variance=1.0, right_variance=1.0):
    a, b = 1 - share, share
    r = (b / right_variance) / (a / left_variance)
    if p < r / (1 + r):
        return -optimize.brentq(lambda u: side_tail(u, r) - p, 0, 400) * left_variance / (4 * a**2)
    return optimize.brentq(lambda u: side_tail(u, 1 / r) - (1 - p), 0, 400) * right_variance / (4 * b**2)


def local_variance(residuals, k, m):
    n, y = len(residuals), block_differences(residuals, m)
    j = np.arange(m, n - m + 1)
    weights = np.maximum(1 - ((j - k) / n ** (2 / 3)) ** 2, 0)
    return (weights * y[j] ** 2).sum() / weights.sum()


def second_stage(x, changepoints, m, confidence=0.95):
    bounds = [0, *changepoints, len(x)]
    residuals = np.concatenate([part - part.mean() for part in np.split(x, changepoints)])
    refined, intervals = [], []
    for before, first, after in zip(bounds, bounds[1:], bounds[2:], strict=False):
        k = np.arange(before + m, after - m + 1)
        best = int(k[np.argmax(np.abs(cusum(x, before + 1, after, k)))]) if len(k) else first
        scale = local_variance(residuals, best, m) / (x[best:after].mean() - x[before:best].mean()) ** 2
        share = (best - before) / (after - before)
        refined.append(best)
        intervals.append([best - scale * argmax_quantile((1 + sign * confidence) / 2, share) for sign in (1, -1)])
    return refined, np.clip(np.reshape(intervals, (-1, 2)), 0, len(x))


def detect(x, rng, alpha=0.05, window=None, n_resamples=2000):
    """Return the change points, the refined ones and their intervals."""
    x = x - x.mean()
    n, m = len(x), window or select_window(x)
    y = block_differences(x, m)
    found, segments = [], [(1, n)]
    while segments:
        s, e = segments.pop()
        statistic, k = statistic_and_location(x, s, e, m)
        inside = y[s + m : e - m + 1]
        draws = bootstrap(inside, rng.standard_normal((n_resamples, len(inside))))
        if len(inside) > 1 and (1 + (draws >= statistic).sum()) / (n_resamples + 1) <= alpha * (e - s + 1) / n:
            found.append(k)
            segments += [(a, b) for a, b in ((s, k), (k + 1, e)) if b - a + 1 >= 2 * m + 1]
    return sorted(found), *second_stage(x, sorted(found), m)
