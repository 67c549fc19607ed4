"""A program's sums and maxima of segments, against those of their slices."""

from functools import partial

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from barbs_jax._kernels.segments import Numbering


@partial(jax.jit, static_argnames="slots")
def reduced(number, values, slots):
    segments = Numbering.of(number, slots)
    return segments.sums(values), segments.maxima(values), segments.at_rows(segments.first)


@pytest.mark.parametrize(
    ("shape", "slots"), [((101,), 9), ((2, 101), 9), ((5, 101), 9), ((100,), 4), ((2, 3, 128), 4)], ids=str
)
@given(cuts=st.sets(st.integers(1, 99), max_size=12), seed=st.integers(0, 999))
def test_each_segment_with_a_slot_has_its_own_sum_and_maximum(shape, slots, cuts, seed):
    bounds, values = [0, *sorted(cuts), shape[-1]], np.random.default_rng(seed).standard_normal(shape, np.float32)
    number = np.repeat(np.arange(len(cuts) + 1, dtype=np.int32), np.diff(bounds))
    sums, maxima, begins = map(np.asarray, reduced(number, values, slots))
    for slot in range(slots):
        own = values[..., number == slot]
        assert sums[..., slot] == pytest.approx(own.sum(-1), abs=1e-4)
        assert np.array_equal(maxima[..., slot], own.max(-1, initial=-np.inf))
    assert np.array_equal(begins[number < slots], np.array(bounds)[number][number < slots])
