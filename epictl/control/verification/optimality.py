"""How far a plan is from Pontryagin's conditions, and on which intervals. All figures are in units of the objective."""

from dataclasses import dataclass

import numpy as np

from epictl.control.discretisation import radau
from epictl.control.discretisation.mesh import Mask
from epictl.control.discretisation.scales import Scales
from epictl.control.discretisation.trajectory import Plan
from epictl.control.problem.hamiltonian import best_step
from epictl.control.problem.standard_form import call, pack
from epictl.control.verification import adjoint
from epictl.control.verification.adjoint import SAMPLE_WEIGHTS, SAMPLES, Adjoints
from epictl.model.numeric import Array

# A path counts as on its limit within this share of it.
_ON_THE_LIMIT = 2e-3


@dataclass(frozen=True)
class Assessment:
    """`gaps` is the integral of H - min H over each interval: to first order, what the `better` controls would gain.

    Where a control is held, or a path is on its limit (`riding`), H need not be least at each instant. `remainder` is
    what a move of any one value of those controls would gain, or a move of a free final time by 1%.
    `errors` estimates the effect of each interval's integration error. `sharp` marks the levers that may jump.
    """

    adjoints: Adjoints
    gaps: Array
    better: Array
    remainder: float
    errors: Array
    riding: Mask
    sharp: Mask

    @property
    def total(self) -> float:
        return float(self.gaps.sum()) + self.remainder


def assess(plan: Plan, scales: Scales) -> Assessment:
    mesh, problem, hamiltonian = plan.mesh, plan.mesh.problem, plan.mesh.problem.hamiltonian
    adjoints = adjoint.integrate(plan)
    points = pack(plan.points(SAMPLES), adjoints.samples, plan.prices[:, None, None])
    value, gradient, curvature = hamiltonian.slopes(points)
    riding, sizes, controls = _riding(plan, scales), scales.controls(plan), plan.controls_at(SAMPLES)
    held = np.array([lever.changes is not None for lever in problem.levers])
    pointwise = mesh.free & ~held & ~riding[:, None]
    low, high = _reach(plan, controls, sizes * pointwise[:, None])
    best, falls = hamiltonian.minimise(points, np.minimum(low, controls), np.maximum(high, controls))
    gaps, better = falls @ SAMPLE_WEIGHTS * mesh.lengths, best[np.arange(len(best)), falls.argmax(axis=1)]
    remainder = _stationarity(plan, adjoints, gradient, curvature, sizes, ~pointwise) + _clock(plan, adjoints)
    sharp = ~held & (np.sum((curvature <= 0) * mesh.lengths[:, None, None], axis=(0, 1)) > 4.5 * mesh.lengths.sum())
    return Assessment(adjoints, gaps, better, remainder, _errors(plan, adjoints, value), riding, sharp)


def _reach(plan: Plan, controls: Array, sizes: Array) -> tuple[Array, Array]:
    """The bounds, or a control's own size either way where that is nearer."""
    low, high = plan.mesh.problem.bounds
    return np.maximum(low, controls - sizes), np.minimum(high, controls + sizes)


def _riding(plan: Plan, scales: Scales) -> Mask:
    problem, scale = plan.mesh.problem, scales.objective(plan)
    paths = call(problem.graphs.goals, plan.points(radau.NODES))[2].max(axis=2)
    sizes = np.append(scales.limits[len(problem.graphs.total_limits) :], [scale] * problem.has_peak)
    ceilings = np.append(plan.excess[len(problem.graphs.total_limits) :], [0] * problem.has_peak) + 0 * paths[:, :1]
    if problem.has_peak:
        ceilings[..., -1] = paths[..., -1].max(axis=1, keepdims=True) if plan.mesh.summit is None else np.inf
    matters = plan.masses.sum(axis=(1, 2))[:, None] * sizes > 1e-6 * scale
    riding = (matters & (paths > ceilings - _ON_THE_LIMIT * sizes)).any(axis=(0, 2))
    return np.convolve(riding, np.ones(3))[1:-1] > 0


def _stationarity(
    plan: Plan, adjoints: Adjoints, gradient: Array, curvature: Array, sizes: Array, where: Mask
) -> float:
    mesh, slots = plan.mesh, plan.mesh.slots
    hats = np.column_stack([1 - SAMPLES, SAMPLES]) * SAMPLE_WEIGHTS[:, None]
    slopes, bends = (np.einsum("k,se,ksu->keu", mesh.lengths, hats, part) for part in (gradient, curvature))
    slopes, bends = (
        np.bincount(slots.ravel() + 1, part.ravel()).astype(float)[slots + 1]
        for part in (slopes + adjoints.pulses, bends)
    )
    low, high = _reach(plan, plan.controls, sizes)
    falls = best_step(slopes, np.maximum(bends, 0), low - plan.controls, high - plan.controls)[1]
    counted = (slots >= 0) & where[:, None] & [lever.levels is None for lever in mesh.problem.levers]
    return float(falls[counted][np.unique(slots[counted], return_index=True)[1]].sum())


def _clock(plan: Plan, adjoints: Adjoints) -> float:
    problem, end = plan.mesh.problem, float(plan.mesh.times[-1])
    low, high = problem.end_range(end)
    room = end - low if adjoints.clock > 0 else high - end
    return abs(adjoints.clock) * min(max(room, 0), 0.01 * (end - problem.start))


def _errors(plan: Plan, adjoints: Adjoints, hamiltonian: Array) -> Array:
    """The equations' defect weighted by the adjoints, and the error of the quadrature (Becker and Rannacher 2001)."""
    lengths = plan.mesh.lengths
    transport = np.sum(adjoints.samples * (radau.slopes_at(SAMPLES) @ plan.states), axis=(0, 3))
    running = call(plan.mesh.problem.graphs.goals, plan.points(radau.STAGES))[0]
    counted = np.einsum("ckst,ct,s->k", running, plan.prices, radau.WEIGHTS)
    return np.abs((hamiltonian @ SAMPLE_WEIGHTS - counted) * lengths - transport @ SAMPLE_WEIGHTS)
