"""An answer of our method as results read it."""

from functools import partial

import numpy as np

from barbs_jax._drivers.outcome import Outcome
from barbs_jax._drivers.records import RECORD
from barbs_jax._method import bootstrap
from barbs_jax._method.records import Settings
from barbs_jax._method.search import Log
from barbs_jax._method.stages import Answer

ENGINE = "direct"  # as results name it: there is a multiplier for each value
KNOWN = "known"  # the stage of the test at a known place
_CLOSE = 3.0  # over the root of the resamples: two standard errors of the log of a resampled p-value


def _records(answer: Answer, settings: Settings) -> np.ndarray:
    """Return the last test of each segment, and then that of each change."""
    bounds = np.append(answer.bounds, answer.n)
    pvalue, level, statistic, resampled = np.hstack([answer.segments, answer.changes[:4, 1:]])
    is_known, resamples = answer.known[1:], bootstrap.count_of(settings.n_resamples)
    # The statistic that would have given the level, on the scale on which p is exp(-S^2 / 2) and a z's is not.
    with np.errstate(divide="ignore", invalid="ignore"):
        squared = -2 * np.log(level) + np.where(resampled > 0, statistic**2 + 2 * np.log(pvalue), 0)
        is_close = (resampled > 0) & (np.abs(np.log(pvalue / level)) < _CLOSE / np.sqrt(resamples))
    records = np.empty(len(level), RECORD)
    records["start"], records["stop"] = np.append(bounds[:-1], bounds[:-2]), np.append(bounds[1:], bounds[2:])
    records["location"] = np.append(answer.likeliest, bounds[1:-1])
    records["stage"] = ["search"] * len(answer.bounds) + np.where(is_known, KNOWN, "confirm").tolist()
    records["statistic"], records["critical_value"] = statistic, np.sqrt(np.abs(squared))
    records["pvalue"], records["level"], records["resamples"] = pvalue, level, resampled * resamples
    records["rejected"], records["borderline"] = pvalue <= level, is_close
    return records[level > 0]


def outcome_of(answer: Answer, settings: Settings) -> Outcome:
    """Return an answer as the published method's are given."""
    places, log = answer.bounds[1:].astype(np.int64), Log(*answer.changes[:, 1:])
    return Outcome(
        window=int(answer.window),
        engine=ENGINE,
        location=places,
        refined=places.copy(),
        interval=np.stack([log.low, log.high], axis=1),
        pvalue=log.adjusted(settings.alpha),
        searched=np.ones(len(places), bool),
        significant=log.pvalue <= log.level,
        affected=answer.affected[:, 1:].T,
        outliers=np.flatnonzero(answer.spikes.T),
        steps=np.flatnonzero(answer.steps.T),
        records=partial(_records, answer, settings),
        wanders=bool(answer.wanders),
        measured=log.sizes,
    )
