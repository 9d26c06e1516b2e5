"""Pontryagin's method: sweep, set the controls to minimise the Hamiltonian, and repeat.

The plain iteration diverges on long horizons. Here a step is taken only if it lowers the cost, halved until it does,
and Anderson (1965) mixing of recent steps is tried first. Final and integral constraints enter by an augmented
Lagrangian, and a free final time by a root search on its transversality condition.
"""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from epictl import limits
from epictl.control.discretisation.initial_guess import Trial, attempt
from epictl.control.discretisation.mesh import Mesh
from epictl.control.discretisation.scales import Scales
from epictl.control.discretisation.trajectory import Plan
from epictl.control.indirect.sweep import Forward, Sweeper, step_functions
from epictl.control.verification.verification import Verified, verify
from epictl.errors import SolverError
from epictl.model.numeric import Array

_MEMORY = 8
# The sweeps have stalled when so many of them gain less than this share of the objective's scale.
_PATIENCE, _STALL = 20, 1e-6
_ROUNDING = 1e-6
_PATH_PENALTY = 100.0


class _Effort(NamedTuple):
    """`gap` is a share of the objective's scale, and `kept` of a limit."""

    intervals: int
    sweeps: int
    gap: float
    kept: float


_FULL = _Effort(500, 6000, 1e-9, 1e-6)
_ROUGH = _Effort(150, 150, 1e-6, 1e-2)


def solve(trial: Trial, scales: Scales) -> Verified:
    """The grid doubles until RK4 agrees with the adaptive integrator."""
    iteration, plan, checked = _Iteration(trial.plan, scales, _FULL), trial.plan, None
    while iteration.intervals <= limits.MESH_INTERVALS:
        with np.errstate(all="ignore"):
            found = iteration.constrained(plan)
        if found:
            # The residual of a policy that breaks a limit is measured against what the breach is charged.
            penalty = np.max(found.prices[0, 1:] * scales.limits / scales.objective(found), initial=scales.penalty)
            plan, checked = found, verify(found, replace(scales, penalty=float(penalty)))
            if checked.agrees:
                break
        iteration.intervals *= 2
    if checked is None:
        raise SolverError("the sweep's fixed steps overflow, as they do on a stiff model. Use solver.control: direct")
    return checked


def improve(trial: Trial, scales: Scales) -> Trial:
    """A better start for the direct method, from a few sweeps on a coarse grid. Each is cheap however many states
    there are, and every iterate is a true trajectory. Paths become penalties; what else does not fit is left alone."""
    plan, problem = trial.plan, trial.plan.mesh.problem
    if problem.has_peak or len(problem.cases.weights) > 1 or not all(problem.graphs.state_paths):
        return trial
    count, span = len(problem.graphs.total_limits), plan.mesh.times[-1] - plan.mesh.times[0]
    loose = problem.penalised(_PATH_PENALTY * scales.objective(plan) / span / scales.limits[count:] ** 2)
    start = replace(plan, mesh=replace(plan.mesh, problem=loose), excess=plan.excess[:count])
    with np.errstate(all="ignore"), suppress(SolverError):
        found = _Iteration(start, replace(scales, limits=scales.limits[:count]), _ROUGH).constrained(start)
        if found:
            mesh = Mesh.even(problem, float(found.mesh.times[-1]), 40)
            return attempt(mesh, found.on(mesh).controls)
    return trial


