"""Checking that labels which tell the time are those of one series, in time order.

Results count positions in the caller's series, so it is never sorted: it is refused. Sure times must rise at every
step. Those that may start again, as hours do, must only not run backwards.
"""

import re
from typing import Any

import numpy as np

from barbs_jax._time.calendar import in_fixed_unit
from barbs_jax._time.label_times import DATE, DATED, PART, YEAR, LabelTimes, label_times
from barbs_jax._time.vocabulary import named_rank

_SORT = "Sort the series into time order first, for example with sort_index(), sort() or sortby()."
_SELECT = "Select one series, or combine the repeats, for example with groupby(level=0).mean()."
_CYCLES = {(0, 23), (1, 24), (0, 47), (1, 48), (0, 59), (1, 12), (1, 31), (1, 52), (1, 53), (1, 365), (1, 366)}
_IDENTIFIER = re.compile(r"id\b|store|shop|site|station|sensor|unit|subject|member|region|item|group", re.IGNORECASE)


def checked_labels(labels: Any, length: int, *, given: bool, is_sorted: bool = False) -> Any:
    """Return labels as a NumPy array or a pandas Index, or None if they only count. Times must rise."""
    if not hasattr(labels, "__len__") or len(labels) != length or np.ndim(labels) != 1:
        raise ValueError(f"time must hold one label for each of the {length} values.")
    if given and isinstance(labels, np.ndarray) and labels.dtype.kind in "iufM":
        labels = in_fixed_unit(labels).copy()
    else:
        from barbs_jax._time.indexes import as_index

        labels = as_index(labels)
        if hasattr(labels, "levels"):
            return _checked_levels(labels, is_sorted)
        if labels.dtype.kind == "i" and np.array_equal(labels, np.arange(length)):
            return None
        if labels.dtype == object and _are_tuples(labels):
            _checked_levels(as_index(labels.tolist()), is_sorted)
    if length and not is_sorted and (times := label_times(labels, given=given)):
        _check_order([times], labels, strict=times.sure)
    return labels


def _are_tuples(labels: Any) -> bool:
    return len(labels) > 0 and all(isinstance(label, tuple) and len(label) == len(labels[0]) for label in labels)


def _counts_within_time(level: Any) -> bool:
    """Return whether a level that is not named like a time counts within one, as hours do and shops do not."""
    if level.dtype.kind not in "iuf" or _IDENTIFIER.search(str(level.name)):
        return False
    low, high = level.min(), level.max()
    counts_items = low <= 1 and level.nunique() == high - low + 1 and (low, high) != (1, 4)
    return (low, high) in _CYCLES or (level.name is None and 0 <= low < high <= 366 and not counts_items)


def _as_part(level: Any, times: LabelTimes | None, lead: LabelTimes) -> LabelTimes | None:
    """Return a level as a finer part of the leading time, or None if it tells series apart."""
    if times is not None:
        return times if times.rank > max(lead.rank, YEAR) or not (times.sure or lead.sure) else None
    if (rank := named_rank(level.name)) is not None:
        return LabelTimes(level.factorize()[0], rank, sure=False)  # such as seasons, in the order that they come
    return LabelTimes(level.to_numpy(), PART, sure=False) if lead.sure and _counts_within_time(level) else None


def _checked_levels(index: Any, is_sorted: bool) -> Any:
    """Check a MultiIndex. Return its dates if they tell the rows apart, and otherwise its tuples."""
    from barbs_jax._time.indexes import as_index

    levels = (as_index(index.get_level_values(number)) for number in range(index.nlevels))
    read = [(level, label_times(level)) for level in levels if level.nunique(dropna=False) > 1]
    timed = [(level, times) for level, times in read if times]
    tuples = index.to_flat_index().rename(tuple(index.names) if any(index.names) else None)  # the clock needs the names
    if not timed:
        return tuples
    first, lead = min(timed, key=lambda pair: pair[1].rank)
    rest = [(level, _as_part(level, times, lead)) for level, times in read if level is not first]
    parts = sorted((part for _, part in rest if part), key=lambda part: part.rank)
    others = ["an unnamed level" if level.name is None else repr(level.name) for level, part in rest if not part]
    labels = first if lead.rank == DATED and first.is_unique else tuples
    strict = lead.sure or (bool(others) and lead.rank > DATE)
    if not is_sorted:
        _check_order([lead, *parts], labels, strict=strict, levels=" and ".join(others))
    return labels


def _steps(values: Any) -> np.ndarray:
    """Return 1, 0 or -1 for each rise, repeat or fall."""
    return np.asarray(values[1:] > values[:-1], np.int8) - np.asarray(values[1:] < values[:-1], np.int8)


def _joint_steps(keys: list[Any]) -> np.ndarray:
    """Return the steps of a time in parts. A part's cycle may start anywhere, as a fiscal year's months do."""
    steps = _steps(keys[0])
    for key in keys[1:]:
        within, turns = _steps(key), _steps(np.asarray(key < key[np.argmax(steps != 0) + 1]))
        turned = np.where(steps, steps, np.where(turns, turns, within))
        steps = turned if turned.min() >= 0 and len(np.unique(key)) > 2 else np.where(steps, steps, within)
    return steps


def _check_order(keys: list[LabelTimes], labels: Any, *, strict: bool, levels: str = "") -> None:
    """Raise unless the times rise; or, if they may wrap round, unless they mostly do."""
    read = np.ones(len(labels), bool)
    for key in keys:
        read &= True if key.unread is None else ~key.unread
    positions, values = np.flatnonzero(read), [key.values if read.all() else key.values[read] for key in keys]
    unknown = np.any([each != each for each in values], axis=0)
    if strict and unknown.any():
        raise ValueError(
            f"The date at position {positions[unknown.argmax()]} is missing. Fill it in or remove that row."
        )
    steps = _joint_steps(values) if len(positions) > 1 else np.ones(0)
    rises, falls = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    if rises == len(steps) or not (strict or falls > 2 * rises + 1):
        return
    if not strict or (falls and _steps(values[0]).max() <= 0 and np.all(steps)):
        raise ValueError(f"The dates are in descending order. {_SORT}")
    step = int(np.argmax(steps <= 0))
    stacked = bool(levels) and len(set(zip(*values, strict=True))) < len(positions)
    raise _disorder(labels, positions[step + 1], steps[step] == 0, levels if stacked else "")


def _disorder(labels: Any, position: int, repeated: bool, stacked_by: str) -> ValueError:
    problem = (
        f"The date {labels[position]} is repeated at position {position}."
        if repeated
        else f"The dates are out of order at position {position} ({labels[position]})."
    )
    if stacked_by:
        return ValueError(
            f"{problem} The index stacks several series by {stacked_by}. Select one with xs(), or unstack() them for "
            'detect_batch. If that level is a part of the time, give it a name such as "month" or "hour".'
        )
    return ValueError(f"{problem} {_SELECT if repeated else _SORT}")
