"""Masks, traced options, known dates, turns, "auto" and `cusum_test` inside JAX, against the host's answers."""

import warnings
from functools import partial

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import STRICT

import barbs_jax as bx

T = np.arange(200)
Z = np.random.default_rng(0).standard_normal((6, 200))
STEPS = Z + 4 * (T >= 60) - 6 * (T >= 110)
MASKS = np.array([T >= 0, T < 150, T < 90, T >= 30, Z[0] < 0.8, (T < 55) | (T > 70)])
PAPER = {"method": "barbs", "bootstrap": "compressed"}


@pytest.fixture(autouse=True)
def _as_on_the_host():
    with jax.enable_x64(True), warnings.catch_warnings(action="ignore", category=bx.ModelWarning):
        yield


def row(results, at):
    return jax.tree.map(lambda each: np.asarray(each)[at], results)


def assert_same(traced, host):
    assert traced.status == bx.Status.OK
    assert traced.changepoints.tolist() == [*host.changepoints, *[200] * (len(traced.changepoints) - traced.count)]
    np.testing.assert_allclose(traced.intervals[: traced.count], host.intervals, atol=1e-6)


def squared_loss(level, y, _):
    return (y - level) ** 2


@pytest.mark.parametrize(
    ("xs", "options"),
    [
        (STEPS, {"change": "mean"}),
        (STEPS, PAPER),
        *(
            pytest.param(*each, marks=pytest.mark.slow)
            for each in [
                (STEPS + 0.1 * T + 3 * (T % 7 == 0), {"change": "trend", "season": 7}),
                (
                    np.random.default_rng(1).poisson(np.where(T < 60, 5, 20), Z.shape) * 1.0,
                    {"change": "mean", "family": "poisson"},
                ),
                (STEPS, {"change": bx.Model(squared_loss, 0.0)}),
            ]
        ),
    ],
    ids=["mean", "paper", "trend", "counts", "model"],
)
def test_a_masked_series_gives_the_answer_without_its_gaps(xs, options):
    xs, detect = (
        np.where(MASKS, xs, np.nan),
        partial(bx.detect_padded, key=0, alpha=STRICT, max_changepoints=4, **options),
    )
    results = jax.jit(jax.vmap(lambda x, mask: detect(x, mask=mask)))(
        np.vstack([xs, xs[:2]]), np.vstack([MASKS, T < 5, T >= 0])
    )
    for at, x in enumerate(xs):
        host, own = bx.detect(x, missing="drop", alpha=STRICT, **options), row(results, at)
        assert_same(own, host)
        if not len(host.turns):  # the host fits a season again beside the changes
            fits = (each.fitted().clip(np.nanmin(x), np.nanmax(x))[MASKS[at]] for each in (own, host))
            np.testing.assert_allclose(*fits, atol=0.5 if "season" in options else 1e-5)
    assert results.status[-2:].tolist() == [bx.Status.INVALID, bx.Status.NOT_FINITE]
    assert not results.count[-2:].any()


def test_absent_values_have_no_gradient():
    x, mask = np.where(MASKS[4], STEPS[0], np.nan), MASKS[4]
    gradient = jax.grad(lambda x: bx.detect_padded(x, key=0, mask=mask, **PAPER).means[0])(jnp.asarray(x))
    first = mask & (bx.detect(x, missing="drop", **PAPER).changepoints[0] > T)
    np.testing.assert_allclose(gradient, first / first.sum(), atol=1e-12)


@pytest.mark.parametrize("options", [{"change": "mean"}, PAPER], ids=["ours", "paper"])
def test_a_sweep_of_options_is_one_program(options):
    x = Z[0] + 0.6 * (T >= 50) + 3 * (T >= 130)
    sweep = {
        "alpha": [1e-9, 0.2, 0.2, 2],
        "confidence": [0.5, 0.99, 0.9, 0.9],
        "window": [3, 5, 8, 3],
        "min_jump": [0, 0, 2.0, 0],
    }

    @jax.jit
    def swept(given):
        return jax.vmap(lambda own: bx.detect_padded(x, key=0, **options, **own))(given)

    results = swept({name: np.array(values) for name, values in sweep.items()})
    for at in range(3):
        assert_same(row(results, at), bx.detect(x, **options, **{name: values[at] for name, values in sweep.items()}))
    assert results.count.tolist() == [1, 2, 1, 0]
    assert results.status[3] == bx.Status.INVALID


