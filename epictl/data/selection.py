"""The rows that `where` keeps, in one pass over the file."""

import re
from collections.abc import Iterator
from itertools import islice

from epictl.data.date_formats import date_fields
from epictl.data.grid import Row
from epictl.data.names import alternatives, find_column, fold, unaccented
from epictl.data.numbers import is_number
from epictl.data.options import Reading, quoted, setting, some
from epictl.data.table import Table


def comparable(cell: str) -> str:
    """A cell in the form in which filters compare it: folded, and without a footnote mark or padding zeros.

    YAML reads the code 06 as 6, and other programs write it as 6.0.
    """
    text = fold(cell).rstrip(" .*†") or fold(cell)
    return match[1] if (match := re.fullmatch(r"0*(\d{1,30})(?:\.0+)?", text[:100])) else text


class _Filter(dict[str, bool]):
    """Whether a cell is wanted. Each distinct cell is judged once, which is what makes large files quick."""

    def __init__(self, index: int, wanted: list[str]) -> None:
        self.index = index
        self.wanted = {comparable(value): value for value in wanted}

    def __missing__(self, cell: str) -> bool:
        self[cell] = comparable(cell) in self.wanted
        return self[cell]


def filter_columns(table: Table, reading: Reading) -> list[int]:
    """The position of each column that `where` names."""
    return [find_column(str(key), table.names, reading, by_word=True) for key in reading.options.where]


def selected_rows(table: Table, reading: Reading) -> Iterator[Row]:
    """The rows that pass every filter, each at least as wide as the header."""
    wanted = [reading.options.wanted(key) for key in reading.options.where]
    filters = [_Filter(*pair) for pair in zip(filter_columns(table, reading), wanted, strict=True)]
    width, used = len(table.names), _used_width(table)
    count = 0
    for line, cells in table.rows():
        given = len(cells)
        if given != width:
            cells = _padded(line, cells, width, reading)
        for condition in filters:
            if not condition[cells[condition.index]]:
                break
        else:
            count += 1
            if given > used:
                _refuse_split_number(line, cells, used, table, reading)
            if 1 < given < width and _is_record(cells) and not any("fewer cells" in text for text in reading.warnings):
                reading.warn("the row has fewer cells than the header; the last ones are read as missing.", line)
            yield line, cells
    _check_filters(filters, count, table, reading)


def _used_width(table: Table) -> int:
    """The width of the table without the nameless, mostly empty column that a final separator makes."""
    last = len(table.names)
    spare = table.names[-1] == f"column {last}" and 2 * len(table.sampled(last - 1)) <= len(table.sample)
    return last - spare


def _refuse_split_number(line: int, cells: list[str], used: int, table: Table, reading: Reading) -> None:
    """Refuse a row with an unquoted 1,234, which shifts the cells after it unseen if the row ends in a blank."""
    usual = min(map(len, table.sample[:5]))
    if table.grid.delimiter == "," and (len(cells) > max(usual, len(table.names)) or cells[used].strip()):
        split = re.search(r"(?:^|,)(\d{1,3},\d{3}),", ",".join(cells) + ",")
        if split:
            raise reading.error(f"the row is too long, as if {split[1]} were one number. Put it in quotes.", line)


def _is_record(cells: list[str]) -> bool:
    return any(map(date_fields, cells)) or is_number(cells[0]) or sum(map(is_number, cells)) > 1


def _padded(line: int, cells: list[str], width: int, reading: Reading) -> list[str]:
    if "".join(cells[width:]).strip() and _is_record(cells):
        raise reading.error(
            f"the row has {len(cells)} cells but the header has {width}, so its values may be in the wrong columns. "
            "Put quotation marks around a name or number that holds the separator.",
            line,
        )
    return cells + [""] * (width - len(cells))


