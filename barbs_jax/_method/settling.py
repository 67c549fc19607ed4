"""Settling some cuts at a price.

Each cut is moved to the best split between its neighbours, and dropped if it gains less than the price. A segment is
split if that gains more.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from barbs_jax._kernels.twins import Values, chosen, namespace, once, while_loop
from barbs_jax._method.design import scan_of
from barbs_jax._method.partition import Partition, alternate
from barbs_jax._method.records import Noise, Rows
from barbs_jax._method.scan import white_gains

# Values between the first cuts. Closer cuts take more sweeps to thin out; wider ones lose switches that are closer.
_SPACING = 8
# The cuts have settled once three sweeps in a row have each dropped at most the first share of them, and added at
# most the second. A needless cut only costs its price, while one that is missing spoils the noise.
_CALM, _FULL = 0.25, 0.002
_MOST_SWEEPS = 60


class _Settling(NamedTuple):
    cuts: Bool[Values, " size"]
    worths: Float[Values, " size"]  # what each gained when it was last placed
    turn: Int[Values, ""]
    calm: Int[Values, ""]  # sweeps in a row
    number: Int[Values, ""]  # of the cuts
    earlier: Bool[Values, " size"]  # the cuts as this round of three began. To end it with the same would be a cycle.


def settle(
    gains_of: Callable[[Partition, Values], Float[Values, " size"]],
    n: Values,
    cuts: Bool[Values, " size"],
    fixed: Bool[Values, " size"],
    price: Values,
    margin: int,
    is_due: Values = np.True_,
) -> tuple[Bool[Values, " size"], Float[Values, " size"]]:
    """Move, drop and add cuts beside some fixed ones until their number holds. Return them, and the gain of each."""
    xp, room = namespace(cuts, price), Partition.of(fixed, n).splits(margin)

    def sweep(state: _Settling) -> _Settling:
        cuts, worths, turn, calm, before, earlier = state
        lifted = alternate(cuts | fixed, turn) & cuts
        part = Partition.of((cuts | fixed) & ~lifted, n)
        # A cut that would gain most right beside another is left out, so that the other can move there.
        largest, place = part.peaks(gains := once(gains_of(part, price) * (room & ~part.starts)))
        is_clear = xp.minimum(place - part.first, part.first + part.length - place) >= margin
        placed = part.is_at(xp.where((largest > price) & is_clear, place, -1))
        count, phase = (moved := (cuts & ~lifted) | placed).sum(dtype=np.int32), turn % 3
        falls = count < (1 - _CALM) * before
        # While the number falls fast there is nothing to add, so that turn is skipped.
        skips = falls & (phase == 2) & (count > 0)
        earlier = chosen(phase == 0, cuts, earlier)
        has_ended = (count == 0) & (phase == 0) | (phase == 2) & ~skips & (moved == earlier).all()
        calm = (calm + 1) * (~falls & (count <= (1 + _FULL) * before)) + np.int32(3) * has_ended
        return _Settling(moved, xp.where(placed, gains, worths), turn + 1 + skips, calm, count, earlier)

    free = cuts & ~fixed
    start = _Settling(free, 0 * cuts + price, np.int32(0), np.int32(3) * ~is_due, free.sum(dtype=np.int32), free)
    return while_loop(lambda state: (state.calm < 3) & (state.turn < _MOST_SWEEPS), sweep, start)[:2]


def settled(
    rows: Rows,
    cuts: Values,
    fixed: Values,
    price: Values,
    noise: Noise | None,
    lines: bool,
    margin: int,
    is_due: Values = np.True_,
) -> tuple[Bool[Values, " size"], Float[Values, " size"]]:
    """Settle the cuts of a series under a noise."""

    def gains_of(part: Partition, price: Values) -> Float[Values, " size"]:
        if noise is None and not lines and rows.terms is None:
            return white_gains(rows.about(part, lines), part)
        return scan_of(rows, part, noise, lines).gains().best(price / 2)

    return settle(gains_of, rows.n, cuts, fixed, price + 0 * rows.unit, margin, is_due)


def grid(known: Bool[Values, " size"], n: Values, margin: int) -> Bool[Values, " size"]:
    """Return the cuts from which a path begins."""
    return (np.arange(len(known)) % max(_SPACING, margin) == 0) & Partition.of(known, n).splits(margin)
