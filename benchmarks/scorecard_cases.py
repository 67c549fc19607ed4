"""The cases of the scorecard. ``t`` counts from 0, and ``z`` is standard normal noise."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import jax
import kind_cases
import mean_cases
import model_cases
import numpy as np
import ordinary_cases
import scores
import size_cases
from measuring import Case, Maker, Signal
from noises import OTHER_NOISES, bump, huge_jump, spiky_levels
from numpy.random import Generator
from ordinary_cases import SLOW_NOISES, WALKS, ar, wavy
from peers import LINE_PEERS

import barbs_jax as bx

MAIN_GROUPS = ("cases", "five", "nulls", "slow", "short", "signals")
KIND_GROUPS = (kind_cases.tables, kind_cases.features, kind_cases.designs, model_cases.regressions)
KIND_GROUPS += (model_cases.families, model_cases.rates, model_cases.own_models, model_cases.seasons)
KIND_GROUPS += (model_cases.reported, model_cases.known_features)
KIND_GROUPS += (size_cases.sizes, size_cases.effects, size_cases.pvalues, size_cases.exposures)
MEAN, TREND, JOINED = {"change": "mean"}, {"change": "trend"}, {"change": "trend", "joined": True}
PAPER = dict(bx.simulate.NOISE_MODELS)
FIVE = (70, 130, 220, 270, 340)


def made(n: int, values: Callable[[np.ndarray, np.ndarray, Generator], np.ndarray], truth: scores.Points = ()) -> Maker:
    """Return a maker of series that are a function of t, z and a generator."""
    return lambda generator, runs: (
        Signal(values(np.arange(n), generator.standard_normal(n), generator), truth) for _ in range(runs)
    )


def simulated(one: Callable[[jax.Array], bx.simulate.Simulated]) -> Maker:
    """Return a maker of series that are a JAX function of a key."""

    def make(generator: Generator, runs: int) -> list[Signal]:
        xs, truths, _ = jax.jit(jax.vmap(one))(jax.random.split(jax.random.key(generator.integers(2**31)), runs))
        return list(map(Signal, np.asarray(xs, float), np.asarray(truths)))

    return make


def scenario(name: str, n: int, noise: Any) -> Maker:
    """Return a maker of one of the paper's scenarios."""
    return simulated(partial(bx.simulate.scenario, name=name, n=n, noise=noise))


