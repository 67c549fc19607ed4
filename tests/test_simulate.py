"""The noise models' moments over time against theory, and the scenarios' signals."""

from functools import partial

import jax
import numpy as np
import pytest

from barbs_jax import simulate

N, COUNT = 60, 20_000
TIME = np.arange(1, N + 1)


def from_linear_filter(weights):
    return weights @ weights.T


def autoregression(scales):
    lags = TIME[:, None] - TIME
    return from_linear_filter(np.where(lags >= 0, 3.0 ** -np.abs(lags), 0) * scales)


def ls_covariance():
    coefficient = (np.cos(2 * np.pi * TIME / N) + 1)[:, None]
    return from_linear_filter(coefficient * (np.eye(N, N + 2) + np.eye(N, N + 2, 1)) + np.eye(N, N + 2, 2))


def nl_covariance():
    """Follow E[e_s e_t] jointly with the state. Only the squared coefficient enters the variance."""
    switch, variance = 0.05 * (1 - (TIME - 1) / (N - 1)), (1 - 0.25**TIME) / 0.75 / 36
    covariance, in_first = np.diag(variance), (1 + np.cumprod(1 - 2 * switch)) / 2
    for s in range(N):
        moment = variance[s] * np.array([in_first[s], 1 - in_first[s]])
        for t in range(s + 1, N):
            moment = ((1 - switch[t]) * moment + switch[t] * moment[::-1]) * [0.5, -0.5]
            covariance[s, t] = moment.sum()
    return covariance


COVARIANCES = {
    "IID": np.eye(N),
    "AR": 9 / 8 * 3.0 ** -np.abs(TIME[:, None] - TIME),
    "PS": np.diag(np.where(TIME <= 15, 100.0, 1)),
    "LS": ls_covariance(),
    "PLS": autoregression(np.cos(2 * np.pi * TIME / N) + 2 + 5 * (TIME > 30)),
    "NL": nl_covariance(),
    "TVMA": np.diag(np.where((TIME < 20) | (TIME > 40), 28 / 3, 4 / 3) / 3 * (0.81 ** np.arange(31)).sum()),
}


@pytest.mark.parametrize("name", simulate.NOISE_MODELS)
def test_mean_variance_and_autocovariance_at_every_time(name):
    model = jax.jit(jax.vmap(partial(simulate.NOISE_MODELS[name], n=N)))
    noise = np.asarray(model(jax.random.split(jax.random.key(0), COUNT)), float)
    moments = [(noise, 0)] + [
        (noise[:, : N - lag] * noise[:, lag:], np.diag(COVARIANCES[name], lag)) for lag in range(4)
    ]
    for sample, expected in moments:
        # Five standard errors, for some 2000 comparisons.
        assert (np.abs(sample.mean(0) - expected) < 5 * sample.std(0) / np.sqrt(COUNT)).all()


@pytest.mark.parametrize(
    ("name", "changepoints", "sizes"),
    [
        ("null", [], []),
        (1, [50], [1]),
        (2, [33, 66], [1, 1]),
        (3, [20, 40, 60, 80], [0.5, 1, 1.5, 2]),
        ("a", [33], [2]),
        ("b", [33, 50], [2, 2]),
    ],
)
def test_scenarios(name, changepoints, sizes):
    made = jax.jit(jax.vmap(partial(simulate.scenario, name=name, n=100, noise="PS")))(
        jax.random.split(jax.random.key(1), 400)
    )
    x, truth, signal = map(np.asarray, made)
    assert truth[0].tolist() == (np.flatnonzero(np.diff(signal[0])) + 1).tolist() == changepoints
    snr = np.diff(signal)[:, truth[0] - 1] / (x - signal).std(1, ddof=1, keepdims=True)
    np.testing.assert_allclose(np.sort(np.abs(snr)), np.tile(sizes, (400, 1)), rtol=1e-4)
    if len(sizes) > 1:
        assert (np.abs((snr > 0).mean(0) - 0.5) < 4 * 0.5 / 20).all()
        assert (np.abs(np.abs(snr).mean(0) - np.mean(sizes)) <= 4 * np.std(sizes) / 20 + 1e-4).all()


def test_piecewise_constant():
    assert simulate.piecewise_constant(5, [2, 3], [1, 7, 4]).signal.tolist() == [1, 1, 7, 4, 4]
    with pytest.raises(ValueError, match="rising"):
        simulate.piecewise_constant(5, [3, 2], [1, 7, 4])
    with pytest.raises(ValueError, match="need 3 means"):
        simulate.piecewise_constant(5, [2, 3], [1, 7])
