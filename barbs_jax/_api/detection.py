"""The result of `detect`."""

import math
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from barbs_jax._api.describing import outlined
from barbs_jax._api.passing import Conclusion
from barbs_jax._api.remarks import on_shut_phases, remarks
from barbs_jax._display import summary
from barbs_jax._drivers.outcome import Outcome
from barbs_jax._forms import sizes
from barbs_jax._forms.fitting import fitted, form_of
from barbs_jax._inputs.observed import Observed
from barbs_jax._kernels.twins import quietly
from barbs_jax._kinds.kind import Kind
from barbs_jax._kinds.lookup import kind_of
from barbs_jax._options import check_count
from barbs_jax._results import storage, tabulation
from barbs_jax._results.findings import KNOWN, NOT_SIGNIFICANT, Findings

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def _tests(outcome: Outcome, observed: Observed) -> np.recarray:
    """Return the records of the tests, in the caller's positions."""
    tests = outcome.records()
    for position in ("start", "stop", "location"):
        tests[position] = observed.in_callers_positions(tests[position])
    return tests.view(np.recarray)


@quietly()
def _sizes(result: Findings, outcome: Outcome) -> dict[str, np.ndarray]:
    """Return the intervals of the moves, and the excess after each known change."""
    form, outline, known = result._form, result._outline, result.known
    found = sizes.intervals(form, outline, np.flatnonzero(result._is_change), outcome, known) if len(known) else {}
    if known.any():
        found["excess"] = np.full(len(known), np.nan)
        found["excess"][known] = [sizes.excess(form, outline, *span) for span in result._known_spans]
    return found


def _flags(outcome: Outcome, observed: Observed) -> tuple[str, ...]:
    """Return what, if anything, makes each change, refined location or interval less sure."""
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
        pvalues: The least alpha at which each change would be reported. The published method's are those of its tests.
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
    @quietly()
    def _of(cls, conclusion: Conclusion, observed: Observed, asked: Kind) -> "Detection":
        """Return the result of a conclusion, given the kind that was ``asked`` for."""
        outcome, (options, corners) = conclusion.outcome, outlined(conclusion, observed, asked)
        if options.season is not None:
            options = replace(options, season=observed.periods or None)
        if options.known:
            options = replace(options, known=tuple(observed.in_callers_positions(observed.known)))
        form = form_of(kind_of(options, observed.width))
        cut, model = fitted(form, outcome, observed, corners)
        restore, positions = observed.in_callers_positions, observed.positions
        hidden = outcome.location[:0] if outcome.hidden is None else outcome.hidden.location
        table = observed.values.reshape(len(observed.values), -1)
        result = cls(
            changepoints=restore(outcome.location),
            refined=restore(outcome.refined),
            intervals=restore(outcome.interval),
            pvalues=outcome.pvalue,
            flags=_flags(outcome, observed),
            means=form.means(cut),
            affected=form.affected(outcome.affected, model),
            outliers=cut.outliers if positions is None else positions[cut.outliers],
            columns=observed.names or None,
            _marked=cut.marked if positions is None else cut.marked.rows(positions.take),
            _model=model,
            _chosen=bool(asked.rivals),
            _wanders=outcome.wanders,
            turns=restore(np.setdiff1d(corners.places, np.append(outcome.location, hidden))),
            _hidden=restore(hidden),
            _sizes={},
            _signs=(1 * (np.fmin.reduce(table) >= 0) - (np.fmax.reduce(table) <= 0)),
            _step=observed.clock.step if observed.periods and np.isfinite(observed.clock.step) else None,
            _remarks=on_shut_phases(observed),
            window=outcome.window,
            bootstrap=outcome.engine,
            tests=partial(_tests, outcome, observed),  # type: ignore[arg-type]
            name=observed.name,
            _counts=cut.bounds[1:] - cut.bounds[:-1],
            _options=options,
            _axis=observed.axis,
            _observed=observed,
        )
        object.__setattr__(result, "_sizes", partial(_sizes, result, outcome))
        if asked.rivals:
            object.__setattr__(result, "_remarks", partial(remarks, result))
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
        observed = self._kind.prepared(self._data(), self._options) if self._stored else self._data()
        paths = tested_paths(tests, observed, self._kind, self._model.is_growth)
        return plots.plot_tests(tests, paths, self._axis, self.name)

    def __repr__(self) -> str:
        return summary.as_text(self, summary.ROWS_SHOWN)

    def _repr_html_(self) -> str:
        return summary.as_html(self, summary.ROWS_SHOWN)
