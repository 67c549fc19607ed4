"""The adapters, in the hands of the real libraries."""

import numpy as np
import pytest
import ruptures
from helpers import steps
from ruptures import metrics
from skchange.detectors import is_change_detector
from skchange.metrics import changepoint_f1_score
from skchange.tuning import penalty_curve
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import barbs_jax as bx
from barbs_jax.adapters import RupturesEstimator, SkchangeDetector

pytestmark = pytest.mark.filterwarnings("ignore::barbs_jax.ModelWarning")
X = steps(0, means=(0, 9, -5))[:, None]


def test_scikit_learns_checks_pass(monkeypatch):
    # The checks use tables of many widths, and each width would take seconds to compile.
    monkeypatch.setattr(
        "barbs_jax.adapters._skchange.detect", lambda x, **options: bx.detect(np.asarray(x)[:, 0], **options)
    )
    excused = dict.fromkeys(
        ["check_methods_subset_invariance", "check_methods_sample_order_invariance"], "order matters"
    )
    outcomes = check_estimator(SkchangeDetector(), expected_failed_checks=excused, on_skip=None)
    assert sum(outcome["status"] == "passed" for outcome in outcomes) > 30


def test_the_detector_works_in_skchanges_tools():
    detector = clone(SkchangeDetector(method="calibrated"))
    found = make_pipeline(StandardScaler(), detector).fit_predict(X)
    assert is_change_detector(detector)
    assert changepoint_f1_score(np.array([80, 160]), found) == 1
    assert detector.detect(X).changepoints.tolist() == [80, 160]
    assert penalty_curve(detector, X, penalty_name="min_jump", penalty_range=[1, 12, 99]).tolist() == [2, 0, 0]
    assert penalty_curve(detector, X, penalty_name="alpha", penalty_range=[0.01, 0.05]).tolist() == [2, 2]


def test_the_estimator_works_in_ruptures_tools():
    estimator = RupturesEstimator(method="calibrated").fit(X)
    found = estimator.predict()
    assert found == [80, 160, 240]
    assert estimator.predict(n_bkps=1) == estimator.fit_predict(signal=X[:, 0], n_bkps=1) == [160, 240]
    assert metrics.precision_recall([80, 160, 240], found) == (1, 1)
    assert len(ruptures.display(X, [80, 160, 240], found)[1]) == 1
    for penalty in "pen", "epsilon":
        with pytest.raises(ValueError, match=f"no {penalty} here.*alpha"):
            estimator.predict(**{penalty: 3})
    with pytest.raises(TypeError, match="model is not one"):
        RupturesEstimator(model="l2")


def test_a_number_without_its_keyword_is_refused():
    estimator = RupturesEstimator().fit(X)
    for call in (lambda: estimator.predict(1), lambda: estimator.fit_predict(X, 1)):
        with pytest.raises(TypeError, match="Write n_bkps=1"):
            call()
