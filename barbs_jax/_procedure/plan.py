"""Everything static about a run. Equal plans share their compiled programs.

Whatever fixes a shape or a branch of the traced code belongs here, and is hashed. Options that are only numbers, such
as alpha, travel as arrays in `state.Settings`, so that changing them compiles nothing.
"""

from typing import NamedTuple

from barbs_jax._procedure.tables import Recipe


class Schedule(NamedTuple):
    """The shapes of a run. Only ``slots`` can change a result."""

    rows: int  # series
    size: int  # that each is padded to
    slots: int  # for the changes of each series
    keys: int  # one for all the series, or one for each
    tests_per_step: int  # tests, or changes, that a step works on
    tests_per_draw: int  # tests that draw side by side
    width: int  # resamples that they draw at a time
    store_size: int  # cells for stored random numbers
    steps: int  # in one call from the host
    pooled: bool = False  # tests draw at their own pace, and not in step; so their random numbers cannot be stored


class Plan(NamedTuple):
    """How the tables are built, and the shapes that the procedure runs in."""

    recipe: Recipe
    exact: bool  # the intervals' quantiles come from the closed form
    schedule: Schedule
