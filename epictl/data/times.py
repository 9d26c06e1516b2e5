"""Which columns tell the time, and the time of each row."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from itertools import pairwise

from epictl.data import names
from epictl.data.date_formats import DateFields, date_fields, month_number
from epictl.data.dates import Period, parse_dates
from epictl.data.names import find_column, fold, has_word, matching, unaccented, words
from epictl.data.numbers import is_number, parse_numbers
from epictl.data.options import Reading, quoted, setting, some
from epictl.data.table import Table

_SPREADSHEET_EPOCH = date(1899, 12, 30).toordinal()
_UNIX_EPOCH = date(1970, 1, 1).toordinal()
_LAST_OF_CYCLE = (12, 28, 29, 30, 31, 51, 52, 53, 365, 366)
_QUALIFIERS = {"mmwr", "iso", "epi", "calendar", "number", "no", "nr", "num", "epidemiologica", "of", "report"}


@dataclass(frozen=True)
class TimeColumns:
    """The columns that hold a row's time: one, or a year with a week, a month, or a month and a day."""

    indices: list[int]
    name: str

    def cell(self, cells: list[str]) -> str:
        """The row's time as one cell."""
        if len(self.indices) == 1:
            return cells[self.indices[0]]
        parts = [cells[index].strip().removesuffix(".0") for index in self.indices]
        parts[1] = str(month_number(unaccented(fold(parts[1]))) or parts[1].lstrip("Ww"))
        return "-".join(part for part in parts if part)


def is_time(cell: str) -> bool:
    """Whether a cell could be a time: a date, a week, a month or a number."""
    return bool(date_fields(cell)) or is_number(cell)


def find_time(table: Table, reading: Reading) -> TimeColumns:
    """The time columns: those that the options name, or else the only ones that can be meant."""
    stated = reading.options.time
    if stated is None:
        indices = _dated_column(table, reading) or _calendar_columns(table) or _counting_column(table, reading)
    elif not matching(stated, table.names) and 2 <= len(parts := re.split(r"[,+]", stated)) <= 3:
        indices = [find_column(part, table.names, reading) for part in parts]
        indices.sort(key=lambda index: not has_word(table.names[index], names.YEAR_WORDS))
    else:
        indices = [find_column(stated, table.names, reading)]
        # A week's number starts again each year, so it needs the year beside it.
        if indices[0] in (calendar := _calendar_columns(table))[1:] and len(calendar) == 2:
            indices = calendar
    name = " + ".join(table.names[index] for index in indices)
    reading.note(f"Time is in {quoted(name)}.")
    return TimeColumns(indices, name)


def _dated_column(table: Table, reading: Reading) -> list[int]:
    days: list[int] = []
    periods: list[int] = []
    for index, name in enumerate(table.names):
        cells = table.sampled(index)[:40]
        kinds = [parsed.kind for cell in cells if (parsed := date_fields(cell))]
        if has_word(name, frozenset({"season"})) and "pair" in kinds:
            continue
        if kinds and (2 * len(kinds) >= len(cells) or has_word(name, names.TIME_WORDS)):
            (days if kinds[0] in ("day", "ambiguous") else periods).append(index)
        elif fold(name) in names.DATE_WORDS and cells and _numbered_dates([c for c in cells if is_number(c)], name):
            days.append(index)
    found = days or periods
    plain = [index for index in found if fold(table.names[index]) in names.DATE_WORDS]
    return _only(plain or found, table, reading)


def _calendar_columns(table: Table) -> list[int]:
    def named(vocabulary: frozenset[str]) -> list[int]:
        bare = [set(words(name)) - _QUALIFIERS for name in table.names]
        return [index for index, found in enumerate(bare) if found and found <= vocabulary]

    year, week, month, day = map(named, (names.YEAR_WORDS, names.WEEK_WORDS, names.MONTH_WORDS, names.DAY_WORDS))
    for parts in ([year, month, day], [year, week], [year, month]):
        if all(len(part) == 1 for part in parts):
            indices = [part[0] for part in parts]
            years, seconds = table.sampled(indices[0])[:5], table.sampled(indices[1])[:5]
            if any(re.fullmatch(r"\d{4}(\.0)?", cell.strip()) for cell in years) and not any(
                re.fullmatch(r"\d{6}", cell) for cell in seconds
            ):
                return indices
    return []


def _counting_column(table: Table, reading: Reading) -> list[int]:
    exact = [index for index, name in enumerate(table.names) if fold(name) in names.TIME_WORDS]
    # `day_number` and `Time (days)` count time; `cases per day` and `7-day mean` do not.
    leading = [index for index, name in enumerate(table.names) if set(words(name)[:1]) & names.TIME_WORDS]
    if found := _only(exact or leading, table, reading):
        return found
    columns = some([quoted(name) for name in table.names], 20)
    raise reading.error(
        f"no column holds dates or is named as a time. Name one of {columns} in {setting('time', 'NAME')}."
    )