def _check_filters(filters: list[_Filter], count: int, table: Table, reading: Reading) -> None:
    for condition in filters:
        name = quoted(table.names[condition.index])
        seen = {comparable(cell) for cell, kept in condition.items() if kept}
        for value in (value for key, value in condition.wanted.items() if key not in seen):
            among = "" if condition is filters[0] else " among the rows that the other filters keep"
            others = alternatives(value, list(condition))
            raise reading.not_found(f"no row has {quoted(value)} in {name}{among}.{others}")
        if any(fold(cell) == fold(table.names[condition.index]) for cell in islice(condition, 10_000)):
            _refuse_second_table(condition.index, table, reading)
        _warn_of_respellings(condition, name, reading)
        if count == 1 and not table.across and "" in condition:
            _refuse_merged_cells(condition, table, reading)
        reading.note(f"Rows where {name} is {' or '.join(map(quoted, condition.wanted.values()))}.")


def _refuse_second_table(index: int, table: Table, reading: Reading) -> None:
    """Refuse a second header, which a filter would drop, so that the rows below it were read under the first."""
    names = [fold(name) for name in table.names]
    for line, cells in table.rows():
        heads = index < len(cells) and fold(cells[index]) == names[index] and not any(map(is_number, cells))
        if heads and any(fold(cell) not in ("", name) for cell, name in zip(cells, names, strict=False)):
            raise reading.error("a second table, with other columns, seems to start here. Keep one in a file.", line)


def _letters(cell: str) -> str:
    """A label without accents, punctuation, HTML or colour codes."""
    return re.sub(r"<[^<>]*>|&\w+;|\x1b\[[\d;]*m|[\W\d]", "", unaccented(fold(cell[:200])))


def _warn_of_respellings(condition: _Filter, name: str, reading: Reading) -> None:
    wanted = {_letters(value) for value in condition.wanted if not re.search(r"\d", value)} - {""}
    others = [cell for cell, kept in islice(condition.items(), 10_000) if not kept and _letters(cell) in wanted]
    if others:
        near = some([quoted(cell) for cell in others])
        reading.warn(f"rows with {near} in {name} are left out. If they belong, list them in `where` too.")


def _refuse_merged_cells(condition: _Filter, table: Table, reading: Reading) -> None:
    """Refuse a label that is written once for a block of rows, as it would select only the first of them."""
    after_match = False
    for line, cells in table.rows():
        cell = cells[condition.index] if condition.index < len(cells) else ""
        if after_match and not cell.strip() and cells and _is_record(cells):
            name = quoted(table.names[condition.index])
            raise reading.error(f"{name} is blank here, as if merged with the cell above. Fill it in every row.", line)
        after_match = condition[cell]


def several_rows(first: Row, second: Row, what: str, skip: list[int], table: Table, reading: Reading) -> Exception:
    """The error for two rows that claim one place, naming a column that tells them apart."""
    differing = [
        index for index, (one, other) in enumerate(zip(first[1], second[1], strict=False))
        if fold(one) != fold(other) and index not in skip and index < len(table.names)
    ]  # fmt: skip
    labels = [index for index in differing if not (is_number(first[1][index]) or is_number(second[1][index]))]
    labels.sort(key=lambda index: "country" not in fold(table.names[index]))
    problem = f"lines {first[0]} and {second[0]} both hold {what}."
    add = f"add them up with {setting('sum', 'true')} if none is a total of the others"
    if not differing:
        return reading.error(f"{problem} Remove the repeated row, or {add}.")
    if not labels:
        return reading.error(f"{problem} Keep one with `where` (--where COLUMN=VALUE), or {add}.")
    name = quoted(table.names[labels[0]])[1:-1]
    one, other = sorted([first[1][labels[0]], second[1][labels[0]]], key=lambda cell: not cell.strip())
    keep = f"`where: {{{name}: {quoted(one)[1:-1]}}}` (--where {quoted(f'{name}={one}')})"
    return reading.error(
        f"{problem} They differ in '{name}': {quoted(one)}, {quoted(other)}. Keep one with {keep}, or {add}."
    )
