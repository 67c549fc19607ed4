"""Each segment's least squares, with standard errors that allow for dependent noise whose variance changes."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

_REACH = 64  # rows over which an innovation is followed. More would suit slower noise, for a pass per doubling.


class Lines(NamedTuple):
    """A level that is linear in time from each start, in the caller's positions, to the next."""

    start: Int[np.ndarray, " pieces"]
    level: Float[np.ndarray, " pieces"]  # at the start
    slope: Float[np.ndarray, " pieces"]

    def at(self, times: Float[np.ndarray, " length"]) -> Float[np.ndarray, " length"]:
        """Return the level at each position."""
        piece = np.arange(len(self.start)).repeat(np.diff(self.start, append=len(times)))
        return self.level[piece] + self.slope[piece] * (times - times[self.start][piece])


class Coefficients(NamedTuple):
    """The intercept and the effects in each segment. One that a segment cannot tell from the others is NaN."""

    values: Float[np.ndarray, "segments terms"]
    errors: Float[np.ndarray, "segments terms"] | None


def _covariance(terms: Float[np.ndarray, "n terms"], residuals: Float[np.ndarray, " n"]) -> np.ndarray:
    """Return the covariance of the coefficients of orthonormal terms, for AR(1) errors and what those leave."""
    (n, count), energy = terms.shape, residuals @ residuals
    phi = residuals[1:] @ residuals[:-1] / energy if energy else 0.0
    # The fit biases the AR(1) coefficient downward, which this undoes. Its limits keep the errors finite.
    phi = np.clip(phi + (1 + 2 * max(phi, 0)) * min(count, 2) / n, -0.5, 0.97)
    innovations = np.append(residuals[0] * np.sqrt(1 - phi**2), residuals[1:] - phi * residuals[:-1])
    responses, lag = terms.copy(), 1
    while lag < min(_REACH, n) and abs(phi) ** lag > 1e-3:
        responses[:-lag] += phi**lag * responses[lag:]
        lag *= 2
    scores, width = responses * innovations[:, None], max(round(n ** (1 / 3) / 2), 1)
    sums = np.pad(scores, ((width, width - 1), (0, 0))).cumsum(0)
    moving = sums[width:] - sums[:-width]
    return moving.T @ moving / width * (n / (n - count) if n > count else np.nan)


def _of_segment(regressors: np.ndarray, response: np.ndarray, with_errors: bool) -> Float[np.ndarray, "2 terms"]:
    centre, found = regressors.mean(0), np.full((2, regressors.shape[1] + 1), np.nan)
    units = np.abs(regressors - centre).max(0)
    units[regressors.min(0) == regressors.max(0)] = np.inf
    terms = np.column_stack([np.ones(len(response)), (regressors - centre) / units])
    moments, used = terms.T @ terms, [0]
    for term in range(1, len(moments)):
        explained = moments[term, used] @ np.linalg.solve(moments[np.ix_(used, used)], moments[used, term])
        used += [term] * bool(moments[term, term] - explained > 1e-13 * moments[term, term])
    basis, upper = np.linalg.qr(terms[:, used])
    unit = np.abs(centred := response - response[0]).max() or 1.0
    along = basis.T @ (centred / unit)
    # This takes coefficients of the centred and scaled terms to those of the regressors.
    back = np.diag(np.append(1, 1 / units))
    back[0, 1:] = -centre / units
    back = back[np.ix_(used, used)] @ np.linalg.inv(upper)
    found[0, used] = unit * (back @ along)
    found[0, 0] += response[0]
    if with_errors:
        covariance = _covariance(basis, centred / unit - basis @ along)
        found[1, used] = unit * np.sqrt(np.abs(((back @ covariance) * back).sum(1)))
    return found


def least_squares(
    regressors: Float[np.ndarray, "n columns"],
    response: Float[np.ndarray, " n"],
    bounds: Int[np.ndarray, " k+2"],
    spikes: Int[np.ndarray, " spikes"],
    *,
    with_errors: bool = False,
) -> Coefficients:
    """Fit each segment without its spikes."""
    kept, found = np.ones(len(response), bool), []
    kept[spikes] = False
    for start, stop in pairwise(bounds):
        rows = (
            slice(start, stop)
            if kept[start:stop].all() or not kept[start:stop].any()
            else start + np.flatnonzero(kept[start:stop])
        )
        with np.errstate(all="ignore"):
            found.append(_of_segment(regressors[rows], response[rows], with_errors))
    values, errors = np.stack(found, axis=1)
    return Coefficients(values, errors if with_errors else None)


def predicted(coefficients: np.ndarray, regressors: Float[np.ndarray, "n columns"], bounds: np.ndarray) -> np.ndarray:
    """Return each row's fit by the coefficients of its segment."""
    parts = zip(np.where(np.isnan(coefficients), 0, coefficients), pairwise(bounds), strict=True)
    return np.concatenate([each[0] + regressors[start:stop] @ each[1:] for each, (start, stop) in parts])
