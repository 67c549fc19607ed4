"""`Monitor`."""

import pickle
import re
import warnings
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from helpers import STRICT, assert_between
from hypothesis import given, settings
from hypothesis import strategies as st

import barbs_jax as bx

DAYS = pd.date_range("2023-01-02", periods=700, name="day")
LEVELS = np.select([np.arange(700) < 400, np.arange(700) < 550], [100, 130], 90)
SALES = pd.Series(
    LEVELS + 50 * (DAYS.day_of_week == 5) + np.random.default_rng(0).standard_normal(700).round(2), DAYS, name="sales"
)


def noise(seed, n):
    return np.random.default_rng(seed).standard_normal(n)


def watching(history=SALES[:300], **options):
    return bx.Monitor(history, **{"alpha": STRICT, "season": 7} | options)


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


@pytest.mark.parametrize(("change", "shift", "scale", "jump"), [("mean", 1.5, 1, 1.5), ("variance", 0, 0.3, -0.91)])
@pytest.mark.filterwarnings("ignore::barbs_jax.ModelWarning")
def test_intervals_cover_the_change(change, shift, scale, jump):
    alarms = []
    for seed in range(60):
        x = noise(seed, 500)
        alarms.append(bx.Monitor(x[:300], STRICT, change=change).update([*x[300:330], *(shift + scale * x[330:])]))
    assert_between([bool(each) and each.interval[0] <= 330 <= each.interval[1] for each in alarms], 0.95, 1)
    assert np.median([each.jump for each in alarms if each]) == pytest.approx(jump, rel=0.1)


@pytest.mark.parametrize(
    ("history", "message"),
    [
        (noise(2, 300) + 9 * (np.arange(300) % 7 == 0), "Give season=7"),
        (noise(2, 300).cumsum(), "wanders too slowly|has a trend"),
        (noise(3, 300) + np.arange(300) / 10, "has a trend"),
        (np.zeros(100), "is constant"),
    ],
)
def test_a_history_that_is_not_quiet_gets_a_warning(history, message):
    with pytest.warns(bx.ModelWarning, match=message):
        watch = bx.Monitor(history)
    assert re.search(message, watch.model_warning)


@pytest.mark.filterwarnings("ignore::barbs_jax.ModelWarning")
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


def alarms_of(x, history, **options):
    with warnings.catch_warnings(action="ignore", category=bx.ModelWarning):
        watch = bx.Monitor(x[:history], **{"alpha": STRICT} | options)
    watch.update(x[history:])
    return watch.alarms


T = np.arange(700)


