"""The conversion of a column of cells to numbers. The decimal mark is decided for the column, never cell by cell."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from itertools import islice

from epictl.data.options import Reading, quoted, setting, some


class Stored(str):
    """A number that a workbook stores as a number, so that its point is a decimal point for certain."""


_MISSING = {"", ".", "..", "...", "…", ":", "?", "x", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none"}
_MISSING |= {"nd", "n.d.", "n/d", "nr", "missing", "\\n"}
_EVIDENCE_CELLS = 100_000
_DASHES = {"-", "--", "---", "–", "—"}
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]|#NV")
# Not NFKC, which would turn the footnote mark of 12² into a digit.
_PLAIN = {0xFF01 + offset: 0x21 + offset for offset in range(94)} | str.maketrans("−–’\xa0\u202f\u2009", "--'   ")


def _pattern(mark: str, group: str) -> re.Pattern[str]:
    thousands = rf"[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+"
    lakhs = rf"[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}}" if group == "," else thousands
    return re.compile(rf"[-+]?(?:(?:\d+|{thousands}|{lakhs})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?")


_PATTERNS = {"point": _pattern(".", ","), "comma": _pattern(",", ".")}
_TO_PYTHON = {"point": str.maketrans("", "", ", '"), "comma": str.maketrans(",", ".", ". '")}


def _bare(cell: str) -> str:
    text = cell.strip()
    return (text if text.isascii() else text.translate(_PLAIN)).removesuffix("%").rstrip()


def _marks(cell: str) -> list[str]:
    """The decimal marks under which the cell is a number."""
    text = _bare(cell)
    return [mark for mark, pattern in _PATTERNS.items() if len(text) < 400 and pattern.fullmatch(text)]


def is_number(cell: str) -> bool:
    """Whether a cell is a number, with either decimal mark."""
    return cell.isdecimal() or bool(_marks(cell))


def is_missing(cell: str) -> bool:
    """Whether a cell stands for no value: a blank, a dash, a word such as NA, or a spreadsheet's error."""
    text = cell.strip()
    return text.casefold() in _MISSING or text in _DASHES or bool(_SPREADSHEET_ERROR.fullmatch(text))


def parse_numbers(
    cells: Sequence[str],
    lines: Sequence[int],
    name: str,
    reading: Reading,
    *,
    delimiter: str | None,
    elsewhere: Callable[[], Iterable[str]] = tuple,
) -> list[float]:
    """The cells as numbers, NaN where missing. `elsewhere` gives the table's other cells, in case these leave doubt."""
    if (plain := _plain_numbers(cells, reading)) is not None:
        return plain
    first_lines = dict(zip(reversed(cells), reversed(lines), strict=True))
    written = {cell: first_lines[cell] for cell in cells if not isinstance(cell, Stored)}
    values = _absent_values(written, name, reading)
    numbers = {cell: line for cell, line in written.items() if cell not in values}
    mark = reading.options.decimal or _decimal_mark(numbers, name, reading, delimiter, elsewhere)
    for cell, line in numbers.items():
        values[cell] = _number(cell, mark, line, name, reading)
    if any("%" in cell for cell in numbers):
        reading.warn(f"{quoted(name)} holds percentages, which are read as written: 12% is 12, not 0.12.")
    return [float(cell) if isinstance(cell, Stored) else values[cell] for cell in cells]


def _plain_numbers(cells: Sequence[str], reading: Reading) -> list[float] | None:
    """The quick way, for numbers as a program writes them, where some cell shows that a point is a decimal point."""
    text = "".join(cells)
    if reading.options.missing or reading.options.decimal == "comma" or not re.fullmatch(r"[0-9.eE+-]*", text):
        return None
    if "." in text and not any("." in cell and _marks(cell) == ["point"] for cell in cells):
        return None
    try:
        values = list(map(float, cells))
    except ValueError:
        return None
    return values if all(map(math.isfinite, values)) else None


def _absent_values(written: dict[str, int], name: str, reading: Reading) -> dict[str, float]:
    options = reading.options
    declared = {str(word).strip() for word in options.missing}
    values = {cell: math.nan for cell in written if is_missing(cell) or cell.strip() in declared}
    for cell in values:
        text = cell.strip()
        if text in _DASHES and options.dash == "zero":
            values[cell] = 0.0
        elif text in _DASHES and options.dash is None and text not in declared:
            advice = f"If it stands for zero, set {setting('dash', 'zero')}."
            reading.warn(f"a dash in {quoted(name)} is read as missing. {advice}", written[cell])
        elif _SPREADSHEET_ERROR.fullmatch(text):
            reading.warn(f"the spreadsheet error {text} in {quoted(name)} is read as missing.", written[cell])
    return values


