"""Agreement with published values, closed forms and the plain NumPy implementation."""

import jax
import numpy as np
import pytest
import reference
from helpers import paper, steps
from hypothesis import given
from hypothesis import strategies as st
from jax.extend.random import threefry_2x32
from scipy import stats

import barbs_jax as bx
from barbs_jax._kernels import draws


@pytest.mark.parametrize("bootstrap", ["direct", "compressed"])
def test_nile(bootstrap):
    result = paper.detect(bx.datasets.nile(), n_resamples=100_000, bootstrap=bootstrap)
    assert (result.window, result.changepoints.tolist(), list(result.labels)) == (7, [28], [1899])
    assert [(test.start, test.stop, test.location) for test in result.tests] == [
        (0, 100, 28),
        (0, 28, 19),
        (28, 100, 83),
    ]
    np.testing.assert_allclose(result.tests.statistic, [499.520, 109.657, 94.716], atol=5e-4)
    # The published values have a standard error of 0.2%, and ours of 0.4%.
    np.testing.assert_allclose(result.tests.critical_value, [287.0, 328.9, 147.4], rtol=3 * np.hypot(0.002, 0.004))
    np.testing.assert_allclose(result.tests.level, [0.05, 0.014, 0.036])


def test_inflation_depends_on_the_window():
    inflation = bx.datasets.us_inflation()
    automatic = paper.detect(inflation)
    assert (len(inflation), automatic.window, len(automatic.changepoints)) == (489, 6, 0)
    assert paper.detect(inflation, window=2, n_resamples=200_000).changepoints.tolist() == [63, 97, 304, 307, 458, 474]


@given(seed=st.integers(0, 10**6), n=st.integers(10, 250), jump=st.floats(0, 5), window=st.none() | st.integers(1, 4))
@pytest.mark.filterwarnings("ignore::barbs_jax.ModelWarning")
def test_every_step_matches_numpy(seed, n, jump, window):
    x = steps(seed, n, (0, jump, -jump)) * np.linspace(1, 2, n)
    result = paper.detect(x, window=window, quantiles="exact")
    m = result.window
    assert m == (window or reference.select_window(x))
    for test in result.tests:
        statistic, location = reference.statistic_and_location(x, test.start + 1, test.stop, m)
        assert (test.statistic, test.location) == (pytest.approx(statistic), location)
        assert test.rejected == (test.pvalue <= test.level) == (test.statistic > test.critical_value)
    rejected = result.tests[result.tests.rejected]
    parts = {
        part for t in rejected for part in ((t.start, t.location), (t.location, t.stop)) if part[1] - part[0] > 2 * m
    }
    assert {(test.start, test.stop) for test in result.tests} == {(0, n)} | parts
    assert sorted(rejected.location) == result.changepoints.tolist()
    refined, intervals = reference.second_stage(x, result.changepoints.tolist(), m)
    assert result.refined.tolist() == refined
    np.testing.assert_allclose(result.intervals, intervals, rtol=2e-3, atol=0.02)


def test_a_long_series_matches_numpy():
    x = steps(0, 150_000, (0, 0.2, -0.1, 0.3))
    x[1:] += x[:-1] / 2
    result = paper.detect(x, quantiles="exact")
    assert (result.bootstrap, result.window, len(result.changepoints)) == ("compressed", reference.select_window(x), 3)
    for test in result.tests:
        expected = reference.statistic_and_location(x, test.start + 1, test.stop, result.window)
        assert (test.statistic, test.location) == (pytest.approx(expected[0]), expected[1])
    refined, intervals = reference.second_stage(x, result.changepoints.tolist(), result.window)
    assert result.refined.tolist() == refined
    np.testing.assert_allclose(result.intervals, intervals, atol=0.5)


def test_the_window_uses_exact_roots():
    for seed in range(5):
        x = np.convolve(steps(seed, 1002, [0]), [1, 1, 1], "valid")
        assert len(x) == 1000
        assert paper.detect(x + 10_000, bootstrap="compressed").window == reference.select_window(x)


def test_building_blocks_match_numpy():
    x, n = steps(1, 120), 120
    close = {"rtol": 1e-4, "atol": 1e-5}
    np.testing.assert_allclose(jax.jit(bx.cusum_path)(x), reference.cusum(x, 1, n, np.arange(n + 1)), **close)
    np.testing.assert_allclose(bx.block_differences(x, window=4), reference.block_differences(x, 4)[4:-4], **close)
    assert jax.jit(bx.select_window)(x) == reference.select_window(x)
    variance = jax.jit(bx.local_long_run_variance)(x, location=10, window=4)
    np.testing.assert_allclose(variance, reference.local_variance(x, 10, 4), **close)


