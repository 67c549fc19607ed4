"""The rules of the recursion, its special cases, and its refusals."""

import copy
import dataclasses
import pickle
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import assert_between, assert_same_answer, paper, steps
from hypothesis import given
from hypothesis import strategies as st

import barbs_jax as bx
from barbs_jax._drivers import programs, schedule, single
from barbs_jax._drivers.outcome import Outcome
from barbs_jax._options import Options
from barbs_jax._procedure import rules


def analysis(**options):
    return Options(**options, method="barbs", search="binary")


def test_two_flat_levels():
    assert paper.detect([500] * 22 + [1100] * 13).changepoints.tolist() == [22]


def test_one_multiplier_never_rejects():
    result = paper.detect(np.concatenate([steps(0, 95, [0]), [50, 50, 60, 70, 90]]), window=2, alpha=0.3)
    (last,) = result.tests[(result.tests.start == 95) & (result.tests.stop == 100)]
    assert (last.statistic > 0, last.pvalue, last.critical_value, last.rejected) == (True, 1, np.inf, False)


@pytest.mark.filterwarnings("ignore::barbs_jax.ModelWarning")
@pytest.mark.parametrize("window", [None, 2])
def test_a_series_whose_block_differences_vanish_has_no_change(window):
    result = paper.detect([0, 1] * 50, window=window)
    assert (len(result.changepoints), result.window) == (0, window or 1)


@pytest.mark.filterwarnings("ignore::barbs_jax.ModelWarning")
def test_min_length_stops_the_search():
    x = steps(1, means=(0, 9, 14, 11))
    assert len(paper.detect(x, window=3).changepoints) >= 3
    assert paper.detect(x, window=3, min_length=200).changepoints.tolist() == [60]


def test_a_small_level_draws_more_while_the_decision_is_open():
    x = steps(2, 100, (0, 0.9))
    pvalue = bx.cusum_test(x, window=2, n_resamples=200_000, bootstrap="compressed").pvalue
    assert 1e-4 < pvalue < 2e-3
    near = bx.cusum_test(x, window=2, alpha=pvalue, bootstrap="compressed")
    assert 2000 < near.n_resamples == len(near.null_distribution) <= 2 * 10 / pvalue
    assert near.borderline
    assert (
        paper.detect(x, window=2, alpha=pvalue, bootstrap="compressed").tests[0].critical_value == near.critical_value
    )
    assert bx.cusum_test(steps(2, 100, [0]), alpha=pvalue, bootstrap="compressed").n_resamples == 2000


def test_the_tail_bound_settles_a_clear_rejection_below_any_count():
    test = bx.cusum_test(steps(3, means=(0, 4)), window=2, alpha=1e-9)
    assert (test.rejected, test.n_resamples, test.borderline) == (True, 2000, False)
    assert 0 < test.pvalue <= 1e-9
    assert test.statistic > test.critical_value


def test_the_tail_bounds_enclose_the_direct_p_value():
    x = steps(4, 120, (0, 1.5)) * np.linspace(1, 3, 120)
    found = single.analyse(x, 0, analysis(window=2)).records.func.__self__.ledger.made.tests.evidence
    test = bx.cusum_test(x, window=2, n_resamples=100_000)
    assert_between(test.null_distribution >= test.statistic, found.lower_bound[0], min(found.upper_bound[0], 1))


def test_resampling_stops_at_the_cap():
    level, open_test = (
        np.array([1e-5]),
        SimpleNamespace(
            prefers_bound=False, testable=np.array([True]), lower_bound=np.zeros(1), upper_bound=np.ones(1)
        ),
    )
    assert rules.decide(np.ones(1), 200_000.0, level, open_test).undecided
    assert rules.more_resamples(np.array(200_000)) == rules.RESAMPLE_CAP
    assert not rules.decide(np.ones(1), float(rules.RESAMPLE_CAP), level, open_test).undecided


