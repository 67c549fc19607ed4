"""Every container keeps its labels, and none passes out of time order."""

import datetime
import json
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from dateutil import tz
from helpers import steps, stored

import barbs_jax as bx

X = steps(0, means=(0, 6, -2))
DAYS = pd.date_range("1999-10-01", periods=240)
MONTHS = pd.date_range("1990-01-01", periods=240, freq="MS")
WEEKS = pd.date_range("2018", periods=240, freq="W")
HOURS = pd.date_range("2020-03-27", periods=240, freq="h", tz="Europe/Paris")
YEARS = np.arange(1780, 2020)
OFFSETS = [datetime.datetime.fromisoformat(hour.isoformat()) for hour in HOURS]
GERMAN = ["Januar", "Februar", "März", "April", "Mai", "Juni", "Juli", "August", "Sep.", "Okt.", "Nov.", "Dez."]


class ModelDate:
    """A date in a calendar of twelve months of thirty days."""

    def __init__(self, days):
        self.year, self.month, self.day = days // 360, days // 30 % 12 + 1, days % 30 + 1

    def __str__(self):
        return f"{self.year:04}-{self.month:02}-{self.day:02}"


def levels(*arrays, names=None):
    return pd.MultiIndex.from_arrays(arrays, names=names)


def crossed(*values, names=None):
    return pd.MultiIndex.from_product(values, names=names)


IN_ORDER = {
    "year, month": levels(MONTHS.year, MONTHS.month, names=["year", "month"]),
    "unnamed year, month": levels(MONTHS.year, MONTHS.month),
    "month, year": levels(MONTHS.month, MONTHS.year, names=["month", "year"]),
    "year, month name": levels(MONTHS.year, MONTHS.strftime("%b")),
    "fiscal year, month": levels(MONTHS.year + (MONTHS.month > 6), MONTHS.month, names=["fiscal_year", "month"]),
    "year, quarter": crossed(YEARS[:60], ["Q1", "Q2", "Q3", "Q4"]),
    "year, season": crossed(YEARS[:60], ["winter", "spring", "summer", "autumn"], names=["year", "season"]),
    "calendar year, ISO week": levels(WEEKS.year, WEEKS.isocalendar().week, names=["year", "week"]),
    "old periods": pd.period_range("1200", periods=240, freq="Q"),
    "local mean time": pd.date_range("1850", periods=240, tz="Europe/Amsterdam"),
    "year, month, day": levels(DAYS.year, DAYS.month, DAYS.day),
    "year, day of year": levels(DAYS.day_of_year, DAYS.year, names=["dayofyear", "year"]),
    "country, year": crossed(["Chile"], YEARS, names=["country", "year"]),
    "date, hour": crossed(DAYS[:10], range(24), names=["date", "hour"]),
    "date, unnamed hour": crossed(DAYS[:60], [0, 6, 12, 18]),
    "date, clock": crossed(DAYS[:120].date, [datetime.time(9), datetime.time(17)]),
    "date, duration": crossed(DAYS[:120], pd.to_timedelta([1, 2], unit="h")),
    "date, weekday": levels(DAYS, DAYS.day_name()),
    "tuples": levels(MONTHS.year, MONTHS.month).to_flat_index(),
    "categorical dates": pd.CategoricalIndex(DAYS, DAYS[::-1]),
    "categorical periods": pd.CategoricalIndex(MONTHS.to_period()),
    "categorical text": pd.CategoricalIndex(MONTHS.strftime("%b %Y")),
    "intervals": pd.interval_range(DAYS[0], periods=240),
    "nullable years": pd.Index(YEARS, dtype="Int64"),
    "packed months": MONTHS.strftime("%Y%m").astype(int),
    "epoch seconds": 1_600_000_000 + 60 * np.arange(240),
    "hours of the day": pd.Index(HOURS.hour, name="hour"),
    "arrow zoned": pd.Index(HOURS, dtype=pd.ArrowDtype(pa.timestamp("us", "Europe/Paris"))),
    "arrow dates": pd.Index(DAYS.date, dtype=pd.ArrowDtype(pa.date32())),
    "arrow text": pd.Index(list(DAYS.strftime("%d.%m.%Y")), dtype=pd.ArrowDtype(pa.string())),
    "period objects": MONTHS.to_period().astype(object),
    "old dates": pd.Index([datetime.date(year, 6, 1) for year in YEARS - 600]),
    "old text": [f"{year}-06-01" for year in YEARS - 600],
    "mixed offsets": pd.Index(OFFSETS, dtype=object),
    "mixed offsets as text": HOURS.strftime("%d/%m/%Y %H:%M %z"),
    "model calendar": pd.Index(list(map(ModelDate, range(240)))),
    "years as text": YEARS.astype(str),
    "decimal years": [str(1950 + quarter / 4) for quarter in range(240)],
    "seasons": [f"{year}/{(year + 1) % 100:02}" for year in YEARS],
    "quarters": [f"Q{quarter % 4 + 1} {1950 + quarter // 4}" for quarter in range(240)],
    "short quarters": [f"{quarter % 4 + 1}Q{10 + quarter // 4}" for quarter in range(240)],
    "German": [f"{GERMAN[month.month - 1]} {month.year}" for month in MONTHS],
    "with a total": [*YEARS[:-1].astype(str), "Total"],
    **{form: MONTHS.strftime(form) for form in ("%b %Y", "%B", "%b-%y", "%YM%m", "%m/%Y", "%Y%m", "%Y年%m月")},
    **{form: DAYS.strftime(form) for form in ("%m/%d/%y", "%d-%b-%y", "%A, %B %d, %Y", "%Y%m%d", "%Y-%j")},
    **{form: HOURS.strftime(form) for form in ("%m/%d/%Y %I:%M %p", "%H:%M", "%Y%m%dT%H%M%S", "%Y-%m-%d %H:%M %Z")},
}


