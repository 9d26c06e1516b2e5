"""The figures of each draw's run: peaks, final values, the objective, and which constraints it breaches."""

from collections.abc import Sequence
from typing import Any

import casadi as ca

from epictl.model.bands import spread
from epictl.model.numeric import column
from epictl.model.system import System
from epictl.scenario.dimensions import Cell
from epictl.simulation.kernel.metrics import EnsembleMetrics
from epictl.simulation.kernel.request import EnsembleResult
from epictl.simulation.metrics import RunMetrics


class DrawMetrics:
    """The figures of many runs. `measured.ensemble` makes them, with further `values` and `integrands` first."""

    def __init__(self, system: System, values: Sequence[ca.SX], integrands: Sequence[ca.SX]) -> None:
        self.metrics, self.names = RunMetrics.of(system), [name for name in system.outputs if name.is_whole]
        outputs, self._first = [system.outputs[name] for name in self.names], column(values).numel()
        self.measured = EnsembleMetrics(self.metrics, values=[*values, *outputs], integrands=integrands, maxima=outputs)

    def describe(self, runs: EnsembleResult) -> dict[str, Any]:
        ok = runs.ok
        figures = {
            "peak": runs.maxima[ok],
            "peak_time": runs.maxima_times[ok],
            "final": runs.values[ok, -1, self._first :],
        }
        result: dict[str, Any] = {
            key: {name: spread(values[:, k]) for k, name in enumerate(self.names)} for key, values in figures.items()
        }
        if self.metrics.objective:
            result["objective"] = spread(self.metrics.objective_values(self.measured.read(runs))[ok])
        return result

    def breach_probabilities(self, runs: EnsembleResult, end: float) -> dict[Cell, float]:
        """For each constraint, the share of the runs that do not keep it."""
        values = self.metrics.judge(self.measured.read(runs), end)
        return {name: float((~kept[runs.ok]).mean()) for name, kept in values.by_name(values.satisfied).items()}
