"""How large a change was, and how sure that is: intervals, percentages, p-values, directions and known dates."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import STRICT, assert_between, main, steps
from hypothesis import given
from hypothesis import strategies as st

import barbs_jax as bx

pytestmark = pytest.mark.filterwarnings("ignore::barbs_jax.ModelWarning")
MEAN = {"change": "mean"}
TIMINGS = steps(0, 400, (1000, 1030, 1300, 1100))


def test_a_plain_jump_has_about_the_interval_of_two_samples():
    x = steps(1, 2000, (10, 15))
    result = bx.detect(x, alpha=STRICT, **MEAN)
    (low, high), jump = result.jump_intervals[0], x[1000:].mean() - x[:1000].mean()
    assert (low + high) / 2 == pytest.approx(jump, abs=0.01)
    assert 0.85 < (high - low) / (2 * 1.96 * np.sqrt(2 / 1000)) < 1.3
    row = result.to_frame().iloc[0]
    assert (row.jump_low, row.jump_high) == (low, high)
    assert row.percent == pytest.approx(100 * jump / x[:1000].mean())
    assert row.percent_low < row.percent < row.percent_high


def test_values_of_both_signs_have_no_percentage():
    assert bx.detect(steps(1, 100, (1, 9)), alpha=STRICT, **MEAN).to_frame().percent.isna().tolist() == [True]


@pytest.mark.parametrize("jump", [0.4, 3])
def test_the_size_and_the_place_of_a_found_change_are_covered(jump):
    found = [bx.detect(steps(seed, 400, (0, jump)), key=seed, **MEAN) for seed in range(150)]
    for name, truth in ("jump_intervals", jump), ("intervals", 200):
        low, high = np.array([getattr(each, name)[0] for each in found if len(each.changepoints) == 1]).T
        assert_between((low <= truth) & (truth <= high), 0.94, 1)


def test_a_barely_found_change_may_be_much_smaller_than_it_looks():
    found = (bx.detect(steps(seed, 400, (0, 0.35)), **MEAN) for seed in range(200))
    result = next(each for each in found if len(each.pvalues) == 1 and each.pvalues[0] > 0.01)
    (low, high), jump = result.jump_intervals[0], result.jumps[0]
    assert 0 <= low < jump - 1.2 * (high - jump)


@given(st.integers(0, 100), st.sampled_from([1e-9, -3.0, 1e9]))
def test_intervals_hold_their_jumps_and_follow_the_units(seed, factor):
    x = steps(seed, 90, (0, 6, 1))
    result, scaled = (bx.detect(each * x, alpha=STRICT, **MEAN) for each in (1, factor))
    assert ((result.jump_intervals[:, 0] <= result.jumps) & (result.jumps <= result.jump_intervals[:, 1])).all()
    np.testing.assert_allclose(scaled.jump_intervals, np.sort(factor * result.jump_intervals), rtol=1e-3)


def test_a_pvalue_is_the_least_alpha_at_which_its_change_is_reported():
    found = ((x := steps(seed, 300, (0, 8, 8.8)), bx.detect(x, **MEAN)) for seed in range(100))
    x, result = next((x, each) for x, each in found if len(each.pvalues) == 2 and 1e-4 < each.pvalues[1] < 0.01)
    counts = [len(bx.detect(x, alpha=factor * result.pvalues[1], **MEAN).changepoints) for factor in (0.55, 1.8)]
    assert counts == [1, 2]


def test_a_known_date_gives_its_effect_and_the_excess_since():
    x = 100 + np.arange(120) / 2 + steps(2, 120, (0, 0, -12))
    result = bx.detect(x, change="trend", known=80, alpha=STRICT)
    row, earlier = result.to_frame().iloc[0], np.polyval(np.polyfit(np.arange(80), x[:80], 1), np.arange(80, 120))
    assert row.jump_low < row.jump < row.jump_high < -10
    assert row.percent == pytest.approx(100 * -12 / 140, abs=1)
    assert row.excess == pytest.approx((x[80:] - earlier).sum())
    assert "less than the earlier fit carried on" in repr(result)
    (line,) = (each for each in result.plot().lines if "carried on" in each.get_label())
    np.testing.assert_allclose(line.get_ydata()[-1], earlier[-1])


def test_a_known_date_is_read_in_the_files_order(tmp_path, capsys):
    days = pd.date_range("2024-05-20", periods=40).strftime("%d/%m/%Y")
    pd.DataFrame({"day": days, "y": steps(0, 40, [0])}).to_csv(tmp_path / "x.csv", index=False)
    assert main(f"detect {tmp_path}/x.csv --known 05/06/2024 --date-order dmy --json".split()) == 0
    assert 16 in json.loads(capsys.readouterr().out)["changepoints"]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"direction": "up"}, [100, 200]),
        ({"direction": "down"}, [300]),
        ({"min_jump": "5%"}, [200, 300]),
        ({"min_jump": "2%"}, [100, 200, 300]),
        ({"min_jump": "5%", "direction": "up"}, [200]),
    ],
)
def test_slowdowns_are_chosen_by_their_direction_and_their_share(options, expected):
    options = options | MEAN | {"alpha": STRICT}
    result = bx.detect(TIMINGS, **options)
    assert result.changepoints.tolist() == expected
    assert bx.detect_batch([TIMINGS, TIMINGS / 1e6], **options)[1].changepoints.tolist() == expected
    assert bx.Detection.from_dict(result.to_dict()).to_frame().equals(result.to_frame())


def test_a_change_the_other_way_still_cuts_the_fit():
    result = bx.detect(TIMINGS, direction="up", alpha=STRICT, **MEAN)
    np.testing.assert_allclose(result.jumps, [30, 270], atol=0.6)
    assert result.fitted()[-1] == pytest.approx(1100, abs=0.5)


def test_a_screen_counts_only_the_series_that_go_the_way_asked_for():
    batch = bx.detect_batch([steps(0, 100, each) for each in ((9, 0), (0, 9), (0, 0))], direction="up", fdr=STRICT)
    assert batch.counts.tolist() == [0, 1, 0]


@pytest.mark.parametrize("options", [{"min_jump": "5"}, {"min_jump": "-5%"}, {"direction": "upward"}])
def test_a_bad_share_or_direction_is_refused(options):
    with pytest.raises((ValueError, TypeError), match=next(iter(options))):
        bx.detect(TIMINGS, **options)


def test_an_older_result_opens_without_intervals():
    result = bx.Detection.from_dict(json.loads((Path(__file__).parents[1] / "stored" / "result-1.json").read_text()))
    assert result.jump_intervals.shape == (len(result.changepoints), 2)
    assert np.isnan(result.jump_intervals).all()
    assert "nan" not in repr(result)
