"""Predictions with derivatives by central differences, where the unknowns move the times of events or schedules."""

import numpy as np

from epictl.errors import SolverError
from epictl.fitting.observations.model import ObservationModel
from epictl.fitting.problem.parameters import FreeParameters
from epictl.model.numeric import Array

_STEP = 1e-4


class Differences:
    # Derivatives that cancel to this share of their size cancel exactly.
    resolution = 1e-4

    def __init__(self, observation_model: ObservationModel, parameters: FreeParameters, rtol: float) -> None:
        self.observation_model, self.parameters, self.rtol = observation_model, parameters, min(rtol, 1e-9)
        self._ensemble = observation_model.ensemble(self.rtol)

    def __call__(self, values: Array) -> tuple[Array, Array] | None:
        """The predictions and their derivatives, a column for each unknown; None where the model cannot be run."""
        parameters, moves = self.parameters, np.diag(_STEP * self.parameters.dvalue_dz(values))
        above, below = (np.clip(values + sign * moves, parameters.low, parameters.high) for sign in (1, -1))
        runs = self._ensemble.run(parameters.constants(np.vstack([values, above, below])), self.observation_model.times)
        found = self.observation_model.predict(runs.values, runs.integrals)
        derivatives = (found[1 : len(values) + 1] - found[len(values) + 1 :]).T / np.diagonal(above - below)
        return (found[0], derivatives) if np.isfinite(found).all() else None

    def check(self, values: Array) -> None:
        """Raise an error that says why, if there are no predictions at the starting values."""
        runs = self._ensemble.run(self.parameters.constants(values[None]), self.observation_model.times)
        for reason in runs.failures.values():
            raise SolverError(f"with the starting values, {reason}")
        predicted = self.observation_model.predict(runs.values[0], runs.integrals[0])
        for name, rows in self.observation_model.rows.items():
            if not np.isfinite(predicted[rows]).all():
                raise SolverError(f"with the starting values, fit.observe.{name}.model is not a finite number")
