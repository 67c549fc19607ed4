"""One p-value for each series of a batch, and the false discovery rate."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import assert_between, main, steps

import barbs_jax as bx

SIZES = np.concatenate([[9, 2], np.linspace(0.3, 0.6, 12), np.zeros(46)])
XS = np.stack([steps(seed, means=(0, size)) for seed, size in enumerate(SIZES)])


def benjamini_hochberg(pvalues, rate):
    ordered = np.sort(pvalues[~np.isnan(pvalues)])
    return pvalues <= ordered[ordered <= rate * np.arange(1, len(ordered) + 1) / len(ordered)].max(initial=0)


@pytest.mark.parametrize("fdr", [0.01, 0.05, 0.3])
def test_the_series_reported_are_those_of_benjamini_and_hochberg(fdr):
    batch = bx.detect_batch(XS, fdr=fdr)
    expected = benjamini_hochberg(batch.pvalues, fdr)
    assert expected[:2].all()
    for reported in (
        batch.changed,
        batch.counts > 0,
        batch.qvalues <= fdr,
        [len(each.changepoints) > 0 for each in batch],
    ):
        np.testing.assert_array_equal(reported, expected)
    table = batch.to_frame()
    np.testing.assert_allclose(table["qvalue"], batch.qvalues[table["series"]])


def test_a_selected_series_keeps_its_answer_and_an_overturned_one_shows_the_stricter_level():
    plain, batch = bx.detect_batch(XS, change="mean"), bx.detect_batch(XS, change="mean", fdr=0.05)
    np.testing.assert_array_equal(batch.changepoints[batch.changed, 0], plain.changepoints[batch.changed, 0])
    overturned = np.flatnonzero(plain.changed & ~batch.changed)
    assert len(overturned)
    assert all(batch[index].alpha < batch.pvalues[index] <= 0.05 for index in overturned)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(plain)).pvalues, batch.pvalues)


def test_the_summary_lists_the_strongest_first_and_a_bad_series_does_not_count():
    with pytest.warns(RuntimeWarning, match="not analysed"):
        batch = bx.detect_batch([*XS[::-1], [1.0]], fdr=0.05)
    assert np.isnan([batch.pvalues[-1], batch.qvalues[-1]]).all()
    assert batch.qvalues[59] == pytest.approx(60 * batch.pvalues[59], rel=1e-6, abs=0)
    assert [line.split()[0] for line in repr(batch).splitlines()[2:4]] == ["59", "58"]


def test_a_short_plain_segment_at_the_end_is_not_lost_among_many_series():
    xs = np.stack([steps(seed, means=(0,)) for seed in range(60)])
    xs[0, -10:] += 5
    batch = bx.detect_batch(xs, fdr=0.01)
    assert batch.changed[0]
    assert batch[0].changepoints.tolist() == [230]


def test_pvalues_of_quiet_series_are_valid_and_not_idle():
    xs = np.random.default_rng(1).standard_normal((600, 240))
    pvalues = np.concatenate([bx.detect_batch(part, method="calibrated").pvalues for part in np.split(xs, 10)])
    for level in (0.05, 0.2, 0.5):
        assert_between(pvalues <= level, 0.4 * level, level)


@pytest.mark.parametrize(
    "options",
    [
        {"known": 120},
        {"change": "trend", "family": "poisson"},
        *(pytest.param({"change": change}, marks=pytest.mark.slow) for change in ("auto", "quantile")),
    ],
)
def test_other_kinds_are_screened_alike(options):
    xs = np.random.default_rng(2).poisson(10 + 4.5 * SIZES[:24, None] * (np.arange(240) >= 120))
    batch = bx.detect_batch(xs, fdr=0.05, **options)
    np.testing.assert_array_equal(batch.changed, benjamini_hochberg(batch.pvalues, 0.05))
    np.testing.assert_array_equal(batch.changed, [each.significant.any() for each in batch])
    assert batch.changed[:2].all()


def test_a_fixed_number_of_changes_has_pvalues_but_no_rate():
    np.testing.assert_array_equal(bx.detect_batch(XS[:8], n_changes=2).pvalues, bx.detect_batch(XS[:8]).pvalues)
    with pytest.raises(ValueError, match="Give one of them"):
        bx.detect_batch(XS, fdr=0.05, n_changes=1)
    with pytest.raises(ValueError, match="fdr must be strictly between 0 and 1"):
        bx.detect_batch(XS, fdr=5)


def test_the_command_screens_columns(capsys, tmp_path):
    pd.DataFrame(XS[::-1].T).add_prefix("s").to_csv(path := tmp_path / "wide.csv", index=False)
    words, batch = ["detect", str(path), "--fdr", "0.05", "--column"], bx.detect_batch(XS[::-1], fdr=0.05)
    assert main([*words, "all"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert lines[0] == f"Changes in {batch.changed.sum()} of 60 series"
    assert [line.split()[0] for line in lines[3:5]] == ["s59", "s58"]
    assert main([*words, "all", "--json"]) == 0
    np.testing.assert_allclose(list(json.loads(capsys.readouterr().out)["qvalues"].values()), batch.qvalues)
    assert main([*words, "s1"]) == 2
    assert "--fdr screens many series" in capsys.readouterr().err
