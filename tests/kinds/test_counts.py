"""Rates and trends of counts and of shares, which run on the one pass."""

import json
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import STRICT, assert_rare
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, special

import barbs_jax as bx

pytestmark = pytest.mark.filterwarnings("ignore::barbs_jax.ModelWarning")
T = np.arange(300)
WEEK = np.array([1.2, 1, 1, 1, 1, 0.5, 0])[T % 7]
detect = partial(bx.detect, family="poisson")


def counts(rates, seed=0):
    return np.random.default_rng(seed).poisson(rates)


def slow(seed, phi):
    return signal.lfilter([1], [1, -phi], np.random.default_rng([seed, 1]).standard_normal(300))


@pytest.mark.parametrize(
    "rates",
    [
        lambda seed: np.exp(4 + 0.05 * slow(seed, 1)),
        lambda seed: np.exp(3 + 0.1 * slow(seed, 0.9)),
        lambda _: np.exp(T / 25 - 5),
        lambda _: np.exp(6 - T / 10),
    ],
    ids=["a walk", "AR(0.9)", "from none to many", "dying out"],
)
def test_a_rate_that_wanders_or_keeps_to_its_curve_raises_few_alarms(rates):
    assert_rare(lambda seed: len(detect(counts(rates(seed), seed), change="trend").changepoints), 0.15)


def test_a_date_in_slow_noise_is_seldom_significant():
    def is_significant(seed):
        result = detect(counts(np.exp(3 + 0.1 * slow(seed, 0.9)), seed), change="trend", known=150)
        return result.significant[result.known][0]

    assert_rare(is_significant, 0.12)


@pytest.mark.parametrize("change", ["mean", "trend", "auto"])
@pytest.mark.parametrize("ends", [[150, 155], [295]], ids=["in the middle", "at the end"])
@pytest.mark.parametrize("factor", [0, 5, 1000])
def test_a_plain_change_of_five_values_is_found_however_large(change, ends, factor):
    y = counts(100 * np.where(np.searchsorted(ends, T, "right") == 1, factor, 1))
    assert detect(y, change=change, alpha=STRICT).changepoints.tolist() == ends


