"""Typical sizes, which make a solve the same whatever units the scenario counts in."""

from dataclasses import dataclass

import numpy as np

from epictl.control.discretisation import radau
from epictl.control.discretisation.trajectory import Plan
from epictl.control.problem.standard_form import call
from epictl.model.numeric import Array


@dataclass(frozen=True)
class Scales:
    """Taken from trial policies. `limits` has an entry for each of Graphs.limits, and `levers` for each lever.

    `spread` is how much the objective differed between them, and `floor` a size below which it counts as zero.
    `states` holds a least size for the states that stay empty unless a control fills them.
    `penalty` is the cost, in units of the objective's scale, of breaking a limit by its own size.
    `logarithmic` says that the states change by so many orders of magnitude that solves need their logarithms.
    """

    limits: Array
    levers: Array
    states: Array
    spread: float
    floor: float
    penalty: float = 100.0
    logarithmic: bool = False

    def objective(self, plan: Plan) -> float:
        """The objective's size, or less if the controls can change only a small part of it."""
        size = max(objective_size(plan), self.floor)
        return min(size, max(self.spread, 1e-3 * size))

    def merit(self, plan: Plan, scale: float) -> float:
        """What a solve minimises, if the objective has that scale."""
        return plan.cost + scale * self.penalty * float(np.sum(plan.excess / self.limits))

    def stake(self, plan: Plan) -> float:
        """The size that errors are measured against: the objective's scale, and the penalty on broken limits."""
        return self.objective(plan) * (1 + self.penalty * float(np.sum(plan.excess / self.limits)))

    def controls(self, plan: Plan) -> Array:
        """The size of each control: as far as it was tried, or as far as the plan takes it."""
        low, high = plan.mesh.problem.bounds
        return np.where(
            low < high, np.minimum(np.maximum(self.levers, np.abs(plan.controls).max(axis=(0, 1))), high - low), 1
        )


def objective_size(plan: Plan) -> float:
    """The objective with all its parts counted as positive, so that they cannot cancel."""
    problem = plan.mesh.problem
    running, terminal, paths = (np.abs(part) for part in call(problem.graphs.goals, plan.points(radau.STAGES)))
    sizes = running[..., 0] @ radau.WEIGHTS @ plan.mesh.lengths + terminal[:, -1, -1, 0]
    return float(problem.cases.weights @ (sizes + (paths[..., -1].max(axis=(1, 2)) if problem.has_peak else 0)))


def state_scales(states: Array, least: Array) -> Array:
    """By case, interval and state. An outbreak may grow from 1e-9, so the scale follows it; as it fades the scale
    stays within reach of its height, since another policy may not let it fade."""
    sizes = np.abs(states).max(axis=2)
    reached, greatest = np.maximum.accumulate(sizes, axis=1), sizes.max(axis=1, keepdims=True)
    # A state that has been zero so far takes the first size it reaches, or else that of the other states.
    first = np.where(reached > 0, reached, np.inf).min(axis=1, keepdims=True)
    others = np.where(greatest.any(), greatest.max(), 1.0) * 1e-2
    unused = np.where(greatest > 0, np.fmax(first, 1e-3 * greatest), others)
    return np.maximum(np.where(reached > 0, np.maximum(sizes, 1e-3 * reached), unused), least)
