"""Series that wander: false alarms, lasting jumps, and what auto says."""

import json
from functools import partial

import jax
import numpy as np
import pandas as pd
import pytest
from helpers import STRICT, assert_rare
from scipy.signal import lfilter

import barbs_jax as bx

pytestmark = pytest.mark.filterwarnings("ignore::barbs_jax.ModelWarning")

T = np.arange(300)
MEAN = {"method": "calibrated", "search": "seeded"}
KINDS = {"mean": MEAN, "trend": {"change": "trend"}, "drift": {"change": "drift"}, "auto": {"change": "auto"}}


def ar(seed, phi=0.0, n=300):
    shocks = np.random.default_rng(seed).standard_normal(n + 500)
    return lfilter([np.sqrt(1 - phi**2)], [1, -phi], shocks)[500:]


def walk(seed, n=300):
    return ar(seed, n=n).cumsum()


@pytest.mark.parametrize(
    ("kind", "series"),
    [("mean", partial(ar, phi=0.9)), ("trend", partial(ar, phi=0.98)), ("auto", walk)],
    ids=["mean", "trend", "auto"],
)
def test_slow_noise_raises_few_false_alarms(kind, series):
    assert_rare(lambda seed: len(bx.detect(series(seed), key=seed, **KINDS[kind]).changepoints), 0.08)


def test_a_step_in_slow_noise_is_found_alone_and_its_interval_covers():
    def is_wrong(seed):
        result = bx.detect(ar(seed, 0.9) + 3 * (T >= 120), key=seed, **MEAN)
        return len(result.changepoints) != 1 or not result.intervals[0, 0] <= 120 <= result.intervals[0, 1]

    assert_rare(is_wrong, 0.15)  # a false change on either side, a miss and a failure to cover each have about 0.04


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("size", [15, -1e9])
def test_a_jump_that_lasts_is_a_change_and_a_spike_is_not(kind, size):
    def is_wrong(seed):
        x = walk(seed) + size * (T >= 120) + 7 * (T == 50) - 20 * np.isin(T, [200, 201])
        result = bx.detect(x, alpha=STRICT, **KINDS[kind])
        return result.intervals.tolist() != [[120, 120]]

    assert_rare(is_wrong, 0.2)


@pytest.mark.parametrize("kind", ["trend", "auto"])
def test_a_fall_over_many_values_is_two_changes_of_a_line(kind):
    result = bx.detect(walk(1) - 4 * np.clip(T - 119, 0, 16), **KINDS[kind])
    np.testing.assert_allclose(result.changepoints, [120, 135], atol=1)  # a corner lies on both its lines


def test_a_collapse_after_a_long_calm_is_found_whatever_follows():
    def is_missed(seed):
        level = np.interp(T, [200, 204, 218, 225, 233, 237, 255, 275], [100, 15, 15, 45, 45, 12, 12, 65])
        found = bx.detect(level * (1 + 0.1 * ar(seed, 0.6)), change="auto").changepoints
        return not (len(found) and 197 <= found[0] <= 206)

    assert_rare(is_missed, 0.15)


def test_a_series_too_long_for_one_view_has_its_sharp_and_its_faint_change_found():
    t = np.arange(5000)
    sharp = bx.detect(walk(2, 5000) + 15 * (t >= 3001), alpha=STRICT, **MEAN)
    faint = bx.detect(ar(3, n=5000) + 0.4 * ar(4, 0.97, 5000) + 2.5 * (t >= 3001), alpha=STRICT, **MEAN)
    assert sharp.changepoints.tolist() == [3001]
    assert len(faint.changepoints) == 1
    assert faint.intervals[0, 0] <= 3001 <= faint.intervals[0, 1] < faint.intervals[0, 0] + 50


JUMPS = walk(5) + 15 * (T >= 100) + 60 * (T >= 200)


def test_the_options_that_choose_changes_hold_in_slow_noise():
    detect = partial(bx.detect, JUMPS, alpha=STRICT, **MEAN)
    assert detect().changepoints.tolist() == [100, 200]
    assert detect(min_jump=50).changepoints.tolist() == [200]
    assert np.diff([0, *detect(min_size=110).changepoints, 300]).min() >= 110
    forced = bx.detect(walk(5), alpha=STRICT, n_changes=3, **MEAN)
    assert (len(forced.changepoints), forced.significant.any()) == (3, False)


def test_the_records_and_their_plot_are_those_of_the_tests_that_decided():
    result = bx.detect(JUMPS, alpha=STRICT, **MEAN)
    tests = result.tests
    assert set(tests.stage) == {"search", "confirm"}
    np.testing.assert_array_equal(tests.rejected, tests.statistic > tests.critical_value)
    np.testing.assert_array_equal(tests.rejected, tests.pvalue <= tests.level)
    np.testing.assert_allclose(result.pvalues, (tests.pvalue * STRICT / tests.level)[tests.stage == "confirm"])
    last = result.plot_tests().axes[len(tests) - 1].lines[0]
    assert last.get_xdata()[np.nanargmax(last.get_ydata())] == tests.location[-1] == 200
    assert repr(bx.Detection.from_dict(json.loads(json.dumps(result.to_dict())))) == repr(result)


