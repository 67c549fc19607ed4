"""`detect_padded` under JAX's transformations."""

from functools import partial

import chex
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import VARIANTS, paper, steps
from jax.sharding import PartitionSpec

import barbs_jax as bx

SERIES = np.stack([steps(seed, means=(0, 1.5, -0.5, 1)) for seed in range(8)]).astype(np.float32)
KEY = jax.random.key(3)
detect = partial(paper.detect_padded, key=KEY, max_changepoints=8, bootstrap="compressed")


def assert_matches_host(padded, x, **options):
    expected, count = paper.detect(x, key=KEY, **options), int(padded.count)
    assert (padded.status, padded.window) == (bx.Status.OK, expected.window)
    for field in ("changepoints", "refined"):
        assert getattr(padded, field).tolist() == [*getattr(expected, field), *[len(x)] * (len(padded.refined) - count)]
    np.testing.assert_allclose(padded.intervals[:count], expected.intervals, rtol=1e-4, atol=0.01)
    np.testing.assert_allclose(padded.means[: count + 1], expected.means, rtol=1e-4, atol=1e-4)
    np.testing.assert_allclose(padded.pvalues[:count], expected.pvalues, rtol=0.01, atol=1e-3)


def assert_rows_match_host(results, **options):
    for row, x in enumerate(SERIES):
        assert_matches_host(jax.tree.map(lambda field, row=row: np.asarray(field)[row], results), x, **options)


def shard_mapped(**options):
    """Return the detector under shard_map of vmap, and the series for it."""
    mesh, rows = jax.make_mesh((4,), ("series",)), PartitionSpec("series")
    mapped = jax.vmap(partial(paper.detect_padded, key=KEY, max_changepoints=8, **options))
    sharded = jax.jit(jax.shard_map(mapped, mesh=mesh, in_specs=rows, out_specs=rows))
    return sharded, jax.device_put(SERIES, jax.NamedSharding(mesh, rows))


def test_shard_map_of_vmap_gives_the_answer_of_detect():
    sharded, xs = shard_mapped()
    assert_rows_match_host(sharded(xs))


def test_the_loops_of_the_calibrated_method_keep_to_shard_maps_types():
    sharded, xs = shard_mapped(**VARIANTS["calibrated"])
    assert sharded.eval_shape(xs).changepoints.shape == (8, 8)


def test_scan_and_filter_jit_trace_once():
    @eqx.filter_jit
    @chex.assert_max_traces(n=1)
    def over_rows(xs):
        return jax.lax.scan(lambda total, x: (total + (result := detect(x)).count, result), 0, xs)

    over_rows(jnp.asarray(SERIES[::-1]))
    total, results = over_rows(jnp.asarray(SERIES))
    assert total == results.count.sum()
    assert_rows_match_host(results, bootstrap="compressed")


def test_float64_and_small_levels_give_the_answer_of_detect():
    options = {"alpha": 0.002, "n_resamples": 500, "bootstrap": "compressed"}
    with jax.enable_x64(True):
        results = [paper.detect_padded(x.astype(float) + 1e9, key=KEY, **options) for x in SERIES]
    assert results[0].intervals.dtype == np.float64
    assert max(paper.detect(x, key=KEY, **options).tests.resamples.max() for x in SERIES) > 500
    for result, x in zip(results, SERIES, strict=True):
        assert_matches_host(result, x.astype(float) + 1e9, **options)


def test_each_series_has_its_own_status():
    xs = np.stack(
        [SERIES[0], SERIES[0], steps(0, means=30 * np.arange(12)), steps(0, means=(0, 3e4, 3e4 + 4)), SERIES[0] * 1e37]
    )
    xs[1, 7] = np.nan
    results = jax.vmap(detect)(xs.astype(np.float32))
    status = bx.Status
    assert results.status.tolist() == [
        status.OK,
        status.NOT_FINITE,
        status.TOO_MANY_CHANGES,
        status.LOW_PRECISION,
        status.OK,
    ]
    assert results.count[1:3].tolist() == [0, 8]
    assert (
        results.changepoints[0].tolist() == results.changepoints[4].tolist() == detect(SERIES[0]).changepoints.tolist()
    )


def test_means_carry_gradients_and_locations_do_not():
    def loss(x):
        result = detect(x)
        return result.means[1] + (result.fitted() ** 2).sum() / 2 + result.intervals.sum()

    result = detect(SERIES[0])
    (start, stop), expected = result.changepoints[:2].tolist(), np.array(result.fitted())
    expected[start:stop] += 1 / (stop - start)
    np.testing.assert_allclose(jax.grad(loss)(SERIES[0]), expected, atol=1e-5)


def test_float32_is_sound_up_to_its_stated_length():
    for seed in range(3):
        x = (100 + steps(seed, 100_000, (0, 20, 21, 19, 18))).astype(np.float32)
        result, expected = detect(x, window=20), paper.detect(x, key=KEY, window=20)
        assert (result.status, result.count) == (bx.Status.OK, len(expected.changepoints))
        np.testing.assert_allclose(result.changepoints[: result.count], expected.changepoints, atol=2)
    with pytest.raises(ValueError, match="float64"):
        detect(np.zeros(100_001, np.float32))


@pytest.mark.parametrize(
    ("x", "options", "words"),
    [(SERIES, {}, "jax.vmap"), (SERIES[0, :5], {}, "at least 10"), (SERIES[0], {"max_changepoints": 0}, "at least 1")],
)
def test_static_mistakes_raise(x, options, words):
    with pytest.raises(ValueError, match=words):
        detect(x, **options)
