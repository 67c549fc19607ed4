"""The base of the kinds that are fitted by a loss. `_refits` tests those that have no shapes for the one pass."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np
from jaxtyping import Array, Bool, Float

from barbs_jax._drivers.keys import Key
from barbs_jax._drivers.outcome import Outcome
from barbs_jax._fits.differentiable import PaddedSegments
from barbs_jax._fits.segmentation import Segmentation
from barbs_jax._inputs.observed import Observed
from barbs_jax._inputs.traced_inputs import TracedSeries
from barbs_jax._kernels.twins import Values
from barbs_jax._kinds.kind import Contrast, Kind
from barbs_jax._own_model import Layout
from barbs_jax._refits.criterion import Criterion
from barbs_jax._refits.estimates import Doubt, Estimates
from barbs_jax._text import printable

_NAMED = 5  # parameters in a message


def listed(names: Any, chosen: Any) -> str:
    """Return the first few of some chosen names."""
    own = [name for name, is_chosen in zip(names, chosen, strict=True) if is_chosen]
    return printable(", ".join(own[:_NAMED] + ["..."] * (len(own) > _NAMED)))


def estimates_of(segmentation: Segmentation) -> Estimates:
    """Return the estimates of a kind that makes them."""
    assert segmentation.model.estimates is not None
    return segmentation.model.estimates


class RefittedKind(Kind, ABC):
    """A kind that gives a `Criterion` in place of a statistic."""

    layout: Layout | None = None  # of the user's parameters
    doubts: dict[Doubt, str]  # the warning on each, with places for the segment and the parameters

    @abstractmethod
    def criterion(self, series: Observed | TracedSeries) -> Criterion:
        """Return the loss of a prepared series, which may hold NumPy or JAX arrays."""

    def traced(self, series: TracedSeries) -> TracedSeries:
        """Do inside a trace what `prepared` does."""
        return series

    def see(self, series: Observed | TracedSeries) -> None:
        """Read whatever of the user's it depends on, before it is compared with the kinds that have been compiled."""
        return

    def initial(self) -> Float[Array, " p"] | None:
        """Return the parameters from which a trace starts, if the user gave any."""
        return None

    def is_excused(
        self, x: Float[Array, "n ..."], spikes: Bool[Array, " n"], segments: PaddedSegments
    ) -> Bool[Array, " slots+1"]:
        """Return the segments of a trace in which a parameter that is not settled is no fault."""
        return segments.starts < 0

    def is_valid(self, values: Float[Values, "n ..."]) -> Values:
        """Return whether each value is one that the model can have."""
        return values.__array_namespace__().isfinite(values)

    def margin(self, series: Observed | TracedSeries) -> int:
        """Return the shortest segment. Its fit leaves two residuals, unless min_size asks for more."""
        return max(self.criterion(series).count + 2, self.options.min_size or 0)

    def completed(self, outcome: Outcome, observed: Observed, key: Key) -> Outcome:
        """Add the spikes that were set aside."""
        return outcome if observed.spikes is None else outcome._replace(outliers=np.flatnonzero(observed.spikes))

    def contrasts(self, observed: Observed, outliers: np.ndarray) -> Iterator[Contrast]:
        """Yield its own criterion."""
        yield Contrast(self.criterion(observed), np.arange(len(observed.values)))

    def doubted(self, segmentation: Segmentation, names: Any, excused: Any = False) -> str | None:
        """Return the warning on the first segment whose fit is in doubt, and is not ``excused``."""
        cut, doubts = segmentation.cut(), estimates_of(segmentation).doubts
        for at in np.flatnonzero(doubts.any(1) & ~np.asarray(excused))[:1]:
            segment = f"from {cut.place(cut.bounds[at])} to {cut.place(cut.bounds[at + 1] - 1)}"
            worst = Doubt(doubts[at].max())
            return self.doubts[worst].format(segment=segment, names=listed(names, doubts[at] == worst))
        return None
