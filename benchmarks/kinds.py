"""The figures of docs/methods/kinds.md: ``python benchmarks/kinds.py [PATTERN]``."""

import argparse
import re
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import kind_cases as cases
import numpy as np
import pandas as pd
import scores
from kind_cases import SERIES_NOISES, TABLE_NOISES
from measuring import RESULTS, Case, Figure, Maker, Signal, measure, one_by_one, peer_methods, write
from peers import VARIANCE_PEERS, with_esac, with_kernel

import barbs_jax as bx

MEAN = {"change": "mean"}
PEER_SHARE = 10  # peers get this many times fewer runs, and at least 30


def _each(draw: Callable[..., Signal], *arguments: Any) -> Maker:
    """Return a maker that draws its signals one at a time."""
    return lambda generator, runs: (draw(*arguments, generator) for _ in range(runs))


def _columns() -> Iterator[Case]:
    sizes = (200, 2, 1000), (1000, 2, 1000), (500, 5, 1000), (500, 100, 600), (200, 1000, 300), (1000, 1000, 100)
    for n, columns, runs in sizes:
        for name, noise in TABLE_NOISES.items():
            make, peers = _each(cases.null, noise, n, columns), {"ESAC": with_esac} if n == 500 else {}
            yield Case(f"n = {n}, p = {columns}: {name}", make, runs=runs, options=MEAN, peers=peers)


def _kinds() -> Iterator[Case]:
    for kind in "variance", "autocorrelation", "quantile", "correlation", "distribution":
        noises = SERIES_NOISES | ({"GARCH": cases.garch} if kind == "variance" else {})
        peers = {"variance": VARIANCE_PEERS, "distribution": {"ruptures": with_kernel}}.get(kind, {})
        for n in 200, 1000:
            for name, noise in noises.items():
                make = _each(cases.null, noise, n, 3 if kind == "correlation" else 1)
                yield Case(f"{kind}, n = {n}: {name}", make, runs=1000, options={"change": kind}, peers=peers)
    make, options = _each(cases.null, cases.garch, 1000, 1), {"change": "variance", "window": 30}
    yield Case("variance, window 30, n = 1000: GARCH", make, runs=1000, options=options)


def _rand_index(found: scores.Points, truth: scores.Points, n: int) -> float:
    return float(bx.metrics.adjusted_rand_index(np.array(found, int), np.array(truth), n))


def _power() -> Iterator[Case]:
    shifts = {"independent": [(1, 0.5), (3, 0.4), (10, 0.25), (100, 0.12)], "AR(1/3)": [(3, 0.6), (100, 0.18), (3, 1)]}
    for noise, sizes in shifts.items():
        for moved, jump in sizes:
            make = _each(cases.shift, noise, moved, jump)
            yield Case(
                f"{noise}: {moved} by {jump}", make, runs=500, options=MEAN, peers={"ESAC": with_esac}, moved=moved
            )
    make, score = _each(cases.autoregression, [0.5] * 3, [1, 2, 1]), partial(scores.right, margin=30)
    yield Case("V1", make, score, runs=1000, options={"change": "variance"}, peers=VARIANCE_PEERS)
    make, score = _each(cases.autoregression, [0.5, 0.9, 0.3], [1] * 3), partial(scores.right, margin=40)
    yield Case("A1", make, score, runs=1000, options={"change": "autocorrelation"})
    for name, heavy in ("vol", False), ("vol, Student 5", True):
        options, peers = {"change": ("mean", "variance")}, {"skchange": VARIANCE_PEERS["skchange"]}
        yield Case(name, _each(cases.vol, heavy), scores.right_number, runs=500, options=options, peers=peers)
    for name, make, runs in (
        ("CIM", _each(cases.in_the_middle, 2, 0), 300),
        ("CIC", _each(cases.in_the_middle, 0, 0.7), 300),
        ("Dirichlet", _each(cases.dirichlet), 60),
        ("iris", _each(cases.iris), 300),
    ):
        options, peers = {"change": "distribution"}, {"ruptures": with_kernel}
        yield Case(name, make, _rand_index, runs=runs, options=options, peers=peers)


CASES = [*_columns(), *_kinds(), *_power()]


def figures(case: Case, seed: int) -> list[Figure]:
    """Score ours and the peers on signals that depend only on the seed and the case's name."""
    methods = {"ours": partial(one_by_one, first_key=seed, **case.options)}
    methods |= peer_methods(case, max(case.runs // PEER_SHARE, 30))
    generator = np.random.default_rng([seed, *case.name.encode()])
    return list(measure(case, generator, methods, {"score", "coverage", "affected"}))


def main() -> None:
    """Score the chosen cases, and put their rows into the CSV."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pattern", nargs="?", default="", help="run only the cases whose names match this")
    parser.add_argument("--seed", type=int, default=11)
    parser.add_argument("--output", type=Path, default=RESULTS / "kinds.csv")
    arguments, rows = parser.parse_args(), []
    warnings.simplefilter("ignore", bx.ModelWarning)
    for case in CASES:
        if re.search(arguments.pattern, case.name):
            rows += (found := figures(case, arguments.seed))
            print(*found, sep="\n", flush=True)
    frame = pd.DataFrame(rows, columns=Figure._fields)
    if arguments.output.exists():
        frame = (
            pd.concat([pd.read_csv(arguments.output), frame])
            .groupby(list(frame)[:3], sort=False, as_index=False)
            .last()
        )
    write(frame, arguments.output)


if __name__ == "__main__":
    main()
