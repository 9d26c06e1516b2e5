"""The expression that each name of a scenario stands for, and formulas evaluated in terms of those."""

import datetime
import math
from collections.abc import Mapping, Sequence

import casadi as ca

from epictl.model import algebra
from epictl.model.arrays import Matrix, NamedArray, ShapeError, Value
from epictl.model.calendar import Calendar
from epictl.scenario.dimensions import Cell, Dimension, Dimensions, cells, count_cells
from epictl.scenario.fields import Formula
from epictl.scenario.loading import Scenario
from epictl.scenario.source import KeyPath
from epictl.scenario.syntax import Number

# A value as a scenario writes it: a formula, a list with one for each stratum, or a list of such rows.
Written = Formula | Sequence["Written"]


class Scope:
    """The values of a scenario's names, which the compiler fills in, and the evaluation of formulas against them.

    Each method that evaluates takes the `path` of the key that holds the formula, for its error messages.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        strata = scenario.spec.model.strata.items()
        self.dimensions = tuple(Dimension(name, tuple(labels), k) for k, (name, labels) in enumerate(strata))
        self.values: dict[str, Value] = {"pi": NamedArray(ca.SX(math.pi))}

    @property
    def strata(self) -> list[str]:
        """Every combination of labels, as outputs write it; none in a model without dimensions."""
        return [cell.stratum for cell in cells("", self.dimensions) if self.dimensions]

    def graph(self, name: str) -> ca.SX:
        """The expression that a name stands for: a column with a row for each cell, or a matrix."""
        return self.values[name].graph

    def is_matrix(self, name: str) -> bool:
        """Whether the name stands for a square matrix."""
        return isinstance(self.values[name], Matrix)

    def cells(self, name: str, dimensions: Dimensions | None = None, knot: str | None = None) -> list[Cell]:
        """The cells of a name's value, or those of a quantity of that name with the `dimensions` given."""
        dimensions = self.values[name].dimensions if dimensions is None else dimensions
        # In a model of a single stratum, outputs give every value that stratum's label.
        return cells(name, self.dimensions if count_cells(self.dimensions) == 1 else dimensions, knot)

    def value(self, written: Written, path: KeyPath, local: Mapping[str, Value] | None = None) -> Value:
        """An array or a matrix. `local` gives the values of further names."""
        if isinstance(written, Formula):
            try:
                return algebra.evaluate(
                    written.tree, {**self.values, **local} if local else self.values, self.dimensions
                )
            except ShapeError as error:
                raise self.scenario.error(path, str(error)) from None
        dimensions, count = self.dimensions, count_cells(self.dimensions)
        if not dimensions:
            raise self.scenario.error(path, "a list needs model.strata. For a change over time, write {steps: {...}}")
        if len(written) != count:
            raise self.scenario.error(path, f"has {len(written)} entries, but the model has {count} strata")
        trees = [getattr(item, "tree", None) for item in written]
        if len(numbers := [tree.value for tree in trees if isinstance(tree, Number)]) == count:
            return NamedArray(ca.SX(ca.DM(numbers)), dimensions)
        if all(isinstance(item, Formula) for item in written):
            return NamedArray(
                ca.vertcat(*(self.scalar(item, (*path, i)) for i, item in enumerate(written))), dimensions
            )
        rows = [self.spread(row, (*path, i), dimensions) for i, row in enumerate(written)]
        return (Matrix if count > 1 else NamedArray)(ca.horzcat(*rows).T, dimensions)

    def array(self, written: Written, path: KeyPath, local: Mapping[str, Value] | None = None) -> NamedArray:
        """A value that is not a matrix."""
        result = self.value(written, path, local)
        if isinstance(result, Matrix):
            raise self.scenario.error(path, "this is a matrix. For a matrix product, write C @ x")
        return result

    def spread(self, written: Written, path: KeyPath, dimensions: Dimensions) -> ca.SX:
        """A column with a row for each cell of `dimensions`. The value is repeated along those that it lacks."""
        result = self.array(written, path)
        if not dimensions:
            return self._one_number(result, path)
        return result.broadcast(dimensions).graph

    def scalar(self, written: Written, path: KeyPath, local: Mapping[str, Value] | None = None) -> ca.SX:
        """A value that must be one number."""
        return self._one_number(self.value(written, path, local), path)

    def time(self, written: Formula | datetime.date, path: KeyPath) -> ca.SX:
        """A time, given as a formula or as a date."""
        if isinstance(written, Formula):
            return self.scalar(written, path)
        horizon = self.scenario.spec.time
        if horizon.start_date is None:
            raise self.scenario.error(path, "a date needs time.start_date, the date at time.start")
        start = self.scalar(horizon.start, ("time", "start"))
        return start + Calendar(0.0, horizon.unit, horizon.start_date).time(written)

    def _one_number(self, value: Value, path: KeyPath) -> ca.SX:
        if not value.graph.is_scalar():
            advice = f"Use sum(...) for the total, or pick a stratum, as in X[{self.strata[0]}]"
            raise self.scenario.error(path, f"this has a value for each stratum, but one number is needed. {advice}")
        return value.graph
