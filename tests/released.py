"""The cases whose answers the releases have fixed.

released_answers.json holds those of the published method in the first release, and released_kinds.json the places
of every other kind of change in the second. They are only ever rewritten to correct a wrong result.
"""

import numpy as np
from helpers import steps


def _dependent(seed, n, means):
    noise = np.random.default_rng(seed).standard_normal(n + 1)
    return (noise[1:] + noise[:-1] / 2) * np.linspace(1, 2, n) + np.array(means)[np.arange(n) * len(means) // n]


CASES = {
    "direct": (steps(20, 600, (0, 1, -0.5, 0.2)), {}),
    "compressed": (_dependent(21, 1000, (0, 2, 0, 1, 0.3)), {"bootstrap": "compressed", "key": 2**40 + 1}),
    "no change": (steps(22, 45, [0]), {"n_resamples": 99}),
    "small levels": (_dependent(23, 900, (0, 1.5, 0, 1.5, 0, 2)), {"alpha": 0.002, "n_resamples": 700}),
    "many resamples": (steps(24, 300, (0, 0.7, 0)), {"n_resamples": 9001, "bootstrap": "compressed", "window": 2}),
    "min_length": (steps(25, 400, (0, 9, 14, 11, 3)), {"min_length": 170, "window": 3, "confidence": 0.8}),
    "enormous jump": (steps(26, 400, (0, 3, 1e10, 1e10 + 4)), {"window": 4}),
    "counts": (np.random.default_rng(27).poisson(np.repeat([0, 3, 0.2, 1], 90)), {"bootstrap": "compressed"}),
    "seeded": (_dependent(28, 1200, [0] * 9 + [4] + [0] * 12 + [-5] + [0] * 3 + [2] * 4), {"search": "seeded"}),
    "long": (_dependent(29, 60_000, (0, 0.2, 0, 1, 0.9, 3)), {}),
}
CASES = {name: (x, {"method": "barbs"} | options) for name, (x, options) in CASES.items()}


def answer(result):
    """Return what is fixed of a result."""
    fields = {name: getattr(result, name).tolist() for name in ("changepoints", "refined", "intervals", "pvalues")}
    return (
        fields
        | {"window": result.window}
        | {f"tests.{name}": result.tests[name].tolist() for name in result.tests.dtype.names}
    )


def _kind_cases():
    t, z = np.arange(240), np.random.default_rng(30).standard_normal((5, 240))
    late, season = t >= 130, 3 * np.sin(np.pi * t / 6)
    spoilt = np.select([t == 40, t % 50 == 17], [60, np.nan])  # a spike, and gaps
    rough, smooth = (np.convolve(z[0], [1, sign, 1], "same") for sign in (-1.5, 1.5))
    series = {
        "mean": (z[0] + 2 * late + season, {"season": 12}),
        "variance": (z[0] * (1 + 2 * late) + 9 * (t >= 60), {}),
        "autocorrelation": (np.where(late, smooth, rough), {}),
        "quantile": (z[0] + 3 * late, {"q": 0.75}),
        "distribution": (z[0] * (1 + 4 * late), {}),
        "trend": (z[0] + 0.2 * np.abs(t - 130) + 6 * (t >= 60) + season, {"season": 12}),
        "drift": ((z[0] + 2 * late).cumsum(), {}),
        "regression": (z[0] + z[1] * (1 + 3 * late) - z[2], {"regressors": z[1:3].T}),
        "auto": (z[0] + 0.2 * np.abs(t - 130) + season, {}),
    }
    cases = {name: (x + spoilt, {"change": name, "missing": "drop"} | more) for name, (x, more) in series.items()}
    return cases | {
        "correlation": (np.column_stack([z[0], z[1] + 2 * late * z[0]]), {"change": "correlation"}),
        "table": (z.T + np.outer(late, [2, 0, 0, -1, 0]), {"change": "mean"}),
    }


KIND_CASES = _kind_cases()
