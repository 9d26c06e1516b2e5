"""The layout of a table within rows of cells: its sheet, its header, and whether time runs down or across."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import dropwhile, pairwise

from epictl.data.date_formats import date_fields
from epictl.data.grid import Grid, Row, read_grids
from epictl.data.names import TIME_WORDS, fold, has_word, is_total, matching
from epictl.data.numbers import is_missing, is_number
from epictl.data.options import Reading, quoted, setting, some
from epictl.limits import TABLE_COLUMNS

_SAMPLE_ROWS = 200
_SAMPLE_CELLS = 50_000


@dataclass(frozen=True)
class Table:
    """A grid whose header has been found. `names` are the headings of its columns."""

    grid: Grid
    header_line: int  # 0 if there is no header
    names: list[str]
    sample: list[list[str]]  # the first rows below the header
    across: list[int]  # the columns that are headed by a time, if time runs across

    def rows(self) -> Iterator[Row]:
        """The rows below the header, read afresh."""
        return dropwhile(lambda row: row[0] <= self.header_line, self.grid.rows())

    def column(self, index: int) -> Iterator[str]:
        """The cells of one column, in all rows that reach it."""
        return (cells[index] for _, cells in self.rows() if index < len(cells))

    def cells(self) -> Iterator[str]:
        """Every cell below the header, row by row."""
        return (cell for _, cells in self.rows() for cell in cells)

    def sampled(self, index: int) -> list[str]:
        """The first values of a column."""
        return [cells[index] for cells in self.sample if index < len(cells) and not is_missing(cells[index])]

    def is_numeric(self, index: int) -> bool:
        """Whether at least half of a column's first values are numbers."""
        cells = self.sampled(index)
        return 2 * sum(map(is_number, cells)) >= len(cells) and any(map(is_number, cells))


def read_table(reading: Reading, columns: Sequence[str] = ()) -> Table:
    """The table in a file. The names that the user asks for help to find it."""
    options = reading.options
    asked = [*columns, *options.where, *([options.time] if options.time else [])]
    grids = read_grids(reading, [*asked, *(value for key in options.where for value in options.wanted(key))])
    tables = [table for grid in grids if (table := _find_table(grid, asked, reading))]
    if not tables:
        raise reading.error("there are no rows of data: no line holds a time and a number.")
    table = tables[0] if len(tables) == 1 else _choose_sheet(tables, asked, reading)
    if table.grid.sheet is not None:
        reading.note(f"Sheet {quoted(table.grid.sheet)} of the workbook.")
    if table.header_line == 0:
        reading.note("There is no header, so the columns are named 'column 1', 'column 2' and so on.")
    elif table.header_line > 1:
        reading.note(f"The header is on line {table.header_line}.")
    return table


def _choose_sheet(tables: list[Table], asked: list[str], reading: Reading) -> Table:
    fitting = [table for table in tables if all(matching(name, table.names) for name in asked)]
    if len(fitting) == 1:
        return fitting[0]
    sheets = some([quoted(table.grid.sheet or "") for table in fitting or tables], 20)
    raise reading.error(f"several sheets hold a table: {sheets}. Choose one with {setting('sheet', 'NAME')}.")


def _find_table(grid: Grid, asked: list[str], reading: Reading) -> Table | None:
    rows = _first_rows(grid, reading)
    data = [index for index, (_, cells) in enumerate(rows) if _is_data(cells)]
    # A line of export details can pass for data, but seldom two in a row.
    start = next((index for index, following in pairwise(data) if following == index + 1), data[-1] if data else 0)
    above = range(min(start + 1, len(rows) - 1))
    across = {index: columns for index in above if (columns := _times_across(rows[index][1], rows[index + 1 :]))}
    candidates = [index for index in above if index in across or _could_be_header(rows[index][1])]
    if candidates:
        header = max(candidates, key=lambda index: _header_score(rows[index][1], asked, index in across))
        line, cells = rows[header]
        return Table(grid, line, _names(cells), [cells for _, cells in rows[header + 1 :]], across.get(header, []))
    if not data:
        return _without_data(grid, rows)
    return Table(grid, 0, _names([""] * len(rows[start][1])), [cells for _, cells in rows], [])