def assert_survives_storage(result):
    held = json.loads(json.dumps(result.to_dict(include_data=True), allow_nan=False))
    restored = bx.Detection.from_dict(held)
    assert (restored.to_dict(include_data=True), repr(restored)) == (held, repr(result))
    return restored


@pytest.mark.parametrize("index", IN_ORDER.values(), ids=IN_ORDER)
def test_times_pass_forwards_and_are_refused_backwards(index):
    series = pd.Series(X, index)
    result = bx.detect(series, window=4)
    assert result.changepoints.tolist() == [80, 160]
    assert_survives_storage(result)
    with pytest.raises(ValueError, match="descending"):
        bx.detect(series[::-1])


@pytest.mark.parametrize(
    ("index", "words"),
    [
        (crossed(["Chile", "Peru"], YEARS[:120], names=["country", "year"]), "several series by 'country'"),
        (crossed(YEARS[:120], ["Chile", "Peru"]), "several series by an unnamed level"),
        (crossed(DAYS[:20], range(1, 13), names=["date", "store"]), "several series by 'store'"),
        (crossed(DAYS[:80], range(3)), "several series"),
        (crossed(DAYS[:80], DAYS[100:103], names=["issued", "target"]), "several series by 'target'"),
        (crossed(["a", "b"], range(120), names=["run", "step"]), "several series by 'run'"),
        (crossed([7, 8], YEARS[:10], range(1, 13), names=["id", "year", "month"]), "several series by 'id'"),
        (crossed(YEARS[:20], range(12, 0, -1)), "out of order at position 1"),
        (crossed(range(1, 13), YEARS[:20], names=["month", "year"]), "out of order at position 20"),
        (sorted(MONTHS.strftime("%b %Y")), "out of order at position 20"),
        (np.tile(YEARS[:120], 2).astype(str), "out of order at position 120"),
        (pd.CategoricalIndex([None, *DAYS[1:]]), "position 0 is missing"),
        ([*DAYS[:-1].date, None], "position 239 is missing"),
        (pd.Index([*OFFSETS[:-1], datetime.datetime(2021, 1, 1)], dtype=object), "time zone"),
    ],
)
def test_panels_and_disorder_are_refused(index, words):
    with pytest.raises(ValueError, match=words):
        bx.detect(pd.Series(X, index))


