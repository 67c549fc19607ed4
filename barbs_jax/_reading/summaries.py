"""Rows that sum up other rows: totals, subtotals, means and the like.

A total left among the data is a false change, and a value taken for a total is lost. So a row goes if its label says
what it is, or on two signs together: it stands out by its label or size, and its value is the sum or another statistic
of the rows above.
"""

import re
from collections import Counter
from contextlib import suppress

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from barbs_jax._reading.cell_types import CellType, kinds_of, shapes_of
from barbs_jax._reading.numbers import parse_numbers
from barbs_jax._reading.request import Request
from barbs_jax._reading.table import SHORTEST_SERIES, Table
from barbs_jax._time.vocabulary import SUMMARY, WHOLE_YEAR, folded

# How many times larger than the rows above it a sum must be, to be taken for one without a label. Higher misses the
# subtotal of three like values; lower takes a value of a growing series for the sum of those before it.
_FAR = 2.5
# Rows that a sum's size is compared with, and earlier subtotals from which it may run. More find totals over more
# parts, and give chance more sums to match.
_NEAR_ROWS = 20
# Last rows that may be a block of statistics: one for each of those below. More would only test more rows of data.
_CLOSING_ROWS = 8
# A match this close, in standard deviations, is taken for no accident. It is about the chance that a row of data
# matches and is lost; a smaller one needs more digits than totals are printed with.
_CHANCE = 5e-4
# Of the labels that must share a form for the others to stand out. Higher fails where every third row is a subtotal;
# lower makes ordinary names stand out.
_USUAL_SHARE = 0.6
_STATISTICS = (np.sum, np.mean, np.median, np.min, np.max, len, np.std, lambda values: np.std(values, ddof=1))

Rows = Bool[np.ndarray, " rows"]


def _odd_labels(table: Table, column: int) -> Rows:
    """Return the rows whose time or label is unlike most. Of labels with no common form, only empty ones are."""
    if table.is_typed(column):
        return table.columns[column].isna()
    if table.kinds[column] is not CellType.TEXT:
        return kinds_of(table.text(column), table.marks) != table.kinds[column]
    codes, shapes = shapes_of(table.text(column))
    forms = np.array([re.sub("1+", "1", shape.strip()) for shape in shapes], object)
    sizes: Counter[str] = Counter()
    for form, size in zip(forms, np.bincount(codes), strict=True):
        sizes[form] += size
    usual, size = sizes.most_common(1)[0]
    return (forms != usual if size > _USUAL_SHARE * len(codes) else forms == "")[codes]


def _named_summaries(table: Table, labels: list[int], odd: Rows) -> Rows:
    """Return the rows that call themselves a total: by their whole label, or by a word if the label is odd."""
    named = np.zeros(len(odd), bool)
    for column in (column for column in labels if table.kinds[column] is CellType.TEXT):
        codes, shapes = shapes_of(table.text(column))
        whole = np.array([bool(SUMMARY.fullmatch(folded(shape).strip(" :*"))) for shape in shapes])[codes]
        named |= whole if whole.mean() < 0.5 else False
    for at in np.flatnonzero(odd).tolist():
        named[at] |= bool(SUMMARY.search(folded(" ".join(table.row(at)))))
    return named


def _rounding(cell: str) -> float:
    decimals = re.search(r"[.,](\d{1,20})\D*$", cell)
    return 0.5 * 10.0 ** -(len(decimals[1]) if decimals else 0)


def _sums(values: Float[np.ndarray, " rows"], cells: np.ndarray, candidates: Rows, odd: Rows, named: Rows) -> Rows:
    """Return the named rows, and those that add up the rows since the top or since a recent summary."""
    found, running = named.copy(), np.cumsum(values) - values
    starts, left_out = [0.0], 0.0  # the sum of the data above each summary, and that of the summaries
    for at in np.flatnonzero(candidates | named).tolist():
        value, total, near = values[at], running[at] - left_out, slice(max(0, at - _NEAR_ROWS), at)
        terms = np.abs(values[near][~found[near]])
        far = np.count_nonzero(terms) > 2 and abs(value) > _FAR * terms.max()
        slack = min(10 * _rounding(cells[at]), abs(value) / 200) if far else 0  # the terms may each have been rounded
        adds_up = any(abs(total - start - value) <= slack + 1e-9 * abs(value) for start in [0, *starts[-_NEAR_ROWS:]])
        if found[at] or (value and adds_up and (far or (odd[at] and len(terms) > 1))):
            found[at], left_out = True, left_out + value
            starts.append(total)
    return found


def _is_exact(value: float, cell: str, statistic: float, spread: float) -> bool:
    """Return whether a value equals a statistic to more digits than chance would give."""
    return abs(value - statistic) <= _rounding(cell) < _CHANCE * spread


