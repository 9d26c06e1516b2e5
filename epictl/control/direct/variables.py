"""The variables of a transcription that all parameter sets share: the times of the mesh, and the controls."""

import numpy as np

from epictl.control.discretisation.mesh import Mesh
from epictl.control.discretisation.trajectory import Trajectory
from epictl.control.nlp import NonlinearProgram
from epictl.model.numeric import Array, Indices

# On a singular arc, fast oscillation leaves the objective unchanged. A penalty on total variation prevents it and
# leaves a true jump sharp. This is the share of the objective's scale for each pass through a control's range.
_VARIATION_COST = 3e-7
# In one solve a switch moves by this share of the horizon at most, since the mesh is stretched with it.
_LONGEST_MOVE = 0.04
# A control within this share of its size from a bound is put on it. The barrier holds an affine one further off.
_AFFINE_ON_A_BOUND = 1e-6
# The same for any other control: twice IPOPT's tolerance.
_ON_A_BOUND = 2e-8


class TimeVariables:
    """The times of a mesh in a program: a variable for each phase boundary, with equal bounds if it cannot move.

    Every other time lies at a fixed share of the way between two of them.
    """

    def __init__(self, program: NonlinearProgram, mesh: Mesh) -> None:
        problem = mesh.problem
        nodes = np.flatnonzero(mesh.is_phase_boundary)
        times = mesh.times[nodes]
        span = mesh.times[-1] - mesh.times[0]
        fixed = mesh.is_break[nodes] | np.isin(times, mesh.pinned)
        low, high = (times + np.where(fixed, 0, side * _LONGEST_MOVE * span) for side in (-1, 1))
        low[nodes == mesh.peak_node] = -np.inf
        high[nodes == mesh.peak_node] = np.inf
        low[-1], high[-1] = problem.end_range(times[-1])
        self.program, self.mesh, self.nodes = program, mesh, nodes
        self.boundaries = program.variables(times, span, low, high)
        moving = low < high
        rows = program.rows(np.full(len(nodes) - 1, span), 2 * problem.instant, np.inf, moving[1:] | moving[:-1])
        program.linear.add(rows[:, None], np.column_stack([self.boundaries[:-1], self.boundaries[1:]]), [-1, 1])
        phase = np.cumsum(mesh.is_phase_boundary[:-1]) - 1
        self.ends = np.column_stack([self.boundaries[phase], self.boundaries[phase + 1]])
        self.offsets = (mesh.times[:-1] - times[phase]) / np.diff(times)[phase]
        self.shares = mesh.lengths / np.diff(times)[phase]

    def feed_time(self, inputs: Indices, intervals: Indices, fractions: Array) -> None:
        """Set inputs of elements to the times at these fractions of these intervals."""
        share = self.offsets[intervals, None] + self.shares[intervals, None] * fractions
        self.program.feed.add(inputs[..., None], self.ends[intervals, None], np.stack([1 - share, share], axis=-1))

    def feed_length(self, inputs: Indices) -> None:
        """Set inputs of elements, indexed last by interval and stage, to the lengths of their intervals."""
        self.program.feed.add(inputs[..., None], self.ends[:, None], self.shares[:, None, None] * [-1, 1])

    def times(self, values: Array) -> Array:
        """The nodes of the mesh, given the values of all the program's variables."""
        first, last = values[self.ends].T
        times = np.append(first + self.offsets * (last - first), 0)
        times[self.nodes] = values[self.boundaries]
        return times


class ControlValues:
    """The controls in a program: a variable for each of the mesh's slots. `owners` gives each slot's control."""

    def __init__(self, program: NonlinearProgram, guess: Trajectory, sizes: Array, objective_scale: float) -> None:
        problem, slots = guess.mesh.problem, guess.mesh.slots
        inside = slots >= 0
        self.program = program
        self.owners = np.zeros(slots.max() + 1, int)
        self.owners[slots[inside]] = np.nonzero(inside)[2]
        self.low, self.high = (bound[self.owners] for bound in problem.bounds)
        self.sizes = sizes[self.owners]
        self.margins = self.sizes * np.where(problem.form.affine, _AFFINE_ON_A_BOUND, _ON_A_BOUND)[self.owners]
        lengths = np.broadcast_to(guess.mesh.lengths[:, None, None], slots.shape)[inside]
        start = np.bincount(slots[inside], guess.controls[inside] * lengths) / np.bincount(slots[inside], lengths)
        for j, control in enumerate(problem.controls):
            # Levels are chosen by a search, outside the program.
            if control.levels is not None:
                own = self.owners == j
                self.low[own] = self.high[own] = control.levels[
                    np.abs(start[own, None] - control.levels).argmin(axis=1)
                ]
        self.variables = program.variables(start, self.sizes, self.low, self.high)
        self.index = np.append(self.variables, -1)[slots]
        regularised = np.array(problem.form.affine) & [control.change_times is None for control in problem.controls]
        pairs = np.flatnonzero((np.diff(self.owners) == 0) & (regularised[self.owners] & (self.low < self.high))[1:])
        variations = program.variables(np.abs(np.diff(start)[pairs]), self.sizes[pairs])
        program.add_penalty(variations, _VARIATION_COST * objective_scale / self.sizes[pairs])
        terms = np.column_stack([variations, self.variables[pairs], self.variables[pairs + 1]])
        for sign in (1, -1):
            program.linear.add(program.rows(self.sizes[pairs], 0, np.inf)[:, None], terms, [1, sign, -sign])

    def feed(self, inputs: Indices, intervals: Indices, fractions: Array) -> None:
        """Set inputs of elements to the controls at these fractions of these intervals."""
        weights = np.column_stack([1 - fractions, fractions])[..., None]
        self.program.feed.add(inputs[..., None, :], self.index[intervals, None], weights)

    def values(self, values: Array) -> Array:
        """The controls by interval, end and control, given the values of all the program's variables.

        An interior-point method stops just short of a bound, so a value that is very near one is put on it.
        """
        found = values.copy()
        for bound in (self.low, self.high):
            near = np.abs(found[self.variables] - bound) < self.margins
            found[self.variables[near]] = bound[near]
        return np.append(found, 0)[self.index]
