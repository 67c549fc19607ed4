"""How a time is spelled: which of its characters hold the year, the month, the hour and so on.

Only the places of the digits matter and not their values, so one spelling serves every cell of the same shape.
"""

import re
from typing import NamedTuple

from barbs_jax._time.vocabulary import ENGLISH_WORDS, WEEKDAY, calendar_words, folded

FREQUENCIES = ("day", "week", "month", "quarter", "half", "year")
_LONGEST = 80
_FRACTION = r"(?:[.,:](?P<fraction>\d{1,9})\d*)?"
_ZONE = r"Z|UTC|[A-Z]{1,4}T|MES?Z|MSK|[A-Z][a-z]+/[\w/]+"
_AFTER_CLOCK = (
    r"(?!\d)(?i: ?(?P<meridiem>[ap])\.? ?m\b\.?| ?(?:uhr|h)\b)?"
    rf"(?: ?(?P<zone>{_ZONE})\b)?"
    rf"(?: ?(?P<sign>[-+])(?P<offset_hour>\d\d?):?(?P<offset_minute>\d\d)?(?: (?:{_ZONE}))?$)?"
)
_CLOCKS = (
    r"^(?P<minute>\d\d?):(?P<second>\d\d)[.,](?P<fraction>\d{1,9})",
    r"(?:(?<=^\d{8})[T_ -]?|(?<=-\d\d)T(?=\d{4}))(?P<hour>\d\d)(?:(?P<minute>\d\d)(?P<second>\d\d)?)?"
    r"(?:\.(?P<fraction>\d{1,9}))?(?!:)",
    rf"T?(?<!\d)(?P<hour>\d{{1,3}}|^\d+(?=:\d\d:))[:h](?P<minute>\d\d?)(?::(?P<second>\d\d?){_FRACTION})?",
    r"(?P<hour>\d\d?)[時时시点](?: ?(?P<minute>\d\d?)[分분])?(?: ?(?P<second>\d\d?)[秒초])?",
    r"(?:(?<=[-/.]\d\d[-/.]\d\d)|(?<=\d[-/.]\d{4}))[T _](?P<hour>\d\d?)"
    rf"(?:[-.](?P<minute>\d\d)(?:[-.](?P<second>\d\d){_FRACTION})?)?",
    r"(?<!\d)(?P<hour>\d\d?)(?i:(?= ?[ap]\.?m\b))",
)
_EASTERN_MERIDIEM = re.compile("(上午|午前|오전)|下午|午後|오후")
_REMARK = re.compile(
    r"(?<=[^\s(\[]) ?[(\[](?![QH]\d)[^()\[\]]*[)\]]\W*$|[*†‡#]+|(?<=\d) ?[aefpr]$|^p(?=\d{4})"
    r"|(?<=\d{4}) \d[)/]$| (prov|prel|est[.i]|rev|forec|flash|pro[gj]|vorl)\S*$"
    r"|星期.|周[一二三四五六日]|.曜日|.요일",
    re.IGNORECASE,
)
_RANGE = re.compile(r" (?:[-\u2013]|to|bis) |(?<=\d{4}-\d\d-\d\d)/")
_TOKEN = re.compile(r"\d+|[^\W\d_年月日년월일第号]+|[^-\s,./:@'()\[\]_\u2013年月日년월일第号]")
_FILLERS = {"st", "nd", "rd", "th", "er", "o", "of", "the", "at", "de", "del", "den", "um", "feira", "utc", "gmt", "z"}
_FILLERS |= {"fy", "cy", "yr", "ending", "ended", "度", "\u0433", "года"}
_MARKERS = {
    word: marker
    for marker, words in {
        "Q": "q qtr quarter quartal t trim trimestre k kv kvartal kwartaal кв квартал 季度 四半期 분기",
        "H": "h s half halbjahr semestre",
        "M": "m month",
        "W": "w wk week kw woche semaine semana 周 週",
        "D": "d day days",
    }.items()
    for word in words.split()
}
_PERIODS = {"Q": "quarter", "H": "half", "W": "week"}
_ROMAN_QUARTERS = {"i": 1, "ii": 2, "iii": 3, "iv": 4}
# A form has a letter for each token: Y is four digits, n is one or two, b is a month's name and r a Roman numeral.
# `lead` and `middle` are day and month in either order, and `short` is a day or a year.
_FORMS = {
    "": "",
    "Y": "year",
    "YY": "year last_year",
    "Yn": "year month",
    "nY": "month year",
    "Ynn": "year month day",
    "nnY": "lead middle year",
    "nnn": "lead middle year",
    "nn": "lead middle",
    "Y3": "year ordinal",
    "YMn": "year month",
    "MnY": "month year",
    "YMnDn": "year month day",
    "YWnn": "year week weekday",
    **{form: f"year {part}" for mark, part in _PERIODS.items() for form in (f"Y{mark}n", f"Yn{mark}")},
    **{form: f"{part} year" for mark, part in _PERIODS.items() for form in (f"{mark}nY", f"n{mark}Y")},
    "Qnn": "quarter year",
    "nQn": "quarter year",
    "YnQn": "year last_year quarter",
    **dict.fromkeys(("Yb", "bY", "Yr", "rY", "rQY"), "year"),
    **dict.fromkeys(("nbY", "nbn", "bnY", "bnn"), "day year"),
    "Ybn": "year day",
    "bn": "short",
    "nb": "short",
    "nD": "elapsed",
}
_COMPACT = {6: {"year": (0, 4), "month": (4, 6)}, 8: {"year": (0, 4), "month": (4, 6), "day": (6, 8)}}


