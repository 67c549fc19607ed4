"""Changes in variance, autocorrelation, quantiles, correlation, distribution and the user's own features."""

import json

import jax.numpy as jnp
import numpy as np
import pytest
from helpers import assert_rate, assert_same_answer
from scipy import signal

import barbs_jax as bx
from barbs_jax._cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::barbs_jax.ModelWarning")
STEPS = np.repeat([0, 1, 0, 2], [80, 220, 50, 250])


def noise(seed, n=600, memory=0.0):
    return signal.lfilter([1], [1, -memory], np.random.default_rng(seed).standard_normal(n))


def alarms(series, runs=100, **options):
    return [len(bx.detect(series(seed), key=seed, **options).changepoints) > 0 for seed in range(runs)]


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
def test_plain_changes_in_variance_are_found(deviations, lengths):
    def is_right(seed):
        found = bx.detect(noise(seed, sum(lengths)) * np.repeat(deviations, lengths), change="variance").changepoints
        return len(found) == len(lengths) - 1 and np.abs(found - np.cumsum(lengths)[:-1]).max() <= 25

    assert_rate([is_right(seed) for seed in range(40)], (0.93, 1), errors=3)


@pytest.mark.parametrize("change", ["variance", "autocorrelation"])
@pytest.mark.parametrize(
    "series",
    [
        lambda seed: noise(seed, memory=0.3) + STEPS,
        lambda seed: noise(seed) + 1e6 * STEPS,
        lambda seed: noise(seed) + 0.05 * np.maximum(np.arange(600) - 300, 0),
        lambda seed: np.exp(noise(seed)),
    ],
)
def test_the_mean_and_the_shape_of_the_noise_raise_no_alarm(change, series):
    assert_rate(alarms(series, change=change), (0, 0.05), errors=3)


@pytest.mark.parametrize("change", ["variance", "autocorrelation"])
def test_rare_counts_raise_no_more_alarms_than_the_docs_say(change):
    assert_rate(alarms(lambda seed: np.random.default_rng(seed).poisson(0.3, 600), change=change), (0, 0.08), errors=3)


def test_an_autocorrelation_is_found_and_a_change_of_scale_is_none():
    x = np.concatenate([noise(1, 300, -0.5), noise(2, 300, 0.7)])
    result = bx.detect(x, change="autocorrelation")
    assert result.changepoints == pytest.approx([300], abs=15)
    expected = [np.corrcoef(each[1:], each[:-1])[0, 1] for each in parts(result, x)]
    np.testing.assert_allclose(result.segments()["autocorrelation"], expected, atol=0.02)
    assert "autocorrelation" in labels(result.plot())
    scaled = alarms(lambda seed: noise(seed, memory=0.5) * np.repeat([1, 10, 1], 200), change="autocorrelation")
    assert_rate(scaled, (0, 0.05), errors=3)


def test_a_quantile_follows_level_and_spread():
    x = noise(3) + np.repeat([0, 10, 20, 30], 150)
    result = bx.detect(x, change="quantile", q=0.9)
    assert result.changepoints.tolist() == [150, 300, 450]
    np.testing.assert_allclose(result.segments()["quantile"], [np.quantile(each, 0.9) for each in parts(result, x)])
    assert "0.9 quantile" in labels(result.plot())
    spread = bx.detect(noise(4, 900) * np.repeat([1, 8, 64], 300), change="quantile", q=0.9)
    assert spread.changepoints == pytest.approx([300, 600], abs=25)
    # Here the 0.9 quantile is 0 throughout.
    level = alarms(lambda seed: (noise(seed) - 1.2816) * np.repeat([1, 2], 300), change="quantile", q=0.9)
    assert_rate(level, (0, 0.05), errors=3)


def test_a_correlation_names_its_pair_and_ignores_steps_and_scales():
    def table(seed):
        return np.random.default_rng(seed).standard_normal((600, 3))

    x = table(0)
    x[300:, 2] += 2 * x[300:, 0]
    result = bx.detect(x, change="correlation")
    assert result.changepoints == pytest.approx([300], abs=10)
    assert result.affected.tolist() == [[True, False, True]]
    expected = [np.corrcoef(each.T)[0, 2] for each in parts(result, x)]
    np.testing.assert_allclose(result.segments()["correlation_0_2"], expected, atol=1e-6)
    assert "correlation 0_2" in labels(result.plot())

    def shifted(seed):
        return (table(seed) + noise(seed + 500)[:, None]) * np.repeat([[1, 1, 1], [5, 1, 1]], 300, 0) + 8 * STEPS[
            :, None
        ]

    assert_rate(alarms(shifted, change="correlation"), (0, 0.05), errors=3)


