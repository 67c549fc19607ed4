"""The figures of docs/methods/trends.md: ``python benchmarks/trends.py [PATTERN]``."""

import argparse
import re
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd
import scores
from measuring import RESULTS, Case, Figure, Signal, in_batch, measure, peer_methods, write
from noises import OTHER_NOISES
from peers import LINE_PEERS
from scipy.signal import lfilter

import barbs_jax as bx

NOISES = {**bx.simulate.NOISE_MODELS, **OTHER_NOISES}
PEER_RUNS = 32


class Data:
    """The series of one seed. The cases draw from its generator in turn, so their order is part of the seed."""

    def __init__(self, seed: int) -> None:
        self.key, self.generator = jax.random.key(seed), np.random.default_rng(seed)
        self._noises = cache(self._draw)

    def _draw(self, name: str, n: int) -> np.ndarray:
        keys = jax.random.split(jax.random.fold_in(self.key, n), 512)
        return np.asarray(jax.jit(jax.vmap(lambda key: NOISES[name](key, n)))(keys), float)

    def noise(self, name: str, n: int, runs: int = 512) -> np.ndarray:
        """Return runs of one noise."""
        return self._noises(name, n)[:runs]

    def mixed(self, n: int, each: int) -> np.ndarray:
        """Return so many runs of each noise, with a deviation of 1."""
        return np.concatenate([self.noise(name, n, each) / self.noise(name, n).std() for name in NOISES])

    def lines(self, runs: int, n: int) -> np.ndarray:
        """Return lines that rise or fall by up to 20 in all."""
        return self.generator.uniform(-20, 20, (runs, 1)) * np.arange(n) / n

    def seasons(self, runs: int, n: int, period: int) -> np.ndarray:
        """Return random patterns with a deviation of 2."""
        return self.generator.normal(0, 2, (runs, period))[:, np.arange(n) % period]


def signal(n: int, changes: Any, jumps: Any, turns: Any, slope: float = 0) -> np.ndarray:
    """Return a line with a jump and a change of slope at each change."""
    since = np.arange(n)[:, None] - np.array(changes)
    return slope * np.arange(n) + ((since >= 0) * (np.array(jumps) + np.array(turns) * since)).sum(1)


def _case(
    name: str,
    xs: np.ndarray,
    options: dict[str, Any],
    truth: scores.Points = (),
    score: scores.Score = scores.false_alarm,
    *,
    regressors: np.ndarray | None = None,
    with_peers: bool = False,
) -> Case:
    """Return the case of some series that are already drawn."""
    signals = [Signal(x, truth, None if regressors is None else regressors[run]) for run, x in enumerate(xs)]
    peers = LINE_PEERS if with_peers else {}
    return Case(name, lambda _, runs: signals[:runs], score, runs=len(xs), options=options, peers=peers)


def _trends(data: Data) -> Iterator[Case]:
    for n in 150, 500, 1000:
        for name in NOISES:
            xs = data.noise(name, n) + data.lines(512, n)
            yield _case(f"trend, n = {n}: {name}", xs, {"change": "trend"}, with_peers=n == 500)
    for n, period in (150, 7), (150, 24), (500, 12):
        xs = data.mixed(n, 64) + data.lines(960, n) + data.seasons(960, n, period)
        for season in period, "auto":
            yield _case(f"season {period} as {season}, n = {n}", xs, {"change": "trend", "season": season})


def _power(data: Data) -> Iterator[Case]:
    for name, jump, turn in ("jump 1.5", 1.5, 0), ("kink 0.01", 0, 0.01), ("jump 3", 3, 0), ("kink 0.05", 0, 0.05):
        yield _case(name, data.noise("AR", 500) + signal(500, [200], [jump], [turn]), {"change": "trend"}, [200])
    ranks = np.arange(1, 10)
    signs = (-1) ** ranks
    for name, n, changes, jumps, turns, slope in (
        ("wave1", 1408, [256, 512, 768, 1024, 1152, 1280, 1344], 0, (signs * ranks / 64)[:7], 1 / 256),
        ("wave2", 1500, 150 * ranks, 0, signs / 32, 1 / 64),
        ("lines", 2048, 256 * ranks[:7], [0, -1, 0, 0, 2, -1, 0], np.array([1, -1, -1, 1, 0, 1, -2]) / 64, 0),
    ):
        xs = data.generator.standard_normal((256, n)) + signal(n, changes, jumps, turns, slope)
        yield _case(name, xs, {"change": "trend"}, changes, scores.right_number, with_peers=True)