def pooled(makers: list[Maker]) -> Maker:
    """Return a maker that takes an equal share of its runs from each of some."""
    return lambda generator, runs: [each for make in makers for each in make(generator, -(-runs // len(makers)))]


def _unchanged(result: bx.Detection, _: Signal) -> bool:
    return not len(result.changepoints)


def _significant(result: bx.Detection, _: Signal) -> bool:
    return bool(result.significant[result.known][0])


def _grows_by_a_percent(result: bx.Detection, _: Signal) -> bool:
    return not len(result.changepoints) and abs(result.slopes[0] - 0.01) < 5e-4 and "growth" in repr(result)


def _jumps_by_eight(result: bx.Detection, _: Signal) -> bool:
    return bool(np.diff(result.fitted())[149] > 6)


def _screened(result: bx.Detection, signal: Signal) -> bool:
    """Return whether a series is found in a batch with 299 of noise."""
    others = np.random.default_rng(int(1e6 * abs(signal.x[0]))).standard_normal((299, 10))
    return bool(bx.detect_batch(np.vstack([signal.x, others]), fdr=0.1, progress=False).changed[0])


def cases() -> Iterator[Case]:
    """Yield series of the kinds that people report to other projects."""

    def case(name: str, make: Maker, judge: Any = _unchanged, target: float = 0.85, **options: Any) -> Case:
        return Case(name, make, scores.right, target, options=options, group="cases", judge=judge)

    def within(margin: int) -> Any:
        return lambda result, signal: scores.right(result.changepoints, signal.truth, result.n, margin)

    yield case("a line", made(300, lambda t, z, _: 0.01 * t + z))
    yield case("a wave", made(300, lambda t, z, _: np.sin(2 * np.pi * t / 100) + z), target=0.7)
    on_a_line = made(300, lambda t, z, _: 0.005 * t + z)
    yield case("a date on a line", on_a_line, lambda *given: not _significant(*given), known=150)
    yield case("growth", made(300, lambda t, z, _: 100 * np.exp(0.01 * t + 0.01 * z)), _grows_by_a_percent)
    yield case("a running total", made(300, lambda t, z, draw: draw.poisson(0.3, 300).cumsum()))
    yield case("rounded", made(300, lambda t, z, draw: np.round(20 + 0.2 * ar(draw, 300, 0.9) / 0.19**0.5)))
    ten = made(10, lambda t, z, _: 100 - 6 * t + 10 * np.maximum(t - 4, 0) + 0.8 * z, [4])
    yield case("ten years", ten, within(1), **JOINED)
    yield case(
        "thirty", made(30, lambda t, z, _: 0.25 * np.maximum(t - 14, 0) + 0.27 * z, [14]), within(3), 0.8, **JOINED
    )
    ban = made(
        59,
        lambda t, z, draw: (
            194 + 1.1 * t - 28 * (t >= 36) + 12 * np.cos(np.pi * t / 6) + 8 * ar(draw, 59, 0.4) / 0.84**0.5
        ),
    )
    yield case("a ban", ban, _significant, **TREND, season=12, known=36)
    lone = made(25, lambda t, z, draw: np.where(t == draw.integers(25), 500_000.0, 51))
    yield case("a lone spike", lone, lambda result, signal: result.outliers.tolist() == [signal.x.argmax()])
    yield case("a jump, joined", made(300, lambda t, z, _: z + 8 * (t >= 150)), _jumps_by_eight, **JOINED, known=150)
    one = made(10, lambda t, z, _: z + 30 * (t >= 5))
    yield case("one in 300", one, _screened, 0.8)._replace(group="screening")


def five_steps() -> Iterator[Case]:
    """Yield five steps of one deviation in white noise."""

    def all_shown(result: bx.Detection, signal: Signal) -> bool:
        shown = np.union1d(result.changepoints, result.turns)
        return len(shown) > 0 and bool((np.abs(shown - np.array(FIVE)[:, None]).min(1) <= 20).all())

    case = partial(Case, make=made(400, lambda t, z, _: z + np.searchsorted(FIVE, t, "right") % 2, FIVE), group="five")
    yield case("the right count", score=scores.right_number, target=0.65, options=MEAN)
    yield case("auto, all shown within 20", score=scores.right, target=0.85, judge=all_shown)
    yield case(
        'the right count with noise="short"', score=scores.right_number, target=0.8, options=MEAN | {"noise": "short"}
    )


def nulls() -> Iterator[Case]:
    """Yield noise without a change. Of the paper's noises and the eight others, the trend and auto get a pool."""
    slow = {"AR(0.9)": (SLOW_NOISES["AR(0.9)"], 0.09), "a walk": (ordinary_cases.walk, 0.09)}
    slow |= {"wavy": (wavy, 0.25), "a walk plus noise": (WALKS["a walk plus noise"][0], 0.12)}
    for n in 30, 100, 500, 1000:
        group = "short" if n == 30 else "nulls" if n < 1000 else "long nulls"
        for noises, pool, ceiling in (PAPER, "the paper's", 0.06), (OTHER_NOISES, "the others", 0.09):
            makers, target = (
                {name: scenario("0", n, noise) for name, noise in noises.items()},
                0.15 if n == 30 else ceiling,
            )
            for name, make in makers.items():
                yield Case(f"mean, {name}, n = {n}", make, target=target, options=MEAN, group=group)
            for name, options in ("trend", TREND), ("auto", {}):
                yield Case(
                    f"{name}, {pool}, n = {n}",
                    pooled(list(makers.values())),
                    target=target,
                    options=options,
                    group=group,
                )
    for n in 30, 100, 300, 1000:
        group = "short" if n == 30 else "slow" if n < 1000 else "long nulls"
        for name, (noise, ceiling) in slow.items():
            make = made(n, lambda t, z, draw, noise=noise: noise(draw, len(t)))
            for kind, options in ("mean", MEAN), ("trend", TREND), ("auto", {}):
                yield Case(
                    f"{kind}, {name}, n = {n}", make, target=0.15 if n == 30 else ceiling, options=options, group=group
                )


def scenarios() -> Iterator[Case]:
    """Yield the paper's scenarios, pooled over its noises, and three hard cases."""
    for n in 500, 1000:
        star = partial(scores.right, margin=int(1 + np.log(n)))
        for name in "123":
            case = partial(Case, make=pooled([scenario(name, n, noise) for noise in PAPER]), group="scenarios")
            yield case(f"mean, right number, {name}, n = {n}", score=scores.right_number, options=MEAN)
            yield case(f"mean, s*, {name}, n = {n}", score=star, options=MEAN)
            yield case(f"auto, s*, {name}, n = {n}", score=star)
    for name in "ab":
        for noise in PAPER:
            options = MEAN | {"alpha": 0.01}
            yield Case(
                f"{name}, {noise}", scenario(name, 500, noise), scores.right_number, options=options, group="intervals"
            )

    def added(change: Any, noise: Any, n: int) -> Maker:
        return simulated(lambda key: change(jax.random.fold_in(key, 1), noise(key, n)))

    case = partial(Case, options=MEAN, group="hard")
    yield case("a jump of SNR 50", added(huge_jump, bx.simulate.ar, 500), scores.right_number)
    yield case("a 40-point bump", added(bump, bx.simulate.ar, 1000), scores.all_found)
    yield case(
        "six changes and 70 spikes", added(spiky_levels, bx.simulate.iid, 15000), partial(scores.right, margin=10)
    )


def _lines(t: np.ndarray, changes: Any, jumps: Any, turns: Any, slope: float = 0) -> np.ndarray:
    since = t[:, None] - np.array(changes)
    return slope * t + ((since >= 0) * (np.array(jumps) + np.array(turns) * since)).sum(1)


def trends() -> Iterator[Case]:
    """Yield changes in AR(1/3) noise, the signals of Baranowski, Chen and Fryzlewicz, and lines without a change."""
    case, ranks = partial(Case, options=TREND, group="trends"), np.arange(1, 10)
    for name, jump, turn in ("jump 1.5", 1.5, 0), ("jump 3", 3, 0), ("kink 0.01", 0, 0.01), ("kink 0.05", 0, 0.05):
        line = _lines(np.arange(500), [200], [jump], [turn])
        make = made(500, lambda t, z, draw, line=line: line + ar(draw, 500, 1 / 3) * (9 / 8) ** 0.5, [200])
        yield case(name, make, lambda found, *_: float(len(found) > 0))
    for name, n, changes, *shape in (
        ("wave1", 1408, [256, 512, 768, 1024, 1152, 1280, 1344], 0, ((-1) ** ranks * ranks / 64)[:7], 1 / 256),
        ("wave2", 1500, 150 * ranks, 0, (-1) ** ranks / 32, 1 / 64),
        ("lines", 2048, 256 * ranks[:7], [0, -1, 0, 0, 2, -1, 0], np.array([1, -1, -1, 1, 0, 1, -2]) / 64, 0),
    ):
        line = _lines(np.arange(n), changes, *shape)
        yield case(name, made(n, lambda t, z, _, line=line: line + z, changes), scores.right_number, peers=LINE_PEERS)
    for n in 150, 500:
        yield case(f"auto, a rise of 1.5 in all, n = {n}", made(n, lambda t, z, _: z + 1.5 * t / len(t)), options={})
        seasonal = made(n, lambda t, z, draw: z + 10 * t / len(t) + draw.normal(0, 2, 12)[t % 12])
        yield case(f"a line with a season of 12, n = {n}", seasonal, options=TREND | {"season": "auto"})


def known() -> Iterator[Case]:
    """Yield the share of runs in which the middle of 200 values is significant as a known date."""
    noises = {"white": (0, 0), "AR(0.5)": (0.5, 0), "AR(0.9)": (0.9, 0), "a step of 0.4": (0, 0.4)}
    makers = {
        name: made(200, lambda t, z, draw, phi=phi, step=step: ar(draw, 200, phi) + step * (t >= 100))
        for name, (phi, step) in (noises | {"a step of 0.65 in AR(0.5)": (0.5, 0.65)}).items()
    }
    for name, make in (makers | {"a walk": made(200, lambda t, z, _: z.cumsum())}).items():
        for kind in ("mean", "auto", "trend", "drift")[: 2 if "step" in name else 4]:
            yield Case(
                f"{kind}, {name}", make, options={"change": kind, "known": 100}, group="known", judge=_significant
            )


def all_cases() -> Iterator[Case]:
    """Yield every case."""
    yield from (*cases(), *five_steps(), *nulls())
    yield from (case._replace(options=MEAN) for case in mean_cases.CASES)
    yield from (*scenarios(), *trends(), *known())
    yield from (case._replace(group="wandering") for case in ordinary_cases.noise_cases())
    yield from (case._replace(group="ordinary") for case in ordinary_cases.shape_cases())
    for group in KIND_GROUPS:
        yield from (case._replace(group=group.__name__) for case in group())
