"""The work that `gpu_check.py` runs on a GPU, and that `gpu_report.py` counts for one: each engine, and every kind."""

import csv
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

import barbs_jax as bx
from barbs_jax._kinds.lookup import module_of
from barbs_jax._registry import KINDS

LONG, SHORT = 1000, 120  # values in a series of the mean, and of the other kinds
FEWER = 16  # times fewer series of those, and for the direct engine
PUBLISHED = {"method": "barbs", "bootstrap": "compressed"}


class Job(NamedTuple):
    """Some work, as a function of a seed."""

    size: str
    run: Callable[..., Any]
    traced: Callable[[], tuple[Callable[..., Any], tuple[Any, ...]]] | None = None  # its one function, and arguments


def _batch(xs: np.ndarray, **options: Any) -> Job:
    return Job(" x ".join(map(str, xs.shape)), partial(bx.detect_batch, xs, progress=False, **options))


def _mapped(xs: np.ndarray, **options: Any) -> Job:
    """Return ``vmap(detect_padded)`` in float32, with a key for each series."""
    function = jax.vmap(lambda x, key: bx.detect_padded(x, key=key, max_changepoints=8, **options))
    compiled, xs = jax.jit(function), xs.astype(np.float32)

    def arguments(key: int) -> tuple[np.ndarray, np.ndarray]:
        return xs, np.asarray(jax.random.split(jax.random.PRNGKey(key), len(xs)))

    return Job(_batch(xs).size, lambda key: compiled(*arguments(key)), lambda: (function, arguments(0)))


def of_kinds(generator: np.random.Generator, count: int) -> dict[str, Job]:
    """Return each kind's own example, a change of two deviations, and then the other ways to a search."""
    noise, times, jobs = generator.standard_normal((count, SHORT, 2)), np.arange(SHORT), {}
    for name in KINDS:
        examples = [module_of(name).example(each, times >= 70, 2) for each in noise]
        given = {
            key: np.array([each[key] for each in examples]) if np.ndim(value) else value
            for key, value in examples[0].items()
        }
        jobs[name] = _batch(given.pop("x"), change=name, **given)
    errors, z, after = noise[..., 0], noise[..., 1:], times >= 70
    counts = generator.poisson(np.exp(1 + after * (0.5 + z[..., 0] / 3)))
    model = bx.Model(lambda p, y, z: jax.numpy.exp(rate := p[0] + p[1] * z[0]) - y * rate, np.zeros(2))
    return jobs | {
        "auto, trend and season": _batch(20 + times / 10 + 3 * np.sin(times * np.pi / 6) + errors),
        "walks": _batch(errors.cumsum(1), change="mean"),
        "known": _batch(errors + after, change="mean", known=70),
        "table": _batch(noise + after[:, None], change="mean"),
        "Poisson trend": _batch(
            generator.poisson(np.exp(1 + times / SHORT), errors.shape), change="trend", family="poisson"
        ),
        "Poisson regression": _batch(counts, change="regression", family="poisson", regressors=z),
        "Model": _batch(counts, change=model, regressors=z),
    }


def jobs(series: int, resamples: int) -> dict[str, Job]:
    """Return the work by its name. The longer series are unit noise with four jumps of 2."""
    generator = np.random.default_rng(2026)
    xs = generator.standard_normal((series, LONG)) + np.repeat([0, 2, 0, 2, 0], LONG // 5)
    test = partial(bx.cusum_test, xs[0, :200], progress=False)
    return {
        "test, compressed": Job(f"{resamples} resamples", partial(test, n_resamples=resamples, bootstrap="compressed")),
        "test, direct": Job(
            f"{resamples // 100} resamples", partial(test, n_resamples=resamples // 100, bootstrap="direct")
        ),
        "published, compressed": _batch(xs, **PUBLISHED),
        "published, direct": _batch(xs[: series // FEWER], method="barbs", bootstrap="direct"),
        "published, vmap": _mapped(xs, **PUBLISHED),
        "ours": _batch(xs, change="mean"),
        "ours, vmap": _mapped(xs[: series // 4]),
    } | of_kinds(generator, series // FEWER)


def record(path: Path, row: dict[str, Any], *keys: str) -> None:
    """Put a row in a file of figures, in place of any that it shares some columns with. So a run may stop anywhere."""
    rows = list(csv.DictReader(path.read_text(encoding="utf-8").splitlines())) if path.exists() else []
    by_key = {tuple(each[key] for key in keys): each for each in [*rows, row]}
    with path.open("w", newline="", encoding="utf-8") as file:
        (writer := csv.DictWriter(file, row, lineterminator="\n")).writeheader()
        writer.writerows(by_key.values())
