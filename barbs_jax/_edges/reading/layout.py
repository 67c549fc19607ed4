"""Finding the table in a text, from a sample of its lines: the delimiter, the header, and the first row of data."""

import csv
import re
from collections import Counter
from typing import NamedTuple

from barbs_jax._edges.reading.cells import NUMBER, TIME_NAME, Kind, kind_of, tidy

WHITESPACE, NO_DELIMITER = " ", "\x1f"
_HEAD_LINES, _SAMPLE_LINES = 1000, 100
MAX_LINE = 2**17
_SPOILED_NUMBER = re.compile(r"(^|\s)-?\d+[.,]\d")
# A quoted cell that runs over several lines.
_BROKEN_CELL = re.compile(r'(?<![^,;\t|\n])"[^"\n,;\t|][^"\n]*\n[^"]{0,500}"(?=[,;\t|\n])')


class Layout(NamedTuple):
    """Where the table is, and what its columns look like."""

    delimiter: str
    kinds: list[Kind]
    first_line: int  # of the data, counted from 0
    names: list[str]
    aliases: list[list[str]]  # other rows above the data that might name the columns
    marks: frozenset[str]

    def is_data(self, row: list[str]) -> bool:
        """Return whether a row is one of the table's, as opposed to a title, header, total or footnote."""
        cells = [kind_of(cell, self.marks) for cell in row] + [Kind.MISSING] * len(self.kinds)
        if Kind.DATE in self.kinds:
            return cells[self.kinds.index(Kind.DATE)] is Kind.DATE
        numeric = [cell for cell, kind in zip(cells, self.kinds, strict=False) if kind is Kind.NUMBER]
        if not any(row) or re.fullmatch(r"(grand )?(total|sum|summe|mean|average)s?:?", tidy(row[0]), re.IGNORECASE):
            return False
        return Kind.TEXT not in numeric[:1] and (Kind.NUMBER in numeric or set(cells) == {Kind.MISSING})


def split(line: str, delimiter: str) -> list[str]:
    """Return the cells of one line."""
    if delimiter == WHITESPACE:
        line = line.replace("\t", " ").strip(" ")
    return next(csv.reader([line[:MAX_LINE]], delimiter=delimiter, skipinitialspace=True), [])


def _sample(text: str) -> list[str]:
    """Return lines from the middle and the end, where titles do not reach; of a short text, its later part."""

    def filled_lines(piece: str) -> list[str]:
        piece = _BROKEN_CELL.sub(lambda cell: cell[0].replace("\n", " "), piece)
        return [line for line in piece.split("\n") if line.strip(" \t,;")]

    if len(text) < 2**17:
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
    if sum(bool(re.fullmatch(inside, line)) for line in split_up) < 0.9 * len(split_up):
        return False
    above = next((head[at - 1] for at in range(1, len(head)) if NUMBER.fullmatch(tidy(head[at]))), "")
    if kind_of(head[0]) is not Kind.NUMBER and re.search(r"[^\W\d]", above):
        return delimiter not in above.strip()
    return decimal == delimiter or len(split_up) < 0.9 * len(sample)


def _delimiter(sample: list[str], head: list[str], decimal: str | None) -> str:
    for delimiter in ("\t", ";", "|", ",", WHITESPACE):
        rows = [split(line, delimiter) for line in sample]
        several = [row for row in rows if len(row) > 1]
        if len(several) < 0.6 * len(rows):
            continue
        if (
            delimiter == WHITESPACE
            and sum(
                len(row) == 2 and bool(NUMBER.fullmatch(" ".join(row))) and kind_of(row[1]) is Kind.TEXT for row in rows
            )
            > len(rows) / 2
        ):
            return NO_DELIMITER  # numbers with a unit
        return NO_DELIMITER if delimiter in ", " and _is_one_column(sample, head, delimiter, decimal) else delimiter
    return NO_DELIMITER


