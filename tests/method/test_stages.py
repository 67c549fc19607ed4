"""The one pass's algebra against dense generalised least squares, and its bootstrap against plain resamples."""

from itertools import islice

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import toeplitz

from barbs_jax._drivers.keys import host_words
from barbs_jax._drivers.one_pass import series_of
from barbs_jax._method import cusum, stages, whole
from barbs_jax._method.noise import NOISES
from barbs_jax._method.partition import Partition
from barbs_jax._method.prepare import prepare
from barbs_jax._method.records import Noise, Settings, Shapes
from barbs_jax._method.scan import Scan
from barbs_jax._options import Options

SETTINGS = Settings.of(Options())
# A step is whitened by the filter's steady gain, which these reach within a few values.
_EXACT = np.flatnonzero((NOISES.phi < 1) & (NOISES.theta < 0.5))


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


@pytest.mark.parametrize("lines", [False, True])
def test_the_importance_sampled_p_value_is_that_of_plain_resamples(lines):
    shapes, rng = Shapes(lines=lines), np.random.default_rng(0)
    search = stages.search_of(
        stages.described(series_of(rng.standard_normal(200)), shapes, SETTINGS), host_words(0), shapes, SETTINGS
    )
    draws = np.concatenate(list(islice(whole.tested(search, 0, 200)[2], 20_000 // whole.TILE)))
    scan = search.scan(np.zeros(200, bool))
    splits = scan.part.splits(3)
    bars = np.sqrt(np.maximum(2.7**2 + cusum.handicaps_of(scan, splits, shapes), 0)) * splits
    sampled = cusum.bootstrap.pvalues(scan, bars, splits, np.ones(1, bool), host_words(1), 20_000)[0]
    plain = (draws > 2.7).mean()
    assert sampled == pytest.approx(plain, abs=4 * np.sqrt(2 * plain / len(draws)))
    assert plain == pytest.approx(np.exp(-(2.7**2) / 2), rel=0.4)  # the formula that decides all clear cases
