"""The scorecard's cases for regressions, counts, users' models and changing seasons."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
import scores
from jax.scipy.special import gammaln
from kind_cases import TABLE_NOISES, garch
from measuring import Case, Signal
from numpy.random import Generator
from peers import LINE_PEERS, with_fastcpd_glm
from scipy.signal import lfilter
from scipy.special import expit

import barbs_jax as bx


def ar(generator: Generator, n: int, phi: float = 0.5) -> np.ndarray:
    """Return a stationary AR(1) with a deviation of 1, or a walk with steps of that size."""
    if phi == 1:
        return generator.standard_normal(n).cumsum()
    return lfilter([np.sqrt(1 - phi**2)], [1, -phi], generator.standard_normal(n + 200))[200:]


def case(name: str, one: Callable[[Generator], Signal], within: int | None = None, **rest: Any) -> Case:
    """Return a case of false alarms, or of finding exactly the true changes ``within`` so many values."""
    score = scores.false_alarm if within is None else partial(scores.right, margin=within)
    own = {field: rest.pop(field) for field in ("target", "peers", "judge", "share") if field in rest}
    return Case(name, lambda generator, count: (one(generator) for _ in range(count)), score, options=rest, **own)


def drawn(generator: Generator, family: str, predictor: np.ndarray, shape: float | None = None) -> np.ndarray:
    """Return values of a family. Counts with a ``shape`` are negative binomial, and the smaller it is the wilder."""
    if family == "binomial":
        return 1.0 * (generator.random(len(predictor)) < expit(predictor))
    return 1.0 * generator.poisson(
        np.exp(predictor) * (generator.gamma(shape, 1 / shape, len(predictor)) if shape else 1)
    )


def regression(
    generator: Generator,
    family: str,
    n: int = 500,
    rise: float = 0,
    hidden: float = 0,
    phi: float = 0.5,
    shift: float = 0,
    shape: float | None = None,
) -> Signal:
    """Return a response to two AR(0.5) regressors with effects of 0.4 and -0.3, of which the first rises at 0.4 n."""
    z, at = np.column_stack([ar(generator, n), ar(generator, n)]), int(0.4 * n)
    predictor = (family == "poisson") + shift + (0.4 + rise * (np.arange(n) >= at)) * z[:, 0] - 0.3 * z[:, 1]
    predictor += hidden * ar(generator, n, phi)
    y = predictor + ar(generator, n, 0.3) if family == "gaussian" else drawn(generator, family, predictor, shape)
    return Signal(y, [at] * bool(rise), z)


def growth(
    generator: Generator,
    predictor: np.ndarray,
    truth: scores.Points = (),
    hidden: float = 0,
    phi: float = 0.5,
    shape: float | None = None,
) -> Signal:
    """Return counts about a curve."""
    return Signal(drawn(generator, "poisson", predictor + hidden * ar(generator, len(predictor), phi), shape), truth)


def linear(generator: Generator, n: int, count: int, errors: str, *, doubles: bool = False) -> Signal:
    """Return a response to some AR(0.7) regressors with effects of 1, of which the first may double at 0.4 n."""
    z, at = lfilter([1], [1, -0.7], generator.standard_normal((n, count)), axis=0), 2 * n // 5
    noise = ar(generator, n, 0.5) / 0.75**0.5
    if errors == "a lagged response":
        y = lfilter([1], [1, -0.6], z[:, 1:].sum(1) + garch(generator, (n, 1))[:, 0])
        return Signal(y[1:], (), np.column_stack([y[:-1], z[1:, 1:]]))
    if errors == "AR times the regressor":
        noise = noise * abs(z[:, 0])
    elif errors != "AR(0.5)":
        noise = (TABLE_NOISES | {"GARCH": garch})[errors](generator, (n, 1))[:, 0]
    return Signal(z.sum(1) + noise + doubles * z[:, 0] * (np.arange(n) >= at), [at] * doubles, z)


def regressions() -> Iterator[Case]:
    """Yield regressions on one regressor and on five."""
    for n, count in (150, 1), (150, 5), (500, 1):
        name, make = f"{count} in {n} rows", partial(linear, n=n, count=count)
        for errors in "AR(0.5)", "PLS", "GARCH", "AR times the regressor", "a lagged response", "AR(0.9)", "a walk":
            yield case(f"{name}: {errors}", partial(make, errors=errors), change="regression", peers=LINE_PEERS)
        yield case(f"{name}: an effect doubles", partial(make, errors="AR(0.5)", doubles=True), n, change="regression")


def families() -> Iterator[Case]:
    """Yield regressions of counts and of outcomes."""
    for family, rise, targets in (("poisson", 0.4, (0.85, 0.60)), ("binomial", 1.5, (0.72, 0.75))):
        own, peers = {"change": "regression", "family": family}, {"fastcpd": partial(with_fastcpd_glm, family=family)}
        for hidden, target in zip((0, 0.4), targets, strict=True):
            name, make = f"{family}{', hidden' * bool(hidden)}", partial(regression, family=family, hidden=hidden)
            for n in (200, 500):
                yield case(
                    f"{name}, n = {n}: no change",
                    partial(make, n=n),
                    target=0.07,
                    peers=peers if n == 500 else {},
                    **own,
                )
            yield case(f"{name}: an effect rises", partial(make, rise=rise), 30, target=target, peers=peers, **own)
        yield case(
            f"{family}, one event in 12: no change",
            partial(regression, family=family, shift=-2.5 - (family == "poisson")),
            target=0.07,
            **own,
        )
        yield case(
            f"{family}, hidden AR(0.9): no change", partial(regression, family=family, hidden=0.4, phi=0.9), **own
        )
        yield case(f"{family}, a hidden walk: no change", partial(regression, family=family, hidden=0.05, phi=1), **own)
    walk = partial(regression, family="poisson", n=300, hidden=0.05, phi=1, shift=3)
    yield case("poisson of about 55, a hidden walk: no change", walk, change="regression", family="poisson")
    yield case(
        "negative binomial of shape 0.3: no change",
        partial(regression, family="poisson", shape=0.3),
        target=0.07,
        change="regression",
        family="poisson",
    )


def rates() -> Iterator[Case]:
    """Yield rates and trends of counts."""
    trend, t = {"change": "trend", "family": "poisson"}, np.arange(1000)
    for n in (200, 1000):
        for hidden in (0, 0.4):
            one = partial(growth, predictor=np.log(20) + 2 * t[:n] / n, hidden=hidden)
            yield case(f"Poisson trend{', hidden' * bool(hidden)}, n = {n}: no change", one, target=0.07, **trend)
    yield case(
        "Poisson trend, mostly zeros: no change",
        partial(growth, predictor=t[:300] / 100 - 3, shape=0.5),
        target=0.07,
        **trend,
    )
    yield case(
        "Poisson trend, hidden AR(0.9): no change",
        partial(growth, predictor=3 + t[:400] / 400, hidden=0.3, phi=0.9),
        **trend,
    )
    turn = partial(growth, predictor=np.log(20) + 0.03 * np.minimum(t[:150], 150 - t[:150]), truth=[75])
    yield case("Poisson trend: +3% turns to -3%", turn, 5, target=0.9, **trend)
    yield case("the same, joined", turn, 5, joined=True, **trend)
    knots = [70, 150, 230, 290, 380, 470, 540]
    waves = np.interp(t[:600], [0, *knots, 600], [2, 7, 4, 9, 6, 10, 5, 8, 6]) - 0.5 * (t[:600] % 7 > 4)
    yield case(
        "four waves with a weekly dip",
        partial(growth, predictor=waves, truth=knots, shape=30),
        10,
        season=7,
        **trend,
    )
    t = t[:300]
    for name, rates, truth, within in (
        ("a walk in the rate", lambda draw: np.exp(4 + 0.05 * draw.standard_normal(300).cumsum()), [], None),
        ("an outbreak in the last 5", lambda _: 50 * (1 + 4 * (t >= 295)), [295], 1),
        ("four bad days", lambda _: 50 * (1 + 4 * (abs(t - 151.5) < 2)), [150, 154], 1),
        ("19 switches", lambda _: 100 * (1 + t // 15 % 2), t[15::15], 2),
        ("a rate of 0.6 rises to 2", lambda _: np.where(t < 150, 0.6, 2), [150], 10),
        ("no events, and then one in three", lambda _: (t >= 150) / 3, [150], 15),
    ):
        for change in "trend", "auto":

            def make(draw: Generator, rates: Any = rates, truth: Any = truth) -> Signal:
                return Signal(1.0 * draw.poisson(rates(draw)), truth)

            yield case(f"{change}: {name}", make, within, change=change, family="poisson")

    def stationary(draw: Generator) -> Signal:
        return Signal(1.0 * draw.poisson(np.exp(3 + 0.1 * ar(draw, 300, 0.9) / 0.19**0.5)))

    yield case("trend: AR(0.9) in the rate", stationary, **trend)
    yield case("the same, at a known date", stationary, judge=_known_is_significant, known=150, **trend)


def _squared(parameters: Any, y: Any, z: Any) -> Any:
    return (y - parameters["intercept"] - z @ parameters["effects"]) ** 2


def _curve(parameters: Any, y: Any, z: Any) -> Any:
    return (y - parameters["ceiling"] / (1 + jnp.exp(-parameters["rate"] * (z[0] - parameters["middle"])))) ** 2


def _lagged(matrix: Any, y: Any, z: Any) -> Any:
    return ((y - matrix @ z) ** 2).sum()


def _gamma(parameters: Any, y: Any, _: None) -> Any:
    shape, ratio = jnp.exp(parameters["log_shape"]), y / jnp.exp(parameters["log_mean"])
    return gammaln(shape) - shape * (jnp.log(shape * ratio) - ratio)


def curve(generator: Generator, *, changes: bool, in_time: bool) -> Signal:
    """Return a logistic curve in time or in a dose, whose ceiling falls by a tenth at 200 of 300."""
    z = np.linspace(0, 10, 300) if in_time else generator.uniform(0, 10, 300)
    ceiling = 20 - 2 * changes * (np.arange(300) >= 200)
    return Signal(ceiling * expit(z - 4) + 0.5 * ar(generator, 300, 0.3), [200] * changes, z[:, None])


def autoregression(generator: Generator, *, changes: bool) -> Signal:
    """Return two columns with their lags. The first's effect on itself turns from 0.5 to -0.3 at 200 of 500."""
    x = generator.standard_normal((501, 2))
    for row in range(1, 501):
        x[row] += np.array([[-0.3 if changes and row > 200 else 0.5, 0.2], [-0.1, 0.3]]) @ x[row - 1]
    return Signal(x[1:], [200] * changes, x[:-1])


