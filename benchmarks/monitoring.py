"""The figures of docs/monitoring.md on watching: ``python benchmarks/monitoring.py [PART ...]``."""

import warnings
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

import jax
import numpy as np
import pandas as pd
from measuring import Figure, chosen_parts, write
from numpy.random import Generator
from peers import with_focus
from scipy.signal import lfilter
from watch_cases import CASES

import barbs_jax as bx

HISTORY, HORIZON, LONG, ONSET = 300, 1000, 20_000, 200
RUNS, LONG_RUNS, PEER_RUNS, ALARM_RUNS, CASE_RUNS = 8000, 2000, 200, 500, 200
Shape = tuple[int, int]


def _filtered(moving: list[float], recursive: list[float]) -> Callable[[Generator, Shape], np.ndarray]:
    burn = 100
    return lambda draw, shape: lfilter(moving, recursive, draw.standard_normal((shape[0], shape[1] + burn)))[:, burn:]


def _doubling(draw: Generator, shape: Shape) -> np.ndarray:
    """Return white noise whose deviation doubles at some moment of the watch."""
    return draw.standard_normal(shape) * (1 + (np.arange(shape[1]) >= draw.integers(HISTORY, shape[1], (shape[0], 1))))


NOISES: dict[str, Callable[[Generator, Shape], np.ndarray]] = {
    "white": lambda draw, shape: draw.standard_normal(shape),
    "AR(1/3)": _filtered([1], [1, -1 / 3]),
    "AR(0.7)": _filtered([1], [1, -0.7]),
    "MA(0.6)": _filtered([1, 0.6], [1]),
    "Student 3": lambda draw, shape: draw.standard_t(3, shape),
    "exponential": lambda draw, shape: draw.exponential(size=shape),
    "the deviation doubles": _doubling,
    "Poisson(1)": lambda draw, shape: draw.poisson(1, shape),
    "2% spikes": lambda draw, shape: draw.standard_normal(shape) + 50 * (draw.random(shape) < 0.02),
    "white over slow": lambda draw, shape: draw.standard_normal(shape) + _filtered([0.3], [1, -0.9])(draw, shape),
}


@cache
def _watcher(history: int, **options: Any) -> Callable[[np.ndarray], jax.Array]:
    def first_alarm(x: jax.Array) -> jax.Array:
        return (~jax.lax.scan(bx.monitor.step, bx.monitor.init(x[:history], **options), x[history:])[1].alarm).sum()

    return jax.jit(jax.vmap(first_alarm))


