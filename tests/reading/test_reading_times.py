"""Times are recognised however they are spelled, and put the rows in the right order."""

import numpy as np
import pandas as pd
import pytest
from babel.dates import format_date
from tables import DAYS, LEVELS, MONTHS, QUARTERS, VALUES, first_advice, labelled, newest_first, read, table

HOURS = pd.date_range("2024-02-12 20:30", periods=40, freq="h")
YEARS = range(1980, 2020)


def assert_reads(text, times, flags=""):
    for content in (text, newest_first(text)):
        series, _ = read(content, flags)
        assert (list(series.index), series.tolist()) == (list(times), LEVELS.tolist())


@pytest.mark.parametrize(
    ("form", "times"),
    [
        *(
            (form, DAYS)
            for form in (
                *("%a, %d %b %Y", "%A, %B %d, %Y", "%Y-%m-%d (%a)", "%a %m/%d/%Y", "%d%b%Y", "%Y.%m.%d.", "%Y-%j"),
                *("%Y年%m月%d日", "%Y년 %m월 %d일", "%Y年%m月%d日 星期五", "%d. %m. %Y", "%G-W%V-%u", "%y-%m-%d"),
                *("%dth of %B %Y", "%Y-%m-%d*", "%Y-%m-%d to 2030-01-01", "%YM%mD%d", "%b. %d, %Y", "%Y_%m_%d"),
            )
        ),
        *(
            (form, HOURS)
            for form in (
                *("%b %d, %Y @ %H:%M:%S.000", "%Y-%m-%d %H:%M:%S EST", "%a %b %d %H:%M:%S CET %Y", "%c", "%Y%m%d%H%M"),
                *("%m/%d/%Y %I:%M %p", "%B %d, %Y at %I:%M%p", "%H:%M %d.%m.%Y", "%d/%b/%Y:%H:%M:%S", "%Y%m%dT%H%M%S"),
                *("%Y年%m月%d日 %H時%M分", "%d.%m.%Y %H.%M Uhr", "%d/%m/%Y %Hh%M", "%Y-%m-%d_%H-%M-%S", "%Y%m%d %H:%M"),
                *("%d.%m.%Y %H:%M - 01.01.2030 00:00", "[%Y-%m-%d %H:%M:%S,000]", "%d%b%Y:%H:%M:%S", "%Y%m%d%H%M%S"),
            )
        ),
        *((form, HOURS.tz_localize("UTC")) for form in ("%a, %d %b %Y %H:%M:%S GMT", "%Y-%m-%d %H:%M:%S +0000 UTC")),
        ("%a %b %d %Y %H:%M:%S GMT+0100 (Central European Time)", HOURS.tz_localize("Europe/Paris")),
        *((form, MONTHS) for form in ("%Y年%m月", "%m.%Y", "%b '%y", "%y-%b", "%Y:%m", "%B %Y (p)", "%d.%m.%Y")),
        ("%m/%d/%Y", QUARTERS),
        ("%Y-%m-%d", pd.DatetimeIndex(np.arange("1659-01", "1662-05", dtype="M8[M]").astype("M8[s]"))),
    ],
)
def test_spellings(form, times):
    assert_reads(labelled(times.strftime(form)), times)


@pytest.mark.parametrize("language", ["de", "fr", "es", "it", "pt", "nl", "pl", "sv", "da", "fi", "cs", "ru", "tr"])
@pytest.mark.parametrize("form", ["LLL y", "LLLL y", "d MMMM y", "full"])
def test_month_names(language, form):
    assert_reads(labelled(format_date(month, form, language) for month in MONTHS), MONTHS)


@pytest.mark.parametrize(
    "form", ["{0}-{2:02}", "{0}/{1}", "FY{0}", "FY {0}/{2:02}", "{0}*", "{0} (p)", "{0}年", "{0}¹"]
)
def test_years(form):
    assert_reads(labelled([form.format(year, year + 1, (year + 1) % 100) for year in YEARS], "year,value"), YEARS)


def test_provisional_years_and_a_range_of_fiscal_years():
    assert_reads(labelled([*YEARS[:-3], "2017 r", "2018p", "2019 (provisional)"], "Year,value"), YEARS)
    fiscal = labelled(f"{year}-{(year + 1) % 100:02}" for year in YEARS)
    assert list(read(fiscal, "--from 1990-91 --to 2001")[0].index) == list(range(1990, 2002))


@pytest.mark.parametrize("form", ["{0}Q{1:02}", "{1}Q{2}", "{1}. Quartal {0}", "T{1} {0}", "{0}年第{1}季度", "{0} {3}"])
def test_quarters(form):
    roman = ["", "I", "II", "III", "IV"]
    labels = [form.format(day.year, day.quarter, f"{day:%y}", roman[day.quarter]) for day in QUARTERS]
    assert_reads(labelled(labels), QUARTERS)


