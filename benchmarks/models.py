"""The figures of docs/methods/models.md, and the scorecard's for counts: ``python benchmarks/models.py [PATTERN]``."""

import argparse
import re
import warnings
import zlib
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import RESULTS, measure, one_by_one, peer_methods, write
from model_cases import PARTS

import barbs_jax as bx

PEER_RUNS = 100


def main() -> None:
    """Score the chosen parts, and write a CSV for each."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pattern", nargs="?", default="", help=f"run only the parts that match: {', '.join(PARTS)}")
    parser.add_argument("--seed", type=int, default=2027)
    parser.add_argument("--output", type=Path, default=RESULTS)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", bx.ModelWarning)
    for part in filter(re.compile(arguments.pattern).search, PARTS):
        rows = []
        for case in PARTS[part]():
            generator = np.random.default_rng([arguments.seed, zlib.crc32(case.name.encode())])
            methods = {"ours": partial(one_by_one, first_key=arguments.seed, **case.options)}
            for figure in measure(
                case, generator, methods | peer_methods(case, PEER_RUNS), {"score", "coverage", "length"}
            ):
                rows.append(figure._asdict() | {"target": case.target if figure[1:3] == ("ours", "score") else None})
                print(figure, rows[-1]["target"] or "", flush=True)
        write(pd.DataFrame(rows), arguments.output / f"models_{part}.csv")


if __name__ == "__main__":
    main()
