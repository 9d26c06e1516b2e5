"""A small table of numbers, such as a contact matrix or the population of each age group."""

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from epictl.data.grid import Grid, Row, read_grids
from epictl.data.names import fold, has_word, is_total
from epictl.data.numbers import is_missing, is_number, parse_numbers
from epictl.data.options import Reading, quoted, some
from epictl.limits import TABLE_CELLS

_WIDEST_LONG_TABLE = 30
_LABEL_WORDS = frozenset({"age", "group", "band", "stratum", "strata", "region", "id", "index", "code", "label"})


@dataclass(frozen=True)
class Matrix:
    """A table's numbers, as a list of rows, with the labels that the file gives them."""

    values: list[list[float]]
    row_labels: list[str] | None
    column_labels: list[str] | None
    # The cells of each column that has a heading and repeats its values, as the labels of a long table do.
    texts: dict[str, list[str]] = field(default_factory=dict)


def read_matrix(path: Path, labels: Sequence[Sequence[str]] = ()) -> Matrix:
    """The numbers of a table, with or without a header row and a column of labels.

    `labels` gives sets of labels that the table may use. Where they are numbers, such as doses 0, 1 and 2, a header
    or a first column is told from the values by holding just one such set.
    """
    reading = Reading(path, has_options=False)
    grid, rows = _only_grid(reading)
    header, body = _split_header(rows, reading)
    known = [sorted(group) for group in labels]
    if header is None and not is_number(body[0][1][0]) and sorted(cell.strip() for cell in body[0][1][1:]) in known:
        header, body = body[0][1], body[1:]
    header, body = _without_blank_columns(header, body, reading)
    is_labelled = header and len(header) > 1 and sorted(cells[0].strip() for _, cells in body) in known
    label = _label_column(header, body)
    if label is None and is_labelled and header and sorted(map(str.strip, header)) not in known:
        label = 0
    if label is not None and len(body) > 1 and _names_total(body[-1][1][label]):
        body = body[:-1]
    columns = _value_columns(header, body, label)
    if not columns:
        raise reading.error("the table holds no numbers.")
    row_labels = None if label is None else _labels([cells[label] for _, cells in body])
    if header and row_labels:
        # Whoever takes the numbers by position then still pairs each group with itself.
        position = {fold(header[index]): index for index in columns}
        if len(position) == len(columns) and sorted(position) == sorted(map(fold, row_labels)):
            columns = [position[fold(name)] for name in row_labels]
    column_labels = _labels([header[index] for index in columns]) if header else None
    return Matrix(_numbers(body, columns, grid, reading), row_labels, column_labels, _repeating(header or [], body))


def _repeating(header: list[str], body: list[Row]) -> dict[str, list[str]]:
    headings = header if len(header) <= _WIDEST_LONG_TABLE else []
    columns = {name.strip(): _labels([cells[index] for _, cells in body]) for index, name in enumerate(headings)}
    return {name: cells for name, cells in columns.items() if cells and len(set(map(fold, cells))) < len(cells)}


def _labels(cells: list[str]) -> list[str] | None:
    labels = [unicodedata.normalize("NFC", cell.strip()) for cell in cells]
    return labels if any(labels) else None


def _value_columns(header: list[str] | None, body: list[Row], label: int | None) -> list[int]:
    """All but the labels, a last column of totals, and columns of remarks."""
    columns = [index for index in range(len(body[0][1])) if index != label]
    if header and len(body) > 1:
        columns = [index for index in columns if not all(_is_text(cells[index]) for _, cells in body)]
    if header and len(columns) > 1 and _names_total(header[columns[-1]]):
        columns.pop()
    return columns


def _only_grid(reading: Reading) -> tuple[Grid, list[Row]]:
    found = []
    for grid in read_grids(reading):
        rows, size = [], 0
        for line, cells in grid.rows():
            if (size := size + len(cells)) > TABLE_CELLS // 4:
                raise reading.error(f"the table has over {TABLE_CELLS // 4:,} cells, the limit for a matrix.")
            if "".join(cells).strip():
                rows.append((line, cells))
        if any(is_number(cell) for _, cells in rows for cell in cells):
            found.append((grid, rows))
    if len(found) > 1:
        sheets = some([quoted(grid.sheet or "") for grid, _ in found])
        raise reading.error(f"several sheets hold numbers: {sheets}. Save the one that you mean as a file of its own.")
    if not found:
        raise reading.error("the table holds no numbers.")
    return found[0]


def _filled(cells: list[str]) -> int:
    return sum(map(bool, map(str.strip, cells)))


