"""Trends, drifts, regressions and auto, on known signals. All have under 512 values, and so share their programs."""

import json
import math
from itertools import filterfalse
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from helpers import STRICT, assert_holds, assert_rare, assert_rate, unchanged
from scipy.signal import lfilter

import barbs_jax as bx

T = np.arange(300)


def noise(seed, n=300, phi=0.0):
    return lfilter([1], [1, -phi], np.random.default_rng(seed).standard_normal(n))


def kink(at, slope, t=T):
    return slope * np.maximum(t - at, 0)


def test_a_jump_and_a_kink_are_found_and_their_intervals_differ():
    x = 0.02 * T + 8 * (T >= 100) + kink(200, 0.2) + noise(0, phi=0.3)
    result = bx.detect(pd.Series(x, pd.date_range("2000-01-01", periods=300, freq="MS")), change="trend")
    (jump, turn), widths, segments = result.changepoints, np.diff(result.intervals).ravel(), result.segments()
    assert (jump, widths[0]) == (100, 0)
    assert result.intervals[1, 0] < 200 < result.intervals[1, 1] < result.intervals[1, 0] + 30
    assert widths[1] > 3
    terms = np.c_[T**0, T, jump <= T, kink(jump, 1), kink(turn, 1)]  # the lines meet at the kink
    fit = np.linalg.lstsq(terms, x)[0]
    np.testing.assert_allclose(segments.slope, fit[[1, 3, 4]].cumsum(), rtol=1e-6)
    np.testing.assert_allclose(segments.slope_per_year, 12 * segments.slope)
    np.testing.assert_allclose(result.jumps, [fit[2], 0], atol=1e-6)
    np.testing.assert_allclose(result.to_frame().slope_change, np.diff(segments.slope))
    np.testing.assert_allclose(result.fitted(), terms @ fit, atol=1e-6)


