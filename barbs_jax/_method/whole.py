"""Single tests on the host, for `cusum_test` and for plots: a stretch's path, and plain draws from its null law."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Float

from barbs_jax._method import bootstrap, cusum, measure
from barbs_jax._method.bootstrap import TILE
from barbs_jax._method.describe import margin_of
from barbs_jax._method.search import Search


def tested(search: Search, start: int, stop: int) -> tuple[cusum.Tests, int, Iterator[Float[np.ndarray, " b"]]]:
    """Return the test of a stretch, its likeliest place, and an endless supply of draws of its statistic."""
    rows, shapes, settings = search.rows, search.shapes, search.settings
    scan = search.scan(np.isin(rows.positions, [start, stop]))
    splits = scan.part.splits(margin_of(settings)) & (rows.positions > start) & (rows.positions < stop)
    gains, own = scan.gains(), scan.part.number[start]
    tests = cusum.tests_of(scan, gains, search.law, splits, 0.0 * scan.part.length, search.key, shapes, settings)

    def draws() -> Iterator[Float[np.ndarray, " b"]]:
        handicaps = np.where(splits & (scan.variances > 0), cusum.handicaps_of(scan, splits, shapes), np.inf)[:, None]
        for first in range(0, 2**31 - TILE, TILE):
            resamples = first + np.arange(TILE, dtype=np.int32)
            cusums = bootstrap.null_cusums(scan, bootstrap.multipliers(search.key, rows.positions, resamples))
            yield np.sqrt((cusums**2 - handicaps).max((0, 2), initial=0))

    place = measure.places_of(scan.part, gains, search.law, splits, shapes, settings).median[own]
    return tests._replace(pvalue=tests.pvalue[own], statistic=tests.statistic[own]), int(place), draws()
