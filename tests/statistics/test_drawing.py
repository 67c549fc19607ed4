"""The ways of drawing that suit each device, against a plain account of the same draws."""

from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from barbs_jax._engines.blocks import BLOCKS
from barbs_jax._engines.compressed import BlockLaw, Compressed, CompressedInPlace, CompressedUnrolled
from barbs_jax._engines.random_numbers import Fresh
from barbs_jax._kernels.packing import Packed
from barbs_jax._procedure import resampling

WIDTH, TESTS, BATCH = 8, 5, 4


@pytest.mark.parametrize("engine", [Compressed(), CompressedUnrolled(), CompressedInPlace()], ids=repr)
def test_each_compressed_engine_draws_the_extreme_of_the_same_bridge(engine):
    rng, key, resamples = np.random.default_rng(0), jnp.array([3, 4], jnp.uint32), np.arange(WIDTH, 2 * WIDTH)
    variance = rng.dirichlet(np.ones(BLOCKS))
    time, overshoot = np.append(0, np.cumsum(rng.dirichlet(np.ones(BLOCKS)))), rng.uniform(0, 0.05, BLOCKS)
    law = BlockLaw(*(jnp.asarray(each, jnp.float32) for each in (np.sqrt(variance), time, overshoot)))
    read = Fresh(key[None], engine, WIDTH).reader(0, jnp.int32(1))
    draws = jax.jit(lambda law: engine.null(law, None, 0, read, WIDTH))(law)

    numbers = jax.jit(Compressed().generate)(key, 0, resamples.astype(np.int32))
    normal, exponential = np.split(np.asarray(numbers, float).T, 2, axis=1)
    for draw, steps, heights in zip(draws, normal * np.sqrt(variance), exponential * variance, strict=True):
        bridge = np.append(0, np.cumsum(steps)) - time * steps.sum()
        inside = (np.abs(bridge[:-1] + bridge[1:]) + np.sqrt(np.diff(bridge) ** 2 + 2 * heights)) / 2 - overshoot
        assert float(draw) == pytest.approx(max(np.abs(bridge).max(), inside.max()), rel=1e-5)


@jax.jit
def pooled_turn(drawn, due, exceedances, is_open):
    """Take a turn in which resample r exceeds r + 1 times, so that a missed or repeated one shows in the sum."""

    def count(chosen, first, due, numbers):
        resamples = (first // WIDTH * WIDTH)[:, None] + jnp.arange(WIDTH, dtype=jnp.int32)[None]
        return jnp.where((resamples >= first[:, None]) & (resamples < due[:, None]), resamples + 1, 0).sum(1)

    progress = resampling._Counts(drawn, due, exceedances, None, is_open, SimpleNamespace(width=WIDTH))
    return resampling._draw_pooled(count, BATCH, progress)[:3]


@given(st.lists(st.tuples(st.integers(0, 30), st.integers(1, 60), st.booleans()), min_size=TESTS, max_size=TESTS))
def test_pooled_tests_count_each_of_their_resamples_once(tests):
    first, more, wanted = np.array(tests, np.int32).T
    drawn, due, sums = first, first + more, np.zeros(TESTS, np.int32)
    while (is_open := (wanted > 0) & (drawn < due)).any():
        before = drawn.sum()
        drawn, _, sums = map(np.asarray, pooled_turn(drawn, due, sums, is_open))
        assert drawn.sum() > before
    np.testing.assert_array_equal(drawn, np.where(wanted, due, first))
    np.testing.assert_array_equal(sums, wanted * (due * (due + 1) - first * (first + 1)) // 2)


def test_packed_columns_come_back_as_they_were():
    rng = np.random.default_rng(0)
    tree = {
        "counts": (np.arange(3, dtype=np.int32), np.arange(12, dtype=np.int32).reshape(3, 2, 2)),
        "flags": rng.random((3, 2)) < 0.5,
        "none": np.zeros((3, 0), np.float32),
        "values": rng.random((3, 4), np.float32),
    }
    packed = jax.tree.map(np.asarray, jax.jit(Packed.of)(tree))
    assert len(packed.tables) == 3
    jax.tree.map(lambda back, own: np.testing.assert_array_equal(back, own, strict=True), packed.unpacked(), tree)
