"""Tables in which time runs down: a row for each time, a column for each series."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass, field

from epictl.data.grid import Row
from epictl.data.names import PLACE_WORDS, find_column, fold, has_word, is_total, unit_named
from epictl.data.numbers import is_missing, is_number, parse_numbers
from epictl.data.options import Reading, quoted, setting, some
from epictl.data.records import Records, warn_of_totals
from epictl.data.selection import filter_columns, selected_rows, several_rows
from epictl.data.table import Table
from epictl.data.times import TimeColumns, find_time, is_time, parse_times
from epictl.errors import InputError
from epictl.limits import TABLE_CELLS


@dataclass
class _Cells:
    """The cells that are needed of the selected rows. `other_rows` are whole rows whose time cell holds no time."""

    values: dict[int, list[str]]
    labels: dict[int, list[str]]
    times: list[str] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    other_rows: list[Row] = field(default_factory=list)


def read_long(table: Table, columns: Sequence[str], reading: Reading) -> Records:
    """The named columns of the selected rows; with no names, every column of numbers."""
    time = find_time(table, reading)
    indices = {name: find_column(name, table.names, reading) for name in columns} or _numeric(table, time, reading)
    labels = _label_columns(table, time) if reading.options.sum else []
    cells = _gather(table, time, list(indices.values()), labels, reading)
    if not cells.lines:
        raise _no_times(cells, time, reading)
    _check_other_rows(cells, time, table, reading)
    _warn_of_mixed_places(table, reading)
    periods, dated = parse_times(
        cells.times, cells.lines, time.name, table, reading, lambda: table.column(time.indices[0])
    )
    values = {}
    for name, index in indices.items():
        try:
            values[name] = parse_numbers(
                cells.values[index], cells.lines, name, reading, delimiter=table.grid.delimiter, elsewhere=table.cells
            )
        except InputError as error:
            # Nobody asked for this column, so it should not keep the others from being shown.
            if columns or len(indices) == 1:
                raise
            reading.warnings.append(f"{error} The column is left out.")
    if len(set(periods)) < len(periods):
        for index, column in cells.labels.items():
            warn_of_totals(table.names[index], column, next(iter(values.values()), []), reading)
    return Records(periods, dated, cells.lines, values, add=reading.options.sum, unit=unit_named(time.name))


def _numeric(table: Table, time: TimeColumns, reading: Reading) -> dict[str, int]:
    """Every column of numbers, other than those that place a row."""
    placing = {*time.indices, *filter_columns(table, reading)}
    indices = [index for index in range(len(table.names)) if index not in placing and table.is_numeric(index)]
    indices = [index for index in indices if fold(table.names[index]) not in ("day", "week", "month", "year")]
    indices = [index for index in indices if not _numbers_the_rows(table, index)] or indices
    if not indices:
        raise reading.error(f"no column holds numbers, apart from {quoted(time.name)}.")
    unique = len(set(table.names)) == len(table.names)
    return {
        table.names[i] if unique or table.names.count(table.names[i]) == 1 else f"column {i + 1}": i for i in indices
    }


def _numbers_the_rows(table: Table, index: int) -> bool:
    """Whether a column is the nameless row index that pandas and R write first."""
    cells = [cell.strip() for cell in table.sampled(index)[:20]]
    nameless = index == 0 and fold(table.names[0]) in ("", "column 1", "unnamed: 0")
    return nameless and all(map(str.isdecimal, cells)) and len(set(cells)) == len(cells)


def _label_columns(table: Table, time: TimeColumns) -> list[int]:
    others = [index for index in range(len(table.names)) if index not in time.indices]
    return [index for index in others if table.sampled(index) and not table.is_numeric(index)]


def _warn_of_mixed_places(table: Table, reading: Reading) -> None:
    """Warn of rows from several regions, which would pass for one series if they report on different days."""
    if reading.options.where or reading.options.sum:
        return
    for index, name in enumerate(table.names):
        if has_word(name, PLACE_WORDS) and not table.is_numeric(index):
            rows = [cells for cells in table.sample if index < len(cells) and any(map(is_number, cells))]
            places = {fold(cells[index]): quoted(cells[index]) for cells in rows if cells[index].strip()}
            if len(places) > 1:
                mixed = some(list(places.values()))
                reading.warn(f"the series mixes {mixed} in {quoted(name)}. Keep one with `where` (--where).")


def _gather(table: Table, time: TimeColumns, indices: list[int], labels: list[int], reading: Reading) -> _Cells:
    cells = _Cells({index: [] for index in indices}, {index: [] for index in labels})
    most = TABLE_CELLS // (len(indices) + len(labels) + 1)
    first_lines: dict[str, int] = {}
    for line, row in selected_rows(table, reading):
        cell = time.cell(row)
        if cell not in first_lines and not is_time(cell):
            if "".join(row).strip():
                cells.other_rows.append((line, row))
        else:
            if (first := first_lines.setdefault(cell, line)) != line and not reading.options.sum:
                earlier = next(other for other in table.rows() if other[0] == first)
                raise several_rows(earlier, (line, row), f"the time {quoted(cell)}", time.indices, table, reading)
            cells.times.append(cell)
            cells.lines.append(line)
            for index, column in cells.values.items():
                column.append(row[index])
            for index, column in cells.labels.items():
                column.append(sys.intern(row[index]))
        if len(cells.other_rows) > 10_000:
            raise _no_times(cells, time, reading)
        if len(cells.lines) > most:
            raise reading.error(f"the selected rows hold over {TABLE_CELLS:,} cells, the limit. Narrow `where`.")
    return cells


def _no_times(cells: _Cells, time: TimeColumns, reading: Reading) -> InputError:
    if not cells.other_rows:
        return reading.error("there are no rows of data below the header.")
    return _not_a_time(cells.other_rows[0], time, reading)


def _not_a_time(other_row: Row, time: TimeColumns, reading: Reading) -> InputError:
    line, row = other_row
    if not time.cell(row).strip():
        return reading.error(
            f"the row has values but {quoted(time.name)} is blank. Fill it in or remove the row.", line
        )
    return reading.error(
        f"{quoted(time.cell(row))} in {quoted(time.name)} is not a date with a year, a week or a number. "
        f"Write it like 2020-03-31, or name another column with {setting('time', 'NAME')}.",
        line,
    )


def _check_other_rows(cells: _Cells, time: TimeColumns, table: Table, reading: Reading) -> None:
    """Leave out totals, units and footnotes, but refuse a row of data whose time is mistyped."""
    skipped, totals, untimed = [], [], []
    for line, row in cells.other_rows:
        label = time.cell(row).strip()
        inside = cells.lines[0] < line < cells.lines[-1]
        values = [row[index] for index in cells.values if not is_missing(row[index])]
        if not any(map(is_number, values)):
            repeats_header = all(fold(row[index]) == fold(table.names[index]) for index in cells.values)
            if inside and values and label and not repeats_header:
                raise reading.error(
                    "a second table, with other columns, seems to start here. Keep one in a file.", line
                )
            skipped.append(line)
        elif is_total(label) or (not any(map(str.isdecimal, label)) and not inside and any(map(is_total, row))):
            totals.append(line)
        elif inside or label[:1].isdecimal():
            raise _not_a_time((line, row), time, reading)
        else:
            untimed.append(line)
    if skipped:
        reading.note(f"Lines without data are left out: {some(skipped)}.")
    if totals:
        reading.note(f"Lines with totals are left out: {some(totals)}.")
    if untimed:
        reading.warn(f"lines with numbers but no time in {quoted(time.name)} are left out: {some(untimed)}.")
