"""Recognising the objects of other libraries without importing them."""

import sys
from typing import Any


def is_from(library: str, kind: str, x: Any) -> bool:
    """Return whether ``x`` is a ``library.kind``."""
    return library in sys.modules and isinstance(x, getattr(sys.modules[library], kind, ()))
