"""What the model says an observation should be: a level at its time, plus an integral since an earlier time."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import casadi as ca
import numpy as np

from epictl.fitting.observations.observed import Observed
from epictl.model.numeric import Array, column
from epictl.model.system import System

if TYPE_CHECKING:
    from epictl.simulation.kernel.ensemble import Ensemble


class ObservationModel:
    """Given `levels` and the integrals of `integrands` at `times`, it predicts all series, one after the other."""

    def __init__(self, system: System, series: Sequence[Observed]) -> None:
        self.system, self.series, self.notes = system, series, list[str]()
        graphs = [self._graphs(item) for item in series]
        self.levels, self.integrands = (column(part) for part in zip(*graphs, strict=True))
        start = system.calendar.start
        ends = np.concatenate([item.times for item in series])
        since = np.concatenate([np.full_like(s.times, start) if s.kind == "cumulative" else s.since for s in series])
        self.times = np.unique(np.concatenate([ends, since]))
        self._ends, self._since = np.searchsorted(self.times, ends), np.searchsorted(self.times, since)
        counts = [len(item.times) for item in series]
        self._owners, edges = np.repeat(np.arange(len(series)), counts), np.cumsum([0, *counts])
        self.rows = {item.name: slice(edges[k], edges[k + 1]) for k, item in enumerate(series)}

    def predict(self, levels: Array, integrals: Array) -> Array:
        """The last two axes are those of `times` and of the series; any before them are kept."""
        ends, owners = self._ends, self._owners
        return levels[..., ends, owners] + (integrals[..., ends, owners] - integrals[..., self._since, owners])

    def ensemble(self, rtol: float, *more: ca.SX) -> "Ensemble":
        """What `predict` needs, then `more` values, from the compiled kernel, which a plain fit does not load."""
        from epictl.simulation.kernel.ensemble import Ensemble

        # Any other method would keep every run out of the kernel, which hands over the stiff ones by itself.
        scope = copy.copy(self.system.scope)
        if scope.scenario.spec.solver.method != "auto":
            scope.scenario = scope.scenario.updated({"solver.method": "auto"})
        return Ensemble(
            replace(self.system, scope=scope), values=[self.levels, *more], integrands=[self.integrands], rtol=rtol
        )

    def _graphs(self, series: Observed) -> tuple[ca.SX, ca.SX]:
        scope, spec, path = self.system.scope, series.spec, ("fit", "observe", series.name)
        graph = scope.array(spec.model, (*path, "model")).graph
        if not graph.is_scalar():
            # Counts add up over the strata; shares such as I/N do not.
            if series.kind == "level" and not ca.is_linear(graph, self.system.x):
                scope.scalar(spec.model, (*path, "model"))
            self.notes.append(f"'{series.name}' is compared with the total of {spec.model.text} over the strata.")
            graph = ca.sum1(graph)
        if series.kind == "level":
            return graph, ca.SX(0)
        return scope.scalar(spec.start, (*path, "start")) if spec.start else ca.SX(0), graph