class _Iteration:
    def __init__(self, guess: Plan, scales: Scales, effort: _Effort) -> None:
        self.effort = effort
        self.problem, self.scales, self.scale = guess.mesh.problem, scales, scales.objective(guess)
        self.steps, self.intervals, self.sweeps = step_functions(self.problem.graphs), effort.intervals, 0
        self.multipliers, self.stiffness = np.zeros(len(scales.limits)), self.scale / scales.limits**2

    def constrained(self, plan: Plan) -> Plan | None:
        """The method of multipliers. A limit that is not nearing fast enough gets a stiffer penalty."""
        distance = np.full(len(self.multipliers), np.inf)
        self.stiffness = self.stiffness / np.maximum(plan.excess / self.scales.limits, 1) ** 2
        for _ in range(40):
            found = self._timed(plan)
            if found is None:
                return None
            plan, before, self.scale = found, distance, self.scales.objective(found)
            distance = np.abs(plan.prices[0, 1:] - self.multipliers) / self.stiffness / self.scales.limits
            self.multipliers = plan.prices[0, 1:]
            hopeless = (self.multipliers * self.scales.limits > 1e6 * self.scale).any()
            if (distance < self.effort.kept).all() or hopeless or self.sweeps > self.effort.sweeps:
                break
            self.stiffness = np.where(
                distance > np.maximum(before / 10, self.effort.kept), 5 * self.stiffness, self.stiffness
            )
        return plan

    def _timed(self, plan: Plan) -> Plan | None:
        """Secant steps on the final time, kept inside the range that the slopes so far point to."""
        (low, _, high), end, last = self.problem.ends, float(plan.mesh.times[-1]), None
        for _ in range(30):
            found = self._descend(plan, end)
            if found is None or not self.problem.free_end:
                return found and found[0]
            (plan, slope), span = found, end - self.problem.start
            low, high = (low, end) if slope > 0 else (end, high)
            if abs(slope) * span < 1e-4 * self.scale or high - low < 1e-6 * span or self.sweeps > self.effort.sweeps:
                break
            bend = (slope - last[1]) / (end - last[0]) if last else 0
            step = -slope / bend if bend > 0 else -np.sign(slope) * span * (0.3 if last else 0.03)
            target = float(np.clip(end + np.clip(step, -span / 2, span), self.problem.ends[0], self.problem.ends[2]))
            last, end = (end, slope), target if low <= target <= high and target != end else (low + high) / 2
        return plan

    def _descend(self, plan: Plan, end: float) -> tuple[Plan, float] | None:
        """Sweep until no step lowers the merit. Also returns the merit's slope in the final time."""
        mesh = replace(Mesh.even(self.problem, end, self.intervals), widths=plan.rounding(_ROUNDING).mesh.widths)
        sweeper, sizes = Sweeper(mesh, self.steps), self.scales.controls(plan)
        run = sweeper.forward(sweeper.values(plan.on(mesh).controls))
        if not np.isfinite(self._merit(run)):
            return None
        history, merits = list[tuple[Array, Array]](), [np.inf] * _PATIENCE
        damping, norm = 0.5, np.sqrt(sweeper.weights) / sizes[sweeper.levers]
        while True:
            self.sweeps += 1
            points, slope = sweeper.backward(run, self._prices(run))
            step, gradient = map(sweeper.values, self._update(points, run.controls, mesh, sizes))
            values, gain = sweeper.values(run.controls), -float(sweeper.weights * gradient @ step)
            merits.append(merit := self._merit(run))
            stalled = merits[-1 - _PATIENCE] - merit < _STALL * self.scale
            if not gain > self.effort.gap * self.scale or stalled or self.sweeps > self.effort.sweeps:
                break
            history = [*history[-_MEMORY:], (values, step)]
            better = sweeper.forward(_mixed(history, norm, damping))
            while not self._merit(better) < merit - 0.1 * damping * gain and damping > 1e-9:
                damping /= 2
                better = sweeper.forward(values + damping * step)
            if not self._merit(better) < merit:
                break
            run, damping = better, min(1.5 * damping, 1)
        return sweeper.plan(run, self._prices(run)), slope

    def _update(self, points: Array, controls: Array, mesh: Mesh, sizes: Array) -> tuple[Array, Array]:
        """The step to the Hamiltonian's minimum, and its gradient. Where H is linear in a control its minimum leaps
        from bound to bound, so that control takes a long gradient step."""
        hamiltonian, affine = self.problem.hamiltonian, np.array(self.problem.graphs.affine)
        gradient, room = hamiltonian.slopes(points[None])[1], sizes * mesh.free[:, None]
        least, most = (np.where(room > 0, np.clip(bound - controls, -room, room), 0) for bound in self.problem.bounds)
        best = hamiltonian.minimise(points[None], controls + least * ~affine, controls + most * ~affine)[0]
        slide = -gradient * sizes**2 * 30 * (mesh.times[-1] - mesh.times[0]) / self.scale
        return np.where(affine, np.clip(slide, least, most), best - controls), gradient

    def _prices(self, run: Forward) -> Array:
        return np.append(1, np.maximum(self.multipliers + self.stiffness * run.totals[1:], 0))

    def _merit(self, run: Forward) -> float:
        return float(run.totals[0] + np.sum((self._prices(run)[1:] ** 2 - self.multipliers**2) / (2 * self.stiffness)))


def _mixed(history: list[tuple[Array, Array]], norm: Array, damping: float) -> Array:
    """A damped step from the combination of recent iterates whose step would be shortest."""
    values, steps = map(np.array, zip(*history, strict=True))
    changes = np.diff(steps, axis=0)
    shares = np.linalg.lstsq((changes * norm).T, steps[-1] * norm, rcond=1e-8)[0]
    return values[-1] + damping * steps[-1] - shares @ (np.diff(values, axis=0) + damping * changes)
