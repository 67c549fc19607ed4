"""What a `Monitor` reports."""

from dataclasses import dataclass, field
from typing import Any

from barbs_jax._monitoring.onset import CONFIDENCE
from barbs_jax._monitoring.settings import WATCHED
from barbs_jax._text import printable


@dataclass(frozen=True, repr=False)
class Alarm:
    """A change that a watch found. Positions count from 0 at the history's first value, missing ones included.

    Attributes:
        time: The position of the value that raised the alarm.
        changepoint: That of the first value after the change.
        interval: The first and the last position at which it may have begun, with 95% confidence.
        before: The level or the variance until then. With a season, a level is the mean over a cycle.
        after: The same since then, or a trend's level now. It rests on few values, and overstates a small change.
        change: What was watched.
        time_label: The label of ``time``, or the position itself if the value had none.
        changepoint_label: The same for ``changepoint``.
        interval_labels: The same for ``interval``.
        expected: What ``after`` would be without the change. It is ``before``, unless a trend is watched.
    """

    time: int
    changepoint: int
    interval: tuple[int, int]
    before: float
    after: float
    change: str
    time_label: Any
    changepoint_label: Any
    interval_labels: tuple[Any, Any]
    expected: float
    _texts: tuple[str, ...] = field(compare=False)  # of those four labels
    _as_json: tuple[Any, ...] = field(compare=False)

    @property
    def jump(self) -> float:
        """The size of the change: how far ``after`` lies from what was expected."""
        return self.after - self.expected

    def to_dict(self) -> dict[str, Any]:
        """Return the alarm as JSON data."""
        time, changepoint, *interval = self._as_json
        positions = {"time": self.time, "changepoint": self.changepoint, "interval": list(self.interval)}
        labels = {"time_label": time, "changepoint_label": changepoint, "interval_labels": interval}
        sizes = {"before": self.before, "after": self.after, "expected": self.expected, "jump": self.jump}
        return positions | labels | {"change": self.change} | sizes

    def __repr__(self) -> str:
        time, changepoint, low, high = map(printable, self._texts)
        # Enough digits to show a small jump in a large level.
        size = max(abs(self.expected), abs(self.after))
        digits = next((count for count in range(3, 17) if abs(self.jump) * 10 ** (count - 2) >= size), 17)
        old, new = (f"{float(f'{each:.{digits}g}'):.{max(digits, 7)}g}" for each in (self.expected, self.after))
        place = f"at {changepoint} ({CONFIDENCE:.0%} interval {low} to {high})"
        if WATCHED[self.change][1]:
            moved = "rose above" if self.jump > 0 else "fell below"
            return f"Alarm at {time}: the level {moved} its trend {place}, and is {new} where {old} was expected."
        return f"Alarm at {time}: the {self.change} {'rose' if self.jump > 0 else 'fell'} from {old} to {new} {place}."
