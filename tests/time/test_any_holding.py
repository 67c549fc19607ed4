"""A series with a trend, a season and a step gives the answer of its bare values, however it is held."""

from functools import cache

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr

import barbs_jax as bx

N, PERIOD = 144, 12
STEPS = np.arange(N)
X = 0.5 * STEPS + 4 * np.sin(2 * np.pi * STEPS / PERIOD) + 12 * (STEPS >= 80) + np.random.default_rng(0).normal(size=N)
# Two hours are left out: twelve of them are a day, which follows the local clock.
FIXED = ["250ms", "30s", "7min", "h", "5h", "D", "3D", "7D", "14D", "30D", "35D", "42D", "45D", "56D", "91D"]
CALENDAR = ["SMS", "SME", "MS", "ME", "BME", "WOM-2TUE", "2MS", "QS", "QE-JAN", "6MS", "YS"]
ZONES = [None, "UTC", "Europe/Paris", "America/New_York", "Australia/Lord_Howe"]


def pick(random, choices):
    return choices[random.integers(len(choices))]


def answer(x, **options):
    options |= {"change": "trend", "season": PERIOD}
    result = bx.detect_batch(x, **options)[1] if "by" in options else bx.detect(x, **options)
    return result.changepoints.tolist(), result.fitted()


@cache
def bare_answer():
    return answer(X)


def times_as_columns(random):
    """Return even times in one of the forms that hold them exactly, as one column or several."""
    step, zone = pick(random, FIXED + CALENDAR), pick(random, ZONES)
    start = pd.Timestamp(pick(random, ["2024-03-30", "2023-10-28", "1999-12-31"]))
    times = pd.date_range(start, periods=N, freq=step, tz=zone)
    if step != "250ms":
        times = times.as_unit(pick(random, ["s", "ms", "us", "ns"]))
    forms = [{"date": times}, {"date": [time.isoformat() for time in times]}, {"when": times}]
    if times[-1].year < 2090:
        forms += [{"timestamp": times.as_unit(pick(random, ["ms", "us", "ns"])).asi8}]
    if zone is None and step != "250ms":
        forms += [{"date": times.date, "time": times.time}, {"date": times.strftime("%d %b %Y %H:%M:%S")}]
    if (times == times.normalize()).all():
        forms += [{"date": times.strftime(form).astype(int)} for form in ("%Y%m%d", "%d%m%Y")]
        forms += [{"year": times.year, "month": times.month, "day": times.day}, {"date": times.strftime("%m/%d/%Y")}]
    if step in CALENDAR[2:]:
        forms += [{"year": times.year, "month": times.strftime("%b")}, {"period": times.strftime("%Y%m").astype(int)}]
    return pick(random, forms)


def held(frame, random):
    """Return what `detect` is given for a frame of times and values, and whether it is a long table."""
    times = [name for name in frame if name != "y"]
    library = pick(random, [pd.DataFrame, pl.from_pandas, pa.Table.from_pandas])
    match pick(random, ["frame", "long", "long", "index", *["time", "xarray"] * (len(times) == 1)]):
        case "frame":
            return library(frame), None, False
        case "long":
            table = library(pd.concat([frame.assign(store=1), frame.assign(store=2)], ignore_index=True))
            return table, None, True
        case "index":
            return frame.set_index(times).y, None, False
        case "time":
            return frame.y.to_numpy(), frame[times[0]], False
    return xr.DataArray(frame.y.to_numpy(), {times[0]: pd.Index(frame[times[0]])}, times), None, False


@pytest.mark.parametrize("seed", range(60))
def test_the_answer_is_that_of_the_bare_values_or_the_order_is_refused(seed):
    random = np.random.default_rng(seed)
    frame = pd.DataFrame(times_as_columns(random) | {"y": X})
    rows = pick(random, [STEPS, STEPS, STEPS[::-1], random.permutation(N)])
    x, time, is_sorted = held(frame.iloc[rows, random.permutation(frame.shape[1])].reset_index(drop=True), random)
    if is_sorted or rows is STEPS:
        changes, fitted = answer(x, by="store") if is_sorted else answer(x, time=time)
        assert changes == bare_answer()[0] == [80]
        np.testing.assert_allclose(fitted, bare_answer()[1], atol=1e-6)
    else:
        with pytest.raises(ValueError, match=r"descending order|out of order"):
            answer(x, time=time)
