"""Simulation studies over a grid of noise, scenario, length and method, with checkpoints."""

from barbs_jax.study._methods import Barbs
from barbs_jax.study._paper import paper
from barbs_jax.study._result import StudyResult
from barbs_jax.study._runner import run
from barbs_jax.study._sweeps import sweep

__all__ = ["Barbs", "StudyResult", "paper", "run", "sweep"]
