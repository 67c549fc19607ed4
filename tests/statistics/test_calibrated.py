"""The calibrated method on changes that anyone can see, on spikes and on rare events."""

import json
import warnings
from functools import partial
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from helpers import STRICT, assert_holds, assert_rare, steps
from hypothesis import given
from hypothesis import strategies as st

import barbs_jax as bx

SEEDED = {"method": "calibrated", "search": "seeded"}
pytestmark = pytest.mark.filterwarnings("ignore::barbs_jax.ModelWarning")


def noise(seed, n):
    return np.random.default_rng(seed).standard_normal(n)


def signal(n, changes, levels):
    return np.repeat(levels, np.diff([0, *changes, n]))


def changes_in(x, seed, **options):
    return bx.detect(x, key=seed, **SEEDED | options).changepoints


@pytest.mark.parametrize(
    ("n", "changes", "levels", "rate"),
    [
        (20, [10], [0, 5], 0.9),
        (20, [10], [0, -50], 0.9),
        (30, [10, 20], [0, 10, 0], 0.9),
        (60, [20, 40], [0, 1e6, 0], 0.9),
        (1000, [7], [5, 0], 0.88),
        (200, [197], [0, 20], 0.8),
        (1000, range(25, 1000, 25), [0, 10] * 20, 0.8),
    ],
)
def test_evident_changes_are_found(n, changes, levels, rate):
    def is_wrong(seed):
        return changes_in(noise(seed, n) + signal(n, changes, levels), seed) != pytest.approx(changes, abs=1)

    assert_rare(is_wrong, 1 - rate)


def test_short_levels_without_noise():
    assert bx.detect(np.repeat([100, 130, 150], 4), **SEEDED).changepoints.tolist() == [4, 8]


@given(seed=st.integers(0, 10**6), n=st.integers(20, 400), share=st.floats(0.2, 0.8), sign=st.sampled_from([-1, 1]))
def test_a_larger_jump_is_never_harder_to_find(seed, n, share, sign):
    x, change = steps(seed, n, [0]), round(share * n)
    results = [bx.detect(x + sign * size * (np.arange(n) >= change), **SEEDED) for size in (3, 6, 12, 50, 1e3, 1e6)]
    found = [bool((np.abs(result.changepoints - change) <= 3).any()) for result in results]
    assert found == sorted(found)
    assert change in results[-1].changepoints


def test_a_spike_is_set_aside_and_shown():
    x = pd.Series(steps(2, 50, (0, 4)), pd.date_range("2024-01-01", periods=50))
    x.iloc[3], x.iloc[9] = np.nan, 300
    result = bx.detect(x, missing="drop", **SEEDED)
    assert (result.changepoints.tolist(), result.outliers.tolist()) == ([25], [9])
    rest = x[:25].drop(x.index[9])
    assert result.segments().loc[0, ["mean", "std"]].tolist() == pytest.approx([rest.mean(), rest.std()])
    assert "Set aside 1 spike (2024-01-10)" in repr(result)
    (marker,) = (line for line in result.plot().lines if line.get_label() == "spike set aside")
    assert marker.get_ydata().tolist() == [300]
    stored = json.loads(json.dumps(result.to_dict()))
    assert (stored["format_version"], repr(bx.Detection.from_dict(stored))) == (7, repr(result))
    assert bx.detect(x, missing="drop", method="barbs").outliers.tolist() == []


def test_detect_padded_sets_the_same_spikes_aside():
    x = steps(2, 50, (0, 4)).astype(np.float32)
    x[[0, 30]] = 300, -200
    padded, expected = bx.detect_padded(x, key=0, max_changepoints=4, **SEEDED), bx.detect(x, **SEEDED)
    assert np.flatnonzero(padded.outliers).tolist() == expected.outliers.tolist() == [0, 30]
    np.testing.assert_allclose(padded.means[:2], expected.means, atol=1e-5)
    assert (
        bx.detect_padded(x + 1e7 * (np.arange(50) > 40).astype(np.float32), key=0, max_changepoints=4, **SEEDED).status
        == bx.Status.LOW_PRECISION
    )


@pytest.mark.parametrize("jump", [0, 15])
def test_detect_padded_allows_for_a_walk_as_detect_does(jump):
    x = ((1 + noise(4, 50)).cumsum() + jump * (np.arange(50) >= 20)).astype(np.float32)
    padded = bx.detect_padded(x, key=0, max_changepoints=4, **SEEDED)
    with warnings.catch_warnings(action="ignore", category=bx.ModelWarning):
        expected = bx.detect(x, **SEEDED)
    assert padded.changepoints[: padded.count].tolist() == expected.changepoints.tolist() == [20] * bool(jump)
    np.testing.assert_allclose(padded.pvalues[: padded.count], expected.pvalues, rtol=0.05)


