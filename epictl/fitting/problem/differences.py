"""Predictions with derivatives by central differences, where the unknowns move the times of events or schedules."""

import numpy as np

from epictl.errors import SolverError
from epictl.fitting.observations.model import Readout
from epictl.fitting.problem.parameters import Unknowns
from epictl.model.numeric import Array

_STEP = 1e-4


class Differences:
    # Derivatives that cancel to this share of their size cancel exactly.
    resolution = 1e-4

    def __init__(self, readout: Readout, unknowns: Unknowns, rtol: float) -> None:
        self.readout, self.unknowns, self.rtol = readout, unknowns, min(rtol, 1e-9)
        self._ensemble = readout.ensemble(self.rtol)

    def __call__(self, values: Array) -> tuple[Array, Array] | None:
        """The predictions and their derivatives, a column for each unknown; None where the model cannot be run."""
        unknowns, moves = self.unknowns, np.diag(_STEP * self.unknowns.stretch(values))
        above, below = (np.clip(values + sign * moves, unknowns.low, unknowns.high) for sign in (1, -1))
        runs = self._ensemble.run(unknowns.constants(np.vstack([values, above, below])), self.readout.times)
        found = self.readout.predict(runs.values, runs.integrals)
        derivatives = (found[1 : len(values) + 1] - found[len(values) + 1 :]).T / np.diagonal(above - below)
        return (found[0], derivatives) if np.isfinite(found).all() else None

    def check(self, values: Array) -> None:
        """Raise an error that says why, if there are no predictions at the starting values."""
        runs = self._ensemble.run(self.unknowns.constants(values[None]), self.readout.times)
        for reason in runs.failures.values():
            raise SolverError(f"with the starting values, {reason}")
        predicted = self.readout.predict(runs.values[0], runs.integrals[0])
        for name, rows in self.readout.rows.items():
            if not np.isfinite(predicted[rows]).all():
                raise SolverError(f"with the starting values, fit.observe.{name}.model is not a finite number")
