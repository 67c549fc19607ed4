"""Regressors give the same columns however they are held, and never pair a row with the wrong value."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from helpers import stored, unchanged

import barbs_jax as bx

N = 300
DAYS = pd.date_range("2020-01-01", periods=N, name="time")
PRICE, OTHER, NOISE = np.random.default_rng(0).normal(size=(3, N)).round(2)
LEVEL = np.random.default_rng(1).choice(["hi", "lo"], N).tolist()
Y = np.where(np.arange(N) < 170, 3, -3) * PRICE + 0.1 * NOISE
FRAME = pd.DataFrame({"price": PRICE, "other": OTHER}, DAYS)
ARRAY = xr.DataArray(FRAME, dims=("time", "term"))
SERIES, LABELLED = pd.Series(Y, DAYS), xr.DataArray(Y, {"time": DAYS})


def read(regressors, y=Y, missing="raise", time=None):
    """Return the regressors as a result holds them, by the position of their rows."""
    held = stored(unchanged(y, change="regression", regressors=regressors, missing=missing, time=time))
    rows = [row for row, value in enumerate(held["values"]) if value is not None]
    return pd.DataFrame(held["model"]["regressors"], rows, held["model"]["terms"][1:])


ROWS = [[price, level] for price, level in zip(PRICE.tolist(), LEVEL, strict=True)]
MIXED = {
    "lists": ROWS,
    "tuples": tuple(map(tuple, ROWS)),
    "objects": np.array(ROWS, object),
    "a mapping": {"a": PRICE.tolist(), "b": np.array(LEVEL)},
    "pandas": pd.DataFrame(ROWS),
    "polars": pl.DataFrame({"a": PRICE, "b": LEVEL}),
    "Arrow": pa.table({"a": PRICE, "b": LEVEL}),
    "xarray": xr.Dataset({"a": ("time", PRICE), "b": ("time", LEVEL)}),
}


@pytest.mark.parametrize("regressors", MIXED.values(), ids=MIXED)
def test_numbers_beside_text_stay_numbers(regressors):
    np.testing.assert_array_equal(read(regressors), np.c_[PRICE, np.equal(LEVEL, "lo")])


WITH_A_GAP = {
    "NaN": [np.nan, *LEVEL[1:]],
    "None": [None, *LEVEL[1:]],
    "NA": [pd.NA, *LEVEL[1:]],
    "rows": [[level] for level in [np.nan, *LEVEL[1:]]],
    "NumPy's text": np.array([np.nan, *LEVEL[1:]]),
    "masked": np.ma.array(LEVEL, mask=np.arange(N) == 0),
    "pandas' text": pd.Series([None, *LEVEL[1:]], dtype="string"),
    "numbered categories": pd.Categorical([None, *(7 if level == "lo" else 3 for level in LEVEL[1:])]),
    "polars' categories": pl.Series([None, *LEVEL[1:]], dtype=pl.Categorical),
}


@pytest.mark.parametrize("regressors", WITH_A_GAP.values(), ids=WITH_A_GAP)
def test_a_gap_among_categories_is_missing(regressors):
    with pytest.raises(ValueError, match=r"missing value \(NaN\) at row 0"):
        read(regressors)
    observed = read(regressors, missing="drop")
    assert observed.index.tolist() == list(range(1, N))
    np.testing.assert_array_equal(observed, np.c_[np.equal(LEVEL[1:], "lo")])


@pytest.mark.parametrize(
    "rare", [["a"], ["z"], [f"id {number}" for number in range(100)]], ids=["first", "last", "many"]
)
@pytest.mark.parametrize("gap_in", ["y", "price"])
def test_categories_seen_only_in_dropped_rows(rare, gap_in):
    frame = pd.DataFrame({"y": Y, "price": PRICE, "level": [*rare, *LEVEL[len(rare) :]]})
    frame.loc[: len(rare) - 1, gap_in] = np.nan
    found = read(frame[["price", "level"]], frame.y, "drop")
    assert tuple(found) == ("price", "level=lo")
    np.testing.assert_array_equal(found.values, np.c_[PRICE, np.equal(LEVEL, "lo")][len(rare) :])


@pytest.mark.parametrize(
    ("regressors", "error", "words"),
    [
        (np.array(ROWS), TypeError, "x0 holds numbers as text"),
        ([*PRICE[1:], "n/a"], TypeError, "mixes numbers with text such as 'n/a'"),
        ({"level": ["lo"] * N}, ValueError, "level=lo is constant"),
        ([None] * N, ValueError, "there are 0"),
    ],
)
def test_what_is_refused(regressors, error, words):
    with pytest.raises(error, match=words):
        read(regressors, missing="drop")


def with_side_coordinate(array):
    return array.rename(time="row").drop_vars("row").assign_coords(day=("row", DAYS))


MISALIGNED = {
    "pandas": (SERIES, FRAME[::-1], None),
    "xarray": (LABELLED, ARRAY[::-1], None),
    "xarray, a day late": (LABELLED, ARRAY.assign_coords(time=DAYS.shift(1)), None),
    "xarray, transposed": (LABELLED, ARRAY[::-1].T, None),
    "a Dataset": (LABELLED, FRAME[::-1].to_xarray(), None),
    "a side coordinate": (with_side_coordinate(LABELLED), with_side_coordinate(ARRAY)[::-1], None),
    "xarray on pandas": (LABELLED, FRAME[::-1], None),
    "pandas on xarray": (SERIES, ARRAY[::-1], None),
    "a column of dates": (pl.DataFrame({"date": DAYS.to_numpy(), "y": Y}), FRAME[::-1], None),
    "given times": (Y, FRAME[::-1], DAYS),
    "one against another": (Y, {"price": FRAME.price, "other": FRAME.other[::-1]}, None),
}
SORTED_FRAME = FRAME.set_axis(np.random.default_rng(2).permutation(N))
ALIGNED = {
    "xarray": (LABELLED, ARRAY, None),
    "xarray, transposed": (LABELLED, ARRAY.T, None),
    "no coordinates": (LABELLED, xr.DataArray(FRAME.to_numpy()), None),
    "default dimensions": (xr.DataArray(Y), xr.DataArray(FRAME.to_numpy()), None),
    "numbered rows": (LABELLED, FRAME.reset_index(drop=True), None),
    "the row numbers of a sorted frame": (Y, SORTED_FRAME, np.arange(N)),
    "a lag beside an array": (Y, {"price": FRAME.price, "other": FRAME.other.shift(1, freq="D")}, DAYS),
}


@pytest.mark.parametrize(("y", "regressors", "time"), MISALIGNED.values(), ids=MISALIGNED)
def test_rows_whose_labels_disagree_are_refused(y, regressors, time):
    with pytest.raises(ValueError, match="do not line up"):
        read(regressors, y, time=time)


@pytest.mark.parametrize(("y", "regressors", "time"), ALIGNED.values(), ids=ALIGNED)
def test_rows_whose_labels_agree_or_say_nothing_go_by_position(y, regressors, time):
    np.testing.assert_array_equal(read(regressors, y, time=time), FRAME)


WIDE = pd.DataFrame({"a": Y, "b": -Y}, DAYS)
STACK = xr.DataArray(WIDE, dims=("time", "shop"))
OWN = xr.concat([ARRAY, -ARRAY], STACK.shop)


def batch(xs, regressors):
    return bx.detect_batch(xs, change="regression", regressors=regressors, alpha=0.001)


@pytest.mark.parametrize(
    ("xs", "regressors"),
    [
        (WIDE, FRAME[::-1]),
        (WIDE.reset_index(), FRAME.reset_index(drop=True)[::-1]),
        (WIDE, ARRAY[::-1]),
        (pl.from_pandas(WIDE.reset_index()), FRAME[::-1]),
        (STACK, ARRAY[::-1]),
        (STACK.T, ARRAY[::-1].T),
        (WIDE.to_xarray(), FRAME[::-1].to_xarray()),
        (STACK, OWN[::-1]),
    ],
)
def test_a_batch_refuses_what_lines_up_with_none_of_its_series(xs, regressors):
    with pytest.raises(ValueError, match="do not line up"):
        batch(xs, regressors)


@pytest.mark.parametrize(
    ("xs", "regressors"),
    [
        (WIDE, [FRAME, FRAME[::-1]]),
        (WIDE, [dict(FRAME), dict(FRAME[::-1])]),
        (STACK, [ARRAY, ARRAY[::-1]]),
        ([SERIES, SERIES.shift(1, freq="D")], FRAME),
    ],
)
def test_a_batch_names_the_one_series_that_does_not_line_up(xs, regressors):
    with pytest.warns(RuntimeWarning, match="1 of 2 series.*do not line up"):
        found = batch(xs, regressors)
    assert (list(found.errors), found[0].changepoints.tolist()) == ([1], [170])


@pytest.mark.parametrize(
    ("xs", "regressors", "sign"),
    [(WIDE, FRAME, -1), (STACK, ARRAY.T, -1), (STACK, OWN, 1), (STACK, OWN.T, 1), (STACK, OWN.to_dataset("term"), 1)],
)
def test_each_series_of_a_batch_gets_its_own_regressors(xs, regressors, sign):
    first, second = batch(xs, regressors)
    assert first.changepoints.tolist() == second.changepoints.tolist() == [170]
    terms = np.c_[np.ones(N), FRAME]
    expected = [np.linalg.lstsq(terms[rows], Y[rows])[0][1] for rows in np.split(np.arange(N), [170])]
    slopes = [each.segments().filter(like="coefficient_").iloc[:, 1] for each in (first, second)]
    np.testing.assert_allclose([slopes[0], sign * slopes[1]], [expected] * 2)
