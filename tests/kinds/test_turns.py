"""Turns and main turns: their price, and how results report, draw and store them."""

import json
import pickle
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from helpers import STRICT, assert_between, assert_holds, assert_same_answer, main, steps
from scipy.signal import lfilter

import barbs_jax as bx

pytestmark = pytest.mark.filterwarnings("ignore::barbs_jax.ModelWarning")

T = np.arange(200)
WALK = np.random.default_rng(3).standard_normal(200).cumsum()
CALIBRATED = {"method": "calibrated", "search": "seeded"}
NOISES = {
    "white": lambda random, n: random.standard_normal(n),
    "AR(0.5)": lambda random, n: lfilter([1], [1, -0.5], random.standard_normal(n + 30))[30:],
    "Student 3": lambda random, n: random.standard_t(3, n),
    "spikes": lambda random, n: random.standard_normal(n) + 40 * (np.arange(n) == random.integers(n)),
    "line": lambda random, n: random.standard_normal(n) + np.linspace(0, 4, n),
}


def turns_of(x):
    result = bx.detect(x, n_changes="auto", season=())
    return result.changepoints.tolist(), result.change


def restored(result, **options):
    return bx.Detection.from_dict(json.loads(json.dumps(result.to_dict(**options), allow_nan=False)))


def legend(result):
    return [text.get_text() for text in result.plot().get_legend().get_texts()]


def test_a_long_series_has_its_turns_between_the_places_of_the_grid():
    x = steps(0, 100_000, [0]) + 9 * (np.arange(100_000) >= 70_001)
    x[12_345:12_545] -= 90  # within one cell
    assert turns_of(x) == ([12_345, 12_545, pytest.approx(70_001, abs=12)], "mean")  # half a block


@pytest.mark.parametrize("noise", NOISES)
def test_noise_has_no_turns(noise):
    random = np.random.default_rng(0)
    lengths = np.geomspace(20, 250, 200).astype(int)
    assert_between([bool(turns_of(NOISES[noise](random, n))[0]) for n in lengths], 0, 0.05)


@pytest.mark.parametrize("x", [np.zeros(50), 1.0 * (T == 199), 1.0 * (T % 70 == 9), 0.1 * T, 1e305 * (T - 99.0)])
def test_a_constant_a_line_and_lone_spikes_have_no_turns(x):
    assert turns_of(x)[0] == []


def test_levels_are_preferred_to_lines_that_do_no_better():
    assert turns_of(steps(0, 300, (0, 9, 18))) == ([100, 200], "mean")
    changes, change = turns_of(steps(0, 200, [0]) + np.abs(T - 120))
    assert (len(changes), change) == (1, "trend")
    assert abs(changes[0] - 120) <= 2


def test_a_proved_step_is_a_turn_though_noise_is_most_of_the_series():
    x = steps(0, 4000, [0]) + 0.5 * (np.arange(4000) >= 400)
    (turn,), change = turns_of(x)
    assert (abs(turn - 400) < 40, change) == (True, "mean")


@pytest.mark.parametrize("x", [bx.datasets.nile(), steps(1, 1000, (0, 1))])
def test_a_significant_step_is_a_turn_with_its_own_figures(x):
    result, expected = bx.detect(x, n_changes="auto"), bx.detect(x)
    assert_same_answer(result, expected)
    assert (result.significant.tolist(), result.pvalues.tolist()) == ([True], expected.pvalues.tolist())
    assert repr(result).startswith("1 main turn in")


def test_the_two_large_changes_stand_out_from_many_small_ones():
    x = steps(2, 240, (0, 7) * 6) + 90 * (np.abs(np.arange(240) - 119.5) < 40)
    assert bx.detect(x, n_changes="auto", **CALIBRATED).changepoints.tolist() == [80, 160]
    result = bx.detect(x, change="auto", season=())
    assert len(result.changepoints) == 11
    assert "The main changes are at 80, 160; the other 9" in repr(result) == repr(restored(result))
    assert "lesser change" in legend(result)


def test_the_turns_of_a_walk_are_flagged_and_keep_their_distance():
    result = bx.detect(WALK, change="auto", n_changes="auto", min_size=50)
    bounds = [0, *result.changepoints, 200]
    assert (len(bounds) > 2, min(np.diff(bounds)) >= 50) == (True, True)
    assert set(result.flags) == {"not significant"}
    assert (result.pvalues > 0.05).all()
    for at, (low, high) in enumerate(result.intervals):
        assert bounds[at] <= low <= bounds[at + 1] <= high <= bounds[at + 2]
    assert "only to describe the series' shape" in repr(result) == repr(restored(result))
    assert "main turn, not proved" in legend(result)


def test_auto_shows_turns_that_it_cannot_prove():
    days = pd.date_range("2020-01-01", periods=200)
    result = bx.detect(pd.Series(np.where(T % 40 == 5, np.nan, WALK), days), missing="drop")
    assert (result.changepoints.tolist(), len(result.fitted())) == ([], 200)
    dates = ", ".join(days[result.turns].strftime("%Y-%m-%d"))
    assert repr(result).startswith("No proved change, but")
    assert f"also turns at {dates}. " in repr(result)
    assert dates in result._repr_html_()
    assert repr(result) == repr(restored(result)) == repr(pickle.loads(pickle.dumps(result)))
    assert "turn, not proved" in legend(restored(result, include_data=True))


