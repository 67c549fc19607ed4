"""The figures of docs/kinds.md: ``python benchmarks/kinds.py [PATTERN]``."""

import argparse
import re
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import kind_cases as cases
import numpy as np
import pandas as pd
import scores
from kind_cases import SERIES_NOISES, TABLE_NOISES
from peers import VARIANCE_PEERS, Detector, with_esac, with_kernel

import barbs_jax as bx

PEER_SHARE = 10  # peers get this many times fewer runs, and at least 30


class Case(NamedTuple):
    """Some data, the options that they are analysed with, and how the changes found are scored."""

    name: str
    make: Callable[[np.random.Generator], cases.Signal]
    score: scores.Score
    runs: int
    options: dict[str, Any]
    peers: dict[str, Detector]
    moved: int = 0  # the first so many columns change


def _columns() -> Iterator[Case]:
    for n, columns, runs in (200, 2, 1000), (1000, 2, 1000), (500, 5, 1000), (500, 100, 600), (200, 1000, 300):
        for name, noise in TABLE_NOISES.items():
            make, peers = partial(cases.null, noise, n, columns), {"ESAC": with_esac} if n == 500 else {}
            yield Case(f"n = {n}, p = {columns}: {name}", make, scores.false_alarm, runs, {}, peers)


def _largest() -> Iterator[Case]:
    for name, noise in TABLE_NOISES.items():
        yield Case(
            f"n = 1000, p = 1000: {name}", partial(cases.null, noise, 1000, 1000), scores.false_alarm, 100, {}, {}
        )


def _kinds() -> Iterator[Case]:
    for kind in "variance", "autocorrelation", "quantile", "correlation", "distribution":
        noises = SERIES_NOISES | ({"GARCH": cases.garch} if kind == "variance" else {})
        peers = {"variance": VARIANCE_PEERS, "distribution": {"ruptures": with_kernel}}.get(kind, {})
        for n in 200, 1000:
            for name, noise in noises.items():
                make = partial(cases.null, noise, n, 3 if kind == "correlation" else 1)
                yield Case(f"{kind}, n = {n}: {name}", make, scores.false_alarm, 1000, {"change": kind}, peers)
    make, options = partial(cases.null, cases.garch, 1000, 1), {"change": "variance", "window": 30}
    yield Case("variance, window 30, n = 1000: GARCH", make, scores.false_alarm, 1000, options, {})


def _rand_index(found: scores.Points, truth: scores.Points, n: int) -> float:
    return float(bx.metrics.adjusted_rand_index(np.array(found, int), np.array(truth), n))


def _power() -> Iterator[Case]:
    shifts = {"independent": [(1, 0.5), (3, 0.4), (10, 0.25), (100, 0.12)], "AR(1/3)": [(3, 0.6), (100, 0.18), (3, 1)]}
    for noise, sizes in shifts.items():
        for moved, jump in sizes:
            make = partial(cases.shift, noise, moved, jump)
            yield Case(f"{noise}: {moved} by {jump}", make, scores.false_alarm, 500, {}, {"ESAC": with_esac}, moved)
    make = partial(cases.autoregression, [0.5] * 3, [1, 2, 1])
    yield Case("V1", make, partial(scores.right, margin=30), 1000, {"change": "variance"}, VARIANCE_PEERS)
    make = partial(cases.autoregression, [0.5, 0.9, 0.3], [1] * 3)
    yield Case("A1", make, partial(scores.right, margin=40), 1000, {"change": "autocorrelation"}, {})
    for name, heavy in ("vol", False), ("vol, Student 5", True):
        options, peers = {"change": ("mean", "variance")}, {"skchange": VARIANCE_PEERS["skchange"]}
        yield Case(name, partial(cases.vol, heavy), scores.right_number, 500, options, peers)
    for name, make, runs in (
        ("CIM", partial(cases.in_the_middle, 2, 0), 300),
        ("CIC", partial(cases.in_the_middle, 0, 0.7), 300),
        ("Dirichlet", cases.dirichlet, 60),
        ("iris", cases.iris, 300),
    ):
        yield Case(name, make, _rand_index, runs, {"change": "distribution"}, {"ruptures": with_kernel})


def _measures(case: Case, seed: int) -> Iterator[tuple[str, str, list[float]]]:
    """Yield each method's scores. Ours are also scored on their intervals and columns, where the count is right."""
    generator = np.random.default_rng([seed, *case.name.encode()])
    found: dict[tuple[str, str], list[float]] = {}
    for run in range(case.runs):
        x, truth = case.make(generator)
        result = bx.detect(x, key=seed + run, **case.options)
        changes = {"ours": result.changepoints}
        if run < max(case.runs // PEER_SHARE, 30):
            changes |= {name: peer(x.reshape(len(x), -1)) for name, peer in case.peers.items()}
        for name, points in changes.items():
            found.setdefault((name, "score"), []).append(case.score(points, truth, len(x)))
        if truth and len(result.changepoints) == len(truth):
            low, high = result.intervals.T
            found.setdefault(("ours", "coverage"), []).append(np.mean((low <= truth) & (truth <= high)))
        if case.moved:
            exact = result.affected.tolist() == [(np.arange(x.shape[1]) < case.moved).tolist()]
            found.setdefault(("ours", "affected"), []).append(exact)
    return ((*names, values) for names, values in found.items())


def main() -> None:
    """Score the chosen cases, and put their rows into the CSV."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pattern", nargs="?", default="", help="run only the cases whose names match this")
    parser.add_argument("--seed", type=int, default=11)
    parser.add_argument("--output", type=Path, default=Path(__file__).parent / "results" / "kinds.csv")
    arguments, rows = parser.parse_args(), []
    warnings.simplefilter("ignore", bx.ModelWarning)
    for case in (*_columns(), *_largest(), *_kinds(), *_power()):
        for method, measure, values in (
            _measures(case, arguments.seed) if re.search(arguments.pattern, case.name) else ()
        ):
            rows.append((case.name, method, measure, np.mean(values), np.std(values) / len(values) ** 0.5, len(values)))
            print("{:50} {:9} {:9} {:.3f} +- {:.3f}".format(*rows[-1]), flush=True)
    frame = pd.DataFrame(rows, columns=["case", "method", "measure", "value", "error", "runs"])
    if arguments.output.exists():
        frame = (
            pd.concat([pd.read_csv(arguments.output), frame])
            .groupby(list(frame)[:3], sort=False, as_index=False)
            .last()
        )
    frame.to_csv(arguments.output, index=False, float_format="%.4g")


if __name__ == "__main__":
    main()
