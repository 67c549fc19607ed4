"""The second look on the host: from the outcome of a search to the one that holds under slow noise."""

import math
from dataclasses import replace
from functools import lru_cache, partial
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from barbs_jax._drivers.chunk import lengths_of
from barbs_jax._drivers.devices import default_device, own_settings
from barbs_jax._drivers.keys import Key, host_words
from barbs_jax._drivers.outcome import Job, Outcome
from barbs_jax._drivers.records import RECORD
from barbs_jax._options import Options
from barbs_jax._procedure.answer import Answer
from barbs_jax._slow_noise import ratio_test, resampling, screen, views
from barbs_jax._slow_noise.ratio_test import Background, Question, Tested
from barbs_jax._slow_noise.resampling import Draws
from barbs_jax._slow_noise.review import MARGIN, Look, Review, Weighed, weighed
from barbs_jax._slow_noise.search import Found
from barbs_jax._slow_noise.spikes import without_spikes
from barbs_jax._slow_noise.views import LONGEST, Series

STAGE = "slow"  # of these tests, among a result's
_draw = jax.jit(Draws.of, static_argnums=(1, 2))


@lru_cache(4)
def _draws(words: tuple[int, int], count: int) -> Draws:
    with own_settings(default_device()):
        return Draws(*(np.asarray(each, float) for each in _draw(np.array(words, np.uint32), count, LONGEST)))


def _on_unit_scale(values: Float[np.ndarray, "... n"]) -> tuple[Float[np.ndarray, "... n"], Int[np.ndarray, "... 1"]]:
    """Return each series within [-1, 1], and the power of two that it was divided by, which loses nothing."""
    exponents = np.frexp(np.maximum(values.max(-1, keepdims=True), -values.min(-1, keepdims=True)))[1]
    return np.ldexp(values, -exponents), exponents


def suspects(
    values: Float[np.ndarray, "rows n"],
    times: Float[np.ndarray, " n"] | None,
    places: Int[np.ndarray, "rows slots"],
    spikes: Int[np.ndarray, " spikes"],
    windows: Int[np.ndarray, " rows"],
) -> Bool[np.ndarray, " rows"]:
    """Return whether each series' noise may be slow. Places are padded with n, and spikes counted row by row."""
    (rows, n), kept = values.shape, np.ones(values.size)
    flat, origins, kept[spikes] = _on_unit_scale(values)[0].ravel(), n * np.arange(rows), 0
    starts = np.sort(np.append(origins, (origins[:, None] + places)[places < n]))
    times = None if times is None else np.tile(times, rows)
    whole, cut = (screen.residuals(flat, times, kept, each).reshape(rows, n) for each in (origins, starts))
    return screen.may_be_slow(
        flat.reshape(rows, n), whole, cut, (places < n).sum(1), windows, sloping=times is not None
    )


def job_suspects(job: Job, answer: Answer) -> Bool[np.ndarray, " members"]:
    """Do the same for the members of a job that searched their levels, those of each length together."""
    lengths, found = lengths_of(job.series, job.members), np.zeros(len(job.members), bool)
    for n in np.unique(lengths).tolist():
        rows = np.flatnonzero(lengths == n)
        with own_settings(default_device()):
            chosen = job.members[rows]
            values = np.asarray(
                job.series[chosen] if hasattr(job.series, "shape") else [job.series[at] for at in chosen.tolist()],
                float,
            )
        marked = np.flatnonzero(answer.marked[rows, 0].any(1))
        spikes = np.concatenate([rows[:0], *(n * at + job.outcome(answer, rows[at]).outliers for at in marked)])
        found[rows] = suspects(values, None, answer.unselected[rows], spikes, answer.window[rows])
    return found


def series_of(
    values: Float[np.ndarray, " n"], times: Float[np.ndarray, " n"] | None, places: Int[np.ndarray, " k"]
) -> Series:
    """Return a series as the tests take it. Given times, its lines between some places rise evenly across gaps."""
    times = np.arange(len(values), dtype=float) if times is None else times
    values, gaps = _on_unit_scale(values)[0], np.diff(times, prepend=times[0] - 1)
    if (gaps != 1).any():
        starts, kept = np.append(0, places), np.ones(len(values))
        centred = screen.residuals(times, None, kept, starts)
        products, squares = (np.add.reduceat(centred * each, starts) for each in (values, centred))
        slopes = (products / np.where(squares > 0, squares, 1)).repeat(np.diff(starts, append=len(values)))
        values = values - (slopes * (gaps - 1)).cumsum()
    return Series(without_spikes(values), times)


class _Log(NamedTuple):
    """The records of the tests as they are made."""

    resamples: int
    rows: list[tuple]

    def add(self, start: int, stop: int, found: Tested, level: float) -> None:
        """Record a test."""
        # Near the critical value the tail falls as a normal one. Far below it, Bonferroni's bound is nearer.
        bound = 2 * math.log(max(found.chances, 1) / level)
        excess = math.log(found.pvalue / level)
        critical = math.sqrt(bound if found.pvalue == 1 else max(found.statistic**2 + 2 * excess, 0))
        is_close = abs(excess) < 2 * resampling.SCATTER / math.sqrt(self.resamples)
        place = found.start + found.width // 2
        self.rows.append(
            (
                start,
                stop,
                found.statistic,
                critical,
                found.pvalue,
                level,
                self.resamples,
                place,
                excess <= 0,
                is_close,
                STAGE,
            )
        )

    def records(self, earlier: Outcome | None = None) -> np.ndarray:
        """Return them, the longest first, after those of an earlier search."""
        own = np.array(sorted(self.rows, key=lambda row: row[0] - row[1]), RECORD)
        return own if earlier is None else np.concatenate([earlier.records(), own])


