"""The `barbs` command."""

import errno
import json
import os

import openpyxl
import pandas as pd
import pytest
from helpers import main, steps

import barbs_jax as bx

FRAME = pd.DataFrame(
    {"=a": steps(0, means=(0, 6, -2)), "b": steps(1, means=(0, 6))},
    pd.date_range("2020-01-01", periods=240, name="day"),
)


@pytest.fixture
def barbs(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    FRAME.to_csv("data.csv")

    def run(line):
        return main(line.split()), *capsys.readouterr()

    return run


def test_the_example_prints_a_table(barbs):
    status, output, errors = barbs("detect --example nile --method barbs")
    assert (status, errors) == (0, "")
    assert output.splitlines()[3].split()[:4] == ["1899", "1100", "850", "-250"]  # Cobb's 1097.75 and 849.97


def test_json_is_the_librarys_result(barbs):
    status, output, errors = barbs("detect data.csv --column B --json --method calibrated --search seeded --seed 4")
    expected = bx.detect(
        FRAME["b"],
        method="calibrated",
        search="seeded",
        key=4,
    )
    assert (status, json.loads(output)) == (0, expected.to_dict())
    assert "read 240 values of b from 2020-01-01 to 2020-08-27" in errors


def test_standard_input_through_python_m(start_python):
    process = start_python("-m", "barbs_jax", "detect", "-", "--json", "--no-cache")
    output, errors = process.communicate("500\n" * 22 + "1100\n" * 13, timeout=300)
    assert json.loads(output)["changepoints"] == [22], errors


def test_several_columns_run_as_a_batch_and_a_bad_one_spares_the_rest(barbs, tmp_path):
    FRAME.assign(c=FRAME["b"].mask(FRAME["b"] > 7)).to_csv("data.csv")
    status, _, errors = barbs("detect data.csv --column all --window 4 --missing raise --output out.csv --plot out.svg")
    written = pd.read_csv("out.csv")
    assert (status, "c was not analysed" in errors) == (2, True)
    assert written[["column", "changepoint"]].to_numpy().tolist() == [["'=a", 80], ["'=a", 160], ["b", 120]]
    assert "<svg" in (tmp_path / "out.svg").read_text()


def test_local_times_reach_the_result(barbs):
    hours = pd.date_range("2024-10-22 03:00", periods=240, freq="h", tz="Europe/Paris")
    FRAME.set_axis(hours.tz_localize(None)).to_csv("data.csv")
    assert "--time-zone Europe/Berlin" in barbs("detect data.csv --column b")[2]
    status, output, _ = barbs("detect data.csv --column b --time-zone Europe/Paris --header 1 --rows 2-")
    assert (status, "2024-10-27 02:00+01:00" in output) == (0, True)


def test_windows_and_plots(barbs, tmp_path):
    _, output, _ = barbs("detect data.csv --column b --windows 2-3,8 --json --plot windows.png")
    assert [each["window"] for each in json.loads(output)["windows"]] == [2, 3, 8]
    assert barbs("detect --example nile --plot-tests tests.png --output out.html")[0] == 0
    assert all((tmp_path / name).read_bytes().startswith(b"\x89PNG") for name in ("windows.png", "tests.png"))
    assert "<td>1899</td>" in (tmp_path / "out.html").read_text()


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("", "required"),
        ("detect absent.csv", "no file"),
        ("detect data.csv", "--column"),
        ("detect data.csv --column z", "one of: day, =a, b"),
        ("detect data.csv --column b --alpha 2", "between 0 and 1"),
        ("detect data.csv --column b --window 500", "too large"),
        ("detect data.csv --column b --window x", "whole number"),
        ("detect data.csv --column b --resamples 1e12", "1,000,000,000"),
        ("detect data.csv --column b --to 2020-01-05", "at least 10"),
        ("detect data.csv --column b --output data.csv", "overwritten"),
        ("detect data.csv --column b --output no/out.json", "does not exist"),
        ("detect data.csv --column b --plot out.txt", ".png"),
        ("detect --example nile --from 1900", "apply to a FILE"),
        ("detect data.csv --rows 9-3", "rising list of lines"),
        ("detect data.csv --header 0", "counted from 1"),
        ("detect data.csv --column b --time-zone Mars", "not a time zone"),
        ("study --noise pink", "no noise 'pink'"),
        ("study --method absent:detector", "module:function"),
        ("study paper --n 100", "fixed"),
    ],
)
def test_a_mistake_is_one_line(barbs, line, words):
    status, output, errors = barbs(line)
    assert (status, output, errors.count("\n")) == (2, "", 1)
    assert words in errors


