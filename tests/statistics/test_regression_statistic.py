"""The kernels of the regression statistic and its bootstrap, against ordinary least squares."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import assert_rate
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from barbs_jax._statistics.regression.matrices import solve
from barbs_jax._statistics.regression.moments import Moments
from barbs_jax._statistics.regression.refits import Refits
from barbs_jax._statistics.regression.score_bootstrap import BLOCKS, ScoreLaw, Scores, tail_bounds


def noise(seed, n=300, phi=0.0):
    return lfilter([1], [1, -phi], np.random.default_rng(seed).standard_normal(n))


def kink(at, slope, t):
    return slope * np.maximum(t - at, 0)


def squares(terms, y):
    return ((y - terms @ np.linalg.lstsq(terms, y)[0]) ** 2).sum()


@jax.jit
def gains(columns, start, splits, stop):
    refits = Refits.of(Moments.of(columns, jnp.ones(columns.shape[1])), start, splits, stop)
    return refits.gains


@given(st.integers(0, 2**16 - 50), st.integers(8, 40), st.integers(0, 99))
def test_gains_are_those_of_least_squares_even_far_into_a_long_series(start, length, seed):
    t, y = np.linspace(-1, 1, 2**16), noise(seed, 2**16)
    splits = start + np.array([3, length // 2, length - 3])
    with jax.enable_x64():
        free = gains(np.stack([t**0, t, y]), np.int32(start), splits.astype(np.int32), np.int32(start + length))
    rows, y = np.arange(length), y[start : start + length]
    line = np.c_[rows**0, rows]
    for at, split in enumerate(splits - start):
        assert free[at] == pytest.approx(
            squares(line, y) - squares(np.c_[line, line * (rows >= split)[:, None]], y), abs=1e-3
        )


def test_a_collinear_term_is_passed_over():
    terms = np.random.default_rng(0).standard_normal((30, 4))
    terms[:, 2], y = terms[:, 0] - terms[:, 1], noise(1, 30)
    with jax.enable_x64():
        found = np.asarray(solve(jnp.asarray(terms.T @ terms), jnp.asarray(terms.T @ y)))
    np.testing.assert_allclose(terms @ found, terms @ np.linalg.lstsq(terms, y)[0], atol=1e-10)


def test_the_draws_follow_the_largest_gain_of_simulated_noise():
    rows, count = np.arange(2 * BLOCKS), 20_000
    line, sizes = np.c_[rows**0, rows / BLOCKS - 1], 1 + 2 * (rows < 20)
    blocks = np.moveaxis((line[:, :, None] * line[:, None, :]).reshape(BLOCKS, 2, 2, 2).sum(1), 0, 2).astype(np.float32)
    left, whole = blocks.cumsum(2)[..., :-1], blocks.sum(2)
    law = jax.jit(ScoreLaw.of)(whole, left, whole[..., None] - left, blocks * (sizes[::2] ** 2).astype(np.float32))
    normals = Scores(2).generate(jnp.array([1, 2], jnp.uint32), 0, jnp.arange(count))
    draws = np.asarray(
        jax.jit(lambda law, normals: Scores(2).null(law, None, 0, lambda _: normals, count))(law, normals)
    )

    y = np.random.default_rng(0).standard_normal((len(rows), count)) * sizes[:, None]
    extras = (np.linalg.qr(np.c_[line, line * (rows >= split)[:, None]])[0][:, 2:] for split in rows[2::2])
    simulated = np.max([((extra.T @ y) ** 2).sum(0) for extra in extras], axis=0)
    for share in 0.5, 0.05:  # both samples err, which takes sqrt(2) times the standard errors
        assert_rate(draws**2 > (gain := np.quantile(simulated, 1 - share)), share, errors=3 * 2**0.5)
        lower, upper = jax.jit(lambda law, gain: tail_bounds(law.covariances, gain))(law, np.float32(gain))
        assert lower < share < upper
