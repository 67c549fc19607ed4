"""The flags and their help. Nothing heavy is imported here, so that ``--help`` is instant."""

import argparse
import re
from collections.abc import Container, Mapping
from dataclasses import fields
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any, NoReturn

from barbs_jax import __version__
from barbs_jax._monitoring.settings import WATCHED
from barbs_jax._options import Options

STUDY_OPTIONS = (
    "change",
    "season",
    "family",
    "joined",
    "known",
    "direction",
    "min_jump",
    "min_size",
    "confidence",
    "q",
    "alpha",
    "window",
    "n_resamples",
    "bootstrap",
)
_DETECT_EXAMPLES = """the table of changes:
  date, year, label   of the first value after the change
  before, after       the mean on each side; or, as a -> b, the level, slope, variance and so on
  jump, percent       how far it moved; in brackets, how far it may really have moved
  p-value             the least alpha at which the change would be reported
                      "not proved" marks a turn: the fit needs it, but noise could have made it
  place               where the change may really lie
  position            the number of values before the change
  affected            with --joint, the columns that changed

.csv and .xlsx also have refined, a second estimate of the position; lower and upper, the interval about it in
positions; and flags, which say why that interval is less sure.

examples:
  barbs detect --example nile
  barbs detect sales.xlsx --column revenue --output report.html
  barbs detect stores.csv --by store --column revenue --change trend --season 12 --output changes.csv
  barbs detect stores.csv --by store --column revenue --fdr 0.05
  barbs detect demand.csv --column sales --change regression --regressors price,weekday
  barbs detect cases.csv --change trend --family poisson --season 7 --joined
  barbs detect sales.csv --known 2024-03-01
  barbs detect cases.csv --column cases --family poisson --exposure population
  barbs detect timings.csv --direction up --min-jump 5%
  barbs detect years-by-months.csv --frequency month --change trend --season 12
  barbs detect sensors.csv --joint --change mean,variance
  barbs detect cpi.csv --transform pct-change --from 1983-01 --to 2023-09 --windows 1-8
  barbs detect rates.csv --where "CURRENCY=US dollar" --json"""
_MONITOR_EXAMPLES = """examples:
  barbs monitor sales.csv --column revenue --history 2024-06 --season 7
  barbs monitor latency.csv --history 300 --change variance --json
  barbs monitor stores.csv --by store --column units --history 2024 --change trend --last 1
  barbs monitor timings.csv --column all --history 100 --direction up --min-jump 5%
  tail -n +1 -f log.csv | barbs monitor - --history 300

The exit status is 0 if there is no alarm, 3 if there is one, and 1 or 2 after an error. Nothing is kept between runs:
the longer file gives the same earlier alarms. To hear of each once, give --last the rows that come between two runs."""
_STUDY_EXAMPLES = """examples:
  barbs study paper
  barbs study --noise AR PLS --scenario null 1 --n 500 1000 --method barbs calibrated pelt-scaled
  barbs study --noise mine:garch --method barbs mine:detector --output garch-study

Run the same command again to resume a study that was stopped, or with more in it to add to one."""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        super().__init__(formatter_class=argparse.RawDescriptionHelpFormatter, allow_abbrev=False, **settings)

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message}. See {self.prog} --help.")


