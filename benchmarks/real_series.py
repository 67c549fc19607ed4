"""The table of docs/methods/real-series.md: ``python benchmarks/real_series.py FOLDER``.

The data are not ours to distribute. Put each series in the folder as a file with a row for each time, in order, and
with a header unless it is a bare column. Other columns may be present. A missing file is skipped.
"""

import argparse
import sys
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

import barbs_jax as bx

MOST_LISTED = 30  # more changes than this are only counted


class Analysis(NamedTuple):
    """A published series, how it is analysed, and what others have found in it."""

    title: str
    file: str
    origin: str
    column: str | int | None  # 0 for a bare column, and None for all the columns together
    options: Mapping[str, Any]
    others: str
    time: str | None = None  # the column that labels the changes; without one they are given as positions
    regressors: tuple[str, ...] = ()

    def layout(self) -> str:
        """Return what the file must hold, and where that comes from."""
        unnamed = {0: "a bare column", None: "only columns of numbers"}.get(self.column)
        columns = unnamed or ", ".join(filter(None, (self.time, self.column, *self.regressors)))
        return f"{self.file}: {columns}\n    from {self.origin}"


AUTO: dict[str, Any] = {}
ANALYSES = (
    Analysis(
        "UK drivers killed or injured",
        "seatbelts.csv",
        "Seatbelts in R's datasets, with months as 1969-01",
        "drivers",
        AUTO,
        "the seat belt law of 1983-02 (Harvey and Durbin, 1986)",
        "time",
    ),
    *(
        Analysis(
            f"global temperature, {record}",
            "global_temp_annual.csv",
            f"the yearly {column.upper()} anomalies in the repository datasets/global-temp, to {last}",
            column,
            AUTO,
            "a steeper rise from about 1970 (Cahill, Rahmstorf and Parnell, 2015)",
            "year",
        )
        for record, column, last in (("NASA GISS", "gistemp", 2023), ("HadCRUT", "gcag", 2024))
    ),
    Analysis(
        "US real interest rate",
        "realint.csv",
        "RealInt in R's strucchange",
        "RealInt",
        AUTO,
        "24, 47, 79 (Bai and Perron, 2003)",
    ),
    *(
        Analysis(
            "a pine plantation's greenness",
            "harvest_ndvi.csv",
            "harvest in R's bfast",
            "ndvi",
            options,
            "the harvest at 105; also 45 and 153 (Verbesselt and others, 2010)",
        )
        for options in ({"change": "trend", "season": 23}, AUTO)
    ),
    Analysis(
        "UK inflation on its lag",
        "uk_phillips.csv",
        "PhillipsCurve in R's strucchange, from 1948",
        "dp",
        {"change": "regression", "n_changes": 2, "min_size": 8},
        "20, 28 (Bai and Perron, 2003)",
        regressors=("dp1",),
    ),
    Analysis(
        "German money demand",
        "german_m1.csv",
        "GermanM1 in R's strucchange, with seasons as Q1",
        "dm",
        {"change": "regression", "n_changes": 1},
        "119 (Lütkepohl, Teräsvirta and Wolters, 1999)",
        regressors=("dy2", "dR", "dR1", "dp", "m1", "y1", "R1", "season"),
    ),
    Analysis(
        "a well log",
        "well_log.txt",
        "the Turing Change Point Dataset, with all 4,050 values",
        0,
        {"change": "mean"},
        "no agreed answer (data of Ó Ruanaidh and Fitzgerald, 1996)",
    ),
    Analysis(
        "IBM's daily returns",
        "ibm_returns.csv",
        "ibmclose in R's fma, as differences of logs",
        "log_return",
        {"change": "variance"},
        "235, 279 (Inclán and Tiao, 1994)",
    ),
    Analysis(
        "array CGH, 2,215 probes by 43 patients",
        "acgh.csv",
        "ACGH in R's ecp",
        None,
        {"change": "mean"},
        "14 to 86 changes, by method (data of Stransky and others, 2006)",
    ),
)


def detect(analysis: Analysis, path: Path) -> bx.Detection:
    """Read a series, without the times at which it has no value, and find its changes."""
    table = pd.read_csv(path, header=None if analysis.column == 0 else 0, index_col=analysis.time)
    x = (table if analysis.column is None else table[analysis.column]).dropna()
    regressors = table.loc[x.index, list(analysis.regressors)] if analysis.regressors else None
    return bx.detect(x, regressors=regressors, **analysis.options)


def row(analysis: Analysis, result: bx.Detection) -> str:
    """Return an analysis as a row of a Markdown table."""
    options = (
        "`{}`".format(", ".join(f"{name}={value!r}" for name, value in analysis.options.items()))
        if analysis.options
        else "none"
    )
    if analysis.options == AUTO:
        options += f", which picks {result.change}" + (f" and a season of {result.season}" if result.season else "")
    places = result.labels if analysis.time else result.changepoints
    listed = [
        f"{at}{'' if sure else ' (not significant)'}" for at, sure in zip(places, result.significant, strict=True)
    ]
    found = f"{len(listed)} changes" if len(listed) > MOST_LISTED else ", ".join(listed) or "none"
    if len(turns := result.turns):
        found += "; turns: " + ", ".join(map(str, result._axis.at(turns) if analysis.time else turns))
    return "| {} |".format(" | ".join((analysis.title, options.replace("'", '"'), found, analysis.others)))


def main() -> None:
    """Print a row for each series that the folder holds."""
    layouts = "\n".join(dict.fromkeys(analysis.layout() for analysis in ANALYSES))
    parser = argparse.ArgumentParser(
        description=__doc__, epilog=f"files and columns:\n{layouts}", formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    if not (folder := parser.parse_args().folder).is_dir():
        parser.error(f"{folder} is not a folder. --help lists the files that it should hold.")
    warnings.simplefilter("ignore", bx.ModelWarning)
    print("| series | options | found | others report |\n|---|---|---|---|")
    for analysis in ANALYSES:
        if not (path := folder / analysis.file).exists():
            print(f"Skipped {analysis.title}: there is no {path}.", file=sys.stderr)
            continue
        try:
            print(row(analysis, detect(analysis, path)), flush=True)
        except (KeyError, ValueError) as error:
            sys.exit(f"Cannot use {path}: {error}\nExpected {analysis.layout()}")


if __name__ == "__main__":
    bx.use_cache(False)
    main()
