"""Poisson and binomial trends and regressions."""

import json
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from helpers import STRICT, assert_holds, assert_rare, assert_same_answer, main
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, special

import barbs_jax as bx

T = np.arange(300)
Z = np.random.default_rng(0).standard_normal((300, 2))
TREND = {"change": "trend", "family": "poisson", "alpha": STRICT}
TURN = 3 + 0.02 * np.minimum(T, 240 - T)


def counts(predictor, seed=0):
    return np.random.default_rng(seed).poisson(np.exp(predictor))


def regress(y, family="poisson", regressors=Z, **options):
    return bx.detect(y, change="regression", family=family, regressors=regressors, **{"alpha": STRICT} | options)


def test_a_turn_in_growth_is_placed_and_its_rates_are_right():
    result = bx.detect(pd.Series(counts(TURN), pd.date_range("2024", periods=300)), **TREND)
    segments = result.segments()
    assert result.intervals[0, 0] <= 120 <= result.intervals[0, 1] < result.intervals[0, 0] + 20
    assert (np.abs(result.slopes - [0.02, -0.02]) < 4 * segments.slope_error).all()
    np.testing.assert_allclose(result.fitted(), np.exp(TURN), rtol=0.1)
    assert "growth per day" in repr(result)


@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_coefficients_solve_the_likelihood_equations_and_errors_are_fishers(family):
    rng, z = np.random.default_rng(1), np.random.default_rng(2).normal(5, 1, (4000, 1))
    predictor = np.where(np.arange(4000) < 1500, -0.5, 0.9) * (z[:, 0] - 5)
    y = rng.poisson(np.exp(predictor)) if family == "poisson" else rng.random(4000) < special.expit(predictor)
    result = regress(y, family, z)
    assert result.changepoints == pytest.approx([1500], abs=150)
    for row in result.segments().itertuples():
        terms, own = np.column_stack([np.ones(row.n), z[row.start : row.stop]]), y[row.start : row.stop]
        mean = (np.exp if family == "poisson" else special.expit)(
            terms @ [row.coefficient_intercept, row.coefficient_x0]
        )
        information = terms.T * (mean if family == "poisson" else mean * (1 - mean)) @ terms
        errors = np.sqrt(np.diag(np.linalg.inv(information)))
        assert (np.abs(np.linalg.solve(information, terms.T @ (own - mean))) < 0.01 * errors).all()
        np.testing.assert_allclose([row.error_intercept, row.error_x0], errors, rtol=0.3)


@pytest.mark.parametrize("base", [1, -2], ids=["overdispersed", "mostly zeros"])
def test_a_hidden_dependent_term_raises_few_false_alarms(base):
    def alarms(seed):
        hidden = signal.lfilter([0.4], [1, -0.5], np.random.default_rng([seed, 1]).standard_normal(300))
        return len(regress(counts(base + 0.4 * Z[:, 0] + hidden, seed), alpha=0.05).changepoints) > 0

    assert_rare(alarms, 0.05)


def test_waves_that_hide_each_other_are_all_found():
    knots = [70, 150, 230]
    y = counts(np.interp(T, [0, *knots, 300], [2, 7, 4, 9, 6]))
    assert bx.detect(y, **TREND).changepoints == pytest.approx(knots, abs=4)


@pytest.mark.parametrize(
    ("y", "expected"),
    [
        (0 * T, []),
        (0 * T + 1, []),
        (1 * (T == 100), []),
        (np.round(np.exp(0.08 * T)), []),
        (np.where(T < 100, 3, 9), [100]),
        (counts(np.where(T < 100, -99, 2)), [100]),
        (counts(np.where(abs(T - 150) <= 10, -99, 3)), [140, 161]),
        (counts(np.where(T < 100, 27.6, 27.6001)), [100]),
        (np.array([3, 4, 2, 3, 4, 3, 290, 280, 295, 288, 291, 285]), [6]),
    ],
    ids=["zeros", "ones", "one event", "rounding", "no noise", "a start", "an outage", "huge", "short"],
)
def test_awkward_counts(y, expected):
    result = bx.detect(y, **TREND)
    assert result.changepoints.tolist() == expected
    assert np.isfinite(result.fitted()).all()


def test_a_backlog_is_set_aside_and_hides_no_step():
    result = bx.detect(counts(np.where(T < 200, 3, 3.7)) + 2000 * (T == 50), **TREND)
    assert (result.changepoints.tolist(), result.outliers.tolist()) == ([200], [50])


def test_a_season_multiplies_the_counts_and_may_close_a_day():
    truth = np.exp(TURN) * np.array([1.2, 1, 1, 1, 1, 0.5, 0])[T % 7]
    y = np.random.default_rng(3).poisson(truth) * np.where(abs(T - 50) < 5, np.nan, 1)
    result = bx.detect(y, season="auto", missing="drop", **TREND)
    assert (result.season, result.changepoints) == (7, pytest.approx([120], abs=6))
    np.testing.assert_allclose(result.fitted(), truth, rtol=0.12 + 0.02 * abs(result.changepoints[0] - 120), atol=0.01)


