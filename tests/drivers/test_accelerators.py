"""Readiness for GPUs and TPUs, as far as it shows without one: lowering, and the counts under their schedule."""

from functools import partial
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import VARIANTS, assert_lowers, assert_same_answer, paper, steps

import barbs_jax as bx
from barbs_jax._drivers import compiling, host, programs, sampling, schedule
from barbs_jax._kernels import gathering
from barbs_jax._kernels.twins import seldom, while_loop

pytestmark = pytest.mark.filterwarnings("ignore::barbs_jax.ModelWarning")
SERIES = np.stack([steps(seed, 100, (0, 2, 0, 3)) for seed in range(16)])


@pytest.fixture
def calls(monkeypatch):
    """Record every call that the host makes to the device."""
    made, call = [], compiling.Program.__call__

    def spy(program, plan, device, *arguments):
        made.append((program, plan, arguments))
        return call(program, plan, device, *arguments)

    monkeypatch.setattr(compiling.Program, "__call__", spy)
    return made


@pytest.fixture
def accelerate(monkeypatch):
    """Return a function that makes the CPU follow the accelerator's schedule."""
    return lambda: monkeypatch.setattr(schedule, "is_accelerator", lambda platform: True)


def test_detect_padded_lowers():
    assert_lowers(partial(paper.detect_padded, key=0), np.zeros(300, np.float32))


@pytest.mark.slow
@pytest.mark.parametrize(
    "more", [{}, {"family": "poisson"}, {"change": bx.Model(lambda p, y, z: (y - z @ p) ** 2, np.zeros(2))}]
)
def test_a_regression_with_a_season_lowers_under_the_accelerators_schedule(accelerate, more):
    accelerate()
    options = {"key": 0, "change": "regression", "season": 7, "min_jump": 1} | more
    assert_lowers(
        lambda table: bx.detect_padded(table[:, 0], regressors=table[:, 1:], **options),
        np.zeros((100, 3), np.float32),
    )


@pytest.mark.slow
def test_joined_lines_and_their_gradient_lower(accelerate):
    accelerate()
    detect = partial(bx.detect_padded, key=0, change="trend", joined=True, turns=True)
    assert_lowers(
        jax.value_and_grad(lambda x: detect(x).fitted()[0] + detect(x).errors[0, 1]), np.zeros(100, np.float32)
    )


