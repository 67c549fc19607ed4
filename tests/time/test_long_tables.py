"""The library and the command line find a long table's time, and put its rows in the same order."""

import json

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from helpers import main, steps, stored, unchanged

import barbs_jax as bx

N = 120
STEPS = np.arange(N)
MONTHS, DAYS, HOURS, WEEKS = (pd.date_range("2014-01-06", periods=N, freq=step) for step in ("MS", "D", "h", "7D"))
SHUFFLE = np.random.default_rng(0).permutation(N)
JULY_ON = pd.date_range("2010-07-01", periods=N, freq="MS")


def stores(columns, n=N):
    """Return two stores whose values count their rows, from 0 and from 1000."""
    frame = pd.DataFrame({name: np.asarray(column)[:n] for name, column in columns.items()})
    both = pd.concat([frame.assign(store=name, y=first + 1.0 * STEPS[:n]) for name, first in (("a", 0), ("b", 1000))])
    return both[["store", *columns, "y"]].reset_index(drop=True)


def shuffled(frame):
    return frame.sample(frac=1, random_state=0).reset_index(drop=True)


def values(table, time=None):
    batch = bx.detect_batch(table, by="store", time=time, column="y", change="mean", n_changes=0)
    if batch.errors:
        raise ValueError(*batch.errors.values())
    return [stored(result)["values"] for result in batch]


@pytest.fixture(params=["pandas", "polars", "arrow", "file"])
def read(request, tmp_path, capsys):
    def from_file(frame):
        frame.to_csv(path := tmp_path / "long.csv", index=False)
        if main(["detect", str(path), "--by", "store", "--column", "y", "--change", "trend", "--json", "--no-cache"]):
            raise ValueError(capsys.readouterr().err)
        results = json.loads(capsys.readouterr().out)["columns"].values()
        return [bx.Detection.from_dict(each).fitted().round().tolist() for each in results]  # the values are lines

    convert = {"pandas": pd.DataFrame, "polars": pl.from_pandas, "arrow": pa.Table.from_pandas}.get(request.param)
    return from_file if convert is None else lambda frame: values(convert(frame))


def counted(n=N):
    return [STEPS[:n].tolist(), (1000 + STEPS[:n]).tolist()]


