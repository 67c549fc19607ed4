"""Cases for the intervals of sizes, for p-values, and for exposures. A size is judged in runs with one change."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import scores
from kind_cases import TABLE_NOISES
from measuring import Case, Maker, Signal
from numpy.random import Generator
from ordinary_cases import ar
from scipy.special import expit

import barbs_jax as bx

MEAN, POISSON, BINOMIAL = {"change": "mean"}, {"family": "poisson"}, {"family": "binomial"}
NOISES = {
    "white": lambda draw, n: draw.standard_normal(n),
    "AR": lambda draw, n: ar(draw, n, 1 / 3),
    "PLS": lambda draw, n: (noise := TABLE_NOISES["PLS"](draw, (n, 1))[:, 0]) / noise.std(),
}


def _made(n: int, values: Callable[[np.ndarray, Generator], np.ndarray], *truth: int) -> Maker:
    return lambda generator, runs: (Signal(values(np.arange(n), generator), truth) for _ in range(runs))


def _covers(size: float, column: str, result: bx.Detection, _: Signal) -> bool | None:
    if len(result.changepoints) != 1:
        return None
    row = result.to_frame().iloc[0]
    return bool(row[f"{column}_low"] <= size <= row[f"{column}_high"])


def _covers_known(size: float, column: str, result: bx.Detection, _: Signal) -> bool:
    row = result.to_frame()[result.known].iloc[0]
    return bool(row[f"{column}_low"] <= size <= row[f"{column}_high"])


def _relative_length(result: bx.Detection, signal: Signal) -> float | None:
    if len(result.changepoints) != 1:
        return None
    known = bx.detect(signal.x, known=list(signal.truth), **MEAN)
    return np.ptp(result.jump_intervals[0]) / np.ptp(known.jump_intervals[known.known][0])


def _sized(name: str, make: Maker, size: float, column: str = "jump", **options: object) -> Case:
    return Case(name, make, target=0.9, options=options, judge=partial(_covers, size, column))


def sizes() -> Iterator[Case]:
    """Yield how often the interval of a found change's size holds the true one."""
    for name, noise in NOISES.items():
        for jump in 0.35, 0.5, 1, 3:
            make = _made(400, lambda t, draw, noise=noise, jump=jump: noise(draw, 400) + jump * (t >= 200), 200)
            yield _sized(f"a jump of {jump}, {name}", make, jump, **MEAN)
        yield Case(f"length against a known place, {name}", make, options=MEAN, judge=_relative_length, share=0.3)
    white = NOISES["white"]
    for jump, at in (1, 20), (0.25, 200):
        make = _made(400, lambda t, draw, jump=jump, at=at: white(draw, 400) + jump * (t >= at), at)
        yield _sized(f"a jump of {jump} at {at}", make, jump, **MEAN)
    for name, values, *truth, options in (
        ("auto, a jump of 1", lambda t, draw: white(draw, 300) + (t >= 120), 1, "jump", {}),
        ("a rise of 10%", lambda t, draw: ar(draw, 300, 0.5) + 10 + (t >= 120), 10, "percent", MEAN),
        ("a jump in a walk", lambda t, draw: white(draw, 300).cumsum() + 8 * (t >= 120), 8, "jump", {}),
        ("a jump in a line", lambda t, draw: ar(draw, 300, 0.3) + t / 20 + 2 * (t >= 120), 2, "jump", {}),
        (
            "a kink",
            lambda t, draw: ar(draw, 300, 0.3) + 0.03 * np.maximum(t - 120, 0),
            *(0.03, "slope_change", {"change": "trend"}),
        ),
        (
            "growth that jumps by half",
            lambda t, draw: np.exp(0.1 * white(draw, 300) + t / 50) * np.where(t < 120, 1, 1.5),
            *(50, "percent", {}),
        ),
        ("counts rise by half", lambda t, draw: draw.poisson(np.where(t < 120, 4, 6)), 50, "percent", POISSON),
        ("a share", lambda t, draw: draw.random(300) < np.where(t < 120, 0.2, 0.5), 0.3, "jump", BINOMIAL),
        (
            "a deviation doubles",
            lambda t, draw: white(draw, 300) * np.where(t < 120, 1, 2),
            *(3, "variance_change", {"change": "variance"}),
        ),
    ):
        yield _sized(name, _made(300, values, 120), *truth, **options)


def effects() -> Iterator[Case]:
    """Yield how often the interval of the effect at a known date holds the true one, in AR(0.5)."""

    def counts(t: np.ndarray, draw: Generator) -> np.ndarray:
        return draw.poisson(50 * np.exp(0.1 * ar(draw, 120, 0.5)) * np.where(t < 72, 1, 0.8))

    def seasonal(t: np.ndarray, draw: Generator) -> np.ndarray:
        return ar(draw, 120, 0.5) + t / 10 + 3 * np.sin(t * np.pi / 6) - 1.5 * (t >= 72)

    for name, values, *truth, options in (
        ("a mean", lambda t, draw: ar(draw, 120, 0.5) + 1.0 * (t >= 72), 1, "jump", MEAN),
        ("no effect", lambda t, draw: ar(draw, 120, 0.5), 0, "jump", {}),
        ("a trend with a season", seasonal, -1.5, "jump", {"change": "trend", "season": 12}),
        ("auto, a trend with a season", seasonal, -1.5, "jump", {}),
        ("counts", counts, -20, "percent", POISSON),
        ("counts, as a trend", counts, -20, "percent", POISSON | {"change": "trend"}),
    ):
        judge = partial(_covers_known, *truth)
        yield Case(name, _made(120, values), target=0.92, options=options | {"known": 72}, judge=judge)


def _prints_none_under(least: float, result: bx.Detection, _: Signal) -> bool:
    return not (result.pvalues < least).any()


def pvalues() -> Iterator[Case]:
    """Yield how often a series without a change prints no p-value under 0.001."""
    for name, noise in NOISES.items():
        for kind in "mean", "auto":
            make, judge = _made(400, lambda t, draw, noise=noise: noise(draw, 400)), partial(_prints_none_under, 0.001)
            yield Case(f"{kind}, {name}", make, target=0.998, options={"change": kind}, judge=judge, share=5)


def exposures() -> Iterator[Case]:
    """Yield rates whose population or trials are given."""
    falls = _made(20, lambda t, draw: draw.binomial(1000, np.where(t < 14, 0.05, 0.03)), 14)
    yield Case("a rate falls", falls, partial(scores.right, margin=2), 0.85, options=BINOMIAL | {"exposure": 1000})
    t = np.arange(200)
    populations = {
        "level": np.full(200, 300),
        "growing 50-fold": np.round(20 * 50 ** (t / 199)),
        "tenfold at once": np.where(t < 70, 100, 1000),
        "scattered": np.round(10 * 200 ** (t * 0.618 % 1)),
    }
    for name, size in populations.items():
        for options in POISSON, BINOMIAL:
            for rise in 0, 0.5:
                rates = expit(-3 + rise * (t >= 120))
                values = partial(Generator.poisson, lam=size * rates)
                if options is BINOMIAL:
                    values = partial(Generator.binomial, n=size.astype(int), p=rates)
                yield Case(
                    f"{options['family']}, {name}, {'a rise' if rise else 'no change'}",
                    _made(200, lambda _, draw, values=values: values(draw), *[120] * bool(rise)),
                    partial(scores.right, margin=10) if rise else scores.false_alarm,
                    0.85 if rise else 0.07,
                    options=options | {"exposure": size},
                )