def test_borderline_tests_and_doubtful_refinements_are_reported():
    inflation = bx.datasets.us_inflation()
    assert "A larger n_resamples would settle it" in repr(paper.detect(inflation, window=2))
    result = paper.detect(inflation, window=2, n_resamples=200_000, bootstrap="compressed")
    moved = np.abs(result.refined - result.changepoints) > 1 + np.log(489)
    assert moved.any()
    assert ["moved" in flags for flags in result.flags] == moved.tolist()


def test_flags_name_crossing_exclusion_and_no_room():
    from barbs_jax._api.detection import _flags
    from barbs_jax._inputs.observed import observe

    columns = [20, 24, 40], [23, 22, 40], [(20, 25), (23, 30), (39, 41)], [0, 0, 0], [True, True, False], [1] * 3
    observed = observe(np.zeros(100), "raise")
    assert _flags(Outcome(2, "direct", *map(np.array, columns), *[None] * 4), observed) == (
        "crossed",
        "crossed, excluded",
        "unrefined",
    )


@pytest.mark.parametrize("bootstrap", ["direct", "compressed"])
def test_the_schedule_changes_nothing(monkeypatch, bootstrap):
    x = steps(5, 120, (0, 3, 0, 3))
    expected = paper.detect(x, bootstrap=bootstrap, n_resamples=3000)
    assert len(expected.changepoints) > 2
    assert len(expected.tests) > 3
    plan = schedule.plan_alone(analysis(bootstrap=bootstrap), len(x), jax.devices()[0])
    cramped = plan.schedule._replace(size=256, slots=2, tests_per_step=1, width=128, store_size=0, steps=3)
    monkeypatch.setattr(schedule, "plan_alone", lambda *_: plan._replace(schedule=cramped))
    result = paper.detect(x, bootstrap=bootstrap, n_resamples=3000)
    assert_same_answer(result, expected)
    np.testing.assert_array_equal(result.tests.pvalue, expected.tests.pvalue)
    np.testing.assert_allclose(result.tests.critical_value, expected.tests.critical_value, rtol=1e-6)


@pytest.mark.filterwarnings("ignore::barbs_jax.ModelWarning")
def test_hundreds_of_changes_need_no_deep_stack_and_few_compilations():
    compiled = len(programs.search._started)
    truth, levels = np.arange(100, 60_000, 100), np.random.default_rng(6).choice([-20, 20], 600).cumsum()
    result = paper.detect(steps(6, 60_000, levels), window=2)
    assert np.abs(truth[:, None] - result.changepoints).min(1).max() <= 2 * result.window
    assert len(result.changepoints) == pytest.approx(len(truth), rel=0.01)
    assert len(programs.search._started) <= compiled + 1


def test_short_series_of_any_length_and_any_options_share_one_program():
    paper.detect(steps(0, 30), bootstrap="compressed")
    compiled = len(programs.search._started)
    for n in (10, 129, 1000, 5000):
        paper.detect(
            steps(0, n, [0]), bootstrap="compressed", alpha=1 / n, n_resamples=n, window=2, min_length=n, confidence=0.5
        )
    assert len(programs.search._started) == compiled


@given(
    seed=st.integers(0, 10**6),
    jump=st.floats(0, 2),
    alpha=st.sampled_from([0.3, 0.05, 0.002]),
    draws=st.integers(20, 3000),
)
@pytest.mark.filterwarnings("ignore::barbs_jax.ModelWarning")
def test_skipping_draws_gives_what_all_the_draws_give(seed, jump, alpha, draws):
    result = paper.detect(
        steps(seed, 400, (0, jump, 0, 2 * jump)), alpha=alpha, n_resamples=draws, bootstrap="compressed"
    )
    rejected = np.sort(result.tests[result.tests.rejected], order="location")
    assert (rejected.location.tolist(), rejected.pvalue.tolist()) == (
        result.changepoints.tolist(),
        result.pvalues.tolist(),
    )