@pytest.mark.parametrize("change", ["mean", "auto"])
def test_a_batch_agrees_with_detect(change):
    xs = np.stack([WALK, steps(0, 200, [0]), steps(1, 200, (0, 2, 0, 2, 40)), np.where(T == 9, np.nan, WALK)])
    options = {"change": change, "n_changes": "auto", "missing": "drop"}
    batch = bx.detect_batch(xs, group_size=2, **options)
    assert batch.counts[1:3].tolist() == [0, 1]
    for index, (x, count) in enumerate(zip(xs, batch.counts, strict=True)):
        alone = bx.detect(x, key=jax.random.fold_in(jax.random.key(0), index // 2), **options)
        assert repr(batch[index]) == repr(alone)
        assert batch.changepoints[index].tolist() == [*alone.changepoints, *[200] * (batch.counts.max() - count)]
        np.testing.assert_array_equal(batch.refined[index, :count], alone.refined)
        np.testing.assert_allclose(batch.intervals[index, :count], alone.intervals)
        assert batch.windows[index] == alone.window


def test_a_scan_of_windows_and_the_command_take_it(capsys):
    scan = bx.scan_windows(bx.datasets.nile(), windows=[2, 3], n_changes="auto")
    assert scan.to_frame()["labels"].tolist() == [[1899], [1899]]
    assert main(["detect", "--example", "nile", "--n-changes", "auto"]) == 0
    assert capsys.readouterr().out.startswith("1 main turn in")


def wandering(name):
    """Return options under which the rows wander."""
    z, walks = (np.random.default_rng(seed).standard_normal((2, 600)) for seed in (1, 2))
    walks = walks.cumsum(1)
    return {
        "table": {"x": (walks + z).T, "change": "mean"},
        "quantile": {"x": walks[0], "change": "quantile"},
        "function": {"x": walks[0], "change": np.asarray},
        "regression": {"x": walks[0] + z[0] + 2 * z[1], "change": "regression", "regressors": z[1]},
        "model": {"x": walks[0] + z[0], "change": bx.Model(lambda level, y, _: (y - level) ** 2, 0.0)},
    }[name]


@pytest.mark.parametrize("name", ["table", "quantile", "function", "regression", "model"])
def test_every_form_follows_wandering_rows_with_turns_that_are_stored(name):
    options = wandering(name)
    result = bx.detect(**options, alpha=STRICT)
    assert len(result.changepoints) == 0
    assert (result.residuals().var(0) < 0.3 * options["x"].var(0)).all()
    assert repr(result).count("not proved\n") + repr(result).count("not proved  ") == len(result.turns) > 0
    restored = bx.Detection.from_dict(json.loads(json.dumps(result.to_dict(include_data=True), allow_nan=False)))
    assert repr(restored) == repr(result)
    np.testing.assert_array_equal(restored.fitted(), result.fitted())
    assert "turn, not proved" in [text.get_text() for text in restored.plot().get_legend().get_texts()]
    assert 0 < len(bx.detect(**options, n_changes="auto").changepoints) <= len(result.turns)


def test_the_main_turn_of_a_wide_table_may_be_that_of_one_column():
    x = np.random.default_rng(0).standard_normal((200, 30))
    x[120:, 7] += 4
    result = bx.detect(x, change="mean", n_changes="auto")
    assert (result.changepoints, result.affected[0, 7]) == (pytest.approx([120], abs=1), True)


def test_main_turns_and_min_jump_are_not_given_together():
    with pytest.raises(ValueError, match="Give one of them"):
        bx.detect(WALK, n_changes="auto", min_jump=1)


def test_a_trace_and_another_word_are_refused():
    with pytest.raises(ValueError, match="Give a number, or turns=True"):
        bx.detect_padded(WALK, key=0, n_changes="auto")
    with pytest.raises(TypeError, match='or "auto"'):
        bx.detect(WALK, n_changes="few")


def test_the_fit_and_its_lines_stay_within_the_values():
    x = np.exp(T / 40)
    result = bx.detect(x, change="trend", n_changes="auto")
    for each in result, restored(result):
        assert each.fitted().min() == x.min()  # the first line would begin below it
        assert each.fitted().max() <= x.max()
        assert np.abs(each.fitted() - x).mean() < 0.05 * np.ptp(x)
    (line,) = (line for line in result.plot().lines if line.get_label() == "trend")
    at, heights = line.get_xydata()[~np.isnan(line.get_ydata())].T
    np.testing.assert_allclose(heights, result.fitted()[at.astype(int)])


def test_a_result_stored_in_format_5_still_opens():
    stored = json.loads((Path(__file__).parents[1] / "stored" / "result-5.json").read_text())
    result = bx.Detection.from_dict(stored)
    assert_holds(result.to_dict(), stored)
    assert result.turns.tolist() == stored["main_turns"]["positions"]
    assert "The noise wanders" in repr(result)
    assert np.unique(result.fitted()).tolist() == sorted(each["mean"] for each in stored["segments"])
