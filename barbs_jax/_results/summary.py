"""A detection as tables and sentences."""

import numpy as np

from barbs_jax._edges.text import counted, html_report, plain_table, printable
from barbs_jax._options import SELECTING
from barbs_jax._results.findings import Findings
from barbs_jax._results.moves import affected_names, labels_of, moves
from barbs_jax._results.tabulation import change_columns

ROWS_SHOWN = 60
_FEW = 5
_SPREAD = "(spread)"
_FLAGS = {
    "unrefined": "had no room to be refined",
    "moved": "is far from the first estimate",
    "crossed": "has reached a neighbour's",
    "excluded": "lies outside its own interval",
}


def _subject(result: Findings) -> str:
    """Return what was searched, such as 'the variance of 500 values of flow'."""
    data = counted(result.n, "value") + (f" of {result.name}" if result.name else "")
    if result.columns:
        data = f"{counted(result.n, 'row')} by {counted(len(result.columns), 'column')}"
    kinds = [f"{result._options.q:g} quantile" if kind == "quantile" else kind for kind in result._options.kinds]
    return data if result._is_plain else f"the {' or '.join(kinds) or 'features'} of {data}"


def _moved(result: Findings) -> dict[str, list[str]]:
    """Return the cells that say what moved."""
    if result._is_plain:
        return {"jump": [f"{jump:+.4g}" for jump in result.jumps]}
    cells = {}
    for move in moves(result):
        labels = labels_of(result, move.name)
        cells[move.name] = [
            f"{labels[at]}: " * (len(labels) > 1) + f"{before:.4g} to {after:.4g}"
            for at, before, after in zip(*move[1:], strict=True)
        ]
    return cells


def _affected(result: Findings) -> dict[str, list[str]]:
    def listed(names: list[str]) -> str:
        return (f"{len(names):,}: " if len(names) > _FEW else "") + (_first_few(names) or _SPREAD)

    return {"affected": list(map(listed, affected_names(result)))} if result.affected.shape[1] > 1 else {}


def _headline(result: Findings) -> str:
    options, count = result._options, len(result.changepoints)
    subject = _subject(result)
    search = ", seeded search" if result.search == "seeded" else ""
    limits = "".join(f", {name} {value:g}" for name in SELECTING if (value := getattr(options, name)) is not None)
    settings = f"method {result.method}{search}, alpha {result.alpha:g}, window {result.window}{limits}"
    if count:
        return f"{counted(count, 'change')} in {subject} ({settings})"
    first, asked = result.tests[0], options.min_jump or options.n_changes == 0
    test = f"The first test has p = {first.pvalue:.3g} and was held to a level of {first.level:.3g}"
    outcome = (
        "."
        if not first.rejected
        else ", but the options leave its change out."
        if asked
        else ", but no change was confirmed."
    )
    return f"No change {'reported' if asked else 'found'} in {subject} ({settings}). {test}{outcome}"


def _rows(result: Findings, most: int | None) -> list[list[str]]:
    columns = change_columns(result, result._axis.text)
    kind, level = result._axis.kind, f"{100 * result.confidence:g}% interval"
    cells = {
        "location": map(str, result.changepoints),
        "date" if kind in ("datetime", "period") else "label": columns["label"],
        **_moved(result),
        "p-value": (f"{pvalue:.2g}" for pvalue in result.pvalues),
        "refined": map(str, result.refined),
        level: (f"{low:.1f} to {high:.1f}" for low, high in result.intervals),
        "as labels": (
            f"{low} to {high}" for low, high in zip(columns["lower_label"], columns["upper_label"], strict=True)
        ),
        **_affected(result),
        "flags": result.flags,
    }
    hidden: tuple[str, ...] = (("label", "as labels") if kind == "position" else ()) + (
        () if any(result.flags) else ("flags",)
    )
    hidden += () if result._is_plain else ("refined",)
    shown = {
        name.replace("labels", "dates") if "date" in cells else name: cells[name]
        for name in cells
        if name not in hidden
    }
    return [list(shown), *map(list, list(zip(*shown.values(), strict=True))[:most])]


def _first_few(items: list[str]) -> str:
    return printable(", ".join(items[:_FEW] + ["..."] * (len(items) > _FEW)))


def _notes(result: Findings, most: int | None) -> list[str]:
    notes = []
    if most is not None and len(result.changepoints) > most:
        notes.append(f"{len(result.changepoints) - most:,} more changes are not shown; to_frame() has them all.")
    if result.dropped:
        dropped = counted(result.dropped, "empty row" if result.columns else "missing value")
        notes.append(f"Dropped {dropped}; positions still count them.")
    if result._gaps:
        notes.append(f"Left out {counted(result._gaps, 'missing cell')}; the rest of their rows were used.")
    if not result.affected.any(1).all():
        notes.append(f"{_SPREAD}: the change shows in the columns together, and in none alone.")
    if len(result.outliers):
        count = counted(max(len(result.outliers), len(result._marked.spikes)), "spike")
        spikes = f"{count} ({_first_few(result._axis.text(result.outliers[: _FEW + 1]))})"
        notes.append(
            f"Set aside {spikes}; the tests and the means leave {'them' if len(result.outliers) > 1 else 'it'} out."
        )
    if not result.significant.all():
        which = _first_few(result._axis.text(result.changepoints[~result.significant][: _FEW + 1]))
        notes.append(f"Not significant, and reported only because n_changes asks for so many: {which}.")
    borderline = result.tests[result.tests.borderline]
    if len(borderline):
        which = _first_few([f"{test.start}:{test.stop}" for test in borderline[: _FEW + 1]])
        notes.append(
            f"{counted(len(borderline), 'borderline test')} ({which}): the decision depends on the random draws. "
            "More resamples would settle it."
        )
    for flag, meaning in _FLAGS.items():
        if any(flag in flags for flags in result.flags):
            notes.append(f"{flag}: the refined location {meaning}, so treat its interval with care.")
    return notes + ([f"Warning: {result.model_warning}"] if result.model_warning else [])


def as_text(result: Findings, most: int | None = None) -> str:
    """Return the headline, a table of at most ``most`` changes, and any notes."""
    rows, notes = _rows(result, most), _notes(result, most)
    table = plain_table(rows, left=np.flatnonzero(np.isin(rows[0], ["affected", "flags"]))) if len(rows) > 1 else ""
    return "\n\n".join(part for part in (printable(_headline(result)), table, "\n".join(notes)) if part)


def as_html(result: Findings, most: int | None = None) -> str:
    """Return the same as HTML."""
    return html_report(_headline(result), _rows(result, most), _notes(result, most))
