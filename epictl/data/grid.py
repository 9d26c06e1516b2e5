"""The rows of cells in a text file or a workbook, before any meaning is given to them."""

import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

from epictl.data.date_formats import date_fields
from epictl.data.numbers import is_number
from epictl.data.options import Reading, setting
from epictl.data.text import Encoding, detect_encoding, open_text, read_bytes
from epictl.limits import TABLE_BYTES, TABLE_LINE_BYTES

Row = tuple[int, list[str]]  # the line number and the cells

# Commas and spaces also occur inside numbers and dates, so the others get the first chance.
_DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password",
    b"\x1f\x8b": "compressed with gzip",
    b"%PDF": "a PDF document",
    b"PAR1": "a Parquet file",
    b"version https://git-lfs": "a Git LFS pointer, not the data that it points to",
}


@dataclass(frozen=True)
class Grid:
    """The rows of a text file or of one sheet. `rows()` reads them afresh, so a large file is never held as cells."""

    rows: Callable[[], Iterator[Row]]
    delimiter: str | None = None
    sheet: str | None = None


def read_grids(reading: Reading, expected: Sequence[str] = ()) -> list[Grid]:
    """The one grid of a text file, or the sheets of a workbook. The content decides which, not the file's name."""
    data = read_bytes(reading.path, limit=TABLE_BYTES)
    if data.startswith(b"PK\x03\x04"):
        from epictl.data.workbook import read_sheets

        return [Grid(rows, sheet=name) for name, rows in read_sheets(data, reading).items()]
    for signature, what in _OTHER_FORMATS.items():
        if data.startswith(signature):
            raise reading.error(f"the file is {what}. Save the table as CSV or .xlsx.")
    return [text_grid(data, reading, expected)]


def text_grid(data: bytes, reading: Reading, expected: Sequence[str] = ()) -> Grid:
    """The grid of a delimited text file. Words `expected` in it help to guess its encoding."""
    encoding = detect_encoding(data, reading.path, reading.options.encoding, expected)
    _refuse_long_lines(data, reading)
    head = open_text(data, encoding).read(1 << 16)
    if not head.strip():
        raise reading.error("the file is empty.")
    if re.match(r'\s*(<[!?]|<html|<table|\[?\s*\{\s*")', head, re.IGNORECASE):
        raise reading.error("the file is a web page, XML or JSON, not a table. Save the table as CSV or .xlsx.")
    if reading.options.sheet is not None:
        reading.warn("`sheet` is ignored, since the file is text and not a workbook.")
    delimiter = _delimiter(head)
    name = encoding.name.removesuffix("-sig")
    reading.guessed_encoding = name if encoding.guessed else None
    # A Western guess rests on a strict test, and any other on statistics that a short text cannot support.
    if encoding.guessed and name not in ("utf-8", "cp1252") and all(word.isascii() for word in expected):
        advice = f"If names come out garbled, set {setting('encoding', 'NAME')}." if reading.has_options else ""
        reading.warn(f"the text is not UTF-8, and {name} is only a guess. {advice or 'Save it as UTF-8.'}")
    reading.note(f"Text in {name}{' (a guess)' if encoding.guessed else ''}, separated by {_DELIMITERS[delimiter]}.")
    return Grid(lambda: _rows(data, encoding, delimiter, reading), delimiter)


def _refuse_long_lines(data: bytes, reading: Reading) -> None:
    for end in range(TABLE_LINE_BYTES, len(data), TABLE_LINE_BYTES):
        if data.find(b"\n", end - TABLE_LINE_BYTES, end) < 0 and data.find(b"\r", end - TABLE_LINE_BYTES, end) < 0:
            raise reading.error(f"a line is longer than the limit of {TABLE_LINE_BYTES:,} bytes.")


def _delimiter(head: str) -> str:
    """The first delimiter that cuts numbers or dates out of a fair share of the lines."""
    lines = [line[:2000] for line in islice(io.StringIO(head), 100)]
    scores = {
        delimiter: sum(_holds_data(next(csv.reader([line], delimiter=delimiter), [])) for line in lines)
        for delimiter in _DELIMITERS
    }
    best = max(scores.values())
    if best == 0:
        return max(",;\t", key=head.count)
    return next(delimiter for delimiter, score in scores.items() if 2 * score > best)


def _holds_data(cells: list[str]) -> bool:
    return len(cells) > 1 and any(is_number(text := cell.strip(' "')) or date_fields(text) for cell in cells[:40])


def _rows(data: bytes, encoding: Encoding, delimiter: str, reading: Reading) -> Iterator[Row]:
    reader = csv.reader(open_text(data, encoding), delimiter=delimiter, skipinitialspace=True)
    line = 0
    try:
        for cells in reader:
            line += 1
            if reader.line_num == line:
                yield line, cells
            else:
                _refuse_swallowed_rows(cells, delimiter, line, reading)
                yield line, cells
                line = reader.line_num
    except csv.Error as error:
        raise reading.error(f"cannot split the line ({error}). Is a quotation mark unclosed?", line + 1) from None


def _refuse_swallowed_rows(cells: list[str], delimiter: str, line: int, reading: Reading) -> None:
    """A note may span lines, but an unclosed quotation mark takes in the rows below it and would hide them."""
    for cell in cells:
        for inner in cell.split("\n")[1:]:
            parts = inner.split(delimiter)
            if len(parts) >= len(cells) and _holds_data(parts):
                raise reading.error("a quotation mark is not closed, so the rows below it run into one cell.", line)