def _number(cell: str, mark: str, line: int, name: str, reading: Reading) -> float:
    text = _bare(cell)
    if len(text) < 400 and _PATTERNS[mark].fullmatch(text):
        if math.isfinite(value := float(text.translate(_TO_PYTHON[mark]))):
            return value
        raise reading.error(f"{quoted(cell)} in {quoted(name)} is too large a number.", line)
    if is_number(cell):
        raise reading.error(f"{quoted(cell)} in {quoted(name)} is not a number with a decimal {mark}.", line)
    advice = (
        f"Correct it, or list it under {setting('missing', quoted(cell))}." if reading.has_options else "Correct it."
    )
    raise reading.error(f"{quoted(cell)} in {quoted(name)} is not a number. {advice}", line)


def _evidence(cells: Iterable[str]) -> dict[str, str]:
    """For each decimal mark, the first cell that is a number under that mark alone."""
    found: dict[str, str] = {}
    for cell in cells:
        if ("." in cell or "," in cell) and not isinstance(cell, Stored) and len(marks := _marks(cell)) == 1:
            found.setdefault(marks[0], cell)
    return found


def _decimal_mark(
    numbers: dict[str, int], name: str, reading: Reading, delimiter: str | None, elsewhere: Callable[[], Iterable[str]]
) -> str:
    evidence = _evidence(numbers)
    if len(evidence) == 2:
        examples = some([f"{quoted(cell)} on line {numbers[cell]}" for cell in evidence.values()])
        raise reading.error(f"{quoted(name)} mixes decimal points and decimal commas: {examples}. Use one.")
    if evidence:
        mark = next(iter(evidence))
    elif ambiguous := [cell for cell in numbers if ("." in cell or "," in cell) and is_number(cell)]:
        mark = _ambiguous_mark(ambiguous, numbers, name, reading, delimiter, elsewhere)
    else:
        return "point"
    if mark == "comma":
        reading.note("Numbers have decimal commas; a point separates thousands.")
    elif any("," in cell for cell in numbers):
        reading.note("A comma in a number separates thousands.")
    return mark


def _ambiguous_mark(
    ambiguous: list[str],
    numbers: dict[str, int],
    name: str,
    reading: Reading,
    delimiter: str | None,
    elsewhere: Callable[[], Iterable[str]],
) -> str:
    """The decimal mark of a column in which every separator has exactly three digits after it."""
    example, line = ambiguous[0], numbers[ambiguous[0]]
    mark, certain = _likely_mark(ambiguous, numbers, delimiter, list(_evidence(islice(elsewhere(), _EVIDENCE_CELLS))))
    if mark and certain:
        return mark
    separator = "point" if "." in example else "comma"
    doubt = f"{quoted(example)} in {quoted(name)} may have a decimal {separator} or a thousands separator"
    if mark and reading.has_options:
        value, other = _bare(example).translate(_TO_PYTHON[mark]), "comma" if mark == "point" else "point"
        reading.warn(f"{doubt}. It is read as {value}; if that is wrong, set {setting('decimal', other)}.", line)
        return mark
    advice = f"Set {setting('decimal', 'point')} or {setting('decimal', 'comma')}."
    raise reading.error(f"{doubt}. {advice if reading.has_options else 'Write it like 1234 or 1.2340.'}", line)


def _likely_mark(
    ambiguous: list[str], cells: Iterable[str], delimiter: str | None, marks_elsewhere: list[str]
) -> tuple[str | None, bool]:
    """The decimal mark that the circumstances favour, if any, and whether they leave no real doubt."""
    if len({"." in cell for cell in ambiguous}) > 1:
        return None, False
    separator = "point" if "." in ambiguous[0] else "comma"
    whole = [float(text) for cell in cells if (text := _bare(cell)).isdecimal() and float(text) >= 10]
    # A format with fixed decimals would not print 548, and one without would not print 1.230.
    thousands = len(whole) > 1 and max(whole) < 10_000 and any(_bare(cell).endswith("0") for cell in ambiguous)
    if len(marks_elsewhere) == 1:
        return (None, False) if thousands and marks_elsewhere == [separator] else (marks_elsewhere[0], True)
    # Programs that separate cells with commas nearly always write decimal points.
    if delimiter == "," and separator == "comma":
        return "point", thousands
    if delimiter in (",", " ") and separator == "point":
        return (None, False) if whole else ("point", True)
    if thousands:
        return "comma" if separator == "point" else "point", False
    return "point" if delimiter == "\t" and separator == "point" and not whole else None, False
