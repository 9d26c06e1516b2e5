"""The objective and the constraints' excesses, read off many runs."""

import casadi as ca
import numpy as np

from epictl.model.numeric import Array, column
from epictl.simulation.kernel.request import EnsembleResult
from epictl.simulation.metrics import RunMetrics


class EnsembleMetrics:
    """An ensemble's values, integrands and maxima must begin with these graphs: `count` of each."""

    def __init__(self, metrics: RunMetrics) -> None:
        goal, zero, self.limits = metrics.objective, ca.SX(0), metrics.constraints
        ends = [limit.bound if limit.kind == "integral" else limit.violation for limit in self.limits]
        paths = [limit.violation if limit.kind == "path" else zero for limit in self.limits]
        self.values = column([goal.terminal if goal else zero, *ends])
        self.maxima = column([goal.peak if goal and goal.peak is not None else zero, *paths])
        self.integrands = column(
            [goal.running if goal else zero, *(c.value if c.kind == "integral" else zero for c in self.limits)]
        )
        self.count = 1 + len(self.limits)

    def objective(self, runs: EnsembleResult) -> Array:
        return runs.values[:, -1, 0] + runs.integrals[:, -1, 0] + runs.maxima[:, 0]

    def excesses(self, runs: EnsembleResult) -> Array:
        """By run and constraint: how far it is broken at worst, which is negative where it is kept with room."""
        result = np.empty((len(runs.values), len(self.limits)))
        for k, limit in enumerate(self.limits, 1):
            result[:, k - 1] = runs.maxima[:, k] if limit.kind == "path" else runs.values[:, -1, k]
            if limit.kind == "integral":
                over = runs.integrals[:, -1, k] - runs.values[:, -1, k]
                result[:, k - 1] = np.abs(over) if limit.equality else limit.sign * over
        return result
