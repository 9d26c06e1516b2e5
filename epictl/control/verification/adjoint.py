"""The adjoints along a trajectory, by integrating their equations backwards with Radau steps.

This takes nothing from the method that found the trajectory but the multipliers of the constraints, so it can check
either method.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from epictl.control.discretisation import radau
from epictl.control.discretisation.trajectory import Trajectory
from epictl.control.nlp import Element
from epictl.control.problem.standard_form import call, pack
from epictl.model.numeric import Array

# One Radau step is taken, backwards, between each two nodes of an interval.
_STEPS = np.diff(radau.NODES)
# The stages of those steps as fractions of an interval, and their quadrature weights.
SAMPLES: Array = np.concatenate([late - (late - early) * radau.STAGES for early, late in pairwise(radau.NODES)])
SAMPLE_WEIGHTS: Array = np.outer(_STEPS, radau.WEIGHTS).ravel()
# The stages' matrices are built in chunks of about this many entries, which bounds the memory.
_CELLS_AT_ONCE = 2_000_000


@dataclass(frozen=True)
class Adjoints:
    """The adjoints (costates) along a trajectory, in units of the cost per unit of each state.

    `samples` is indexed by parameter set, interval, SAMPLES and state. `nodes` is indexed likewise by `radau.NODES`,
    and holds the values just before the jumps that path multipliers cause. `final` is for the final state.

    `impulse_gradient` is the Lagrangian's gradient in the controls from what acts at instants, by interval, end and
    control. `final_time_gradient` is its derivative in the final time.
    """

    samples: Array
    nodes: Array
    final: Array
    impulse_gradient: Array
    final_time_gradient: float

    def at(self, trajectory: Trajectory, times: Array) -> Array:
        """The adjoints added over the parameter sets, with a row for each time. At an event, those after it."""
        intervals, fractions = trajectory.mesh.locate(times + trajectory.mesh.problem.instant / 100)
        steps = np.clip(np.searchsorted(radau.NODES, fractions, side="right") - 1, 0, 2)
        stages = self.samples.sum(axis=0).reshape(len(trajectory.mesh), 3, 3, -1)[intervals, steps]
        known = np.concatenate([self.nodes.sum(axis=0)[intervals, steps + 1][:, None], stages], axis=1)
        values = np.einsum("rn,rnx->rx", radau.values_at((radau.NODES[steps + 1] - fractions) / _STEPS[steps]), known)
        return np.where((times >= trajectory.mesh.times[-1])[:, None], self.final.sum(axis=0), values)


def integrate(trajectory: Trajectory) -> Adjoints:
    """Integrate the adjoint equations along a trajectory that has its multipliers."""
    return _BackwardPass(trajectory).run()


class _BackwardPass:
    """One integration of the adjoint equations, from the final time to the start."""

    def __init__(self, trajectory: Trajectory) -> None:
        self.trajectory = trajectory
        self.mesh = trajectory.mesh
        self.form = trajectory.mesh.problem.form
        self.size = trajectory.states.shape[-1]
        self.on_nodes = trajectory.points(radau.NODES)
        self.states = slice(1, 1 + self.size)
        self.controls = trajectory.mesh.problem.hamiltonian.controls
        self.impulse_gradient = np.zeros_like(trajectory.controls)

    def run(self) -> Adjoints:
        """Start from the transversality condition, and step back through each interval and each jump."""
        trajectory, count = self.trajectory, len(self.mesh)
        adjoint_jumps = self._vector_jacobian_product(
            self.form.path_element, self.on_nodes, trajectory.path_multipliers[:, :-1]
        )
        self.impulse_gradient += np.einsum(
            "cknu,ne->keu", adjoint_jumps[..., self.controls], np.column_stack([1 - radau.NODES, radau.NODES])
        )
        weights = np.hstack([trajectory.multipliers, trajectory.path_multipliers[:, -1, 0]])
        ending = self._vector_jacobian_product(self.form.end_element, self._final_point(), weights)
        self.impulse_gradient[-1, 1] += ending[:, self.controls].sum(axis=0)
        adjoint = self._before_events(count, ending[:, self.states])
        nodes = np.zeros_like(trajectory.states)
        samples = np.zeros((*trajectory.states.shape[:2], 3, 3, self.size))
        points = pack(trajectory.points(SAMPLES), trajectory.multipliers[:, None, None])
        chunk = max(_CELLS_AT_ONCE // (27 * len(adjoint) * self.size**2), 1)
        for stop in range(count, 0, -chunk):
            first = max(stop - chunk, 0)
            matrices, forcing = self._systems(points[:, first:stop], self.mesh.lengths[first:stop])
            for k in range(stop - 1, first - 1, -1):
                for step in (2, 1, 0):
                    adjoint = nodes[:, k, step + 1] = adjoint + adjoint_jumps[:, k, step + 1, self.states]
                    known = (forcing[:, k - first, step] + adjoint[:, None]).reshape(len(adjoint), -1, 1)
                    samples[:, k, step] = np.linalg.solve(matrices[:, k - first, step], known).reshape(-1, 3, self.size)
                    adjoint = samples[:, k, step, -1]
                nodes[:, k, 0] = adjoint + adjoint_jumps[:, k, 0, self.states]
                adjoint = self._before_events(k, nodes[:, k, 0])
        last = pack(self.on_nodes[:, -1:, -1], nodes[:, -1:, -1], trajectory.multipliers[:, None])
        final_time_gradient = (
            self.mesh.problem.hamiltonian.value(last)[0] + ending[:, 0].sum() + adjoint_jumps[:, -1, -1, 0].sum()
        )
        return Adjoints(
            samples.reshape(len(adjoint), count, 9, -1),
            nodes,
            ending[:, self.states],
            self.impulse_gradient,
            final_time_gradient,
        )

    def _systems(self, points: Array, lengths: Array) -> tuple[Array, Array]:
        """The matrices and the forcing terms for the stages of each step. The adjoint equation is linear."""
        shape, size = (*points.shape[:2], 3, 3), self.size
        transposed, gradient = (np.nan_to_num(part, posinf=0, neginf=0) for part in call(self.form.linearised, points))
        butcher = (lengths[:, None] * _STEPS)[..., None, None] * radau.MATRIX
        coupling = np.einsum("ksij,cksjab->cksiajb", butcher, transposed.reshape(*shape, size, size))
        matrices = np.eye(3 * size) - coupling.reshape(*shape[:3], 3 * size, 3 * size)
        return matrices, butcher @ gradient.reshape(*shape, size)

    def _vector_jacobian_product(self, element: Element, points: Array, weights: Array) -> Array:
        """The gradient in (t, x, u) of the element's weighted outputs, with zero where it is not finite."""
        return np.nan_to_num(call(element.gradient, pack(points, weights))[0], posinf=0, neginf=0)

    def _point_before_events(self, node: int) -> Array:
        """The point at a node before its events, for each parameter set."""
        final = node == len(self.mesh)
        point = self.on_nodes[:, node - final, -final].copy()
        point[:, self.controls.stop :] = self.mesh.data[:, node]
        point[:, self.states] = self.trajectory.states[:, node - 1, -1] if node else self.mesh.problem.initial_states
        return point

    def _final_point(self) -> Array:
        """The point at which the terminal terms are taken: after the events at the final time."""
        node = len(self.mesh)
        point = self._point_before_events(node)
        if node in self.mesh.jumps:
            point[:, self.states] = call(self.mesh.problem.jumps.functions[self.mesh.jumps[node]], point)[0]
        return point

    def _before_events(self, node: int, adjoint: Array) -> Array:
        """Across a jump x+ = g(x-), the adjoint before is the transposed Jacobian of g times the adjoint after."""
        if node not in self.mesh.jumps:
            return adjoint
        element = self.mesh.problem.jumps.elements[self.mesh.jumps[node]]
        gradient = self._vector_jacobian_product(element, self._point_before_events(node), adjoint)
        final = node == len(self.mesh)
        self.impulse_gradient[node - final, int(final)] += gradient[:, self.controls].sum(axis=0)
        return gradient[:, self.states]
