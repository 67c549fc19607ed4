"""``barbs detect``."""

import sys
import warnings
from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from barbs_jax._api import detect, detect_batch, scan_windows
from barbs_jax._cli import output
from barbs_jax._cli.request import Task
from barbs_jax._drivers.keys import key_words
from barbs_jax._edges.files import write_atomically
from barbs_jax._results.diagnostics import ModelWarning


def _analyse(arguments: Namespace, task: Task) -> tuple[dict[str, Any], dict[str, str]]:
    """Return the results and the errors by column."""
    found, time = task.found, task.time
    settings: dict[str, Any] = task.options.arguments() | {
        "missing": arguments.missing,
        "regressors": task.regressors,
        "key": key_words(arguments.seed),
    }
    if len(found) > 1:
        if arguments.windows is not None or arguments.plot_tests:
            raise ValueError("--windows and --plot-tests take one column. Choose it with --column.")
        errors = {name: str(series) for name, series in found.items() if isinstance(series, ValueError)}
        names = [name for name in found if name not in errors]
        batch = detect_batch([found[name] for name in names], **settings)
        errors |= {names[index]: message for index, message in batch.errors.items()}
        return {name: batch[index] for index, name in enumerate(names) if name not in errors}, errors

    ((name, series),) = found.items()
    if arguments.windows is None:
        return {name: replace(detect(series, time=time, **settings), name=name or None)}, {}
    del settings["window"]
    return {name: scan_windows(series, windows=arguments.windows or None, time=time, **settings)}, {}


def run(arguments: Namespace, task: Task, say: Callable[[str], None]) -> int:
    """Analyse a file or an example, and return the exit status."""
    with warnings.catch_warnings():
        # Both are reported below, in the command's own words.
        warnings.simplefilter("ignore", ModelWarning)
        warnings.filterwarnings("ignore", ".* series were not analysed")
        results, errors = _analyse(arguments, task)

    notes, files = list(task.notes), output.pictures(results, arguments.plot, arguments.plot_tests)
    if task.form in ("json", "csv") or arguments.output:
        notes += [
            f"warning: {name}{': ' * bool(name)}{result.model_warning}"
            for name, result in results.items()
            if getattr(result, "model_warning", None)
        ]
    notes += [f"error: {name} was not analysed. {message}" for name, message in errors.items()]
    for note in notes:
        say(note)
    if not results:
        return 2
    if task.form == "xlsx":
        files[arguments.output] = output.as_workbook(results, notes)
    elif arguments.output:
        files[arguments.output] = output.report(results, errors, task.form).encode(errors="backslashreplace")
    else:
        sys.stdout.write(output.report(results, errors, task.form))
    for path, content in files.items():
        write_atomically(path, content)
        say(f"wrote {path}")
    return 2 if errors else 0
