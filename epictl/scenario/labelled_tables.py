"""A `{table: ...}` of a scenario, read into lists whose order is that of the strata's labels."""

import itertools
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TypeVar

import numpy as np

from epictl import limits
from epictl.data.matrix import Matrix, read_matrix
from epictl.errors import InputError, suggest
from epictl.scenario.raw import Raw

Item = TypeVar("Item")


class TableReader:
    """Reads a table for the dimensions `by`, whose labels are among the model's `strata`.

    Rows and columns are matched by label where the table uses the dimensions' labels, and by position where it uses
    no label of the model.
    """

    def __init__(self, path: Path, strata: Mapping[str, list[str]], by: Sequence[str], column: str | None) -> None:
        self.path, self.strata, self.by, self.column = path, strata, by, column
        self.groups = [strata[name] for name in by]
        self.cells = _combined(self.groups)

    def over_cells(self) -> Raw:
        """A value for each cell, or the rows of a matrix over the cells."""
        matrix = read_matrix(self.path, [self.cells] if len(self.by) == 1 else [])
        if (values := self._single_column(matrix)) is not None:
            return values
        rows, columns = matrix.row_labels, matrix.column_labels
        if len(matrix.values) == len(matrix.values[0]):  # Labels on one side of a square table hold for both.
            rows, columns = rows or columns, columns or rows
        table = self._ordered(Matrix(matrix.values, rows, columns), self.cells, self.cells)
        return table[0] if len(table) == 1 else table

    def nested(self) -> Raw:
        """Values nested in the order of `by`. The columns are the last dimension, unless labels say otherwise."""
        down, across = _combined(self.groups[:-1]), self.groups[-1]
        matrix = read_matrix(self.path, [down, across])
        values: Raw = self._single_column(matrix)
        if values is None:
            turned = self._matches(matrix.row_labels, across) or self._matches(matrix.column_labels, down)
            if turned and set(down) != set(across):
                matrix = Matrix(np.transpose(matrix.values).tolist(), matrix.column_labels, matrix.row_labels)
            values = self._ordered(matrix, down, across)
        shape, sizes = np.shape(values), [len(group) for group in self.groups]
        if shape not in ((math.prod(sizes),), (len(down), len(across))):
            wanted = " and ".join(f"{name} has {size} labels" for name, size in zip(self.by, sizes, strict=True))
            raise InputError(f"{self.path} holds {' by '.join(map(str, shape))} numbers, but {wanted}")
        return np.reshape(values, sizes).tolist()

    def _single_column(self, matrix: Matrix) -> list[float] | None:
        """The values of a table with a row for each cell, in order; None for any other table."""
        keys = self._key_columns(matrix)
        labels = [",".join(row) for row in zip(*keys.values(), strict=True)] if keys else matrix.row_labels
        names = matrix.column_labels or [""] * len(matrix.values[0])
        columns = [index for index, name in enumerate(names) if not name or name not in keys]
        if self.column is not None:
            if self.column not in names:
                raise InputError(
                    f"{self.path} has no column '{self.column}'.{suggest(self.column, filter(None, names))}"
                )
            columns = [names.index(self.column)]
        if len(columns) != 1:
            return None
        return self._in_order([row[columns[0]] for row in matrix.values], labels, self.cells)

    def _key_columns(self, matrix: Matrix) -> dict[str, list[str]]:
        """In a long table, the column that holds the labels of each dimension, by its heading."""
        found: dict[str, list[str]] = {}
        for name, group in zip(self.by, self.groups, strict=True):
            fitting = [
                heading
                for heading, cells in matrix.texts.items()
                if heading not in found and set(_folded(cells)) == set(_folded(group))
            ]
            if len(self.by) < 2 or not fitting:
                return {}
            heading = next((heading for heading in fitting if heading.casefold() == name.casefold()), fitting[0])
            found[heading] = matrix.texts[heading]
        return found

    def _ordered(self, matrix: Matrix, down: list[str], across: list[str]) -> list[list[float]]:
        order = self._in_order(list(range(len(matrix.values[0]))), matrix.column_labels, across)
        return [[row[index] for index in order] for row in self._in_order(matrix.values, matrix.row_labels, down)]

    def _in_order(self, items: list[Item], labels: list[str] | None, wanted: list[str]) -> list[Item]:
        if labels is None:
            return items
        # Case is ignored unless it tells the strata apart.
        own, keys = (_folded(labels), _folded(wanted)) if len(set(_folded(wanted))) == len(wanted) else (labels, wanted)
        if not set(own) & set(keys):
            self._check_not_foreign(labels, wanted)
            return items
        if sorted(own) != sorted(keys):
            spelt = dict(zip([*own, *keys], [*labels, *wanted], strict=True))
            odd = ", ".join(sorted(spelt[key] for key in set(own) ^ set(keys))[:6]) or "a repeated label"
            raise InputError(f"the labels in {self.path} match the strata only in part; they differ in: {odd}")
        places = {key: index for index, key in enumerate(own)}
        return [items[places[key]] for key in keys]

    def _check_not_foreign(self, labels: list[str] | None, wanted: list[str]) -> None:
        for name, group in self.strata.items():
            if self._matches(labels, group) and not self._matches(labels, wanted):
                raise InputError(f"{self.path} has the labels of {name} where those of {' and '.join(self.by)} are due")

    @staticmethod
    def _matches(labels: list[str] | None, wanted: list[str]) -> bool:
        return labels is not None and sorted(_folded(labels)) == sorted(_folded(wanted))


def _combined(groups: Sequence[list[str]]) -> list[str]:
    """Each combination of labels, as outputs write it."""
    return [",".join(cell) for cell in itertools.islice(itertools.product(*groups), limits.STATES)] if groups else []


def _folded(labels: list[str]) -> list[str]:
    return [label.casefold() for label in labels]
