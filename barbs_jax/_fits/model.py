"""What is fitted to a series once its changes are known: lines, a drift or coefficients, and the season."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from barbs_jax._fits import lines
from barbs_jax._fits.lines import Lines
from barbs_jax._inputs.observed import Observed
from barbs_jax._seasons import adjusting
from barbs_jax._time.clock import clock_of

Table = Float[np.ndarray, "segments columns"]


class Model(NamedTuple):
    """The fit beyond the segments' means. Parts that an analysis does not have are None."""

    seasonal: Float[np.ndarray, "length ..."] | None = None
    lines: Lines | None = None
    times: Float[np.ndarray, " length"] | None = None  # of the lines; None if each position is one step
    unit: str | None = None  # of time
    per_unit: float = 1.0  # steps
    terms: tuple[str, ...] = ()  # of a regression

    def clock(self, length: int) -> Float[np.ndarray, " length"]:
        """Return the time of each position."""
        return np.arange(length, dtype=float) if self.times is None else self.times

    def without_season(self, observed: Observed) -> Observed:
        """Return the series less its seasonal component."""
        return (
            observed
            if self.seasonal is None
            else observed._replace(values=observed.values - observed.present(self.seasonal))
        )


def lines_of(change: str, times: np.ndarray, values: np.ndarray, bounds: np.ndarray, spikes: np.ndarray) -> Lines:
    """Return the trend or the drift of the values present, in their own positions."""
    if change == "drift":
        return lines.path(times, values, bounds, spikes)
    elapsed = times - times[bounds[:-1]].repeat(np.diff(bounds))
    level, slope = lines.least_squares(elapsed[:, None], values, bounds, spikes).values.T
    return Lines(bounds[:-1], level, np.nan_to_num(slope))


def _explained(observed: Observed, values: np.ndarray, bounds: np.ndarray, spikes: np.ndarray) -> np.ndarray | float:
    if observed.regressors is None:
        return 0.0
    regressors = observed.regressors.values
    return lines.predicted(lines.least_squares(regressors, values, bounds, spikes).values, regressors, bounds)


def fit(
    observed: Observed, change: object, bounds: Int[np.ndarray, " k+2"], spikes: Int[np.ndarray, " spikes"]
) -> Model:
    """Fit the season again, now that its level may jump at the changes, and then the lines."""
    model = Model(terms=("intercept", *observed.regressors.names) if observed.regressors else ())
    if observed.periods:
        explained = _explained(observed, observed.tested, bounds, spikes)
        changes = observed.in_callers_positions(bounds[1:-1])
        model = model._replace(seasonal=adjusting.seasonal(observed, changes, explained))
    if change not in ("trend", "drift"):
        return model
    clock, values = clock_of(observed.axis), model.without_season(observed).values
    found = lines_of(str(change), observed.present(clock.times), values, bounds, spikes)
    start, level = observed.in_callers_positions(found.start), found.level.copy()
    level[0] -= found.slope[0] * observed.present(clock.times)[0]  # the first values may be missing
    is_even = np.array_equal(clock.times, np.arange(len(clock.times)))
    times = None if is_even else clock.times
    return model._replace(lines=Lines(start, level, found.slope), times=times, unit=clock.unit, per_unit=clock.per_unit)


def _spread(residuals: Float[np.ndarray, " n"], bounds: np.ndarray, spikes: np.ndarray, terms: int) -> Table:
    residuals[spikes] = 0
    freedom, size = np.diff(bounds - np.searchsorted(spikes, bounds)) - terms, np.abs(residuals).max() or 1.0
    squares = np.add.reduceat((residuals / size) ** 2, bounds[:-1])
    return size * np.sqrt(squares / np.where(freedom > 0, freedom, np.nan))[:, None]


def quantities(
    model: Model, observed: Observed, change: object, bounds: np.ndarray, spikes: np.ndarray
) -> dict[str, Table]:
    """Return what each segment reports of a series without its season. ``std`` is about the fit."""
    values = observed.values
    if observed.regressors is not None:
        regressors = observed.regressors.values
        found, errors = lines.least_squares(regressors, values, bounds, spikes, with_errors=True)
        spread = _spread(values - lines.predicted(found, regressors, bounds), bounds, spikes, len(model.terms))
        return {"std": spread, "coefficient": found, "error": np.asarray(errors)}
    assert model.lines is not None
    times, pieces = (
        model.clock(observed.axis.length),
        model.lines.start.searchsorted(observed.in_callers_positions(bounds[:-1])),
    )
    residuals, slope = values - observed.present(model.lines.at(times)), model.lines.slope[pieces, None]
    if change == "drift":
        spread = _spread(np.diff(residuals, prepend=residuals[0]), bounds, spikes, 1)
        error = (
            spread
            * np.sqrt(np.diff(bounds))[:, None]
            / np.maximum(np.add.reduceat(np.diff(observed.present(times), prepend=0), bounds[:-1]), 1)[:, None]
        )
    else:
        spread = _spread(residuals, bounds, spikes, 2)
        error = np.asarray(
            lines.least_squares(observed.present(times)[:, None], values, bounds, spikes, with_errors=True).errors
        )[:, 1:]
    name = "drift" if change == "drift" else "slope"
    dated = {f"{name}_per_{model.unit}": slope * model.per_unit} if model.unit else {}
    return {"std": spread, name: slope, f"{name}_error": error, "level": model.lines.level[pieces, None], **dated}
