"""Direct transcription: a problem on a mesh as a nonlinear program, by Radau collocation.

Every constraint is elastic: it has a slack variable with an l1 penalty. The program is therefore always feasible, and
where the problem is not, it finds the nearest policy. See Betts (2010), chapter 4.
"""

from dataclasses import replace

import casadi as ca
import numpy as np

from epictl import limits
from epictl.control.direct.coordinates import Coordinates
from epictl.control.direct.variables import ControlValues, TimeVariables
from epictl.control.discretisation import radau
from epictl.control.discretisation.scales import Scales, state_scales
from epictl.control.discretisation.trajectory import Trajectory
from epictl.control.nlp import Element, NlpSolution, NonlinearProgram
from epictl.control.problem.standard_form import call
from epictl.model.numeric import Array, Indices, Mask

# In the program the objective has this size, which gives each variable a gradient of about one.
_OBJECTIVE_SIZE = 100.0
# Under a high penalty, violations dwarf the objective. Its scale is then this share of the penalised one.
_LEAST_PENALISED_SCALE = 1e-3


class Transcription:
    """The collocation `program` on the mesh of a guess, with the indices of its variables and rows.

    `nodes` indexes the state variables as `Trajectory.states` is laid out, and `slack` has a variable for each
    constraint. `total_rows` and `path_rows` are laid out as the trajectory's multipliers.
    """

    def __init__(self, guess: Trajectory, scales: Scales, warm: bool, monotone: bool = False) -> None:
        """Build the program. See `NonlinearProgram` for `warm` and `monotone`.

        From a poor guess, the states also get floors that keep them from going far below zero.
        """
        self.guess = guess
        self.scales = scales
        self.mesh = guess.mesh
        self.problem = guess.mesh.problem
        self.form = self.problem.form
        self.parameter_sets = self.problem.parameter_sets
        if guess.states.size > limits.COLLOCATION_VALUES:
            size = f"{guess.states.size:,} unknowns; the limit is {limits.COLLOCATION_VALUES:,}"
            raise self.problem.system.scenario.error(("model",), f"optimising it takes {size}. Use fewer strata")
        self.scale = scales.objective(guess)
        self.coordinates = Coordinates(guess, scales.logarithmic)
        measured = guess.measured()
        self.program = NonlinearProgram(
            max(self.scale, _LEAST_PENALISED_SCALE * scales.error_scale(measured)) / _OBJECTIVE_SIZE, warm, monotone
        )
        self.time_variables = TimeVariables(self.program, self.mesh)
        self.controls = ControlValues(self.program, guess, scales.controls(guess), self.scale)
        # The geometric mean of the sizes at which a slack matters to its constraint and to the objective.
        units = scales.constraints / (scales.penalty * _OBJECTIVE_SIZE) ** 0.5
        self.slack = self.program.variables(measured.residuals, units, 0)
        self.program.add_penalty(self.slack, self.scale * scales.penalty / scales.constraints)
        self._states(floored=not warm and not monotone)
        self._totals()
        self._dynamics()
        self._paths()

    def trajectory(self, solution: NlpSolution) -> Trajectory:
        """The trajectory that a solution of the program stands for, with its multipliers."""
        values = solution.variables
        row_multipliers = np.append(solution.multipliers, 0)
        residuals = values[self.slack]
        cost = solution.rows[0] - solution.penalty
        multipliers = row_multipliers[self.total_rows]
        multipliers[:, 0] = self.parameter_sets.weights
        path_multipliers = np.einsum("ckbp,bn->cknp", row_multipliers[self.path_rows], radau.BERNSTEIN)
        if self.mesh.peak_node is not None:
            path_multipliers[:, self.mesh.peak_node - 1, -1, -1] = -self.parameter_sets.weights
        mesh = replace(self.mesh, times=self.time_variables.times(values))
        states = self.coordinates.states(values[self.nodes], mesh.at(radau.NODES))
        return Trajectory(mesh, self.controls.values(values), states, cost, residuals, multipliers, path_multipliers)

    def _call(
        self, element: Element, intervals: Indices, fractions: Array, states: Indices, data: Array
    ) -> tuple[Indices, Indices]:
        """Call an element in every parameter set, at these fractions of these intervals."""
        inputs, outputs = self.program.calls(
            element, np.broadcast_to(data[:, :, None], (*states.shape[:3], data.shape[-1]))
        )
        size = states.shape[-1]
        self.time_variables.feed_time(inputs[..., 0], intervals, fractions)
        self.program.feed.add(inputs[..., 1 : 1 + size], states)
        self.controls.feed(inputs[..., 1 + size : 1 + size + len(self.problem.controls)], intervals, fractions)
        return inputs, outputs

    def _states(self, floored: bool) -> None:
        """Add the state variables. An interval starts from the end of the last one, unless a jump comes between."""
        program = self.program
        guess = self.guess.states
        logged = self.coordinates.logged
        self.start = self.coordinates.of(guess, self.mesh.at(radau.NODES))
        self.sizes = np.where(logged, 1, state_scales(guess, self.scales.states))
        floored_states = (guess.min(axis=(1, 2), keepdims=True) >= 0) & ~logged & floored
        low = np.where(floored_states, -0.1 * self.sizes[:, :, None], -np.inf)
        stages = program.variables(self.start[:, :, 1:], self.sizes[:, :, None], low)
        first = self.coordinates.of(self.problem.initial_states, self.mesh.times[0])
        starts = np.concatenate([program.variables(first, 1, first, first)[:, None], stages[:, :, -1]], axis=1)
        jumps, count = self.mesh.jumps, len(self.mesh)
        for number in sorted(set(jumps.values())):
            nodes = np.array([node for node, own in jumps.items() if own == number])
            for part, fraction in ((nodes[nodes < count], 0), (nodes[nodes == count], 1)):
                if len(part):
                    starts[:, part] = self._jump(number, part, fraction, starts[:, part])
        self.nodes = np.concatenate([starts[:, :-1, None], stages], axis=2)
        self.final = starts[:, -1:]

    def _jump(self, number: int, nodes: Indices, fraction: int, before: Indices) -> Indices:
        """Add the states after a jump at these nodes. `fraction` is 1 at the final node, or else 0."""
        program, intervals = self.program, nodes - fraction
        element = self.coordinates.element(self.problem.jumps.elements[number], "states")
        data = self.mesh.data[:, nodes]
        _, outputs = self._call(element, intervals, np.array([fraction]), before[:, :, None], data)
        after = program.variables(self.start[:, intervals, -fraction], self.sizes[:, intervals])
        rows = program.rows(self.sizes[:, intervals])
        program.linear.add(rows, after, -1)
        program.collect.add(rows, outputs[:, :, 0])
        return after

    def _totals(self) -> None:
        """Add the rows of the totals and their terminal terms. Each parameter set adds its share to the objective."""
        count = len(self.form.total_constraints)
        rows = self.program.rows(self.scales.constraints[:count], -np.inf, 0, self.parameter_sets.enforced[:, :count])
        self.program.linear.add(rows, self.slack[:count], -1)
        self.total_rows = np.column_stack([np.zeros(len(rows), int), rows])
        self.total_weights = np.column_stack([self.parameter_sets.weights, np.ones(rows.shape)])
        last = np.array([len(self.mesh) - 1])
        data = self.mesh.data[:, -1:]
        element = self.coordinates.element(self.form.end_element)
        self.ending = self._call(element, last, np.ones(1), self.final[:, :, None], data)[1][:, 0, 0]
        self.program.collect.add(self.total_rows, self.ending[:, : count + 1], self.total_weights)

    def _dynamics(self) -> None:
        """Add the collocation equations, and the quadrature of the running terms."""
        program = self.program
        intervals = np.arange(len(self.mesh))
        size = self.nodes.shape[-1]
        stages, data = self.nodes[:, :, 1:], self.mesh.data[:, :-1]
        element = self.coordinates.element(self.form.stage_element, "changes")
        inputs, outputs = self._call(element, intervals, radau.STAGES, stages, data)
        self.time_variables.feed_length(inputs[..., -1])
        outputs = self._kinks(inputs, outputs)
        rows = program.rows(np.broadcast_to(self.sizes[:, :, None], stages.shape))
        program.linear.add(rows[:, :, :, None], self.nodes[:, :, None], radau.slopes_at(radau.STAGES)[..., None])
        program.collect.add(rows, outputs[..., :size], -1)
        weights = self.total_weights[:, None, None] * radau.WEIGHTS[:, None]
        program.collect.add(self.total_rows[:, None, None], outputs[..., size:], weights)

    def _kinks(self, inputs: Indices, outputs: Indices) -> Indices:
        """Give the stages their unknowns and equations for the kinks, and return their other outputs."""
        program = self.program
        count = 2 * len(self.form.kinks)
        widths = self.mesh.widths
        if widths is not None:
            distances = call(self.form.distances, self.guess.points(radau.STAGES))[0]
            sizes = np.hypot(distances, widths)
            reach = np.maximum(np.abs(distances).max(axis=(0, 1, 2)), widths)
            parts = program.variables(
                np.concatenate([sizes + distances, sizes - distances], -1) / 2, np.tile(reach, 2), 0
            )
            program.feed.add(inputs[..., -1 - count : -1], parts)
            products = program.rows(np.broadcast_to(reach**2, sizes.shape))
            rows = np.concatenate([program.rows(np.broadcast_to(reach, sizes.shape)), products], -1)
            program.collect.add(rows, outputs[..., :count])
        return outputs[..., count:]

    def _paths(self) -> None:
        """Bound the Bernstein coefficients of each path: a constraint by its slack, and a peak by a variable."""
        program = self.program
        form = self.form
        count = len(self.mesh)
        first = len(form.total_constraints)
        width = form.paths.numel()
        self.path_rows = np.full((len(self.nodes), count + 1, 4, width), -1)
        if not width:
            return
        element = self.coordinates.element(form.path_element)
        _, outputs = self._call(element, np.arange(count), radau.NODES, self.nodes, self.mesh.data[:, :-1])
        heights = call(form.terms, self.guess.points(radau.NODES))[2].max(axis=(1, 2))
        ceilings = np.broadcast_to(self.slack[first:], self.parameter_sets.enforced[:, first:].shape)
        wanted = self.parameter_sets.enforced[:, first:]
        sizes = self.scales.constraints[first:]
        if self.problem.has_peak:
            lowered = (self.parameter_sets.weights > 0) & (self.mesh.peak_node is None)
            peaks = program.variables(
                heights[:, -1], self.scale, *(np.where(lowered, end, 0) for end in (-np.inf, np.inf))
            )
            program.linear.add(0, peaks, self.parameter_sets.weights)
            ceilings = np.column_stack([ceilings, peaks])
            wanted = np.column_stack([wanted, lowered])
            sizes = np.append(sizes, self.scale)
        if self.mesh.peak_node is not None:
            program.collect.add(0, outputs[:, self.mesh.peak_node - 1, -1, -1], -self.parameter_sets.weights)
        self.path_rows = program.rows(sizes, -np.inf, 0, wanted[:, None, None] & self._distinct_coefficients())
        program.linear.add(self.path_rows, ceilings[:, None, None], -1)
        program.collect.add(self.path_rows[:, :-1, :, None], outputs[:, :, None], radau.BERNSTEIN[..., None])
        program.collect.add(self.path_rows[:, -1, 0], self.ending[:, first + 1 :])

    def _distinct_coefficients(self) -> Mask:
        """Which coefficients need a row. An interval's first repeats the one before, unless the path can jump there."""
        mesh, form = self.mesh, self.form
        inputs = ca.vertcat(form.u, form.schedules)
        follows_inputs = np.array([ca.depends_on(path, inputs) for path in ca.vertsplit(form.paths)])
        jumps = np.isin(np.arange(len(mesh) + 1), [0, *mesh.jumps])
        distinct = np.ones((len(mesh) + 1, 4, len(follows_inputs)), bool)
        distinct[:, 0] = jumps[:, None] | (mesh.is_phase_boundary[:, None] & follows_inputs)
        distinct[-1, 1:] = False
        return distinct
