"""Seeded properties: a mix of forms comes back exactly or is refused, and damage gives one clear line."""

import gzip
import random

import pandas as pd
import pytest
from tables import LEVELS, read
from test_reading_formats import FORMATS
from test_reading_layouts import NAMED_X, WITH_SUMMARIES

TIME_FORMS = {
    "D": ["%F", "%d.%m.%Y", "%m/%d/%y", "%a, %d %b %Y", "%Y年%m月%d日", "%B %d, %Y", "%Y%m%d", "day %j of %Y"],
    "h": ["%F %T", "%F %T EST", "%m/%d/%Y %I:%M %p", "%b %d, %Y @ %T.000", "%H:%M", "%c"],
    "MS": ["%Y-%m", "%b %Y", "%YM%m", "%d.%m.%Y", "%Y%m", "%Y %b"],
    "YS": ["%Y", "FY%Y", "%Y*"],
}
TITLES = ["", "Made-up levels", "1980-2019 first source", "# exported 2024-05-05", "Station 17, 52.5 N", "2019"]


def written(choose):
    """Return the known series in a random mix of forms."""
    step = choose(list(TIME_FORMS))
    times = pd.date_range(f"{choose(range(1950, 1985))}-{choose(range(1, 13))}-01", periods=40, freq=step)
    delimiter, style = choose(",;\t| "), choose(["{}", "{:.2f}", "{}*", "${}", "{:e}"])
    values = [style.format(value) for value in LEVELS]
    if delimiter == ";" and choose([True, False]):
        values = [value.replace(".", ",") for value in values]
    rows = [[time, "7.5", value] for time, value in zip(times.strftime(choose(TIME_FORMS[step])), values, strict=True)]
    rows = choose([rows, rows[::-1]]) + choose(
        [[], [[choose(["Total", "Gesamt", "Whole"]), "300", f"{LEVELS.sum():.1f}"]]]
    )
    header = [[choose(["date", "time", "Datum"]), "other", "x"], *choose([[], [["UTC", "m", "kg"]]])]
    quoted = choose([True, False])
    lines = [
        delimiter.join(f'"{cell}"' if quoted or (delimiter in cell and delimiter != " ") else cell for cell in row)
        for row in header + rows
    ]
    text = choose(["\n", "\r\n"]).join([choose(TITLES), *lines, choose(["", "Source: made up in 2024"])])
    content = text.encode(choose(["utf-8", "utf-8-sig", "utf-16"]))
    return choose([content, gzip.compress(content)])


def outcome(content, flags):
    try:
        return read(content, flags)[0].tolist()
    except ValueError as error:
        return error


def test_a_mix_of_forms_comes_back_exactly_or_is_refused():
    outcomes = {seed: outcome(written(random.Random(seed).choice), "--column x") for seed in range(300)}
    answers = {seed: found for seed, found in outcomes.items() if isinstance(found, list)}
    assert [seed for seed, found in answers.items() if found != LEVELS.tolist()] == []
    assert all("--" in str(found) for seed, found in outcomes.items() if seed not in answers)
    assert len(answers) > 270


def damaged(content, generator):
    at, size = generator.randrange(len(content)), generator.choice([1, 1, 4, 40])
    noise = generator.choice([generator.randbytes(size), bytes(generator.choices(b'0123456789,;"\n :-.#', k=size))])
    return generator.choice([content[:at], content[at:], content[:at] + noise + content[at + size :]])


SAMPLES = FORMATS | NAMED_X | WITH_SUMMARIES


@pytest.mark.parametrize("name", SAMPLES)
def test_a_damaged_file_is_read_or_refused_in_one_sentence_of_ours(name, capfd):
    content, generator = SAMPLES[name], random.Random(name)
    for _ in range(8):
        found = outcome(damaged(content if isinstance(content, bytes) else content.encode(), generator), "")
        # The reader's own messages end in a remedy; those of NumPy and pandas do not.
        assert isinstance(found, list) or (type(found) is ValueError and ". " in str(found) and len(str(found)) < 1500)
    assert capfd.readouterr().err == ""
