"""Stage 2: a path of descriptions, from too many changes to none. The one with the shortest code is kept.

The path begins with a cut every few values, and settles them at a price that rises until no cut is left. Coming from
the fine end, it keeps short segments and regular switches, which a search from the top would not see.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from barbs_jax._kernels.twins import Values, chosen, constant, namespace, on_host, over, seldom, while_loop
from barbs_jax._method.noise import NOISES, code_lengths, wanders
from barbs_jax._method.partition import SHORTEST, Partition
from barbs_jax._method.records import Noise, Rows, Settings, Shapes
from barbs_jax._method.settling import grid, settled

# The first price is log n variances. Each next one is so far above the weakest cut's gain, and at least this share of
# the gains' harmonic mean. Larger steps are quicker, and may skip the best description.
_ABOVE_WEAKEST, _BELOW_TYPICAL = 1.4, 0.7
# The noises that wander, and by enough that a change's gain in them is far from its gain in white noise.
_SLOW = wanders(NOISES) & (NOISES.start_variance > 0.3)
# The path under slow noise begins at so many times that price, since lesser changes would not be kept.
_SECOND_PRICE = 1.8
# It is followed if that noise's code comes within this of the best with changes. More is slower, and seldom matters.
CLOSE = 20.0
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


def _code_lengths(rows: Rows, cuts: Bool[Values, " size"], shapes: Shapes, settings: Settings) -> tuple[Values, Values]:
    """Price a description. A program pays for every slot under every noise, so it first tries a few."""

    def with_slots(slots: int) -> tuple[Values, Values]:
        part = Partition.of(cuts, rows.n, slots)
        lengths, variances = code_lengths(own := rows.about(part, shapes.lines), part, shapes, settings)
        return lengths + (own.scale - rows.scale), variances

    most = len(cuts) // max(shapes.shortest - 1, SHORTEST) + 1  # n_changes may leave a row less
    if on_host(cuts) or most < 5 * _FEW_SLOTS:
        return with_slots(most)
    return seldom(cuts.sum() >= _FEW_SLOTS, lambda: with_slots(most), with_slots(_FEW_SLOTS))


def _better(old: Description, own: Description, among: Bool[np.ndarray, " noises"], is_known: Values) -> Description:
    """Return the better of a description and another, which has a length for each noise, under some of the noises."""
    xp = namespace(own.length)
    lengths = xp.where(among, own.length, np.inf)
    at = (lengths - REFUTES_WALK * is_known * (NOISES.phi == 1)).argmin()
    new = Description(
        own.cuts, Noise(*(constant(each, lengths)[at] for each in NOISES)), own.variance[at], lengths.min()
    )
    return chosen((new.length < old.length) & xp.asarray(among)[at], new, old)


class _Path(NamedTuple):
    """A place on the path under white noise, or on that under the best slow noise."""

    cuts: Bool[Values, " size"]
    price: Float[Values, ""]
    noise: Noise  # white, until the second path
    goes_on: Bool[Values, ""]  # under vmap, a series that has ended may still be given a step


def describe(rows: Rows, shapes: Shapes, settings: Settings, oddity: Values = 0.0) -> Description:
    """Return the changes and the noise that describe a series most briefly.

    ``min_size`` has no say here, since a short segment that was left out would pass for noise. ``oddity`` is
    added to the price of a noise that wanders.
    """
    xp, zero, finest = namespace(rows.values), 0 * rows.unit, grid(rows.known, rows.n, shapes.shortest)
    first_price = zero + xp.log(1.0 * rows.n) + (0 if rows.terms is None else 2 * (rows.rank - 1))

    def coarsen(state: tuple[_Path, Description, Description]) -> tuple[_Path, Description, Description]:
        path, quick, slow = state
        is_white, is_slow = path.goes_on & (path.noise.phi == 0), path.goes_on & (path.noise.phi > 0)
        under = partial(settled, rows, path.cuts, rows.known, path.price, lines=shapes.lines, margin=shapes.shortest)
        cuts, worths = seldom(is_slow, partial(under, path.noise), under(None, is_due=is_white))
        lengths, variances = _code_lengths(rows, cuts | rows.known, shapes, settings)
        own = Description(cuts, NOISES, variances, lengths + oddity * wanders(NOISES))
        quick, slow = _better(quick, own, ~_SLOW, rows.known.any()), _better(slow, own, _SLOW, rows.known.any())

        weakest, typical = xp.where(cuts, worths, np.inf).min(), over(1.0 * cuts.sum(), over(1.0 * cuts, worths).sum())
        price = xp.maximum(_ABOVE_WEAKEST * weakest, _BELOW_TYPICAL * typical)
        # In noise that wanders, what a change gains as if it were white says little. So that noise gets its own path.
        is_close = is_white & (slow.length < quick.length + CLOSE * quick.cuts.any())
        second = _Path(finest, first_price * (_SECOND_PRICE * slow.variance), slow.noise, is_close)
        return chosen(cuts.any(), path._replace(cuts=cuts & (worths > price), price=price), second), quick, slow

    none = Description(rows.known & False, white := Noise(zero, zero), zero + 1, zero + np.inf)
    start = _Path(finest, first_price, white, np.True_), none, none
    _, quick, slow = while_loop(lambda state: state[0].goes_on, coarsen, start, is_costly=True)
    return chosen(slow.length < quick.length, slow, quick)