@pytest.mark.parametrize("form", ["lot {}", "{}", "sample 2{:03}x", "1.{}.0", "s{}"])
def test_names_in_any_order_are_not_times(form):
    names = list(map(form.format, np.random.default_rng(0).permutation(240)))
    assert list(bx.detect(pd.Series(X, names), n_changes=2).labels) == [names[80], names[160]]


ZONES = {
    "zoneinfo": (ZoneInfo("Europe/Paris"), "Europe/Paris"),
    "dateutil": (tz.gettz("Europe/Paris"), "Europe/Paris"),
    "dateutil UTC": (tz.tzutc(), "UTC"),
    "dateutil offset": (tz.tzoffset("IST", 19800), "UTC+05:30"),
    "misleading name": (datetime.timezone(datetime.timedelta(hours=1), "CET"), "UTC+01:00"),
}


@pytest.mark.parametrize(("zone", "name"), ZONES.values(), ids=ZONES)
def test_every_kind_of_zone_is_stored_by_a_name_that_opens(zone, name):
    result = bx.detect(pd.Series(X, HOURS.tz_convert(zone)), window=4)
    held = result.to_dict()
    assert (held["axis"]["time_zone"], list(assert_survives_storage(result).labels)) == (name, list(HOURS[[80, 160]]))
    held["axis"]["time_zone"] = str(zone)  # as the first release wrote it
    assert repr(bx.Detection.from_dict(held)) == repr(result)


def test_a_zone_given_by_rules_keeps_its_instants():
    time = [hour.astimezone(tz.tzstr("EST5EDT")) for hour in OFFSETS]
    assert list(assert_survives_storage(bx.detect(X, window=4, time=time)).labels) == list(HOURS[[80, 160]])


def test_dates_in_tuples_are_written_plainly():
    assert "(1999-10-04, 8) " in repr(bx.detect(pd.Series(X, IN_ORDER["date, hour"])))


def polars_frame(**columns):
    hours = (
        pl.Series(HOURS.tz_convert(None).to_numpy()).dt.replace_time_zone("UTC").dt.convert_time_zone("Europe/Paris")
    )
    return pl.DataFrame({"when": hours, **columns})


def data_array():
    return xr.DataArray([X, -X], {"site": ["up", "down"], "when": DAYS}, ("site", "when"))


SINGLES = {
    "polars": (polars_frame(up=X), HOURS),
    "polars text": (pl.DataFrame({"up": X, "when": list(DAYS.strftime("%F"))}), DAYS.strftime("%F")),
    "polars clock": (pl.DataFrame({"when": list(HOURS.time), "up": X}), HOURS.time),
    "pandas": (pd.DataFrame({"when": DAYS, "up": X}), DAYS),
    "arrow": (pa.table({"when": HOURS, "up": X}), HOURS),
    "array": (data_array()[0].rename("up"), DAYS),
    "one row": (data_array()[:1].rename("up"), DAYS),
    "dataset": (xr.Dataset({"up": ("row", X)}, {"when": ("row", DAYS)}), DAYS),
}


@pytest.mark.parametrize(("x", "labels"), SINGLES.values(), ids=SINGLES)
def test_a_container_keeps_its_labels_and_name(x, labels):
    result = bx.detect(x, window=4)
    assert (result.name, list(map(str, result.labels))) == ("up", list(map(str, labels[[80, 160]])))
    assert_survives_storage(result).plot().figure.canvas.draw()


