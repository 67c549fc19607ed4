"""The pure `init` and `step`."""

from functools import cache

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import STRICT, assert_between, assert_rate
from scipy.signal import lfilter

import barbs_jax as bx
from barbs_jax._monitoring.boundary import Budget
from barbs_jax._monitoring.scalars import ON_HOST
from barbs_jax._monitoring.windows import LONGEST, Signatures, Windows

N, NEW, RUNS = 300, 400, 800
TIME = np.arange(N + NEW)


@cache
def watcher(**options):
    def one(x):
        return jax.lax.scan(bx.monitor.step, bx.monitor.init(x[:N], **options), x[N:])[1]

    return jax.jit(jax.vmap(one))


def signals(xs, horizon=NEW, **options):
    return jax.tree.map(np.asarray, watcher(horizon=horizon, **options)(np.asarray(xs, np.float32)))


def normal(seed):
    return np.random.default_rng(seed).standard_normal((RUNS, N + NEW))


def test_each_window_holds_the_latest_scores_and_one_starts_near_any_moment():
    scores, windows = np.random.default_rng(0).standard_normal(LONGEST + 700), Windows.empty(np.float64(0))
    sums, moves = np.append(0, scores.cumsum()), np.diff(scores, prepend=0) ** 2
    for count, (score, move) in enumerate(zip(scores, moves, strict=True), 1):
        shapes = Signatures.at(count, float)
        windows = windows.extended(shapes.stays, score, move)
        if count % 331 == 0:
            lengths = np.minimum(shapes.lengths, count).astype(int)
            np.testing.assert_allclose(windows.scores, sums[count] - sums[count - lengths], atol=1e-9)
            whole = np.flatnonzero(lengths < count)
            np.testing.assert_allclose(
                windows.squares[whole], [moves[count - k + 1 : count].sum() for k in lengths[whole]]
            )
            ages = np.arange(1, min(count, LONGEST // 2))
            assert (np.abs(ages[:, None] - lengths).min(1) <= ages / 7).all()


def test_an_endless_watch_spends_no_more_than_a_finite_one():
    def crossings(horizon, counts):
        return np.exp([-Budget.of(0.05, horizon).threshold(ON_HOST, count) / 2 for count in counts])

    counts = np.geomspace(1, 1e13, 2000)
    np.testing.assert_allclose(np.trapezoid(crossings(None, counts), counts), 10**6 * crossings(10**6, [1]), rtol=0.02)


@pytest.mark.parametrize(
    "noise",
    [
        lambda e: e,
        lambda e: lfilter([1], [1, -0.7], e),
        lambda e: lfilter([1, 0.6], [1], e),
        lambda e: e / np.sqrt((normal(1) ** 2 + normal(2) ** 2 + normal(3) ** 2) / 3),
        np.exp,
        lambda e: e > 2,
        lambda e: np.where(normal(1) > 1, np.nan, 1e4 + e),
    ],
    ids=["white", "AR", "MA", "Student", "lognormal", "events", "gaps"],
)
@pytest.mark.parametrize("change", ["mean", "variance"])
def test_false_alarms_keep_to_alpha(noise, change):
    assert_rate(signals(noise(normal(0)), change=change).alarm[:, -1], (0, 0.05))


def test_the_mean_bears_noise_that_doubles_and_the_variance_a_step():
    later = TIME >= N + 100
    assert_rate(signals(normal(4) * (1 + later)).alarm[:, -1], (0, 0.10))
    assert_rate(signals(normal(5) + 20 * later, change="variance").alarm[:, -1], (0, 0.05))
    assert_between(signals(normal(4) * (1 + later), change="variance").alarm[:, -1], 0.99, 1)


@pytest.mark.parametrize("change", ["mean", "variance"])
@pytest.mark.parametrize("at", [100, N, N + 50])
def test_a_lone_spike_does_not_alarm(change, at):
    noise = lfilter([1], [1, -0.5], normal(6))
    assert_rate(signals(noise + 1e30 * (at == TIME), change=change).alarm[:, -1], (0, 0.05))


@pytest.mark.parametrize(("jump", "delay"), [(1, 23), (-3, 4), (1e6, 3)])
def test_a_jump_is_found_about_as_soon_as_its_evidence_allows(jump, delay):
    # With known noise, 20 values of a jump of 1 and 3 values of a jump of 3 give the z of 4.4 that this horizon needs.
    found = signals(normal(7) + jump * (TIME >= N + 200))
    assert_between(found.alarm[:, 199 + delay], 0.5, 1)
    assert np.sign(np.median(found.statistic[:, 199 + delay])) == np.sign(jump)
    assert abs(np.median(found.run_length[:, 199 + delay]) - delay) <= delay / 4


def test_a_step_in_slow_noise_does_not_hide_itself_as_dependence():
    noise = normal(8) + lfilter([0.3], [1, -0.9], normal(9))
    assert_between(signals(noise + 8 * (TIME >= N + 200)).alarm[:, 215], 0.95, 1)


@pytest.mark.parametrize("period", [12, 7.5])
def test_a_season_keeps_its_phase_across_missing_values(period):
    xs = np.where(normal(10) > 1.3, np.nan, normal(11) + 10 * (TIME % period // 1 == 3))
    assert_rate(signals(xs, season=period).alarm[:, -1], (0, 0.05))
    assert_between(signals(xs + 2 * (TIME >= N + 200), season=period).alarm[:, 225], 0.95, 1)


def test_faint_slow_noise_after_a_short_history_seldom_alarms():
    noise = normal(15) + lfilter([0.3], [1, -0.9], normal(16))
    assert_rate(signals(np.where(TIME < N - 50, np.nan, noise)).alarm[:, -1], (0, 0.2))


def test_frequent_spikes_may_come_three_in_a_row():
    assert_rate(signals(normal(20) + 50 * (normal(21) > 1.5)).alarm[:, -1], (0, 0.05))


def test_a_history_that_will_not_do_sets_a_status():
    z = normal(17)
    assert_between(signals(z).status[:, 0] == bx.Status.OK, 0.99, 1)
    assert (signals(z + TIME / 20).status == bx.Status.NOT_QUIET).all()
    assert_between(signals(z + TIME / 20, change="trend").status[:, 0] == bx.Status.OK, 0.99, 1)


@pytest.mark.parametrize("change", ["mean", "trend"])
def test_a_falling_loss_that_rises_alarms(change):
    loss = (0.5 + 2 * np.exp(-TIME / 200)) * np.exp(0.02 * normal(18)) * np.where(TIME < N + 20, 1, 1.44)
    assert_between(signals(loss, change=change).alarm[:, 30], 0.95, 1)


def test_direction_and_min_jump_pass_over_other_changes():
    x = 100 + normal(19) - 20 * (TIME >= N + 50) + 2 * (TIME >= N + 150) + 8 * (TIME >= N + 250)
    alarm = signals(x, direction="up", min_jump="5%").alarm
    assert_rate(alarm[:, 249], (0, 0.05))
    assert_between(alarm[:, 270], 0.95, 1)


def test_the_units_change_nothing():
    xs = normal(12) + (TIME >= N + 200)
    plain = signals(xs).alarm[:, 220]
    for scale in (1e-25, -1e25):
        assert (signals(scale * xs).alarm[:, 220] == plain).mean() > 0.99  # but for rounding at the threshold


def test_too_few_values_present_give_no_statistic():
    found = signals(np.where(TIME < N - 20, np.nan, normal(13)))
    assert np.isnan(found.statistic).all()
    assert not found.alarm.any()
    assert (found.status == bx.Status.INVALID).all()


@pytest.mark.parametrize("options", [{}, {"change": "trend", "season": 12, "min_jump": 1.0}])
def test_the_host_gives_the_same_alarm_and_the_state_keeps_its_shapes(options):
    x = 10 + lfilter([1], [1, -0.4], normal(14)[0]) + 4 * (TIME >= N + 300)
    with jax.enable_x64(True):
        first = bx.monitor.init(x[:N], key=jax.random.key(1), alpha=STRICT, **options)
        last, found = jax.lax.scan(bx.monitor.step, first, jnp.asarray(x[N:]))
    chex.assert_trees_all_equal_shapes_and_dtypes(first, last)
    assert (
        bx.Monitor(x[:N], alpha=STRICT, **options).update(x[N:]).time
        == N + np.argmax(np.asarray(found.alarm))
        > N + 300
    )


@pytest.mark.parametrize(
    ("history", "options", "message"),
    [
        (np.zeros(29), {}, "29 values, and at least 30"),
        (np.zeros((40, 2)), {}, "use jax.vmap"),
        (np.zeros(40), {"season": 14}, "3 cycles, which is 42 steps"),
        (np.zeros(400), {"season": (7, 30)}, "follows one cycle"),
        (np.zeros(40), {"season": "auto"}, "use Monitor"),
        (np.zeros(40), {"horizon": 0}, "horizon must be"),
        (np.zeros(40), {"change": "drift"}, "'mean', 'trend', 'variance'"),
    ],
)
def test_bad_settings_are_refused(history, options, message):
    with pytest.raises(ValueError, match=message):
        bx.monitor.init(history, **options)
