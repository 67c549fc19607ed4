"""Series and comparisons that several test modules use."""

import numpy as np

VARIANTS = {
    "direct": {},
    "compressed": {"bootstrap": "compressed"},
    "calibrated": {"method": "calibrated"},
    "calibrated-seeded": {"method": "calibrated", "search": "seeded"},
    "barbs-seeded": {"search": "seeded"},
}


def steps(seed, n=240, means=(0, 3, -1)):
    """Return unit noise about the means, in equal segments."""
    return np.random.default_rng(seed).standard_normal(n) + np.array(means)[np.arange(n) * len(means) // n]


def assert_same_answer(result, expected, tolerance=1e-6):
    np.testing.assert_array_equal(result.changepoints, expected.changepoints)
    np.testing.assert_array_equal(result.refined, expected.refined)
    np.testing.assert_allclose(result.intervals, expected.intervals, rtol=tolerance, atol=tolerance)
    assert result.window == expected.window


def assert_rate(successes, expected, errors=4):
    """Check a Monte Carlo rate against a value or a range, within some standard errors."""
    low, high = np.broadcast_to(expected, 2)
    margins = errors * np.sqrt(np.array([low * (1 - low), high * (1 - high)]) / len(successes))
    assert low - margins[0] <= np.mean(successes) <= high + margins[1]
