"""One p-value for each series of a batch, and Benjamini and Hochberg's choice among them.

A series' p-value is the least alpha at which it shows a change. Its changes' own p-values give an upper estimate, which
settles most series. Only those that might lie on either side of the threshold are searched again, at that very level,
where each test draws as many resamples as it needs.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from barbs_jax._api.batch_answers import Answers
from barbs_jax._api.batch_checks import Batch
from barbs_jax._options import Options
from barbs_jax._procedure.rules import confirmation_interval

Search = Callable[[Batch, Options], Answers]
_JUST_BELOW = 1 - 1e-9  # so that rounding cannot lift the q-value of a series at the threshold above the rate


class Screening(NamedTuple):
    """The series that stand at some false discovery rate."""

    pvalues: Float[np.ndarray, " series"]  # NaN for one that showed no change, or was not analysed
    selected: Bool[np.ndarray, " series"]
    overturned: list[
        tuple[Answers, Int[np.ndarray, " some"]]
    ]  # later searches, and the series that lost their changes there


def at_level(options: Options, alpha: float) -> Options:
    """Return options that search for the significant changes at some level."""
    return replace(options, alpha=alpha, n_changes=None)


def _chances(options: Options) -> int:
    """Return how many times alpha a series is given: once for the search, and once for each known change."""
    return 1 + len(options.known or ())


def pvalues_of_changed(answers: Answers) -> Float[np.ndarray, " series"]:
    """Return the least alpha of any significant change of each series, and NaN for one that has none."""
    lengths, options = answers.series.lengths.copy(), answers.options
    pvalues = np.where(answers.padded("significant", np.array(False)), answers.padded("pvalue", np.ones(())), np.inf)
    if options.is_published:  # whose p-values are over their shares of the series for that
        for index, observed in answers.gapped().items():
            lengths[index] = len(observed.values)
        bounds = np.column_stack([0 * lengths, answers.padded("location", lengths), lengths])
        start, stop = confirmation_interval(bounds[:, :-2], bounds[:, 1:-1], bounds[:, 2:])
        pvalues = pvalues * np.maximum(lengths, 1)[:, None] / np.maximum(stop - start, 1)
    least = pvalues.min(1, initial=np.inf)
    return np.where(least < np.inf, np.minimum(_chances(options) * np.minimum(least, options.alpha), 1), np.nan)


def pvalues_of_unchanged(answers: Answers, chosen: Int[np.ndarray, " some"]) -> Float[np.ndarray, " some"]:
    """Return the alpha at which the nearest miss among the tests of each of some series would have rejected."""
    ratios = np.maximum(answers.nearest_misses(chosen), 1 / _JUST_BELOW)
    return np.minimum(_chances(answers.options) * answers.options.alpha * ratios, 1)


def screen(answers: Answers, fdr: float, search: Search) -> Screening:
    """Return the series that Benjamini and Hochberg's procedure selects, given answers at an alpha of fdr or more."""
    pvalues = pvalues_of_changed(answers)
    overturned: list[tuple[Answers, Int[np.ndarray, " some"]]] = []
    selected, analysed = ~np.isnan(pvalues), max(int(answers.series.is_sound().sum()), 1)
    while True:
        threshold = _JUST_BELOW * fdr * selected.sum() / analysed
        if not len(open_ones := np.flatnonzero(selected & (pvalues > threshold))):
            return Screening(pvalues, selected, overturned)
        again = search(
            answers.series.among(open_ones), at_level(answers.options, threshold / _chances(answers.options))
        )
        own = pvalues_of_changed(again)[open_ones]
        pvalues[open_ones], selected[open_ones] = (
            np.fmin(pvalues[open_ones], np.minimum(own, threshold)),
            ~np.isnan(own),
        )
        overturned.append((again, open_ones[np.isnan(own)]))


def screened_answers(series: Batch, options: Options, fdr: float, search: Search) -> tuple[Answers, Screening]:
    """Return answers in which only the selected series have a significant change. Those keep all that pass alpha."""
    answers = search(series, at_level(options, max(options.alpha, fdr)))
    screened = screen(answers, fdr, search)
    for each in screened.overturned:
        answers.adopt(*each)
    if options.alpha < fdr:
        strict = search(series.among(np.flatnonzero(screened.selected)), options)
        answers.adopt(strict, np.flatnonzero(~np.isnan(pvalues_of_changed(strict))))
    return answers, screened


def qvalues(pvalues: Float[np.ndarray, " series"]) -> Float[np.ndarray, " series"]:
    """Return the least false discovery rate at which each series is selected. NaN stays NaN."""
    from scipy.stats import false_discovery_control

    adjusted, present = pvalues.copy(), ~np.isnan(pvalues)
    adjusted[present] = false_discovery_control(pvalues[present])
    return adjusted
