"""Files as people save them read as the clean one does, and ambiguous ones name their flag."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from tables import CLEAN, DAYS, HEADER, JULYS, MONTHS, QUARTERS, ROWS, VALUES, read, table

from barbs_jax._reading import unpacking

SAME_AS_CLEAN = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32")},
    "cp1252": table("date,Température €").encode("cp1252"),
    "cp1251": table("дата,значение температуры").encode("cp1251"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", " | "),
    "spaces": table("# date value", "  {day:%Y-%m-%d}  {value:10}"),
    "no header": table(""),
    "quoted": table('"date","value"', '"{day:%Y-%m-%d}", "{value}"'),
    "decimal commas": table("Datum;Wert", "{day:%d.%m.%Y};{comma}"),
    "sep line": "sep=;\n" + table("date;value", "{day:%Y-%m-%d};{comma}"),
    "thousands": table(row='{day:%Y-%m-%d},"{value:,.2f}"'),
    "thousands points": table("date;value", "{day:%Y-%m-%d};{value:,.2f}").translate(str.maketrans(",.", ".,")),
    "thousands spaces": table(row="{day:%Y-%m-%d},{value:_.2f}").replace("_", "\u202f"),
    "units": table(row="{day:%Y-%m-%d},{value} kg"),
    "minus sign": table(row="{day:%Y/%m/%d},{value}").replace("-", "−"),
    "titles": 'Prices, "daily\n2019\nSource: us,\n,\n' + CLEAN,
    "metadata": HEADER + "unit,USD\ndecimals,2\n" + "".join(ROWS),
    "comments": "# one, two\n" + HEADER + "".join(ROWS[:9]) + "# gap\n" + "".join(ROWS[9:]),
    "footer": CLEAN + "\nTotal,26000\nSource: a, b, c, d\n",
    "empty rows": HEADER + "".join(ROWS[:9]) + "\n,\n  \n" + HEADER + "".join(ROWS[9:]),
    "newest first": HEADER + "".join(ROWS[::-1]),
    "shuffled": HEADER + "".join(ROWS[1::2] + ROWS[::2]),
    "row names": table('"",date,value', '"{number}",{day:%Y-%m-%d},{value}'),
    "row names without a header": table("date value", "{number} {day:%Y-%m-%d} {value}"),
    "text with line breaks": table("date,value,note", '{day:%Y-%m-%d},{value},"a\nb"'),
    "trailing delimiter": table(row="{day:%Y-%m-%d},{value},"),
    "calendar columns": table("year,month,day,value", "{day.year},{day.month},{day.day},{value}"),
    **{
        spelling: table(row=f'"{{day:{spelling}}}",{{value}}')
        for spelling in (
            "%m/%d/%Y",
            "%d/%m/%y",
            "%d-%b-%y",
            "%B %d, %Y",
            "%d %b %Y",
            "%Y%m%d",
            "%Y-%m-%dT00:00:00",
            "%m/%d/%Y 12:00 AM",
        )
    },
}


@pytest.mark.parametrize("content", SAME_AS_CLEAN.values(), ids=SAME_AS_CLEAN)
def test_reads_as_the_clean_file(content):
    series, notes = read(content)
    assert (list(series.index), series.tolist()) == (list(DAYS), VALUES.tolist())
    assert "read 40 values" in notes
    assert "from 2019-12-20 to 2020-01-28" in notes


@pytest.mark.parametrize(
    ("spelling", "days"),
    [
        *((f"{{day:{form}}}", MONTHS) for form in ("%Y-%m", "%YM%m", "%b %Y", "%b-%y", "%m/%Y", "%Y %b", "%Y%m")),
        *((form, QUARTERS) for form in ("{day.year}Q{quarter}", "{day.year}-Q{quarter}", "Q{quarter} {day.year}")),
    ],
)
def test_months_and_quarters(spelling, days):
    assert list(read(table(row=spelling + ",{value}", days=days))[0].index) == list(days)


@pytest.mark.parametrize(
    ("header", "row"),
    [("", "{value}"), ("x", "{value:e}"), ("Wert", "{comma}"), ("sea level", "{value}"), (",0", "{number},{value}")],
)
def test_a_column_without_dates(header, row):
    assert read(table(header, row))[0].tolist() == VALUES.tolist()


@given(
    values=st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=10, max_size=30),
    delimiter=st.sampled_from(",\t| "),
)
@example(values=[0.0] * 8 + [1e300, -1.7976931348623157e308], delimiter=",")
def test_any_numbers_round_trip(values, delimiter):
    text = f"t{delimiter}x\n" + "".join(f"{at}{delimiter}{value!r}\n" for at, value in enumerate(values))
    assert read(text)[0].tolist() == values


def test_workbooks(tmp_path):
    frame = pd.DataFrame({"date": DAYS, "value": VALUES})
    with pd.ExcelWriter(path := tmp_path / "book.xlsx") as book:
        pd.DataFrame({"about": ["notes"]}).to_excel(book, sheet_name="about")
        frame.to_excel(book, sheet_name="first", index=False, startrow=2, startcol=1)
    series, _ = read(path.read_bytes())
    assert (list(series.index), series.tolist(), series.name) == (list(DAYS), VALUES.tolist(), "value")
    with pd.ExcelWriter(path, mode="a") as book:
        frame.assign(value=1.0).to_excel(book, sheet_name="second", index=False)
    with pytest.raises(ValueError, match=r"first, second.*--sheet"):
        read(path.read_bytes())
    assert read(path.read_bytes(), sheet="Second")[0].sum() == 40


def with_cell(cell):
    return HEADER + "".join(ROWS[:5]) + f"2019-12-25,{cell}\n" + "".join(ROWS[6:])


@pytest.mark.parametrize("mark", ["", ".", ":", "NA", "n/a", "NaN", "#N/A", "***", "null", "-", " "])
def test_missing_marks(mark):
    with pytest.raises(ValueError, match=r"Line 7 .*--missing raise"):
        read(with_cell(mark), missing="raise")
    series, notes = read(with_cell(mark))
    assert (np.flatnonzero(series.isna()).tolist(), "1 missing" in notes) == ([5], True)


LONG = "date,place,value\n" + "".join(
    f"{day:%Y-%m-%d},{place},{value}\n" for day, value in zip(DAYS, VALUES, strict=True) for place in "AB"
)
GROUPED = "date;value\n" + "".join(f"{day:%Y-%m-%d};1,{200 + day.day}\n" for day in DAYS)


@pytest.mark.parametrize(
    ("content", "words", "flags", "first"),
    [
        (table("date,a,b", "{day:%Y-%m-%d},{value},7.5"), "line 2 on: a, b.*--column", {"column": ["B"]}, 7.5),
        (table("date,a,b", "{day:%Y-%m-%d},{value},7.5"), "--column", {"column": ["3"]}, 7.5),
        (table(row="{day:%d/%m/%Y},{value}", days=JULYS), "Line 2.*--date-order", {"date_order": "dmy"}, VALUES[0]),
        (GROUPED, "Line 2: '1,220'.*--decimal", {"decimal": ","}, 1.22),
        (GROUPED, "--decimal", {"decimal": "."}, 1220),
        (GROUPED.replace(",", "."), "Line 2: '1.220'.*--decimal", {"decimal": ","}, 1220),
        (LONG, 'Line 3 repeats.*--where "place=A"', {"where": ["PLACE=b"]}, VALUES[0]),
        (LONG, "--time none", {"time": "none"}, VALUES[0]),
        (with_cell("oops"), "Line 7: 'oops'.*--na-value", {"na_value": ["oops"], "missing": "drop"}, VALUES[0]),
        (with_cell("3 k"), "Line 7: '3 k'", {"na_value": ["3 k"], "missing": "drop"}, VALUES[0]),
        (with_cell("inf"), "Line 7.*infinite", {"na_value": ["inf"], "missing": "drop"}, VALUES[0]),
        (
            CLEAN.replace("2019-12-25", "2019-13-25"),
            "Line 7.*date!=2019-13-25",
            {"where": ["date!=2019-13-25"]},
            VALUES[0],
        ),
    ],
)
def test_an_ambiguous_file_names_the_line_and_the_flag_that_settles_it(content, words, flags, first):
    with pytest.raises(ValueError, match=words):
        read(content)
    assert read(content, **flags)[0].iloc[0] == first


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "no table"),
        (table("year,value", "{number},"), "No column of numbers is left"),
        ("value\nabout 1.5\n" + table("", "{value}"), "Line 2: 'about 1.5'"),
        (CLEAN.replace("2019-12-20", "ca. 2019-12-20"), "Line 2: 'ca. 2019-12-20' is not a time"),
        (CLEAN.replace("2020-01-28", "2O20-01-28"), "Line 41: '2O20-01-28' is not a time"),
        pytest.param("1.5 " * 10**5, "too long", id="one long line"),
        (table(",date", "{number},{day:%F}"), "No column of numbers is left"),
        (HEADER, "No column holds numbers"),
        (with_cell("1,234.5"), "Line 7 has more"),
        (with_cell('"12'), "quote.*line 7"),
        (with_cell('"1,5"'), "Line 7: '1,5'"),
        (b"\x1f\x8b\x08", "gzip"),
        (b"PK\x03\x04 broken", "xlsx"),
        (b"\x89PNG\r\n\x1a\n" + bytes(range(256)), "not plain text"),
    ],
)
def test_broken_files(content, words):
    with pytest.raises(ValueError, match=words):
        read(content)


def test_a_header_with_too_few_names_is_not_shifted():
    series, notes = read(table("year,month,level", "{day.year},{day.month},{value},-1", MONTHS), column=["level"])
    assert (series.tolist(), "3 names for 4 columns" in notes) == (VALUES.tolist(), True)


def test_a_number_that_looks_like_a_missing_mark():
    assert "--na-value=-9999.0" in read(with_cell("-9999"))[1]
    assert read(with_cell("-9999.00"), na_value=["-9999"], missing="drop")[0].count() == 39
    assert "warning" not in read(with_cell("-99.9"))[1]


@pytest.mark.parametrize(
    ("transform", "expected"),
    [
        ("diff", np.diff),
        ("pct-change", lambda x: 100 * np.diff(x) / x[:-1]),
        ("log-diff", lambda x: np.diff(np.log(x))),
        ("log", lambda x: np.log(x[1:])),
    ],
)
def test_transforms_come_before_the_range(transform, expected):
    series, _ = read(table(days=MONTHS), transform=transform, first="1996Q3", last="1997")
    assert list(series.index) == list(MONTHS[18:36])
    np.testing.assert_allclose(series, expected(VALUES[17:36]))


def test_a_transform_that_cannot_be_taken_and_an_empty_range():
    with pytest.raises(ValueError, match=r"Line 2.*--transform log"):
        read(CLEAN, transform="log")
    with pytest.raises(ValueError, match="runs from 2019-12-20"):
        read(CLEAN, first="2021")


def test_the_size_limit(monkeypatch):
    monkeypatch.setattr(unpacking, "MAX_BYTES", 100)
    with pytest.raises(ValueError, match="over the limit"):
        read(CLEAN)
