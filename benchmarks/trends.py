"""The figures of docs/trends.md: ``python benchmarks/trends.py [PATTERN]``."""

import argparse
import re
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
import scores
from noises import OTHER_NOISES
from peers import LINE_PEERS
from scipy.signal import lfilter

import barbs_jax as bx

NOISES = {**bx.simulate.NOISE_MODELS, **OTHER_NOISES}
PEER_RUNS = 32


class Case(NamedTuple):
    """Series with known changes, the options that they are analysed with, and how the changes found are scored."""

    name: str
    xs: np.ndarray
    options: dict[str, Any]
    truth: Any = ()
    score: scores.Score = scores.false_alarm
    with_peers: bool = False


class Data:
    """The series of one seed."""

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


def _trends(data: Data) -> Iterator[Case]:
    for n in 150, 500, 1000:
        for name in NOISES:
            xs = data.noise(name, n) + data.lines(512, n)
            yield Case(f"trend, n = {n}: {name}", xs, {"change": "trend"}, with_peers=n == 500)
    for n, period in (150, 7), (150, 24), (500, 12):
        xs = data.mixed(n, 64) + data.lines(960, n) + data.seasons(960, n, period)
        for season in period, "auto":
            yield Case(f"season {period} as {season}, n = {n}", xs, {"change": "trend", "season": season})


def _power(data: Data) -> Iterator[Case]:
    for name, jump, turn in ("jump 1.5", 1.5, 0), ("kink 0.01", 0, 0.01), ("jump 3", 3, 0), ("kink 0.05", 0, 0.05):
        yield Case(name, data.noise("AR", 500) + signal(500, [200], [jump], [turn]), {"change": "trend"}, [200])
    ranks = np.arange(1, 10)
    signs = (-1) ** ranks
    for name, n, changes, jumps, turns, slope in (
        ("wave1", 1408, [256, 512, 768, 1024, 1152, 1280, 1344], 0, (signs * ranks / 64)[:7], 1 / 256),
        ("wave2", 1500, 150 * ranks, 0, signs / 32, 1 / 64),
        ("lines", 2048, 256 * ranks[:7], [0, -1, 0, 0, 2, -1, 0], np.array([1, -1, -1, 1, 0, 1, -2]) / 64, 0),
    ):
        xs = data.generator.standard_normal((256, n)) + signal(n, changes, jumps, turns, slope)
        yield Case(name, xs, {"change": "trend"}, changes, scores.right_number, with_peers=True)


def _regressions(data: Data) -> Iterator[Case]:
    for n, count in (150, 1), (500, 1), (150, 5), (500, 5):
        regressors = lfilter([1], [1, -0.7], data.generator.standard_normal((256, n, count)), axis=1)
        case, effects = f"regression on {count}, n = {n}", regressors.sum(2)
        errors = {name: data.noise(name, n, 256) for name in ("AR", "PS", "PLS", "GARCH")}
        errors["AR times the regressor"] = errors["AR"] * np.abs(regressors[..., 0])
        options = {"change": "regression", "regressors": regressors}
        for name, each in errors.items():
            yield Case(f"{case}: {name}", effects + each, options, with_peers=n == 500)
        doubled = effects + errors["AR"] + regressors[..., 0] * (np.arange(n) >= 2 * n // 5)
        yield Case(f"{case}: an effect doubles", doubled, options, [2 * n // 5])
        xs = lfilter([1], [1, -0.6], regressors[..., 1:].sum(2) + errors["GARCH"], axis=1)
        lagged = np.concatenate([xs[:, :-1, None], regressors[:, 1:, 1:]], axis=2)
        yield Case(f"{case}: lagged response", xs[:, 1:], options | {"regressors": lagged}, with_peers=n == 500)


def _automatic(data: Data) -> Iterator[Case]:
    auto = {"change": "auto"}
    for n in 150, 500:
        flat, lines = data.mixed(n, 32), data.lines(480, n)
        yield Case(f"auto, n = {n}: flat", flat, auto)
        yield Case(f"auto, n = {n}: linear", flat + lines, auto)
        yield Case(f"auto, n = {n}: weak line", flat + 1.5 * np.arange(n) / n, auto)
        yield Case(
            f"auto, n = {n}: seasonal", flat + lines * (np.arange(480) % 2)[:, None] + data.seasons(480, n, 12), auto
        )
        for name in "IID", "Student 3":
            yield Case(f"auto, n = {n}: random walk, {name}", data.noise(name, n, 480).cumsum(1) + lines, auto)
        blurred = data.noise("IID", n, 256).cumsum(1) + data.generator.normal(0, 2, (256, n))
        yield Case(f"auto, n = {n}: random walk plus noise", blurred, auto)
    for n, scenario in ((n, scenario) for n in (500, 1000) for scenario in "123"):
        runs = [
            jax.jit(jax.vmap(partial(bx.simulate.scenario, name=scenario, n=n, noise=name)))(
                jax.random.split(data.key, 64)
            )
            for name in bx.simulate.NOISE_MODELS
        ]
        xs, score = np.concatenate([each.x for each in runs]), partial(scores.right, margin=int(1 + np.log(n)))
        for name, options in ("auto", auto), ("calibrated", {"method": "calibrated", "search": "seeded"}):
            yield Case(f"scenario {scenario}, n = {n}: {name}", xs, options, runs[0].changepoints[0].tolist(), score)


def _measures(case: Case, seed: int) -> Iterator[tuple[str, str, Any]]:
    batch, n = bx.detect_batch(case.xs, key=seed, progress=False, **case.options), case.xs.shape[1]
    found = (points[:count] for points, count in zip(batch.changepoints, batch.counts, strict=True))
    yield "ours", "score", [case.score(points, case.truth, n) for points in found]
    if len(case.truth):
        low, high = batch.intervals[batch.counts == len(case.truth), : len(case.truth)].transpose(2, 0, 1)
        yield "ours", "coverage", ((low <= case.truth) & (case.truth <= high)).mean(1)
        yield "ours", "length", (high - low).mean(1)
    regressors = case.options.get("regressors", [None] * PEER_RUNS)
    for name, peer in LINE_PEERS.items() if case.with_peers else ():
        pairs = zip(case.xs[:PEER_RUNS], regressors, strict=False)
        yield name, "score", [case.score(peer(*pair), case.truth, n) for pair in pairs]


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
    arguments = parser.parse_args()
    data = Data(arguments.seed)
    for part in filter(re.compile(arguments.pattern).search, PARTS):
        rows = []
        for case in PARTS[part](data):
            for method, measure, values in _measures(case, arguments.seed):
                rows.append(
                    (case.name, method, measure, np.mean(values), np.std(values) / len(values) ** 0.5, len(values))
                )
                print("{:55} {:9} {:9} {:.3f} +- {:.3f}".format(*rows[-1]), flush=True)
        frame = pd.DataFrame(rows, columns=["case", "method", "measure", "value", "error", "runs"])
        frame.to_csv(Path(__file__).parent / "results" / f"trends_{part}.csv", index=False, float_format="%.4g")


if __name__ == "__main__":
    main()
