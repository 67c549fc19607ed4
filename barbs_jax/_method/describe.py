"""Stage 2: a path of descriptions, from too many changes to none. The one with the shortest code is kept.

The path begins with a cut every few values. Each cut is moved to the best split between its neighbours, and dropped if
it gains less than a price; a segment is split if that gains more. The price then rises, until no cut is left. Coming
from the fine end, it keeps short segments and regular switches, which a search from the top would not see.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from barbs_jax._kernels.twins import Values, chosen, namespace, on_host, over, seldom, while_loop
from barbs_jax._method.design import scan_of
from barbs_jax._method.noise import NOISES, code_lengths, wanders
from barbs_jax._method.partition import Partition, alternate
from barbs_jax._method.records import Noise, Rows, Settings, Shapes

# Values between the first cuts. Closer cuts take more sweeps to thin out; wider ones lose switches that are closer.
_SPACING = 8
# The first price is log n variances. Each next one is so far above the weakest cut's gain, and at least this share of
# the gains' harmonic mean. Larger steps are quicker, and may skip the best description.
_ABOVE_WEAKEST, _BELOW_TYPICAL = 1.4, 0.7
# The noises that wander, and by enough that a change's gain in them is far from its gain in white noise.
_SLOW = wanders(NOISES) & (NOISES.start_variance > 0.3)
# The path under slow noise begins at so many times that price, since lesser changes would not be kept.
_SECOND_PRICE = 1.8
# It is followed if that noise's code comes within this of the best with changes. More is slower, and seldom matters.
CLOSE = 20.0
# The cuts have settled once three sweeps in a row have each dropped at most the first share of them, and added at
# most the second. A needless cut only costs its price, while one that is missing spoils the noise.
_CALM, _FULL = 0.25, 0.002
_MOST_SWEEPS = 60
_FEW_SLOTS = 32  # which nearly all descriptions fit
# A known change pays no price that would guard it against a walk. So beside one, a noise that wanders is taken for a
# walk unless the likelihood ratio refutes that, at a level of about 0.005.
REFUTES_WALK = 8.0


class Description(NamedTuple):
    """Some changes and a noise, with the length of their code."""

    cuts: Bool[Values, " size"]
    noise: Noise
    variance: Float[Values, ""]  # of the weighted innovations
    length: Float[Values, ""]


def margin_of(shapes: Shapes, settings: Settings) -> int:
    """Return the length of the shortest segment."""
    return max(shapes.shortest, settings.min_size or 0)


def settle(
    gains_of: Callable[[Partition, Values], Float[Values, " size"]],
    n: Values,
    cuts: Bool[Values, " size"],
    fixed: Bool[Values, " size"],
    price: Values,
    margin: int,
) -> tuple[Bool[Values, " size"], Float[Values, " size"]]:
    """Move, drop and add cuts beside some fixed ones until their number holds. Return them, and the gain of each."""
    xp = namespace(cuts, price)

    def sweep(state: tuple[Values, ...]) -> tuple[Values, ...]:
        cuts, worths, turn, calm, before = state
        lifted = alternate(cuts | fixed, turn) & cuts
        part = Partition.of((cuts | fixed) & ~lifted, n)
        # A cut that would gain most right beside another is left out, so that the other can move there.
        gains = gains_of(part, price) * ((splits := part.splits(margin)) | part.beside(cuts, margin))
        placed = part.is_largest(gains) & (gains > price) & splits
        count = (moved := (cuts & ~lifted) | placed).sum(dtype=np.int32)
        falls = count < (1 - _CALM) * before
        # While the number falls fast there is nothing to add, so that turn is skipped.
        skips = falls & (turn % 3 == 2) & (count > 0)
        calm = xp.where((count == 0) & (turn % 3 == 0), 3, (calm + 1) * (~falls & (count <= (1 + _FULL) * before)))
        return moved, xp.where(placed, gains, worths), turn + 1 + skips, calm, count

    def goes_on(state: tuple[Values, ...]) -> Values:
        return (state[3] < 3) & (state[2] < _MOST_SWEEPS)

    start = cuts & ~fixed, 0 * cuts + price, np.int32(0), np.int32(0), (cuts & ~fixed).sum(dtype=np.int32)
    return while_loop(goes_on, sweep, start)[:2]


def settled(
    rows: Rows, cuts: Values, fixed: Values, price: Values, noise: Noise | None, lines: bool, margin: int
) -> tuple[Bool[Values, " size"], Float[Values, " size"]]:
    """Settle the cuts of a series under a noise."""

    def gains_of(part: Partition, price: Values) -> Float[Values, " size"]:
        return scan_of(rows, part, noise, lines).gains().best(price / 2)

    return settle(gains_of, rows.n, cuts, fixed, price + 0 * rows.unit, margin)


def grid(known: Bool[Values, " size"], n: Values, margin: int) -> Bool[Values, " size"]:
    """Return the cuts from which a path begins."""
    return (np.arange(len(known)) % max(_SPACING, margin) == 0) & Partition.of(known, n).splits(margin)


def _code_lengths(rows: Rows, cuts: Bool[Values, " size"], shapes: Shapes, settings: Settings) -> tuple[Values, Values]:
    """Price a description. A program pays for every slot under every noise, so it first tries a few."""

    def with_slots(slots: int | None) -> tuple[Values, Values]:
        part = Partition.of(cuts, rows.n, slots)
        lengths, variances = code_lengths(own := rows.about(part, shapes.lines), part, shapes, settings)
        return lengths + (own.scale - rows.scale), variances

    if on_host(cuts) or len(cuts) < 16 * _FEW_SLOTS:
        return with_slots(None)
    return seldom(cuts.sum() >= _FEW_SLOTS, lambda: with_slots(None), with_slots(_FEW_SLOTS))


def _best_on_path(
    rows: Rows,
    noise: Noise | None,
    variance: Values,
    best: tuple[Description, Description],
    oddity: Values,
    shapes: Shapes,
    settings: Settings,
) -> tuple[Description, Description]:
    """Follow the path under one noise. Return the best descriptions so far in quick noise, and in slow noise."""
    xp = namespace(rows.values)

    def coarsen(state: tuple[Values, ...]) -> tuple[Values, ...]:
        cuts, price, best, _ = state
        cuts, worths = settled(rows, cuts, rows.known, price, noise, shapes.lines, shapes.shortest)
        lengths, variances = _code_lengths(rows, cuts | rows.known, shapes, settings)

        def better(old: Description, among: Bool[np.ndarray, " noises"]) -> Description:
            own_lengths = xp.where(among, lengths + oddity * wanders(NOISES), np.inf)
            at = (own_lengths - REFUTES_WALK * rows.known.any() * (NOISES.phi == 1)).argmin()
            own = Description(cuts, Noise(*(xp.asarray(each)[at] for each in NOISES)), variances[at], own_lengths.min())
            return chosen((own.length < old.length) & xp.asarray(among)[at], own, old)

        weakest, typical = xp.where(cuts, worths, np.inf).min(), over(1.0 * cuts.sum(), over(1.0 * cuts, worths).sum())
        price = xp.maximum(_ABOVE_WEAKEST * weakest, _BELOW_TYPICAL * typical)
        return (
            cuts & (worths > price),
            price,
            (better(best[0], ~_SLOW), better(best[1], _SLOW)),
            cuts.any(),
        )

    price = xp.log(1.0 * rows.n) + (0 if rows.terms is None else 2 * (rows.rank - 1))
    start = grid(rows.known, rows.n, shapes.shortest), price * variance, best, np.True_
    return while_loop(lambda state: state[3], coarsen, start, is_costly=True)[2]


def describe(rows: Rows, shapes: Shapes, settings: Settings, oddity: Values = 0.0) -> Description:
    """Return the changes and the noise that describe a series most briefly.

    ``min_size`` has no say here, since a short segment that was left out would pass for noise. ``oddity`` is
    added to the price of a noise that wanders.
    """
    zero = 0 * rows.unit
    none = Description(rows.known & False, Noise(zero, zero), zero + 1, zero + np.inf)
    best = quick, slow = _best_on_path(rows, None, zero + 1, (none, none), oddity, shapes, settings)
    # In noise that wanders, what a change gains as if it were white says little. So that noise gets a path of its own.
    is_close = slow.length < quick.length + CLOSE * quick.cuts.any()
    quick, slow = seldom(
        is_close,
        lambda: _best_on_path(rows, slow.noise, _SECOND_PRICE * slow.variance, best, oddity, shapes, settings),
        best,
    )
    return chosen(slow.length < quick.length, slow, quick)
