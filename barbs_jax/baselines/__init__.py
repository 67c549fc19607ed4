"""The methods that the paper compares with. Each detector is called as ``f(x)`` and returns sorted change points."""

from barbs_jax.baselines._bai import bai
from barbs_jax.baselines._hsmuce import hsmuce
from barbs_jax.baselines._intervals import ch_intervals, hr_intervals
from barbs_jax.baselines._mosum import mosum
from barbs_jax.baselines._pelt import pelt, pelt_scaled
from barbs_jax.baselines._wbs import wbs

__all__ = ["bai", "ch_intervals", "hr_intervals", "hsmuce", "mosum", "pelt", "pelt_scaled", "wbs"]
