"""Every line and column is accounted for: names line up, and only data are read as data."""

import numpy as np
import pandas as pd
import pytest
from tables import CLEAN, DAYS, JULYS, LEVELS, MONTHS, VALUES, first_advice, inserted, labelled, read, table


def levels(header, row, days=DAYS):
    return table(header, row, days, LEVELS)


HOURS = pd.date_range("2024-02-12 20:30", periods=40, freq="h")
ITEMS = labelled((f"item {number}" for number in range(40)), "name,value")
TOWNS = labelled(
    a + b for a in ("Al", "Bre", "Co", "Du", "Es") for b in ["ton", "ham", "by", "ley", "wick", "ford", "mouth", "bury"]
)
DAILY, YEARLY = levels("date,x", "{day:%F},{value}"), levels("year,x", "{day:%Y},{value}", JULYS)
TOTAL, MEAN = round(LEVELS.sum(), 1), round(LEVELS.mean(), 2)
PADDED = levels("          A     x     B", " {day:%Y}   1.5 {value:5}   2.5", JULYS)

NAMED_X = {
    "no name over the year": PADDED,
    "no name over the year, unpadded": levels("a x b", "{day:%Y} 1.5 {value} 2.5", JULYS),
    "no name over the year, commas": levels("a,x,b", "{day:%Y},1.5,{value},2.5", JULYS),
    "no names over year and month": levels("a x", "{day:%Y %m} 1.5 {value}", MONTHS),
    "row names beside a time": levels('"time" "x"', '"{number}" {day:%Y} {value}', JULYS),
    "a counter and a trailing comma": levels("n,x", "{number},{value},"),
    "an unnamed flag": levels("site,x", "A{number},{value},ok"),
    "a space in the time": levels("time a x", "{day:%F %T} 1.5 {value}", HOURS),
    "spaces in the time": levels("time x b", "{day:%a %b %d %T %Y} {value} 7", HOURS),
    "a meridiem": levels("date time x b", "{day:%F %I:%M %p} {value} 7", HOURS),
    "a comma in the time": levels("date          x", "{day:%b %d, %Y}  {value}"),
    "a name for date and for time": levels("date time x b", "{day:%F %T} {value} 7", HOURS),
    "names with spaces": levels("Year  Sea level      x", "{day:%Y}       1.5  {value:5}", JULYS),
    "a title that starts with a year": "1980-1999 FIRST SOURCE\n2000 ON SECOND (1974)\n\n" + PADDED,
    "a title of numbers": "1980 2019\n" + levels("year x", "{day:%Y} {value}", JULYS),
    "a title that is a date": "2024-05-05,exported\n" + DAILY,
    "a title that is a year": "2019\n" + levels("x", "{value}"),
    "metadata with numbers": "Latitude,52.5\nHeight,38\n" + ITEMS.replace("value", "x"),
    "a table of metadata": "lat,lon,height\n52.5,13.4,38\n" + levels("year,x,b", "{day:%Y},{value},1.5", JULYS),
    "units": levels("date,a,x\n,m,kg", "{day:%F},1.5,{value}"),
    "units with spaces": levels(
        "  yyyy  mm     a     x\n             deg    kg", "  {day:%Y  %m}   1.5 {value:5}", MONTHS
    ),
    "tickers": levels("Price,a,x\nTicker,ABC,ABC\nDate,,", "{day:%F},1.5,{value}"),
    "a row of groups": levels(",group,\ndate,a,x", "{day:%F},1.5,{value}"),
    "commented names and units": levels(
        "#YY  MM DD hh mm a x\n#yr  mo dy hr mn m m", "{day:%Y %m %d %H %M} 7 {value}", HOURS
    ),
    "a title and rules": levels("Daily mean level\ndate a x\n---- - -", "{day:%F} 1.5 {value}"),
    "blank cells": PADDED.replace(" 1990   1.5", " 1990      ").removesuffix("   2.5\n"),
    "remarks": PADDED.removesuffix("\n") + "  Provisional\n",
    "a note between rows": inserted(PADDED, {9: "Site moved in 1988 by 300 m to the north"}),
    "markdown": levels("| date | x |\n|---|---:|", "| {day:%F} | {value} |"),
    "side by side": levels("date,a,,date,x", "{day:%F},1.5,,{day:%F},{value}") + "2020-01-29,1.5,,,\n",
    "a repeated header with units": inserted(levels("date,x\nUTC,kg", "{day:%F},{value}"), {20: "date,x\nUTC,kg"}),
}


