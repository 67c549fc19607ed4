"""The one pass's algebra against dense generalised least squares, and its bootstrap against plain resamples."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.linalg import toeplitz
from scipy.signal import lfilter

from barbs_jax._drivers.keys import host_words
from barbs_jax._method import cusum, entry, whole
from barbs_jax._method.design import DesignScan
from barbs_jax._method.noise import NOISES
from barbs_jax._method.partition import Partition
from barbs_jax._method.pooling import height_of
from barbs_jax._method.prepare import prepare
from barbs_jax._method.records import Noise, Series, Settings, Shapes
from barbs_jax._method.scan import Scan, white_gains
from barbs_jax._method.search import Search
from barbs_jax._method.settling import settle
from barbs_jax._method.single import DescribedSeries
from barbs_jax._options import Options

SETTINGS = Settings.of(Options())
# A step is whitened by the filter's steady gain, which these reach within a few values.
_EXACT = np.flatnonzero((NOISES.phi < 1) & (NOISES.theta < 0.5))


def series_of(values, terms=None):
    n = len(values)
    return Series(values, np.arange(1.0 * n), np.int32(n), np.zeros(n, bool), np.ones(n), terms=terms)


def covariance(phi, theta, n):
    """Return that of e[t] = phi e[t - 1] + u[t] - theta u[t - 1], in closed form."""
    first = (1 - phi * theta) * (phi - theta) / (1 - phi**2)
    return toeplitz(np.append((1 + theta**2 - 2 * phi * theta) / (1 - phi**2), first * phi ** np.arange(n - 1)))


@given(seed=st.integers(0, 999), at=st.sampled_from(_EXACT.tolist()), lines=st.booleans())
def test_gains_are_those_of_generalised_least_squares(seed, at, lines):
    rng, noise = np.random.default_rng(seed), Noise(NOISES.phi[at], NOISES.theta[at])
    rows = prepare(series_of(rng.standard_normal(50)), Shapes(), SETTINGS)._replace(weights=np.ones(50))
    gains = Scan.of(rows, Partition.of(np.arange(50) == 20, rows.n), noise, lines).gains()
    t, whiten = np.arange(30), np.linalg.inv(np.linalg.cholesky(covariance(*noise, 30)))

    def squares(*terms):
        return np.linalg.lstsq(whiten @ np.array([t**0, *[t] * lines, *terms]).T, whiten @ rows.values[20:])[1][0]

    for split in (3, 11, 27)[bool(noise.theta) :]:
        step, kink = t >= split, np.maximum(t - split, 0)
        assert gains.alone[0, 20 + split] == pytest.approx(squares() - squares(step), abs=1e-4, rel=1e-3)
        if lines:
            assert gains.alone[1, 20 + split] == pytest.approx(squares() - squares(kink), abs=1e-4, rel=1e-3)
            assert gains.further[20 + split] == pytest.approx(squares(kink) - squares(kink, step), abs=1e-4, rel=1e-3)


@given(seed=st.integers(0, 999), at=st.sampled_from(_EXACT.tolist()), count=st.integers(1, 4))
def test_a_regressions_gains_are_chows_under_generalised_least_squares(seed, at, count):
    rng, noise = np.random.default_rng(seed), Noise(NOISES.phi[at], NOISES.theta[at])
    terms = np.vstack([np.ones(60), rng.standard_normal((count, 60)).cumsum(1)])
    rows = prepare(series_of(rng.standard_normal(60), terms), Shapes(), SETTINGS)._replace(weights=np.ones(60))
    gains = DesignScan.of(rows, Partition.of(np.arange(60) == 20, rows.n), noise).gains().alone[0]
    whiten, own = np.linalg.inv(np.linalg.cholesky(covariance(*noise, 40))), terms[:, 20:]

    def squares(columns):
        return np.linalg.lstsq(whiten @ columns.T, whiten @ rows.values[20:])[1][0]

    for split in 11, 30:
        expected = squares(own) - squares(np.vstack([own, own * (np.arange(40) >= split)]))
        assert gains[20 + split] == pytest.approx(expected, abs=1e-4, rel=1e-3)


@given(seed=st.integers(0, 999), jump=st.sampled_from([0, 1e3, 1e9]))
def test_a_step_in_white_noise_gains_what_two_weighted_means_explain(seed, jump):
    rng, t = np.random.default_rng(seed), np.arange(50)
    values, weights = rng.standard_normal(50), rng.exponential(size=50)
    rows = prepare(series_of(values), Shapes(), SETTINGS)._replace(values=values + jump * (t >= 20), weights=weights)

    def squares(own):
        return weights[own] @ (values[own] - np.average(values[own], weights=weights[own])) ** 2

    expected = [squares(t >= 20) - squares((t >= 20) & (t < k)) - squares(t >= k) for k in range(21, 50)]
    gains = white_gains(rows, Partition.of(t == 20, rows.n))
    assert gains[20:] == pytest.approx([0, *expected], abs=1e-5)


def test_cuts_that_come_and_go_by_turns_are_left_after_one_round():
    t, sweeps = np.arange(30), []

    def gains_of(part, _):
        """Offer a cut only while it is not being tested."""
        sweeps.append(part)
        return 2.0 * (t == 10) * (len(sweeps) % 3 == 1)

    cuts = settle(gains_of, np.int32(30), t < 0, t < 0, np.float64(1), 3)[0]
    assert not cuts.any()
    assert len(sweeps) == 3


@pytest.mark.slow
def test_a_trace_in_float32_leaves_the_noises_of_a_later_one_exact():
    def noise_of(series):
        with entry.as_numpy_does():
            return DescribedSeries.of(series, Shapes(), SETTINGS).description.noise

    series = series_of(lfilter([1], [1, -0.7], np.random.default_rng(0).standard_normal(200)))
    earlier = jax.make_jaxpr(noise_of)(series)
    with jax.enable_x64(True):
        phi = jax.jit(noise_of)(series).phi.item()
    assert earlier.out_avals[0].dtype == np.float32
    assert 0 < phi == noise_of(series).phi < 1


@pytest.mark.parametrize("freedom", [1.0, 2.0, 7.0, 1000.0])
@pytest.mark.parametrize("chance", [1e-2, 1e-4, 1e-12])
def test_a_chi_squared_is_put_on_the_gaussian_scale(freedom, chance):
    assert height_of(stats.chi2.isf(chance, freedom), np.float64(freedom)) == pytest.approx(
        stats.chi2.isf(chance, 1), abs=0.5
    )


@pytest.mark.parametrize("lines", [False, True])
def test_the_importance_sampled_p_value_is_that_of_plain_resamples(lines):
    shapes, rng = Shapes(lines=lines), np.random.default_rng(0)
    found = DescribedSeries.of(series_of(rng.standard_normal(200)), shapes, SETTINGS)
    found, part = found.measured(found.cuts), Partition.of(np.zeros(200, bool), found.n)
    draws = np.concatenate(
        list(map(whole.tested(Search(found, host_words(0)), 0, 200)[2], range(0, 20_000, whole.TILE)))
    )
    scan, splits = found.scan(part), part.splits(3)
    bars = np.sqrt(np.maximum(2.7**2 + cusum.handicaps_of(found.profile(part, part), splits), 0)) * splits
    sampled = cusum.bootstrap.pvalues(scan, bars, splits, np.ones(1, bool), host_words(1), 20_000)[0]
    plain = (draws > 2.7).mean()
    assert sampled == pytest.approx(plain, abs=4 * np.sqrt(2 * plain / len(draws)))
    assert plain == pytest.approx(np.exp(-(2.7**2) / 2), rel=0.4)  # the formula that decides all clear cases
