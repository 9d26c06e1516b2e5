"""The unknowns of a transcription that all cases share: the times of the mesh, and the controls."""

import numpy as np

from epictl.control.discretisation.mesh import Mesh
from epictl.control.discretisation.trajectory import Plan
from epictl.control.nlp import Index, Program
from epictl.model.numeric import Array

# On a singular arc the objective is blind to fast oscillation. This share of the objective's scale is charged for
# each swing through a control's range, which picks the calm policy and leaves a true jump sharp.
_VARIATION_COST = 3e-7
# In one solve a switch moves by this share of the horizon at most, since the mesh is stretched with it.
_LONGEST_MOVE = 0.04


class Clock:
    """A variable for each anchor of the mesh. Every other time lies at a fixed share between two of them."""

    def __init__(self, program: Program, mesh: Mesh) -> None:
        problem, nodes = mesh.problem, np.flatnonzero(mesh.is_anchor)
        times, span = mesh.times[nodes], mesh.times[-1] - mesh.times[0]
        fixed = mesh.is_break[nodes] | np.isin(times, mesh.pinned)
        low, high = (times + np.where(fixed, 0, side * _LONGEST_MOVE * span) for side in (-1, 1))
        low[nodes == mesh.summit], high[nodes == mesh.summit] = -np.inf, np.inf
        low[-1], high[-1] = problem.end_range(times[-1])
        self.program, self.mesh, self.nodes = program, mesh, nodes
        self.anchors = program.variables(times, span, low, high)
        moving = low < high
        rows = program.rows(np.full(len(nodes) - 1, span), 2 * problem.instant, np.inf, moving[1:] | moving[:-1])
        program.linear.add(rows[:, None], np.column_stack([self.anchors[:-1], self.anchors[1:]]), [-1, 1])
        phase = np.cumsum(mesh.is_anchor[:-1]) - 1
        self.ends = np.column_stack([self.anchors[phase], self.anchors[phase + 1]])
        self.offsets = (mesh.times[:-1] - times[phase]) / np.diff(times)[phase]
        self.shares = mesh.lengths / np.diff(times)[phase]

    def feed_time(self, inputs: Index, intervals: Index, fractions: Array) -> None:
        share = self.offsets[intervals, None] + self.shares[intervals, None] * fractions
        self.program.feed.add(inputs[..., None], self.ends[intervals, None], np.stack([1 - share, share], axis=-1))

    def feed_length(self, inputs: Index) -> None:
        self.program.feed.add(inputs[..., None], self.ends[:, None], self.shares[:, None, None] * [-1, 1])

    def times(self, values: Array) -> Array:
        first, last = values[self.ends].T
        times = np.append(first + self.offsets * (last - first), 0)
        times[self.nodes] = values[self.anchors]
        return times


class Controls:
    """A variable for each of the mesh's slots."""

    def __init__(self, program: Program, guess: Plan, sizes: Array, objective_scale: float) -> None:
        problem, slots = guess.mesh.problem, guess.mesh.slots
        inside = slots >= 0
        self.program, self.lever = program, np.zeros(slots.max() + 1, int)
        self.lever[slots[inside]] = np.nonzero(inside)[2]
        self.low, self.high = (bound[self.lever] for bound in problem.bounds)
        self.sizes = sizes[self.lever]
        self.margins = self.sizes * np.where(problem.graphs.affine, 1e-6, 2e-8)[self.lever]
        lengths = np.broadcast_to(guess.mesh.lengths[:, None, None], slots.shape)[inside]
        start = np.bincount(slots[inside], guess.controls[inside] * lengths) / np.bincount(slots[inside], lengths)
        for j, lever in enumerate(problem.levers):
            # Levels are chosen by a search, outside the program.
            if lever.levels is not None:
                own = self.lever == j
                self.low[own] = self.high[own] = lever.levels[np.abs(start[own, None] - lever.levels).argmin(axis=1)]
        self.variables = program.variables(start, self.sizes, self.low, self.high)
        self.index = np.append(self.variables, -1)[slots]
        calmed = np.array(problem.graphs.affine) & [lever.changes is None for lever in problem.levers]
        pairs = np.flatnonzero((np.diff(self.lever) == 0) & (calmed[self.lever] & (self.low < self.high))[1:])
        swings = program.variables(np.abs(np.diff(start)[pairs]), self.sizes[pairs])
        program.charge(swings, _VARIATION_COST * objective_scale / self.sizes[pairs])
        terms = np.column_stack([swings, self.variables[pairs], self.variables[pairs + 1]])
        for sign in (1, -1):
            program.linear.add(program.rows(self.sizes[pairs], 0, np.inf)[:, None], terms, [1, sign, -sign])

    def feed(self, inputs: Index, intervals: Index, fractions: Array) -> None:
        weights = np.column_stack([1 - fractions, fractions])[..., None]
        self.program.feed.add(inputs[..., None, :], self.index[intervals, None], weights)

    def values(self, values: Array) -> Array:
        """By interval, end and lever. An interior-point method stops just short of a bound; this goes onto it."""
        found = values.copy()
        for bound in (self.low, self.high):
            near = np.abs(found[self.variables] - bound) < self.margins
            found[self.variables[near]] = bound[near]
        return np.append(found, 0)[self.index]
