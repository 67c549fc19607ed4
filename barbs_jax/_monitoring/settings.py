"""The options of a watch, checked. Nothing heavy is imported."""

import math
from fractions import Fraction
from typing import Any, Literal, NamedTuple, TypeAlias

from barbs_jax._options import Options, check_choice, check_count, check_probability, check_season

Watched: TypeAlias = Literal["mean", "trend", "variance"]
# Whether each watches the size of the moves from value to value, and whether it has a slope.
WATCHED = {"mean": (False, False), "trend": (False, True), "variance": (True, False)}
_SIGNS = {"both": 0, "up": 1, "down": -1}
# Fewer values tell too little of the noise's dependence and tails to hold alpha.
LEAST_HISTORY = 30
# From fewer cycles, the error of the season's pattern would be as large as the noise.
LEAST_CYCLES = 3
MOST_VALUES = 2**31 - 1


class WatchSettings(NamedTuple):
    """What is watched, and how warily."""

    alpha: float
    horizon: int | None
    watches_moves: bool
    has_slope: bool
    period: Fraction  # 1 if there is no season
    sign: int  # of the changes that are reported; 0 for both
    least_jump: float
    is_relative: bool  # that is a share of the level

    @classmethod
    def of(cls, alpha: Any, horizon: Any, change: Any, season: Any, direction: Any, min_jump: Any) -> "WatchSettings":
        """Return the settings, or raise."""
        options = Options(direction=direction, min_jump=min_jump)
        watches_moves, has_slope = WATCHED[check_choice("change", change, tuple(WATCHED))]
        if watches_moves and options.least_jump:
            raise ValueError("min_jump (--min-jump) is a size of the mean or the trend. Leave it out for the variance.")
        return cls(
            check_probability("alpha", alpha, 0.05),
            None if horizon is None else check_count("horizon", horizon, most=MOST_VALUES),
            watches_moves,
            has_slope,
            _period(None if season is None else check_season("season", season)),
            _SIGNS[options.direction],
            options.least_jump,
            options.is_relative,
        )

    @property
    def bins(self) -> int:
        """The number of phases that have a typical value of their own."""
        return math.floor(self.period)

    def bins_of(self, ticks: Any) -> Any:
        """Return the phase of a time in steps, or of an array of them. The first also takes any fraction of a step."""
        parts = self.period.denominator
        return ticks * parts % self.period.numerator // parts % self.bins

    def check_history(self, present: int, span: int) -> None:
        """Raise unless a history with so many values, which spans so many steps, is long enough."""
        if present < LEAST_HISTORY:
            raise ValueError(
                f"The history has {present} values, and at least {LEAST_HISTORY} are needed to learn the noise. "
                "Give a longer one; 100 or more find changes much sooner."
            )
        if span < (least := math.ceil(LEAST_CYCLES * self.period)):
            raise ValueError(
                f"A season of {float(self.period):g} needs a history of {LEAST_CYCLES} cycles, which is {least:,} "
                f"steps, and this one spans {span:,}. Give a longer history, or a shorter season."
            )


def _period(season: Any) -> Fraction:
    """Return the one period in which a checked season repeats."""
    if season == "auto":
        raise ValueError('season="auto" needs the values at hand. Give the period in steps, or use Monitor.')
    periods = [
        Fraction(each).limit_denominator(100) for each in (season if isinstance(season, tuple) else [season or 1])
    ]
    longest = max(periods, default=Fraction(1))
    if any(longest % each for each in periods):
        raise ValueError(
            f"A watch follows one cycle, and the periods {season} do not fit into the longest. Give season (--season) "
            "the one that matters most."
        )
    return longest
