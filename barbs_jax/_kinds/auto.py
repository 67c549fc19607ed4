"""``change="auto"``: find the season, set bursts aside, search levels and lines, and keep the better answer.

Both searches hold their error rates however the noise wanders, so the choice is only one of description. It goes by
Schwarz's criterion, with each answer's residuals under the noise that suits them best.
"""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from jaxtyping import Float

from barbs_jax._diagnostics import of_fit, of_mean, of_spread
from barbs_jax._drivers import single
from barbs_jax._drivers.keys import Key
from barbs_jax._drivers.outcome import Outcome
from barbs_jax._fits.segmentation import Segmentation
from barbs_jax._inputs.observed import Observed
from barbs_jax._kinds import season
from barbs_jax._kinds.kind import Kind
from barbs_jax._kinds.mean import Mean, SeriesMean
from barbs_jax._kinds.trend import Trend
from barbs_jax._noise.bursts import set_aside_bursts
from barbs_jax._options import Options
from barbs_jax._seasons.adjusting import long_cycle_note
from barbs_jax._slow_noise import screen
from barbs_jax._slow_noise.columns import reviewed_columns
from barbs_jax._slow_noise.misfit import misfit
from barbs_jax._slow_noise.on_host import series_of

_REASONS = {
    "mean": "level stretches explain the series well enough",
    "trend": "sloping lines explain the series better than level stretches",
    "drift": "the series wanders, and does not return to a level or a line",  # only a stored result has this
}
# Under slow noise the likelihood can hardly tell a slope from none. Lines are then drawn if they leave at most this
# share of the squared error that levels leave. More would tilt series that only swell and ebb.
_LEFT_BY_LINES = 0.75
# If only the search for lines found the noise slow, each step costs up to one parameter more: what that noise remembers
# after so many values. Fewer lose real steps in mildly slow noise; more take short, blurred walks for steps.
_DOUBT_LAG = 10
_LOOSE_CYCLE = "A cycle of about {period:.4g} values is too loose to be fitted as a season, and counts as noise."
_PATTERN = 'The seasonal pattern also changes, near {place}. To look at that, give change="season" (--change season).'
_BURSTS = 'Short bursts that return to the level count as outliers, which only change="auto" (--change auto) does.'


def _residuals(
    values: Float[np.ndarray, " n"], observed: Observed, outcome: Outcome, kind: Kind
) -> Float[np.ndarray, " n"]:
    times = observed.times if kind.terms > 1 else None
    return screen.residuals(values, times, np.append(0, outcome.location))


class Auto(Kind):
    """The kind that chooses among others. A result holds the record of the one that was chosen."""

    name = "auto"
    takes_tables = True
    traces = False
    chooses = True
    has_turns = True
    terms = Trend.terms
    example = staticmethod(SeriesMean.example)

    @property
    def without_min_jump(self) -> str:
        """Why it does not take min_jump."""
        return 'min_jump means something else in each model. Give change="mean", "trend" or "drift" with it.'

    def for_columns(self, columns: int) -> Kind:
        """Return the record for one series or a table. It looks for a season, unless one was given or ruled out."""
        options = super().for_columns(columns).options
        options = replace(options, season="auto") if options.season is None else options
        return Auto(options) if columns == 1 else TableAuto(options)

    def prepared(self, observed: Observed) -> Observed:
        """Put the level in place of frequent short bursts."""
        positions, cleaned = set_aside_bursts(observed.tested, observed.values)
        return observed._replace(adjusted=cleaned, bursts=positions) if len(positions) else observed

    def candidates(self) -> list[Kind]:
        """Return the mean and the trend."""
        return [SeriesMean(replace(self.options, change="mean")), Trend(replace(self.options, change="trend"))]

    def choose(self, observed: Observed, outcomes: list[Outcome]) -> int:
        """Return 0 for levels, or 1 for lines."""
        (levels, lines), kinds = outcomes, self.candidates()
        values = series_of(observed.tested, None, levels.location).values
        residuals = [_residuals(values, observed, *each) for each in zip(outcomes, kinds, strict=True)]
        squares = [each @ each for each in residuals]
        is_better = squares[1] < _LEFT_BY_LINES * squares[0]
        if levels.wanders and (is_better or lines.wanders) and len(levels.location) == len(lines.location):
            return int(is_better)
        of_levels, of_lines = (
            misfit(own, each.location, values, levels.window) for own, each in zip(residuals, outcomes, strict=True)
        )
        doubt = of_lines.memory**_DOUBT_LAG * (lines.wanders and not levels.wanders)
        # A step has a place and a level, and a change between lines a slope as well.
        parameters = (2 + doubt) * len(levels.location) + 1 - (3 * len(lines.location) + 2)
        return int(of_lines.cost < of_levels.cost + parameters * math.log(len(values)))

    def completed(self, outcome: Outcome, observed: Observed, key: Key) -> Outcome:
        """Add the bursts to the outliers."""
        if observed.bursts is None:
            return outcome
        return outcome._replace(outliers=np.union1d(outcome.outliers, observed.bursts))

    def remarks(
        self, observed: Observed, residuals: Float[np.ndarray, "n ..."], segmentation: Segmentation
    ) -> tuple[str, ...]:
        """Say if there were bursts, if the pattern or the spread changes, and if a cycle is too long for a season."""
        cut, found = segmentation.cut(), [_BURSTS] * (observed.bursts is not None)
        found += filter(None, [long_cycle_note(observed)])
        if observed.periods and not observed.names:
            quiet = np.where(np.isin(np.arange(len(residuals)), cut.outliers), 0, residuals)
            row = season.plain_change(observed, quiet)
            found += [] if row is None else [_PATTERN.format(place=cut.place(row))]
        for column, name in enumerate(observed.names or [""]):
            values, own = (each.reshape(len(each), -1)[:, column] for each in (observed.values, residuals))
            if change := of_spread.change_of_spread(own, cut.outliers, np.nanmax(np.abs(values), initial=0)):
                return (*found, f"In column {name}: " * bool(name) + of_spread.remark(change, cut.place))
        return tuple(found)


