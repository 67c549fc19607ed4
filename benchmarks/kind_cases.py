"""The scorecard's cases for tables and for the kinds that are made of features."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
import scores
from measuring import Case, Maker, Signal
from peers import VARIANCE_PEERS, with_esac, with_kernel
from scipy.signal import lfilter
from sklearn.datasets import load_iris

import barbs_jax as bx

Generator: TypeAlias = np.random.Generator
Noise: TypeAlias = Callable[[Generator, tuple[int, int]], np.ndarray]

MEAN = {"change": "mean"}
_BURN_IN = 100


def _recursion(shocks: np.ndarray, carried: Callable[[np.ndarray, int], np.ndarray]) -> np.ndarray:
    for row in range(1, len(shocks)):
        shocks[row] += carried(shocks[row - 1], row)
    return shocks


def _shocks(generator: Generator, shape: tuple[int, int]) -> np.ndarray:
    return generator.standard_normal((shape[0] + _BURN_IN, shape[1]))


def _arma(ar: float, *ma: float) -> Noise:
    return lambda generator, shape: lfilter([1, *ma], [1, -ar], _shocks(generator, shape), axis=0)[_BURN_IN:]


def _factor(generator: Generator, shape: tuple[int, int]) -> np.ndarray:
    own, common = _arma(0.5)(generator, shape), _arma(0.5)(generator, (shape[0], 1))
    return (own + common) * generator.lognormal(size=shape[1])


def _pls(generator: Generator, shape: tuple[int, int]) -> np.ndarray:
    time = np.arange(1, shape[0] + 1)[:, None] / shape[0]
    shocks = (np.cos(2 * np.pi * time) + 2 + 5 * (time > 0.5)) * (generator.exponential(size=shape) - 1)
    return lfilter([1], [1, -1 / 3], shocks, axis=0)


def _mixed(generator: Generator, shape: tuple[int, int]) -> np.ndarray:
    coefficient = np.linspace(-0.4, 0.7, shape[1])
    return _recursion(_shocks(generator, shape), lambda last, _: coefficient * last)[_BURN_IN:]


def _feeding(generator: Generator, shape: tuple[int, int]) -> np.ndarray:
    return _recursion(_shocks(generator, shape), lambda last, _: 0.3 * last + 0.4 * np.roll(last, 1))[_BURN_IN:]


def _shared_tails(generator: Generator, shape: tuple[int, int]) -> np.ndarray:
    shocks = _shocks(generator, shape)
    return lfilter([1], [1, -0.3], shocks / np.sqrt(generator.chisquare(3, (len(shocks), 1))), axis=0)[_BURN_IN:]


def garch(generator: Generator, shape: tuple[int, int]) -> np.ndarray:
    """Return GARCH(0.1, 0.85) noise."""
    x, variance = _shocks(generator, shape), 1.0
    for row in range(1, len(x)):
        variance = 0.05 + 0.1 * x[row - 1] ** 2 + 0.85 * variance
        x[row] *= np.sqrt(variance)
    return x[_BURN_IN:]


SERIES_NOISES: dict[str, Noise] = {
    "independent": _arma(0),
    "AR(0.5)": _arma(0.5),
    "AR(-0.5)": _arma(-0.5),
    "ARMA(0.5, 0.3)": _arma(0.5, 0.3),
    "Student 3": lambda generator, shape: generator.standard_t(3, shape),
    "lognormal": lambda generator, shape: generator.lognormal(size=shape),
    "AR(0.9)": _arma(0.9),
    "a walk": _arma(1),
}
TABLE_NOISES: dict[str, Noise] = {
    "independent": _arma(0),
    "AR(1/3)": lambda generator, shape: _arma(1 / 3)(generator, shape) * (8 / 9) ** 0.5,
    "AR(0.5), common factor": _factor,
    "MA(0.6, 0.3)": _arma(0, 0.6, 0.3),
    "Student 3": SERIES_NOISES["Student 3"],
    "PLS": _pls,
    "AR(-0.4 to 0.7)": _mixed,
    "columns that feed each other": _feeding,
    "shared heavy tails": _shared_tails,
    "AR(0.9)": _arma(0.9),
    "a walk": _arma(1),
}


def null(noise: Noise, n: int, columns: int, generator: Generator) -> Signal:
    """Return noise alone."""
    return Signal(noise(generator, (n, columns)))


def shift(noise: str, moved: int, jump: float, generator: Generator) -> Signal:
    """Return 500 rows by 100 columns, of which the first few move at 200."""
    x = TABLE_NOISES[noise](generator, (500, 100))
    x[200:, :moved] += jump
    return Signal(x, [200])


def autoregression(coefficients: list[float], deviations: list[float], generator: Generator) -> Signal:
    """Return the designs V1 and A1 of Zhao, Jiang and Shao (2022)."""
    coefficient, deviation = (np.repeat(each, [400, 350, 274]) for each in (coefficients, deviations))
    return Signal(
        _recursion(deviation * generator.standard_normal(1024), lambda last, row: coefficient[row] * last), [400, 750]
    )


def vol(heavy: bool, generator: Generator) -> Signal:
    """Return the signal of that name of Baranowski, Chen and Fryzlewicz, in normal or Student 5 noise of variance 1."""
    noise = generator.standard_t(5, 2048) * 0.6**0.5 if heavy else generator.standard_normal(2048)
    means, deviations = np.repeat([[1, 2, 2, 0, 0, 2, 1, 1], [1, 1, 2, 2, 3, 3, 2, 3]], 256, axis=1)
    return Signal(means + deviations * noise, list(range(256, 2048, 256)))


def in_the_middle(mean: float, correlation: float, generator: Generator) -> Signal:
    """Return the designs CIM and CIC of Londschien, Buehlmann and Kovacs."""
    x, common = generator.standard_normal((600, 5)), generator.standard_normal((200, 1))
    x[200:400] = mean + (1 - correlation) ** 0.5 * x[200:400] + correlation**0.5 * common
    return Signal(x, [200, 400])


def dirichlet(generator: Generator) -> Signal:
    """Return their Dirichlet design."""
    ends = [0, 100, 130, 220, 320, 370, 520, 620, 740, 790, 870, 1000]
    parts = [generator.dirichlet(generator.uniform(0, 0.2, 20), stop - start) for start, stop in pairwise(ends)]
    return Signal(np.concatenate(parts), ends[1:-1])


def iris(generator: Generator) -> Signal:
    """Return Fisher's irises, a species at a time, with the species and their rows shuffled."""
    x, species = load_iris(return_X_y=True)
    return Signal(
        np.concatenate([generator.permutation(x[species == each]) for each in generator.permutation(3)]), [50, 100]
    )


