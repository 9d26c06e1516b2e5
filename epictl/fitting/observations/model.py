"""The observation model: the expected value of each observation, given a solution of the equations."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import casadi as ca
import numpy as np

from epictl.fitting.observations.observed import Observed
from epictl.model.numeric import Array, column
from epictl.model.system import System

if TYPE_CHECKING:
    from epictl.simulation.kernel.ensemble import Ensemble


class ObservationModel:
    """Maps a solution to the expected value of each observation.

    A level, such as prevalence, is read at the observation's time. Incidence is a rate integrated over its reporting
    period, and a cumulative count is its starting value plus the rate integrated from the start of the run. So each
    observation is an entry of `levels` plus the rise in the integral of an entry of `integrands`. Both are columns of
    graphs with an entry for each of `series`, and are needed at `times`.

    The predictions are one vector, series after series, and `rows[name]` selects a series.
    """

    def __init__(self, system: System, series: Sequence[Observed]) -> None:
        self.system = system
        self.series = series
        self.notes = list[str]()
        graphs = [self._graphs(item) for item in series]
        self.levels, self.integrands = (column(part) for part in zip(*graphs, strict=True))
        start = system.calendar.start
        ends = np.concatenate([item.times for item in series])
        since = np.concatenate([np.full_like(s.times, start) if s.kind == "cumulative" else s.since for s in series])
        self.times = np.unique(np.concatenate([ends, since]))
        self._ends = np.searchsorted(self.times, ends)
        self._since = np.searchsorted(self.times, since)
        counts = [len(item.times) for item in series]
        self._owners = np.repeat(np.arange(len(series)), counts)
        edges = np.cumsum([0, *counts])
        self.rows = {item.name: slice(edges[k], edges[k + 1]) for k, item in enumerate(series)}

    def predict(self, levels: Array, integrals: Array) -> Array:
        """The expected observations, shaped (..., observation), from two arrays shaped (..., time, series)."""
        ends, owners = self._ends, self._owners
        return levels[..., ends, owners] + (integrals[..., ends, owners] - integrals[..., self._since, owners])

    def ensemble(self, rtol: float, *more: ca.SX) -> "Ensemble":
        """An ensemble that gives what `predict` needs, with `more` values after the levels.

        The kernel is imported only here, since a plain fit does not need it.
        """
        from epictl.simulation.kernel.ensemble import Ensemble

        # Any other method would keep every run out of the kernel, which hands over the stiff ones by itself.
        values = [self.levels, *more]
        return Ensemble(self.system, values=values, integrands=[self.integrands], rtol=rtol, method="auto")

    def _graphs(self, series: Observed) -> tuple[ca.SX, ca.SX]:
        """The level and the integrand of one series."""
        scope = self.system.scope
        spec = series.spec
        path = ("fit", "observe", series.name)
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
