"""Whether the rows of a table follow a run, and the further times that a figure needs where they do not."""

from dataclasses import dataclass, replace

import numpy as np

from epictl.model.numeric import Array
from epictl.scenario.dimensions import Cell
from epictl.simulation.ode import polynomial
from epictl.simulation.solution import Solution
from epictl.simulation.timeline import resolution

# As shares of a compartment's peak: a figure needs more times if it would cut this much off a wave, or if the
# straight line between two rows would stray this far.
_VISIBLE_CUT = 0.02
_VISIBLE_BEND = 0.1
# A table misses a wave if the rows on both sides are below this share of its height.
_SHOWN_SHARE = 0.75
# A cell is measured against no less than this share of its compartment's total.
_SMALLEST_CELL = 1e-3
# Of a compartment with more cells than this, only so many are compared, to save time.
_MOST_COMPARED = 12
_INSIDE = 1e-3
_EVEN_TIMES = 400
_MOST_TIMES = 20_000
_MOST_CELLS = 2_000_000


@dataclass(frozen=True)
class MissedWave:
    """A wave of `cell` that reaches `height` at `time`, between two rows of which the greater holds `shown`."""

    cell: Cell
    time: float
    height: float
    shown: float


class RowCoverage:
    """Compares the compartments at the times of some rows with their course between the rows.

    `is_adequate` says whether lines through the rows give a true picture.
    """

    def __init__(self, solution: Solution, times: Array) -> None:
        self.solution = solution
        self.times = times
        lengths = solution.ends - solution.starts
        self.node_times = (solution.starts[:, None] + lengths[:, None] * polynomial.NODES).ravel()
        # The number of the row before each node. A step's ends count as inside it, since an event may lie between two.
        fractions = np.clip(polynomial.NODES, _INSIDE, 1 - _INSIDE)
        self.inside = (solution.starts[:, None] + lengths[:, None] * fractions).ravel()
        self.before = np.clip(np.searchsorted(times, self.inside, side="right") - 1, 0, len(times) - 2)
        self.cells, nodes = _compartments(solution)
        self.values = nodes.reshape(len(self.node_times), -1)
        self.rows = replace(solution, nodes=nodes).states(times)
        self.is_total = np.array([cell.is_whole for cell in self.cells])
        self.shown = np.maximum(self.rows[:-1], self.rows[1:])[self.before]
        self.cut = self.values - self.shown > _VISIBLE_CUT * self._sizes()
        self.is_adequate = not self.cut.any() and not self._bends()

    def missed_wave(self) -> MissedWave | None:
        """The wave of infection that the rows miss by most. Without `model.infected`, any compartment's counts."""
        model = self.solution.system.scenario.spec.model
        watched = np.array([cell.name in (model.infected or model.compartments) for cell in self.cells])
        missed = self.cut & watched & (self.shown < _SHOWN_SHARE * self.values)
        # A rise that an event ends at a row has no top between the rows.
        missed &= self.values - self._before_rows()[self.before + 1] > _VISIBLE_CUT * self._sizes()
        if not missed.any():
            return None
        if (missed & self.is_total).any():
            missed &= self.is_total
        node, index = np.unravel_index(np.where(missed, self.values - self.shown, 0).argmax(), missed.shape)
        return MissedWave(self.cells[index], self.node_times[node], self.values[node, index], self.shown[node, index])

    def detailed_times(self) -> Array:
        """The rows' times, with those of the integrator's steps and of the top of each wave that is cut off."""
        solution = self.solution
        room = max(min(_MOST_TIMES, _MOST_CELLS // len(solution.system.outputs)), _EVEN_TIMES)
        steps = np.union1d(solution.starts, (solution.starts + solution.ends) / 2)
        inner = self.values[1:-1]
        is_top = self.cut[1:-1] & (inner >= self.values[:-2]) & (inner > self.values[2:])
        tops = self.inside[1:-1][is_top[:, self.is_total].any(axis=1)]
        even = np.linspace(self.times[0], self.times[-1], _EVEN_TIMES + 1)
        further = np.concatenate([part[:: len(part) // room + 1] for part in (steps, tops, even)])
        return np.union1d(self.times, further[further <= self.times[-1]])

    def _before_rows(self) -> Array:
        """The values at the rows' times, before any event there."""
        ends = self.solution.ends
        tolerance = resolution(self.solution.starts[0], ends[-1])
        steps = np.minimum(np.searchsorted(ends, self.times - tolerance), len(ends) - 1)
        closing = self.values[(steps + 1) * len(polynomial.NODES) - 1]
        return np.where((ends[steps] <= self.times + tolerance)[:, None], closing, self.rows)

    def _sizes(self) -> Array:
        """What a miss in each cell is a share of."""
        sizes = np.abs(self.values).max(axis=0)
        totals = {cell.name: size for cell, size in zip(self.cells, sizes, strict=True) if cell.is_whole}
        return np.maximum(sizes, [_SMALLEST_CELL * totals[cell.name] for cell in self.cells])

    def _bends(self) -> bool:
        """Whether a total strays from the line between two rows. No spacing would follow the jump at an event."""
        values, rows = self.values[:, self.is_total], self.rows[:, self.is_total]
        limit = _VISIBLE_BEND * np.abs(values).max(axis=0)
        lines = np.column_stack([np.interp(self.node_times, self.times, row) for row in rows.T])
        width = len(polynomial.NODES)
        jumps = (np.abs(values[width::width] - values[width - 1 : -1 : width]) > limit / 2).any(axis=1)
        at_jump = self.before[width::width][jumps]
        smooth = ~np.isin(self.before, np.concatenate([at_jump, at_jump - 1]))
        return bool((np.abs(values - lines) > limit)[smooth].any())


def _compartments(solution: Solution) -> tuple[list[Cell], Array]:
    """The compartments' totals and cells, with their values by step, node and cell. Stages are added up."""
    system = solution.system
    cells: list[Cell] = []
    columns = []
    for name in system.scenario.spec.model.compartments:
        own, part = system.scope.cells(name), solution.nodes[:, :, system.slices[name]]
        cells.append(Cell(name))
        columns.append(part.sum(axis=2, keepdims=True))
        if len(own) > 1:
            stride = -(-len(own) // _MOST_COMPARED)
            cells += own[::stride]
            columns.append(part.reshape(*part.shape[:2], len(own), -1)[:, :, ::stride].sum(axis=3))
    return cells, np.concatenate(columns, axis=2)
