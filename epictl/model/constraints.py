"""Constraints, and the one definition of whether a run keeps them.

The *residual* of `value <= bound` is value - bound, and that of `value >= bound` is bound - value; an equality has
the greater of the two. A path constraint is judged when its residual is greatest, with the bound as it is then.

The *violation* is the positive part of the residual, as a share of the bound. Where the bound is zero, it is a share
of the greatest size that the value has in that run, times the run's length for an integral. A run keeps a constraint
if the violation is at most `tolerances.CONSTRAINT`. A value that is not a number keeps none.

An engine supplies only final values, integrals and maxima; `ConstraintSet` says of what, and does the rest.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import casadi as ca
import numpy as np

from epictl import tolerances
from epictl.model.numeric import Array, Indices, Mask, column
from epictl.model.system import System
from epictl.scenario.dimensions import Cell, union


@dataclass(frozen=True)
class Constraint:
    """One cell of a constraint: `value` against `bound` at all times, integrated over the run, or at the final time.

    Both are scalar graphs in (t, x, w, p). `sign` is 1 for an upper bound and -1 for a lower one. `text` is the
    constraint as written, and `subject` the text of its value.
    """

    cell: Cell
    kind: Literal["path", "integral", "final"]
    value: ca.SX
    bound: ca.SX
    sign: float
    equality: bool
    bound_varies: bool
    text: str
    subject: str

    @property
    def residual(self) -> ca.SX:
        """How far the value is past the bound, on the side that `sign` names."""
        return self.sign * (self.value - self.bound)

    @property
    def inequalities(self) -> list["Constraint"]:
        """The constraint itself, and for an equality its opposite too."""
        return [self, replace(self, sign=-self.sign)] if self.equality else [self]


def compile_constraints(system: System) -> list[Constraint]:
    """Each cell of each of the scenario's constraints."""
    scope, result = system.scope, []
    for name, given in system.scenario.spec.constraints.items():
        path, comparison = ("constraints", name, given.kind), given.comparison
        sides, sign = comparison.sides, -1.0 if ">" in comparison.operator else 1.0
        value, bound = (scope.array(side, path) for side in sides)
        if system.is_constant(value.graph) and not system.is_constant(bound.graph):
            sides, value, bound, sign = sides[::-1], bound, value, -sign
        if given.kind == "integral" and not system.is_constant(bound.graph):
            message = "the limit of an integral must be constant. Move all that varies to the left side"
            raise system.scenario.error(path, message)
        dimensions, equality = union(value.dimensions, bound.dimensions), comparison.operator == "=="
        values, bounds = (ca.vertsplit(side.broadcast(dimensions).graph) for side in (value, bound))
        for cell, left, right in zip(scope.cells(name, dimensions), values, bounds, strict=True):
            varies, subject = not system.is_constant(right), Cell(sides[0].text, cell.labels)
            result.append(Constraint(cell, given.kind, left, right, sign, equality, varies, comparison.text, subject))
    return result


def violation_scale(bound: Array | float, size: Array | float) -> Array:
    """What a violation is a share of. `size` is the greatest size of the value, times the span for an integral."""
    return np.where(bound != 0, np.abs(bound), np.where(size > 0, size, 1.0))


@dataclass(frozen=True)
class Readings:
    """What an engine measured on some runs. Each array has a row for each run, and a column for each graph asked for.

    `at_maxima` holds each maximum's companion graph at the moment of that maximum, on the same side of any jump. A
    maximum that is infinite or not a number is NaN.
    """

    finals: Array
    integrals: Array
    maxima: Array
    maxima_times: Array
    at_maxima: Array