IN_ANY_ORDER = {
    "month, year": {"month": MONTHS.month, "year": MONTHS.year},
    "month's name, year": {"month": MONTHS.strftime("%B"), "year": MONTHS.year},
    "day, month, quarter, year": {"day": DAYS.day, "month": DAYS.month, "quarter": DAYS.quarter, "year": DAYS.year},
    "week, year": {"week": WEEKS.isocalendar().week.astype(int), "year": WEEKS.isocalendar().year.astype(int)},
    "weekday, week, year": {"day": STEPS % 7 + 1, "week": STEPS // 7 + 1, "year": 0 * STEPS + 2020},
    "period, fiscal year": {"period": STEPS % 13 + 1, "fiscal_year": 2010 + STEPS // 13},
    "quarter, FY": {"quarter": [f"Q{at % 4 + 1}" for at in STEPS], "FY": 1990 + STEPS // 4},
    "time, date": {"time": HOURS.time, "date": HOURS.date},
    "time, date as text": {"time": HOURS.strftime("%I:%M %p"), "date": HOURS.strftime("%d %b %Y")},
    "hour, date": {"hour": HOURS.hour, "date": HOURS.normalize()},
    "time, packed date": {"time": HOURS.strftime("%H:%M"), "date": HOURS.strftime("%Y%m%d").astype(int)},
    "start, end": {"start": DAYS, "end": DAYS.shift(7)},
    "a constant stamp, date": {"updated": DAYS[[0] * N], "date": DAYS},
    "20240131": {"date": DAYS.strftime("%Y%m%d").astype(int)},
    "20240131 by another name": {"key": DAYS.strftime("%Y%m%d").astype(int)},
    "31012024": {"date": DAYS.strftime("%d%m%Y").astype(int)},
    "01.2024": {"month": MONTHS.strftime("%m.%Y")},
    "24-01-31": {"date": DAYS.strftime("%y-%m-%d")},
    "FY35": {"year": [f"FY{at // 4 + 15}" for at in STEPS], "quarter": STEPS % 4 + 1},
    "2010-11, quarter": {"year": [f"{at // 4 + 1970}-{(at // 4 + 71) % 100:02}" for at in STEPS], "qtr": STEPS % 4 + 1},
    "2014-01, day": {"month": DAYS.strftime("%Y-%m"), "day": DAYS.day},
    "1/31/24": {"date": DAYS.strftime("%m/%d/%y")},
    "Unix seconds": {"time": HOURS.as_unit("s").asi8},
    "Unix milliseconds": {"ts": HOURS.as_unit("ms").asi8 + SHUFFLE**3},
    "week": {"week": STEPS + 1},
    "201552": {"year_week": WEEKS.strftime("%G%V").astype(int)},
    "time index": {"time_idx": STEPS},
    "step": {"step": STEPS},
    "t": {"t": STEPS / 10},
}


@pytest.mark.parametrize("columns", IN_ANY_ORDER.values(), ids=IN_ANY_ORDER)
def test_the_time_is_found_and_orders_the_rows(columns, read):
    table = stores(columns)
    assert read(table) == read(table[::-1]) == read(shuffled(table)) == counted()


STARTING_AGAIN = {
    "weeks": {"week": (STEPS + 39) % 52 + 1},
    "clock times": {"time": HOURS.strftime("%H:%M")},
    "two-digit years": {"year": (STEPS + 85) % 100},
    "a year from July": {"year": JULY_ON.year + (JULY_ON.month > 6), "month": JULY_ON.month},
    "a season from week 40": {"year": 2010 + STEPS // 52, "week": (STEPS + 39) % 52 + 1},
}


@pytest.mark.parametrize("columns", STARTING_AGAIN.values(), ids=STARTING_AGAIN)
@pytest.mark.parametrize("n", [30, N])
def test_times_that_start_again_run_on_in_each_group(columns, n, read):
    table = stores(columns, n)
    assert read(table) == read(table[::-1]) == counted(n)
    assert read(table[5:]) == [counted(n)[0][5:], counted(n)[1]]


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (stores({"updated": DAYS[SHUFFLE], "date": DAYS}), "different orders.*time.{1,2}updated.*time.{1,2}date"),
        (stores({"updated": DAYS[SHUFFLE], "date": DAYS.where(STEPS != 7)}), "different orders"),
        (stores({"updated": DAYS, "date": DAYS[SHUFFLE]}), "different orders"),
        (shuffled(stores({"ordered": DAYS, "shipped": DAYS[SHUFFLE]})), "different orders"),
        (stores({"updated": DAYS[SHUFFLE], "year": MONTHS.year, "month": MONTHS.month}), "different orders"),
        (stores({"time": np.exp(SHUFFLE / 20)}), "may hold measurements"),
        (shuffled(stores(STARTING_AGAIN["weeks"], 30)), "may hold measurements"),
        (shuffled(stores(STARTING_AGAIN["weeks"])), "may hold measurements"),
        (shuffled(stores({"fiscal_year": 2010 + STEPS // 12, "month": JULY_ON.month})), "first month is unclear"),
    ],
)
def test_an_unclear_time_is_refused(table, words, read):
    with pytest.raises(ValueError, match=words):
        read(table)


def test_rows_that_follow_their_date_need_no_choice(read):
    assert read(stores({"date": DAYS, "updated": DAYS[SHUFFLE]})) == counted()


@pytest.mark.parametrize(
    "columns",
    [
        {"month": DAYS.month},
        {"id": -STEPS},
        {"response time": np.exp(SHUFFLE / 20)},
        {"wait": pd.to_timedelta(SHUFFLE**2, unit="s")},
    ],
    ids=", ".join,
)
def test_rows_without_a_time_keep_their_order(columns):
    assert values(stores(columns)) == counted()


@pytest.mark.parametrize(
    "columns",
    [
        {"month": MONTHS.month, "year": MONTHS.year},
        {"run": STEPS // 50, "step": STEPS % 50},
        {"date": DAYS[STEPS // 40], "shift": STEPS % 40},
        {"year": 2000 + STEPS // 60, "month": STEPS // 30 % 2 + 1, "day": STEPS % 30 + 1},
        {"label": [f"week {at}" for at in STEPS]},
        {"label": MONTHS.strftime("wave %Y-%m")},
        {"date": [f"2000-{at // 30 + 1:02}-{at % 30 + 1:02}" for at in STEPS]},
        {"month": MONTHS.to_period()},
        {"updated": DAYS},
    ],
    ids=", ".join,
)
def test_named_columns_order_the_rows(columns):
    assert values(shuffled(stores(columns).assign(stamp=DAYS[np.tile(SHUFFLE, 2)])), time=list(columns)) == counted()


def test_two_blocks_of_days_are_sorted_and_not_taken_for_a_cycle():
    assert values(stores({"day": STEPS + 1}).iloc[np.roll(np.arange(2 * N), 60)]) == counted()


def test_a_month_before_its_year_gives_the_change_and_its_label():
    table = stores(IN_ANY_ORDER["month, year"]).assign(y=np.tile(steps(0, N, [0, 9]), 2))
    batch = bx.detect_batch(shuffled(table), by="store", method="calibrated")
    assert (batch.changepoints.tolist(), batch[0].labels[0]) == ([[60], [60]], (2019, 2))


@pytest.mark.parametrize("make", [pl.DataFrame, pa.table, pa.record_batch])
def test_large_keys_stay_apart_beside_a_null(make):
    batch = bx.detect_batch(make({"key": [2**60, 2**60 + 1, None] * 10, "y": np.arange(30.0)}), by="key")
    assert batch.names == [2**60, 2**60 + 1, pd.NA]
    assert [stored(result)["values"] for result in batch] == np.arange(30).reshape(10, 3).T.tolist()


@pytest.mark.parametrize(
    "name",
    ["month, year", "time, date", "hour, date", "20240131", "31012024", "Unix seconds", "week", "201552", "start, end"],
)
def test_the_same_columns_are_the_time_of_one_series(name):
    frame = pd.DataFrame({name: np.asarray(column) for name, column in IN_ANY_ORDER[name].items()}).assign(y=STEPS)
    assert (result := unchanged(frame)).name == "y"
    assert result.segments().first_label[0] != 0
    with pytest.raises(ValueError, match="descending"):
        unchanged(frame[::-1])


@pytest.mark.parametrize(
    "columns", [{"time": np.exp(SHUFFLE / 20)}, {"hour": HOURS.hour}, {"total time": SHUFFLE.cumsum()}], ids=", ".join
)
def test_a_measurement_that_is_named_like_a_time_stays_a_series(columns):
    assert unchanged(pd.DataFrame(columns).assign(y=STEPS)).columns == (*columns, "y")


def test_keys_that_would_read_alike_are_both_written(tmp_path):
    keys = [("x, y", "z"), ("x", "y, z"), ("x", "z")]
    table = pd.concat(pd.DataFrame({"a": a, "b": b, "y": steps(0, N, [0, 9])}) for a, b in keys)
    table.to_csv(path := tmp_path / "long.csv", index=False)
    assert (
        main(["detect", str(path), "--by", "a,b", "--method", "calibrated", "--output", str(tmp_path / "out.csv")]) == 0
    )
    assert set(pd.read_csv(tmp_path / "out.csv").iloc[:, 0]) == {"('x, y', 'z')", "('x', 'y, z')", "x, z"}
