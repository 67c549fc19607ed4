"""With the same key, the published method gives what the first release gave."""

import json
from pathlib import Path

import numpy as np
import pytest
from released import CASES, answer

import barbs_jax as bx

ANSWERS = json.loads((Path(__file__).parents[1] / "released_answers.json").read_text())


@pytest.mark.filterwarnings("ignore::barbs_jax.ModelWarning")
@pytest.mark.parametrize("case", CASES)
def test_answers_and_records_are_unchanged(case):
    x, options = CASES[case]
    for name, values in answer(bx.detect(x, **options)).items():
        expected = np.ravel(ANSWERS[case][name])
        if expected.dtype.kind == "f":
            # Normal draws differ by 1e-5 between versions of JAX, and a statistic is rounded on the series' scale.
            rounding = 1e-15 * np.ptp(x) * (name == "tests.statistic")
            np.testing.assert_allclose(
                np.ravel(values), expected, rtol=1e-4 if "value" in name else 1e-6, atol=rounding, err_msg=name
            )
        else:
            assert np.ravel(values).tolist() == expected.tolist(), name
