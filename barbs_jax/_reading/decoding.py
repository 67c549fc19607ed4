"""From bytes to text. Digits read the same in every code page, so a wrong guess spoils only words, and gets a note."""

import math

from charset_normalizer import CharsetMatch, from_bytes

GUESSED = "not valid UTF-8, so the encoding is a guess"
# A table has too few words to tell rarer code pages from these.
_ENCODINGS = [
    "utf_8",
    "utf_16",
    "utf_16_le",
    "utf_16_be",
    "utf_32",
    "cp1252",
    "cp1251",
    "cp932",
    "gbk",
    "big5",
    "cp949",
]


def _likelihood(match: CharsetMatch) -> tuple[bool, bool]:
    """Rank UTF-8 first, however odd its names, and then the Western page, unless that makes a jumble."""
    pages = match.could_be_from_charset
    return "utf_8" in pages and "\0" not in str(match)[:8], "cp1252" in pages and match.chaos < 0.2


def _guessed(raw: bytes, notes: list[str]) -> str:
    best = max(from_bytes(raw, cp_isolation=_ENCODINGS, threshold=math.inf), key=_likelihood, default=None)
    if best is None:
        raise ValueError("The file is not plain text in any usual encoding. Save it as CSV, or name its --encoding.")
    if not best.encoding.startswith("utf"):
        notes.append(f"{GUESSED}: {best.encoding} (--encoding changes that)")
    return str(best)


def decode(raw: bytes, encoding: str | None, notes: list[str]) -> str:
    """Return the text in some bytes, with plain line ends."""
    try:
        text = raw.decode(encoding) if encoding else _guessed(raw, notes)
    except LookupError:
        raise ValueError(f"{encoding} is not an encoding. Give --encoding a name such as utf-8 or cp1252.") from None
    except UnicodeError:
        raise ValueError(f"The file is not valid {encoding}. Name its encoding with --encoding.") from None
    text = text.replace("\ufeff", "").rstrip("\x00\x1a")
    if "\x00" in text:
        line = text.count("\n", 0, text.index("\x00")) + 1
        raise ValueError(f"Line {line} holds a NUL byte, so this is not plain text. Save it as CSV, or use --encoding.")
    return text.replace("\r\n", "\n").replace("\r", "\n")
