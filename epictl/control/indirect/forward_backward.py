"""The forward-backward sweep (Lenhart and Workman 2007).

It integrates the states forwards and the adjoints backwards, sets the controls to minimise the Hamiltonian, and
repeats.

The plain iteration diverges on long horizons. Here a step is taken only if it lowers the cost, halved until it does,
and Anderson (1965) mixing of recent steps is tried first. Final and integral constraints enter by an augmented
Lagrangian, and a free final time by a root search on its transversality condition.
"""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from epictl import limits
from epictl.control.discretisation.initial_guess import InitialGuess, simulate_guess
from epictl.control.discretisation.mesh import Mesh
from epictl.control.discretisation.scales import Scales
from epictl.control.discretisation.trajectory import Trajectory
from epictl.control.indirect.rk4_passes import ForwardPass, Rk4Passes, step_functions
from epictl.control.verification.verification import CheckedPolicy, verify
from epictl.errors import SolverError
from epictl.model.numeric import Array

# How many earlier iterates Anderson mixing uses.
_MEMORY = 8
# The sweeps have stalled when so many of them gain less than this share of the objective's scale.
_PATIENCE, _STALL = 20, 1e-6
# A kink is rounded over this share of the greatest distance from it.
_ROUNDING = 1e-6
# In `improve`, the cost of violating a path constraint by its size throughout, in units of the objective's scale.
_PATH_PENALTY = 100.0
# A free final time is found when its slope times the horizon is under this share of the objective's scale.
_TRANSVERSALITY = 1e-4
# At a kink the slope does not vanish, so the search also ends on a bracket of this share of the horizon.
_NARROWEST_BRACKET = 1e-6
# The line search gives up at this step length, where a gain is lost in rounding.
_LEAST_DAMPING = 1e-9
# Anderson mixing drops singular values under this share of the greatest, as recent steps are nearly parallel.
_MIXING_RCOND = 1e-8


class _Effort(NamedTuple):
    """The size of the first mesh, the most sweeps, and the tolerances at which the iteration stops.

    `gap` is a share of the objective's scale, and `kept` a share of a constraint's size.
    """

    intervals: int
    sweeps: int
    gap: float
    kept: float


_FULL = _Effort(500, 6000, 1e-9, 1e-6)
_ROUGH = _Effort(150, 150, 1e-6, 1e-2)


def solve(guess: InitialGuess, scales: Scales) -> CheckedPolicy:
    """Solve a problem by sweeps, and check the result. The mesh doubles until RK4 agrees with the simulation."""
    iteration = _Iteration(guess.trajectory, scales, _FULL)
    trajectory = guess.trajectory
    checked = None
    while iteration.intervals <= limits.MESH_INTERVALS:
        with np.errstate(all="ignore"):
            found = iteration.constrained(trajectory)
        if found:
            # The residual of an infeasible policy is measured against the penalty on its violation.
            penalty = np.max(
                found.multipliers[0, 1:] * scales.constraints / scales.objective(found), initial=scales.penalty
            )
            trajectory = found
            checked = verify(found, replace(scales, penalty=float(penalty)))
            if checked.agrees:
                break
        iteration.intervals *= 2
    if checked is None:
        raise SolverError("the sweep's fixed steps overflow, as they do on a stiff model. Use solver.control: direct")
    return checked


def improve(guess: InitialGuess, scales: Scales) -> InitialGuess:
    """A better guess for the direct method, from a few sweeps on a coarse mesh.

    A sweep is cheap however many states there are, and every iterate solves the state equations. Path constraints
    become penalties. With a peak, draws or a control in a path constraint, the guess is returned as it is.
    """
    trajectory = guess.trajectory
    problem = guess.trajectory.mesh.problem
    if problem.has_peak or len(problem.parameter_sets.weights) > 1 or not all(problem.form.state_paths):
        return guess
    count = len(problem.form.total_constraints)
    span = trajectory.mesh.times[-1] - trajectory.mesh.times[0]
    loose = problem.penalised(_PATH_PENALTY * scales.objective(trajectory) / span / scales.constraints[count:] ** 2)
    start = replace(trajectory, mesh=replace(trajectory.mesh, problem=loose), residuals=trajectory.residuals[:count])
    with np.errstate(all="ignore"), suppress(SolverError):
        found = _Iteration(start, replace(scales, constraints=scales.constraints[:count]), _ROUGH).constrained(start)
        if found:
            mesh = Mesh.even(problem, float(found.mesh.times[-1]), 40)
            return simulate_guess(mesh, found.on(mesh).controls)
    return guess


