"""The verification of a trajectory: its policy is simulated again, and tested against the minimum principle."""

from dataclasses import dataclass

import numpy as np

from epictl import tolerances
from epictl.control.discretisation.scales import Scales, objective_size
from epictl.control.discretisation.trajectory import Trajectory, run
from epictl.control.problem.problem import Problem
from epictl.control.verification.optimality import OptimalityResidual, optimality_residual
from epictl.model.constraints import ConstraintValues
from epictl.scenario.dimensions import Cell
from epictl.simulation.solution import Solution

# The most `mismatch` and `residual` that a verified policy may have.
OBJECTIVE_TOLERANCE = 1e-5
RESIDUAL_TOLERANCE = 1e-3
# A multiplier is the barrier's noise if it values its constraint under this share of the objective's scale.
_LEAST_ELASTICITY = 1e-5


@dataclass(frozen=True)
class CheckedPolicy:
    """A solver's trajectory with the results of its checks. It is verified if it has no `failures`.

    `runs` holds its simulation in each parameter set, and `objective` is theirs, as written. `constraints` has a single
    row, with each constraint at its worst.

    `mismatch` is the error of the solver's objective, as a share of its size. `violation` is the greatest of any
    constraint. `residual` is the Pontryagin residual, as a share of `Scales.error_scale`.
    """

    trajectory: Trajectory
    scales: Scales
    runs: list[Solution]
    optimality: OptimalityResidual
    objective: float
    constraints: ConstraintValues
    mismatch: float
    violation: float
    residual: float

    @property
    def cost(self) -> float:
        """The simulated objective, signed to be minimised."""
        return self.trajectory.mesh.problem.sign * self.objective

    @property
    def feasible(self) -> bool:
        """Whether the simulation keeps every constraint."""
        return self.violation <= tolerances.CONSTRAINT

    @property
    def agrees(self) -> bool:
        """Whether the solver's objective and residuals are those of the simulation, well within the tolerances.

        The objective of an infeasible policy does not matter.
        """
        found = self.constraints
        known = np.zeros(len(self.constraints.cells))
        np.maximum.at(known, self.trajectory.mesh.problem.form.origins, self.trajectory.residuals)
        expected = (found.violation < tolerances.CONSTRAINT / 5) | (np.abs(found.value - found.bound) < 1.01 * known)
        return (self.mismatch < OBJECTIVE_TOLERANCE / 2 or not self.feasible) and bool(expected.all())

    def shadow_prices(self) -> dict[Cell, float]:
        """The rise of the objective, as written, per unit rise of each constraint's bound; zero unless it is active."""
        trajectory = self.trajectory
        problem = self.trajectory.mesh.problem
        # A path that starts on its bound can take any multiplier there, which no control answers to.
        path_multipliers = (
            trajectory.path_multipliers.sum(axis=(0, 1, 2))
            - trajectory.path_multipliers[:, 0, 0].sum(axis=0) * problem.form.state_paths
        )
        multipliers = np.append(trajectory.multipliers[:, 1:].sum(axis=0), path_multipliers)
        shadow = {constraint.cell: 0.0 for constraint in problem.form.constraints}
        for constraint, multiplier, size in zip(
            problem.form.constraints, multipliers, self.scales.constraints, strict=False
        ):
            if multiplier * size > _LEAST_ELASTICITY * self.scales.objective(trajectory):
                shadow[constraint.cell] -= float(problem.sign * constraint.sign * multiplier)
        return shadow

    def failures(self) -> list[str]:
        """A description of each check that the policy fails."""
        checks = (
            ("the re-simulated objective differs from the solver's by", self.mismatch, OBJECTIVE_TOLERANCE),
            ("a constraint is broken by", self.violation, tolerances.CONSTRAINT),
            ("the Pontryagin residual is", self.residual, RESIDUAL_TOLERANCE),
        )
        return [f"{what} {value:.2g}, above {most:g}" for what, value, most in checks if not value <= most]


def verify(trajectory: Trajectory, scales: Scales, optimality: OptimalityResidual | None = None) -> CheckedPolicy:
    """Check a trajectory. Unless its `optimality` is given, that is measured along the simulated states."""
    problem = trajectory.mesh.problem
    runs = run(trajectory.mesh, trajectory.controls)
    objective, worst = _measure(problem, runs)
    optimality = optimality or optimality_residual(trajectory.following(runs), scales)
    mismatch = abs(problem.sign * objective - trajectory.cost + trajectory.rounding_bias) / max(
        objective_size(trajectory), scales.floor
    )
    violation = float(worst.violation.max(initial=0))
    residual = (optimality.total + trajectory.rounding_error) / scales.error_scale(trajectory)
    return CheckedPolicy(trajectory, scales, runs, optimality, objective, worst, mismatch, violation, residual)


def _measure(problem: Problem, runs: list[Solution]) -> tuple[float, ConstraintValues]:
    """The weighted objective of a run in each parameter set, and each constraint at its worst where it is enforced."""
    cells = [item.cell for item in problem.metrics.constraints]
    objective = 0.0
    # The value, the bound, the time and the relative residual.
    worst = np.full((4, 1, len(cells)), -np.inf)
    for solution, weight, enforced in zip(
        runs, problem.parameter_sets.weights, problem.parameter_sets.enforced, strict=True
    ):
        metrics = problem.metrics if enforced.any() else problem.objective_metrics
        readings = metrics.read(solution)
        if weight:
            objective += float(weight * metrics.objective_values(readings)[0])
        if enforced.any():
            found = metrics.judge(readings, solution.ends[-1])
            counts = np.isin(np.arange(len(cells)), problem.form.origins[enforced])
            worse = counts & (found.relative_residual >= worst[-1])
            worst = np.where(worse, [found.value, found.bound, found.time, found.relative_residual], worst)
    return objective, ConstraintValues(cells, *worst)
