"""Checking what ``barbs detect`` is asked for, and reading its data. JAX is not loaded, so mistakes show at once."""

import sys
from argparse import Namespace
from dataclasses import fields
from typing import Any, NamedTuple

from barbs_jax._cli.destinations import check_outputs, picture_format, result_format
from barbs_jax._options import Options, check_fdr, default_change
from barbs_jax._reading.request import Request
from barbs_jax.datasets._load import load

_FILE_FLAGS = {field.name for field in fields(Request)} - {"missing", "delimiter", "encoding", "sheet"}


class Assignment(NamedTuple):
    """The data by column, or why a column cannot be read, and what to do with it."""

    found: dict[str, Any]
    time: Any  # the labels, if the data does not carry them
    notes: list[str]  # on reading
    options: Options
    form: str  # of the results
    regressors: dict[str, Any] | None = None
    exposure: Any = None
    long: dict[str, Any] | None = None  # the roles of the columns, if the data is one long table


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
    if arguments.by and (arguments.windows is not None or arguments.plot_tests or arguments.repeats):
        raise ValueError("--windows, --plot-tests and --repeats take one series. Choose it with --where, not --by.")
    check_outputs(arguments.file, [arguments.output, arguments.plot, arguments.plot_tests])
    for path in filter(None, (arguments.plot, arguments.plot_tests)):
        picture_format(path)


def _read(arguments: Namespace, options: Options, form: str) -> Assignment:
    from barbs_jax._reading.grouping import read_groups
    from barbs_jax._reading.series import joined, read_data

    notes: list[str] = []
    request = Request(**{field.name: getattr(arguments, field.name) for field in fields(Request)})
    if request.by:
        frame, roles = read_groups(arguments.file or "-", request, notes)
        return Assignment({"": frame}, None, notes, options, form, None, request.exposure, roles)
    found, regressors, exposure = read_data(arguments.file or "-", request, notes)
    first, *others = found.values()
    if isinstance(first, ValueError) and not others:
        raise first
    data = {"": joined(found, notes)} if arguments.joint and others else found
    return Assignment(data, None, notes, options, form, regressors or None, exposure)


def prepare(arguments: Namespace) -> Assignment:
    """Return the task, or raise what is wrong with it."""
    # --windows compares the paper's answers unless it is told otherwise, as `scan_windows` does.
    change = default_change(arguments.change, arguments.method if arguments.windows is None else None)
    known = arguments.known
    if known and arguments.date_order:
        from barbs_jax._reading.ranges import in_iso_form

        known = [in_iso_form(each, arguments.date_order) for each in known]
    options = Options.among(vars(arguments) | {"change": change, "known": known})
    check_fdr(arguments.fdr, options)
    _check_request(arguments)
    form = result_format(arguments.output, as_json=arguments.json)
    if arguments.example:
        name, time, values = load(arguments.example)
        task = Assignment({name: values}, time, [], options, form)
    else:
        task = _read(arguments, options, form)
    if arguments.fdr is not None and not task.long and len(task.found) < 2:
        raise ValueError("--fdr screens many series, and there is one. Give --by or --column all, or use --alpha.")
    return task
