"""The parts of the statistic of many features, against plain NumPy and closed forms."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import assert_between, assert_rate
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats

from barbs_jax._kernels import draws
from barbs_jax._noise import whitening
from barbs_jax._noise.cells import Cells
from barbs_jax._statistics.features import pooled_cusum
from barbs_jax._statistics.features.columnwise import PackedColumn, map_columns
from barbs_jax._statistics.features.signs import SignLaw, Signs, SignSource, tail_bound
from barbs_jax._statistics.features.two_sample import step_up

KEY, SHARES = jnp.array([1, 2], jnp.uint32), np.arange(1, 16) / 16


def problem(columns=6, gaps=0.0):
    """Return 192 rows of correlated noise, their tables, and a law for them."""
    generator = np.random.default_rng(0)
    x = generator.standard_normal((192, columns)) + 0.5 * generator.standard_normal((192, 1))
    x[generator.random(x.shape) < gaps] = np.nan
    prefix, n_before = (np.pad(each.cumsum(0), ((1, 0), (0, 0))) for each in (np.nan_to_num(x), ~np.isnan(x)))
    blocks = np.nan_to_num(x - np.nanmean(x, 0)).reshape(64, 3, columns).sum(1)
    weights, pooling = (
        1 / np.linalg.norm(blocks, axis=0),
        pooled_cusum.Pooling(*jnp.array([columns, 4, 64], jnp.float32)),
    )
    law = SignLaw(*jnp.array([0, 192, 1]), *map(jnp.float32, (weights, SHARES * (1 - SHARES))), pooling)
    return blocks * weights, SignSource(jnp.float32(prefix), jnp.int32(n_before)), law


@jax.jit
def null(law, source, resamples):
    return Signs().null(law, source, 0, lambda _: draws.signs(KEY, resamples), len(resamples))


def test_signs_are_fair_and_independent():
    signs = np.asarray(draws.signs(KEY, jnp.arange(20_000)))
    assert set(np.unique(signs)) == {-1, 1}
    assert np.abs(signs @ signs.T / 20_000 - np.eye(64)).max() < 5 / 20_000**0.5
    assert_rate(signs.ravel() > 0, 0.5)


@pytest.mark.parametrize("gaps", [0.0, 0.3])
def test_the_draws_are_those_of_the_definition(gaps):
    blocks, source, law = problem(gaps=gaps)
    n_before, expected = np.asarray(source.n_before), []
    for signs in np.asarray(draws.signs(KEY, jnp.arange(50))).T:
        running = (signs[:, None] * blocks).cumsum(0)
        bridges = running[3:-1:4] - n_before[12:-1:12] / n_before[-1] * running[-1]
        squares = bridges**2 / (SHARES * (1 - SHARES))[:, None]
        dense = np.maximum((np.cbrt(squares.mean(1)) - 1 + 1 / 18) * 18**0.5, 0) ** 2
        sparse = squares.max(1) * (1 + squares.max(1) / 128) - 2 * np.log(12) + 0.8
        expected.append(np.sqrt(max((np.maximum(dense, sparse) + 3 * np.log(4 * SHARES * (1 - SHARES))).max(), 0)))
    np.testing.assert_allclose(null(law, source, jnp.arange(50)), expected, atol=2e-3)


@pytest.mark.parametrize("columns", [1, 6])
def test_the_tail_lies_between_its_bounds(columns):
    blocks, source, law = problem(columns)
    law = law._replace(pooling=law.pooling._replace(freedom=jnp.float32(min(columns, 4))))
    statistics = np.asarray(null(law, source, jnp.arange(200_000)))
    blocks = pooled_cusum.BlockSums(jnp.float32(blocks), jnp.linspace(0, 1, 65)[:, None], jnp.full(1, 192.0))
    bounds = {root: float(jax.jit(tail_bound)(law, blocks, jnp.float32(root**2))) for root in (1, 2, 3, 4, 5, 12)}
    for root, bound in bounds.items():
        assert_between(statistics >= root, stats.norm.sf(root) / 8, min(bound, 1))
    assert bounds[12] < 1e-6


@pytest.mark.parametrize("phi", [-0.5, 0.0, 0.6])
def test_whitening_leaves_the_shocks_over_one_less_phi(phi):
    shocks = np.random.default_rng(1).standard_normal(2**15)
    x = jnp.float32(signal.lfilter([1], [1, -phi], shocks))
    noise = jax.jit(lambda x: whitening.whitened(x, Cells(jnp.int32(len(x)), len(x))))(x)
    # The estimate's error, of 4 standard errors, reaches the result once through x and once through the scale.
    assert np.std(np.asarray(noise) * (1 - phi) - shocks) < 4 * 2 / 2**7.5 / (1 - abs(phi))


@jax.jit
def cumulated(table, n):
    def of_column(x):
        column = PackedColumn.of(x, n, True)
        return column.in_rows(jnp.cumsum(column.values))

    return map_columns(of_column, table, 1)


@given(st.integers(0, 2**32 - 1), st.integers(40, 63))
def test_columns_are_mapped_without_their_gaps(seed, n):
    generator = np.random.default_rng(seed)
    table = np.where(generator.random((64, 67)) < 0.2, np.nan, generator.integers(-9, 9, (64, 67)))
    expected = np.where(np.isnan(table), np.nan, np.nancumsum(table, 0))
    np.testing.assert_array_equal(cumulated(jnp.float32(table), n)[:n], expected[:n])


@given(st.lists(st.floats(0, 1).map(lambda value: value**4), min_size=12, max_size=12))
def test_the_affected_features_lie_between_bonferronis_and_benjamini_and_hochbergs(pvalues):
    pvalues = np.float32(pvalues)
    chosen = np.asarray(jax.jit(step_up)(pvalues, jnp.float32(0.05)))
    assert chosen[pvalues < 0.0499 / 12].all()
    assert (stats.false_discovery_control(pvalues)[chosen] <= 0.0501).all()


def test_blocks_are_even_and_cover_their_segment():
    for length, step in itertools.product([5, 63, 64, 1000, 10**8], [1, 2]):
        sizes = np.diff(pooled_cusum.edges(jnp.int32(7), jnp.int32(7 + length), 64, step))
        assert sizes.sum() == length
        assert np.ptp(sizes[step - 1 :: step]) <= 1