@pytest.mark.parametrize("content", NAMED_X.values(), ids=NAMED_X)
def test_names_line_up(content):
    assert read(content, "--column x")[0].tolist() == LEVELS.tolist()


@pytest.mark.parametrize(
    ("content", "flags"),
    [
        (levels("0", "{value}"), ""),
        (levels("0,1", "1.5,{value}"), "--column 1"),
        (levels("Store,2023,2024", "S{number},{value},1.5"), "--column 2023"),
        (levels("Store,2023", "S{number},{value}"), ""),
        (levels("date,400,500", "{day:%F},1.5,{value}"), "--column 500"),
        (levels("id,10,20", "S{number},1.5,{value}"), "--column 20"),
        (levels("7", "{value}"), "--header 1"),
        (levels("a,b\n3,4", "{number},{value}"), "--header 1 --rows 3- --column b"),
        (levels("Price,Close,Close\nTicker,A,B\nDate,,", "{day:%F},1.5,{value}"), "--column 'close b'"),
    ],
)
def test_numbers_and_pairs_as_names(content, flags):
    assert read(content, flags)[0].tolist() == LEVELS.tolist()


def test_a_first_zero_that_may_be_a_value():
    text = table("0", "{value}", values=LEVELS + 100.013)
    with pytest.raises(ValueError, match=r"--header 1 .* --header none"):
        read(text)
    assert (len(read(text, "--header 1")[0]), len(read(text, "--header none")[0])) == (40, 41)
    assert read(table("0", "{number}"))[0].tolist() == list(range(41))


def with_subtotals(text, label):
    sums = {at + 11: f"{label.format(at)},{LEVELS[at : at + 10].sum():.1f}" for at in range(0, 40, 10)}
    return inserted(text, sums)


WITH_SUMMARIES = {
    **{f"items, {label!r}": ITEMS + f"{label},{TOTAL}\n" for label in ("", "Gesamt", "合計", "Everything we sold")},
    "a mean under any label": ITEMS + f"Typical,{MEAN}\nLargest,{LEVELS.max()}\n",
    "a weighted mean": ITEMS + "Weighted average,11.11\n",
    "towns": TOWNS + f"England,{TOTAL}\n",
    "towns, total first": inserted(TOWNS, {1: f"England,{TOTAL}"}),
    "a bare column": levels("x", "{value}") + f"{TOTAL}\n",
    "years": YEARLY + f",{TOTAL}\n",
    "a span of years": YEARLY + f"1980-2019,{TOTAL}\n",
    "statistics under a total": TOWNS + f"England,{TOTAL}\nTypical,{MEAN}\nLargest,{LEVELS.max()}\nCount,40\n",
    "a total and a mean without labels": levels("x", "{value}") + f"\n{TOTAL}\n{MEAN}\n",
    "a total with the next row number": levels(",x", "{number},{value}") + f"41,{TOTAL}\n",
    "a subtotal in a second label": inserted(levels("area,shop,x", "N,s{number},{value}"), {9: "N,Subtotal,1.5"}),
    "a numbered total": levels("n,x", "{number},{value}") + f"All,{TOTAL}\n",
    **{
        f"subtotals of {name}, {label!r}": with_subtotals(text, label)
        for name, text in (("items", ITEMS), ("towns", TOWNS), ("days", DAILY), ("years", YEARLY))
        for label in ("Total", "", "Block {}")
    },
    "subtotals and a total": with_subtotals(ITEMS, "Part") + f"Whole,{TOTAL}\n",
    "years among months": inserted(levels("month,x", "{day:%Y-%m},{value}", MONTHS), {13: "1995,1.5", 25: "1996,2.5"}),
    "a year's row": inserted(levels("year,month,x", "{day:%Y,%b},{value}", MONTHS), {13: "1995,Annual,1.5"}),
    "an annual table below": levels(",x", "{day:%Y%m},{value}", MONTHS) + "\nAnnual\n,x\n1995,1.5\n1996,2.5\n",
    "an annual table joined on": levels("date,x", "{day:%Y%m},{value}", MONTHS) + "1995,1.5\n1996,2.5\n",
}