@pytest.mark.parametrize(
    ("x", "expected", "spikes"),
    [
        (3.0 * T + 7, [], []),
        (0 * T + 1.5, [], []),
        (0.1 * T + (T >= 120), [120], []),
        (1e6 * (T // 20 % 2) + T + noise(1), list(range(20, 300, 20)), []),
        (1e200 * (0.05 * T + 12 * (T >= 295) + noise(2)), [295], []),
        (0.05 * T + 1e5 * (T == 40) - 30 * (T == 299) + 8 * (T >= 150) + noise(3), [150], [40, 299]),
        (T[:16] + 40 * (T[:16] >= 9) + noise(4, 16), [9], []),
    ],
    ids=["line", "constant", "no noise", "large and frequent", "at the end", "spikes", "short"],
)
def test_evident_cases_of_a_trend(x, expected, spikes):
    result = bx.detect(x, change="trend", alpha=0.01)
    assert (result.changepoints.tolist(), result.outliers.tolist()) == (expected, spikes)


@pytest.mark.filterwarnings("ignore::barbs_jax.ModelWarning")
def test_false_alarms_on_a_line_stay_within_alpha():
    def alarms(seed):
        x = seed * T / 300 + noise(seed, phi=0.5) * (1 + 3 * (T < 100))
        return len(bx.detect(x, change="trend", key=seed).changepoints)

    assert_rare(alarms, 0.05)


@pytest.mark.parametrize("change", ["trend", "drift"])
def test_a_line_is_linear_in_time_across_gaps(change):
    days = np.r_[0:100, 400:500, 500:900:4]
    x = pd.Series(0.5 * days + 0.1 * noise(0), pd.Timestamp("2020-01-01") + pd.to_timedelta(days, "D"))
    result = bx.detect(x, change=change)
    assert (len(result.changepoints), len(result.outliers)) == (0, 0)
    np.testing.assert_allclose(result.fitted(), 0.5 * days, atol=0.5)
    gappy = bx.detect(x.asfreq("D").to_numpy(), change=change, missing="drop")
    np.testing.assert_allclose(gappy.slopes, result.slopes)


def test_a_drift_is_reported_on_the_original_scale():
    moves = noise(0) + 3 * (T >= 180) + 60 * (T == 50)
    result = bx.detect(x := 100 + moves.cumsum(), change="drift")
    assert (result.changepoints.tolist(), result.outliers.tolist()) == ([50, 180], [])
    np.testing.assert_allclose(result.segments().drift, [moves[1:50].mean(), moves[51:180].mean(), moves[180:].mean()])
    np.testing.assert_allclose(result.to_frame().level_jump, [moves[50], 0])
    np.testing.assert_allclose(result.fitted()[[0, 179, 299]], x[[0, 179, 299]])


def regression(seed):
    generator = np.random.default_rng(seed)
    regressors = pd.DataFrame({"price": 5 + noise(seed + 1000, phi=0.6), "day": generator.choice(["a", "b"], 300)})
    effects = np.where(T < 170, 2, -1) * regressors.price + 3 * (regressors.day == "b")
    return effects + noise(seed, phi=0.4), regressors


def test_the_standard_errors_of_coefficients_cover_in_dependent_noise():
    def within_one_error(seed):
        regressors = np.c_[5 + noise(seed + 10**6, phi=0.6), T % 2]
        y = 2 * regressors[:, 0] + noise(seed, phi=0.4)
        segment = unchanged(y, change="regression", regressors=regressors).segments()
        values, errors = (segment.filter(like=name).to_numpy()[0] for name in ("coefficient_", "error_"))
        return np.abs(values - [0, 2, 0]) < errors

    # Errors that were a fifth too small or too large would be 4 standard errors off.
    for term in np.transpose([within_one_error(seed) for seed in range(500)]):
        assert_rate(term, math.erf(0.5**0.5))


def test_a_regression_reports_its_coefficients_and_their_errors():
    y, regressors = regression(0)
    result = bx.detect(y, change="regression", regressors=regressors, alpha=STRICT)
    first = result.segments().iloc[0]
    assert result.changepoints.tolist() == [170]
    terms = np.c_[T**0, regressors.price, regressors.day == "b"][:170]
    names = ["coefficient_intercept", "coefficient_price", "coefficient_day=b"]
    np.testing.assert_allclose(first[names].astype(float), coefficients := np.linalg.lstsq(terms, y[:170])[0])
    np.testing.assert_allclose(result.fitted()[:170], terms @ coefficients)
    alone = unchanged(y[:170], change="regression", regressors=regressors[:170]).segments().iloc[0]
    np.testing.assert_allclose(*(each.filter(like="error_").astype(float) for each in (first, alone)))


def test_a_lagged_response_and_a_batch():
    y = pd.Series(np.r_[noise(0, 150, 0.8), noise(1, 150, -0.6)])
    lags = pd.DataFrame({"one": y.shift(), "two": y.shift(2)})
    with pytest.raises(ValueError, match=r'regressor one has a missing value .* row 0.*missing="drop"'):
        bx.detect(y, change="regression", regressors=lags)
    for result in bx.detect_batch([y, -y], change="regression", regressors=lags, missing="drop"):
        ((low, high),) = result.intervals
        assert (low <= 150 <= high, result.dropped) == (True, 2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"regressors": {"a": T, "b": noise(1), "c": 2 * T + 1}}, "c is collinear with a. Leave"),
        ({"regressors": {"a": T, "b": 0 * T}}, "b is constant"),
        ({"regressors": T[1:]}, "299 rows, and the series has 300"),
        ({"regressors": pd.Series(T, T + 1)}, "do not line up"),
        ({"regressors": {"id": list(map(str, T))}}, "300 categories"),
        ({"change": ("trend", "variance")}, "Give it alone"),
    ],
)
def test_bad_regressors_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        bx.detect(pd.Series(noise(0)), **{"change": "regression"} | options)


def test_the_best_changes_of_a_trend():
    x = 20 * (T >= 100) + 8 * (T >= 200) + noise(0)
    assert bx.detect(x, change="trend", n_changes=1).changepoints.tolist() == [100]
    result = bx.detect(x, change="trend", n_changes=4, min_size=30)
    assert result.changepoints[result.significant].tolist() == [100, 200]
    assert np.diff([0, *result.changepoints, 300]).min() >= 30


