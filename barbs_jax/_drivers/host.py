"""The host drivers: one series, a batch, and one test with many resamples."""

from collections.abc import Callable, Iterator, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, UInt32

from barbs_jax._drivers.chunk import Chunk, padded_size, power_of_two
from barbs_jax._drivers.devices import host_call, spread
from barbs_jax._drivers.options import Key, Options, as_key, key_words
from barbs_jax._drivers.records import Made, localise, write_records
from barbs_jax._drivers.recursion import Outcome, analyse
from barbs_jax._drivers.sampler import Measured, Sampler
from barbs_jax._drivers.tally import Tally
from barbs_jax._drivers.testing import decide
from barbs_jax._kernels.bootstrap import ROUND, STORED_CELLS
from barbs_jax._kernels.window import fine_window

NULL_KEPT_UP_TO = 10**6
_TASK_RESAMPLES = 64 * ROUND
_CHUNK_CELLS = {"cpu": 2**17}  # a CPU wants its tables in cache; an accelerator wants to be filled
_ACCELERATOR_CELLS = 2**22


def _single_chunk(values: Float[np.ndarray, " n"], key: Key, options: Options) -> Chunk:
    return Chunk([values], np.asarray(key_words(key))[None], np.zeros(1, int), options)


def analyse_one(values: Float[np.ndarray, " n"], key: Key, options: Options) -> Outcome:
    """Analyse one checked series."""
    with host_call():
        return analyse(_single_chunk(values, key, options))[0]


@jax.jit
def _group_keys(key: jax.Array, groups: jax.Array) -> UInt32[jax.Array, "groups 2"]:
    return jax.vmap(lambda group: jnp.asarray(key_words(jax.random.fold_in(key, group))))(groups)


def _chunk_members(
    lengths: dict[int, int], group_size: int, options: Options, platform: str, devices: int
) -> Iterator[tuple[list[int], int]]:
    """Yield the indices of series that can run together, and the number of rows to pad them to."""
    kinds = {n: (padded_size(n), options.plan(n).direct) for n in set(lengths.values())}

    def kind(index: int) -> tuple[int, bool]:
        return kinds[lengths[index]]

    for (size, direct), alike in groupby(sorted(lengths, key=kind), key=kind):
        members = list(alike)
        rows = min(_CHUNK_CELLS.get(platform, _ACCELERATOR_CELLS) // size, 64 * group_size, -(-len(members) // devices))
        if direct:
            rows = min(rows, group_size * max(1, STORED_CELLS // (size * ROUND)))
        rows = power_of_two(rows)
        yield from ((members[at : at + rows], rows) for at in range(0, len(members), rows))


def analyse_many(
    series: dict[int, Float[np.ndarray, " n"]],
    key: Key,
    group_size: int,
    options: Options,
    devices: Sequence[Any],
    advance: Callable[[int], None],
) -> dict[int, Outcome]:
    """Analyse checked series, given by their indices. Series i draws with ``fold_in(key, i // group_size)``."""
    groups = np.arange(power_of_two(max(series, default=0) // group_size + 1), dtype=np.uint32)
    keys, platform = np.asarray(_group_keys(as_key(key), groups)), devices[0].platform

    def work(tasks: Iterator[tuple[list[int], int]]) -> dict[int, Outcome]:
        outcomes: dict[int, Outcome] = {}
        for members, rows in tasks:
            used, group = np.unique(np.array(members) // group_size, return_inverse=True)
            used = np.resize(used, max(power_of_two(len(used)), rows // power_of_two(group_size)))
            # On a CPU a call serves one sizeable group, which wastes the fewest seats.
            bundle = 1 if platform == "cpu" and rows >= 8 * len(used) else len(used)
            chunk = Chunk([series[index] for index in members], keys[used], group, options, rows, bundle)
            outcomes.update(zip(members, analyse(chunk), strict=True))
            advance(len(members))
        return outcomes

    lengths = {index: len(values) for index, values in series.items()}
    tasks = list(_chunk_members(lengths, group_size, options, platform, len(devices)))
    return {index: outcome for share in spread(work, tasks, devices) for index, outcome in share.items()}


class SingleTest(NamedTuple):
    """The test of a whole series."""

    window: int
    record: np.void
    null: Float[np.ndarray, " b"] | None


def run_one_test(
    values: Float[np.ndarray, " n"], key: Key, options: Options, devices: Sequence[Any], advance: Callable[[int], None]
) -> SingleTest:
    """Test a whole checked series, with the resamples dealt over the devices."""
    kept: dict[int, np.ndarray] = {}
    keeps_null = options.n_resamples <= NULL_KEPT_UP_TO

    def fill(tally: Tally, tests: Measured, first: int, stop: int) -> None:
        def work(tasks: Iterator[int]) -> tuple[Tally, dict[int, np.ndarray]]:
            sampler, share, pieces = Sampler(_single_chunk(values, key, options)), tally.blank(), {}
            for begin in tasks:
                rounds = sampler.rounds(tests, begin, min(begin + _TASK_RESAMPLES, stop), pooled=False)
                for number, draws in enumerate(rounds):
                    if keeps_null:
                        pieces[begin + number] = draws[0].copy()
                    share.add(draws)
                    advance(draws.shape[1])
            return share, pieces

        for share, pieces in spread(work, range(first, stop, _TASK_RESAMPLES), devices):
            tally.merge(share)
            kept.update(pieces)

    with host_call():
        chunk = _single_chunk(values, key, options)
        tests, draws, _ = Sampler(chunk).examine(chunk.origin, chunk.origin + chunk.n, pooled=False)
    draws = draws[:, : options.n_resamples]
    kept[0] = draws[0].copy()
    advance(draws.shape[1])
    decided = decide(tests, draws, np.array([options.alpha]), options, fill)
    records = write_records([Made("search", decided)])
    row = localise(records, chunk)
    null = None
    if keeps_null:
        draws = np.concatenate([kept[begin] for begin in sorted(kept)]).astype(np.float64)
        null = chunk.in_data_units(draws * tests.evidence.unit, row)
    return SingleTest(int(chunk.window[0]), records[0], null)


def automatic_window(values: Float[np.ndarray, " n"], options: Options) -> int:
    """Return the window that the method would use on a checked series."""
    with host_call():
        return int(_single_chunk(values, 0, options).window[0])


def tested_sums(values: Float[np.ndarray, " n"], options: Options) -> tuple[np.ndarray, np.ndarray, int]:
    """Return the prefix sums whose CUSUM is tested, those of the weights, and the trim of a short interval."""
    with host_call():
        chunk = _single_chunk(values, 0, options)
        tables, trim = chunk.tables, int(fine_window(chunk.header.pooled_window)[0])
        clock = np.arange(len(values) + 1.0) if tables.clock is None else np.asarray(tables.clock)
        return np.asarray(tables.tested), clock, trim
