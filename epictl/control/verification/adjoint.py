"""The adjoints of a plan, by integrating their equations backwards. This takes nothing from the method that found
the plan but the multipliers of the constraints, so it can check either method."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from epictl.control.discretisation import radau
from epictl.control.discretisation.trajectory import Plan
from epictl.control.nlp import Element
from epictl.control.problem.standard_form import call, pack
from epictl.model.numeric import Array

# One Radau step, backwards, between each two nodes of an interval. Its stages are where the evidence is sampled.
_STEPS = np.diff(radau.NODES)
SAMPLES: Array = np.concatenate([late - (late - early) * radau.STAGES for early, late in pairwise(radau.NODES)])
SAMPLE_WEIGHTS: Array = np.outer(_STEPS, radau.WEIGHTS).ravel()
_CELLS_AT_ONCE = 2_000_000


@dataclass(frozen=True)
class Adjoints:
    """`samples` is indexed by case, interval, SAMPLES and state, and `nodes` likewise by radau.NODES, taking each
    node from before its multiplier. `final` is for the final state.

    `pulses` is the Lagrangian's gradient in the controls from what acts at instants, by interval, end and lever.
    `clock` is its derivative in the final time.
    """

    samples: Array
    nodes: Array
    final: Array
    pulses: Array
    clock: float

    def at(self, plan: Plan, times: Array) -> Array:
        """Added over the cases: the rise of the cost per unit of each state. At an event, that is after it."""
        intervals, fractions = plan.mesh.locate(times + plan.mesh.problem.instant / 100)
        steps = np.clip(np.searchsorted(radau.NODES, fractions, side="right") - 1, 0, 2)
        stages = self.samples.sum(axis=0).reshape(len(plan.mesh), 3, 3, -1)[intervals, steps]
        known = np.concatenate([self.nodes.sum(axis=0)[intervals, steps + 1][:, None], stages], axis=1)
        values = np.einsum("rn,rnx->rx", radau.values_at((radau.NODES[steps + 1] - fractions) / _STEPS[steps]), known)
        return np.where((times >= plan.mesh.times[-1])[:, None], self.final.sum(axis=0), values)


def integrate(plan: Plan) -> Adjoints:
    return _Sweep(plan).run()


class _Sweep:
    def __init__(self, plan: Plan) -> None:
        self.plan, self.mesh, self.graphs = plan, plan.mesh, plan.mesh.problem.graphs
        self.size, self.on_nodes = plan.states.shape[-1], plan.points(radau.NODES)
        self.states, self.controls = slice(1, 1 + self.size), plan.mesh.problem.hamiltonian.controls
        self.pulses = np.zeros_like(plan.controls)

    def run(self) -> Adjoints:
        plan, count = self.plan, len(self.mesh)
        kicks = self._pull(self.graphs.path_element, self.on_nodes, plan.masses[:, :-1])
        self.pulses += np.einsum(
            "cknu,ne->keu", kicks[..., self.controls], np.column_stack([1 - radau.NODES, radau.NODES])
        )
        weights = np.hstack([plan.prices, plan.masses[:, -1, 0]])
        ending = self._pull(self.graphs.end_element, self._through_events(count)[-1], weights)
        self.pulses[-1, 1] += ending[:, self.controls].sum(axis=0)
        adjoint = self._before_events(count, ending[:, self.states])
        nodes, samples = np.zeros_like(plan.states), np.zeros((*plan.states.shape[:2], 3, 3, self.size))
        points = pack(plan.points(SAMPLES), plan.prices[:, None, None])
        chunk = max(_CELLS_AT_ONCE // (27 * len(adjoint) * self.size**2), 1)
        for stop in range(count, 0, -chunk):
            first = max(stop - chunk, 0)
            matrices, forcing = self._systems(points[:, first:stop], self.mesh.lengths[first:stop])
            for k in range(stop - 1, first - 1, -1):
                for step in (2, 1, 0):
                    adjoint = nodes[:, k, step + 1] = adjoint + kicks[:, k, step + 1, self.states]
                    known = (forcing[:, k - first, step] + adjoint[:, None]).reshape(len(adjoint), -1, 1)
                    samples[:, k, step] = np.linalg.solve(matrices[:, k - first, step], known).reshape(-1, 3, self.size)
                    adjoint = samples[:, k, step, -1]
                nodes[:, k, 0] = adjoint + kicks[:, k, 0, self.states]
                adjoint = self._before_events(k, nodes[:, k, 0])
        last = pack(self.on_nodes[:, -1:, -1], nodes[:, -1:, -1], plan.prices[:, None])
        clock = self.mesh.problem.hamiltonian.value(last)[0] + ending[:, 0].sum() + kicks[:, -1, -1, 0].sum()
        return Adjoints(samples.reshape(len(adjoint), count, 9, -1), nodes, ending[:, self.states], self.pulses, clock)

    def _systems(self, points: Array, lengths: Array) -> tuple[Array, Array]:
        """The adjoint equation is linear, so the stages of each step solve one linear system."""
        shape, size = (*points.shape[:2], 3, 3), self.size
        transposed, gradient = (
            np.nan_to_num(part, posinf=0, neginf=0) for part in call(self.graphs.linearised, points)
        )
        butcher = (lengths[:, None] * _STEPS)[..., None, None] * radau.MATRIX
        coupling = np.einsum("ksij,cksjab->cksiajb", butcher, transposed.reshape(*shape, size, size))
        matrices = np.eye(3 * size) - coupling.reshape(*shape[:3], 3 * size, 3 * size)
        return matrices, butcher @ gradient.reshape(*shape, size)

    def _pull(self, element: Element, points: Array, weights: Array) -> Array:
        return np.nan_to_num(call(element.gradient, pack(points, weights))[0], posinf=0, neginf=0)

    def _through_events(self, node: int) -> list[Array]:
        """The point at a node before each of its events, and after the last."""
        final = node == len(self.mesh)
        point = self.on_nodes[:, node - final, -final].copy()
        point[:, self.controls.stop :] = self.mesh.data[:, node]
        point[:, self.states] = self.plan.states[:, node - 1, -1] if node else self.mesh.problem.initial_states
        points = [point]
        for number in self.mesh.events.get(node, ()):
            points.append(points[-1].copy())
            points[-1][:, self.states] = call(self.graphs.jump_functions[number], points[-2])[0]
        return points

    def _before_events(self, node: int, adjoint: Array) -> Array:
        """Across a jump x+ = g(x-), the adjoint before is the transposed Jacobian of g times the adjoint after."""
        numbers, final = self.mesh.events.get(node, []), node == len(self.mesh)
        for number, point in zip(numbers[::-1], self._through_events(node)[-2::-1] if numbers else (), strict=True):
            gradient = self._pull(self.graphs.jump_elements[number], point, adjoint)
            self.pulses[node - final, int(final)] += gradient[:, self.controls].sum(axis=0)
            adjoint = gradient[:, self.states]
        return adjoint