def _each(draw: Callable[..., Signal], *arguments: Any) -> Maker:
    """Return a maker that draws its signals one at a time."""
    return lambda generator, runs: (draw(*arguments, generator) for _ in range(runs))


def tables() -> Iterator[Case]:
    """Yield tables with no change."""
    for n, columns, share in (200, 2, 1), (500, 5, 1 / 2), (200, 30, 1 / 4):
        for name, noise in TABLE_NOISES.items():
            make = _each(null, noise, n, columns)
            yield Case(f"{n} x {columns}: {name}", make, options=MEAN, peers={"ESAC": with_esac}, share=share)


def features() -> Iterator[Case]:
    """Yield 300 rows with no change, for each kind."""
    for kind in "variance", "autocorrelation", "quantile", "correlation", "distribution":
        noises = SERIES_NOISES | ({"GARCH": garch} if kind == "variance" else {})
        peers = {"variance": VARIANCE_PEERS, "distribution": {"ruptures": with_kernel}}.get(kind, {})
        for name, noise in noises.items():
            make = _each(null, noise, 300, 3 if kind == "correlation" else 1)
            yield Case(f"{kind}: {name}", make, options={"change": kind}, peers=peers)


def _rand_index(found: scores.Points, truth: scores.Points, n: int) -> float:
    return float(bx.metrics.adjusted_rand_index(np.array(found, int), np.array(truth), n))


def designs() -> Iterator[Case]:
    """Yield changes in tables, and published designs."""
    shifts = {"independent": [(1, 0.5), (3, 0.4), (10, 0.25), (100, 0.12)], "AR(1/3)": [(3, 0.6), (100, 0.18), (3, 1)]}
    for noise, sizes in shifts.items():
        for moved, jump in sizes:
            make = _each(shift, noise, moved, jump)
            yield Case(
                f"{noise}: {moved} by {jump}", make, options=MEAN, peers={"ESAC": with_esac}, moved=moved, share=1 / 3
            )
    make, score = _each(autoregression, [0.5] * 3, [1, 2, 1]), partial(scores.right, margin=30)
    yield Case("V1", make, score, options={"change": "variance"}, peers=VARIANCE_PEERS)
    make, score = _each(autoregression, [0.5, 0.9, 0.3], [1] * 3), partial(scores.right, margin=40)
    yield Case("A1", make, score, options={"change": "autocorrelation"})
    for name, heavy in ("vol", False), ("vol, Student 5", True):
        options, peers = {"change": ("mean", "variance")}, {"skchange": VARIANCE_PEERS["skchange"]}
        yield Case(name, _each(vol, heavy), scores.right_number, options=options, peers=peers)
    for name, make in (
        ("CIM", _each(in_the_middle, 2, 0)),
        ("CIC", _each(in_the_middle, 0, 0.7)),
        ("Dirichlet", _each(dirichlet)),
        ("iris", _each(iris)),
    ):
        options, peers = {"change": "distribution"}, {"ruptures": with_kernel}
        yield Case(name, make, _rand_index, options=options, peers=peers, share=1 / 6 if name == "Dirichlet" else 1 / 2)
