"""The registry of the kinds of change. Each name is that of a module in `_kinds`, whose ``kind`` makes its record.

It holds names and not the records, so that the command's help and its checks of flags need no JAX.
"""

from typing import Literal, TypeAlias, get_args

# Kinds that are joined, as in change=("variance", "mean"), are searched in this order.
KindName: TypeAlias = Literal[
    "mean",
    "variance",
    "autocorrelation",
    "quantile",
    "correlation",
    "distribution",
    "trend",
    "drift",
    "regression",
    "season",
    "auto",
]
KINDS: tuple[str, ...] = get_args(KindName)
