"""The remark on a change of spread, which ``change="auto"`` makes beside its answer."""

import re

import numpy as np
import pytest
from helpers import assert_rare
from scipy.signal import lfilter

import barbs_jax as bx

pytestmark = pytest.mark.filterwarnings("ignore::barbs_jax.ModelWarning")
REMARK = re.compile(r'The spread (grows|shrinks) at (\d+)(?:, by a factor of about ([\d.]+))?; change="variance" tests')


def noise(seed, scales=1.0, phi=0.0):
    return lfilter([1], [1, -phi], scales * np.random.default_rng(seed).standard_normal(1000))


def remarked(x):
    """Return the place and the ratio that the summary gives, if any."""
    if not (match := REMARK.search(repr(bx.detect(x, missing="drop")))):
        return None
    return int(match[2]), float(match[3] or "inf") ** (1 if match[1] == "grows" else -1)


@pytest.mark.parametrize("phi", [0, 0.9, 1])
@pytest.mark.parametrize("ratio", [10, 1 / 3])
def test_the_place_and_the_ratio_are_told(ratio, phi):
    def is_wrong(seed):
        found = remarked(noise(seed, np.repeat([1, ratio], [400, 600]), phi))
        return found is None or abs(found[0] - 400) > 20 or abs(np.log(found[1] / ratio)) > 0.25

    assert_rare(is_wrong, 0.1)


@pytest.mark.parametrize(
    "stationary",
    [
        lambda seed: noise(seed, phi=1),
        lambda seed: np.random.default_rng(seed).standard_cauchy(1000),
        lambda seed: np.random.default_rng(seed).poisson(0.1, 1000),
        lambda seed: np.exp(noise(seed, 0.7, 0.7)),
        lambda seed: noise(seed, np.exp(noise(seed + 10**6, 0.15, 0.95))),
        lambda seed: np.exp(0.005 * np.arange(1000) + noise(seed, 0.02)),
    ],
    ids=["walk", "Cauchy", "counts", "lognormal", "stochastic volatility", "growth"],
)
def test_steady_noise_gets_no_remark(stationary):
    assert_rare(lambda seed: remarked(stationary(seed)), 0.1)


def test_a_spread_that_changes_back_is_told_at_one_of_its_ends():
    position = remarked(noise(0, np.repeat([1, 8, 1], [400, 200, 400])))[0]
    assert min(abs(position - 400), abs(position - 600)) <= 10


def test_outliers_and_gaps_are_passed_over_but_keep_their_positions():
    x = noise(0)
    x[20:300:40], x[301:350] = 100, np.nan
    assert remarked(x) is None
    x[700:] *= 50
    assert abs(remarked(x)[0] - 700) <= 3


def test_the_rounding_of_a_perfect_fit_has_no_spread():
    assert remarked(100 + noise(0, np.repeat([1e-14, 1e-12], 500))) is None
    assert remarked(noise(0, np.repeat([0, 1], 500)))[0] == pytest.approx(500, abs=2)
