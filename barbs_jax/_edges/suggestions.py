"""What a user may have meant to type."""

from collections.abc import Iterable
from difflib import get_close_matches


def closest(typed: str, known: Iterable[str]) -> str | None:
    """Return the known word that is spelled most like one typed, or else the first that it begins; or None."""
    words = {word.casefold(): word for word in known}
    begun = [word for word in words if len(typed.lstrip("-")) > 2 and word.startswith(typed.casefold())]
    return next((words[word] for word in get_close_matches(typed.casefold(), words, 1, 0.7) + begun), None)


def did_you_mean(meant: str | None) -> str:
    """Return the question as a sentence that follows another, or nothing."""
    return f" Did you mean {meant}?" if meant else ""
