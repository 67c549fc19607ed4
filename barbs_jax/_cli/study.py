"""``barbs study``."""

import sys
from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

import jax
import numpy as np

from barbs_jax import simulate, study
from barbs_jax._cli.arguments import STUDY_OPTIONS
from barbs_jax._cli.output import draw_off_screen, rendered
from barbs_jax._files import write_atomically
from barbs_jax.study._methods import METHODS


def _named(names: list[str]) -> dict[str, Any]:
    """Return each name with itself, or with the function that it gives as module:function."""
    found: dict[str, Any] = {}
    for name in (part for given in names for part in given.split(",")):
        module, _, function = name.rpartition(":")
        if module and str(Path.cwd()) not in sys.path:
            sys.path.append(str(Path.cwd()))
        try:
            found[name] = getattr(import_module(module), function) if module else name
        except (ImportError, AttributeError) as error:
            raise ValueError(f"Could not load {name} ({error}). Write it as module:function.") from None
    return found


def _barbs_options(arguments: Namespace) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in STUDY_OPTIONS}


def _run_grid(arguments: Namespace, common: dict[str, Any]) -> study.StudyResult:
    methods = _named(arguments.method or ["barbs"])
    for name in methods:
        if isinstance(built_in := METHODS.get(name.lower()), study.Barbs):
            methods[name] = replace(built_in, **_barbs_options(arguments))
    return study.run(
        noises=_named(arguments.noise or list(simulate.NOISE_MODELS)),
        scenarios=_named(arguments.scenario or ["null", "1", "2", "3"]),
        lengths=arguments.n or [500, 1000],
        methods=methods,
        **common,
    )


def run(arguments: Namespace, say: Callable[[str], None]) -> int:
    """Run a study, write its tables, and return the exit status."""
    mesh = jax.sharding.Mesh(np.array(jax.local_devices()), "series") if arguments.all_devices else None
    folder = arguments.output
    common = {"replications": arguments.replications, "key": arguments.seed, "folder": folder, "mesh": mesh}
    if arguments.preset:
        tuned = study.Barbs(**_barbs_options(arguments)) != study.Barbs()
        if tuned or arguments.noise or arguments.scenario or arguments.n or arguments.method:
            raise ValueError("The paper's grid and settings are fixed. Leave out `paper` to choose your own.")
    result = study.paper(**common) if arguments.preset else _run_grid(arguments, common)

    tables = result.to_markdown()
    sys.stdout.write(tables)
    result.to_csv(folder / "results.csv")
    files = {"tables.md": tables.encode(), "tables.tex": result.to_latex().encode()}
    if (result.to_frame()["measure"] == "false_alarm").any():
        draw_off_screen()
        files["false_alarms.png"] = rendered(result.plot_false_alarms(), Path("false_alarms.png"))
    for name, content in files.items():
        write_atomically(folder / name, content)
    say(f"wrote results.csv, {', '.join(files)} in {folder}")
    return 0
