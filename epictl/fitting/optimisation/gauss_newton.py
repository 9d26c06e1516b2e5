"""Local minimisation of the cost, by Gauss-Newton steps in a trust region and within bounds (Moré 1978).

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
# The search has stalled if it gains less than this log-likelihood in so many iterations.
_STALLED_GAIN = 1e-3
_STALLED_ITERATIONS = 25
# The longest step in z: a factor of 20 in a parameter.
_LARGEST_RADIUS = 3.0
# A shorter step in z changes no reported digit.
_SHORTEST_STEP = 1e-9
# A step to a bound goes this share too far, so that rounding cannot leave it just short.
_OVERSHOOT = 1e-12
# Singular values under this share of the greatest are rounding. The absolute floor covers a Jacobian of zeros.
_RANK_TOLERANCE = 1e-11
_LEAST_SINGULAR_VALUE = 1e-100


@dataclass(frozen=True)
class LocalMinimum:
    """Where a local search ended. It has not `converged` if it ran out of iterations."""

    point: Point
    converged: bool


def minimise(
    problem: Problem,
    point: Point,
    held: int | None = None,
    stop_at: Callable[[Point], bool] = lambda point: False,
    tolerance: float = _TOLERANCE,
) -> LocalMinimum:
    """Search downhill from a point until a step promises less than `tolerance` in log-likelihood.

    The parameter numbered `held` keeps its value. The search ends early at a point where `stop_at` is true.
    """
    low, high = (side.copy() for side in problem.parameters.search_bounds)
    if held is not None:
        low[held] = high[held] = point.z[held]
    radius, costs = 1.0, []
    residuals, jacobian = problem.linearise(point)
    for _ in range(limits.FIT_ITERATIONS):
        step = _bounded_step(residuals, jacobian, low - point.z, high - point.z, radius)
        change, length = jacobian @ step, float(np.linalg.norm(step))
        predicted_gain = -float(change @ (residuals + change / 2))
        costs.append(point.cost)
        stalled = len(costs) > _STALLED_ITERATIONS and costs[-_STALLED_ITERATIONS] - point.cost < _STALLED_GAIN
        if 0 <= predicted_gain < tolerance or length < _SHORTEST_STEP or stalled or stop_at(point):
            return LocalMinimum(point, True)
        trial = problem.point(np.clip(point.z + step, low, high)) if predicted_gain > 0 else None
        ratio = (point.cost - trial.cost) / predicted_gain if trial else -1.0
        if trial and ratio > 0:
            point, (residuals, jacobian) = trial, problem.linearise(trial)
        if ratio < 0.25:
            radius = min(length, radius) / 3
        elif ratio > 0.7:
            radius = min(max(radius, 2 * length), _LARGEST_RADIUS)
    return LocalMinimum(point, False)


def _bounded_step(residuals: Array, jacobian: Array, low: Array, high: Array, radius: float) -> Array:
    """A trust-region step between `low` and `high`, by an active-set method.

    A parameter stays on a bound that the gradient pushes it against, and is fixed at the first bound that it would
    cross.
    """
    gradient, step = jacobian.T @ residuals, np.zeros(len(low))
    free = ~(((low >= 0) & (gradient >= 0)) | ((high <= 0) & (gradient <= 0)))
    while free.any():
        step[free] = _step(residuals + jacobian[:, ~free] @ step[~free], jacobian[:, free], radius)
        inside = np.clip(step, low, high)
        crossed = np.flatnonzero(inside != step)
        if not len(crossed):
            break
        first = crossed[np.argmin(inside[crossed] / step[crossed])]
        step[first], free[first] = inside[first] * (1 + _OVERSHOOT), False
        low, high = low.copy(), high.copy()
        low[first] = high[first] = step[first]
    return step


def _step(residuals: Array, jacobian: Array, radius: float) -> Array:
    """The shortest step that minimises |r + J step| within the radius.

    The Levenberg-Marquardt damping is found by Newton's method on the singular value decomposition of J.
    """
    left, singular, right = np.linalg.svd(jacobian, full_matrices=False)
    kept = singular > _RANK_TOLERANCE * singular[0] + _LEAST_SINGULAR_VALUE
    descent = -singular[kept] * (residuals @ left[:, kept])
    squares = singular[kept] ** 2
    damping = 0.0
    for _ in range(30):
        parts = descent / (squares + damping)
        length = np.sqrt(parts @ parts)
        if length <= 1.05 * radius:
            break
        damping += (length / radius - 1) * length**2 / (parts @ (parts / (squares + damping)))
    return parts @ right[kept]
