"""The figures of each draw's run: peaks, final values, the objective, and which constraints it breaches."""

from typing import Any

import numpy as np

from epictl.model.bands import spread
from epictl.model.numeric import column
from epictl.simulation.kernel.metrics import Goals
from epictl.simulation.kernel.request import Runs
from epictl.simulation.metrics import CONSTRAINT_TOLERANCE, Measures


class Risks:
    """An ensemble's values, integrands and maxima must begin with these graphs."""

    def __init__(self, measures: Measures) -> None:
        self.measures, self.goals = measures, Goals(measures)
        self.names = [name for name in measures.system.outputs if "[" not in name]
        outputs = [measures.system.outputs[name] for name in self.names]
        self.values, self.maxima = column([self.goals.values, *outputs]), column([self.goals.maxima, *outputs])
        self.integrands = self.goals.integrands

    def describe(self, runs: Runs) -> dict[str, Any]:
        first, ok = self.goals.count, runs.ok
        figures = {"peak": runs.maxima[ok], "peak_time": runs.maxima_times[ok], "final": runs.values[ok, -1]}
        result: dict[str, Any] = {
            key: {name: spread(values[:, first + k]) for k, name in enumerate(self.names)}
            for key, values in figures.items()
        }
        if self.measures.goal:
            result["objective"] = spread(self.goals.objective(runs)[ok])
        return result

    def breaches(self, runs: Runs, sizes: dict[str, float]) -> dict[str, float]:
        """Each constraint's chance of a breach. `sizes` has what its tolerance is a share of."""
        found: dict[str, np.ndarray] = {}
        for limit, excess in zip(self.measures.limits, self.goals.excesses(runs)[runs.ok].T, strict=True):
            breached = ~(excess <= CONSTRAINT_TOLERANCE * sizes[limit.name])
            # A constraint on every stratum is breached where any of them is.
            for name in (limit.name, limit.name.partition("[")[0]):
                found[name] = breached | found.get(name, False)
        return {name: float(breached.mean()) for name, breached in found.items()}
