"""The contract's rates: every kind finds what is plain, and little in slow noise. Registering a kind adds it here."""

import numpy as np
import pytest
import registered
from helpers import STRICT, assert_rare
from registered import KINDS, record
from scipy.signal import lfilter

import barbs_jax as bx

pytestmark = pytest.mark.filterwarnings("ignore::barbs_jax.ModelWarning")
SQUARED = bx.Model(lambda level, y, _: (y - level) ** 2, 0.0)


def a_table(noise, after, size=5):
    return {"x": noise + np.outer(after, [size, 0]), "change": "mean"}


def a_model(noise, after, size=5):
    return {"x": noise[:, 0] + size * after, "change": SQUARED}


def counts(noise, after, size=5):
    return {"x": noise[:, 0] + 15 * np.log1p(size / 15) * after, "change": "trend", "family": "poisson"}


def regressed_counts(noise, after, size=5):
    own = counts(noise, after, size)
    return own | {"x": own["x"] + 3 * noise[:, 1], "change": "regression", "regressors": noise[:, 1]}


EXAMPLES = registered.EXAMPLES | {each.__name__: each for each in (a_table, a_model, counts, regressed_counts)}
each_kind = pytest.mark.parametrize("name", EXAMPLES)


def normals(seed, n):
    return np.random.default_rng(seed).standard_normal((n, 2))


def changes(name, options, added=0, alpha=STRICT):
    options = {"change": name, "alpha": alpha} | options
    x = (options.pop("x").T + added).T
    if "family" in options:  # counts of about 225 have a deviation of 1 / 15 in their logarithm
        x = np.round(225 * np.exp(np.minimum(x / 15, 9)))
    return bx.detect(x, **options).changepoints


def assert_found(name, n, places, size, added=0):
    """Check that changes are seldom missed, misplaced or joined by others."""
    after, near = np.searchsorted(places, np.arange(n), "right") % 2 == 1, max(briefest(name) // 3, 2) + 50 // size

    def is_wrong(seed):
        found = changes(name, EXAMPLES[name](normals(seed, n), after, size), added, alpha=0.02)
        return found != pytest.approx(places, abs=near)

    assert_rare(is_wrong, 0.2)


def briefest(name):
    return record(change=name).briefest if name in KINDS else 5


@each_kind
@pytest.mark.parametrize("size", [3, 30, 1000])
def test_a_larger_change_is_never_lost(name, size):
    assert_found(name, 300, [170], size)


@each_kind
def test_further_changes_hide_none(name):
    length = max(2 * briefest(name), 40)
    assert_found(name, 6 * length, length * np.arange(1, 6), 30)


@each_kind
def test_a_spike_hides_none(name):
    assert_found(name, 300, [170], 10, 1000 * (np.arange(300) == 77))


@each_kind
def test_more_quiet_data_hides_none(name):
    assert_found(name, 1500, [170], 10)


@each_kind
@pytest.mark.parametrize("at_the_end", [False, True])
def test_a_brief_change_is_found(name, at_the_end):
    assert_found(name, 300, [300 - briefest(name)] if at_the_end else [100, 100 + briefest(name)], 1000)


@each_kind
@pytest.mark.parametrize("phi", [0.9, 1])
def test_slow_noise_raises_few_false_alarms(name, phi):
    def alarms(seed):
        quiet = EXAMPLES[name](normals(seed, 200) * [0, 1], np.zeros(200, bool))
        slow = lfilter([1], [1, -phi], normals([seed, 1], 200).T)
        return len(changes(name, quiet, slow if quiet["x"].ndim > 1 else slow[0], alpha=0.05))

    assert_rare(alarms, 0.12)


@pytest.mark.parametrize("gap", [20, 60, 2000])
def test_noise_with_two_humps_is_no_run_of_changes(gap):
    def alarms(seed):
        noise = normals(seed, 500)
        return len(bx.detect(noise[:, 0] + gap * (noise[:, 1] > 0)).changepoints)

    assert_rare(alarms, 0.08)
