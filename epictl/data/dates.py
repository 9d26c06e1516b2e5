"""The conversion of a column of dates, weeks or months to days.

Days are ordinals, as in `datetime.date.toordinal`. The order of day and month is decided from the whole column.
"""

import calendar
from collections.abc import Callable, Iterable
from datetime import date
from typing import NamedTuple

from epictl.data.date_formats import DateFields, date_fields, full_year
from epictl.data.names import MONTH_WORDS, WEEK_WORDS, has_word, words
from epictl.data.options import Reading, quoted, setting
from epictl.data.weeks import week_start, week_system

_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_START_WORDS = frozenset({"start", "starting", "begin", "beginning", "commencing"})


class Period(NamedTuple):
    """The time that labels a row, and the last day that the row covers."""

    time: float
    end: float


def parse_dates(
    parsed_cells: dict[str, DateFields],
    lines: dict[str, int],
    name: str,
    reading: Reading,
    whole_column: Callable[[], Iterable[str]],
    usual_weeks: str = "iso",
) -> dict[str, Period]:
    """The period of each distinct cell of the column `name`.

    `parsed_cells` has each cell's fields, and `lines` its first line. `whole_column` includes the rows that a filter
    left out. `usual_weeks` is the week system to assume if nothing shows it.
    """
    kinds = {parsed.kind for parsed in parsed_cells.values()}
    if any(parsed.short_year for parsed in parsed_cells.values()):
        reading.note("Two-digit years are read as 1969 to 2068.")
    if kinds <= {"day", "ambiguous"}:
        days = _days(parsed_cells, lines, name, reading, whole_column)
        last = 6 if _labelled_by_first_day(sorted(set(days.values())), name, reading) else 0
        return {cell: Period(day, day + last) for cell, day in days.items()}
    if kinds == {"pair"} and _are_seasons(parsed_cells, name):
        advice = f"Name a column of dates or numbers with {setting('time', 'NAME')}."
        raise reading.error(f"{quoted(name)} holds seasons, such as {quoted(next(iter(parsed_cells)))}. {advice}")
    if kinds <= {"week", "pair"} and ("week" in kinds or _pairs_are_weeks(parsed_cells, name, reading)):
        return _weeks(parsed_cells, lines, name, reading, usual_weeks)
    if kinds <= {"month", "pair"}:
        return _months(parsed_cells, lines, name, reading)
    first = next(iter(parsed_cells))
    odd = next(cell for cell, parsed in parsed_cells.items() if parsed.kind != parsed_cells[first].kind)
    raise reading.error(f"{quoted(name)} mixes days, weeks or months: {quoted(first)} and {quoted(odd)}.", lines[odd])


def _day(parsed: DateFields, order: str) -> int | None:
    _, year, month, day, short_year = parsed
    if parsed.kind == "ambiguous":
        fields = dict(zip(order, parsed[1:4], strict=True))
        year, month, day = full_year(fields["y"]) if short_year else fields["y"], fields["m"], fields["d"]
    try:
        return date(year, month, day).toordinal() if year < 9998 else None
    except ValueError:
        return None


def _days(
    parsed_cells: dict[str, DateFields],
    lines: dict[str, int],
    name: str,
    reading: Reading,
    whole_column: Callable[[], Iterable[str]],
) -> dict[str, int]:
    undecided = {cell: parsed for cell, parsed in parsed_cells.items() if parsed.kind == "ambiguous"}
    order = "ymd"
    if undecided:
        order = reading.options.date_order or _order(undecided, lines, name, reading, whole_column)
        reading.note(f"Dates such as {quoted(next(iter(undecided)))} are read {_ORDER_NAMES[order]}.")
    days = {}
    for cell, parsed in parsed_cells.items():
        if (day := _day(parsed, order)) is None:
            how = f" when read {_ORDER_NAMES[order]}" if cell in undecided else ""
            raise reading.error(f"{quoted(cell)} in {quoted(name)} is not a real date{how}.", lines[cell])
        days[cell] = day
    if undecided:
        _refuse_half_converted(days, undecided, lines, name, reading)
    return days


def _refuse_half_converted(
    days: dict[str, int], undecided: dict[str, DateFields], lines: dict[str, int], name: str, reading: Reading
) -> None:
    """Refuse a column in which a spreadsheet has swapped day and month where it could, and left the rest as text."""
    converted = {cell: date.fromordinal(day) for cell, day in days.items() if cell not in undecided}
    kept = [days[cell] for cell in undecided]
    if any(day.day > 12 for day in converted.values()) or any(date.fromordinal(day).day <= 12 for day in kept):
        return
    swapped = kept + [date(day.year, day.day, day.month).toordinal() for day in converted.values()]
    if max(swapped) - min(swapped) < max(days.values()) - min(days.values()):
        cell = next(cell for cell, day in converted.items() if day.day != day.month)
        raise reading.error(
            f"a spreadsheet seems to have swapped day and month in {quoted(cell)}, since it left dates such as "
            f"{quoted(next(iter(undecided)))} in {quoted(name)} as text. Write all the dates one way.",
            lines[cell],
        )


