"""Column names and labels, matched as a person would match them."""

import re
import unicodedata
from collections.abc import Callable, Sequence

from epictl.data.options import Reading, quoted, some
from epictl.errors import suggest


def _vocabulary(text: str) -> frozenset[str]:
    return frozenset(text.split())


DATE_WORDS = _vocabulary("date dates datum data fecha dato datetime timestamp tarih дата 日付 年月日 日期 일자 날짜")
YEAR_WORDS = _vocabulary("year yr jahr meldejahr ano anio anno annee jaar isoyear epiyear mmwryear 年 년")
MONTH_WORDS = _vocabulary("month monat mes mese mois maand 月 월")
DAY_WORDS = _vocabulary("day days tag dia giorno jour dag 日 일")
# Where these words are spoken, weeks are ISO weeks.
ISO_WEEK_WORDS = _vocabulary("isoweek woche kw kalenderwoche meldewoche semaine settimana vecka uge uke")
WEEK_WORDS = _vocabulary("week weeks wk epiweek mmwrweek yearweek semana 週 周 주") | ISO_WEEK_WORDS
CLOCK_WORDS = _vocabulary("t time times zeit tiempo tempo temps hour hours months years")
TIME_WORDS = DATE_WORDS | YEAR_WORDS | MONTH_WORDS | DAY_WORDS | WEEK_WORDS | CLOCK_WORDS
PLACE_WORDS = _vocabulary("country region state province county district city location area entity")
_TOTAL_WORDS = _vocabulary(
    "total totals subtotal sum all overall cumulative gesamt insgesamt summe totale totaal totales suma soma "
    "итого всего 合計 合计 总计 計 누적 합계 계"
)


def fold(text: str) -> str:
    """Text without differences of case, spacing or Unicode form."""
    plain = unicodedata.normalize("NFKC", text).casefold().replace("_", " ").replace("\ufeff", "")
    return " ".join(plain.split())


def unaccented(text: str) -> str:
    """Text without the accents on its letters."""
    letters = unicodedata.normalize("NFKD", text)
    return unicodedata.normalize("NFC", "".join(letter for letter in letters if not unicodedata.combining(letter)))


def words(name: str) -> list[str]:
    """The words of a name, be it spaced, snake_case or camelCase."""
    return re.findall(r"[^\W_]+", unaccented(fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:200]))))


def has_word(name: str, vocabulary: frozenset[str]) -> bool:
    """Whether any word of a name is in the vocabulary."""
    return not vocabulary.isdisjoint(words(name))


def is_total(label: str) -> bool:
    """Whether a label has a word for a total, in any of the known languages."""
    return has_word(label, _TOTAL_WORDS)


def _unspaced(name: str) -> str:
    """A name without spaces, points or hyphens. Signs stay, as `cases` and `% cases` are different columns."""
    return re.sub(r"[ .\-]", "", unaccented(fold(name)))


_NORMAL_FORMS: list[Callable[[str], str]] = [str.strip, fold, _unspaced]


def matching(name: str, names: Sequence[str]) -> list[int]:
    """The positions of the names most like `name`: the same, else the same but for case, else but for spacing."""
    for normal_form in _NORMAL_FORMS:
        wanted = normal_form(name)
        if found := [index for index, other in enumerate(names) if normal_form(other) == wanted]:
            return found
    return []


def find_column(name: str, names: Sequence[str], reading: Reading, *, by_word: bool = False) -> int:
    """The position of a column. With `by_word`, `country` also finds `Country/Region`."""
    found = matching(name, names)
    if not found and (numbered := re.fullmatch(r"column ?(\d{1,6})", fold(name))):
        found = [int(numbered[1]) - 1] if 0 < int(numbered[1]) <= len(names) else []
    if not found and by_word:
        found = [index for index, other in enumerate(names) if fold(name) in words(other)]
    if not found:
        raise reading.not_found(f"there is no column {quoted(name)}.{alternatives(name, names)}")
    if len(found) > 1:
        choices = some([f"'column {index + 1}' ({quoted(names[index])})" for index in found])
        raise reading.error(f"several columns answer to {quoted(name)}. Name one of {choices}.")
    return found[0]


def alternatives(name: str, names: Sequence[str]) -> str:
    """A sentence with the nearest name, or some of those there are."""
    shown = [quoted(other)[1:-1] for other in names[:5000] if other.strip()]
    return suggest(name, shown) or (f" There are: {some(shown, 20)}." if shown else "")


def unit_named(name: str) -> str | None:
    """The unit of time that a column's name speaks of, if it is days or weeks."""
    units = [unit for unit, vocabulary in (("day", DAY_WORDS), ("week", WEEK_WORDS)) if has_word(name, vocabulary)]
    return units[0] if len(units) == 1 else None