@pytest.mark.slow
def test_a_trend_has_known_dates_turns_and_the_errors_of_its_slopes():
    xs, dates = np.array([STEPS[0] + 0.05 * T, Z[1].cumsum(), Z[2] - 0.1 * T, Z[3]]), np.array([150, 100, 100, 199])
    results = jax.vmap(lambda x, date: bx.detect_padded(x, key=0, change="trend", known=date, turns=True))(xs, dates)
    for at in range(3):
        host, own = bx.detect(xs[at], change="trend", known=dates[at]), row(results, at)
        assert_same(own, host)
        assert own.significant[: own.count].tolist() == host.significant.tolist()
        assert own.turns[own.turns < 200].tolist() == host.turns.tolist()
        np.testing.assert_allclose(own.fitted().clip(xs[at].min(), xs[at].max()), host.fitted(), atol=1e-5)
        if not len(host.turns):
            np.testing.assert_allclose(own.errors[: own.count + 1, 1], host.segments().slope_error, rtol=1e-3)
    assert (results.turns[1] < 200).any()
    assert results.status[3] == bx.Status.INVALID


@pytest.mark.slow
def test_auto_chooses_as_on_the_host_once_the_season_is_settled():
    xs = np.array([STEPS[0], STEPS[1] + 0.2 * T, np.exp(0.02 * T + 0.05 * STEPS[2])])
    results = jax.vmap(partial(bx.detect_padded, key=0, change="auto", season=()))(xs)
    for at, x in enumerate(xs):
        host, own = bx.detect(x, season=()), row(results, at)
        assert_same(own, host)
        np.testing.assert_allclose(own.jumps[: own.count], host.jumps, rtol=1e-5)
        np.testing.assert_allclose(own.fitted().clip(x.min(), x.max()), host.fitted(), rtol=1e-2)
    assert (results.has_lines.tolist(), results.in_logarithms.tolist()) == ([False, True, True], [False, False, True])


@pytest.mark.parametrize("options", [{}, {"method": "calibrated"}], ids=["paper", "ours"])
def test_one_test_is_a_pytree_with_the_hosts_figures(options):
    xs = np.array([Z[0], Z[1] + 0.4 * (T >= 100), STEPS[2], np.where(T == 7, np.nan, Z[3])])
    tests = jax.jit(jax.vmap(partial(bx.cusum_test, key=3, **options)))(xs)
    for at in range(3):
        chex.assert_trees_all_close(
            *jax.tree.map(
                lambda each: np.array(each, float), (row(tests, at), bx.cusum_test(xs[at], key=3, **options))
            ),
            rtol=1e-4,
        )
    assert np.isnan(tests.pvalue[3])
    assert not tests.rejected[3]


def test_one_test_of_constants_works_under_jit():
    assert jax.jit(lambda: bx.cusum_test(Z[0]).pvalue)() == pytest.approx(bx.cusum_test(Z[0]).pvalue)


def test_a_bound_is_marked_and_has_no_monte_carlo_error():
    bound, counted = (bx.cusum_test(x, method="calibrated") for x in (Z[0] + 9 * (T >= 100), Z[0]))
    assert (bound.pvalue < 1e-9, bound.pvalue_is_bound, bound.pvalue_error) == (True, True, 0)
    assert not counted.pvalue_is_bound
    assert counted.pvalue_error == pytest.approx(np.sqrt(counted.pvalue * (1 - counted.pvalue) / 2000))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mask": np.ones(200)}, "true or false for each of the 200"),
        ({"known": 100, "method": "barbs"}, "for our method"),
        ({"known": 199}, "must leave 3 values"),
        ({"change": "auto"}, r"season=\(\)"),
        ({"change": "variance", "turns": True}, "Leave it out"),
    ],
)
def test_static_mistakes_raise(options, message):
    with pytest.raises(ValueError, match=message):
        bx.detect_padded(Z[0], key=0, **options)
