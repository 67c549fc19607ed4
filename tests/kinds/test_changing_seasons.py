"""Changes in the seasonal pattern."""

import numpy as np
import pandas as pd
import pytest
from helpers import STRICT, assert_rare
from scipy import signal

import barbs_jax as bx

T = np.arange(240)
WAVE = np.cos(2 * np.pi * (T - 3) / 12)


def noise(seed, n=240):
    return signal.lfilter([0.87], [1, -0.5], np.random.default_rng(seed).standard_normal(n))


def detect(x, season=12, **options):
    return bx.detect(x, change="season", season=season, **{"alpha": STRICT} | options)


def test_segments_report_the_size_and_the_peak_whatever_the_level_does():
    pattern = np.where(T < 120, 10 * WAVE, 20 * np.roll(WAVE, 2))
    level = 0.1 * T - 60 * (T >= 65)
    result = detect(level + pattern + noise(0))
    assert (result.season, result.changepoints, result.segments().peak.tolist()) == (
        12,
        pytest.approx([120], abs=1),
        [3, 5],
    )
    assert result.segments().amplitude.tolist() == pytest.approx([10, 20], abs=1)
    assert result.jumps == pytest.approx([10], abs=1)
    assert np.abs(result.fitted() - level - pattern).mean() < 0.6


@pytest.mark.parametrize("step", [3, 100])
def test_a_step_in_the_level_is_no_change_of_pattern(step):
    assert_rare(
        lambda seed: len(detect(2 * WAVE + step * (30 + seed % 180 < T) + noise(seed), alpha=0.05).changepoints) > 0,
        0.05,
    )


def test_a_weekend_dip_that_deepens():
    result = detect(noise(1) - np.where(T < 140, 3, 8) * (T % 7 > 4), None)
    assert (result.season, result.changepoints) == (7, pytest.approx([140], abs=7))


def test_a_yearly_peak_that_moves_in_daily_values():
    days = np.arange(1826)
    result = detect(noise(2, 1826) + 4 * np.cos(2 * np.pi * (days - np.where(days < 1096, 180, 220)) / 365.25), 365.25)
    assert result.changepoints == pytest.approx([1096], abs=200)  # the waves also cross half a year away
    assert result.segments().peak.tolist() == pytest.approx([180, 220], abs=25)


def test_a_spike_is_set_aside_and_hides_no_change():
    result = detect(np.where(T < 120, 2, 5) * WAVE + noise(3) + 300 * (T == 50))
    assert (result.changepoints, result.outliers.tolist()) == (pytest.approx([120], abs=12), [50])


def test_a_pattern_without_noise():
    assert detect(WAVE + 0.1 * T + 5 * (T > 100)).changepoints.tolist() == []
    assert detect(WAVE * np.where(T < 120, 1, 2)).changepoints == pytest.approx([120], abs=3)


def test_a_pattern_that_follows_its_level_gets_advice():
    with pytest.warns(bx.ModelWarning, match="analyse the logarithms"):
        detect(np.where(T < 120, 100, 300) * (1 + 0.2 * WAVE + 0.02 * noise(4)))


def test_a_series_without_a_cycle_is_refused():
    with pytest.raises(ValueError, match="needs a cycle"):
        detect(noise(5), None)
    with pytest.raises(ValueError, match=r"must be given, as in season=12"):
        bx.detect_padded(WAVE, change="season", key=0)


@pytest.mark.parametrize(("period", "lag", "expected"), [(12, 3, [144]), (11.8, 0, [])])
def test_a_peak_that_moves_is_told_from_a_fractional_period(period, lag, expected):
    result = detect(5 * np.sin(2 * np.pi * (T + lag * (T >= 144)) / period) + noise(0), season="auto")
    assert result.season == pytest.approx(period, abs=0.03)
    assert result.changepoints == pytest.approx(expected, abs=3)


@pytest.mark.parametrize("period", [365.25 / 7, 52])
@pytest.mark.parametrize("change", ["season", "trend"])
def test_52_dated_weeks_mean_a_year_unless_the_values_keep_to_52(period, change):
    x = 10 * np.sin(2 * np.pi * np.arange(520) / period) + noise(0, 520)
    result = bx.detect(x, time=pd.date_range("2010", periods=520, freq="7D"), change=change, season=52, alpha=STRICT)
    assert (result.season, len(result.changepoints)) == (pytest.approx(period, abs=1e-3), 0)
