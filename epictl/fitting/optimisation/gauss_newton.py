"""From one starting point to a local optimum: Gauss-Newton steps in a trust region (Moré 1978), inside bounds.

The dispersions are estimated anew at every point, which a general least-squares routine has no place for.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from epictl import limits
from epictl.fitting.problem.problem import Point, Problem
from epictl.model.numeric import Array

# In units of log-likelihood: this much is a two-thousandth of a standard error.
_TOLERANCE = 1e-7
_NEGLIGIBLE = 1e-3
_PATIENCE = 25
_LARGEST_RADIUS = 3.0


@dataclass(frozen=True)
class LocalMinimum:
    point: Point
    converged: bool


def minimise(
    problem: Problem,
    point: Point,
    held: int | None = None,
    arrived: Callable[[Point], bool] = lambda point: False,
    tolerance: float = _TOLERANCE,
) -> LocalMinimum:
    """The unknown `held` keeps its value. The descent ends early at a point that has `arrived`."""
    low, high = (side.copy() for side in problem.parameters.search_bounds)
    if held is not None:
        low[held] = high[held] = point.z[held]
    radius, costs = 1.0, []
    residuals, matrix = problem.linearise(point)
    for _ in range(limits.FIT_ITERATIONS):
        step = _bounded_step(residuals, matrix, low - point.z, high - point.z, radius)
        change, length = matrix @ step, float(np.linalg.norm(step))
        promised = -float(change @ (residuals + change / 2))
        costs.append(point.cost)
        crawling = len(costs) > _PATIENCE and costs[-_PATIENCE] - point.cost < _NEGLIGIBLE
        if 0 <= promised < tolerance or length < 1e-9 or crawling or arrived(point):
            return LocalMinimum(point, True)
        trial = problem.point(np.clip(point.z + step, low, high)) if promised > 0 else None
        gain = (point.cost - trial.cost) / promised if trial else -1.0
        if trial and gain > 0:
            point, (residuals, matrix) = trial, problem.linearise(trial)
        if gain < 0.25:
            radius = min(length, radius) / 3
        elif gain > 0.7:
            radius = min(max(radius, 2 * length), _LARGEST_RADIUS)
    return LocalMinimum(point, False)


def _bounded_step(residuals: Array, matrix: Array, low: Array, high: Array, radius: float) -> Array:
    """An unknown stays on a bound that it is pushed against, and stops at the first one that it would cross."""
    gradient, step = matrix.T @ residuals, np.zeros(len(low))
    free = ~(((low >= 0) & (gradient >= 0)) | ((high <= 0) & (gradient <= 0)))
    while free.any():
        step[free] = _step(residuals + matrix[:, ~free] @ step[~free], matrix[:, free], radius)
        inside = np.clip(step, low, high)
        crossed = np.flatnonzero(inside != step)
        if not len(crossed):
            break
        first = crossed[np.argmin(inside[crossed] / step[crossed])]
        # A little too far, so that rounding cannot leave it just short of the bound.
        step[first], free[first] = inside[first] * (1 + 1e-12), False
        low, high = low.copy(), high.copy()
        low[first] = high[first] = step[first]
    return step


def _step(residuals: Array, matrix: Array, radius: float) -> Array:
    """The shortest step that minimises |r + J step| within the radius."""
    left, singular, right = np.linalg.svd(matrix, full_matrices=False)
    seen = singular > 1e-11 * singular[0] + 1e-100
    pull, squares, damping = -singular[seen] * (residuals @ left[:, seen]), singular[seen] ** 2, 0.0
    for _ in range(30):
        parts = pull / (squares + damping)
        length = np.sqrt(parts @ parts)
        if length <= 1.05 * radius:
            break
        damping += (length / radius - 1) * length**2 / (parts @ (parts / (squares + damping)))
    return parts @ right[seen]
