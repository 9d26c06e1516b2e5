"""One forward-backward sweep: the states forwards by RK4, then the adjoints backwards along the same steps."""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from epictl.control.discretisation import radau
from epictl.control.discretisation.mesh import Mesh
from epictl.control.discretisation.trajectory import Plan
from epictl.control.problem.standard_form import Graphs, call, pack
from epictl.model.numeric import Array, Bound, column


def step_functions(graphs: Graphs) -> tuple[ca.Function, ca.Function]:
    """A step fires its events, then crosses its interval. The backward step is the forward one's exact adjoint."""
    t, h, x, data = ca.SX.sym("t"), ca.SX.sym("h"), ca.SX.sym("x", graphs.x.numel()), graphs.data
    left, right = (ca.SX.sym(name, graphs.u.numel()) for name in ("left", "right"))
    fires, field = ca.SX.sym("fires", len(graphs.jumps)), graphs.function(graphs.rhs, graphs.running)
    row, after_events = column([t, h, left, right, data, fires]), x
    for number, jump in enumerate(graphs.jump_functions):
        after_events = ca.if_else(fires[number], jump(column([t, after_events, left, data])), after_events)
    start = ca.SX.sym("start", x.numel())
    end, gained, slope = start, 0, 0
    for share, weight in ((0, 1 / 6), (0.5, 1 / 3), (0.5, 1 / 3), (1, 1 / 6)):
        slope, running = field(column([t + share * h, start + share * h * slope, left + share * (right - left), data]))
        end, gained = end + weight * h * slope, gained + weight * h * running
    adjoint, prices = ca.SX.sym("adjoint", x.numel()), ca.SX.sym("prices", graphs.running.numel())
    at_start = ca.gradient(ca.dot(adjoint, end) + ca.dot(prices, gained), start)
    end, gained, at_start = ca.substitute([end, gained, at_start], [start], [after_events])
    before = ca.jtimes(after_events, x, at_start, True)
    forward = ca.Function("forward", [x, row], [ca.densify(part) for part in (end, after_events, gained)])
    return forward, ca.Function("backward", [adjoint, x, row, prices], [ca.densify(before), ca.densify(at_start)])


@dataclass(frozen=True)
class Forward:
    """`states` is indexed by interval, end and state. `ending` is the point at which the terminal terms are taken."""

    controls: Array
    rows: Array
    states: Array
    ending: Array
    totals: Array


class Sweeper:
    """It takes the controls as a vector, with a value for each of the mesh's slots: `levers` says whose each is, and
    `weights` for how long it acts. The last step has no length: it fires the events at the final time."""

    def __init__(self, mesh: Mesh, steps: tuple[ca.Function, ca.Function]) -> None:
        self.mesh, self.graphs, self.first = mesh, mesh.problem.graphs, mesh.problem.initial_states[0]
        self._forward, self._backward = (Bound(step.mapaccum(len(mesh) + 1)) for step in steps)
        self.fires = np.zeros((len(mesh) + 1, len(self.graphs.jumps)))
        for node, numbers in mesh.events.items():
            self.fires[node, numbers] = 1
        slots = mesh.slots.ravel()
        self._places = np.unique(slots, return_index=True)[1][int((slots < 0).any()) :]
        self.levers = self._places % len(mesh.problem.levers)
        self.weights = np.bincount(slots + 1, np.repeat(mesh.lengths / 2, 2 * len(mesh.problem.levers)))[1:]

    def values(self, controls: Array) -> Array:
        """The vector for an array by interval, end and lever."""
        return controls.ravel()[self._places]

    def forward(self, values: Array) -> Forward:
        low, high = (bound[self.levers] for bound in self.mesh.problem.bounds)
        controls = np.append(np.clip(values, low, high), 0)[self.mesh.slots]
        mesh, sides = self.mesh, np.concatenate([controls, controls[-1:, [1, 1]]])
        rows = np.column_stack(
            [mesh.times, np.append(mesh.lengths, 0), sides[:, 0], sides[:, 1], mesh.data[0], self.fires]
        )
        ends, starts, gained = (part.reshape(len(rows), -1) for part in self._forward(self.first, rows))
        ending = np.concatenate([mesh.times[-1:], ends[-1], controls[-1, 1], mesh.data[0, -1]])
        totals = gained.sum(axis=0) + call(self.graphs.goals, ending[None])[1][0]
        return Forward(controls, rows, np.stack([starts[:-1], ends[:-1]], axis=1), ending, totals)

    def backward(self, run: Forward, prices: Array) -> tuple[Array, float]:
        """The Hamiltonian's points by interval and end, and the Lagrangian's derivative in the final time."""
        mesh, size = self.mesh, len(self.first)
        pull = call(self.graphs.end_element.gradient, pack(run.ending, prices)[None])[0][0]
        earlier = np.vstack([self.first, run.states[:, 1]])
        found = self._backward(pull[1 : 1 + size], earlier[::-1], run.rows[::-1], np.tile(prices, len(earlier)))
        before, after = (part.reshape(len(earlier), -1)[::-1] for part in found)
        adjoints = np.stack([after[:-1], before[1:]], axis=1)
        points = pack(
            mesh.at(np.array([0, 1]))[..., None], run.states, run.controls, mesh.data[0, :-1, None], adjoints, prices
        )
        return points, float(mesh.problem.hamiltonian.value(points[None, -1:, 1])[0] + pull[0])

    def plan(self, run: Forward, prices: Array) -> Plan:
        states = run.states[:, :1] + radau.NODES[:, None] * (run.states[:, 1:] - run.states[:, :1])
        masses = np.zeros((1, len(self.mesh) + 1, 4, 0))
        return Plan(
            self.mesh, run.controls, states[None], run.totals[0], np.maximum(run.totals[1:], 0), prices[None], masses
        )
