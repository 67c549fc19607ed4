"""A watch for each series of a feed. Each begins once its history is whole, and they share alpha."""

import warnings
from argparse import Namespace
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import pandas as pd

from barbs_jax._api.alarm import Alarm
from barbs_jax._api.monitoring import Monitor
from barbs_jax._cli.history_flag import HistoryEnd, history_end
from barbs_jax._diagnostics import ModelWarning
from barbs_jax._reading.growing import Piece
from barbs_jax._text import counted, in_flags

OPTIONS = ("alpha", "horizon", "change", "season", "direction", "min_jump")


def _joined(blocks: list[pd.Series]) -> pd.Series:
    return pd.concat(blocks, ignore_index=isinstance(blocks[0].index, pd.RangeIndex))


@dataclass
class Followed:
    """One series."""

    blocks: list[pd.Series] = field(default_factory=list)  # until its history is whole; or all, for a plot
    rows: int = 0
    history: int = 0  # rows
    watch: Monitor | None = None
    error: str | None = None  # why it is not watched

    @property
    def watched(self) -> int:
        """The number of values present after the history."""
        return self.watch._watched if self.watch else 0

    @property
    def series(self) -> pd.Series:
        """The rows that are kept."""
        return _joined(self.blocks)


class Watches:
    """The series so far, by name."""

    def __init__(self, arguments: Namespace, say: Callable[[str], None]) -> None:
        self.all: dict[str, Followed] = {}
        self._arguments, self._say = arguments, say
        self._sharing: set[str] = set()  # the series among which alpha is divided

    @property
    def are_several(self) -> bool:
        """Whether each line must name its series."""
        return bool(self._arguments.by) or len(self.all) > 1

    def _tell(self, name: str, message: str) -> None:
        self._say(f"{name}: {message}" if self.are_several else message)

    def _share_alpha(self, ends: dict[str, HistoryEnd]) -> None:
        """Divide it among the series that began before any history ended, which a longer file cannot change."""
        labels = {name: own.series.index for name, own in self.all.items()}
        first = min(labels[name][max(end.rows - 1, 0)] for name, end in ends.items())
        self._sharing = {name for name, each in labels.items() if each[0] <= first}
        if self.are_several:
            share = self._arguments.alpha / len(self._sharing)
            self._say(f"alpha is shared among {len(self._sharing):,} series, at {share:.3g} each")
        for note in {end.note for end in ends.values() if end.note}:
            self._say(note)

    def _begin(self, name: str, rows: int) -> None:
        own, options = self.all[name], {option: getattr(self._arguments, option) for option in OPTIONS}
        options["alpha"] /= len(self._sharing)
        try:
            with warnings.catch_warnings(action="ignore", category=ModelWarning):
                watch = Monitor(own.series.iloc[:rows], key=self._arguments.seed, **options)
        except ValueError as error:
            if not self.are_several:
                raise
            own.error = in_flags(str(error))
            self._tell(name, f"not watched: {own.error}")
            return
        own.watch, own.history, axis = watch, rows, watch._stream.history
        watch._bands = [] if self._arguments.plot else None
        if not self.are_several:
            self._say(
                f"the history has {counted(rows, 'row')}{f', to {axis.text([rows])[0]}' * (axis.labels is not None)}"
            )
        if name not in self._sharing:
            self._tell(name, "warning: it began after alpha was shared, so it adds to the chance of a false alarm")
        if watch._since:
            self._tell(name, f"the history changes at {axis.text([watch._since])[0]}, and the watch goes on from there")
        if watch._warning:
            self._tell(name, f"warning: {in_flags(watch._warning)}")

    def _alarms(self, name: str, piece: Piece) -> Iterator[tuple[int, str, Alarm]]:
        """Watch those of some rows that follow the history, and yield each alarm with the rank of its row."""
        if (watch := (own := self.all[name]).watch) is None:
            return
        first, told = own.rows - len(piece.ranks), len(watch.alarms)
        watch.update(piece.values.iloc[max(own.history - first, 0) :])
        yield from ((piece.ranks[alarm.time - first], name, alarm) for alarm in watch.alarms[told:])

    def update(self, pieces: dict[str, Piece]) -> list[tuple[str, Alarm]]:
        """Take new rows, and return their alarms in time order, each with the name of its series."""
        pieces, ends = {name: piece for name, piece in pieces.items() if len(piece.ranks)}, {}
        for name, piece in pieces.items():
            own = self.all.setdefault(name, Followed())
            own.rows, is_waiting = own.rows + len(piece.ranks), not (own.watch or own.error)
            if is_waiting or self._arguments.plot:
                own.blocks = [_joined([*own.blocks, piece.values])] if is_waiting else [*own.blocks, piece.values]
            if is_waiting and (
                end := history_end(own.series.index, self._arguments.history, self._arguments.date_order)
            ):
                ends[name] = end
        if ends and not self._sharing:
            self._share_alpha(ends)
        for name, end in ends.items():
            self._begin(name, end.rows)
        found = sorted((each for item in pieces.items() for each in self._alarms(*item)), key=lambda each: each[0])
        return [(name, alarm) for _, name, alarm in found]

    def finish(self) -> None:
        """Say which series ended before their history did, or raise if none is watched."""
        if not self.all:
            raise ValueError("No row lies between --from and --to. Widen them.")
        for name, own in self.all.items():
            if not (own.watch or own.error):
                own.error = (
                    f"The data ends after {counted(own.rows, 'row')}, before --history {self._arguments.history} does. "
                    "Give a shorter history."
                )
                if not self.are_several:
                    raise ValueError(own.error)
                self._tell(name, f"not watched: {own.error}")
        if not any(own.watch for own in self.all.values()):
            raise ValueError("No series has a history that will do. The notes above say why.")
