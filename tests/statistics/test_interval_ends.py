"""A calibrated interval stops at the neighbouring changes."""

import numpy as np
import pytest
from helpers import paper, steps


@pytest.mark.filterwarnings("ignore::barbs_jax.ModelWarning")
def test_a_weak_change_beside_a_strong_one_has_its_interval_end_before_it():
    for seed in range(10):
        x = steps(seed, means=[0] * 5 + [30, 30.7] + [60] * 5)
        result = paper.detect(x, method="calibrated", n_changes=3)
        bounds, (low, high) = np.r_[0, result.changepoints, len(x)], result.intervals.T
        assert (bounds[:-2] <= low).all()
        assert (high <= bounds[2:]).all()