@dataclass(frozen=True)
class ConstraintValues:
    """How some runs fare. Each array has a row for each run and a column for each of `cells`.

    `time` is NaN except for a path constraint. `relative_residual` is the residual as a share of `violation_scale`:
    negative where the run has room to spare, and infinite where the value is not a number.
    """

    cells: Sequence[Cell]
    value: Array
    bound: Array
    time: Array
    relative_residual: Array

    @property
    def violation(self) -> Array:
        """The positive part of the relative residual."""
        return np.maximum(self.relative_residual, 0)

    @property
    def satisfied(self) -> Mask:
        """Whether the violation is within the tolerance."""
        return self.relative_residual <= tolerances.CONSTRAINT

    def worst_cells(self) -> dict[Cell, Indices]:
        """The column that stands for each name of a summary, in each run.

        A cell stands for itself. The name of a constraint with strata stands for its worst cell in that run, so a
        run keeps it only by keeping it in every stratum.
        """
        runs, groups = len(self.value), dict[str, list[int]]()
        for index, cell in enumerate(self.cells):
            groups.setdefault(cell.name, []).append(index)
        columns = {cell: np.full(runs, index) for index, cell in enumerate(self.cells)}
        for name, members in groups.items():
            columns[Cell(name)] = np.array(members)[self.relative_residual[:, members].argmax(axis=1)]
        return columns

    def by_name(self, values: np.ndarray) -> dict[Cell, np.ndarray]:
        """One of these arrays, as a value for each run under each name of `worst_cells`."""
        return {name: values[np.arange(len(values)), columns] for name, columns in self.worst_cells().items()}


class ConstraintSet:
    """What an engine must measure in order to judge some constraints, and the judgement.

    `finals`, `integrands` and `maximands` are columns of graphs, wanted at the final time, integrated over the run,
    and at their greatest. `companions` has a graph for each maximand, or none if no bound moves.
    """

    def __init__(self, constraints: Sequence[Constraint]) -> None:
        self.constraints = constraints
        finals, integrands, maximands, companions = (list[ca.SX]() for _ in range(4))
        # For each constraint, where its graphs begin among the finals, integrands and maximands.
        self._places: list[tuple[int, int, int]] = []
        for item in constraints:
            self._places.append((len(finals), len(integrands), len(maximands)))
            finals += [item.bound, item.value] if item.kind == "final" else [item.bound]
            integrands += [item.value] if item.kind == "integral" else []
            own = list(_maximands(item))
            maximands += own
            companions += [item.bound if item.bound_varies else ca.SX(0)] * len(own)
        moves = any(item.kind == "path" and item.bound_varies for item in constraints)
        self.finals, self.integrands, self.maximands = column(finals), column(integrands), column(maximands)
        self.companions = column(companions if moves else [])

    def judge(self, readings: Readings, span: float) -> ConstraintValues:
        """How runs of length `span` fare. The columns of the readings begin with those of this set's graphs."""
        results = np.empty((4, len(readings.finals), len(self.constraints)))
        with np.errstate(invalid="ignore"):
            for index, (item, places) in enumerate(zip(self.constraints, self._places, strict=True)):
                results[:, :, index] = _judge(item, readings, places, span)
        return ConstraintValues([item.cell for item in self.constraints], *results)


def _maximands(item: Constraint) -> Iterator[ca.SX]:
    """The residual of each side of a path constraint, then the size of the value if the bound can be zero."""
    for side in item.inequalities if item.kind == "path" else ():
        # A search for the maximum would pass over a NaN.
        yield ca.if_else(side.residual >= -ca.inf, side.residual, ca.inf)
    if _can_be_zero(item):
        yield ca.fabs(item.value)


def _can_be_zero(item: Constraint) -> bool:
    return not item.bound.is_constant() or item.bound.is_zero()


def _judge(item: Constraint, readings: Readings, places: tuple[int, int, int], span: float) -> tuple[Array, ...]:
    """The value, the bound, the time and the relative residual of one constraint, in each run."""
    final, integral, maximum = places
    bound, runs = readings.finals[:, final], np.arange(len(readings.finals))
    if item.kind == "path":
        sides = len(item.inequalities)
        side = readings.maxima[:, maximum : maximum + sides].argmax(axis=1)
        residual, time = readings.maxima[runs, maximum + side], readings.maxima_times[runs, maximum + side]
        bound = readings.at_maxima[runs, maximum + side] if item.bound_varies else bound
        value = bound + np.where(side, -item.sign, item.sign) * residual
        maximum += sides
    else:
        value = readings.integrals[:, integral] if item.kind == "integral" else readings.finals[:, final + 1]
        residual = np.abs(value - bound) if item.equality else item.sign * (value - bound)
        time = np.full(len(runs), np.nan)
    size = readings.maxima[:, maximum] * (span if item.kind == "integral" else 1.0) if _can_be_zero(item) else 0.0
    relative = residual / violation_scale(bound, size)
    return value, bound, time, np.where(np.isnan(relative), np.inf, relative)