@pytest.mark.parametrize(
    ("header", "row", "times"),
    [
        ("year,week", "{day:%G,%V}", pd.date_range("2020-07-06", periods=40, freq="7D")),
        ("year,month,day,hour,minute", "{day:%Y,%m,%d,%H,%M}", HOURS),
        ("YY,MM,DD,hh,mm", "{day:%y,%m,%d,%H,%M}", HOURS),
        ("YEAR,DOY", "{day:%Y,%j}", DAYS),
        ("Month,Year", "{day:%B,%Y}", MONTHS),
        ("Year,Period", "{day:%Y,M%m}", MONTHS),
        ("Jahr,Quartal", "{day:%Y},Q{quarter}", QUARTERS),
        ("date,hour", "{day:%Y-%m-%d,%H}", HOURS.floor("h")),
        ("date,time", "{day:%d/%m/%Y,%I:%M %p}", HOURS),
        ("date,time", "{day:%Y%m%d,%H:%M}", HOURS),
        ("realtime_start,date", "2024-05-05,{day:%Y-%m-%d}", DAYS),
    ],
)
def test_times_in_several_columns(header, row, times):
    assert_reads(table(header + ",value", row + ",{value}", times, LEVELS), times)


def test_a_year_written_once_for_its_months():
    rows = (
        f"{day.year if day.month == 1 else ''},{day:%b},{value}\n" for day, value in zip(MONTHS, LEVELS, strict=True)
    )
    series, _ = read("year,month,value\n" + "".join(rows))
    assert (list(series.index), series.tolist()) == (list(MONTHS), LEVELS.tolist())


@pytest.mark.parametrize(("unit", "scale"), [("s", 1), ("ms", 10**3), ("us", 10**6), ("ns", 10**9)])
def test_unix_times(unit, scale):
    assert_reads(labelled([int(hour.timestamp()) * scale for hour in HOURS], "timestamp,value"), HOURS)


@pytest.mark.parametrize(
    ("name", "labels"),
    [
        ("time", pd.date_range("2024-01-01 22:00", periods=40, freq="5min").strftime("%H:%M")),
        ("time", HOURS.strftime("%I:%M %p")),
        ("time", [f"{hour}:00:00" for hour in range(0, 200, 5)]),
        ("time", pd.timedelta_range(0, periods=40, freq="h")),
        ("week", [(week + 30) % 52 + 1 for week in range(40)]),
        ("month", MONTHS.month),
        ("year", [f"{year % 100:02}" for year in YEARS]),
        ("week", pd.date_range("2020-07-06", periods=40, freq="7D").strftime("%G-%V")),
        ("decimal", np.round(2000 + np.arange(40) / 12, 3)),
        ("stamp", DAYS.strftime("%Y%m%d")),
        ("date", DAYS.strftime("%d-%b")),
        ("date", DAYS.strftime("%m/%d")),
        ("date", HOURS.strftime("%b %d %H:%M:%S")),
    ],
)
def test_clocks_cycles_and_numbers_give_the_order(name, labels):
    text = labelled(labels, f"{name},value")
    assert read(text)[0].tolist() == read(newest_first(text))[0].tolist() == LEVELS.tolist()


def test_months_under_a_year_that_starts_in_july():
    rows = (f"{2000 + at // 12},{(at + 6) % 12 + 1},{value}\n" for at, value in enumerate(LEVELS))
    assert read("year,month,value\n" + "".join(rows))[0].tolist() == LEVELS.tolist()


def test_a_53rd_week_that_iso_lacks():
    weeks = [(2014, week) for week in range(30, 54)] + [(2015, week) for week in range(1, 17)]
    rows = (f"{year},{week},{value}\n" for (year, week), value in zip(weeks, LEVELS, strict=True))
    assert read(newest_first("year,week,value\n" + "".join(rows)))[0].tolist() == LEVELS.tolist()


@pytest.mark.parametrize("zone", ["Europe/Paris", "America/New_York", "Australia/Lord_Howe"])
@pytest.mark.parametrize("form", ["%Y-%m-%dT%H:%M:%S%z", "%Y-%m-%d %H:%M %Z"])
def test_daylight_saving_keeps_the_local_dates(zone, form):
    days = pd.date_range("2020-03-01", periods=40, tz=zone)
    series, _ = read(labelled(days.strftime(form)), "--from 2020-04-01 --to 2020-04-08")
    assert [f"{day:%d %H}" for day in series.index] == [f"{day:02} 00" for day in range(1, 9)]
    assert series.tolist() == LEVELS[31:39].tolist()


