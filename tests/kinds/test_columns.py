"""Many columns at once."""

import json
from functools import partial
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import STRICT, assert_holds, assert_rare, assert_same_answer, main
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

import barbs_jax as bx

pytestmark = pytest.mark.filterwarnings("ignore::barbs_jax.ModelWarning")
detect = partial(bx.detect, change="mean")
DATES = pd.date_range("2020-01-01", periods=300, name="day")


def noise(seed, n=300):
    return np.random.default_rng(seed).standard_normal((n, 5))


def table(seed=0):
    """Return a table whose column b rises at 100, and whose d and e fall at 200."""
    x = noise(seed)
    x[100:, 1] += 6
    x[200:, 3:] -= [6, 9]
    return pd.DataFrame(x, DATES, list("abcde"))


def test_a_table_gives_its_changes_and_names_their_columns():
    frame = table()
    result = detect(frame, alpha=STRICT)
    assert (result.changepoints.tolist(), list(result.labels)) == ([100, 200], [DATES[100], DATES[200]])
    assert result.affected.tolist() == [[False, True, False, False, False], [False, False, False, True, True]]
    assert (result.change, result.method, result.search, result.columns) == (
        "mean",
        "calibrated",
        "seeded",
        (*"abcde",),
    )
    means = frame.groupby(np.arange(300) // 100).mean()
    np.testing.assert_allclose(result.means, means)
    np.testing.assert_allclose(result.residuals(), frame - means.to_numpy().repeat(100, 0))
    np.testing.assert_allclose(result.segments()["std_c"], frame["c"].groupby(np.arange(300) // 100).std())
    assert result.to_frame()["affected"].tolist() == ["b", "e, d"]
    np.testing.assert_allclose(result.to_frame()["jump"], [means.diff()["b"][1], means.diff()["e"][2]])
    assert "  e, d  " in repr(result).splitlines()[4]
    assert result.model_warning is None


def test_every_container_gives_the_same_answer_and_time_is_no_column():
    frame = table()
    yearly = frame.reset_index(drop=True).assign(year=range(1700, 2000))
    for x in (
        frame.to_numpy(),
        frame.to_numpy().tolist(),
        frame.reset_index(),
        pl.from_pandas(frame.reset_index()),
        yearly,
    ):
        assert_same_answer(result := detect(x), detect(frame))
        assert result.affected.shape == (2, 5)


@settings(max_examples=10)
@given(st.integers(0, 20), st.lists(st.integers(-200, 200), min_size=5, max_size=5), st.permutations(range(5)))
def test_the_columns_units_and_order_do_not_matter(seed, powers, order):
    x = table(seed).to_numpy()
    expected, result = (detect(each, alpha=STRICT) for each in (x, ((x + 7) * 10.0 ** np.array(powers))[:, order]))
    assert_same_answer(result, expected, 1e-2)
    np.testing.assert_array_equal(result.affected, expected.affected[:, order])


def test_constant_and_duplicated_columns_do_no_harm():
    b = table()["b"].to_numpy()
    result = detect(np.column_stack([b, np.full(300, 0.1), b, np.zeros(300), noise(1)[:, 0]]), alpha=STRICT)
    assert (result.changepoints.tolist(), result.affected.tolist()) == ([100], [[True, False, True, False, False]])
    assert len(detect(np.full((300, 5), 0.1)).changepoints) == 0
    assert detect(np.repeat([[1, 2, 3, 4, 5], [1, 2, 3.1, 4, 5]], [93, 7], 0)).changepoints.tolist() == [93]


@pytest.mark.parametrize(
    ("n", "rows", "columns", "jump", "truth"),
    [
        (16, np.s_[8:], 0, 20, [8]),
        (500, np.s_[200:220], 0, 1e12, [200, 220]),
        (500, np.s_[200:205], np.s_[:], 3, [200, 205]),
        (500, np.s_[200:205], np.s_[:], 10, [200, 205]),
        (500, np.s_[494:], np.s_[:], 10, [494]),
        (300, np.arange(300) // 25 % 2 == 1, np.s_[:], 2.5, list(range(25, 300, 25))),
    ],
)
def test_evident_changes_are_found(n, rows, columns, jump, truth):
    def is_right(seed):
        x = noise(seed, n)
        x[rows, columns] += jump
        found = detect(x, key=seed).changepoints
        return len(found) == len(truth) and np.abs(found - truth).max() <= 1

    assert_rare(lambda seed: not is_right(seed), 0.1)  # alpha for a false change, and as much for a misplaced one


@pytest.mark.parametrize("kind", ["common factor", "skewed, with a break in variance", "shared heavy tails", "feeding"])
def test_false_alarms_stay_near_alpha(kind):
    def alarm(seed):
        generator, x = np.random.default_rng(seed), noise(seed + 10**6)
        if kind == "common factor":
            x = signal.lfilter([1], [1, -0.5], x + generator.standard_normal((300, 1)), axis=0)
        elif kind == "shared heavy tails":
            x /= np.sqrt(generator.chisquare(3, (300, 1)))
        elif kind == "feeding":
            x[1:] += 0.7 * np.roll(x[:-1], 1, axis=1)
        else:
            x = (generator.exponential(size=x.shape) - 1) * np.repeat([1, 5], 150)[:, None]
        return len(detect(x, key=seed).changepoints) > 0

    assert_rare(alarm, 0.1)


def test_intervals_cover():
    def misses(seed):
        result = detect(noise(seed) + np.outer(np.arange(300) >= 120, [1, 1, 0, 0, 0]), key=seed)
        return not any(low <= 120 <= high for low, high in result.intervals)

    assert_rare(misses, 0.05)


def test_the_selecting_options_work():
    assert detect(table(), min_jump=7.5).changepoints.tolist() == [200]
    assert detect(table(), n_changes=1).changepoints.tolist() == [200]
    assert np.diff([0, *detect(table(), min_size=110).changepoints, 300]).min() >= 110


def test_a_column_that_sticks_does_not_blur_a_sharp_step_in_another():
    def located(seed):
        x = noise(seed)
        x[150:, 0], x[150:, 1] = 0.3, x[150:, 1] + 6
        return 150 in detect(x, key=seed).changepoints

    # Half of a step of 6 is 3 deviations, which a value on either side crosses with a chance of 0.00135.
    assert_rare(lambda seed: not located(seed), 0.05)


def test_a_spike_is_left_out_of_its_own_column_alone():
    frame = table()
    frame.iloc[40, 0] = 1e9
    result = detect(frame)
    assert (result.changepoints.tolist(), result.outliers.tolist()) == ([100, 200], [40])
    np.testing.assert_allclose(result.means[0, :2], [frame["a"][:100].drop(DATES[40]).mean(), frame["b"][:100].mean()])


def test_gaps_are_refused_by_name_and_row_or_cost_only_their_cells():
    frame = table().mask(np.random.default_rng(1).random((300, 5)) < 0.3)
    frame.iloc[[0, 1, 99, 100, 199, 200]], frame.iloc[7] = table().iloc[[0, 1, 99, 100, 199, 200]], np.nan
    frame.iloc[2, 0], frame.iloc[120:280, 2] = np.nan, np.nan
    with pytest.raises(
        ValueError, match=r'Column a has a missing value \(NaN\) at row 2 \(2020-01-03\).*missing="drop"'
    ):
        detect(frame)
    result = detect(frame, missing="drop")
    assert (result.changepoints.tolist(), result.n) == ([100, 200], len(frame.dropna(how="all")))
    np.testing.assert_allclose(result.means, frame.groupby(np.arange(300) // 100).mean())
    stored = json.loads(json.dumps(result.to_dict(include_data=True), allow_nan=False))
    np.testing.assert_array_equal(bx.Detection.from_dict(stored).residuals(), result.residuals())
    assert result.plot().lines


@pytest.mark.parametrize(
    ("x", "options", "error", "message"),
    [
        (np.broadcast_to(0.0, (10**6, 201)), {}, ValueError, "1,000,000 rows and 201 columns; the limit"),
        (np.zeros((500, 1000)), {"change": "correlation"}, ValueError, "499,500 pairs of columns; the limit"),
        (np.zeros((20, 2, 2)), {}, ValueError, "detect_batch"),
        (table().assign(c="text"), {}, TypeError, "Column c: .*'text'"),
        (table().replace(table().iloc[3, 4], np.inf), {"missing": "drop"}, ValueError, "Column e is infinite at row 3"),
        (table(), {"method": "barbs"}, ValueError, "one series. Leave the method out"),
    ],
)
def test_a_bad_table_names_its_remedy(x, options, error, message):
    with pytest.raises(error, match=message):
        detect(x, **options)


def test_the_first_test_batches_and_studies_agree_with_detect():
    xs = np.stack([table(seed) for seed in range(3)])
    test = bx.cusum_test(xs[0])
    assert (test.rejected, test.location) == (True, 200)
    assert test.statistic > test.critical_value == np.sort(test.null_distribution)[-100]

    xs[1, 5, 2] = np.nan
    with pytest.warns(RuntimeWarning, match="Series 1: Column 2 has a missing value"):
        batch = bx.detect_batch(xs, group_size=1)
    assert batch.counts.tolist() == [2, 0, 2]
    assert_same_answer(batch[2], detect(xs[2], key=jax.random.fold_in(jax.random.key(0), 2)))

    study = bx.study.run(
        noises=lambda key, n: jax.random.normal(key, (n, 5)), scenarios="a", lengths=300, replications=8
    )
    assert study.to_frame().set_index("measure")["value"]["s"] == 1


def test_the_command_searches_columns_together(tmp_path, capsys):
    table().to_csv(path := tmp_path / "data.csv")
    assert main(["detect", str(path), "--joint", "--json", "--no-cache", "--plot", str(tmp_path / "a.png")]) == 0
    stored = json.loads(capsys.readouterr().out)
    assert (stored["labels"], stored["columns"]) == (["2020-04-10", "2020-07-19"], list("abcde"))
    assert stored["affected"] == detect(table()).affected.tolist()

    # A column that starts late loses another row to its differences than the others do.
    sums = table().cumsum().reset_index(drop=True)
    sums.iloc[:30, 0] = np.nan
    sums.to_csv(path, index=False)
    flags = ["detect", str(path), "--joint", "--change", "mean", "--transform", "diff", "--json", "--no-cache"]
    assert main([*flags, "--missing", "raise"]) == 2
    assert "missing value in a" in capsys.readouterr().err
    assert main(flags) == 0
    assert json.loads(capsys.readouterr().out)["changepoints"] == [99, 199]


def test_a_shared_step_in_a_short_and_wide_table_is_not_taken_for_correlation():
    def is_wrong(seed):
        x = np.random.default_rng(seed).standard_normal((12, 80))
        x[6:, :40] += 6
        return detect(x).changepoints.tolist() != [6]

    assert_rare(is_wrong, 0.25)


def test_auto_gives_each_column_its_own_shape_and_noise():
    x, t = noise(0)[:, :3], np.arange(300)
    x = np.column_stack([x[:, 0] + 0.3 * np.abs(t - 100), x[:, 1].cumsum(), x[:, 2] + 8 * (t >= 200)])
    result = bx.detect(x, alpha=STRICT)
    assert result.changepoints == pytest.approx([100, 200], abs=4)
    assert result.affected.tolist() == [[True, False, False], [False, False, True]]


def test_a_long_table_with_gaps_and_a_spike():
    x = noise(1, 40_000)[:, :2]
    x[15_000:, 0] += 0.3
    x[30_000:30_020, 1] += 8
    x[100, 1], x[::17, 0] = 1e4, np.nan
    result = detect(x, missing="drop", alpha=STRICT)
    assert result.changepoints == pytest.approx([15_000, 30_000, 30_020], abs=400)
    assert (result.changepoints[1:].tolist(), result.outliers.tolist()) == ([30_000, 30_020], [100])


def test_a_few_columns_are_lines_and_many_a_heat_map():
    result = detect(table())
    ax = result.plot()
    assert [label.get_text() for label in ax.get_yticklabels()] == list("abcde")
    (dots,) = (line for line in ax.lines if line.get_label() == "affected")
    assert (0.4 - dots.get_ydata()).round().tolist() == [1, 3, 4]
    assert len(result.plot_tests().axes) == len(result.tests)

    pixels = detect(np.c_[table(), noise(1)]).plot().collections[0].get_array()
    assert pixels.shape[0] == 10
    first, last = pixels[:, :30].mean(1), pixels[:, -30:].mean(1)
    np.testing.assert_allclose(last - first, [0, 6, 0, -6, -9, *[0] * 5], rtol=0.15, atol=0.6)


def test_the_stored_sample_opens_whole():
    stored = json.loads((Path(__file__).parents[1] / "stored" / "result-3.json").read_text())
    result = bx.Detection.from_dict(stored)
    assert_holds(result.to_dict(include_data=True), stored)
    assert (result.change, result.columns, result.outliers.tolist()) == (("mean", "variance"), ("a", "b"), [5])
    assert result.segments()["variance_b"].tolist() == [each["variance"][1] for each in stored["segments"]]
    assert result.plot().lines


def test_the_warning_on_a_sloping_column_gives_advice_that_works():
    frame = pd.DataFrame(noise(3), columns=list("abcde"))
    frame["c"] += 0.05 * np.arange(300)
    warning = detect(frame, noise="short").model_warning
    assert warning.startswith("Column c: ")
    assert warning.endswith('Try that column alone, with change="trend".')
