"""Bursts are set aside, and tails, steps and lone plateaus are not."""

import numpy as np
import pytest
from helpers import STRICT
from scipy.signal import lfilter

import barbs_jax as bx
from barbs_jax._noise.bursts import set_aside_bursts

T = np.arange(1200)


def normal(generator, phi=0.0):
    return lfilter([np.sqrt(1 - phi**2)], [1, -phi], generator.standard_normal(len(T)))


def bursts(generator, longest):
    """Return bursts of 10 to 20, one in each 30 values, and none within 10 of position 600."""
    extra = np.zeros(len(T))
    for start in np.arange(10, len(T), 30) + generator.integers(0, 11 - longest, len(T) // 30):
        extra[start : start + generator.integers(1, longest + 1)] = generator.uniform(10, 20)
    return extra


@pytest.mark.parametrize(("longest", "sign"), [(1, 1), (4, -1), (10, 1)])
@pytest.mark.parametrize(
    "level", [0 * T, 3 * T, 20 * np.sin(T / 90), 200 * (T < 600)], ids=["flat", "line", "wave", "fall"]
)
def test_bursts_are_replaced_by_the_level(level, longest, sign):
    generator = np.random.default_rng(0)
    extra = sign * bursts(generator, longest)
    x = level + extra + normal(generator)
    positions, cleaned = set_aside_bursts(x)
    assert set(np.flatnonzero(extra)) <= set(positions)
    assert len(positions) <= np.count_nonzero(extra) + 3  # a neighbour may be 3 deviations out by chance
    assert np.abs(cleaned - level)[positions].max() < 3
    np.testing.assert_array_equal(np.delete(cleaned, positions), np.delete(x, positions))


def test_a_fall_among_bursts_in_tied_noise_is_the_only_change():
    generator = np.random.default_rng(0)
    x = np.abs(300 * (T < 600) + np.round(0.6 * normal(generator))) + 2 * bursts(generator, 4)
    found = bx.detect(set_aside_bursts(x).cleaned, method="calibrated", search="seeded", alpha=STRICT)
    assert found.changepoints.tolist() == [600]


def rain(generator):
    return (normal(generator, 0.5) > 0.3 + np.cos(T / 58)) * generator.gamma(0.7, 10, len(T))


WITHOUT = {
    "AR(0.9)": lambda generator: normal(generator, 0.9),
    "a walk of Student 3 steps": lambda generator: generator.standard_t(3, len(T)).cumsum(),
    "a smooth walk": lambda generator: normal(generator, 0.9).cumsum(),
    "lognormal": lambda generator: np.exp(normal(generator, 0.5)),
    "rare counts": lambda generator: generator.poisson(0.05, len(T)),
    "runs of ones": lambda generator: 1 * (normal(generator, 0.8) > 1),
    "rain": rain,
    "louder": lambda generator: normal(generator) * np.where(T < 500, 1, 10),
    "switches": lambda generator: normal(generator) + generator.uniform(3, 40) * (T % 45 < 15),
    "sawtooth": lambda generator: normal(generator) / 100 + T % generator.integers(20, 200),
    "zigzag": lambda generator: np.abs(T % 100 - generator.uniform(40, 60)),
    "two plateaus": lambda generator: normal(generator) + 20 * (T % 600 // 8 == 30),
}


@pytest.mark.parametrize("name", WITHOUT)
def test_what_has_no_bursts_is_left_alone(name):
    generator = np.random.default_rng(0)
    assert sum(len(set_aside_bursts(WITHOUT[name](generator)).positions) > 0 for _ in range(20)) <= 1


def test_dry_days_still_tie_once_the_season_is_out():
    x = rain(np.random.default_rng(0))
    assert set_aside_bursts(x + 2 * np.cos(T / 58), recorded=x).positions.tolist() == []


def test_spikes_do_not_excuse_a_lone_plateau():
    x = normal(np.random.default_rng(0)) + 20 * ((T % 50 == 25) | (T // 8 == 50))
    assert set_aside_bursts(x).positions.tolist() == list(range(25, len(T), 50))


@pytest.mark.parametrize("unit", [1e-300, 1e300, np.float32(1)])
@pytest.mark.parametrize("n", [63, 64, 65, 129])
def test_units_and_lengths_do_not_matter(n, unit):
    in_burst = (T[:n] % 16 >= 5) & (T[:n] % 16 < 8)
    x = (np.random.default_rng(0).uniform(-1, 1, n) + 30 * in_burst).astype(type(unit)) * unit
    np.testing.assert_array_equal(set_aside_bursts(x).positions, np.flatnonzero(in_burst))


@pytest.mark.parametrize(
    "x", [np.zeros(0), np.arange(5.0), np.ones(100), np.arange(100.0), np.resize([-1e308, 1e308], 99)]
)
def test_a_degenerate_series_is_returned_as_it_is(x):
    assert set_aside_bursts(x).cleaned is x
