"""Batches, many resamples, and several devices."""

import pickle
import re
import tracemalloc
from functools import partial

import jax
import numpy as np
import pandas as pd
import pytest
from helpers import VARIANTS, assert_same_answer, paper, steps

import barbs_jax as bx
from barbs_jax._drivers import sampling

N = 300  # which shares its programs with test_error_rates.py
SERIES = np.stack([steps(seed, N, (0, 1.2, 0)) for seed in range(69)])
MESHES = {
    "explicit": lambda: jax.make_mesh((4,), ("work",)),
    "auto": lambda: jax.sharding.Mesh(np.reshape(jax.devices(), (2, 2)), ("a", "b")),
}
pytestmark = pytest.mark.filterwarnings("ignore::barbs_jax.ModelWarning")


@pytest.mark.parametrize(("variant", "group_size"), [("direct", 32), ("compressed", 1), ("calibrated", 32)])
def test_series_i_is_detect_with_its_documented_key(variant, group_size):
    batch = paper.detect_batch(SERIES, key=5, group_size=group_size, **VARIANTS[variant])
    assert len(batch) == len(SERIES)
    for index, result in enumerate(batch):
        key = jax.random.fold_in(jax.random.key(5), index // group_size)
        expected, count = paper.detect(SERIES[index], key=key, **VARIANTS[variant]), batch.counts[index]
        assert_same_answer(result, expected)
        np.testing.assert_allclose(result.tests.critical_value, expected.tests.critical_value, rtol=1e-5)
        assert batch.changepoints[index].tolist() == [*expected.changepoints, *[N] * (batch.counts.max() - count)]
        np.testing.assert_array_equal(batch.intervals[index, :count], result.intervals)


def test_series_of_different_lengths_keep_their_own_window_and_engine():
    series = [steps(n, n) for n in (100, 5001, 240)]
    batch = paper.detect_batch(series)
    for x, result in zip(series, batch, strict=True):
        assert_same_answer(result, paper.detect(x, key=jax.random.fold_in(jax.random.key(0), 0)))
    assert [result.bootstrap for result in batch] == ["direct", "compressed", "direct"]
    assert batch.windows.tolist() == [result.window for result in batch]


def test_a_bad_series_costs_the_others_nothing():
    series = [np.full(N, np.nan), SERIES[1], [1, 2, 3], "text"]
    with pytest.warns(RuntimeWarning, match="3 of 4 series.*Series 0"):
        batch = paper.detect_batch(series)
    assert batch.status.tolist() == [bx.Status.NOT_FINITE, bx.Status.OK, bx.Status.INVALID, bx.Status.INVALID]
    assert (list(batch.errors), batch.changepoints[0, 0]) == ([0, 2, 3], N)
    assert_same_answer(batch[-3], paper.detect_batch(SERIES[1:2])[0])
    with pytest.raises(ValueError, match=r"Series 2 .* at least 10"):
        batch[2]


def test_frames_empty_batches_and_mistakes():
    assert paper.detect_batch(pd.DataFrame({"price": SERIES[0]}))[0].name == "price"
    assert paper.detect_batch([]).changepoints.shape == (0, 0)
    with pytest.raises(ValueError, match="Use detect"):
        paper.detect_batch(SERIES[0])
    with pytest.raises(TypeError, match="Mesh"):
        paper.detect_batch(SERIES, mesh=jax.devices())


def test_progress_is_shown_only_when_watched_or_asked_for(capsys):
    paper.detect_batch(SERIES[:1])
    assert capsys.readouterr().err == ""
    paper.detect_batch(SERIES[:1], progress=True)
    assert "100%" in capsys.readouterr().err


def test_detect_counts_its_work_only_when_watched_or_asked_for(capsys):
    bx.detect(SERIES[0])
    assert capsys.readouterr().err == ""
    bx.detect(SERIES[0], progress=True)
    assert re.search(r"Detecting: [1-9][\d.]*[kM] terms", capsys.readouterr().err)


def test_two_devices_decide_a_batch_as_one_does():
    meshes = None, jax.make_mesh((2,), ("work",))
    one, two = (paper.detect_batch(SERIES[:7], bootstrap="compressed", mesh=mesh) for mesh in meshes)
    for first, second in zip(one, two, strict=True):
        assert_same_answer(first, second)
        np.testing.assert_array_equal(first.tests.pvalue, second.tests.pvalue)


@pytest.mark.parametrize("mesh", MESHES.values(), ids=MESHES)
def test_four_devices_draw_the_resamples_that_one_does(mesh):
    options = {"n_resamples": 600_001, "bootstrap": "compressed"}
    one, four = (bx.cusum_test(steps(0, means=[0]), mesh=each, **options) for each in (None, mesh()))
    assert (four.pvalue, four.critical_value, four.n_resamples) == (one.pvalue, one.critical_value, 600_001)
    np.testing.assert_array_equal(four.null_distribution, one.null_distribution)


def test_many_resamples_are_counted_exactly_without_being_held():
    x, resamples = steps(0, means=[0]), 2**24 + 3
    small = bx.cusum_test(x, n_resamples=600_001, bootstrap="compressed")
    tracemalloc.start()
    test = bx.cusum_test(x, n_resamples=resamples, bootstrap="compressed", alpha=0.01)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (test.null_distribution, test.n_resamples) == (None, resamples)
    assert peak < resamples * 4 / 2
    assert test.pvalue_error == pytest.approx(np.sqrt(test.pvalue * (1 - test.pvalue) / resamples))
    assert test.pvalue == pytest.approx(small.pvalue, abs=4 * small.pvalue_error)


@pytest.mark.parametrize(("alpha", "bins"), [(0.05, None), (1e-5, None), (0.05, 64)], ids=["narrow", "deep", "coarse"])
def test_counting_on_the_device_selects_the_exact_critical_value(monkeypatch, alpha, bins):
    x, options = steps(0, means=[0]), {"n_resamples": 1_000_000, "bootstrap": "compressed", "alpha": alpha}
    held = bx.cusum_test(x, **options)
    monkeypatch.setattr(sampling, "HELD_UP_TO", 1000)
    if bins:
        monkeypatch.setattr(sampling, "_BINS", bins)
        monkeypatch.setattr(sampling, "count_draws", sampling.Program(partial(sampling.count_draws.function)))
        sampling.count_draws.function.__name__ = "coarse"
    counted = bx.cusum_test(x, **options)
    assert (counted.pvalue, counted.critical_value, counted.null_distribution) == (
        held.pvalue,
        held.critical_value,
        None,
    )


@pytest.mark.parametrize("container", [np.array, jax.device_put])
def test_unusual_rows_of_an_array_are_treated_as_detect_treats_them(container):
    xs = SERIES[:6].copy()
    xs[1, 7], xs[2, 9], xs[3], xs[4], xs[5] = np.nan, np.inf, 0, xs[4] * 1e-310, xs[5] * 1e307
    with jax.enable_x64(True), pytest.warns(RuntimeWarning, match="Series 2.*infinite at position 9"):
        batch = paper.detect_batch(given := container(xs), missing="drop", bootstrap="compressed")
    given.fill(0) if container is np.array else given.delete()
    batch = pickle.loads(pickle.dumps(batch)) if container is np.array else batch
    for index in (0, 1, 3, 4, 5):
        expected = paper.detect(
            xs[index], missing="drop", bootstrap="compressed", key=jax.random.fold_in(jax.random.key(0), 0)
        )
        assert batch[index].to_dict() == expected.to_dict()
        assert batch.changepoints[index, : batch.counts[index]].tolist() == expected.changepoints.tolist()