def test_direct_bootstrap_matches_numpy_on_the_same_multipliers():
    x, multipliers = steps(2, 120), np.random.default_rng(3).standard_normal((50, 112))
    ours = jax.jit(lambda x, g: bx.bootstrap_draws(x, window=4, multipliers=g))(x, multipliers)
    np.testing.assert_allclose(
        ours, reference.bootstrap(reference.block_differences(x, 4)[5:-4], multipliers), rtol=1e-4
    )


@pytest.mark.parametrize("bootstrap", ["direct", "compressed"])
def test_the_host_draws_what_the_building_block_draws(bootstrap):
    x, options = steps(4, 120), {"window": 3, "key": 5, "n_resamples": 4500, "bootstrap": bootstrap}
    test = bx.cusum_test(x, **options)
    np.testing.assert_allclose(
        jax.jit(lambda x: bx.bootstrap_draws(x, **options))(x), test.null_distribution, rtol=1e-4
    )
    assert test.pvalue == (1 + (test.null_distribution >= test.statistic).sum()) / 4501
    assert test.critical_value == pytest.approx(np.sort(test.null_distribution)[-225])


@pytest.mark.parametrize("kind", ["heteroscedastic", "heavy-tailed", "jumpy"])
def test_compressed_critical_values_are_near_direct_ones(kind):
    x = {
        "heteroscedastic": steps(5, 500, [0]) * np.repeat([10, 1, 1, 3], 125),
        "heavy-tailed": np.random.default_rng(6).standard_t(2.5, 500),
        "jumpy": steps(7, 500, (0, 9, 2, 20, 5)),
    }[kind]
    direct, compressed = (
        bx.cusum_test(x, n_resamples=100_000, bootstrap=engine) for engine in ("direct", "compressed")
    )
    assert compressed.critical_value == pytest.approx(direct.critical_value, rel=0.015)


@pytest.mark.parametrize(
    ("share", "expected"),
    [
        (1 / 2, [-19.767, -11.033, -7.687, 7.687, 11.033, 19.767]),
        (1 / 3, [-10.412, -5.529, -3.670, 18.588, 26.137, 45.813]),
        (0.1, [-4.057, -1.548, -0.660, 213.986, 297.906, 516.570]),
    ],
)
def test_argmax_quantiles_match_the_table(share, expected):
    probabilities = np.array([0.005, 0.025, 0.05, 0.95, 0.975, 0.995])
    np.testing.assert_allclose(
        bx.argmax_quantiles(probabilities, share=share, quantiles="exact"), expected, atol=2e-3, rtol=1e-4
    )
    np.testing.assert_allclose(
        bx.argmax_quantiles(probabilities, share=share), expected, atol=0.01 * (expected[4] - expected[1])
    )


@given(share=st.floats(0.01, 0.99), left=st.floats(0.1, 10), confidence=st.sampled_from([0.8, 0.95, 0.999]))
def test_simulated_quantiles_are_within_a_percent_of_the_width(share, left, confidence):
    probabilities = np.array([1 - confidence, 1 + confidence]) / 2
    exact = [reference.argmax_quantile(p, share, left) for p in probabilities]
    ours = bx.argmax_quantiles(probabilities, share=share, left_variance=left)
    np.testing.assert_allclose(ours, exact, atol=0.01 * np.ptp(exact))


def test_the_normal_quantile_is_accurate_out_to_the_last_uniform():
    uniform = np.concatenate([np.linspace(-0.999, 0.999, 2000), 1 - np.geomspace(2.0**-24, 1e-3, 2000)]).astype(
        np.float32
    )
    np.testing.assert_allclose(
        draws.normal_quantile(uniform), stats.norm.ppf((1 + uniform.astype(float)) / 2), rtol=3e-6
    )


def test_the_generator_is_threefry_and_its_draws_have_their_laws():
    key, counters = np.array([7, 11], np.uint32), np.arange(2000, dtype=np.uint32)
    hashed = draws.threefry(jax.numpy.asarray(key), *jax.numpy.asarray(counters).reshape(2, -1))
    np.testing.assert_array_equal(np.concatenate(hashed), threefry_2x32(key, counters))
    for sample, law in ((draws.normals, "norm"), (draws.exponentials, "expon")):
        assert stats.kstest(np.ravel(jax.jit(sample)(key, counters[:50], counters)), law).pvalue > 1e-3


def test_the_building_blocks_draws_are_those_of_the_papers_test_by_default():
    x = np.random.default_rng(0).standard_normal(200)
    expected = bx.cusum_test(x, window=4).null_distribution
    np.testing.assert_allclose(bx.bootstrap_draws(x, window=4), expected, rtol=1e-4)
