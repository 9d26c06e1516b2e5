"""Typical sizes, which make a solve the same whatever units the scenario counts in."""

from dataclasses import dataclass

import numpy as np

from epictl.control.discretisation import radau
from epictl.control.discretisation.trajectory import Trajectory
from epictl.control.problem.standard_form import call
from epictl.model.numeric import Array

# The objective's scale is at least this share of its size, or rounding errors would count as gains.
_LEAST_SPREAD = 1e-3
# A state's scale is at least this share of its height, since another policy may keep it that high.
_LEAST_STATE_SCALE = 1e-3


@dataclass(frozen=True)
class Scales:
    """The typical sizes of a problem's quantities, taken from the initial guesses.

    `constraints` has a size for each of `StandardForm.constraints`, and `control_ranges` the range over which each
    control was tried. `states` has a least size for the states that stay empty unless a control fills them. `spread` is
    how much the objective differed between guesses, and `floor` a size below which it counts as zero.

    `penalty` is the cost, in units of the objective's scale, of violating a constraint by its own size. `logarithmic`
    says that the states span so many orders of magnitude that solves need their logarithms.
    """

    constraints: Array
    control_ranges: Array
    states: Array
    spread: float
    floor: float
    penalty: float = 100.0
    logarithmic: bool = False

    def objective(self, trajectory: Trajectory) -> float:
        """The objective's scale: its size, or less if the controls can change only a small part of it."""
        size = max(objective_size(trajectory), self.floor)
        return min(size, max(self.spread, _LEAST_SPREAD * size))

    def merit(self, trajectory: Trajectory, scale: float) -> float:
        """The l1 merit function that a solve minimises, if the objective has this `scale`."""
        return trajectory.cost + scale * self.penalty * float(np.sum(trajectory.residuals / self.constraints))

    def error_scale(self, trajectory: Trajectory) -> float:
        """The size that errors are measured against: the objective's scale plus the penalty on violations."""
        return self.objective(trajectory) * (1 + self.penalty * float(np.sum(trajectory.residuals / self.constraints)))

    def controls(self, trajectory: Trajectory) -> Array:
        """The size of each control: as far as it was tried, or as far as the trajectory takes it."""
        low, high = trajectory.mesh.problem.bounds
        return np.where(
            low < high,
            np.minimum(np.maximum(self.control_ranges, np.abs(trajectory.controls).max(axis=(0, 1))), high - low),
            1,
        )


def objective_size(trajectory: Trajectory) -> float:
    """The size of the objective, with all its parts counted as positive so that they cannot cancel."""
    problem = trajectory.mesh.problem
    running, terminal, paths = (np.abs(part) for part in call(problem.form.terms, trajectory.points(radau.STAGES)))
    sizes = running[..., 0] @ radau.WEIGHTS @ trajectory.mesh.lengths + terminal[:, -1, -1, 0]
    return float(
        problem.parameter_sets.weights @ (sizes + (paths[..., -1].max(axis=(1, 2)) if problem.has_peak else 0))
    )


def state_scales(states: Array, least: Array) -> Array:
    """The scale of each state by parameter set, interval and state, given `Trajectory.states`.

    An outbreak may grow from 1e-9, so the scale follows it up. As it fades, the scale stays within reach of its height.
    """
    sizes = np.abs(states).max(axis=2)
    reached = np.maximum.accumulate(sizes, axis=1)
    greatest = sizes.max(axis=1, keepdims=True)
    # A state that has been zero so far takes the first size it reaches, or else that of the other states.
    first = np.where(reached > 0, reached, np.inf).min(axis=1, keepdims=True)
    others = np.where(greatest.any(), greatest.max(), 1.0) * 1e-2
    unused = np.where(greatest > 0, np.fmax(first, _LEAST_STATE_SCALE * greatest), others)
    return np.maximum(np.where(reached > 0, np.maximum(sizes, _LEAST_STATE_SCALE * reached), unused), least)
