"""Labels give the steps between values, and the count by which each cycle turns."""

from itertools import repeat

import numpy as np
import pandas as pd
import pytest
from helpers import STRICT, assert_rare, unchanged
from pandas.tseries.holiday import USFederalHolidayCalendar

import barbs_jax as bx
from barbs_jax._inputs.observed import observe
from barbs_jax._time.clock import clock_of

N = 144
STEPS = np.arange(N)
MONTHS, DAYS = (pd.date_range("2010-01-01", periods=N, freq=step) for step in ("MS", "D"))
WEEKS = pd.date_range("2014-01-06", periods=N, freq="7D")  # 2015 has 53 of them
YEARS = np.arange("1700", "2009", dtype="M8[Y]")


def clock(labels):
    return clock_of(observe(np.zeros(len(labels)), "raise", labels).axis)


def noise(n):
    return np.random.default_rng(0).standard_normal(n)


def every(step, start="2010-01-01", n=N, **options):
    return pd.date_range(start, periods=n, freq=step, **options)


def packed(dates, form, name=None):
    return pd.Index(dates.strftime(form).astype(np.int64), name=name)


def counted(per_year):
    return 2010 + STEPS // per_year, STEPS % per_year + 1


def parts(**columns):
    return pd.MultiIndex.from_arrays(list(columns.values()), names=list(columns))


# Each with its steps to the year, or None if it has no date.
EVEN = {
    **{f"{days} days": (every(f"{days}D"), 365.25 / days) for days in (10, 28, 30, 35, 42, 45, 56, 91, 365)},
    "twice a month": (every("SMS"), 24),
    "the 15th and the last": (every("SME"), 24),
    "three times a month": (pd.DatetimeIndex([m + pd.Timedelta(days=d) for m in MONTHS[:48] for d in (0, 10, 20)]), 36),
    "third Fridays": (every("WOM-3FRI"), 12),
    "last working days": (every("BME"), 12),
    "4-4-5 months": (MONTHS[0] + pd.to_timedelta(np.tile([4, 4, 5], 12).cumsum(), unit="W"), 12),
    "16 days from each New Year": (
        pd.DatetimeIndex([day for year in range(2010, 2014) for day in every("16D", str(year), 23)]),
        23,
    ),
    "five months": (every("5MS"), 2.4),
    "two years": (every("2YS", "1800"), 0.5),
    "months of another zone": (MONTHS.tz_localize("UTC").tz_convert("America/New_York"), 12),
    "three centuries in nanoseconds": (YEARS.astype("M8[ns]"), 1),
    "NumPy's years": (YEARS, 1),
    "NumPy's months": (MONTHS.to_numpy().astype("M8[M]"), 12),
    "a list of NumPy's months": (list(MONTHS.to_numpy().astype("M8[M]")), 12),
    "NumPy's weeks": (WEEKS.to_numpy().astype("M8[W]"), 365.25 / 7),
    "201001": (packed(MONTHS, "%Y%m"), 12),
    "201001 as an array": (packed(MONTHS, "%Y%m").to_numpy(np.int32), 12),
    "20100131": (packed(every("ME"), "%Y%m%d"), 12),
    "100131": (packed(every("ME"), "%y%m%d"), 12),
    "31012010": (packed(every("ME"), "%d%m%Y", "date"), 12),
    "201552": (packed(WEEKS, "%G%V"), 365.25 / 7),
    "52 weeks to every year": (100 * counted(52)[0] + 400 + counted(52)[1], 52),
    "20104": (10 * counted(4)[0] + counted(4)[1], 4),
    "201004 for a quarter": (100 * counted(4)[0] + counted(4)[1], 4),
    "201013": (100 * counted(13)[0] + counted(13)[1], 13),
    "2010.12": (counted(12)[0] + counted(12)[1] / 100, 12),
    "2010.4": (counted(4)[0] + counted(4)[1] / 10, 4),
    "Jan 2010": (MONTHS.strftime("%b %Y"), 12),
    "01.2010": (MONTHS.strftime("%m.%Y"), 12),
    "2010.10": (list(map("{}.{}".format, *counted(12))), 12),
    "2010-4": (list(map("{}-{}".format, *counted(4))), 4),
    "2010-13": (list(map("{}-{:02}".format, *counted(13))), 13),
    "2015-W53": (WEEKS.strftime("%G-W%V"), 365.25 / 7),
    "1/2/2010": (MONTHS.strftime("%d/%m/%Y"), 12),
    "year, month": (parts(month=MONTHS.month, year=MONTHS.year), 12),
    "year, period": (parts(year=counted(13)[0], period=counted(13)[1]), 13),
    "weeks from Sunday": (parts(year=np.repeat([2014, 2015], [53, 52]), week=np.r_[1:54, 1:53]), 365.25 / 7),
    "2010365": (packed(every("D", "2010-11-01"), "%Y%j"), None),
    "2010013123": (packed(every("h"), "%Y%m%d%H"), None),
    "955": (packed(every("5min", "2010-01-01 09:00"), "%H%M", "time"), None),
    "Unix months": (MONTHS.as_unit("ms").asi8, None),
    "date, hour": (parts(date=DAYS[:6].repeat(24), hour=STEPS % 24), None),
    "six local hours": (every("6h", "2024-03-20").tz_localize("Europe/Paris"), None),
    "local days": (every("D", "2024-03-20", tz="Europe/Paris"), None),
    "UTC's days in Paris": (every("D", "2024-03-20", tz="UTC").tz_convert("Europe/Paris"), None),
    "most of int16": ((400 * STEPS - 30_000).astype(np.int16), None),
    "beyond float64": (2**62 + STEPS, None),
    "a count of months": (STEPS.astype("m8[M]"), None),
}


