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
from functools import cache
from pathlib import Path

import jax
import jaxlib
import numpy as np

from barbs_jax._drivers import compiling
from barbs_jax._files import write_atomically
from barbs_jax._options import check_count

_PACKAGE = Path(__file__).parents[1]
_SUFFIX = ".barbs-program"
_DIGEST_SIZE = hashlib.sha256().digest_size


@cache
def _circumstances() -> bytes:
    """Return a hash of all that a compiled program depends on, besides its name: code, libraries and processor."""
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
    digest = hashlib.sha256(repr((versions, processor, os.environ.get("XLA_FLAGS"))).encode())
    for source in sorted(_PACKAGE.rglob("*.py*")):  # a frozen program has only .pyc files
        if source.parent.name != "__pycache__":
            digest.update(source.read_bytes())
    return digest.digest()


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
        return self._path / (hashlib.sha256(_circumstances() + name.encode()).hexdigest()[:32] + _SUFFIX)

    def holds(self, name: str) -> bool:
        """Return whether something was saved under a name."""
        try:
            return self._file(name).is_file()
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
            self._path.mkdir(mode=0o700, parents=True, exist_ok=True)
            file = self._file(name)
            if _is_private(self._path.stat()) and (file.is_file() or not file.exists()):
                write_atomically(file, hashlib.sha256(file.name.encode() + content).digest() + content)
                self._prune()

    def _prune(self) -> None:
        statuses, total = {file: file.stat() for file in self._path.glob(f"*{_SUFFIX}")}, 0
        for file in sorted(statuses, key=lambda file: -statuses[file].st_mtime):
            total += statuses[file].st_size
            if total > self._max_bytes:
                file.unlink(missing_ok=True)


def use_cache(folder: bool | str | os.PathLike[str] = True, *, max_bytes: int = 2**27) -> None:
    """Keep compiled programs on disk from now on, so that later processes start at once. Nothing is written otherwise.

    Args:
        folder: Where to keep them. True is the user's cache folder, which the command uses too. False stops it.
            A folder that others can write to is not used, since loading a program runs its code.
        max_bytes: The most that they may take up. The least recently used are deleted.
    """
    if not isinstance(folder, bool | str | os.PathLike):
        raise TypeError(f"folder must be a path, True for the user's cache folder, or False for none, not {folder!r}.")
    check_count("max_bytes", max_bytes)
    if folder is True:
        from platformdirs import user_cache_dir

        folder = user_cache_dir("barbs-jax", appauthor=False)
    compiling.store = None if folder is False else Folder(Path(folder).expanduser().absolute(), max_bytes)
