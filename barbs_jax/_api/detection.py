"""The result of `detect`."""

import math
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from barbs_jax._api.checks import prepared
from barbs_jax._api.describing import outlined
from barbs_jax._display import summary
from barbs_jax._drivers.outcome import Outcome
from barbs_jax._fits.model import Fit
from barbs_jax._fits.outline import Corners
from barbs_jax._fits.segmentation import Cut, Marked
from barbs_jax._inputs.observed import Observed
from barbs_jax._kinds.kind import Conclusion, Kind
from barbs_jax._options import check_count
from barbs_jax._results import storage, tabulation
from barbs_jax._results.findings import KNOWN, NOT_SIGNIFICANT, Findings

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def _fitted(outcome: Outcome, observed: Observed, kind: Kind, corners: Corners | None) -> tuple[Cut, Fit]:
    """Cut the series at its changes, and fit the segments."""
    columns, bounds = outcome.affected.shape[1], np.concatenate([[0], outcome.location, [len(observed.values)]])
    is_drift = corners and kind.shapes.walk  # whose table names its jumps
    steps = outcome.location[corners.among(outcome.location).jumps != 0] if corners and is_drift else outcome.steps
    spikes = outcome.outliers if observed.spikes is None else np.union1d(outcome.outliers, observed.spikes.nonzero())
    marked = Marked(*(np.stack(np.divmod(at, columns), 1) for at in (spikes, steps)))
    cut = Cut(observed, bounds, np.unique(marked.spikes[:, 0]), marked, corners)
    return kind.fitted(cut)


def _tests(outcome: Outcome, observed: Observed) -> np.recarray:
    """Return the records of the tests, in the caller's positions."""
    tests = outcome.records()
    for position in ("start", "stop", "location"):
        tests[position] = observed.in_callers_positions(tests[position])
    return tests.view(np.recarray)


def _remarks(result: Findings, asked: Kind) -> tuple[str, ...]:
    observed = result._data()
    with np.errstate(all="ignore"):  # values near the limits of float64 overflow, and then prompt no remark
        return asked.remarks(observed, observed.present(result.residuals()), result._segmentation)


def _flags(outcome: Outcome, observed: Observed) -> tuple[str, ...]:
    """Return what, if anything, makes each change, refined location or interval doubtful."""
    refined, reach, flags = outcome.refined.tolist(), max(outcome.window, 1 + math.log(len(observed.values))), []
    for row, (location, (low, high)) in enumerate(
        zip(outcome.location.tolist(), outcome.interval.tolist(), strict=True)
    ):
        near = refined[max(row - 1, 0) : row + 2]
        problems = {
            KNOWN: location in observed.known,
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
        turns: The further places at which the fit is cut to follow the series. They describe it, but are not proved.
        refined: The second-stage locations. For the calibrated method they equal ``changepoints``.
        intervals: The confidence interval of each refined location, as real numbers.
        pvalues: The p-value of the test that found each change, or for the calibrated method that confirmed it.
        flags: What makes a change, its refined location or its interval doubtful; empty if nothing does.
        means: The mean of each segment, without its outliers; for a table, of each column too.
        affected: Whether each change shows in each column, each feature of a function, or each parameter of a model.
        columns: The names of a table's columns; None for one series.
        outliers: The positions, or rows, of the spikes that the calibrated method set aside.
        window: The window used.
        bootstrap: The engine that ran.
        tests: Every test made, as a record array. It is worked out when first read.
    """

    @classmethod
    def _of(cls, conclusion: Conclusion, observed: Observed, asked: Kind) -> "Detection":
        """Return the result of a conclusion, given the kind that was ``asked`` for."""
        outcome, (kind, corners) = conclusion.outcome, outlined(conclusion, observed, asked)
        if kind.options.season is not None:
            kind = kind.with_options(replace(kind.options, season=observed.periods or None))
        if kind.options.known:
            kind = kind.with_options(replace(kind.options, known=tuple(observed.in_callers_positions(observed.known))))
        cut, model = _fitted(outcome, observed, kind, corners)
        restore, positions = observed.in_callers_positions, observed.positions
        result = cls(
            changepoints=restore(outcome.location),
            refined=restore(outcome.refined),
            intervals=restore(outcome.interval),
            pvalues=outcome.pvalue,
            flags=_flags(outcome, observed),
            means=kind.means(cut),
            affected=kind.affected(outcome.affected, model),
            outliers=cut.outliers if positions is None else positions[cut.outliers],
            columns=observed.names or None,
            _marked=cut.marked if positions is None else cut.marked.rows(positions.take),
            _model=model,
            _chosen=asked.chooses,
            _wanders=outcome.wanders,
            turns=restore(np.setdiff1d(corners.places if corners else outcome.location, outcome.location)),
            _remarks=(),
            window=outcome.window,
            bootstrap=outcome.engine,
            tests=partial(_tests, outcome, observed),  # type: ignore[arg-type]
            name=observed.name,
            _counts=cut.bounds[1:] - cut.bounds[:-1],
            _kind=kind,
            _axis=observed.axis,
            _observed=observed,
        )
        if asked.chooses:
            object.__setattr__(result, "_remarks", partial(_remarks, result, asked))
        return result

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
        observed = prepared(self._data(), self._kind) if self._stored else self._data()
        return plots.plot_tests(tests, tested_paths(tests, observed, self._kind), self._axis, self.name)

    def __repr__(self) -> str:
        return summary.as_text(self, summary.ROWS_SHOWN)

    def _repr_html_(self) -> str:
        return summary.as_html(self, summary.ROWS_SHOWN)
