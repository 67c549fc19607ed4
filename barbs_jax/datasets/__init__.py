"""Two public-domain example series."""

from typing import TYPE_CHECKING

from barbs_jax.datasets._load import load

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["nile", "us_inflation"]


def _as_pandas(example: str) -> "pd.Series":
    import pandas as pd

    name, time, values = load(example)
    return pd.Series(values, index=pd.Index(time, name="date" if time.dtype.kind == "M" else "year"), name=name)


def nile() -> "pd.Series":
    """Return the annual flow of the Nile at Aswan, 1871 to 1970, in 10^8 cubic metres.

    Source: G. W. Cobb (1978), "The problem of the Nile", Biometrika 65, as distributed with statsmodels.
    """
    return _as_pandas("nile")


def us_inflation() -> "pd.Series":
    """Return US monthly inflation in percent, 1983-01 to 2023-09.

    It is the relative change of the seasonally adjusted consumer price index for all urban consumers. Source: US Bureau
    of Labor Statistics, series CUSR0000SA0, as distributed with the Python package cpi 2.1.0.
    """
    return _as_pandas("us-inflation")
