"""A folder of compiled programs. Whatever goes wrong with it costs time and nothing else.

Compiling takes far longer than analysing a short series, and JAX's own cache still has to trace the code first. Here a
whole executable is kept under a hash of its plan, this package's source, the libraries and the processor, so a later
process neither traces nor compiles, and never loads a stale program.
"""

import contextlib
import hashlib
import os
import platform
import stat
import sys
from collections.abc import Iterator
from functools import cache
from importlib.resources import files
from importlib.resources.abc import Traversable
from pathlib import Path

import jax
import jaxlib
import numpy as np
from platformdirs import user_cache_dir

from barbs_jax._files import write_atomically
from barbs_jax._options import check_count

_SUFFIX = ".barbs-program"
_DIGEST_SIZE = hashlib.sha256().digest_size
# Room for about 20 sets of programs. More would keep those of older versions for longer.
_MAX_BYTES = 2**27
VARIABLE = "BARBS_CACHE"
_OFF, _ON = ("0", "off", "false", "no"), ("", "1", "on", "true", "yes")


def _sources(folder: Traversable) -> Iterator[bytes]:
    """Yield the files of code in a folder, which may lie in an archive. A frozen program has only .pyc files."""
    for entry in sorted(folder.iterdir(), key=lambda each: each.name):
        if entry.is_dir() and entry.name != "__pycache__":
            yield from _sources(entry)
        elif entry.name.endswith((".py", ".pyc")) and entry.is_file():  # an editor's lock links to nothing
            yield entry.read_bytes()


def _hash_of_source(package: Traversable) -> bytes | None:
    """Return None if there is no code to read, so that one version cannot be told from another."""
    with contextlib.suppress(OSError):
        if code := b"".join(_sources(package)):
            return hashlib.sha256(code).digest()
    return None


# Taken on import, since the files may be upgraded while this process still runs the old code.
_SOURCE = _hash_of_source(files("barbs_jax"))


@cache
def _circumstances() -> bytes:
    """Return a hash of what a compiled program depends on besides its name and our source: libraries and processor."""
    processor = [platform.machine(), platform.node()]
    with contextlib.suppress(OSError), Path("/proc/cpuinfo").open() as lines:
        processor[1] = next((line for line in lines if line.startswith(("flags", "Features"))), processor[1])
    versions = (
        sys.version,
        jax.__version__,
        jaxlib.__version__,
        np.__version__,
        jax.local_devices()[0].client.platform_version,
    )
    settings = os.environ.get("XLA_FLAGS"), jax.config.read("jax_disable_most_optimizations")
    return hashlib.sha256(repr((versions, processor, settings)).encode()).digest()


def _is_private(status: os.stat_result) -> bool:
    """Return whether only this user can have written a file. Loading a program runs its code."""
    if not hasattr(os, "geteuid"):
        return True
    return status.st_uid == os.geteuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


class Folder:
    """One file for each program: a checksum, then the program. The least recently used go first."""

    def __init__(self, path: Path, max_bytes: int) -> None:
        self._path, self._max_bytes = path, max_bytes

    def _file(self, name: str) -> Path:
        return self._path / (
            hashlib.sha256((_SOURCE or b"") + _circumstances() + name.encode()).hexdigest()[:32] + _SUFFIX
        )

    def is_writable(self) -> bool:
        """Make the folder if need be, and return whether programs can be kept in it."""
        try:
            self._path.mkdir(mode=0o700, parents=True, exist_ok=True)
            return _is_private(self._path.stat()) and os.access(self._path, os.W_OK)
        except OSError:
            return False

    def load(self, name: str) -> bytes | None:
        """Return exactly what was saved under a name, or None."""
        try:
            file = self._file(name)
            if not (file.is_file() and _is_private(self._path.stat())):
                return None
            stored = file.read_bytes()
        except OSError:
            return None
        with contextlib.suppress(OSError):
            os.utime(file)
        checksum, content = stored[:_DIGEST_SIZE], stored[_DIGEST_SIZE:]
        return content if checksum == hashlib.sha256(file.name.encode() + content).digest() else None

    def save(self, name: str, content: bytes) -> None:
        """Keep the content, if that is possible."""
        with contextlib.suppress(OSError):
            file = self._file(name)
            if self.is_writable() and (file.is_file() or not file.exists()):
                write_atomically(file, hashlib.sha256(file.name.encode() + content).digest() + content)
                self._prune()

    def _prune(self) -> None:
        statuses, total = {file: file.stat() for file in self._path.glob(f"*{_SUFFIX}")}, 0
        for file in sorted(statuses, key=lambda file: -statuses[file].st_mtime):
            total += statuses[file].st_size
            if total > self._max_bytes:
                file.unlink(missing_ok=True)


def _folder(path: str | os.PathLike[str], max_bytes: int) -> Folder | None:
    """Return the folder at a path, unless that is in the home of a user who has none."""
    try:
        expanded = Path(path).expanduser()
    except RuntimeError:
        return None
    return Folder(expanded.absolute(), max_bytes)


def _usual_path() -> str:
    named = os.environ.get(VARIABLE, "")
    return user_cache_dir("barbs-jax", appauthor=False) if named.lower() in _OFF + _ON else named


_chosen: list[Folder | None] = []  # by `use_cache`, which overrides the environment


def in_use() -> Folder | None:
    """Return the folder in which programs are kept, or None if they are not."""
    if _SOURCE is None:
        return None
    if _chosen:
        return _chosen[0]
    return None if os.environ.get(VARIABLE, "").lower() in _OFF else _folder(_usual_path(), _MAX_BYTES)


def use_cache(folder: bool | str | os.PathLike[str] = True, *, max_bytes: int = _MAX_BYTES) -> None:
    """Choose where compiled programs are kept from now on, so that later processes start at once.

    Until this is called, the environment variable ``BARBS_CACHE`` decides: ``off``, or a folder. Without it they are
    kept in the user's cache folder.

    Args:
        folder: Where to keep them. True is the usual folder, which the command uses too. False keeps and reads nothing.
            A folder that others can write to is not used, since loading a program runs its code.
        max_bytes: The most that they may take up. The least recently used are deleted.
    """
    if not isinstance(folder, bool | str | os.PathLike):
        raise TypeError(f"folder must be a path, True for the user's cache folder, or False for none, not {folder!r}.")
    check_count("max_bytes", max_bytes)
    _chosen[:] = [None if folder is False else _folder(_usual_path() if folder is True else folder, max_bytes)]
