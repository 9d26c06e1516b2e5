"""The days of numbered weeks. ISO weeks begin on Monday, MMWR weeks on Sunday; week 1 of either holds 4 January."""

from datetime import date

from epictl.data.date_formats import DateFields
from epictl.data.names import ISO_WEEK_WORDS, has_word
from epictl.data.options import Reading, quoted, setting


def week_start(year: int, week: int, system: str) -> int | None:
    """The ordinal of a week's first day, or None if that year has no such week."""
    if not 1 < year < 9998:
        return None
    start = _first_week(year, system) + 7 * (week - 1)
    return start if week >= 1 and start < _first_week(year + 1, system) else None


def _first_week(year: int, system: str) -> int:
    fourth = date(year, 1, 4)
    return fourth.toordinal() - (fourth.weekday() if system == "iso" else fourth.isoweekday() % 7)


def week_system(weeks: list[DateFields], name: str, reading: Reading, *, usual: str) -> str:
    """The week system, `iso` or `mmwr`.

    It is as stated, or as the column's name or its 53rd weeks show, or else `usual`, with a warning.
    """
    if reading.options.weeks:
        return reading.options.weeks
    if "mmwr" in name.casefold() or has_word(name, frozenset({"epiweek", "epi", "epidemiologica"})):
        return "mmwr"
    if has_word(name, ISO_WEEK_WORDS | {"iso"}):
        return "iso"
    numbers = {(week.first, week.second) for week in weeks}
    fitting = [system for system in ("iso", "mmwr") if _fits(numbers, system)]
    if len(fitting) == 1:
        return fitting[0]
    # 2020-W01 is the ISO standard's own notation.
    if all(week.kind == "week" for week in weeks):
        return "iso"
    other = "iso" if usual == "mmwr" else "mmwr"
    reading.warn(
        f"{quoted(name)} does not say whether its weeks are ISO (from Monday) or MMWR (from Sunday). "
        f"They are read as {usual.upper()}; if that is wrong, set {setting('weeks', other)}."
    )
    return usual


def _fits(numbers: set[tuple[int, int]], system: str) -> bool:
    """Whether every week exists, and no week 53 is absent between a week 52 and a week 1."""
    if any(week_start(year, week, system) is None for year, week in numbers):
        return False
    turns = [year for year, week in numbers if week == 52 and (year + 1, 1) in numbers]
    return not any(week_start(year, 53, system) and (year, 53) not in numbers for year in turns)
