"""The direct transcription: a problem on a mesh as a nonlinear program, by Radau collocation.

Every limit is elastic: it may be broken at a high price. The program is therefore always feasible, and where the
problem is not, it finds the nearest policy.
"""

from dataclasses import replace

import casadi as ca
import numpy as np

from epictl import limits
from epictl.control.direct.coordinates import Coordinates
from epictl.control.direct.variables import Clock, Controls
from epictl.control.discretisation import radau
from epictl.control.discretisation.scales import Scales, state_scales
from epictl.control.discretisation.trajectory import Plan
from epictl.control.nlp import Answer, Element, Index, Program
from epictl.control.problem.standard_form import call
from epictl.model.numeric import Array

# In the program the objective has this size, which gives each variable a gradient of about one.
_OBJECTIVE_SIZE = 100.0


class Transcription:
    def __init__(self, guess: Plan, scales: Scales, warm: bool, steady: bool = False) -> None:
        """See Program for `warm` and `steady`. From a poor guess, it also helps to keep states from going negative."""
        self.guess, self.scales, self.mesh, self.problem = guess, scales, guess.mesh, guess.mesh.problem
        self.graphs, self.cases = self.problem.graphs, self.problem.cases
        if guess.states.size > limits.COLLOCATION_VALUES:
            size = f"{guess.states.size:,} unknowns; the limit is {limits.COLLOCATION_VALUES:,}"
            raise self.problem.system.scenario.error(("model",), f"optimising it takes {size}. Use fewer strata")
        self.scale = scales.objective(guess)
        self.coordinates, measured = Coordinates(guess, scales.logarithmic), guess.measured()
        # Under a high penalty, broken limits dwarf the objective.
        self.program = Program(max(self.scale, 1e-3 * scales.stake(measured)) / _OBJECTIVE_SIZE, warm, steady)
        self.clock = Clock(self.program, self.mesh)
        self.controls = Controls(self.program, guess, scales.controls(guess), self.scale)
        # Halfway between the size at which a slack matters to its limit, and that at which it does to the objective.
        units = scales.limits / (scales.penalty * _OBJECTIVE_SIZE) ** 0.5
        self.slack = self.program.variables(measured.excess, units, 0)
        self.program.charge(self.slack, self.scale * scales.penalty / scales.limits)
        self._states(guarded=not warm and not steady)
        self._totals()
        self._dynamics()
        self._paths()

    def plan(self, answer: Answer) -> Plan:
        values, multipliers = answer.variables, np.append(answer.multipliers, 0)
        excess, cost = values[self.slack], answer.rows[0] - answer.charges
        prices = multipliers[self.total_rows]
        prices[:, 0] = self.cases.weights
        masses = np.einsum("ckbp,bn->cknp", multipliers[self.path_rows], radau.BERNSTEIN)
        if self.mesh.summit is not None:
            masses[:, self.mesh.summit - 1, -1, -1] = -self.cases.weights
        mesh = replace(self.mesh, times=self.clock.times(values))
        states = self.coordinates.states(values[self.nodes], mesh.at(radau.NODES))
        return Plan(mesh, self.controls.values(values), states, cost, excess, prices, masses)

    def _call(
        self, element: Element, intervals: Index, fractions: Array, states: Index, data: Array
    ) -> tuple[Index, Index]:
        """Call an element in every case, at these fractions of these intervals."""
        inputs, outputs = self.program.calls(
            element, np.broadcast_to(data[:, :, None], (*states.shape[:3], data.shape[-1]))
        )
        size = states.shape[-1]
        self.clock.feed_time(inputs[..., 0], intervals, fractions)
        self.program.feed.add(inputs[..., 1 : 1 + size], states)
        self.controls.feed(inputs[..., 1 + size : 1 + size + len(self.problem.levers)], intervals, fractions)
        return inputs, outputs

    def _states(self, guarded: bool) -> None:
        """An interval starts from the end of the last one, unless events come between."""
        program, guess, logged = self.program, self.guess.states, self.coordinates.logged
        self.start = self.coordinates.of(guess, self.mesh.at(radau.NODES))
        self.sizes = np.where(logged, 1, state_scales(guess, self.scales.states))
        guarded_states = (guess.min(axis=(1, 2), keepdims=True) >= 0) & ~logged & guarded
        low = np.where(guarded_states, -0.1 * self.sizes[:, :, None], -np.inf)
        stages = program.variables(self.start[:, :, 1:], self.sizes[:, :, None], low)
        first = self.coordinates.of(self.problem.initial_states, self.mesh.times[0])
        starts = np.concatenate([program.variables(first, 1, first, first)[:, None], stages[:, :, -1]], axis=1)
        fired, count = self.mesh.events, len(self.mesh)
        for turn in range(max(map(len, fired.values()), default=0)):
            for number in {numbers[turn] for numbers in fired.values() if turn < len(numbers)}:
                nodes = np.array([node for node, numbers in fired.items() if numbers[turn : turn + 1] == [number]])
                for part, fraction in ((nodes[nodes < count], 0), (nodes[nodes == count], 1)):
                    if len(part):
                        starts[:, part] = self._jump(number, part, fraction, starts[:, part])
        self.nodes, self.final = np.concatenate([starts[:, :-1, None], stages], axis=2), starts[:, -1:]

    def _jump(self, number: int, nodes: Index, fraction: int, before: Index) -> Index:
        program, intervals = self.program, nodes - fraction
        element, data = self.coordinates.element(self.graphs.jump_elements[number], "states"), self.mesh.data[:, nodes]
        _, outputs = self._call(element, intervals, np.array([fraction]), before[:, :, None], data)
        after = program.variables(self.start[:, intervals, -fraction], self.sizes[:, intervals])
        rows = program.rows(self.sizes[:, intervals])
        program.linear.add(rows, after, -1)
        program.collect.add(rows, outputs[:, :, 0])
        return after

    def _totals(self) -> None:
        """The rows of the totals, by case. Each case adds its weighted share to the objective's."""
        count = len(self.graphs.total_limits)
        rows = self.program.rows(self.scales.limits[:count], -np.inf, 0, self.cases.enforced[:, :count])
        self.program.linear.add(rows, self.slack[:count], -1)
        self.total_rows = np.column_stack([np.zeros(len(rows), int), rows])
        self.total_weights = np.column_stack([self.cases.weights, np.ones(rows.shape)])
        last, data = np.array([len(self.mesh) - 1]), self.mesh.data[:, -1:]
        element = self.coordinates.element(self.graphs.end_element)
        self.ending = self._call(element, last, np.ones(1), self.final[:, :, None], data)[1][:, 0, 0]
        self.program.collect.add(self.total_rows, self.ending[:, : count + 1], self.total_weights)

    def _dynamics(self) -> None:
        program, intervals, size = self.program, np.arange(len(self.mesh)), self.nodes.shape[-1]
        stages, data = self.nodes[:, :, 1:], self.mesh.data[:, :-1]
        element = self.coordinates.element(self.graphs.stage_element, "changes")
        inputs, outputs = self._call(element, intervals, radau.STAGES, stages, data)
        self.clock.feed_length(inputs[..., -1])
        outputs = self._kinks(inputs, outputs)
        rows = program.rows(np.broadcast_to(self.sizes[:, :, None], stages.shape))
        program.linear.add(rows[:, :, :, None], self.nodes[:, :, None], radau.slopes_at(radau.STAGES)[..., None])
        program.collect.add(rows, outputs[..., :size], -1)
        weights = self.total_weights[:, None, None] * radau.WEIGHTS[:, None]
        program.collect.add(self.total_rows[:, None, None], outputs[..., size:], weights)

    def _kinks(self, inputs: Index, outputs: Index) -> Index:
        """Give the stages their unknowns and equations for the kinks, and return their other outputs."""
        program, count, widths = self.program, 2 * len(self.graphs.kinks), self.mesh.widths
        if widths is not None:
            distances = call(self.graphs.distances, self.guess.points(radau.STAGES))[0]
            sizes, reach = np.hypot(distances, widths), np.maximum(np.abs(distances).max(axis=(0, 1, 2)), widths)
            parts = program.variables(
                np.concatenate([sizes + distances, sizes - distances], -1) / 2, np.tile(reach, 2), 0
            )
            program.feed.add(inputs[..., -1 - count : -1], parts)
            products = program.rows(np.broadcast_to(reach**2, sizes.shape))
            rows = np.concatenate([program.rows(np.broadcast_to(reach, sizes.shape)), products], -1)
            program.collect.add(rows, outputs[..., :count])
        return outputs[..., count:]

    def _paths(self) -> None:
        """Bound the Bernstein coefficients of each path: a limit by its slack, and a peak by a variable."""
        program, graphs, count = self.program, self.graphs, len(self.mesh)
        first, width = len(graphs.total_limits), graphs.paths.numel()
        self.path_rows = np.full((len(self.nodes), count + 1, 4, width), -1)
        if not width:
            return
        element = self.coordinates.element(graphs.path_element)
        _, outputs = self._call(element, np.arange(count), radau.NODES, self.nodes, self.mesh.data[:, :-1])
        heights = call(graphs.goals, self.guess.points(radau.NODES))[2].max(axis=(1, 2))
        ceilings, wanted = (
            np.broadcast_to(self.slack[first:], self.cases.enforced[:, first:].shape),
            self.cases.enforced[:, first:],
        )
        sizes = self.scales.limits[first:]
        if self.problem.has_peak:
            lowered = (self.cases.weights > 0) & (self.mesh.summit is None)
            peaks = program.variables(
                heights[:, -1], self.scale, *(np.where(lowered, end, 0) for end in (-np.inf, np.inf))
            )
            program.linear.add(0, peaks, self.cases.weights)
            ceilings, wanted = np.column_stack([ceilings, peaks]), np.column_stack([wanted, lowered])
            sizes = np.append(sizes, self.scale)
        if self.mesh.summit is not None:
            program.collect.add(0, outputs[:, self.mesh.summit - 1, -1, -1], -self.cases.weights)
        self.path_rows = program.rows(sizes, -np.inf, 0, wanted[:, None, None] & self._distinct_coefficients())
        program.linear.add(self.path_rows, ceilings[:, None, None], -1)
        program.collect.add(self.path_rows[:, :-1, :, None], outputs[:, :, None], radau.BERNSTEIN[..., None])
        program.collect.add(self.path_rows[:, -1, 0], self.ending[:, first + 1 :])

    def _distinct_coefficients(self) -> np.ndarray:
        """An interval's first coefficient repeats the one before it, unless the path can jump there."""
        mesh, graphs = self.mesh, self.graphs
        inputs = ca.vertcat(graphs.u, graphs.schedules)
        follows_inputs = np.array([ca.depends_on(path, inputs) for path in ca.vertsplit(graphs.paths)])
        jumps = np.isin(np.arange(len(mesh) + 1), [0, *mesh.events])
        distinct = np.ones((len(mesh) + 1, 4, len(follows_inputs)), bool)
        distinct[:, 0], distinct[-1, 1:] = jumps[:, None] | (mesh.is_anchor[:, None] & follows_inputs), False
        return distinct
