"""The control problem as graphs of (t, x, u, data), in the standard form that both methods work from.

    minimise totals[0]   subject to   totals[1:] <= 0   and   paths <= 0 at all times

Each total is the integral of its entry of `running` plus its entry of `terminal`. A peak term is the last of `paths`.
x holds only the states that can affect these, and `data` is (origin, level, slope, p), as in a Timeline,
then the widths of the rounded kinks.
"""

from collections.abc import Sequence
from functools import cached_property

import casadi as ca
import numpy as np

from epictl.control.nlp import Element
from epictl.control.problem.controls import ControlVariable
from epictl.control.problem.smoothing import Kinks
from epictl.model.constraints import Constraint
from epictl.model.numeric import Array, column, map_rows
from epictl.model.schedules import SegmentInputs
from epictl.simulation.metrics import RunMetrics


class StandardForm:
    """The dynamics, objective and constraints of a problem, as columns of graphs with their kinks smoothed.

    `rhs` is dx/dt, and `jumps` holds the state after each event. `state_indices` gives the places of x in the system's
    state. Every constraint is an inequality, so an equality gives two; `origins` has the place of each among
    `RunMetrics.constraints`. A *point* is the vector (t, x, u, data).
    """

    def __init__(self, metrics: RunMetrics, controls: Sequence[ControlVariable]) -> None:
        system, objective = metrics.system, metrics.objective
        assert objective is not None
        sides = [(index, side) for index, item in enumerate(metrics.constraints) for side in item.inequalities]
        sides.sort(key=lambda pair: pair[1].kind == "path")
        self.origins = np.array([index for index, _ in sides], dtype=np.intp)
        self.total_constraints = [constraint for _, constraint in sides if constraint.kind != "path"]
        self.path_constraints = [constraint for _, constraint in sides if constraint.kind == "path"]
        parts = [
            (objective.sign * objective.running, objective.sign * objective.terminal),
            *map(_parts, self.total_constraints),
        ]
        running, terminal = (column(part) for part in zip(*parts, strict=True))
        peak = [] if objective.peak is None else [objective.peak]
        paths = column([*(constraint.residual for constraint in self.path_constraints), *peak])
        jumps = [event.jump for event in system.events]
        self.state_indices = _influential(system.x, column([running, terminal, paths]), [system.rhs, *jumps])

        self.t = system.t
        self.x = system.x[self.state_indices]
        self.u = ca.SX.sym("u", len(controls))
        # Only where it can slope: a zero times the infinite curvature of u^1.5 at zero would be NaN.
        sloped = [item.entries for item in system.inputs if item.linear]
        segment = SegmentInputs(system.w.numel(), sloped, guarded=False)
        self.schedules = segment.symbols
        inputs = segment.at(self.t)
        inputs[[control.input_index for control in controls]] += self.u
        columns = [
            system.rhs[self.state_indices],
            running,
            terminal,
            paths,
            *(jump[self.state_indices] for jump in jumps),
        ]
        self.kinks = Kinks(ca.substitute(columns, [system.w], [inputs]), column([self.x, self.u]))
        self.rhs, self.running, self.terminal, self.paths, *self.jumps = self.kinks.rounded(self.kinks.separated)
        self.data = column([self.schedules, system.p, self.kinks.widths])

    @property
    def constraints(self) -> list[Constraint]:
        """The inequalities: first the integral and final ones, then the path constraints."""
        return [*self.total_constraints, *self.path_constraints]

    def function(self, *outputs: ca.SX, more: Sequence[ca.SX] = ()) -> ca.Function:
        """The outputs as a function of one vector: a point, followed by the symbols `more`."""
        arguments = column([self.t, self.x, self.u, self.data, *more])
        return ca.Function("f", [arguments], [ca.densify(output) for output in outputs])

    def uses(self, columns: Sequence[ca.SX], control: int) -> bool:
        """Whether any of the columns depends on the control with this index."""
        return ca.depends_on(column(columns), self.u[control])

    @cached_property
    def affine(self) -> list[bool]:
        """For each control, whether it enters linearly. Its optimum is then bang-bang or singular."""
        graph = column([self.rhs, self.running])
        return [not ca.depends_on(ca.jacobian(graph, u), u) for u in ca.vertsplit(self.u)]

    @cached_property
    def state_paths(self) -> list[bool]:
        """For each path, whether it is a pure state constraint, which depends on no control."""
        return [not ca.depends_on(self.paths[k], self.u) for k in range(self.paths.numel())]

    @cached_property
    def stage_element(self) -> Element:
        """The element of a collocation stage, with its kinks lifted.

        Its inputs are (t, x, u, the kinks' unknowns, the interval's length). Its outputs are the kinks' equations, then
        the length times `rhs` and `running`.
        """
        length = ca.SX.sym("length")
        (slopes, parts, equations) = self.kinks.lifted(column(self.kinks.separated[:2]))
        return Element(column([self.t, self.x, self.u, parts, length]), self.data, column([equations, length * slopes]))

    @cached_property
    def distances(self) -> ca.Function:
        """The signed distance from each kink, as a function of a point."""
        return self.function(*self.kinks.rounded([self.kinks.distances]))

    @cached_property
    def path_element(self) -> Element:
        """The element that gives `paths`."""
        return self.element(self.paths)

    @cached_property
    def end_element(self) -> Element:
        """The element for the final time, which gives `terminal` and then `paths`."""
        return self.element(column([self.terminal, self.paths]))

    @cached_property
    def terms(self) -> ca.Function:
        """`running`, `terminal` and `paths`, as a function of a point."""
        return self.function(self.running, self.terminal, self.paths)

    @cached_property
    def when_empty(self) -> ca.Function:
        """Each state's rate of change if that state alone were zero, as a function of a point."""
        pairs = zip(ca.vertsplit(self.rhs), ca.vertsplit(self.x), strict=True)
        return self.function(column([ca.substitute(rate, state, 0) for rate, state in pairs]))

    @cached_property
    def linearised(self) -> ca.Function:
        """The coefficients of the adjoint equation, as a function of a point and the multipliers of the totals.

        They are the Jacobian of `rhs` in x, whose columns `call` gives as rows, and the gradient of multipliers .
        running.
        """
        multipliers = ca.SX.sym("prices", self.running.numel())
        gradient = ca.gradient(ca.dot(multipliers, self.running), self.x)
        return self.function(ca.jacobian(self.rhs, self.x), gradient, more=[multipliers])

    def element(self, outputs: ca.SX) -> Element:
        """The outputs as an element with the inputs (t, x, u)."""
        return Element(column([self.t, self.x, self.u]), self.data, outputs)