class _Iteration:
    """Three nested loops: on the multipliers of the constraints, on a free final time, and on the controls."""

    def __init__(self, guess: Trajectory, scales: Scales, effort: _Effort) -> None:
        self.effort = effort
        self.problem = guess.mesh.problem
        self.scales = scales
        self.scale = scales.objective(guess)
        self.steps = step_functions(self.problem)
        self.intervals = effort.intervals
        self.sweeps = 0
        self.multipliers = np.zeros(len(scales.constraints))
        self.penalty_weights = self.scale / scales.constraints**2

    def constrained(self, trajectory: Trajectory) -> Trajectory | None:
        """The optimum by the method of multipliers (Hestenes 1969; Powell 1969); None if the steps overflow.

        A constraint whose residual does not fall fast enough gets a greater penalty weight.
        """
        distance = np.full(len(self.multipliers), np.inf)
        self.penalty_weights = self.penalty_weights / np.maximum(trajectory.residuals / self.scales.constraints, 1) ** 2
        for _ in range(40):
            found = self._best_final_time(trajectory)
            if found is None:
                return None
            trajectory = found
            before = distance
            self.scale = self.scales.objective(found)
            distance = (
                np.abs(trajectory.multipliers[0, 1:] - self.multipliers)
                / self.penalty_weights
                / self.scales.constraints
            )
            self.multipliers = trajectory.multipliers[0, 1:]
            diverged = (self.multipliers * self.scales.constraints > 1e6 * self.scale).any()
            if (distance < self.effort.kept).all() or diverged or self.sweeps > self.effort.sweeps:
                break
            self.penalty_weights = np.where(
                distance > np.maximum(before / 10, self.effort.kept), 5 * self.penalty_weights, self.penalty_weights
            )
        return trajectory

    def _best_final_time(self, trajectory: Trajectory) -> Trajectory | None:
        """The optimum at the current multipliers, with a free final time found by safeguarded secant steps."""
        (low, _, high) = self.problem.ends
        end = float(trajectory.mesh.times[-1])
        last = None
        for _ in range(30):
            found = self._descend(trajectory, end)
            if found is None or not self.problem.free_end:
                return found and found[0]
            (trajectory, slope), span = found, end - self.problem.start
            low, high = (low, end) if slope > 0 else (end, high)
            if (
                abs(slope) * span < _TRANSVERSALITY * self.scale
                or high - low < _NARROWEST_BRACKET * span
                or self.sweeps > self.effort.sweeps
            ):
                break
            bend = (slope - last[1]) / (end - last[0]) if last else 0
            step = -slope / bend if bend > 0 else -np.sign(slope) * span * (0.3 if last else 0.03)
            target = float(np.clip(end + np.clip(step, -span / 2, span), self.problem.ends[0], self.problem.ends[2]))
            last = (end, slope)
            end = target if low <= target <= high and target != end else (low + high) / 2
        return trajectory

    def _descend(self, trajectory: Trajectory, end: float) -> tuple[Trajectory, float] | None:
        """Sweep until no step lowers the merit. Also returns the merit's slope in the final time."""
        mesh = replace(Mesh.even(self.problem, end, self.intervals), widths=trajectory.rounding(_ROUNDING).mesh.widths)
        passes = Rk4Passes(mesh, self.steps)
        sizes = self.scales.controls(trajectory)
        run = passes.forward(passes.values(trajectory.on(mesh).controls))
        if not np.isfinite(self._merit(run)):
            return None
        history = list[tuple[Array, Array]]()
        merits = [np.inf] * _PATIENCE
        damping = 0.5
        norm = np.sqrt(passes.weights) / sizes[passes.owners]
        while True:
            self.sweeps += 1
            points, slope = passes.backward(run, self._next_multipliers(run))
            step, gradient = map(passes.values, self._update(points, run.controls, mesh, sizes))
            values = passes.values(run.controls)
            gain = -float(passes.weights * gradient @ step)
            merits.append(merit := self._merit(run))
            stalled = merits[-1 - _PATIENCE] - merit < _STALL * self.scale
            if not gain > self.effort.gap * self.scale or stalled or self.sweeps > self.effort.sweeps:
                break
            history = [*history[-_MEMORY:], (values, step)]
            better = passes.forward(_mixed(history, norm, damping))
            while not self._merit(better) < merit - 0.1 * damping * gain and damping > _LEAST_DAMPING:
                damping /= 2
                better = passes.forward(values + damping * step)
            if not self._merit(better) < merit:
                break
            run, damping = better, min(1.5 * damping, 1)
        return passes.trajectory(run, self._next_multipliers(run)), slope

    def _update(self, points: Array, controls: Array, mesh: Mesh, sizes: Array) -> tuple[Array, Array]:
        """The step to the Hamiltonian's minimum, and its gradient in the controls.

        Where H is linear in a control, its minimum leaps between the bounds, so that control takes a gradient step.
        """
        hamiltonian = self.problem.hamiltonian
        affine = np.array(self.problem.form.affine)
        gradient = hamiltonian.slopes(points[None])[1]
        room = sizes * mesh.free[:, None]
        least, most = (np.where(room > 0, np.clip(bound - controls, -room, room), 0) for bound in self.problem.bounds)
        best = hamiltonian.minimise(points[None], controls + least * ~affine, controls + most * ~affine)[0]
        gradient_step = -gradient * sizes**2 * 30 * (mesh.times[-1] - mesh.times[0]) / self.scale
        return np.where(affine, np.clip(gradient_step, least, most), best - controls), gradient

    def _next_multipliers(self, run: ForwardPass) -> Array:
        """The first-order update of the multipliers of the totals, with the objective's weight first."""
        return np.append(1, np.maximum(self.multipliers + self.penalty_weights * run.totals[1:], 0))

    def _merit(self, run: ForwardPass) -> float:
        """The augmented Lagrangian."""
        return float(
            run.totals[0]
            + np.sum((self._next_multipliers(run)[1:] ** 2 - self.multipliers**2) / (2 * self.penalty_weights))
        )


def _mixed(history: list[tuple[Array, Array]], norm: Array, damping: float) -> Array:
    """Anderson mixing: a damped step from the combination of recent iterates whose own step would be shortest."""
    values, steps = map(np.array, zip(*history, strict=True))
    changes = np.diff(steps, axis=0)
    shares = np.linalg.lstsq((changes * norm).T, steps[-1] * norm, rcond=_MIXING_RCOND)[0]
    return values[-1] + damping * steps[-1] - shares @ (np.diff(values, axis=0) + damping * changes)
