"""``barbs detect``."""

import sys
import warnings
from argparse import Namespace
from collections.abc import Callable
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from barbs_jax._api import detect, detect_batch, scan_windows
from barbs_jax._cli import output
from barbs_jax._drivers.keys import key_words
from barbs_jax._edges.files import check_writable, write_atomically
from barbs_jax._edges.reading.request import Request
from barbs_jax._options import Options
from barbs_jax._results.diagnostics import ModelWarning
from barbs_jax.datasets._load import load

_FILE_FLAGS = {field.name for field in fields(Request)} - {"missing", "delimiter", "encoding", "sheet"}


def _check_request(arguments: Namespace) -> None:
    """Refuse what would fail, or destroy a file, before any work is done."""
    if arguments.example and arguments.file:
        raise ValueError("Give a FILE or --example, not both.")
    if not arguments.example and not arguments.file and (sys.stdin is None or sys.stdin.isatty()):
        raise ValueError("Give a FILE, pipe data in, or try --example nile.")
    if arguments.example and any(getattr(arguments, flag) for flag in _FILE_FLAGS):
        raise ValueError("The flags that select or transform data apply to a FILE. Leave them out with --example.")
    if arguments.windows is not None and (arguments.window is not None or arguments.plot_tests):
        raise ValueError("--windows compares several windows. Leave out --window and --plot-tests.")
    taken = [Path(arguments.file)] if arguments.file else []
    for path in filter(None, (arguments.output, arguments.plot, arguments.plot_tests)):
        check_writable(path)
        if any(
            path.resolve() == other.resolve() or (path.exists() and other.exists() and path.samefile(other))
            for other in taken
        ):
            raise ValueError(f"{path} is the input or another output, and would be overwritten. Choose another name.")
        taken.append(path)
    for path in filter(None, (arguments.plot, arguments.plot_tests)):
        output.picture_format(path)


def _read(arguments: Namespace) -> tuple[dict[str, Any], list[str]]:
    from barbs_jax._edges.reading.series import joined, read_series

    notes: list[str] = []
    request = Request(**{field.name: getattr(arguments, field.name) for field in fields(Request)})
    found = read_series(arguments.file or "-", request, notes)
    first, *others = found.values()
    if isinstance(first, ValueError) and not others:
        raise first
    if arguments.joint and others:
        return {"": joined(found, notes)}, notes
    return found, notes


def _analyse(arguments: Namespace, settings: dict[str, Any]) -> tuple[dict[str, Any], dict[str, str], list[str]]:
    """Return the results by column, the errors by column, and the notes on reading."""
    time = None
    notes: list[str] = []
    found: dict[str, Any]
    if arguments.example:
        name, time, values = load(arguments.example)
        found = {name: values}
    else:
        found, notes = _read(arguments)
    if len(found) > 1:
        if arguments.windows is not None or arguments.plot_tests:
            raise ValueError("--windows and --plot-tests take one column. Choose it with --column.")
        errors = {name: str(series) for name, series in found.items() if isinstance(series, ValueError)}
        names = [name for name in found if name not in errors]
        batch = detect_batch([found[name] for name in names], **settings)
        errors |= {names[index]: message for index, message in batch.errors.items()}
        return {name: batch[index] for index, name in enumerate(names) if name not in errors}, errors, notes

    ((name, series),) = found.items()
    if arguments.windows is None:
        return {name: replace(detect(series, time=time, **settings), name=name or None)}, {}, notes
    del settings["window"]
    return {name: scan_windows(series, windows=arguments.windows or None, time=time, **settings)}, {}, notes


def run(arguments: Namespace, say: Callable[[str], None]) -> int:
    """Analyse a file or an example, and return the exit status."""
    settings = Options.among(vars(arguments)).arguments() | {
        "missing": arguments.missing,
        "key": key_words(arguments.seed),
    }
    _check_request(arguments)
    with warnings.catch_warnings():
        # Both are reported below, in the command's own words.
        warnings.simplefilter("ignore", ModelWarning)
        warnings.filterwarnings("ignore", ".* series were not analysed")
        results, errors, notes = _analyse(arguments, settings)

    form = "json" if arguments.json else arguments.output.suffix.lower()[1:] if arguments.output else "text"
    text, files = output.report(results, errors, form), output.pictures(results, arguments.plot, arguments.plot_tests)
    if form in ("json", "csv") or arguments.output:
        notes += [
            f"warning: {name}{': ' * bool(name)}{result.model_warning}"
            for name, result in results.items()
            if getattr(result, "model_warning", None)
        ]
    for note in (*notes, *(f"error: {name} was not analysed. {message}" for name, message in errors.items())):
        say(note)
    if not results:
        return 2
    if arguments.output:
        files[arguments.output] = text.encode(errors="backslashreplace")
    else:
        sys.stdout.write(text)
    for path, content in files.items():
        write_atomically(path, content)
        say(f"wrote {path}")
    return 2 if errors else 0
