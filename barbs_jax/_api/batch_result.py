"""The result of `detect_batch`."""

import operator
from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Bool, Float, Int

from barbs_jax._api import screening
from barbs_jax._api.batch_answers import Answers
from barbs_jax._api.detection import Detection
from barbs_jax._api.screening import Screening, Search
from barbs_jax._display import overview
from barbs_jax._display.table_formats import plain_table
from barbs_jax._inputs.observed import NotFiniteError
from barbs_jax._kinds.lookup import kind_of
from barbs_jax._status import Status
from barbs_jax._text import counted, printable, worded

if TYPE_CHECKING:
    import pandas as pd

_LISTED = 10  # changed series in the summary


class BatchResult:
    """The changes in many series. ``batch[i]`` is what `detect` returns for series i.

    The whole-batch arrays have one row per series. Past its count, a row is padded with the series' length.

    Attributes:
        counts: The number of changes in each series; 0 for one that was not analysed.
        status: The `Status` of each series.
        errors: Why a series was not analysed, by its index.
        fdr: The false discovery rate that was asked for, if any.
    """

    def __init__(self, answers: Answers, search: Search, fdr: float | None, screened: Screening | None) -> None:
        self._answers, self._search, self.fdr, self._screened = answers, search, fdr, screened
        self.counts: Int[np.ndarray, " series"] = answers.numbers("count")
        others = answers.series.others
        self.errors = {index: str(each) for index, each in sorted(others.items()) if isinstance(each, Exception)}
        self.status: Int[np.ndarray, " series"] = np.full(len(self), Status.OK, np.int32)
        for index in self.errors:
            self.status[index] = Status.NOT_FINITE if isinstance(others[index], NotFiniteError) else Status.INVALID

    @cached_property
    def changepoints(self) -> Int[np.ndarray, "series most"]:
        """The change points of each series."""
        return self._answers.positions("location", np.int64)

    @cached_property
    def refined(self) -> Int[np.ndarray, "series most"]:
        """The refined locations."""
        return self._answers.positions("refined", np.int64)

    @cached_property
    def intervals(self) -> Float[np.ndarray, "series most 2"]:
        """The confidence intervals."""
        return self._answers.positions("interval", np.float64, (2,))

    @cached_property
    def windows(self) -> Int[np.ndarray, " series"]:
        """The window of each series; 0 for one that was not analysed."""
        return self._answers.numbers("window")

    @cached_property
    def _strengths(self) -> Float[np.ndarray, " series"]:
        """The p-values that are known without further work, and NaN for the other series."""
        return self._screened.pvalues if self._screened else screening.pvalues_of_changed(self._answers)

    @cached_property
    def changed(self) -> Bool[np.ndarray, " series"]:
        """Whether each series has a significant change."""
        return self._screened.selected if self._screened else ~np.isnan(self._strengths)

    @cached_property
    def pvalues(self) -> Float[np.ndarray, " series"]:
        """The p-value of "nothing changed" in each series; NaN if it was not analysed. Worked out when first read."""
        answers, options = self._answers, self._answers.options
        if options.n_changes is not None:
            answers = self._search(answers.series, screening.at_level(options, options.alpha))
        pvalues = (self._screened or screening.screen(answers, options.alpha, self._search)).pvalues.copy()
        unchanged = np.flatnonzero(np.isnan(pvalues) & (self.status == Status.OK))
        pvalues[unchanged] = screening.pvalues_of_unchanged(answers, unchanged)
        return pvalues

    @cached_property
    def qvalues(self) -> Float[np.ndarray, " series"]:
        """The least false discovery rate at which each series would be reported, by Benjamini and Hochberg."""
        return screening.qvalues(self.pvalues)

    @cached_property
    def _low_qvalues(self) -> Float[np.ndarray, " series"]:
        """The q-values of the selected series, which do not depend on how large the other p-values are."""
        pvalues = np.where(self.changed, self._strengths, np.where(self.status == Status.OK, 1, np.nan))
        return np.where(self.changed, screening.qvalues(pvalues), np.nan)

    def __len__(self) -> int:
        return len(self.counts)

    def __getitem__(self, index: int) -> Detection:
        if not -len(self) <= operator.index(index) < len(self):
            raise IndexError(f"The batch has {len(self)} series, so there is no series {index}.")
        index = operator.index(index) % len(self)
        observed = self._answers.series.observed(index)
        if isinstance(observed, Exception):
            raise ValueError(f"Series {index} was not analysed. {observed}")
        return Detection._of(self._answers.conclusion(index), observed, kind_of(self._answers.options, observed.width))

    def __iter__(self) -> Iterator[Detection]:
        return (self[index] for index in range(len(self)))

    @cached_property
    def names(self) -> list[Any]:
        """What each series is called: its group's key, a tuple if there are several; its column; or its number."""
        keys = self._answers.series.keys
        if keys is None:
            return list(range(len(self)))
        columns = [list(keys[name]) for name in keys]
        return list(zip(*columns, strict=True)) if columns[1:] else columns[0]

    def _name(self, index: int) -> str:
        name = self.names[index]
        return printable(", ".join(map(str, name)) if isinstance(name, tuple) else str(name))

    def to_frame(self) -> "pd.DataFrame":
        """Return one row per change: its group, or its ``series``, and then the columns of `Detection.to_frame`.

        With ``fdr``, the last column is the series' ``qvalue``.
        """
        import pandas as pd

        # One series is enough to give a table without changes its columns.
        chosen = np.flatnonzero(self.counts if self.counts.any() else self.status == Status.OK)[
            : None if self.counts.any() else 1
        ]
        series, columns = overview.changes_of({index: self[index] for index in chosen.tolist()})
        if self.fdr is not None:
            columns["qvalue"] = self._low_qvalues[series].tolist()
        keys = self._answers.series.keys
        keys = pd.DataFrame({"series": range(len(self))} if keys is None else keys)
        keys = (
            keys.iloc[series]
            .reset_index(drop=True)
            .rename(columns=lambda name: f"group_{name}" if name in columns else name)
        )
        return pd.concat([keys, pd.DataFrame(columns)], axis=1)

    def _ranking(self, names: dict[int, str]) -> overview.Ranking:
        """Return what an overview of some named series needs."""
        changed = sorted(filter(self.changed.__getitem__, names), key=self._strengths.__getitem__)
        qvalues = {} if self.fdr is None else {names[index]: float(self._low_qvalues[index]) for index in changed}
        analysed, alpha = len(self) - len(self.errors), self._answers.options.alpha
        return overview.Ranking([names[index] for index in changed], qvalues, analysed, alpha, self.fdr)

    def __repr__(self) -> str:
        changed = np.flatnonzero(self.changed)
        found = f"{counted(int(self.counts.sum()), 'change')} in {np.count_nonzero(self.counts):,} of them"
        failed = f"; not analysed: {', '.join(map(self._name, list(self.errors)[:20]))}" if self.errors else ""
        lines = [f"BatchResult({len(self):,} series, {found}{failed})"]
        listed = changed[np.argsort(self._strengths[changed], kind="stable")[:_LISTED]].tolist()
        ranking = self._ranking(names := {index: self._name(index) for index in listed})
        if listed:
            rows = overview.rows({names[index]: self[index] for index in listed}, {}, ranking, _LISTED)
            lines += [plain_table(rows, overview.flush_left(rows))]
            lines += [f"These are the strongest of {len(changed):,}; to_frame() has all."] * (len(changed) > _LISTED)
        return "\n".join([*lines, worded(ranking.expectation(len(changed)), flags=False)])
