"""``change="auto"``: find the season, and take the briefest of levels and lines, in the values or their logarithms."""

from dataclasses import replace
from typing import Any

import numpy as np
from jaxtyping import Float

from barbs_jax._diagnostics import of_fit, of_mean, of_spread
from barbs_jax._fits.segmentation import Segmentation
from barbs_jax._inputs.observed import Observed
from barbs_jax._kinds import season
from barbs_jax._kinds.count_trend import CountTrend, RivalledCountMean
from barbs_jax._kinds.growth import Growth, with_logarithms
from barbs_jax._kinds.kind import Kind
from barbs_jax._kinds.mean import Mean, SeriesMean
from barbs_jax._kinds.trend import Trend
from barbs_jax._method.records import Shapes
from barbs_jax._options import Options
from barbs_jax._seasons.adjusting import long_cycle_note

_REASONS = {
    "mean": "level stretches explain the series well enough",
    "trend": "sloping lines explain the series better than level stretches",
    "drift": "the series wanders, and does not return to a level or a line",  # only a stored result has this
}
_LOOSE_CYCLE = "A cycle of about {period:.4g} values is too loose to be fitted as a season, and counts as noise."
_PATTERN = 'The seasonal pattern also changes, near {place}. To look at that, give change="season" (--change season).'


class RivalledMean(SeriesMean):
    """The mean, as a candidate beside the trend."""

    shapes = Shapes(rivalled=True)


class RivalledMeans(Mean):
    """The means of a table, of which any column may have lines instead."""

    shapes = Mean.shapes._replace(rivalled=True)


class Auto(Kind):
    """The kind that chooses among others. A result holds the record of the one that was chosen."""

    name = "auto"
    takes = ("min_jump", "family")
    takes_tables = True
    traces = False
    chooses = True
    has_turns = True
    terms = Trend.terms
    example = staticmethod(SeriesMean.example)

    def for_columns(self, columns: int) -> Kind:
        """Return the record for one series or a table. It looks for a season, unless one was given or ruled out."""
        options = super().for_columns(columns).options
        options = replace(options, season="auto") if options.season is None else options
        return (TableAuto if columns > 1 else Auto if options.family == Options.family else CountAuto)(options)

    def prepared(self, observed: Observed) -> Observed:
        """Take the logarithms too, where they may suit the series better."""
        return with_logarithms(observed)

    def candidates(self) -> list[Kind]:
        """Return the mean and the trend."""
        return [RivalledMean(replace(self.options, change="mean")), Trend(replace(self.options, change="trend"))]

    def remarks(
        self, observed: Observed, residuals: Float[np.ndarray, "n ..."], segmentation: Segmentation
    ) -> tuple[str, ...]:
        """Say if the pattern or the spread changes, and if a cycle is too long for a season."""
        cut, found = segmentation.cut(), list(filter(None, [long_cycle_note(observed)]))
        if observed.periods and not observed.names:
            quiet = np.where(np.isin(np.arange(len(residuals)), cut.outliers), 0, residuals)
            row = season.plain_change(observed, quiet)
            found += [] if row is None else [_PATTERN.format(place=cut.place(row))]
        for column, name in enumerate(observed.names or [""]):
            values, own = (each.reshape(len(each), -1)[:, column] for each in (observed.values, residuals))
            if change := of_spread.change_of_spread(own, cut.outliers, np.nanmax(np.abs(values), initial=0)):
                return (*found, f"In column {name}: " * bool(name) + of_spread.remark(change, cut.place))
        return tuple(found)


class CountAuto(Auto):
    """The same for counts or shares, whose family settles their scale and their spread."""

    def candidates(self) -> list[Kind]:
        """Return the rate and its trend."""
        options = self.options
        return [RivalledCountMean(replace(options, change="mean")), CountTrend(replace(options, change="trend"))]

    def adjusted(self, observed: Observed) -> Observed:
        """Return checked values with the offset of their season."""
        return self.candidates()[-1].adjusted(observed)

    def prepared(self, observed: Observed) -> Observed:
        """Return them as they are."""
        return observed

    def remarks(
        self, observed: Observed, residuals: Float[np.ndarray, "n ..."], segmentation: Segmentation
    ) -> tuple[str, ...]:
        """Say if a cycle is too long for a season."""
        return tuple(filter(None, [long_cycle_note(observed)]))


class TableAuto(Auto):
    """The same for a table: its columns' means, or the lines of those that slope."""

    terms = Mean.terms

    def prepared(self, observed: Observed) -> Observed:
        """Return the table as it is."""
        return observed

    def candidates(self) -> list[Kind]:
        """Return the mean."""
        return [RivalledMeans(replace(self.options, change="mean"))]


def _repeating_options(chosen: Kind, columns: int) -> dict[str, Any]:
    """Return the fewest options that give the same answer."""
    options = chosen.options
    usual = chosen.with_options(Options(change=options.change, season=options.season)).for_columns(columns).options
    names = "family", "method", "search"
    own = {name: value for name in names if (value := getattr(options, name)) != getattr(usual, name)}
    return {"change": options.change, **({"season": options.season} if options.season else {}), **own}


def warning(chosen: Kind, segmentation: Segmentation) -> str | None:
    """Return the warning on a cycle that is left. Any other would advise a model that has been tried already."""
    cut = segmentation.cut()
    if cut.observed.names:
        return None
    residuals = cut.values - cut.observed.present(chosen.outline(segmentation))
    period = of_fit.cycle(residuals, cut)
    text = of_mean.UNEVEN_SEASON if chosen.options.season else _LOOSE_CYCLE
    return text.format(period=period) if period else None


def explanation(chosen: Kind, columns: int, *, wanders: bool) -> str:
    """Return what was chosen, why, and how to ask for that if other options can give it."""
    cycle = "with a season" if chosen.options.season else "with no season"
    if isinstance(chosen, Growth):
        return f"Chose trend {cycle}, in logarithms: the series grows and shrinks by percentages."
    options = _repeating_options(chosen, columns)
    arguments = ", ".join(f"{name}={value!r}".replace("'", '"') for name, value in options.items())
    flags = " ".join(f"--{name} {','.join(map(str, np.ravel(value).tolist()))}" for name, value in options.items())
    reason = "a table's columns are searched together" if columns > 1 else _REASONS[chosen.name]
    advice = f" To ask for that, give {arguments} ({flags})." * (not wanders or columns == 1)
    return f"Chose {chosen.name} {cycle}: {reason}.{advice}"


KIND = Auto
