"""Searching the series of a prepared batch."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any, NamedTuple, TypeAlias, cast

import numpy as np
from jaxtyping import Int, UInt32

from barbs_jax._api import panel_programs, passing
from barbs_jax._api.batch_answers import Answers, Part
from barbs_jax._api.batch_checks import Batch
from barbs_jax._api.concluding import as_asked, concluded
from barbs_jax._api.passing import Conclusion
from barbs_jax._display.progress import progress_bar
from barbs_jax._drivers import batch, bulk
from barbs_jax._drivers.devices import default_device, each_done
from barbs_jax._drivers.keys import Key, group_words
from barbs_jax._drivers.outcome import Outcome
from barbs_jax._drivers.schedule import Chosen
from barbs_jax._inputs.observed import Observed
from barbs_jax._kinds.kind import Kind
from barbs_jax._kinds.lookup import kind_of
from barbs_jax._method.records import Settings
from barbs_jax._options import Options
from barbs_jax._time.labels import Axis

Advance: TypeAlias = Callable[[int], None]
Finish: TypeAlias = Callable[[int, Observed, Kind], Conclusion]


class Searcher(NamedTuple):
    """How the series of a batch are searched, at first and whenever some are searched again."""

    key: Key
    group_size: int
    chosen: Chosen
    devices: Sequence[Any] = ()  # or else the default one
    progress: bool | None = None

    def _published(self, series: Batch, kind: Kind, advance: Advance) -> list[Part]:
        others = {index: each.tested for index, each in series.others.items() if isinstance(each, Observed)}
        sources = (series.table, series.rows), (others, np.array(list(others), int))
        shared = self.key, self.group_size, kind.options, self.devices, self.chosen
        jobs = [job for table, rows in sources for job in batch.jobs_for(table, rows, *shared)]
        return list(map(partial(Part.published, kind), jobs, batch.run(jobs, self.devices, advance)))

    def _ours(
        self, series: Batch, options: Options, keys: UInt32[np.ndarray, "series 2"], advance: Advance
    ) -> list[Part]:
        """Search the panels, and then those other series of which enough are alike."""
        settings, parts = Settings.of(options), list[Part]()

        def search(stacks: list[bulk.Stack], width: int) -> Int[np.ndarray, " k"]:
            found = bulk.searched(stacks, settings, keys, self.devices, self.chosen, advance)
            parts.extend(map(partial(Part.ours, kind_of(options, width)), found))
            return np.concatenate([np.zeros(0, int), *(each.members for each in found)])

        for width in sorted({panel.like.width for panel in series.panels}):
            own = [panel for panel in series.panels if panel.like.width == width and len(panel.members)]
            done = search(list(map(panel_programs.stacked, own)), width)
            for index in (index for panel in own for index in np.setdiff1d(panel.members, done).tolist()):
                series.others[index] = series.observed(index)

        raw = {index: Observed(series.table[index], None, Axis(0), None) for index in series.rows.tolist()}
        by_width = defaultdict[int, dict[int, Observed]](dict)
        for index, each in (raw | series.others).items():
            if isinstance(each, Observed):
                by_width[each.width][index] = each
        for width, members in by_width.items():
            kind = kind_of(options, width)
            tasks = {index: passing.tasks_of(each, kind) for index, each in members.items()}
            search(bulk.stacked(tasks, settings, self.devices, self.chosen), width)
        return parts

    def _each(self, answers: Answers, chosen: list[int], finish: Finish, advance: Advance) -> None:
        """Let what a function makes of each of some series on the host stand for it."""
        kind_for = cache(partial(kind_of, answers.options))

        def job(index: int, _: Any) -> tuple[Outcome, str, int]:
            observed = cast(Observed, answers.series.observed(index))
            outcome, kind, _ = finish(index, observed, kind_for(observed.width))
            advance(1)
            return outcome, kind.name, observed.width  # a user's function may not pass between processes

        found = each_done([partial(job, index) for index in chosen], self.devices)
        for index, (outcome, name, width) in zip(chosen, found, strict=True):
            kind = next(each for each in kind_for(width).candidates if each.name == name)
            answers.revise(index, Conclusion(outcome, kind))

    def search(self, series: Batch, options: Options) -> Answers:
        """Search the sound series of a batch."""
        own, count = self._replace(devices=self.devices or [default_device()]), int(series.is_sound().sum())
        groups = np.arange(len(series.lengths)) // self.group_size
        keys = group_words(self.key, groups.max(initial=0) + 1)[groups]
        with progress_bar("Detecting", count, self.progress) as advance:
            if not options.is_published:
                parts = own._ours(series, options, keys, advance)
            else:
                parts = [] if options.known else own._published(series, kind_of(options, 1), advance)
            answers, is_left = Answers(series, options, parts), series.is_sound()
            for part in parts:
                is_left[part.members] = False
            left = np.flatnonzero(is_left).tolist()
            own._each(answers, left, lambda at, x, kind: concluded(x, kind, keys[at]), advance)

        def main_turns(index: int, observed: Observed, kind: Kind) -> Conclusion:
            return as_asked(answers.conclusion(index), observed, kind, keys[index])

        if options.wants_turns:
            searched = np.flatnonzero(series.is_sound() & ~is_left).tolist()
            with progress_bar("Finding the main turns", len(searched), self.progress) as advance:
                own._each(answers, searched, main_turns, advance)
        return answers
