"""A grid of years by months, quarters or halves is one series, without its totals."""

import io

import numpy as np
import pandas as pd
import pytest
from tables import inserted, newest_first, read

from barbs_jax._reading.grouping import read_groups
from barbs_jax._reading.request import Request

YEARS = range(2001, 2013)
VALUES = np.round(np.random.default_rng(0).normal(10, 3, (12, 12)), 1)
TIMES = pd.date_range("2001-01", periods=VALUES.size, freq="MS")
ENGLISH = " ".join(TIMES[:12].strftime("%b"))


def grid(names=ENGLISH, totals="Annual", years=YEARS, values=VALUES, year="Year"):
    names = names.split("|" if "|" in names else None)
    frame = pd.DataFrame(values[:, : len(names)], pd.Index(years, name=year), names)
    return pd.concat([frame, pd.DataFrame(99.5, frame.index, totals.split())], axis=1)


def assert_series(series, values=VALUES, times=TIMES):
    assert (series.tolist(), series.index.tolist()) == (np.ravel(values).tolist(), times.tolist())


def as_workbook(frame):
    frame.to_excel(content := io.BytesIO(), startrow=3)
    return content.getvalue()


MONTHLY = {
    "seasons": "Global means\n" + grid(totals="J-D D-N DJF MAM JJA SON").to_csv(),
    "halves": as_workbook(grid(totals="Annual HALF1 HALF2")),
    "aligned": grid(ENGLISH.lower(), "win spr sum aut ann", year="year").reset_index().to_string(index=False),
    "the year twice": grid().reset_index().assign(again=YEARS).to_csv(index=False).replace("again", "Year"),
    "German": grid("Jan Feb Mrz Apr Mai Jun Jul Aug Sep Okt Nov Dez", "Summe", year="Jahr").to_csv(
        sep=";", decimal=","
    ),
    "French": grid("janv. févr. mars avr. mai juin juil. août sept. oct. nov. déc.", year="Année").to_csv(),
    "Spanish": grid("Ene Feb Mar Abr May Jun Jul Ago Sep Oct Nov Dic", "Total", year="Año").to_csv(),
    "Japanese": grid(" ".join(f"{month}月" for month in range(1, 13)), "年の値", year="年").to_csv(),
    "numbers": grid("1 2 3 4 5 6 7 8 9 10 11 12").to_csv(),
    "numbers alone": grid("01 02 03 04 05 06 07 08 09 10 11 12", "").to_csv(),
    "codes": grid(" ".join(f"M{month:02}" for month in range(1, 13)), "M13").to_csv(),
    "initials": grid("J F M A M J J A S O N D").to_csv(),
    "no name over the years": grid(year=None).to_csv(),
    "no names": grid(totals="").to_csv(header=False, sep=" "),
    "in the alphabet's order": grid().sort_index(axis=1).to_csv(),
    "the year last": grid().reset_index().iloc[:, ::-1].to_csv(index=False),
    "newest first": newest_first(grid().to_csv()),
    "shuffled": grid().sample(frac=1, random_state=0).to_csv(),
    "a row of means": grid().to_csv() + "Mean" + ",10.5" * 13 + "\n",
    "a repeated header": inserted(grid().to_csv(), {7: grid().to_csv().split("\n")[0]}),
    "a provisional year": grid().to_csv().replace("2012", "2012*"),
    "years across": grid().T.to_csv(),
}


@pytest.mark.parametrize("content", MONTHLY.values(), ids=MONTHLY)
def test_a_grid_is_one_series_and_the_refusal_says_how(content):
    with pytest.raises(ValueError, match=r"--column all.*--frequency month"):
        read(content)
    assert_series(read(content, "--frequency month")[0])


