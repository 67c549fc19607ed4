"""The figures of docs/methods/regressions.md: ``python benchmarks/regressions.py``."""

import argparse
from collections.abc import Iterator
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


def figures(case: Case, data: Data, seed: int) -> list[Figure]:
    """Score ours and the peers."""
    methods = {"ours": partial(in_batch, key=seed, **case.options)} | peer_methods(case, PEER_RUNS)
    return list(measure(case, data.generator, methods, {"score", "coverage", "length"}))


def main() -> None:
    """Score every case, and write one CSV."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=13)
    parser.add_argument("--output", type=Path, default=RESULTS)
    arguments, rows = parser.parse_args(), []
    data = Data(arguments.seed)
    for case in _regressions(data):
        rows += (found := figures(case, data, arguments.seed))
        print(*found, sep="\n", flush=True)
    write(pd.DataFrame(rows), arguments.output / "regressions.csv")


if __name__ == "__main__":
    main()
