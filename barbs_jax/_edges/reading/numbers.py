"""A column of text as numbers."""

import re
from collections import Counter
from typing import NoReturn

import numpy as np
import pandas as pd
from jaxtyping import Float

from barbs_jax._edges.reading.cells import NUMBER, tidy
from barbs_jax._edges.reading.table import Table

_STYLES = {
    ".": re.compile(r"(\d*|[1-9]\d{0,2}(?:[, ']\d{2,3})*[, ']\d{3})(\.\d*)?"),
    ",": re.compile(r"(\d*|[1-9]\d{0,2}(?:[. ']\d{3})+)(,\d*)?"),
}
_GROUPED_BY_POINT = re.compile(r"[-+]?[1-9]\d{0,2}\.\d{3}")
_SENTINEL = re.compile(r"-9\.9{2,}|-9{2,}(\.9+|\.0)?|9{3,}(\.9+|\.0)?|99\.9+|-32768\.0|-?(1|9\.9\d*)e\+[23]\d")


def _fail(table: Table, column: int, cell: str, problem: str) -> NoReturn:
    line = table.lines[(table.columns[column] == cell).argmax()]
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
    if pointed and (table.layout.delimiter == ";" or mixed):
        _ambiguous(table, column, pointed[0])


def _decimal_mark(table: Table, column: int, digits: dict[str, str], decimal: str | None) -> str:
    """Return the decimal mark that all the cells agree with."""
    misfits = {
        mark: [cell for cell, text in digits.items() if not style.fullmatch(text)] for mark, style in _STYLES.items()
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


def _formatted(table: Table, column: int, cells: np.ndarray, decimal: str | None) -> Float[np.ndarray, " cells"]:
    """Read numbers with separators, currency signs, units, brackets or typographic signs."""
    codes, distinct = pd.factorize(cells)
    known: dict[str, float] = {}
    parts: dict[str, tuple[str, str]] = {}
    digits: dict[str, str] = {}
    units: dict[str, str] = {}
    for cell in distinct:
        text = tidy(cell)
        if match := NUMBER.fullmatch(text):
            negative = match["open"] or "-" in match["sign"] + match["late_sign"] + match["trailing"]
            parts[cell] = "-" if negative else "", "e" + (match["exponent"] or "e0")[1:]
            digits[cell], units[cell] = match["digits"].rstrip(), match["currency"] + (match["unit"] or "")
        elif text.casefold() in table.layout.marks:
            known[cell] = np.nan
        elif text.casefold().lstrip("+-") in ("inf", "infinity"):
            known[cell] = np.inf
        else:
            _fail(table, column, cell, "is not a number. Correct it, or declare it a missing mark with --na-value.")
    if len(set(units.values())) > 1:
        usual = Counter(units.values()).most_common(1)[0][0]
        odd = next(cell for cell, unit in units.items() if unit != usual)
        _fail(
            table, column, odd, "differs from the others in its unit or suffix. Correct it, or list it with --na-value."
        )
    mark = _decimal_mark(table, column, digits, decimal)
    plain = str.maketrans({" ": None, "'": None, ",": None, ".": None} | {mark: "."})
    known |= {cell: float(sign + digits[cell].translate(plain) + exponent) for cell, (sign, exponent) in parts.items()}
    return np.array([known[cell] for cell in distinct], float)[codes]


def parse_numbers(table: Table, column: int, decimal: str | None) -> Float[np.ndarray, " rows"]:
    """Return a column's values, with NaN where one is missing."""
    cells, marks = table.columns[column], table.layout.marks
    present = ~pd.Index(cells, dtype=object).isin({form for mark in marks for form in (mark, mark.upper())})
    values = np.full(len(cells), np.nan)
    try:
        plain = None if decimal == "," else cells[present].astype(float)
    except ValueError:
        plain = None
    if plain is not None and decimal is None and len(plain) and np.nanmax(np.abs(plain), initial=0) < 1000:
        _check_points(table, column, cells[present])
    values[present] = _formatted(table, column, cells[present], decimal) if plain is None else plain
    for mark in marks:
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
