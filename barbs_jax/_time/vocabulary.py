"""The words that tables use for times and totals, in the main languages.

A name is compared word by word, in lower case and without accents. The names of months come from Babel, which is loaded
only when English does not suffice.
"""

import re
import unicodedata
from functools import cache

_LANGUAGES = "de fr es it pt nl pl sv da nb fi cs ro hu tr el ru uk"
_MONTHS = "january february march april may june july august september october november december"
_WEEKDAYS = "monday tuesday wednesday thursday friday saturday sunday"
WEEKDAY = 0  # stands beside the months' numbers

CALENDAR_NAMES = {
    "year": "year|years|yr|fy|yyyy|yy|jahr|annee|an|ano|anno|jaar|ar|rok|vuosi|год|年|年份|年度|년",
    "quarter": "quarter|qtr|quartal|trimestre|kwartaal|kvartal|квартал|季度",
    "month": "month|mon|mo|mm|mnth|monat|mois|mes|mese|maand|manad|miesiac|месяц|月|月份|월",
    "week": "week|wk|woche|kw|kalenderwoche|semaine|semana|settimana|vecka|uge|uke|неделя|周|週",
    "ordinal": "doy|yday|dayofyear|day of year",
    "day": "day|dd|dy|tag|jour|dia|giorno|dag|день|日|일",
    "hour": "hour|hr|hh|hour ending|stunde|heure|hora|ora|uur|час|时|時",
    "minute": "minute|min|mn|mm|mi|minuto|分",
    "second": "second|sec|ss|sekunde|秒",
    "period": "period|periode|periodo|half|semester|halbjahr|semestre|fortnight|dekad",
}
_WHOLE_TIME = "date|datum|fecha|datetime|time|timestamp|zeit|ds|дата|日期|日付|날짜"
_TIME_NAME = re.compile(
    r"\b(date|datum|fecha|datetime|time|zeit|uhrzeit|epoch|periode?|periodo|year|jahr|annee|ano|quarter|month|week|day"
    r"|yearmonth|yyyymm(dd)?|unix|(creat|updat)ed|дата|время)(stamp)?\b|日期|日付|时间|時間|날짜|시간|"
    r"^(t|ds|dt|ts|yyyy|yr|yy|[mbh]?jd)$"
)
# From the coarsest unit, the words that speak of it beside those above. "date" stands for any whole date or time.
_UNIT_WORDS = {
    "year": r"\w*year\w*|yrs?|fy",
    "date": rf"(?!candi|valida|manda)\w*(date|time)s?|(date|time|period)\w*|temps|{_WHOLE_TIME}|epoch",
    "quarter": "q|half|semester|season",
    "month": "mo",
    "week": "wk",
    "day": "doy|weekday",
    "hour": "hr",
    "minute": "min",
    "second": "sec",
    "step": "t|steps?",
}
UNITS = tuple(_UNIT_WORDS)
_PERIOD = "|".join(CALENDAR_NAMES[part] for part in ("year", "quarter", "month", "week", "day")) + "|hour|period|fy"
TIME_INSIDE = re.compile(
    r"(?<!\d)(1[89]|20)\d\d(?!\d)|\d:\d\d|(?<![\d.])\d\d?[-/.]\d\d?[-/.]\d\d(?![\d.])| ago$"
    r"|\d[年月日년월일]|\bdate\W*\d"
    rf"|^({_PERIOD})[\W_]?\d+$|^\d+\W*({_PERIOD})$|^([qhmw] ?\d\d?|t ?[1-4]|[1-4]q)$",
    re.IGNORECASE,
)
_BACKWARD_NAME = re.compile(r"\b(ago|(years?|yrs?)?bp|b2k|bce?|before present)\b")
COUNTER_NAME = re.compile(r"index|idx|id|obs|step|row", re.IGNORECASE)
WHOLE_YEAR = re.compile(r"annual|annuel|anual|year|jahr", re.IGNORECASE)  # in a column of months or quarters
SUMMARY = re.compile(
    r"\b((grand |sub[- ]?|sous[- ])?tota(l|ls|le|al|ux)|(zwischen|gesamt)?summ?[ae]?|(ins)?gesamt(ergebnis)?|somme"
    r"|mean|average|avg|median|overall|mittel(wert)?|durchschnitt|moyenne|promedio|gemiddelde?|totalt|razem|ogolem"
    r"|celkem|yhteensa|toplam|итого|всего|среднее)\b|[合总總小][计計]|平均|합계"
)


