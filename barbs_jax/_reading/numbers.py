"""A column of text as numbers.

A cell such as 1,234 or 5 m cannot be read alone, so the decimal mark and the unit are settled for the whole column: the
one reading that fits every cell is taken, and none or several is an error. Bare numbers go straight to NumPy.
"""

import re
from collections import Counter
from typing import NoReturn

import numpy as np
import pandas as pd
from jaxtyping import Float

from barbs_jax._reading.cell_types import DIGIT_STYLES, LONGEST_CELL, NUMBER, UNCOMPUTED, tidy
from barbs_jax._reading.request import Request
from barbs_jax._reading.table import Table

_GROUPED_BY_POINT = re.compile(r"[-+]?[1-9]\d{0,2}\.\d{3}")
_SENTINEL = re.compile(r"-9\.9{2,}|-9{2,}(\.9+|\.0)?|9{3,}(\.9+|\.0)?|99\.9+|-32768\.0|-?(1|9\.9\d*)e\+[23]\d")
_POWERS = {"k": 3, "K": 3, "M": 6, "m": 6, "mn": 6, "Mio": 6, "B": 9, "b": 9, "bn": 9, "G": 9, "Mrd": 9, "T": 12}
_FLAG = re.compile(r"[bdeprsuf]{1,3}|[AEFPR]")  # as in "12.3 p" for provisional
# Rows in which a word may be a header that was missed, so that the error names --header. Lower down it would mislead.
_EARLY_ROWS = 3


def _fail(table: Table, column: int, cell: str, problem: str) -> NoReturn:
    line = table.lines[(table.text(column) == cell).argmax()]
    raise ValueError(f"Line {line}: {cell.strip()[:40]!r} in {table.name(column)} {problem}")


def _ambiguous(table: Table, column: int, cell: str) -> NoReturn:
    _fail(
        table,
        column,
        cell,
        "could hold a decimal mark or a thousands separator. Name the decimal mark: --decimal . or --decimal ,",
    )


def _check_points(table: Table, column: int, cells: np.ndarray) -> None:
    """Raise if every point might group thousands, and the file gives reason to think so."""
    pointed = []
    for cell in cells:
        if "." in cell:
            if not _GROUPED_BY_POINT.fullmatch(cell.strip()):
                return
            pointed.append(cell)
    # A writer that leaves 963 without decimals would not pad 1.120 with a zero.
    mixed = len(pointed) < len(cells) and any(cell.endswith("0") for cell in pointed)
    if pointed and (table.delimiter == ";" or mixed):
        _ambiguous(table, column, pointed[0])


def _decimal_mark(table: Table, column: int, digits: dict[str, str], decimal: str | None) -> str:
    """Return the decimal mark that all the cells agree with."""
    misfits = {
        mark: [cell for cell, text in digits.items() if not style.fullmatch(text)]
        for mark, style in DIGIT_STYLES.items()
    }
    mark = decimal or min(misfits, key=lambda mark: len(misfits[mark]))
    if misfits[mark]:
        _fail(table, column, misfits[mark][0], f"does not fit the decimal mark '{mark}'. Correct it, or set --decimal.")
    if decimal is None and not any(misfits.values()):
        with_comma = next((cell for cell, text in digits.items() if "," in text), None)
        if with_comma is not None:
            _ambiguous(table, column, with_comma)
        _check_points(table, column, np.array(list(digits), object))
    return mark


def _refuse_word(table: Table, column: int, cell: str) -> NoReturn:
    if cell == UNCOMPUTED:
        line = table.lines[(table.text(column) == cell).argmax()]
        raise ValueError(
            f"Line {line}: the formula in {table.name(column)} has no stored value. "
            "Open the workbook in a spreadsheet program and save it, so that its formulas are computed."
        )
    at = int((table.text(column) == cell).argmax())
    header = f" If that line is the header, use --header {table.lines[at]}." if at < _EARLY_ROWS else ""
    _fail(table, column, cell, f"is not a number.{header} Correct it, or declare it a missing mark with --na-value.")


def _is_scaled(name: str, suffixes: dict[str, bool]) -> bool:
    """Return whether suffixes, each with whether it touches its number, are multiples and not units such as 5 m."""
    letters = set(suffixes) - {""}
    if not letters or not letters <= set(_POWERS):
        return False
    if len({_POWERS[letter] for letter in letters}) > 1:
        return True
    kelvin = re.search("temp|kelvin", name, re.IGNORECASE)
    return all(suffixes[letter] for letter in letters) and letters <= {"k", "K", "M", "B", "bn"} and not kelvin


