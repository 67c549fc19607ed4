"""The result of `cusum_test`."""

import math
from dataclasses import dataclass, field

import numpy as np
from jaxtyping import Float

from barbs_jax._drivers.single import FirstTest
from barbs_jax._inputs.observed import Observed


@dataclass(frozen=True, eq=False, kw_only=True)
class CusumTest:
    """A test of no change.

    Attributes:
        statistic: The largest absolute CUSUM, in the data's units; for many columns or other kinds, a score like a z.
        pvalue: (1 + draws that reach the statistic) / (resamples + 1).
        pvalue_error: The Monte Carlo standard error of the p-value.
        critical_value: The statistic exceeds this exactly when the p-value is at most alpha.
        location: The likeliest change point, whether or not the test rejects.
        null_distribution: The bootstrap draws in order, or None if more than a million were asked for.
    """

    statistic: float
    pvalue: float
    pvalue_error: float
    critical_value: float
    rejected: bool
    borderline: bool
    location: int
    window: int
    n_resamples: int
    bootstrap: str
    null_distribution: Float[np.ndarray, " resamples"] | None = field(repr=False)

    @classmethod
    def _from_outcome(cls, outcome: FirstTest, observed: Observed) -> "CusumTest":
        record = outcome.record
        pvalue, resamples = float(record["pvalue"]), int(record["resamples"])
        return cls(
            statistic=float(record["statistic"]),
            pvalue=pvalue,
            pvalue_error=math.sqrt(pvalue * (1 - pvalue) / resamples) if resamples else 0.0,
            critical_value=float(record["critical_value"]),
            rejected=bool(record["rejected"]),
            borderline=bool(record["borderline"]),
            location=int(observed.in_callers_positions(np.array([record["location"]]))[0]),
            window=outcome.window,
            n_resamples=resamples,
            bootstrap=outcome.engine,
            null_distribution=outcome.null,
        )
