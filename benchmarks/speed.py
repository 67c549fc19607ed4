"""The figures of docs/performance.md: ``python benchmarks/speed.py [PART ...]``. It runs on JAX's default device."""

import os
import platform
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import gpu_jobs
import jax
import numpy as np
import pandas as pd
from measuring import Signal
from model_cases import regression
from peers import (
    VARIANCE_PEERS,
    with_esac,
    with_fastcpd,
    with_fastcpd_glm,
    with_focus,
    with_lines,
    with_ruptures,
    with_skchange,
)
from screening import screened_batch
from timing import Timing, peak_of, race, report, run_python, seconds

import barbs_jax as bx
from barbs_jax._engines.compressed import Compressed
from barbs_jax._kinds.lookup import module_of
from barbs_jax._registry import KINDS

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import reference

ROOT = Path(__file__).parents[1]
GENERATOR = np.random.default_rng(2026)
OURS, PAPER = {"change": "mean"}, {"method": "barbs"}
EXTENSIONS = {"our mean": OURS}


def series(n: int, changes: int = 4, *, alternating: bool = True) -> np.ndarray:
    """Return unit noise with evenly spaced jumps of 2, which alternate in sign or take random signs."""
    signs = (-1) ** np.arange(changes) if alternating else GENERATOR.choice([-1, 1], changes)
    return GENERATOR.standard_normal(n) + np.cumsum([0, *2 * signs])[np.arange(n) * (changes + 1) // n]


def ours(x: np.ndarray, key: int, **options: str) -> np.ndarray:
    """Run the whole of `detect`."""
    return bx.detect(x, key=key, **options).intervals


def numpy_barbs(xs: np.ndarray, key: int) -> list:
    """Run the NumPy reference on each series."""
    return [reference.detect(x, np.random.default_rng(key)) for x in xs]


def short() -> None:
    """Time one series of 1000 values."""
    x = series(1000)
    rivals = {"NumPy BARBS": partial(numpy_barbs, [x])}
    rivals |= {engine: partial(ours, x, bootstrap=engine, **PAPER) for engine in ("direct", "compressed")}
    rivals |= {name: partial(ours, x, **options) for name, options in EXTENSIONS.items()}
    rivals["auto"] = partial(ours, x)
    rivals["ruptures KernelCPD"] = lambda _: with_ruptures(x)
    report("One series, n = 1000", race(rivals, rounds=9, calls=15), "ruptures KernelCPD")


def long() -> None:
    """Time one series of a million and of ten million values."""
    x, longer = series(10**6), series(10**7)
    rivals = {
        "fastcpd": lambda _: with_fastcpd(x),
        "skchange FPOP": lambda _: with_skchange(x),
        "published": partial(ours, x, **PAPER),
        "auto": partial(ours, x),
    }
    rivals |= {name: partial(ours, x, **options) for name, options in EXTENSIONS.items()}
    report("One series, n = 10^6", race(rivals, rounds=7, calls=3), "fastcpd")
    noises = {"white noise": GENERATOR.standard_normal(10**6), "a walk": GENERATOR.standard_normal(10**6).cumsum()}
    report("10^6 values", race({name: partial(ours, each, **OURS) for name, each in noises.items()}, 7), "white noise")
    for name, options in (("published", PAPER), ("our mean", OURS)):
        rivals = {"10^6": partial(ours, x, **options), "10^7": partial(ours, longer, **options)}
        report(f"Ten times longer, {name}", race(rivals, rounds=5, calls=2), "10^6")
        print(f"  changes at 10^7: {bx.detect(longer, **options).changepoints.tolist()}")


def batch() -> None:
    """Time 1024 series of 1000 values, per series. The slow rivals run on a sample."""
    xs = np.stack([series(1000) for _ in range(1024)])

    def batched(key: int, **options: str) -> np.ndarray:
        return bx.detect_batch(xs, key=key, progress=False, **options).intervals

    def padded(x: jax.Array, key: jax.Array) -> bx.PaddedResult:
        return bx.detect_padded(x, key=key, max_changepoints=8, bootstrap="compressed", **PAPER)

    on_device, mapped, keyed = jax.numpy.asarray(xs), jax.jit(jax.vmap(padded, (0, None))), jax.jit(jax.vmap(padded))
    rivals = {
        "fastcpd": lambda _: list(map(with_fastcpd, xs)),
        "compressed": partial(batched, bootstrap="compressed", **PAPER),
    }
    rivals |= {name: partial(batched, **options) for name, options in EXTENSIONS.items()}
    rivals |= {
        "jit(vmap(detect_padded))": lambda key: mapped(on_device, jax.random.key(key)),
        "the same, a key each": lambda key: keyed(on_device, jax.random.split(jax.random.key(key), len(xs))),
        "skchange FPOP": lambda _: list(map(with_skchange, xs)),
        "ruptures": lambda _: list(map(with_ruptures, xs[:64])),
    }
    report(
        "1024 series, n = 1000, per series",
        race(rivals, rounds=7),
        "fastcpd",
        dict.fromkeys(rivals, 1024) | {"ruptures": 64},
    )
    rivals = {"NumPy BARBS": partial(numpy_barbs, xs[:4]), "direct": partial(batched, bootstrap="direct", **PAPER)}
    report("The same, direct", race(rivals, rounds=3), "NumPy BARBS", {"NumPy BARBS": 4, "direct": 1024})

    keys = jax.random.split(jax.random.key(2026), len(xs))
    xs[:] = jax.vmap(lambda key: bx.simulate.scenario(key, 3, 1000).x)(keys)
    rivals = {
        "fastcpd": lambda _: list(map(with_fastcpd, xs)),
        "our mean": partial(batched, **OURS),
    }
    report("The paper's scenario 3, per series", race(rivals, rounds=7), "fastcpd", dict.fromkeys(rivals, 1024))


def kinds() -> None:
    """Time 512 short series of each kind against as many of white noise, and then ten times as many."""
    white = partial(bx.detect_batch, GENERATOR.standard_normal((512, gpu_jobs.SHORT)), progress=False, **OURS)
    few, many = (gpu_jobs.of_kinds(GENERATOR, count) for count in (512, 5120))
    rivals = {"white noise": lambda key: white(key=key)} | {name: partial(_run, job) for name, job in few.items()}
    timings = race(rivals, rounds=5)
    report(f"512 series of {gpu_jobs.SHORT}, per series", timings, "white noise", dict.fromkeys(rivals, 512))
    print("\nTen times the series: time, and the host's peak memory")
    for name, job in many.items():
        print(f"  {name:28}{seconds(partial(_run, job)) / timings[name].warm:8.1f} x", end="")
        print(
            f"{peak_of(partial(_run, job)) / peak_of(rivals[name]):8.1f} x" if name in ("mean", "auto", "table") else ""
        )


def _run(job: gpu_jobs.Job, key: int) -> np.ndarray:
    return job.run(key=key).intervals


def lengths() -> None:
    """Time each kind's own example at lengths that grow tenfold, until one takes some seconds."""
    print("\nSeconds and peak MiB at 10^3, 10^4, ... values; then the worst ratio of each from one to the next")
    for name in KINDS:
        costs: list[tuple[float, float]] = []
        for n in (10**power for power in range(3, 7) if not costs or costs[-1][0] < 2):
            given = module_of(name).example(GENERATOR.standard_normal((n, 2)), np.arange(n) >= 0.6 * n, 2)
            run = partial(ours, given.pop("x"), change=name, **given)
            peak = peak_of(run)
            costs.append((min(seconds(run) for _ in range(3 if n < 10**5 else 1)), peak / 2**20))
        worst = (np.array(costs[1:]) / costs[:-1]).max(0)
        print(
            f"  {name:16}{worst[0]:6.1f} x{worst[1]:6.1f} x  ", *(f"{time:7.2f} s {size:5.0f}" for time, size in costs)
        )


def resamples() -> None:
    """Time ten million resamples against drawing their random numbers alone."""
    x, count, width = series(1000), 10**7, 8000

    @jax.jit
    def jax_draws(key: int, number: int) -> tuple[jax.Array, jax.Array]:
        first, second = jax.random.split(jax.random.fold_in(jax.random.key(key), number))
        return jax.random.normal(first, (32, width)), jax.random.exponential(second, (32, width))

    @jax.jit
    def own_draws(key: int, number: int) -> jax.Array:
        return Compressed().generate(
            jax.random.key_data(jax.random.key(key)), 0, number * width + jax.numpy.arange(width)
        )

    def draw_all(draws: jax.stages.Wrapped, key: int) -> None:
        for number in range(count // width):
            jax.block_until_ready(draws(key, number))

    rivals = {
        "jax.random draws": partial(draw_all, jax_draws),
        "our draws": partial(draw_all, own_draws),
        "cusum_test": lambda key: (
            bx.cusum_test(x, n_resamples=count, bootstrap="compressed", key=key, progress=False).pvalue
        ),
    }
    report("10^7 compressed resamples", race(rivals, rounds=2), "jax.random draws")


def changes() -> None:
    """Time many changes. Jumps that alternate are peeled off one per level, which is the deepest recursion."""
    xs = {
        f"{count}, {'alternating' if alternating else 'random'} signs": series(10**5, count, alternating=alternating)
        for count in (10, 100)
        for alternating in (False, True)
    }
    report(
        "n = 10^5 by number of changes",
        race({name: partial(ours, x, **PAPER) for name, x in xs.items()}, rounds=7),
        "10, random signs",
    )
    for name, x in xs.items():
        tests = bx.detect(x, **PAPER).tests
        depth = max(((tests.start <= test.start) & (test.stop <= tests.stop)).sum() for test in tests)
        print(f"  {name}: {tests.rejected.sum()} found in {depth} levels")


def grid() -> None:
    """Time the study's detection grid, simulation and scoring included, against NumPy BARBS on one series per cell."""
    cells = [(noise, name, n) for noise in bx.simulate.NOISE_MODELS for name in ("null", 1, 2, 3) for n in (500, 1000)]
    keys = jax.random.split(jax.random.key(0), len(cells))
    sample = [
        np.asarray(bx.simulate.scenario(key, name, n, noise=noise).x, float)
        for key, (noise, name, n) in zip(keys, cells, strict=True)
    ]
    rivals = {
        "NumPy BARBS": partial(numpy_barbs, sample),
        "study": lambda key: bx.study.run(key=key, progress=False).to_frame().size,
    }
    report(
        "The detection grid, per series", race(rivals, rounds=2), "NumPy BARBS", {"NumPy BARBS": 56, "study": 56 * 500}
    )


def cold() -> None:
    """Time whole processes from their start. The cache is on, and empty but for those that say so."""
    start = (
        "import numpy as np, barbs_jax as bx; rng = np.random.default_rng(0);"
        "series = lambda n: rng.standard_normal(n) + 2 * (np.arange(n) * 5 // n % 2);"
    )
    best, command = "change='mean'", ("-m", "barbs_jax", "detect")
    with tempfile.TemporaryDirectory() as folder:
        example = (*command, str(ROOT / "examples/sales.csv"), "--plot", f"{folder}/sales.png")
        nile = "-c", "import barbs_jax as bx; bx.detect(bx.datasets.nile())"
        uncached = {
            "import jax": ("-c", "import jax"),
            "the README's first example": example,
            "the Nile, auto": nile,
            "n = 1000, published": ("-c", f"{start}bx.detect(series(1000), method='barbs')"),
            "n = 1000, our mean": ("-c", f"{start}bx.detect(series(1000), {best})"),
            "auto, 40 lengths": (
                "-c",
                f"{start}[bx.detect(series(n)) for n in rng.integers(30, 3001, 40)]",
            ),
        }
        for name, arguments in {
            "variance": "change='variance'",
            "distribution": "change='distribution'",
            "season": "change='season', season=12",
            "a Poisson regression": "change='regression', family='poisson', regressors=series(300)",
        }.items():
            uncached[f"{name}, n = 300"] = "-c", f"{start}bx.detect(rng.poisson(np.exp(series(300))), {arguments})"
        uncached["correlation, 300 x 3"] = "-c", f"{start}bx.detect(rng.normal(size=(300, 3)), change='correlation')"

        def first_run(*arguments: str) -> tuple[float, float]:
            return run_python(*arguments, cache=tempfile.mkdtemp(dir=folder))

        runs = {name: partial(first_run, *arguments) for name, arguments in uncached.items()}
        for name, arguments in {"the example, cached": example, "the Nile, cached": nile}.items():
            runs[name] = partial(run_python, *arguments, cache=folder)
            runs[name]()
        times = np.array([[run()[0] for run in runs.values()] for _ in range(3)])
    timings = {name: Timing(column[0], np.median(column)) for name, column in zip(runs, times.T, strict=True)}
    report("A new process", timings, "import jax")


def cached() -> None:
    """Time new processes whose programs come from our store of executables, from JAX's own cache, or from neither."""
    start = "import numpy as np, barbs_jax as bx; xs = np.random.default_rng(0).standard_normal((512, 120));"
    for name, code in {
        "512 series, auto": "bx.detect_batch(xs)",
        "one series, published": "bx.detect(xs[0], method='barbs')",
    }.items():
        with tempfile.TemporaryDirectory() as folder:
            runs = {"our store": partial(run_python, "-c", start + code, cache=f"{folder}/ours")}
            runs["JAX's cache"] = partial(run_python, "-c", start + code, jax_cache=f"{folder}/jax")
            timings = {each: Timing(run()[0], np.median([run()[0] for _ in range(3)])) for each, run in runs.items()}
        report(f"A new process, {name}", timings, "our store")


def tables() -> None:
    """Time many columns, and the variance."""

    def table(n: int, columns: int) -> np.ndarray:
        x = GENERATOR.standard_normal((n, columns))
        x[3 * n // 10 :, :5] += 1
        x[7 * n // 10 :, columns // 2 :] += 0.5
        return x

    x = table(500, 100)
    rivals = {"skchange ESAC": lambda _: with_esac(x), "ours": partial(ours, x, **OURS)}
    report("n = 500, p = 100, two changes", race(rivals, rounds=5), "skchange ESAC")
    shapes = (1_000, 10), (10_000, 10), (1_000, 100)
    report(
        "Ten times the cells",
        race({str(each): partial(ours, table(*each), **OURS) for each in shapes}, 3),
        str(shapes[0]),
    )

    x = series(10**6)
    spread = GENERATOR.standard_normal(10**6) * np.repeat([1, 2, 1, 2, 1], 200_000)
    rivals = {
        "our mean": partial(ours, x, **OURS),
    }
    rivals["variance"] = partial(ours, spread, change="variance")
    report("The variance of 10^6 values", race(rivals, rounds=2), "our mean")
    short = spread[::1000]
    rivals = {name: lambda _, peer=peer: peer(short) for name, peer in VARIANCE_PEERS.items()}
    report("The variance of 1000 values", race(rivals | {"ours": partial(ours, short, change="variance")}, 15), "ours")


def trends() -> None:
    """Time a trend with four kinks."""

    def zigzag(n: int) -> np.ndarray:
        return GENERATOR.standard_normal(n) + np.cumsum(np.arange(n) * 5 // n % 2 - 0.5) * 60 / n

    x = zigzag(10**4)
    rivals = {"skchange PELT": lambda _: with_lines(x), "ours": partial(ours, x, change="trend")}
    report("A trend in 10^4 values", race(rivals, rounds=3), "skchange PELT")
    rivals = {f"trend, 10^{power}": partial(ours, zigzag(10**power), change="trend") for power in (5, 6)}
    rivals["our mean"] = partial(ours, series(10**6), **OURS)
    report("A trend in 10^6 values", race(rivals, rounds=7), "our mean")


def models() -> None:
    """Time a Poisson regression with one change, as a family and as a loss of the user's own."""

    def loss(effects: jax.Array, y: jax.Array, z: jax.Array) -> jax.Array:
        return jax.numpy.exp(rate := effects[0] + z @ effects[1:]) - y * rate

    def counts(signal: Signal, key: int, **options: Any) -> np.ndarray:
        options = options or {"change": "regression", "family": "poisson"}
        return ours(signal.x, key, regressors=signal.regressors, **options)

    signals = {n: regression(GENERATOR, "poisson", n, rise=0.4) for n in (500, 10**4, 10**5)}
    rivals = {
        "fastcpd, exact": lambda _: with_fastcpd_glm(signals[500].x, signals[500].regressors, "poisson"),
        "family": partial(counts, signals[500]),
        "Model": partial(counts, signals[500], change=bx.Model(loss, np.zeros(3))),
    }
    report("A Poisson regression of 500 rows", race(rivals, rounds=15), "fastcpd, exact")
    report("More rows", race({f"{n} rows": partial(counts, each) for n, each in signals.items()}, 2), "10000 rows")


def monitor() -> None:
    """Time a watch for each value: one at a time, and for 1,000 streams in a scan."""
    history, values, streams = (GENERATOR.standard_normal(shape) for shape in (300, 1000, (1300, 1000)))
    watch, old, singly = bx.Monitor(history, alpha=1e-9), bx.Monitor(history, alpha=1e-9), values.tolist()
    old.update(GENERATOR.standard_normal(10**6))
    states, later = jax.vmap(bx.monitor.init, 1)(streams[:300]), jax.numpy.asarray(streams[300:])
    scan = jax.jit(lambda states, later: jax.lax.scan(jax.vmap(bx.monitor.step), states, later)[1])
    rivals = {
        "FOCuS": lambda _: max(with_focus(history[:0], values)),
        "Monitor.update": lambda _: any(map(watch.update, singly)),
        "the same after 10^6 values": lambda _: any(map(old.update, singly)),
        "scan of 1,000 streams": lambda _: scan(states, later),
    }
    report("1,000 new values of one stream", race(rivals, rounds=31), "FOCuS", {"scan of 1,000 streams": 1000})


def embedded() -> None:
    """Time `detect_padded` under ``jit`` and ``vmap``, with masks and without."""
    xs, masks = GENERATOR.standard_normal((256, 500), np.float32), GENERATOR.random((256, 500)) < 0.9
    for change in "mean", "trend":
        detect = jax.jit(
            jax.vmap(lambda x, mask, key, own=change: bx.detect_padded(x, mask=mask, key=key, change=own), (0, 0, None))
        )
        rivals = {
            name: lambda key, own=own, detect=detect: detect(
                xs, own, jax.random.key(key) if isinstance(key, int) else key
            )
            for name, own in {"whole": None, "with masks": masks}.items()
        }
        report(f"The {change} of 256 series of 500, traced", race(rivals, rounds=7), "whole")


def studies() -> None:
    """Time a study against its simulation and its batches alone."""
    simulated = jax.jit(jax.vmap(lambda key: bx.simulate.scenario(key, 2, 500, noise="AR").x))

    def alone(seed: int) -> list[np.ndarray]:
        blocks = jax.random.split(jax.random.key(seed), (4, 256))
        return [
            bx.detect_batch(simulated(keys), key=seed, **PAPER | {"bootstrap": "compressed"}).counts for keys in blocks
        ]

    rivals = {
        "alone": alone,
        "study": lambda seed: len(
            bx.study.run(noises="AR", scenarios=2, lengths=500, replications=1024, key=seed).to_frame()
        ),
    }
    report("1,024 replications of the paper's method", race(rivals, rounds=7), "alone")


def screening() -> None:
    """Time a batch with a false discovery rate and without."""
    xs, _ = screened_batch(2027)
    for name, options in {"our mean": OURS, "published": PAPER}.items():
        run = partial(bx.detect_batch, xs, progress=False, **options)
        rivals = {
            "batch": lambda key, run=run: run(key=key).counts,
            "with every q-value": lambda key, run=run: run(key=key).qvalues,
            "with fdr": lambda key, run=run: run(key=key, fdr=0.05).counts,
        }
        report(f"2,000 series of 300, a tenth with a step, {name}", race(rivals, rounds=5), "batch")


def groups() -> None:
    """Time a shuffled long table against the same series as an array."""
    xs, months = GENERATOR.standard_normal((10_000, 120)), pd.date_range("2010", periods=120, freq="MS")
    stores = np.array([f"store {number:05}" for number in range(len(xs))], object).repeat(120)
    table = pd.DataFrame({"store": stores, "month": np.tile(months, len(xs)), "sales": xs.ravel()}).sample(frac=1)
    rivals = {
        "array": lambda key: bx.detect_batch(xs, key=key, **PAPER).counts,
        "long table": lambda key: bx.detect_batch(table, by="store", key=key, **PAPER).counts,
        "with to_frame": lambda key: len(bx.detect_batch(table, by="store", key=key, **PAPER).to_frame()),
    }
    report("10,000 series of 120", race(rivals, rounds=5), "array")


def memory() -> None:
    """Measure the peak memory of whole processes."""
    start = "import numpy as np, barbs_jax as bx; noise = np.random.default_rng(0).standard_normal; "
    print("\nPeak memory")
    for code in (
        "bx.cusum_test(noise(2000), n_resamples=2_000)",
        "bx.cusum_test(noise(2000), n_resamples=200_000)",
        "bx.cusum_test(noise(1000), n_resamples=10**8, bootstrap='compressed')",
        "bx.detect(noise(10**7) + np.repeat([0, 2, 0, 2, 0], 2 * 10**6), method='barbs')",
        "bx.detect(noise(10**7) + np.repeat([0, 2, 0, 2, 0], 2 * 10**6), change='mean')",
        "x = noise((10**5, 100)); x[40_000:, :5] += 0.2; bx.detect(x, change='mean')",
    ):
        print("  {:6.1f} s {:6.2f} GiB  {}".format(*run_python("-c", start + code), code))


def files() -> None:
    """Measure the command on CSV files with a timestamp and a value."""
    print("\nbarbs detect FILE")
    with tempfile.TemporaryDirectory() as folder:
        for rows in (10**5, 10**6, 10**7):
            path, times = Path(folder, "data.csv"), np.datetime64("2020-01-01") + np.arange(rows).astype("m8[s]")
            pd.DataFrame({"time": times.astype(str), "value": series(rows).round(4)}).to_csv(path, index=False)
            elapsed, peak = run_python("-m", "barbs_jax", "detect", str(path), "--method", "barbs", "--no-cache")
            print(f"  {elapsed:6.1f} s {peak:6.2f} GiB  {rows:,} rows")


PARTS = {
    part.__name__: part
    for parts in (
        (short, long, batch, kinds, lengths, resamples, changes, tables, trends, models),
        (embedded, studies, monitor, screening, groups, grid, cold, cached, memory, files),
    )
    for part in parts
}

if __name__ == "__main__":
    if not set(sys.argv[1:]) <= set(PARTS):
        sys.exit(f"Choose among: {' '.join(PARTS)}")
    device = jax.devices()[0]
    print(
        f"{device} ({device.device_kind}), {os.cpu_count()} cores,",
        f"Python {platform.python_version()}, jax {jax.__version__}",
    )
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
