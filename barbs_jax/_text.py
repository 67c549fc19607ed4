"""The words of messages: users' text made safe to print, advice for Python or the command line, and suggestions."""

import re
from collections.abc import Iterable
from difflib import get_close_matches

_UNPRINTABLE = re.compile(
    r"[\x00-\x1f\x7f-\x9f\u2028\u2029"  # controls and line breaks
    r"\u202a-\u202e\u2066-\u2069"  # marks that reorder the text after them
    r"\ud800-\udfff\ufffe\uffff]"  # the rest of what XML, and so a workbook or an SVG, cannot hold
)
_ARGUMENT = r"""\w+=(?:"\w*"|\([\d., ]*\)|[\w.-]+)"""
_ADVICE = re.compile(rf"((?:{_ARGUMENT}, )*{_ARGUMENT}|\b\w+) \((--[^()]*)\)")


def printable(text: str) -> str:
    """Return text on one line, with the characters that a terminal or a file cannot show spelled out."""
    return _UNPRINTABLE.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, such as '1 line' or '2 lines'."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: Iterable[str], chosen: Iterable[object]) -> str:
    """Return the first five of some chosen names."""
    own = [name for name, is_chosen in zip(names, chosen, strict=True) if is_chosen]
    return printable(", ".join(own[:5] + ["..."] * (len(own) > 5)))


def worded(text: str, *, flags: bool) -> str:
    """Return advice that names options as ``argument (--flag)`` in the words of the command line, or of Python."""
    return _ADVICE.sub(r"\2" if flags else r"\1", text)


def in_flags(message: str) -> str:
    """Return an error's message with the command line's words for the options that it names."""
    return re.sub(r'\b(missing|change|method)="(\w+)"', r"--\1 \2", worded(message, flags=True))


def closest(typed: str, known: Iterable[str]) -> str | None:
    """Return the known word that is spelled most like one typed, or else the first that it begins; or None."""
    words = {word.casefold(): word for word in known}
    begun = [word for word in words if len(typed.lstrip("-")) > 2 and word.startswith(typed.casefold())]
    return next((words[word] for word in get_close_matches(typed.casefold(), words, 1, 0.7) + begun), None)


def did_you_mean(meant: str | None) -> str:
    """Return the question as a sentence that follows another, or nothing."""
    return f" Did you mean {meant}?" if meant else ""
