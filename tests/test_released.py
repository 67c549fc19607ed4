"""The published method gives what it gave when it was released, and ours place the same changes."""

import json
from pathlib import Path

import numpy as np
import pytest
from released import CASES, KIND_CASES, answer

import barbs_jax as bx

ANSWERS, PLACES = (
    json.loads((Path(__file__).parent / f"released_{name}.json").read_text()) for name in ("answers", "kinds")
)
pytestmark = pytest.mark.filterwarnings("ignore::barbs_jax.ModelWarning")


@pytest.mark.parametrize("case", KIND_CASES)
def test_our_methods_place_the_released_changes_within_three(case):
    x, options = KIND_CASES[case]
    assert bx.detect(x, **options).changepoints == pytest.approx(PLACES[case], abs=3)


@pytest.mark.parametrize("case", CASES)
def test_the_published_answers_and_records_are_unchanged(case):
    x, options = CASES[case]
    found = answer(bx.detect(x, **options))
    assert list(found) == list(ANSWERS[case])
    for name, values in found.items():
        expected = np.ravel(ANSWERS[case][name])
        if expected.dtype.kind == "f":
            # Normal draws differ by 1e-5 between versions of JAX, and a statistic is rounded on the series' scale.
            rounding = 1e-15 * (np.nanmax(x) - np.nanmin(x)) * (name == "tests.statistic")
            tolerance = 1e-4 if "value" in name else 1e-6
            np.testing.assert_allclose(np.ravel(values), expected, rtol=tolerance, atol=rounding, err_msg=name)
        else:
            assert np.ravel(values).tolist() == expected.tolist(), name
