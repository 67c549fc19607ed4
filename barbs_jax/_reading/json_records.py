"""JSON and JSON Lines as named columns of text.

A service wraps its table in objects of its own, so the whole document is searched for what has the form of one: a list
of records, lists of equal length, or values keyed by time. Each is known by its path, as a sheet is by its name.
"""

import json
import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from barbs_jax._reading.binary_tables import Columns
from barbs_jax._reading.cell_types import CellType, kind_of
from barbs_jax._reading.table import SHORTEST_SERIES, check_size, choose_part

_START = re.compile(r'\s*(\{\s*["}]|\[\s*([\[{\]]|("[^"\n]*"|[-+.\deE]+|null|NaN)\s*(,|\]\s*$)))')
# A first cell such as the range "[1, 2]" or "[0, 5)", with more on its line, starts a table.
_RANGE_THEN_MORE = re.compile(r"\s*\[[-+.\deE, ]+[\])][ \t,;|]*[^\s\[\],]")
_NOT_SPACE = re.compile(r"\S")
_TOP = "top"  # the path of the whole document
_UNNAMED = "\0"  # starts the key of a column that has no name

Found = dict[str, list[Any]]  # columns by name


def is_json(text: str) -> bool:
    """Return whether a text starts as JSON does."""
    return bool(_START.match(text[:1000])) and not _RANGE_THEN_MORE.match(text[:1000])


def _documents(text: str) -> Iterator[Any]:
    """Yield the values in a text, with numbers as they were written."""
    decoder, at = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str), 0
    while start := _NOT_SPACE.search(text, at):
        try:
            document, at = decoder.raw_decode(text, start.start())
        except json.JSONDecodeError as error:
            raise ValueError(f"Line {error.lineno}: the JSON is damaged or cut short. Correct the file.") from None
        yield document


def _is_scalar(value: Any) -> bool:
    return not isinstance(value, list | dict)


def _flattened(record: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    if _is_scalar(record):
        yield prefix, record
        return
    for key, value in record.items() if isinstance(record, dict) else enumerate(record, 1):
        yield from _flattened(
            value, f"{prefix}.{key}" if prefix else key if isinstance(key, str) else f"{_UNNAMED}{key}"
        )


def _from_rows(rows: Iterator[Any]) -> Found:
    """Return the columns of records, lists or single values."""
    found: Found = {}
    count = 0
    for count, row in enumerate(rows, 1):
        for name, value in _flattened(row):
            column = found.setdefault(name, [])
            column += [None] * (count - 1 - len(column)) + [value]
        check_size(count * len(found))
    return {name: column + [None] * (count - len(column)) for name, column in found.items()}


def _keyed_by_time(node: Any) -> bool:
    return isinstance(node, dict) and bool(node) and all(kind_of(key) is not CellType.TEXT for key in islice(node, 20))


def _holds_long_list(node: Any) -> bool:
    if isinstance(node, list):
        return len(node) >= SHORTEST_SERIES or any(map(_holds_long_list, node))
    return isinstance(node, dict) and any(map(_holds_long_list, node.values()))


def _from_split(node: dict[str, Any]) -> Found:
    """Return the table in an object that has its rows, its names and perhaps its index in separate lists."""
    lists = {key: value for key, value in node.items() if isinstance(value, list)}
    names = next((list(map(str, lists[key])) for key in ("columns", "column_names", "fields") if key in lists), [])
    if "data" not in lists or not names:
        return {}
    found = _from_rows(iter(lists["data"]))
    if len(set(names)) == len(names) == len(found) and all(name.startswith(_UNNAMED) for name in found):
        found = dict(zip(names, found.values(), strict=True))
    return ({_UNNAMED: lists["index"]} if len(lists.get("index", ())) == len(lists["data"]) else {}) | found


def _from_keys(node: dict[str, Any]) -> Found:
    """Return the table in an object whose rows, or whose columns' cells, are keyed by time or number."""
    if node and all(map(_keyed_by_time, node.values())) and len(node) < len(next(iter(node.values()))):
        keys = list(dict.fromkeys(key for column in node.values() for key in column))
        return {_UNNAMED: keys} | _from_rows({name: column.get(key) for name, column in node.items()} for key in keys)
    return {_UNNAMED: list(node)} | _from_rows(iter(node.values())) if _keyed_by_time(node) else {}


def _parallel_lists(node: dict[str, Any]) -> Found:
    """Return an object's longest lists of single values, as the columns of one table."""
    lists = {name: value for name, value in node.items() if isinstance(value, list) and all(map(_is_scalar, value))}
    return {name: value for name, value in lists.items() if len(value) == _length(lists)}


def _tables(node: Any, path: str) -> Iterator[tuple[str, Found]]:
    """Yield every table in a value, with its path."""
    if isinstance(node, dict) and (found := _from_split(node) or _from_keys(node)):
        yield path or _TOP, found
    elif isinstance(node, dict):
        yield path or _TOP, (found := _parallel_lists(node))
        for key in (key for key in node if key not in found):
            yield from _tables(node[key], f"{path}.{key}".lstrip("."))
    elif isinstance(node, list) and len(node) < SHORTEST_SERIES and _holds_long_list(node):
        for number, child in enumerate(node, 1):
            yield from _tables(child, f"{path}.{number}".lstrip("."))
    elif isinstance(node, list):
        yield path or _TOP, _from_rows(iter(node))


def _length(found: Found) -> int:
    return max(map(len, found.values()), default=0)


def _cell_text(value: Any) -> str:
    return "" if value is None else str(int(value) if isinstance(value, bool) else value).replace("\0", "")


def _all_tables(text: str) -> dict[str, Found]:
    start = list(islice(_documents(text), 2))
    tables = _tables(start[0], "") if len(start) == 1 else [(_TOP, _from_rows(_documents(text)))]
    return {path: found for path, found in tables if _length(found)}


def json_columns(text: str, wanted: str | None, notes: list[str]) -> Columns:
    """Return the columns of the table in a JSON document, or of one record to a line."""
    try:
        tables = _all_tables(text)
    except RecursionError:
        raise ValueError("The JSON is nested too deeply. Save the table as CSV.") from None
    path = choose_part({path: _length(found) for path, found in tables.items()}, wanted, "list")
    if path != _TOP:
        notes.append(f"list {path}")
    names = ["" if name.startswith(_UNNAMED) else name for name in tables[path]]
    columns = [np.array(list(map(_cell_text, column)), object) for column in tables[path].values()]
    if not any(names) and all(kind_of(column[0]) is CellType.TEXT for column in columns):
        return [column[0] for column in columns], [column[1:] for column in columns]
    return names, columns
