"""The state at any time, rebuilt from the data."""

from collections.abc import Iterable, Sequence
from itertools import pairwise

import casadi as ca
import numpy as np

from epictl.errors import SolverError
from epictl.fitting.linear.dynamics import Dynamics
from epictl.fitting.linear.observability import NUDGE, Reconstruction
from epictl.fitting.linear.parameters import OTHER_METHOD
from epictl.fitting.linear.signals import Signal
from epictl.fitting.observations.periods import SAME_TIME
from epictl.model.numeric import Array, Bound, column, map_rows
from epictl.simulation.ode.polynomial import value_at
from epictl.simulation.ode.steppers import Step, StepFailure, scipy_steps

_NEWTON_ITERATIONS = 60
# Newton's method has converged once its correction is under this share of the largest compartment.
_NEWTON_TOLERANCE = 1e-11
# A compartment under this share of the largest is the rounding error of a subtraction, and is taken as zero.
_ROUNDING = 1e-14
# The tolerances of the integrated combinations: relative, and as a share of the population. They are tight because
# small compartments are found as differences of these.
_RTOL = 1e-10
_ABSOLUTE_SHARE = 1e-12


class DataSegment:
    """The rows at `times` between two jumps of the state, and the reconstruction of the state among them.

    It spans the time that all series cover. A series is interpolated at a row where it has no value.
    """

    def __init__(
        self, dynamics: Dynamics, reconstruction: Reconstruction, signals: Sequence[Signal], times: Array
    ) -> None:
        self.dynamics = dynamics
        self.reconstruction = reconstruction
        self.times = times
        self.splines = [signal.spline() for signal in signals]
        self.offsets = np.array([spline(times[0]) for spline in self.splines]) * [s.counted for s in signals]
        self.start = dynamics.reference(times[0])
        self.totals = reconstruction.conserved @ self.start
        self.levels = column([signal.level for signal in signals])

    def readings(self, times: Array) -> Array:
        """The interpolated signals, shaped (time, signal). Counts run from the first row."""
        return np.stack([spline(times) for spline in self.splines], axis=-1) - self.offsets

    def states(self, times: Array) -> Array:
        """A row of z for each of the ascending times, by Newton's method with a fixed Jacobian."""
        reconstruction, dynamics = self.reconstruction, self.dynamics
        targets = np.hstack([self.readings(times), np.tile(self.totals, (len(times), 1)), self._integrated(times)])
        measure = dynamics.function(self._measures())
        given = dynamics.given_at(times)
        states = np.tile(self.start + NUDGE * (np.abs(self.start).sum() or 1.0), (len(times), 1))
        # One correction is exact for series that are linear in the compartments; the rest are for those such as I/N.
        for _ in range(_NEWTON_ITERATIONS):
            found = map_rows(measure, times[:, None], states, given, dynamics.system.values)[0]
            correction = (targets - found) @ reconstruction.inverse.T
            states += correction
            if np.abs(correction).max() <= _NEWTON_TOLERANCE * np.abs(states).max():
                return np.where(np.abs(states) > _ROUNDING * np.abs(states).max(), states, 0.0)
        message = "the compartments cannot be worked out from these series. Observe sums of compartments"
        raise dynamics.system.scenario.error(("fit", "observe"), f"{message}, {OTHER_METHOD}")

    def _measures(self) -> ca.SX:
        rows = np.vstack([self.reconstruction.conserved, self.reconstruction.integrated])
        return column([self.levels, ca.DM(rows) @ self.dynamics.z]) if len(rows) else self.levels

    def _integrated(self, times: Array) -> Array:
        """Integrate the combinations whose rates are known, with the rest of the state taken from the data."""
        reconstruction, dynamics = self.reconstruction, self.dynamics
        if not len(reconstruction.integrated):
            return np.zeros((len(times), 0))
        targets = ca.SX.sym("targets", reconstruction.inverse.shape[1])
        state = self.start.copy()
        corrected = dynamics.z + ca.DM(reconstruction.inverse) @ (targets - self._measures())
        rates = ca.DM(reconstruction.integrated) @ dynamics.known(dynamics.change)
        arguments = [dynamics.system.t, dynamics.z, dynamics.given, dynamics.system.p, targets]
        step = Bound(ca.Function("f", arguments, [column([corrected]), column([rates])]))

        def slope(time: float, integrated: Array) -> Array:
            given = dynamics.given_at(np.array([time]))
            values = dynamics.system.values
            wanted = np.concatenate([self.readings(np.array(time)), self.totals, integrated])
            for _ in range(3):
                state[:], result = step(time, state, given, values, wanted)
            return result

        span = (self.times[0], self.times[-1])
        start = reconstruction.integrated @ self.start
        floor = _ABSOLUTE_SHARE * (np.abs(self.start).sum() or 1.0)
        longest = float(np.median(np.diff(self.times)))
        steps = scipy_steps("LSODA", slope, span, start, rtol=_RTOL, atol=floor, max_step=longest)
        try:
            return _interpolate(steps, times)
        except StepFailure:
            message = f"the compartments that are not observed cannot be integrated. Observe more, {OTHER_METHOD}"
            raise SolverError(message) from None


def _interpolate(steps: Iterable[Step], times: Array) -> Array:
    """A row of the solution for each of the ascending times, which lie within the steps."""
    rows: list[Array] = []
    for start, end, nodes in steps:
        inside = times[len(rows) : np.searchsorted(times, end, side="right")]
        rows += [value_at(nodes, (time - start) / (end - start)) for time in inside]
    return np.array(rows)


def data_segments(dynamics: Dynamics, reconstruction: Reconstruction) -> list[DataSegment]:
    """The data cut at each jump of the state. A part with fewer than two rows of some series is left out."""
    edges = np.concatenate([[-np.inf], dynamics.jump_times, [np.inf]])
    found = []
    for first, last in pairwise(edges):
        signals = [signal.between(first, last) for signal in reconstruction.signals]
        if all(len(signal.times) > 1 for signal in signals) and len(times := shared_times(signals)) > 1:
            found.append(DataSegment(dynamics, reconstruction, signals, times))
    return found


def shared_times(signals: Sequence[Signal]) -> Array:
    """The times of all rows, from when the last series begins until the first one ends."""
    times = np.unique(np.concatenate([signal.times for signal in signals]))
    times = times[(times >= max(s.times[0] for s in signals)) & (times <= min(s.times[-1] for s in signals))]
    return times[np.diff(times, prepend=-np.inf) > SAME_TIME]
