"""Cases for changes in the mean of one series, each with a score and, where one is promised, a target.

Noise is standard normal unless a case names another, and "sd" is its standard deviation.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TypeAlias

import numpy as np
from measuring import Case, Maker, Signal
from numpy.random import Generator
from peers import ROBUST_PEERS
from scores import Points, all_found, exact, f1, false_alarm, precision, recall, right, right_number

Noise: TypeAlias = Callable[[Generator, int, int], np.ndarray]  # of a generator, the runs and the length

_BURN_IN = 100


def normal(rng: Generator, runs: int, n: int) -> np.ndarray:
    """Return independent standard normal noise."""
    return rng.standard_normal((runs, n))


def student(rng: Generator, runs: int, n: int) -> np.ndarray:
    """Return independent Student noise with 3 degrees of freedom."""
    return rng.standard_t(3, (runs, n))


def _autoregress(coefficient: float | np.ndarray, shocks: np.ndarray) -> np.ndarray:
    coefficients, values = np.broadcast_to(coefficient, shocks.shape).T, shocks.T.copy()
    for time in range(1, len(values)):
        values[time] += coefficients[time] * values[time - 1]
    return np.ascontiguousarray(values.T)


def arma(first: float, last: float | None = None, ma: float = 0.0, shocks: Noise = normal) -> Noise:
    """Return ARMA(1, 1) noise whose autoregressive coefficient drifts from ``first`` to ``last``."""

    def noise(rng: Generator, runs: int, n: int) -> np.ndarray:
        draws = shocks(rng, runs, n + _BURN_IN + 1)
        coefficients = np.pad(np.linspace(first, first if last is None else last, n), (_BURN_IN, 0), mode="edge")
        return _autoregress(coefficients, draws[:, 1:] + ma * draws[:, :-1])[:, _BURN_IN:]

    return noise


def bernoulli(mean: float) -> Noise:
    """Return independent zeros and ones."""
    return lambda rng, runs, n: (rng.random((runs, n)) < mean).astype(float)


def poisson(mean: float) -> Noise:
    """Return independent counts."""
    return lambda rng, runs, n: rng.poisson(mean, (runs, n)).astype(float)


def amounts(share: float) -> Noise:
    """Return zeros, of which a share is replaced by lognormal amounts."""
    return lambda rng, runs, n: bernoulli(share)(rng, runs, n) * np.exp(normal(rng, runs, n))


def timings(share: float) -> Noise:
    """Return skewed noise of sd about 1, rounded to whole numbers, of which a share is slowed by 30 on average."""

    def noise(rng: Generator, runs: int, n: int) -> np.ndarray:
        delays = bernoulli(share)(rng, runs, n) * rng.exponential(30, (runs, n))
        return np.round(rng.gamma(2, 0.7, (runs, n)) + delays)

    return noise


SIMPLE_NOISES = {"IID": normal, "AR": arma(1 / 3)}
# The standard signals of Fryzlewicz (2014): length, sd, changes, levels, and the target for F1.
SIGNALS: dict[str, tuple[int, float, Sequence[int], Sequence[float], float | None]] = {
    "blocks": (
        2048,
        10,
        (204, 266, 307, 471, 511, 819, 901, 1331, 1556, 1597, 1658),
        (0, 14.64, -3.66, 7.32, -7.32, 10.98, -4.39, 3.29, 19.03, 7.68, 15.37, 0),
        0.92,
    ),
    "fms": (497, 0.3, (138, 225, 242, 299, 308, 332), (-0.18, 0.08, 1.07, -0.53, 0.16, -0.69, -0.16), 0.96),
    "mix": (
        560,
        4,
        (10, 20, 40, 60, 90, 120, 160, 200, 250, 300, 360, 420, 490),
        (7, -7, 6, -6, 5, -5, 4, -4, 3, -3, 2, -2, 1, -1),
        0.88,
    ),
    "stairs10": (150, 0.3, range(10, 150, 10), range(1, 16), 0.98),
    "teeth10": (140, 0.4, range(10, 140, 10), (0, 1) * 7, 0.5),
}


def _signal(n: int, changes: Points, levels: Sequence[float] | np.ndarray) -> np.ndarray:
    return np.repeat(np.asarray(levels, float), np.diff([0, *changes, n]))


def steps(
    n: int,
    changes: Sequence[int] = (),
    levels: Sequence[float] = (0,),
    noise: Noise = normal,
    sd: float | Sequence[float] = 1,
) -> Maker:
    """Return a maker of fixed levels plus noise, which is scaled by ``sd`` or by one ``sd`` a level."""
    signal, scale = _signal(n, changes, levels), _signal(n, changes, np.broadcast_to(sd, len(levels)))
    return lambda rng, runs: [Signal(x, changes) for x in signal + scale * noise(rng, runs, n)]


def _switches(rng: Generator, runs: int, n: int, size: float, noise: Noise = normal) -> list[Signal]:
    """Switch between two levels every 15 to 50 points."""
    truths = [row[row <= n - 15] for row in np.cumsum(rng.integers(15, 51, (runs, n // 15)), axis=1)]
    signals = [_signal(n, truth, size * (np.arange(len(truth) + 1) % 2)) for truth in truths]
    return list(map(Signal, np.array(signals) + noise(rng, runs, n), truths))


def _spiked_step(rng: Generator, runs: int, n: int, size: float, spike: float) -> list[Signal]:
    """Add a spike of either sign anywhere but within two points of a central step."""
    xs = _signal(n, [n // 2], [0, size]) + normal(rng, runs, n)
    places = rng.choice(np.r_[: n // 2 - 2, n // 2 + 2 : n], runs)
    xs[np.arange(runs), places] += spike * rng.choice([-1, 1], runs)
    return [Signal(x, [n // 2]) for x in xs]


def _spiked(rng: Generator, runs: int, n: int, places: Sequence[int], spike: float) -> list[Signal]:
    xs = normal(rng, runs, n)
    xs[:, places] += spike
    return list(map(Signal, xs))


def _joined(rng: Generator, runs: int, n: int, first: Noise, second: Noise) -> list[Signal]:
    return [Signal(x, [n // 2]) for x in np.hstack([first(rng, runs, n // 2), second(rng, runs, n - n // 2)])]


def evident_changes() -> Iterator[Case]:
    """Yield changes that anyone can see."""
    for name, (n, sd, changes, levels, target) in SIGNALS.items():
        yield Case(name, steps(n, changes, levels, sd=sd), f1, target, peers=ROBUST_PEERS, group="signals")
    case = partial(Case, group="evident")
    for size in (5, 50):
        yield case(f"n=20, step of {size}", steps(20, [10], [0, size]), right, 0.9)
    for n in (30, 60):
        for size in (10, 50, 1e6):
            yield case(f"n={n}, plateau of {size:g}", steps(n, [n // 3, 2 * n // 3], [0, size, 0]), right, 0.9)
    yield case("no noise: 100, 130, 150", steps(12, [4, 8], [100, 130, 150], sd=0), exact, 1)
    for score in (recall, precision):
        yield case(f"n=1000, switches of 10: {score.__name__}", partial(_switches, n=1000, size=10), score, 0.95)
    for n in (200, 1000):
        for size, distance, target in ((5, 7, 0.88), (20, 3, 0.8)):
            for change in (distance, n - distance):
                yield case(f"n={n}, step of {size} at {change}", steps(n, [change], [0, size]), right, target)
    yield case("n=50, step of 3, spike of 50", partial(_spiked_step, n=50, size=3, spike=50), right, 0.8)
    rise = partial(_joined, n=1000, first=bernoulli(0.02), second=bernoulli(0.1))
    yield case("Bernoulli 0.02, then 0.10", rise, right_number, 0.9)


def awkward_nulls() -> Iterator[Case]:
    """Yield spikes, rare events, heavy shocks and short series, all without a change."""
    for n in (50, 200, 1000):
        for places in ([0], [1], [0, 1], [-2], [-1], [-2, -1]):
            make = partial(_spiked, n=n, places=places, spike=50)
            yield Case(f"n={n}, spike at {places}", make, false_alarm, 0.075, group="spikes")
    for law in (bernoulli, poisson, amounts):
        for mean in (0.005, 0.02, 0.05, 0.1, 0.2, 0.5):
            for n in (200, 1000, 5000):
                yield Case(
                    f"{law.__name__} {mean}, n={n}", steps(n, noise=law(mean)), false_alarm, 0.065, group="counts"
                )
    yield Case(
        "AR(0.7), Student 3, n=500", steps(500, noise=arma(0.7, shocks=student)), false_alarm, 0.09, group="awkward"
    )
    for name in ("IID", "AR"):
        for n in (20, 50):
            yield Case(f"{name}, n={n}", steps(n, noise=SIMPLE_NOISES[name]), false_alarm, 0.09, group="awkward")


def growing_jumps() -> Iterator[Case]:
    """Yield the same changes at sizes from 3 to 10^6 sd, along which no score should fall."""
    shapes = {"step": (20, [10]), "plateau": (60, [20, 40]), "end": (200, [195]), "blip": (500, [300, 306])}
    for size in (3, 5, 10, 50, 1e3, 1e6):
        for shape, (n, changes) in shapes.items():
            levels = [0, -size, 0][: len(changes) + 1]
            for name in ("IID", "AR"):
                make = steps(n, changes, levels, SIMPLE_NOISES[name])
                yield Case(f"{shape}, {name}, n={n}: {size:g}", make, right, group="growing")
        yield Case(f"switches, IID, n=1000: {size:g}", partial(_switches, n=1000, size=size), f1, group="growing")


def further_cases() -> Iterator[Case]:
    """Yield other sizes and other noise, for which nothing is promised."""
    noises = {
        "timings 0.02": timings(0.02),
        "timings 0.1": timings(0.1),
        "rounded": lambda rng, runs, n: np.round(0.4 * normal(rng, runs, n)),
        "jittered events": lambda rng, runs, n: bernoulli(0.05)(rng, runs, n) + 0.01 * normal(rng, runs, n),
        "exponential": lambda rng, runs, n: rng.exponential(size=(runs, n)),
        "lognormal 2": lambda rng, runs, n: np.exp(2 * normal(rng, runs, n)),
        "Cauchy": lambda rng, runs, n: rng.standard_cauchy((runs, n)),
        "sd 1, then 1000": lambda rng, runs, n: normal(rng, runs, n) * np.where(np.arange(n) < 0.6 * n, 1, 1000),
        "AR(0.9)": arma(0.9),
        "ARMA(0.8, -0.5)": arma(0.8, ma=-0.5),
    }
    for name, noise in noises.items():
        for n in (100, 1000):
            yield Case(f"{name}, n={n}", steps(n, noise=noise), false_alarm, group="further nulls")
    for name, n in (("IID", 10), ("IID", 14), ("AR", 30), ("IID", 5000), ("AR", 5000)):
        yield Case(f"{name}, n={n}", steps(n, noise=SIMPLE_NOISES[name]), false_alarm, group="further nulls")
    case = partial(Case, group="further")
    yield case("n=10, step of 20", steps(10, [5], [0, 20]), right)
    yield case("n=40, five levels 30 apart", steps(40, [5, 14, 20, 33], [0, 30, 60, 30, 90]), right)
    yield case("n=300, steps of 10^6 and 5", steps(300, [100, 115], [0, 1e6, 1e6 + 5]), right)
    yield case("n=300, sd follows levels 10 to 10^4", steps(300, [90, 200], [10, 1e4, 100], sd=[1, 1e3, 10]), right)
    yield case("n=200, zeros, then noise about 5", steps(200, [120], [0, 5], sd=[0, 1]), right)
    for share in (0.03, 0.08, 0.15):
        make = steps(200, [40, 60, 170], [0, 6, 0, -6], timings(share))
        yield case(f"n=200, timings {share}, steps of 6", make, right)
    yield case("n=50, step of 3, spike of 10^6", partial(_spiked_step, n=50, size=3, spike=1e6), right)
    yield case("n=50, step of 3, spike of 8", partial(_spiked_step, n=50, size=3, spike=8), right)
    yield case("Poisson 0.1, then 0.5", partial(_joined, n=400, first=poisson(0.1), second=poisson(0.5)), right_number)
    yield case(
        "amounts 0.05, then 0.3", partial(_joined, n=600, first=amounts(0.05), second=amounts(0.3)), right_number
    )
    for name, noise in {"AR": SIMPLE_NOISES["AR"], "AR(0.7)": arma(0.7), "Student 3": student}.items():
        make = partial(_switches, n=1000, size=15, noise=noise)
        yield case(f"n=1000, switches of 15, {name}", make, f1)
    yield case("n=1000, switches of 5, AR(0.5)", partial(_switches, n=1000, size=5, noise=arma(0.5)), f1)
    yield case("n=2000, short plateau of 5, AR(0.5)", steps(2000, [900, 925], [0, 5, 0], arma(0.5)), all_found)
    yield case("n=2000, short plateau of 9, AR(0.7)", steps(2000, [900, 915], [0, 9, 0], arma(0.7)), all_found)
    for size in (4, 10):
        yield case(f"n=10000, switches of {size}", partial(_switches, n=10000, size=size), f1)


CASES = [*evident_changes(), *awkward_nulls(), *growing_jumps(), *further_cases()]
