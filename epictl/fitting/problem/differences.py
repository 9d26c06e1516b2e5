"""Predictions with their derivatives by central differences."""

import numpy as np

from epictl.errors import SolverError
from epictl.fitting.observations.model import ObservationModel
from epictl.fitting.problem.parameters import FreeParameters
from epictl.model.numeric import Array

# The step on the search scale z, which is about this share of each value.
_STEP = 1e-4
# The integrator's error is divided by the step, so it must be far smaller.
_LOOSEST_RTOL = 1e-9


class Differences:
    """Predictions and their Jacobian from 2n + 1 runs, for n free parameters.

    It serves where the sensitivity equations do not hold: if the parameters move the time of an event, a knot or a
    switch, or the model has threshold events or switches on the state.
    """

    # Derivatives that cancel to this share of their size cancel exactly.
    resolution = 1e-4

    def __init__(self, observation_model: ObservationModel, parameters: FreeParameters, rtol: float) -> None:
        self.observation_model = observation_model
        self.parameters = parameters
        self.rtol = min(rtol, _LOOSEST_RTOL)
        self._ensemble = observation_model.ensemble(self.rtol)

    def __call__(self, values: Array) -> tuple[Array, Array] | None:
        """The predictions, and a Jacobian shaped (observation, parameter); None where the model cannot be run."""
        parameters = self.parameters
        moves = np.diag(_STEP * self.parameters.dvalue_dz(values))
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
