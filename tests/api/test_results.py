"""Containers and labels in; tables, stored results, warnings and plots out."""

import datetime
import json
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import assert_holds, assert_same_answer, paper, steps

import barbs_jax as bx

X = steps(0, means=(0, 6, -2))
DAYS = pd.date_range("2020-01-01", periods=240)
INDEXES = {
    "none": (None, 80),
    "days": (DAYS, "2020-03-21"),
    "zoned": (pd.date_range("2020-03-27", periods=240, freq="h", tz="Europe/Paris"), "2020-03-30T09:00:00+02:00"),
    "months": (pd.period_range("2000-01", periods=240, freq="M"), "2006-09"),
    "quarters": (pd.period_range("1950Q1", periods=240, freq="Q"), "1970-01-01"),
    "objects": (pd.Index(DAYS.date), "2020-03-21"),
    "durations": (pd.to_timedelta(np.arange(240), unit="s"), "P0DT0H1M20S"),
    "years": (pd.Index(np.arange(1700, 1940)), 1780),
    "text": (pd.Index([f"lot {number}" for number in range(240)]), "lot 80"),
}


@pytest.mark.parametrize(("index", "label"), INDEXES.values(), ids=INDEXES)
def test_labels_survive_json_and_plot(index, label):
    result = paper.detect(pd.Series(X, index), window=4)
    assert result.to_dict()["labels"][0] == label
    for include_data in (False, True):
        stored = json.loads(json.dumps(result.to_dict(include_data=include_data), allow_nan=False))
        restored = bx.Detection.from_dict(stored)
        assert restored.to_dict(include_data=include_data) == stored
        assert (repr(restored), list(restored.labels)) == (repr(result), list(result.labels))
        assert restored.interval_labels == result.interval_labels
    np.testing.assert_array_equal(restored.residuals(), result.residuals())
    restored.plot().figure.canvas.draw()


def test_a_result_stored_in_format_1_still_opens():
    stored = json.loads((Path(__file__).parents[1] / "stored" / "result-1.json").read_text())
    result = bx.Detection.from_dict(stored)
    assert (result.changepoints.tolist(), list(result.labels)) == ([28], [1899])
    assert_holds(result.to_dict(), stored)
    with pytest.raises(ValueError, match="include_data"):
        result.residuals()
    with pytest.raises(ValueError, match="Upgrade"):
        bx.Detection.from_dict(stored | {"format_version": 99})
    with pytest.raises(ValueError, match="damaged"):
        bx.Detection.from_dict(stored | {"refined": []})


def test_tables_agree_with_the_data():
    result = paper.detect(pd.DataFrame({"price": X}, DAYS), window=4)
    segments, frame = result.segments(), result.to_frame()
    assert segments[["start", "stop", "n"]].to_numpy().tolist() == [[0, 80, 80], [80, 160, 80], [160, 240, 80]]
    np.testing.assert_allclose(segments["std"], X.reshape(3, -1).std(1, ddof=1))
    np.testing.assert_allclose(result.fitted() + result.residuals(), X)
    assert list(frame["label"]) == list(DAYS[[80, 160]])
    assert list(frame["lower_label"]) == list(DAYS[np.floor(frame["lower"]).astype(int)])
    assert list(frame["upper_label"]) == list(DAYS[np.ceil(frame["upper"]).astype(int)])


def test_polars():
    expected = paper.detect(X)
    for x in (pl.Series(X), pl.DataFrame({"x": X}), dated := pl.DataFrame({"day": list(DAYS.date), "x": X})):
        assert_same_answer(paper.detect(x), expected)
    assert paper.detect(dated).labels[0].date() == datetime.date(2020, 3, 21)


def test_missing_values_of_every_kind_are_dropped_and_positions_stay_the_callers():
    absent = np.isin(np.arange(240), [0, 5, 79, 80, 239])
    holed = np.where(absent, np.nan, X)
    listed = [None if gone else value for gone, value in zip(absent, X, strict=True)]
    for x in (holed, np.ma.array(X, mask=absent), pd.Series(listed, dtype="Float64"), pl.Series(listed), listed):
        with pytest.raises(ValueError, match='missing="drop"'):
            paper.detect(x)
        result = paper.detect(x, missing="drop", window=4)
        assert (result.changepoints.tolist(), result.n, result.dropped) == ([81, 160], 235, 5)
    assert "Dropped 5 missing values" in repr(result)
    assert (result.tests[0].start, result.tests[0].stop, result.segments()["n"].tolist()) == (0, 240, [77, 79, 79])
    np.testing.assert_array_equal(np.isnan(result.residuals()), absent)
    np.testing.assert_allclose(result.intervals[1], 160, atol=1.5)


