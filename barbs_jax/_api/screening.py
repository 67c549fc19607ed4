"""One p-value for each series of a batch, and Benjamini and Hochberg's choice among them.

A series' p-value is the least alpha at which it shows a change. Its changes' own p-values give an upper estimate, which
settles most series. Only those that might lie on either side of the threshold are searched again, at that very level,
where each test draws as many resamples as it needs.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np
from jaxtyping import Bool, Float

from barbs_jax._api.batch_checks import Batch
from barbs_jax._api.batch_search import Answers
from barbs_jax._api.passing import Conclusion
from barbs_jax._drivers.outcome import Outcome
from barbs_jax._inputs.observed import Observed
from barbs_jax._options import Options
from barbs_jax._procedure.rules import confirmation_interval

Search = Callable[[Batch, Options], Answers]
_JUST_BELOW = 1 - 1e-9  # so that rounding cannot lift the q-value of a series at the threshold above the rate


class Screening(NamedTuple):
    """The series that stand at some false discovery rate."""

    pvalues: Float[np.ndarray, " series"]  # NaN for one that showed no change, or was not analysed
    selected: Bool[np.ndarray, " series"]
    overturned: dict[int, Conclusion]  # the answer, with no significant change, of each that showed one at first


def at_level(options: Options, alpha: float) -> Options:
    """Return options that search for the significant changes at some level."""
    return replace(options, alpha=alpha, n_changes=None)


def _chances(options: Options) -> int:
    """Return how many times alpha a series is given: once for the search, and once for each known change."""
    return 1 + len(options.known or ())


def _pvalue(outcome: Outcome, n: int) -> float:
    """Return the least alpha of any change. The paper's p-values are over their shares of the series for that."""
    bounds = np.concatenate([[0], outcome.location, [n]])
    start, stop = confirmation_interval(bounds[:-2], bounds[1:-1], bounds[2:])
    shares = np.maximum(stop - start, 1) / n if outcome.measured is None else 1
    return float((outcome.pvalue / shares)[outcome.significant].min())


def pvalues_of_changed(answers: Answers) -> Float[np.ndarray, " series"]:
    """Return the p-value of each series with a significant change, and NaN for the others."""
    series, pvalues = answers.series, np.full(len(answers.series.lengths), np.nan)
    for index in np.flatnonzero(answers.numbers("count")).tolist():
        if (outcome := answers.conclusion(index).outcome).significant.any():
            n = len(cast(Observed, series.others[index]).values) if index in series.others else series.lengths[index]
            pvalues[index] = _chances(answers.options) * min(_pvalue(outcome, n), answers.options.alpha)
    return np.minimum(pvalues, 1)


def pvalue_of_unchanged(answers: Answers, index: int) -> float:
    """Return the alpha at which the nearest miss among a series' tests would have rejected."""
    tests, alpha = answers.conclusion(index).outcome.records(), answers.options.alpha
    ratio = (tests["pvalue"] / tests["level"])[~tests["rejected"]].min(initial=np.inf)
    return min(_chances(answers.options) * alpha * max(float(ratio), 1 / _JUST_BELOW), 1)


def screen(answers: Answers, fdr: float, search: Search) -> Screening:
    """Return the series that Benjamini and Hochberg's procedure selects, given answers at an alpha of fdr or more."""
    pvalues = pvalues_of_changed(answers)
    overturned: dict[int, Conclusion] = {}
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
        overturned |= {index: again.conclusion(index) for index in open_ones[np.isnan(own)].tolist()}


def screened_answers(series: Batch, options: Options, fdr: float, search: Search) -> tuple[Answers, Screening]:
    """Return answers in which only the selected series have a significant change. Those keep all that pass alpha."""
    answers = search(series, at_level(options, max(options.alpha, fdr)))
    screened = screen(answers, fdr, search)
    answers.revise(screened.overturned)
    if options.alpha < fdr:
        strict = search(series.among(np.flatnonzero(screened.selected)), options)
        still_changed = np.flatnonzero(~np.isnan(pvalues_of_changed(strict))).tolist()
        answers.revise({index: strict.conclusion(index) for index in still_changed})
    return answers, screened


def qvalues(pvalues: Float[np.ndarray, " series"]) -> Float[np.ndarray, " series"]:
    """Return the least false discovery rate at which each series is selected. NaN stays NaN."""
    from scipy.stats import false_discovery_control

    adjusted, present = pvalues.copy(), ~np.isnan(pvalues)
    adjusted[present] = false_discovery_control(pvalues[present])
    return adjusted
