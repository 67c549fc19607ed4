"""What a user gets with no option."""

import json
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from helpers import STRICT, assert_holds, assert_rare
from hypothesis import given
from hypothesis import strategies as st

import barbs_jax as bx
from barbs_jax._drivers import bulk

pytestmark = pytest.mark.filterwarnings("ignore::barbs_jax.ModelWarning")
T = np.arange(300)
TESTS = Path(__file__).parents[1]


def noise(seed, n=300):
    return np.random.default_rng(seed).standard_normal(n)


def test_the_example_has_one_change():
    sales = pd.read_csv(TESTS.parent / "examples" / "sales.csv", index_col=0, parse_dates=True).iloc[:, 0]
    assert len(bx.detect(sales).changepoints) == 1


def test_a_line_is_no_staircase():
    assert_rare(lambda seed: len(bx.detect(0.05 * T + noise(seed)).changepoints), 0.05)
    result = bx.detect(0.05 * T + noise(0), alpha=STRICT)
    assert (result.change, result.slopes.tolist()) == ("trend", [pytest.approx(0.05, abs=0.003)])


def test_growth_is_quoted_in_percent():
    x = 100 * np.exp(0.02 * T + 0.02 * np.maximum(T - 200, 0) + 0.01 * noise(0))
    result = bx.detect(x, alpha=STRICT)
    assert result.changepoints == pytest.approx([200], abs=3)
    assert "%" in repr(result).splitlines()[3]
    np.testing.assert_allclose(result.fitted(), x, rtol=0.15)


def test_five_steps_of_one_deviation_are_found_if_the_noise_is_known_to_be_short():
    levels = np.repeat([0, 1, 0, 1, 0, 1], 100)
    assert_rare(
        lambda seed: len(bx.detect(levels + noise(seed, 600), change="mean", noise="short").changepoints) != 5, 0.2
    )


def test_the_fit_follows_an_epidemic():
    wave = 1000 * np.exp(-(((T - 120) / 20) ** 2))
    result = bx.detect(np.random.default_rng(0).poisson(20 + wave))
    assert np.abs(result.fitted() - 20 - wave).max() < 200


@given(st.integers(0, 999))
def test_the_fit_follows_a_walk_though_nothing_is_proved(seed):
    result = bx.detect(x := noise(seed).cumsum(), alpha=1e-6, season=())
    assert not set(result.turns) & set(result.changepoints)
    assert result.residuals().var() < 0.6 * x.var()


def test_a_jump_has_the_sign_and_the_size_of_the_data_at_its_place():
    x = 0.5 * T + noise(0).cumsum() - 25 * (T >= 150)
    for change in "auto", "mean", "trend":
        result = bx.detect(x, change=change, alpha=STRICT)
        assert result.jumps[result.changepoints == 150] < 0


def test_min_size_does_not_turn_a_short_segment_into_noise():
    x = noise(0) + np.repeat([0, 40, 20], [150, 130, 20])
    assert bx.detect(x, change="mean", min_size=40).changepoints.tolist() == [150, 260]


def test_a_long_series_has_its_sharp_changes_placed_exactly_and_its_faint_one_found():
    t = np.arange(200_000)
    x = noise(0, len(t)) + 12 * ((t >= 50_003) & (t < 50_023)) + 0.1 * (t >= 140_000) + 80 * (t == 7)
    result = bx.detect(x, change="mean", alpha=STRICT)
    assert result.changepoints.tolist() == [50_003, 50_023, pytest.approx(140_000, abs=2000)]
    assert result.outliers.tolist() == [7]


@pytest.mark.parametrize("x", [np.exp(2.3 * T), 1e300 * (T == 9) + noise(0), np.where(T % 50, 0, 1e-300), 0 * T])
def test_no_warning_of_numpy_reaches_a_user(x):
    result = bx.detect(x)
    assert np.isfinite(result.fitted()).all()
    assert repr(result)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"change": "mean", "noise": "short", "known": [40]}], ids=["auto", "short"])
