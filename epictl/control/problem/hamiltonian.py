"""The Hamiltonian, H = multipliers . running + adjoints . rhs, and its minimum over the controls."""

from functools import cached_property

import casadi as ca
import numpy as np

from epictl.control.problem.standard_form import StandardForm, call
from epictl.model.numeric import Array

# The shares of a control's range at which H is tried, in case it has several minima.
_GRID = np.linspace(0, 1, 9)
_MOST_SWEEPS = 12
# Coordinate descent stops when a cycle gains less than this share of what all cycles have gained.
_LEAST_PROGRESS = 1e-4


class Hamiltonian:
    """The Hamiltonian of a problem in standard form, added over the parameter sets.

    An array of `points` has the parameter sets along its first axis, and (t, x, u, data, adjoints, multipliers) along
    its last. The axes between index the samples. `controls` is the slice of u in a point.
    """

    def __init__(self, form: StandardForm) -> None:
        self.form, size = form, form.x.numel()
        self.adjoints = ca.SX.sym("adjoint", size)
        self.multipliers = ca.SX.sym("price", form.running.numel())
        self.graph = ca.dot(self.multipliers, form.running) + ca.dot(self.adjoints, form.rhs)
        self.controls = slice(1 + size, 1 + size + form.u.numel())
        self.hessian, self.gradient = ca.hessian(self.graph, form.u)
        self._value = self._function(self.graph)
        self._slopes = self._function(self.graph, self.gradient, ca.diag(self.hessian))

    def _function(self, *outputs: ca.SX) -> ca.Function:
        return self.form.function(*outputs, more=[self.adjoints, self.multipliers])

    def value(self, points: Array) -> Array:
        """H at each sample."""
        return call(self._value, points)[0].sum(axis=0)[..., 0]

    def slopes(self, points: Array) -> tuple[Array, Array, Array]:
        """H at each sample, with its first and second derivatives in each control along a last axis."""
        value, gradient, curvature = (part.sum(axis=0) for part in call(self._slopes, points))
        return value[..., 0], gradient, curvature

    @cached_property
    def _quadratic(self) -> list[bool]:
        """For each control, whether H is at most quadratic in it."""
        return [not ca.depends_on(self.hessian[j, j], u) for j, u in enumerate(ca.vertsplit(self.form.u))]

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
            if not np.nansum(before - value) > _LEAST_PROGRESS * np.nansum(start - value):
                break
        return points[0, ..., self.controls], start - value

    def _improve(self, points: Array, control: int, low: Array, high: Array, widely: bool) -> Array:
        """Move one control, in place, and return the new H."""
        place = self.controls.start + control
        value, gradient, curvature = self.slopes(points)
        best = points[0, ..., place].copy()
        step, fall = best_step(gradient[..., control], curvature[..., control], low - best, high - best)
        if self._quadratic[control]:
            points[..., place] += step
            return value - fall
        grid = [low + share * (high - low) for share in _GRID] if widely else []
        for trial in [*(best + share * step for share in (1, 0.3, 0.03)), *grid]:
            points[..., place] = trial
            found = self.value(points)
            best = np.where(found < value, trial, best)
            value = np.fmin(found, value)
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
