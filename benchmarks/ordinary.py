"""Error rates on series like real ones, each beside its target: ``python benchmarks/ordinary.py [PATTERN]``."""

import argparse
import re
import zlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import scores
from measuring import RESULTS, Case, Figure, Peer, in_batch, measure, one_by_one, peer_methods, write
from ordinary_cases import noise_cases, shape_cases

PEER_RUNS = 32


def _peers(case: Case) -> dict[str, Peer]:
    """Return the peers that fit the case's model, for false alarms and F1. They are imported only if asked for."""
    from peers import LINE_PEERS, ROBUST_PEERS

    if case.score not in (scores.false_alarm, scores.f1):
        return {}
    return LINE_PEERS if case.options.get("change") == "trend" else ROBUST_PEERS


def figures(case: Case, seed: int) -> Iterator[Figure]:
    """Score ours and the peers. The series depend only on the seed and the case's name."""
    ours = partial(one_by_one, first_key=seed) if case.judge else partial(in_batch, key=seed)
    methods = {"ours": partial(ours, **case.options)} | peer_methods(case, PEER_RUNS)
    return measure(case, np.random.default_rng([seed, zlib.crc32(case.name.encode())]), methods, {"score"})


def verdict(case: Case, figure: Figure) -> str:
    """Return the target that our figure is held to, and whether it is missed."""
    if case.target is None or figure.method != "ours":
        return ""
    is_ceiling = case.score is scores.false_alarm
    is_met = figure.value <= case.target if is_ceiling else figure.value >= case.target
    return f"  target {'<=' if is_ceiling else '>='} {case.target:.2f}{'' if is_met else '  MISSED'}"


def main() -> None:
    """Score the chosen cases. Their rows replace those of the same cases in ordinary.csv."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pattern", nargs="?", default="", help="run only the cases whose names match")
    parser.add_argument("--runs", type=int, help="series to a case, in place of its own number")
    parser.add_argument("--seed", type=int, default=20)
    parser.add_argument("--peers", action="store_true", help=f"run other libraries too, on up to {PEER_RUNS} series")
    parser.add_argument("--output", type=Path, default=RESULTS)
    arguments = parser.parse_args()
    cases = {case.name: case for case in (*noise_cases(), *shape_cases())}
    if not (chosen := list(filter(re.compile(arguments.pattern).search, cases))):
        parser.error("No case matches. They are:\n" + "\n".join(cases))
    if arguments.runs is not None and arguments.runs < 1:
        parser.error("--runs must be 1 or more.")

    path = arguments.output / "ordinary.csv"
    rows = {(row["case"], row["method"]): row for row in pd.read_csv(path).to_dict("records")} if path.exists() else {}
    for case in map(cases.get, chosen):
        wanted = case._replace(runs=arguments.runs or case.runs, peers=_peers(case) if arguments.peers else {})
        for figure in figures(wanted, arguments.seed):
            print(f"{figure}{verdict(case, figure)}", flush=True)
            rows[case.name, figure.method] = figure._asdict() | {"seed": arguments.seed, "target": case.target}
        write(pd.DataFrame([row for name in cases for row in rows.values() if row["case"] == name]), path)


if __name__ == "__main__":
    main()
