"""What the host drivers return for each series.

A chunk's `PaddedAnswer` is padded and holds many series. An `Outcome` is one series' part of it, without the padding.
Few callers want the record of every test, so it holds a function that works them out, by running its `Job` again if
need be.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from barbs_jax._drivers import host
from barbs_jax._drivers.chunk import Chunk
from barbs_jax._drivers.devices import default_device, own_settings
from barbs_jax._drivers.records import Ledger
from barbs_jax._options import Options
from barbs_jax._procedure.answer import PaddedAnswer
from barbs_jax._procedure.plan import Plan


class Sizes(NamedTuple):
    """Some changes as the noise's likelihood measures them, on the scale that was searched."""

    jump: Float[np.ndarray, " k"]  # 0 at a kink
    turn: Float[np.ndarray, " k"]  # the change of slope
    jump_error: Float[np.ndarray, " k"]
    turn_error: Float[np.ndarray, " k"]


class Outcome(NamedTuple):
    """What was found in one series, in its own positions."""

    window: int
    engine: str
    location: Int[np.ndarray, " k"]
    refined: Int[np.ndarray, " k"]
    interval: Float[np.ndarray, "k 2"]
    pvalue: Float[np.ndarray, " k"]  # for the one pass, the least alpha at which it would be reported
    searched: Bool[np.ndarray, " k"]
    significant: Bool[np.ndarray, " k"]
    affected: Bool[np.ndarray, "k columns"]
    outliers: Int[np.ndarray, " spikes"]  # cells, counted row by row
    steps: Int[np.ndarray, " steps"]  # likewise; the evident steps in the mean that other kinds of change look past
    records: Callable[[], np.ndarray]
    wanders: bool = False  # the noise is slow, and the changes were tested under that
    measured: Float[np.ndarray, "k 4"] | None = None  # by the one pass: the fields of `Sizes`
    in_logarithms: bool = False  # the one pass searched those
    hidden: "Outcome | None" = None  # the changes that go the other way than was asked for

    @property
    def sizes(self) -> Sizes:
        """The sizes that the one pass measured; NaN for the published method."""
        return Sizes(*(np.full((4, len(self.location)), np.nan) if self.measured is None else self.measured.T))

    def among(self, chosen: Bool[np.ndarray, " k"]) -> "Outcome":
        """Return some of its changes."""
        names = "location", "refined", "interval", "pvalue", "searched", "significant", "affected", "measured"
        return self._replace(**{name: getattr(self, name)[chosen] for name in names})


@dataclass
class Job:
    """Some series that run as one chunk. It can be run again, so the tests of a run need not be kept."""

    series: Any  # a 2-D array, or a sequence or mapping of series
    members: Int[np.ndarray, " count"]
    keys: np.ndarray
    options: Options
    plan: Plan

    def chunk(self, device: Any) -> Chunk:
        """Return the members, padded for a device."""
        return Chunk.of(self.series, self.members, self.keys, self.options, self.plan, device)

    @cached_property
    def ledger(self) -> Ledger:
        """The tests of all the members."""
        device = default_device()
        with own_settings(device):
            chunk = self.chunk(device)
            return Ledger.of(chunk, *host.run(chunk)[1:])

    def records(self, row: int) -> np.ndarray:
        """Return the records of one member's tests."""
        return self.ledger.records(row, [default_device()])[0]

    def nearest_misses(self) -> Float[np.ndarray, " count"]:
        """Return the least p-value over its level among each member's tests that accept."""
        with own_settings(device := default_device()):
            made = host.joined([*chain(*host.run(self.chunk(device)._replace(every_pvalue=True)).rounds)])
        np.minimum.at(
            least := np.full(len(self.members), np.inf),
            made.tests.row[own := made.tests.row < len(least)],
            made.miss[own],
        )
        return least

    def outcome(self, answer: PaddedAnswer, row: int) -> Outcome:
        """Take one member out of the job's answer."""
        used = row, slice(answer.count[row])
        location, refined = (column[used].astype(np.int64) for column in (answer.location, answer.refined))
        rest = (column[used].copy() for column in (answer.interval, answer.pvalue, answer.searched, answer.significant))
        window, engine, none = int(answer.window[row]), self.plan.recipe.engine.name, location[:0]
        unmarked = np.ones((len(location), 1), bool), none, none
        return Outcome(window, engine, location, refined, *rest, *unmarked, partial(self.records, row))  # type: ignore[call-arg]
