"""Every draw of some tests: how many reach the statistic, and an exact order statistic.

Up to a million draws come to the host. More are counted on the devices, in a histogram whose range is narrowed until
each bin holds a single float32 value. A range taken from the first draws is nearly always that narrow at once.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float32, Int, UInt32

from barbs_jax._drivers.compiling import Effort, Program
from barbs_jax._drivers.devices import gather, spread
from barbs_jax._engines.interface import Engine, Law, Source
from barbs_jax._engines.random_numbers import Numbers, numbers_for
from barbs_jax._kernels.arrays import cast, indices
from barbs_jax._kernels.loops import over_rows, rows_of, update_where

HELD_UP_TO = 10**6  # draws of one test that come to the host; more would take more of its memory
# Tests in a call, and the draws of each. More mean fewer calls, and more idle work for a series that needs few.
TOGETHER, _ROUND = 16, 2048
_WIDE_ROUND = 2**15  # the same for an accelerator, when at least so many are wanted
# The first draws, which set the histogram's range. More give a narrower range, and so less often a second pass.
_PILOT = 64 * _ROUND
# Draws that one call counts. More mean fewer calls, but rarer reports of progress and a slower interrupt.
_LONGEST_CALL = 2**21
_BINS = 2**19  # more bins would need a second pass less often, and fit the cache less well
_INFINITY = int(np.float32(np.inf).view(np.int32))  # positive floats are ordered as their bits are


class Drawing(NamedTuple):
    """The static side of drawing, with the meanings that `Schedule` gives."""

    engine: Engine
    size: int
    tests_per_draw: int
    width: int
    store_size: int
    pooled: bool
    source: Any  # the structure of the source

    @property
    def round(self) -> int:
        """The draws of each test that come to the host from one call."""
        return max(_ROUND, self.width)


class DrawInputs(NamedTuple):
    """What the draws of one series' tests are made from."""

    source: Source
    key: UInt32[Any, " 2"]
    n: Int[Any, ""]

    def numbers(self, drawing: Drawing) -> Numbers:
        """Return the source of its random numbers."""
        return numbers_for(drawing.engine, self.key[None], self.n, drawing.size, drawing.width, drawing.store_size)

    def draws(self, drawing: Drawing, law: Law, numbers: Numbers, tile: Array) -> Float32[Array, " width"]:
        """Return one test's draws in a tile that the numbers hold."""
        return drawing.engine.null(law, self.source, 0, numbers.reader(0, tile), drawing.width)


class Histogram(NamedTuple):
    """Counts of draws: below the range, in each of its bins, and above it; and of those that reach a threshold."""

    bins: Int[Any, " bins+2"]
    exceedances: Int[Any, ""]


@partial(Program, effort=lambda _: Effort.SOME)
def draw_round(
    drawing: Drawing, series: DrawInputs, laws: Law, wanted: Bool[Array, " together"], first: Int[Array, ""]
) -> Float32[Array, "together round"]:
    """Return a round of the wanted tests' draws."""

    def draw_tile(numbers: Numbers, tile: Int[Array, ""]) -> tuple[Numbers, Array]:
        numbers = numbers.holding(tile, wanted.any())
        draws = over_rows(lambda law: series.draws(drawing, law, numbers, tile))
        blank = jnp.zeros((TOGETHER, drawing.width), jnp.float32)
        return numbers, update_where(
            wanted, lambda chosen: draws(rows_of(laws, chosen)), blank, min(drawing.tests_per_draw, TOGETHER)
        )

    tiles = first // drawing.width + indices(drawing.round // drawing.width)
    return lax.scan(draw_tile, series.numbers(drawing), tiles)[1].swapaxes(0, 1).reshape(TOGETHER, drawing.round)


@Program
def count_draws(
    drawing: Drawing,
    series: DrawInputs,
    law: Law,
    threshold: Array,
    low: Array,
    shift: Array,
    span: Array,
    counts: Histogram,
) -> Histogram:
    """Add the draws ``span[0]:span[1]`` to a histogram that begins at ``low`` and has 2^shift floats to a bin."""

    def count_tile(number: Int[Array, ""], carry: tuple[Numbers, Histogram]) -> tuple[Numbers, Histogram]:
        tile = span[0] // drawing.width + cast(number, span)
        numbers, (bins, exceedances) = carry[0].holding(tile, jnp.ones((), bool)), carry[1]
        draws = series.draws(drawing, law, numbers, tile)
        counted = tile * drawing.width + indices(drawing.width) < span[1]
        place = jnp.clip(((draws.view(jnp.int32) - low) >> shift) + 1, 0, _BINS + 1)
        bins = bins.at[place].add(counted.astype(jnp.int32), mode="promise_in_bounds", wrap_negative_indices=False)
        return numbers, Histogram(bins, exceedances + (counted & (draws >= threshold)).sum(dtype=jnp.int32))

    # An accelerator always takes the longest call, so that the host need not wait to learn whether the loop goes on.
    tiles = _LONGEST_CALL // drawing.width if drawing.pooled else -((span[0] - span[1]) // drawing.width)
    return lax.fori_loop(0, tiles, count_tile, (series.numbers(drawing), counts))[1]


