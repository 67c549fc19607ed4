"""The published method and other libraries by simulation: ``python benchmarks/published.py [PART ...]``."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from measuring import chosen_parts, write
from noises import OTHER_NOISES, bump, huge_jump, spiky_levels

import barbs_jax as bx
from barbs_jax import simulate, study

METHODS = ("barbs",)
NULL_REPLICATIONS, REPLICATIONS = 2048, 512
PEER_REPLICATIONS = 8192
Run = Callable[..., pd.DataFrame]


def false_alarms(run: Run) -> pd.DataFrame:
    """Measure false alarms on the paper's noise and on other noise."""
    noises = {**simulate.NOISE_MODELS, **OTHER_NOISES}
    return run(
        noises=noises, scenarios="null", lengths=(100, 500, 1000), methods=METHODS, replications=NULL_REPLICATIONS
    )


def detection(run: Run) -> pd.DataFrame:
    """Measure detection in the paper's 42 cells."""
    return run(scenarios=(1, 2, 3), methods=METHODS)


def intervals(run: Run) -> pd.DataFrame:
    """Measure coverage and length, detecting at alpha 0.01 as the paper does."""
    methods = {"barbs": study.Barbs(alpha=0.01)}
    return run(scenarios=("a", "b"), methods=methods)


def hard_cases(run: Run) -> pd.DataFrame:
    """Measure a huge jump, a short bump, and levels with spikes."""
    return pd.concat(
        [
            run(noises="AR", scenarios=[huge_jump], lengths=500, methods=METHODS),
            run(noises="AR", scenarios=[bump], lengths=1000, methods=(*METHODS, "barbs-seeded")),
            run(noises="IID", scenarios=[spiky_levels], lengths=15000, methods=METHODS, replications=1024),
            run(scenarios="null", lengths=500, methods="barbs-seeded"),
        ]
    )


def peers(run: Run) -> pd.DataFrame:
    """Measure other libraries' false alarms on the series of `false_alarms`."""
    from peers import SCALED_PEERS

    return run(scenarios="null", lengths=500, methods=SCALED_PEERS, replications=PEER_REPLICATIONS)


def calibrated_peer(run: Run) -> pd.DataFrame:
    """Measure the same for skchange's calibrated detector, which is far slower."""
    from peers import with_calibrated

    return run(scenarios="null", lengths=500, methods={"skchange, calibrated": with_calibrated}, replications=100)


def model_warnings(run: Run) -> pd.DataFrame:
    """Measure how often the model warning fires on series that it should leave alone."""

    def warns(x: np.ndarray, **options: str) -> list[int]:
        with warnings.catch_warnings(action="ignore", category=bx.ModelWarning):
            return [1] if bx.detect(x, bootstrap="compressed", **options).model_warning else []

    methods = {name: partial(warns, method=name) for name in METHODS}
    frame = run(scenarios=("null", 1, 2, 3), lengths=(100, 1000), methods=methods, replications=512)
    return frame[frame["measure"] == "found"].assign(measure="warned")


PARTS = {
    part.__name__: part
    for part in (false_alarms, detection, intervals, hard_cases, peers, calibrated_peer, model_warnings)
}


def main() -> None:
    """Run the chosen parts, and write one CSV each."""
    arguments = chosen_parts(__doc__, PARTS)

    def run(replications: int = REPLICATIONS, **grid: Any) -> pd.DataFrame:
        return study.run(key=arguments.seed, replications=replications, **grid).to_frame()

    for name in arguments.parts:
        frame = PARTS[name](run)
        write(frame, arguments.output / f"{name}.csv")
        print(study.StudyResult(frame))


if __name__ == "__main__":
    main()
