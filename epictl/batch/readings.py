"""The paths of `simulate`'s summary, read off many runs in the kernel at once."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import casadi as ca
import numpy as np

from epictl.model.horizon import end_range
from epictl.model.numeric import Array
from epictl.model.system import System
from epictl.scenario.dimensions import Cell
from epictl.simulation.kernel.metrics import EnsembleMetrics
from epictl.simulation.kernel.request import EnsembleResult
from epictl.simulation.metrics import RunMetrics

Reader = Callable[[EnsembleResult], np.ndarray]
# The keys of a constraint's summary, and the arrays of ConstraintValues that hold them.
_CONSTRAINT_FIELDS = {"value": "value", "limit": "bound", "violation": "violation", "satisfied": "satisfied"}


class Readings:
    """`readers` has each path that the kernel can give. The three lists of graphs are what to ask it for."""

    def __init__(self, system: System, paths: Sequence[str]) -> None:
        self.system, self.metrics, self.end = system, RunMetrics.of(system), end_range(system)[1]
        self.values: list[ca.SX] = []
        self.integrands: list[ca.SX] = []
        self.maxima: list[ca.SX] = []
        self._groups: dict[tuple[str, str], dict[str, Reader]] = {}
        self._judged: set[str] = set()
        self.readers = {path: reader for path in paths if (reader := self._reader(path))}

    @cached_property
    def measured(self) -> EnsembleMetrics:
        """The ensemble that gives all that the readers need."""
        judged = [item for item in self.metrics.constraints if item.cell.name in self._judged]
        metrics = replace(self.metrics, constraints=judged)
        return EnsembleMetrics(metrics, values=self.values, integrands=self.integrands, maxima=self.maxima)

    def objective_terms(self, runs: EnsembleResult) -> dict[str, Array]:
        """They are always worked out, because `simulate` refuses a run on which one is not a number."""
        return self.measured.metrics.objective_terms(self.measured.read(runs))

    def _reader(self, path: str) -> Reader | None:
        section, _, rest = path.partition(".")
        outputs, flows = self.system.outputs, self.system.flows
        if section == "final" and rest in outputs:
            return self._final(outputs[rest])
        if section == "total" and (
            members := [k for k, flow in enumerate(flows) if rest in (flow.cell.name, flow.cell)]
        ):
            return self._integral(ca.sum1(self.system.rates[members]))
        objective = self.metrics.objective
        if path == "objective" and objective:
            return lambda runs: self.measured.metrics.objective_values(self.measured.read(runs))
        if section == "objective_terms" and objective:
            known = rest in ("running", "terminal") or (rest == "peak" and objective.peak is not None)
            return (lambda runs: self.objective_terms(runs)[rest]) if known else None
        name, _, field = rest.rpartition(".")
        if (section, name) not in self._groups:
            is_peak = section == "peak" and name in outputs
            found = self._peak(outputs[name]) if is_peak else self._constraint(name) if section == "constraints" else {}
            self._groups[section, name] = found
        return self._groups[section, name].get(field)

    def _final(self, graph: ca.SX) -> Reader:
        index = len(self.values)
        self.values.append(graph)
        return lambda runs: runs.values[:, -1, index]

    def _integral(self, graph: ca.SX) -> Reader:
        index = len(self.integrands)
        self.integrands.append(graph)
        return lambda runs: runs.integrals[:, -1, index]

    def _peak(self, graph: ca.SX) -> dict[str, Reader]:
        index = len(self.maxima)
        self.maxima.append(graph)
        return {"value": lambda runs: runs.maxima[:, index], "time": lambda runs: runs.maxima_times[:, index]}

    def _constraint(self, name: str) -> dict[str, Reader]:
        first = next((item for item in self.metrics.constraints if name in (item.cell, item.cell.name)), None)
        if first is None:
            return {}
        self._judged.add(first.cell.name)

        def reader(field: str) -> Reader:
            def read(runs: EnsembleResult) -> np.ndarray:
                values = self.measured.metrics.judge(self.measured.read(runs), self.end)
                return values.by_name(getattr(values, field))[Cell.parse(name)]

            return read

        fields = _CONSTRAINT_FIELDS | ({"time": "time"} if first.kind == "path" else {})
        return {key: reader(field) for key, field in fields.items()}
