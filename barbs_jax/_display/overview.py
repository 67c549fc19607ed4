"""Many results at once: one line for each, and one tidy table of all their changes."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from barbs_jax._display.sentences import events
from barbs_jax._display.table_formats import Rows
from barbs_jax._results.findings import Findings
from barbs_jax._results.tabulation import change_columns
from barbs_jax._text import counted

_PLACES = 4  # changes that are named for each series


class Ranking(NamedTuple):
    """How the series of a batch were judged."""

    changed: list[str]  # the strongest first
    qvalues: dict[str, float]  # of those, if a false discovery rate was asked for
    analysed: int
    alpha: float
    fdr: float | None

    def expectation(self, changed: int) -> str:
        """Return how many series may show a change by chance, given how many show one."""
        if self.fdr is not None and not changed:
            return f"No series stands out from chance at a false discovery rate of {self.fdr:g}."
        if self.fdr is not None:
            false = _about(self.fdr * changed)
            return f"At a false discovery rate of {self.fdr:g}, expect up to {false} of these {changed:,} to be false."
        return (
            f"If no series had changed, expect about {_about(self.analysed * self.alpha)} false alarms among "
            f"{self.analysed:,} at alpha {self.alpha:g}. To bound their share of the series reported, use "
            f"fdr={self.alpha:g} (--fdr {self.alpha:g})."
        )

    def ordered(self, results: Mapping[str, Any], most: int) -> list[str]:
        """Return the names of some results: as they come if all fit, and otherwise the strongest so many."""
        if len(results) <= most and self.fdr is None:
            return list(results)
        return list(dict.fromkeys([*self.changed, *results]))[:most]


def _about(count: float) -> str:
    return f"{count:,.0f}" if count >= 10 else f"{count:.2g}"


def largest_move(result: Findings) -> str:
    """Return its largest proved rise or fall, or else its largest; nothing if its fit is level."""
    found = sorted(events(result), key=lambda each: not each.is_proved)
    return "".join(each.brief + ", not proved" * (not each.is_proved) for each in found[:1])


def rows(results: Mapping[str, Findings], errors: Mapping[str, str], ranking: Ranking, most: int) -> Rows:
    """Return a table with a row for each series, up to so many, and without the columns that say nothing."""
    table = [["series", "values", "model", "changes", "at", "largest move", "q-value", "note"]]
    for name in ranking.ordered(results, most):
        result, count = results[name], len(results[name].changepoints)
        places = ", ".join(result._axis.text(result.changepoints[:_PLACES]) + ["..."] * (count > _PLACES))
        model = (f"{result.change}" + ", season" * bool(result.season)) * result._chosen
        qvalue = f"{ranking.qvalues[name]:.2g}" if name in ranking.qvalues else ""
        remarks = ["has a warning"] * bool(result.model_warning)
        remarks += [f"{counted(len(result.turns), 'turn')} not proved"] * bool(len(result.turns))
        table.append(
            [name, f"{result.n:,}", model, str(count), places, largest_move(result), qvalue, "; ".join(remarks)]
        )
    table += [[name, "", "", "", "", "", "", "not analysed"] for name in list(errors)[:most]]
    hidden = [at for at in (2, 5, 6, 7) if not any(row[at] for row in table[1:])]
    return [[cell for at, cell in enumerate(row) if at not in hidden] for row in table]


def flush_left(table: Rows) -> list[int]:
    """Return the columns of that table that hold words."""
    return [at for at, name in enumerate(table[0]) if name not in ("values", "changes", "q-value")]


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
