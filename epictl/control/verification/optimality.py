"""How far a trajectory is from Pontryagin's conditions, and on which intervals."""

from dataclasses import dataclass

import numpy as np

from epictl.control.discretisation import radau
from epictl.control.discretisation.scales import Scales
from epictl.control.discretisation.trajectory import Trajectory
from epictl.control.problem.hamiltonian import best_step
from epictl.control.problem.standard_form import call, pack
from epictl.control.verification import adjoint
from epictl.control.verification.adjoint import SAMPLE_WEIGHTS, SAMPLES, Adjoints
from epictl.model.numeric import Array, Mask

# A path counts as on its bound within this share of its size.
_ON_THE_BOUND = 2e-3
# A path is active if its multiplier times its size is above this share of the objective's scale; less is noise.
_ACTIVE = 1e-6


@dataclass(frozen=True)
class OptimalityResidual:
    """The residual of the minimum principle along a trajectory, in units of the objective.

    `gaps` is the integral of H - min H over each interval: to first order, what the `better` controls would gain.
    `better` is indexed by interval and control.

    Where a control is held, or on the intervals of a `boundary_arc`, H need not be least at each instant. `remainder`
    adds up what a move of each value of those controls would gain, and a move of a free final time by 1%. `errors`
    estimates the effect of each interval's integration error. `may_jump` marks the controls in which H is mostly not
    strictly convex.
    """

    adjoints: Adjoints
    gaps: Array
    better: Array
    remainder: float
    errors: Array
    boundary_arc: Mask
    may_jump: Mask

    @property
    def total(self) -> float:
        """The whole residual: the gaps and the remainder."""
        return float(self.gaps.sum()) + self.remainder


def optimality_residual(trajectory: Trajectory, scales: Scales) -> OptimalityResidual:
    """Integrate the adjoints along a trajectory, and measure its residual in the minimum principle."""
    mesh = trajectory.mesh
    problem = trajectory.mesh.problem
    hamiltonian = trajectory.mesh.problem.hamiltonian
    adjoints = adjoint.integrate(trajectory)
    points = pack(trajectory.points(SAMPLES), adjoints.samples, trajectory.multipliers[:, None, None])
    value, gradient, curvature = hamiltonian.slopes(points)
    boundary_arc = _boundary_arcs(trajectory, scales)
    sizes = scales.controls(trajectory)
    controls = trajectory.controls_at(SAMPLES)
    held = np.array([control.change_times is not None for control in problem.controls])
    pointwise = mesh.free & ~held & ~boundary_arc[:, None]
    low, high = _reach(trajectory, controls, sizes * pointwise[:, None])
    best, falls = hamiltonian.minimise(points, np.minimum(low, controls), np.maximum(high, controls))
    gaps = falls @ SAMPLE_WEIGHTS * mesh.lengths
    better = best[np.arange(len(best)), falls.argmax(axis=1)]
    remainder = _stationarity(trajectory, adjoints, gradient, curvature, sizes, ~pointwise) + _final_time_gain(
        trajectory, adjoints
    )
    may_jump = ~held & (np.sum((curvature <= 0) * mesh.lengths[:, None, None], axis=(0, 1)) > 4.5 * mesh.lengths.sum())
    return OptimalityResidual(
        adjoints, gaps, better, remainder, _errors(trajectory, adjoints, value), boundary_arc, may_jump
    )


def _reach(trajectory: Trajectory, controls: Array, sizes: Array) -> tuple[Array, Array]:
    """The range to search for each control: its bounds, or its own size either way where that is nearer."""
    low, high = trajectory.mesh.problem.bounds
    return np.maximum(low, controls - sizes), np.minimum(high, controls + sizes)


def _boundary_arcs(trajectory: Trajectory, scales: Scales) -> Mask:
    """The intervals on which an active path is on its bound, and their neighbours."""
    problem = trajectory.mesh.problem
    scale = scales.objective(trajectory)
    paths = call(problem.form.terms, trajectory.points(radau.NODES))[2].max(axis=2)
    sizes = np.append(scales.constraints[len(problem.form.total_constraints) :], [scale] * problem.has_peak)
    ceilings = (
        np.append(trajectory.residuals[len(problem.form.total_constraints) :], [0] * problem.has_peak)
        + 0 * paths[:, :1]
    )
    if problem.has_peak:
        ceilings[..., -1] = paths[..., -1].max(axis=1, keepdims=True) if trajectory.mesh.peak_node is None else np.inf
    matters = trajectory.path_multipliers.sum(axis=(1, 2))[:, None] * sizes > _ACTIVE * scale
    boundary_arc = (matters & (paths > ceilings - _ON_THE_BOUND * sizes)).any(axis=(0, 2))
    return np.convolve(boundary_arc, np.ones(3))[1:-1] > 0


def _stationarity(
    trajectory: Trajectory, adjoints: Adjoints, gradient: Array, curvature: Array, sizes: Array, where: Mask
) -> float:
    """What the best move of each control value would gain by a quadratic model, added over those `where` marks."""
    mesh, slots = trajectory.mesh, trajectory.mesh.slots
    hats = np.column_stack([1 - SAMPLES, SAMPLES]) * SAMPLE_WEIGHTS[:, None]
    slopes, bends = (np.einsum("k,se,ksu->keu", mesh.lengths, hats, part) for part in (gradient, curvature))
    slopes, bends = (
        np.bincount(slots.ravel() + 1, part.ravel()).astype(float)[slots + 1]
        for part in (slopes + adjoints.impulse_gradient, bends)
    )
    low, high = _reach(trajectory, trajectory.controls, sizes)
    falls = best_step(slopes, np.maximum(bends, 0), low - trajectory.controls, high - trajectory.controls)[1]
    counted = (slots >= 0) & where[:, None] & [control.levels is None for control in mesh.problem.controls]
    return float(falls[counted][np.unique(slots[counted], return_index=True)[1]].sum())


def _final_time_gain(trajectory: Trajectory, adjoints: Adjoints) -> float:
    """What a move of the final time by up to 1% of the horizon would gain, to first order."""
    problem = trajectory.mesh.problem
    end = float(trajectory.mesh.times[-1])
    low, high = problem.end_range(end)
    room = end - low if adjoints.final_time_gradient > 0 else high - end
    return abs(adjoints.final_time_gradient) * min(max(room, 0), 0.01 * (end - problem.start))


def _errors(trajectory: Trajectory, adjoints: Adjoints, hamiltonian: Array) -> Array:
    """The dual-weighted residual of each interval (Becker and Rannacher 2001).

    It is the defect of the state equations weighted by the adjoints, plus the error of the quadrature.
    """
    lengths = trajectory.mesh.lengths
    transport = np.sum(adjoints.samples * (radau.slopes_at(SAMPLES) @ trajectory.states), axis=(0, 3))
    running = call(trajectory.mesh.problem.form.terms, trajectory.points(radau.STAGES))[0]
    counted = np.einsum("ckst,ct,s->k", running, trajectory.multipliers, radau.WEIGHTS)
    return np.abs((hamiltonian @ SAMPLE_WEIGHTS - counted) * lengths - transport @ SAMPLE_WEIGHTS)
