"""The cells of a table that a name such as `I`, `I[new]` or `S[dose=none]` stands for."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from epictl.model.numeric import Array
from epictl.model.summaries.common import ModelDescription
from epictl.output.columns import Columns
from epictl.scenario.dimensions import Cell, Dimension, Dimensions, ShapeError, describe, picks_of


def model_dimensions(model: ModelDescription) -> Dimensions:
    """The dimensions of a model. A summary that does not name them has one, whose labels are whole strata."""
    named = model.get("dimensions", {"stratum": model["strata"]} if model["strata"] else {})
    return tuple(Dimension(name, tuple(labels), k) for k, (name, labels) in enumerate(named.items()))


@dataclass(frozen=True)
class Selection:
    """Some columns of `table`, each with its labels in the `free` dimensions, which a pick has left open.

    They are `additive` if the table has the total of their quantity. A parameter or an adjoint has none.
    """

    table: Columns
    columns: dict[str, dict[Dimension, int]]
    free: Dimensions
    additive: bool

    def total(self) -> Array:
        """The sum of the columns."""
        return np.sum([self.table[name] for name in self.columns], axis=0)

    def at(self, picks: dict[Dimension, int]) -> Self:
        """Those that have the labels picked."""
        columns = {name: labels for name, labels in self.columns.items() if picks.items() <= labels.items()}
        return replace(self, columns=columns, free=tuple(item for item in self.free if item not in picks))

    def lines(self, dimension: Dimension) -> Iterable[tuple[int, Array]]:
        """The sum for each label of a dimension, by the label's number; or each column, if they do not add up."""
        if not self.additive:
            return [(labels[dimension], self.table[name]) for name, labels in self.columns.items()]
        sums: dict[int, Array] = {}
        for name, labels in self.columns.items():
            sums[labels[dimension]] = sums.get(labels[dimension], 0) + self.table[name]
        return sorted(sums.items())


@dataclass(frozen=True)
class Variables:
    """A table's columns, read as quantities with the dimensions of `model`."""

    table: Columns
    model: ModelDescription

    @cached_property
    def dimensions(self) -> Dimensions:
        """Those of the model."""
        return model_dimensions(self.model)

    @cached_property
    def cells(self) -> dict[str, list[Cell]]:
        """The columns that have labels, by the name of their quantity."""
        result: dict[str, list[Cell]] = {}
        for cell in map(Cell.parse, self.table):
            if cell.labels:
                result.setdefault(cell.name, []).append(cell)
        return result

    def select(self, name: str) -> Selection:
        """The cells that a name stands for, picked as in a formula. A ShapeError says why there are none."""
        cell = Cell.parse(name)
        whole = self._whole(cell.name)
        if not cell.labels:
            return whole
        if not self.dimensions:
            raise ShapeError("the model has no strata")
        if cell.name not in self.cells and cell.name in self.model.get("by", ()):
            raise ShapeError(
                f"this result has only the total of {cell.name}. Name the sum under derived, and run again"
            )
        return whole.at(picks_of(cell.stratum, whole.free, self.dimensions, cell.name))

    def values(self, name: str) -> Array:
        """A column; or for a pick, the sum over the dimensions that it does not name."""
        if name in self.table:
            return self.table[name]
        found = self.select(name)
        if not found.columns:
            raise ShapeError("this result has no such column")
        if len(found.columns) > 1 and not found.additive:
            raise ShapeError(f"it is {describe(found.free)}, and its cells do not add up. Pick a label of each")
        return found.total()

    def get(self, name: str) -> Array | None:
        """The `values` of a name, or None if it has none."""
        try:
            return self.values(name)
        except ShapeError:
            return None

    def column(self, name: str) -> str | None:
        """The heading of the one column that a name stands for, however its labels are written. None for a sum."""
        if name in self.table:
            return name
        columns = [] if self.get(name) is None else list(self.select(name).columns)
        return columns[0] if len(columns) == 1 else None

    def _whole(self, name: str) -> Selection:
        cells = self.cells.get(name, [])
        names = self.model.get("by", {}).get(name)
        own = tuple(item for item in self.dimensions if cells and (names is None or item.name in names))
        columns = {str(cell): labels for cell in cells if (labels := _labels(cell.stratum, own)) is not None}
        return Selection(self.table, columns, own, name in self.table)


def _labels(stratum: str, dimensions: Dimensions) -> dict[Dimension, int] | None:
    """The number of each label in a column's heading. A label may hold a comma, and a stage may follow the last."""
    if not dimensions:
        return {}
    first, rest = dimensions[0], dimensions[1:]
    parts = stratum.split(",")
    for count in range(len(parts), 0, -1):
        label = ",".join(parts[:count])
        if label in first.labels and (others := _labels(",".join(parts[count:]), rest)) is not None:
            return {first: first.labels.index(label)} | others
    return None
