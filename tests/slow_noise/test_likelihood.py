"""The model of slow noise, against dense matrices and plain simulation. Nothing here is compiled."""

import numpy as np
import pytest
from scipy.fft import dct
from scipy.linalg import toeplitz
from scipy.signal import lfilter

from barbs_jax._slow_noise import family, pruning, resampling, screen
from barbs_jax._slow_noise.likelihood import Stretch, fitted
from barbs_jax._slow_noise.resampling import Draws
from barbs_jax._slow_noise.shapes import KINK, Scan
from barbs_jax._slow_noise.spikes import without_spikes

N = 60
T = np.arange(N)
# Without psi the model's start is exactly the stationary one.
EXACT = np.flatnonzero(family.PSI == 0)
X = np.random.default_rng(0).standard_normal(N).cumsum()


def fit(x, sloping=False):
    """Fit with even weights, which a zigzag's scale gives."""
    like = Stretch(T % 2.0, T * 1.0, np.int64(N))
    whole = fitted(like._replace(values=x), sloping=sloping, like=like)
    np.testing.assert_allclose(whole.weights, 1)
    return whole


def covariance_of_steps(noise):
    """Return that of the steps of ARMA(1, 1) noise, from their impulse response. It is finite for a walk too."""
    phi, theta = min(family.PHI[noise] + 1e-9 * (family.PHI[noise] == family.WALK), 1), family.THETA[noise]
    response = lfilter(np.convolve([1, -theta], [1, -1]), [1, -phi], np.arange(3000) == 0)
    return toeplitz([response[lag:] @ response[: len(response) - lag] for lag in range(N - 1)])


def generalised(x, terms, noise):
    """Return the sum of squares and the log determinants of generalised least squares on the steps."""
    root = np.linalg.cholesky(covariance_of_steps(noise))
    y, design = (np.linalg.solve(root, np.diff(each, axis=0)) for each in (x, np.reshape(terms, (-1, N)).T))
    residuals = y - design @ np.linalg.lstsq(design, y)[0]
    return residuals @ residuals, 2 * np.log(np.diag(root)).sum() + np.linalg.slogdet(design.T @ design)[1]


@pytest.mark.parametrize("sloping", [False, True])
def test_the_restricted_likelihood_is_that_of_the_steps(sloping):
    whole, expected = fit(X, sloping), np.array([generalised(X, [T] * sloping, noise) for noise in EXACT])
    np.testing.assert_allclose((whole.fits.residuals[EXACT] ** 2).sum(1), expected[:, 0], rtol=1e-4)
    np.testing.assert_allclose(whole.fits.determinant[EXACT], expected[:, 1], atol=1e-4)


def shape(width, start):
    return np.maximum(T - start + 1, 0) if width == KINK else np.clip((T - start + 1) / width, 0, 1)


@pytest.mark.parametrize("noise", EXACT[::9])
def test_each_z_squared_is_the_gain_of_its_shape(noise):
    whole, widths = fit(X, sloping=True), np.array([1, 8, KINK])
    own = whole.fits.under(noise)
    gains = Scan.of(own, whole.weights, widths, (T > 2) & (T < 50)).z(own.residuals[2:]) ** 2
    for start in 3, 20, 49:
        expected = [
            generalised(X, [T], noise)[0] - generalised(X, [T, shape(each, start)], noise)[0] for each in widths
        ]
        np.testing.assert_allclose(gains[:, start], expected, rtol=1e-3, atol=1e-6)


def test_the_path_drops_the_weakest_step_and_prices_what_is_left():
    places = np.array([10, 25, 40])
    x = np.random.default_rng(1).standard_normal(N) + 9 * (T >= 10) + 4 * (T >= 40)
    kept, costs = pruning.path(fit(x), places * 1.0, places > 0, sloping=False)
    assert [places[each].tolist() for each in kept] == [[10, 25, 40], [10, 40], [10], []]
    for account, own in zip(kept, costs, strict=True):
        expected = np.array([generalised(x, [shape(1, at) for at in places[account]], noise) for noise in EXACT])
        np.testing.assert_allclose(own[EXACT], (N - 1) * np.log(expected[:, 0]) + expected[:, 1], atol=0.01)


@pytest.mark.parametrize(("noise", "width"), [(family.WHITE, 1), (family.MIDDLING, 8), (EXACT[-1], KINK)])
def test_the_p_value_is_the_share_of_plain_resamples_that_reach_the_statistic(noise, width):
    generator, whole, runs, height = np.random.default_rng(2), fit(X, sloping=True), 20_000, np.float64(2.8)
    own, widths = whole.fits.under(noise), np.array([width])
    scan = Scan.of(own, whole.weights, widths, (T > 2) & (T < 50))
    plain = np.abs(scan.z(own.projected(generator.standard_normal((runs, N + 2)))[:, 2:])).max((1, 2)) >= height
    draws = [Draws(generator.standard_normal((64, N + 2)), generator.exponential(size=(64, 2))) for _ in range(50)]
    ours = np.array([resampling.pvalue(height, scan, own, widths[0], each) for each in draws])
    assert abs(ours.mean() - plain.mean()) < 4 * np.sqrt(ours.var() / len(ours) + plain.var() / runs)
    assert ours.std() / ours.mean() < 1.5 * resampling.SCATTER / np.sqrt(64)


def test_spikes_go_and_steps_ramps_and_rain_stay():
    level = X + 20 * (T >= 20) + 5 * np.clip(T - 40, 0, 6) + 3 * T
    spoilt = level + 40 * np.isin(T, [0, 10, 30, 31, N - 1])
    assert np.flatnonzero(without_spikes(spoilt) != spoilt).tolist() == [0, 10, 30, 31, N - 1]
    rain = 5.0 * (T % 9 == 4)
    np.testing.assert_array_equal(without_spikes(rain), rain)


def test_white_noise_is_quick_however_long_the_blocks():
    costs = family.slow_costs(np.array(8), 10**5, np.dtype(float))
    np.testing.assert_array_equal(np.isnan(costs), family.PHI <= 0)


@pytest.mark.parametrize("n", [4, 5, 59, 60])
def test_the_screens_spectrum_is_that_of_scipys_cosine_transform(n):
    rows = np.stack([X[:n], X[-n:] ** 2])
    np.testing.assert_allclose(np.abs(screen._cosine_transform(rows)), np.abs(dct(rows)[:, 1:]) / 2, atol=1e-11)
