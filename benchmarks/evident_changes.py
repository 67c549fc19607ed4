"""The figures of docs/methods/calibrated.md on evident changes and awkward noise.

Run it as ``python benchmarks/evident_changes.py``.
"""

import argparse
import zlib
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from mean_cases import CASES
from measuring import RESULTS, Case, Figure, in_batch, measure, peer_methods, write

PUBLISHED = partial(in_batch, bootstrap="compressed")
METHODS = {
    "calibrated-seeded": partial(PUBLISHED, method="calibrated", search="seeded"),
    "calibrated": partial(PUBLISHED, method="calibrated"),
}


def figures(case: Case, seed: int) -> list[Figure]:
    """Score the methods on series that depend only on the seed, their number and the case's name."""
    rivals = {"barbs": PUBLISHED} | peer_methods(case, case.runs) if case.peers else {}
    generator = np.random.default_rng([seed, zlib.crc32(case.name.encode())])
    return list(measure(case, generator, METHODS | rivals, {"score"}, ddof=1))


def main() -> None:
    """Score the methods on every case, and write one CSV."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=4243)
    parser.add_argument("--runs", type=int, default=512, help="a case with no target and no peers gets a quarter")
    parser.add_argument("--output", type=Path, default=RESULTS / "evident_changes.csv")
    arguments, rows = parser.parse_args(), []
    for case in CASES:
        runs = arguments.runs if case.target or case.peers else arguments.runs // 4
        for each in figures(case._replace(runs=runs), arguments.seed):
            rows.append(
                (case.group, case.name, case.score.__name__, case.target, each.method, each.value, each.error, runs)
            )
    frame = pd.DataFrame(rows, columns=["group", "case", "measure", "target", "method", "value", "error", "runs"])
    write(frame, arguments.output)
    labelled = frame.assign(target=frame["target"].map("{:g}".format).replace("nan", ""))
    table = labelled.pivot_table("value", ["group", "case", "target"], "method", sort=False)
    print(table.round(3).to_string(na_rep=""))


if __name__ == "__main__":
    main()