def _split_header(rows: list[Row], reading: Reading) -> tuple[list[str] | None, list[Row]]:
    """The header, which is the fullest row above the numbers, and the rows of numbers without titles or footnotes."""
    numeric = [index for index, (_, cells) in enumerate(rows) if any(map(is_number, cells))]
    width = max(_filled(rows[index][1]) for index in numeric)
    above, body = [cells for _, cells in rows[: numeric[0]]], rows[numeric[0] : numeric[-1] + 1]
    for line, cells in rows[numeric[-1] + 1 :]:
        if _filled(cells) >= width and (width > 1 or len(cells[0].split()) < 2):
            raise reading.error("the row holds no numbers.", line)
    if _heads_with_numbers(body):
        return body[0][1], body[1:]
    headers = [cells for cells in above if _filled(cells) >= width - 1 and len(cells) >= min(width, 2)]
    if not headers and above and width == 2 and len(above[-1]) == 1 and len(above[-1][0].split()) == 1:
        raise reading.error("the header has one cell but the rows have two. Write numbers like 1234.5.", body[0][0])
    if len(headers) > 1 and _filled(headers[-2]) >= width > 1 and _is_damaged_row(above[-1]):
        return headers[-2], rows[numeric[0] - 1 : numeric[-1] + 1]
    labels = {fold(cells[0]) for _, cells in body}

    def header_score(cells: list[str]) -> tuple[int, int, bool]:
        return len(labels & set(map(fold, cells))), _filled(cells), "age" in fold(cells[0])

    return max(headers, key=header_score, default=None), body


def _is_damaged_row(cells: list[str]) -> bool:
    """Whether a row between the header and the numbers is a first row gone wrong, rather than units."""
    damaged = [is_missing(cell) or re.search(r"\d|^-?inf", cell.casefold()) for cell in cells[1:]]
    return bool(cells[0].strip()) and all(damaged) and not has_word(cells[0], _LABEL_WORDS)


def _heads_with_numbers(body: list[Row]) -> bool:
    """Whether the first row is a header although it holds numbers, as `age,0,5,10` does."""
    (_, first), rest = body[0], body[1:]
    if not rest or len(first) < 2:
        return False
    # pandas numbers the columns of a bare matrix.
    if len(rest) == len(first) and first == [str(index) for index in range(len(first))]:
        return True
    repeats_labels = [fold(cell) for cell in first[1:] if cell.strip()] == [fold(cells[0]) for _, cells in rest]
    named_corner = has_word(first[0], _LABEL_WORDS) and _filled(first) - 1 == len(rest) > 1
    # A blank corner could also be a missing number, but then numbers would stand below it.
    counts_rows = all(cells[0].strip() == str(index) for index, (_, cells) in enumerate(rest))
    blank_corner = not first[0].strip() and (counts_rows or not is_number(rest[0][1][0])) and bool(rest[0][1][0])
    return not is_number(first[0]) and (repeats_labels or named_corner or blank_corner)


def _without_blank_columns(
    header: list[str] | None, body: list[Row], reading: Reading
) -> tuple[list[str] | None, list[Row]]:
    width = max(len(cells) for _, cells in body)
    # R writes no header above the row names.
    if header and len(header) == width - 1 and all(len(cells) == width and cells[-1].strip() for _, cells in body):
        header = ["", *header]
    if width * len(body) > TABLE_CELLS:
        raise reading.error("the rows differ in length.")
    padded = [(line, cells + [""] * (width - len(cells))) for line, cells in body]
    header = header and header + [""] * (width - len(header))
    kept = [i for i in range(width) if (header and header[i].strip()) or any(cells[i].strip() for _, cells in padded)]
    return header and [header[i] for i in kept], [(line, [cells[i] for i in kept]) for line, cells in padded]


def _label_column(header: list[str] | None, body: list[Row]) -> int | None:
    width = len(body[0][1])
    for index in (0, width - 1):
        texts = [_is_text(cells[index]) for _, cells in body]
        if 2 * sum(texts) > len(texts):
            return index
    if header is None or width == 1:
        return None
    labels = [fold(cells[0]) for _, cells in body]
    named = has_word(header[0], _LABEL_WORDS) and not has_word(header[1], _LABEL_WORDS)
    return 0 if named or not header[0].strip() or labels == [fold(cell) for cell in header[1:]] else None


def _is_text(cell: str) -> bool:
    return not is_number(cell) and not is_missing(cell)


def _names_total(label: str) -> bool:
    return is_total(label) and len(label.split()) <= 2


def _numbers(body: list[Row], columns: list[int], grid: Grid, reading: Reading) -> list[list[float]]:
    cells = [row[index] for _, row in body for index in columns]
    lines = [line for line, _ in body for _ in columns]
    values = parse_numbers(cells, lines, "the table", reading, delimiter=grid.delimiter)
    damaged = "%" in "".join(cells) or any(map(math.isnan, values))
    for position, value in enumerate(values) if damaged else ():
        if math.isnan(value):
            problem = f"column {columns[position % len(columns)] + 1} has no value ({quoted(cells[position])})."
            raise reading.error(f"{problem} Every cell needs a number; write 0 for none.", lines[position])
        if "%" in cells[position]:
            raise reading.error(f"write {quoted(cells[position])} as a plain number.", lines[position])
    return [values[start : start + len(columns)] for start in range(0, len(values), len(columns))]
