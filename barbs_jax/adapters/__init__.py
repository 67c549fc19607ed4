"""`detect` in the shape of other libraries' detectors. Both take its options."""

from typing import TYPE_CHECKING, Any

from barbs_jax.adapters._ruptures import RupturesEstimator

if TYPE_CHECKING:
    from barbs_jax.adapters._skchange import SkchangeDetector

__all__ = ["RupturesEstimator", "SkchangeDetector"]


def __getattr__(name: str) -> Any:
    if name != "SkchangeDetector":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    try:
        from barbs_jax.adapters._skchange import SkchangeDetector
    except ImportError as error:
        raise ImportError("SkchangeDetector needs skchange 0.18 or later: pip install 'skchange>=0.18'.") from error
    return SkchangeDetector
