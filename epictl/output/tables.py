"""Writing result tables as CSV files, and reading them back."""

import csv
import math
import re
from pathlib import Path

import numpy as np

from epictl.errors import InputError
from epictl.model.result import Column, Table

_CELLS_AT_ONCE = 500_000
_NEEDS_QUOTES = re.compile(r'[,"\r\n]')


def text_cell(text: str) -> str:
    """Text for a CSV field, with a leading apostrophe if a spreadsheet would run it as a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) or text[:1] in ("\t", "\r") else text


def cell(value: str | float | None) -> str:
    """A value as the text of a CSV field. A number that is not finite is left blank.

    Numbers have twelve digits, which exceeds every solver's accuracy.
    """
    if isinstance(value, float):
        return f"{value + 0.0:.12g}" if math.isfinite(value) else ""
    if isinstance(value, bool):
        return str(value).lower()
    return "" if value is None else text_cell(value) if isinstance(value, str) else str(value)


def write_table(table: Table, path: Path) -> None:
    """Write a table as a CSV file with one row of headings."""
    columns = list(table.values())
    batch = _CELLS_AT_ONCE // max(len(table), 1) + 1
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerow(map(text_cell, table))
        for first in range(0, len(columns[0]) if columns else 0, batch):
            parts = [column[first : first + batch] for column in columns]
            formats, cells = zip(*map(_formatted, parts), strict=True)
            line = ",".join(formats) + "\n"
            file.writelines(line % row for row in zip(*cells, strict=True))


def _formatted(column: Column) -> tuple[str, list[float] | list[str]]:
    """A format and its values. One format for a whole row is several times faster than a call for each cell."""
    if isinstance(column, np.ndarray) and column.dtype == float and np.isfinite(column).all():
        return "%.12g", (column + 0.0).tolist()
    texts = map(cell, column.tolist() if isinstance(column, np.ndarray) else column)
    return "%s", ['"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text for text in texts]


def read_table(path: Path) -> Table:
    """A CSV file as a table. A column is an array, with NaN for a blank, unless some field of it is not a number."""
    try:
        with path.open(newline="", encoding="utf-8-sig") as file:
            header, *rows = [row for row in csv.reader(file) if row]
        columns = list(zip(*rows, strict=True)) or [()] * len(header)
        return {_unguarded(name): _column(cells) for name, cells in zip(header, columns, strict=True)}
    except (OSError, ValueError, csv.Error):
        raise InputError(f"{path} is not a table as epictl writes them. Run its command again") from None


def _column(cells: tuple[str, ...]) -> Column:
    try:
        return np.array([text or "nan" for text in cells], dtype=float)
    except ValueError:
        return [_unguarded(text) for text in cells]


def _unguarded(text: str) -> str:
    return text[1:] if text[:1] == "'" and text_cell(text[1:]) == text else text
