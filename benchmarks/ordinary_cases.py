"""Made-up series in the shapes that real ones have, and what a person who saw the plot would accept for each.

The first part varies the noise from slow to a random walk, with and without a change that lasts. The second has
seasons, crashes, bursts and rounding; its answers are judged as a whole, with their season, outliers and summary.
"""

import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import scores
from measuring import Case, Maker, Signal
from numpy.random import Generator
from scipy.signal import lfilter
from scipy.special import ndtr

import barbs_jax as bx

Noise: TypeAlias = Callable[[Generator, int], np.ndarray]  # of a generator and the length
Judge: TypeAlias = Callable[[bx.Detection, Signal], bool]

YEAR = 365.25
AUTO = {"change": "auto"}
MODELS = {"mean": {"change": "mean"}, "trend": {"change": "trend"}, "auto": AUTO}
RUNS, JUDGED_RUNS = 256, 64
_BURN_IN = 1000  # 0.98 to this power is 2e-9


def ar(generator: Generator, n: int, phi: float, theta: float = 0.0) -> np.ndarray:
    """Return stationary Gaussian ARMA(1, 1) noise of variance 1."""
    x = lfilter([1, theta], [1, -phi], generator.standard_normal(_BURN_IN + n))[_BURN_IN:]
    return x / np.sqrt(1 + (phi + theta) ** 2 / (1 - phi**2))


def walk(generator: Generator, n: int) -> np.ndarray:
    """Return a random walk of standard normal steps."""
    return generator.standard_normal(n).cumsum()


def wavy(generator: Generator, n: int) -> np.ndarray:
    """Return white noise about a weak, slow wave."""
    return generator.standard_normal(n) + 0.4 * ar(generator, n, 0.97)


SLOW_NOISES: dict[str, Noise] = {
    "AR(0.9)": partial(ar, phi=0.9),
    "AR(0.98)": partial(ar, phi=0.98),
    "ARMA(0.8, -0.5)": partial(ar, phi=0.8, theta=-0.5),
}
WALKS: dict[str, tuple[Noise, float]] = {  # with the ceiling for false alarms
    "a walk": (walk, 0.10),
    "a walk plus noise": (lambda generator, n: walk(generator, n) + generator.normal(0, 2, n), 0.10),
    "a walk of AR(1/3) steps": (lambda generator, n: ar(generator, n, 1 / 3).cumsum(), 0.10),
    "a walk of Student 3 steps": (lambda generator, n: generator.standard_t(3, n).cumsum(), 0.25),
}


def _repeated(one: Callable[[Generator], Signal]) -> Maker:
    return lambda generator, runs: (one(generator) for _ in range(runs))


def _flat(noise: Noise, n: int) -> Maker:
    return _repeated(lambda generator: Signal(noise(generator, n)))