def _order(
    undecided: dict[str, DateFields],
    lines: dict[str, int],
    name: str,
    reading: Reading,
    whole_column: Callable[[], Iterable[str]],
) -> str:
    """The one order of day, month and year that fits the column, or an error that asks for it."""
    own = list(undecided.values())
    orders = _fitting_orders(own)
    if not orders:
        raise _no_order(undecided, lines, name, reading)
    if len({tuple(_day(parsed, order) for parsed in own) for order in orders}) == 1:
        return orders[0]
    others = [parsed for cell in set(whole_column()) if (parsed := date_fields(cell)) and parsed.kind == "ambiguous"]
    if len(narrowed := [order for order in _fitting_orders(own + others) if order in orders]) == 1:
        return narrowed[0]
    cell = next(cell for cell, parsed in undecided.items() if len({_day(parsed, order) for order in orders}) > 1)
    ways = " or ".join(_ORDER_NAMES[order] for order in orders)
    keys = " or ".join(setting("date_order", order) for order in orders)
    raise reading.error(f"the dates in {quoted(name)}, such as {quoted(cell)}, may be {ways}. Set {keys}.", lines[cell])


def _fitting_orders(parsed_cells: list[DateFields]) -> list[str]:
    spans = {}
    for order in _ORDER_NAMES:
        days = [_day(parsed, order) or 0 for parsed in parsed_cells]
        if all(days):
            spans[order] = max(days) - min(days)
    # Any 22/03/20 could be year first, but swapping day and year scatters a series over decades.
    others = [span for order, span in spans.items() if order != "ymd"]
    if "ymd" in spans and others:
        if spans["ymd"] > 3 * min(others):
            del spans["ymd"]
        elif min(others) > 3 * spans["ymd"]:
            return ["ymd"]
    return list(spans)


def _no_order(undecided: dict[str, DateFields], lines: dict[str, int], name: str, reading: Reading) -> Exception:
    failing = {order: [cell for cell in undecided if not _day(undecided[cell], order)] for order in ("dmy", "mdy")}
    if impossible := set(failing["dmy"]) & set(failing["mdy"]):
        cell = min(impossible, key=lines.__getitem__)
        return reading.error(f"{quoted(cell)} in {quoted(name)} is not a real date.", lines[cell])
    day_first, month_first = failing["mdy"][0], failing["dmy"][0]
    return reading.error(
        f"{quoted(name)} mixes day-first dates ({quoted(day_first)} on line {lines[day_first]}) with "
        f"month-first dates ({quoted(month_first)} on line {lines[month_first]}). Write them one way."
    )


def _labelled_by_first_day(days: list[int], name: str, reading: Reading) -> bool:
    label = reading.options.week_label
    weekly = len(days) > 1 and all((day - days[0]) % 7 == 0 for day in days)
    if label is None and weekly:
        starts = has_word(name, _START_WORDS) or words(name) == ["week", "of"]
        label = "first" if starts else "last"
    if label == "first":
        reading.note("Each date is the first day of its week.")
    elif label == "last":
        advice = "" if reading.options.week_label else f" If it is the first, set {setting('week_label', 'first')}."
        reading.note(f"Each date is the last day of its week.{advice}")
    return label == "first"


def _are_seasons(parsed_cells: dict[str, DateFields], name: str) -> bool:
    """Whether 2019/20 is a winter rather than week 20."""
    following = all(parsed.second == (parsed.first + 1) % 100 for parsed in parsed_cells.values())
    return following and not has_word(name, WEEK_WORDS | MONTH_WORDS)


def _pairs_are_weeks(parsed_cells: dict[str, DateFields], name: str, reading: Reading) -> bool:
    """Whether 2020-11 is a week rather than November."""
    past_december = any(parsed.second > 12 for parsed in parsed_cells.values())
    return bool(reading.options.weeks) or has_word(name, WEEK_WORDS) or past_december


def _weeks(
    parsed_cells: dict[str, DateFields], lines: dict[str, int], name: str, reading: Reading, usual: str
) -> dict[str, Period]:
    system = week_system(list(parsed_cells.values()), name, reading, usual=usual)
    label = reading.options.week_label or "first"
    reading.note(f"Times are {system.upper()} weeks, each dated by its {label} day.")
    periods = {}
    for cell, (_, year, week, weekday, _) in parsed_cells.items():
        if (start := week_start(year, week, system)) is None:
            advice = f"Correct it, or set {setting('weeks', 'mmwr' if system == 'iso' else 'iso')}."
            raise reading.error(f"{year} has no {system.upper()} week {week}. {advice}", lines[cell])
        if weekday:
            periods[cell] = Period(start + weekday - 1, start + weekday - 1)
        else:
            periods[cell] = Period(start if label == "first" else start + 6, start + 6)
    return periods


def _months(
    parsed_cells: dict[str, DateFields], lines: dict[str, int], name: str, reading: Reading
) -> dict[str, Period]:
    reading.note("Times are months, each dated by its first day.")
    periods = {}
    for cell, (_, year, month, _, _) in parsed_cells.items():
        if (start := _day(DateFields("day", year, month, 1), "ymd")) is None:
            raise reading.error(f"{quoted(cell)} in {quoted(name)} is not a real month.", lines[cell])
        periods[cell] = Period(start, start + calendar.monthrange(year, month)[1] - 1)
    return periods