def folded(text: str) -> str:
    """Return text in lower case without accents."""
    if text.isascii():
        return text.lower()
    return unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", text.casefold())))


def _name_words(name: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", name)
    return " ".join(re.findall(r"[^\W_]+", folded(spaced)))


def names_part(name: str, part: str) -> bool:
    """Return whether a column's name is that of a part of the calendar, such as the year."""
    after = "( ?(no|nr|num|number|name|of ?(year|month|day)))?"
    pattern = rf"((iso|fiscal|financial|calendar|epi|mmwr) ?)?({CALENDAR_NAMES[part]}){after}"
    return bool(re.fullmatch(pattern, _name_words(name)))


def names_time(name: str) -> bool:
    """Return whether a column's name speaks of time."""
    words = _name_words(name)
    parts = ("year", "quarter", "month", "week", "ordinal", "day", "hour")
    return bool(_TIME_NAME.search(words)) or (len(words) != 2 and any(names_part(words, part) for part in parts))


def names_the_time(name: str) -> bool:
    """Return whether a name says no more than "date" or "time", as "updated" and "order date" do."""
    return bool(re.fullmatch(_WHOLE_TIME, _name_words(name)))


def names_fiscal(name: str) -> bool:
    """Return whether a column's name says that it counts in a year that may start in any month."""
    return bool(re.match("fiscal|financial|fy", _name_words(name)))


def named_rank(name: object) -> int | None:
    """Return the place in `UNITS` of the coarsest unit that a word of a name speaks of, or None."""
    words = re.findall(r"[^\W\d]+", re.sub(r"of(?=year|month|week|day)", " of ", _name_words(str(name))))
    named = [
        rank
        for word in words
        for rank, (unit, others) in enumerate(_UNIT_WORDS.items())
        # Two letters, such as mm, name a unit only among other parts of a date.
        if re.fullmatch(others if len(word) == 2 else rf"{others}|({CALENDAR_NAMES.get(unit, unit)})s?", word)
    ]
    return min(named[:1] if "of" in words else named, default=None)


def names_time_before(name: str) -> bool:
    """Return whether a time column's name says that it counts back, as "years BP" does."""
    return bool(_BACKWARD_NAME.search(_name_words(name)))


def _with_abbreviations(names: list[tuple[str, int]]) -> dict[str, int]:
    """Return the names, and each beginning of three letters or more that fits only one of them."""
    meanings: dict[str, set[int]] = {}
    for name, number in names:
        for length in range(3, len(name)):
            meanings.setdefault(name[:length], set()).add(number)
    return {start: min(numbers) for start, numbers in meanings.items() if len(numbers) == 1} | dict(reversed(names))


ENGLISH_WORDS = _with_abbreviations(
    [(name, number) for number, name in enumerate(_MONTHS.split(), 1)] + [(day, WEEKDAY) for day in _WEEKDAYS.split()]
)


@cache
def calendar_words() -> dict[str, int]:
    """Return the names of the months and weekdays in all the languages. A month wins over a weekday."""
    from babel import Locale

    months = [("mrz", 3), ("maerz", 3), ("janner", 1)]
    weekdays: dict[str, int] = {}
    for locale in map(Locale, _LANGUAGES.split()):
        for context in ("format", "stand-alone"):
            for width in ("wide", "abbreviated"):
                months += [(folded(name).strip("."), number) for number, name in locale.months[context][width].items()]
                weekdays |= {_name_words(name).split()[0]: WEEKDAY for name in locale.days[context][width].values()}
    return weekdays | _with_abbreviations(months) | ENGLISH_WORDS


def month_number(word: str) -> int:
    """Return the number of the month that a word names, or 0."""
    word = folded(word).strip(". ")
    return ENGLISH_WORDS[word] if word in ENGLISH_WORDS else calendar_words().get(word, 0)