def _review(
    series: Series, values: Float[np.ndarray, " n"], options: Options, look: Look, key: Key
) -> tuple[Review, _Log]:
    log = _Log(resampling.count_for(options.n_resamples), [])
    least = math.ldexp(options.min_jump or 0, -int(_on_unit_scale(values)[1][0]))
    draws = _draws(tuple(host_words(key).tolist()), log.resamples)
    return Review(series, options, look.sloping, least, draws, log.add), log


def with_changes(outcome: Outcome, found: Found) -> Outcome:
    """Return an outcome with other changes, all of them significant."""
    true = np.ones(len(found.places), bool)
    places = found.places.astype(np.int64)
    return outcome._replace(
        location=places,
        refined=places.copy(),
        interval=found.intervals,
        pvalue=found.pvalues,
        searched=true,
        significant=true,
        affected=true[:, None].copy(),
    )


def reviewed(
    outcome: Outcome,
    values: Float[np.ndarray, " n"],
    times: Float[np.ndarray, " n"] | None,
    options: Options,
    look: Look,
    key: Key,
) -> Outcome:
    """Return the outcome that holds however the series wanders. If the search's own does, that is returned itself."""
    # A change that the options leave out is no part of the noise.
    places, window = outcome.location if look.given else outcome.all_changes, np.asarray(outcome.window)
    if look.given and options.fixed_count is not None:
        return outcome
    if not look.given and not suspects(values[None], times, places[None], outcome.outliers, window[None]):
        return outcome
    series = series_of(values, times, places)
    if look.given:
        review, log = _review(series, values, options, look, key)
        found = review.with_jumps(Found.of(places, outcome.pvalue, outcome.interval))[0]
        jumps = found.places[found.sudden].astype(np.int64)
        outliers = np.setdiff1d(outcome.outliers, jumps)
        return with_changes(outcome, found)._replace(
            steps=jumps, outliers=outliers, records=partial(log.records, outcome)
        )

    if not (account := weighed(series, places, window, sloping=look.sloping)).is_slow:
        return outcome
    review, log = _review(series, values, options, look, key)
    if options.fixed_count is not None and len(outcome.location):
        pvalues, significant = review.retested(outcome.location, account.background)
        return outcome._replace(pvalue=pvalues, significant=significant, records=log.records, wanders=True)
    if options.fixed_count is not None:
        return outcome
    return with_changes(outcome, review.changes(places, account)[0])._replace(records=log.records, wanders=True)


def is_slow(outcome: Outcome, values: Float[np.ndarray, " n"]) -> bool:
    """Return whether the noise about the levels of an outcome is slow. A slope counts as that too."""
    places, window = outcome.location, np.asarray(outcome.window)
    is_suspect = suspects(values[None], None, places[None], outcome.outliers, window[None])[0]
    return bool(is_suspect and weighed(series_of(values, None, places), places, window, sloping=False).is_slow)


def searched_anew(
    outcome: Outcome,
    values: Float[np.ndarray, " n"],
    times: Float[np.ndarray, " n"],
    options: Options,
    look: Look,
    key: Key,
) -> Outcome:
    """Return an outcome with the changes that the tests under slow noise find by themselves."""
    series = series_of(values, times, none := outcome.location[:0])
    account = Weighed(True, none > 0, Background.none(series.values))
    return with_changes(outcome, _review(series, values, options, look, key)[0].changes(none, account)[0])


def pvalues_between(
    values: Float[np.ndarray, " n"],
    times: Float[np.ndarray, " n"] | None,
    places: Int[np.ndarray, " k"],
    options: Options,
    look: Look,
    key: Key,
) -> Float[np.ndarray, " k"]:
    """Return the p-value of a change between each place's neighbours, whatever the noise."""
    series = series_of(values, times, places)
    review = _review(series, values, replace(options, min_size=None), look, key)[0]
    return review.retested(places, Background.none(series.values))[0]


def path(
    values: Float[np.ndarray, " n"],
    times: Float[np.ndarray, " n"] | None,
    start: int,
    stop: int,
    options: Options,
    look: Look,
) -> Float[np.ndarray, " n"]:
    """Return the path of the test of ``start:stop``. It is NaN off the test's places."""
    stretch = series_of(values, times, np.zeros(0, int)).part(np.int64(start), np.int64(stop), LONGEST)
    block, whole = -(-stretch.length // LONGEST), np.full(len(values), np.nan)
    question = Question(look.sloping, look.sloping and not look.given, MARGIN, options.confidence)
    own = ratio_test.path(views.in_blocks(stretch, block), question)
    whole[start + block * np.arange(len(own))] = own
    return whole
