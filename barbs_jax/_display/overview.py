"""Many results at once: one line for each, and one tidy table of all their changes."""

from collections.abc import Iterable, Mapping
from typing import Any

from barbs_jax._display.table_formats import Rows
from barbs_jax._results.findings import Findings
from barbs_jax._results.tabulation import change_columns
from barbs_jax._text import counted

_PLACES = 4  # changes that are named for each series


def expectation(series: int, alpha: float) -> str:
    """Return how many of so many series may show a change by chance."""
    expected, strict = series * alpha, f"{alpha / max(series, 1):.2g}"
    count = f"{expected:,.0f}" if expected >= 10 else f"{expected:.2g}"
    return (
        f"If no series had changed, expect about {count} false alarms among {series:,} at alpha {alpha:g}. "
        f"To keep the chance of any at {alpha:g}, use alpha={strict} (--alpha {strict})."
    )


def rows(results: Mapping[str, Findings], errors: Mapping[str, str], most: int) -> tuple[Rows, list[str]]:
    """Return a table with a row for each series, and what it leaves out. Of many, those that changed come first."""
    names = list(results)
    if len(names) > most:
        names = sorted(names, key=lambda name: results[name].pvalues.min(initial=2))[:most]
    table = [["series", "values", "model", "changes", "at", "note"]]
    for name in names:
        result, count = results[name], len(results[name].changepoints)
        places = ", ".join(result._axis.text(result.changepoints[:_PLACES]) + ["..."] * (count > _PLACES))
        model = f"{result.change}" + ", season" * bool(result.season)
        remarks = ["has a warning"] * bool(result.model_warning)
        remarks += [f"{counted(len(result._unproved), 'main turn')} not proved"] * bool(len(result._unproved))
        table.append([name, f"{result.n:,}", model, str(count), places, "; ".join(remarks)])
    table += [[name, "", "", "", "", "not analysed"] for name in list(errors)[:most]]
    hidden = [2] * (not any(each._chosen for each in results.values())) + [5] * (not any(row[5] for row in table[1:]))
    left_out = len(results) + len(errors) + 1 - len(table)
    notes = [f"{left_out:,} more series are not shown. --output changes.csv has every change."]
    return [[cell for at, cell in enumerate(row) if at not in hidden] for row in table], notes * bool(left_out)


def stacked(tables: Iterable[dict[str, Any]]) -> dict[str, list[Any]]:
    """Return tables one below the other, with None in the columns that one of them lacks."""
    whole: dict[str, list[Any]] = {}
    count = 0
    for table in tables:
        for name, column in table.items():
            whole.setdefault(name, [None] * count).extend(column)
        count += len(next(iter(table.values())))
        for column in whole.values():
            column.extend([None] * (count - len(column)))
    return whole


def changes_of(results: Mapping[int, Findings]) -> tuple[list[int], dict[str, list[Any]]]:
    """Return the series of each change, and the table of all the changes."""
    series = [index for index, result in results.items() for _ in result.changepoints]
    tables = (
        ({"change": [each.change] * len(each.changepoints)} if each._chosen else {})
        | change_columns(each, each._axis.at)
        for each in results.values()
    )
    return series, stacked(tables)