def _count(text: str) -> int:
    """Read a whole number, also when written as 2e5."""
    if not re.fullmatch(r"-?\d[\d_]*([eE]\d{1,2})?", text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number")
    return int(float(text)) if "e" in text.lower() else int(text)


def _count_or_word(words: tuple[str, ...], text: str) -> int | str:
    try:
        return text if text in words else _count(text)
    except argparse.ArgumentTypeError as error:
        raise argparse.ArgumentTypeError(" or ".join([str(error), *words])) from None


def _windows(text: str) -> list[int]:
    """Read a list such as 1-4,8. An empty list leaves the choice to the program."""
    parts = [] if text == "auto" else [re.fullmatch(r"(\d+)(?:-(\d+))?", part.strip()) for part in text.split(",")]
    spans = [range(int(part[1]), int(part[2] or part[1]) + 1) for part in parts if part]
    if len(spans) < len(parts) or not all(spans) or sum(map(len, spans)) > 1000:
        raise argparse.ArgumentTypeError(f"{text!r} is not a list of up to 1000 windows such as 1-8 or 2,5,10")
    return [window for span in spans for window in span]


def _number_or_name(text: str) -> float | str:
    return float(text) if re.fullmatch(r"[\d.]+(e[-+]?\d+)?", text) else text


def _delimiter(text: str) -> str:
    character = {"tab": "\t", "\\t": "\t", "space": " "}.get(text, text)
    if len(character) != 1 or not character.isascii() or character in '"\r\n':
        raise argparse.ArgumentTypeError("give one character, or tab or space")
    return character


def _header(text: str) -> int:
    if not re.fullmatch(r"[1-9]\d{0,8}|none", text):
        raise argparse.ArgumentTypeError("give a line counted from 1, or none")
    return 0 if text == "none" else int(text)


def _rows(text: str) -> list[range]:
    """Read a list such as 5-40,42-, in which a range without an end runs to the end of the file."""
    parts = [re.fullmatch(r"([1-9]\d{0,8})(-(\d{0,9}))?", part.strip()) for part in text.split(",")]
    spans = [range(int(part[1]), int((part[3] or 10**9) if part[2] else part[1]) + 1) for part in parts if part]
    if len(spans) < len(parts) or not all(spans) or any(left.stop > right.start for left, right in pairwise(spans)):
        raise argparse.ArgumentTypeError(f"{text!r} is not a rising list of lines such as 5-40 or 5-40,42-")
    return spans


def _add_options(add: Any, names: Container[str] | None = None, **defaults: Any) -> None:
    """Add a flag for each of the named options of an analysis, or for all, and the flags on how it runs."""
    for option in fields(Options):
        if names is None or option.name in names:
            flag, default = dict(option.metadata["flag"]), defaults.get(option.name, option.default)
            flag |= {"type": partial(_count_or_word, flag.pop("words", ()))} if flag.get("type") is int else {}
            name = "--resamples" if option.name == "n_resamples" else f"--{option.name.replace('_', '-')}"
            meaning = option.metadata["help"] + ("" if default is None or default is False else f" (default {default})")
            add(name, dest=option.name, default=default, help=meaning, **flag)
    add("--seed", type=_count, default=0, help="the same seed gives the same answer (default 0)")
    add(
        "--no-cache", action="store_true", help="do not keep compiled programs in your cache folder, or use those there"
    )


def _add_reading_flags(parser: argparse.ArgumentParser, *, for_watch: bool) -> None:
    add = parser.add_argument_group("data").add_argument
    add("file", nargs="?", metavar="FILE", help="text table, workbook, JSON, .npy or Parquet; - for standard input")
    columns: dict[str, Any] = {"action": "append", "default": [], "metavar": "C"}
    add("--column", **columns, help="name or number from 1; repeat it, or say all")
    add("--by", **columns, help="take each group of rows on its own, such as each store")
    if not for_watch:
        add("--example", choices=["nile", "us-inflation"], help="use a built-in series")
        add("--joint", action="store_true", help="search the chosen columns together; all, if none is chosen")
        add("--regressors", **columns, help="the columns for --change regression, as a,b,c")
        add(
            "--exposure",
            type=_number_or_name,
            metavar="C",
            help="with --family, the population or the trials: a column's name, or one number",
        )
    add("--time", metavar="C", help="the time column, several as year,month; none or reverse for the file's order")
    add(
        "--where",
        action="append",
        default=[],
        metavar="COLUMN=VALUE",
        help="keep these rows (!= drops them); repeatable",
    )
    add("--from", dest="first", metavar="TIME", help="first time to analyse, such as 1983-01")
    add("--to", dest="last", metavar="TIME", help="last time to analyse, included")
    add("--transform", choices=["diff", "pct-change", "log", "log-diff"], help="applied before --from and --to")
    add("--missing", choices=["raise", "drop"], default="drop", help="for missing values (default drop)")

    add = parser.add_argument_group("settling an ambiguous file").add_argument
    add("--header", type=_header, metavar="LINE", help="the line of names, counted from 1, or none")
    add("--rows", type=_rows, default=[], metavar="LINES", help="the lines of data, such as 5-40 or 5-40,42-")
    add(
        "--frequency",
        choices=["day", "week", "month", "quarter", "half", "year"],
        help="of the rows to keep, or of the columns of a grid with a row for each year",
    )
    add("--na-value", action="append", default=[], metavar="MARK", help="a further missing mark, as --na-value=-99.9")
    add("--censored", choices=["half", "limit", "missing"], help="read <1 as 0.5, as 1 or as missing")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")
    add("--date-order", choices=["dmy", "mdy", "ymd"], help="the order of day, month and year")
    add("--time-format", metavar="FORMAT", help="as for strptime, such as %%d.%%m.%%Y")
    add("--time-zone", metavar="ZONE", help="the zone of local times, such as Europe/Paris")
    add("--repeats", choices=["keep"], help="keep rows that have the same time")
    add("--delimiter", type=_delimiter, metavar="D", help="one character, tab or space")
    add("--encoding", metavar="NAME", help="such as cp1250")
    add("--sheet", "--table", metavar="S", help="a workbook's sheet, an archive's file or a JSON list: name or number")


def _add_detect(parser: argparse.ArgumentParser) -> None:
    _add_reading_flags(parser, for_watch=False)
    add = parser.add_argument_group("method").add_argument
    _add_options(add, change=None)
    add("--fdr", type=float, metavar="RATE", help="of many series, bound the share of false ones among those reported")
    add("--windows", type=_windows, nargs="?", const=[], metavar="LIST", help="compare windows, such as 1-8 or auto")

    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="give JSON instead of a table")
    add("--output", type=Path, metavar="OUT", help="write to a file; .csv, .xlsx, .json and .html choose their format")
    add("--plot", type=Path, metavar="OUT.png", help="save a plot as PNG, SVG or PDF")
    add("--plot-tests", type=Path, metavar="OUT.png", help="save a plot of the first tests made")


