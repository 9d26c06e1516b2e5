"""The Hamiltonian, H = prices . running + adjoints . rhs, and its minimum over the controls."""

from functools import cached_property

import casadi as ca
import numpy as np

from epictl.control.problem.standard_form import Graphs, call
from epictl.model.numeric import Array

_GRID = np.linspace(0, 1, 9)
_MOST_SWEEPS = 12


class Hamiltonian:
    """`points` are indexed by case and sample, and hold (t, x, u, data, adjoints, prices). Cases are added up."""

    def __init__(self, graphs: Graphs) -> None:
        self.graphs, size = graphs, graphs.x.numel()
        self.adjoints, self.prices = ca.SX.sym("adjoint", size), ca.SX.sym("price", graphs.running.numel())
        self.graph = ca.dot(self.prices, graphs.running) + ca.dot(self.adjoints, graphs.rhs)
        self.controls = slice(1 + size, 1 + size + graphs.u.numel())
        self.hessian, self.gradient = ca.hessian(self.graph, graphs.u)
        self._value = self._function(self.graph)
        self._slopes = self._function(self.graph, self.gradient, ca.diag(self.hessian))

    def _function(self, *outputs: ca.SX) -> ca.Function:
        return self.graphs.function(*outputs, more=[self.adjoints, self.prices])

    def value(self, points: Array) -> Array:
        return call(self._value, points)[0].sum(axis=0)[..., 0]

    def slopes(self, points: Array) -> tuple[Array, Array, Array]:
        """H, and its first and second derivatives in each control."""
        value, gradient, curvature = (part.sum(axis=0) for part in call(self._slopes, points))
        return value[..., 0], gradient, curvature

    @cached_property
    def _quadratic(self) -> list[bool]:
        return [not ca.depends_on(self.hessian[j, j], u) for j, u in enumerate(ca.vertsplit(self.graphs.u))]

    def minimise(self, points: Array, low: Array, high: Array) -> tuple[Array, Array]:
        """At each sample, the controls between `low` and `high` that make H least, and how much H falls.

        Each control in turn takes an exact step where H is quadratic in it, and otherwise the best of a grid and
        some Newton steps.
        """
        points, controls = points.copy(), points[0, ..., self.controls].copy()
        start, gradient, curvature = self.slopes(points)
        if all(self._quadratic) and self.hessian.nnz() == ca.diag(self.hessian).nnz():
            step, fall = best_step(gradient, curvature, low - controls, high - controls)
            return controls + step, fall.sum(axis=-1)
        value = start
        for sweep in range(_MOST_SWEEPS):
            before = value
            for j in range(controls.shape[-1]):
                value = self._improve(points, j, low[..., j], high[..., j], widely=sweep == 0)
            if not np.nansum(before - value) > 1e-4 * np.nansum(start - value):
                break
        return points[0, ..., self.controls], start - value

    def _improve(self, points: Array, lever: int, low: Array, high: Array, widely: bool) -> Array:
        """Move one control, in place, and return the new H."""
        place = self.controls.start + lever
        value, gradient, curvature = self.slopes(points)
        best = points[0, ..., place].copy()
        step, fall = best_step(gradient[..., lever], curvature[..., lever], low - best, high - best)
        if self._quadratic[lever]:
            points[..., place] += step
            return value - fall
        grid = [low + share * (high - low) for share in _GRID] if widely else []
        for trial in [*(best + share * step for share in (1, 0.3, 0.03)), *grid]:
            points[..., place] = trial
            found = self.value(points)
            best, value = np.where(found < value, trial, best), np.fmin(found, value)
        points[..., place] = best
        return value


def best_step(gradient: Array, curvature: Array, least: Array, most: Array) -> tuple[Array, Array]:
    """The step between `least` and `most` that minimises a parabola, and how far the parabola falls."""
    with np.errstate(all="ignore"):
        newton = np.clip(np.where(curvature > 0, -gradient / curvature, 0), least, most)
        steps = np.nan_to_num(np.stack([newton, least, most]))
        falls = np.nan_to_num(-steps * (gradient + curvature * steps / 2), posinf=0)
    choice = falls.argmax(axis=0)[None]
    return np.take_along_axis(steps, choice, 0)[0], np.take_along_axis(falls, choice, 0)[0]
