"""`barbs monitor`."""

import io
import json
import sys
from contextlib import redirect_stderr, redirect_stdout
from itertools import pairwise
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from helpers import STRICT, main
from hypothesis import given, settings
from hypothesis import strategies as st

import barbs_jax as bx

DAYS = pd.date_range("2019-01-07", periods=2600, name="day")
T = np.arange(len(DAYS))
NOISE = np.random.default_rng(0).standard_normal((3, len(DAYS))).round(2)
LONG = pd.Series(100 + NOISE[0] + 30 * (T >= 1400) - 40 * (T >= 2300), DAYS, name="sales").round(2)
SALES = (np.select([T < 400, T < 550], [100, 130], 90) + 50 * (T % 7 == 5) + NOISE[0])[:700]
SALES = pd.Series(SALES, pd.date_range("2023-01-02", periods=700, name="day"), name="sales")
SHOPS = pd.DataFrame({"a": LONG, "b": NOISE[1] + 9 * (T >= 1398), "c": NOISE[2]})[1000:1600].round(2)
STACKED = SHOPS.rename_axis(columns="shop").stack().rename("sales")


def run(line, chunks=()):
    """Return the status, the output and the notes of a command whose standard input comes in some chunks."""
    rest, output, errors = filter(None, chunks), io.StringIO(), io.StringIO()
    pipe = SimpleNamespace(buffer=SimpleNamespace(read1=lambda _: next(rest, b"")), isatty=bool)
    with patch.object(sys, "stdin", pipe), redirect_stdout(output), redirect_stderr(errors):
        return main(f"monitor --alpha {STRICT} {line}".split()), output.getvalue(), errors.getvalue()


@pytest.fixture
def barbs(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    SALES.to_csv("sales.csv")
    return lambda line: (main(f"monitor --season 7 --alpha {STRICT} {line}".split()), *capsys.readouterr())


def test_the_status_tells_quiet_from_an_alarm_and_a_longer_file_repeats_it(barbs, tmp_path):
    assert barbs("sales.csv --history 300 --to 2024-01")[:2] == (0, "Watched 95 new values: no alarm so far.\n")
    status, early, _ = barbs("sales.csv --history 300 --to 2024-03")
    assert (status, early.count("Alarm at 2024-02-")) == (3, 1)
    status, late, notes = barbs("sales.csv --history 2023-10-28 --plot watch.svg")
    assert (status, late.splitlines()[0], late.count("Alarm")) == (3, early.splitlines()[0], 2)
    assert "the history has 300 rows, to 2023-10-28" in notes
    assert "2 alarms" in (tmp_path / "watch.svg").read_text()


def test_json_holds_the_librarys_alarms(barbs):
    (watch := bx.Monitor(SALES[:300], STRICT, season=7)).update(SALES[300:])
    stored = json.loads(barbs("sales.csv --history 300 --json")[1])
    assert (stored["format_version"], stored["watched"]) == (1, 400)
    assert stored["alarms"] == [each.to_dict() for each in watch.alarms]


def test_a_pipe_alarms_before_its_next_lines_come(barbs, monkeypatch, tmp_path):
    whole, text, seen = barbs("sales.csv --history 300")[1], (tmp_path / "sales.csv").read_bytes(), []
    source = io.BytesIO(text + b"2030-01-01,oops\n2030-01-02,1\n")

    def read1(_):
        seen.append((source.tell(), sys.stdout.getvalue().count("Alarm")))
        return source.read(min(997, len(text) - source.tell()) or 99)

    monkeypatch.setattr(sys, "stdin", SimpleNamespace(buffer=SimpleNamespace(read1=read1), isatty=bool))
    status, output, errors = barbs("- --history 300")
    assert (status, output.splitlines()) == (2, whole.splitlines()[:2])
    assert "Line 702: 'oops'" in errors
    assert all(alarms for position, alarms in seen if position > text.index(b"2024-02-13"))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("sales.csv", "required: --history"),
        ("sales.csv --history 701", "ends after 700 rows"),
        ("sales.csv --history 300 --from 2030", "No row lies between"),
        ("sales.csv --history 300 --last 0", "1 or more"),
        ("sales.csv --history 300 --change variance --min-jump 1", "Leave it out"),
        ("sales.csv --history 10", "at least 30"),
        ("sales.csv --history soon", "not a number of rows or a time"),
        ("sales.csv --history 300 --plot sales.csv", "would be overwritten"),
    ],
)
def test_a_mistake_is_one_line(barbs, line, message):
    status, output, errors = barbs(line)
    assert (status, output) == (2, "")
    assert message in errors.splitlines()[-1]


