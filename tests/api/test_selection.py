"""`min_size`, `min_jump` and `n_changes`, with both methods."""

from itertools import combinations

import jax
import numpy as np
import pytest
from helpers import STRICT, main, paper, steps
from hypothesis import given
from hypothesis import strategies as st

import barbs_jax as bx

METHODS = pytest.mark.parametrize(
    "options", [{"bootstrap": "compressed"}, {"method": "calibrated", "search": "seeded"}], ids=["barbs", "calibrated"]
)
X = steps(0, 300, (0, 12, 8, 8, -8, -8))
pytestmark = pytest.mark.filterwarnings("ignore::barbs_jax.ModelWarning")


def ragged(seed, n):
    rng = np.random.default_rng(seed)
    return rng.standard_normal(n) + np.cumsum(rng.normal(0, 6, n) * (rng.random(n) < 0.04))


def sizes(result):
    return np.diff([0, *result.changepoints, result.n])


@METHODS
@given(seed=st.integers(0, 10**6), n=st.integers(100, 400), size=st.integers(1, 50))
def test_no_segment_is_shorter_than_min_size(options, seed, n, size):
    assert sizes(paper.detect(ragged(seed, n), min_size=size, **options)).min() >= size


@METHODS
def test_segments_of_exactly_min_size_are_allowed(options):
    assert paper.detect(steps(1, 200, (0, 9, 3, 14)), min_size=50, **options).changepoints.tolist() == [50, 100, 150]


@METHODS
@given(seed=st.integers(0, 10**6), jump=st.floats(0, 12), scale=st.sampled_from([1, 1e-3, 1e300]))
def test_min_jump_leaves_only_large_changes(options, seed, jump, scale):
    x = ragged(seed, 300) * scale
    x[77] += 90 * scale
    result = paper.detect(x, min_jump=jump * scale, **options)
    # Our method holds min_jump against a weighted estimate, which differs from the means' by part of its error.
    assert (np.abs(result.jumps) >= (jump - 0.5 * (result.method != "barbs")) * scale).all()
    assert set(result.changepoints) <= set(paper.detect(x, **options).changepoints)


@METHODS
def test_min_jump_keeps_the_large_ones_and_says_when_none_is_left(options):
    assert paper.detect(X, min_jump=6, **options).changepoints.tolist() == [50, 200]
    assert paper.detect(np.repeat([0.1, 0.4], 50), min_jump=0.3, **options).changepoints.tolist() == [50]
    assert "No change reported" in repr(paper.detect(X, min_jump=50, **options))


@METHODS
def test_n_changes_gives_the_best_and_names_those_that_are_not_significant(options):
    found = paper.detect(X, alpha=STRICT, **options)
    fewer, same, more = (paper.detect(X, alpha=STRICT, n_changes=count, **options) for count in (2, 3, 5))
    assert (fewer.changepoints.tolist(), fewer.significant.all()) == ([50, 200], True)
    assert (same.changepoints.tolist(), same.pvalues.tolist()) == (found.changepoints.tolist(), found.pvalues.tolist())
    assert more.changepoints[more.significant].tolist() == found.changepoints.tolist()
    extra = more.changepoints[~more.significant]
    assert f"Not significant, and reported only because n_changes asks for so many: {extra[0]}, {extra[1]}." in repr(
        more
    )
    assert more.pvalues[~more.significant].min() >= more.tests[~more.tests.rejected].pvalue.min()
    assert bx.Detection.from_dict(more.to_dict()).significant.tolist() == more.significant.tolist()


@METHODS
def test_n_changes_finds_the_least_squares_optimum_of_a_short_bump(options):
    x = steps(2, 40, [0] * 5 + [3] + [0] * 2)
    allowed = [cuts for cuts in combinations(range(2, 39), 2) if cuts[1] - cuts[0] >= 2]
    best = min(allowed, key=lambda cuts: sum(len(part) * part.var() for part in np.split(x, cuts)))
    assert paper.detect(x, n_changes=2, alpha=1e-9, **options).changepoints.tolist() == list(best)


@METHODS
@given(seed=st.integers(0, 10**6), size=st.integers(2, 30), share=st.floats(0, 1), flat=st.booleans())
def test_any_number_that_fits_is_given(options, seed, size, share, flat):
    count = round(share * (120 // size - 1))
    result = paper.detect(ragged(seed, 120) * (not flat), n_changes=count, min_size=size, **options)
    assert (len(result.changepoints), sizes(result).min() >= size) == (count, True)
    assert np.isfinite(result.intervals).all()


def test_every_driver_selects_alike():
    options = {"bootstrap": "compressed", "n_changes": 5, "min_size": 20}
    key = jax.random.fold_in(jax.random.key(0), 0)
    expected, padded = (
        paper.detect(X, key=key, **options),
        paper.detect_padded(X, key=key, max_changepoints=5, **options),
    )
    assert paper.detect_batch([X], **options).changepoints.tolist() == [expected.changepoints.tolist()]
    assert padded.changepoints[: padded.count].tolist() == expected.changepoints.tolist()
    assert padded.significant[: padded.count].tolist() == expected.significant.tolist()


def test_the_flags(tmp_path, capsys):
    np.savetxt(file := tmp_path / "x.csv", X)
    assert main(f"detect {file} --no-cache --bootstrap compressed --n-changes 2 --min-size 30".split()) == 0
    assert "2 changes in 300 values" in capsys.readouterr().out
    assert main(f"detect {file} --no-cache --bootstrap compressed --min-jump 14".split()) == 0
    assert "1 change in 300 values" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"min_size": 151}, "at most 150"),
        ({"min_size": 0}, "from 1"),
        ({"min_jump": -1}, "not negative"),
        ({"min_jump": np.nan}, "finite"),
        ({"n_changes": 150}, "at most 149"),
        ({"n_changes": 3, "min_size": 100}, "at most 2, or a smaller min_size"),
        ({"n_changes": 3, "min_jump": 1}, "one of them"),
    ],
)
def test_an_impossible_request_names_what_is_possible(options, words):
    with pytest.raises(ValueError, match=words):
        paper.detect(X, **options)


def test_detect_padded_needs_a_slot_for_each_change_asked_for():
    with pytest.raises(ValueError, match="max_changepoints must be at least"):
        paper.detect_padded(X, key=0, n_changes=9, max_changepoints=8)
