"""Leaving out the changes that are below min_jump, once the search has proved them."""

import numpy as np

from barbs_jax._kernels.twins import Values, group_sums, ratio, while_loop
from barbs_jax._procedure.stepwise import Found
from barbs_jax._slow_noise.views import Series


def _sizes(series: Series, places: Values, sloping: bool) -> Values:
    """Return the root mean square gap between each change's two fits, on the side where it is smaller."""
    xp, (values, times) = places.__array_namespace__(), series
    segments = xp.searchsorted(places, np.arange(len(values), dtype=places.dtype), side="right")

    def means(terms: Values) -> Values:
        return ratio(*(group_sums(each, segments, len(places) + 1) for each in (terms, 0 * terms + 1)))

    levels, middles = means(values), means(times)
    spreads = means((offsets := times - middles[segments]) ** 2)
    slopes = sloping * ratio(means(offsets * (values - levels[segments])), spreads)
    rise, run, turn = xp.diff(levels), xp.diff(middles), xp.diff(slopes)
    before, after = (
        (rise - slopes[1:] * run) ** 2 + turn**2 * spreads[:-1],
        (rise - slopes[:-1] * run) ** 2 + turn**2 * spreads[1:],
    )
    return xp.sqrt(xp.minimum(before, after))


def large_changes(series: Series, found: Found, exempt: Values, least: Values, *, sloping: bool) -> Found:
    """Drop the smallest change while it is below the least, but none at the ``exempt`` places."""
    xp, n = found.places.__array_namespace__(), len(series.values)

    def sized(found: Found) -> tuple[Found, Values]:
        is_open = (found.places < n) & ~xp.isin(found.places, exempt)
        return found, xp.where(is_open, _sizes(series, found.places, sloping), xp.inf)

    def drop(state: tuple[Found, Values]) -> tuple[Found, Values]:
        found, sizes = state
        return sized(found.among((np.arange(len(sizes)) != sizes.argmin()) & (found.places < n), n))

    return while_loop(lambda state: (state[1] < least).any(), drop, sized(found))[0]
