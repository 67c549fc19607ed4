"""What may change. Each statistic has a module, and a line in this table."""

from barbs_jax._statistics.calibrated import CalibratedMean
from barbs_jax._statistics.interface import Statistic
from barbs_jax._statistics.published import PublishedMean
from barbs_jax._statistics.regression import Regression
from barbs_jax._statistics.vector import FeatureMeans

STATISTICS: dict[str, type[Statistic]] = {
    "barbs": PublishedMean,
    "calibrated": CalibratedMean,
    "features": FeatureMeans,
    "regression": Regression,
}
