"""A study's finished work on disk. docs/formats.md describes the format, which every later release must read.

Each unit has its own file, written whole or not at all and never changed, so there is no moment at which a kill can
damage the folder.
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

FORMAT_VERSION = 2


class Checkpoint:
    """The folder of one study. Each file is checked against the settings as its own format version describes them."""

    def __init__(
        self, folder: Path, settings: dict[int, dict[str, Any]], revisions: Mapping[str, Sequence[str]]
    ) -> None:
        """``revisions`` has, for each method, the mark in the files' names of each procedure that it has been."""
        self._folder, self._revisions = folder, revisions
        self._settings = {version: json.loads(json.dumps(described)) for version, described in settings.items()}
        self._manifest, self._units = folder / "study.json", folder / "units"

    def check(self) -> None:
        """Raise unless the folder is new or holds this very study."""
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
        changed = [name for name, value in self._settings[version].items() if settings.get(name) != value]
        if changed:
            raise ValueError(
                f"{self._folder} holds a study with other {' and '.join(changed)} (see its study.json). "
                "Resume it with its own settings, or use another folder. A function's settings are its code and the "
                "variables that it reads."
            )

    def create(self) -> None:
        """Record the settings, unless they are there already."""
        self._units.mkdir(parents=True, exist_ok=True)
        content = json.dumps({"format_version": FORMAT_VERSION, "settings": self._settings[FORMAT_VERSION]}, indent=1)
        write_atomically(self._manifest, content.encode(), replace=False)

    def _path(self, unit: Unit, revision: int = -1) -> Path:
        mark = self._revisions[unit.method][revision]
        return self._units / f"{digest([*unit, mark] if mark else unit)[:24]}.npz"

    def _stamp(self, unit: Unit, version: int = FORMAT_VERSION) -> str:
        """Return what ties a file to its unit and its study, even if the manifest is lost."""
        settings = digest(json.dumps(self._settings[version], sort_keys=True))
        return json.dumps({"format_version": version, "unit": unit, "settings": settings})

    def save(self, unit: Unit, arrays: dict[str, np.ndarray]) -> None:
        """Store a finished unit."""
        buffer = io.BytesIO()
        np.savez_compressed(buffer, stamp=self._stamp(unit), **arrays)  # type: ignore[arg-type]
        self._units.mkdir(parents=True, exist_ok=True)
        write_atomically(self._path(unit), buffer.getvalue())

    def load(self, unit: Unit, revision: int = -1) -> dict[str, np.ndarray] | None:
        """Return a unit's arrays, by default those of today's procedure; None if there are none."""
        path = self._path(unit, revision)
        if not path.exists():
            return None
        try:
            with zipfile.ZipFile(io.BytesIO(path.read_bytes())) as archive:
                # Reading each member whole checks its CRC.
                members = {name.removesuffix(".npy"): io.BytesIO(archive.read(name)) for name in archive.namelist()}
            arrays = {name: np.load(member, allow_pickle=False) for name, member in members.items()}
            stamp, _, _ = str(arrays.pop("stamp")), arrays["found"], arrays["truth"]
        except (ValueError, KeyError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error):
            raise ValueError(f"{path} is damaged. Delete that file and run again; only its part is redone.") from None
        if not any(stamp == self._stamp(unit, version) for version in self._settings):
            raise ValueError(f"{path} belongs to a study with other settings. Use those, or another folder.")
        return arrays
