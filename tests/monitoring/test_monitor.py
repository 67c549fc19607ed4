"""`Monitor`, and `barbs monitor`."""

import io
import json
import pickle
import sys
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from helpers import STRICT, assert_between, main
from hypothesis import given, settings
from hypothesis import strategies as st

import barbs_jax as bx
from barbs_jax._api import history_checks

DAYS = pd.date_range("2023-01-02", periods=700, name="day")
LEVELS = np.select([np.arange(700) < 400, np.arange(700) < 550], [100, 130], 90)
SALES = pd.Series(
    LEVELS + 50 * (DAYS.day_of_week == 5) + np.random.default_rng(0).standard_normal(700).round(2), DAYS, name="sales"
)


def noise(seed, n):
    return np.random.default_rng(seed).standard_normal(n)


def watching(history=SALES[:300], **options):
    return bx.Monitor(history, **{"alpha": STRICT, "season": 7} | options)


@pytest.fixture
def unchecked(monkeypatch):
    monkeypatch.setattr(history_checks, "warning", lambda *_: None)


def test_each_alarm_gives_its_time_place_and_size():
    watch = watching()
    assert watch.update(SALES[300:400]) is None
    assert "no alarm so far in 100 new values" in repr(watch)
    assert watch.update(SALES[400:]) is watch.alarms[0]
    assert [(each.changepoint, each.interval) for each in watch.alarms] == [(400, (400, 400)), (550, (550, 550))]
    first, second = watch.alarms
    assert 402 <= first.time <= 405
    assert (first.time_label, first.changepoint_label) == (DAYS[first.time], DAYS[400])
    # Three values have a standard error of 0.6.
    np.testing.assert_allclose([first.before, first.jump, second.jump], [100 + 50 / 7, 30, -40], atol=2.4)
    assert "rose from 107 to 13" in repr(first)
    assert first.to_dict()["interval_labels"] == ["2024-02-06"] * 2


@settings(max_examples=8)
@given(st.sets(st.integers(301, 699), max_size=30))
def test_blocks_change_nothing(cuts):
    whole, cut = watching(), watching()
    whole.update(SALES[300:])
    for start, stop in pairwise([300, *sorted(cuts), 700]):
        cut = pickle.loads(pickle.dumps(cut))
        cut.update(SALES[start:stop])
    assert (cut.alarms, list(map(repr, cut.alarms))) == (whole.alarms, list(map(repr, whole.alarms)))


@pytest.mark.parametrize(
    "index", [DAYS, DAYS.tz_localize("Europe/Paris"), DAYS.to_period("D"), pd.Index(range(9, 709))]
)
def test_absent_rows_and_missing_values_keep_the_phase(index):
    series, absent = SALES.set_axis(index), [40, 310, 311, 312, 350, 410]
    sparse, gaps = watching(series.drop(index[absent]).iloc[:299]), watching(series.mask(index == index[40]).iloc[:300])
    for at in range(300, 700):
        if at not in absent:
            sparse.update(series.iloc[at], index[at])
        gaps.update(None if at in absent else series.iloc[at])
    assert [each.changepoint_label for each in sparse.alarms] == [index[400], index[550]]
    assert [each.changepoint for each in gaps.alarms] == [400, 550]
    assert [each.jump for each in sparse.alarms] == [each.jump for each in gaps.alarms]


def test_a_holiday_keeps_the_phase_of_a_working_week():
    days = pd.bdate_range("2023-01-02", periods=500)
    series = pd.Series(noise(1, 500) + 4 * days.day_of_week + 1.5 * (np.arange(500) >= 450), days).drop(days[320])
    assert abs(watching(series[:300], season=5).update(series[300:]).changepoint_label - days[450]).days <= 14


@pytest.mark.usefixtures("unchecked")
@pytest.mark.parametrize(("change", "shift", "scale", "jump"), [("mean", 1.5, 1, 1.5), ("variance", 0, 0.3, -0.91)])
def test_intervals_cover_the_change(change, shift, scale, jump):
    alarms = []
    for seed in range(100):
        x = noise(seed, 500)
        alarms.append(bx.Monitor(x[:300], STRICT, change=change).update([*x[300:330], *(shift + scale * x[330:])]))
    assert_between([bool(each) and each.interval[0] <= 330 <= each.interval[1] for each in alarms], 0.95, 1)
    assert np.median([each.jump for each in alarms if each]) == pytest.approx(jump, rel=0.1)