@pytest.mark.parametrize(
    ("history", "levels"),
    [
        (300, 20 * (T >= 350) + 40 * (T >= 360)),
        (200, 15 * ((T >= 220) & (T < 234)) + 4 * (T >= 400)),
        (100, 1e6 * (T // 20 % 2) * (T >= 100)),
        (300, 9 * ((T >= 80) & (T < 250)) + 4 * (T >= 400)),
    ],
    ids=["a second jump", "a burst", "switches", "changes in the history"],
)
def test_every_later_change_alarms_between_its_own_levels(history, levels):
    changes = history + np.flatnonzero(np.diff(levels[history - 1 :]))
    alarms = alarms_of(levels + noise(4, 700), history)
    assert [each.changepoint for each in alarms] == pytest.approx(changes, abs=1)
    # Each level rests on three values at least, so that 2.4 is four standard errors.
    np.testing.assert_allclose([(a.before, a.after) for a in alarms], levels[changes[:, None] - [1, 0]], atol=2.4)


def test_a_huge_jump_after_a_short_history_takes_few_values():
    runs = [alarms_of(noise(seed, 65) + 20 * (T[:65] >= 60), 40, alpha=0.05) for seed in range(40)]
    assert_between([bool(each) for each in runs], 0.9, 1)


@pytest.mark.parametrize("factor", [0, 2])
def test_a_season_that_scales_with_the_level_raises_one_alarm(factor):
    t = np.arange(1344)
    daily = 2 + 40 * np.maximum(np.sin((t % 24 - 6) * np.pi / 16), 0) ** 2
    x = np.random.default_rng(5).poisson(daily * np.where(t < 840, 1, factor))
    (alarm,) = alarms_of(x, 504, season=24)
    assert 840 < alarm.time < 864
    assert alarm.before == pytest.approx(daily.mean(), rel=0.1)
    assert alarm.after >= 0
    since = slice(alarm.changepoint, alarm.time + 1)
    assert alarm.after / daily.mean() == pytest.approx(x[since].sum() / daily[since].sum(), abs=0.5)


def test_hours_that_are_always_shut_raise_no_alarm_until_they_open():
    t = np.arange(1500)
    x = np.random.default_rng(6).poisson(30 * (((t % 24 >= 9) & (t % 24 < 18)) | (t >= 1440)))
    assert alarms_of(x, 336, season=24)[0].changepoint == 1440


@pytest.mark.parametrize("options", [{}, {"change": "trend"}, {"change": "trend", "season": 7, "min_jump": "1%"}])
@pytest.mark.parametrize("unit", [1e-300, 1, 1e300])
def test_any_unit_and_a_history_of_zeros_give_the_step(options, unit):
    for x in 9 * (T >= 300) + noise(12, 700), 9.0 * (T >= 300) + (unit != 1):
        alarm = alarms_of(unit * x[:330], 200, **options)[0]
        assert (alarm.changepoint, alarm.after / unit) == (300, pytest.approx(9, abs=4))


def test_growth_without_noise_raises_no_alarm():
    assert alarms_of(np.exp(T / 20), 200, change="trend") == []


def test_rare_events_that_grow_common_alarm():
    assert alarms_of(1.0 * (T == 20) + (T >= 300) * (T % 3 == 0), 200, alpha=0.05)[0].after == pytest.approx(
        1 / 3, abs=0.05
    )


def test_the_first_errors_give_their_rate():
    x = 1.0 * ((T < 400) | (np.random.default_rng(7).random(700) < 0.7))
    alarm = alarms_of(x, 100)[0]
    assert alarm.before == pytest.approx(1, abs=0.01)
    assert alarm.after == pytest.approx(x[alarm.changepoint : alarm.time + 1].mean(), abs=0.02)
    assert alarm.after == pytest.approx(0.7, abs=4 * np.sqrt(0.21 / (alarm.time - 400)))


@pytest.mark.parametrize("curve", [lambda line: 100 * line - 50, np.exp], ids=["a line", "growth"])
def test_a_trend_goes_on_unremarked_and_its_collapse_is_told_against_it(curve):
    x = curve(0.01 * T + 0.02 * noise(8, 700) - 0.5 * (T >= 600))
    (alarm,) = alarms_of(x, 200, change="trend")
    assert (alarm.changepoint, alarm.time) == (600, 602)
    np.testing.assert_allclose(
        [alarm.before, alarm.after, alarm.expected], curve(np.array([5.99, 5.52, 6.02])), rtol=0.08
    )
    assert "the level fell below its trend at 600" in repr(alarm)


def test_a_trend_follows_uneven_times():
    times = np.random.default_rng(9).exponential(size=700).cumsum()
    assert alarms_of(pd.Series(5 * times + noise(10, 700), pd.to_datetime(times, unit="D")), 200, change="trend") == []


@pytest.mark.parametrize(
    ("options", "changes"),
    [
        ({}, [300, 400, 500, 600]),
        ({"direction": "up"}, [300, 500]),
        ({"direction": "down"}, [400, 600]),
        ({"min_jump": "5%"}, [400, 500]),
        ({"min_jump": 5, "direction": "up"}, [500]),
    ],
)
def test_direction_and_min_jump_choose_among_the_changes(options, changes):
    x = 100 + 0.5 * noise(11, 700) + 3 * (T >= 300) - 8 * (T >= 400) + 8 * (T >= 500) - 3 * (T >= 600)
    assert [each.changepoint for each in alarms_of(x, 200, **options)] == changes


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%d/%m/%Y", "%b %d, %Y"])
def test_dates_as_text_are_dates(form):
    dated = SALES.drop(DAYS[[40, 310, 311, 350]])
    text = dated.set_axis(dated.index.strftime(form))
    watch = watching(text[:299])
    for start, stop in pairwise([299, 300, 301, 308, 309, 700]):
        watch.update(text[start:stop])
    assert [(each.time, each.jump) for each in watch.alarms] == [
        (each.time, each.jump) for each in alarms_of(dated, 299, season=7)
    ]
    assert watch.alarms[0].changepoint_label == DAYS[400].strftime(form)
    with pytest.raises(ValueError, match="Give only later ones"):
        watch.update(text[-2:])
