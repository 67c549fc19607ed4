"""What every method, search and engine promises."""

import jax
import numpy as np
import pytest
from helpers import VARIANTS, assert_same_answer, paper, steps
from hypothesis import given
from hypothesis import strategies as st

import barbs_jax as bx

pytestmark = pytest.mark.parametrize("options", VARIANTS.values(), ids=VARIANTS)


def test_clear_changes_are_found_with_their_means(options):
    x = steps(0, means=(0, 10, -2))
    result = paper.detect(x, window=4, alpha=0.01, **options)
    assert result.changepoints.tolist() == [80, 160]
    np.testing.assert_allclose(result.means, x.reshape(3, -1).mean(1))
    np.testing.assert_allclose(result.jumps, np.diff(result.means))
    assert (result.intervals[:, 0] <= result.refined).all()
    assert (result.refined <= result.intervals[:, 1]).all()
    np.testing.assert_array_equal(result.tests.rejected, result.tests.statistic > result.tests.critical_value)


def test_units_origin_and_sign_do_not_matter(options):
    x = steps(1)
    expected = paper.detect(x, **options)
    for changed in (x + 1e9, x * 1e-30, x * 1e30, -x, x * 1e307, x * 1e-310):
        assert_same_answer(paper.detect(changed, **options), expected, tolerance=1e-5)


def test_the_key_alone_decides_the_draws(options):
    x = steps(2)
    first, *same = (paper.detect(x, key=key, **options) for key in (7, 7, jax.random.key(7), jax.random.PRNGKey(7)))
    assert all(result.to_dict() == first.to_dict() for result in same)
    seventh, eighth = (bx.cusum_test(x, key=key, method=options["method"]).critical_value for key in (7, 8))
    assert seventh != eighth


@pytest.mark.parametrize("level", [0, 0.1, -3e200])
def test_a_constant_series_has_no_change(options, level):
    result = paper.detect(np.full(200, level), **options)
    assert (len(result.changepoints), result.tests[0].pvalue, result.intervals.shape) == (0, 1, (0, 2))


def test_noiseless_steps_are_found_exactly(options):
    x = np.repeat([0.1, 0.7, 0.3], [70, 90, 60])
    result = paper.detect(x, **options)
    assert result.changepoints.tolist() == [70, 160]
    np.testing.assert_allclose(result.intervals, [[70, 70], [160, 160]], atol=0.51)


def test_rounding_error_is_no_change(options):
    assert len(paper.detect(np.repeat([0.3, 0.1 + 0.2], 100), **options).changepoints) == 0


@given(seed=st.integers(0, 10**6), rate=st.floats(0.2, 20), start=st.integers(0, 120))
@pytest.mark.filterwarnings("ignore::barbs_jax.ModelWarning")
def test_a_stretch_of_zero_counts_holds_no_change(options, seed, rate, start):
    counts = np.random.default_rng(seed).poisson(rate, 220)
    counts[start : start + 100] = 0
    result = paper.detect(counts, **options)
    # Our place is the likelihood's median, and the last few zeros may well belong to the counts beside them.
    slack = 0 if result.method == "barbs" else 1 + 5 / rate
    for found in (result.changepoints, result.refined):
        assert not ((found > start + slack) & (found < start + 100 - slack)).any()
    assert np.isfinite(result.intervals).all()


def test_a_small_change_is_found_beside_an_enormous_one(options):
    x = steps(3, means=(0, 1e10, 1e10 + 4))
    np.testing.assert_allclose(paper.detect(x, window=4, alpha=0.01, **options).changepoints, [80, 160], atol=1)
