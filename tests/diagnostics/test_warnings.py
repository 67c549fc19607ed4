"""The warning names what an answer misses or rests on, and an option that helps."""

import numpy as np
import pandas as pd
import pytest
from helpers import paper

import barbs_jax as bx

BEST = {"method": "calibrated", "search": "seeded", "bootstrap": "compressed"}


def noise(n, seed=0):
    return np.random.default_rng(seed).standard_normal(n)


def warning_on(x, **options):
    with pytest.warns(bx.ModelWarning) as caught:
        result = paper.detect(x, **{"bootstrap": "compressed"} | options)
    assert str(caught[0].message) == result.model_warning
    assert result.model_warning in repr(result)
    return result.model_warning


@pytest.mark.parametrize("size", [10, -50, 1e6])
def test_frequent_switches_that_are_missed_name_the_options_that_find_them(size):
    x = noise(1000) + size * (np.arange(1000) // 25 % 2)
    text = warning_on(x)
    assert "plain step" in text
    assert 'method="calibrated" with search="seeded".' in text
    assert paper.detect(x, **BEST).changepoints.tolist() == list(range(25, 1000, 25))


def test_a_missed_step_is_placed_by_its_label_past_missing_values():
    x = noise(1000)
    x[998:] -= 30
    x = np.append(x, -30)
    x[100:110] = np.nan
    text = warning_on(pd.Series(x, pd.date_range("2020-01-01", periods=1001)), missing="drop")
    assert "step of about -3" in text or "step of about -29" in text
    assert "at 2022-09-25" in text


def test_a_short_plateau_is_noticed_in_a_long_series():
    x = noise(100_000)
    x[61_000:61_012] += 15
    assert "plain step" in (text := warning_on(x))
    assert "at 61000 " in text or "at 61012 " in text


@pytest.mark.parametrize("place", [0, 1, 198, 199])
def test_an_answer_that_rests_on_a_spike_says_so(place):
    x = noise(200)
    x[place] += 50
    text = warning_on(x)
    assert f"spike, at {place}" in text
    assert 'method="calibrated"' in text
    assert paper.detect(x, **BEST).outliers.tolist() == [place]


@pytest.mark.parametrize(
    ("options", "advice"),
    [({"n_changes": 1}, "n_changes=2 or more"), ({"min_size": 40}, "smaller min_size")],
)
def test_the_option_that_leaves_a_step_out_is_named(options, advice):
    x = noise(300) + np.repeat([0, 40, 20], [150, 130, 20])
    assert advice in warning_on(x, **BEST | options)


def test_a_step_below_min_jump_is_no_cause_for_a_warning():
    result = paper.detect(noise(300) + np.repeat([0, 10, 60], 100), min_jump=20, **BEST)
    assert (result.changepoints.tolist(), result.model_warning) == ([200], None)


@pytest.mark.parametrize("width", [30, 55])
@pytest.mark.parametrize("flank", [0, 200])
@pytest.mark.parametrize("options", [{}, BEST])
def test_a_smooth_hill_warns(width, flank, options):
    hill = np.pad(20 * np.sin(np.linspace(0, np.pi, width)), flank)
    text = warning_on(hill + noise(len(hill)), **options)
    assert "gradually" in text or "smooth trend" in text


def test_without_changes_none_is_called_false():
    text = warning_on(noise(1000).cumsum(), n_changes=0)
    assert "random walk" in text
    assert "false" not in text


@pytest.mark.parametrize("mean", [0.005, 0.02, 0.1])
def test_rare_events_are_neither_spikes_nor_steps(mean):
    batch = paper.detect_batch(np.random.default_rng(1).poisson(mean, (48, 200)), **BEST)
    # At 1 in 500, two warnings among 48 have a chance of 0.4%.
    assert sum(result.model_warning is not None for result in batch) <= 1


def test_plateaus_and_stairs_that_are_found_do_not_warn():
    for levels, length in (([0, 10, 0], 10), ([0, 1e6, 0], 20), (np.arange(8) * 10, 12)):
        x = np.repeat(levels, length)
        assert paper.detect(x + noise(len(x)), **BEST).model_warning is None