@pytest.mark.parametrize("include_data", [False, True])
@pytest.mark.parametrize("change", ["trend", "drift", "auto"])
def test_a_season_and_uneven_times_are_stored_whole(change, include_data):
    dated = pd.Series(kink(150, 1) + 5 * (T % 7 == 0) + noise(0), pd.date_range("2020-01-01", periods=300))
    result = bx.detect(dated.drop("2020-03-01"), change=change, season=7, alpha=STRICT)
    stored = json.loads(json.dumps(result.to_dict(include_data=include_data), allow_nan=False))
    restored = bx.Detection.from_dict(stored)
    assert (restored.to_dict(include_data=include_data), repr(restored)) == (stored, repr(result))
    np.testing.assert_array_equal(restored.fitted(), result.fitted())
    if include_data:
        assert result.change in [text.get_text() for text in restored.plot().get_legend().get_texts()]
        assert len(restored.plot_tests(max_tests=2).axes) == 2


def test_a_result_stored_in_format_4_still_opens():
    stored = json.loads((Path(__file__).parents[1] / "stored" / "result-4.json").read_text())
    result = bx.Detection.from_dict(stored)
    assert (result.change, result.season, result.changepoints.tolist()) == ("trend", 4, [24])
    assert_holds(result.to_dict(include_data=True), stored)
    assert result.residuals().std() < 1.5


SEASON = 3 * np.sin(2 * np.pi * T / 12)


@pytest.mark.parametrize(
    ("series", "change", "season", "count"),
    [
        (lambda seed: noise(seed, phi=0.4), "mean", None, 0),
        (lambda seed: 3 * (T >= 100) + noise(seed) + SEASON, "mean", 12, 1),
        (lambda seed: 0.05 * T + noise(seed), "trend", None, 0),
        (lambda seed: kink(150, 0.1) + noise(seed) + SEASON, "trend", 12, 1),
        (lambda seed: (0.5 + noise(seed)).cumsum(), "trend", None, 0),
    ],
)
@pytest.mark.filterwarnings("ignore::barbs_jax.ModelWarning")
def test_auto_picks_the_model_and_says_how_to_repeat_it(series, change, season, count):
    def is_wrong(seed):
        result = bx.detect(series(seed), change="auto")
        return (result.change, result.season, len(result.changepoints)) != (change, season, count)

    assert_rare(is_wrong, 0.1)  # a false change has a chance of 0.05, and so may a wrong choice
    result = bx.detect(x := series(next(filterfalse(is_wrong, range(99)))), change="auto")
    (line,) = (line for line in repr(result).splitlines() if line.startswith("Chose"))
    again = bx.detect(x, **eval(f"dict({line.partition('give ')[2].partition('. ')[0].rstrip('.')})"))
    np.testing.assert_array_equal(again.intervals, result.intervals)


def test_auto_chooses_for_each_series_of_a_batch():
    batch = bx.detect_batch(
        [9 * (T >= 100) + noise(0), 0.1 * T - 9 * (T >= 200) + noise(1)], change="auto", alpha=STRICT
    )
    assert batch.changepoints.tolist() == [[100], [200]]
    assert batch.to_frame()[["series", "change"]].to_numpy().tolist() == [[0, "mean"], [1, "trend"]]


def test_a_study_takes_a_trend_and_a_regression():
    def table(key, n):
        return jax.random.normal(key, (n, 3))

    for method, noises in (
        (bx.study.Barbs(change="trend", season=7), ["AR"]),
        (bx.study.Barbs(change="regression"), [table]),
    ):
        grid = {"noises": noises, "scenarios": [0], "lengths": [300], "replications": 8}
        frame = bx.study.run(methods={"ours": method}, progress=False, **grid).to_frame()
        assert frame[frame.measure == "false_alarm"].value.item() <= 3 / 8  # exceeded with a chance of 0.0004