@pytest.mark.parametrize("content", WITH_SUMMARIES.values(), ids=WITH_SUMMARIES)
def test_summaries_are_left_out_and_reported(content):
    series, notes = read(content)
    assert series.tolist() == LEVELS.tolist()
    assert "skipped" in notes or "left out" in notes


@pytest.mark.parametrize(
    "content",
    [
        levels("build,x", "#{number},{value}"),
        levels("no,x", "# {number},{value}"),
        levels("x,note", "{value},ok").replace("ok", "mean", 1),
        levels("age,x", "{number}-99,{value}"),
        levels("n,score,x", "{number},{quarter}/10,{value}"),
        "# notes\n" * 1500 + DAILY,
        "# a comment\n" + levels("build x", "#{number} {value}"),
        ITEMS.replace('"item 7"', "#7").replace("item 39", "the last one"),
        TOWNS.replace("Alby", "Total Wine"),
        inserted(DAILY, {9: "#2019-12-27,5.5"}),
    ],
)
def test_rows_that_only_look_like_something_else(content):
    assert read(content)[0].tolist() == LEVELS.tolist()


def test_a_small_total_is_told_by_its_digits():
    values = np.round(np.random.default_rng(1).normal(size=40), 4)
    towns = labelled((line.split('"')[1] for line in TOWNS.splitlines()[1:]), values=values)
    assert read(towns + f"England,{values.sum():.4f}\n")[0].tolist() == values.tolist()


def test_a_first_count_that_equals_the_rest_by_chance():
    counts = [39, *[1] * 39]
    assert read(labelled((line.split('"')[1] for line in TOWNS.splitlines()[1:]), values=counts))[0].tolist() == counts


def test_codes_that_turn_from_numbers_to_letters_do_not_end_the_table():
    text = levels("site,case,n,x", "A,{quarter},5,{value}", MONTHS).replace("A,2,", "A,b,")
    assert read(text, "--column x")[0].tolist() == LEVELS.tolist()


def test_years_and_counts_under_a_title_are_not_decimals():
    assert read("A title\n" + table("", "{day:%Y},{quarter}", JULYS))[0].tolist() == [3] * 40


def test_a_total_that_is_a_series_of_its_own():
    text = levels("year,sex,x", "{day:%Y},Men,1.5\n{day:%Y},Total,{value}", JULYS)
    assert read(text, "--where sex=Total")[0].tolist() == LEVELS.tolist()


@pytest.mark.parametrize(
    "second",
    [
        "\nStation B\n" + CLEAN,
        table("date,other"),
        "\nLater months\n" + table("", days=MONTHS + pd.DateOffset(years=30)),
        "\n" + table("year,a,b,c", "{day:%Y},1,2,{value}", JULYS),
        "\nNotes\n" + table("id;text", "{number};{value}"),
        CLEAN,
    ],
)
def test_several_tables(second):
    with pytest.raises(ValueError, match="--rows 2-41") as refusal:
        read(DAILY + second)
    assert read(DAILY + second, first_advice(refusal.value))[0].tolist() == LEVELS.tolist()


def test_the_second_table_and_a_coarser_frequency():
    series, _ = read(CLEAN + "\nSecond\n" + YEARLY, "--rows 45-84")
    assert (series.name, series.index[0], series.tolist()) == ("x", 1980, LEVELS.tolist())
    mixed = YEARLY + table("", "{day:%Y %b},{value}", MONTHS)
    assert read(mixed, "--frequency year")[0].tolist() == LEVELS.tolist()
    with pytest.raises(ValueError, match="--frequency month"):
        read(mixed, "--frequency week")


@pytest.mark.parametrize(
    "names",
    [
        JULYS.year,
        JULYS.strftime("%Y [YR%Y]"),
        JULYS.strftime("X%Y"),
        MONTHS.strftime("%Y-%m"),
        DAYS.strftime("%m/%d/%y"),
    ],
)
def test_times_across_the_columns(names):
    frame = pd.DataFrame([LEVELS * 2, LEVELS], pd.Index(["North", "South"], name="place"), names)
    with pytest.raises(ValueError, match='--where "place=North"'):
        read(frame.to_csv())
    assert read(frame.to_csv(), "--where place=south")[0].tolist() == LEVELS.tolist()
    assert read(frame.iloc[:, ::-1].to_csv(), "--column South")[0].tolist() == LEVELS.tolist()
    assert read(frame[1:].to_csv())[0].tolist() == LEVELS.tolist()


