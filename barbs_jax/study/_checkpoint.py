"""A study's finished work on disk. docs/formats.md describes the format, which every later release must read.

Each run of a unit's replications has its own file, written whole or not at all and never changed. So there is no moment
at which a kill can damage the folder, and a study grows by adding files.
"""

import io
import json
import zipfile
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from barbs_jax._files import write_atomically
from barbs_jax.study._fingerprint import digest
from barbs_jax.study._grid import Unit
from barbs_jax.study._scoring import Arrays, rows_in

FORMAT_VERSION = 3
_AXES = {"noises": "noise", "scenarios": "scenario", "methods": "method"}  # and the field of a unit for each
_GROWING = ("lengths", "replications")


class Checkpoint:
    """The folder of one study. Each file is checked against the settings as its own format version describes them."""

    def __init__(
        self, folder: Path, settings: dict[int, dict[str, Any]], revisions: Mapping[str, Sequence[str]]
    ) -> None:
        """``revisions`` has, for each method, the mark in the files' names of each procedure that it has been."""
        self._folder, self._revisions = folder, revisions
        self._settings = {version: json.loads(json.dumps(described)) for version, described in settings.items()}
        self._first: dict[int, dict[str, Any]] = {}  # the settings with which the folder was begun
        self._manifest, self._units = folder / "study.json", folder / "units"

    def check(self) -> None:
        """Raise unless the folder is new, or holds a study whose key and names mean what they do in this one."""
        if self._folder.exists() and not self._folder.is_dir():
            raise ValueError(f"{self._folder} is a file. Give a folder for the study.")
        if not self._manifest.exists():
            return
        try:
            stored = json.loads(self._manifest.read_bytes())
            version, settings = stored["format_version"], dict(stored.get("settings", {}))
        except (ValueError, KeyError, TypeError):
            raise ValueError(
                f"{self._manifest} is damaged. Delete that file and run the same study again; finished work is kept."
            ) from None
        if version not in list(self._settings):
            raise ValueError(f"{self._manifest} has format version {version}, not {FORMAT_VERSION}. Upgrade barbs-jax.")
        self._first, asked = {version: settings}, self._settings[version]
        changed = [
            name for name, value in asked.items() if name not in (*_AXES, *_GROWING) and settings.get(name) != value
        ]
        changed += [
            axis
            for axis in _AXES
            if any(asked[axis].get(name, old) != old for name, old in settings.get(axis, {}).items())
        ]
        if changed:
            raise ValueError(
                f"{self._folder} holds a study with other {' and '.join(changed)} (see its study.json). "
                "Give what is new a name of its own, or use another folder. A function's settings are its code and the "
                "variables that it reads."
            )

    def create(self) -> None:
        """Record the settings, unless they are there already."""
        self._units.mkdir(parents=True, exist_ok=True)
        content = json.dumps({"format_version": FORMAT_VERSION, "settings": self._settings[FORMAT_VERSION]}, indent=1)
        write_atomically(self._manifest, content.encode(), replace=False)

    def _path(self, unit: Unit, first: int, revision: int = -1) -> Path:
        mark = self._revisions[unit.method][revision]
        return self._units / f"{digest([*unit, mark, first] if first else [*unit, mark] if mark else unit)[:24]}.npz"

    @staticmethod
    def _stamp(unit: Unit, version: int, settings: dict[str, Any]) -> str:
        """Return what ties a file to its unit and its settings, even if the manifest is lost.

        Before version 3 those are the whole study's.
        """
        if version >= 3:
            own = {axis: settings.get(axis, {}).get(getattr(unit, field)) for axis, field in _AXES.items()}
            settings = {name: value for name, value in settings.items() if name not in _GROWING} | own
        return json.dumps(
            {"format_version": version, "unit": unit, "settings": digest(json.dumps(settings, sort_keys=True))}
        )

    def save(self, unit: Unit, first: int, arrays: Arrays) -> None:
        """Store a unit's replications from some one on."""
        buffer, stamp = io.BytesIO(), self._stamp(unit, FORMAT_VERSION, self._settings[FORMAT_VERSION])
        np.savez_compressed(buffer, stamp=stamp, **arrays)  # type: ignore[arg-type]
        self._units.mkdir(parents=True, exist_ok=True)
        write_atomically(self._path(unit, first), buffer.getvalue())

    def _read(self, path: Path, unit: Unit) -> Arrays:
        try:
            with zipfile.ZipFile(io.BytesIO(path.read_bytes())) as archive:
                # Reading each member whole checks its CRC.
                members = {name.removesuffix(".npy"): io.BytesIO(archive.read(name)) for name in archive.namelist()}
            arrays = {name: np.load(member, allow_pickle=False) for name, member in members.items()}
            stamp, _, _ = str(arrays.pop("stamp")), arrays["found"][0], arrays["truth"]
        except (ValueError, LookupError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error):
            raise ValueError(f"{path} is damaged. Delete that file and run again; only its part is redone.") from None
        if not any(stamp == self._stamp(unit, *each) for each in (*self._settings.items(), *self._first.items())):
            raise ValueError(f"{path} belongs to a study with other settings. Use those, or another folder.")
        return arrays

    def load(self, unit: Unit, revision: int = -1) -> list[Arrays]:
        """Return the runs of a unit's first replications, by default those of today's procedure."""
        runs: list[Arrays] = []
        while (path := self._path(unit, rows_in(runs), revision)).exists():
            runs.append(self._read(path, unit))
        return runs
