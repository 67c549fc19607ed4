"""A small plot of a result as SVG. It holds only numbers, and takes a thousandth of matplotlib's time."""

import numpy as np
from jaxtyping import Float

from barbs_jax._display.plots import CHANGES, MEANS, SERIES, UNPROVED
from barbs_jax._kernels.twins import quietly
from barbs_jax._results.findings import Findings

_WIDTH, _HEIGHT, _POINTS = 600, 200, 300


def _line(values: Float[np.ndarray, " length"], low: float, high: float, style: str) -> str:
    """Return a line through the least and the greatest value of each few rows."""
    rows = np.flatnonzero(np.isfinite(values))
    bins = np.array_split(rows, min(len(rows), _POINTS // 2) or 1) if len(rows) > _POINTS else None
    rows = rows if bins is None else np.unique([each[[values[each].argmin(), values[each].argmax()]] for each in bins])
    heights = np.nan_to_num((values[rows] / 2 - low / 2) / (high / 2 - low / 2), nan=0.5).clip(0, 1)
    points = map("{:.0f},{:.0f}".format, _WIDTH * rows / (len(values) - 1), _HEIGHT * (0.97 - 0.94 * heights))
    return f'<polyline points="{" ".join(points)}" fill="none" {style}/>'


def _marks(shares: Float[np.ndarray, " k"], colour: str, dashes: str) -> str:
    path = "".join(f"M{_WIDTH * share:.0f} 0v{_HEIGHT}" for share in shares)
    return f'<path d="{path}" stroke="{colour}" stroke-dasharray="{dashes}"/>' * bool(path)


@quietly()
def sparkline(result: Findings) -> str:
    """Return the series, its fit without the season, and its changes and turns. Of a table, it is the first column."""
    observed, length = result._data(), result._axis.length
    values, fit = (
        each.reshape(length, -1)[:, 0]
        for each in (observed.with_gaps(observed.values), result._form.level(result._outline))
    )
    usual = np.delete(values, result.outliers)
    low, high = np.fmin.reduce(usual), np.fmax.reduce(usual)
    marks = _marks(result.changepoints / (length - 1), CHANGES, "5 3") + _marks(
        result.turns / (length - 1), UNPROVED, "1 3"
    )
    lines = _line(values, low, high, f'stroke="{SERIES}"') + _line(fit, low, high, f'stroke="{MEANS}" stroke-width="2"')
    frame = f'viewBox="0 0 {_WIDTH} {_HEIGHT}" preserveAspectRatio="none" aria-hidden="true"'
    return f"<svg {frame}>{lines}{marks}</svg>"
