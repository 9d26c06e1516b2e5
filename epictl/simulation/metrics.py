"""The objective and the constraints of a system, and their values on runs of any engine."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np

from epictl.model.constraints import (
    Constraint,
    ConstraintSet,
    ConstraintValues,
    Readings,
    compile_constraints,
    violation_scale,
)
from epictl.model.numeric import Array, column
from epictl.model.objective import Objective, compile_objective
from epictl.model.summaries.simulate import ConstraintSummary
from epictl.model.system import System
from epictl.simulation.solution import Solution


@dataclass(frozen=True)
class RunMetrics:
    """What an engine must measure in order to give a run's objective and judge its constraints.

    `finals`, `integrands`, `maximands` and `companions` are columns of graphs: those of the `ConstraintSet`, then
    the objective's term of that kind. An engine returns their values as `Readings`. For the general integrator,
    `read` does that.
    """

    system: System
    objective: Objective | None
    constraints: Sequence[Constraint]

    @classmethod
    def of(cls, system: System) -> "RunMetrics":
        """With the objective and all the constraints of the system's scenario."""
        return cls(system, compile_objective(system), compile_constraints(system))

    @cached_property
    def finals(self) -> ca.SX:
        """The graphs wanted at the final time."""
        return column([self._set.finals, *([self.objective.terminal] if self.objective else [])])

    @cached_property
    def integrands(self) -> ca.SX:
        """The graphs wanted as integrals over the run."""
        return column([self._set.integrands, *([self.objective.running] if self.objective else [])])

    @cached_property
    def maximands(self) -> ca.SX:
        """The graphs whose greatest values are wanted."""
        return column([self._set.maximands, *self._peak])

    @cached_property
    def companions(self) -> ca.SX:
        """For each maximand, the graph wanted at the moment of its maximum; or none at all."""
        given = self._set.companions
        return column([given, ca.SX(len(self._peak), 1)]) if given.numel() else given

    @property
    def integrands_and_flows(self) -> list[ca.SX]:
        """What to integrate for a run's whole summary: `integrands`, then the rates of the flows."""
        return [self.integrands, self.system.flow_rates]

    def read(self, solution: Solution) -> Readings:
        """The readings of one run, whose integrands began with `integrands`."""
        finals = solution.evaluate(self.finals, solution.ends[-1:]) if self.finals.numel() else np.zeros((1, 0))
        maxima = solution.maxima_with(self.maximands, self.companions)
        return Readings(finals, solution.integrals[None, : self.integrands.numel()], *maxima[:, None])

    def objective_terms(self, readings: Readings) -> dict[str, Array]:
        """The running, terminal and peak terms of the objective, each with a value for each run."""
        if self.objective is None:
            return {}
        terms = {"running": readings.integrals[:, -1], "terminal": readings.finals[:, -1]}
        return terms | ({"peak": readings.maxima[:, -1]} if self._peak else {})

    def objective_values(self, readings: Readings) -> Array:
        """The objective of each run, as written."""
        return sum(self.objective_terms(readings).values(), np.zeros(len(readings.finals)))

    def judge(self, readings: Readings, end: float) -> ConstraintValues:
        """How runs that end at the time `end` fare against the constraints."""
        return self._set.judge(readings, end - self.system.calendar.start)

    def describe(self, values: ConstraintValues, run: int, index: int) -> ConstraintSummary:
        """How one run fares against the constraint at `index`, as a summary gives it."""
        constraint, place = self.constraints[index], (run, index)
        summary = ConstraintSummary(
            satisfied=bool(values.satisfied[place]),
            kind=constraint.kind,
            condition=constraint.text,
            subject=constraint.subject,
            value=values.value[place],
            limit=values.bound[place],
            limit_varies=constraint.bound_varies,
            violation=values.violation[place],
        )
        return {**summary, **self.system.calendar.moment(values.time[place])} if constraint.kind == "path" else summary

    def describe_constraints(self, readings: Readings, end: float) -> dict[str, ConstraintSummary]:
        """The `constraints` of a single run's summary."""
        values = self.judge(readings, end)
        return {name: self.describe(values, 0, int(columns[0])) for name, columns in values.worst_cells().items()}

    def scale(self, constraint: Constraint, bound: float, solution: Solution) -> float:
        """What a constraint's violation is a share of on this run, given the size of its bound."""
        size = 0.0 if bound else float(np.nanmax(np.abs(solution.on_nodes(constraint.value)), initial=0))
        span = solution.ends[-1] - solution.starts[0] if constraint.kind == "integral" else 1.0
        return float(violation_scale(bound, size * span))

    @cached_property
    def _set(self) -> ConstraintSet:
        return ConstraintSet(self.constraints)

    @property
    def _peak(self) -> list[ca.SX]:
        return [] if self.objective is None or self.objective.peak is None else [self.objective.peak]
