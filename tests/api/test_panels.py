"""Batches that the devices prepare and search, against `detect`, which does both in NumPy."""

import operator
import pickle
import re
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from helpers import STRICT, assert_lowers
from registered import EXAMPLES

import barbs_jax as bx
from barbs_jax._api import batch_preparing, panel_programs, passing
from barbs_jax._api.batch_checks import checked_batch
from barbs_jax._api.checks import checked
from barbs_jax._drivers import bulk, compiling, schedule
from barbs_jax._drivers.devices import own_settings
from barbs_jax._options import Options

pytestmark = pytest.mark.filterwarnings("ignore::barbs_jax.ModelWarning")
N = 120
T, MONTHS = np.arange(N), pd.date_range("2010", periods=N, freq="MS")
KEY = jax.random.fold_in(jax.random.key(0), 0)


def noise(*shape):
    return np.random.default_rng(shape).standard_normal(shape)


def wave(period, n=N):
    return np.sin(2 * np.pi * np.arange(n) / period)


@pytest.fixture(autouse=True)
def few_make_a_panel(monkeypatch):
    monkeypatch.setattr(bulk, "WORTH_A_PROGRAM", 2)


@pytest.fixture
def on_host(monkeypatch):
    """Record each series that the host prepares before the search."""
    seen, prepared = [], batch_preparing.prepared
    monkeypatch.setattr(batch_preparing, "prepared", lambda *given: seen.append(given[0]) or prepared(*given))
    return seen


@pytest.fixture
def compiled(monkeypatch):
    """Record the name of each program that is compiled."""
    seen, begin = [], compiling.Program._load_or_compile
    monkeypatch.setattr(
        compiling.Program,
        "_load_or_compile",
        lambda own, *given: seen.append(own.function.__name__) or begin(own, *given),
    )
    return seen


def assert_tables_are_the_hosts(xs, regressors=None, exposure=None, refused=(), **given):
    """Compare the rows that a device makes of each series with those of `detect`. Return the panels."""
    options, device = Options.among(given), jax.devices()[0]
    series = checked_batch(xs, options, "raise", regressors, exposure)
    series = batch_preparing.prepared_batch(series, options, [device], False)
    assert not series.others
    for panel in series.panels:
        with own_settings(device):
            tables = jax.device_get(panel_programs.stacked(panel).tables(np.arange(len(panel.members)), 512, device))
        for row, index in enumerate(panel.members):
            wanted = [table for table, is_wanted in tables if is_wanted[row]]
            if index in refused:
                assert not wanted
                continue
            x = xs.iloc[:, index] if isinstance(xs, pd.DataFrame) else xs[index]
            own = (
                regressors[index] if np.ndim(regressors) == 3 else regressors,
                None if exposure is None else exposure[index],
            )
            observed, kind = checked(x, options, "raise", None, *own)
            assert series.observed(index).periods == observed.periods
            for table, task in zip(wanted, passing.tasks_of(observed, kind), strict=True):
                for found, expected in zip(
                    jax.tree.leaves(table), jax.tree.leaves(task.series.padded(512)), strict=True
                ):
                    np.testing.assert_allclose(found[row], expected, rtol=1e-5, atol=1e-5)
    return series.panels


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name in ("auto", "season"))) for name in EXAMPLES]
)
def test_every_kind_is_prepared_on_the_device(name, on_host):
    examples = [EXAMPLES[name](each, T >= 70) for each in noise(3, N, 2)]
    given = {
        key: np.array([each[key] for each in examples]) if np.ndim(value) else value
        for key, value in examples[0].items()
    }
    assert_tables_are_the_hosts(given.pop("x"), change=name, known=40, **given)
    assert len(on_host) == 1


