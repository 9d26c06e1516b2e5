"""The objective and the constraints' excesses, read off many runs."""

import casadi as ca
import numpy as np

from epictl.model.numeric import Array, column
from epictl.simulation.kernel.request import Runs
from epictl.simulation.metrics import Measures


class Goals:
    """An ensemble's values, integrands and maxima must begin with these graphs: `count` of each."""

    def __init__(self, measures: Measures) -> None:
        goal, zero, self.limits = measures.goal, ca.SX(0), measures.limits
        ends = [limit.limit if limit.kind == "integral" else limit.breach for limit in self.limits]
        paths = [limit.breach if limit.kind == "path" else zero for limit in self.limits]
        self.values = column([goal.terminal if goal else zero, *ends])
        self.maxima = column([goal.peak if goal and goal.peak is not None else zero, *paths])
        self.integrands = column(
            [goal.running if goal else zero, *(c.value if c.kind == "integral" else zero for c in self.limits)]
        )
        self.count = 1 + len(self.limits)

    def objective(self, runs: Runs) -> Array:
        return runs.values[:, -1, 0] + runs.integrals[:, -1, 0] + runs.maxima[:, 0]

    def excesses(self, runs: Runs) -> Array:
        """By run and constraint: how far it is broken at worst, which is negative where it is kept with room."""
        result = np.empty((len(runs.values), len(self.limits)))
        for k, limit in enumerate(self.limits, 1):
            result[:, k - 1] = runs.maxima[:, k] if limit.kind == "path" else runs.values[:, -1, k]
            if limit.kind == "integral":
                over = runs.integrals[:, -1, k] - runs.values[:, -1, k]
                result[:, k - 1] = np.abs(over) if limit.equality else limit.sign * over
        return result
