"""Counts with their population, and successes with their trials."""

import jax
import numpy as np
import pandas as pd
import pytest
from helpers import STRICT, assert_between, main, stored

import barbs_jax as bx

T = np.arange(200)
PEOPLE = np.round(200 * 50 ** (T / 199))
RATES = np.where(T < 120, 0.05, 0.1)
EVENTS = np.random.default_rng(0).binomial(PEOPLE.astype(int), RATES)
POISSON = {"family": "poisson", "exposure": PEOPLE, "alpha": STRICT}


@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_a_rate_is_the_events_over_their_exposure(family):
    result = bx.detect(EVENTS, **POISSON | {"family": family})
    assert (result.changepoints.tolist(), result.turns.tolist()) == ([120], [])
    rates = np.add.reduceat(EVENTS, [0, 120]) / np.add.reduceat(PEOPLE, [0, 120])
    np.testing.assert_allclose(result.means, rates, rtol=1e-6)
    np.testing.assert_allclose(result.fitted(), PEOPLE * np.repeat(rates, [120, 80]), rtol=1e-6)
    np.testing.assert_allclose(bx.Detection.from_dict(stored(result)).residuals(), EVENTS - result.fitted())


def test_shares_with_their_trials_are_read_as_the_successes_are():
    counted, shared = (bx.detect(x, **POISSON | {"family": "binomial"}) for x in (EVENTS, EVENTS / PEOPLE))
    np.testing.assert_allclose(shared.jump_intervals, counted.jump_intervals)


def test_a_small_early_population_is_no_slow_noise():
    people, rates = PEOPLE / 10, np.where(T < 120, 0.047, 0.076)
    counts = (np.random.default_rng(seed).poisson(people * rates) for seed in range(60))
    assert_between([len(bx.detect(x, family="poisson", exposure=people).changepoints) == 1 for x in counts], 0.95, 1)


def test_the_law_of_the_counts_lets_a_short_series_show_its_fall():
    counts = (np.random.default_rng(seed).binomial(1000, np.where(T[:20] < 14, 0.05, 0.03)) for seed in range(100))
    found = (bx.detect(x, family="binomial", exposure=1000).changepoints for x in counts)
    assert_between([len(each) == 1 and abs(each[0] - 14) <= 2 for each in found], 0.85, 1)


def test_a_batch_and_the_command_take_an_exposure(tmp_path, capsys):
    assert bx.detect_batch(np.stack([EVENTS, EVENTS]), **POISSON)[1].changepoints.tolist() == [120]
    pd.DataFrame({"events": EVENTS, "people": PEOPLE}).to_csv(tmp_path / "x.csv", index=False)
    assert main(f"detect {tmp_path}/x.csv --family poisson --exposure people --alpha {STRICT}".split()) == 0
    assert capsys.readouterr().out.splitlines()[3].split()[0] == "120"


@pytest.mark.slow
def test_so_does_a_trace():
    def search(x, people):
        return bx.detect_padded(x, key=jax.random.key(0), **POISSON | {"exposure": people})

    result = jax.jit(search)(1.0 * EVENTS, PEOPLE)
    assert result.changepoints[: result.count].tolist() == [120]
    np.testing.assert_allclose(result.means[:2], bx.detect(EVENTS, **POISSON).means, rtol=1e-3)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"exposure": PEOPLE[1:]}, "exposure has 199 values, and the series has 200"),
        ({"exposure": -PEOPLE}, "must be above 0"),
        ({"exposure": np.where(T == 5, np.nan, PEOPLE)}, "exposure is nan at position 5"),
        ({"exposure": 3, "family": "binomial"}, "of 3 trials"),
        ({"family": "gaussian"}, "family"),
    ],
)
def test_an_exposure_that_cannot_be_is_refused(options, words):
    with pytest.raises(ValueError, match=words):
        bx.detect(EVENTS, **POISSON | options)
