"""The result of `detect`."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float, Int

from barbs_jax._drivers.options import Options, check_count
from barbs_jax._drivers.records import RECORD, STAGES
from barbs_jax._drivers.recursion import Outcome
from barbs_jax._edges.inputs import Observed
from barbs_jax._edges.labels import Axis
from barbs_jax._results import diagnostics, storage, summary

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

TEST = np.dtype([(name, "U7" if name == "stage" else RECORD[name]) for name in RECORD.names or ()])


def _means(values: Float[np.ndarray, " n"], bounds: Int[np.ndarray, " k"]) -> Float[np.ndarray, " k-1"]:
    lengths = bounds[1:] - bounds[:-1]
    with np.errstate(over="ignore", invalid="ignore"):
        means = np.add.reduceat(values, bounds[:-1]) / lengths
    return means if np.isfinite(means).all() else np.add.reduceat(values / np.repeat(lengths, lengths), bounds[:-1])


def _flags(changes: np.ndarray, window: int, n: int) -> tuple[str, ...]:
    """Return what, if anything, makes each refined location and interval doubtful."""
    refined, (low, high) = changes["refined"], changes["interval"].T
    crossed = (refined[1:] <= refined[:-1]).tolist()
    problems = {
        "unrefined": ~changes["searched"],
        "moved": np.abs(refined - changes["location"]) > max(window, 1 + math.log(n)),
        "crossed": [left or right for left, right in zip([False, *crossed], [*crossed, False], strict=True)],
        "excluded": (refined < low) | (refined > high),
    }
    return tuple(", ".join(name for name, rows in problems.items() if rows[row]) for row in range(len(changes)))


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Detection:
    """The changes in one series, one row per change. Positions count from 0 in the caller's series.

    Attributes:
        changepoints: The method's answer. k splits the series into ``x[:k]`` and ``x[k:]``.
        refined: The second-stage locations. For the calibrated method they equal ``changepoints``.
        intervals: The confidence interval of each refined location, as real numbers.
        pvalues: The p-value of the test that found each change, or for the calibrated method that confirmed it.
        flags: What makes a refined location or its interval doubtful; empty if nothing does.
        means: The mean of each segment.
        window: The window used.
        bootstrap: The engine that ran.
        tests: Every test made, as a record array.
    """

    changepoints: Int[np.ndarray, " k"]
    refined: Int[np.ndarray, " k"]
    intervals: Float[np.ndarray, "k 2"]
    pvalues: Float[np.ndarray, " k"]
    flags: tuple[str, ...]
    means: Float[np.ndarray, " k+1"]
    window: int
    bootstrap: str
    tests: np.recarray
    name: str | None
    _counts: Int[np.ndarray, " k+1"]
    _options: Options
    _axis: Axis
    _observed: Observed | None
    _stored: dict[str, Any] = field(default_factory=dict)  # what a result without its data cannot work out

    @classmethod
    def _from_outcome(cls, outcome: Outcome, observed: Observed, options: Options) -> "Detection":
        changes, n, restore = outcome.changes, len(observed.values), observed.in_callers_positions
        bounds = np.concatenate([[0], changes["location"], [n]])
        tests = outcome.tests.astype(TEST)
        tests["stage"] = np.array(STAGES)[outcome.tests["stage"]]
        for position in ("start", "stop", "location"):
            tests[position] = restore(np.minimum(tests[position], n))
        return cls(
            changepoints=restore(changes["location"].copy()),
            refined=restore(changes["refined"].copy()),
            intervals=restore(changes["interval"].copy()),
            pvalues=changes["pvalue"].copy(),
            flags=_flags(changes, outcome.window, n),
            means=_means(observed.values, bounds),
            window=outcome.window,
            bootstrap="direct" if options.plan(n).direct else "compressed",
            tests=tests.view(np.recarray),
            name=observed.name,
            _counts=bounds[1:] - bounds[:-1],
            _options=options,
            _axis=observed.axis,
            _observed=observed,
        )

    @property
    def jumps(self) -> Float[np.ndarray, " k"]:
        """The mean after each change less the mean before it."""
        with np.errstate(over="ignore"):
            return np.diff(self.means)

    @property
    def n(self) -> int:
        """The number of values analysed."""
        return int(self._counts.sum())

    @property
    def dropped(self) -> int:
        """The number of missing values left out."""
        return self._axis.length - self.n

    @property
    def alpha(self) -> float:
        """The error budget."""
        return self._options.alpha

    @property
    def confidence(self) -> float:
        """The coverage of the intervals."""
        return self._options.confidence

    @property
    def method(self) -> str:
        """The method used."""
        return self._options.method

    @property
    def search(self) -> str:
        """The search used."""
        return self._options.search

    @property
    def labels(self) -> Any:
        """The label of the first new value after each change; without an index, its position."""
        return self._axis.at(self.changepoints)

    @property
    def interval_labels(self) -> list[tuple[Any, Any]]:
        """The labels of each interval's ends, rounded outward."""
        return list(zip(*(self._axis.at(ends) for ends in self._rounded_intervals.T), strict=True))

    @cached_property
    def model_warning(self) -> str | None:
        """Why a piecewise-constant mean is the wrong model for this series, if its residuals show that."""
        if self._observed is None or self._stored:
            return self._stored["model_warning"]
        return diagnostics.model_warning(self._observed.values, np.cumsum(self._counts[:-1]), self.means)

    @property
    def _rounded_intervals(self) -> Int[np.ndarray, "k 2"]:
        return np.stack([np.floor(self.intervals[:, 0]), np.ceil(self.intervals[:, 1])], axis=1).astype(np.int64)

    @property
    def _bounds(self) -> Int[np.ndarray, " k+2"]:
        return np.concatenate([[0], self.changepoints, [self._axis.length]])

    @cached_property
    def _deviations(self) -> Float[np.ndarray, " k+1"]:
        if self._observed is None or self._stored:
            return self._stored["deviations"]
        residuals = self._observed.values - np.repeat(self.means, self._counts)
        size = np.abs(residuals).max() or 1.0
        squares = np.add.reduceat((residuals / size) ** 2, np.cumsum(self._counts) - self._counts)
        return size * np.sqrt(squares / np.where(self._counts > 1, self._counts - 1, np.nan))

    def _data(self) -> Observed:
        if self._observed is None:
            raise ValueError("This result was stored without its series. Store it with to_dict(include_data=True).")
        return self._observed

    def _values(self) -> Float[np.ndarray, " length"]:
        observed, values = self._data(), np.full(self._axis.length, np.nan)
        values[slice(None) if observed.positions is None else observed.positions] = observed.values
        return values

    def fitted(self) -> Float[np.ndarray, " length"]:
        """Return the segment mean at each position of the caller's series."""
        return np.repeat(self.means, np.diff(self._bounds))

    def residuals(self) -> Float[np.ndarray, " length"]:
        """Return the series less its fit, with NaN where a value was missing."""
        return self._values() - self.fitted()

    def to_frame(self) -> "pd.DataFrame":
        """Return one row per change."""
        import pandas as pd

        return pd.DataFrame(summary.change_columns(self, self._axis.at))

    def segments(self) -> "pd.DataFrame":
        """Return one row per segment: start, stop, n, mean, std, and the labels of its first and last position."""
        import pandas as pd

        return pd.DataFrame(summary.segment_columns(self, self._axis.at))

    def to_dict(self, *, include_data: bool = False) -> dict[str, Any]:
        """Return the result as strict, versioned JSON data. Only residuals and plots need ``include_data``."""
        return storage.to_dict(self, include_data)

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "Detection":
        """Rebuild a result from `to_dict`."""
        return cls(**storage.fields_from_dict(stored, TEST))

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Plot the series, the segment means, the change points and their intervals."""
        from barbs_jax._edges import plots

        return plots.plot_changes(self, self._data(), ax)

    def plot_tests(self, *, max_tests: int = 12) -> "Figure":
        """Plot the CUSUM path of each of the first tests against its critical value."""
        from barbs_jax._edges import plots
        from barbs_jax._results.paths import tested_paths

        tests = self.tests[: check_count("max_tests", max_tests)]
        return plots.plot_tests(tests, tested_paths(tests, self._data(), self._options, self.window), self._axis)

    def __repr__(self) -> str:
        return summary.as_text(self, summary.ROWS_SHOWN)

    def _repr_html_(self) -> str:
        return summary.as_html(self, summary.ROWS_SHOWN)