def _regressions(data: Data) -> Iterator[Case]:
    for n, count in (150, 1), (500, 1), (150, 5), (500, 5):
        regressors = lfilter([1], [1, -0.7], data.generator.standard_normal((256, n, count)), axis=1)
        case, effects = f"regression on {count}, n = {n}", regressors.sum(2)
        errors = {name: data.noise(name, n, 256) for name in ("AR", "PS", "PLS", "GARCH")}
        errors["AR times the regressor"] = errors["AR"] * np.abs(regressors[..., 0])
        options = {"change": "regression"}
        for name, each in errors.items():
            yield _case(f"{case}: {name}", effects + each, options, regressors=regressors, with_peers=n == 500)
        doubled = effects + errors["AR"] + regressors[..., 0] * (np.arange(n) >= 2 * n // 5)
        yield _case(f"{case}: an effect doubles", doubled, options, [2 * n // 5], regressors=regressors)
        xs = lfilter([1], [1, -0.6], regressors[..., 1:].sum(2) + errors["GARCH"], axis=1)
        lagged = np.concatenate([xs[:, :-1, None], regressors[:, 1:, 1:]], axis=2)
        yield _case(f"{case}: lagged response", xs[:, 1:], options, regressors=lagged, with_peers=n == 500)


def _automatic(data: Data) -> Iterator[Case]:
    auto = {"change": "auto"}
    for n in 150, 500:
        flat, lines = data.mixed(n, 32), data.lines(480, n)
        yield _case(f"auto, n = {n}: flat", flat, auto)
        yield _case(f"auto, n = {n}: linear", flat + lines, auto)
        yield _case(f"auto, n = {n}: weak line", flat + 1.5 * np.arange(n) / n, auto)
        yield _case(
            f"auto, n = {n}: seasonal", flat + lines * (np.arange(480) % 2)[:, None] + data.seasons(480, n, 12), auto
        )
        for name in "IID", "Student 3":
            yield _case(f"auto, n = {n}: random walk, {name}", data.noise(name, n, 480).cumsum(1) + lines, auto)
        blurred = data.noise("IID", n, 256).cumsum(1) + data.generator.normal(0, 2, (256, n))
        yield _case(f"auto, n = {n}: random walk plus noise", blurred, auto)
    for n, scenario in ((n, scenario) for n in (500, 1000) for scenario in "123"):
        runs = [
            jax.jit(jax.vmap(partial(bx.simulate.scenario, name=scenario, n=n, noise=name)))(
                jax.random.split(data.key, 64)
            )
            for name in bx.simulate.NOISE_MODELS
        ]
        xs, score = np.concatenate([each.x for each in runs]), partial(scores.right, margin=int(1 + np.log(n)))
        for name, options in ("auto", auto), ("calibrated", {"method": "calibrated", "search": "seeded"}):
            yield _case(f"scenario {scenario}, n = {n}: {name}", xs, options, runs[0].changepoints[0].tolist(), score)


def figures(case: Case, data: Data, seed: int) -> list[Figure]:
    """Score ours and the peers."""
    methods = {"ours": partial(in_batch, key=seed, **case.options)} | peer_methods(case, PEER_RUNS)
    return list(measure(case, data.generator, methods, {"score", "coverage", "length"}))


PARTS: dict[str, Callable[[Data], Iterator[Case]]] = {
    "trends": _trends,
    "power": _power,
    "regressions": _regressions,
    "auto": _automatic,
}


def main() -> None:
    """Score the chosen parts, and write a CSV for each."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pattern", nargs="?", default="", help=f"run only the parts that match: {', '.join(PARTS)}")
    parser.add_argument("--seed", type=int, default=13)
    parser.add_argument("--output", type=Path, default=RESULTS)
    arguments = parser.parse_args()
    data = Data(arguments.seed)
    for part in filter(re.compile(arguments.pattern).search, PARTS):
        rows = []
        for case in PARTS[part](data):
            rows += (found := figures(case, data, arguments.seed))
            print(*found, sep="\n", flush=True)
        write(pd.DataFrame(rows), arguments.output / f"trends_{part}.csv")


if __name__ == "__main__":
    main()