def _add_monitor(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("watch").add_argument
    add("--history", required=True, metavar="N", help="the number of rows to learn from, or the last one's date")
    add("--last", type=_count, dest="recent", metavar="N", help="only alarms in the last N rows set the exit status")
    add("--horizon", type=_count, metavar="H", help="the number of new values that alpha covers (default: all)")
    add("--change", choices=list(WATCHED), default="mean", help="what is watched (default mean)")
    _add_options(add, ("season", "alpha", "direction", "min_jump"))
    add("--json", action="store_true", help="give JSON, with a line for each alarm")
    add("--plot", type=Path, metavar="OUT.png", help="save a plot as PNG, SVG or PDF")
    _add_reading_flags(parser, for_watch=True)


def _add_study(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("preset", nargs="?", choices=["paper"], help="run the paper's whole numerical section")
    several: dict[str, Any] = {"nargs": "+", "action": "extend"}
    add("--noise", **several, help="IID AR PS LS PLS NL TVMA (default: all), or module:function of (key, n)")
    add("--scenario", **several, help="0 (or null) 1 2 3 a b (default: 0 1 2 3)")
    add("--n", **several, type=_count, help="series lengths (default: 500 1000)")
    add(
        "--method",
        **several,
        help="barbs (default), calibrated, calibrated-seeded, barbs-seeded, barbs-ch, barbs-hr, bai, wbs, pelt, "
        "pelt-scaled, hsmuce, mosum, or module:function of x",
    )
    add("--replications", type=_count, default=500, metavar="R", help="series per cell (default 500)")
    _add_options(add, STUDY_OPTIONS, bootstrap="compressed")
    add("--all-devices", action="store_true", help="spread BARBS over all of this machine's JAX devices")
    add("--output", type=Path, default=Path("barbs-study"), metavar="FOLDER", help="for results and checkpoints")


def build_parsers() -> tuple[argparse.ArgumentParser, Mapping[str, argparse.ArgumentParser]]:
    """Return the parser of the whole command, and that of each of its first words."""
    parser = _Parser(prog="barbs", description="Find where a time series changed, and how sure that is.")
    parser.add_argument("--version", action="version", version=f"barbs {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, purpose, examples, add_flags in (
        ("detect", "find the changes in a file or an example", _DETECT_EXAMPLES, _add_detect),
        ("monitor", "watch new values for a change", _MONITOR_EXAMPLES, _add_monitor),
        ("study", "run a simulation study", _STUDY_EXAMPLES, _add_study),
    ):
        add_flags(commands.add_parser(name, help=purpose, description=f"{purpose.capitalize()}.", epilog=examples))
    return parser, commands.choices