@pytest.mark.parametrize("time", [polars_frame()["when"], pa.array(HOURS), pd.Series(HOURS), list(HOURS)])
def test_time_keeps_its_zone(time):
    assert "\n2020-03-30 09:00+02:00 " in repr(bx.detect(X, time=time))


BATCHES = {
    "arrow": (polars_frame(up=X, down=-X).to_arrow(), HOURS, lambda table: table.take(np.arange(len(X))[::-1])),
    "time last": (data_array(), DAYS, lambda array: array[:, ::-1]),
    "time first": (data_array().T, DAYS, lambda array: array[::-1]),
    "time by name": (
        data_array().T.rename(when="year").assign_coords(year=YEARS - 1700),
        YEARS - 1700,
        lambda a: a[::-1],
    ),
    "dataset": (data_array().to_dataset("site"), DAYS, lambda dataset: dataset.isel(when=slice(None, None, -1))),
}


@pytest.mark.parametrize(("xs", "labels", "reverse"), BATCHES.values(), ids=BATCHES)
def test_a_batch_follows_time(xs, labels, reverse):
    results = list(bx.detect_batch(xs, n_changes=2))
    assert [(each.name, each.labels[0]) for each in results] == [("up", labels[80]), ("down", labels[80])]
    np.testing.assert_array_equal([stored(each)["values"] for each in results], [X, -X])
    with pytest.warns(RuntimeWarning, match="2 of 2 series .* descending"):
        assert bx.detect_batch(reverse(xs)).counts.tolist() == [0, 0]


def test_a_polars_frames_dates_label_its_series_which_keep_their_places():
    frame = polars_frame(up=X, down=-X)
    with pytest.warns(RuntimeWarning, match="1 of 3 series"):
        batch = bx.detect_batch(frame)
    assert (batch[frame.columns.index("down")].name, batch[frame.columns.index("up")].labels[0]) == ("down", HOURS[80])


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame({"date": DAYS[::-1], "x": X}),
        pl.DataFrame({"year": YEARS[::-1], "x": X}),
        polars_frame(x=X).reverse(),
    ],
    ids=["dates", "years", "polars dates"],
)
def test_a_time_column_that_counts_as_a_series_still_orders_the_others(frame):
    with pytest.warns(RuntimeWarning):
        assert "descending" in bx.detect_batch(frame).errors[1]


def test_a_coarse_or_unrelated_time_is_not_the_label():
    frame = pd.DataFrame({"year": MONTHS.year, "x": X})
    array = xr.DataArray(X, {"year": ("row", MONTHS.year)}, "row")
    sites = xr.DataArray(np.c_[X, X], {"opened": ("site", DAYS[:2])}, ("time", "site"))
    for result in (bx.detect_batch(frame)[1], bx.detect(array), bx.detect_batch(sites)[0]):
        assert list(result.labels) == result.changepoints.tolist()


@pytest.mark.parametrize(
    ("xs", "words"),
    [
        (data_array()[0], "got one series"),
        (data_array().expand_dims(height=2), r"stack\(series=\['height', 'site'\]\)"),
        (data_array().assign_coords(site=DAYS[:2]), "Both 'site' and 'when'"),
        (data_array().to_dataset(name="flow"), "'flow' has the dimensions"),
        (polars_frame(x=X).lazy(), "collect"),
    ],
)
def test_an_unclear_batch_is_refused(xs, words):
    with pytest.raises((TypeError, ValueError), match=words):
        bx.detect_batch(xs)


def test_plain_arrays_import_no_container_library(start_python):
    script = (
        "import sys, numpy, barbs_jax; x = numpy.arange(20.0); barbs_jax.detect(x, time=x);"
        "print({'pandas', 'polars', 'xarray', 'pyarrow', 'babel'} & set(sys.modules))"
    )
    assert start_python("-c", script).communicate()[0].strip() == "set()"