@pytest.mark.parametrize(
    ("history", "message"),
    [
        (noise(2, 300) + 9 * (np.arange(300) >= 120), "changes at 120"),
        (noise(3, 300) + np.arange(300) / 10, "has a trend"),
        (np.zeros(100), "is constant"),
    ],
)
def test_a_history_that_is_not_quiet_gets_a_warning(history, message):
    with pytest.warns(bx.ModelWarning, match=message):
        watch = bx.Monitor(history)
    assert message in watch.model_warning


@pytest.mark.usefixtures("unchecked")
def test_after_a_constant_history_one_event_is_borne_and_a_run_is_not():
    watch = bx.Monitor(np.zeros(100))
    assert watch.update([0, 0, 1, *[0] * 300]) is None
    assert watch.update([1] * 10).changepoint == 403


def test_values_that_are_refused_leave_the_watch_as_it_was():
    watch, untouched = watching(), watching()
    for values, time, message in [
        (SALES[290:320], None, "Give only later ones"),
        ([1.0, np.inf], None, "position 301 is infinite"),
        (1.0, 5, "not like the history's"),
        (np.ones((3, 2)), None, "one series is needed"),
    ]:
        with pytest.raises(ValueError, match=message):
            watch.update(values, time)
    assert watch.update([]) is None
    assert watch.update(SALES[300:]) == untouched.update(SALES[300:])


def test_the_watch_goes_on_past_its_horizon_and_says_so_once():
    watch = watching(horizon=50, season="auto")
    watch.update(SALES[300:350])
    with pytest.warns(RuntimeWarning, match="horizon of 50 values has passed"):
        watch.update(SALES[350:360])
    assert watch.update(SALES[360:]).changepoint == 400


@pytest.fixture
def barbs(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    SALES.to_csv("sales.csv")
    return lambda line: (main(f"monitor --season 7 --alpha {STRICT} {line}".split()), *capsys.readouterr())


def test_the_status_tells_quiet_from_an_alarm_and_a_longer_file_repeats_it(barbs, tmp_path):
    assert barbs("sales.csv --history 300 --to 2024-01")[:2] == (0, "Watched 95 new values: no alarm so far.\n")
    status, early, _ = barbs("sales.csv --history 300 --to 2024-03")
    assert (status, early.count("Alarm at 2024-02-")) == (3, 1)
    status, late, notes = barbs("sales.csv --history 2023-10-28 --plot watch.svg")
    assert (status, late.splitlines()[0], late.count("Alarm")) == (3, early.splitlines()[0], 2)
    assert "the history has 300 rows, to 2023-10-28" in notes
    assert "2 alarms" in (tmp_path / "watch.svg").read_text()


def test_json_holds_the_librarys_alarms(barbs):
    (watch := watching()).update(SALES[300:])
    stored = json.loads(barbs("sales.csv --history 300 --json")[1])
    assert (stored["format_version"], stored["watched"]) == (1, 400)
    assert stored["alarms"] == [each.to_dict() for each in watch.alarms]


def test_a_pipe_alarms_before_its_next_lines_come(barbs, monkeypatch, tmp_path):
    whole, text, seen = barbs("sales.csv --history 300")[1], (tmp_path / "sales.csv").read_bytes(), []
    source = io.BytesIO(text + b"2030-01-01,oops\n2030-01-02,1\n")

    def read1(_):
        seen.append((source.tell(), sys.stdout.getvalue().count("Alarm")))
        return source.read(min(997, len(text) - source.tell()) or 99)

    monkeypatch.setattr(sys, "stdin", SimpleNamespace(buffer=SimpleNamespace(read1=read1), isatty=bool))
    status, output, errors = barbs("- --history 300")
    assert (status, output.splitlines()) == (2, whole.splitlines()[:2])
    assert "Line 702: 'oops'" in errors
    assert all(alarms for position, alarms in seen if position > text.index(b"2024-02-13"))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("sales.csv", "required: --history"),
        ("sales.csv --history 701", "ends after 700 rows"),
        ("sales.csv --history 10", "at least 30"),
        ("sales.csv --history soon", "not a number of rows or a time"),
        ("sales.csv --history 300 --plot sales.csv", "would be overwritten"),
    ],
)
def test_a_mistake_is_one_line(barbs, line, message):
    status, output, errors = barbs(line)
    assert (status, output) == (2, "")
    assert message in errors.splitlines()[-1]