def test_a_rate_whose_weekday_effect_changes_names_that_day():
    days = pd.date_range("2024", periods=300)
    rate = np.random.default_rng(4).binomial(2000, 0.05 + 0.03 * ((days.day_of_week == 5) & (T > 140))) / 2000
    result = regress(pd.Series(rate, days), "binomial", pd.DataFrame({"day": days.day_name()}, days))
    assert result.intervals[0, 0] <= 141 <= result.intervals[0, 1]
    assert result.to_frame().coefficient_of.tolist() == ["day=Saturday"]


def test_joined_curves_meet():
    result = bx.detect(counts(TURN), joined=True, **TREND)
    bends = np.diff(np.log(result.fitted()), 2)
    assert (np.flatnonzero(np.abs(bends) > 1e-9) + 1).tolist() == result.changepoints.tolist()
    assert (result.changepoints, result.jumps.tolist()) == (pytest.approx([120], abs=4), [0])


@pytest.mark.parametrize(
    ("y", "family", "words"),
    [
        (T - 1, "poisson", "-1 at position 0 is negative"),
        (T / 2, "poisson", "0.5 at position 1 is fractional"),
        (T % 3, "binomial", "at position 2 is 2. For successes, give their trials"),
        (Z[:, 0] > 0, "binomial", "perfect separation by x0"),
    ],
)
def test_values_that_a_family_cannot_fit_are_refused(y, family, words):
    with pytest.raises(ValueError, match=words):
        regress(y, family)


def test_a_category_without_events_is_perfect_separation():
    with pytest.raises(ValueError, match="perfect separation by x=c"):
        regress(counts(np.where(T % 3 == 2, -99, 1)), regressors=np.array(list("abc"))[T % 3])


def test_separation_in_one_segment_is_flagged():
    y = np.where(T < 150, Z[:, 0] > 0, np.random.default_rng(5).random(300) < 0.5)
    with pytest.warns(bx.ModelWarning, match=r"segment from 0 to 1\d\d there is perfect separation"):
        effects = regress(y, "binomial").segments().coefficient_x0
    assert effects.isna().tolist() == [True, False]


@given(st.integers(0, 6), st.integers(4, 20), st.integers(0, 99))
@pytest.mark.filterwarnings("ignore::barbs_jax.ModelWarning")
def test_so_many_changes_keep_their_distance(count, size, seed):
    result = bx.detect(counts(np.where(T < 60, 2, 3), seed)[:140], n_changes=count, min_size=size, **TREND)
    assert len(result.changepoints) == count
    assert result.segments().n.min() >= size


def test_the_batch_the_first_test_and_the_command_agree_with_detect(tmp_path, capsys):
    y, options = counts(TURN), TREND | {"joined": True, "known": 250}
    expected = bx.detect(y, **options)
    with pytest.warns(RuntimeWarning, match="negative"):
        assert bx.detect_batch(np.stack([y, -y]), **options)[0].to_dict() == expected.to_dict()
    test = bx.cusum_test(y, **TREND)
    assert (test.rejected, test.statistic > test.critical_value) == (True, True)
    assert test.location == pytest.approx(120, abs=6)
    pd.DataFrame({"cases": y}).to_csv(tmp_path / "y.csv", index=False)
    flags = f"--change trend --family poisson --joined --known 250 --alpha {STRICT} --json --no-cache".split()
    assert main(["detect", str(tmp_path / "y.csv"), *flags]) == 0
    assert_same_answer(bx.Detection.from_dict(json.loads(capsys.readouterr().out)), expected)
    assert len(expected.plot_tests().axes) == len(expected.tests)


def test_the_stored_sample_opens_whole():
    stored = json.loads((Path(__file__).parents[1] / "stored" / "result-6.json").read_text())
    result = bx.Detection.from_dict(stored)
    assert_holds(result.to_dict(include_data=True), stored)
    assert (result.known.tolist(), result.slopes) == ([False, True], pytest.approx([0.04, -0.04, -0.04], abs=0.015))
    assert np.abs(result.residuals() / np.sqrt(result.fitted())).max() < 4
    assert result.plot().get_legend() is not None


@pytest.mark.slow
def test_a_mapped_trace_agrees_with_detect_and_marks_bad_counts():
    options = TREND | {"season": 7, "joined": True}
    y = counts(TURN + 0.5 * (T % 7 > 4)) + 9000 * (T == 50)
    found = jax.vmap(lambda y: bx.detect_padded(y, key=0, max_changepoints=3, **options))(jnp.stack([y, -y]))
    expected = bx.detect(y, **options)
    assert found.status.tolist() == [bx.Status.OK, bx.Status.INVALID]
    assert found.changepoints.tolist() == [[*expected.changepoints, 300, 300], [300] * 3]
    assert np.flatnonzero(found.outliers[0]).tolist() == expected.outliers.tolist() == [50]
    np.testing.assert_allclose(found.fitted()[0], expected.fitted(), rtol=1e-3)
    np.testing.assert_allclose(found.means[0, :2], expected.means, rtol=1e-3)
