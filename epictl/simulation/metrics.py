"""The figures of a run that come from its continuous solution: peaks, totals, the objective, the constraints."""

from typing import Any

import casadi as ca
import numpy as np

from epictl.model.constraints import Constraint, constraints, objective
from epictl.model.numeric import Array, column
from epictl.model.system import System
from epictl.simulation.solution import Solution

# A constraint counts as kept to this share of its limit: an optimal policy rides its limit to about this accuracy.
CONSTRAINT_TOLERANCE = 1e-5


class RunMetrics:
    """Give `integrands` to the integrator, then read the figures off its solutions."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.objective, self.constraints = objective(system), constraints(system)
        self.integrated = [limit for limit in self.constraints if limit.kind == "integral"]
        self.paths = [limit for limit in self.constraints if limit.kind == "path"]
        running = self.objective.running if self.objective else ca.SX(0)
        self.integrands = [running, *(limit.value for limit in self.integrated), system.rates]

    @property
    def maximised(self) -> list[ca.SX]:
        """The graphs whose greatest values count: each path constraint's excess, then the objective's peak."""
        peak = [] if self.objective is None or self.objective.peak is None else [self.objective.peak]
        return [*(limit.violation for limit in self.paths), *peak]

    def final(self, solution: Solution) -> dict[str, float]:
        values = solution.evaluate(column(list(self.system.outputs.values())), solution.ends[-1:])[0]
        return dict(zip(self.system.outputs, values, strict=True))

    def peaks(self, solution: Solution) -> dict[str, dict[str, Any]]:
        system = self.system
        found = dict(zip(system.states, zip(*solution.maxima(system.x), strict=True), strict=True))
        if others := {name: graph for name, graph in system.outputs.items() if name not in found}:
            found |= zip(others, zip(*solution.maxima(column(list(others.values()))), strict=True), strict=True)
        return {
            name: {
                "value": found[name][0] if abs(found[name][0]) < 1e300 else None,
                **system.calendar.moment(found[name][1]),
            }
            for name in system.outputs
        }

    def totals(self, solution: Solution) -> dict[str, float]:
        return self.by_flow(solution.integrals[1 + len(self.integrated) :])

    def by_flow(self, totals: Array) -> dict[str, Any]:
        """Name the totals of the flows, and add up each flow's strata."""
        result: dict[str, Any] = {}
        for flow, total in zip(self.system.flows, totals, strict=True):
            result[flow.label] = total
            if flow.label != flow.name:
                result[flow.name] = result.get(flow.name, 0.0) + total
        return result

    def objective_terms(self, solution: Solution) -> dict[str, float]:
        assert self.objective is not None
        terms = {
            "running": solution.integrals[0],
            "terminal": solution.evaluate(self.objective.terminal, solution.ends[-1:])[0, 0],
        }
        if self.objective.peak is not None:
            terms["peak"] = solution.maxima(self.objective.peak)[0][0]
        return {name: float(value) for name, value in terms.items()}

    def objective_value(self, solution: Solution) -> float:
        return sum(self.objective_terms(solution).values())

    def check_constraints(self, solution: Solution) -> dict[str, dict[str, Any]]:
        """For each constraint its worst `value`, its `limit`, and the `violation` as a share of the limit."""
        return {limit.name: self._constraint(limit, solution) for limit in self.constraints}

    def _constraint(self, limit: Constraint, solution: Solution) -> dict[str, Any]:
        time = solution.ends[-1]
        if limit.kind == "path":
            worst, times = solution.maxima(limit.violation)
            time = times[0]
        value, bound = solution.evaluate(column([limit.value, limit.bound]), np.array([time]))[0]
        if limit.kind == "integral":
            value = solution.integrals[1 + [other.name for other in self.integrated].index(limit.name)]
        elif limit.kind == "path" and not limit.equality:
            # The worst may lie just before a jump, where a row at that time would not show it.
            value = bound + limit.sign * worst[0] if worst[0] < 1e300 else np.nan
        breach = abs(value - bound) if limit.equality else max(limit.sign * (value - bound), 0.0)
        violation = breach / self.scale(limit, bound, solution)
        return self.describe(limit, value, bound, violation, time if limit.kind == "path" else None)

    def describe(
        self, limit: Constraint, value: float, bound: float, violation: float, time: float | None
    ) -> dict[str, Any]:
        return {
            "satisfied": bool(violation <= CONSTRAINT_TOLERANCE),
            "kind": limit.kind,
            "condition": limit.text,
            "subject": limit.subject,
            "value": value,
            "limit": bound,
            "limit_varies": not self.system.is_constant(limit.bound),
            "violation": violation,
        } | ({} if time is None else self.system.calendar.moment(time))

    def scale(self, limit: Constraint, bound: float, solution: Solution) -> float:
        """The limit's size; for a limit of zero, the size of what is limited."""
        if bound != 0:
            return abs(bound)
        size = float(np.nanmax(np.abs(solution.on_nodes(limit.value)), initial=0))
        span = solution.ends[-1] - solution.starts[0] if limit.kind == "integral" else 1.0
        return size * span or 1.0
