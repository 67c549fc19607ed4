"""The CUSUM paths behind a result's tests."""

from typing import Any

import numpy as np

from barbs_jax._drivers import single
from barbs_jax._inputs.observed import Observed
from barbs_jax._kinds.kind import Kind


def tested_paths(tests: Any, observed: Observed, kind: Kind) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return each test's splits in the caller's positions, and its absolute CUSUM on the statistic's scale."""
    bounds = np.array([tests.start, tests.stop])
    start, stop = bounds if observed.positions is None else np.searchsorted(observed.positions, bounds)
    paths = []
    for test, path in zip(
        tests,
        single.paths(kind.searched(observed), kind.analysis(), zip(start, stop, tests.stage, strict=True)),
        strict=True,
    ):
        splits = np.flatnonzero(~np.isnan(path))
        scale = test.statistic / (path[splits].max(initial=0) or 1)
        paths.append((observed.in_callers_positions(splits), path[splits] * scale))
    return paths
