"""Sweeps, studies that grow, single replications, and competitors' own intervals."""

import shutil
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from helpers import assert_rate
from scipy.stats import norm
from test_study import SMALL, contents

from barbs_jax import baselines, metrics, simulate, study

STORED = Path(__file__).parents[1] / "stored"


def step(_, noise, jump):
    clean = simulate.piecewise_constant(len(noise), [len(noise) // 2], jnp.array([0.0, jump]))
    return clean._replace(x=clean.x + noise)


def z_test(x, alpha=0.05):
    """Test for a rise in the middle, whose power has a closed form."""
    half = len(x) // 2
    z = (jnp.sum(x[half:]) - jnp.sum(x[:half])) / len(x) ** 0.5
    return jnp.where(z > norm.isf(alpha), half, len(x))[None], jnp.array([[half - 1, half + 2]])


def test_a_sweep_gives_one_table_and_the_power_curve_of_theory():
    jumps = np.linspace(0, 0.8, 5)
    result = study.run(
        noises="IID", scenarios=study.sweep(step, jump=jumps), lengths=50, methods=[z_test], replications=500
    )
    for (_, runs), jump in zip(result.replications().groupby("scenario", sort=False), jumps, strict=True):
        assert_rate(runs["power"].to_numpy() > 0, (power := norm.sf(norm.isf(0.05) - jump * 50**0.5 / 2), power))
    curve = result.to_frame().query("measure == 'power'")
    np.testing.assert_allclose(
        result.plot_power().axes[0].lines[0].get_xydata(), np.column_stack([jumps, curve["value"]])
    )
    np.testing.assert_allclose(curve["jump"], jumps)
    assert result.to_latex().count("\\begin{table}") == 1
    assert "| jump | n | method | power |\n" in result.to_markdown("power")
    assert "0.6 & 50 & z\\_test & " in study.StudyResult(result.to_frame()).to_latex()
    assert set(result.to_frame().query("measure == 'length_1'")["value"]) == {3}


def test_size_is_plotted_against_the_nominal_level():
    levels = [0.01, 0.1, 0.3]
    methods = study.sweep(z_test, alpha=levels) | study.sweep("bai", alpha=levels[:1])
    result = study.run(noises="IID", scenarios="null", lengths=50, methods=methods, replications=500)
    drawn = result.plot_size().axes[0].lines[0].get_xydata()
    np.testing.assert_allclose(drawn, np.column_stack([levels, levels]), atol=4 * np.sqrt(0.21 / 500))
    with pytest.raises(ValueError, match="no sweep"):
        result.plot_power()


def test_a_competitor_in_jax_is_mapped_unless_its_shapes_depend_on_the_values():
    calls = []

    def largest(x):
        calls.append(isinstance(x, jax.core.Tracer))
        return [1 + jnp.abs(jnp.diff(x)).argmax()]

    methods = {
        "mapped": largest,
        "updated": lambda x: x.at[1:].add(-x[:-1]).at[0].set(0).__abs__().argmax(),
        "ragged": lambda x: 1 + jnp.flatnonzero((moves := jnp.abs(jnp.diff(x))) == moves.max()),
        "numpy": lambda x: [1 + np.abs(np.diff(x)).argmax()],
    }
    runs = study.run(**SMALL | {"methods": methods, "replications": 40}).replications()
    assert calls == [False, True]
    assert (runs.assign(place=runs["changepoints"].str[0]).groupby("replication")["place"].nunique() == 1).all()


def test_coverage_can_fail_and_is_printed_beside_a_competitor_without_intervals():
    methods = {"far": lambda _: {"changepoints": [10], "intervals": [[9, 11]]}, "bai": "bai"}
    result = study.run(**SMALL | {"methods": methods, "replications": 3}, measures={"gap": metrics.hausdorff})
    figures = result.to_frame().set_index(["method", "measure"]).sort_index()["value"]
    assert (figures["far", "coverage_1"], figures["far", "gap"]) == (0, 15)
    assert np.isnan(figures["far", "paper_coverage_1"])
    assert all(word in repr(result) for word in ("coverage 1", "gap", "bai"))
    assert result.replications()["intervals"][0].tolist() == [[9, 11]]


def test_a_study_grows_by_only_its_new_work(tmp_path):
    calls = []

    def counted(x):
        calls.append(1)
        return baselines.bai(x)

    larger = SMALL | {"methods": [counted, "barbs"], "scenarios": [1, 0]}
    study.run(**SMALL | {"methods": [counted], "replications": 50}, folder=tmp_path)
    study.run(**larger | {"replications": 70}, folder=tmp_path)
    before, grown = contents(tmp_path), study.run(**larger, folder=tmp_path)
    smaller = study.run(**larger | {"replications": 60}, folder=tmp_path)
    assert len(calls) == 600
    assert before.items() <= contents(tmp_path).items()
    pd.testing.assert_frame_equal(grown.to_frame(), study.run(**larger).to_frame())
    pd.testing.assert_frame_equal(smaller.to_frame(), study.run(**larger | {"replications": 60}).to_frame())
    with pytest.raises(ValueError, match="other settings"):
        study.run(**larger | {"methods": {"barbs": study.Barbs(alpha=0.2)}}, folder=tmp_path)


def test_a_stored_study_of_an_earlier_format_grows(tmp_path):
    folder = shutil.copytree(STORED / "study-1", tmp_path / "study")
    before, larger = contents(folder), SMALL | {"methods": ["bai", "pelt"], "replications": 30}
    pd.testing.assert_frame_equal(study.run(**larger, folder=folder).to_frame(), study.run(**larger).to_frame())
    assert before.items() < contents(folder).items()


def test_every_option_of_detect_can_be_studied():
    def counts(key, noise):
        clean = simulate.piecewise_constant(len(noise), [25], jnp.array([5.0, 40.0]))
        return clean._replace(x=jax.random.poisson(key, clean.x).astype(float))

    methods = {
        "rate": study.Barbs(family="poisson", exposure=np.full(50, 2.0), alpha=1e-3),
        "dated": study.Barbs(change="trend", joined=True, known=10, noise="short"),
        "falls": study.Barbs(direction="down", min_jump="5%", alpha=1e-3),
    }
    runs = study.run(**SMALL | {"scenarios": [counts], "methods": methods, "replications": 2}).replications()
    found = runs.groupby("method")["changepoints"].agg(lambda each: np.concatenate(list(each)).tolist())
    assert (found["rate"], found["dated"].count(10), found["falls"]) == ([25, 25], 2, [])


def test_a_stored_study_that_has_grown_opens(tmp_path):
    folder = shutil.copytree(STORED / "study-3", tmp_path / "study")
    before, result = (
        contents(folder),
        study.run(**SMALL | {"methods": ["barbs", "bai"], "replications": 20}, folder=folder),
    )
    pd.testing.assert_frame_equal(result.to_frame(), pd.read_csv(folder / "results.csv", dtype={"scenario": str}))
    assert contents(folder) == before
