"""The record of a kind of change: everything that the rest of the package asks of one.

An analysis goes down its methods in order. The options are checked, the data become the rows of a `task`, and the
segments that were found are fitted, worded and drawn. The defaults suit a kind for one series; it overrides the rest.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np
from jaxtyping import Array, Bool, Float, Int

from barbs_jax._drivers.outcome import Outcome
from barbs_jax._fits.differentiable import PaddedFit, PaddedSegments
from barbs_jax._fits.means import segment_means
from barbs_jax._fits.model import Fit
from barbs_jax._fits.quantities import MEAN, Quantity
from barbs_jax._fits.segmentation import Cut, PerSegment, Segmentation
from barbs_jax._inputs.observed import Observed
from barbs_jax._inputs.traced_inputs import TracedSeries
from barbs_jax._kernels.twins import Values, namespace
from barbs_jax._kinds.wording import from_to
from barbs_jax._method.entry import Task
from barbs_jax._method.records import Series, Shapes
from barbs_jax._options import MAX_CELLS, Options
from barbs_jax._own_model import Layout
from barbs_jax._seasons import adjusting

Normals: TypeAlias = Float[np.ndarray, "n 2"]
After: TypeAlias = Bool[np.ndarray, " n"]

NOT_PUBLISHED = 'method="barbs" is for the mean of one series. Leave the method out.'
NO_FAMILY = (
    "family (--family) is for the mean, the trend or a regression of one series. Leave it out: tables and the other "
    "kinds take counts as they are."
)
_TURNS = 'n_changes="auto" (--n-changes auto)'


class Pen(Protocol):
    """What draws on the plot of one column, in that column's units."""

    @property
    def column(self) -> int:
        """The number of the column."""

    def steps(self, heights: Float[np.ndarray, " k+1"], label: str, *, central: bool = True) -> None:
        """Draw a height for each segment. One that is ``central``, such as a mean, is drawn in black."""

    def band(self, low: Float[np.ndarray, " k+1"], high: Float[np.ndarray, " k+1"], label: str) -> None:
        """Shade a range in each segment."""

    def envelope(self, reach: Float[np.ndarray, " k+1"], label: str) -> None:
        """Shade a distance in each segment, on both sides of the column's own steps and season."""

    def path(self, positions: Int[np.ndarray, " m"], heights: Float[np.ndarray, " m"], label: str) -> None:
        """Draw straight lines between some points. A NaN breaks them."""


class Move(NamedTuple):
    """One quantity at each change, in the column where it moved most."""

    name: str
    where: list[str] | None  # the names of those columns; None if there is only one
    before: Float[np.ndarray, " k"]
    after: Float[np.ndarray, " k"]