@pytest.mark.parametrize(
    "names", [JULYS.year, JULYS.strftime("X%Y"), MONTHS.strftime("%Y-%m")], ids=lambda at: str(at[0])
)
@pytest.mark.parametrize(("above", "between", "below"), [(14, 0, 0), (150, 0, 3), (0, 2, 0), (0, 0, 150)])
@pytest.mark.parametrize("mark", ["", ".."])
def test_series_without_values_in_a_wide_table(names, above, between, below, mark):
    empty = np.full(40, np.nan)
    rows = [*[empty] * above, LEVELS * 2, *[empty] * between, LEVELS, *[empty] * below]
    places = [f"Land {'AB'[at % 2] * at}" for at in range(len(rows))]
    index = pd.MultiIndex.from_product([places, ["km"]], names=["place", "unit"])
    text = "Source,Made up,\n\nUpdated,2021-05-04,\n\n" + pd.DataFrame(rows, index, names).to_csv(na_rep=mark)
    for at, expected in ((above, LEVELS * 2), (above + between + 1, LEVELS)):
        assert read(text, where=[f"place={places[at]}"])[0].tolist() == expected.tolist()


def test_a_row_of_labels_alone_is_no_header():
    text = levels("area,shop,a,x", "N,shop {number},1.5,{value}")
    assert read(inserted(text, {1: "N,closed,,\n" * 20}), "--column x")[0].tolist() == LEVELS.tolist()
    series, _ = read(inserted(text, {2: "N,closed,,"}), "--column x --missing drop")
    np.testing.assert_array_equal(series, np.insert(LEVELS, 1, np.nan))


@pytest.mark.parametrize(
    ("cells", "flags", "expected"),
    [
        (["1.2K", "3.4M", "950", "1.5B"], "", [1200, 3.4e6, 950, 1.5e9]),
        (["$1.2k", "$3m", "$2bn", "$5"], "", [1200, 3e6, 2e9, 5]),
        (["1.5M", "2M"], "", [1.5e6, 2e6]),
        (["5 m", "6 m"], "", [5, 6]),
        (["12.3*", "4.5#", "6 p", "7(e)", "~8", "9"], "", [12.3, 4.5, 6, 7, 8, 9]),
        (["<1", "2", ">9"], "--censored half", [0.5, 2, 9]),
        (["<1", "2"], "--censored limit", [1, 2]),
        (["<1", "2"], "--censored missing --missing drop", [np.nan, 2]),
    ],
)
def test_suffixes_marks_and_limits(cells, flags, expected):
    series, _ = read(table(values=np.resize(cells, 40)), flags)
    np.testing.assert_array_equal(series, np.resize(expected, 40))


@pytest.mark.parametrize(
    ("cells", "words"),
    [(["<1", "2"], "--censored half"), (["512B", "1.5K"], "one unit"), (["5 s", "30 ms"], "one unit")],
)
def test_values_that_are_not_guessed(cells, words):
    with pytest.raises(ValueError, match=words):
        read(table(values=np.resize(cells, 40)))


@pytest.mark.parametrize(
    ("encoding", "header"),
    [
        ("cp1251", "дата,цена"),
        ("cp1251", "n,Курс"),
        ("koi8-r", "дата,цена"),
        ("gbk", "日期,价格"),
        ("gbk", "n,温度"),
        ("big5", "日期,價格"),
        ("cp932", "日付,価格"),
        ("euc-kr", "날짜,가격"),
        ("cp1252", "Größe,Höhe"),
    ],
)
def test_short_headers_in_legacy_code_pages(encoding, header):
    series, notes = read(content := table(header).encode(encoding))
    assert (series.tolist(), "the encoding is a guess" in notes) == (VALUES.tolist(), True)
    assert read(content, f"--encoding {encoding}")[0].name == header.split(",")[1]


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        *(("utf-8", name) for name in ("Guë Gümä-Luçgöné", "Nolu 👩\u200d🔬 ✅")),
        ("cp1252", "temp °C"),
        ("cp932", "東京都の売上"),
    ],
)
def test_names_that_are_in_the_rows_or_western_are_read_as_they_were_written(encoding, name):
    row = "{day:%Y-%m-%d},{value}," + name
    assert read(table(f"date,{name},place", row).encode(encoding))[0].name == name
