"""The CUSUM paths behind a result's tests."""

from typing import Any

import numpy as np

from barbs_jax._drivers import single
from barbs_jax._inputs.observed import Observed
from barbs_jax._kinds.kind import Kind
from barbs_jax._slow_noise import on_host
from barbs_jax._slow_noise.log import STAGE


def tested_paths(tests: Any, observed: Observed, kind: Kind) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return each test's splits in the caller's positions, and its absolute CUSUM on the statistic's scale."""
    bounds = np.array([tests.start, tests.stop])
    start, stop = bounds if observed.positions is None else np.searchsorted(observed.positions, bounds)
    is_slow, paths = tests.stage == STAGE, []
    own = zip(start[~is_slow], stop[~is_slow], tests.stage[~is_slow], strict=True)
    cusums = single.paths(kind.searched(observed), kind.analysis(), own)
    for test, first, last in zip(tests, start, stop, strict=True):
        if test.stage == STAGE and (look := kind.look):
            path = on_host.path(
                observed.tested, observed.times if look.sloping else None, first, last, kind.options, look
            )
        else:
            path = next(cusums)
        splits = np.flatnonzero(~np.isnan(path))
        scale = test.statistic / (path[splits].max(initial=0) or 1)
        paths.append((observed.in_callers_positions(splits), path[splits] * scale))
    return paths
