"""The rows of an .xlsx workbook's sheets, as text."""

import datetime
import io
import math
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeAlias

import openpyxl

from epictl.data.names import alternatives, matching
from epictl.data.numbers import Stored
from epictl.data.options import Reading, quoted
from epictl.errors import InputError
from epictl.limits import TABLE_BYTES, TABLE_CELLS

# openpyxl ships no type information.
_Worksheet: TypeAlias = Any
Rows = Callable[[], Iterator[tuple[int, list[str]]]]


def read_sheets(data: bytes, reading: Reading) -> dict[str, Rows]:
    """The sheet that the options name, or else every visible sheet."""
    with _damage_reported(reading):
        archive = zipfile.ZipFile(io.BytesIO(data))
        if "[Content_Types].xml" not in archive.namelist():
            raise reading.error("the file is a zip archive, not an .xlsx workbook. Save the table as CSV or .xlsx.")
        if sum(member.file_size for member in archive.infolist()) > TABLE_BYTES:
            raise reading.error(f"the workbook unpacks to more than the limit of {TABLE_BYTES:,} bytes.")
        sheets = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets
    if reading.options.sheet is None:
        chosen = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    else:
        chosen = [sheets[_position(str(reading.options.sheet), [sheet.title for sheet in sheets], reading)]]
    return {sheet.title: _lazy_rows(sheet, reading) for sheet in chosen}


@contextmanager
def _damage_reported(reading: Reading) -> Iterator[None]:
    with warnings.catch_warnings():
        # openpyxl warns of styles and extensions that it drops, none of which holds a value.
        warnings.simplefilter("ignore")
        try:
            yield
        except InputError:
            raise
        except Exception as error:  # A damaged workbook raises whatever the zip or XML code beneath it meets.
            raise reading.error(f"the workbook is damaged or cut off: {quoted(str(error))}.") from None


def _position(wanted: str, titles: list[str], reading: Reading) -> int:
    if found := matching(wanted, titles):
        return found[0]
    if wanted in [str(number + 1) for number in range(len(titles))]:
        return int(wanted) - 1
    raise reading.error(f"there is no sheet {quoted(wanted)}.{alternatives(wanted, titles)}")


def _lazy_rows(sheet: _Worksheet, reading: Reading) -> Rows:
    @cache
    def load() -> list[tuple[int, list[str]]]:
        rows, size = [], 0
        with _damage_reported(reading):
            # Some programs record a size that is too small, which would cut the table short.
            sheet.reset_dimensions()
            for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
                size += len(values) + 1
                if size > TABLE_CELLS:
                    raise reading.error(f"sheet {quoted(sheet.title)} has over {TABLE_CELLS:,} cells, the limit.")
                if any(value is not None for value in values):
                    rows.append((line, [_text(value) for value in values]))
            # A workbook omits the empty cells that end a row.
            width = max((len(cells) for _, cells in rows), default=0)
            if width * len(rows) > TABLE_CELLS:
                raise reading.error(f"sheet {quoted(sheet.title)} has over {TABLE_CELLS:,} cells, the limit.")
        return [(line, cells + [""] * (width - len(cells))) for line, cells in rows]

    return lambda: iter(load())


def _text(value: object) -> str:
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ", "seconds").removesuffix(" 00:00:00")
    if type(value) in (int, float) and math.isfinite(float(text := repr(value))):
        return Stored(text)
    return "" if value is None else str(value)
