"""The paper's numerical section."""

from pathlib import Path
from typing import Any

from jax.sharding import Mesh

from barbs_jax._drivers.keys import Key
from barbs_jax.study._methods import Barbs
from barbs_jax.study._result import StudyResult
from barbs_jax.study._runner import run

_DETECTORS = ("barbs", "bai", "wbs", "pelt", "hsmuce", "mosum", "pelt-scaled")
PARTS: dict[str, dict[str, Any]] = {
    "detection": {"scenarios": ("1", "2", "3"), "methods": _DETECTORS},
    "false-alarms": {"scenarios": ("null",), "lengths": (100, 250, 500, 1000), "methods": _DETECTORS},
    "intervals": {
        "noises": ("IID", "AR", "LS", "PS", "PLS"),
        "scenarios": ("a", "b"),
        "methods": {
            "barbs": Barbs(alpha=0.01),
            "barbs-hr": Barbs(alpha=0.01, intervals="hr"),
            "barbs-ch": Barbs(alpha=0.01, intervals="ch"),
        },
    },
}


def paper(
    *,
    replications: int = 500,
    key: Key = 0,
    folder: str | Path | None = None,
    mesh: Mesh | None = None,
    progress: bool | None = None,
) -> StudyResult:
    """Run the paper's detection, false alarm and interval studies, each in a subfolder of ``folder``."""
    common: dict[str, Any] = {"replications": replications, "key": key, "mesh": mesh, "progress": progress}
    results = [run(folder=folder and Path(folder, name), **common, **part) for name, part in PARTS.items()]
    return StudyResult._of({unit: own for result in results for unit, own in result._units.items()})
