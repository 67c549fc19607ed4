"""The content of a `Detection`, which its tables, texts and stored form are made from."""

from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from barbs_jax._fits.model import Fit
from barbs_jax._fits.segmentation import UNMARKED, Cut, Marked, PerSegment, Segmentation
from barbs_jax._forms import choice
from barbs_jax._forms.fitting import form_of
from barbs_jax._forms.form import Form, Move
from barbs_jax._forms.sizes import percent_of
from barbs_jax._inputs.observed import Observed
from barbs_jax._kernels.twins import quietly
from barbs_jax._kinds.kind import Kind
from barbs_jax._kinds.lookup import kind_of
from barbs_jax._options import Change, Options, Season
from barbs_jax._own_model import Model
from barbs_jax._text import worded
from barbs_jax._time.labels import Axis

KNOWN, NOT_SIGNIFICANT = "known", "not significant"
_MANY = 6  # changes, beyond which a reader needs to be told the main ones
_MINOR = 0.2  # of the largest jump, below which a change is small beside it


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
    turns: Int[np.ndarray, " turns"] = field(default_factory=lambda: np.zeros(0, np.int64))
    columns: tuple[str, ...] | None = None
    _marked: Marked = UNMARKED  # by the caller's rows
    _model: Fit = field(default_factory=Fit)
    _chosen: bool = False  # by change="auto"
    _wanders: bool = False  # the noise is slow, and the changes were tested under that
    _remarks: tuple[str, ...] = _OnDemand()  # type: ignore[assignment]  # on what else auto saw
    # The intervals of the moves by name, and a known change's excess. An older stored result has none.
    _sizes: dict[str, Float[np.ndarray, "k ..."]] = _OnDemand()  # type: ignore[assignment]
    _signs: Int[np.ndarray, " columns"]  # that all of a column's values have; 0 if they differ, or if that is not known
    _hidden: Int[np.ndarray, " hidden"]  # the changes that go the other way than was asked for
    _step: float | None  # in seconds, if the series has a season and dates
    _counts: Int[np.ndarray, " k+1"]
    _options: Options
    _axis: Axis
    _observed: Observed | None
    _stored: dict[str, Any] = field(default_factory=dict)  # what a result without its data cannot work out

    def __getstate__(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @property
    def jumps(self) -> Float[np.ndarray, "k ..."]:
        """The fit after each change less the fit before it, between its neighbouring changes and turns.

        For a drift it is the change in the mean step.
        """
        with quietly():
            return self._form.jumps(self._outline)[self._is_change]

    @property
    def jump_intervals(self) -> Float[np.ndarray, "k 2"]:
        """The interval of each jump, allowing for its having been found; of a table, in the column that moved most."""
        return self._intervals_of(self._form.jump).copy()

    def _intervals_of(self, name: str) -> Float[np.ndarray, "k 2"]:
        return self._sizes.get(name, np.full((len(self.changepoints), 2), np.nan))

    @cached_property
    def _moves(self) -> dict[str, Move]:
        """What moves at each cut of the outline."""
        with quietly():
            return self._form.moves(self._outline)

    def _percents(self, name: str) -> tuple[Float[np.ndarray, " cuts"], Float[np.ndarray, "k 2"]]:
        """Return a move in percent at each cut of the outline, and its intervals at the changes."""
        with quietly():
            percents = percent_of(self._moves[name], self._signs)
        return percents, np.where(
            np.isnan(percents[self._is_change, None]), np.nan, self._intervals_of(f"{name}_percent")
        )

    @property
    def _known_spans(self) -> list[tuple[int, int]]:
        """Each known change, and the change or the end that follows it."""
        bounds = np.union1d(self._bounds, self._hidden)
        return [(start, bounds[bounds.searchsorted(start, "right")]) for start in self.changepoints[self.known]]

    @property
    def slopes(self) -> Float[np.ndarray, " k+1"]:
        """The slope of each segment's trend, or its drift, per step; otherwise 0."""
        return self._form.slopes(self._segmentation)

    @property
    def season(self) -> Season:
        """The period that was allowed for, several, or None."""
        return self._options.season

    @property
    def seasonal(self) -> Float[np.ndarray, "length ..."]:
        """The seasonal component at each position of the caller's series; 0 without a season."""
        found = self._model.seasonal
        return (
            np.zeros((self._axis.length, *self.means.shape[1:]))
            if found is None
            else found * self._model.counts_per_level
        )

    @property
    def significant(self) -> Bool[np.ndarray, " k"]:
        """Whether each change passed its test. Only ``n_changes`` and ``known`` report one that did not."""
        return np.array([NOT_SIGNIFICANT not in flags for flags in self.flags], bool)

    @property
    def known(self) -> Bool[np.ndarray, " k"]:
        """Whether each change is one that the user named."""
        return np.array([KNOWN in flags for flags in self.flags], bool)

    def _pytrees(self, name: str) -> list[Any] | None:
        if not isinstance(self.change, Model):
            return None
        return [self.change._layout.tree(row.copy()) for row in getattr(self._model.estimates, name)]

    @property
    def parameters(self) -> list[Any] | None:
        """The parameters of a `Model` in each segment, in the form of its initial ones; otherwise None."""
        return self._pytrees("values")

    @property
    def standard_errors(self) -> list[Any] | None:
        """Their standard errors in the same form. One is NaN where its segment does not settle the parameter."""
        return self._pytrees("errors")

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
        with quietly():  # values near the limits of float64 overflow, and then trip no check
            return choice.warning(self._form, self._outline) if self._chosen else self._form.warning(self._segmentation)

    @property
    def _minor(self) -> Bool[np.ndarray, " k"]:
        """Whether each of auto's changes of level is among many small ones that would bury the few large."""
        if len(self.changepoints) <= _MANY or not self._chosen or self.columns or self._kind.terms > 1:
            return np.zeros(len(self.changepoints), bool)
        minor = np.abs(self.jumps) < _MINOR * np.abs(self.jumps).max()
        return minor & (2 * minor.sum() >= len(minor))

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

    @cached_property
    def _kind(self) -> Kind:
        return kind_of(self._options, len(self.columns or [0]))

    @cached_property
    def _form(self) -> Form:
        return form_of(self._kind)

    @property
    def _outline(self) -> Segmentation:
        """The pieces between the changes and the turns."""
        return self._form.outline(self._segmentation, np.union1d(self.turns, self._hidden))

    @property
    def _is_change(self) -> Bool[np.ndarray, " corners"]:
        """Whether each cut of those is a change."""
        return np.isin(self._outline.bounds[1:-1], self.changepoints)

    @property
    def _segmentation(self) -> Segmentation:
        """The segments, as their form is given them."""
        names = self.columns or (self.name or "",)
        return Segmentation(
            self._bounds,
            self.means,
            self._model,
            self.affected,
            names,
            self._marked.steps[:, 0],
            self._wanders,
            lambda: self._cut,
            lambda: self._quantities,
            0 if (self._signs > 0).all() else -np.inf,
        )

    @cached_property
    def _cut(self) -> Cut:
        """The values present, without their season."""
        observed, bounds = self._model.without_season(self._data()), np.concatenate([[0], self._counts.cumsum()])
        if observed.positions is None:
            return Cut(observed, bounds, self.outliers, self._marked)
        among_present = observed.positions.searchsorted
        return Cut(observed, bounds, among_present(self.outliers), self._marked.rows(among_present))

    @property
    def _gaps(self) -> int:
        """The number of missing cells in the rows that were kept."""
        if self._observed is None or self._stored:
            return self._stored["gaps"]
        return int(np.isnan(self._observed.values).sum()) if self.columns else 0

    @cached_property
    def _quantities(self) -> dict[str, PerSegment]:
        """The mean, the deviation, and the quantities of what may change."""
        if self._observed is None or self._stored:
            return self._stored["quantities"]
        with quietly():
            return self._form.measure(self._segmentation)

    def _data(self) -> Observed:
        if self._observed is None:
            raise ValueError("This result was stored without its series. Store it with to_dict(include_data=True).")
        return self._observed

    def _values(self) -> Float[np.ndarray, "length ..."]:
        """Return the values as they were given."""
        values = self._data().with_gaps(self._data().values)
        return np.round(values * self._model.counts_per_level) if self._model.is_counted else values

    @cached_property
    def _range(self) -> Float[np.ndarray, "2 ..."] | None:
        """The least and the greatest value of each column, if the fit could pass them."""
        if self._model.lines is None and self._model.seasonal is None and not self._model.terms:
            return None
        if self._observed is None:
            return self._stored["range"]
        return np.stack([np.fmin.reduce(self._observed.values), np.fmax.reduce(self._observed.values)])

    def fitted(self) -> Float[np.ndarray, "length ..."]:
        """Return the fit at each of the caller's positions: the levels, lines or regression, and the season.

        It is cut at the turns as well as the changes, and is held within the range of the values. It is in their units,
        so for counts it includes any exposure.
        """
        return self._fitted_levels() * self._model.counts_per_level

    def _fitted_levels(self) -> Float[np.ndarray, "length ..."]:
        with quietly():
            fit = self._form.level(self._outline)
        fit = fit if self._model.seasonal is None else fit + self._model.seasonal
        fit = fit if self._range is None else np.clip(fit, self._range[0], self._range[1])
        pull = self._stored.get("pull")
        return fit if pull is None else pull["offset"] + pull["share"] * fit

    def residuals(self) -> Float[np.ndarray, "length ..."]:
        """Return the series less its fit, with NaN where a value was missing."""
        return self._values() - self.fitted()