def _without_data(grid: Grid, rows: list[Row]) -> Table | None:
    """A table whose first rows hold dates but no values yet, or values but no times that can be read."""
    for index, ((line, cells), (_, below)) in enumerate(pairwise(rows)):
        if _could_be_header(cells) and any(date_fields(cell) or is_number(cell) for cell in below):
            return Table(grid, line, _names(cells), [cells for _, cells in rows[index + 1 :]], [])
    return None


def _first_rows(grid: Grid, reading: Reading) -> list[Row]:
    rows, size = [], 0
    for line, cells in grid.rows():
        if "".join(cells).strip():
            if len(cells) > TABLE_COLUMNS:
                raise reading.error(f"the row has more cells than the limit of {TABLE_COLUMNS:,}.", line)
            rows.append((line, cells))
            size += len(cells)
            if len(rows) == _SAMPLE_ROWS or (size > _SAMPLE_CELLS and len(rows) > 10):
                break
    return rows


def _names(cells: list[str]) -> list[str]:
    return [" ".join(cell.split()) or f"column {index}" for index, cell in enumerate(cells, 1)]


def _is_data(cells: list[str]) -> bool:
    numbers = sum(map(is_number, cells[:200]))
    return numbers >= 2 or (numbers == 1 and any(map(date_fields, cells[:200])))


def _could_be_header(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell.strip()]
    # An index column often has no name.
    if len(filled) < 2 and not (len(cells) == 2 and filled == cells[1:]):
        return False
    if any(map(date_fields, filled)):
        return False
    # Numbers can head columns, as ages and region codes do, but then a time column is named too.
    return not any(map(is_number, filled)) or (len(filled) > 2 and any(fold(cell) in TIME_WORDS for cell in filled))


def _times_across(cells: list[str], below: list[Row]) -> list[int]:
    """The columns that this row heads with times, if numbers stand under them."""
    columns = [index for index, cell in enumerate(cells) if date_fields(cell)]
    if len(columns) < 2 or any(map(is_number, cells)):
        columns = _numbered_times(cells, below[0][1][0])
    under = [
        [row[index] for index in columns if index < len(row) and not is_missing(row[index])] for _, row in below[:10]
    ]
    first = next((values for values in under if values), [])
    return columns if 2 * sum(map(is_number, first)) > len(first) else []


def _numbered_times(cells: list[str], label_below: str) -> list[int]:
    """Plain numbers head columns as times only in a run of years, or as `day,0,1,2` above `cases,5,8,13`."""
    columns = [index for index, cell in enumerate(cells) if is_number(cell)]
    if len(columns) < 3 or columns[0] == 0 or is_number(label_below) or any(map(date_fields, [label_below, *cells])):
        return []
    numbers = [cells[index].strip() for index in columns]
    if re.fullmatch(r"(18|19|20)\d\d", numbers[0]) and numbers == [
        str(int(numbers[0]) + n) for n in range(len(numbers))
    ]:
        return columns
    only_numbers = len(columns) == sum(bool(cell.strip()) for cell in cells[1:])
    return columns if fold(cells[0]) in TIME_WORDS and only_numbers and not is_total(label_below) else []


def _header_score(cells: list[str], asked: list[str], across: bool) -> tuple[int, bool, int]:
    """How much a row looks like the header. Titles and units stand near it, but have fewer of the expected names."""
    filled = [cell for cell in cells if cell.strip()]
    timed = across or any(has_word(cell, TIME_WORDS) for cell in filled)
    return sum(bool(matching(name, filled)) for name in asked), timed, len(filled)
