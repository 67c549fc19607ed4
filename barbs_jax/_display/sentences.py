"""What rose or fell in a series, when and by how much, in plain sentences."""

from collections.abc import Iterator
from itertools import groupby
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from barbs_jax._display.moves import Quoted, quoted
from barbs_jax._display.wording import last_digit, number, percent
from barbs_jax._kernels.twins import quietly
from barbs_jax._results.findings import Findings


class Event(NamedTuple):
    """A rise or a fall, as what follows the name of a series in a sentence."""

    size: float  # as a share of the higher level, or of the range of a series that has both signs
    brief: str  # such as "fell by 12% in 2020-04"
    whole: str
    is_proved: bool
    start: int


def _amount(row: Quoted) -> str:
    """Return its size in percent if it has one sign, unless that is too large to grasp."""
    share = abs(row.percents[0])
    if np.isfinite(share) and (share < 900 or not row.before):
        return f"by {percent(share, signed=False)}"
    factor = abs(row.after / row.before) if np.isfinite(share) else np.nan
    return (
        f"{float(f'{factor:.2g}'):,g}-fold"
        if factor < 1e6
        else f"by {number(abs(row.after - row.before), row.last, grouped=True)}"
    )


def _event(result: Findings, row: Quoted, what: str, when: str, is_proved: bool, start: int) -> Event:
    has_percent, levels = np.isfinite(row.percents[0]), np.abs(row[:2])
    scale = (
        levels.max() if has_percent else max(np.nanmax(np.abs(result._quantities["std"]), initial=0) * 6, *levels / 4)
    )
    subject = " ".join(filter(None, [what, row.where and f"of {row.where}" if what else row.where]))
    brief = f"{subject} {'rose' if row.after > row.before else 'fell'} {_amount(row)} {when}".lstrip()
    sides = f"from {row.side(row.before, grouped=True)} to {row.side(row.after, grouped=True)}"
    ends = [number(end, row.last, signed=True, grouped=True) for end in row[2:4]]
    ends = list(map(percent, row.percents[1:])) if "%" in _amount(row) else ends
    interval = f" ({100 * result.confidence:g}% interval {ends[0]} to {ends[1]})" * all(ends)
    return Event(
        min(abs(row.after - row.before) / (scale or 1), 1), brief, f"{brief}{interval}, {sides}", is_proved, start
    )


def _when(result: Findings, position: int) -> str:
    label, axis = result._axis.text([position])[0], result._axis
    is_period = axis.is_years or axis.kind == "period" or (axis.kind == "datetime" and len(label) < 10)
    return (
        f"at position {label}"
        if axis.kind == "position"
        else f"{'in' if is_period else 'on' if axis.kind == 'datetime' else 'at'} {label}"
    )


def _swings(result: Findings, proved: np.ndarray) -> Iterator[Event]:
    """Yield each stretch over which the outline keeps rising or keeps falling, between its proved jumps."""
    outline = result._outline
    level, rows = (
        np.maximum(result._form.level(outline), outline.floor),
        np.unique([outline.bounds[:-1], outline.bounds[1:] - 1]),
    )
    level = level if result._range is None else np.clip(level, *result._range)
    level[outline.bounds[1:-1] - 1] = np.where(
        result._moves["level"].before == result._moves["level"].after,
        level[outline.bounds[1:-1]],
        level[outline.bounds[1:-1] - 1],
    )
    jumps = outline.bounds[1:-1][proved & (result._moves["level"].before != result._moves["level"].after)]
    ways = np.where(np.isin(rows[1:], [*jumps, *result._hidden]), 2, np.sign(np.diff(level[rows])))
    for way, steps in groupby(np.flatnonzero(ways), ways.__getitem__):
        if way == 2:
            continue
        own = list(steps)
        start, stop = rows[own[0]], rows[own[-1] + 1]
        share = 100 * (level[stop] - level[start]) / abs(level[start]) if result._signs[0] and level[start] else np.nan
        row = Quoted(level[start], level[stop], np.nan, np.nan, np.array([share, np.nan, np.nan]), None, "")
        span = "between {} and {}".format(*result._axis.text([start + (start + 1 in outline.bounds), stop]))
        has_change = (proved & (start <= outline.bounds[1:-1]) & (outline.bounds[1:-1] <= stop + 1)).any()
        yield _event(result, row, "", _when(result, stop) if stop == start + 1 else span, bool(has_change), start)


@quietly()
def events(result: Findings) -> list[Event]:
    """Return the rises and the falls of a result, the largest first. With a direction, only those that go that way."""
    cuts = result._outline.bounds[1:-1]
    proved, found = np.isin(cuts, result.changepoints[result.significant]), list[Event]()
    for name, move in result._moves.items():
        if name == "level" or (move.heading and not result._form.has_lines and name != "peak"):
            what = "" if name == "level" else f"the {move.heading}"
            rows = zip(quoted(result, name), cuts, proved, strict=True)
            found += [
                _event(result, row, what, _when(result, cut), is_proved, cut)
                for row, cut, is_proved in rows
                if row.before != row.after and np.isfinite(row[:2]).all() and (is_proved or name != "level")
                if not (is_proved and row.low < 0 < row.high)  # what was proved there is some other move
            ]
    found += _swings(result, proved) if result._form.has_lines else []
    unwanted = {"up": "fell ", "down": "rose "}.get(result._options.direction)
    return sorted((each for each in found if not unwanted or unwanted not in each.brief), key=lambda each: -each.size)


@quietly()
def on_known(result: Findings) -> Iterator[str]:
    """Yield the effect at each known date, and what it has added up to."""
    name = next(name for name, move in result._moves.items() if move.heading)
    rows, totals = quoted(result, name), result._sizes.get("excess")
    changes, cuts = np.flatnonzero(result.known), np.flatnonzero(result._is_change)
    for change, (start, stop) in zip(changes, result._known_spans, strict=True):
        row, text = rows[cuts[change]], ""
        if row.change:
            size, low, high = map(percent, row.percents)
            share = f", or {size}" * bool(size) + f" ({low} to {high})" * bool(low and high)
            what = f"{result._moves[name].heading}" + f" of {row.where}" * bool(row.where)
            text = f"The effect on the {what} {_when(result, start)} is {row.change}{share}. "
        if totals is not None and np.isfinite(total := totals[change]):
            span = "Since then" if stop == result._axis.length else f"Until {result._axis.text([stop])[0]}"
            amount = number(abs(total), last_digit(0, total), grouped=True)
            text += (
                f"{span} the values total {amount} {'more' if total > 0 else 'less'} than the earlier fit carried on."
            )
        if text:
            yield text.strip()


@quietly()
def on_slope(result: Findings) -> Iterator[str]:
    """Yield the slope of a series that is one line, with its interval."""
    for name, move in result._moves.items():
        if len(result._outline.bounds) == 2 and f"{name}_error" in result._quantities:
            slope, error = result.slopes[0], result._quantities[f"{name}_error"][0, 0]
            reach = NormalDist().inv_cdf((1 + result.confidence) / 2) * error
            middle, low, high = move.quoted(np.array([slope, slope - reach, slope + reach]))
            last = last_digit(middle, middle, low, high)
            texts = [number(each, last, signed=bool(move.suffix)) for each in (middle, low, high)]
            size, low, high = (text and text + move.suffix for text in texts)
            interval = f" ({100 * result.confidence:g}% interval {low} to {high})" * bool(low and high)
            yield f"The {move.heading} is {size}{interval} throughout." if size else f"There is no finite {name}."
