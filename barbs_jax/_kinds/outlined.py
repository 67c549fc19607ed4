"""What the kinds that run on the one pass share: the fit of their outline, and its plot."""

import numpy as np

from barbs_jax._fits.lines import Lines
from barbs_jax._fits.outline import drawn_at
from barbs_jax._fits.segmentation import Segmentation
from barbs_jax._inputs.observed import Observed
from barbs_jax._kinds.kind import Kind, Pen
from barbs_jax._options import Options


def in_callers_positions(lines: Lines, observed: Observed) -> Lines:
    """Return the lines of the values present as lines of the caller's series, whose first values may be missing."""
    level = lines.level.copy()
    level[0] -= lines.slope[0] and lines.slope[0] * observed.times[0]
    return Lines(observed.in_callers_positions(lines.start), level, lines.slope)


def draw_outline(kind: Kind, pen: Pen, segmentation: Segmentation, label: str) -> None:
    """Draw the line that follows the data."""
    rows = segmentation.cut().observed.present(np.arange(segmentation.bounds[-1]))
    is_curved = segmentation.model.shift is not None or (kind.options.family != Options.family and kind.terms > 1)
    at = drawn_at(segmentation.outline, rows, curved=is_curved)
    pen.path(at, kind.outline(segmentation)[at], label)
