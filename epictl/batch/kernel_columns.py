"""The columns of a sweep of `simulate`, computed for many runs at once by the kernel."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial

import casadi as ca
import numpy as np

from epictl.model.constraints import ConstraintValues
from epictl.model.horizon import end_range
from epictl.model.numeric import Indices
from epictl.model.reproduction.infections import Infections
from epictl.model.system import System
from epictl.scenario.dimensions import Cell
from epictl.simulation.kernel.metrics import EnsembleMetrics
from epictl.simulation.kernel.request import EnsembleResult
from epictl.simulation.metrics import RunMetrics

# The keys of a constraint's summary, and the arrays of ConstraintValues that hold them.
_CONSTRAINT_FIELDS = {"value": "value", "limit": "bound", "violation": "violation", "satisfied": "satisfied"}


class _Measurements:
    """The kernel's results for a block of runs. The objective and the constraints are worked out once, if needed."""

    def __init__(self, measured: EnsembleMetrics, runs: EnsembleResult, end: float) -> None:
        self.runs = runs
        self.metrics = measured.metrics
        self.readings = measured.read(runs)
        self.objective_terms = self.metrics.objective_terms(self.readings)
        self._end = end

    def constraint(self, cell: Cell, field: str) -> np.ndarray:
        """One of the arrays of ConstraintValues, for a cell of a constraint or for its worst cell in each run."""
        values = getattr(self._judged, field)
        return values[np.arange(len(values)), self._worst_cells[cell]]

    @cached_property
    def _judged(self) -> ConstraintValues:
        return self.metrics.judge(self.readings, self._end)

    @cached_property
    def _worst_cells(self) -> dict[Cell, Indices]:
        return self._judged.worst_cells()


# Gives one column, with a value for each run.
_Reader = Callable[[_Measurements], np.ndarray]


class KernelColumns:
    """The columns of runs.csv that the kernel can compute, and the ensemble that computes them.

    Of the summary paths asked for, `paths` has those that the kernel can give. Every run ends at the time `end`.
    `picks` is `Picks.recorded`.
    """

    def __init__(self, system: System, paths: Sequence[str], picks: Mapping[tuple[str, Cell], str]) -> None:
        self._picks = picks
        self.system = system
        self.end = end_range(system)[1]
        self._metrics = RunMetrics.of(system)
        # What the readers need of the kernel: graphs, and the names of constraints.
        self._values: list[ca.SX] = []
        self._integrands: list[ca.SX] = []
        self._maxima: list[ca.SX] = []
        self._constraints: set[str] = set()
        self._groups: dict[tuple[str, str], dict[str, _Reader]] = {}
        self._readers = {path: reader for path in paths if (reader := self._reader(path))}
        self.paths = tuple(self._readers)

    @cached_property
    def measured(self) -> EnsembleMetrics:
        """The ensemble that measures all that the columns need."""
        judged = [item for item in self._metrics.constraints if item.cell.name in self._constraints]
        metrics = replace(self._metrics, constraints=judged)
        return EnsembleMetrics(metrics, values=self._values, integrands=self._integrands, maxima=self._maxima)

    def read(self, runs: EnsembleResult) -> tuple[dict[str, np.ndarray], dict[int, str]]:
        """A column for each of `paths`, and the reason for each run that failed, by its row.

        As in `simulate`, a run fails if a term of the objective is not a number, even if that is not recorded.
        """
        block, failures = _Measurements(self.measured, runs, self.end), dict(runs.failures)
        for name, term in block.objective_terms.items():
            for row in np.flatnonzero(~np.isfinite(term)).tolist():
                failures.setdefault(row, f"objective.{name} is not a finite number on this run")
        with np.errstate(all="ignore"):
            return {path: read(block) for path, read in self._readers.items()}, failures

    def _reader(self, path: str) -> _Reader | None:
        """The reader of a path, or None if the kernel cannot give it. The graphs that it needs are asked for here."""
        section, _, rest = path.partition(".")
        outputs, whole = self.system.outputs, self._cell(section, rest)
        if section == "final" and whole in outputs:
            return self._final(outputs[whole])
        if (target := self.system.target) and path == f"model.solved.{target.name}":
            return self._final(self.system.p[target.index])
        if path == "infections":
            return self._integral(ca.sum1(Infections.of(self.system).rates))
        if section == "total":
            members = [k for k, cell in enumerate(self.system.flow_cells) if whole in (cell.name, cell)]
            return self._integral(ca.sum1(self.system.flow_rates[members])) if members else None
        objective = self._metrics.objective
        if path == "objective" and objective:
            return lambda block: block.metrics.objective_values(block.readings)
        if section == "objective_terms" and objective:
            known = rest in ("running", "terminal") or (rest == "peak" and objective.peak is not None)
            return (lambda block: block.objective_terms[rest]) if known else None
        name, _, field = rest.rpartition(".")
        if (section, name) not in self._groups:
            cell = self._cell(section, name)
            found = self._constraint(name) if section == "constraints" else {}
            if section == "peak" and cell in outputs:
                found = self._peak(outputs[cell])
            self._groups[section, name] = found
        return self._groups[section, name].get(field)

    def _cell(self, section: str, text: str) -> Cell:
        """What the system calls a recorded quantity."""
        cell = Cell.parse(text)
        return Cell.parse(self._picks.get((section, cell), cell))

    def _final(self, graph: ca.SX) -> _Reader:
        index = len(self._values)
        self._values.append(graph)
        return lambda block: block.runs.values[:, -1, index]

    def _integral(self, graph: ca.SX) -> _Reader:
        index = len(self._integrands)
        self._integrands.append(graph)
        return lambda block: block.runs.integrals[:, -1, index]

    def _peak(self, graph: ca.SX) -> dict[str, _Reader]:
        index = len(self._maxima)
        self._maxima.append(graph)
        return {
            "value": lambda block: block.runs.maxima[:, index],
            "time": lambda block: block.runs.maxima_times[:, index],
        }

    def _constraint(self, name: str) -> dict[str, _Reader]:
        first = next((item for item in self._metrics.constraints if name in (item.cell, item.cell.name)), None)
        if first is None:
            return {}
        self._constraints.add(first.cell.name)
        cell = Cell.parse(name)
        fields = _CONSTRAINT_FIELDS | ({"time": "time"} if first.kind == "path" else {})
        return {key: partial(_Measurements.constraint, cell=cell, field=field) for key, field in fields.items()}
