"""The host drivers of one series: its changes, its first test alone, and the paths of its tests.

Each makes a chunk of one row, and runs it in 64-bit mode whatever the caller's settings are. They take checked values
and return NumPy arrays; labels and warnings are left to the layers above.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from barbs_jax._drivers import host, programs, schedule
from barbs_jax._drivers.chunk import Chunk
from barbs_jax._drivers.devices import default_device, local_devices, own_settings
from barbs_jax._drivers.keys import Key, host_words
from barbs_jax._drivers.outcome import Job, Outcome
from barbs_jax._drivers.records import Ledger
from barbs_jax._options import Options
from barbs_jax._procedure.state import Stage

# Values x resamples above which a run's tests are fetched at once, in case their records are asked for. Lower would
# slow small calls that never ask; higher would run larger jobs twice.
_WORTH_KEEPING = schedule.SHORT * 2000


def _job(values: Float[np.ndarray, " n"], key: Key, options: Options, device: Any) -> Job:
    return Job([values], np.zeros(1, int), host_words(key), options, schedule.plan_alone(options, len(values), device))


def _chunk(values: Float[np.ndarray, " n"], options: Options) -> Chunk:
    return _job(values, 0, options, device := default_device()).chunk(device)


def analyse(values: Float[np.ndarray, " n"], key: Key, options: Options) -> Outcome:
    """Analyse one checked series."""
    device = default_device()
    job = _job(values, key, options, device)
    with own_settings(device):
        chunk = job.chunk(device)
        run = host.run(chunk)
        if values.size * options.n_resamples > _WORTH_KEEPING:
            job.ledger = Ledger.of(chunk, run.problem, run.rounds)
    return job.outcome(run.answer, 0)


class FirstTest(NamedTuple):
    """The test of a whole series."""

    window: int
    engine: str
    record: np.void
    null: Float[np.ndarray, " b"] | None


def first_test(
    values: Float[np.ndarray, " n"],
    key: Key,
    options: Options,
    devices: Sequence[Any],
    advance: Callable[[int], None],
) -> FirstTest:
    """Test a whole checked series, with the resamples dealt over the devices."""
    device = local_devices(devices)[0]
    with own_settings(device):
        chunk = _job(values, key, options, device).chunk(device)
        problem, state = chunk.prepare()
        ledger = Ledger.of(chunk, problem, [[programs.first_test(chunk.plan, device, problem, state)]])
        window = int(np.asarray(problem.statistic.header.window)[0])
        (record,), draws = ledger.records(0, devices, advance)
    null = None if draws is None else ledger.in_data_units(draws * ledger.made.tests.evidence.unit, 0)
    return FirstTest(window, chunk.plan.recipe.engine.name, record, null)


def automatic_window(values: Float[np.ndarray, " n"], options: Options) -> int:
    """Return the window that the method would use on a checked series."""
    with own_settings(default_device()):
        return int(np.asarray(_chunk(values, options).prepare()[0].statistic.header.window)[0])


def paths(values: Float[np.ndarray, " n"], options: Options, tests: Any) -> Iterator[Float[np.ndarray, " size"]]:
    """Yield the path of each test, given as a start, a stop and a stage. It is NaN off the test's splits."""
    with own_settings(default_device()):
        chunk = _chunk(values, options)
        problem, _ = chunk.prepare()
    for start, stop, stage in tests:
        bounds, short = (
            np.array([start, stop], np.int32),
            np.bool_(Stage[stage.upper()] in (Stage.SEEDED, Stage.NEARBY)),
        )
        with own_settings(chunk.device):
            path = np.asarray(programs.path(chunk.plan, chunk.device, problem, *bounds, short))
        yield path
