"""A case of a Monte Carlo benchmark, the ways to run a method on its series, and the figures that come of it."""

import argparse
from collections import defaultdict
from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from copy import deepcopy
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.random import Generator
from scores import Points, Score, false_alarm

import barbs_jax as bx

bx.use_cache(False)  # a benchmark neither reads nor fills the user's cache

RESULTS = Path(__file__).parent / "results"
Peer: TypeAlias = Callable[..., Points]  # of a series, and of its regressors if it has any


class Signal(NamedTuple):
    """A series or a table, with its true changes."""

    x: np.ndarray | pd.Series
    truth: Points = ()
    regressors: np.ndarray | None = None
    outliers: Points = ()


Maker: TypeAlias = Callable[[Generator, int], Iterable[Signal]]  # of a generator and the number of runs


class Case(NamedTuple):
    """A way to make signals, the options that they are analysed with, and how the changes found are scored."""

    name: str
    make: Maker
    score: Score = false_alarm
    target: float | None = None  # a ceiling for false alarms, and a floor for every other score
    runs: int = 1024
    options: Mapping[str, Any] = {}
    peers: Mapping[str, Peer] = {}
    moved: int = 0  # the first so many columns change
    group: str = ""
    judge: Callable[[bx.Detection, Signal], float | None] | None = None  # takes the score's place; None skips a run
    share: float = 1  # of the runs that are asked for, if it is slow


class Answer(NamedTuple):
    """What a method finds in a signal."""

    signal: Signal
    changepoints: Points
    intervals: np.ndarray | None = None
    affected: np.ndarray | None = None
    result: bx.Detection | None = None


Method: TypeAlias = Callable[[Iterable[Signal]], Iterator[Answer]]


def one_by_one(signals: Iterable[Signal], first_key: int, **options: Any) -> Iterator[Answer]:
    """Run `detect` on each signal with a key of its own, so that only one large table is held at a time."""
    for key, signal in enumerate(signals, first_key):
        result = bx.detect(signal.x, regressors=signal.regressors, key=key, **options)
        yield Answer(signal, result.changepoints, result.intervals, result.affected, result)


def peer_methods(case: Case, runs: int) -> dict[str, Method]:
    """Return a case's peers as methods that take only the first so many signals, since most peers are slow."""

    def method(peer: Peer) -> Method:
        return lambda signals: (
            Answer(each, peer(each.x) if each.regressors is None else peer(each.x, each.regressors))
            for each in islice(signals, runs)
        )

    return {name: method(peer) for name, peer in case.peers.items()}


def _measures(case: Case, answer: Answer) -> Iterator[tuple[str, float]]:
    """Yield an answer's measures. Its intervals are judged only if it has the right number of changes."""
    x, truth, *_ = answer.signal
    if case.judge:
        if (score := case.judge(answer.result, answer.signal)) is not None:
            yield "score", float(score)
    else:
        yield "score", case.score(answer.changepoints, truth, len(x))
    if answer.intervals is not None and len(answer.changepoints) == len(truth) > 0:
        low, high = answer.intervals.T
        yield "coverage", np.mean((low <= truth) & (truth <= high))
        yield "length", np.mean(high - low)
    if answer.affected is not None and case.moved:
        yield "affected", answer.affected.tolist() == [(np.arange(x.shape[1]) < case.moved).tolist()]


class Figure(NamedTuple):
    """The mean of one measure over a case's runs, with its standard error."""

    case: str
    method: str
    measure: str
    value: float
    error: float
    runs: int

    def __str__(self) -> str:
        return "{:55} {:9} {:9} {:.3f} +- {:.3f}".format(*self)


def measure(
    case: Case, generator: Generator, methods: Mapping[str, Method], wanted: Container[str], ddof: int = 0
) -> Iterator[Figure]:
    """Yield each method's wanted measures. All see the same signals, each from its own copy of the generator."""
    for name, method in methods.items():
        values = defaultdict(list)
        for answer in method(case.make(deepcopy(generator), case.runs)):
            for label, value in _measures(case, answer):
                if label in wanted:
                    values[label].append(value)
        for label, each in values.items():
            yield Figure(case.name, name, label, np.mean(each), np.std(each, ddof=ddof) / len(each) ** 0.5, len(each))


def chosen_parts(description: str | None, parts: Iterable[str]) -> argparse.Namespace:
    """Return the parts, the seed and the output folder that a script's command line asks for."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", default=list(parts), help=" ".join(parts))
    parser.add_argument("--seed", type=int, default=2027)
    parser.add_argument("--output", type=Path, default=RESULTS)
    return parser.parse_args()


def write(frame: pd.DataFrame, path: Path) -> None:
    """Write figures as CSV, to four digits."""
    path.parent.mkdir(parents=True, exist_ok=True)
    frame.to_csv(path, index=False, float_format="%.4g")