def test_the_compiled_batch_gives_the_answers_of_detect(options, monkeypatch):
    monkeypatch.setattr(bulk, "WORTH_A_PROGRAM", 1)
    t = T[:120]
    xs = [noise(0, 120) + 4 * (t >= 70), noise(1, 120).cumsum(), noise(2, 120) + 0.3 * np.maximum(t - 60, 0)]
    for x, result in zip(xs, bx.detect_batch(np.array(xs), **options), strict=True):
        alone = bx.detect(x, key=jax.random.fold_in(jax.random.key(0), 0), **options)
        assert (result.changepoints.tolist(), result.change) == (alone.changepoints.tolist(), alone.change)
        np.testing.assert_allclose(result.pvalues, alone.pvalues, rtol=1e-3)
        assert result.tests.location.tolist() == alone.tests.location.tolist()


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    ["mean", "regression", bx.Model(lambda p, y, z: (y - p * z[0]) ** 2, 0.0)],
    ids=["table", "regression", "model"],
)
def test_so_does_that_of_tables_regressions_and_models(change, monkeypatch):
    monkeypatch.setattr(bulk, "WORTH_A_PROGRAM", 1)
    z, options = 3 + noise(3, 120), {"change": change, "alpha": STRICT}
    xs = np.array([noise(0, 120) + z * (1 + 3 * (T[:120] >= 70)), noise(1, 120) + z])
    if change == "mean":
        xs = np.stack([xs, [z, z]], axis=2)
    else:
        options["regressors"] = z
    for x, result, places in zip(xs, bx.detect_batch(xs, **options), ([70], []), strict=True):
        assert result.changepoints.tolist() == places
        np.testing.assert_allclose(np.log(result.pvalues), np.log(bx.detect(x, **options).pvalues), rtol=1e-3)


def test_a_result_stored_in_format_7_opens_whole():
    stored = json.loads((TESTS / "stored" / "result-7.json").read_text())
    result = bx.Detection.from_dict(stored)
    assert_holds(result.to_dict(include_data=True), stored)
    assert (result.changepoints.tolist(), len(result.turns) > 0) == ([40], True)


def test_a_staircase_is_not_taken_for_a_line():
    levels = 3.0 * np.searchsorted([20, 50, 70, 105, 125, 150, 180], T[:200], "right")
    assert_rare(lambda seed: len(bx.detect(levels + noise(seed, 200), season=()).changepoints) != 7, 0.2)


def test_a_long_zigzag_is_not_taken_for_slow_noise():
    zigzag = np.cumsum((-1) ** (np.arange(1500) // 150)) / 64
    assert_rare(lambda seed: len(bx.detect(zigzag + noise(seed, 1500), change="trend").changepoints) != 9, 0.2)


def test_a_steep_fall_in_a_walk_is_proved():
    fall = 25 * np.clip((T - 149) / 8, 0, 1)
    assert_rare(lambda seed: not len(bx.detect(noise(seed).cumsum() - fall, season=()).changepoints), 0.1)


def test_a_loud_start_raises_few_false_alarms_in_a_short_series():
    scale = np.where(T[:100] < 25, 10, 1)
    assert_rare(lambda seed: len(bx.detect(scale * noise(seed, 100), change="mean").changepoints), 0.05)


def test_steps_without_noise_are_not_said_to_wander():
    result = bx.detect(np.repeat([9.99, 10.49, 11.99, 9.99], [40, 80, 40, 40]))
    assert result.changepoints.tolist() == [40, 120, 160]
    assert "wanders" not in repr(result)


def test_lines_along_a_curve_are_not_said_to_leave_a_cycle():
    curves = (0.5 * T[:60] - 0.004 * T[:60] ** 2 + 0.02 * noise(seed, 60) for seed in range(8))
    assert not any(bx.detect(curve).model_warning for curve in curves)


def test_the_fit_follows_one_swell_of_a_short_series():
    def is_flat(seed):
        x = 4.0 * ((T[:40] >= 24) & (T[:40] < 34)) + np.convolve(noise(seed, 42), np.ones(3) / 3**0.5, "valid")
        return bx.detect(x, season=()).residuals().var() > 0.8 * x.var()

    assert_rare(is_flat, 0.1)


def test_a_brief_spell_of_positive_dependence_among_negative_is_seldom_a_change():
    def alarms(seed):
        x = noise(seed)
        for row in T[1:]:
            x[row] += (0.5 if 100 <= row < 125 else -0.5) * x[row - 1]
        return len(bx.detect(x, change="mean").changepoints)

    assert_rare(alarms, 0.1)


def test_a_spike_does_not_hide_a_jump_of_a_walk_at_the_same_place():
    x = noise(0).cumsum() + 20 * (T >= 150) + 300 * (T == 150)
    result = bx.detect(x, season=(), alpha=0.01)
    assert (result.changepoints.tolist(), result.outliers.tolist()) == ([pytest.approx(150, abs=1)], [150])