@pytest.mark.parametrize(
    ("zone", "start"), [("Europe/Berlin", "2024-10-26 22:00"), ("America/New_York", "2024-11-02 22:00")]
)
@pytest.mark.parametrize("arrange", [str, newest_first])
def test_a_repeated_hour(zone, start, arrange):
    times = pd.date_range(start, periods=40, freq="15min", tz=zone)
    assert_reads(labelled(times.strftime("%Y-%m-%d %H:%M %Z")), times)
    text = arrange(labelled(times.strftime("%Y-%m-%d %H:%M")))
    with pytest.raises(ValueError, match=f"repeats.*--time-zone {zone}") as refusal:
        read(text)
    series, _ = read(text, first_advice(refusal.value))
    assert (list(series.index), series.tolist()) == (list(times), LEVELS.tolist())


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        (labelled(VALUES[np.argsort(LEVELS)] ** 2, "time,value"), "--time none"),
        (labelled([f"2:{int(level * 3)}:10" for level in LEVELS[::-1]], "time,value"), "--time none"),
        (newest_first(labelled(DAYS.repeat(2)[:40].strftime("%F"))), "--repeats keep"),
        (newest_first(labelled(f"Week {week}" for week in range(1, 41))), "--time reverse"),
        (
            newest_first(labelled((f"Season {at % 4} of {1990 + at // 4}" for at in range(40)), "when,x")),
            "--time reverse",
        ),
        (newest_first(labelled(MONTHS.strftime("%B"), "name,value")), "--time reverse"),
        (newest_first(labelled(f"{days} days ago" for days in range(41, 1, -1))), "--time reverse"),
        (newest_first(labelled((f"令和{at // 12 + 1}年{at % 12 + 1}月" for at in range(40)), "a,b")), "--time reverse"),
        (newest_first(labelled((f"/Date({day.timestamp():.0f}000)/" for day in DAYS), "a,b")), "--time reverse"),
        (newest_first(labelled((f"{at}. Woche" for at in range(1, 41)), "a,b")), "--time reverse"),
    ],
)
def test_a_doubtful_order_is_refused_with_a_flag_that_gives_the_right_one(text, advice):
    with pytest.raises(ValueError, match=advice) as refusal:
        read(text)
    assert first_advice(refusal.value) == advice
    assert read(text, advice)[0].tolist() == LEVELS.tolist()


@pytest.mark.parametrize("label", ["build-{}", "450{}"])
def test_labels_that_count_down_are_reported(label):
    text = labelled((label.format(at + at // 5) for at in range(10, 50)), "name,value")
    assert "warning" not in read(text, "--column value")[1]
    assert f"warning: name counts down from '{label.format(58)}'" in read(newest_first(text), "--column value")[1]
    assert read(newest_first(text), "--column value --time reverse")[0].tolist() == LEVELS.tolist()


@pytest.mark.parametrize(("order", "advice"), [(str, "--time none"), (newest_first, "--time reverse")])
def test_years_before_the_present_are_reported(order, advice):
    text = order(labelled(range(500, 100, -10), "year BP,value"))
    assert f"To turn it round, use {advice}" in read(text)[1]
    assert read(text, f"--column value {advice}")[0].tolist() == LEVELS.tolist()


@pytest.mark.parametrize(
    ("times", "form"), [(DAYS, "%d%m%Y"), (DAYS, "%-d%m%Y"), (DAYS, "%d%m%y"), (MONTHS, "%m%d%Y"), (MONTHS, "%m%Y")]
)
def test_dates_packed_with_the_year_last_are_not_sorted_as_numbers(times, form):
    assert_reads(labelled(times.strftime(form)), times)


def test_a_time_that_cannot_be_read_is_reported_and_can_be_spelled_out():
    text = labelled(DAYS.strftime("day %d in %Y/%m"))
    assert "warning: date looks like the time" in read(text)[1]
    assert_reads(text, DAYS, "--time-format 'day %d in %Y/%m'")
    assert_reads(labelled(DAYS.strftime("%d%m%Y"), "stamp,value"), DAYS, "--time-format %d%m%Y")
    with pytest.raises(ValueError, match="No column fits --time-format"):
        read(text, "--time-format %Q")


def test_a_range_of_clock_times_past_midnight():
    text = labelled(pd.date_range("2024-01-01 22:00", periods=40, freq="5min").strftime("%H:%M"), "time,value")
    assert read(text, "--from 23:00 --to 00:30")[0].tolist() == LEVELS[12:31].tolist()
