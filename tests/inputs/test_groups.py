"""Many series in one long table."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import steps

import barbs_jax as bx

MONTHS = pd.date_range("2010-01-01", periods=120, freq="MS")
SERIES = {"east": steps(0, 120, [0, 9]), "north": steps(1, 120, [0]), "west": steps(2, 120, [0, 9, 0])}
LONG = pd.concat(pd.DataFrame({"store": name, "month": MONTHS, "sales": x}) for name, x in SERIES.items())
SHUFFLED = LONG.sample(frac=1, random_state=0).reset_index(drop=True)
NAMES = {"by": "store", "time": "month", "column": "sales", "method": "calibrated"}


@pytest.mark.parametrize(
    ("table", "names"),
    [
        (SHUFFLED, NAMES),
        (pl.from_pandas(SHUFFLED), NAMES),
        (SHUFFLED.set_index(["store", "month"]), NAMES),
        (SHUFFLED, {"by": "store", "method": "calibrated"}),
    ],
)
def test_a_long_table_gives_the_answers_of_the_array(table, names):
    batch, expected = (
        bx.detect_batch(table, **names),
        bx.detect_batch(np.stack(list(SERIES.values())), method="calibrated"),
    )
    np.testing.assert_array_equal(batch.intervals, expected.intervals)
    frame = batch.to_frame()
    assert batch.names == list(SERIES)
    assert frame[["store", "changepoint"]].to_numpy().tolist() == [["east", 60], ["west", 40], ["west", 80]]
    assert list(frame.label) == list(MONTHS[[60, 40, 80]])
    assert "about 0.15 false alarms among 3" in repr(batch)


def test_bad_groups_do_not_stop_the_others():
    east = LONG[LONG.store == "east"]
    bad = [east.assign(store="gap", sales=east.sales.mask(east.index == 3)), east[:4].assign(store="short")]
    bad += [pd.concat([east, east[:1]]).assign(store="twice"), east.assign(store="undated", month=east.month.shift())]
    with pytest.warns(RuntimeWarning, match="4 of 7 series .* Series gap"):
        batch = bx.detect_batch(pd.concat([SHUFFLED, *bad]), **NAMES)
    errors = {batch.names[index]: message for index, message in batch.errors.items()}
    for name, words in {"gap": "(2010-04)", "short": "4 values", "twice": "repeated", "undated": "no time"}.items():
        assert words in errors[name]
    assert batch.to_frame().changepoint.tolist() == [60, 40, 80]


def test_several_keys_text_dates_and_an_answer_without_changes():
    table = SHUFFLED.assign(region=1, month=SHUFFLED.month.dt.strftime("%b %Y"))
    batch = bx.detect_batch(table, **NAMES | {"by": ["region", "store"]})
    assert (batch.names[0], batch.to_frame().label[0]) == ((1, "east"), "Jan 2015")
    empty = bx.detect_batch(LONG[LONG.store == "north"], **NAMES).to_frame()
    assert (len(empty), list(empty)[:3]) == (0, ["store", "changepoint", "label"])


@pytest.mark.parametrize(
    ("names", "message"),
    [({"by": "stor"}, "Did you mean 'store'"), ({"by": None}, "Give by too"), ({"time": "store"}, "in time order")],
)
def test_wrong_names_are_refused(names, message):
    with pytest.raises(ValueError, match=message):
        bx.detect_batch(LONG, **NAMES | names)
