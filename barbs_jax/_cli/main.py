"""The entry point: every failure becomes one line on standard error."""

import gc
import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from barbs_jax._cli.parsing import parse
from barbs_jax._text import in_flags, printable

# New objects between garbage collections. Importing and tracing make millions that stay alive, and Python's default of
# 700 would visit them again and again.
_RARELY = 200_000


def say(message: str) -> None:
    """Write one line to standard error."""
    print(f"barbs: {printable(message)}", file=sys.stderr)


def _run(argv: Sequence[str] | None) -> int:
    arguments = parse(sys.argv[1:] if argv is None else argv)
    task = []  # the data are read before JAX is loaded
    if arguments.command == "detect":
        task = [import_module("barbs_jax._cli.task").prepare(arguments)]
    elif arguments.command == "monitor":
        task = [import_module("barbs_jax._cli.feed").prepare(arguments, say)]
    if arguments.no_cache:
        import_module("barbs_jax._drivers.cache").use_cache(False)
    return import_module(f"barbs_jax._cli.{arguments.command}").run(arguments, *task, say)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    gc.set_threshold(_RARELY)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        status = _run(argv)
        sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (TypeError, ValueError) as error:
        say(f"error: {in_flags(str(error))}")
        return 2
    except OSError as error:
        say(f"error: {error.strerror or error}" + (f": {error.filename}" if error.filename else ""))
        return 1
    except MemoryError:
        say("error: The machine ran out of memory. Use a shorter series or fewer columns.")
        return 1
    except KeyboardInterrupt:
        say("interrupted")
        return 130
    return status
