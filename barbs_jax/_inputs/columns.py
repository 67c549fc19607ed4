"""One series of a container, before it is checked.

Every container is taken apart into these, so the checks are written once. A frame's columns share their labels.
"""

from dataclasses import dataclass
from typing import Any

from barbs_jax._time.label_order import checked_labels


class Labels:
    """Labels that are checked once, however many series share them."""

    def __init__(self, labels: Any, *, given: bool = False, is_sorted: bool = False) -> None:
        self._labels, self._given, self._is_sorted = labels, given, is_sorted
        self._outcomes: dict[int, Any] = {}

    def checked(self, length: int) -> Any:
        """Return the labels for an `Axis`, or raise if they do not fit ``length`` values in time order."""
        if length not in self._outcomes:
            try:
                self._outcomes[length] = checked_labels(
                    self._labels, length, given=self._given, is_sorted=self._is_sorted
                )
            except ValueError as error:
                self._outcomes[length] = error
        if isinstance(outcome := self._outcomes[length], ValueError):
            raise outcome.with_traceback(None)
        return outcome


@dataclass(slots=True)
class Column:
    """Values with their labels and name."""

    values: Any
    labels: Labels | None = None
    name: Any = None

    def __len__(self) -> int:
        return len(self.values)
