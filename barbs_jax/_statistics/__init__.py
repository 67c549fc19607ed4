"""What may change. Each statistic has a module, and a line in this table."""

from barbs_jax._statistics.features.statistic import FeatureMeans
from barbs_jax._statistics.interface import Statistic
from barbs_jax._statistics.mean.calibrated import CalibratedMean
from barbs_jax._statistics.mean.published import PublishedMean
from barbs_jax._statistics.regression.statistic import Regression

STATISTICS: dict[str, type[Statistic]] = {
    "barbs": PublishedMean,
    "calibrated": CalibratedMean,
    "features": FeatureMeans,
    "regression": Regression,
}
