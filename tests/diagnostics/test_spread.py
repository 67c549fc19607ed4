"""The remark on a change of spread."""

import numpy as np
import pytest
from helpers import assert_rare
from scipy.signal import lfilter

from barbs_jax._diagnostics.of_spread import SpreadChange, change_of_spread, remark
from barbs_jax._text import worded

NONE = np.zeros(0, int)


def noise(seed, scales=1.0, phi=0.0):
    return lfilter([1], [1, -phi], scales * np.random.default_rng(seed).standard_normal(1000))


@pytest.mark.parametrize("phi", [0, 0.9, 1])
@pytest.mark.parametrize("ratio", [10, 3, 1 / 3])
def test_the_place_and_the_ratio_are_told(ratio, phi):
    def is_wrong(seed):
        found = change_of_spread(noise(seed, np.repeat([1, ratio], [400, 600]), phi), NONE)
        return found is None or abs(found.position - 400) > 20 or abs(np.log(found.ratio / ratio)) > 0.25

    assert_rare(is_wrong, 0.05)


@pytest.mark.parametrize(
    "stationary",
    [
        lambda seed: noise(seed, phi=1),
        lambda seed: np.random.default_rng(seed).standard_cauchy(1000),
        lambda seed: np.random.default_rng(seed).poisson(0.1, 1000) - 0.1,
        lambda seed: np.exp(noise(seed, 0.7, 0.7)),
        lambda seed: noise(seed, np.exp(noise(seed + 10**6, 0.15, 0.95))),
    ],
    ids=["walk", "Cauchy", "counts", "lognormal", "stochastic volatility"],
)
def test_steady_noise_gets_no_remark(stationary):
    assert_rare(lambda seed: change_of_spread(stationary(seed), NONE) is not None, 0.03)


def test_a_spread_that_changes_back_is_told_at_one_of_its_ends():
    position = change_of_spread(noise(0, np.repeat([1, 8, 1], [400, 200, 400])), NONE).position
    assert min(abs(position - 400), abs(position - 600)) <= 10


def test_outliers_and_gaps_are_passed_over_but_keep_their_positions():
    x, outliers = noise(0), np.arange(0, 300, 2)
    x[outliers], x[301:350] = 100, np.nan
    assert change_of_spread(x, outliers) is None
    x[700:] *= 50
    assert abs(change_of_spread(x, outliers).position - 700) <= 3


def test_the_rounding_of_a_perfect_fit_has_no_spread():
    assert change_of_spread(noise(0, np.repeat([1e-16, 1e-14], 500)), NONE, magnitude=100) is None
    assert change_of_spread(np.zeros(100), NONE) is None
    assert change_of_spread(noise(0, np.repeat([0, 1], 500)), NONE) == (500, np.inf)


def test_the_remark_has_the_place_and_the_option():
    grows, stops = (remark(SpreadChange(4, ratio), "day {}".format) for ratio in (9.63, 0))
    assert (
        worded(grows, flags=False)
        == 'The spread grows at day 4, by a factor of about 9.6; change="variance" tests that.'
    )
    assert worded(stops, flags=True) == "The spread shrinks at day 4; --change variance tests that."