def test_a_failed_run_leaves_the_old_output(barbs, tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    (tmp_path / "out.json").write_text("old")
    assert barbs("detect data.csv --output out.json")[0] == 2
    monkeypatch.setattr(os, "fsync", full)
    status, _, errors = barbs("detect --example nile --output out.json")
    assert (status, "No space left" in errors, (tmp_path / "out.json").read_text()) == (1, True, "old")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["data.csv", "out.json"]


@pytest.mark.parametrize(
    ("flag", "words"), [("--version", bx.__version__), ("detect --help", "--date-order"), ("study --help", "resume")]
)
def test_help_and_version(capsys, flag, words):
    with pytest.raises(SystemExit, match="0"):
        main(flag.split())
    assert words in capsys.readouterr().out


def test_a_study_with_the_users_own_detector(barbs, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "mine.py").write_text("def middle(x):\n    return [len(x) // 2]\n")
    status, output, _ = barbs("study --noise ar --scenario null 1 --n 50 --method bai mine:middle --replications 5")
    figures = pd.read_csv("barbs-study/results.csv").set_index(["method", "measure"])["value"].sort_index()
    assert (status, figures["mine:middle", "s_star"].item(), figures["mine:middle", "false_alarm"].item()) == (0, 1, 1)
    assert output == (tmp_path / "barbs-study" / "tables.md").read_text()
    assert (tmp_path / "barbs-study" / "false_alarms.png").stat().st_size > 1000


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("data.csv --column b", "Did you mean `barbs detect data.csv --column b`?"),
        ("detetc data.csv", "Did you mean `barbs detect data.csv`?"),
        ("detect data.csv --colum b", "Did you mean --column?"),
        ("detect data.csv --n_changes=2", "Did you mean --n-changes?"),
        ("detect data.csv --output out.parquet", "cannot be saved as .parquet"),
        ("detect data.csv --output out.png", "Use --plot out.png"),
        ("detect data.csv --json --output out.csv", "Leave out --json"),
    ],
)
def test_a_slip_gets_a_suggestion_and_writes_nothing(barbs, tmp_path, line, message):
    status, _, errors = barbs(line)
    assert (status, message in errors, list(tmp_path.glob("out.*"))) == (2, True, [])


def test_a_mistyped_column_gets_a_suggestion_before_jax_is_loaded(tmp_path, start_python):
    (tmp_path / "sales.csv").write_text("revenue,costs\n" + "1,2\n" * 20)
    code = "import sys; from barbs_jax._cli.main import main; main(sys.argv[1:]); print('jax' in sys.modules)"
    output, errors = start_python("-c", code, "detect", tmp_path / "sales.csv", "--column", "revenu").communicate()
    assert (output, "Did you mean 'revenue'?" in errors) == ("False\n", True)


def test_a_bare_windows_leaves_the_file_alone(barbs):
    assert barbs("detect --column b --windows data.csv") == barbs("detect data.csv --column b --windows auto")
    assert "Changes by window" in barbs("detect --column b --windows data.csv")[1]


def test_a_workbook_holds_the_results_and_no_formula(barbs):
    FRAME[["b"]].rename(columns={"b": "=1+1"}).to_csv("data.csv")
    assert barbs("detect data.csv --output out.xlsx")[0] == 0
    expected, book = bx.detect(FRAME["b"]), openpyxl.load_workbook("out.xlsx")
    sheets = pd.read_excel("out.xlsx", sheet_name=None, engine="calamine")
    assert sheets["changes"]["changepoint"].tolist() == expected.changepoints.tolist() != []
    assert sheets["segments"]["mean"].tolist() == pytest.approx(expected.means)
    assert (book["changes"]["A2"].value, book["changes"]["A2"].data_type) == ("=1+1", "s")
