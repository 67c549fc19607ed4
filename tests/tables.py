"""A known series, ways to write it as a file, and the reader called on such a file."""

import re
import shlex
import tempfile
from dataclasses import fields
from pathlib import Path

import numpy as np
import pandas as pd

from barbs_jax._cli.arguments import build_parsers
from barbs_jax._reading.request import Request
from barbs_jax._reading.series import read_data

VALUES = np.round(np.linspace(-1200.5, 2500.25, 40), 2)
LEVELS = np.round(10 + np.random.default_rng(0).normal(size=40) + 4 * (np.arange(40) > 24), 1)
DAYS = pd.date_range("2019-12-20", periods=40)
MONTHS, QUARTERS = (pd.date_range("1995-01-01", periods=40, freq=step) for step in ("MS", "QS"))
JULYS = pd.date_range("1980-07-01", periods=40, freq="12MS")
PARSER, _ = build_parsers()


def table(header="date,value", row="{day:%Y-%m-%d},{value}", days=DAYS, values=VALUES):
    rows = (
        row.format(day=day, value=value, comma=str(value).replace(".", ","), number=number, quarter=day.quarter)
        for number, (day, value) in enumerate(zip(days, values, strict=True), start=1)
    )
    return "\n".join([header, *rows] if header else rows) + "\n"


def labelled(labels, header="date,value", values=LEVELS):
    return header + "\n" + "".join(f'"{label}",{value}\n' for label, value in zip(labels, values, strict=True))


def newest_first(text):
    header, *rows = text.splitlines(keepends=True)
    return header + "".join(rows[::-1])


def inserted(text, lines):
    """Return a text with more lines, given by how many of the old ones come before each."""
    old = text.splitlines()
    for at, line in sorted(lines.items(), reverse=True):
        old.insert(at, line)
    return "\n".join(old) + "\n"


CLEAN = table()
HEADER, *ROWS = CLEAN.splitlines(keepends=True)


def read(content, flags="", **choices):
    """Return the one series in a file and the notes on it, given the command's flags or the request's fields."""
    arguments = vars(PARSER.parse_args(["detect", *shlex.split(flags)]))
    request, notes = Request(**{field.name: arguments[field.name] for field in fields(Request)} | choices), []
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "data").write_bytes(content if isinstance(content, bytes) else content.encode())
        (series,) = read_data(str(path), request, notes).series.values()
    if isinstance(series, ValueError):
        raise series
    return series, "; ".join(notes)


def first_advice(error):
    """Return the first flag that a refusal names, with its value."""
    return re.search(r'--[a-z-]+ ("[^"]*"|\S*[^\s.,])', str(error))[0]
