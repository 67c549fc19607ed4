"""The record of a kind of change. Its two functions give the rows. The later stages only read the rest."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
from jaxtyping import Bool, Float

from barbs_jax._fits.quantities import Quantity
from barbs_jax._kinds.rows import Data, rows_of
from barbs_jax._method.entry import Task
from barbs_jax._method.records import Shapes
from barbs_jax._options import Options
from barbs_jax._seasons import adjusting

# A kind's module also has an `example(noise, after, size)`, to which the contract suite holds it: arguments of `detect`
# with one change of so many deviations, where ``after`` turns true.
Normals: TypeAlias = Float[np.ndarray, "n 2"]
After: TypeAlias = Bool[np.ndarray, " n"]

Input: TypeAlias = Literal["tables", "regressors", "q", "min_jump", "family", "joined", "direction", "barbs"]
FormName: TypeAlias = Literal["columns", "features", "levels", "lines", "walk", "effects", "patterns", "parameters"]


@dataclass(frozen=True, eq=False)
class Kind:
    """A kind of change, with the options that it was asked for with."""

    name: str
    options: Options
    quantities: tuple[Quantity, ...]  # that each segment reports, besides its mean and its deviation
    shapes: Shapes = Shapes()  # that a change may have  # noqa: RUF009
    form: FormName = "columns"  # of a segment's fit
    takes: tuple[Input, ...] = ("tables", "direction")  # beyond what every kind does
    needs: tuple[Input, ...] = ()
    noun: str | None = None  # what may change, if a summary does not call it by its name
    terms: int = 1  # fitted to each segment, besides any regressors' effects
    briefest: int = 5  # values for which a plain change must last to be found
    sets_spikes_aside: bool = True  # in what is reported, as well as in the search
    rivals: tuple["Kind", ...] = ()  # among which it chooses, instead of a search of its own
    prepared: Callable[[Any, Options], Any] = adjusting.adjusted  # checks the data, and allows for their season
    task: Callable[[Data, Shapes], Task] = rows_of

    @property
    def candidates(self) -> tuple["Kind", ...]:
        """The kinds whose searches are run."""
        return self.rivals or (self,)

    @property
    def searches_raw_values(self) -> bool:
        """Whether its rows are a series' values as they stand, whatever their labels."""
        is_plain = self.prepared is adjusting.adjusted and self.shapes == Shapes() and not self.needs
        return is_plain and not self.options.season and not self.options.known

    def _program(self) -> tuple[Any, ...]:
        """Return what a trace depends on. A user's code reaches it through the data, so a new function shares it."""
        return self.name, self.shapes, *list(vars(self.options).values())[1:]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Kind) and other._program() == self._program()

    def __hash__(self) -> int:
        return hash(self._program())
