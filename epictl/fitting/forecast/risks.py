"""The figures of each draw's run: peaks, final values, the objective, and which constraints it breaches."""

from typing import Any

import numpy as np

from epictl.model.bands import spread
from epictl.model.numeric import column
from epictl.simulation.kernel.metrics import EnsembleMetrics
from epictl.simulation.kernel.request import EnsembleResult
from epictl.simulation.metrics import CONSTRAINT_TOLERANCE, RunMetrics


class Risks:
    """An ensemble's values, integrands and maxima must begin with these graphs."""

    def __init__(self, metrics: RunMetrics) -> None:
        self.metrics, self.goals = metrics, EnsembleMetrics(metrics)
        self.names = [name for name in metrics.system.outputs if "[" not in name]
        outputs = [metrics.system.outputs[name] for name in self.names]
        self.values, self.maxima = column([self.goals.values, *outputs]), column([self.goals.maxima, *outputs])
        self.integrands = self.goals.integrands

    def describe(self, runs: EnsembleResult) -> dict[str, Any]:
        first, ok = self.goals.count, runs.ok
        figures = {"peak": runs.maxima[ok], "peak_time": runs.maxima_times[ok], "final": runs.values[ok, -1]}
        result: dict[str, Any] = {
            key: {name: spread(values[:, first + k]) for k, name in enumerate(self.names)}
            for key, values in figures.items()
        }
        if self.metrics.objective:
            result["objective"] = spread(self.goals.objective(runs)[ok])
        return result

    def breaches(self, runs: EnsembleResult, sizes: dict[str, float]) -> dict[str, float]:
        """Each constraint's chance of a breach. `sizes` has what its tolerance is a share of."""
        found: dict[str, np.ndarray] = {}
        for limit, excess in zip(self.metrics.constraints, self.goals.excesses(runs)[runs.ok].T, strict=True):
            breached = ~(excess <= CONSTRAINT_TOLERANCE * sizes[limit.name])
            # A constraint on every stratum is breached where any of them is.
            for name in (limit.name, limit.name.partition("[")[0]):
                found[name] = breached | found.get(name, False)
        return {name: float(breached.mean()) for name, breached in found.items()}
