"""What a cell looks like: a date, a number, a missing mark or text."""

import re
import unicodedata
from enum import Enum

MISSING_MARKS = frozenset(
    {"", ".", "..", "...", "…", ":", "-", "--", "---", "\u2013", "\u2014", "?", "*", "**", "***", "****", "*****"}
    | {"na", "n/a", "n.a.", "nan", "-nan", "nd", "null", "none", "nil", "missing", "<na>", "(na)", "\\n"}
    | {"#n/a", "#na", "#n/a n/a", "#nv", "#div/0!", "#value!", "#num!", "#ref!", "#null!", "#name?"}
)
TIME_NAME = re.compile(
    r"(^|[\s_.(])(date|datum|fecha|datetime|time|timestamp|zeit|epoch|period|year|jahr|ann[eé]e|a[nñ]o|quarter|month"
    r"|week|day)(stamp)?([\s_.)]|$)|^(t|ds|dt|ts|yr|index|idx|id|obs|step|row)$",
    re.IGNORECASE,
)
CLOCK = r"\d{1,2}:\d\d(:\d\d([.,]\d+)?)?( ?[AP]M)?( ?(Z|UTC|GMT|[+-]\d\d(:?\d\d)?))?"
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DAY = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](\d{4}|\d\d)"
    rf"|\d\d?\.?[- /]?{_MONTH}[- /,]*\d{{2,4}}|{_MONTH}[- ]\d\d?,?[- ]\d{{4}}|\d{{4}}[- ]{_MONTH}[- ]\d\d?"
)
_PERIOD = (
    r"\d{4}[- /:.]?[MQW]\d\d?|Q\d[- /]?\d{4}|\dQ[- ]?\d{4}|\d{4}[-/]\d\d?|\d\d?[-/]\d{4}"
    rf"|{_MONTH}[- /]?\d{{2,4}}|\d{{4}}[- ]{_MONTH}"
)
_DATE = re.compile(rf"({_DAY})(,?[T ]{CLOCK})?|{_PERIOD}|{CLOCK}", re.IGNORECASE)
NUMBER = re.compile(
    r"(?P<open>\()?(?P<sign>[-+]?)(?P<currency>[$€£¥₹]?) ?(?P<late_sign>-?)"
    r"(?P<digits>\d[\d.,' ]*?|[.,]\d+)(?P<exponent>[eEdD][-+]?\d+)?(?P<trailing>-?)(?(open)\))"
    r" ?(?P<unit>[%$€£¥₹]|°?[^\W\d_]{1,4}(/[^\W\d_]{1,3})?)?"
)


class Kind(Enum):
    """The look of a cell."""

    MISSING = 0
    NUMBER = 1
    DATE = 2
    TEXT = 3


def tidy(cell: str) -> str:
    """Return a cell without outer spaces or typographic forms of digits, spaces and signs."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").replace("\u2019", "'").replace("\u200b", "")
        cell = re.sub("\u2013(?=[\\d.,])", "-", cell)
    return cell.strip()


def same_name(text: str) -> str:
    """Return a name in the form in which names are compared."""
    return " ".join(tidy(text).casefold().split())


def kind_of(cell: str, marks: frozenset[str] = MISSING_MARKS) -> Kind:
    """Classify one cell."""
    cell = tidy(cell)
    if cell.casefold() in marks:
        return Kind.MISSING
    if _DATE.fullmatch(cell):
        return Kind.DATE
    return Kind.NUMBER if NUMBER.fullmatch(cell) or cell.casefold().lstrip("+-") in ("inf", "infinity") else Kind.TEXT
