"""What ``joined=True`` does to a trend of any family. `_refits/joining.py` has the method."""

import jax
import numpy as np
from jaxtyping import Array, Float

from barbs_jax._drivers.outcome import Outcome
from barbs_jax._fits.differentiable import PaddedSegments
from barbs_jax._inputs.observed import Observed
from barbs_jax._inputs.traced_inputs import TracedSeries
from barbs_jax._kernels.twins import Values, ratio
from barbs_jax._kinds.wording import number
from barbs_jax._options import Options
from barbs_jax._procedure.stepwise import Found
from barbs_jax._refits import joining
from barbs_jax._refits.families import FAMILIES, GAUSSIAN
from barbs_jax._refits.joining import Polyline, Rows
from barbs_jax._refits.on_host import quietly


def rows_of(series: Observed | TracedSeries, options: Options, kept: Float[Values, " n"] | None = None) -> Rows:
    """Return the rows of a series, of which those count where ``kept`` is 1."""
    values = series.tested
    kept = 0 * values + 1 if kept is None else kept
    offset = 0 * values if series.offset is None else series.offset
    return Rows(
        FAMILIES[options.family], values, series.times, offset, kept if series.spikes is None else kept * ~series.spikes
    )


def without(outliers: np.ndarray, n: int) -> Float[np.ndarray, " n"]:
    """Return 0 at some rows, and 1 at the others."""
    return 1.0 - np.isin(np.arange(n), outliers)


def _standardised(rows: Rows) -> tuple[Rows, Values, Values]:
    """Return Gaussian rows on a scale of 1, and the centre and the unit that undo that."""
    if rows.family is not GAUSSIAN:
        return rows, 0, 1
    centre = rows.response[0]
    unit = abs(rows.response - centre).max()
    return rows._replace(response=ratio(rows.response - centre, unit)), centre, unit


def lines(rows: Rows, places: Values) -> Polyline:
    """Return the joined lines of some rows, in their own units."""
    rows, centre, unit = _standardised(rows)
    levels, slopes, errors = joining.polyline(rows, places)
    return Polyline(centre + unit * levels, unit * slopes, unit * errors)


def padded_lines(
    series: TracedSeries, options: Options, kept: Float[Array, " n"], segments: PaddedSegments
) -> Polyline:
    """Do the same inside a trace."""
    with jax.numpy_dtype_promotion("standard"):
        return lines(rows_of(series, options, kept), segments.starts[1:])


def turns(rows: Rows, found: Found, fixed: Values, options: Options) -> tuple[Found, Values]:
    """Return the turns of some changes, and the change that each comes from. A jump is two, if the options allow."""
    doubles = options.n_changes is None and (options.min_size or 1) == 1
    rows, margin = _standardised(rows)[0], max(options.min_size or 0, 2)
    return joining.turns(rows, found, fixed, options.confidence, margin, doubles=doubles)


def placed(outcome: Outcome, observed: Observed, options: Options) -> Outcome:
    """Return an outcome with the turns of joined lines in place of its changes, if they are asked for."""
    if not options.joined or not len(outcome.location):
        return outcome
    rows = rows_of(observed, options, without(outcome.outliers, len(observed.values)))
    changes = Found.of(outcome.location, outcome.pvalue, outcome.interval)
    with quietly():
        found, source = turns(rows, changes, np.isin(outcome.location, observed.known), options)
    kept = {name: getattr(outcome, name)[source] for name in ("searched", "significant", "affected")}
    places = found.places.astype(np.int64)
    return outcome._replace(
        location=places, refined=places.copy(), interval=found.intervals, pvalue=found.pvalues, **kept
    )


def levels(heights: Float[np.ndarray, " k"]) -> list[str]:
    """Return the level at each turn, as text."""
    return list(map(number, heights))
