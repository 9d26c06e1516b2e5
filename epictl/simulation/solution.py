"""The continuous solution of a run: values at any time, and true peaks."""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from epictl.model.algebra import KINKS
from epictl.model.numeric import Array, Indices, Mask, map_rows
from epictl.model.system import System
from epictl.simulation.ode import polynomial
from epictl.simulation.timeline import Timeline, resolution
from epictl.tolerances import CONSTANT_OUTPUT, HUGE, SAME_HEIGHT

# A switch on the state that only an output has is no stop of the run, and stays in the graph as one of these.
_JUMPS = frozenset([ca.OP_LT, ca.OP_LE, ca.OP_FLOOR, ca.OP_CEIL])
_CELLS_AT_ONCE = 50_000
# Within a step or its neighbour, a point must be higher by this share to count: a few dozen rounding errors.
_ROUNDING = 1e-14
# A step may hold a kink if its polynomial's roughness is over this share of the maximum.
_ROUGH = 1e-9
# A search on grids narrows eightfold with each, so it ends within 1e-12 of a step.
_SEARCH_GRID, _SEARCH_ROUNDS = np.linspace(-1, 1, 17), 13


@dataclass(frozen=True)
class Solution:
    """The piecewise polynomial solution of one run at the constants p.

    Step k runs from `starts[k]` to `ends[k]`, inside the segment `segments[k]` of the timeline.

    `nodes[k]` holds the states, then the integrals, at polynomial.NODES. The last step has no length: it holds the
    values after any event at the final time. `fired` lists the time and number of each threshold event.
    `modes[k]` holds the modes of the switches on the state in step k, if there are any.
    """

    system: System
    p: Array
    timeline: Timeline
    starts: Array
    ends: Array
    segments: Indices
    nodes: Array
    fired: tuple[tuple[float, int], ...]
    warnings: tuple[str, ...] = ()
    modes: Array | None = None

    @property
    def integrals(self) -> Array:
        """The integrals over the whole run."""
        return self.nodes[-1, -1, len(self.system.states) :]

    def locate(self, times: Array) -> tuple[Indices, Array]:
        """The step and the fraction of it for each time. At a jump, that is the side after it."""
        times = np.asarray(times, dtype=float)
        nudged = times + resolution(self.starts[0], self.ends[-1])
        steps = np.maximum(np.searchsorted(self.starts, nudged, side="right") - 1, 0)
        lengths = self.ends[steps] - self.starts[steps]
        return steps, np.clip((times - self.starts[steps]) / np.where(lengths > 0, lengths, np.inf), 0, 1)

    def states(self, times: Array) -> Array:
        """A row of states, then integrals, for each time."""
        return self._interpolate(*self.locate(times))

    def inputs_at(self, times: Array, steps: Indices) -> Array:
        """A row of w for each time, which lies in the step given for it."""
        inputs = self.timeline.inputs_at(times, self.segments[steps])
        if self.modes is not None:
            inputs[:, np.flatnonzero(~self.system.switches.timed)] = self.modes[steps]
        return inputs

    def evaluate(self, graph: ca.SX, times: Array) -> Array:
        """A row of the graph's values for each time."""
        return self.evaluate_in(self.system.function(ca.densify(graph)), *self.locate(times))

    def evaluate_in(self, function: ca.Function, steps: Indices, fractions: Array) -> Array:
        """A row of the values of a function of (t, x, w, p), for each pair of a step and a fraction of it."""
        return self._call(function, steps, fractions, self._interpolate(steps, fractions))

    def on_nodes(self, graph: ca.SX) -> Array:
        """The graph's values, indexed by step, node and entry."""
        return self._on_nodes(self.system.function(ca.densify(graph)))

    def maxima(self, graph: ca.SX) -> tuple[Array, Array]:
        """For each entry of the graph, its greatest value and the first time it has it."""
        heights, steps, fractions = self._locate_maxima(graph)
        return heights, self._times(steps, fractions)

    def maxima_with(self, graph: ca.SX, companions: ca.SX) -> Array:
        """Three rows: the graph's maxima, their times, and the value of each entry's companion at that moment.

        A maximum that is not finite is NaN. `companions` has an entry for each of the graph's, or else is empty.
        """
        result = np.zeros((3, graph.numel()))
        if graph.numel():
            heights, steps, fractions = self._locate_maxima(graph)
            result[:2] = np.where(np.abs(heights) < HUGE, heights, np.nan), self._times(steps, fractions)
        if companions.numel():
            result[2] = self.evaluate_in(self.system.function(companions), steps, fractions).diagonal()
        return result

    def _times(self, steps: Indices, fractions: Array) -> Array:
        return self.starts[steps] + fractions * (self.ends[steps] - self.starts[steps])

    def _locate_maxima(self, graph: ca.SX) -> tuple[Array, Indices, Array]:
        """The height, the step and the fraction of that step of each entry's maximum."""
        function = self.system.function(ca.densify(graph))
        # Hundreds of strata take tens of megabytes, so the states are read where they lie.
        is_states = graph.shape == self.system.x.shape and ca.is_equal(graph, self.system.x)
        values = self.nodes[:, :, : graph.numel()] if is_states else self._on_nodes(function)
        if not np.isfinite(values).all():
            values = np.nan_to_num(values, nan=-HUGE, posinf=HUGE, neginf=-HUGE)
        highs, lows, entries = values.max(axis=1), values.min(axis=1), np.arange(values.shape[2])
        steps = _first_highest(highs, values[:, 0])
        heights, fractions = highs[steps, entries], polynomial.NODES[values[steps, :, entries].argmax(axis=1)]
        constant = heights - lows.min(axis=0) <= CONSTANT_OUTPUT * np.abs(heights)
        # The polynomials say where to look between the nodes; the graph itself says what is there.
        near = (highs - lows > heights - highs) & ~constant
        best, entries, inner, between = _between_nodes(values, near)
        states = set(map(ca.SX.element_hash, self.system.x.nonzeros()))
        items = ca.densify(graph).nonzeros()
        check = np.flatnonzero([items[entry].element_hash() not in states for entry in entries])
        between[check] = self.evaluate_in(function, best[check], inner[check])[np.arange(len(check)), entries[check]]
        margins = np.where(np.abs(best - steps[entries]) > 1, SAME_HEIGHT, _ROUNDING)
        higher = between > heights[entries] + margins * np.abs(heights[entries])
        entries = entries[higher]
        steps[entries], fractions[entries], heights[entries] = best[higher], inner[higher], between[higher]
        if not is_states:
            self._refine_at_kinks(function, values, near, (heights, steps, fractions))
        # The peak of a constant is at the start, not wherever rounding puts it.
        return heights, np.where(constant, 0, steps), np.where(constant, 0, fractions)

    def _refine_at_kinks(
        self, function: ca.Function, values: Array, near: Mask, maxima: tuple[Array, Indices, Array]
    ) -> None:
        """Correct `maxima` in place where one lies on a corner or a jump, which no polynomial follows."""
        heights, steps, fractions = maxima
        candidates, entries = np.nonzero(near & (np.abs(heights) < HUGE))
        rough = polynomial.roughness(values[candidates, :, entries]) > _ROUGH * np.abs(heights[entries])
        if not rough.any() or not has_kinks(function, _JUMPS):
            return
        candidates, entries = candidates[rough], entries[rough]
        batch = max(_CELLS_AT_ONCE // self.nodes[0].size, 1)
        for first in range(0, len(entries), batch):
            part = candidates[first : first + batch], entries[first : first + batch]
            for step, entry, fraction, height in zip(*part, *self._grid_search(function, *part), strict=True):
                margin = (SAME_HEIGHT if abs(step - steps[entry]) > 1 else _ROUNDING) * abs(heights[entry])
                starts_plateau = height == heights[entry] and (step, fraction) < (steps[entry], fractions[entry])
                if starts_plateau or height > heights[entry] + margin:
                    heights[entry], steps[entry], fractions[entry] = height, step, fraction

    def _grid_search(self, function: ca.Function, steps: Indices, entries: Indices) -> tuple[Array, Array]:
        """The fraction and the height of the maximum of each entry within its step, on ever finer grids."""
        rows, fractions, radius = np.arange(len(steps)), np.full(len(steps), 0.5), 0.5
        for _ in range(_SEARCH_ROUNDS):
            grid = np.clip(fractions[:, None] + radius * _SEARCH_GRID, 0, 1)
            found = self.evaluate_in(function, np.repeat(steps, grid.shape[1]), grid.ravel())
            heights = np.nan_to_num(found.reshape(*grid.shape, -1)[rows, :, entries], nan=-HUGE)
            fractions, radius = grid[rows, heights.argmax(axis=1)], radius / 8
        return fractions, heights.max(axis=1)

    def _interpolate(self, steps: Indices, fractions: Array) -> Array:
        result, weights = np.empty((len(steps), self.nodes.shape[2])), polynomial.weights(fractions)
        batch = max(_CELLS_AT_ONCE // self.nodes[0].size, 1)
        for first in range(0, len(steps), batch):
            part = slice(first, first + batch)
            nodes = self.nodes[steps[part]]
            # Taken from the nearer end, so that a constant stays exactly constant.
            anchor = np.where(fractions[part, None] < 0.5, nodes[:, 0], nodes[:, -1])
            result[part] = anchor + np.einsum("rn,rny->ry", weights[part], nodes - anchor[:, None])
        return result

    def _on_nodes(self, function: ca.Function) -> Array:
        count, width, size = self.nodes.shape
        steps, fractions = np.repeat(np.arange(count), width), np.tile(polynomial.NODES, count)
        return self._call(function, steps, fractions, self.nodes.reshape(-1, size)).reshape(count, width, -1)

    def _call(self, function: ca.Function, steps: Indices, fractions: Array, y: Array) -> Array:
        times = self._times(steps, fractions)
        inputs = self.inputs_at(times, steps)
        return map_rows(function, times[:, None], y[:, : len(self.system.states)], inputs, self.p)[0]


def has_kinks(function: ca.Function, others: frozenset[int] = frozenset()) -> bool:
    """Whether a CasADi function holds an operation whose slope can jump, or one of the `others`."""
    return not (KINKS | others).isdisjoint(map(function.instruction_id, range(function.n_instructions())))


def _first_highest(highs: Array, openings: Array) -> Indices:
    """For each column, the top of the first stretch of steps that is as high as any."""
    top = highs.max(axis=0)
    level = top - SAME_HEIGHT * np.abs(top)
    later = np.arange(len(highs))[:, None] > (highs >= level).argmax(axis=0)
    return np.where(np.logical_or.accumulate(later & (openings < level)), -np.inf, highs).argmax(axis=0)


def _between_nodes(values: Array, near: Mask) -> tuple[Indices, Indices, Array, Array]:
    """The step, entry, fraction and height of each entry's highest polynomial, among the steps that are `near`."""
    steps, entries = np.nonzero(near)
    batches = np.array_split(np.arange(len(steps)), len(steps) // 20_000 + 1)
    found = [polynomial.maximum(values[steps[batch], :, entries[batch]]) for batch in batches]
    fractions, heights = (np.concatenate(part) for part in zip(*found, strict=True))
    order = np.lexsort((-heights, entries))
    best = order[np.diff(entries[order], prepend=-1) > 0]
    return steps[best], entries[best], fractions[best], heights[best]
