"""Single tests, for `cusum_test` and for plots: a stretch's path, and plain draws from its null law."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from jaxtyping import Float

from barbs_jax._kernels.twins import Values, namespace
from barbs_jax._method import bootstrap, cusum, measure
from barbs_jax._method.bootstrap import TILE
from barbs_jax._method.describe import margin_of
from barbs_jax._method.partition import Partition
from barbs_jax._method.search import Search


def counted(test: cusum.Tests, draws: Float[Values, " b"], alpha: Values) -> tuple[Values, Values]:
    """Return a test's p-value from its draws, and whether that lies within two standard errors of alpha."""
    xp, count, reached = namespace(draws), len(draws), (draws >= test.statistic.astype(draws.dtype)).sum()
    # A p-value too small to be counted is that of the formula.
    pvalue = xp.where(reached > 0, (1 + reached) / (count + 1), xp.minimum(test.pvalue, 1 / (count + 1)))
    return pvalue, (abs(pvalue - alpha) < 2 * xp.sqrt(alpha * (1 - alpha) / count)) & (reached > 0)


def tested(
    search: Search, start: int, stop: int
) -> tuple[cusum.Tests, Values, Callable[[Values], Float[Values, " b"]]]:
    """Return the test of a stretch, its likeliest place, and a function that draws the tile from some resample on."""
    found, xp, positions = search.found, namespace(search.found.length), np.arange(len(search.found.known))
    part = Partition.of(xp.asarray(np.isin(positions, [start, stop])), found.n)
    profile, own = found.profile(part, part), part.number[start]
    splits = part.splits(margin_of(found.shapes, found.settings)) & (positions > start) & (positions < stop)
    tests = cusum.tests_of(profile, splits, 0.0 * part.length, search.key, found.settings)

    def draws(first: Values) -> Float[Values, " b"]:
        handicaps = xp.where(splits & (profile.rates > 0), cusum.handicaps_of(profile, splits), np.inf)[:, None]
        multipliers = bootstrap.multipliers(search.key, positions, first + xp.arange(TILE, dtype=np.int32))
        return xp.sqrt((profile.null_heights(multipliers) - handicaps).max((0, 2), initial=0))

    place = measure.quantiles_of(part, measure.mass_of(part, profile.likelihood, splits), found.settings.tail)[0, own]
    return tests._replace(pvalue=tests.pvalue[own], statistic=tests.statistic[own]), place, draws
