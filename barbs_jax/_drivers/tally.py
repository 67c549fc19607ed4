"""What must be remembered of a stream of bootstrap draws: a count, and the upper tail."""

import numpy as np
from jaxtyping import Bool, Float, Float32

from barbs_jax._kernels import rules


class Tally:
    """For each test, how many draws reached its threshold, and the ``keep`` largest draws.

    Counts are float64, which holds whole numbers exactly up to 2^53.
    """

    def __init__(self, thresholds: Float[np.ndarray, " k"], keep: int) -> None:
        self._thresholds = rules.in_draws(thresholds)
        self._keep = keep
        self._pieces: list[Float32[np.ndarray, "k b"]] = []
        self._held = 0
        self.exceedances = np.zeros(len(thresholds))

    def blank(self) -> "Tally":
        """Return an empty tally of the same tests."""
        return Tally(self._thresholds, self._keep)

    def narrowed(self, chosen: Bool[np.ndarray, " k"]) -> "Tally":
        """Return the tally of the chosen tests alone."""
        tally = Tally(self._thresholds[chosen], self._keep)
        tally.exceedances += self.exceedances[chosen]
        tally._hold(self.tail()[chosen])
        return tally

    def add(self, draws: Float32[np.ndarray, "k b"]) -> None:
        """Count a round of fewer than 2^16 draws, which the tally then owns and may reorder."""
        self.exceedances += (draws >= self._thresholds[:, None]).view(np.uint8).sum(1, dtype=np.uint16)
        self._hold(draws)

    def merge(self, other: "Tally") -> None:
        """Take in the draws of another tally of the same tests."""
        self.exceedances += other.exceedances
        if other._pieces:
            self._hold(other.tail())

    def _hold(self, draws: Float32[np.ndarray, "k b"]) -> None:
        self._pieces.append(draws)
        self._held += draws.shape[1]
        if self._held > 2 * self._keep + 2**14:
            self.tail()

    def tail(self) -> Float32[np.ndarray, "k keep"]:
        """Return the largest draws in no order, filled up with zeros if there are too few, and forget the rest."""
        if self._held < self._keep:
            self._pieces.append(np.zeros((len(self._thresholds), self._keep), np.float32))
        held = self._pieces[0] if len(self._pieces) == 1 else np.concatenate(self._pieces, axis=1)
        held.view(np.int32).partition(-self._keep, axis=1)  # integers partition faster
        self._pieces, self._held = [held[:, -self._keep :].copy()], self._keep
        return self._pieces[0]
