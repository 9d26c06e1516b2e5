"""The direct method: solve on a coarse mesh, then refine the mesh where the error estimates are large."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from epictl import limits
from epictl.control.direct import switching_times
from epictl.control.direct.coarse import FIRST_ROUNDING, Solved, coarse_solve, solve_on_mesh
from epictl.control.discretisation.initial_guess import InitialGuess, simulate_guess
from epictl.control.discretisation.scales import Scales, state_scales
from epictl.control.discretisation.trajectory import Trajectory
from epictl.control.verification.optimality import OptimalityResidual, optimality_residual
from epictl.control.verification.verification import CheckedPolicy, verify
from epictl.errors import SolverError
from epictl.model.numeric import Array
from epictl.tolerances import HUGE

# The estimated integration error that is allowed at first, and at the least, as shares of the error scale.
_INTEGRATION_ERROR = 1e-6
_LEAST_INTEGRATION_ERROR = 1e-11
# The rounding of kinks may change the cost by this share of the error scale.
_BIAS = 8e-5
# The narrowest rounding of a kink, as a share of the greatest distance from it.
_LAST_ROUNDING = 1e-8
_MOST_ROUNDS = 20
# A solve's time grows with the cube of the number of states. From this many on, it aims only to pass the checks.
_LARGE = 40


class _Targets(NamedTuple):
    """When refinement may stop.

    `gap` is the Pontryagin gap, and `settled` the change between rounds, that are small enough as shares of the error
    scale. `sharpenings` counts the rounds that may be spent on switching times.
    """

    gap: float
    settled: float
    sharpenings: int


_FINE = _Targets(4e-6, 3e-5, 5)
_PASSABLE = _Targets(4e-4, np.inf, 0)


def solve(guess: InitialGuess, scales: Scales) -> CheckedPolicy:
    """Solve a problem by the direct method from an initial guess, and check the result."""
    return refine(*coarse_solve(guess, scales))


def refine(trajectory: Trajectory, scales: Scales) -> CheckedPolicy:
    """Refine the mesh until the checks pass, or the solution stops improving. The result may have failures."""
    refinement = _Refinement(trajectory, scales)
    for count in range(_MOST_ROUNDS):
        if not refinement.advance(sharpening=count < refinement.targets.sharpenings):
            break
    return refinement.verified()


class _Refinement:
    """The state of mesh refinement: the current trajectory, its residuals, and those of the round before."""

    def __init__(self, trajectory: Trajectory, scales: Scales) -> None:
        self.targets = _FINE if trajectory.states.shape[-1] < _LARGE else _PASSABLE
        self.tolerance = _INTEGRATION_ERROR
        self.rounding = FIRST_ROUNDING
        self.change = self.last_gap = self.last_error = np.inf
        self._take(trajectory, scales)

    def _take(self, trajectory: Trajectory, scales: Scales) -> None:
        self.trajectory = trajectory
        self.scales = scales
        self.optimality = optimality_residual(trajectory, scales)
        self.error_scale = scales.error_scale(trajectory)
        self.gap = self.optimality.gaps.sum() / self.error_scale
        self.error = self.optimality.errors.sum() / self.error_scale
        self.checked: CheckedPolicy | None = None
        if self.targets is _FINE and _singular(trajectory, self.optimality):
            self.tolerance = min(self.tolerance, _INTEGRATION_ERROR / 30)

    def verified(self) -> CheckedPolicy:
        """The current trajectory with its checks, which are made once."""
        self.checked = self.checked or verify(self.trajectory, self.scales, self.optimality)
        return self.checked

    def advance(self, sharpening: bool) -> bool:
        """Make one round. False if the trajectory is good enough, or no better one can be found."""
        trajectory, pieces = self.trajectory, self._pieces()
        found = (
            switching_times.find(trajectory, self.optimality, self.scales.controls(trajectory))
            if self.targets.sharpenings
            else []
        )
        is_wide = sharpening and any(switch.is_wide(trajectory.mesh) for switch in found)
        rounded = trajectory.mesh.widths is not None and self.rounding > _LAST_ROUNDING
        biased = trajectory.rounding_error > _BIAS * self.error_scale
        if pieces.max() == 1 and not is_wide and not (rounded and biased):
            if self.verified().agrees or self.tolerance < _LEAST_INTEGRATION_ERROR:
                return False
            if not rounded:
                self.tolerance, pieces = self.tolerance / 5, _pieces_to_agree(self.verified())
        if self._stuck():
            return self._move(_escape(trajectory, self.optimality, self.scales))
        if pieces.sum() > limits.MESH_INTERVALS:
            return False
        if biased or self.checked:
            self.rounding = max(self.rounding / 5, _LAST_ROUNDING)
        guess = switching_times.sharpened(trajectory, trajectory.mesh.split(pieces), found).rounding(self.rounding)
        return self._move(solve_on_mesh(guess, self.scales, warm=True))

    def _move(self, better: Solved | None) -> bool:
        if better is not None:
            scale = self.scales.objective(self.trajectory)
            self.change = abs(self.scales.merit(better[0], scale) - self.scales.merit(self.trajectory, scale))
            self.last_gap, self.last_error = self.gap, self.error
            self._take(*better)
        return better is not None

    def _stuck(self) -> bool:
        """Whether a finer mesh has left a wide gap. That marks a local minimum that breaks the minimum principle."""
        wide = self.gap > max(0.7 * self.last_gap, 10 * _FINE.gap, self.targets.gap)
        return wide and self.change < 0.01 * min(self.gap, 1) * self.error_scale

    def _pieces(self) -> Array:
        """How many pieces each interval should be cut into.

        Large integration errors make all else meaningless. A small estimate that the last round did not lower is the
        solver's noise, which grows with the mesh.
        """
        optimality, error_scale = self.optimality, self.error_scale
        noise = 0.7 * self.last_error < self.error < _INTEGRATION_ERROR
        pieces = _enough(optimality.errors, np.inf if noise else self.tolerance * error_scale, 4)
        if self.error > 0.01:
            return pieces
        if not 0.7 * self.last_gap < self.gap < 10 * _FINE.gap:
            pieces = np.maximum(pieces, _enough(optimality.gaps, self.targets.gap * error_scale, 3))
        if self.change > self.targets.settled * error_scale:
            pieces = np.maximum(pieces, _pieces_on_boundary_arcs(self.trajectory, optimality))
        return pieces


def _pieces_on_boundary_arcs(trajectory: Trajectory, optimality: OptimalityResidual) -> Array:
    """The pieces for each interval of a boundary arc, which no error estimate covers.

    The arc is halved until the objective settles, and cut finer at its junctions, where the multiplier gathers.
    """
    path_multipliers = trajectory.path_multipliers[:, :-1].sum(axis=(0, 2))
    junctions = (path_multipliers > 0.1 * path_multipliers.sum(axis=0)).any(axis=1)
    return np.where(optimality.boundary_arc, np.where(junctions, 5, 2), 1)


def _pieces_to_agree(checked: CheckedPolicy) -> Array:
    """The pieces for each interval: more where the states drift from the simulation, or a path is violated."""
    drift = _drift(checked)
    pieces = _enough(drift, drift.sum() / 4, 4)
    found = checked.constraints
    broken = found.time[(found.violation > 0) & np.isfinite(found.time)]
    pieces[checked.trajectory.mesh.locate(broken)[0]] += 1
    return pieces


def _singular(trajectory: Trajectory, optimality: OptimalityResidual) -> bool:
    """Whether there is a singular arc. The objective is so flat there that a solve would exploit integration error."""
    low, high = trajectory.mesh.problem.bounds
    between = (
        ((trajectory.controls > low) & (trajectory.controls < high)).all(axis=1)
        & trajectory.mesh.free
        & optimality.may_jump
    )
    return bool(between[~optimality.boundary_arc].sum(axis=0).max() > 2)


def _drift(checked: CheckedPolicy) -> Array:
    """How far the states stray from the simulated ones within each interval, as a share of their size."""
    trajectory = checked.trajectory
    exact = checked.trajectory.following(checked.runs).states
    apart = (trajectory.states - exact) / np.maximum(
        np.abs(exact), 0.1 * state_scales(exact, checked.scales.states)[:, :, None]
    )
    return np.ptp(apart, axis=2).max(axis=(0, 2))


def _escape(trajectory: Trajectory, optimality: OptimalityResidual, scales: Scales) -> Solved | None:
    """A better local minimum, if any, from a start at the minimum of H on the intervals with the widest gaps."""
    scale = scales.objective(trajectory)
    rates = optimality.gaps / trajectory.mesh.lengths
    for share in (0.3, 0.8):
        controls = np.where(
            (rates > share * rates.max())[:, None, None], optimality.better[:, None], trajectory.controls
        )
        with suppress(SolverError):
            found = solve_on_mesh(simulate_guess(trajectory.mesh, controls).trajectory, scales, warm=True)
            if found and scales.merit(found[0], scale) < scales.merit(trajectory, scale) - _FINE.gap * scale:
                return found
    return None


def _enough(errors: Array, allowed: float, order: int) -> Array:
    """The fewest pieces for each interval that bring the errors, which fall at this order, well below `allowed`."""
    errors = np.maximum(np.nan_to_num(errors, nan=HUGE, posinf=HUGE), 0)
    if errors.sum() <= allowed:
        return np.ones(len(errors))
    # Each round aims only so far, since large errors make their neighbours' estimates too large.
    target = allowed / 4 if errors.sum() < 1e3 * allowed else errors.sum() / 50
    for level in errors.max() * 0.7 ** np.arange(1, 80):
        pieces = np.maximum(np.ceil((errors / level) ** (1 / (order + 1))), 1)
        if np.sum(errors / pieces**order) < target:
            break
    return np.minimum(pieces, 6)