class Spelling(NamedTuple):
    """Where the parts of a time are."""

    digits: dict[str, tuple[int, int]]  # the characters of each part that is a number
    words: dict[str, int]  # the value of each part that is a word or a sign
    zone: str = ""

    def has(self, *parts: str) -> bool:
        """Return whether any of the parts is given."""
        return any(part in self.digits or part in self.words for part in parts)

    @property
    def is_clock(self) -> bool:
        """Whether this is a time of day or an elapsed time, without a date."""
        return not self.has("year", "month", "lead")

    @property
    def frequency(self) -> str:
        """The finest part of the calendar that is given."""
        if self.has("lead", "ordinal", "weekday", "hour", "minute"):
            return "day"
        return next((part for part in FREQUENCIES if self.has(part)), "day")


def _blanked(text: str, pattern: re.Pattern[str]) -> str:
    return pattern.sub(lambda match: " " * len(match[0]), text)


def _clock(text: str) -> tuple[Spelling, str]:
    """Return the time of day, and the text with it blanked out."""
    found = (re.search(clock + _AFTER_CLOCK, text) for clock in _CLOCKS)
    match = None if re.fullmatch(r"\d{4}-\d\d(-\d\d)?|\D*", text) else next(filter(None, found), None)
    if match is None:
        return Spelling({}, {}), text
    digits = {part: match.span(part) for part, value in match.groupdict().items() if value and value.isdecimal()}
    words = {"west": int(match["sign"] == "-")} if match["sign"] else {}
    if match["meridiem"]:
        words["afternoon"] = int(match["meridiem"] in "pP")
    elif eastern := _EASTERN_MERIDIEM.search(text):
        words["afternoon"] = int(not eastern[1])
    rest = text[: match.start()] + " " * len(match[0]) + text[match.end() :]
    return Spelling(digits, words, match["zone"] or ""), _blanked(rest, _EASTERN_MERIDIEM)


def _form(tokens: list[str], names: dict[str, int]) -> tuple[str, dict[str, int]] | None:
    """Return a letter for each token that counts and the values of the words, or None at an unknown word."""
    form, words = "", {}
    for token in tokens:
        if token.isdecimal():
            form += {1: "n", 2: "n", 4: "Y"}.get(len(token), str(len(token)))
        elif token in _MARKERS:
            form += _MARKERS[token]
        elif token in _ROMAN_QUARTERS:
            form, words["quarter"] = form + "r", _ROMAN_QUARTERS[token]
        elif names.get(token, WEEKDAY) != WEEKDAY:
            # A first word that seemed a month was a weekday, as "mar" can be.
            form, words["month"] = form.removeprefix("b") + "b", names[token]
        elif token not in names and token not in _FILLERS:
            return None
    return form, words


def _might_name_a_month(text: str, tokens: list[str]) -> bool:
    """Return whether other languages are worth loading."""
    words = sum(token.isalpha() for token in tokens)
    near_number = r"[^\W\d_]{3}\.?[-/ ]+\d|\d\.?[-/ ]+(de )?[^\W\d_]{3}|\d[^\W\d_]{3}\d"
    return 0 < words <= 5 and 0 < len(tokens) - words <= 3 and bool(re.search(near_number, text))


def _calendar(text: str, timed: bool) -> Spelling | None:
    """Return the spelling of a date or a period."""
    matches = list(_TOKEN.finditer(text))
    tokens, spans = [folded(match[0]) for match in matches], [match.span() for match in matches if match[0].isdecimal()]
    known = _form(tokens, ENGLISH_WORDS)
    if known is None and _might_name_a_month(text, tokens):
        known = _form(tokens, calendar_words())
    if known is None:
        return None
    form, words = known
    if form in ("6", "8"):
        start = spans[0][0]
        return Spelling({part: (start + low, start + high) for part, (low, high) in _COMPACT[int(form)].items()}, {})
    if form.startswith("W") and len(form) == 4:  # as in "week of 5 Jan 2020"
        form = form[1:]
    if tokens[:1] == ["fy"] and form.startswith("n"):
        form = "Y" + form[1:]
    if form == "nn" and not re.search(r"\d/\d|\d\.\d+\.|月|\d\d-\d\d", text):
        return None
    if form not in _FORMS or (form in ("", "nD") and not timed):
        return None
    words |= {"short_leads": 1} if form == "nb" else {}
    return Spelling(dict(zip(_FORMS[form].split(), spans, strict=True)), words)


def spelling_of(text: str) -> Spelling | None:
    """Return how a text spells a time, or None if it is none. A range is taken at its start."""
    if len(text) > _LONGEST or not re.search(r"\d", text):
        return None
    clock, rest = _clock(_blanked(text.rstrip(), _REMARK).rstrip())
    date = _calendar(rest, timed=bool(clock.digits))
    if date is None:
        start, *end = _RANGE.split(text, 1)
        return spelling_of(start) if end and spelling_of(end[0]) else None
    return Spelling(date.digits | clock.digits, date.words | clock.words, clock.zone)
