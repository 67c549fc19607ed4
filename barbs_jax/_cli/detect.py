"""``barbs detect``."""

import sys
import warnings
from argparse import Namespace
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from barbs_jax._api.batch_result import BatchResult
from barbs_jax._api.detecting import detect, detect_batch, scan_windows
from barbs_jax._api.detection import Detection
from barbs_jax._cli import output
from barbs_jax._cli.output import Report
from barbs_jax._cli.task import Assignment
from barbs_jax._cli.web_page import page
from barbs_jax._diagnostics import ModelWarning
from barbs_jax._display import summary
from barbs_jax._drivers.keys import key_words
from barbs_jax._files import write_atomically
from barbs_jax._text import in_flags, worded

_MOST_REMARKS = 100  # series


def _group_names(batch: BatchResult) -> list[str]:
    """Return a name for each group that no other has. Keys that would read alike are written with their quotes."""
    names = list(map(batch._name, range(len(batch))))
    counts = Counter(names)
    return [name if counts[name] == 1 else repr(key) for name, key in zip(names, batch.names, strict=True)]


def _named(result: Detection, group: str) -> Detection:
    """Return a group's result, with the group in its name."""
    return replace(result, name=f"{result.name} for {group}" if result.name else group)


def _remarks(report: Report) -> list[str]:
    """Return what a table of changes cannot hold: the model chosen, the warnings, and the false alarms to expect."""
    remarks = []
    for name, result in output.in_detail(report, _MOST_REMARKS).items():
        prefix = f"{name}: " * bool(name)
        if isinstance(result, Detection):
            remarks += [prefix + note for note in summary.beside_the_changes(result)]
            remarks += [f"warning: {prefix}{result._warning}"] if result._warning else []
    remarks += [output.expectation(report.ranking)] if report.ranking and len(report.results) > 1 else []
    return [worded(remark, flags=True) for remark in remarks]


def _screening(batch: BatchResult, names: dict[int, str]) -> dict[str, Any]:
    """Return the rate, and each series' p-value and q-value, if a false discovery rate was asked for."""
    if batch.fdr is None:
        return {}
    each = {key: {name: getattr(batch, key)[at] for at, name in names.items()} for key in ("pvalues", "qvalues")}
    return {"fdr": batch.fdr} | each


def _of_batch(batch: BatchResult, names: list[str], unread: dict[str, str]) -> Report:
    sound = {index: name for index, name in enumerate(names) if index not in batch.errors}
    errors = unread | {names[index]: message for index, message in batch.errors.items()}
    results = {name: batch[index] for index, name in sound.items()}
    return Report(results, errors, batch._ranking(sound), partial(_screening, batch, sound))


def _analyse(arguments: Namespace, task: Assignment) -> Report:
    """Return the results and the errors by column."""
    found, time = task.found, task.time
    settings: dict[str, Any] = task.options.arguments() | {
        "missing": arguments.missing,
        "regressors": task.regressors,
        "exposure": task.exposure,
        "key": key_words(arguments.seed),
    }
    if task.long:
        batch = detect_batch(found[""], fdr=arguments.fdr, **settings | task.long)
        report = _of_batch(batch, _group_names(batch), {})
        return report._replace(results={name: _named(result, name) for name, result in report.results.items()})
    if len(found) > 1:
        if arguments.windows is not None or arguments.plot_tests:
            raise ValueError("--windows and --plot-tests take one column. Choose it with --column.")
        errors = {name: str(series) for name, series in found.items() if isinstance(series, ValueError)}
        names = [name for name in found if name not in errors]
        return _of_batch(detect_batch([found[name] for name in names], fdr=arguments.fdr, **settings), names, errors)

    ((name, series),) = found.items()
    if arguments.windows is None:
        return Report({name: replace(detect(series, time=time, **settings), name=name or None)}, {})
    del settings["window"]
    return Report({name: scan_windows(series, windows=arguments.windows or None, time=time, **settings)}, {})


def run(arguments: Namespace, task: Assignment, say: Callable[[str], None]) -> int:
    """Analyse a file or an example, and return the exit status."""
    with warnings.catch_warnings():
        # Both are reported below, in the command's own words.
        warnings.simplefilter("ignore", ModelWarning)
        warnings.filterwarnings("ignore", ".* series were not analysed")
        report = _analyse(arguments, task)

    results, errors, *_ = report
    notes, files = list(task.notes), output.pictures(report, arguments.plot, arguments.plot_tests)
    failures = [f"error: {name} was not analysed. {in_flags(message)}" for name, message in errors.items()]
    notes += (_remarks(report) if task.form in ("json", "csv") or arguments.output else []) + failures
    for note in notes:
        say(note)
    if not results:
        return 2
    if task.form == "xlsx":
        files[arguments.output] = output.as_workbook(report, notes)
    elif task.form == "html":
        source = arguments.example or Path(arguments.file or "standard input").name
        text = page(report, task.notes + failures, source, arguments.typed)
        files[arguments.output] = text.encode(errors="backslashreplace")
    elif arguments.output:
        files[arguments.output] = output.as_text(report, task.form).encode(errors="backslashreplace")
    else:
        sys.stdout.write(output.as_text(report, task.form))
    for path, content in files.items():
        write_atomically(path, content)
        say(f"wrote {path}")
    return 2 if errors else 0