def test_a_batch_gives_each_series_the_answer_of_detect():
    xs = np.stack([JUMPS, ar(6) + 5 * (T >= 70), walk(7), ar(8, 0.9) + 6 * (T >= 220)])
    batch = bx.detect_batch(xs, alpha=STRICT, key=jax.random.key(3), **MEAN)
    assert batch.changepoints.tolist() == [[100, 200], [70, 300], [300, 300], [220, 300]]
    for x, result in zip(xs, batch, strict=True):
        alone = bx.detect(x, alpha=STRICT, key=jax.random.fold_in(jax.random.key(3), 0), **MEAN)
        np.testing.assert_array_equal(result.pvalues, alone.pvalues)


def test_a_drift_follows_a_series_whose_spikes_fade():
    x = 0.02 * T + 0.1 * ar(9) + lfilter([1], [1, -0.5], 3.0 * (T % 40 == 20))
    result = bx.detect(x, change="drift", alpha=STRICT)
    assert np.median(np.abs(result.residuals())) < 0.5


def test_auto_takes_frequent_bursts_of_two_for_outliers():
    x = ar(10) + 6 * (T >= 200) + 30 * (bursts := T % 25 // 2 == 3)
    result = bx.detect(x, season=(), alpha=STRICT)
    assert (result.changepoints.tolist(), result.outliers.tolist()) == ([200], T[bursts].tolist())


def test_frequent_bursts_of_several_values_are_no_segments():
    def is_wrong(seed):
        rng, t = np.random.default_rng(seed), np.arange(1500)
        x = 0.1 * rng.standard_normal(1500) + 30 * (t < 1000)
        for start in np.flatnonzero(rng.random(1500) < 0.03):
            x[start : start + rng.integers(2, 5)] += 6
        return bx.detect(x, season=(), alpha=STRICT).changepoints.tolist() != [1000]

    assert_rare(is_wrong, 0.25)


def test_the_largest_of_some_rare_amounts_make_no_changes():
    def alarms(seed):
        rng = np.random.default_rng(seed)
        return len(bx.detect((rng.random(5000) < 0.02) * rng.lognormal(size=5000), **MEAN).changepoints)

    assert_rare(alarms, 0.1)


def test_auto_tells_of_a_change_of_spread_and_of_a_cycle_that_is_too_long():
    louder = repr(bx.detect(ar(11) * np.where(T < 120, 1, 10), change="auto", alpha=STRICT))
    assert 'change="variance"' in louder
    assert any(f"grows at {at}," in louder for at in range(117, 124))
    days = np.arange(430)
    swing = pd.Series(10 * np.sin(2 * np.pi * days / 365.25) + ar(12, n=430), pd.date_range("2020", periods=430))
    assert "two to tell a season from a trend" in repr(bx.detect(swing, change="auto"))


@pytest.mark.parametrize("seed", range(12))
def test_auto_is_never_worse_than_a_constant_and_advises_no_model_that_it_tried(seed):
    spikes = 12 * np.isin(T, [40, 170])
    x = [walk(seed), walk(seed).cumsum(), ar(seed) + spikes, np.exp(walk(seed) / 4)][seed % 4]
    result = bx.detect(x, change="auto")
    kept = np.delete(x, result.outliers)
    assert (np.delete(result.residuals(), result.outliers) ** 2).sum() <= 1.001 * ((kept - kept.mean()) ** 2).sum()
    assert x.min() <= result.fitted().min() <= result.fitted().max() <= x.max()
    assert "Try" not in repr(result)
    np.testing.assert_allclose(bx.Detection.from_dict(result.to_dict()).fitted(), result.fitted())


def test_auto_on_a_table_allows_each_column_its_own_noise():
    columns = ar(13) + 5 * (T >= 200), walk(14) + 15 * (T >= 100), 0.1 * T + ar(15)
    result = bx.detect(np.column_stack(columns), change="auto", alpha=STRICT)
    assert result.changepoints.tolist() == [100, 200]
    assert result.affected.tolist() == [[False, True, False], [True, False, False]]


def test_a_rounded_line_gets_no_warning():
    result = bx.detect(np.round(1.0005 * T + 9.3 * np.maximum(T - 149, 0), 2), change="trend")
    assert (len(result.changepoints), result.model_warning) == (1, None)


def test_a_long_drift_without_noise_has_just_its_jump():
    assert bx.detect(1.0 * (np.arange(5000) >= 2500), change="drift").changepoints.tolist() == [2500]


def test_a_gentle_zigzag_in_white_noise_is_not_put_down_to_faint_slow_noise():
    def is_lost(seed):
        zigzag = np.abs(np.arange(1000) % 250 - 125) / 25
        return len(bx.detect(zigzag + ar(seed, n=1000), change="trend").changepoints) < 6  # of 7

    assert_rare(is_lost, 0.15)