class Kind:
    """A kind of change, with the options that it was asked for with."""

    name: str

    # What it supports
    takes: tuple[str, ...] = ()  # those of the options q, min_jump, regressors, family and joined that it has a use for
    takes_tables = False
    fewest_columns = 1
    traces = True  # whether detect_padded can run it
    chooses = False  # whether it picks one of its `candidates`, and so makes no test of its own
    has_published_method = False
    has_turns = False  # whether one series has main turns in its terms: levels for one term, and lines for two
    searches_raw_values = False  # whether a batch without a season may skip `prepared`
    has_intercept = True  # beside any regressors
    fits_its_season = False  # so that none is taken off before its search
    needs_season = False
    shapes = Shapes()  # that a change may have
    layout: Layout | None = None  # of the user's parameters
    briefest = 5  # values for which a plain change must last to be found
    terms = 1  # fitted to each segment, besides any regressors' effects

    # What it reports
    quantities: tuple[Quantity, ...] = ()  # of each segment, besides the mean and the deviation; the first leads
    outlier, outlier_label = "spike", "spike set aside"  # what an outlier is called in a summary, and in a legend
    has_outliers = True  # whether spikes are left out of what is reported
    has_outline = False  # whether its fit is cut at the turns too
    outliers_left_by = "the tests and the fit"
    outliers_are_values = True  # and not steps or features, so that the means leave them out
    affects_columns = True  # whether `affected` is about the data's columns, and not about features
    shows_in_averages = False  # whether a heat map may average neighbouring rows without hiding it
    curve: str | None = None  # the label of its fit, if a plot must draw that value by value

    def __init__(self, options: Options) -> None:
        self.options = options

    def __eq__(self, other: Any) -> bool:
        return type(other) is type(self) and other._identity() == self._identity()

    def __hash__(self) -> int:
        return hash((type(self), self._identity()))

    def _identity(self) -> Any:
        return self.options

    @staticmethod
    def example(noise: Normals, after: After, size: float = 5) -> dict[str, Any]:
        """Return arguments of `detect`, ``x`` among them, with one unmistakable change where ``after`` turns true.

        ``noise`` is standard normal, and ``size`` in its deviations. The contract suite holds every kind to this.
        """
        raise NotImplementedError

    # The options

    def checked(self) -> "Kind":
        """Return itself, or raise if it was given an option that it has no use for."""
        options = self.options
        if options.min_jump and "min_jump" not in self.takes:
            raise ValueError(self.without_min_jump)
        if options.method == "barbs" and not self.has_published_method:
            raise ValueError(NOT_PUBLISHED)
        if options.wants_turns and not self.has_turns:
            raise ValueError(
                f"{_TURNS} describes a series by levels or lines, which a change in the {self.noun} does not have. "
                'Give n_changes (--n-changes) a number, or use change="auto", change="mean" or change="trend".'
            )
        if options.q != Options.q and "q" not in self.takes:
            raise ValueError('q says which quantile may change. Give change="quantile" with it, or leave it out.')
        if options.family != Options.family and "family" not in self.takes:
            raise ValueError(NO_FAMILY)
        if options.joined and "joined" not in self.takes:
            raise ValueError('joined (--joined) is for the lines of change="trend". Give that too, or leave it out.')
        return self

    @property
    def without_min_jump(self) -> str:
        """Why it does not take min_jump, and what to do instead."""
        return (
            f"min_jump is in the data's units, and a change in the {self.name} has none. "
            "Use a smaller alpha, min_size or n_changes to get fewer changes."
        )

    def check_regressors(self, regressors: Any) -> None:
        """Raise unless regressors are given exactly when it takes them."""
        if regressors is not None and "regressors" not in self.takes:
            raise ValueError(
                'regressors are for change="regression" (--change regression). Give that too, or leave them out.'
            )

    def terms_with(self, regressors: int) -> int:
        """Return how many numbers are fitted to each segment, given so many regressors."""
        return self.terms + regressors * self.has_intercept

    def check_cells(self, n: int, columns: int) -> None:
        """Raise if a table is too large to be analysed."""
        pairs = 0 if all(each.per_column for each in self.quantities) else columns * (columns - 1) // 2
        if columns > 1 and n * max(columns, pairs) > MAX_CELLS:
            width = f"{pairs:,} pairs of columns" if pairs > columns else f"{columns:,} columns"
            raise ValueError(
                f"The table has {n:,} rows and {width}; the limit on their product is {MAX_CELLS:,}. "
                "Average the rows, or analyse fewer columns at a time."
            )

    def for_columns(self, columns: int) -> "Kind":
        """Return the record for data of so many columns, with its method and its search settled; or raise."""
        if columns > 1 and not self.takes_tables:
            raise ValueError(
                f"change={self.name!r} is for one series, and the data has {columns:,} columns. Choose a column, "
                "or analyse each on its own with detect_batch (without --joint)."
            )
        if columns > 1 and self.options.family != Options.family:
            raise ValueError(NO_FAMILY)
        if columns > 1 and self.options.wants_turns:
            raise ValueError(
                f"{_TURNS} is for one series, and the data has {columns:,} columns. Give n_changes (--n-changes) a "
                "number, or analyse each column on its own with detect_batch (without --joint)."
            )
        return self.with_options(self.options.settled("calibrated", "seeded"))

    def with_options(self, options: Options) -> "Kind":
        """Return the same record with other options."""
        return type(self)(options)

    # The search

    def adjusted(self, observed: Observed) -> Observed:
        """Return checked data with their season allowed for."""
        return adjusting.adjusted(observed, self.options)

    def prepared(self, observed: Observed) -> Observed:
        """Return checked data with anything that it works out from them first; or raise."""
        return observed

    def traceable(self, series: TracedSeries, shift: Array) -> tuple["Kind", TracedSeries, Array]:
        """Run any code of the user's on a series that lacks a ``shift``, before the detector's program begins."""
        return self, series, shift

    def traced(self, series: TracedSeries) -> TracedSeries:
        """Do inside that program what `adjusted` and `prepared` do."""
        return series

    def is_valid(self, values: Float[Values, "n ..."]) -> Values:
        """Return whether each value is one that it can have."""
        return namespace(values).isfinite(values)

    def candidates(self) -> list["Kind"]:
        """Return the kinds whose searches are run."""
        return [self]

    def remarks(
        self, observed: Observed, residuals: Float[np.ndarray, "n ..."], segmentation: Segmentation
    ) -> tuple[str, ...]:
        """Return sentences for the summary on what else it saw as it chose. They are asked for only when shown."""
        return ()

    def task(self, data: Observed | TracedSeries) -> Task:
        """Return the rows that are searched, and the shapes that a change may have. The data may be traced."""
        values, shapes, terms = data.tested.T, self.shapes, data.regressors and data.regressors.values.T
        xp, n = namespace(values), values.shape[-1]
        times = data.times if shapes.lines or shapes.rivalled else xp.arange(n, dtype=values.dtype)
        known, ones = xp.asarray(np.isin(np.arange(n), data.known)), xp.ones(n, values.dtype)
        offset = 0 * ones if data.offset is None and shapes.family != Shapes().family else data.offset
        if terms is not None and self.has_intercept:
            terms = xp.concatenate([ones[None], terms])
            shapes = shapes._replace(shortest=len(terms) + 1)
        return Task(Series(values, times, xp.int32(n), known, ones, offset, terms), shapes)

    # The fit

    def fitted(self, cut: Cut) -> tuple[Cut, Fit]:
        """Fit the season again, now that its level may jump at the changes, and then the rest without it."""
        observed, model = cut.observed, Fit()
        if observed.periods:
            explained = self.explained(cut._replace(observed=observed._replace(values=observed.tested)))
            model = Fit(
                adjusting.seasonal(
                    observed,
                    observed.in_callers_positions(cut.corners.places if cut.corners else cut.bounds[1:-1]),
                    explained,
                )
            )
            cut = cut._replace(observed=model.without_season(observed))
        return cut, self.fit(cut, model)

    def explained(self, cut: Cut) -> Float[np.ndarray, " n"] | float:
        """Return the part of the values that the final fit of their season must not see."""
        return 0.0

    def fit(self, cut: Cut, model: Fit) -> Fit:
        """Return the model with its own part fitted, such as a line for each segment."""
        return model

    def affected(self, searched: Bool[np.ndarray, "k columns"], model: Fit) -> Bool[np.ndarray, "k columns"]:
        """Return what each change affects, given what its search said."""
        return searched

    def pytree(self, vector: Any) -> Any:
        """Return a segment's estimates in the form of the user's parameters; None if the user gave none."""
        return None

    def padded_fit(self, series: TracedSeries, kept: Float[Array, " n"], segments: PaddedSegments) -> PaddedFit | None:
        """Do the same inside a trace, from the rows where ``kept`` is 1. None leaves each segment its mean."""
        return None

    def means(self, cut: Cut) -> Float[np.ndarray, "k+1 ..."]:
        """Return the mean of each segment."""
        return segment_means(cut.values, cut.bounds, cut.outliers if self.outliers_are_values else cut.outliers[:0])

    def jumps(self, segmentation: Segmentation) -> Float[np.ndarray, "k ..."]:
        """Return the size of each change."""
        return np.diff(segmentation.means, axis=0)

    def slopes(self, segmentation: Segmentation) -> Float[np.ndarray, " k+1"]:
        """Return the slope of each segment."""
        return segmentation.slopes

    def level(self, segmentation: Segmentation) -> Float[np.ndarray, "length ..."]:
        """Return the fit at each of the caller's positions, without the season."""
        return np.repeat(segmentation.means, np.diff(segmentation.bounds), axis=0)

    def outline(self, segmentation: Segmentation) -> Float[np.ndarray, "length ..."]:
        """Return the same fit, cut at the turns too."""
        lines = segmentation.model.outline
        return self.level(segmentation) if lines is None else lines.at(segmentation.times)

    def measure(self, segmentation: Segmentation) -> dict[str, PerSegment]:
        """Return each segment's mean, its deviation as ``std``, and its `quantities`."""
        raise NotImplementedError

    def warning(self, segmentation: Segmentation) -> str | None:
        """Return what the residuals show to be wrong with the answer, and a remedy; None if nothing shows."""
        return None

    # The words and the plot

    @property
    def noun(self) -> str:
        """What may change, as a summary says it."""
        return self.name

    def subject(self, data: str) -> str:
        """Return what was searched, given a phrase such as '500 values of flow'."""
        return f"the {self.noun} of {data}"

    @property
    def parts(self) -> tuple["Kind", ...]:
        """The kinds that it joins, or itself."""
        return (self,)

    def moves(self, segmentation: Segmentation) -> Iterator[Move]:
        """Yield how the leading quantity of each part moved."""
        changes = np.arange(len(segmentation.affected))
        for quantity in (part.quantities[0] for part in self.parts):
            table, labels = segmentation[quantity.name], quantity.labels(segmentation)
            where = quantity.moved_most(segmentation)
            names = [labels[at] for at in where] if labels[1:] else None
            yield Move(quantity.name, names, table[changes, where], table[changes + 1, where])

    def affected_names(self, segmentation: Segmentation) -> list[list[str]]:
        """Return the names of the columns that each change affects, from the one that moved most."""
        quantity = self.quantities[0] if self.quantities[0].per_column else MEAN
        labels, order = quantity.labels(segmentation), np.argsort(-quantity.sizes(segmentation), axis=1, kind="stable")
        return [[labels[at] for at in row[shows[row]]] for row, shows in zip(order, segmentation.affected, strict=True)]

    def summary_columns(self, segmentation: Segmentation) -> dict[str, list[str]]:
        """Return the columns of a summary that say what moved, as text."""
        columns = {}
        for name, where, before, after in self.moves(segmentation):
            texts = from_to(before, after)
            columns[name] = texts if where is None else list(map("{}: {}".format, where, texts))
        return columns

    def frame_columns(self, segmentation: Segmentation) -> dict[str, Any]:
        """Return the columns of ``to_frame`` that say the same, as numbers."""
        columns: dict[str, Any] = {}
        for name, where, before, after in self.moves(segmentation):
            columns |= {} if where is None else {f"{name}_of": where}
            columns |= {f"{name}_before": before, f"{name}_after": after}
        return columns

    def draw(self, pen: Pen, segmentation: Segmentation) -> None:
        """Draw what it fitted to one column. A `Unitless` quantity is drawn without its help."""


class Conclusion(NamedTuple):
    """The answer for one series, and the candidate in whose terms it is given."""

    outcome: Outcome
    kind: Kind