def gammas(generator: Generator, *, changes: bool) -> Signal:
    """Return gammas with a mean of 1, whose shape goes from 2 to 8 at 200 of 500."""
    shape = 2 + 6 * changes * (np.arange(500) >= 200)
    return Signal(generator.gamma(shape, 1 / shape), [200] * changes)


def _agrees(result: bx.Detection, signal: Signal) -> bool:
    other = bx.detect(signal.x, change="regression", regressors=signal.regressors)
    return len(result.changepoints) == len(other.changepoints)


def own_models() -> Iterator[Case]:
    """Yield models that no kind has, and a regression written as one."""
    logistic = bx.Model(_curve, {"ceiling": 10.0, "rate": 0.5, "middle": 5.0})
    for name, make, model in (
        ("logistic growth in time", partial(curve, in_time=True), logistic),
        ("logistic curve in a dose", partial(curve, in_time=False), logistic),
        ("VAR(1)", autoregression, bx.Model(_lagged, np.zeros((2, 2)))),
        ("gamma", gammas, bx.Model(_gamma, {"log_shape": 0.0, "log_mean": 0.0})),
    ):
        yield case(f"{name}: no change", partial(make, changes=False), target=0.08, share=1 / 2, change=model)
        yield case(f"{name}: one change", partial(make, changes=True), 30, target=0.9, share=1 / 2, change=model)
    model = bx.Model(_squared, {"intercept": 0.0, "effects": np.zeros(2)})
    for rise in (0, 0.4, 0.8):
        make, target = partial(regression, family="gaussian", rise=rise), None if rise == 0.4 else 0.9
        yield case(
            f"squared loss, a rise of {rise}: the count of regression",
            make,
            30,
            share=1 / 2,
            target=target,
            judge=_agrees,
            change=model,
        )


