"""The paths of `simulate`'s summary, read off many runs in the kernel at once."""

from collections.abc import Callable, Sequence

import casadi as ca
import numpy as np

from epictl.model import constraints
from epictl.model.horizon import end_range
from epictl.model.numeric import Array
from epictl.model.system import System
from epictl.simulation.kernel.request import EnsembleResult
from epictl.simulation.metrics import CONSTRAINT_TOLERANCE, RunMetrics

Reader = Callable[[EnsembleResult], np.ndarray]


class Readings:
    """`readers` has each path that the kernel can give. The three lists of graphs are what to ask it for."""

    def __init__(self, system: System, paths: Sequence[str]) -> None:
        self.system, self.metrics, self.end = system, RunMetrics(system), end_range(system)[1]
        self.values: list[ca.SX] = []
        self.integrands: list[ca.SX] = []
        self.maxima: list[ca.SX] = []
        self._groups: dict[tuple[str, str], dict[str, Reader]] = {}
        # These are always worked out, because `simulate` refuses a run on which one is not a number.
        self.terms = self._objective_terms()
        self.readers = {path: reader for path in paths if (reader := self._reader(path))}

    def _reader(self, path: str) -> Reader | None:
        section, _, rest = path.partition(".")
        outputs, flows = self.system.outputs, self.system.flows
        if section == "final" and rest in outputs:
            return self._final(outputs[rest])
        if section == "total" and (members := [k for k, flow in enumerate(flows) if rest in (flow.name, flow.label)]):
            return self._integral(ca.sum1(self.system.rates[members]))
        if path == "objective" and self.terms:
            return lambda runs: np.sum([term(runs) for term in self.terms.values()], axis=0)
        if section == "objective_terms":
            return self.terms.get(rest)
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

    def _objective_terms(self) -> dict[str, Reader]:
        goal = self.metrics.objective
        if goal is None:
            return {}
        terms = {"running": self._integral(goal.running), "terminal": self._final(goal.terminal)}
        return terms if goal.peak is None else terms | {"peak": self._peak(goal.peak)["value"]}

    def _constraint(self, name: str) -> dict[str, Reader]:
        """Under its own name, a constraint on every stratum stands for its worst stratum."""
        limits = [limit for limit in self.metrics.constraints if name in (limit.name, limit.name.partition("[")[0])]
        # The kernel gives the greatest excess, but not the two sides at that moment.
        if any(c.kind == "path" and (c.equality or not self.system.is_constant(c.bound)) for c in limits) or not limits:
            return {}
        strata = [self._stratum(limit) for limit in reversed(limits)]

        def worst(field: str) -> Reader:
            def read(runs: EnsembleResult) -> Array:
                rows = np.argmax([stratum["violation"](runs) for stratum in strata], axis=0)
                return np.array([stratum[field](runs) for stratum in strata])[rows, np.arange(len(rows))]

            return read

        return {field: worst(field) for field in strata[0]}

    def _stratum(self, limit: constraints.Constraint) -> dict[str, Reader]:
        bound, size = self._final(limit.bound), self._peak(ca.fabs(limit.value))["value"]
        span = self.end - self.system.calendar.start if limit.kind == "integral" else 1.0
        if limit.kind == "path":
            excess = self._peak(self.metrics.maximised[[c.name for c in self.metrics.paths].index(limit.name)])
            found = {"value": lambda runs: bound(runs) + limit.sign * excess["value"](runs), "time": excess["time"]}
        else:
            found = {"value": (self._integral if limit.kind == "integral" else self._final)(limit.value)}

        def violation(runs: EnsembleResult) -> Array:
            gap = found["value"](runs) - bound(runs)
            scale = np.where(bound(runs) != 0, np.abs(bound(runs)), size(runs) * span)
            return (np.abs(gap) if limit.equality else np.maximum(limit.sign * gap, 0)) / np.where(scale > 0, scale, 1)

        return found | {
            "limit": bound,
            "violation": violation,
            "satisfied": lambda runs: violation(runs) <= CONSTRAINT_TOLERANCE,
        }
