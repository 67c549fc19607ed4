"""What a reader is shown: the table, the overview, the plots and the report."""

import re
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import main, steps

import barbs_jax as bx

MONTHS = pd.date_range("2010-01-01", periods=120, freq="MS", name="month")
HOSTILE = "<script>alert(1)</script> $x^$"


@pytest.fixture
def barbs(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    series = {
        HOSTILE: steps(0, 120, [0, 9]),
        "10": steps(1, 120, [0]),
        "9": steps(2, 120, [0, 40]) + np.arange(120) / 4,
    }
    long = pd.concat(pd.DataFrame({"store": name, "month": MONTHS, "sales": x}) for name, x in series.items())
    long.sample(frac=1, random_state=0).to_csv("long.csv", index=False)
    return lambda line: (main(f"detect long.csv --method calibrated {line}".split()), *capsys.readouterr())


@pytest.mark.parametrize(
    ("frequency", "text"),
    [
        ("YS", "2001"),
        ("YE", "2001"),
        ("MS", "2000-02"),
        ("ME", "2000-02"),
        ("D", "2000-01-02"),
        ("h", "2000-01-01 01:00"),
    ],
)
def test_dates_have_the_precision_of_the_data(frequency, text):
    dates = pd.date_range("2000-01-01", periods=25, freq=frequency)
    dates = dates.shift(-11)  # so that the change falls on what was the second
    assert f"\n{text} " in repr(bx.detect(steps(0, 25, [0]) + 50 * (np.arange(25) >= 12), time=dates))


def test_the_table_leads_with_when_and_from_what_to_what():
    x = pd.Series(1e6 + steps(0, 120, [0, 9]), MONTHS)
    header, row = (line.split() for line in repr(bx.detect(x, method="calibrated")).splitlines()[2:4])
    assert header[:5] == ["date", "before", "after", "jump", "(95%"]
    assert row[0] == "2015-01"
    np.testing.assert_allclose(list(map(float, row[1:3])), [x[:60].mean(), x[60:].mean()], atol=0.1)


def test_a_date_lies_inside_the_interval_beside_it():
    values = steps(116, 150, (0, 1.5, 4))  # refinement moves its second change
    result = bx.detect(pd.Series(values, pd.date_range("2010", periods=150, freq="MS")), method="barbs")
    rows = [line.split() for line in repr(result).splitlines()[3 : 3 + len(result.changepoints)]]
    assert ((result.changepoints < result.intervals[:, 0]) | (result.changepoints > result.intervals[:, 1])).any()
    assert all(row[-4] <= row[0] <= row[-2] for row in rows)


def test_groups_get_an_overview_and_warnings_name_flags(barbs):
    status, output, errors = barbs("--by store --column sales")
    lines = output.splitlines()
    assert (status, lines[0]) == (0, "Changes in 2 of 3 series")
    assert lines[5].split()[-7:-3] == ["1", "2015-01", "rose", "by"]
    assert "about 0.15 false alarms" in output
    assert "Try --change trend." in output
    assert "in 3 series by store" in errors
    assert barbs("--by store --output changes.csv")[0] == 0
    assert pd.read_csv("changes.csv").iloc[-1][["column", "label"]].tolist() == [HOSTILE, "2015-01-01"]
    assert '--by "store"' in barbs("--column sales")[2]


def test_both_encodings_of_an_accent_are_one_group_and_an_empty_name_shows(barbs):
    stores = ["Orl\u00e9ans", "Orle\u0301ans"] * 60 + [""]
    table = {"store": stores, "month": [*MONTHS, MONTHS[0]], "sales": [*steps(0, 120, [0, 9]), 1]}
    pd.DataFrame(table).to_csv("long.csv", index=False)
    _, output, errors = barbs("--by store --column sales")
    assert "1 change in 120 values of sales for Orl\u00e9ans" in output
    assert "(blank) was not analysed. The series has 1 value," in errors


def test_a_plot_has_a_title_a_whole_legend_and_the_warning():
    with pytest.warns(bx.ModelWarning, match='Try change="trend"'):
        result = bx.detect(pd.Series(steps(2, 120, [0, 20, 0]) + np.arange(120) / 4, name="sales"), method="barbs")
    ax = result.plot()
    assert (ax.get_title("left"), ax.get_ylabel()) == (
        f"{len(result.changepoints)} changes in 120 values of sales",
        "sales",
    )
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [
        "series",
        "segment mean",
        "change",
        "95% interval",
    ]
    assert ax.texts[0].get_text().split() == f"Warning: {result.model_warning}".split()
    (bars,) = (each.get_segments() for each in ax.collections if each.get_label() == "95% interval")
    assert all(a[0, 1] != b[0, 1] or a[1, 0] < b[0, 0] for at, a in enumerate(bars) for b in bars[at + 1 :])


def test_the_report_is_one_page_in_which_text_stays_text(barbs):
    assert barbs("--by store --output report.html")[0] == 0
    tags, texts, parser = [], [], HTMLParser()
    parser.handle_starttag, parser.handle_data = (
        lambda tag, attributes: tags.append((tag, dict(attributes))),
        texts.append,
    )
    parser.feed(Path("report.html").read_text(encoding="utf-8"))
    assert not {"script", "link"} & {tag for tag, _ in tags}
    targets = {"#" + attributes["id"] for tag, attributes in tags if tag == "section"}
    assert {attributes["href"] for _, attributes in tags if "href" in attributes} == targets
    assert [attributes["src"][:15] for _, attributes in tags if "src" in attributes] == ["data:image/png;"] * 3
    command = "barbs detect long.csv --method calibrated --by store --output report.html"
    assert {HOSTILE, "Segments", "2015-01", "time from month", command} <= set(texts)
    assert any(text.startswith("Warning:") for text in texts)


def test_the_report_opens_with_the_largest_move_and_keeps_options_for_its_foot(tmp_path):
    noise = np.random.default_rng(0).standard_normal((3, 120))
    late, falling = np.arange(120) >= 60, np.linspace(1000, 150, 120)
    table = {"small": 100 + 10 * late + noise[0], "large": 100 - 60 * late + noise[1], "slow": falling + noise[2]}
    pd.DataFrame(table, MONTHS).to_csv(tmp_path / "x.csv")
    assert main(f"detect {tmp_path}/x.csv --column all --alpha 0.001 --output {tmp_path}/x.html".split()) == 0
    body, foot = (tmp_path / "x.html").read_text(encoding="utf-8").split("</style>")[1].split("<footer>")
    text = re.sub("<[^>]*>", "", body)
    assert text.index("large fell by 60% in 2015-01") < text.index("small rose by 10% in 2015-01")
    assert "slow fell by 85% between 2010-01 and 2019-12" in text
    assert body.count("<svg") == 3
    assert not re.search(r"\bnan\b|--\w|window", text)
    assert "--alpha 0.001" in foot


def test_a_screen_that_finds_nothing_still_replaces_its_picture(tmp_path):
    pd.DataFrame(np.random.default_rng(0).standard_normal((60, 3)), columns=list("abc")).to_csv(
        tmp_path / "x.csv", index=False
    )
    (tmp_path / "x.png").write_text("older")
    assert main(f"detect {tmp_path}/x.csv --column all --fdr 0.001 --plot {tmp_path}/x.png".split()) == 0
    assert (tmp_path / "x.png").read_bytes().startswith(b"\x89PNG")


def test_periods_are_named_in_the_calendars_words():
    hours = np.arange(24 * 7 * 5)
    x = 5 * np.sin(hours * np.pi / 12) + 4 * (hours % 168 >= 120) + steps(0, len(hours), [0])
    result = bx.detect(x, time=pd.date_range("2024", periods=len(x), freq="h"), season=(24, 168))
    assert "a day and a week" in repr(result)


def test_the_report_tells_of_no_move_whose_interval_holds_zero(tmp_path):
    half = np.random.default_rng(0).standard_normal(100) * np.repeat([1, 8], 50)
    np.save(tmp_path / "x.npy", np.column_stack([half, -half]).ravel() + 0.1 * (np.arange(200) >= 100))
    assert main(f"detect {tmp_path}/x.npy --change mean,variance --output {tmp_path}/x.html".split()) == 0
    page = (tmp_path / "x.html").read_text(encoding="utf-8")
    assert ("1 proved change: " in page, "the variance rose" in page, "the mean rose" in page) == (True, True, False)
