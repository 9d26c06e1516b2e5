"""The direct method: solve on a coarse mesh, then refine it where the evidence says the error is."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from epictl import limits
from epictl.control.direct import switching_times
from epictl.control.direct.coarse import FIRST_ROUNDING, Solved, coarse_solve, solve_on_mesh
from epictl.control.discretisation.initial_guess import Trial, attempt
from epictl.control.discretisation.scales import Scales, state_scales
from epictl.control.discretisation.trajectory import Plan
from epictl.control.verification.optimality import Assessment, assess
from epictl.control.verification.verification import Verified, verify
from epictl.errors import SolverError
from epictl.model.numeric import Array

# As shares of the objective's scale.
_INTEGRATION_ERROR = 1e-6
_LEAST_INTEGRATION_ERROR = 1e-11
_BIAS = 8e-5
_LAST_ROUNDING = 1e-8
_MOST_ROUNDS = 20
# A solve's time grows with the cube of the number of states. From this many on, it aims only to pass the evidence.
_LARGE = 40


class _Aim(NamedTuple):
    """The Pontryagin gap and the change between rounds that are small enough, and the rounds for sharp switches."""

    gap: float
    settled: float
    sharpenings: int


_FINE = _Aim(4e-6, 3e-5, 5)
_PASSABLE = _Aim(4e-4, np.inf, 0)


def solve(trial: Trial, scales: Scales) -> Verified:
    return refine(*coarse_solve(trial, scales))


def refine(plan: Plan, scales: Scales) -> Verified:
    """Refine until the evidence passes, or stops improving; the caller judges what comes out."""
    refinement = _Refinement(plan, scales)
    for count in range(_MOST_ROUNDS):
        if not refinement.advance(sharpening=count < refinement.aim.sharpenings):
            break
    return refinement.verified()


class _Refinement:
    """The current plan with its assessment, and what the earlier rounds have taught."""

    def __init__(self, plan: Plan, scales: Scales) -> None:
        self.aim = _FINE if plan.states.shape[-1] < _LARGE else _PASSABLE
        self.tolerance, self.rounding = _INTEGRATION_ERROR, FIRST_ROUNDING
        self.change = self.last_gap = self.last_error = np.inf
        self._take(plan, scales)

    def _take(self, plan: Plan, scales: Scales) -> None:
        self.plan, self.scales, self.assessment = plan, scales, assess(plan, scales)
        self.stake = scales.stake(plan)
        self.gap, self.error = self.assessment.gaps.sum() / self.stake, self.assessment.errors.sum() / self.stake
        self.checked: Verified | None = None
        if self.aim is _FINE and _singular(plan, self.assessment):
            self.tolerance = min(self.tolerance, _INTEGRATION_ERROR / 30)

    def verified(self) -> Verified:
        self.checked = self.checked or verify(self.plan, self.scales, self.assessment)
        return self.checked

    def advance(self, sharpening: bool) -> bool:
        """Make one round. False if the plan is good enough, or no better one is to be had."""
        plan, pieces = self.plan, self._pieces()
        found = switching_times.find(plan, self.assessment, self.scales.controls(plan)) if self.aim.sharpenings else []
        blunt = sharpening and any(switch.blunt(plan.mesh) for switch in found)
        rounded = plan.mesh.widths is not None and self.rounding > _LAST_ROUNDING
        biased = abs(plan.rounding_bias) > _BIAS * self.stake
        if pieces.max() == 1 and not blunt and not (rounded and biased):
            if self.verified().agrees or self.tolerance < _LEAST_INTEGRATION_ERROR:
                return False
            if not rounded:
                self.tolerance, pieces = self.tolerance / 5, _pieces_to_agree(self.verified())
        if self._stuck():
            return self._move(_escape(plan, self.assessment, self.scales))
        if pieces.sum() > limits.MESH_INTERVALS:
            return False
        if biased or self.checked:
            self.rounding = max(self.rounding / 5, _LAST_ROUNDING)
        guess = switching_times.sharpened(plan, plan.mesh.split(pieces), found).rounding(self.rounding)
        return self._move(solve_on_mesh(guess, self.scales, warm=True))

    def _move(self, better: Solved | None) -> bool:
        if better is not None:
            scale = self.scales.objective(self.plan)
            self.change = abs(self.scales.merit(better[0], scale) - self.scales.merit(self.plan, scale))
            self.last_gap, self.last_error = self.gap, self.error
            self._take(*better)
        return better is not None

    def _stuck(self) -> bool:
        """A gap that a finer mesh does not narrow belongs to a local minimum which breaks the minimum principle."""
        wide = self.gap > max(0.7 * self.last_gap, 10 * _FINE.gap, self.aim.gap)
        return wide and self.change < 0.01 * min(self.gap, 1) * self.stake

    def _pieces(self) -> Array:
        """How many pieces each interval should be cut into. Large integration errors make all else meaningless, and a
        small estimate that the last round did not lower is the solver's noise, which grows with the mesh."""
        assessment, stake = self.assessment, self.stake
        noise = 0.7 * self.last_error < self.error < _INTEGRATION_ERROR
        pieces = _enough(assessment.errors, np.inf if noise else self.tolerance * stake, 4)
        if self.error > 0.01:
            return pieces
        if not 0.7 * self.last_gap < self.gap < 10 * _FINE.gap:
            pieces = np.maximum(pieces, _enough(assessment.gaps, self.aim.gap * stake, 3))
        if self.change > self.aim.settled * stake:
            pieces = np.maximum(pieces, _pieces_along_limits(self.plan, assessment))
        return pieces