@pytest.mark.parametrize(("labels", "per_year"), EVEN.values(), ids=EVEN)
def test_even_times_are_even_steps_and_keep_their_gaps(labels, per_year):
    found = clock(labels)
    np.testing.assert_array_equal(found.times, np.arange(len(labels)))
    np.testing.assert_array_equal(found.ticks(12), np.arange(len(labels)))
    if per_year is not None:
        assert (found.unit, found.per_unit) == ("year", pytest.approx(per_year))
    kept = np.delete(np.arange(len(labels)), [17, 18])
    np.testing.assert_array_equal(
        clock([labels[at] for at in kept] if type(labels) is list else labels[kept]).times, kept
    )


@pytest.mark.parametrize("start", [0, 1600, 15_001, 150_001, 200_101, 240_101, 5 * 10**8])
@pytest.mark.parametrize("step", [1, 2, 10, 50, 100])
def test_plain_numbers_with_gaps_are_not_unpacked(start, step):
    kept = np.delete(STEPS, [3, 40, 41])
    np.testing.assert_allclose(clock(pd.Index(start + step * kept, name="time")).times, kept)


def test_uneven_dates_keep_their_distances():
    days = np.random.default_rng(0).integers(26, 70, N).cumsum()
    found = clock(DAYS[0] + pd.to_timedelta(days, unit="D"))
    np.testing.assert_allclose(found.times / found.per_unit, (days - days[0]) / 365.25)


@pytest.mark.parametrize(
    "labels", [[f"1.{at // 9 + 1}.{at % 9 + 1}" for at in range(99)], DAYS[:12].strftime("%m/%d/%Y")]
)
def test_text_that_leaves_a_doubt_counts_positions(labels):
    assert (clock(labels).times.tolist(), clock(labels).unit) == (list(range(len(labels))), None)


@pytest.mark.parametrize("period", [21, 63, 126, 252])
@pytest.mark.parametrize("step", ["B", pd.offsets.CDay(calendar=USFederalHolidayCalendar())], ids=["B", "holidays"])
def test_months_and_years_of_trading_days_count_the_rows(period, step):
    np.testing.assert_array_equal(clock(every(step, n=1008)).ticks(period), np.arange(1008))


@pytest.mark.parametrize("week", ["Mon Tue Wed Thu Fri", "Sun Mon Tue Wed Thu", "1111110", "Mon Wed Fri"])
def test_a_working_week_keeps_its_phase_over_holidays(week):
    days = every(pd.offsets.CDay(weekmask=week), "2024-01-01")
    kept = np.delete(STEPS, [8, 30, 31])
    np.testing.assert_array_equal(clock(days[kept]).ticks(days.day_of_week.nunique()), kept)


def test_weeks_and_years_of_the_calendar_count_the_weekends():
    days = every("B", "2024-01-01")
    for period in 7, 365, 365.25:
        np.testing.assert_array_equal(clock(days).ticks(period), (days - days[0]).days)


