"""With the same key, every kind of change gives what it gave when it was released."""

import json
from pathlib import Path

import numpy as np
import pytest
from released import CASES, KIND_CASES, answer, kind_answer

import barbs_jax as bx

ANSWERS = {
    case: values
    for name in ("released_answers.json", "released_kinds.json")
    for case, values in json.loads((Path(__file__).parent / name).read_text()).items()
}


PASSED = ("mean", "trend", "drift", "auto")  # the kinds that run on the one pass


@pytest.mark.parametrize("case", PASSED)
def test_our_method_places_the_released_changes_within_three(case):
    x, options = KIND_CASES[case]
    np.testing.assert_allclose(bx.detect(x, **options).changepoints, ANSWERS[case]["changepoints"], atol=3)


@pytest.mark.filterwarnings("ignore::barbs_jax.ModelWarning")
@pytest.mark.parametrize("case", [case for case in CASES | KIND_CASES if case not in PASSED])
def test_answers_and_records_are_unchanged(case):
    x, options = (CASES | KIND_CASES)[case]
    found = (answer if case in CASES else kind_answer)(bx.detect(x, **options))
    assert list(found) == list(ANSWERS[case])
    for name, values in found.items():
        expected = np.ravel(ANSWERS[case][name])
        if expected.dtype.kind == "f":
            # Normal draws differ by 1e-5 between versions of JAX, and a statistic is rounded on the series' scale.
            rounding = 1e-15 * (np.nanmax(x) - np.nanmin(x)) * (name == "tests.statistic")
            # The other kinds work partly in float32, whose last digits depend on the compiler.
            tolerance = 1e-3 if case in KIND_CASES else 1e-4 if "value" in name else 1e-6
            np.testing.assert_allclose(np.ravel(values), expected, rtol=tolerance, atol=rounding, err_msg=name)
        else:
            assert np.ravel(values).tolist() == expected.tolist(), name