@pytest.mark.parametrize(
    ("names", "frequency"),
    [
        *((names, "quarter") for names in ("Q1 Q2 Q3 Q4", "Qtr1 Qtr2 Qtr3 Qtr4", "T1 T2 T3 T4", "I II III IV")),
        ("1. Quartal|2. Quartal|3. Quartal|4. Quartal", "quarter"),
        ("HALF1 HALF2", "half"),
        ("1st half|2nd half", "half"),
    ],
)
def test_quarters_and_halves(names, frequency):
    frame = grid(names)
    with pytest.raises(ValueError, match=f"--frequency {frequency}"):
        read(frame.to_csv())
    values = frame.to_numpy()[:, :-1]
    for content in (frame.to_csv(), grid(totals="").mul(2).join(frame).to_csv()):
        assert_series(read(content, frequency=frequency)[0], values, TIMES[:: 12 // values.shape[1]])


@pytest.mark.parametrize(("mark", "flags"), [("", ""), ("***", ""), ("-99.90", "--na-value=-99.9")])
def test_unfinished_years_are_no_gap_but_a_hole_is(mark, flags):
    values, flags = VALUES.copy(), f"--frequency month {flags}"
    values[0, :2] = values[-1, 4:] = np.nan
    frame = grid(values=values)
    aligned = frame.reset_index().to_string(index=False, na_rep=mark)
    for content in (frame.to_csv(na_rep=mark), frame[::-1].to_csv(na_rep=mark), aligned):
        assert_series(read(content, flags)[0], VALUES.ravel()[2:-8], TIMES[2:-8])
    values[3, 5] = np.nan
    with pytest.raises(ValueError, match="Line 5 has a missing value in Jan to Dec, one of 1"):
        read(grid(values=values).to_csv(na_rep=mark), f"{flags} --missing raise")


def test_a_year_that_starts_in_october():
    names = " ".join(TIMES[9:21].strftime("%b"))
    spans = grid(names, years=[f"{year}-{year - 1999:02}" for year in YEARS]).to_csv()
    assert_series(read(spans, "--frequency month")[0], times=TIMES.shift(9))
    with pytest.raises(ValueError, match=r"starts in Oct.*--time none"):
        read(grid(names).to_csv(), "--frequency month")
    for content, order in ((grid(names).to_csv(), "none"), (grid(names)[::-1].to_csv(), "reverse")):
        assert read(content, f"--frequency month --time {order}")[0].tolist() == VALUES.ravel().tolist()


def test_the_other_flags_keep_their_meaning():
    text = grid().to_csv()
    assert_series(read(text, "--column Feb")[0], VALUES[:, 1], np.array(YEARS))
    series, _ = read(text, "--frequency month --time year --transform diff --from 2002-03 --to 2003")
    assert_series(series, np.diff(VALUES.ravel())[13:35], TIMES[14:36])


def test_a_grid_for_each_station(tmp_path):
    short = np.where(np.arange(144).reshape(12, 12) < 140, VALUES + 1, np.nan)
    text = pd.concat({1701: grid(), 1702: grid(values=short)}, names=["station"]).to_csv()
    assert_series(read(text, "--frequency month --where station=1701")[0])
    with pytest.raises(ValueError, match=r'repeats the time.*--by "station"'):
        read(text, "--frequency month")
    (path := tmp_path / "grid.csv").write_text(text)
    frame, roles = read_groups(str(path), Request(by=["station"], frequency="month"), [])
    series = frame[frame.station == "1702"].set_index(roles["time"])[roles["column"][0]]
    assert_series(series, short.ravel()[:140], TIMES[:140])


@pytest.mark.parametrize(
    ("content", "flags", "words"),
    [
        (grid().drop(columns="Sep").to_csv(), "", "No column is named as month 9"),
        (grid(totals="Jan").to_csv(), "", "Several columns are named as month 1"),
        (grid().to_csv().replace("2005", "20O5"), "", "Line 6: '20O5' is not a year"),
        (grid().to_csv(), "--column all", "leave out --column"),
    ],
)
def test_what_is_refused(content, flags, words):
    with pytest.raises(ValueError, match=words):
        read(content, f"--frequency month {flags}")


def test_other_tables_get_no_advice_on_grids():
    with pytest.raises(ValueError, match=r"--column all\.$"):
        read(grid("M1 M2 M3", "May").to_csv())
