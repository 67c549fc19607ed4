"""The metrics against scikit-learn, ruptures and their definitions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from ruptures import metrics as ruptures
from sklearn.metrics import adjusted_rand_score

from barbs_jax import metrics

N = 100
points = st.lists(st.integers(1, N - 1), max_size=6, unique=True).map(sorted)


def segments(changepoints):
    return [set(part) for part in np.split(np.arange(N), changepoints)]


@given(st.lists(st.tuples(points, points), min_size=1, max_size=4))
def test_padded_batches_match_the_libraries(pairs):
    found, truth = (metrics.pad(side, N) for side in zip(*pairs, strict=True))
    scores = metrics.adjusted_rand_index(found, truth, N), metrics.hausdorff(found, truth, N)
    for (first, second), index, distance in zip(pairs, *scores, strict=True):
        labels = (np.searchsorted(side, np.arange(N), side="right") for side in (first, second))
        assert index == pytest.approx(adjusted_rand_score(*labels))
        if first and second:
            assert distance == ruptures.hausdorff([*first, N], [*second, N])
        else:
            assert distance == (np.inf if first or second else 0)


@given(points, st.lists(points, min_size=1, max_size=3))
def test_covering_matches_its_definition(found, annotations):
    def cover(marked):
        return sum(len(a) * max(len(a & b) / len(a | b) for b in segments(found)) for a in segments(marked)) / N

    assert metrics.covering(found, annotations, N) == pytest.approx(np.mean([cover(marked) for marked in annotations]))


def test_f1():
    found, truth = [10, 12, 50, 80], [11, 53, 95]
    precision, recall = ruptures.precision_recall([*truth, N], [*found, N], margin=6)
    # The start of the series adds one match and one point to each side.
    precision, recall = (4 * precision + 1) / 5, (3 * recall + 1) / 4
    assert metrics.f1_score(found, [truth], N) == pytest.approx(2 * precision * recall / (precision + recall))
    precision, recall = 4 / 5, (3 / 4 + 1) / 2
    both = metrics.pad([truth, [11, 80]], N)
    expected = [2 * precision * recall / (precision + recall), 2 * (7 / 24) / (1 + 7 / 24)]
    np.testing.assert_allclose(metrics.f1_score(metrics.pad([found, []], N), both, N), expected)


def test_the_papers_columns():
    found, truth = metrics.pad([[30, 65], [30, 66], [28, 45, 60], []], N), [30, 60]
    assert metrics.tolerance(N) == 5
    assert metrics.count(found, N).tolist() == [2, 2, 3, 0]
    assert metrics.false_alarm(found, N).tolist() == [True, True, True, False]
    assert metrics.share_correct(found, truth, N).tolist() == [1, 0.5, 1, 0]
    assert metrics.all_correct(found, truth, N).tolist() == [True, False, True, False]
    assert metrics.exactly_correct(found, truth, N).tolist() == [True, False, False, False]
    np.testing.assert_array_equal(metrics.mean_absolute_deviation(found, truth, N), [2.5, 0, 1, np.nan])
    intervals, nan = found[..., None] + [-3, 1], np.nan
    near = metrics.paper_coverage(found, intervals, truth, N)
    np.testing.assert_array_equal(near, [[1, 0], [1, nan], [0, 1], [nan, nan]])
    np.testing.assert_array_equal(metrics.paper_interval_length(found, intervals, truth, N)[1], [4, nan])
    far = np.array([[70, 29, N], [30, N, N], [10, 30, 60]])
    given = far, far[..., None] + [-1, 2], [30, 60], N
    np.testing.assert_array_equal(metrics.coverage(*given), [[1, 0], [nan, nan], [nan, nan]])
    np.testing.assert_array_equal(metrics.interval_length(*given)[0], [3, 3])
    with pytest.raises(ValueError, match="padded with 100"):
        metrics.count([-1, 5], N)
