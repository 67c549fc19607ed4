"""The methods of a study, and running one on a block of series."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, fields
from typing import Any, Literal, TypeAlias

import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array, Float, Int, PRNGKeyArray

from barbs_jax import baselines, metrics
from barbs_jax._api.detecting import detect_batch
from barbs_jax._kinds.kind import Kind
from barbs_jax._kinds.lookup import as_in_paper, kind_of
from barbs_jax._options import Bootstrap, Change, Method, MinJump, NChanges, Options, Search, Season, check_choice


@dataclass(frozen=True, kw_only=True)
class Barbs:
    """BARBS as a method in a study, with the options of `detect`.

    ``intervals`` is ``"own"``, or ``"ch"`` or ``"hr"`` to put those baselines' intervals about its locations.
    For ``change="regression"`` the data is a table: the response, and then the regressors.
    """

    change: Change = Options.change
    season: Season = None
    q: float = Options.q
    alpha: float = Options.alpha
    window: int | None = None
    n_resamples: int = Options.n_resamples
    min_length: int | None = None
    min_size: int | None = None
    min_jump: MinJump = None
    n_changes: NChanges = None
    confidence: float = Options.confidence
    method: Method = Options.method
    search: Search = Options.search
    bootstrap: Bootstrap = "compressed"
    intervals: Literal["own", "ch", "hr"] = "own"

    def __post_init__(self) -> None:
        check_choice("intervals", self.intervals, ("own", "ch", "hr"))
        for name in "change", "season":
            object.__setattr__(self, name, getattr(Options(**self._settings()), name))
        if "barbs" not in self._kind().takes and self.intervals != "own":
            raise ValueError(f"The {self.intervals} intervals are for changes in the mean. Leave them out.")

    def _kind(self, columns: int | None = None) -> Kind:
        return kind_of(as_in_paper(Options(**self._settings()), columns), columns)

    def _settings(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self) if field.name != "intervals"}


Detector: TypeAlias = Barbs | Callable[[np.ndarray], Any]

METHODS: dict[str, Detector] = {
    "barbs": Barbs(),
    "calibrated": Barbs(method="calibrated"),
    "calibrated-seeded": Barbs(method="calibrated", search="seeded"),
    "barbs-seeded": Barbs(search="seeded"),
    "barbs-ch": Barbs(intervals="ch"),
    "barbs-hr": Barbs(intervals="hr"),
    "bai": baselines.bai,
    "wbs": baselines.wbs,
    "pelt": baselines.pelt,
    "pelt-scaled": baselines.pelt_scaled,
    "hsmuce": baselines.hsmuce,
    "mosum": baselines.mosum,
}
# These spend their time in compiled code, so threads help. A user's detector is never run in threads.
_THREADED = (baselines.wbs, baselines.pelt, baselines.pelt_scaled)


def _run_barbs(method: Barbs, xs: Array, key: PRNGKeyArray, mesh: Mesh | None) -> dict[str, np.ndarray]:
    has_regressors = "regressors" in method._kind().takes
    if has_regressors and xs.ndim < 3:
        raise ValueError(
            "A study of a regression needs a noise that returns a table: the response, then the regressors."
        )
    series, regressors = (xs[..., 0], xs[..., 1:]) if has_regressors else (xs, None)
    options = method._kind(series.shape[2] if series.ndim > 2 else 1).options
    settings: dict[str, Any] = method._settings() | {"method": options.method, "search": options.search}
    batch = detect_batch(series, regressors=regressors, key=key, mesh=mesh, progress=False, **settings)
    if batch.errors:
        raise ValueError(f"A series of the study cannot be analysed. {next(iter(batch.errors.values()))}")
    intervals = batch.intervals
    if method.intervals != "own":
        other = baselines.ch_intervals if method.intervals == "ch" else baselines.hr_intervals
        for row, (x, count) in enumerate(zip(np.asarray(xs), batch.counts, strict=True)):
            locations = batch.changepoints[row, :count], batch.refined[row, :count]
            intervals[row, :count] = other(x, *locations, confidence=method.confidence)
    return {"found": batch.changepoints, "intervals": intervals}


def _checked_answer(answer: Any, name: str, n: int) -> Int[np.ndarray, " k"]:
    """Return a detector's change points, without the closing n that some libraries add."""
    points = np.asarray(getattr(answer, "changepoints", answer))
    if points.ndim != 1 or points.dtype.kind not in "iuf" or (points % 1).any() or ((points < 1) | (points > n)).any():
        raise ValueError(f"The method {name} must return whole numbers from 1 to {n - 1}, not {answer!r:.80}.")
    return np.unique(points[points < n]).astype(np.int64)


def run_method(
    name: str, method: Detector, xs: Float[Array, "series n ..."], key: PRNGKeyArray, mesh: Mesh | None
) -> dict[str, np.ndarray]:
    """Return the padded change points that a method finds, and their intervals if it gives any."""
    if isinstance(method, Barbs):
        return _run_barbs(method, xs, key, mesh)
    rows = (
        x.astype(np.float64) for x in np.asarray(xs)
    )  # copies, so that a method cannot change what the next one sees
    if method in _THREADED:
        with ThreadPoolExecutor(min(os.cpu_count() or 1, 8)) as pool:
            answers = list(pool.map(method, rows))
    else:
        answers = list(map(method, rows))
    return {
        "found": metrics.pad([_checked_answer(answer, name, xs.shape[1]).tolist() for answer in answers], xs.shape[1])
    }