def test_a_distribution_changes_while_its_mean_and_variance_do_not():
    x = np.concatenate([noise(5, 300), np.sign(noise(6, 300)) * 0.99 + 0.14 * noise(7, 300)])
    result = bx.detect(x, change="distribution")
    assert result.changepoints == pytest.approx([300], abs=10)
    quartiles = [np.quantile(each, [0.25, 0.5, 0.75]) for each in parts(result, x)]
    np.testing.assert_allclose(result.segments()[["lower_quartile", "median", "upper_quartile"]], quartiles)
    assert {"quartiles", "median"} <= set(labels(result.plot()))
    assert bx.detect(noise(8) + np.repeat([0, 8, 16], 200), change="distribution").changepoints.tolist() == [200, 400]


def test_several_kinds_run_together_from_the_command_and_are_stored_whole(tmp_path, capsys):
    x = noise(9) * np.repeat([1, 1, 6], 200) + np.repeat([0, 5, 5], 200)
    result = bx.detect(x, change=["mean", "variance"])
    assert (result.change, result.changepoints) == (("mean", "variance"), pytest.approx([200, 400], abs=4))
    np.save(tmp_path / "x.npy", x)
    assert main(["detect", str(tmp_path / "x.npy"), "--change", "mean,variance", "--json", "--no-cache"]) == 0
    stored = json.loads(capsys.readouterr().out)
    assert set(bx.detect(x).to_dict()) < set(stored)
    assert (stored["format_version"], stored["options"]["change"]) == (3, ["mean", "variance"])
    assert bx.Detection.from_dict(stored).segments().equals(result.segments())


def test_a_function_gives_the_features():
    def waves(x):
        return jnp.stack([jnp.cos(x), jnp.sin(x)], axis=1)

    angles = (0.3 * noise(10, 200) + np.repeat([0, np.pi], 100)) % (2 * np.pi)
    result = bx.detect(angles, change=waves)
    assert_same_answer(result, bx.detect(np.column_stack([np.cos(angles), np.sin(angles)])))
    assert (result.change, result.changepoints.tolist(), result.affected.shape) == (waves, [100], (1, 2))
    kept = np.ma.array(np.cos(angles), mask=np.isin(np.arange(200), result.outliers))
    np.testing.assert_allclose(result.segments()["feature_0"], kept.reshape(2, -1).mean(1))
    restored = bx.Detection.from_dict(json.loads(json.dumps(result.to_dict(include_data=True))))
    assert repr(restored) == repr(result)
    with pytest.raises(ValueError, match="stored without the code of waves"):
        restored.plot_tests()
    assert bx.detect_padded(angles, key=0, change=waves, max_changepoints=2).changepoints.tolist() == [100, 200]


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
    results = [bx.detect(noise(seed) * (np.arange(600) < 302), change=change, key=seed) for seed in range(80)]
    assert_rate([any(low <= 302 <= high for low, high in each.intervals) for each in results], (0.95, 1))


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
        ({"change": "correlation"}, ValueError, "two columns.*autocorrelation"),
        ({"change": "variance", "method": "barbs"}, ValueError, "Leave the method out"),
        ({"change": "autocorrelation", "min_jump": 1}, ValueError, "has none"),
        ({"change": "quantile", "q": 90}, ValueError, "between 0 and 1"),
        ({"q": 0.9}, ValueError, 'change="quantile"'),
        ({"change": jnp.diff}, ValueError, r"600 rows.*\(599,\)"),
        ({"change": jnp.log}, ValueError, "feature 0 nan at row 1"),
        ({"change": lambda x: None}, TypeError, "must return an array"),
    ],
)
def test_a_bad_request_names_its_remedy(options, error, message):
    with pytest.raises(error, match=message):
        bx.detect(noise(0), **options)
