"""The examples as NumPy arrays, for callers that should not wait for pandas."""

from importlib.resources import files

import numpy as np
from jaxtyping import Float


def _columns(name: str) -> np.ndarray:
    lines = files("barbs_jax.datasets").joinpath(name).read_text(encoding="ascii").splitlines()
    return np.array([line.split(",") for line in lines if not line.startswith("#")][1:]).T


def load(example: str) -> tuple[str, np.ndarray, Float[np.ndarray, " n"]]:
    """Return an example's name, times and values."""
    if example == "nile":
        years, flows = _columns("nile.csv")
        return "flow", years.astype(int), flows.astype(float)
    months, text = _columns("us_cpi.csv")
    index = text.astype(float)
    return "inflation", months[1:].astype("datetime64[s]"), 100 * (index[1:] / index[:-1] - 1)