class Sampler(NamedTuple):
    """Draws for the tests of one series, dealt over some devices."""

    drawing: Drawing
    series: DrawInputs
    devices: Sequence[Any]
    advance: Callable[[int], None]

    def draws(self, laws: Law, wanted: Bool[np.ndarray, " k"], first: int, stop: int) -> Float32[np.ndarray, "k b"]:
        """Return the draws ``first:stop`` of up to `TOGETHER` tests; zeros for those that are not wanted."""
        is_wide = self.drawing.pooled and stop - first >= _WIDE_ROUND
        drawing = self.drawing._replace(width=_WIDE_ROUND) if is_wide else self.drawing
        count, rounds = len(wanted), range(first // drawing.round * drawing.round, stop, drawing.round)
        laws, wanted = jax.tree.map(lambda column: np.resize(column, (TOGETHER, *column.shape[1:])), (laws, wanted))
        wanted[count:] = False

        def work(device: Any, begins: Iterator[int]) -> dict[int, np.ndarray]:
            pieces = {}
            for begin in begins:
                piece = np.asarray(draw_round(drawing, device, self.series, laws, wanted, np.int32(begin)))
                pieces[begin] = piece[:count, max(first - begin, 0) : stop - begin].copy()
                self.advance(pieces[begin].shape[1])
            return pieces

        shares = gather(spread(work, rounds, self.devices), self.devices)
        pieces = {begin: piece for share in shares for worker in share for begin, piece in worker.items()}
        return np.concatenate([pieces[begin] for begin in rounds], axis=1)

    def _histogram(self, law: Law, threshold: np.float32, resamples: int, low: int, shift: int) -> Histogram:
        drawing = self.drawing._replace(width=self.drawing.width * self.drawing.tests_per_draw)
        length = _LONGEST_CALL if drawing.pooled else min(resamples // (16 * len(self.devices)), _LONGEST_CALL)
        length = drawing.width * -(-length // drawing.width)
        blank = Histogram(np.zeros(_BINS + 2, np.int32), np.zeros((), np.int32))

        def work(device: Any, begins: Iterator[int]) -> Histogram:
            counts, fixed = blank, (self.series, law, threshold, np.int32(low), np.int32(shift))
            for begin in begins:
                span = np.array([begin, min(begin + length, resamples)], np.int32)
                counts = jax.block_until_ready(count_draws(drawing, device, *fixed, span, counts))
                self.advance(int(span[1] - span[0]))
            return counts

        def added(parts: list[Histogram]) -> Histogram:
            total = jax.tree.map(np.copy, blank)
            while parts:
                jax.tree.map(lambda so_far, part: np.add(so_far, part, out=so_far), total, parts.pop())
            return total

        return added(gather(added(spread(work, range(0, resamples, length), self.devices)), self.devices))

    def select(self, law: Law, threshold: np.float32, resamples: int, rank: int) -> tuple[int, np.float32]:
        """Return how many of one test's draws reach a threshold, and the ``rank``-th largest, without holding them."""
        quiet = self._replace(advance=lambda _: None)
        pilot = np.sort(quiet.draws(jax.tree.map(lambda field: field[None], law), np.ones(1, bool), 0, _PILOT)[0])
        descending = np.concatenate([[_INFINITY], pilot[::-1].view(np.int32), [0]])
        expected = _PILOT * rank / resamples
        # Five Poisson deviations. A range that misses costs another pass, and does not change the answer.
        margin = 5 * math.sqrt(expected) + 5
        low = int(descending[min(math.ceil(expected + margin), _PILOT + 1)])
        high = int(descending[max(math.floor(expected - margin), 0)]) + 1
        while True:
            shift = ((high - low - 1) // _BINS).bit_length()
            bins, exceedances = self._histogram(law, threshold, resamples, low, shift)
            place = int(np.searchsorted(np.cumsum(bins), resamples - rank + 1))
            begin, end = low + ((place - 1) << shift), low + (place << shift)
            low, high = 0 if place == 0 else begin, _INFINITY + 1 if place > _BINS else end
            if high - low == 1:
                return int(exceedances), np.int32(low).view(np.float32)
