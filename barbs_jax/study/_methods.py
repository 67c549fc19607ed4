"""The methods of a study, and running one on a block of series."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Literal, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array, Float, Int, PRNGKeyArray

from barbs_jax import baselines, metrics
from barbs_jax._api.detecting import detect_batch
from barbs_jax._drivers.threads import started
from barbs_jax._kinds.kind import Kind
from barbs_jax._kinds.lookup import as_in_paper, check_given, kind_of
from barbs_jax._options import (
    Bootstrap,
    Change,
    Direction,
    Family,
    Method,
    MinJump,
    NChanges,
    NoiseName,
    Options,
    Quantiles,
    Search,
    Season,
    check_choice,
)
from barbs_jax.study._scoring import Arrays


@dataclass(frozen=True, kw_only=True)
class Barbs:
    """BARBS as a method in a study, with the options of `detect`.

    ``intervals`` is ``"own"``, or ``"ch"`` or ``"hr"`` to put those baselines' intervals about its locations.
    For ``change="regression"`` the data is a table: the response, and then the regressors.
    """

    change: Change = Options.change
    season: Season = None
    family: Family = Options.family
    exposure: float | tuple[float, ...] | None = None
    joined: bool = False
    known: Any = None
    noise: NoiseName = Options.noise
    direction: Direction = Options.direction
    quantiles: Quantiles = Options.quantiles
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
        for name in "change", "season", "known":
            object.__setattr__(self, name, getattr(Options.among(self._settings()), name))
        check_given(self._kind(), "regressors" in self._kind().needs or None, self.exposure)
        if self.exposure is not None and np.ndim(self.exposure):
            object.__setattr__(self, "exposure", tuple(np.asarray(self.exposure, float).tolist()))
        if "barbs" not in self._kind().takes and self.intervals != "own":
            raise ValueError(f"The {self.intervals} intervals are for changes in the mean. Leave them out.")

    def _kind(self, columns: int | None = None) -> Kind:
        return kind_of(as_in_paper(Options.among(self._settings()), columns), columns)

    def _settings(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self) if each.name != "intervals"}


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


def _parts(answer: Any) -> tuple[Any, Any]:
    """Return the change points of a detector's answer, and their intervals or None."""
    if isinstance(answer, Mapping):
        return answer.get("changepoints"), answer.get("intervals")
    if hasattr(answer, "changepoints"):
        return answer.changepoints, getattr(answer, "intervals", None)
    return (
        answer
        if isinstance(answer, tuple) and len(answer) == 2 and (isinstance(answer[0], list) or np.ndim(answer[0]))
        else (answer, None)
    )


def _checked(
    answer: tuple[Any, Any], name: str, n: int
) -> tuple[Int[np.ndarray, " k"], Float[np.ndarray, "k 2"] | None]:
    """Return a detector's change points in order with their intervals, without the n that pads or closes them."""
    points, ends = np.atleast_1d(answer[0]), None if answer[1] is None else np.asarray(answer[1], float)
    if points.ndim != 1 or points.dtype.kind not in "iuf" or (points % 1).any() or ((points < 1) | (points > n)).any():
        raise ValueError(f"The method {name} must return whole numbers from 1 to {n - 1}, not {answer[0]!r:.80}.")
    if ends is not None and ends.size != 2 * len(points):
        raise ValueError(
            f"The method {name} must give two ends for each of its {len(points)} changes, not {ends!r:.80}."
        )
    points, rows = np.unique(points, return_index=True)
    return points[points < n].astype(np.int64), None if ends is None else ends.reshape(-1, 2)[rows[points < n]]


@dataclass
class Runner:
    """A method, for one run of a study. A function that turns out to be written in JAX is mapped on the device."""

    name: str
    method: Detector
    mesh: Mesh | None
    _mapped: Callable[[Array], Any] | None = field(default=None, init=False)
    _is_tried: bool = field(default=False, init=False)

    def _answers(self, method: Callable[[Any], Any], xs: Float[Array, "series n ..."]) -> list[tuple[Any, Any]]:
        # Each row is a copy, so that a method cannot change what the next one sees.
        rows, first = (x.astype(np.float64) for x in np.asarray(xs)), []
        if method in _THREADED:
            shares = np.array_split(np.array(xs, np.float64), min(os.cpu_count() or 1, 8))
            return [
                _parts(each)
                for share in [started(list[Any], map(method, own)) for own in shares]
                for each in share.result()
            ]
        if not self._is_tried:
            try:
                first = [_parts(method(next(rows)))]
                is_in_jax = any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(first))
            except AttributeError as error:
                if not (is_in_jax := error.name == "at"):  # which only JAX's arrays have
                    raise
            self._is_tried = True
            self._mapped = jax.jit(jax.vmap(lambda x: _as_arrays(method(x)))) if is_in_jax else None
        if self._mapped is not None:
            try:
                points, ends = jax.device_get(self._mapped(xs))
                return list(zip(points, [None] * len(points) if ends is None else ends, strict=True))
            except (jax.errors.JAXTypeError, jax.errors.JAXIndexError):  # its shapes or branches depend on the values
                self._mapped = None
        return first + [_parts(method(row)) for row in rows]

    def run(self, xs: Float[Array, "series n ..."], first: int, key: PRNGKeyArray) -> Arrays:
        """Return the padded change points of the series from some one on, and their intervals if there are any."""
        if isinstance(self.method, Barbs):  # whose multipliers depend on a series' place in its block
            return {name: each[first:] for name, each in _run_barbs(self.method, xs, key, self.mesh).items()}
        n = xs.shape[1]
        points, ends = zip(
            *(_checked(each, self.name, n) for each in self._answers(self.method, xs[first:])), strict=True
        )
        arrays = {"found": metrics.pad(points, n)}
        if any(each is not None for each in ends):
            arrays["intervals"] = np.full((*arrays["found"].shape, 2), np.nan)
            for row, own, count in zip(arrays["intervals"], ends, map(len, points), strict=True):
                row[:count] = np.nan if own is None else own
        return arrays


def _as_arrays(answer: Any) -> tuple[Array, Array | None]:
    points, ends = _parts(answer)
    return jnp.asarray(points), None if ends is None else jnp.asarray(ends)