@pytest.mark.parametrize(
    ("index", "words"),
    [
        (DAYS[::-1], "descending"),
        (DAYS[np.r_[1, 0, 2:240]], "out of order at position 1"),
        (DAYS[np.r_[0, 0, 2:240]], "repeated"),
        (DAYS.to_period()[::-1], "descending"),
        (DAYS[::-1].strftime("%Y-%m-%d"), "descending"),
        (DAYS[::-1].strftime("%d/%m/%Y"), "descending"),
        (DAYS.insert(3, pd.NaT)[:-1], "position 3 is missing"),
        (np.arange(2020, 1780, -1), "descending"),
        (pd.MultiIndex.from_product([["a", "b"], DAYS[:120]]), "out of order"),
    ],
)
def test_disordered_dates_are_refused(index, words):
    with pytest.raises(ValueError, match=words):
        paper.detect(pd.Series(X, index))


def test_uneven_dates_and_old_row_numbers_are_allowed():
    uneven = DAYS + pd.to_timedelta(np.arange(240) ** 2, unit="D")
    for index in (uneven, np.arange(240)[::-1]):
        assert_same_answer(paper.detect(pd.Series(X, index)), paper.detect(X))


def test_finding_nothing_reports_the_first_test():
    result = paper.detect(steps(1, means=[0]), alpha=0.01)
    assert f"The first test has p = {result.tests[0].pvalue:.3g}" in repr(result)
    assert result.to_frame().empty


@pytest.mark.parametrize(
    ("shape", "words"),
    [
        (lambda noise, time: noise + 30 * time / len(time), "trend"),
        (lambda noise, _: noise.cumsum(), "random walk|trend"),
        (lambda noise, time: noise + 3 * np.sin(time * np.pi / 6), "period of about (12|11.9)"),
    ],
)
@pytest.mark.parametrize("n", [1000, 5001])
def test_the_wrong_model_warns_with_a_remedy(shape, words, n):
    with pytest.warns(bx.ModelWarning, match=words):
        result = paper.detect(shape(steps(2, n, [0]), np.arange(n)), bootstrap="compressed")
    assert result.model_warning in repr(result)


def test_users_text_stays_text():
    name = "<script>$x_$\x1b[31m"
    result = paper.detect(pd.Series(X, [f"<b>{number}" for number in range(240)], name=name))
    assert "<script>" not in result._repr_html_()
    assert "<b>" not in result._repr_html_()
    assert "\x1b" not in repr(result)
    result.plot().figure.canvas.draw()  # as mathematics, the name would not parse


def test_the_plot_shows_the_result_on_a_date_axis():
    from matplotlib import dates

    result = paper.detect(pd.Series(X, DAYS), window=4)
    ax = result.plot()
    np.testing.assert_allclose(ax.lines[1].get_ydata()[:-1], result.means)
    assert [line[0, 0] for line in ax.collections[0].get_segments()] == list(dates.date2num(DAYS[[80, 160]]))
    assert len(ax.collections[1].get_paths()) == 2


def test_a_long_plot_draws_few_points_and_keeps_the_extremes():
    x = steps(3, 150_000)
    drawn = paper.detect(x).plot().lines[0].get_ydata()
    assert (len(drawn) < 5000, drawn.min(), drawn.max()) == (True, x.min(), x.max())


@pytest.mark.parametrize("options", [{}, {"method": "calibrated", "search": "seeded"}])
def test_the_plot_of_tests_peaks_at_each_location(options):
    result = paper.detect(X, **options)
    panels = result.plot_tests().axes
    assert len(panels) == len(result.tests)
    for ax, test in zip(panels, result.tests, strict=True):
        assert ax.lines[0].get_ydata().max() == pytest.approx(test.statistic)
        assert ax.lines[2].get_ydata()[0] == test.critical_value
        assert not test.rejected or abs(ax.lines[0].get_xdata()[ax.lines[0].get_ydata().argmax()] - test.location) < 10


def test_scan_windows_is_detect_at_each_window():
    inflation = bx.datasets.us_inflation()
    scan = bx.scan_windows(inflation)
    assert (scan.automatic, list(scan.results)) == (6, list(range(1, 13)))
    assert_same_answer(scan.results[3], paper.detect(inflation, window=3))
    assert scan.to_frame()["count"].tolist() == [len(line.get_xdata()) for line in scan.plot().lines[2::2]]
    with pytest.raises(ValueError, match="too large"):
        bx.scan_windows(inflation, windows=[2, 400])
