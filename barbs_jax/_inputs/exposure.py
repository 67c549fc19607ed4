"""Turning what a user passes as an exposure into a checked size for each value: its population, or its trials."""

from typing import Any

import numpy as np

from barbs_jax._inputs.columns import Column
from barbs_jax._inputs.containers import each_series
from barbs_jax._inputs.observed import Missing, NotFiniteError, Observed, as_floats
from barbs_jax._inputs.row_matching import check_labels, check_order


def with_exposure(observed: Observed, response: Any, exposure: Any, missing: Missing) -> Observed:
    """Return the series with its exposure, or raise. A row without any says nothing, and is left out."""
    length = observed.axis.length
    try:
        given = as_floats(np.full(length, exposure) if np.ndim(exposure) == 0 else exposure)
    except (TypeError, ValueError) as error:
        raise type(error)(f"exposure: {error}") from None
    if len(given) != length:
        raise ValueError(
            f"exposure has {len(given):,} values, and the series has {length:,}. Give one for each, or one number."
        )
    check_labels([("exposure", exposure)], response)
    check_order([("exposure", exposure)], observed.axis.labels)
    own = observed.present(given)
    for row in np.flatnonzero(np.isinf(own) | (np.isnan(own) & (missing != "drop")))[:1]:
        raise NotFiniteError(
            f'The exposure is {own[row]} at {observed.where(row)}. Correct it, or pass NaN and missing="drop".'
        )
    for row in np.flatnonzero((own < 0) | ((own == 0) & (observed.values != 0)))[:1]:
        raise ValueError(
            f"The exposure is {own[row]:g} at {observed.where(row)}, where the value is {observed.values[row]:g}. "
            "It is a population or a number of trials, so it must be above 0."
        )
    observed = observed._replace(exposure=own)
    return observed if (own > 0).all() else observed.among(np.flatnonzero(own > 0))


def is_of_each(exposure: Any) -> bool:
    """Return whether an exposure has a batch's own form, and so is not one for all its series."""
    is_list = isinstance(exposure, list | tuple) and len(exposure) > 0 and np.ndim(exposure[0]) > 0
    return is_list or len(getattr(exposure, "shape", ())) > 1


def exposure_of_each(exposure: Any, xs: Any, series: list[Any]) -> list[Any]:
    """Return the exposure of each series of a batch."""
    if not is_of_each(exposure):
        return [exposure] * len(series)
    own = list(each_series(exposure))
    if len(own) != len(series):
        raise ValueError(
            f"There are {len(series):,} series and an exposure for {len(own):,}. Give it in the form of the series."
        )
    if hasattr(exposure, "columns") and hasattr(xs, "columns") and list(exposure.columns) != list(xs.columns):
        raise ValueError("The exposure's columns are not those of the series. Give it the same ones, in their order.")
    check_labels([("exposure", exposure)], xs)
    return [each.values if isinstance(each, Column) else each for each in own]
