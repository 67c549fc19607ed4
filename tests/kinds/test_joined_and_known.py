"""Lines that meet, and changes that the user names."""

import datetime

import numpy as np
import pandas as pd
import pytest
from helpers import STRICT, assert_rare, assert_same_answer
from scipy import signal, stats

import barbs_jax as bx

pytestmark = pytest.mark.filterwarnings("ignore::barbs_jax.ModelWarning")
T = np.arange(600)
NOISE = np.random.default_rng(0).standard_normal(600)
DATED = pd.Series(NOISE + 2 * (T >= 60), pd.date_range("2024-01-01", periods=600))
JOINED = {"change": "trend", "joined": True, "alpha": STRICT}


def test_joined_lines_are_the_least_squares_of_hinges():
    x = np.interp(T, [0, 200, 420, 600], [0, 20, 5, 9]) + NOISE
    result = bx.detect(x, **JOINED)
    assert (result.changepoints, result.jumps.tolist()) == (pytest.approx([200, 420], abs=8), [0, 0])
    terms = np.column_stack([T * 0 + 1, T, np.maximum(T[:, None] - result.changepoints, 0)])
    coefficients, squares, *_ = np.linalg.lstsq(terms, x)
    np.testing.assert_allclose(result.fitted(), (terms @ coefficients).clip(x.min(), x.max()), atol=1e-8)
    np.testing.assert_allclose(result.slopes, coefficients[1:].cumsum())
    error = np.sqrt(np.linalg.inv(terms.T @ terms)[1, 1] * squares[0] / 596)
    assert result.segments().slope_error[0] == pytest.approx(error, rel=0.3)
    assert bx.Detection.from_dict(result.to_dict()).fitted() == pytest.approx(result.fitted())


def test_a_jump_becomes_two_turns_so_that_the_fit_stays_with_the_data():
    truth = 0.01 * T + 8 * (T >= 400)
    result = bx.detect(truth + NOISE, **JOINED)
    assert result.changepoints.tolist() == [399, 400]
    assert np.abs(result.fitted() - truth).max() < 0.5


def test_joined_lines_turn_exactly_where_there_is_no_noise_and_at_a_known_place():
    assert bx.detect(np.abs(T - 250.0), known=450, **JOINED).changepoints.tolist() == [250, 450]


def test_the_pvalue_at_a_known_date_is_near_that_of_a_t_test_in_white_noise():
    x = NOISE + 0.3 * (T >= 200)
    result = bx.detect(x, known=200, alpha=STRICT)
    z = abs(stats.ttest_ind(x[:200], x[200:]).statistic)
    assert stats.norm.isf(result.pvalues[0] / 2) == pytest.approx(z, rel=0.2)  # the dependence is estimated too
    assert result.jumps == pytest.approx([x[200:].mean() - x[:200].mean()])


def test_a_known_date_in_dependent_noise_is_seldom_significant():
    def is_significant(seed):
        result = bx.detect(signal.lfilter([1], [1, -0.5], np.random.default_rng(seed).standard_normal(300)), known=100)
        return result.significant[result.known][0]

    assert_rare(is_significant, 0.07)


def test_a_jump_at_a_known_date_shows_in_a_random_walk():
    for change in ("mean", "drift"):
        result = bx.detect(NOISE.cumsum() + 10 * (T >= 200), known=[200, 400], change=change, alpha=STRICT)
        assert (result.changepoints.tolist(), result.significant.tolist()) == ([200, 400], [True, False])


@pytest.mark.parametrize(
    "known",
    [
        60,
        "60",
        np.array([60]),
        "2024-03-01",
        "2024-03",
        "1 March 2024",
        pd.Timestamp("2024-02-29 09:00"),
        datetime.date(2024, 3, 1),
        np.datetime64("2024-03-01", "ns"),
        DATED.index[[60, 60]],
    ],
    ids=str,
)
def test_every_way_to_name_a_date(known):
    assert_same_answer(bx.detect(DATED, known=known, alpha=STRICT), bx.detect(DATED.to_numpy(), known=60, alpha=STRICT))


def test_other_labels():
    nile, x = bx.datasets.nile(), DATED.to_numpy()
    assert [bx.detect(nile, known=each).labels.tolist() for each in (1899, "1899", 28)] == [[1899]] * 3
    for time, label in (
        (pd.period_range("2000-01", periods=600, freq="M"), "2005-01"),
        (DATED.index.tz_localize("Europe/Paris"), "2024-03-01"),
        ([f"lot {at}" for at in T], "lot 60"),
    ):
        assert bx.detect(x, time=time, known=label, alpha=STRICT).changepoints.tolist() == [60]


def test_a_known_date_in_a_gap_is_the_first_value_after_it():
    result = bx.detect(DATED.mask(abs(T - 60) < 3), known="2024-03-01", missing="drop", alpha=STRICT)
    assert (result.changepoints.tolist(), result.known.tolist()) == ([63], [True])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"known": "2023-12-31"}, "outside the series.*between 2024-01-01 and 2025-08-22"),
        ({"known": 600}, "outside the series"),
        ({"known": -5}, "outside the series"),
        ({"known": "soon"}, "not one of its labels"),
        ({"known": "2024-01-02"}, "too near the start"),
        ({"known": 599}, "too near the end"),
        ({"known": [60, 61]}, "2024-03-01 and 2024-03-02, too near each other"),
        ({"known": 20, "min_size": 30}, "needs 30 values"),
        ({"known": 60, "n_changes": 2}, "Give one of them"),
        ({"known": [np.nan]}, "labels or positions"),
    ],
)
def test_a_known_date_that_cannot_be_tested_is_refused(options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        bx.detect(DATED, **options)


def test_the_summary_and_the_plots_tell_known_changes_from_found_ones():
    result = bx.detect(DATED, known="2025-01-01", alpha=STRICT)
    assert repr(result).startswith("1 known change and 1 other in 600 values")
    assert "Not significant, and reported only because known names it: 2025-01-01." in repr(result)
    assert "known, not significant" in {text.get_text() for text in result.plot().get_legend().get_texts()}
    assert any(axes.get_title().startswith("known: 2024-03-0") for axes in result.plot_tests().axes)


def test_a_batch_tests_a_date_in_each_series_that_has_it():
    frame = pd.DataFrame({"a": DATED, "b": NOISE})
    batch = bx.detect_batch(frame, known="2024-03-01", alpha=STRICT)
    assert (batch.changepoints.tolist(), batch.to_frame()["flags"].tolist()) == (
        [[60], [60]],
        ["known", "known, not significant"],
    )


def test_auto_mentions_a_plain_change_of_pattern_and_not_one_that_follows_the_level():
    wave = np.sin(2 * np.pi * T / 12)
    assert "seasonal pattern also changes, near 30" in repr(
        bx.detect(NOISE + np.where(T < 303, 2, 5) * wave, change="auto")
    )
    assert "pattern also" not in repr(bx.detect((100 + T) * (1 + 0.2 * wave) + 5 * NOISE, change="auto"))