def _column_kinds(rows: list[list[str]], marks: frozenset[str]) -> list[Kind]:
    width = max(
        width
        for width, count in Counter(map(len, rows)).items()
        if count >= len(rows) / 5 or count > 0.9 * max(Counter(map(len, rows)).values())
    )
    kinds = []
    for column in range(width):
        seen = Counter(kind_of(row[column], marks) for row in rows if column < len(row))
        del seen[Kind.MISSING]
        kinds.append(seen.most_common(1)[0][0] if seen else Kind.MISSING)
    return kinds


def _names(above: list[list[str]], body: list[list[str]], kinds: list[Kind]) -> tuple[list[str], list[list[str]]]:
    """Return the header among the rows above the data, and the other rows that could be one."""
    filled = [column for column, kind in enumerate(kinds) if kind in (Kind.NUMBER, Kind.DATE)]
    block: list[list[str]] = []
    for row in reversed([row for row in above if any(row)]):
        named = sum(column < len(row) and bool(row[column]) for column in filled)
        if named < max(1, len(filled) - 1) or (len(filled) > 1 and len(row) > 1 and not any(row[1:])):
            break
        block.append(row)
    if not block:
        return [], []
    timed = (row for row in block if len(row) > 1 and TIME_NAME.search(row[0]) and Kind.DATE not in map(kind_of, row))
    names = next(timed, block[-1] if len(filled) > 1 and len(block[-1]) > 1 else block[0])
    if len(names) == len(kinds) - 1:
        # R leaves the column of row names out of its header. Otherwise names belong to the first columns.
        counts = [row[0] for row in body[:3]] in (["1", "2", "3"], ["0", "1", "2"])
        if (counts or kinds[0] is not Kind.NUMBER) and not TIME_NAME.search(names[0]):
            names = ["", *names]
    return names, block


def find_layout(
    text: str, comments: dict[int, str], delimiter: str | None, decimal: str | None, marks: frozenset[str]
) -> Layout:
    """Find the table. Comment lines have been blanked in ``text``; the early ones are given by line number."""
    sample, head = _sample(text), text[: 2**22].split("\n", _HEAD_LINES)[:_HEAD_LINES]
    if not sample:
        raise ValueError("The file holds no table. Give a CSV, TSV or xlsx file, or a column of numbers.")
    declared = re.fullmatch(r'"?sep=(.)"?', head[0].rstrip(" "))
    delimiter = delimiter or (
        declared[1] if declared else _delimiter(sample, [line for line in head if line.strip()] or [""], decimal)
    )
    kinds = _column_kinds([split(line, delimiter) for line in sample], marks)
    if Kind.NUMBER not in kinds:
        raise ValueError(
            f"No column holds numbers, in lines such as {sample[-1][:60]!r}. Check the file, or set --delimiter."
        )

    layout = Layout(delimiter, kinds, 0, [], [], marks)
    rows = [[cell.strip() for cell in split(line, delimiter)] for line in head]

    def starts_data(at: int) -> bool:
        row = rows[at]
        # A lone year or date in a title is no row, and neither is pandas' header of column numbers.
        lone = (
            len(kinds) > 1
            and not any(row[1:])
            and not all(layout.is_data(later) for later in rows[at : at + 6] if any(later))
        )
        return layout.is_data(row) and not lone and row != ["", *map(str, range(len(row) - 1))]

    first = next((at for at in range(len(rows)) if starts_data(at)), None)
    if first is None:
        raise ValueError(f"No row of data starts in the first {_HEAD_LINES} lines. Remove the text above the table.")
    if len(kinds) == 1 and first > 1 and all(rows[first - 2 : first]) and _SPOILED_NUMBER.search(rows[first - 1][0]):
        first -= 1  # a stray word in the first value is to be reported, not skipped as a second header
    names, aliases = _names(rows[bool(declared) : first], rows[first:], kinds)
    earlier = [line for number, line in comments.items() if number < first]
    if not names and earlier and len(commented := split(earlier[-1], delimiter)) == len(kinds):
        names = [name.strip() for name in commented]
    return layout._replace(first_line=first, names=names, aliases=aliases)