def _closing_statistics(values: Float[np.ndarray, " rows"], cells: np.ndarray, found: Rows, odd: Rows) -> Rows:
    """Return the last rows if each is a statistic of the data, and the first of them is clearly no data."""
    closing = np.zeros(len(values), bool)
    for end in range(max(len(values) - _CLOSING_ROWS, SHORTEST_SERIES), len(values)):
        data = values[:end][np.isfinite(values[:end]) & ~found[:end]]
        if len(data) < 2:
            continue
        total, spread = data.sum(), data.std()
        exact = _is_exact(values[end], cells[end], total, spread * np.sqrt(len(data)))
        if found[end] or odd[end] or exact or _is_exact(values[end], cells[end], data.mean(), spread):
            statistics = np.array([statistic(data) for statistic in _STATISTICS])
            rows = range(end, len(values))
            matching = [np.abs(values[at] - statistics).min() <= _rounding(cells[at]) for at in rows]
            if (matching | found[end:] | odd[end:]).all():
                closing[end:] = matching | found[end:]
                break
    return closing


def _computed_summaries(
    values: Float[np.ndarray, " rows"], cells: np.ndarray, odd: Rows, named: Rows, inside: bool
) -> Rows:
    """Return the rows that the values show to be summaries. ``inside`` also looks at rows with ordinary labels."""
    terms = np.where(np.isfinite(values), values, 0)
    large = np.abs(terms) > _FAR * np.median(np.abs(terms))
    large[: 0 if inside and (large[-1] or odd[-1] or named[-1]) else -_CLOSING_ROWS] = False
    found = _sums(terms, cells, odd | large, odd, named)
    closing = _closing_statistics(values, cells, found, odd)
    # Ordinary rows can add up by chance, so they count only in a table that also ends with a summary.
    found = closing | (found & (closing[-1] | odd | named))
    rest = terms[1:][~found[1:]]
    far = abs(terms[0]) > max(_FAR * np.abs(rest).max(initial=0), _rounding(cells[0]) / _CHANCE)
    stands_out = odd[0] or (inside and far)
    found[0] |= stands_out and terms[0] != 0 and abs(rest.sum() - terms[0]) <= _rounding(cells[0])
    return found


def _ends_high(table: Table, column: int, request: Request) -> bool:
    """Return whether one of the last values dwarfs those before, as a total would."""
    values = np.abs(np.nan_to_num(parse_numbers(table.rows(slice(-_NEAR_ROWS, None)), column, request, [])))
    before, last = values[:-_CLOSING_ROWS], values[-_CLOSING_ROWS:]
    return bool(np.count_nonzero(before) > len(before) / 2 and last.max() / _FAR > before.max())


def _summaries(table: Table, times: list[int], labels: list[int], column: int, odd: Rows, request: Request) -> Rows:
    found, labelled = _named_summaries(table, labels, odd), bool(labels) and not times
    if len(times) > 1 and table.kinds[times[-1]] is CellType.TEXT:
        found |= pd.Series(table.text(times[-1]), dtype=object).str.fullmatch(WHOLE_YEAR).to_numpy(bool)
    if request.rows or len(odd) < 3:
        return found
    with suppress(ValueError), np.errstate(all="ignore"):  # a bad value is reported when the column is read
        if odd.any() or labelled or _ends_high(table, column, request):
            values = parse_numbers(table, column, request, [])
            return _computed_summaries(values, table.text(column), odd, found, inside=labelled)
    return found


def without_summaries(table: Table, times: list[int], column: int, request: Request, notes: list[str]) -> Table:
    """Leave out totals and the like, judged by the time or the labels, and by the values of one column."""
    labels = times or [label for label in table.of_kind(CellType.TEXT) if label < column]
    # Of several time columns the first may be written only when it changes.
    label = labels[-1:] if labels and table.kinds[labels[-1]] is not CellType.TEXT else labels[:1]
    odd = _odd_labels(table, label[0]) if label else np.zeros(len(table.lines), bool)
    if times and odd.any():  # the shorter of two tables side by side ends in such rows
        blank = odd & np.logical_and.reduce(
            [kinds_of(table.text(at), table.marks) == CellType.MISSING for at in (*times, column)]
        )
        if not blank.all():
            table, odd = table.without(blank, "with no time and no value", notes), odd[~blank]
    found = _summaries(table, times, labels, column, odd, request)
    if not times and odd[-1] and not found[-1] and odd.mean() < 0.1 and not request.rows:
        notes.append(
            f"warning: line {table.lines[-1]} has a label unlike the others and was read as data. If it is a summary, "
            f"use --rows {table.lines[0]}-{table.lines[-2]}"
        )
    return table if found.all() else table.without(found, "of totals or summaries", notes)
