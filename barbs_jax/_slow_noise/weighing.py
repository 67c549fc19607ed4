"""The verdict on a series' noise: the cheapest account along the pruning of its changes is slow, or it is not."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from barbs_jax._kernels.twins import Values, on_host
from barbs_jax._slow_noise import family, pruning, views
from barbs_jax._slow_noise.likelihood import fitted
from barbs_jax._slow_noise.ratio_test import Background
from barbs_jax._slow_noise.views import LONGEST, Series

# Changes that the host weighs together. More judge the noise better, at a cost that grows with their cube.
_TOGETHER = 48
# What each change after the first costs more under slow noise, where every place is a chance of its own for a false
# one. Lower would doubt many close steps in white noise, among which slow noise can hardly be ruled out; higher would
# drop real steps in slow noise.
_SLOW_PRICE = 6.0
# Faint noise follows any gentle zigzag, so its cost grows as this power of the turns of a line that it explains away.
# At 1 a tenth of long zigzags are lost; much higher would take two of its swells for turns.
_MIMICRY = 1.25


class Weighed(NamedTuple):
    """The best account of a series."""

    is_slow: Values
    kept: Values  # whether it has each of the CUSUM's changes
    background: Background


def _weighed_part(
    series: Series, start: Values, stop: Values, places: Values, window: Values, sloping: bool
) -> Weighed:
    xp, dtype = places.__array_namespace__(), series.values.dtype
    stretch, block = series.part(start, stop, len(series.values)), -(-(stop - start) // LONGEST)
    view = views.in_blocks(stretch, block) if len(stretch.values) > LONGEST else stretch
    kept, costs = pruning.path(
        fitted(view, sloping=sloping),
        (places - start).astype(dtype) / block.astype(dtype),
        places < stop,
        sloping=sloping,
    )
    changes, extra = kept.sum(1).astype(dtype)[:, None], family.slow_costs(window, block.astype(dtype), dtype)
    is_quick = xp.isnan(extra)
    priced = costs + family.price(changes, (stop - start).astype(dtype), sloping=sloping)
    # An account that keeps every change pays once more: those hold under either noise, and the CUSUM is sharper.
    doubted = xp.maximum(changes - 1, 0) + ((changes == changes[0]) & (changes > 0))
    mimicked = changes[xp.where(is_quick[None], priced, xp.inf).min(1).argmin()] - changes
    assumed = extra[None] * (xp.maximum(mimicked, 1) ** _MIMICRY if sloping else 1)
    priced = priced + xp.where(is_quick[None], 0, assumed + _SLOW_PRICE * doubted)
    best = priced.min(1).argmin()
    background = Background(costs[best], xp.asarray(stop - start, dtype))
    return Weighed(~is_quick[priced[best].argmin()], kept[best], background)


def weighed(series: Series, places: Values, window: Values, *, sloping: bool) -> Weighed:
    """Weigh the CUSUM's changes against slow noise. The host takes many in groups, and most of the length decides."""
    xp, n = places.__array_namespace__(), len(series.values)
    if not on_host(places) or len(places) <= _TOGETHER:
        whole = _weighed_part(series, xp.asarray(0, places.dtype), xp.asarray(n, places.dtype), places, window, sloping)
        return whole if n <= LONGEST else whole._replace(background=Background.none(series.values))
    groups = np.array_split(places, -(-len(places) // _TOGETHER))
    bounds = np.array([0, *((left[-1] + right[0]) // 2 for left, right in pairwise(groups)), n])
    parts = [
        _weighed_part(series, *ends, own, window, sloping) for ends, own in zip(pairwise(bounds), groups, strict=True)
    ]
    kept = np.concatenate([part.kept | ~part.is_slow for part in parts])
    return Weighed(2 * (np.diff(bounds) @ [part.is_slow for part in parts]) > n, kept, Background.none(series.values))