def test_a_day_of_opening_hours_skips_the_night():
    hours = every("bh", "2024-03-25 09:00")  # from 9 to 16
    for period in 8, 40:
        np.testing.assert_array_equal(clock(hours).ticks(period), STEPS)
    for period in 24, 12.42:
        np.testing.assert_array_equal(clock(hours).ticks(period), (hours - hours[0]) / pd.Timedelta(hours=1))


@pytest.mark.parametrize("seconds", [1, 30, 900, 3600])
@pytest.mark.parametrize("start", ["2024-03-31", "2024-10-27"])
def test_only_days_and_weeks_follow_the_local_clock(seconds, start):
    times = every(f"{seconds}s", start, 12 * 3600 // seconds, tz="Europe/Paris")
    found, day = clock(times), 86400 // seconds
    for period in day, 7 * day:
        np.testing.assert_array_equal(
            found.ticks(period) * seconds, 3600 * times.hour + 60 * times.minute + times.second
        )
    for period in 12.42 * 3600 / seconds, day / 3, 365.25 * day:
        np.testing.assert_array_equal(found.ticks(period), np.arange(len(times)))


@pytest.mark.parametrize(
    ("labels", "suggested", "unit"),
    [
        (pd.date_range("2000-01-31", periods=40, freq="ME"), (12,), "year"),
        (pd.period_range("2000Q1", periods=40, freq="Q"), (4,), "year"),
        (pd.date_range("2000-01-01", periods=40, freq="W"), (52.1786,), "year"),
        (pd.date_range("2024-03-30", periods=40, freq="h", tz="Europe/Paris"), (24, 168, 8766), "day"),
        (pd.Index(np.round(2000 + np.arange(40) / 23, 4)), (23,), "year"),
        (pd.Index([f"2020-01-{day:02}" for day in range(1, 31)]), (7, 365.25), "day"),
    ],
)
def test_dates_give_the_steps_and_suggest_the_periods(labels, suggested, unit):
    found = clock(labels.delete(5))
    assert (found.suggested, found.unit) == (suggested, unit)
    np.testing.assert_array_equal(found.times, np.delete(np.arange(len(labels)), 5))


def test_cycles_follow_the_local_clock_and_the_working_week():
    hours, days = (
        pd.date_range("2024-03-30", periods=99, freq="h", tz="Europe/Paris"),
        pd.bdate_range("2024-01-01", periods=99),
    )
    np.testing.assert_array_equal(clock(hours).ticks(24) % 24, hours.hour)
    for period in 5, 7:
        np.testing.assert_array_equal(
            clock(days.delete(8)).ticks(period) % period,
            days.delete(8).day_of_week,
        )


def test_a_tide_and_a_cycle_of_working_days_are_found():
    tide = 5 * np.sin(2 * np.pi * np.arange(600) / 12.42) + noise(600)
    hours = every("h", "2024-03-19", 600, tz="Europe/Paris")
    dated, plain = (unchanged(tide, season="auto", time=time).season for time in (hours, None))
    assert dated == plain == pytest.approx(12.42, 1e-3)
    assert unchanged(4 * (np.arange(600) % 3) + noise(600), season="auto", time=every("B", n=600)).season == 3


def test_a_year_of_trading_days_leaves_no_change():
    wave = pd.Series(5 * np.sin(2 * np.pi * np.arange(1008) / 252), every("B", n=1008))
    noises = map(np.random.default_rng(0).standard_normal, repeat(1008))
    assert_rare(lambda _: len(bx.detect(wave + next(noises), season=252).changepoints), 0.1)


@pytest.mark.parametrize("name", ["201001", "45 days", "NumPy's months"])
def test_a_line_has_no_change_and_its_own_slope(name):
    line = 0.5 * STEPS + noise(N)
    result = bx.detect(line, time=EVEN[name][0], change="trend", alpha=STRICT)
    assert result.changepoints.tolist() == []
    np.testing.assert_allclose(
        result.fitted(), np.polyval(np.polyfit(STEPS, line, 1), STEPS).clip(min(line), max(line)), atol=1e-6
    )


@pytest.mark.parametrize(
    ("labels", "text"), [(YEARS, "1760"), (YEARS.astype("M8[ns]"), "1760"), (EVEN["NumPy's months"][0], "2015-01")]
)
def test_numpys_dates_are_printed_in_their_own_unit(labels, text):
    result = bx.detect(noise(len(labels)) + 9 * (np.arange(len(labels)) >= 60), time=labels, method="calibrated")
    assert f"\n{text} " in repr(result)
    assert repr(bx.Detection.from_dict(result.to_dict())) == repr(result)