def _only(indices: list[int], table: Table, reading: Reading) -> list[int]:
    if len(indices) > 1:
        columns = some([quoted(table.names[index]) for index in indices])
        raise reading.error(f"several columns could be the time: {columns}. Choose one with {setting('time', 'NAME')}.")
    return indices


def parse_times(
    cells: Sequence[str],
    lines: Sequence[int],
    name: str,
    table: Table,
    reading: Reading,
    whole_column: Callable[[], Iterable[str]] = tuple,
) -> tuple[list[Period], bool]:
    """The period of each cell, and whether the times are dates. Every cell satisfies `is_time`."""
    first_lines = dict(zip(reversed(cells), reversed(lines), strict=True))
    distinct = list(dict.fromkeys(cells))
    parsed_cells = {cell: parsed for cell in distinct if (parsed := date_fields(cell))}
    numbers = [cell for cell in distinct if cell not in parsed_cells]
    if numbers and (numbered := _numbered_dates(numbers, "date" if parsed_cells else name)):
        reading.note(f"Numbers such as {quoted(numbers[0])} in {quoted(name)} are read as {numbered[0]}.")
        parsed_cells |= numbered[1]
    elif numbers and parsed_cells:
        raise reading.error(f"{quoted(numbers[0])} in {quoted(name)} is not a date.", first_lines[numbers[0]])
    elif numbers:
        times = parse_numbers(cells, lines, name, reading, delimiter=table.grid.delimiter, elsewhere=table.cells)
        if any(time != time for time in times):
            raise reading.error(f"a time in {quoted(name)} is listed under `missing`.")
        _refuse_restart(times, lines, name, reading)
        return [Period(time, time) for time in times], False
    # Surveillance in the Americas gives the year and the week apart, or as 202001; Europe writes 2020-01.
    usual_weeks = "mmwr" if " + " in name or numbers else "iso"
    periods = parse_dates(parsed_cells, first_lines, name, reading, whole_column, usual_weeks)
    return [periods[cell] for cell in cells], True


def _refuse_restart(times: list[float], lines: Sequence[int], name: str, reading: Reading) -> None:
    """Refuse a count that starts again, such as weeks 51, 52, 1, 2, as sorting would put the new year first."""
    steps = [after - before for before, after in pairwise(times)]
    if len(steps) < 3 or not has_word(name, names.WEEK_WORDS | names.MONTH_WORDS | names.DAY_WORDS):
        return
    jump = max(range(len(steps)), key=lambda index: abs(steps[index]))
    wraps = min(times[jump : jump + 2]) <= 2 and max(times[jump : jump + 2]) in _LAST_OF_CYCLE
    if wraps and all(step * steps[jump] < 0 for step in steps[:jump] + steps[jump + 1 :]):
        advice = f"Add a column for the year and set {setting('time', 'YEAR,WEEK')}, or write dates."
        raise reading.error(f"the count in {quoted(name)} starts again here. {advice}", lines[jump + 1])


def _numbered_dates(cells: list[str], name: str) -> tuple[str, dict[str, DateFields]] | None:
    """Dates written as one number, and what they are. The column's name must agree, since these may be counts."""
    texts = {cell: cell.strip().removesuffix(".0") for cell in cells}

    def all_match(pattern: str) -> bool:
        return bool(texts) and all(re.fullmatch(pattern, text, re.ASCII) for text in texts.values())

    if all_match(r"(18|19|20)\d\d[01]\d[0-3]\d"):
        return "yyyymmdd", {c: DateFields("day", int(t[:4]), int(t[4:6]), int(t[6:])) for c, t in texts.items()}
    if all_match(r"(18|19|20)\d\d[0-5]\d") and has_word(name, names.WEEK_WORDS | names.MONTH_WORDS | names.DATE_WORDS):
        return "yyyyww or yyyymm", {c: DateFields("pair", int(t[:4]), int(t[4:]), 0) for c, t in texts.items()}
    if not has_word(name, names.DATE_WORDS):
        return None
    if all_match(r"[2-6]\d{4}([.,]\d+)?"):
        return "spreadsheet dates", {c: _fields_of_day(_SPREADSHEET_EPOCH + int(t[:5])) for c, t in texts.items()}
    if all_match(r"[12]\d{9}(\d{3})?"):
        return "Unix times, in UTC", {c: _fields_of_day(_UNIX_EPOCH + int(t[:10]) // 86_400) for c, t in texts.items()}
    return None


def _fields_of_day(ordinal: int) -> DateFields:
    day = date.fromordinal(ordinal)
    return DateFields("day", day.year, day.month, day.day)
