"""The CUSUM paths behind a result's tests."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from barbs_jax._api import passing
from barbs_jax._drivers import single
from barbs_jax._drivers.one_pass import KNOWN
from barbs_jax._inputs.observed import Observed
from barbs_jax._kinds.auto import with_logarithms
from barbs_jax._kinds.kind import Kind


def _own_paths(kind: Kind, observed: Observed, tests: Any, is_growth: bool) -> Iterator[np.ndarray]:
    """Yield the path of each of the search's own tests, given as a start, a stop and a stage."""
    if kind.options.is_published:
        return single.paths(observed.tested, kind.options, tests)
    logarithms = with_logarithms(observed) if is_growth else observed
    return iter(passing.paths(logarithms, kind, tests, in_logarithms=is_growth))


def tested_paths(tests: Any, observed: Observed, kind: Kind, is_growth: bool) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return each test's splits in the caller's positions, and its absolute CUSUM on the statistic's scale."""
    start, stop = observed.among_present(np.array([tests.start, tests.stop]))
    is_own, paths = tests.stage != KNOWN, []
    cusums = _own_paths(kind, observed, zip(start[is_own], stop[is_own], tests.stage[is_own], strict=True), is_growth)
    for test in tests:
        if test.stage == KNOWN:
            paths.append((np.array([test.location]), np.array([test.statistic])))
            continue
        path = next(cusums)
        splits = np.flatnonzero(~np.isnan(path))
        scale = test.statistic / (path[splits].max(initial=0) or 1)
        paths.append((observed.in_callers_positions(splits), path[splits] * scale))
    return paths
