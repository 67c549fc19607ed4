"""The result of `cusum_test`."""

import math
from dataclasses import dataclass, field

import numpy as np
from jax.tree_util import register_dataclass
from jaxtyping import Float

from barbs_jax._drivers.single import FirstTest
from barbs_jax._inputs.observed import Observed
from barbs_jax._kernels.twins import Values, namespace


def is_uncounted(pvalue: Values, resamples: int) -> Values:
    """Return whether a p-value is no count of draws over their number."""
    count = pvalue * (resamples + 1)
    return (count < 0.999) | (abs(count - namespace(count).round(count)) > 1e-3 + 1e-6 * count) | (resamples == 0)


@register_dataclass
@dataclass(frozen=True, eq=False, kw_only=True)
class CusumTest:
    """A test of no change. It is a pytree, whose fields are arrays if it was made inside a trace.

    Attributes:
        statistic: The largest absolute CUSUM, in the data's units; for many columns or other kinds, a score like a z.
        pvalue: (1 + draws that reach the statistic) / (resamples + 1); or a bound, if it is too small to be counted.
        pvalue_is_bound: Whether it is such a bound, and so has no Monte Carlo error.
        pvalue_error: The Monte Carlo standard error of the p-value.
        critical_value: The statistic exceeds this exactly when the p-value is at most alpha.
        location: The likeliest change point, whether or not the test rejects.
        null_distribution: The bootstrap draws in order, or None if more than a million were asked for.
    """

    statistic: float
    pvalue: float
    pvalue_is_bound: bool
    pvalue_error: float
    critical_value: float
    rejected: bool
    borderline: bool
    location: int
    window: int
    n_resamples: int = field(metadata={"static": True})
    bootstrap: str = field(metadata={"static": True})
    null_distribution: Float[np.ndarray, " resamples"] | None = field(repr=False)

    @classmethod
    def _from_outcome(cls, outcome: FirstTest, observed: Observed) -> "CusumTest":
        record = outcome.record
        pvalue, resamples = float(record["pvalue"]), int(record["resamples"])
        return cls(
            statistic=float(record["statistic"]),
            pvalue=pvalue,
            pvalue_is_bound=bool(is_bound := is_uncounted(pvalue, resamples)),
            pvalue_error=0.0 if is_bound else math.sqrt(pvalue * (1 - pvalue) / resamples),
            critical_value=float(record["critical_value"]),
            rejected=bool(record["rejected"]),
            borderline=bool(record["borderline"]),
            location=int(observed.in_callers_positions(np.array([record["location"]]))[0]),
            window=outcome.window,
            n_resamples=resamples,
            bootstrap=outcome.engine,
            null_distribution=outcome.null,
        )