def test_the_records_are_the_same_whenever_they_are_read():
    x = steps(3)
    expected = paper.detect(x, key=4).tests
    results = [paper.detect(x, key=np.array([0, 4], np.uint32)) for _ in range(4)]
    x[:] = 0
    copies = (
        pickle.loads(pickle.dumps(results[0])),
        copy.deepcopy(results[1]),
        dataclasses.replace(results[2], name="x"),
    )
    for result in (*copies, results[3]):
        np.testing.assert_array_equal(result.tests, expected)


def test_arrays_of_every_kind_agree():
    counts = np.random.default_rng(7).random(120) < np.repeat([0.1, 0.9], 60)
    expected = paper.detect(counts.astype(float))
    assert len(expected.changepoints) == 1
    for x in (
        counts,
        counts.tolist(),
        counts.astype(np.uint8),
        jnp.asarray(counts),
        counts[:, None],
        counts.astype(object),
    ):
        assert_same_answer(paper.detect(x), expected)


def test_no_setting_is_changed_and_the_series_is_not_kept_by_reference():
    x, before = steps(8), dict(jax.config.values)
    result = paper.detect(x)
    residuals = result.residuals()
    x[:] = 0
    np.testing.assert_array_equal(result.residuals(), residuals)
    assert dict(jax.config.values) == before
    assert jnp.ones(1).dtype == jnp.float32


@pytest.mark.parametrize(
    ("x", "options", "error", "words"),
    [
        ([1.0] * 12 + [np.nan, np.nan], {}, ValueError, 'position 12.*missing="drop"'),
        ([1.0] * 12 + [np.inf], {"missing": "drop"}, ValueError, "infinite at position 12"),
        (range(9), {}, ValueError, "at least 10"),
        ([], {}, ValueError, "at least 10"),
        (np.ones((2, 20)), {}, ValueError, "2 rows and 20 columns.*transpose.*detect_batch"),
        ([[1, 2], [3]], {}, ValueError, "detect_batch"),
        (["1"] * 20, {}, TypeError, "text"),
        ("data.csv", {}, TypeError, "barbs detect"),
        ([1, None, "a"] * 5, {}, TypeError, "'a' at position 2"),
        (np.ones(20, complex), {}, TypeError, "real part"),
        (2**60 + np.arange(20), {}, ValueError, "Subtract"),
        (range(20), {"window": 10}, ValueError, "at most 9"),
        (range(20), {"window": 2.5}, TypeError, "whole number"),
        (range(20), {"alpha": 1}, ValueError, "between 0 and 1"),
        (range(20), {"alpha": np.nan}, ValueError, "between 0 and 1"),
        (range(20), {"confidence": 95}, ValueError, "such as 0.95"),
        (range(20), {"n_resamples": 10**10}, ValueError, "1,000,000,000"),
        (range(20), {"method": "pelt"}, ValueError, "'calibrated'"),
        (range(20), {"missing": "fill"}, ValueError, "'drop'"),
        (range(20), {"key": 0.5}, TypeError, "JAX key"),
    ],
)
def test_bad_input_names_its_remedy(x, options, error, words):
    with pytest.raises(error, match=words):
        paper.detect(x, **options)


def test_every_public_name_exists():
    assert all(getattr(bx, name) is not None for name in bx.__all__)


def test_a_p_value_that_equals_its_level_rejects():
    x = steps(5, 49, (0, 0.6))
    for draws in (48, 98, 102, 106, 999):
        pvalue = bx.cusum_test(x, n_resamples=draws, alpha=0.9, bootstrap="compressed").pvalue
        result = paper.detect(x, n_resamples=draws, alpha=pvalue, bootstrap="compressed")
        assert (result.tests[0].level, result.tests[0].rejected) == (pvalue, len(result.changepoints) > 0)
        assert result.tests[0].resamples > draws or pvalue in result.pvalues
