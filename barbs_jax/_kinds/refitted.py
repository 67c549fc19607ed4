"""The base of the kinds that are fitted by a loss."""

from typing import Any

import numpy as np
from jaxtyping import Array

from barbs_jax._fits.estimates import Estimates, Fault
from barbs_jax._fits.segmentation import Segmentation
from barbs_jax._inputs.traced_inputs import TracedSeries
from barbs_jax._kinds.kind import Kind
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


class RefittedKind(Kind):
    """A kind whose segments have `Estimates`."""

    faults: dict[Fault, str]  # the warning on each, with places for the segment and the parameters

    def traceable(self, series: TracedSeries, shift: Array) -> tuple[Kind, TracedSeries, Array]:
        """Put the shift back, since a loss is of the values themselves."""
        return (
            self,
            series._replace(tested=series.tested + shift[None], untested=series.values + shift[None]),
            0 * shift,
        )

    def fault_warning(self, segmentation: Segmentation, names: Any, excused: Any = False) -> str | None:
        """Return the warning on the first segment whose fit has a fault, and is not ``excused``."""
        cut, faults = segmentation.cut(), estimates_of(segmentation).faults
        for at in np.flatnonzero(faults.any(1) & ~np.asarray(excused))[:1]:
            segment = f"from {cut.place(cut.bounds[at])} to {cut.place(cut.bounds[at + 1] - 1)}"
            worst = Fault(faults[at].max())
            return self.faults[worst].format(segment=segment, names=listed(names, faults[at] == worst))
        return None
