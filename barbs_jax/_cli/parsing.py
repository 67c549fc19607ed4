"""From the words of a command to its arguments, with a suggestion for a word that is wrong."""

import re
import shlex
from argparse import Namespace
from collections.abc import Sequence
from itertools import pairwise

from barbs_jax._cli.arguments import build_parsers
from barbs_jax._text import closest, did_you_mean


def _with_windows_closed(words: list[str]) -> list[str]:
    """Keep a bare ``--windows`` from taking the file that follows it for its list."""
    for at, (flag, following) in enumerate(pairwise(words)):
        if flag == "--windows" and not re.fullmatch(r"auto|[\d,\s-]*\d[\d,\s-]*", following):
            words[at] = "--windows=auto"
    return words


def parse(argv: Sequence[str]) -> Namespace:
    """Return the arguments, or raise."""
    (parser, commands), words = build_parsers(), _with_windows_closed(list(argv))
    if words and words[0] not in (*commands, "-h", "--help", "--version"):
        command = None if re.search(r"[./\\]", words[0]) else closest(words[0], commands)
        meant = shlex.join([command, *argv[1:]] if command else ["detect", *argv])
        *others, last = commands
        raise ValueError(f"The first word must be {', '.join(others)} or {last}.{did_you_mean(f'`barbs {meant}`')}")
    arguments, unknown = parser.parse_known_args(words)
    if unknown:
        own = commands[arguments.command]
        flags = re.findall(r"--[\w-]+", own.format_usage())
        typed = next((word.partition("=")[0] for word in unknown if word.startswith("-")), "")
        flag = closest(f"--{typed.lstrip('-')}", flags) if typed else None
        raise ValueError(f"unrecognized arguments: {' '.join(unknown)}.{did_you_mean(flag)} See {own.prog} --help.")
    arguments.typed = shlex.join(["barbs", *argv])
    return arguments