def cycles(
    generator: Generator,
    n: int = 240,
    period: float = 12,
    step: float = 0,
    factor: float = 1,
    lag: float = 0,
    phi: float = 0.5,
) -> Signal:
    """Return a wave of 2 deviations. Halfway it grows by a factor and lags, and anywhere the level may step."""
    t = np.arange(n)
    after, phase = t >= n // 2, generator.uniform(0, period)
    wave = 2 * np.where(after, factor, 1) * np.sin(2 * np.pi * (t + phase - lag * after) / period)
    level = step * (t >= generator.integers(n // 10, 9 * n // 10))
    return Signal(wave + level + ar(generator, n, phi), [n // 2] * (factor != 1 or lag != 0))


def seasons() -> Iterator[Case]:
    """Yield patterns that stay, grow or move."""
    own = {"change": "season", "season": 12}
    for step in (0, 3, 30):
        yield case(f"20 cycles of 12, a step of {step}: no change", partial(cycles, step=step), target=0.07, **own)
    yield case("the same in AR(0.9) noise: no change", partial(cycles, phi=0.9), **own)
    yield case("the same in a walk: no change", partial(cycles, phi=1), **own)
    for step in (0, 3):
        yield case(
            f"the amplitude doubles, a step of {step}", partial(cycles, step=step, factor=2), 12, target=0.85, **own
        )
    yield case("the peak moves by 2", partial(cycles, lag=2), 12, **own)
    moved = partial(cycles, n=1826, period=365.25, lag=30)
    yield case("5 years of days, the peak moves by 30", moved, 365, share=1 / 4, change="season", season=365.25)
    for step in (0, 5):
        make = partial(cycles, n=1826, period=365.25, step=step)
        yield case(f"5 years of days, a step of {step}: no change", make, share=1 / 4, change="season", season=365.25)


def _log_scale(scale: Any, y: Any, _: None) -> Any:
    return scale + y**2 * jnp.exp(-2 * scale) / 2


def _level(level: Any, y: Any, _: None) -> Any:
    return (y - level) ** 2


def reported() -> Iterator[Case]:
    """Yield hard cases for models and seasons, in the shape of users' reports."""

    def made(n: int, values: Callable[..., Any], *truth: int) -> Callable[[Generator], Signal]:
        return lambda draw: Signal(values(np.arange(n), draw.standard_normal(n)), truth)

    scale, level, season = bx.Model(_log_scale, 0.0), bx.Model(_level, 0.0), {"change": "season"}
    for times in 4, 10, 30, 100:
        louder = made(240, lambda t, z, times=times: z * np.where(t >= 144, times, 1), 144)
        yield case(f"a Model of the scale, times {times}", louder, 10, change=scale, share=1 / 2)
    spiked = made(300, lambda t, z: z + 2 * (t >= 150) + 100 * (t == 77), 150)
    yield case("a Model, a spike and a step", spiked, 5, change=level)
    for phi in 0.9, 1:
        slow = made(300, lambda _, z, phi=phi: lfilter([1], [1, -phi], z))
        yield case(f"a Model of the level in AR({phi}): no change", slow, change=level)
    moved = made(300, lambda t, z: 3 * np.sin((t + 3 * (t >= 144)) * np.pi / 6) + z, 144)
    yield case("a peak moves, with no period", moved, 12, **season)
    brief = made(600, lambda t, z: np.sin(np.pi * t / 20) * (t // 200 == 1) + 0.3 * z, 200, 400)
    yield case("on and off", brief, 10, season=40, **season)
    dates = pd.date_range("2010", periods=520, freq="W")
    weeks = made(520, lambda t, z: pd.Series(10 * np.sin(2 * np.pi * t / 52.1775) + z, dates))
    yield case("dated weeks: no change", weeks, season=52, **season)


def stationary(generator: Generator) -> Signal:
    """Return 300 values of AR(0.5) noise."""
    return Signal(ar(generator, 300, 0.5))


def _known_is_significant(result: bx.Detection, _: Signal) -> bool:
    return bool(result.significant[result.known][0])


def known_features() -> Iterator[Case]:
    """Yield tests at a named place, for the kinds that the scorecard leaves out."""
    at = partial(case, one=stationary, judge=_known_is_significant, known=100)
    for change in ("variance", "quantile", "autocorrelation", "distribution"):
        yield at(f"known, {change}, AR(0.5): no change", change=change)