def _pieces_along_limits(plan: Plan, assessment: Assessment) -> Array:
    """No estimate covers an arc along a limit, so that is halved until the objective settles. Its error is greatest
    where the multiplier gathers: at the points where the path meets or leaves the limit."""
    masses = plan.masses[:, :-1].sum(axis=(0, 2))
    junctions = (masses > 0.1 * masses.sum(axis=0)).any(axis=1)
    return np.where(assessment.riding, np.where(junctions, 5, 2), 1)


def _pieces_to_agree(checked: Verified) -> Array:
    """Cut where the plan drifts from its re-simulation, and where a path breaks its limit between the nodes."""
    drift = _drift(checked)
    pieces = _enough(drift, drift.sum() / 4, 4)
    broken = [found["time"] for found in checked.constraints.values() if "time" in found and found["violation"]]
    pieces[checked.plan.mesh.locate(np.array(broken))[0]] += 1
    return pieces


def _singular(plan: Plan, assessment: Assessment) -> bool:
    """On a singular arc the objective is so flat that a solve would profit from a small integration error."""
    low, high = plan.mesh.problem.bounds
    between = ((plan.controls > low) & (plan.controls < high)).all(axis=1) & plan.mesh.free & assessment.sharp
    return bool(between[~assessment.riding].sum(axis=0).max() > 2)


def _drift(checked: Verified) -> Array:
    """How much the plan's states stray from the re-simulated ones within each interval, as a share of their size."""
    plan, exact = checked.plan, checked.plan.following(checked.runs).states
    apart = (plan.states - exact) / np.maximum(
        np.abs(exact), 0.1 * state_scales(exact, checked.scales.states)[:, :, None]
    )
    return np.ptp(apart, axis=2).max(axis=(0, 2))


def _escape(plan: Plan, assessment: Assessment, scales: Scales) -> Solved | None:
    """Solve again from the Hamiltonian's minimum, taken on the intervals where that promises most."""
    scale, rates = scales.objective(plan), assessment.gaps / plan.mesh.lengths
    for share in (0.3, 0.8):
        controls = np.where((rates > share * rates.max())[:, None, None], assessment.better[:, None], plan.controls)
        with suppress(SolverError):
            found = solve_on_mesh(attempt(plan.mesh, controls).plan, scales, warm=True)
            if found and scales.merit(found[0], scale) < scales.merit(plan, scale) - _FINE.gap * scale:
                return found
    return None


def _enough(errors: Array, allowed: float, order: int) -> Array:
    """The fewest pieces for each interval that bring the errors, which fall at this order, well below `allowed`."""
    errors = np.maximum(np.nan_to_num(errors, nan=1e300, posinf=1e300), 0)
    if errors.sum() <= allowed:
        return np.ones(len(errors))
    # Each round aims only so far, since large errors make their neighbours' estimates too large.
    target = allowed / 4 if errors.sum() < 1e3 * allowed else errors.sum() / 50
    for level in errors.max() * 0.7 ** np.arange(1, 80):
        pieces = np.maximum(np.ceil((errors / level) ** (1 / (order + 1))), 1)
        if np.sum(errors / pieces**order) < target:
            break
    return np.minimum(pieces, 6)
