"""Columns of text, as the search for times sees a file or a frame.

A column may hold millions of cells, but few shapes: with every digit written as 1, all ISO dates are "1111-11-11".
Whatever is slow is therefore done once for each shape.
"""

import re
import unicodedata
from collections.abc import Sequence
from enum import IntEnum
from typing import Protocol

import numpy as np
import pandas as pd
from jaxtyping import Int

CHUNK = 2**16  # cells that are worked on at once
HEAD = 1000  # rows that show what a column holds
ONES = str.maketrans("0123456789", "1" * 10)


class CellType(IntEnum):
    """The look of a cell."""

    MISSING = 0
    NUMBER = 1
    DATE = 2
    TEXT = 3


class TextCells(Protocol):
    """A table's cells as text, with the usual kind of each column."""

    columns: list[np.ndarray]
    kinds: list[CellType]

    def header(self, column: int) -> str:
        """Return a column's name, which may be empty."""


def tidy(cell: str) -> str:
    """Return a cell without outer spaces or typographic forms of digits, spaces, signs and footnote marks."""
    if not cell.isascii():
        cell = re.sub("(?<=\\d) ?[¹²³⁰⁴-⁹]+[)⁾]?", "*", cell)
        cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").replace("\u2019", "'")
        cell = re.sub("\u2013(?=[\\d.,])", "-", re.sub("[\u200b\u200e\u200f]", "", cell))
        cell = re.sub(r"(?![0-9])\d", lambda digit: str(int(digit[0])), cell)
    return cell.strip()


def shapes_of(cells: np.ndarray) -> tuple[Int[np.ndarray, " cells"], list[str]]:
    """Return the distinct shapes of the cells, in which every digit is 1, and which of them each cell has."""
    known: dict[str, int] = {}
    codes = np.empty(len(cells), np.int32)
    for start in range(0, len(cells), CHUNK):
        piece = cells[start : start + CHUNK].tolist()
        joined, first = "\0".join(piece).translate(ONES), piece[0].translate(ONES)
        alike = len(joined) + 1 == len(piece) * (len(first) + 1) and joined == "\0".join([first] * len(piece))
        shapes = [first] if alike else joined.split("\0")
        local, distinct = pd.factorize(np.array(shapes, object))
        codes[start : start + CHUNK] = np.array([known.setdefault(shape, len(known)) for shape in distinct])[local]
    return codes, list(known)


def are_no_days(cells: Sequence[str]) -> bool:
    """Return whether cells only have the shape of dates, as scores such as 0/10 and ages such as 20-24 do."""
    matches = (re.fullmatch(r"(\d\d?)[-/](\d\d?)", cell.strip()) for cell in cells)
    pairs = (sorted(map(int, match.groups())) for match in matches if match)
    return sum(not (1 <= low <= 12 and high <= 31) for low, high in pairs) > len(cells) / 20
