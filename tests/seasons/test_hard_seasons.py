"""Seasons beside collapses and rescalings, in few cycles and in sparse values; and series that have none."""

import numpy as np
import pandas as pd
import pytest
from helpers import STRICT, assert_rare, unchanged
from scipy.signal import lfilter

import barbs_jax as bx

pytestmark = pytest.mark.filterwarnings("ignore::barbs_jax.ModelWarning")
YEAR = 365.25


def noise(seed, n):
    return np.random.default_rng(seed).standard_normal(n)


def wave(n, period, phase=0):
    return np.sin(2 * np.pi * np.arange(n) / period + phase)


def ramp(n, start, stop, before, after):
    return np.interp(np.arange(n), [start, stop], [before, after])


def automatic(values, step=None):
    return bx.detect(values, time=step and pd.date_range("2011-01-03", periods=len(values), freq=step))


def fitted(values, period):
    return unchanged(values, season=period).seasonal


@pytest.mark.parametrize("phase", [0, 2, 4])
@pytest.mark.parametrize(
    ("step", "period", "level"),
    [
        ("D", YEAR, ramp(1100, 990, 1010, 90, 25)),
        ("D", YEAR, ramp(1100, 40, 60, 25, 90)),
        ("D", YEAR, ramp(730, 660, 670, 90, 25)),
        ("D", YEAR, np.full(730, 90)),
        ("W", 52.1786, np.full(104, 90)),
        ("MS", 12, ramp(48, 41, 44, 90, 25)),
        ("MS", 12, ramp(84, 0, 83, 90, 130) - np.interp(np.arange(84), [50, 52, 57], [0, 50, 0])),
    ],
)
def test_a_wave_is_found_and_fitted_in_two_cycles_or_beside_a_collapse(step, period, level, phase):
    x = level + 8 * wave(len(level), period, phase) + 1.5 * noise(phase, len(level))
    assert automatic(x, step).season == period
    # Even a mean for each of twelve months would err by only 1.5 * sqrt(12 / n).
    assert (fitted(x, period) - 8 * wave(len(level), period, phase)).std() < 3 * 1.5 * (12 / len(level)) ** 0.5


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("phase", [0, 2, 4])
@pytest.mark.parametrize("level", [ramp(1500, 249, 250, 90, 30), ramp(1500, 1299, 1300, 30, 90)])
def test_a_pattern_scales_with_a_level_that_lasts_under_a_cycle(level, phase, sign):
    truth = sign * 0.4 * level * wave(1500, YEAR, phase)
    x = (sign * level + truth) * (1 + 0.04 * noise(phase, 1500))
    assert (fitted(x, YEAR) - truth).std() < 0.05 * truth.std()  # a pattern of one size errs by 0.5 of it


@pytest.mark.slow
def test_growth_is_followed_about_any_origin_and_in_a_trace():
    level = ramp(120, 0, 119, 40, 200)
    truth = 0.3 * level * wave(120, 12)
    x = (level + truth) * (1 + 0.01 * noise(0, 120))
    assert (fitted(x - 120, 12) - truth).std() < 0.1 * truth.std()
    traced = bx.detect_padded(x, key=0, season=12, method="barbs", max_changepoints=2).seasonal
    np.testing.assert_allclose(traced, fitted(x, 12), atol=0.02)


def test_one_busy_night_does_not_magnify_the_pattern():
    day = 1 + 0.9 * wave(960, 48)
    x = 100 * day * (1 + 0.05 * noise(0, 960))
    x[514:519] = 150  # at the trough, where the level would have to be 1500
    assert np.abs(fitted(x, 48)).max() < 1.25 * 90


def test_spikes_stay_out_of_the_pattern():
    truth = 3 * wave(500, 25)
    x = truth + noise(0, 500) + 60 * (noise(1, 500) > 2)
    assert (fitted(x, 25) - truth).std() < 2 * (25 / 500) ** 0.5  # twice the error of 25 terms


def test_rain_has_a_year_and_no_change():
    def is_wrong(seed):
        generator, chance = np.random.default_rng(seed), 0.35 + 0.25 * wave(1461, YEAR)
        found = automatic(generator.exponential(6, 1461) * (generator.random(1461) < chance), "D")
        error = (found.seasonal - 6 * chance).std()
        return found.season != YEAR or len(found.changepoints) or error > 0.5 * (6 * chance).std()

    assert_rare(is_wrong, 0.2)


def test_a_long_wave_is_found_without_dates():
    assert automatic(wave(900, 170) + noise(0, 900)).season == pytest.approx(170, rel=0.02)


@pytest.mark.parametrize("step", ["MS", None])
def test_a_smooth_walk_has_no_season(step):
    assert_rare(lambda seed: automatic(lfilter([1], [1, -0.9], noise(seed, 72)).cumsum(), step).season, 0.03)


@pytest.mark.parametrize("seed", range(4))
def test_a_loose_cycle_gets_a_modest_pattern(seed):
    x = np.exp(0.15 * lfilter([1], [1, -1.6, 0.9], noise(seed, 200)))
    assert np.ptp(fitted(x, 11)) < np.ptp(x)


def test_a_month_of_working_days_is_not_taken_for_the_year():
    for seed in range(6):
        assert automatic(2 * noise(seed, 21)[np.arange(600) % 21] + noise(seed + 9, 600), "B").season == 21


def test_a_swing_of_under_two_cycles_is_noted():
    assert "with the year, but span only 1.2 " in repr(automatic(8 * wave(440, YEAR) + noise(0, 440), "D"))
    assert "with the day" in repr(automatic(8 * wave(220, 144) + noise(0, 220), "10min"))
    t = np.arange(440)
    for level in 0 * t, 0.1 * t, 9 * (t > 200), 9 * (np.abs(t - 200) < 90), 5 * wave(440, 7):
        assert "swing as if" not in repr(automatic(level + noise(0, 440), "D"))
    assert "swing as if" not in repr(automatic(8 * wave(800, YEAR) + noise(0, 800), "D"))


@pytest.mark.parametrize("seed", range(4))
def test_a_shop_that_is_shut_at_night_has_one_change_and_not_one_a_day(seed):
    t = np.arange(336)
    sales = np.random.default_rng(seed).poisson(((t % 24 >= 9) & (t % 24 < 18)) * np.where(t < 180, 30, 90))
    result = bx.detect(sales, alpha=STRICT)
    assert result.changepoints.tolist() == [180]
    np.testing.assert_allclose(result.means, [30, 90], atol=4 * np.sqrt(90 / 60))
    assert "always 0 at some times of its cycle" in repr(result)
