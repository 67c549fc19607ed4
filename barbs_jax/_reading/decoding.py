"""From bytes to text.

A byte-order mark, or the zero bytes of UTF-16, tell the encoding. Failing that it is UTF-8 if the bytes allow, and
otherwise a legacy code page is guessed. A wrong guess spoils only names, so it is a note and not an error.
"""

import codecs
import re
from contextlib import suppress

from barbs_jax._time.vocabulary import names_time

GUESSED = "not valid UTF-8, so the encoding is a guess"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CYRILLIC = "[\u0401-\u042f]?[\u0430-\u0457]+"
# What the words of each code page look like, for headers too short for statistics. The narrower patterns come first.
_SCRIPTS = {
    "cp1251": _CYRILLIC,
    "koi8-r": _CYRILLIC,
    "cp866": _CYRILLIC,
    "euc-kr": "[\uac00-\ud7a3]+",
    "gb2312": "[\u4e00-\u9fff]+",
    "cp932": "[\u3040-\u30ff\u4e00-\u9fff]+",
    "big5": "[\u4e00-\u9fff]+",
}
# Bytes that are not ASCII. With fewer, letter frequencies mislead charset_normalizer; with more it does better than the
# patterns above, and knows more code pages.
_ENOUGH_FOR_STATISTICS = 200
# Of the characters that must form words of a script. Higher rejects the right page for a few symbols such as a degree
# sign; lower accepts the jumble that a wrong page makes.
_PROPER_SHARE = 0.8


def _plausible_pages(sample: bytes) -> list[str]:
    """Return the code pages in which the sample has proper words; first those in which one is a word for time."""
    ranks = {}
    for page, script in _SCRIPTS.items():
        with suppress(UnicodeError):
            words = re.findall(r"[^\W\x00-\x7f]+", text := sample.decode(page))
            proper = sum(len(word) for word in words if re.fullmatch(script, word))
            timed = any(len(word) > 1 and names_time(word) for word in words)
            if timed or proper >= _PROPER_SHARE * len(re.findall(r"[^\x00-\x7f\u3000-\u303f\uff00-\uff20]", text)):
                ranks[page] = not timed
    return sorted(ranks, key=ranks.__getitem__)


def _legacy_encoding(raw: bytes) -> str:
    """Guess a code page from the lines that are not ASCII. Digits read the same in all, so only names are at stake."""
    first = re.search(rb"[\x80-\xff]", raw)
    begin = max(0, first.start() - 200) if first else 0
    lines = dict.fromkeys(line for line in raw[begin : begin + 2**16].splitlines() if not line.isascii())
    sample = b"\n".join(lines)
    # Western text has its accents one or two at a time; other scripts have runs of high bytes.
    if not re.search(rb"[\x80-\xff]{3}|(?:[\x81-\x9f][\x40-\xfc]){2}|(?<![A-Za-z])[\x80-\xff]{2}(?![A-Za-z])", sample):
        return "cp1252"
    words = b" ".join(set(re.findall(rb"[\x80-\xff]+", sample)))
    if len(words) < _ENOUGH_FOR_STATISTICS and (pages := _plausible_pages(sample)):
        return pages[0]
    from charset_normalizer import from_bytes

    best = from_bytes(sample).best() if re.search(rb"[\x80-\xff]{3}", sample) else None
    return best.encoding if best and not best.encoding.startswith("utf") else "cp1252"


def _decode(raw: bytes, encoding: str | None, notes: list[str]) -> str:
    encoding = encoding or next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    even, odd = raw[:4096:2].count(0), raw[1:4096:2].count(0)
    if encoding is None and abs(even - odd) > min(len(raw), 4096) / 8:
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    try:
        return raw.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"{encoding} is not an encoding. Give --encoding a name such as utf-8 or cp1252.") from None
    except UnicodeError:
        if encoding and encoding != "utf-8-sig":
            raise ValueError(f"The file is not valid {encoding}. Name its encoding with --encoding.") from None
    guess = encoding or _legacy_encoding(raw)
    notes.append(f"{GUESSED}: {guess} (--encoding changes that)")
    return raw.decode(guess, errors="replace")


def decode(raw: bytes, encoding: str | None, notes: list[str]) -> str:
    """Return the text in some bytes, with plain line ends."""
    text = _decode(raw, encoding, notes).replace("\ufeff", "").rstrip("\x00\x1a")
    if "\x00" in text:
        line = text.count("\n", 0, text.index("\x00")) + 1
        raise ValueError(f"Line {line} holds a NUL byte, so this is not plain text. Save it as CSV, or use --encoding.")
    return text.replace("\r\n", "\n").replace("\r", "\n")