@pytest.mark.parametrize("variant", ["direct", "calibrated"])
@pytest.mark.slow
def test_the_accelerators_schedule_lowers_and_gives_the_same_answers_in_few_calls(
    variant, calls, accelerate, monkeypatch
):
    expected = [
        paper.detect(x, key=jax.random.fold_in(jax.random.key(0), i // 3), **VARIANTS[variant])
        for i, x in enumerate(SERIES)
    ]
    critical_values, returned, fetch = expected[5].tests.critical_value, [], host.fetch
    accelerate()
    calls.clear()
    monkeypatch.setattr(host, "fetch", lambda tree: returned.extend(jax.tree.leaves(tree)) or fetch(tree))
    with jax.enable_x64(True):
        batch = paper.detect_batch(jnp.asarray(SERIES), group_size=3, **VARIANTS[variant])
    assert len(calls) <= 12
    assert sum(leaf.nbytes for leaf in returned) <= 1000 * len(SERIES)
    assert isinstance(calls[0][2][0], jax.Array) == (variant == "direct")  # as published, series stay on the device

    for result, alone in zip(batch, expected, strict=True):
        assert_same_answer(result, alone)
        np.testing.assert_allclose(result.pvalues, alone.pvalues, rtol=1e-5)
    np.testing.assert_allclose(batch[5].tests.critical_value, critical_values, rtol=1e-4)
    with jax.enable_x64(True):
        for program, (plan, arguments) in {program: rest for program, *rest in calls}.items():
            assert_lowers(partial(program.function, plan), *arguments)


@pytest.mark.parametrize("rate", [0, 0.1, 1])
def test_under_vmap_rare_work_is_done_only_where_it_is_due(rate):
    values, done = np.random.default_rng(0).random((3, 300), np.float32), []

    def one(value, scale):
        def work():
            jax.debug.callback(done.append, value)
            return {"own": value * scale}

        return seldom(value < rate, work, {"own": np.float32(-1)})["own"]

    mapped, expected = jax.jit(jax.vmap(one, (0, None))), np.where(values < rate, 3 * values, -1)
    np.testing.assert_allclose(mapped(values[0], 3.0), expected[0])
    jax.effects_barrier()
    assert set(map(float, done)) == set(values[0, values[0] < rate].tolist())
    np.testing.assert_allclose(jax.vmap(mapped, (0, None))(values, 3.0), expected)


def test_under_vmap_a_costly_loop_takes_about_the_steps_that_each_series_needs(monkeypatch):
    monkeypatch.setattr(gathering, "_SMALLEST", 1)
    needs, steps_taken = np.array([1, 2, 3] * 21 + [12], np.int32), []

    def one(need, size):
        def step(state):
            jax.debug.callback(steps_taken.append, state[0])
            return state[0] - 1, state[1] + size * need

        return while_loop(lambda state: state[0] > 0, step, (need, np.int32(0)), is_costly=True)[1]

    np.testing.assert_array_equal(jax.jit(jax.vmap(one, (0, None)))(needs, np.int32(2)), 2 * needs**2)
    jax.effects_barrier()
    assert len(steps_taken) <= needs.sum() + needs.max() * len(needs) / 8


@pytest.mark.slow
def test_a_sharded_batch_is_mapped_under_the_accelerators_schedule(accelerate):
    accelerate()
    xs = SERIES[:, :99].astype(np.float32)
    xs[3] = steps(0, 99, [0]).cumsum()
    detect = jax.jit(jax.vmap(lambda x: bx.detect_padded(x, key=0, max_changepoints=8)))
    with jax.set_mesh(jax.make_mesh((2,), ("work",))):
        found = jax.device_get(detect(jax.device_put(xs, jax.P("work"))))
    for x, places, count in zip(xs, found.changepoints, found.count, strict=True):
        assert places[:count].tolist() == bx.detect(x, change="mean").changepoints.tolist()


def test_the_programs_of_one_test_lower(calls, monkeypatch):
    monkeypatch.setattr(sampling, "HELD_UP_TO", 1000)
    bx.cusum_test(SERIES[0], bootstrap="compressed")
    distinct = {program: rest for program, *rest in calls}
    assert {programs.first_test, sampling.draw_round, sampling.count_draws} <= set(distinct)
    with jax.enable_x64(True):
        for program, (plan, arguments) in distinct.items():
            assert_lowers(partial(program.function, plan), *arguments)


def test_the_building_blocks_lower():
    def blocks(x):
        draws = [
            bx.bootstrap_draws(x, window=bx.select_window(x), bootstrap=engine) for engine in ("direct", "compressed")
        ]
        variance = bx.local_long_run_variance(x, location=5, window=3)
        return bx.cusum_path(x), bx.block_differences(x, window=3), draws, variance, bx.argmax_quantiles(x)

    assert_lowers(blocks, np.zeros(100, np.float32))


def test_chunks_are_sized_by_the_devices_memory():
    def rows(gibibytes):
        return schedule.most_rows(
            1024, SimpleNamespace(platform="gpu", memory_stats=lambda: {"bytes_limit": gibibytes << 30})
        )

    assert (rows(4), rows(16), rows(80)) == (4096, 16384, 65536)


def test_a_billion_resamples_take_few_calls(monkeypatch):
    spans = []

    def count_draws(drawing, device, series, law, threshold, low, shift, span, counts):
        """Count every draw into the first bin, instead of making it."""
        spans.append(span)
        bins = counts.bins.copy()
        bins[1] += span[1] - span[0]
        return counts._replace(bins=bins)

    monkeypatch.setattr(sampling, "count_draws", count_draws)
    bx.cusum_test(steps(0, means=[0]), n_resamples=10**9, bootstrap="compressed")
    assert len(spans) <= 500
    assert np.diff(spans).sum() == 10**9


def test_a_study_gives_barbs_its_series_on_the_device(calls):
    bx.study.run(noises="IID", scenarios=1, lengths=100, replications=2)
    series = [arguments[0] for program, _, arguments in calls if program is programs.prepare_shorter]
    assert {isinstance(each, jax.Array) for each in series} == {True}


def test_one_call_makes_many_levels_of_tests(calls):
    means = np.sum([3.0**bit * (np.arange(16) >> bit & 1) for bit in range(4)], axis=0) * 8
    result = paper.detect(steps(1, 1000, means), window=2, alpha=0.5, min_length=63, bootstrap="compressed")
    assert [program for program, *_ in calls] == [programs.prepare_shorter, programs.search, programs.conclude]
    assert len(result.tests) >= 20


def test_options_for_the_cpu_reach_no_other_device_and_an_unknown_one_is_dropped_alone(monkeypatch):
    given, lowered = [], jax.jit(jnp.negative).lower(1.0)
    spy = SimpleNamespace(compile=lambda options: given.append(options) or lowered.compile(options))
    compiling.compile_for(SimpleNamespace(platform="gpu"), spy, compiling.Effort.SOME)
    assert given == [None]
    monkeypatch.setattr(compiling, "_CPU_OPTIONS", {"xla_cpu_long_gone": False, "xla_cpu_prefer_vector_width": 256})
    assert compiling.compile_for(jax.devices()[0], spy, compiling.Effort.FULL)(1.0) == -1
    assert given[-1] == {"xla_cpu_prefer_vector_width": 256, "xla_backend_optimization_level": 2}
