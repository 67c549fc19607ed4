"""No entry point ignores an option: each gives what `detect` gives, on a series where the option matters."""

import inspect
from dataclasses import fields

import jax
import numpy as np
import pytest
from helpers import steps
from hypothesis import given
from hypothesis import strategies as st

import barbs_jax as bx
from barbs_jax._drivers import traced
from barbs_jax._options import Options

pytestmark = pytest.mark.filterwarnings("ignore::barbs_jax.ModelWarning")
X = steps(0, 240, (0, 1.5, 1.5, 7, 7, 7, 0, 0)) + np.sin(np.arange(240) * np.pi / 3)
KEY = jax.random.fold_in(jax.random.key(0), 0)  # that of the first series of a batch
# Another value than the default for each option, with whatever it needs in order to matter.
PAPER = {"method": "barbs"}
OTHERS = {
    "change": {"change": "variance"},
    "season": {"change": "variance", "season": 6},
    "q": {"change": "quantile", "q": 0.75},
    "alpha": PAPER | {"alpha": 0.3},
    "window": PAPER | {"window": 9},
    "n_resamples": PAPER | {"n_resamples": 999},
    "min_length": PAPER | {"min_length": 100},
    "confidence": PAPER | {"confidence": 0.5},
    "method": PAPER,
    "search": PAPER | {"search": "seeded"},
    "bootstrap": PAPER | {"bootstrap": "compressed"},
    "quantiles": PAPER | {"bootstrap": "compressed", "quantiles": "exact"},
    "min_size": PAPER | {"min_size": 70},
    "min_jump": PAPER | {"bootstrap": "compressed", "min_jump": 4.0},
    "n_changes": PAPER | {"bootstrap": "compressed", "n_changes": 1},
}
# Only our method applies these. tests/kinds and tests/method try them in each entry point.
BESIDE_THE_DRIVERS = {"direction", "family", "joined", "known", "noise"}
NUMBERS = ("season", "alpha", "window", "n_resamples", "min_length", "confidence", "min_size")
OF_ONE_TEST = [name for name in OTHERS if name in inspect.signature(bx.cusum_test).parameters and name != "method"]
PUBLISHED = [name for name, options in OTHERS.items() if "method" in options]


def findings(result):
    """Return what was found, without the record of the options."""
    return {key: value for key, value in result.to_dict().items() if key != "options"}


def without(name):
    return {key: value for key, value in OTHERS[name].items() if key != name}


def test_every_option_is_tried_here_and_taken_by_the_detectors():
    assert set(OTHERS) | BESIDE_THE_DRIVERS == {option.name for option in fields(Options)}
    assert set(inspect.signature(bx.detect_batch).parameters) > BESIDE_THE_DRIVERS
    for entry in bx.detect, bx.detect_batch, bx.detect_padded:
        assert set(OTHERS) < set(inspect.signature(entry).parameters)


@pytest.mark.parametrize("name", OTHERS)
def test_an_option_changes_a_batch_as_it_changes_detect(name):
    expected = findings(bx.detect(X, key=KEY, **OTHERS[name]))
    assert expected != findings(bx.detect(X, key=KEY, **without(name)))
    for xs in X[None], [X]:
        assert findings(bx.detect_batch(xs, **OTHERS[name])[0]) == expected


@given(st.sets(st.sampled_from(NUMBERS), min_size=2))
def test_so_do_several_together(names):
    options = {"method": "calibrated", "search": "seeded"} | {name: OTHERS[name][name] for name in names}
    assert bx.detect_batch(X[None], **options)[0].to_dict() == bx.detect(X, key=KEY, **options).to_dict()


@pytest.mark.parametrize("name", [name for name in OF_ONE_TEST if name not in PUBLISHED])
def test_an_option_changes_our_first_test(name):
    assert bx.cusum_test(X, **OTHERS[name]).statistic != bx.cusum_test(X, **without(name)).statistic


@pytest.mark.parametrize("name", [name for name in OF_ONE_TEST if name in PUBLISHED])
def test_an_option_changes_the_first_test_as_it_changes_detect(name):
    test, result = bx.cusum_test(X, **OTHERS[name]), bx.detect(X, **OTHERS[name])
    assert test.critical_value != bx.cusum_test(X, **without(name)).critical_value
    assert (test.statistic, test.pvalue, test.n_resamples, test.window, test.bootstrap) == (
        pytest.approx(result.tests[0].statistic),
        pytest.approx(result.tests[0].pvalue),
        result.tests[0].resamples,
        result.window,
        result.bootstrap,
    )


class ReachedError(Exception):
    """Stops a trace at the driver, before the seconds that it would take."""


@pytest.mark.parametrize("name", PUBLISHED)
def test_an_option_reaches_the_traced_driver_as_it_reaches_the_hosts(name, monkeypatch):
    def stop(options, *_):
        raise ReachedError(options)

    monkeypatch.setattr(traced, "analyse", stop)
    with pytest.raises(ReachedError) as reached:
        bx.detect_padded(X, key=0, max_changepoints=11, **OTHERS[name])
    assert reached.value.args == (bx.detect(X, **OTHERS[name])._options,)


def test_the_traced_driver_obeys_the_numbers_that_reach_it():
    options = OTHERS["quantiles"] | {name: OTHERS[name][name] for name in NUMBERS[1:]}
    options |= {"min_size": 35, "min_jump": 4.0}
    expected, found = bx.detect(X, **options), bx.detect_padded(X, key=0, max_changepoints=4, **options)
    count = len(expected.changepoints)
    assert (found.changepoints[: found.count].tolist(), found.window) == (expected.changepoints.tolist(), 9)
    np.testing.assert_allclose(found.intervals[:count], expected.intervals, atol=0.01)
    np.testing.assert_allclose(found.pvalues[:count], expected.pvalues, rtol=0.02)
