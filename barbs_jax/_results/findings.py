"""The content of a `Detection`, which its tables, texts and stored form are made from."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from barbs_jax._diagnostics import misfit, of_mean
from barbs_jax._fits import lines, model, quantities
from barbs_jax._fits.model import Model
from barbs_jax._fits.quantities import UNMARKED, Marked
from barbs_jax._inputs.observed import Observed
from barbs_jax._options import MODELS, Change, Options, Season
from barbs_jax._text import printable, worded
from barbs_jax._time.labels import Axis

NOT_SIGNIFICANT = "not significant"


class _OnDemand:
    """A dataclass field that may be given as a function, which is called when the field is first read."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, instance: Any, owner: type | None = None) -> Any:
        if instance is None:
            raise AttributeError(self._name)  # to a dataclass: there is no default
        if callable(value := vars(instance)[self._name]):
            value = vars(instance)[self._name] = value()
        return value

    def __set__(self, instance: Any, value: Any) -> None:
        vars(instance)[self._name] = value


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Findings:
    """The changes in one series, and what follows from them."""

    changepoints: Int[np.ndarray, " k"]
    refined: Int[np.ndarray, " k"]
    intervals: Float[np.ndarray, "k 2"]
    pvalues: Float[np.ndarray, " k"]
    flags: tuple[str, ...]
    means: Float[np.ndarray, "k+1 ..."]
    affected: Bool[np.ndarray, "k columns"]
    window: int
    bootstrap: str
    tests: np.recarray = _OnDemand()  # type: ignore[assignment]
    name: str | None
    outliers: Int[np.ndarray, " spikes"] = field(default_factory=lambda: np.zeros(0, np.int64))
    columns: tuple[str, ...] | None = None
    _marked: Marked = UNMARKED  # by the caller's rows
    _model: Model = field(default_factory=Model)
    _chosen: bool = False  # by change="auto"
    _counts: Int[np.ndarray, " k+1"]
    _options: Options
    _axis: Axis
    _observed: Observed | None
    _stored: dict[str, Any] = field(default_factory=dict)  # what a result without its data cannot work out

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"tests": self.tests}

    @property
    def jumps(self) -> Float[np.ndarray, "k ..."]:
        """The mean after each change less the mean before it; for a trend the line, and for a drift the mean step."""
        with np.errstate(over="ignore", invalid="ignore"):
            if (found := self._model.lines) is None:
                return np.diff(self.means, axis=0)
            if self.change == "drift":
                return np.diff(self.slopes)
            return np.diff(found.level) - found.slope[:-1] * np.diff(self._model.clock(self._axis.length)[found.start])

    @property
    def slopes(self) -> Float[np.ndarray, " k+1"]:
        """The slope of each segment's trend, or its drift, per step; otherwise 0."""
        found = self._model.lines
        return np.zeros(len(self.means)) if found is None else found.slope[found.start.searchsorted(self._bounds[:-1])]

    @property
    def season(self) -> Season:
        """The period that was allowed for, several, or None."""
        return self._options.season

    @property
    def seasonal(self) -> Float[np.ndarray, "length ..."]:
        """The seasonal component at each position of the caller's series; 0 without a season."""
        found = self._model.seasonal
        return np.zeros((self._axis.length, *self.means.shape[1:])) if found is None else found.copy()

    @property
    def significant(self) -> Bool[np.ndarray, " k"]:
        """Whether each change passed its test. Only ``n_changes`` reports one that did not."""
        return np.array([NOT_SIGNIFICANT not in flags for flags in self.flags], bool)

    @property
    def n(self) -> int:
        """The number of values, or of rows, analysed."""
        return int(self._counts.sum())

    @property
    def dropped(self) -> int:
        """The number of missing values left out, or of rows that had nothing else."""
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
    def change(self) -> Change:
        """What was allowed to change."""
        return self._options.change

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

    @property
    def model_warning(self) -> str | None:
        """What the residuals show to be wrong with the answer or its model, and a remedy; None if nothing shows."""
        return self._worded_warning(flags=False)

    def _worded_warning(self, *, flags: bool) -> str | None:
        """Return the warning with options as flags, or as arguments. A stored one stays as it was."""
        return self._warning if self._stored or not self._warning else worded(self._warning, flags=flags)

    @cached_property
    def _warning(self) -> str | None:
        """The same, with each option as an argument and as a flag."""
        if self._observed is None or self._stored:
            return self._stored["model_warning"]
        values, positions, *_ = self._adjusted

        def place(position: int) -> str:
            return printable(self._axis.text(np.array([position if positions is None else positions[position]]))[0])

        bounds = self._bounds_present
        if self.change in MODELS:
            residuals = values - self._observed.present(self._level())
            return misfit.of_model(residuals, self._outliers_present, len(bounds) - 2, self._options)
        if not self._is_plain:
            return misfit.warning(self._adjusted, bounds, self._marked_present, self.affected, self._options, place)
        answered = of_mean.Answered(values, bounds, self.means, self._outliers_present, self._options, place)
        with np.errstate(all="ignore"):  # values near the limits of float64 overflow, and then trip no check
            return of_mean.model_warning(answered)

    @property
    def _rounded_intervals(self) -> Int[np.ndarray, "k 2"]:
        return np.stack([np.floor(self.intervals[:, 0]), np.ceil(self.intervals[:, 1])], axis=1).astype(np.int64)

    @property
    def _shown_intervals(self) -> Int[np.ndarray, "k 2"]:
        """The rounded intervals, widened where they would not hold their change points."""
        low, high = self._rounded_intervals.T
        return np.stack([np.minimum(low, self.changepoints), np.maximum(high, self.changepoints)], axis=1)

    @property
    def _bounds(self) -> Int[np.ndarray, " k+2"]:
        return np.concatenate([[0], self.changepoints, [self._axis.length]])

    @property
    def _is_plain(self) -> bool:
        return self.change == "mean" and not self.columns

    @cached_property
    def _adjusted(self) -> Observed:
        """The data without its season."""
        return self._model.without_season(self._data())

    @property
    def _gaps(self) -> int:
        """The number of missing cells in the rows that were kept."""
        if self._observed is None or self._stored:
            return self._stored["gaps"]
        return int(np.isnan(self._observed.values).sum()) if self.columns else 0

    @property
    def _bounds_present(self) -> Int[np.ndarray, " k+2"]:
        return np.concatenate([[0], self._counts.cumsum()])

    @property
    def _marked_present(self) -> Marked:
        positions = self._data().positions
        return self._marked if positions is None else self._marked.rows(positions.searchsorted)

    @cached_property
    def _quantities(self) -> dict[str, Float[np.ndarray, "k+1 columns"]]:
        """The mean, the deviation, and the quantities of what may change."""
        if self._observed is None or self._stored:
            return self._stored["quantities"]
        if self._is_plain:
            return {"mean": self.means[:, None], "std": self._deviations[:, None]}
        observed, bounds, marked = self._adjusted, self._bounds_present, self._marked_present
        if self.change in MODELS:
            with np.errstate(all="ignore"):
                own = model.quantities(self._model, observed, self.change, bounds, self._outliers_present)
            return {"mean": self.means[:, None], **own}
        if observed.features is not None:
            own = quantities.measure(["mean", "std"], observed.values, bounds, UNMARKED, self._options)
            return own | {
                "feature": quantities.measure(["mean"], observed.features, bounds, marked, self._options)["mean"]
            }
        names = list(dict.fromkeys(["mean", "std", *quantities.names_for(self._options)]))
        return quantities.measure(names, observed.values, bounds, marked, self._options)

    @property
    def _deviations(self) -> Float[np.ndarray, " k+1"]:
        residuals, starts = (
            self._adjusted.values - np.repeat(self.means, self._counts),
            np.cumsum(self._counts) - self._counts,
        )
        residuals[self._outliers_present] = 0
        counts = self._counts - np.diff(np.searchsorted(self.outliers, self._bounds))
        size = np.abs(residuals).max() or 1.0
        return size * np.sqrt(
            np.add.reduceat((residuals / size) ** 2, starts) / np.where(counts > 1, counts - 1, np.nan)
        )

    @property
    def _outliers_present(self) -> Int[np.ndarray, " spikes"]:
        """The outliers' positions among the values present."""
        positions = self._data().positions
        return self.outliers if positions is None else np.searchsorted(positions, self.outliers)

    def _data(self) -> Observed:
        if self._observed is None:
            raise ValueError("This result was stored without its series. Store it with to_dict(include_data=True).")
        return self._observed

    def _values(self) -> Float[np.ndarray, "length ..."]:
        return self._data().with_gaps(self._data().values)

    def _level(self) -> Float[np.ndarray, "length ..."]:
        """Return the fit without the season."""
        if self._model.lines is not None:
            return self._model.lines.at(self._model.clock(self._axis.length))
        if self.change == "regression" and (regressors := self._data().regressors):
            fit = lines.predicted(self._quantities["coefficient"], regressors.values, self._bounds_present)
            return self._data().with_gaps(fit)
        return np.repeat(self.means, np.diff(self._bounds), axis=0)

    def fitted(self) -> Float[np.ndarray, "length ..."]:
        """Return the fit at each of the caller's positions: its segment's mean, line or regression, and the season."""
        return self._level() if self._model.seasonal is None else self._level() + self._model.seasonal

    def residuals(self) -> Float[np.ndarray, "length ..."]:
        """Return the series less its fit, with NaN where a value was missing."""
        return self._values() - self.fitted()
