"""The control problem as graphs of (t, x, u, data), in the standard form that both methods work from.

    minimise totals[0]   subject to   totals[1:] <= 0   and   paths <= 0 at all times

Each total is the integral of its entry of `running` plus its entry of `terminal`. A peak term is the last of `paths`.
x holds only the states that can affect these, and `data` is (origin, level, slope, p), as in a Timeline,
then the widths of the rounded kinks.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import casadi as ca
import numpy as np

from epictl.control.nlp import Element
from epictl.control.problem.controls import Lever
from epictl.control.problem.smoothing import Kinks
from epictl.model.constraints import Constraint
from epictl.model.numeric import Array, column, map_rows
from epictl.simulation.metrics import RunMetrics


class Graphs:
    def __init__(self, metrics: RunMetrics, levers: Sequence[Lever]) -> None:
        system, goal = metrics.system, metrics.objective
        assert goal is not None
        sides = [
            *metrics.constraints,
            *(replace(limit, sign=-limit.sign) for limit in metrics.constraints if limit.equality),
        ]
        self.total_limits = [limit for limit in sides if limit.kind != "path"]
        self.path_limits = [limit for limit in sides if limit.kind == "path"]
        parts = [(goal.sign * goal.running, goal.sign * goal.terminal), *map(_parts, self.total_limits)]
        running, terminal = (column(part) for part in zip(*parts, strict=True))
        peak = [] if goal.peak is None else [goal.peak]
        paths = column([*(limit.residual for limit in self.path_limits), *peak])
        jumps = [event.jump for event in system.events]
        self.kept = _influential(system.x, column([running, terminal, paths]), [system.rhs, *jumps])

        self.t, self.x, self.u = system.t, system.x[self.kept], ca.SX.sym("u", len(levers))
        origin, level, slope = ca.SX.sym("origin"), *(ca.SX.sym(name, system.w.numel()) for name in ("level", "slope"))
        self.schedules = column([origin, level, slope])
        inputs = ca.SX(level)
        # Only where it can slope: a zero times the infinite curvature of u^1.5 at zero would be NaN.
        for entries in (item.entries for item in system.inputs if item.linear):
            inputs[entries] += slope[entries] * (self.t - origin)
        inputs[[lever.entry for lever in levers]] += self.u
        graphs = [system.rhs[self.kept], running, terminal, paths, *(jump[self.kept] for jump in jumps)]
        self.kinks = Kinks(ca.substitute(graphs, [system.w], [inputs]), column([self.x, self.u]))
        self.rhs, self.running, self.terminal, self.paths, *self.jumps = self.kinks.rounded(self.kinks.open)
        self.data = column([self.schedules, system.p, self.kinks.widths])

    @property
    def limits(self) -> list[Constraint]:
        return [*self.total_limits, *self.path_limits]

    def function(self, *outputs: ca.SX, more: Sequence[ca.SX] = ()) -> ca.Function:
        """A function of one vector: t, x, u, data and `more`."""
        arguments = column([self.t, self.x, self.u, self.data, *more])
        return ca.Function("f", [arguments], [ca.densify(output) for output in outputs])

    def uses(self, graphs: Sequence[ca.SX], lever: int) -> bool:
        return ca.depends_on(column(graphs), self.u[lever])

    @cached_property
    def affine(self) -> list[bool]:
        """Which levers enter linearly. Their optimum is bang-bang or singular."""
        graph = column([self.rhs, self.running])
        return [not ca.depends_on(ca.jacobian(graph, u), u) for u in ca.vertsplit(self.u)]

    @cached_property
    def state_paths(self) -> list[bool]:
        """Which paths depend on no control."""
        return [not ca.depends_on(self.paths[k], self.u) for k in range(self.paths.numel())]

    @cached_property
    def stage_element(self) -> Element:
        """The kinks' unknowns and the interval's length follow the usual inputs, and the kinks' equations lead."""
        length, (slopes, parts, equations) = ca.SX.sym("length"), self.kinks.lifted(column(self.kinks.open[:2]))
        return Element(column([self.t, self.x, self.u, parts, length]), self.data, column([equations, length * slopes]))

    @cached_property
    def distances(self) -> ca.Function:
        """How far a point is from each kink."""
        return self.function(*self.kinks.rounded([self.kinks.distances]))

    @cached_property
    def path_element(self) -> Element:
        return self._element(self.paths)

    @cached_property
    def end_element(self) -> Element:
        return self._element(column([self.terminal, self.paths]))

    @cached_property
    def jump_elements(self) -> list[Element]:
        return [self._element(jump) for jump in self.jumps]

    @cached_property
    def goals(self) -> ca.Function:
        return self.function(self.running, self.terminal, self.paths)

    @cached_property
    def when_empty(self) -> ca.Function:
        """Each state's rate of change if that state alone were zero."""
        pairs = zip(ca.vertsplit(self.rhs), ca.vertsplit(self.x), strict=True)
        return self.function(column([ca.substitute(rate, state, 0) for rate, state in pairs]))

    @cached_property
    def jump_functions(self) -> list[ca.Function]:
        return [self.function(jump) for jump in self.jumps]

    @cached_property
    def linearised(self) -> ca.Function:
        """The Jacobian of rhs, whose columns `call` gives as rows, and the gradient of prices . running."""
        prices = ca.SX.sym("prices", self.running.numel())
        gradient = ca.gradient(ca.dot(prices, self.running), self.x)
        return self.function(ca.jacobian(self.rhs, self.x), gradient, more=[prices])

    def _element(self, outputs: ca.SX) -> Element:
        return Element(column([self.t, self.x, self.u]), self.data, outputs)


def call(function: ca.Function, points: Array) -> list[Array]:
    """Call one of Graphs.function along the last axis of `points`."""
    outputs = map_rows(function, points.reshape(-1, points.shape[-1]))
    return [output.reshape(*points.shape[:-1], output.shape[1]) for output in outputs]


def pack(*parts: Array) -> Array:
    """Join arrays along their last axis, broadcasting the others."""
    shape = np.broadcast_shapes(*(part.shape[:-1] for part in parts))
    return np.concatenate([np.broadcast_to(part, (*shape, part.shape[-1])) for part in parts], axis=-1)


def _parts(limit: Constraint) -> tuple[ca.SX, ca.SX]:
    if limit.kind == "integral":
        return limit.sign * limit.value, -limit.sign * limit.bound
    return ca.SX(0), limit.residual


def _influential(x: ca.SX, goals: ca.SX, updates: Sequence[ca.SX]) -> list[int]:
    """The states that the goals depend on, at once or through other states; at least one."""
    needs: dict[int, set[int]] = {}
    for update in updates:
        for row, state in zip(*ca.jacobian_sparsity(update, x).get_triplet(), strict=True):
            needs.setdefault(row, set()).add(state)
    found: set[int] = set()
    new = set(ca.jacobian_sparsity(goals, x).get_col()) or {0}
    while new:
        found |= new
        new = {state for row in new for state in needs.get(row, ())} - found
    return sorted(found)
