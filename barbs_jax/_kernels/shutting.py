"""The phases of a cycle at which a series is always 0, as a shop's sales are at night."""

from jaxtyping import Bool, Float, Int

from barbs_jax._kernels.twins import Values, group_sums, namespace, ratio

_UNLIKELY = 0.001  # that a phase is always 0, though it is like the others


def shut_phases(values: Float[Values, " n"], phases: Int[Values, " n"], bins: int) -> Bool[Values, " bins"]:
    """Return whether each phase is always 0, where that is no chance. NaN is a missing value."""
    xp = namespace(values)
    zeros, others = (group_sums(each.astype(values.dtype), phases, bins) for each in (values == 0, xp.abs(values) > 0))
    chance = ratio(xp.where(others > 0, zeros, 0).sum(), xp.where(others > 0, zeros + others, 0).sum())
    return (others == 0) & (chance**zeros < _UNLIKELY) & (others > 0).any()
