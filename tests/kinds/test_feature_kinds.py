"""Changes in variance, autocorrelation, quantiles, correlation, distribution and the user's own features."""

import json
from itertools import combinations

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from helpers import STRICT, assert_rare, assert_same_answer, main
from registered import JOINABLE
from scipy import signal

import barbs_jax as bx

pytestmark = pytest.mark.filterwarnings("ignore::barbs_jax.ModelWarning")
STEPS = np.repeat([0, 1, 0, 2], [80, 220, 50, 250])


def noise(seed, n=600, phi=0.0):
    return signal.lfilter([1], [1, -phi], np.random.default_rng(seed).standard_normal(n))


def assert_few_alarms(series, promised=0.07, **options):
    assert_rare(lambda seed: len(bx.detect(series(seed), key=seed, **options).changepoints), promised)


def parts(result, x):
    return np.split(x, result.changepoints)


def labels(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_a_variance_is_reported_and_drawn_about_the_means_steps():
    residuals = noise(0) * np.repeat([1, 5], [400, 200])
    result = bx.detect(residuals + 50 * (np.arange(600) >= 150), change="variance")
    assert (result.change, result.affected.tolist()) == ("variance", [[True]])
    assert result.intervals[0, 0] <= 400 <= result.intervals[0, 1]
    variances = [np.var(each, ddof=1) for each in parts(result, residuals)]
    np.testing.assert_allclose(result.segments()["variance"], variances, rtol=0.02)
    np.testing.assert_allclose(result.to_frame()[["variance_before", "variance_after"]], [variances], rtol=0.02)
    heights = (ax := result.plot()).collections[0].get_paths()[0].vertices[:, 1]
    assert (heights.min(), heights.max()) == pytest.approx((-2, 60), abs=1.5)
    assert "2 standard deviations" in labels(ax)
    assert "variance of 600 values" in repr(result)


@pytest.mark.parametrize(
    ("deviations", "lengths"),
    [
        ([1, 100, 1], [200, 100, 200]),
        ([1, 1e10, 1], [200, 100, 200]),
        ([1e4, 1, 4], [300] * 3),
        ([1, 0, 1], [200, 50, 250]),
        ([1, 3] * 5, [100] * 10),
    ],
)
def test_evident_changes_in_variance_are_found(deviations, lengths):
    def is_right(seed):
        found = bx.detect(noise(seed, sum(lengths)) * np.repeat(deviations, lengths), change="variance").changepoints
        return len(found) == len(lengths) - 1 and np.abs(found - np.cumsum(lengths)[:-1]).max() <= 25

    assert_rare(lambda seed: not is_right(seed), 0.1)  # alpha for a false change, and as much for a misplaced one


@pytest.mark.parametrize("change", ["variance", "autocorrelation"])
@pytest.mark.parametrize(
    "series",
    [
        lambda seed: noise(seed, phi=0.3) + STEPS,
        lambda seed: noise(seed) + 1e6 * STEPS,
        lambda seed: noise(seed) + 0.05 * np.maximum(np.arange(600) - 300, 0),
        lambda seed: np.exp(noise(seed)),
        lambda seed: np.random.default_rng(seed).poisson(0.3, 600),
    ],
)
def test_the_mean_and_the_shape_of_the_noise_raise_no_alarm(change, series):
    assert_few_alarms(series, change=change)


def test_an_autocorrelation_is_found_and_a_change_of_scale_is_none():
    x = np.concatenate([noise(1, 300, -0.5), noise(2, 300, 0.7)])
    result = bx.detect(x, change="autocorrelation")
    assert result.changepoints == pytest.approx([300], abs=15)
    expected = [np.corrcoef(each[1:], each[:-1])[0, 1] for each in parts(result, x)]
    np.testing.assert_allclose(result.segments()["autocorrelation"], expected, atol=0.02)
    assert "autocorrelation" in labels(result.plot())
    assert_few_alarms(lambda seed: noise(seed, phi=0.5) * np.repeat([1, 10, 1], 200), change="autocorrelation")


def test_a_quantile_follows_level_and_spread():
    x = noise(3) + np.repeat([0, 50, 100, 150], 150)
    result = bx.detect(x, change="quantile", q=0.9, alpha=STRICT)
    assert result.changepoints.tolist() == [150, 300, 450]
    np.testing.assert_allclose(result.segments()["quantile"], [np.quantile(each, 0.9) for each in parts(result, x)])
    assert "0.9 quantile" in labels(result.plot())
    spread = np.repeat([1, 8], 300)
    assert_rare(lambda seed: len(bx.detect(noise(seed) * spread, change="quantile", q=0.9).changepoints) != 1, 0.1)
    # Here the 0.9 quantile is 0 throughout.
    assert_few_alarms(lambda seed: (noise(seed) - 1.2816) * np.repeat([1, 2], 300), change="quantile", q=0.9)


def test_a_correlation_is_reported_and_drawn():
    x = np.random.default_rng(0).standard_normal((600, 2))
    x[300:, 1] += 3 * x[300:, 0]
    result = bx.detect(x, change="correlation", alpha=STRICT)
    assert (result.changepoints, result.affected.tolist()) == (pytest.approx([300], abs=40), [[True, True]])
    expected = [np.corrcoef(each.T)[0, 1] for each in parts(result, x)]
    np.testing.assert_allclose(result.segments()["correlation"], expected, atol=1e-6)
    assert "correlation" in labels(result.plot())


def test_each_pair_has_its_own_name_and_correlation():
    x = np.random.default_rng(0).standard_normal((300, 4))
    x[150:, 3] += 4 * x[150:, 1]
    result = bx.detect(pd.DataFrame(x, columns=list("abcd")), change="correlation", alpha=STRICT)
    assert result.affected.tolist() == [[False, True, False, True]]
    for (a, b), name in zip(combinations(range(4), 2), map("_".join, combinations("abcd", 2)), strict=True):
        expected = [np.corrcoef(each.T)[a, b] for each in parts(result, x)]
        np.testing.assert_allclose(result.segments()[f"correlation_{name}"], expected, atol=0.03)


def test_a_correlation_ignores_steps_and_scales():
    def shifted(seed):
        correlated = np.random.default_rng(seed).standard_normal((600, 2)) + noise(seed + 10**6)[:, None]
        return correlated * np.repeat([[1, 1], [5, 1]], 300, 0) + 8 * STEPS[:, None]

    assert_few_alarms(shifted, change="correlation")


def test_a_distribution_changes_while_its_mean_and_variance_do_not():
    x = np.concatenate([noise(5, 300), np.sign(noise(6, 300)) * 0.99 + 0.14 * noise(7, 300)])
    result = bx.detect(x, change="distribution")
    assert result.changepoints == pytest.approx([300], abs=10)
    quartiles = [np.quantile(each, [0.25, 0.5, 0.75]) for each in parts(result, x)]
    np.testing.assert_allclose(result.segments()[["lower_quartile", "median", "upper_quartile"]], quartiles)
    assert {"quartiles", "median"} <= set(labels(result.plot()))
    stairs = np.repeat([0, 8, 16], 200)
    assert_rare(
        lambda seed: bx.detect(noise(seed) + stairs, change="distribution").changepoints.tolist() != [200, 400], 0.1
    )


def test_joined_kinds_are_reported_in_the_users_order_from_the_command(tmp_path, capsys):
    x = np.column_stack([noise(9) * np.repeat([1, 1, 6], 200), noise(10) + np.repeat([0, 5, 5], 200)])
    kinds = list(reversed(JOINABLE))
    result = bx.detect(x, change=kinds, alpha=STRICT)
    assert (result.change, result.changepoints) == (tuple(kinds), pytest.approx([200, 400], abs=8))
    assert result.to_frame().filter(like="_after").columns[-1] == "mean_after"
    np.save(tmp_path / "x.npy", x)
    flags = ["--joint", "--change", ",".join(kinds), "--alpha", str(STRICT), "--json", "--no-cache"]
    assert main(["detect", str(tmp_path / "x.npy"), *flags]) == 0
    stored = json.loads(capsys.readouterr().out)
    assert set(bx.detect(x[:, 0]).to_dict()) <= set(stored)
    assert (stored["format_version"], stored["options"]["change"]) == (7, kinds)
    assert stored["changepoints"] == result.changepoints.tolist()


def test_a_function_gives_the_features():
    def waves(x):
        return jnp.cos(x[:, None] + jnp.arange(5.0)[None])

    angles = (0.2 * noise(10, 200) + np.repeat([0, np.pi], 100)) % (2 * np.pi)
    result = bx.detect(angles, change=waves, alpha=STRICT)
    assert_same_answer(result, bx.detect(np.cos(angles[:, None] + np.arange(5)), change="mean", alpha=STRICT))
    assert (result.change, result.changepoints.tolist(), result.affected.shape) == (waves, [100], (1, 5))
    np.testing.assert_allclose(result.segments()["feature_0"], np.cos(angles).reshape(2, -1).mean(1), atol=0.01)
    restored = bx.Detection.from_dict(json.loads(json.dumps(result.to_dict(include_data=True))))
    with pytest.raises(ValueError, match="stored without the code of waves"):
        restored.plot_tests()


@pytest.mark.parametrize("change", ["variance", "autocorrelation"])
def test_a_steep_kink_is_no_change(change):
    assert_few_alarms(lambda seed: noise(seed, 200) + 3 * np.abs(np.arange(200) - 80), 0.1, change=change)


def test_a_study_takes_a_kind_and_notices_another(tmp_path):
    def run(change):
        methods = {"ours": bx.study.Barbs(change=change)}
        return bx.study.run(
            noises="PS", scenarios="null", lengths=400, methods=methods, replications=6, folder=tmp_path
        )

    assert run("variance").to_frame().set_index("measure")["value"]["false_alarm"] == 1
    with pytest.raises(ValueError, match="methods"):
        run("autocorrelation")


@pytest.mark.parametrize("change", ["variance", "distribution"])
def test_the_interval_covers_the_moment_that_a_series_sticks(change):
    def misses(seed):
        result = bx.detect(noise(seed) * (np.arange(600) < 302), change=change, key=seed)
        return not any(low <= 302 <= high for low, high in result.intervals)

    assert_rare(misses, 0.1)


def test_clusters_of_volatility_get_a_warning_and_one_change_does_not():
    volatility = np.exp(0.3 * noise(11, 1500, 0.93)) * np.repeat([1, 30], 750)
    assert "clusters" in bx.detect(noise(12, 1500) * volatility, change="variance").model_warning
    assert bx.detect(noise(12, 1500) * np.repeat([1, 30], 750), change="variance").model_warning is None


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"change": "varience"}, ValueError, "one of 'mean', 'variance'"),
        ({"change": ()}, ValueError, "empty"),
        ({"change": ("mean", abs)}, TypeError, "function alone"),
        ({"change": "quantile", "q": 90}, ValueError, "between 0 and 1"),
        ({"change": jnp.diff}, ValueError, r"600 rows.*\(599,\)"),
        ({"change": jnp.log}, ValueError, "feature 0 nan at row 1"),
        ({"change": lambda x: None}, TypeError, "must return an array"),
    ],
)
def test_a_bad_request_names_its_remedy(options, error, message):
    with pytest.raises(error, match=message):
        bx.detect(noise(0), **options)
