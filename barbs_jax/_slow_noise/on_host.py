"""The second look on the host: from the outcome of a search to the one that holds under slow noise."""

import math
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np
from jaxtyping import Array, Float, Int, UInt32

from barbs_jax._drivers.compiling import Effort, Program
from barbs_jax._drivers.devices import default_device, own_settings
from barbs_jax._drivers.keys import Key, host_words
from barbs_jax._drivers.outcome import Outcome
from barbs_jax._options import Options
from barbs_jax._procedure.stepwise import Found
from barbs_jax._slow_noise import ratio_test, resampling, screen, views
from barbs_jax._slow_noise.log import Log
from barbs_jax._slow_noise.ratio_test import Background, Question
from barbs_jax._slow_noise.resampling import Draws
from barbs_jax._slow_noise.review import MARGIN, Look, Review
from barbs_jax._slow_noise.spikes import without_spikes
from barbs_jax._slow_noise.suspects import rescaled, suspects
from barbs_jax._slow_noise.views import LONGEST, Series
from barbs_jax._slow_noise.weighing import Weighed, weighed


@partial(Program, effort=lambda _: Effort.SOME)
def _draw(count: int, key: UInt32[Array, " 2"]) -> Draws:
    return Draws.of(key, count, LONGEST)


@lru_cache(4)
def _draws(words: tuple[int, int], count: int) -> Draws:
    with own_settings(device := default_device()):
        return Draws(*(np.asarray(each, float) for each in _draw(count, device, np.array(words, np.uint32))))


def series_of(
    values: Float[np.ndarray, " n"], times: Float[np.ndarray, " n"] | None, places: Int[np.ndarray, " k"]
) -> Series:
    """Return a series as the tests take it. Given times, its lines between some places rise evenly across gaps."""
    times = np.arange(len(values), dtype=float) if times is None else times
    values, gaps = rescaled(values)[0], np.diff(times, prepend=times[0] - 1)
    if (gaps != 1).any():
        starts = np.append(0, places)
        centred = screen.residuals(times, None, starts)
        products, squares = (np.add.reduceat(centred * each, starts) for each in (values, centred))
        slopes = (products / np.where(squares > 0, squares, 1)).repeat(np.diff(starts, append=len(values)))
        values = values - (slopes * (gaps - 1)).cumsum()
    return Series(without_spikes(values), times)


def _review(
    series: Series, values: Float[np.ndarray, " n"], options: Options, look: Look, key: Key
) -> tuple[Review, Log]:
    log = Log(resampling.count_for(options.n_resamples), [])
    least = math.ldexp(options.min_jump or 0, -int(rescaled(values)[1][0]))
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


def is_slow(outcome: Outcome, values: Float[np.ndarray, " n"], times: Float[np.ndarray, " n"] | None = None) -> bool:
    """Return whether the noise about an outcome's lines is slow. Without times they are levels, and a slope is slow."""
    places, window = outcome.location, np.asarray(outcome.window)
    is_suspect = suspects(values[None], times, places[None], outcome.outliers, window[None])[0]
    return bool(
        is_suspect and weighed(series_of(values, times, places), places, window, sloping=times is not None).is_slow
    )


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


def pvalue_at(
    values: Float[np.ndarray, " n"],
    times: Float[np.ndarray, " n"] | None,
    around: Int[np.ndarray, " 3"],
    options: Options,
    look: Look,
    key: Key,
) -> float:
    """Return the p-value of a change at one place between its neighbours, whatever the noise."""
    place, reach = around[1], min(np.diff(around).min(), LONGEST // 2)
    if reach < MARGIN:
        return 1.0
    # The margins leave this one place, at which only a step or a turn can start.
    series, question = (
        series_of(values, times, around[1:2]),
        Question(look.sloping, look.sloping and not look.given, reach, options.confidence),
    )
    draws = _draws(tuple(host_words(key).tolist()), resampling.count_for(options.n_resamples))
    found = views.tested(series, question, Background.none(series.values), draws, place - reach, place + reach)
    return min(math.erfc(found.statistic / math.sqrt(2)) * (1 + question.kinks), 1.0)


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
