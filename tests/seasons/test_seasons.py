"""Seasons: their periods and their fit."""

import numpy as np
import pandas as pd
import pytest
from helpers import STRICT, assert_rare, unchanged
from hypothesis import given
from hypothesis import strategies as st

import barbs_jax as bx


def noise(seed, n):
    return np.random.default_rng(seed).standard_normal(n)


def pattern(period, t, size=3):
    levels = noise(period, period)
    return size * (levels - levels.mean())[np.asarray(t) % period]


def fitted(values, *periods):
    return unchanged(values, season=periods, missing="drop").seasonal


def found(values, time=None):
    return unchanged(values, season="auto", time=time).season


@given(st.integers(2, 25), st.integers(5, 9), st.floats(0.05, 0.95), st.sampled_from([0, 30, 1e6]), st.floats(-5, 5))
def test_a_step_and_a_line_do_not_leak_into_the_pattern(period, cycles, share, step, slope):
    t = np.arange(period * cycles + 21)
    values = pattern(period, t) + slope * t + step * (t >= share * len(t))
    np.testing.assert_allclose(fitted(values, period), pattern(period, t), atol=1e-3)


def test_gaps_keep_the_phase_and_two_periods_add():
    t = np.arange(1200)
    truth = pattern(24, t) + 4 * np.sin(2 * np.pi * t / 168)
    values = np.where((noise(0, 1200) > 1) | (np.abs(t - 500) < 41), np.nan, truth + noise(1, 1200))
    assert (fitted(values, 24, 168) - truth).std() < 2 * (25 / 900) ** 0.5  # twice the error of 25 terms


def test_a_pattern_may_grow_with_the_level():
    t = np.arange(144)
    level = 100 + 3 * t + 80 * (t >= 90)
    x = level * (1 + pattern(12, t, 0.15)) + 2 * noise(0, 144)
    assert (fitted(x, 12) - level * pattern(12, t, 0.15)).std() < 2


@pytest.mark.parametrize("period", [2, 7, 12, 24, 50])
def test_a_period_is_found_beside_a_trend_and_a_step(period):
    t = np.arange(400)
    x = pattern(period, t, 10 if period == 2 else 2) + 0.1 * t + 50 * (t >= 170) + noise(0, 400)
    assert found(x) == period


def test_noise_and_random_walks_have_no_period():
    months = pd.date_range("2000-01-01", periods=240, freq="MS")
    for shape in np.copy, np.cumsum:
        assert_rare(lambda seed, shape=shape: found(shape(noise(seed, 240)), months), 0.02)


def test_the_result_includes_the_season():
    t = np.arange(240)
    truth = 10 + 9 * (t >= 100) + pattern(12, t, 8)
    result = bx.detect(truth + noise(0, 240), season=12, alpha=STRICT)
    assert (result.changepoints.tolist(), result.season, result.method) == ([100], 12, "calibrated")
    terms = np.c_[np.eye(12)[t % 12], t >= 100]
    np.testing.assert_allclose(result.fitted(), terms @ np.linalg.lstsq(terms, truth + noise(0, 240))[0], atol=0.15)
    assert len(result.to_dict()["model"]["seasonal"]) == 12
    assert bx.detect(noise(1, 240), season="auto").season is None


@pytest.mark.parametrize(
    ("season", "error", "message"),
    [(1, ValueError, "at least 2"), ("weekly", TypeError, "a period in steps"), (60, ValueError, "two whole cycles")],
)
def test_a_bad_season_is_refused(season, error, message):
    with pytest.raises(error, match=message):
        bx.detect(noise(0, 100), season=season)


def test_exact_series_and_even_steps_get_the_right_period_or_none():
    t = np.arange(300)
    assert found(1.0 * (t % 7 == 0)) == 7
    assert found(np.sin(t / 5.3) + 0.1 * noise(0, 300)) == pytest.approx(2 * np.pi * 5.3, rel=0.005)
    for x in 0.1 * t, 3 * (t // 50) + noise(0, 300), 5 * (t // 30 % 2) + noise(0, 300):
        assert found(x) is None


@pytest.mark.parametrize(("period", "size"), [(38.415, 0), (15.525, 0.01), (19.553, 0.1), (12.553, 0.5)])
def test_a_wave_has_its_own_period_and_not_a_multiple_or_an_echo(period, size):
    wave = np.sin(2 * np.pi * np.arange(400) / period) + size * noise(0, 400)
    assert found(wave) == pytest.approx(period, rel=0.005)


def test_a_moderate_step_does_not_leak_into_a_year_of_days():
    t = np.arange(1400)
    truth = 5 * np.sin(2 * np.pi * t / 365.25)
    assert (fitted(truth + 3 * (t >= 800) + noise(0, 1400), 365.25) - truth).std() < 0.15  # a leak would be 0.3
