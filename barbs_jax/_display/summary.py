"""A detection as tables and sentences."""

from collections.abc import Sequence

import numpy as np

from barbs_jax._display import moves, sentences, wording
from barbs_jax._display.table_formats import html_report, plain_table
from barbs_jax._forms.choice import explanation
from barbs_jax._kernels.twins import quietly
from barbs_jax._options import SELECTING
from barbs_jax._results.findings import Findings
from barbs_jax._results.tabulation import affected_names, flattened, segment_columns
from barbs_jax._text import counted, printable, worded

ROWS_SHOWN = 60
_FEW, _WIDEST = 5, 40
_SPREAD = "(spread)"
_WANDERS = "The noise wanders, and the tests allow for that."
_TURNS = (
    "The fit also turns at {places}. That describes the series, but is not proved: noise like this could have made it."
)
_IF_SHORT = ' If you know that it does not, noise="short" (--noise short) makes every lasting move a change.'
_FLAGS = {
    "unrefined": "it lies too near a neighbour or an end for a second look",
    "moved": "a second look puts it at {refined}",
    "crossed": "a second look cannot tell it from its neighbour",
    "excluded": "the noise on its two sides differs greatly",
}


def _subject(result: Findings) -> str:
    """Return what was searched, such as 'the variance of 500 values of flow'."""
    data = counted(result.n, "value") + (f" of {result.name}" if result.name else "")
    if result.columns:
        data = f"{counted(result.n, 'row')} by {counted(len(result.columns), 'column')}"
    data += " per unit of exposure" * (result._model.exposure is not None)
    periods = result._options.periods
    data += f", allowing for a season of {wording.periods(periods, result._step)}" if periods else ""
    return result._form.subject(data)


def _is_unplaced(result: Findings) -> np.ndarray:
    """Return whether each change is one that failed its test, and that no column was searched for."""
    return ~result.significant & (result.known | result._options.wants_turns)


def _affected(result: Findings) -> dict[str, list[str]]:
    def listed(names: list[str]) -> str:
        return (f"{len(names):,}: " if len(names) > _FEW else "") + (_first_few(names) or _SPREAD)

    affected = affected_names(result)
    if affected is None:
        return {}
    return {"affected": np.where(_is_unplaced(result), "", list(map(listed, affected))).tolist()}


def title(result: Findings) -> str:
    """Return what was found in what."""
    count, unproved = len(result.changepoints), len(result.turns)
    noun = "main turn" if result._options.wants_turns else "change"
    if not count and unproved:
        return f"No proved change, but {counted(unproved, 'turn')}, in {_subject(result)}"
    if known := int(result.known.sum()):
        further = counted(count - known, "other") if count > known else "no other"
        return f"{counted(known, 'known change')} and {further} in {_subject(result)}"
    return f"{counted(count, noun) if count else f'No {noun}'} in {_subject(result)}"


def settings(result: Findings, *, window: bool = True) -> str:
    """Return the method, and the options that decide what it reports."""
    options = result._options
    search = ", seeded search" if result.search == "seeded" and options.is_published else ""
    given = {name: value for name in SELECTING if (value := getattr(options, name)) not in (None, "both")}
    limits = "".join(f", {name} {value if isinstance(value, str) else f'{value:g}'}" for name, value in given.items())
    return f"method {result.method}{search}, alpha {result.alpha:g}{f', window {result.window}' * window}{limits}"


def headline(result: Findings) -> str:
    """Return the title with the settings, and the first test if nothing was found."""
    options, subject = result._options, _subject(result)
    if len(result.changepoints) or options.wants_turns or len(result.turns):
        return f"{title(result)} ({settings(result)})"
    first, asked = result.tests[0], options.min_jump or options.n_changes == 0 or len(result._hidden)
    test = f"The first test has p = {first.pvalue:.3g} and was held to a level of {first.level:.3g}"
    outcome = (
        "."
        if not first.rejected
        else ", but the options leave its change out."
        if asked
        else ", but no change was confirmed."
    )
    return f"No change {'reported' if asked else 'found'} in {subject} ({settings(result)}). {test}{outcome}"


@quietly()
def rows(result: Findings, most: int | None = None) -> list[list[str]]:
    """Return the table of changes and turns: when, from what to what, and how sure."""
    axis, (low, high) = result._axis, result._shown_intervals.T
    when = {"position": "position", "datetime": "date", "period": "date"}.get(
        axis.kind, "year" if axis.is_years else "label"
    )
    spans = list(map("{} to {}".format, axis.text(low), axis.text(high)))
    # An old stored result has turns that its outline lacks.
    places = np.union1d(result.changepoints[:most], result.turns)
    cuts = result._outline.bounds[1:-1]

    def spread(cells: Sequence[str], positions: np.ndarray, blank: str = "") -> list[str]:
        by_place = dict(zip(positions.tolist(), cells, strict=True))
        return [by_place.get(place, blank) for place in places.tolist()]

    own = {f"place ({100 * result.confidence:g}% CI)": np.where(result.known, "known", spans).tolist()}
    cells = {
        when: axis.text(places),
        **{heading: spread(each, cuts) for heading, each in moves.columns(result).items()},
        "p-value": spread(list(map(wording.pvalue, result.pvalues)), result.changepoints, "not proved"),
        **{heading: spread(each, result.changepoints) for heading, each in (own | _affected(result)).items()},
    }
    cells = {heading: each for heading, each in cells.items() if any(each) or not len(places)}
    cells |= {"position": list(map(str, places))}
    return [list(cells), *map(list, zip(*cells.values(), strict=True))]


