"""Writing a file whole or not at all."""

import os
import shutil
import uuid
from pathlib import Path


def check_writable(path: Path) -> None:
    """Raise now if ``path`` could not be written later."""
    if path.is_dir():
        raise ValueError(f"{path} is a folder. Give a file name.")
    if not path.parent.is_dir():
        raise ValueError(f"The folder {path.parent} does not exist. Create it, or write somewhere else.")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise ValueError(f"There is no permission to write {path}. Write somewhere else.")


def write_atomically(path: Path, content: bytes, *, replace: bool = True) -> None:
    """Write beside the file, flush to disk, then rename, so that a crash or a full disk leaves the old content.

    Without ``replace``, a file that already exists is left as it is.
    """
    if path.exists() and not path.is_file():
        path.write_bytes(content)  # a pipe or a device must not be renamed over
        return
    path = path.resolve()
    draft = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if not path.exists():
            draft.replace(path)
        elif replace:
            shutil.copymode(path, draft)
            draft.replace(path)
    except OSError as error:
        message = f"Could not write {path}: {error.strerror}. Nothing was lost; free some space or write elsewhere."
        raise OSError(error.errno, message) from None
    finally:
        draft.unlink(missing_ok=True)
