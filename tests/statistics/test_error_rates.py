"""The promises, by Monte Carlo, to three standard errors. benchmarks/calibration.py has the sharp figures."""

from functools import partial

import jax
import numpy as np
import pytest
from helpers import assert_rate, paper

from barbs_jax import metrics, simulate

N = 500
SEEDED = {"method": "calibrated", "search": "seeded"}


def simulated(scenario, noise, count):
    made = jax.jit(jax.vmap(partial(simulate.scenario, name=scenario, n=N, noise=noise)))(
        jax.random.split(jax.random.key(11), count)
    )
    return np.array(made.x), np.asarray(made.changepoints)


@pytest.mark.parametrize(("noise", "published"), [("IID", 0.047), ("PLS", 0.121)])
def test_false_alarms(noise, published):
    xs, _ = simulated("null", noise, 1024)
    batch = paper.detect_batch(xs, bootstrap="compressed")
    assert_rate(batch.counts > 0, published, errors=3 * 2**0.5)  # the published rate has an error like ours
    assert_rate([result.model_warning is not None for result in batch], (0, 0.014))
    assert_rate(paper.detect_batch(xs, **SEEDED).counts > 0, (0, 0.05))


def test_calibrated_locates_and_covers_where_the_variance_breaks_with_the_mean():
    xs, truth = simulated(1, "PLS", 512)
    batch = paper.detect_batch(xs, **SEEDED)
    assert_rate(metrics.exactly_correct(batch.changepoints, truth, N), (0.8, 1))
    np.testing.assert_array_equal(batch.refined, batch.changepoints)
    xs, truth = simulated("b", "PLS", 512)
    batch = paper.detect_batch(xs, **SEEDED)
    covered = metrics.coverage(batch.changepoints, batch.intervals, truth, N)[:, 1]
    assert_rate(covered[~np.isnan(covered)], (0.93, 1))


def test_calibrated_adds_no_changes_after_a_huge_jump():
    xs, _ = simulated("null", "AR", 512)
    xs[:, N // 2 :] += 50
    assert_rate(paper.detect_batch(xs, **SEEDED).counts == 1, (0.9, 1))


@pytest.mark.filterwarnings("ignore::barbs_jax.ModelWarning")
def test_a_short_bump_is_found():
    xs, _ = simulated("null", "AR", 512)
    assert_rate(paper.detect_batch(xs, **SEEDED).counts > 0, (0, 0.05))
    bumped = paper.detect_batch(xs + np.pad(np.full(40, 2.5), (230, N - 270)), **SEEDED)
    assert_rate(metrics.all_correct(bumped.changepoints, [230, 270], N), (0.75, 1))


def test_white_noise_uses_some_of_alpha():
    assert_rate(paper.detect_batch(simulated("null", "IID", 4096)[0], **SEEDED).changed, (0.2 * 0.05, 0.05))


@pytest.mark.slow
@pytest.mark.parametrize("noise", ["PLS", "NL"])
def test_a_small_alpha_holds_in_skewed_and_switching_noise(noise):
    xs, _ = simulated("null", noise, 10_000)
    assert_rate(paper.detect_batch(xs, alpha=0.002, **SEEDED).changed, (0, 2 * 0.002))
