"""The evidence for a plan, from simulating its policy again with the adaptive integrator."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from epictl import tolerances
from epictl.control.discretisation.scales import Scales, objective_size
from epictl.control.discretisation.trajectory import Plan, run
from epictl.control.verification.optimality import Assessment, assess
from epictl.simulation.solution import Solution

OBJECTIVE_TOLERANCE = 1e-5
RESIDUAL_TOLERANCE = 1e-3
_LEAST_ELASTICITY = 1e-5


@dataclass(frozen=True)
class Verified:
    """`objective` is the re-simulated one, as written. `constraints` holds each one's worst case.

    `mismatch`, `violation` and `residual` are shares: of the objective's size, of a limit, of the objective's scale.
    """

    plan: Plan
    scales: Scales
    runs: list[Solution]
    assessment: Assessment
    objective: float
    constraints: dict[str, dict[str, Any]]
    mismatch: float
    violation: float
    residual: float

    @property
    def cost(self) -> float:
        return self.plan.mesh.problem.sign * self.objective

    @property
    def feasible(self) -> bool:
        return self.violation <= tolerances.CONSTRAINT

    @property
    def agrees(self) -> bool:
        """Whether the solver's own objective and breaches are those of the re-simulation, with room to spare.
        The objective of a policy that is known to break a limit does not matter."""
        known = dict.fromkeys(self.constraints, 0.0)
        for limit, excess in zip(self.plan.mesh.problem.graphs.limits, self.plan.excess, strict=True):
            known[limit.cell] = max(known.get(limit.cell, 0), excess)
        return (self.mismatch < OBJECTIVE_TOLERANCE / 2 or not self.feasible) and all(
            found["violation"] < tolerances.CONSTRAINT / 5 or abs(found["value"] - found["limit"]) < 1.01 * known[name]
            for name, found in self.constraints.items()
        )

    def shadow_prices(self) -> dict[str, float]:
        """The rise of the objective, as written, per unit rise of each constraint's limit; zero unless it binds."""
        plan, problem = self.plan, self.plan.mesh.problem
        # A path that starts on its limit can take any multiplier there, which no control answers to.
        masses = plan.masses.sum(axis=(0, 1, 2)) - plan.masses[:, 0, 0].sum(axis=0) * problem.graphs.state_paths
        multipliers = np.append(plan.prices[:, 1:].sum(axis=0), masses)
        prices = dict.fromkeys(self.constraints, 0.0)
        for limit, multiplier, size in zip(problem.graphs.limits, multipliers, self.scales.limits, strict=False):
            if limit.cell in prices and multiplier * size > _LEAST_ELASTICITY * self.scales.objective(plan):
                prices[limit.cell] -= float(problem.sign * limit.sign * multiplier)
        return prices

    def failures(self) -> list[str]:
        checks = (
            ("the re-simulated objective differs from the solver's by", self.mismatch, OBJECTIVE_TOLERANCE),
            ("a constraint is broken by", self.violation, tolerances.CONSTRAINT),
            ("the Pontryagin residual is", self.residual, RESIDUAL_TOLERANCE),
        )
        return [f"{what} {value:.2g}, above {most:g}" for what, value, most in checks if not value <= most]


def verify(plan: Plan, scales: Scales, assessment: Assessment | None = None) -> Verified:
    """Unless the plan comes with its assessment, that is made along the re-simulated states."""
    problem, runs = plan.mesh.problem, run(plan.mesh, plan.controls)
    metrics, cases = problem.metrics, problem.cases
    objective = float(
        sum(w * metrics.objective_values(metrics.read(one))[0] for w, one in zip(cases.weights, runs, strict=True) if w)
    )
    worst: dict[str, dict[str, Any]] = {}
    for solution, enforced in zip(runs, cases.enforced, strict=True):
        found = metrics.describe_constraints(metrics.read(solution), solution.ends[-1]) if enforced.any() else {}
        for name in (limit.cell for limit, counts in zip(problem.graphs.limits, enforced, strict=True) if counts):
            worst[name] = max(worst.get(name, found[name]), found[name], key=lambda item: item["violation"])
    assessment = assessment or assess(plan.following(runs), scales)
    mismatch = abs(problem.sign * objective - plan.cost + plan.rounding_bias) / max(objective_size(plan), scales.floor)
    violation = float(np.max([0, *(found["violation"] for found in worst.values())]))
    residual = (assessment.total + abs(plan.rounding_bias)) / scales.stake(plan)
    return Verified(plan, scales, runs, assessment, objective, worst, mismatch, violation, residual)
