"""Readiness for GPUs and TPUs, as far as it shows without one: lowering, precision and transfers."""

from functools import partial

import jax
import numpy as np
import pytest
from helpers import VARIANTS, steps

import barbs_jax as bx
from barbs_jax._drivers import programs

PROGRAMS = (
    "prepare",
    "draw_multipliers",
    "draw_blocks",
    "examine",
    "descend",
    "resample",
    "best_interval",
    "relocate",
    "estimate",
)


def assert_lowers(function, *arguments):
    text = jax.export.export(jax.jit(function), platforms=("cuda", "tpu"))(*arguments).mlir_module()
    assert "callback" not in text
    assert all(
        "HIGHEST, HIGHEST" in line for line in text.splitlines() if "dot_general" in line and "stablehlo" in line
    )


@pytest.fixture
def calls(monkeypatch):
    """Record every call that the host makes to the device."""
    made = []
    for name in PROGRAMS:

        def spy(*arguments, name=name, original=getattr(programs, name), **static):  # noqa: B008
            made.append((name, original.__wrapped__, arguments, static))
            return original(*arguments, **static)

        monkeypatch.setattr(programs, name, spy)
    return made


@pytest.mark.parametrize("variant", ["direct", "calibrated-seeded"])
def test_detect_padded_lowers(variant):
    assert_lowers(partial(bx.detect_padded, key=0, **VARIANTS[variant]), np.zeros(300, np.float32))


def test_every_host_program_lowers(calls):
    for variant in ("direct", "calibrated-seeded"):
        bx.detect(steps(0), n_resamples=2500, **VARIANTS[variant])
    bx.detect_batch([steps(0), steps(1)])
    distinct = {(name, len(jax.tree.leaves(args))): (function, args, static) for name, function, args, static in calls}
    assert {name for name, _ in distinct} == set(PROGRAMS)
    with jax.enable_x64(True):
        for function, arguments, static in distinct.values():
            assert_lowers(partial(function, **static), *arguments)


def test_the_building_blocks_lower():
    def blocks(x):
        draws = [
            bx.bootstrap_draws(x, window=bx.select_window(x), bootstrap=engine) for engine in ("direct", "compressed")
        ]
        variance = bx.local_long_run_variance(x, location=5, window=3)
        return bx.cusum_path(x), bx.block_differences(x, window=3), draws, variance, bx.argmax_quantiles(x)

    assert_lowers(blocks, np.zeros(100, np.float32))


def test_transfers_follow_the_levels_and_not_the_segments(calls):
    means = np.sum([3.0**bit * (np.arange(16) >> bit & 1) for bit in range(4)], axis=0) * 8
    result = bx.detect(steps(1, 1000, means), window=2, alpha=0.5, min_length=63, bootstrap="compressed")
    assert len(result.tests) >= 20
    assert sum(name in ("examine", "descend") for name, *_ in calls) <= 7
