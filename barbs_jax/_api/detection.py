"""The result of `detect`."""

import math
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float, Int

from barbs_jax._display import summary
from barbs_jax._drivers.outcome import Outcome
from barbs_jax._fits import model
from barbs_jax._fits.quantities import UNMARKED, Marked, measure
from barbs_jax._inputs.observed import Observed
from barbs_jax._options import Options, check_count
from barbs_jax._results import storage, tabulation
from barbs_jax._results.findings import NOT_SIGNIFICANT, Findings

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def _means(
    values: Float[np.ndarray, " n"], bounds: Int[np.ndarray, " k"], outliers: np.ndarray
) -> Float[np.ndarray, " k-1"]:
    """Return the means of the segments, without the outliers. A segment of nothing else has their mean."""
    if len(outliers):
        kept = bounds - np.searchsorted(outliers, bounds)
        means, filled = _means(values, bounds, outliers[:0]), np.diff(kept) > 0
        means[filled] = _means(np.delete(values, outliers), np.unique(kept), outliers[:0])
        return means
    lengths = bounds[1:] - bounds[:-1]
    with np.errstate(over="ignore", invalid="ignore"):
        means = np.add.reduceat(values, bounds[:-1]) / lengths
    return means if np.isfinite(means).all() else np.add.reduceat(values / np.repeat(lengths, lengths), bounds[:-1])


def _tests(outcome: Outcome, observed: Observed) -> np.recarray:
    """Return the records of the tests, in the caller's positions."""
    tests = outcome.records()
    for position in ("start", "stop", "location"):
        tests[position] = observed.in_callers_positions(tests[position])
    return tests.view(np.recarray)


def _flags(outcome: Outcome, n: int) -> tuple[str, ...]:
    """Return what, if anything, makes each change, refined location or interval doubtful."""
    refined, reach, flags = outcome.refined.tolist(), max(outcome.window, 1 + math.log(n)), []
    for row, (location, (low, high)) in enumerate(
        zip(outcome.location.tolist(), outcome.interval.tolist(), strict=True)
    ):
        near = refined[max(row - 1, 0) : row + 2]
        problems = {
            NOT_SIGNIFICANT: not outcome.significant[row],
            "unrefined": not outcome.searched[row],
            "moved": abs(refined[row] - location) > reach,
            "crossed": any(right <= left for left, right in pairwise(near)),
            "excluded": not low <= refined[row] <= high,
        }
        flags.append(", ".join(name for name, applies in problems.items() if applies))
    return tuple(flags)


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Detection(Findings):
    """The changes in one series or table, one row per change. Positions count from 0 in the caller's series.

    Attributes:
        changepoints: The method's answer. k splits the series into ``x[:k]`` and ``x[k:]``.
        refined: The second-stage locations. For the calibrated method they equal ``changepoints``.
        intervals: The confidence interval of each refined location, as real numbers.
        pvalues: The p-value of the test that found each change, or for the calibrated method that confirmed it.
        flags: What makes a change, its refined location or its interval doubtful; empty if nothing does.
        means: The mean of each segment, without its outliers; for a table, of each column too.
        affected: Whether each change shows in each column, or in each feature of a function.
        columns: The names of a table's columns; None for one series.
        outliers: The positions, or rows, of the spikes that the calibrated method set aside.
        window: The window used.
        bootstrap: The engine that ran.
        tests: Every test made, as a record array. It is worked out when first read.
    """

    @classmethod
    def _from_outcome(
        cls, outcome: Outcome, observed: Observed, options: Options, *, chosen: bool = False
    ) -> "Detection":
        n, restore, options = len(observed.values), observed.in_callers_positions, options.resolved(observed.width)
        bounds = np.concatenate([[0], outcome.location, [n]])
        marked = Marked(
            *(np.stack(np.divmod(at, outcome.affected.shape[1]), 1) for at in (outcome.outliers, outcome.steps))
        )
        if options.season is not None or observed.periods:
            options = replace(options, season=observed.periods or None)
        fit = model.fit(observed, options.change, bounds, outcome.outliers)
        values = fit.without_season(observed).values
        if options.is_plain(observed.width) or options.is_linear:
            means = _means(values, bounds, outcome.outliers[: 0 if options.change == "drift" else None])
        else:
            table = measure(["mean"], values, bounds, UNMARKED if callable(options.change) else marked, options)
            means = table["mean"].reshape(-1, *values.shape[1:])
        marked = marked if observed.positions is None else marked.rows(observed.positions.take)
        return cls(
            changepoints=restore(outcome.location),
            refined=restore(outcome.refined),
            intervals=restore(outcome.interval),
            pvalues=outcome.pvalue,
            flags=_flags(outcome, n),
            means=means,
            affected=outcome.affected,
            outliers=np.unique(marked.spikes[:, 0]) if len(marked.spikes) else outcome.outliers,
            columns=observed.names or None,
            _marked=marked,
            _model=fit,
            _chosen=chosen,
            window=outcome.window,
            bootstrap=options.engine(n, observed.width),
            tests=partial(_tests, outcome, observed),  # type: ignore[arg-type]
            name=observed.name,
            _counts=bounds[1:] - bounds[:-1],
            _options=options,
            _axis=observed.axis,
            _observed=observed,
        )

    def to_frame(self) -> "pd.DataFrame":
        """Return one row per change."""
        import pandas as pd

        return pd.DataFrame(tabulation.change_columns(self, self._axis.at))

    def segments(self) -> "pd.DataFrame":
        """Return one row per segment: start, stop, n, mean, std, its own quantity, and its first and last label.

        For a table each quantity has a column for each of the table's, as in ``mean_price``.
        """
        import pandas as pd

        return pd.DataFrame(tabulation.flattened(self, tabulation.segment_columns(self, self._axis.at)))

    def to_dict(self, *, include_data: bool = False) -> dict[str, Any]:
        """Return the result as strict, versioned JSON data. Only residuals and plots need ``include_data``."""
        return storage.to_dict(self, include_data)

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "Detection":
        """Rebuild a result from `to_dict`."""
        return cls(**storage.fields_from_dict(stored))

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Plot the series, each segment's quantity, the change points, their intervals and any outliers.

        A few columns are drawn as lines, one above the other, and many as a heat map.
        """
        from barbs_jax._display.drawing import draw

        return draw(self, ax)

    def plot_tests(self, *, max_tests: int = 12) -> "Figure":
        """Plot the CUSUM path of each of the first tests against its critical value."""
        from barbs_jax._api.paths import tested_paths
        from barbs_jax._display import plots

        tests = self.tests[: check_count("max_tests", max_tests)]
        return plots.plot_tests(tests, tested_paths(tests, self._data(), self._options), self._axis, self.name)

    def __repr__(self) -> str:
        return summary.as_text(self, summary.ROWS_SHOWN)

    def _repr_html_(self) -> str:
        return summary.as_html(self, summary.ROWS_SHOWN)
