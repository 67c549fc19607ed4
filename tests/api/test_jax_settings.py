"""The entry points under the settings, keys, traces and meshes that JAX programs have."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import assert_same_answer, paper, steps
from jax.sharding import PartitionSpec

import barbs_jax as bx

X = steps(0, means=(0, 3))
OPTIONS = {"bootstrap": "compressed", "alpha": 0.01}
padded = partial(paper.detect_padded, key=0, max_changepoints=8, **OPTIONS)


@pytest.mark.parametrize(
    ("x", "first"),
    [
        (X + 3e7, 3e7),
        ((X + 3e7).tolist(), 3e7),
        (np.rint(100 * X).astype(np.int64) + 2**62, 2.0**62),
        (np.rint(100 * X + 1000).astype(np.uint64) + np.uint64(2**63), 2.0**63),
        (np.rint(1e9 * X).astype(np.int64), 0),
        (jnp.asarray(np.rint(10 * X).astype(np.int32) + 2**30), 2.0**30),
    ],
    ids=["offset", "list", "int64", "uint64", "wide int64", "int32"],
)
def test_detect_padded_keeps_what_float32_would_lose(x, first):
    result = padded(x)
    assert (result.status, result.count, result.changepoints[0]) == (bx.Status.OK, 1, 120)
    assert result.means[0] == pytest.approx(first, rel=1e-6, abs=0 if first else 2e8)
    exact = np.array([float(value - np.asarray(x).min()) for value in np.asarray(x)])
    assert result.jumps[0] == pytest.approx(exact[120:].mean() - exact[:120].mean(), rel=1e-4)


def test_what_cannot_be_kept_gets_a_status_or_an_error():
    assert padded((X + 3e7).astype(np.float32)).status == bx.Status.LOW_PRECISION
    assert padded(np.where(X > 5, np.inf, X)).status == bx.Status.NOT_FINITE
    for scale in (1e-60, 1e60):
        with pytest.raises(ValueError, match="jax_enable_x64"):
            padded(X * scale)
    np.testing.assert_allclose(bx.cusum_path(X + 3e7), bx.cusum_path(X), atol=1e-4)


def test_the_host_works_under_a_transfer_guard_and_a_mesh():
    key, on_device, expected = jax.random.key(0), jnp.asarray(X), paper.detect(X, **OPTIONS)
    several = jnp.stack([on_device] * 2)
    with jax.set_mesh(jax.make_mesh((4,), ("work",))):
        assert_same_answer(paper.detect(X, **OPTIONS), expected)
    with jax.transfer_guard("disallow"):
        result = paper.detect(on_device, key=key, **OPTIONS)
        assert result.tests[0].pvalue == bx.cusum_test(on_device, key=key, **OPTIONS).pvalue
        assert paper.detect_batch(several, key=key, **OPTIONS)[1].tests[0].location == 120
        assert len(bx.scan_windows(on_device, windows=[2, 3], key=key, **OPTIONS).results) == 2
        assert len(result.plot_tests().axes) == 3
    assert_same_answer(result, expected, tolerance=1e-5)


def test_the_host_works_while_jit_is_disabled_for_debugging():
    xs, expected = jnp.asarray(X[None]), paper.detect(X, **OPTIONS)
    with jax.disable_jit():
        assert paper.detect(X, **OPTIONS).to_dict() == expected.to_dict()
        assert bx.cusum_test(X, **OPTIONS).pvalue == expected.tests[0].pvalue
        assert paper.detect_batch(xs, **OPTIONS).changepoints.tolist() == [[120]]
        assert jax.config.jax_disable_jit


@pytest.mark.parametrize("entry", [paper.detect, bx.scan_windows, lambda x, key: paper.detect_batch([x], key=key)])
def test_a_host_call_inside_a_trace_points_to_detect_padded(entry):
    for call in (
        lambda: jax.jit(lambda x: entry(x, key=0))(X),
        jax.jit(lambda: entry(X, key=0)),
        lambda: jax.vmap(lambda key: entry(X, key=key))(jax.random.split(jax.random.key(0))),
    ):
        with pytest.raises(TypeError, match="detect_padded"):
            call()


def test_a_host_call_leaves_nothing_on_the_device_that_a_later_one_needs():
    others = jax.live_arrays()
    expected = paper.detect(X, **OPTIONS | {"alpha": 0.0123}).changepoints.tolist()
    for array in jax.live_arrays():
        if not any(array is other for other in others):
            array.delete()
    assert paper.detect(X, **OPTIONS | {"alpha": 0.0123}).changepoints.tolist() == expected == [len(X) // 2]


def test_the_tests_of_a_result_can_first_be_read_inside_jit():
    result = paper.detect(X, **OPTIONS)
    for alpha in np.linspace(0.02, 0.04, 20):
        paper.detect(X, **OPTIONS | {"alpha": alpha})
    assert jax.jit(lambda: len(result.tests))() == len(paper.detect(X, **OPTIONS).tests) == 3


@pytest.mark.parametrize("impl", ["rbg", "unsafe_rbg"])
def test_other_generators_give_series_i_its_documented_key(impl):
    key = jax.random.key(4, impl=impl)
    batch = paper.detect_batch([X] * 3, key=key, group_size=1, **OPTIONS)
    values = [result.tests[0].critical_value for result in batch]
    assert values == [
        paper.detect(X, key=jax.random.fold_in(key, i), **OPTIONS).tests[0].critical_value for i in range(3)
    ]
    assert len(set(values)) == 3


def test_vmap_over_explicit_axes_takes_one_key_and_the_calibrated_method():
    mesh, xs = jax.make_mesh((4,), ("series",)), np.stack([steps(seed) for seed in range(4)], dtype=np.float32)
    sharded = jax.device_put(xs, jax.NamedSharding(mesh, PartitionSpec("series")))
    mapped = jax.jit(jax.vmap(lambda x: paper.detect_padded(x, key=0, max_changepoints=4, method="calibrated")))
    assert mapped.eval_shape(sharded).count.sharding.spec == PartitionSpec("series")


def test_vmap_pools_series_that_are_sharded_over_explicit_axes_and_have_their_own_keys():
    mesh, xs = (
        jax.make_mesh((4,), ("series",)),
        np.stack([steps(seed, means=(0, 0.7)) for seed in range(8)], dtype=np.float32),
    )
    keys = [jax.random.key(seed, impl="rbg") for seed in range(8)]
    sharded = jax.device_put((xs, jnp.stack(keys)), jax.NamedSharding(mesh, PartitionSpec("series")))
    with jax.set_mesh(mesh):
        results = jax.jit(jax.vmap(lambda x, key: padded(x, key=key)))(*sharded)
    assert jax.typeof(results.count).sharding.spec == PartitionSpec("series")
    for x, key, count, pvalues in zip(xs, keys, np.asarray(results.count), np.asarray(results.pvalues), strict=True):
        np.testing.assert_allclose(pvalues[:count], paper.detect(x, key=key, **OPTIONS).pvalues, rtol=1e-4)
    expected = paper.detect_batch(xs, **OPTIONS).counts.tolist()
    assert paper.detect_batch(sharded[0], **OPTIONS).counts.tolist() == expected
    with jax.set_mesh(mesh):
        assert [len(result.changepoints) for result in paper.detect_batch(sharded[0], **OPTIONS)] == expected


def test_maps_over_series_and_over_keys_nest():
    xs, keys = (
        np.stack([steps(seed, means=(0, 0.6)) for seed in range(3)], dtype=np.float32),
        jax.random.split(jax.random.key(1)),
    )
    results = jax.vmap(lambda x: jax.vmap(lambda key: padded(x, key=key, alpha=0.2))(keys))(xs)
    expected = [[paper.detect(x, key=key, bootstrap="compressed", alpha=0.2).pvalues[0] for key in keys] for x in xs]
    np.testing.assert_allclose(results.pvalues[..., 0], expected, rtol=1e-4)
