"""Rounding in a noiseless trend is not a change, and what is more than rounding still is."""

import numpy as np
import pytest

import barbs_jax as bx

pytestmark = pytest.mark.filterwarnings("ignore::barbs_jax.ModelWarning")
T = np.arange(200)
LATE = T >= 100


@pytest.mark.parametrize("digits", [0, 2, 5])
@pytest.mark.parametrize("teeth", [1, 4, 9, 37])
def test_a_rounded_line_has_only_its_true_changes(digits, teeth):
    line = (7 + teeth / len(T) / 10**digits) * T
    for extra, expected in (0, []), (20 * LATE, [100]), (np.pi * LATE * (T - 99.5), [100]):
        assert bx.detect(np.round(line + extra, digits), change="trend").changepoints.tolist() == expected


@pytest.mark.parametrize("x", [1 * LATE, 2 * T + LATE, 10 * T + 5 * LATE, np.round(7.03 * T) + 5 * LATE])
def test_a_small_true_jump_in_whole_numbers_is_found(x):
    assert bx.detect(x, change="trend").changepoints.tolist() == [100]


@pytest.mark.parametrize("seed", range(12))
def test_the_rounding_of_floats_beside_an_exact_kink_is_no_change(seed):
    rng, t = np.random.default_rng(seed), np.arange(500)
    place, turn = rng.integers(30, 470), rng.uniform(0.5, 4)
    assert bx.detect(t - turn * np.maximum(t - place, 0), change="trend").changepoints == pytest.approx([place], abs=1)