FILES = {
    "plain": (LONG.to_csv(), "--history 300"),
    "differences over a long gap": (
        LONG.cumsum().mask((T % 9 == 0) & (T < 100) | (T > 1500) & (T < 2100)).to_csv(),
        "--history 1200 --transform diff",
    ),
    "a late range": (LONG.to_csv(), "--from 2022-01 --to 2024-06 --history 2022-06"),
    "lines": (LONG.to_csv(), "--rows 1100-1300,1310-2000 --history 100"),
    "bare numbers": (LONG.to_csv(index=False, header=False), "--from 1200 --to 2200 --history 100"),
    "days first": (LONG.to_csv(sep=";", decimal=",", date_format="%d.%m.%Y", lineterminator="\r\n"), "--history 2019"),
    "a clock": (
        LONG.set_axis(pd.date_range("2020", periods=2600, freq="5min", name="time").time).to_csv(),
        "--history 300",
    ),
    "newest first": (LONG[::-1].to_csv(), "--history 300"),
    "lines of JSON": (LONG.reset_index().to_json(orient="records", lines=True, date_format="iso"), "--history 300"),
    "columns": (SHOPS.to_csv(), "--column all --history 200"),
    "groups": (STACKED.to_csv(), "--by shop --history 200"),
    "one group, late": (STACKED.sort_index(level=["shop", "day"]).to_csv(), "--where shop=b --history 200"),
}


@pytest.mark.parametrize("name", FILES)
def test_a_pipe_that_is_cut_anywhere_equals_the_file(name, tmp_path):
    text, flags = FILES[name]
    (path := tmp_path / "data").write_bytes(content := text.encode())
    whole = run(f"{path} --json {flags}")[:2]
    assert json.loads(whole[1])["alarms"]

    @settings(max_examples=3)
    @given(st.randoms(use_true_random=True))
    def check(draw):
        cuts = sorted(int(len(content) * draw.random() ** 2) for _ in range(12))
        assert run(f"- --json {flags}", [content[a:b] for a, b in pairwise([0, *cuts, None])])[:2] == whole

    check()


def test_a_half_written_line_is_left_for_the_next_run(tmp_path):
    text = LONG[:1500].to_csv()
    (path := tmp_path / "log.csv").write_text(text)
    whole = run(f"{path} --history 300")[:2]
    for half in ("2023-0", "2023-02-15,1"):
        path.write_text(text + half)
        for status, output, notes in run(f"{path} --history 300"), run("- --history 300", [path.read_bytes()]):
            assert (status, output) == whole
            assert f"left line 1502 ({half!r}) for the next run" in notes


def test_a_late_row_is_named_and_the_watch_goes_on():
    lines = LONG.to_csv().encode().splitlines(keepends=True)
    chunks = lines[:1200] + lines[1201:1210], [lines[1210], lines[1200]], lines[1211:]
    status, output, notes = run("- --history 300", map(b"".join, chunks))
    assert (status, output.count("Alarm")) == (3, 2)
    assert f"left out line 1211, since its time {DAYS[1199]} came after" in notes


@pytest.mark.parametrize(
    ("history", "rows", "note"),
    [("2048", 2048, "read as a number of rows"), ("2020", 725, "read as the year"), ("2020rows", 2020, "2,020 rows")],
)
def test_a_history_that_looks_like_a_year_is_explained(history, rows, note):
    _, output, notes = run(f"- --json --history {history}", [LONG.to_csv().encode()])
    assert json.loads(output)["history"] == rows
    assert note in notes


def test_only_an_alarm_in_the_last_rows_sets_the_status():
    text = LONG[:1410].to_csv().encode()
    age = 1410 - json.loads(run("- --json --history 300", [text])[1])["alarms"][0]["time"]
    assert run(f"- --history 300 --last {age}", [text])[0] == 3
    status, output, _ = run(f"- --history 300 --last {age - 1}", [text])
    assert (status, output.endswith(f"1 alarm, none in the last {age - 1} rows.\n")) == (0, True)


def test_series_share_alpha_and_one_that_is_too_short_fails_alone(tmp_path):
    short = STACKED.drop([(day, "c") for day in SHOPS.index[50:]]).to_csv().encode()
    stored = json.loads(run(f"- --json --by shop --history 200 --plot {tmp_path / 'all.svg'}", [short])[1])
    watches = {name: bx.Monitor(SHOPS[name][:200], STRICT / 3) for name in "ba"}
    assert stored["alarms"] == [
        {"series": name} | own.update(SHOPS[name][200:]).to_dict() for name, own in watches.items()
    ]
    assert "ends after 50 rows" in stored["series"]["c"]["error"]
    assert (tmp_path / "all.svg").read_text().count("expected, 95%") == 2
