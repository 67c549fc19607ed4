"""What a cell of a file looks like: a date, a number, a missing mark or text.

Only its shape counts, and not its digits. Headers, delimiters and columns are all told by these kinds.
"""

import re
from functools import lru_cache

import numpy as np
from jaxtyping import Int

from barbs_jax._time.spelling import spelling_of
from barbs_jax._time.text_cells import ONES, CellType, are_no_days, shapes_of, tidy

MISSING_MARKS = frozenset(
    {"", ".", "..", "...", "…", ":", "-", "--", "---", "\u2013", "\u2014", "?", "*", "**", "***", "****", "*****"}
    | {"na", "n/a", "n.a.", "nan", "-nan", "nat", "nd", "null", "none", "nil", "missing", "<na>", "(na)", "\\n"}
    | {"#n/a", "#na", "#n/a n/a", "#nv", "#div/0!", "#value!", "#num!", "#ref!", "#null!", "#name?"}
    | {": c", ": u", ": z", "[x]", "[c]", "[z]"}
)
UNCOMPUTED = "=formula"  # stands for a workbook's formula that has no stored value
NUMBER = re.compile(
    r"(?:(?P<bound>[<>≤≥])=? ?|(?P<rough>[~≈*]) ?)?"
    r"(?P<open>\()?(?P<sign>[-+]?)(?P<currency>[$€£¥₹]?) ?(?P<late_sign>-?)"
    r"(?P<digits>\d[\d.,' ]*?|[.,]\d+)(?P<exponent>[eEdD][-+]?\d+)?(?P<trailing>-?)(?(open)\))"
    r"(?P<gap> ?)(?P<unit>[%$€£¥₹]|°?[^\W\d_]{1,4}(/[^\W\d_]{1,3})?)?"
    r"(?P<remark> ?(?:[*#†‡]+|\([^\W\d_]{1,4}\.?\)|\[\w[\w ]{0,8}\]))?"
)
DIGIT_STYLES = {
    ".": re.compile(r"(\d*|[1-9]\d{0,2}(?:[, ']\d{2,3})*[, ']\d{3})(\.\d*)?"),
    ",": re.compile(r"(\d*|[1-9]\d{0,2}(?:[. ']\d{3})+)(,\d*)?"),
}
YEAR = re.compile(r"(1[5-9]|2[01])\d\d")
LONGEST_CELL = 400  # a float in full


def same_name(text: str) -> str:
    """Return a name in the form in which names are compared."""
    return " ".join(tidy(text).casefold().split())


@lru_cache(maxsize=2**12)
def _kind_of_shape(shape: str) -> CellType:
    number = NUMBER.fullmatch(shape)
    sound = number and any(style.fullmatch(number["digits"].rstrip()) for style in DIGIT_STYLES.values())
    if sound and not re.fullmatch(r"\d+[- ]?([^\W\d]{3,}|I|II|IV)", shape):  # as in 2020 Jan, where Jan is no unit
        return CellType.NUMBER
    spelling = spelling_of(shape)
    if spelling and not (number and spelling.frequency == "year"):
        return CellType.DATE
    return (
        CellType.NUMBER if number or shape.casefold().lstrip("+-") in ("inf", "infinity", UNCOMPUTED) else CellType.TEXT
    )


def kind_of(cell: str, marks: frozenset[str] = MISSING_MARKS) -> CellType:
    """Classify one cell."""
    cell = tidy(cell)
    if cell.casefold() in marks:
        return CellType.MISSING
    return _kind_of_shape(cell.translate(ONES)) if len(cell) <= LONGEST_CELL else CellType.TEXT


def kinds_of(cells: np.ndarray, marks: frozenset[str]) -> Int[np.ndarray, " cells"]:
    """Classify every cell of a column."""
    codes, shapes = shapes_of(cells)
    return np.array([kind_of(shape, marks) for shape in shapes], np.int8)[codes]


def usual_kind(cells: list[str], marks: frozenset[str]) -> CellType:
    """Return the commonest kind among the cells that are not missing."""
    kinds: list[CellType] = [kind for kind in (kind_of(cell, marks) for cell in cells) if kind is not CellType.MISSING]
    usual = max((CellType.NUMBER, CellType.DATE, CellType.TEXT), key=kinds.count) if kinds else CellType.MISSING
    return CellType.TEXT if usual is CellType.DATE and are_no_days(cells) else usual