@pytest.mark.slow
def test_under_nested_vmaps_each_series_has_its_own_noise():
    walk, step = (1 + noise(4, 50)).cumsum(), np.arange(50) >= 20
    xs = np.array([[steps(2, 50, (0, 4)), walk, walk + 15 * step], [walk, noise(5, 50), noise(6, 50) + 5 * step]])
    xs = xs.astype(np.float32)
    found = jax.jit(jax.vmap(jax.vmap(partial(bx.detect_padded, key=0, max_changepoints=4, **SEEDED))))(xs)
    assert found.count.tolist() == [[1, 0, 1], [0, 0, 1]]
    for at in np.ndindex(2, 3):
        expected, count = bx.detect(xs[at], **SEEDED), found.count[at]
        assert found.changepoints[at][:count].tolist() == expected.changepoints.tolist()
        np.testing.assert_allclose(found.pvalues[at][:count], expected.pvalues, rtol=0.05)


def test_frequent_spikes_do_not_hide_each_other_or_a_plateau():
    x, places = np.round(noise(11, 200) + signal(200, [40, 60], [0, 6, 0])), np.arange(3, 200, 7)
    x[places] += np.resize([25, 150, 60], len(places))
    for same in (x, 0.1 * x + 1000.3):
        result = bx.detect(same, **SEEDED)
        assert result.changepoints.tolist() == [40, 60]
        assert set(places) >= set(result.outliers) >= set(places[x[places] > 50])


def test_one_spike_does_not_hide_a_step_in_a_dozen_values():
    x = noise(12, 12) + signal(12, [6], [0, 30])
    x[2] = 200
    result = bx.detect(x, **SEEDED)
    assert (result.changepoints.tolist(), 2 in result.outliers) == ([6], True)


@pytest.mark.parametrize(
    "series",
    [
        lambda rng: rng.standard_normal(200) + 50 * (np.arange(200) == 0),
        lambda rng: rng.standard_normal(200) + 50 * (np.arange(200) >= 198),
        lambda rng: rng.random(600) < 0.005,
        lambda rng: rng.poisson(0.03, 600),
        lambda rng: (rng.random(600) < 0.05) * rng.lognormal(size=600),
        lambda rng: rng.standard_normal(20),
    ],
    ids=["first spike", "last spikes", "Bernoulli", "Poisson", "amounts", "short"],
)
def test_false_alarms_on_spikes_and_rare_events(series):
    assert_rare(lambda seed: len(changes_in(series(np.random.default_rng(seed)), seed)), 0.05)


def test_a_rise_in_rare_events_is_found():
    def is_wrong(seed):
        return len(changes_in(np.random.default_rng(seed).random(1000) < np.repeat([0.02, 0.1], 500), seed)) != 1

    assert_rare(is_wrong, 0.1)


def test_the_records_are_of_each_segment_and_of_each_change_between_its_neighbours():
    result = bx.detect(steps(4, 120, (0, 20, 0)), alpha=STRICT, **SEEDED)
    assert result.tests[["start", "stop"]].tolist() == [(0, 40), (40, 80), (80, 120), (0, 80), (40, 120)]
    # Each test of a change has 0.8 of alpha times two thirds of the series.
    np.testing.assert_allclose(result.pvalues, result.tests[result.tests.stage == "confirm"].pvalue * 1.875)


def test_no_change_found_states_the_level_of_its_p_value():
    assert "held to a level of 0.04." in repr(bx.detect(np.resize([0.0, 1, 3, 2, 1], 60), **SEEDED))
    assert "held to a level of 0.05." in repr(bx.detect(steps(0, means=[0]), method="barbs"))


@pytest.mark.parametrize(("name", "outliers"), [("result-1-calibrated", []), ("result-2", [5])])
def test_stored_results_open_whole(name, outliers):
    stored = json.loads((Path(__file__).parents[1] / "stored" / f"{name}.json").read_text())
    result = bx.Detection.from_dict(stored)
    assert_holds(result.to_dict(include_data=True), stored)
    assert result.outliers.tolist() == outliers
    assert 20 in result.changepoints
    assert result.plot_tests().axes
