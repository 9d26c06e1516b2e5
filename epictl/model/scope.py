"""The expression that each name of a scenario stands for, and formulas evaluated in terms of those."""

import datetime
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from epictl.model import algebra, tables
from epictl.model.arrays import Matrix, NamedArray, Value
from epictl.model.calendar import Calendar
from epictl.model.switches import SwitchFinder
from epictl.scenario import syntax
from epictl.scenario.dimensions import (
    Cell,
    Dimension,
    Dimensions,
    ShapeError,
    cells,
    count_cells,
    describe,
    find_dimension,
    union,
)
from epictl.scenario.fields import Formula
from epictl.scenario.loading import Scenario
from epictl.scenario.raw import Raw
from epictl.scenario.source import KeyPath
from epictl.scenario.values import By, Written


class Scope:
    """The values of a scenario's names, which the compiler fills in, and the evaluation of formulas against them.

    `definitions` keeps the formula of each name that has one, after those that it uses. So the model is there as array
    operations too, for arithmetics other than CasADi's. The compiler's own names have a colon, as `E:stages`.

    Each method that evaluates takes the `path` of the key that holds the formula, for its error messages.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, strata = scenario, scenario.spec.model.strata
        self.dimensions = tuple(Dimension(name, tuple(item.labels), k) for k, (name, item) in enumerate(strata.items()))
        # The dimensions that every compartment has.
        self.common = tuple(dimension for dimension in self.dimensions if strata[dimension.name].of is None)
        self.values: dict[str, Value] = {"pi": NamedArray(ca.SX(math.pi))}
        self.definitions: dict[str, syntax.Tree] = {}
        self.switches = SwitchFinder()

    @property
    def listed(self) -> Dimensions:
        """The dimensions of a list without `by`: those that every compartment has, or else all."""
        return self.common or self.dimensions

    @property
    def strata(self) -> list[str]:
        """Every combination of the labels of `listed`, as outputs write it; none in a model without dimensions."""
        return [cell.stratum for cell in cells("", self.listed) if self.listed]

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
        return cells(name, union(self.common, dimensions) if count_cells(self.dimensions) == 1 else dimensions, knot)

    def named(self, names: Sequence[str], path: KeyPath) -> list[Dimension]:
        """The dimensions of these names, in the same order."""
        if len(set(names)) < len(names):
            raise self.scenario.error(path, "a dimension is listed twice")
        with self.errors_at(path):
            return [find_dimension(name, self.dimensions) for name in names]

    @contextmanager
    def errors_at(self, path: KeyPath) -> Iterator[None]:
        """Report a mismatch of dimensions as an error in the key at `path`."""
        try:
            yield
        except ShapeError as error:
            raise self.scenario.error(path, str(error)) from None

    def evaluate(self, tree: syntax.Tree) -> Value:
        """The value of a syntax tree, in which each known switch stands as its mode."""
        return algebra.evaluate(tree, self.values, self.dimensions, self.switches)

    def define(self, name: str, tree: syntax.Tree, path: KeyPath) -> Value:
        """Give a name the value of a formula."""
        with self.errors_at(path):
            self.values[name], self.definitions[name] = self.evaluate(tree), tree
        return self.values[name]

    def value(
        self, written: Written, path: KeyPath, local: Mapping[str, Value] | None = None, wanted: Dimensions = ()
    ) -> Value:
        """An array or a matrix. `local` gives the values of further names.

        A list without `by` is by the dimensions `wanted` if its length fits them, and else by those `listed`.
        """
        with self.errors_at(path):
            if isinstance(written, By):
                return tables.by_dimensions(written.values, self.named(written.by, (*path, "by")), self._entry(path))
            if not isinstance(written, Formula) or isinstance(written.tree, syntax.Table):
                return tables.by_position(written, [wanted, self.listed], self._entry(path))
            if local:
                return algebra.evaluate(written.tree, {**self.values, **local}, self.dimensions)
            return self.evaluate(written.tree)

    def array(self, written: Written, path: KeyPath, wanted: Dimensions = ()) -> NamedArray:
        """A value that is not a matrix."""
        return self.not_matrix(self.value(written, path, wanted=wanted), path)

    def not_matrix(self, value: Value, path: KeyPath) -> NamedArray:
        """The value, which must be an array."""
        if isinstance(value, Matrix):
            raise self.scenario.error(path, "this is a matrix. For a matrix product, write C @ x")
        return value

    def spread(self, written: Written, path: KeyPath, dimensions: Dimensions) -> ca.SX:
        """A column with a row for each cell of `dimensions`. The value is repeated along those that it lacks."""
        return self.fitted(self.array(written, path, dimensions), path, dimensions)

    def scalar(self, written: Written, path: KeyPath, local: Mapping[str, Value] | None = None) -> ca.SX:
        """A value that must be one number."""
        return self.fitted(self.not_matrix(self.value(written, path, local), path), path, ())

    def fitted(self, value: NamedArray, path: KeyPath, dimensions: Dimensions) -> ca.SX:
        """The graph of a value for the cells of `dimensions`. It may lack some of them, but have no others."""
        extra = [dimension for dimension in value.dimensions if dimension not in dimensions]
        if count_cells(extra) == 1:
            return value.sum(extra).broadcast(dimensions).graph
        own, index = describe(value.dimensions), ",".join(dimension.labels[0] for dimension in extra)
        if dimensions:
            found = f"this is {own}, but what it is given to is {describe(dimensions)}"
            advice = f"Use sum(..., {extra[0].name}), or pick a label, as in X[{index}]"
        else:
            found = f"this has a value for each stratum, but one number is needed. It is {own}"
            advice = f"Use sum(...) for the total, or pick a stratum, as in X[{index}]"
        raise self.scenario.error(path, f"{found}. {advice}")

    def time(self, written: Formula | datetime.date, path: KeyPath) -> ca.SX:
        """A time, given as a formula or as a date."""
        if isinstance(written, Formula):
            return self.scalar(written, path)
        horizon = self.scenario.spec.time
        if horizon.start_date is None:
            raise self.scenario.error(path, "a date needs time.start_date, the date at time.start")
        start = self.scalar(horizon.start, ("time", "start"))
        return start + Calendar(0.0, horizon.unit, horizon.start_date).time(written)

    def as_written(self, numbers: ArrayLike, dimensions: Dimensions) -> Raw:
        """A number for each cell of `dimensions`, in the form that a scenario would give them."""
        values = np.asarray(numbers, dtype=float).ravel()
        if not dimensions:
            return float(values[0])
        if dimensions == self.common:
            return values.tolist()
        return {"by": [item.name for item in dimensions], "values": values.reshape(*map(len, dimensions)).tolist()}

    def _entry(self, path: KeyPath) -> tables.Entry:
        return lambda formula, place, dimensions: self.spread(formula, (*path, *place), dimensions)