def quiet_spans(xs: np.ndarray, history: int = HISTORY, **options: Any) -> np.ndarray:
    """Return the number of new values of each stream before its alarm, in float32."""
    return np.concatenate([_watcher(history, **options)(part) for part in np.split(xs, max(len(xs) // 1000, 1))])


def _rate(case: str, method: str, measure: str, events: np.ndarray) -> Figure:
    return Figure(case, method, measure, events.mean(), events.std() / len(events) ** 0.5, len(events))


def _focus_peaks(xs: np.ndarray) -> np.ndarray:
    return np.array([max(with_focus(x[:HISTORY], x[HISTORY:])) for x in xs])


def false_alarms(draw: Generator) -> Iterator[Figure]:
    """Yield the share of quiet watches that alarm, beside FOCuS with its threshold set on white noise."""
    shape, season = (RUNS, HISTORY + HORIZON), 3 * np.sin(2 * np.pi * np.arange(HISTORY + HORIZON) / 12)
    threshold = np.quantile(_focus_peaks(draw.standard_normal((10 * PEER_RUNS, shape[1]))), 0.95)
    for name, make in NOISES.items():
        xs = make(draw, shape)
        variants = {
            "horizon": quiet_spans(xs, horizon=HORIZON),
            "season": quiet_spans(xs + season, horizon=HORIZON, season=12),
            "short": quiet_spans(xs[:, HISTORY - 100 :], 100, horizon=HORIZON),
            "variance": quiet_spans(xs, horizon=HORIZON, change="variance"),
        }
        yield from (_rate(name, "ours", measure, spans < HORIZON) for measure, spans in variants.items())
        yield _rate(name, "ours", "endless", quiet_spans(make(draw, (LONG_RUNS, HISTORY + LONG))) < LONG)
        yield _rate(name, "FOCuS", "horizon", _focus_peaks(xs[:PEER_RUNS]) > threshold)


def delays(draw: Generator) -> Iterator[Figure]:
    """Yield median delays in white noise. FOCuS gets the threshold that gives it our false alarms, and then 0.05."""
    xs = draw.standard_normal((RUNS, HISTORY + HORIZON))
    ours, peaks = _rate("no change", "ours", "alarms", quiet_spans(xs, horizon=HORIZON) < HORIZON), _focus_peaks(xs)
    yield ours
    for jump in (0.5, 1, 3):
        moved = xs[:2000] + jump * (np.arange(xs.shape[1]) >= HISTORY + ONSET)
        spans = {"ours": quiet_spans(moved, horizon=HORIZON)}
        for name, rate in (("FOCuS", ours.value), ("FOCuS at 0.05", 0.05)):
            threshold = np.quantile(peaks, 1 - rate)
            runs = (enumerate(with_focus(x[:HISTORY], x[HISTORY:])) for x in moved)
            spans[name] = np.array([next((at for at, each in run if each > threshold), HORIZON) for run in runs])
        for name, each in spans.items():
            waits = each[each >= ONSET] - ONSET + 1
            error = np.median(draw.choice(waits, (200, len(waits))), 1).std()
            yield Figure(f"a jump of {jump}", name, "delay", np.median(waits), error, len(waits))


def alarms(draw: Generator) -> Iterator[Figure]:
    """Yield the delay of `Monitor`'s alarm, the coverage of its interval, and how often a second follows."""
    after = np.arange(HISTORY + 3 * ONSET) >= HISTORY + ONSET
    shape, moves = (ALARM_RUNS, len(after)), (("white", 0.5), ("white", 1), ("white", 3), ("AR(0.7)", 2))
    cases = {f"{name}, a jump of {jump}": ("mean", NOISES[name](draw, shape) + jump * after) for name, jump in moves}
    cases["Poisson(1), then 2"] = "mean", draw.poisson(1 + after, shape)
    cases["events of 0.02, then 0.2"] = "mean", draw.random(shape) < np.where(after, 0.2, 0.02)
    for factor in (0.5, 2):
        cases[f"the deviation times {factor}"] = "variance", draw.standard_normal(shape) * np.where(after, factor, 1)
    for name, (change, xs) in cases.items():
        watches = [bx.Monitor(x[:HISTORY], horizon=HORIZON, change=change) for x in xs]
        firsts = [watch.update(x[HISTORY:]) for watch, x in zip(watches, xs, strict=True)]
        found, true = [each for each in firsts if each and each.time >= HISTORY + ONSET], HISTORY + ONSET
        yield Figure(name, "ours", "delay", np.median([each.time - true + 1 for each in found]), np.nan, len(found))
        yield _rate(
            name, "ours", "coverage", np.array([each.interval[0] <= true <= each.interval[1] for each in found])
        )
        yield _rate(name, "ours", "again", np.array([len(watch.alarms) > 1 for watch in watches]))


def cases(draw: Generator) -> Iterator[Figure]:
    """Yield the share of runs that are right in each case, and inside JAX for a falling loss that rises."""
    for name, case in CASES.items():
        yield _rate(name, "ours", "right", np.array([case.is_right(case.alarms(draw)) for _ in range(CASE_RUNS)]))
    t = np.arange(300)
    losses = (0.5 + 2 * np.exp(-t / 60)) * np.exp(0.03 * draw.standard_normal((1000, 300))) * np.where(t < 230, 1, 1.44)
    for change in "mean", "trend":
        spans = quiet_spans(losses, 200, change=change)
        yield _rate(f"a falling loss, as a {change}", "ours", "right", (spans >= 30) & (spans < 40))


def endurance(draw: Generator) -> Iterator[Figure]:
    """Yield how far float32 strays from float64 after 10^7 values, and the delay that a jump of 1 then has."""
    x = (1000 + NOISES["AR(1/3)"](draw, (1, 10**7))[0]).astype(np.float32)
    x[-200:] += 1

    @jax.jit
    def last_signals(x: jax.Array) -> bx.monitor.Signal:
        state = bx.monitor.init(x[:HISTORY])
        state = jax.lax.scan(lambda state, value: (bx.monitor.step(state, value)[0], None), state, x[HISTORY:-1000])[0]
        return jax.lax.scan(bx.monitor.step, state, x[-1000:])[1]

    single = last_signals(x)
    with jax.enable_x64(True):
        double = last_signals(x.astype(float))
    gap = np.median(np.abs(np.abs(np.asarray(single.statistic)) - np.abs(np.asarray(double.statistic))))
    yield Figure("10^7 values", "float32", "median gap in z", gap, np.nan, 1)
    for name, signals in (("float32", single), ("float64", double)):
        yield Figure("10^7 values", name, "delay", int(np.argmax(np.asarray(signals.alarm))) - 799, np.nan, 1)


PARTS = {part.__name__: part for part in (false_alarms, delays, alarms, endurance, cases)}


def main() -> None:
    """Run the chosen parts, and write a CSV for each."""
    arguments = chosen_parts(__doc__, PARTS)
    warnings.simplefilter("ignore", bx.ModelWarning)
    for part in arguments.parts:
        frame = pd.DataFrame(PARTS[part](np.random.default_rng([arguments.seed, list(PARTS).index(part)])))
        write(frame, arguments.output / f"monitoring_{part}.csv")
        print(frame.round(3).to_string(), flush=True)


if __name__ == "__main__":
    main()
