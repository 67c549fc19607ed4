"""The columns of a summary that say what moved at each change and turn, and by how much."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from barbs_jax._display.wording import ARROW, last_digit, number, percent
from barbs_jax._results.findings import Findings


class Quoted(NamedTuple):
    """One move at one cut, in the units in which it is quoted."""

    before: float
    after: float
    low: float  # the ends of the interval of after - before; NaN at a turn
    high: float
    percents: Float[np.ndarray, " 3"]  # the move, and those ends
    where: str | None
    suffix: str

    @property
    def last(self) -> int:
        """The power of ten of its last digit."""
        return last_digit(*self[:4])

    def side(self, value: float, *, grouped: bool = False) -> str:
        """Return one of its sides."""
        text = number(value, self.last, signed=bool(self.suffix), grouped=grouped)
        return text + self.suffix if text else "none"

    @property
    def sides(self) -> str:
        """What it was and what it is."""
        sides = self.side(self.after) if self.before == self.after else ARROW.join(map(self.side, self[:2]))
        return sides if self.where is None else f"{self.where}: {sides}"

    @property
    def change(self) -> str:
        """Its size, with its interval if it has one."""
        size, low, high = (number(each, self.last, signed=True) for each in (self.after - self.before, *self[2:4]))
        if self.before == self.after and not self.high > self.low:
            return ""
        return f"{size} ({low} to {high})" if low and high else size


def quoted(result: Findings, name: str) -> list[Quoted]:
    """Return a move at each cut of the outline."""
    move, (percents, ratios) = result._moves[name], result._percents(name)
    ends = np.full((2, len(move.before), 2), np.nan)
    ends[:, result._is_change] = result._intervals_of(name), ratios
    before, after = move.quoted(move.before), move.quoted(move.after)
    bounds = ends[0] if move.quoted is np.asarray else move.quoted(move.before[:, None] + ends[0]) - before[:, None]
    where = move.where or [None] * len(before)  # type: ignore[list-item]
    rows = zip(before, after, bounds, np.column_stack([percents, ends[1]]), where, strict=True)
    return [Quoted(first, second, own[0], own[1], shares, at, move.suffix) for first, second, own, shares, at in rows]


def columns(result: Findings) -> dict[str, list[str]]:
    """Return the cells at each cut of the outline, without the columns that would be empty."""
    shown, interval = (
        {name: move for name, move in result._moves.items() if move.heading},
        f"({100 * result.confidence:g}% CI)",
    )
    table: dict[str, list[str]] = {}
    for name, move in shown.items():
        rows, own = quoted(result, name), f"{name} " * (len(shown) > 1 and name != "level")
        if list(shown) == ["level"]:
            table |= {"before": [row.side(row.before) for row in rows], "after": [row.side(row.after) for row in rows]}
        else:
            table[str(move.heading)] = [row.sides for row in rows]
        if name == "level" or np.isfinite(result._intervals_of(name)).any():
            table[f"{'jump' if name == 'level' else own + 'change'} {interval}"] = [row.change for row in rows]
        table[f"{own}percent"] = [percent(row.percents[0]) if row.change else "" for row in rows]
    return {heading: cells for heading, cells in table.items() if any(cells)}
