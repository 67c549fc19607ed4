"""Several kinds at once, as in ``change=("mean", "variance")``: one test of all their features."""

from typing import Any

from barbs_jax._fits.segmentation import Segmentation
from barbs_jax._kinds.features import FeatureKind
from barbs_jax._kinds.kind import Kind, Pen
from barbs_jax._method.records import Shapes
from barbs_jax._options import Options
from barbs_jax._registry import KINDS


class Several(FeatureKind):
    """Kinds that are joined. They are reported in the user's order, and built and drawn in the registry's."""

    def __init__(self, options: Options, records: list[type[FeatureKind]]) -> None:
        super().__init__(options)
        self._parts = tuple(record(options) for record in records)
        self._ordered = sorted(self._parts, key=lambda part: KINDS.index(part.name))
        self._unsized = [part for part in self._parts if "min_jump" not in part.takes]
        takes = {option for part in self._parts for option in part.takes} - {"family"}
        self.takes = tuple(takes - {"min_jump"} if self._unsized else takes)
        features = (each for part in self._ordered for each in part.shapes.features)
        self.shapes = Shapes(features=tuple(dict.fromkeys(features)))
        self.has_outliers = any(part.has_outliers for part in self._parts)
        self.name = ",".join(options.kinds)
        self.fewest_columns = max(part.fewest_columns for part in self._parts)
        self.checks = tuple(dict.fromkeys(check for part in self._ordered for check in part.checks))
        self.quantities = tuple(quantity for part in self._parts for quantity in part.quantities)

    def __reduce__(self) -> tuple[Any, ...]:
        return Several, (self.options, list(map(type, self._parts)))  # a quantity may hold a lambda

    @property
    def parts(self) -> tuple[FeatureKind, ...]:
        """The kinds that it joins."""
        return self._parts

    @property
    def without_min_jump(self) -> str:
        """The reason of the first part that has one."""
        return self._unsized[0].without_min_jump

    @property
    def noun(self) -> str:
        """Those of its parts, as in 'mean or variance'."""
        return " or ".join(part.noun for part in self._parts)

    def for_columns(self, columns: int) -> Kind:
        """Return the record for so many columns, or raise if a part cannot take them."""
        for part in self._parts:
            part.for_columns(columns)
        return super().for_columns(columns)

    def with_options(self, options: Options) -> Kind:
        """Return the same kinds with other options."""
        return Several(options, list(map(type, self._parts)))

    def draw(self, pen: Pen, segmentation: Segmentation) -> None:
        """Draw each part."""
        for part in self._ordered:
            part.draw(pen, segmentation)
