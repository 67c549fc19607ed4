"""The fits of a loss and their noise, each against a plain calculation."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, signal, special, stats

from barbs_jax._losses.criterion import cut, fit, whole
from barbs_jax._losses.families import BINOMIAL, GAUSSIAN, POISSON
from barbs_jax._losses.glm import Glm
from barbs_jax._losses.long_run import long_run
from barbs_jax._losses.pieces import Pieces


@given(st.lists(st.integers(0, 12), max_size=5).map(sorted))
def test_pieces_sum_their_own_rows_even_if_some_are_empty(cuts):
    rows = np.random.default_rng(0).standard_normal((12, 2))
    pieces, parts = Pieces.of(np.array(cuts, int), 12, 12), np.split(rows, cuts)
    np.testing.assert_allclose(pieces.sums(rows), [each.sum(0) for each in parts])
    np.testing.assert_allclose(pieces.grams(rows, rows), [each.T @ each for each in parts])


@pytest.mark.parametrize(
    ("family", "log_likelihood"),
    [
        (POISSON, lambda y, eta: stats.poisson.logpmf(y, np.exp(eta))),
        (BINOMIAL, lambda y, eta: stats.bernoulli.logpmf(y, special.expit(eta))),
    ],
)
def test_fits_are_those_of_the_likelihood(family, log_likelihood):
    rng = np.random.default_rng(1)
    z = rng.standard_normal((200, 2))
    y = np.minimum(rng.poisson(np.exp(0.5 * z[:, 0])), 1 if family is BINOMIAL else np.inf) * 1.0

    def best(rows):
        return optimize.minimize(lambda b: -log_likelihood(y[rows], b[0] + z[rows] @ b[1:]).sum(), np.zeros(3))

    model, (left, right) = Glm.of(family, y, z), map(best, (slice(80), slice(80, None)))
    np.testing.assert_allclose(fit(model, cut(model, [80])), [left.x, right.x], atol=1e-3)


def test_each_direction_has_its_own_long_run_variance():
    n, white = 200_000, np.random.default_rng(4).standard_normal((200_000, 2))
    mixing = np.array([[1.0, 2.0], [-1.0, 0.5]])
    scores = np.column_stack([signal.lfilter([1], [1, -0.7], white[:, 0]), white[:, 1]]) @ mixing
    model = Glm.of(GAUSSIAN, white[:, 0], white[:, 1:])
    rows = long_run(scores, whole(model), model, 20) @ np.linalg.inv(mixing)
    # The error of moving sums of 20 is the root of 4 x 20 / 3n.
    np.testing.assert_allclose((rows**2).mean(0), [1 / 0.3**2, 1], rtol=4 * np.sqrt(80 / (3 * n)))
