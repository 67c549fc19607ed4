"""Our method's figures, each beside its target: ``python benchmarks/scorecard.py [PATTERN]``.

With no pattern it runs the main groups, in a few minutes. "." runs all. docs/methods/scorecard.md reports them.
"""

import argparse
import os
import re
import warnings
import zlib
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
import scores
from measuring import Case, measure, one_by_one, peer_methods, write
from scorecard_cases import MAIN_GROUPS, all_cases

import barbs_jax as bx

CASES = {f"{case.group}: {case.name}": case for case in all_cases()}
PEER_RUNS = 100


def rows_of(name: str, seed: int, runs: int, with_peers: bool) -> list[dict]:
    """Score one case. Its series depend only on the seed, their number and its name."""
    warnings.simplefilter("ignore", bx.ModelWarning)
    case = CASES[name]._replace(runs=round(runs * CASES[name].share))
    methods = {"ours": partial(one_by_one, first_key=seed, **case.options)}
    methods |= peer_methods(case, PEER_RUNS) if with_peers else {}
    generator = np.random.default_rng([seed, zlib.crc32(name.encode())])
    figures = measure(case, generator, methods, {"score", "coverage", "length", "affected"})
    return [{"group": case.group, **each._asdict(), "target": case.target, "seed": seed} for each in figures]


def line(case: Case, rows: list[dict]) -> str:
    """Return our score with its standard error and its target, and then any other figures."""
    ours, *others = rows
    text = f"{case.group:10} {case.name:58} {ours['value']:.3f} +- {ours['error']:.3f} of {ours['runs']:<4}"
    if case.target is not None:
        is_ceiling = case.score is scores.false_alarm and case.judge is None
        is_met = ours["value"] <= case.target if is_ceiling else ours["value"] >= case.target
        text += f"  {'<=' if is_ceiling else '>='} {case.target:g}{'' if is_met else ' MISSED'}"
    named = ((row["measure"] if row["method"] == "ours" else row["method"], row["value"]) for row in others)
    return text + "".join(f"  {name} {value:.3g}" for name, value in named)


def main() -> None:
    """Score the chosen cases, a process to a core."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pattern", nargs="?", default=f"^({'|'.join(MAIN_GROUPS)}):", help="for 'group: name'")
    parser.add_argument("--runs", type=int, default=100, help="series to a case")
    parser.add_argument("--seed", type=int, default=1, help="develop on this one; the docs report others")
    parser.add_argument("--peers", action="store_true", help="run other libraries too, where a case has them")
    parser.add_argument("--output", type=Path, help="a CSV file, whose rows for the same cases are replaced")
    arguments = parser.parse_args()
    if not (names := list(filter(re.compile(arguments.pattern).search, CASES))):
        parser.error("No case matches. They are:\n" + "\n".join(CASES))
    os.environ |= {"OPENBLAS_NUM_THREADS": "1", "BARBS_CACHE": "off"}
    score, found = partial(rows_of, seed=arguments.seed, runs=arguments.runs, with_peers=arguments.peers), []
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for name, rows in zip(names, pool.map(score, names), strict=True):
            print(line(CASES[name], rows), flush=True)
            found += rows
    if path := arguments.output:
        frame = pd.concat([*[pd.read_csv(path) for _ in range(path.exists())], pd.DataFrame(found)])
        write(frame.drop_duplicates(["group", "case", "method", "measure"], keep="last"), path)


if __name__ == "__main__":
    main()
