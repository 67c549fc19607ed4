"""Several kinds at once, as in ``change=("mean", "variance")``: one test of all their features."""

from barbs_jax._kinds.kind import Kind
from barbs_jax._method.records import Shapes
from barbs_jax._options import Options
from barbs_jax._registry import KINDS


def kind(options: Options, parts: list[Kind]) -> Kind:
    """Join the records of tables. They are reported in the user's order, and searched in the registry's."""
    if alone := [part.name for part in parts if not part.shapes.features or part.rivals]:
        raise ValueError(
            f"change={alone[0]!r} cannot be joined with other kinds. Give it alone, and test its residuals."
        )
    ordered = sorted(parts, key=lambda part: KINDS.index(part.name))
    lacking = {each for each in ("min_jump", "direction") for part in parts if each not in part.takes}
    return Kind(
        ",".join(options.kinds),
        options,
        tuple(quantity for part in parts for quantity in part.quantities),
        Shapes(features=tuple(dict.fromkeys(each for part in ordered for each in part.shapes.features))),
        takes=tuple(each for part in parts for each in part.takes if each not in lacking),
        needs=tuple(each for part in parts for each in part.needs),
        noun=" or ".join(part.noun or part.name for part in parts),
        sets_spikes_aside=any(part.sets_spikes_aside for part in parts),
    )