def call(function: ca.Function, points: Array) -> list[Array]:
    """Evaluate a `StandardForm.function` along the last axis of `points`. Each output keeps the other axes."""
    outputs = map_rows(function, points.reshape(-1, points.shape[-1]))
    return [output.reshape(*points.shape[:-1], output.shape[1]) for output in outputs]


def pack(*parts: Array) -> Array:
    """Join arrays along their last axis, broadcasting the others."""
    shape = np.broadcast_shapes(*(part.shape[:-1] for part in parts))
    return np.concatenate([np.broadcast_to(part, (*shape, part.shape[-1])) for part in parts], axis=-1)


def _parts(constraint: Constraint) -> tuple[ca.SX, ca.SX]:
    """The running and the terminal part of an integral or final constraint's residual."""
    if constraint.kind == "integral":
        return constraint.sign * constraint.value, -constraint.sign * constraint.bound
    return ca.SX(0), constraint.residual


def _influential(x: ca.SX, roots: ca.SX, updates: Sequence[ca.SX]) -> list[int]:
    """The states that the roots depend on, directly or through other states; at least one."""
    needs: dict[int, set[int]] = {}
    for update in updates:
        for row, state in zip(*ca.jacobian_sparsity(update, x).get_triplet(), strict=True):
            needs.setdefault(row, set()).add(state)
    found: set[int] = set()
    new = set(ca.jacobian_sparsity(roots, x).get_col()) or {0}
    while new:
        found |= new
        new = {state for row in new for state in needs.get(row, ())} - found
    return sorted(found)
