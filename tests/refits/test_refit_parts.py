"""The parts of the test by refits, each against a plain calculation."""

import numpy as np
import pytest
from helpers import assert_rate
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, signal, special, stats

from barbs_jax._method.families import BINOMIAL, GAUSSIAN, POISSON
from barbs_jax._refits import law, stretch
from barbs_jax._refits.criterion import cut, fit, whole
from barbs_jax._refits.glm import Glm
from barbs_jax._refits.noise import long_run
from barbs_jax._refits.pieces import Pieces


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
def test_fits_and_their_gain_are_those_of_the_likelihood(family, log_likelihood):
    rng = np.random.default_rng(1)
    z = rng.standard_normal((200, 2))
    y = np.minimum(rng.poisson(np.exp(0.5 * z[:, 0])), 1 if family is BINOMIAL else np.inf) * 1.0

    def best(rows):
        return optimize.minimize(lambda b: -log_likelihood(y[rows], b[0] + z[rows] @ b[1:]).sum(), np.zeros(3))

    model, (left, right, both) = Glm.of(family, y, z), map(best, (slice(80), slice(80, None), slice(None)))
    np.testing.assert_allclose(fit(model, cut(model, [80])), [left.x, right.x], atol=1e-3)
    gain = stretch.profile(stretch.OneFit.of(model), np.int64(80), 5).gain
    assert gain == pytest.approx(both.fun - left.fun - right.fun, abs=1e-4)


def test_a_scan_of_least_squares_has_chows_gains():
    rng = np.random.default_rng(2)
    y, terms = rng.standard_normal(90), np.column_stack([np.ones(90), np.arange(90)])

    def half_squares(rows):
        return np.linalg.lstsq(terms[rows], y[rows])[1][0] / 2

    scan = stretch.scan(stretch.OneFit.of(Glm.of(GAUSSIAN, y, terms[:, 1:])), 4)
    gains = [half_squares(slice(90)) - half_squares(slice(k)) - half_squares(slice(k, 90)) for k in scan.splits]
    np.testing.assert_allclose(scan.gains, gains, rtol=1e-6)


@pytest.mark.parametrize(("freedom", "published"), [(1, 8.68), (2, 11.72), (5, 18.35), (10, 27.03)])
def test_the_law_gives_andrews_critical_values(freedom, published):
    """At 5%, with 15% trimmed from each end. They were simulated, on a grid, and so are good to a few percent."""
    length = np.float64(2 * np.log(0.85 / 0.15))
    assert law.critical_height(0.05, np.float64(freedom), length) == pytest.approx(published, rel=0.04)


def test_the_law_of_a_scan_of_whole_rows_holds_its_level():
    n, splits = 200, np.arange(3, 198)
    sums = np.random.default_rng(3).standard_normal((20_000, n)).cumsum(1)
    heights = ((sums[:, splits - 1] - splits / n * sums[:, -1:]) ** 2 / (splits * (1 - splits / n))).max(1)
    length = stretch.scan(stretch.OneFit.of(Glm.of(GAUSSIAN, sums[0], np.zeros((n, 0)))), 3).length
    rate = (law.tail(heights, np.float64(1), length) <= 0.05).mean()
    assert rate == pytest.approx(0.05, abs=0.005 + 3 * np.sqrt(0.05 * 0.95 / len(heights)))  # a tenth for the formula


def test_each_direction_has_its_own_long_run_variance():
    n, white = 200_000, np.random.default_rng(4).standard_normal((200_000, 2))
    mixing = np.array([[1.0, 2.0], [-1.0, 0.5]])
    scores = np.column_stack([signal.lfilter([1], [1, -0.7], white[:, 0]), white[:, 1]]) @ mixing
    model = Glm.of(GAUSSIAN, white[:, 0], white[:, 1:])
    rows = long_run(scores, whole(model), model, 20).rows @ np.linalg.inv(mixing)
    # The error of moving sums of 20 is the root of 4 x 20 / 3n.
    np.testing.assert_allclose((rows**2).mean(0), [1 / 0.3**2, 1], rtol=4 * np.sqrt(80 / (3 * n)))


def test_the_test_at_one_split_holds_its_level_when_the_short_side_is_loud():
    def rejects(seed):
        y = np.random.default_rng(seed).standard_normal(200) * np.repeat([1, 5], [170, 30])
        one = stretch.OneFit.of(Glm.of(GAUSSIAN, y, np.zeros((200, 0))))
        return stats.chi2.sf(stretch.evidence(one, stretch.profile(one, np.int64(170), 0), None).height(), 1) <= 0.1

    assert_rate(np.array(list(map(rejects, range(400)))), 0.1)
