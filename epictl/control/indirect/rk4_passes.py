"""The two passes of a sweep: the states forwards by RK4, and the adjoints backwards along the same steps."""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from epictl.control.discretisation import radau
from epictl.control.discretisation.mesh import Mesh
from epictl.control.discretisation.trajectory import Trajectory
from epictl.control.problem.problem import Problem
from epictl.control.problem.standard_form import call, pack
from epictl.model.numeric import Array, Bound, column
from epictl.simulation.ode.tableaux import RK4


def step_functions(problem: Problem) -> tuple[ca.Function, ca.Function]:
    """The forward and the backward step across one interval. The backward one is the other's exact adjoint.

    A step makes the jump at its first node, then one RK4 step. Its `row` is (t, h, the controls at both ends, data,
    `fires`), where `fires` has a flag for each of `Problem.jumps`, and at most one is set.
    """
    form = problem.form
    size, data = form.x.numel(), form.data
    t = ca.SX.sym("t")
    h = ca.SX.sym("h")
    x = ca.SX.sym("x", size)
    left, right = (ca.SX.sym(name, form.u.numel()) for name in ("left", "right"))
    fires = ca.SX.sym("fires", len(problem.jumps))
    row = column([t, h, left, right, data, fires])
    after_events = x
    for number, jump in enumerate(problem.jumps.functions):
        after_events = ca.if_else(fires[number], jump(column([t, x, left, data])), after_events)
    rates = form.function(column([form.rhs, form.running]))

    # Time is counted in fractions of the step, since the last step has no length.
    def field(fraction: float, y: ca.SX) -> ca.SX:
        return h * rates(column([t + fraction * h, y[:size], left + fraction * (right - left), data]))

    start = ca.SX.sym("start", size)
    first = column([start, ca.SX.zeros(form.running.numel())])
    last = RK4.stages(field, 0, first, 1, field(0, first))[0]
    end, gained = last[:size], last[size:]
    adjoint = ca.SX.sym("adjoint", x.numel())
    multipliers = ca.SX.sym("prices", form.running.numel())
    at_start = ca.gradient(ca.dot(adjoint, end) + ca.dot(multipliers, gained), start)
    end, gained, at_start = ca.substitute([end, gained, at_start], [start], [after_events])
    before = ca.jtimes(after_events, x, at_start, True)
    forward = ca.Function("forward", [x, row], [ca.densify(part) for part in (end, after_events, gained)])
    return forward, ca.Function("backward", [adjoint, x, row, multipliers], [ca.densify(before), ca.densify(at_start)])


@dataclass(frozen=True)
class ForwardPass:
    """The result of integrating the states under some controls.

    `controls` and `states` are indexed by interval, end and entry. `rows` holds the argument of each step. `ending` is
    the point at which the terminal terms are taken, and `totals` holds the cost and then the constraints' residuals.
    """

    controls: Array
    rows: Array
    states: Array
    ending: Array
    totals: Array


class Rk4Passes:
    """Forward and backward passes on one mesh. The last step has no length: it makes the jump at the final time.

    The controls are a vector with a value for each of the mesh's slots. `owners` gives each value's control, and
    `weights` the time for which it acts.
    """

    def __init__(self, mesh: Mesh, steps: tuple[ca.Function, ca.Function]) -> None:
        self.mesh = mesh
        self.form = mesh.problem.form
        self.first = mesh.problem.initial_states[0]
        self._forward, self._backward = (Bound(step.mapaccum(len(mesh) + 1)) for step in steps)
        self.fires = np.zeros((len(mesh) + 1, len(mesh.problem.jumps)))
        for node, number in mesh.jumps.items():
            self.fires[node, number] = 1
        slots = mesh.slots.ravel()
        self._places = np.unique(slots, return_index=True)[1][int((slots < 0).any()) :]
        self.owners = self._places % len(mesh.problem.controls)
        self.weights = np.bincount(slots + 1, np.repeat(mesh.lengths / 2, 2 * len(mesh.problem.controls)))[1:]

    def values(self, controls: Array) -> Array:
        """The vector of slots for an array by interval, end and control."""
        return controls.ravel()[self._places]

    def forward(self, values: Array) -> ForwardPass:
        """Integrate the states under these control values, clipped to their bounds."""
        low, high = (bound[self.owners] for bound in self.mesh.problem.bounds)
        controls = np.append(np.clip(values, low, high), 0)[self.mesh.slots]
        mesh = self.mesh
        sides = np.concatenate([controls, controls[-1:, [1, 1]]])
        rows = np.column_stack(
            [mesh.times, np.append(mesh.lengths, 0), sides[:, 0], sides[:, 1], mesh.data[0], self.fires]
        )
        ends, starts, gained = (part.reshape(len(rows), -1) for part in self._forward(self.first, rows))
        ending = np.concatenate([mesh.times[-1:], ends[-1], controls[-1, 1], mesh.data[0, -1]])
        totals = gained.sum(axis=0) + call(self.form.terms, ending[None])[1][0]
        return ForwardPass(controls, rows, np.stack([starts[:-1], ends[:-1]], axis=1), ending, totals)

    def backward(self, run: ForwardPass, multipliers: Array) -> tuple[Array, float]:
        """Integrate the adjoints of a forward pass, given the multipliers of the totals.

        Returns the Hamiltonian's points by interval and end, and the Lagrangian's derivative in the final time.
        """
        mesh, size = self.mesh, len(self.first)
        final_gradient = call(self.form.end_element.gradient, pack(run.ending, multipliers)[None])[0][0]
        earlier = np.vstack([self.first, run.states[:, 1]])
        found = self._backward(
            final_gradient[1 : 1 + size], earlier[::-1], run.rows[::-1], np.tile(multipliers, len(earlier))
        )
        before, after = (part.reshape(len(earlier), -1)[::-1] for part in found)
        adjoints = np.stack([after[:-1], before[1:]], axis=1)
        points = pack(
            mesh.at(np.array([0, 1]))[..., None],
            run.states,
            run.controls,
            mesh.data[0, :-1, None],
            adjoints,
            multipliers,
        )
        return points, float(mesh.problem.hamiltonian.value(points[None, -1:, 1])[0] + final_gradient[0])

    def trajectory(self, run: ForwardPass, multipliers: Array) -> Trajectory:
        """A forward pass as a trajectory, with its states interpolated linearly."""
        states = run.states[:, :1] + radau.NODES[:, None] * (run.states[:, 1:] - run.states[:, :1])
        path_multipliers = np.zeros((1, len(self.mesh) + 1, 4, 0))
        return Trajectory(
            self.mesh,
            run.controls,
            states[None],
            run.totals[0],
            np.maximum(run.totals[1:], 0),
            multipliers[None],
            path_multipliers,
        )
