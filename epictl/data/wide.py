"""Tables in which time runs across: a column for each date, a row for each region or series."""

from collections import Counter
from collections.abc import Iterator, Sequence

from epictl.data.dates import Period
from epictl.data.grid import Row
from epictl.data.names import alternatives, is_total, matching, words
from epictl.data.numbers import is_missing, is_number, parse_numbers
from epictl.data.options import Reading, quoted
from epictl.data.records import Records
from epictl.data.selection import comparable, selected_rows, several_rows
from epictl.data.table import Table
from epictl.data.times import parse_times
from epictl.limits import TABLE_CELLS


def read_wide(table: Table, columns: Sequence[str], reading: Reading) -> list[Records]:
    """The records of each series that `columns` names by its rows' label; with no names, of all selected rows."""
    reading.note("Time runs across the header.")
    _refuse_mistyped_dates(table, reading)
    headings = [table.names[index] for index in table.across]
    periods, dated = parse_times(headings, [table.header_line] * len(headings), "the header", table, reading)
    if len(set(periods)) < len(periods):
        twice = headings[periods.index(Counter(periods).most_common(1)[0][0])]
        raise reading.error(f"two columns are headed by the date {quoted(twice)}. Remove one.", table.header_line)
    rows = _data_rows(table, reading)
    chosen = {name: _rows_named(name, rows, len(columns), table, reading) for name in columns} or {"value": rows}
    for group in chosen.values():
        _require_one_or_sum(group, table, reading)
    return [_records(name, group, periods, dated, table, reading) for name, group in chosen.items()]


def row_labels(table: Table, reading: Reading) -> list[str]:
    """The names by which rows can be asked for."""
    return list(dict.fromkeys(label for _, cells in _data_rows(table, reading) for label in _labels(cells, table)))


def _refuse_mistyped_dates(table: Table, reading: Reading) -> None:
    dated = set(table.across)
    for index in range(max(table.across[0] - 1, 0), min(table.across[-1] + 2, len(table.names))):
        name = table.names[index]
        between = table.across[0] < index < table.across[-1]
        if index not in dated and (between or name[0].isdecimal()) and table.is_numeric(index) and not is_total(name):
            if between:
                raise reading.error(f"{quoted(name)} stands among the dates but is not one.", table.header_line)
            reading.warn(f"{quoted(name)} is not a date, and its column is left out.", table.header_line)


def _data_rows(table: Table, reading: Reading) -> list[Row]:
    rows = []
    for line, cells in selected_rows(table, reading):
        # A region with no values yet is still a row; a footnote has a single cell.
        if any(is_number(cells[index]) for index in table.across) or (
            len(_labels(cells, table)) > 1 and all(is_missing(cells[index]) for index in table.across)
        ):
            rows.append((line, cells))
        if len(rows) * len(table.names) > TABLE_CELLS:
            raise reading.error(f"the selected rows hold over {TABLE_CELLS:,} cells, the limit. Narrow `where`.")
    if not rows:
        raise reading.error("the selected rows hold no numbers.")
    return rows


def _labels(cells: list[str], table: Table) -> list[str]:
    outside = cells[: table.across[0]] + cells[table.across[-1] + 1 :]
    return [cell.strip() for cell in outside if cell.strip() and not is_number(cell)]


def _rows_named(name: str, rows: list[Row], asked: int, table: Table, reading: Reading) -> list[Row]:
    labels = list(dict.fromkeys(label for _, cells in rows for label in _labels(cells, table)))
    if found := {labels[index] for index in matching(name, labels)}:
        return [row for row in rows if not found.isdisjoint(_labels(row[1], table))]
    # Such a file holds one quantity and seldom names it, so any one name will do once the rows are chosen.
    if asked == 1 and (reading.options.where or len(rows) == 1):
        if name != "value":
            reading.warn(f"nothing in the table is named {quoted(name)}, so the selected rows are taken to be it.")
        return rows
    advice = " Or choose rows with `where` (--where COLUMN=VALUE)." if asked == 1 else ""
    raise reading.not_found(
        f"dates run across, and no row is labelled {quoted(name)}.{alternatives(name, labels)}{advice}"
    )


def _require_one_or_sum(rows: list[Row], table: Table, reading: Reading) -> None:
    if len(rows) == 1 or reading.options.sum:
        return
    other = rows[1]
    if (country := _jhu_country_column(table)) is not None:
        name = rows[0][1][country]
        abroad = [row for row in rows if comparable(row[1][country]) != comparable(name)]
        places = {tuple(map(comparable, _labels(cells, table))) for _, cells in rows}
        if not abroad and len(places) == len(rows) and not any(is_total(label) for place in places for label in place):
            reading.note(f"The {len(rows)} provinces of {quoted(name)} are added up.")
            return
        other = abroad[0] if abroad else other
    raise several_rows(rows[0], other, "values for the same dates", table.across, table, reading)


def _jhu_country_column(table: Table) -> int | None:
    """The country column of a table in Johns Hopkins' layout, or None for any other.

    That layout never lists a total beside its parts, so its provinces can be added safely.
    """
    names = [words(name) for name in table.names]
    country, province = ["country", "region"], ["province", "state"]
    return names.index(country) if country in names and province in names else None


def _records(name: str, rows: list[Row], periods: list[Period], dated: bool, table: Table, reading: Reading) -> Records:
    cells = [row[index] for _, row in rows for index in table.across]
    lines = [line for line, _ in rows for _ in table.across]

    def elsewhere() -> Iterator[str]:
        return (row[index] for _, row in table.rows() for index in table.across if index < len(row))

    values = parse_numbers(cells, lines, name, reading, delimiter=table.grid.delimiter, elsewhere=elsewhere)
    return Records(periods * len(rows), dated, lines, {name: values}, add=True)
