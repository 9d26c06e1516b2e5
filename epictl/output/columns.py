"""Checked access to the columns of a result table."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from epictl.errors import InputError
from epictl.model.numeric import Array, Mask
from epictl.model.result import Column, numbers


def incomplete(folder: Path, fault: str) -> InputError:
    """The error for a result folder that lacks something or holds something wrong."""
    return InputError(f"{folder} is incomplete or was edited ({fault}). Run its command again")


@dataclass(frozen=True)
class Columns:
    """A table as figures read it: `table[name]` is a column of numbers, and `table.text(name)` one of text.

    `file` is the CSV file that the table was read from. What such a table lacks is the fault of its folder. A table
    without a file was just computed, so what it lacks is a bug.
    """

    table: Mapping[str, Column]
    file: Path | None = None

    def __contains__(self, name: str) -> bool:
        return name in self.table

    def __iter__(self) -> Iterator[str]:
        return iter(self.table)

    def __getitem__(self, name: str) -> Array:
        if isinstance(self.column(name), list) and self.file:
            raise self.fault(f"has text in the column '{name}'")
        return numbers(self.table, name)

    def column(self, name: str) -> Column:
        """A column as it is held, whether of numbers or of text."""
        if name not in self.table:
            raise self.fault(f"lacks the column '{name}'")
        return self.table[name]

    def text(self, name: str) -> NDArray[np.str_]:
        """A column of text. One that holds only names such as 2020 was read as numbers, and is turned back."""
        return np.array([cell if isinstance(cell, str) else f"{cell:.12g}" for cell in self.column(name)], dtype=str)

    def rows(self, chosen: Mask) -> "Columns":
        """The rows at which `chosen` is true."""
        indices = np.flatnonzero(chosen)
        table = {
            name: [column[index] for index in indices] if isinstance(column, list) else column[indices]
            for name, column in self.table.items()
        }
        return replace(self, table=table)

    def rows_of(self, key: str, name: str, *, required: bool = True) -> "Columns":
        """The rows of a long table whose column `key` holds `name`. If they are `required`, there must be some."""
        chosen = self.text(key) == name
        if required and not chosen.any():
            raise self.fault(f"has no rows for the {key} '{name}'")
        return self.rows(chosen)

    def fault(self, words: str) -> Exception:
        """The error to raise for what is wrong with this table. `words` follow its name, as in "has no rows"."""
        if self.file is None:
            return LookupError(f"a computed table {words}")
        return incomplete(self.file.parent, f"{self.file.name} {words}")
