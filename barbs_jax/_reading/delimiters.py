"""What separates the cells of a text, told from a sample of its lines.

CleverCSV finds it. What it cannot know is that a comma or a space may belong to a time or to a number.
"""

import csv
import re
from itertools import pairwise

from clevercsv import Detector

from barbs_jax._reading.cell_types import NUMBER, CellType, kind_of, tidy

WHITESPACE, NO_DELIMITER = " ", "\x1f"
DECLARATION = re.compile(r'"?sep=([ -~\t])"?')
# From each of several places. More outvote longer runs of notes, and every one is split and classified in Python.
_SAMPLE_LINES = 100
# The csv module refuses a longer cell. It is also the size of a text that is cheap to sample as a whole.
_LONGEST_LINE = 2**17
_LINE_START = 1000  # characters, which show the delimiter as well as a whole wide row does
# Of the lines that count as all of them, when commas or spaces may belong to numbers. The rest allows for footnotes;
# more of it would take two columns of whole numbers for one of decimals.
_NEARLY_ALL = 0.9
# A quoted cell that runs over several lines.
_BROKEN_CELL = re.compile(r'(?<![^,;\t|\n])"[^"\n,;\t|][^"\n]*\n[^"]{0,500}"(?=[,;\t|\n])')


def split(line: str, delimiter: str) -> list[str]:
    """Return the cells of one line."""
    if delimiter == WHITESPACE:
        line = line.replace("\t", " ").strip(" ")
    return next(csv.reader([line[:_LONGEST_LINE]], delimiter=delimiter, skipinitialspace=True), [])


def stripped_cells(line: str, delimiter: str) -> list[str]:
    """Return the cells of one line without the spaces around them."""
    return [cell.strip() for cell in split(line, delimiter)]


def sample_lines(text: str) -> list[str]:
    """Return lines from the middle and the end, where titles do not reach; of a short text, its later part."""

    def filled_lines(piece: str) -> list[str]:
        piece = _BROKEN_CELL.sub(lambda cell: cell[0].replace("\n", " "), piece)
        return [line for line in piece.split("\n") if line.strip(" \t,;")]

    if len(text) < _LONGEST_LINE:
        lines = filled_lines(text)
        return lines[len(lines) // 3 :: max(1, len(lines) // (4 * _SAMPLE_LINES))]
    starts = (len(text) * part // 8 for part in range(2, 8))
    return [line for start in starts for line in filled_lines(text[start : start + 2**16])[1:-1][:_SAMPLE_LINES]]


def _is_one_column(sample: list[str], head: list[str], delimiter: str, decimal: str | None) -> bool:
    """Return whether the commas or spaces in the lines belong to the numbers."""
    inside = (
        r"[-+]?\d{1,3}(,\d{3})+(\.\d+)?|[-+]?\d[\d. ]*,\d+([eE][-+]?\d+)?"
        if delimiter == ","
        else r"-?\d{1,3}( \d{3})+(\.\d+)?"
    )
    split_up = [tidy(line) for line in sample if delimiter in line.strip()]
    if sum(bool(re.fullmatch(inside, line)) for line in split_up) < _NEARLY_ALL * len(split_up):
        return False
    leading = [int(match[0]) for line in split_up[:20] if (match := re.match(r"\d{1,9}(?=[, ])", line))]
    if len(leading) > 5 and decimal != delimiter and {later - earlier for earlier, later in pairwise(leading)} == {1}:
        return False  # the first part counts the rows
    above = next((head[at - 1] for at in range(1, len(head)) if NUMBER.fullmatch(tidy(head[at]))), "")
    if kind_of(head[0]) is not CellType.NUMBER and re.search(r"[^\W\d]", above):
        return delimiter not in above.strip()
    return decimal == delimiter or len(split_up) < _NEARLY_ALL * len(sample)


def _is_number_with_unit(row: list[str]) -> bool:
    return len(row) == 2 and bool(NUMBER.fullmatch(" ".join(row))) and kind_of(row[1]) is CellType.TEXT


def _has_comma_inside_time(line: str) -> bool:
    """Return whether the only comma is in the time of a line such as "Jan 5, 2024  10.3"."""
    words = line.split()
    starts = (" ".join(words[:stop]) for stop in range(2, min(len(words), 8)))
    timed = line.count(",") == 1 and any("," in start and kind_of(start) is CellType.DATE for start in starts)
    return timed and kind_of(words[-1]) is CellType.NUMBER


def find_delimiter(sample: list[str], head: list[str], decimal: str | None) -> str:
    """Return the delimiter, given a sample and the first lines that are not empty."""
    if declared := DECLARATION.fullmatch(head[0].rstrip(" ")):
        return declared[1]
    is_timed = sum(map(_has_comma_inside_time, sample)) > len(sample) / 2
    lines = "\n".join(line[:_LINE_START] for line in sample[:: len(sample) // _SAMPLE_LINES + 1])
    dialect = Detector().detect(lines, delimiters=list("\t;| " + "," * (not is_timed)))
    delimiter = (dialect and dialect.delimiter) or NO_DELIMITER
    if (
        delimiter == WHITESPACE
        and sum(_is_number_with_unit(split(line, delimiter)) for line in sample) > len(sample) / 2
    ):
        return NO_DELIMITER
    return NO_DELIMITER if delimiter in ", " and _is_one_column(sample, head, delimiter, decimal) else delimiter
