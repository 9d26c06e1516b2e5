"""The formats in which one date, week or month is written. What takes a whole column to decide is left open here."""

import re
from functools import lru_cache
from typing import NamedTuple

from epictl.data.names import fold, unaccented

# English, German, French, Spanish, Italian, Portuguese and Dutch.
_MONTHS = [
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz maerz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
]
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_CLOCK = re.compile(
    r"(?:t|,? |(?<=\d{4}):)\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]\.?m\.?)?"
    r" ?(?:z|[a-z]{3,4})? ?(?:[-+]\d\d(?::?\d\d)?)?$"
)
_NUMERIC = re.compile(r"(\d{1,4}) ?[-/.年년 ] ?(\d{1,2}) ?[-/.月월 ] ?(\d{1,4})[.日일]?")
_WEEK = r"(?:w|wk|week|kw|cw|ew|se|s)\.? ?"
_YEAR_WEEK = re.compile(rf"(?P<year>\d{{4}})[-/, ]*{_WEEK}(?P<week>\d\d?)(?:-(?P<day>[1-7]))?")
_WEEK_YEAR = re.compile(rf"{_WEEK}(?P<week>\d\d?)[-/, ]+(?P<year>\d{{4}})")
_PAIR = re.compile(r"(?P<year>[12]\d{3})[-/ ](?P<part>\d\d?)"), re.compile(r"(?P<part>\d\d?)[-/](?P<year>[12]\d{3})")


class DateFields(NamedTuple):
    """The numbers in a cell that looks like a date. Their meaning depends on `kind`.

    A `day` has year, month and day; a `week` has year, week, and the weekday or 0; a `month` has year, month and 1. An
    `ambiguous` date has three fields in an unknown order. A `pair` has a year, a month or a week, and 0.
    """

    kind: str
    first: int
    second: int
    third: int
    short_year: bool = False


def full_year(year: int) -> int:
    """The year that a two-digit year stands for, by the POSIX rule: 1969 to 2068."""
    return year if year >= 100 else year + (1900 if year >= 69 else 2000)


def date_fields(cell: str) -> DateFields | None:
    """The fields of a cell that looks like a date, a week or a month."""
    return _date_fields(cell) if 5 < len(cell) < 80 and not cell.replace(".", "", 1).isdecimal() else None


@lru_cache(maxsize=1 << 14)
def _date_fields(cell: str) -> DateFields | None:
    text = _CLOCK.sub("", _WEEKDAY.sub("", unaccented(fold(cell)).replace("–", "-").replace("‐", "-")))
    # R and Excel put these before a date that heads a column, or must stay text.
    text = text.removeprefix("x").removeprefix("'")
    if match := _NUMERIC.fullmatch(text):
        return _numeric(*match.groups())
    if match := _YEAR_WEEK.fullmatch(text) or _WEEK_YEAR.fullmatch(text):
        return DateFields("week", int(match["year"]), int(match["week"]), int(match.groupdict().get("day") or 0))
    if match := _PAIR[0].fullmatch(text) or _PAIR[1].fullmatch(text):
        return DateFields("pair", int(match["year"]), int(match["part"]), 0)
    return _with_month_name(text)


def _numeric(first: str, second: str, third: str) -> DateFields | None:
    if len(first) == 4 and len(third) <= 2:
        return DateFields("day", int(first), int(second), int(third))
    if len(first) <= 2 and len(third) in (2, 4):
        return DateFields("ambiguous", int(first), int(second), int(third), short_year=len(third) == 2)
    return None


def _with_month_name(text: str) -> DateFields | None:
    if not re.fullmatch(r"[a-z\d ,./-]+", text):
        return None
    text = re.sub(r"(?<=\d)(?:st|nd|rd|th|er)\b|\b(?:de|of)\b", " ", text)
    names, fields = re.findall(r"[a-z]+", text), re.findall(r"\d+", text)
    month = month_number(names[0]) if len(names) == 1 else None
    lengths = [max(len(field), 2) for field in fields]
    if month and lengths == [4]:
        return DateFields("month", int(fields[0]), month, 1)
    if month and lengths == [4, 2]:
        return DateFields("day", int(fields[0]), month, int(fields[1]))
    if month and lengths in ([2, 4], [2, 2]):
        return DateFields("day", full_year(int(fields[1])), month, int(fields[0]), short_year=lengths[1] == 2)
    return None


@lru_cache(maxsize=256)
def month_number(word: str) -> int | None:
    """The month that a name or its abbreviation stands for."""
    months = [n for n, names in enumerate(_MONTHS, 1) if any(name.startswith(word) for name in names.split())]
    return months[0] if len(word) >= 3 and len(months) == 1 else None
