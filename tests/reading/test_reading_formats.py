"""Workbooks, JSON, arrays and archives give the series that the CSV does."""

import bz2
import gzip
import io
import json
import lzma
import subprocess
import sys
import zipfile
from datetime import timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt
from openpyxl.utils.datetime import CALENDAR_MAC_1904
from tables import CLEAN, DAYS, VALUES, read

from barbs_jax._reading import unpacking

FRAME = pd.DataFrame({"date": DAYS, "value": VALUES})
RECORDS = [{"date": f"{day:%F}", "value": value} for day, value in zip(DAYS, VALUES.tolist(), strict=True)]


def saved(write, *arguments, **options):
    write(buffer := io.BytesIO(), *arguments, **options)
    return buffer.getvalue()


def zipped(**files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def xlsx(rows, epoch=None, first_format=None):
    book = openpyxl.Workbook()
    book.epoch = epoch or book.epoch
    for row in rows:
        book.active.append(row)
    for cell in book.active["A"] if first_format else ():
        cell.number_format = first_format
    return saved(book.save)


def xls():
    sheet = (book := xlwt.Workbook()).add_sheet("data")
    for at, row in enumerate([FRAME.columns, *FRAME.to_numpy()]):
        sheet.write(at, 0, row[0], xlwt.easyxf(num_format_str="yyyy-mm-dd"))
        sheet.write(at, 1, row[1])
    return saved(book.save)


FORMATS = {
    "xlsx": saved(FRAME.to_excel, index=False),
    "xlsx of 1904": xlsx([list(FRAME), *FRAME.to_numpy().tolist()], CALENDAR_MAC_1904),
    "day numbers of 1904": xlsx(
        [list(FRAME), *([42357 + at, value] for at, value in enumerate(VALUES))], CALENDAR_MAC_1904
    ),
    "xls": xls(),
    "ods": saved(FRAME.to_excel, index=False, engine="odf"),
    "parquet": saved(FRAME.to_parquet),
    "parquet with an index": saved(FRAME.set_index("date")[::-1].to_parquet),
    "npy": saved(np.save, np.rec.fromarrays([DAYS.to_numpy(), VALUES], names="date,value")),
    **{module.__name__: module.compress(CLEAN.encode()) for module in (gzip, bz2, lzma)},
    "zip": zipped(**{"README.txt": "About", "data.csv": CLEAN, "__MACOSX/._data.csv": "x"}),
    "zipped workbook": zipped(book=saved(FRAME.to_excel, index=False)),
    "json lines": "\n".join(map(json.dumps, RECORDS)),
    "json records": json.dumps(RECORDS[::-1], indent=1),
    "json in a wrapper": json.dumps({"count": 40, "units": ["m"], "result": {"observations": RECORDS}}),
    "json after metadata": json.dumps([{"page": 1}, RECORDS]),
    "json nested": json.dumps([{"date": row["date"], "price": {"close": str(row["value"])}} for row in RECORDS]),
    "json columns": json.dumps({"daily": {"time": [row["date"] for row in RECORDS], "value": VALUES.tolist()}}),
    "json with names apart": json.dumps({"column_names": list(FRAME), "data": [[*row.values()] for row in RECORDS]}),
    "json by date": json.dumps({row["date"]: row["value"] for row in RECORDS}),
    "json rates": json.dumps({"base": "EUR", "rates": {row["date"]: {"USD": row["value"]} for row in RECORDS}}),
    "json pairs": json.dumps([[day.timestamp() * 1000, value] for day, value in zip(DAYS, VALUES, strict=True)]),
    "json rows under names": json.dumps([["date", "value"], *([*row.values()] for row in RECORDS)]),
    **{
        f"json {orient}": FRAME.to_json(orient=orient, date_format="iso")
        for orient in ("columns", "index", "split", "table", "values")
    },
}


@pytest.mark.parametrize("content", FORMATS.values(), ids=FORMATS)
def test_formats(content):
    series, _ = read(content)
    assert (list(series.index), series.tolist()) == (list(DAYS), VALUES.tolist())


@pytest.mark.parametrize(
    ("content", "flags"),
    [
        (saved(np.save, VALUES), ""),
        (saved(np.save, VALUES[None]), ""),
        (saved(np.save, np.c_[-VALUES, VALUES]), "--column 2"),
        (saved(np.savez, a=-VALUES, b=VALUES), "--sheet b.npy"),
        (json.dumps(VALUES.tolist()), ""),
        (json.dumps({"a": RECORDS[:20], "b": RECORDS}), "--sheet b"),
        (xlsx([["dose", "x"], *([dose, value] for value in VALUES for dose in (0.5, 1.0))]), "--where dose=0.50"),
        (xlsx([["x", "y"], *([value, "=1+1"] for value in VALUES)]), "--column x"),
        ("".join(f"[{at}, {at + 1}]\t{value}\n" for at, value in enumerate(VALUES)), ""),
        ("[1, 40] in metres\nx\n" + "\n".join(map(str, VALUES)), ""),
    ],
    ids=range(10),
)
def test_series_without_dates(content, flags):
    assert read(content, flags)[0].tolist() == VALUES.tolist()


@pytest.mark.parametrize("shown_as", ["[h]:mm:ss", "h:mm"])
def test_elapsed_times_over_a_day(shown_as):
    series, _ = read(xlsx([["elapsed", "x"], *([at / 12, value] for at, value in enumerate(VALUES))], None, shown_as))
    assert (list(series.index), series.tolist()) == ([timedelta(hours=2 * at) for at in range(40)], VALUES.tolist())


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (xlsx([["x"], *([value] for value in VALUES), ["=A2*2"]]), "Line 42: the formula in x has no stored value"),
        (saved(np.save, np.array([{}] * 20)), "pickled"),
        (saved(np.save, np.ones((3, 4, 5))), "shape"),
        (zipped(a=CLEAN, b=CLEAN), "Several files hold data: a, b. Choose one with --sheet"),
        (json.dumps(RECORDS, indent=1)[:-9], "Line 160: the JSON is damaged"),
        ("[" * 10**5, "nested too deeply"),
        ("<!DOCTYPE html><p>Not found, 404</p>", "web page"),
    ],
    ids=range(7),
)
def test_what_cannot_be_read(content, words):
    with pytest.raises(ValueError, match=words):
        read(content)


@pytest.mark.parametrize("pack", [gzip.compress, lzma.compress, lambda content: zipped(data=content)])
def test_the_size_limit_holds_after_unpacking(pack, monkeypatch):
    monkeypatch.setattr(unpacking, "MAX_BYTES", 10**4)
    with pytest.raises(ValueError, match="unpacked file is over the limit"):
        read(pack(b"1.5\n" * 10**4))


def test_typed_columns_keep_their_zone_and_their_decimals():
    hours, values = pd.date_range("2024-03-30", periods=40, freq="h", tz="Asia/Beirut"), [1.125, 2.375, 3.0, 4.625] * 10
    series = read(saved(pd.DataFrame({"when": hours, "value": values}).to_parquet))[0]
    assert (series.tolist(), list(series.index), str(series.index.tz)) == (values, list(hours), "Asia/Beirut")


def test_parquet_names_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(ValueError, match=r"barbs-jax\[parquet\]"):
        read(FORMATS["parquet"])


def test_an_ordinary_file_loads_no_further_library():
    script = (
        "import sys; from barbs_jax._reading.series import Request, read_data; read_data('-', Request(), []);"
        "print({'jax', 'babel', 'openpyxl', 'python_calamine', 'scipy'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", script], input=CLEAN, capture_output=True, text=True, check=True)
    assert done.stdout == "set()\n"