@pytest.mark.parametrize("family", ["poisson", "gaussian"])
def test_many_plain_switches_do_not_hide_each_other(family):
    def is_wrong(seed):
        return len(detect(counts(100 * (1 + T // 15 % 2), seed), change="trend", family=family).changepoints) != 19

    assert_rare(is_wrong, 0.2)


@pytest.mark.parametrize("family", ["binomial", "gaussian"])
def test_the_first_failures_are_a_change(family):
    def is_wrong(seed):
        works = np.random.default_rng(seed).random(300) < np.where(T < 150, 1, 0.7)
        return detect(works, family=family).changepoints != pytest.approx([150], abs=30)

    assert_rare(is_wrong, 0.15)


def test_auto_takes_rates_for_a_step_and_growth_for_a_curve():
    step, curve = (detect(counts(rates), alpha=STRICT) for rates in (np.where(T < 100, 30, 90), np.exp(T / 50)))
    assert (step.change, step.changepoints.tolist(), step.slopes.tolist()) == ("mean", [100], [0, 0])
    np.testing.assert_allclose(step.jumps, np.diff(step.means))
    assert 'give change="mean", family="poisson"' in repr(step)
    assert (curve.change, len(curve.changepoints), len(curve.turns)) == ("trend", 0, 0)
    assert abs(curve.slopes[0] - 0.02) < 4 * curve.segments().slope_error[0]
    printed = float(repr(curve).split("The growth per step is ")[1].split("%")[0])
    assert printed == pytest.approx(100 * np.expm1(curve.slopes[0]), abs=0.01)


def test_a_level_is_the_mean_of_a_week_that_has_a_closed_day():
    result = detect(counts(np.where(T < 168, 200, 400) * WEEK), season=7, alpha=STRICT)
    assert result.changepoints == pytest.approx([168], abs=1)
    assert result.jumps == pytest.approx([200 * WEEK[:7].mean()], abs=4 * np.sqrt(200 / 168 + 400 / 132))


def test_outcomes_with_a_slow_season_have_no_spikes():
    chance = special.expit(1.5 * np.sin(2 * np.pi * np.arange(1460) / 365))
    result = detect(np.random.default_rng(0).random(1460) < chance, family="binomial", season=365, alpha=STRICT)
    assert (len(result.changepoints), len(result.outliers)) == (0, 0)


@given(st.integers(0, 99), st.sampled_from([1, 100]))
def test_min_jump_is_in_counts(seed, scale):
    y = counts(scale * np.repeat([1000, 1300, 3300, 300], 75), seed)
    assert detect(y, min_jump=1000 * scale).changepoints.tolist() == [150, 225]


def test_turns_follow_a_wandering_rate_and_are_stored():
    rates = np.exp(6 + 0.1 * slow(0, 1))
    result = detect(counts(rates), change="trend", alpha=STRICT)
    assert len(result.turns) > len(result.changepoints)
    assert np.log(result.fitted() / rates).std() < np.log(rates).std() / 2
    restored = bx.Detection.from_dict(json.loads(json.dumps(result.to_dict(), allow_nan=False)))
    assert (repr(restored), restored.fitted().tolist()) == (repr(result), result.fitted().tolist())


def test_a_faint_step_in_a_long_series_is_found():
    result = detect(counts(np.where(np.arange(100_000) < 60_000, 3, 3.2)), alpha=STRICT, confidence=0.999)
    assert len(result.changepoints) == 1
    assert result.intervals[0, 0] <= 60_000 <= result.intervals[0, 1]


@pytest.mark.parametrize(
    ("x", "options"),
    [(np.ones((50, 2)), {}), (np.ones((50, 2)), {"change": "mean"}), (np.ones(50), {"change": ("mean", "variance")})],
)
def test_tables_and_joined_kinds_refuse_a_family(x, options):
    with pytest.raises(ValueError, match="is for the mean, the trend or a regression of one series"):
        detect(x, **options)


@pytest.mark.slow
def test_a_large_batch_agrees_with_detect():
    ys = counts(np.broadcast_to(np.where(T < 60, 30, 90)[:100] * WEEK[:100], (128, 100)))
    options = {"change": "trend", "family": "poisson", "season": 7, "alpha": STRICT}
    batch = bx.detect_batch(ys, **options)
    for row in range(0, 128, 16):
        assert batch[row].changepoints.tolist() == bx.detect(ys[row], **options).changepoints.tolist()


@pytest.mark.slow
def test_a_traced_rate_has_the_gradient_of_a_mean():
    def last_rate(y):
        found = bx.detect_padded(y, key=0, family="poisson", alpha=STRICT, max_changepoints=2)
        return found.fitted()[-1], found.changepoints

    gradient, changes = jax.grad(last_rate, has_aux=True)(jnp.asarray(counts(np.where(T < 100, 30, 90)), float))
    assert changes.tolist() == [100, 300]
    np.testing.assert_allclose(gradient, (T >= 100) / 200, atol=1e-5)


@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_outcomes_that_switch_for_good_are_a_change(family):
    result = detect(T >= 100, family=family)
    assert (result.changepoints.tolist(), result.jumps) == ([100], pytest.approx([1], abs=1e-6))


@pytest.mark.parametrize("is_open", [T % 30 == 0, T % 24 >= 10], ids=["reported once a month", "shut at night"])
def test_rows_that_a_season_shuts_raise_few_alarms(is_open):
    period = int(np.flatnonzero(is_open & ~np.roll(is_open, 1))[:2] @ [-1, 1])
    assert_rare(lambda seed: len(detect(counts(100 * is_open, seed), season=period).changepoints), 0.12)


def test_the_interval_of_a_sharp_peak_covers_it():
    rates = np.exp(np.interp(T, [0, 70, 150, 300], [2, 7, 4, 9]))

    def misses(seed):
        wild = rates * np.random.default_rng([seed, 1]).gamma(30, 1 / 30, 300)
        low, high = detect(counts(wild, seed), change="trend").intervals.T
        return not ((low <= 70) & (high >= 70)).any()

    assert_rare(misses, 0.1)
