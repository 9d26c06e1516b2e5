"""The figures of each draw's run: peaks, final values, the objective, and which constraints it violates."""

from collections.abc import Sequence

import casadi as ca

from epictl.model.bands import spread
from epictl.model.numeric import Array, column
from epictl.model.summaries.common import Spread
from epictl.model.summaries.forecast import DrawSpreads
from epictl.model.system import System
from epictl.scenario.dimensions import Cell
from epictl.simulation.kernel.metrics import EnsembleMetrics
from epictl.simulation.kernel.request import EnsembleResult
from epictl.simulation.metrics import RunMetrics


class DrawMetrics:
    """The figures of many runs, for the outputs in `names`: those without strata, and the totals of the others.

    `measured.ensemble` makes the runs. The caller's `values` and `integrands` come first in its results.
    """

    def __init__(self, system: System, values: Sequence[ca.SX], integrands: Sequence[ca.SX]) -> None:
        self.metrics = RunMetrics.of(system)
        self.names = [name for name in system.outputs if name.is_whole]
        outputs = [system.outputs[name] for name in self.names]
        self._first = column(values).numel()
        self.measured = EnsembleMetrics(self.metrics, values=[*values, *outputs], integrands=integrands, maxima=outputs)

    def describe(self, runs: EnsembleResult) -> DrawSpreads:
        """The spread of each figure over the runs that did not fail."""
        summary = DrawSpreads(
            peak=self._spreads(runs.maxima[runs.ok]),
            peak_time=self._spreads(runs.maxima_times[runs.ok]),
            final=self._spreads(runs.values[runs.ok, -1, self._first :]),
        )
        if self.metrics.objective:
            summary["objective"] = spread(self.metrics.objective_values(self.measured.read(runs))[runs.ok])
        return summary

    def _spreads(self, values: Array) -> dict[str, Spread]:
        return {name: spread(values[:, k]) for k, name in enumerate(self.names)}

    def violation_probabilities(self, runs: EnsembleResult, end: float) -> dict[Cell, float]:
        """For each constraint, the share of the runs that do not keep it."""
        values = self.metrics.judge(self.measured.read(runs), end)
        return {name: float((~kept[runs.ok]).mean()) for name, kept in values.by_name(values.satisfied).items()}