@pytest.mark.slow
def test_each_series_gets_its_own_season_and_scale(on_host):
    # A year that shows in the spectrum, a week's pattern, a wave too long for the spectrum, switches, and none.
    signals = [30 + 0.3 * T + 4 * wave(12), 4 * wave(12), 4.0 * (T % 7 == 3), 3 * wave(28), 5.0 * (T // 14 % 2), 0 * T]
    xs = np.repeat(signals, 2, axis=0) + noise(12, N) / 2
    found = assert_tables_are_the_hosts(pd.DataFrame(xs.T, MONTHS), change="auto")
    members = {panel.example.periods: set(panel.members.tolist()) for panel in found}
    assert (members[7,], members[28,]) == ({4, 5}, {6, 7})
    assert members[12,] >= {0, 1, 2, 3}
    assert members[()] >= {10, 11}
    assert len(on_host) == len(found)


@pytest.mark.slow
def test_sparse_values_keep_their_ties_and_shut_hours_go_to_the_host():
    xs = np.random.default_rng(0).poisson(np.array([[0.5], [8], [8]]) * (1 + wave(12) / 2)).astype(float)
    xs[2, T % 12 < 7] = 0
    assert_tables_are_the_hosts(xs, change="mean", season=12, refused=[2])


@pytest.mark.slow
def test_counts_with_an_exposure_and_a_season_that_is_found():
    exposure = 50 + 10 * noise(3, N) ** 2
    xs = np.random.default_rng(0).poisson(exposure * np.exp(wave(12))).astype(float)
    xs[2, 5] += 0.5
    assert_tables_are_the_hosts(xs, exposure=exposure, change="trend", family="poisson", season="auto", refused=[2])


@pytest.mark.slow
def test_fits_that_do_not_converge_go_to_the_host():
    z = noise(N)
    xs = np.array([z + noise(2, N)[0] > 0, z + noise(2, N)[1] > 0, z > 0], float)
    assert_tables_are_the_hosts(xs, z, change="regression", family="binomial", refused=[2])
    model = bx.Model(lambda p, y, z: jnp.logaddexp(0, p * z[0]) - y * p * z[0], 0.0)
    assert_tables_are_the_hosts(xs, z, change=model, refused=[2])


def test_a_users_function_counts_as_it_was_at_the_call():
    xs, scale = noise(2, N), [2.0]
    (panel,) = assert_tables_are_the_hosts(xs, change=(function := lambda x: scale[0] * x))
    scale[0] = 3.0
    assert_tables_are_the_hosts(xs, change=function)
    np.testing.assert_allclose(batch_preparing.prepared(panel.observed(1), panel.kind).features[:, 0], 2 * xs[1])


def test_a_panel_with_a_named_function_can_be_pickled():
    (panel,) = pickle.loads(pickle.dumps(assert_tables_are_the_hosts(noise(2, N), change=operator.neg)))
    np.testing.assert_allclose(batch_preparing.prepared(panel.observed(1), panel.kind).features[:, 0], -noise(2, N)[1])


def test_a_function_that_cannot_be_traced_is_applied_on_the_host(monkeypatch):
    monkeypatch.setattr(bulk, "stacked", lambda *_: [])
    batch = bx.detect_batch(noise(2, N) + 4 * (T >= 70), change=lambda x: np.asarray(x) + 1, alpha=STRICT)
    assert batch.changepoints.tolist() == [[70], [70]]


def mixed_batch():
    """Return rises and falls, noise, a series with too many changes for the few slots, and ones that no panel takes."""
    xs = noise(40, N) + np.linspace(-2, 2, 40)[:, None] * ((T >= 40) + 0.0 - (T >= 90))
    xs[1], xs[2], xs[3, 7], xs[4] = 30.0 * (T // 6 % 2) * (1 + T // 6 % 3) + xs[20], 0, np.nan, xs[20].cumsum()
    return xs


@pytest.mark.slow
@pytest.mark.parametrize("direction", ["both", "down"])
def test_the_arrays_of_a_batch_are_those_of_detect(direction, monkeypatch):
    xs, options = mixed_batch(), {"change": "mean", "direction": direction, "missing": "drop", "group_size": 64}
    batch = pickle.loads(pickle.dumps(bx.detect_batch(xs, **options)))
    pvalues = batch.pvalues
    for x, places, intervals, count in zip(xs, batch.changepoints, batch.intervals, batch.counts, strict=True):
        alone = bx.detect(x, change="mean", direction=direction, missing="drop", key=KEY)
        assert places.tolist() == [*alone.changepoints, *[N] * (len(places) - count)]
        np.testing.assert_array_equal(intervals[:count], alone.intervals)
    assert batch.counts[1] == (19 if direction == "both" else 9)
    monkeypatch.setattr(bulk, "WORTH_A_PROGRAM", 1000)
    np.testing.assert_allclose(pvalues, bx.detect_batch(xs, **options).pvalues, rtol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("container", [np.array, list])
def test_the_units_of_a_series_change_nothing(container):
    xs = np.array([1, 1e160, 1e250, 1e305, 1e-160, 1e-250, 1e-310])[:, None] * (noise(N) + 6 * (T >= 70))
    assert bx.detect_batch(container(xs), change="mean", alpha=STRICT).changepoints.tolist() == [[70]] * len(xs)


@pytest.mark.slow
def test_an_accelerators_schedule_gives_the_same_answers_and_its_programs_lower(monkeypatch):
    xs, calls, call = np.nan_to_num(mixed_batch()), {}, compiling.Program.__call__
    xs[5, ::9] += 40
    xs[6:12] += 3 * wave(12)
    options = {"change": "mean", "season": "auto", "fdr": 0.2}
    with monkeypatch.context() as patch:
        patch.setattr(bulk, "WORTH_A_PROGRAM", 1000)
        expected = bx.detect_batch(xs, **options)
    monkeypatch.setattr(schedule, "is_accelerator", lambda _: True)
    monkeypatch.setattr(
        compiling.Program, "__call__", lambda own, *given: calls.update({own: given}) or call(own, *given)
    )
    np.testing.assert_array_equal(bx.detect_batch(xs, **options).intervals, expected.intervals)
    assert set(calls) == {panel_programs.periods_in, panel_programs.tables_of, bulk.pass_over}
    with jax.enable_x64(True):
        for program, (plan, _, *arguments) in calls.items():
            assert_lowers(partial(program.function, plan), *arguments)


@pytest.mark.slow
def test_a_long_table_is_a_panel_but_for_a_group_with_other_dates(on_host):
    xs, dates = noise(5, N) + 4 * (T >= 70), [MONTHS] * 4 + [MONTHS.shift(1)]
    table = pd.DataFrame({"shop": np.repeat(list("abcde"), N), "month": np.concatenate(dates), "sales": xs.ravel()})
    batch = bx.detect_batch(
        table.sample(frac=1, random_state=0), by="shop", change="mean", known="2012-01", alpha=STRICT
    )
    assert batch.changepoints.tolist() == [[24, 70]] * 4 + [[23, 70]]
    assert (batch[3].labels[1], batch[3].name, len(on_host)) == (MONTHS[70], "sales", 2)


@pytest.mark.parametrize("options", [pytest.param({"change": "mean"}, marks=pytest.mark.slow), {"method": "barbs"}])
def test_the_rounds_of_a_screening_and_its_pvalues_compile_nothing_and_go_in_chunks(options, compiled, monkeypatch):
    xs, calls, call = np.nan_to_num(np.vstack([mixed_batch(), noise(56, N)])), [], compiling.Program.__call__
    bx.detect_batch(xs, **options)
    compiled.clear()
    batch = bx.detect_batch(xs, fdr=0.2, **options)
    monkeypatch.setattr(compiling.Program, "__call__", lambda *given: calls.append(1) or call(*given))
    assert ((batch.qvalues <= 0.2) == batch.changed).all()
    assert not compiled
    assert len(calls) <= 20


def test_the_papers_pvalue_of_an_unchanged_series_is_that_of_its_test():
    batch = bx.detect_batch(noise(96, N), method="barbs")
    for index in np.flatnonzero(batch.counts == 0)[::8]:
        assert batch.pvalues[index] == pytest.approx(batch[index].tests.pvalue[0])


@pytest.mark.slow
def test_each_device_of_a_mesh_prepares_and_searches_its_share(monkeypatch):
    xs, used, call = np.tile(np.nan_to_num(mixed_batch()), (2, 1)), set(), compiling.Program.__call__
    expected = bx.detect_batch(xs, change="mean", known=20)
    monkeypatch.setattr(
        compiling.Program,
        "__call__",
        lambda own, *given: used.add((own.function.__name__, given[1].id)) or call(own, *given),
    )
    batch = bx.detect_batch(xs, change="mean", known=20, mesh=jax.sharding.Mesh(jax.devices()[:2], "work"))
    np.testing.assert_array_equal(batch.intervals, expected.intervals)
    assert used == {(name, device) for name in ("tables_of", "pass_over") for device in (0, 1)}


@pytest.mark.parametrize("family", ["gaussian", pytest.param("poisson", marks=pytest.mark.slow)])
def test_no_search_hands_lapack_a_stack_of_matrices_which_can_hang_a_cpu(family):
    detect = jax.jit(lambda x, z: bx.detect_padded(x, key=0, change="regression", regressors=z, family=family).count)
    calls = re.findall(r"@lapack_\w+.* : \(tensor<([\dx]+)x", detect.lower(T * 1.0, noise(N, 2)).as_text())
    assert {len(shape.split("x")) for shape in calls} <= {2}
    assert bool(calls) == (family == "poisson")
