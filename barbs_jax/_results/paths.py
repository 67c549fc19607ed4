"""The CUSUM paths behind a result's tests."""

from typing import Any

import numpy as np

from barbs_jax._drivers.host import tested_sums
from barbs_jax._drivers.options import Options
from barbs_jax._drivers.records import POOLED_STAGES
from barbs_jax._edges.inputs import Observed


def tested_paths(tests: Any, observed: Observed, options: Options, window: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return each test's splits in the caller's positions, and its absolute CUSUM on the statistic's scale."""
    sums, clock, short_window = tested_sums(observed.values, options)
    paths = []
    for test in tests:
        start, stop = test.start, test.stop
        if observed.positions is not None:
            start, stop = np.searchsorted(observed.positions, [start, stop])
        trim = short_window if test.stage in POOLED_STAGES else window
        splits = np.arange(start + trim + 1, stop - trim + 1)
        share = (clock[splits] - clock[start]) / (clock[stop] - clock[start])
        path = np.abs(sums[splits] - sums[start] - share * (sums[stop] - sums[start]))
        paths.append((observed.in_callers_positions(splits), path * (test.statistic / (path.max(initial=0) or 1))))
    return paths