class TableAuto(Auto):
    """The same for a table: its columns' means, with those that wander or slope searched on their own."""

    terms = Mean.terms

    def prepared(self, observed: Observed) -> Observed:
        """Return the table as it is."""
        return observed

    def candidates(self) -> list[Kind]:
        """Return the mean."""
        return [Mean(replace(self.options, change="mean"))]

    def choose(self, observed: Observed, outcomes: list[Outcome]) -> int:
        """Return the only one."""
        return 0

    def completed(self, outcome: Outcome, observed: Observed, key: Key) -> Outcome:
        """Give the columns whose noise is slow their second look."""
        if len(observed.known):  # which that look would search past
            return outcome
        search = partial(single.analyse, key=key, analysis=self.candidates()[0].analysis())
        return reviewed_columns(outcome, observed.tested, observed.times, self.options, key, search)


def _repeating_options(chosen: Kind, columns: int) -> dict[str, Any]:
    """Return the fewest options that give the same answer."""
    options = chosen.options
    usual = chosen.with_options(Options(change=options.change, season=options.season)).for_columns(columns).options
    own = {name: value for name in ("method", "search") if (value := getattr(options, name)) != getattr(usual, name)}
    return {"change": options.change, **({"season": options.season} if options.season else {}), **own}


def warning(chosen: Kind, segmentation: Segmentation) -> str | None:
    """Return the warning on a cycle that is left. Any other would advise a model that has been tried already."""
    cut = segmentation.cut()
    if cut.observed.names:
        return None
    residuals = cut.values - cut.observed.present(chosen.level(segmentation))
    period = of_fit.cycle(residuals, cut)
    text = of_mean.UNEVEN_SEASON if chosen.options.season else _LOOSE_CYCLE
    return text.format(period=period) if period else None


def explanation(chosen: Kind, columns: int, remarks: tuple[str, ...], *, wanders: bool) -> str:
    """Return what was chosen, why, and how to ask for that if other options can give it."""
    options = _repeating_options(chosen, columns)
    arguments = ", ".join(f"{name}={value!r}".replace("'", '"') for name, value in options.items())
    flags = " ".join(f"--{name} {','.join(map(str, np.ravel(value).tolist()))}" for name, value in options.items())
    cycle = "with a season" if chosen.options.season else "with no season"
    reason = "a table's columns are searched together" if columns > 1 else _REASONS[chosen.name]
    reason = (
        "no slope would describe the series much better" if wanders and columns == 1 and chosen.terms == 1 else reason
    )
    is_repeatable = _BURSTS not in remarks and not (wanders and columns > 1)
    return f"Chose {chosen.name} {cycle}: {reason}." + f" To repeat this, give {arguments} ({flags})." * is_repeatable


KIND = Auto