def _moved(noise: Noise, n: int, size: float, width: int = 1) -> Maker:
    """Return a maker of noise whose level moves by ``size`` over ``width`` steps, from the middle on."""
    level = size * np.clip((np.arange(n) - n // 2 + 1) / width, 0, 1)
    return _repeated(lambda generator: Signal(level + noise(generator, n), [n // 2]))


def _any_within(found: scores.Points, first: float, last: float) -> bool:
    return any(first <= point <= last for point in found)


def _found_in_fall(found: scores.Points, truth: scores.Points, _n: int, width: int) -> float:
    """Score 1 if a change is found in a fall of some width, or within 2 of it."""
    return float(_any_within(found, truth[0] - 2, truth[0] + width + 1))


def noise_cases() -> Iterator[Case]:
    """Yield the false alarms in noise that persists, and the power there."""
    case = partial(Case, runs=RUNS)
    for name, noise in SLOW_NOISES.items():
        for model, options in MODELS.items():
            yield case(f"false alarms, {model}: {name}, n = 300", _flat(noise, 300), target=0.09, options=options)
    for name, (noise, target) in WALKS.items():
        for n in 150, 300:
            yield case(f"false alarms, auto: {name}, n = {n}", _flat(noise, n), target=target, options=AUTO)
    for model in "mean", "auto":
        options = MODELS[model]
        yield case(f"false alarms, {model}: wavy, n = 4000", _flat(wavy, 4000), target=0.25, options=options)
        for n in 300, 1000:
            make = _moved(SLOW_NOISES["AR(0.9)"], n, 3)
            yield case(f"F1, {model}: a step of 3 in AR(0.9), n = {n}", make, scores.f1, 0.95, options=options)
    for change in "auto", "drift":
        for name, size, width in ("a jump of 8", 8, 1), ("a fall of 25 over 8 steps", -25, 8):
            make, score = _moved(walk, 300, size, width), partial(_found_in_fall, width=width)
            yield case(f"found, {change}: {name} in a walk", make, score, 0.90, options={"change": change})


def _dated(x: np.ndarray, frequency: str, truth: scores.Points = ()) -> Signal:
    return Signal(pd.Series(x, pd.date_range("2015-01-01", periods=len(x), freq=frequency)), truth)


def _rescaled(generator: Generator) -> Signal:
    t = np.arange(2190)
    level = np.where(t < 300, 100, 40) * (1 - 0.5 * np.cos(2 * np.pi * t / YEAR))
    return _dated(level * generator.normal(1, 0.05, len(t)), "D", [300])


def _late_fall(generator: Generator) -> Signal:
    t = np.arange(1095)
    level = np.interp(t, [1010, 1024], [100, 20]) + 10 * np.sin(2 * np.pi * t / YEAR)
    return _dated(generator.normal(level, 4), "D")


def _monthly_fall(generator: Generator) -> Signal:
    t = np.arange(60)
    return _dated(generator.normal(np.interp(t, [52, 55], [100, 20]) + 10 * np.sin(np.pi * t / 6), 2), "MS")


def _two_years(generator: Generator) -> Signal:
    angle = 2 * np.pi * (np.arange(730) / YEAR + generator.random())
    return _dated(generator.normal(100 + 10 * np.sin(angle), 4), "D")


def _dip(generator: Generator) -> Signal:
    t = np.arange(100)
    level = np.where(t < 62, 100 + 0.8 * t, 113.4 + 0.1 * t) + 6 * np.sin(np.pi * t / 6)
    level[62:67] -= 15, 30, 22, 12, 5
    return _dated(generator.normal(level, 2), "MS")


def _trough(generator: Generator) -> Signal:
    return Signal(np.interp(np.arange(150), [75, 89, 115, 129], [100, 15, 15, 60]) * (1 + ar(generator, 150, 0.7) / 10))


def _lockdown(generator: Generator) -> Signal:
    t = np.arange(1200)
    level = np.interp(t, [800, 815, 870, 900, 930, 945, 1020, 1100], [100, 15, 15, 45, 45, 12, 12, 65])
    weekend = np.where(np.isin(t % 7, (4, 5)), 1.2, 1)
    return _dated(level * weekend * (1 + 0.12 * ar(generator, len(t), 0.6)), "D")


def _bursts(generator: Generator) -> Signal:
    t = np.arange(3000)
    load, extra = np.abs(33.4 * (t < 2400) + generator.normal(0, 0.6, len(t)).round() / 9), np.zeros(len(t))
    for start in np.flatnonzero(generator.random(len(t)) < np.where(t < 1200, 0.004, 0.05)):
        extra[start : start + generator.integers(2, 5)] += generator.uniform(2, 6)
    return Signal(load + extra, [2400], outliers=np.flatnonzero(extra))


def _rain(generator: Generator) -> Signal:
    t = np.arange(1461)
    is_wet = ndtr(ar(generator, len(t), 0.5)) < 0.42 + 0.3 * np.cos(2 * np.pi * t / YEAR)
    return _dated(is_wet * generator.gamma(0.7, 10, len(t)), "D")


def _switched(generator: Generator) -> Signal:
    changes = [400, 600, 1200, 1500]
    return Signal(np.repeat([0, 8, 0, -8, 0], np.diff([0, *changes, 2000])) + ar(generator, 2000, 0.98), changes)


def _louder(generator: Generator) -> Signal:
    return Signal(generator.normal(0, np.repeat([1, 10], [400, 600])))


def _rounded(generator: Generator, n: int) -> Signal:
    t, (slope, turn) = np.arange(n), generator.uniform([1, 8], [3, 12])
    return Signal(np.round(slope * t + turn * np.maximum(t - n // 2, 0), 2), [n // 2])


def _has_season(result: bx.Detection, period: float) -> bool:
    return bool(np.isclose(result.season or 0, period, rtol=0.01).any())


def _is_exact(result: bx.Detection, signal: Signal) -> bool:
    """Return whether the changes are the true ones, each within 2."""
    return bool(scores.right(result.changepoints, signal.truth, result.n, margin=2))


def _is_exact_and_yearly(result: bx.Detection, signal: Signal) -> bool:
    return _is_exact(result, signal) and _has_season(result, YEAR)


def _only_within(first: int, last: int) -> Judge:
    return lambda result, _: len(found := result.changepoints) > 0 and first <= found[0] and found[-1] <= last


def _sees_dip(result: bx.Detection, _: Signal) -> bool:
    return _has_season(result, 12) and _any_within(result.changepoints, 61, 68)


def _sees_trough(result: bx.Detection, _: Signal) -> bool:
    """Return whether a change lies within 5 of the fall, and another within 5 of the recovery."""
    return _any_within(result.changepoints, 70, 94) and _any_within(result.changepoints, 110, 134)


def _sees_lockdown(result: bx.Detection, _: Signal) -> bool:
    return _any_within(result.changepoints[:1], 795, 820)


def _sees_past_bursts(result: bx.Detection, signal: Signal) -> bool:
    """Return whether the fall is found with at most 3 more, and 0.9 of the bursts' values are outliers."""
    found = result.changepoints
    return _any_within(found, 2398, 2402) and len(found) <= 4 and np.isin(signal.outliers, result.outliers).mean() > 0.9


def _tells_of_spread(result: bx.Detection, _: Signal) -> bool:
    """Return whether there is no change, and the line that advises the variance has a place within 20 of 400."""
    advice = " ".join(line for line in repr(result).splitlines() if 'change="variance"' in line)
    return not len(result.changepoints) and _any_within([int(each) for each in re.findall(r"\d+", advice)], 380, 420)


def shape_cases() -> Iterator[Case]:
    """Yield the series that are judged by their whole result."""

    def case(name: str, one: Callable[[Generator], Signal], judge: Judge, **options: Any) -> Case:
        make, options = _repeated(one), AUTO | options
        return Case(f"right: {name}", make, scores.right, 0.85, JUDGED_RUNS, options, judge=judge)

    yield case("rescaled", _rescaled, _is_exact_and_yearly)
    yield case("late fall", _late_fall, _only_within(1005, 1030), season=YEAR)
    yield case("monthly fall", _monthly_fall, _only_within(51, 56))
    yield case("two years", _two_years, _is_exact)
    yield case("dip", _dip, _sees_dip)
    yield case("trough", _trough, _sees_trough)._replace(target=None)  # a random walk could have made it
    yield case("trough, by its main turns", _trough, _sees_trough, n_changes="auto")
    yield case("lockdown", _lockdown, _sees_lockdown)
    yield case("bursts", _bursts, _sees_past_bursts)
    yield case("rain", _rain, _is_exact_and_yearly)
    yield case("switched", _switched, _is_exact)
    yield case("louder", _louder, _tells_of_spread)
    for n in 40, 200:
        yield case(f"rounded, n = {n}", partial(_rounded, n=n), _is_exact, change="trend")
