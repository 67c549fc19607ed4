"""Trends, drifts and regressions: their kernels against plain least squares, and their answers on known signals."""

import json
from itertools import pairwise
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from helpers import assert_rate
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

import barbs_jax as bx
from barbs_jax._statistics.regression.matrices import solve
from barbs_jax._statistics.regression.moments import Moments
from barbs_jax._statistics.regression.refits import Refits
from barbs_jax._statistics.regression.score_bootstrap import BLOCKS, ScoreLaw, Scores, tail_bounds

T = np.arange(300)


def noise(seed, n=300, memory=0.0):
    return lfilter([1], [1, -memory], np.random.default_rng(seed).standard_normal(n))


def kink(at, slope, t=T):
    return slope * np.maximum(t - at, 0)


def squares(terms, y):
    return ((y - terms @ np.linalg.lstsq(terms, y)[0]) ** 2).sum()


@jax.jit
def gains(columns, start, splits, stop):
    refits = Refits.of(Moments.of(columns, jnp.ones(columns.shape[1])), start, splits, stop)
    return refits.gains, refits.joined_gains(columns[1, splits])


@given(st.integers(0, 2**16 - 50), st.integers(8, 40), st.integers(0, 99))
def test_gains_are_those_of_least_squares_even_far_into_a_long_series(start, length, seed):
    t, y = np.linspace(-1, 1, 2**16), noise(seed, 2**16)
    splits = start + np.array([3, length // 2, length - 3])
    with jax.enable_x64():
        free, joined = gains(np.stack([t**0, t, y]), np.int32(start), splits.astype(np.int32), np.int32(start + length))
    rows, y = np.arange(length), y[start : start + length]
    line = np.c_[rows**0, rows]
    for at, split in enumerate(splits - start):
        assert free[at] == pytest.approx(
            squares(line, y) - squares(np.c_[line, line * (rows >= split)[:, None]], y), abs=1e-3
        )
        assert joined[at] == pytest.approx(squares(line, y) - squares(np.c_[line, kink(split, 1, rows)], y), abs=1e-3)


def test_a_collinear_term_is_passed_over():
    terms = np.random.default_rng(0).standard_normal((30, 4))
    terms[:, 2], y = terms[:, 0] - terms[:, 1], noise(1, 30)
    with jax.enable_x64():
        found = np.asarray(solve(jnp.asarray(terms.T @ terms), jnp.asarray(terms.T @ y)))
    np.testing.assert_allclose(terms @ found, terms @ np.linalg.lstsq(terms, y)[0], atol=1e-10)


def test_the_draws_follow_the_largest_gain_of_simulated_noise():
    rows, count = np.arange(2 * BLOCKS), 4000
    line, sizes = np.c_[rows**0, rows / BLOCKS - 1], 1 + 2 * (rows < 20)
    blocks = np.moveaxis((line[:, :, None] * line[:, None, :]).reshape(BLOCKS, 2, 2, 2).sum(1), 0, 2).astype(np.float32)
    left, whole = blocks.cumsum(2)[..., :-1], blocks.sum(2)
    law = jax.jit(ScoreLaw.of)(whole, left, whole[..., None] - left, blocks * (sizes[::2] ** 2).astype(np.float32))
    normals = Scores(2).generate(jnp.array([1, 2], jnp.uint32), 0, jnp.arange(count))
    draws = np.asarray(
        jax.jit(lambda law, normals: Scores(2).null(law, None, 0, lambda _: normals, count))(law, normals)
    )

    y = np.random.default_rng(0).standard_normal((len(rows), count)) * sizes[:, None]
    extras = (np.linalg.qr(np.c_[line, line * (rows >= split)[:, None]])[0][:, 2:] for split in rows[2::2])
    simulated = np.max([((extra.T @ y) ** 2).sum(0) for extra in extras], axis=0)
    for share in 0.5, 0.05:  # both samples err, which takes sqrt(2) times the standard errors
        assert_rate(draws**2 > (gain := np.quantile(simulated, 1 - share)), share, errors=4 * 2**0.5)
        lower, upper = jax.jit(lambda law, gain: tail_bounds(law.covariances, gain))(law, np.float32(gain))
        assert lower < share < upper


def test_a_jump_and_a_kink_are_found_and_their_intervals_differ():
    x = 0.02 * T + 8 * (T >= 100) + kink(200, 0.2) + noise(0, memory=0.3)
    result = bx.detect(pd.Series(x, pd.date_range("2000-01-01", periods=300, freq="MS")), change="trend")
    (jump, turn), widths, segments = result.changepoints, np.diff(result.intervals).ravel(), result.segments()
    assert (jump, widths[0]) == (100, 1)
    assert result.intervals[1, 0] < 200 < result.intervals[1, 1] < result.intervals[1, 0] + 30
    assert widths[1] > 3
    lines = [np.polyfit(T[a:b], x[a:b], 1) for a, b in pairwise([0, jump, turn, 300])]
    np.testing.assert_allclose(segments.slope, [line[0] for line in lines])
    np.testing.assert_allclose(segments.slope_per_year, 12 * segments.slope)
    np.testing.assert_allclose(result.jumps[0], np.polyval(lines[1] - lines[0], 100))
    np.testing.assert_allclose(result.to_frame().slope_change, np.diff(segments.slope))
    np.testing.assert_allclose(result.fitted()[jump:turn], np.polyval(lines[1], T[jump:turn]))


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
def test_plain_cases_of_a_trend(x, expected, spikes):
    result = bx.detect(x, change="trend", alpha=0.01)
    assert (result.changepoints.tolist(), result.outliers.tolist()) == (expected, spikes)


def test_false_alarms_on_a_line_stay_within_alpha():
    xs = [seed * T / 300 + noise(seed, memory=0.5) * (1 + 3 * (T < 100)) for seed in range(120)]
    assert_rate([len(bx.detect(x, change="trend", key=key).changepoints) > 0 for key, x in enumerate(xs)], (0, 0.05))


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
    assert (result.changepoints.tolist(), result.outliers.tolist()) == ([180], [50])
    np.testing.assert_allclose(result.segments().drift, [np.delete(moves[1:180], 49).mean(), moves[180:].mean()])
    np.testing.assert_allclose(result.fitted()[[0, 179, 299]], x[[0, 179, 299]])


def regression(seed):
    generator = np.random.default_rng(seed)
    regressors = pd.DataFrame({"price": 5 + noise(seed + 1000, memory=0.6), "day": generator.choice(["a", "b"], 300)})
    effects = np.where(T < 170, 2, -1) * regressors.price + 3 * (regressors.day == "b")
    return effects + noise(seed, memory=0.4), regressors


def test_a_regression_reports_its_coefficients_with_honest_errors():
    scores = []
    for seed in range(40):
        y, regressors = regression(seed)
        result = bx.detect(y, change="regression", regressors=regressors, alpha=0.001)
        first = result.segments().iloc[0]
        assert result.changepoints == pytest.approx([170], abs=2)
        scores += [
            (first.coefficient_price - 2) / first.error_price,
            first.coefficient_intercept / first.error_intercept,
        ]
    assert_rate(np.abs(scores) < 1, 0.68, errors=4 * 2**0.5)  # the two scores of a series go together
    terms = np.c_[T**0, regressors.price, regressors.day == "b"][:170]
    names = ["coefficient_intercept", "coefficient_price", "coefficient_day=b"]
    np.testing.assert_allclose(first[names].astype(float), coefficients := np.linalg.lstsq(terms, y[:170])[0])
    np.testing.assert_allclose(result.fitted()[:170], terms @ coefficients)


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
        ({}, "needs regressors"),
        ({"change": "trend", "regressors": T}, 'are for change="regression"'),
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


def test_a_trace_gives_the_hosts_trend_and_season():
    x = 0.05 * T + 9 * (T >= 130) + 4 * np.sin(2 * np.pi * T / 12) + noise(0)
    expected = bx.detect(x, change="trend", season=12)
    found = bx.detect_padded(x.astype(np.float32), key=0, change="trend", season=12, max_changepoints=4)
    assert found.changepoints[: found.count].tolist() == expected.changepoints.tolist() == [130]
    np.testing.assert_allclose(found.fitted(), expected.fitted(), atol=0.1)
    np.testing.assert_allclose(found.jumps[:1], expected.jumps, atol=0.05)


@pytest.mark.parametrize("include_data", [False, True])
def test_results_are_stored_whole(include_data):
    y, regressors = regression(0)
    dated = pd.Series(kink(150, 1) + 5 * (T % 7 == 0) + noise(0), pd.date_range("2020-01-01", periods=300)).drop(
        "2020-03-01"
    )
    results = [bx.detect(dated, change=change, season=7) for change in ("trend", "drift", "auto")]
    for result in [*results, bx.detect(y, change="regression", regressors=regressors)]:
        stored = json.loads(json.dumps(result.to_dict(include_data=include_data), allow_nan=False))
        restored = bx.Detection.from_dict(stored)
        assert (restored.to_dict(include_data=include_data), repr(restored)) == (stored, repr(result))
        if include_data or result.change != "regression":
            np.testing.assert_array_equal(restored.fitted(), result.fitted())
        if include_data:
            assert result.change in [text.get_text() for text in restored.plot().get_legend().get_texts()]
    if include_data:
        assert len(restored.plot_tests(max_tests=2).axes) == 2


def test_a_result_stored_in_format_4_still_opens():
    stored = json.loads((Path(__file__).parents[1] / "stored" / "result-4.json").read_text())
    result = bx.Detection.from_dict(stored)
    assert (result.change, result.season, result.changepoints.tolist()) == ("trend", 4, [24])
    assert result.to_dict(include_data=True) == stored
    assert result.residuals().std() < 1.5


SEASON = 3 * np.sin(2 * np.pi * T / 12)


@pytest.mark.parametrize(
    ("x", "change", "season", "count"),
    [
        (noise(0, memory=0.4), "mean", None, 0),
        (3 * (T >= 100) + noise(1) + SEASON, "mean", 12, 1),
        (0.05 * T + noise(2), "trend", None, 0),
        (kink(150, 0.1) + noise(3) + SEASON, "trend", 12, 1),
        (noise(4).cumsum(), "drift", None, 0),
    ],
)
def test_auto_picks_the_model_and_says_how_to_repeat_it(x, change, season, count):
    result = bx.detect(x, change="auto")
    assert (result.change, result.season, len(result.changepoints)) == (change, season, count)
    (line,) = (line for line in repr(result).splitlines() if line.startswith("Chose"))
    again = eval(f"bx.detect(x, {line.partition('give ')[2].partition('. ')[0].rstrip('.')})")
    assert ("against lines" in line) == (change == "drift")
    np.testing.assert_array_equal(again.intervals, result.intervals)


def test_auto_chooses_for_each_series_of_a_batch():
    batch = bx.detect_batch([5 * (T >= 100) + noise(0), 0.1 * T - 9 * (T >= 200) + noise(1)], change="auto")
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