def _powers(table: Table, column: int, matches: dict[str, re.Match[str]], notes: list[str]) -> dict[str, int]:
    """Return the power of ten that each suffix stands for, and raise unless the cells are in one unit."""
    suffixes = {match["unit"] or "": not match["gap"] for match in matches.values()}
    whole_bytes = "B" in suffixes and not any(
        "." in match["digits"] for match in matches.values() if match["unit"] == "B"
    )
    scaled = _is_scaled(table.name(column), suffixes) and not whole_bytes
    flags = {suffix for suffix in suffixes if _FLAG.fullmatch(suffix)} if "" in suffixes and not scaled else set()
    units = {
        cell: match["currency"] + ("" if scaled or match["unit"] in flags else match["unit"] or "")
        for cell, match in matches.items()
    }
    if len(set(units.values())) > 1:
        usual = Counter(units.values()).most_common(1)[0][0]
        odd = next(cell for cell, unit in units.items() if unit != usual)
        _fail(table, column, odd, "differs from the others in its unit or suffix. Write the column in one unit.")
    marked = (cell for cell, match in matches.items() if match["remark"] or match["rough"] or match["unit"] in flags)
    if example := next(marked, None):
        notes.append(f"marked values in {table.name(column)}, such as {example.strip()!r}, are read without the mark")
    powers = {suffix: _POWERS[suffix] for suffix in suffixes if suffix and scaled}
    if powers:
        notes.append(f"in {table.name(column)}, " + ", ".join(f"{name} is 1e{power}" for name, power in powers.items()))
    return powers


def _value(match: re.Match[str], plain: dict[int, str | None], powers: dict[str, int], censored: str | None) -> float:
    negative = match["open"] or "-" in match["sign"] + match["late_sign"] + match["trailing"]
    exponent = int((match["exponent"] or "e0")[1:]) + powers.get(match["unit"], 0)
    value = float(f"{'-' if negative else ''}{match['digits'].translate(plain)}e{exponent}")
    if match["bound"] and censored == "missing":
        return np.nan
    return value / 2 if match["bound"] in ("<", "≤") and censored == "half" and value > 0 else value


def _formatted(table: Table, column: int, cells: np.ndarray, request: Request, notes: list[str]) -> np.ndarray:
    """Read numbers with separators, currency signs, units, brackets, marks or typographic signs."""
    codes, distinct = pd.factorize(cells)
    known: dict[str, float] = {}
    matches: dict[str, re.Match[str]] = {}
    for cell in distinct:
        text = tidy(cell)
        if text.casefold() in table.marks:
            known[cell] = np.nan
        elif match := len(text) <= LONGEST_CELL and NUMBER.fullmatch(text):
            matches[cell] = match
        elif text.casefold().lstrip("+-") in ("inf", "infinity"):
            known[cell] = np.inf
        else:
            _refuse_word(table, column, cell)
    bounded = next((cell for cell, match in matches.items() if match["bound"]), None)
    if bounded and request.censored is None:
        remedy = "Use --censored half to take <1 as 0.5, or else --censored limit or --censored missing."
        _fail(table, column, bounded, f"is a limit and not a value. {remedy}")
    powers = _powers(table, column, matches, notes)
    digits = {cell: match["digits"].rstrip() for cell, match in matches.items()}
    mark = _decimal_mark(table, column, digits, request.decimal)
    plain = str.maketrans({" ": None, "'": None, ",": None, ".": None} | {mark: "."})
    known |= {cell: _value(match, plain, powers, request.censored) for cell, match in matches.items()}
    return np.array([known[cell] for cell in distinct], float)[codes]


def _parsed(table: Table, column: int, request: Request, notes: list[str]) -> Float[np.ndarray, " rows"]:
    cells, marks, decimal = table.text(column), table.marks, request.decimal
    present = ~pd.Index(cells, dtype=object).isin({form for mark in marks for form in (mark, mark.upper())})
    values = np.full(len(cells), np.nan)
    try:
        plain = None if decimal == "," else cells[present].astype(float)
    except ValueError:
        plain = None
    if plain is not None and decimal is None and len(plain) and np.nanmax(np.abs(plain), initial=0) < 1000:
        _check_points(table, column, cells[present])
    values[present] = _formatted(table, column, cells[present], request, notes) if plain is None else plain
    return values


def parse_numbers(table: Table, column: int, request: Request, notes: list[str]) -> Float[np.ndarray, " rows"]:
    """Return a column's values, with NaN where one is missing."""
    is_numeric = table.columns[column].dtype.kind in "iuf"
    values = np.array(table.columns[column], float) if is_numeric else _parsed(table, column, request, notes)
    for mark in table.marks:
        if re.fullmatch(r"[-+]?\d+[.,]?\d*(e[-+]?\d+)?", mark):
            values[values == float(mark.replace(",", "."))] = np.nan
    return values


def suspected_marks(values: Float[np.ndarray, " rows"]) -> list[float]:
    """Return values such as -99.9 that look like missing marks and lie well outside all the others."""
    rest, suspects = values[np.isfinite(values)], []
    for extreme in (np.min, np.min, np.max):
        if len(rest) and _SENTINEL.fullmatch(repr(value := float(extreme(rest)))):
            others = rest[rest != value]
            if len(others) and np.abs(others - value).min() > np.subtract(*np.quantile(others, [0.75, 0.25])):
                rest = others
                suspects.append(value)
    return suspects
