"""Series and comparisons that several test modules use."""

import math
import warnings
from functools import partial
from importlib.metadata import entry_points
from itertools import count
from types import SimpleNamespace

import jax
import numpy as np

import barbs_jax as bx

STRICT = 0.001  # an alpha for tests that expect no false change, so that they do not rest on their seed
VARIANTS = {
    "direct": {"method": "barbs"},
    "compressed": {"method": "barbs", "bootstrap": "compressed"},
    "calibrated": {"method": "calibrated"},
    "barbs-seeded": {"method": "barbs", "search": "seeded"},
}
# The entry points with the published method, unless a call names another.
paper = SimpleNamespace(
    **{name: partial(getattr(bx, name), method="barbs") for name in ("detect", "detect_batch", "detect_padded")}
)
main = entry_points(group="console_scripts")["barbs"].load()  # the command, as it was installed


def unchanged(x, **options):
    """Return the fit of a series as one segment."""
    with warnings.catch_warnings(action="ignore", category=bx.ModelWarning):
        return bx.detect(x, **{"change": "mean", "n_changes": 0} | options)


def stored(result):
    """Return a result as it is stored, with the data as they were understood."""
    return result.to_dict(include_data=True)


def steps(seed, n=240, means=(0, 3, -1)):
    """Return unit noise about the means, in equal segments."""
    return np.random.default_rng(seed).standard_normal(n) + np.array(means)[np.arange(n) * len(means) // n]


def assert_same_answer(result, expected, tolerance=1e-6):
    np.testing.assert_array_equal(result.changepoints, expected.changepoints)
    np.testing.assert_array_equal(result.refined, expected.refined)
    np.testing.assert_allclose(result.intervals, expected.intervals, rtol=tolerance, atol=tolerance)
    assert result.window == expected.window


def assert_rare(happens, promised):
    """Check that ``happens(seed)`` is true with a chance of at most ``promised``, by Wald's sequential test.

    It draws seeds until it can tell that rate from twice it. A kept promise then fails one time in 1,000, and
    twice the rate passes for one in 20. An event that never happens takes about 3 / promised seeds.
    """
    log_ratio, events = 0.0, 0
    for seed in count():
        events += (happened := bool(happens(seed)))
        log_ratio += math.log(2 if happened else (1 - 2 * promised) / (1 - promised))
        assert log_ratio < math.log(1000), f"It happened in {events} of {seed + 1} runs, against a rate of {promised}."
        if log_ratio < -math.log(20):
            return


def assert_between(successes, low, high, errors=3):
    """Check that the rate in a sample lies between two bounds, within some standard errors. Return those margins."""
    margins = errors * np.sqrt(np.array([low * (1 - low), high * (1 - high)]) / len(successes))
    assert low - margins[0] <= np.mean(successes) <= high + margins[1]
    return margins


def assert_rate(successes, promised, errors=3):
    """Check a sample against a promised rate or range, and that it is large enough to show twice the rate."""
    low, high = np.broadcast_to(promised, 2)
    below, above = assert_between(successes, low, high, errors)
    assert below <= 0.8 * (1 - low), "The sample is too small to show twice the promised rate of failures."
    assert above <= 0.8 * high, "The sample is too small to show twice the promised rate."


def assert_holds(new, old):
    """Check that a result's JSON has all that an earlier version of it had, but for the turns, which have moved."""
    if not isinstance(old, dict):
        assert new == old
        return
    for key in old.keys() - {"format_version", "main_turns"}:
        assert_holds(new[key], old[key])


def assert_lowers(function, *arguments):
    """Check that a function lowers for a GPU and a TPU, with no call to the host and no rounded product."""
    text = jax.export.export(jax.jit(function), platforms=("cuda", "tpu"))(*arguments).mlir_module()
    assert "callback" not in text
    assert all(
        "HIGHEST, HIGHEST" in line for line in text.splitlines() if "dot_general" in line and "stablehlo" in line
    )