def _cautions(result: Findings) -> list[str]:
    """Return a sentence on each of the first few changes that is flagged, and one on the close calls."""
    axis, notes = result._axis, []
    for row in [row for row, flags in enumerate(result.flags) if any(flag in flags for flag in _FLAGS)][:_FEW]:
        place, refined = axis.text([result.changepoints[row], result.refined[row]])
        why = next(meaning for flag, meaning in _FLAGS.items() if flag in result.flags[row]).format(refined=refined)
        notes.append(f"The place of the change at {place} is less sure than it looks: {why}.")
    if (result._shown_intervals != result._rounded_intervals).any():
        notes.append("An interval that is about a refined location has been widened to hold the change beside it.")
    if len(close := result.tests[result.tests.borderline][: _FEW + 1]):
        spans = map("{} to {}".format, axis.text(close.start), axis.text(close.stop - 1))
        notes.append(
            f"Too close to call: whether there is a change within {_first_few(list(dict.fromkeys(spans)))}. "
            "A larger n_resamples (--resamples) would settle it."
        )
    return notes


def _first_few(items: list[str]) -> str:
    return printable(", ".join(items[:_FEW] + ["..."] * (len(items) > _FEW)))


def _places(result: Findings, positions: np.ndarray) -> str:
    return printable(", ".join(result._axis.text(positions)))


@quietly()
def beside_the_changes(result: Findings) -> list[str]:
    """Return what a table of changes lacks: a lone segment's slope, the turns, and what ``change="auto"`` saw."""
    minor, notes = result._minor, [*sentences.on_known(result), *sentences.on_slope(result)]
    notes += [explanation(result._form, result._segmentation)] if result._chosen else []
    if len(result._hidden):
        others = counted(len(result._hidden), "fall" if result._options.direction == "up" else "rise")
        notes.append(
            f"Left out {others} ({_first_few(result._axis.text(result._hidden[: _FEW + 1]))}), which the fit follows."
        )
    if len(result.turns):
        notes.append(_TURNS.format(places=_places(result, result.turns)))
    if minor.any():
        main = result.changepoints[~minor]
        which = "The main changes are" if len(main) > 1 else "The main change is"
        notes.append(f"{which} at {_places(result, main)}; the other {minor.sum():,} do little to the series' shape.")
    return [*notes, *result._remarks]


def notes(result: Findings, most: int | None = None) -> list[str]:
    """Return what else a reader should know, but for the warning."""
    notes = beside_the_changes(result)
    if result._wanders:
        notes.append(_WANDERS + _IF_SHORT * (len(result.turns) > 0 and not result._kind.shapes.walk))
    if most is not None and len(result.changepoints) > most:
        notes.append(f"{len(result.changepoints) - most:,} more changes are not shown; to_frame() has them all.")
    if result.dropped:
        dropped = counted(result.dropped, "empty row" if result.columns else "missing value")
        notes.append(f"Dropped {dropped}; positions still count them.")
    if result._gaps:
        notes.append(f"Left out {counted(result._gaps, 'missing cell')}; the rest of their rows were used.")
    if not result.affected[~_is_unplaced(result)].any(1).all():
        notes.append(f"{_SPREAD}: the change shows in the columns together, and in none alone.")
    if len(result.outliers):
        count = counted(max(len(result.outliers), len(result._marked.spikes)), "spike")
        spikes = f"{count} ({_first_few(result._axis.text(result.outliers[: _FEW + 1]))})"
        them = "them" if len(result.outliers) > 1 else "it"
        notes.append(f"Set aside {spikes}; the tests and the fit leave {them} out.")
    if not result.significant.all():
        which = _first_few(result._axis.text(result.changepoints[~result.significant][: _FEW + 1]))
        why = (
            "to describe the series' shape"
            if result._options.wants_turns
            else "because known (--known) names it"
            if result._options.known
            else "because n_changes (--n-changes) asks for so many"
        )
        notes.append(f"Not significant, and reported only {why}: {which}.")
    if result._options.wants_turns:
        notes.append(
            "Lesser changes are left out, even if significant. Without n_changes (--n-changes) they are reported."
        )
    return notes + _cautions(result)


def segment_rows(result: Findings) -> list[list[str]]:
    """Return the table of segments."""
    columns = flattened(result, segment_columns(result, result._axis.text))
    cells = {"from": columns.pop("first_label"), "to": columns.pop("last_label"), "values": map(str, columns["n"])}
    # With dates, only the slope per year or per day is shown.
    hidden = () if result._model.unit is None else (own := result._kind.quantities[0].name, f"{own}_error")
    quantities = ((name, column) for name, column in list(columns.items())[3:_WIDEST] if name not in hidden)
    texts = {name.replace("_", " "): list(map(wording.number, column)) for name, column in quantities}
    cells |= {name: each for name, each in texts.items() if any(each)}
    return [list(cells), *map(list, zip(*cells.values(), strict=True))]


def _all_notes(result: Findings, most: int | None, *, flags: bool) -> list[str]:
    warning = [f"Warning: {result._worded_warning(flags=flags)}"] if result._warning else []
    return [worded(note, flags=flags) for note in notes(result, most)] + warning


def as_text(result: Findings, most: int | None = None, *, flags: bool = False) -> str:
    """Return the headline, a table of at most ``most`` changes, and any notes. Those may name ``flags``."""
    cells, after = rows(result, most), "\n".join(_all_notes(result, most, flags=flags))
    table = plain_table(cells, left=np.flatnonzero(np.isin(cells[0], ["affected"]))) if len(cells) > 1 else ""
    return "\n\n".join(part for part in (printable(headline(result)), table, after) if part)


def as_html(result: Findings, most: int | None = None) -> str:
    """Return the same as HTML."""
    return html_report(headline(result), rows(result, most), _all_notes(result, most, flags=False))
